"""A program written against a release keeps working, and keeps its figures."""

import json
from pathlib import Path

import pytest
import release_0_1
import release_0_2

import wemixpy

RECORDS = {
    release: json.loads(Path(release.__file__).with_suffix(".json").read_text())
    for release in (release_0_1, release_0_2)
}
each_release = pytest.mark.parametrize("release", RECORDS, ids=lambda release: release.__name__)


def assert_kept(old, new, place):
    """Later releases may add columns and keys, but keep those that there were."""
    if isinstance(old, dict):
        assert [key for key in new if key in old] == list(old), place
        for key, value in old.items():
            assert_kept(value, new[key], f"{place}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for k, value in enumerate(old):
            assert_kept(value, new[k], f"{place}/{k}")
    elif isinstance(old, float):
        # The search stops within 1e-5 standard errors, and a tiny p-value magnifies that.
        is_tail = "pvalue" in place or "p_value" in place or "t_test" in place
        assert new == pytest.approx(old, rel=1e-3 if is_tail else 1e-4, abs=1e-6), place
    else:
        assert new == old, place


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "name"),
    [pytest.param(r, name, id=f"{r.__name__}-{name}") for r in RECORDS for name in r.CALLS],
)
def test_figures_of_a_fit(release, name):
    corrected = release.CORRECTED.get(name, ())
    kept = {key: value for key, value in RECORDS[release][name].items() if key not in corrected}
    assert_kept(kept, release.figures_of_call(name), name)


@pytest.mark.slow
@each_release
def test_figures_of_the_other_functions(release):
    assert_kept(RECORDS[release]["tools"], release.figures_of_tools(), "tools")


@each_release
@pytest.mark.filterwarnings("ignore::wemixpy.DataWarning")
def test_names_and_signatures(release):
    now = release.interface()
    for name, old in RECORDS[release]["interface"].items():
        assert name in now
        if old is None:
            continue
        new = {
            parameter: (k, kind, default) for k, (parameter, kind, default) in enumerate(now[name])
        }
        for place, (parameter, kind, default) in enumerate(old):
            new_place, new_kind, new_default = new.pop(parameter)
            assert new_kind == kind and default in (None, new_default), (name, parameter)
            assert new_place == place or kind != "POSITIONAL_OR_KEYWORD", (name, parameter)
        assert all(default or kind == "VAR_KEYWORD" for _, kind, default in new.values()), name


def test_errors_and_warnings_keep_their_bases():
    assert issubclass(wemixpy.InputError, ValueError)
    assert issubclass(wemixpy.DataWarning, UserWarning)
    assert issubclass(wemixpy.ConvergenceWarning, UserWarning)
