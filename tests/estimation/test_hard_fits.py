"""Hard fits converge, or say why not."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import OUTCOMES, assert_same_fit, errors, estimates
from scipy import optimize, special

from wemixpy import ConvergenceWarning, DataWarning, InputError, mix
from wemixpy.estimation._grid_error import grid_error


def balanced(groups=30, size=6, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"g": np.arange(groups).repeat(size), "x": np.tile(np.arange(size), groups)}
    )
    return data.assign(e=rng.normal(size=len(data)), u=rng.normal(size=groups).repeat(size))


@pytest.mark.parametrize("terms", ["(1|g)", "(x|g)", "(x||g)"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_zero_variance_gives_the_single_level_fit(family, terms):
    data = balanced().assign(y=[0, 1, 0, 0, 1, 1] * 30)
    fit = mix(f"y ~ x + {terms}", data, family=family)
    model = {"gaussian": smf.ols, "binomial": smf.logit, "poisson": smf.poisson}[family]
    single = model("y ~ x", data).fit(disp=False)
    assert fit.converged and fit.singular
    assert fit.llf == pytest.approx(single.llf)
    np.testing.assert_allclose(fit.params, single.params, atol=1e-6)
    random = fit.varDF[fit.varDF.grp == "g"]
    assert (random.vcov == 0).all() and random.SEvcov.isna().all()
    assert "Boundary fit" in fit.summary().as_text()


@pytest.mark.slow
def test_a_start_at_zero_is_left(pupils):
    for y, family in (OUTCOMES["gaussian"], OUTCOMES["logit"]):
        call = (f"{y} ~ x + (x|cls)", pupils)
        stuck = mix(*call, family=family, nQuad=1, start=[0, 0, 0, 0, 0])
        assert_same_fit(stuck, mix(*call, family=family, nQuad=1), 1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_perfect_correlation(sign):
    data = balanced().eval(
        f"y = u * (1 + {sign} * x) + (x % 2 - 0.5) * (x < 4) * (2 * (x < 2) - 1)"
    )
    fit = mix("y ~ x + (x|g)", data)
    table = fit.variance_components
    assert fit.converged and fit.singular
    assert table["corr"].dropna().item() == sign and table.corr_low.isna().all()
    assert np.isfinite(fit.bse).all() and "perfectly correlated" in fit.summary().as_text()


@pytest.mark.parametrize(("spread", "weight"), [(1, 1e-6), (1, 1e9), (1e5, 1), (1e3, 1e6)])
def test_extreme_variances_and_weights_match_the_anova_formulas(spread, weight):
    data = balanced().eval(f"y = {spread} * u + e").assign(w=weight)
    fit = mix("y ~ 1 + (1|g)", data, ["w", None])
    means, size = data.groupby("g").y.mean(), 6 * weight
    if size > 1:
        within = weight * ((data.y - data.g.map(means)) ** 2).sum() / (30 * (size - 1))
        expected = [data.y.mean(), means.var(ddof=0) - within / size, within]
    else:
        expected = [data.y.mean(), 0, data.y.var(ddof=0)]
    assert fit.converged
    np.testing.assert_allclose(estimates(fit), expected, rtol=1e-5)
    assert fit.bse.item() == pytest.approx(means.sem(), rel=1e-5)


@pytest.mark.parametrize("weight", [1e4, 1e9])
def test_a_logit_with_huge_level_one_weights_fits_the_groups_own_logits(pupils, weight):
    share = pupils.groupby("school").passed.mean()
    logits = special.logit(share[share.between(0.01, 0.99)])
    data = pupils[pupils.school.isin(logits.index)].assign(w=weight)
    fit = mix("passed ~ 1 + (1|school)", data, ["w", None], family="binomial")
    np.testing.assert_allclose(estimates(fit), [logits.mean(), logits.var(ddof=0)], rtol=1e-3)
    assert fit.bse.item() == pytest.approx(logits.sem(), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "logit"])
def test_uncentred_years_as_slopes(pupils, name):
    y, family = OUTCOMES[name]
    plain = mix(f"{y} ~ x + I(x^2) + (x|cls)", pupils, family=family, nQuad=7)
    years = mix(f"{y} ~ x + I(x^2) + (x|cls)", pupils.eval("x = x + 2010"), family=family, nQuad=7)
    assert years.llf == pytest.approx(plain.llf, abs=1e-6)
    assert years.tvalues.iloc[2] == pytest.approx(plain.tvalues.iloc[2], rel=1e-4)
    assert years.varDF.SEvcov[1] == pytest.approx(plain.varDF.SEvcov[1], rel=1e-3)
    np.testing.assert_allclose(years.fittedvalues, plain.fittedvalues, atol=1e-5)


def test_a_slope_that_the_data_cannot_identify_is_named():
    data = balanced().eval("b = g % 2").eval("y = u * (1 + b) + e")
    with (
        pytest.warns(DataWarning, match="'b' is constant within each group"),
        pytest.warns(DataWarning, match=r"do not identify 'var\(b\|g\)'"),
    ):
        fit = mix("y ~ b + (b|g)", data)
    assert list(fit.varDF.SEvcov.isna()) == [False, True, True, False]


@pytest.mark.parametrize("name", ["logit", "cloglog", "poisson", "negative binomial", "ordinal"])
def test_separation_names_its_column(pupils, name):
    y, family = OUTCOMES[name]
    pupils["rare"] = ((pupils[y] == pupils[y].min()) & (pupils.index % 9 == 0)).astype(int)
    with pytest.warns(ConvergenceWarning, match="Separation: 'rare' "):
        fit = mix(f"{y} ~ x + rare + (1|cls)", pupils, family=family)
    assert not fit.converged and np.isnan(fit.bse.rare) and np.isfinite(fit.bse.x)


def test_a_rare_outcome_is_not_taken_for_separation(pupils):
    pupils["y"] = (pupils.index % 100 == 7).astype(int)
    assert mix("y ~ x + (1|cls)", pupils, family="binomial").converged


def test_an_exact_fit_is_refused(pupils):
    for y in ("2 * x", "2 * x + cls"):
        with pytest.raises(InputError, match="exactly"):
            mix("y ~ x + (1|cls)", pupils.eval(f"y = {y}"))


def test_a_dispersion_of_zero_gives_the_poisson(pupils):
    pupils["y"] = pupils.right + pupils.cls % 5
    fit, poisson = (
        mix("y ~ x + (1|cls)", pupils, family=f) for f in ("negative_binomial", "poisson")
    )
    assert fit.converged and fit.singular and "Boundary fit: 'alpha'" in fit.summary().as_text()
    assert fit.ancillary.estimate.item() == 0 and np.isnan(fit.ancillary.std_error.item())
    assert fit.llf == pytest.approx(poisson.llf)
    np.testing.assert_allclose(fit.bse, poisson.bse, rtol=1e-4)


@pytest.mark.parametrize("name", ["gaussian", "logit"])
def test_stopping_early_is_reported(pupils, name):
    y, family = OUTCOMES[name]
    with pytest.warns(ConvergenceWarning, match="max_iteration=1"):
        fit = mix(f"{y} ~ x + (x|cls)", pupils, family=family, max_iteration=1)
    assert not fit.converged and "NOT CONVERGED" in fit.summary().as_text()


def test_start_and_verbose(sleep, capsys):
    fit = mix("Reaction ~ Days + (Days|Subject)", sleep, verbose=True)
    assert len(capsys.readouterr().out.splitlines()) > 2
    start = [*fit.coef, *fit.varDF.vcov]
    again = mix("Reaction ~ Days + (Days|Subject)", sleep, start=start, verbose=True)
    assert len(capsys.readouterr().out.splitlines()) == 1
    assert_same_fit(again, fit)


def test_check_quadrature_shows_the_move_to_more_nodes(pupils):
    call = ("passed ~ x + (1|cls)", pupils)
    laplace, fine = (mix(*call, family="binomial", nQuad=nodes) for nodes in (1, 25))
    table = laplace.check_quadrature(25)
    np.testing.assert_allclose(table.refined, estimates(fine), rtol=1e-5)
    assert table["shift"].abs().max() > 0.05 > 1e-4 > fine.check_quadrature()["shift"].abs().max()


@pytest.mark.slow
def test_a_coarse_default_grid_is_noticed():
    data = balanced(6000, 3).assign(w=20)
    data["y"] = np.random.default_rng(1).poisson(np.exp(1.3 * data.u - 1))
    fit = mix("y ~ 1 + (1|g)", data, ["w", None], family="poisson")
    text = " ".join(fit.summary().as_text().split())
    assert fit.converged and "quadrature is coarse" in text
    by_refit = fit.check_quadrature()["shift"].abs().max()
    assert float(re.search(r"about (\S+) standard", text)[1]) == pytest.approx(by_refit, rel=0.15)
    raised = fit.update(nQuad=61)  # as the note advises
    assert "quadrature is coarse" not in raised.summary().as_text()
    assert raised.check_quadrature(99)["shift"].abs().max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("nodes", "weight"), [(1, 1), (13, 1), (None, 50)])
def test_a_steep_likelihood_equals_brute_force(nodes, weight):
    data = balanced(150, 4).eval("y = 12 * u + e > 0").assign(w=weight)
    fit = mix("y ~ 1 + (1|g)", data, ["w", None], family="binomial", nQuad=nodes)
    groups, v = np.bincount(data.groupby("g").y.sum()), np.linspace(-8, 8, 40_001)

    def deviance(parameters):
        eta, successes = parameters[0] + parameters[1] * v, np.arange(5)[:, None]
        rows = successes * special.log_expit(eta) + (4 - successes) * special.log_expit(-eta)
        heights = weight * rows - v**2 / 2 + np.log((v[1] - v[0]) / np.sqrt(2 * np.pi))
        return -groups @ special.logsumexp(heights, axis=1)

    best = optimize.minimize(deviance, [0, 10], method="Nelder-Mead", options={"fatol": 1e-8})
    assert fit.converged and "lattice" in fit.summary().as_text()
    assert fit.llf == pytest.approx(-best.fun, abs=0.02)
    assert (np.abs(estimates(fit) - best.x ** [1, 2]) < 0.02 * errors(fit)).all()


@pytest.mark.slow
def test_a_steep_likelihood_with_a_slope_equals_brute_force():
    data = balanced(40, 6).assign(slope=lambda d: d.groupby("g").e.transform("first"))
    data = data.eval("x = x - 2.5").eval("y = 6 * u + 2 * slope * x + e > 0")
    fit = mix("y ~ x + (x|g)", data, family="binomial")
    line = np.linspace(-6, 6, 601)
    v = np.reshape(np.meshgrid(line, line), (2, -1))
    effects = fit.params.to_numpy()[:, None] + np.linalg.cholesky(fit.varVC["g"]) @ v
    eta = np.c_[np.ones(6), data.x[:6]] @ effects
    y = data.y.to_numpy().reshape(40, 6)
    heights = y @ special.log_expit(eta) + ~y @ special.log_expit(-eta) - (v**2).sum(axis=0) / 2
    total = (special.logsumexp(heights, axis=1) + np.log(0.02**2 / 2 / np.pi)).sum()
    assert fit.converged and "lattice" in fit.summary().as_text()
    assert fit.llf == pytest.approx(total, abs=0.02)


def test_an_nquad_that_resolves_a_steep_fit_is_obeyed():
    call = ("y ~ 1 + (1|g)", balanced(60, 6).eval("y = 5 * u + e > 0"))
    asked, lattice = (mix(*call, family="binomial", nQuad=nodes) for nodes in (41, 13))
    assert asked.converged and "41 nodes" in asked.summary().as_text()
    assert "lattice" in lattice.summary().as_text()
    assert (np.abs(estimates(asked) - estimates(lattice)) < 0.1 * errors(lattice)).all()


@pytest.mark.parametrize(("method", "checks"), [("auto", 0), ("pairwise", 1)])
def test_an_ordinary_fit_pays_for_no_needless_check(pupils, monkeypatch, method, checks):
    calls = []
    for folder in ("quadrature", "pairwise"):
        monkeypatch.setattr(
            f"wemixpy.estimation.{folder}._method.grid_error",
            lambda *given: calls.append(1) or grid_error(*given),
        )
    assert mix("passed ~ x + (1|cls)", pupils, family="binomial", method=method).converged
    assert len(calls) == checks


def test_a_variance_without_bound_is_not_converged():
    data = balanced(30, 6).eval("y = x + 3 * u > 2.5")
    with pytest.warns(ConvergenceWarning, match="separate the outcome"):
        assert not mix("y ~ x + (1|g)", data, family="binomial").converged


def test_a_grid_too_large_is_refused_with_one_that_would_do(pupils):
    with pytest.raises(InputError, match=r"Use nQuad=10 or less"):
        mix("passed ~ x + (x + z|cls) + (x + z|school)", pupils, family="binomial", nQuad=21)


@pytest.mark.parametrize("seed", [10, 15])
def test_a_moderate_variance_under_heavy_weights_is_not_left_to_the_default_grid(seed):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(20), 3)
    x, w1, w2 = rng.normal(size=60), rng.uniform(5, 15, 60), rng.uniform(1, 3, 20)[g]
    y = 0.7 * x + 2 * rng.normal(size=20)[g] + rng.logistic(size=60) > 0
    call = ("y ~ x + (1|g)", pd.DataFrame({"g": g, "x": x, "y": y}), [w1, w2], True)
    fit, fine = mix(*call, family="binomial"), mix(*call, family="binomial", nQuad=101)
    assert fit.llf == pytest.approx(fine.llf, abs=0.002)
    np.testing.assert_allclose(fit.tidy().std_error, fine.tidy().std_error, rtol=0.005)


def test_a_check_of_the_lattice_takes_the_nodes_asked_for():
    data = balanced(100, 4).eval("y = 8 * u + e > 0")
    fit = mix("y ~ 1 + (1|g)", data, family="binomial")
    assert "lattice" in fit.summary().as_text()
    few, many = fit.check_quadrature(7), fit.check_quadrature(151)
    assert (few.attrs["nQuad"], many.attrs["nQuad"]) == (7, 151)
    assert few["shift"].abs().max() > 0.05 and many["shift"].abs().max() < 0.01
    with pytest.raises(InputError, match="too large"):
        fit.check_quadrature(10**7)


@pytest.mark.slow
def test_an_nquad_of_ones_own_holds_for_the_top_level_too(monkeypatch):
    monkeypatch.setattr("wemixpy.estimation.quadrature._method.LARGE", 100)
    data = balanced(240, 15).eval("top = g // 60").eval("y = 0.4 * u + top / 3 + e > 0")
    call = ("y ~ 1 + (1|g) + (1|top)", data)
    default, asked = (mix(*call, family="binomial", nQuad=nodes) for nodes in (None, 13))
    assert "3 for the top level" in " ".join(default.summary().as_text().split())
    assert "13 nodes a dimension; converged" in asked.summary().as_text()
    np.testing.assert_allclose(estimates(default), estimates(asked), rtol=1e-4)
