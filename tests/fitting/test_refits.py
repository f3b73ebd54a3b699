"""Refits under replicate weights."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import OUTCOMES, errors, estimates

from wemixpy import (
    ConvergenceWarning,
    DataWarning,
    ReplicateDesign,
    mix,
)
from wemixpy.estimation._optimum import Optimum
from wemixpy.estimation._protocol import Method
from wemixpy.estimation.closed_form._likelihood import ClosedForm
from wemixpy.estimation.quadrature._method import Quadrature


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "logit", "negative binomial", "ordinal"])
def test_the_jackknife_equals_refits_without_each_group(pupils, name):
    y, family = OUTCOMES[name]
    data = pupils[pupils.school <= 8]

    def fit(rows, **options):
        formula = f"{y} ~ x + (1|school)"
        return mix(formula, rows, ["w", "w3"], True, family=family, scaling="size", **options)

    gaps = np.array([estimates(fit(data[data.school != g])) for g in range(1, 9)]) - estimates(
        fit(data)
    )
    expected = np.sqrt(7 / 8 * (gaps**2).sum(axis=0))
    np.testing.assert_allclose(errors(fit(data, cov_type="jackknife")), expected, rtol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scaling", [None, "size", "effective", "hlm"])
def test_replicates_that_cut_through_groups(pupils, scaling):
    """Each replicate by hand: the weights scaled, then multiplied by factors passed upward."""
    formula, d = "y ~ x + (1|cls) + (1|school)", pupils.copy()

    def scaled(weight, parent):
        sums = weight.groupby(parent).transform("sum")
        if scaling == "effective":
            return weight * sums / (weight**2).groupby(parent).transform("sum")
        return weight / weight.groupby(parent).transform("mean") if scaling else weight

    classes = d.drop_duplicates("cls").set_index("cls")
    d["s1"], d["s2"] = scaled(d.w, d.cls), d.cls.map(scaled(classes.w2, classes.school))
    full, gaps = estimates(mix(formula, d, ["s1", "s2", "w3"], True)), []
    halves = np.random.default_rng(0).integers(0, 2, len(d))
    for k, factor in enumerate([2.0 * halves, 2.0 - 2 * halves]):
        pupils[f"rep{k}"] = pupils.eval("w * w2 * w3") * factor
        d["f1"] = factor
        d["f2"] = (d.f1 * d.w).groupby(d.cls).transform("sum") / d.w.groupby(d.cls).transform("sum")
        c = d.drop_duplicates("cls")
        d["f3"] = d.school.map((c.f2 * c.w2).groupby(c.school).sum() / c.w2.groupby(c.school).sum())
        left = d[d.f1 > 0]
        weights = [left.eval(text) for text in ("s1 * f1 / f2", "s2 * f2 / f3", "w3 * f3")]
        gaps.append(estimates(mix(formula, left, weights, True)) - full)
    design = ReplicateDesign(["rep0", "rep1"], "bootstrap")
    with pytest.warns(DataWarning, match="within 24 of the 24 groups of 'school'"):
        fit = mix(formula, pupils, ["w", "w2", "w3"], True, scaling=scaling, design=design)
    np.testing.assert_allclose(errors(fit), np.sqrt(np.mean(np.square(gaps), axis=0)), rtol=1e-4)


@pytest.mark.slow
def test_a_replicate_without_a_category_is_reported(pupils):
    pupils.loc[0, "grade"] = 5
    with pytest.warns(ConvergenceWarning, match="1 of 24 replicates .* 'without school 1'"):
        mix("grade ~ x + (1|school)", pupils, family="ordinal", cov_type="jackknife")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "logit", "ordinal"])
def test_a_failed_replicate_is_reported(pupils, name):
    y, family = OUTCOMES[name]
    with (
        pytest.warns(ConvergenceWarning, match="1 of 24 replicates .* 'without school 5'"),
        pytest.warns(DataWarning, match="rests on one group"),
    ):
        fit = mix(f"{y} ~ I(school != 5) + (1|school)", pupils, family=family, cov_type="jackknife")
    assert not fit.converged


@pytest.fixture
def searches(monkeypatch):
    """Gains an entry for each refit that gets a search of its own."""
    found, search = [], Optimum._searched
    monkeypatch.setattr(Optimum, "_searched", lambda *given: found.append(1) or search(*given))
    return found


def by_full_refits(monkeypatch, call):
    """Every replicate by a search of its own, to the tolerance of a fit."""
    with monkeypatch.context() as patch:
        for method in (Method, ClosedForm, Quadrature):
            patch.setattr(method, "replicate_gradient", lambda *_: None)
            patch.setattr(method, "refit_group_weights", lambda *_: None)
        return call()


# A linear model has a quick way only for whole groups at two levels, and in the two logits the
# variance is too near zero for one.
BY_SEARCH = {("gaussian", "rows"), ("gaussian", "three"), ("logit", "few"), ("logit", "near zero")}


def moves(fit):
    analysis = fit.__wemixpy_fitted__().analyses[0]
    return analysis.covariance.sqrt / np.sqrt(analysis.sampling.multipliers)[:, None]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "uneven", "few", "near zero", "slope", "rows", "three"])
@pytest.mark.parametrize("name", ["gaussian", "logit", "negative binomial"])
def test_the_quick_ways_equal_full_refits(pupils, monkeypatch, searches, name, case):
    (y, family), rng = OUTCOMES[name], np.random.default_rng(0)
    data = pupils[pupils.school <= (6 if case == "few" else 24)]
    options = {"family": family, "scaling": "size", "cov_type": "jackknife"}
    options["nQuad"] = 9 if case in ("slope", "three") else None
    data = data.assign(top=data.w3 ** (4.0 if case == "uneven" else 1), g=data.school)
    if case == "near zero":  # most rows are dealt to the groups at random
        dealt = np.where(rng.random(len(data)) < 0.65, rng.permutation(data.school), data.school)
        data = data.assign(g=dealt, top=1 + dealt % 3)
    if case == "rows":
        factors = rng.choice([0.5, 1.5], (6, 25))[:, data.g] * rng.uniform(0.9, 1.1, (6, len(data)))
        data = data.assign(**{f"rep{k}": data.w * data.top * f for k, f in enumerate(factors)})
        options |= {"cov_type": "wemix", "design": ReplicateDesign("^rep", scale=1)}
    terms = {"slope": "(x|g)", "three": "(1|cls) + (1|g)"}.get(case, "(1|g)")
    weights = ["w", "w2", "top"] if case == "three" else ["w", "top"]

    def fitted():
        return mix(f"{y} ~ x + {terms}", data, weights, True, **options)

    monkeypatch.setattr("wemixpy.fitting._refits._LEAST_FOR_GROUP_SUMS", 0)
    found, searched = fitted(), len(searches)
    expected = by_full_refits(monkeypatch, fitted)
    assert len(searches) - searched == len(moves(found))
    if (name, case) not in BY_SEARCH:
        assert searched <= len(moves(found)) / 4
    np.testing.assert_allclose(errors(found), errors(expected), rtol=1e-3)
    sizes = np.linalg.norm(expected.__wemixpy_fitted__().analyses[0].covariance.sqrt, axis=0)
    assert (np.abs(moves(found) - moves(expected)) <= 1e-3 * sizes).all()


@pytest.mark.slow
@pytest.mark.parametrize("countries", [1, 8])
def test_the_quick_ways_for_large_data_equal_the_full_grid(monkeypatch, countries):
    rng, school = np.random.default_rng(1), np.arange(1100).repeat(20)
    data = {"school": school, "country": school % countries, "x": rng.normal(size=len(school))}
    eta = data["x"] - 2 + rng.normal(size=1100)[school] + rng.normal(0, 0.7, 8)[data["country"]]
    data |= {"y": eta + rng.logistic(size=len(eta)) > 0, "w": rng.lognormal(3, 0.8, 1100)[school]}
    terms, weights = "(1|school)", [None, "w"]
    if countries > 1:
        terms, weights = "(1|country/school)", [None, "w", None]

    monkeypatch.setattr("wemixpy.estimation.quadrature._grid.DEFAULT_NODES", 7)

    def fitted():
        return mix(f"y ~ x + {terms}", data, weights, family="binomial", scaling="size")

    found = fitted()
    assert ("3 for the top" in " ".join(found.summary().as_text().split())) == (countries > 1)
    for module in ("_solve", "_search", "quadrature._method"):
        monkeypatch.setattr(f"wemixpy.estimation.{module}.LARGE", np.inf)
    expected = fitted()
    assert (np.abs(estimates(found) - estimates(expected)) < 1e-3 * errors(expected)).all()
    np.testing.assert_allclose(errors(found), errors(expected), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pairwise"])
def test_refits_near_a_singular_covariance_go_all_the_way(method):
    rng, g = np.random.default_rng(38), np.repeat(np.arange(6), 8)
    x, w1, w2 = rng.normal(size=48), rng.uniform(0.5, 1.5, 48), np.exp(0.9 * rng.normal(size=6))[g]
    y = (
        0.5 * x
        + 0.9 * rng.normal(size=6)[g]
        + 0.5 * rng.normal(size=6)[g] * x
        + rng.normal(size=48)
    )
    data = pd.DataFrame({"g": g, "x": x, "y": y, "w1": w1, "w2": w2})

    def fitted(rows, **options):
        return mix("y ~ x + (x|g)", rows, ["w1", "w2"], True, method=method, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of boundaries
        fit = fitted(data, cov_type="small_sample")
        each = np.array([estimates(fitted(data[g != k])) for k in range(6)])
    expected = np.sqrt(5 / 6 * ((each - estimates(fit)) ** 2).sum(axis=0))
    np.testing.assert_allclose(errors(fit), expected, rtol=1e-3)
