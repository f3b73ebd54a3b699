"""What follows from the definition of the pseudo-likelihood."""

import numpy as np
import pytest
from helpers import ANCILLARY, OUTCOMES, assert_same_fit, estimates, repeat_units
from scipy import special, stats

from wemixpy import mix


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTCOMES)
def test_integer_weights_equal_repeated_units(pupils, name):
    y, family = OUTCOMES[name]
    formula, weights = f"{y} ~ x + (1|cls) + (1|school)", ["w1", "w2", "w3"]
    fit = mix(formula, pupils, weights, cWeights=True, family=family, nQuad=5)
    long = mix(formula, repeat_units(pupils, ["cls", "school"], weights), family=family, nQuad=5)
    np.testing.assert_allclose(estimates(fit), estimates(long), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(fit.invHessian, long.invHessian, rtol=1e-3, atol=1e-7)
    assert fit.llf == pytest.approx(long.llf, rel=1e-10)


@pytest.mark.slow
def test_four_levels_equal_repeated_units(pupils):
    pupils["w4"] = pupils.stratum % 3 + 1
    formula, weights = "y ~ x + (x|cls) + (x||school) + (1|stratum)", ["w1", "w2", "w3", "w4"]
    fit = mix(formula, pupils, weights, cWeights=True)
    long = mix(formula, repeat_units(pupils, ["cls", "school", "stratum"], weights))
    np.testing.assert_allclose(estimates(fit), estimates(long), rtol=1e-5, atol=1e-7)
    assert fit.llf == pytest.approx(long.llf, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [1, 3, 9])
def test_quadrature_gives_the_closed_form(pupils, nodes):
    call = ("y ~ x + z + (x|cls) + (1|school)", pupils, ["w", "w2", "w3"], True)
    closed, adaptive = mix(*call), mix(*call, method="quadrature", nQuad=nodes)
    assert adaptive.is_adaptive and not closed.is_adaptive
    assert_same_fit(adaptive, closed, 1e-5)
    assert adaptive.llf == pytest.approx(closed.llf, rel=1e-9)
    for group in ("cls", "school"):
        for table in ("conditional_modes", "conditional_means", "conditional_sds"):
            ours, theirs = (getattr(fit, table)[group] for fit in (adaptive, closed))
            np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.slow
def test_two_categories_equal_the_logit(pupils):
    call = ("passed ~ x + (x|cls)", pupils, ["w", "w2"], True)
    logit, ordinal = (mix(*call, family=family, nQuad=7) for family in ("binomial", "ordinal"))
    assert ordinal.llf == pytest.approx(logit.llf, rel=1e-10)
    assert ordinal.ancillary.estimate.item() == pytest.approx(-logit.params.Intercept, abs=1e-6)
    assert ordinal.ancillary.std_error.item() == pytest.approx(logit.bse.Intercept, rel=1e-3)
    np.testing.assert_allclose(ordinal.varDF.vcov, logit.varDF.vcov, rtol=1e-5)


def log_density(name, data, eta, ancillary):
    """From scipy's distributions, for eta shaped (rows, points)."""
    column = {key: data[key].to_numpy()[:, None] for key in data}
    if name == "gaussian":
        return stats.norm.logpdf(column["y"], eta, np.sqrt(ancillary[0]))
    if name == "probit":
        return stats.binom.logpmf(column["right"], column["k"] + 2, stats.norm.cdf(eta))
    if name == "gamma":
        return stats.gamma.logpdf(
            column["days"] + column["w"], ancillary[0], scale=np.exp(eta) / ancillary[0]
        )
    if name == "poisson":
        return stats.poisson.logpmf(column["visits"], np.exp(eta))
    if name == "negative binomial":
        return stats.nbinom.logpmf(
            column["days"], 1 / ancillary[0], 1 / (1 + ancillary[0] * np.exp(eta))
        )
    if name.startswith("ordinal"):
        cdf = stats.norm.cdf if "probit" in name else special.expit
        cuts = np.array([-np.inf, *ancillary, np.inf])
        with np.errstate(divide="ignore"):
            return np.log(cdf(cuts[column["grade"]] - eta) - cdf(cuts[column["grade"] - 1] - eta))
    chance = special.expit(eta) if name == "logit" else -np.expm1(-np.exp(eta))
    return stats.bernoulli.logpmf(column["passed"], chance)


GRID = np.linspace(-7, 7, 141)
LOG_PRIOR = stats.norm.logpdf(GRID) + np.log(GRID[1] - GRID[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTCOMES)
def test_likelihood_equals_brute_force(pupils, name):
    """Three levels with fractional weights, away from the optimum, on a plain fine grid."""
    data = pupils[pupils.school <= 4].assign(w=lambda d: d.w / 5, w2=lambda d: d.w2 * 0.7)
    y, family = OUTCOMES[name]
    formula = f"{y} ~ x + (1|cls) + (1|school)"
    fit = mix(formula, data, ["w", "w2", "w3"], True, family=family, nQuad=21)
    ancillary = ANCILLARY.get(name, [])
    intercept = 11 if name == "gaussian" else 0.2
    beta = [intercept, 0.3]
    if name.startswith("ordinal"):
        intercept, beta = 0, [0.3]
    shifts, total = (0.6 * GRID[:, None] + 0.5 * GRID).ravel(), 0
    for _, school in data.groupby("school"):
        height = LOG_PRIOR.copy()
        for _, rows in school.groupby("cls"):
            eta = intercept + 0.3 * rows.x.to_numpy()[:, None] + shifts
            inner = (rows.w.to_numpy() @ log_density(name, rows, eta, ancillary)).reshape(
                len(GRID), -1
            )
            height += rows.w2.iloc[0] * special.logsumexp(inner + LOG_PRIOR[:, None], axis=0)
        total += school.w3.iloc[0] * special.logsumexp(height)
    assert fit.lnlf([*beta, 0.36, 0.25, *ancillary]) == pytest.approx(total, rel=1e-7)


def test_posterior_moments_equal_brute_force(pupils):
    fit = mix("passed ~ x + (1|cls)", pupils, ["w1", "w2"], True, family="binomial", nQuad=31)
    rows, u = pupils[pupils.cls == 5], np.linspace(-9, 9, 90001)
    eta = (fit.params.Intercept + fit.params.x * rows.x.to_numpy())[:, None] + u
    height = rows.w1.to_numpy() @ log_density("logit", rows, eta, []) - u**2 / fit.vars.iloc[0] / 2
    mass = special.softmax(height)
    assert fit.conditional_modes["cls"].Intercept[5] == pytest.approx(u[mass.argmax()], abs=2e-4)
    assert fit.conditional_means["cls"].Intercept[5] == pytest.approx(u @ mass, abs=1e-6)
    sd = np.sqrt((u - u @ mass) ** 2 @ mass)
    assert fit.conditional_sds["cls"].Intercept[5] == pytest.approx(sd, abs=1e-6)


def test_laplace_uses_fractional_weights_as_they_are(pupils):
    fit = mix("passed ~ 1 + (1|cls)", pupils, ["w", "w2"], True, family="binomial", nQuad=1)
    variance, total = fit.vars.iloc[0], 0
    for cls, rows in pupils.groupby("cls"):
        u = fit.conditional_modes["cls"].Intercept[cls]
        p = special.expit(fit.params.Intercept + u)
        assert rows.w @ (rows.passed - p) == pytest.approx(u / variance, abs=1e-8)
        height = rows.w @ stats.bernoulli.logpmf(rows.passed, p) - u**2 / variance / 2
        total += rows.w2.iloc[0] * (height - np.log1p(variance * rows.w.sum() * p * (1 - p)) / 2)
    assert fit.llf == pytest.approx(total, rel=1e-10)


@pytest.mark.slow
def test_a_top_level_group_with_very_many_children(pupils):
    """Its posterior is many of its widths away from the joint mode."""
    data = pupils.assign(many=100)
    formula = "passed ~ 1 + (1|cls) + (1|stratum)"
    fit = mix(formula, data, [None, "many", None], True, family="binomial", nQuad=9)
    top, total = np.linspace(-3, 3, 1201), 0
    for _, stratum in data.groupby("stratum"):
        height = stats.norm.logpdf(top) + np.log(top[1] - top[0])
        chance = special.expit(top[:, None] + 0.8 * GRID)
        for _, y in stratum.groupby("cls").passed:
            inner = y.sum() * np.log(chance) + (1 - y).sum() * np.log1p(-chance)
            height += 100 * special.logsumexp(inner + LOG_PRIOR, axis=1)
        total += special.logsumexp(height)
    assert fit.lnlf([0, 0.64, 1]) == pytest.approx(total, abs=0.01)
