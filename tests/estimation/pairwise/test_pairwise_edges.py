"""Where pairs see other data than the rows show: groups of one, far groups, and odd weights."""

import numpy as np
import pandas as pd
import pytest
from helpers import errors, estimates

from wemixpy import ConvergenceWarning, DataWarning, InputError, mix, split_weights
from wemixpy.checks._advice import pairwise_suits


def groups_of(sizes, seed=0):
    """x and e are of the rows, and u of the groups."""
    rng, g = np.random.default_rng(seed), np.arange(len(sizes)).repeat(sizes)
    x, e = rng.normal(size=(2, len(g)))
    return pd.DataFrame({"g": g, "x": x, "e": e, "u": rng.normal(size=len(sizes))[g], "one": 1})


def with_groups_of_one():
    data = groups_of([4] * 40 + [1] * 30)
    return data.assign(y=np.digitize(data.u + 1.5 * data.e, [0, 1]), alone=data.g >= 40)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("I(y > 0)", "binomial"),
        ("y", "poisson"),
        ("y", "negative_binomial"),
        ("y", "ordinal"),
        ("y", "multinomial"),
    ],
)
def test_groups_of_one_do_not_hide_separation(outcome, family):
    data = with_groups_of_one()
    data["rare"] = 1 * (data.index % 3 == 0) * ((data.y == 0) | data.alone)
    call = (f"{outcome} ~ x + rare + (1|g)", data)
    assert mix(*call, family=family).converged
    with pytest.warns(ConvergenceWarning, match="Separation: '(1:)?rare'"):
        fit = mix(*call, family=family, method="pairwise")
    assert not fit.converged
    assert (fit.bse.isna() == fit.bse.index.str.contains("rare")).all()


def test_an_ordered_category_that_is_in_no_pair_is_refused():
    data = with_groups_of_one()
    data.loc[(data.y == 1) & ~data.alone, "y"] = 2
    with pytest.raises(InputError, match="'1' only in groups of one row"):
        mix("y ~ x + (1|g)", data, family="ordinal", method="pairwise")


@pytest.mark.parametrize(
    ("terms", "options", "name"),
    [
        ("x + only", {}, "only"),
        ("only + I(x + 2010)", {"family": "poisson"}, "only"),
        ("x + copy", {}, "copy"),
        ("x + paired", {"family": "ordinal"}, "paired"),
        ("x + only", {"family": "multinomial"}, "1:only', '2:only"),
        ("x", {"dispformula": "~only"}, "log_sd:only"),
    ],
)
def test_a_column_that_no_pair_informs_is_refused(terms, options, name):
    data = with_groups_of_one().eval("only = 1 * alone").eval("paired = 1 - only")
    data["copy"] = data.x + data.only * data.e
    with pytest.raises(InputError, match=f"cannot estimate '{name}'.*groups of one row"):
        mix(f"y ~ {terms} + (1|g)", data, method="pairwise", **options)


def test_pairs_are_not_advised_for_a_column_that_they_cannot_estimate():
    data = groups_of([5] * 50 + [1] * 10).eval("y = x + u + e").eval("only = 1 * (g >= 50)")
    for terms, suits in (("x", True), ("x + only", False)):
        fit = mix(f"y ~ {terms} + (1|g)", data)
        assert pairwise_suits(fit.__wemixpy_fitted__().analyses[0]) == suits


def test_a_variance_without_bound_is_not_blamed_on_the_grid():
    data = groups_of([3] * 40).eval("y = u + 3 * x > 0")
    with pytest.warns(ConvergenceWarning, match=r"without bound\. Use fewer random effects\.$"):
        mix("y ~ x + (1|g)", data, family="binomial", method="pairwise")


@pytest.mark.parametrize("nodes", [None, 400])
@pytest.mark.parametrize("kind", ["dispformula", "poisson", "gamma"])
def test_a_group_beyond_the_first_grids_end(kind, nodes):
    """In groups of two the pairs are the full likelihood, whose nodes follow each group."""
    rng, data = np.random.default_rng(1), groups_of([2] * 250)
    eta = 0.1 * data.x + np.where(data.g == 0, 2.2, 0.15 * data.u)
    data["y"] = {
        "dispformula": eta + 0.1 * data.e,
        "poisson": rng.poisson(np.exp(3.5 + eta)),
        "gamma": rng.gamma(60, np.exp(eta) / 60),
    }[kind]
    options = {"dispformula": "~1"} if kind == "dispformula" else {"family": kind}
    full = mix("y ~ x + (1|g)", data, **options)
    pairs = mix("y ~ x + (1|g)", data, method="pairwise", nQuad=nodes, **options)
    assert 2.2 / estimates(full)[2] ** 0.5 > 9
    assert np.abs((estimates(pairs) - estimates(full)) / errors(full)).max() < 0.02
    assert pairs.llf == pytest.approx(full.llf, abs=0.05)
    assert pairs.check_quadrature(500)["shift"].abs().max() < 0.02
    assert not pairs.is_adaptive


@pytest.mark.parametrize("scaled", ["in groups", "overall", "split"])
def test_scaled_weights_are_found_if_few_are_below_one(scaled):
    data = groups_of([10] * 40).eval("y = u + e")
    data["w"] = np.where(data.e < -1.3, 8, 40)
    mix("y ~ x + (1|g)", data, ["w", "one"], method="pairwise")
    weights = {
        "in groups": [data.w / data.groupby("g").w.transform("mean"), "one"],
        "overall": [data.w / data.w.mean(), "one"],
        "split": split_weights(data, "g", "w"),
    }[scaled]
    with pytest.warns(DataWarning, match="scaled already"):
        mix("y ~ x + (1|g)", data, weights, True, method="pairwise", subset="x > -1")


def test_a_few_trimmed_weights_are_not_taken_for_scaled_ones():
    data = groups_of([10] * 40).eval("y = u + e")
    data["w"] = np.where(data.x < -2, 0.9, 1.1)
    fit = mix("y ~ x + (1|g)", data, ["w", "one"], True, method="pairwise")
    assert "scaled already" not in fit.summary().as_text()


def test_a_variance_at_zero_costs_about_one_parameter():
    """An unweighted AIC charges 2 for it. The design effects of the others average about 7."""
    data = groups_of([36] * 40, seed=3).eval("y = x + u + e")
    data["c"] = data.index // 3
    data["y"] -= 0.2 * data.groupby("c").e.transform("mean")
    smaller = mix("y ~ x + (1|g)", data, method="pairwise")
    larger = mix("y ~ x + (1|c) + (1|g)", data, method="pairwise")
    assert larger.singular and larger.llf == pytest.approx(smaller.llf)
    assert 0 < larger.aic - smaller.aic < 3


def test_complete_separation_is_not_blamed_on_one_group(pupils):
    data = pupils.assign(above=pupils.x > 0)
    with pytest.warns(ConvergenceWarning, match="Separation") as said:
        mix("above ~ x + (1|cls)", data, family="binomial", method="pairwise")
    assert not any("one group" in str(warning.message) for warning in said)
