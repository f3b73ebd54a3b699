"""A program written against a release keeps working, and keeps its figures."""

import json

import pytest
import released

import wemixpy

RECORD = json.loads((released.HERE / "released.json").read_text())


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


@pytest.mark.parametrize("name", released.CALLS)
def test_figures_of_a_fit(name):
    kept = {k: v for k, v in RECORD[name].items() if k not in released.CORRECTED.get(name, ())}
    assert_kept(kept, released.figures_of_call(name), name)


def test_figures_of_the_other_functions():
    assert_kept(RECORD["tools"], released.figures_of_tools(), "tools")


@pytest.mark.filterwarnings("ignore::wemixpy.DataWarning")
def test_names_and_signatures():
    now = released.interface()
    for name, old in RECORD["interface"].items():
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
