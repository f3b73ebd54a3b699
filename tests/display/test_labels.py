"""Tables and plots put each figure under a label that says what it is."""

import re
import unicodedata

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

from wemixpy import mix, mix_by, model_table, multinomial


def rows_of(table):
    """The text of each row's cells under its label."""
    body = table._table.body
    rows = {row.labels[0]: [c.text + c.stars or None for c in row.cells[::2]] for row in body}
    assert len(rows) == len(body)
    return rows


def axes():
    return Figure().subplots()


@pytest.mark.slow
def test_a_category_and_a_predictor_may_swap_names(pupils):
    pupils = pupils.assign(b=pupils.x, c=pupils.z)
    fit = mix("f ~ b + c + (1|school)", pupils, family="multinomial", nQuad=3)
    rows = rows_of(model_table(fit, digits=5, stars=False))
    for name, value in fit.params.items():
        assert float(rows[name.replace(":", ": ")][0]) == pytest.approx(value, abs=1e-5)


def test_rows_are_shared_by_meaning_and_not_by_spelling(pupils):
    other = pupils.assign(f=pd.Categorical(pupils.f, ["c", "a", "b"]))
    fits = [
        mix("y ~ f + np.log(w):x + (1|cls)", pupils),
        mix("y ~ factor(f) + x:log(w) + (1|cls)", pupils),
        mix("y ~ f + (1|cls)", other),
    ]
    rows = rows_of(model_table(fits, stars=False))
    first = f"{fits[0].params['f[T.b]']:.2f}"
    assert rows["f[T.b] (reference: a)"] == [first, first, None]
    assert rows["f[T.b] (reference: c)"] == [None, None, f"{fits[2].params['f[T.b]']:.2f}"]
    assert rows["np.log(w):x"][1] == rows["np.log(w):x"][0]


def test_other_contrasts_share_a_row_only_with_the_same_levels(pupils):
    other = pupils.assign(f=pd.Categorical(pupils.f, ["b", "a", "c"]))
    fits = [mix("y ~ C(f, Diff) + x + x:I(x) + (1|cls)", data) for data in (pupils, other)]
    rows = rows_of(model_table(fits, stars=False))
    assert rows["C(f, Diff)[D.c] (reference: the levels a, b, c)"][1] is None
    assert rows["x"] == [f"{fits[0].params['x']:.2f}"] * 2


@pytest.mark.slow
def test_multinomial_fits_with_different_references_share_no_row(pupils):
    fit = mix("f ~ x + (1|school)", pupils, family="multinomial", nQuad=3)
    rows = rows_of(model_table([fit, fit.update(family=multinomial(reference="c"))]))
    assert rows["b: x (reference: a)"][1] is rows["b: x (reference: c)"][0] is None
    label = fit.plot.caterpillar(ax=axes()).get_ylabel()
    assert label == "Random intercept, for 'b' against 'a'"


def test_labels_reach_levels_and_groups_whatever_they_hold(pupils):
    pupils["f"] = pupils.f.map({"a": "a", "b": "b: x (y)", "c": "c]:[d"})
    pupils["room"] = pupils.groupby("school").cls.rank(method="dense")
    fit = mix("y ~ f * I(x^2) + (1|school:room) + (1|school)", pupils)
    labels = {"f": "Kind", "I(x**2)": "Square", "school": "Schools", "room": "Rooms"}
    rows = rows_of(model_table(fit, labels))
    assert {"Kind: b: x (y) × Square", "Kind: c]:[d"} <= rows.keys()
    assert rows["Groups: Schools"] == [str(pupils.school.nunique())]
    assert rows["Groups: Rooms"] == [str(pupils.cls.nunique())]


@pytest.mark.slow
def test_the_event_is_always_named(pupils):
    pupils["smokes"] = pd.Categorical(np.where(pupils.passed, "No", "Yes"), ["Yes", "No"])
    fit = mix("smokes ~ x + (1|cls)", pupils, family="binomial")
    parts = mix_by("flag", "smokes ~ x + (1|cls)", pupils, family="binomial", independent=True)
    texts = [
        model_table(fit, exponentiate=True).as_text(),
        fit.plot.effects("x", ax=axes()).get_ylabel(),
        fit.plot.groups("x", type="link", ax=axes()).get_ylabel(),
        fit.plot.caterpillar(ax=axes()).get_ylabel(),
        fit.plot.coefficients(ax=axes()).get_xlabel(),
        parts.plot(ax=axes()).get_xlabel(),
    ]
    assert all("smokes = 'No'" in " ".join(text.split()) for text in texts)
    ordinal = mix("grade ~ x + (1|cls)", pupils, family="ordinal")
    assert "grade, from '1' up to '4'" in model_table(ordinal).as_text()


@pytest.mark.parametrize("unit", [1e3, 1e6, 1e12])
@pytest.mark.parametrize("exponentiate", [False, True])
def test_a_significant_figure_never_prints_as_no_effect(pupils, unit, exponentiate):
    fit = mix("passed ~ x + (1|cls)", pupils.assign(x=-unit * pupils.x), family="binomial")
    (shown,) = rows_of(model_table(fit, exponentiate=exponentiate))["x"]
    effect = float(shown.rstrip("*")) - exponentiate
    assert shown.endswith("*") and effect == pytest.approx(fit.params["x"], rel=0.3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ratio_past_the_range_of_numbers_is_explained(pupils, sign, tmp_path):
    fit = mix("passed ~ x + (1|cls)", pupils.assign(x=sign * pupils.x / 1e4), family="binomial")
    table = model_table(fit, exponentiate=True)
    assert rows_of(table)["x"] == ["n/a"] and "smaller unit" in " ".join(table.as_text().split())
    table.save(tmp_path / "table.xlsx")
    assert openpyxl.load_workbook(tmp_path / "table.xlsx").active["B4"].value == "n/a"


def test_the_coefficients_of_dispformula_get_stars(pupils):
    pupils["y"] += pupils.flag * np.random.default_rng(0).normal(0, 8, len(pupils))
    fit = mix("y ~ x + (1|cls)", pupils, dispformula="~ 0 + flag")
    assert rows_of(model_table(fit))["flag[True]"] == [f"{fit.ancillary.estimate.iloc[1]:.2f}***"]


def test_the_lines_of_a_skewed_moderator_are_near_its_percentiles(pupils):
    pupils["wealth"] = np.exp(8 + 2.5 * np.random.default_rng(1).normal(size=len(pupils)))
    fit = mix("y ~ x * log(wealth) + (1|cls)", pupils)
    legend = fit.plot.effects("x", by="wealth", ax=axes()).get_legend()
    shares = [np.mean(pupils.wealth <= float(text.get_text())) for text in legend.get_texts()]
    assert shares == pytest.approx([0.1, 0.5, 0.9], abs=0.035)


def test_the_influence_plot_leaves_the_user_s_ticks(sleep):
    ax = axes()
    ax.set_xticks([1, 9, 18])
    mix("Reaction ~ Days + (1|Subject)", sleep).plot.influence("`Days`", ax=ax)
    assert ax.get_xticks().tolist() == [1, 9, 18]


@pytest.fixture
def fit(sleep):
    return mix("Reaction ~ Days + (1|Subject)", sleep)


@pytest.mark.slow
def test_more_models_than_word_has_columns_go_on_in_further_tables(fit, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    model_table({f"m{k}": fit for k in range(32)}).save("~/wide.docx")
    tables = docx.Document(tmp_path / "wide.docx").tables
    assert max(len(table.columns) for table in tables) <= 63
    heads = [cell.text for table in tables for cell in table.rows[0].cells[1::2]]
    assert heads == [f"m{k}" for k in range(32)]


def test_labels_in_other_scripts(fit):
    letters = [chr(code) for code in (*range(0x391, 0x3AA), *range(0x3AC, 0x3CF), 0x3F1, 0x2126)]
    greek = "".join(letter for letter in letters if unicodedata.name(letter, ""))
    latex = model_table(fit, {"Days": greek}).as_latex()
    assert latex.isascii() and not re.search(r"\\(Alpha|omicron|Chi)", latex)
    persian = "\u0645\u06cc\u200c\u0631\u0648\u0645"
    assert persian in model_table(fit, {"Days": persian}).as_text()
