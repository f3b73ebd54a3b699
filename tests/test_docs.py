"""Every example in the docs runs, and the reference pages cover the interface."""

import re
import runpy
from decimal import Decimal

import nbformat
import pytest
from helpers import ROOT
from matplotlib import pyplot
from nbclient import NotebookClient
from refresh import DOCS, EXAMPLE, NOTEBOOKS, PAGES, printed

import wemixpy

SEARCH_PRECISION = Decimal("1e-6")  # further digits of an estimate are noise


def examples(page):
    return EXAMPLE.findall(page.read_text(encoding="utf-8"))


def numbers(text):
    found = re.findall(r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?", text.replace(",", ""))
    return [Decimal(number) for number in found]


def is_as_shown(number, shown):
    """A last decimal may be rounded the other way on another machine; a whole number may not."""
    place = min(number.as_tuple().exponent, shown.as_tuple().exponent)
    last_digit = Decimal(10) ** place if place else 0
    return abs(number - shown) <= max(last_digit, abs(shown) * SEARCH_PRECISION)


def test_numbers_are_compared_to_their_printed_digits():
    assert all(map(is_as_shown, numbers("0.012 2.5e-08 0.1"), numbers("0.013 2.4e-08 0.099")))
    assert not any(map(is_as_shown, numbers("0.001 2e-08 3,000"), numbers("0.012 2e-05 3,001")))


def test_quickstart(capsys):
    runpy.run_path(DOCS / "quickstart.py")
    assert "converged" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_give_the_output_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in examples(page):
        output = printed(code, names)
        found, expected = numbers(output), numbers(shown)
        assert len(found) == len(expected) and all(map(is_as_shown, found, expected)), (
            f"{code}\nprints\n{output}\nbut the page shows\n{shown}"
        )
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells), "commit it with its output"
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_reference_has_everything_public():
    text = "".join(page.read_text(encoding="utf-8") for page in (DOCS / "reference").glob("*.md"))
    documented = set(re.findall(r"auto\w+:: (?:[\w.]+\.)?(\w+)", text))
    assert {*wemixpy.__all__, *wemixpy.datasets.__all__} - documented == {"datasets"}
    members = [getattr(wemixpy.Fit, name) for name in dir(wemixpy.Fit) if name[0] != "_"]
    assert all(member.__doc__ for member in members)


def test_the_version_is_the_same_everywhere():
    for path in (ROOT / "CITATION.cff", DOCS / "changelog.md"):
        found = re.search(
            r"^(?:version:|##) (\d\S*)", path.read_text(encoding="utf-8"), re.MULTILINE
        )
        assert found[1] == wemixpy.__version__
