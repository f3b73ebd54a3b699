"""The result's names, predictions and derived figures."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import OUTCOMES, assert_same_fit, peer_figures
from scipy import integrate, special, stats

import wemixpy
from wemixpy import DataWarning, mix


def test_wemix_names(sleep):
    fit = mix("Reaction ~ Days + (Days|Subject)", sleep.assign(w=2), [None, "w"])
    assert list(fit.varDF) == [
        "grp",
        "var1",
        "var2",
        "vcov",
        "ngrp",
        "level",
        "SEvcov",
        "fullGroup",
    ]
    assert fit.varDF[["var1", "var2", "ngrp", "level"]].fillna("").to_numpy().tolist() == [
        ["(Intercept)", "", 18, 2],
        ["Days", "", 18, 2],
        ["(Intercept)", "Days", 18, 2],
        ["", "", 180, 1],
    ]
    assert list(fit.vars.index) == ["Subject.(Intercept)", "Subject.Days", "Residual"]
    # lme4's maximum-likelihood fit, as its documentation prints it.
    np.testing.assert_allclose(fit.varVC["Subject"], [[565.5, 11.06], [11.06, 32.68]], rtol=1e-3)
    assert (fit.sigma, fit.lnl / 2) == pytest.approx((25.592, -875.97), rel=1e-4)
    assert pytest.approx(fit.vars.iloc[:2].sum() / fit.vars.sum()) == fit.ICC
    assert fit.lnlf([*fit.coef, *fit.varDF.vcov]) == pytest.approx(fit.lnl)
    assert fit.levels == 2 and fit.ngroups.to_dict() == {"Observations": 180, "Subject": 18}
    assert fit.wgtStats.loc["Subject"].tolist() == [2, 36, 2, 2]
    assert (
        fit.CMODE["Subject"].equals(fit.ranefs["Subject"])
        and fit.ranefMat["Subject"].index[0] == 308
    )
    np.testing.assert_allclose(np.diag(fit.var_theta), fit.varDF.SEvcov**2)
    np.testing.assert_allclose(np.diag(fit.cov_mat), fit.SE**2)
    assert fit.call == "mix('Reaction ~ Days + (Days|Subject)', data, weights=[None, 'w'])"


def test_vars_of_other_families_hold_covariances(pupils):
    fit = mix("passed ~ x + (x|cls)", pupils, family="binomial", nQuad=5)
    assert list(fit.vars.index) == ["cls:(Intercept)", "cls:x", "cls:(Intercept):x"]
    assert fit.sigma == 1 and fit.is_adaptive


def test_changing_a_returned_table_leaves_the_fit_alone(sleep):
    fit = mix("Reaction ~ Days + (1|Subject)", sleep)
    before = fit.summary().as_text(), fit.fittedvalues
    for table in (fit.params, fit.cov_mat, fit.vars, fit.conditional_modes["Subject"], fit.resid):
        table.iloc[0] = 0
    assert fit.summary().as_text() == before[0] and fit.fittedvalues.equals(before[1])


@pytest.mark.parametrize(
    ("theirs", "name"),
    [
        (sm.families.Gaussian(), "gaussian"),
        (sm.families.Binomial(), "logit"),
        (sm.families.Binomial(sm.families.links.Probit()), "probit"),
        (sm.families.Binomial(sm.families.links.CLogLog()), "cloglog"),
        (sm.families.Poisson, "poisson"),
        (wemixpy.ordinal, "ordinal"),
    ],
)
def test_other_ways_to_name_a_family(pupils, theirs, name):
    y, ours = OUTCOMES[name]
    assert_same_fit(*(mix(f"{y} ~ x + (1|cls)", pupils, family=f) for f in (theirs, ours)))


def test_a_pickled_fit_predicts(pupils):
    fit = mix("y ~ poly(x, 2) + C(f, contr.sum) + (1|cls)", pupils, center_grand="x")
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.predict(pupils).equals(fit.predict(pupils))
    assert copy.summary().as_text() == fit.summary().as_text()


def test_intervals_respect_the_range(sleep):
    fit = mix("Reaction ~ Days + (Days|Subject)", sleep)
    table, t = fit.variance_components, stats.t.ppf(0.975, 17)
    row = table.loc["var(Days|Subject)"]
    assert np.log(row.conf_high / row.estimate) == pytest.approx(t * row.std_error / row.estimate)
    assert row.conf_low * row.conf_high == pytest.approx(row.estimate**2)
    correlation = table.loc["cov(Intercept, Days|Subject)"]
    assert -1 < correlation.corr_low < correlation["corr"] < correlation.corr_high < 1
    np.testing.assert_allclose(fit.conf_int()[1], fit.params + t * fit.bse)
    np.testing.assert_allclose(fit.tidy().conf_low[2:], table.conf_low)


def test_r_squared_and_icc_equal_r_performance(pupils):
    peer = peer_figures()["details"]
    fit = mix("y ~ x + (x|cls) + (1|school)", pupils)
    # performance divides the fixed part's variance by n - 1, and we by n.
    np.testing.assert_allclose(fit.r_squared, peer["r2"], rtol=1 / 527)
    assert fit.icc.sum() == pytest.approx(peer["icc"], rel=1e-5)
    logit = mix("passed ~ x + (x|cls)", pupils, family="binomial", nQuad=1)
    np.testing.assert_allclose(logit.r_squared, peer["logit_r2"], rtol=1 / 527)


def test_weighted_r_squared_equals_that_of_repeated_rows(pupils):
    fit = mix("y ~ x + (x|cls)", pupils, ["w1", None])
    long = mix("y ~ x + (x|cls)", pupils.loc[pupils.index.repeat(pupils.w1)])
    np.testing.assert_allclose(fit.r_squared, long.r_squared, rtol=1e-6)


def test_icc_interval_is_that_of_the_log_variance_ratio(sleep):
    fit = mix("Reaction ~ Days + (1|Subject)", sleep)
    slope = np.array([1, -1]) / fit.vars.to_numpy()
    margin = stats.t.ppf(0.95, 17) * np.sqrt(slope @ fit.var_theta.to_numpy() @ slope)
    expected = special.expit(
        np.log(fit.vars.iloc[0] / fit.vars.iloc[1]) + np.array([-margin, margin])
    )
    np.testing.assert_allclose(fit.icc_interval(0.1).iloc[0, 2:], expected, rtol=1e-5)


def test_ratios(pupils):
    logit = mix("passed ~ x + (1|cls)", pupils, family="binomial")
    np.testing.assert_allclose(
        logit.odds_ratios()[["conf_low", "conf_high"]], np.exp(logit.conf_int())
    )
    counts = mix("visits ~ x + (1|cls)", pupils, family="poisson")
    np.testing.assert_allclose(counts.rate_ratios().rate_ratio, np.exp(counts.params))


def test_predictions_for_new_rows(pupils):
    fit = mix("visits ~ x + f + offset(log(z)) + (x|cls)", pupils, family="poisson", nQuad=5)
    new = pd.DataFrame(
        {"x": [1, 2, np.nan, 1], "f": ["c", "a", "a", None], "z": 2, "cls": ["3", "999", "3", "3"]}
    )
    b, u = fit.params, fit.conditional_modes["cls"].loc[3]
    fixed = np.array(
        [b.Intercept + b.x + b["f[T.c]"], b.Intercept + 2 * b.x, np.nan, np.nan]
    ) + np.log(2)
    np.testing.assert_allclose(fit.predict(new.drop(columns="cls"), effects="zero"), fixed)
    expected = np.exp(fixed + [u.sum(), 0, 0, 0])
    np.testing.assert_allclose(fit.predict(new, "response", allow_new_levels=True), expected)
    assert fit.predict(new[:0]).empty


def test_a_new_group_is_centred_on_its_own_rows(pupils):
    fit = mix("y ~ x + (1|cls)", pupils, center_group={"cls": "x"})
    with pytest.warns(DataWarning, match="did not see"):
        predicted = fit.predict(pd.DataFrame({"x": [4, 6], "cls": 999}), allow_new_levels=True)
    np.testing.assert_allclose(predicted, fit.params.Intercept + fit.params.x * np.array([-1, 1]))


@pytest.mark.parametrize("name", OUTCOMES)
def test_marginal_predictions_integrate_the_conditional_ones(pupils, name):
    y, family = OUTCOMES[name]
    fit = mix(
        f"{y} ~ x + offset(z) + (x|cls) + (1|school)", pupils.assign(z=0), family=family, nQuad=1
    )
    line = np.array([1, 1.5])
    sd = np.sqrt(line @ fit.varVC["cls"].to_numpy() @ line + fit.varVC["school"].iloc[0, 0])
    new = pd.DataFrame({"x": 1.5, "z": np.linspace(-9, 9, 601) * sd})
    given = fit.predict(new, "response", effects="zero").to_numpy()
    expected = integrate.trapezoid(given.T * stats.norm.pdf(new.z, scale=sd), new.z)
    np.testing.assert_allclose(
        fit.predict(new[300:301], "response", effects="marginal").iloc[0], expected, rtol=1e-6
    )


def test_ordinal_probabilities_and_residuals(pupils):
    fit = mix("grade ~ x + (1|cls)", pupils, family="ordinal")
    chances = fit.predict(type="response")
    below = special.expit(fit.ancillary.estimate.to_numpy() - fit.predict().to_numpy()[:, None])
    np.testing.assert_allclose(chances.cumsum(axis=1), np.column_stack([below, np.ones(528)]))
    assert list(chances) == [1, 2, 3, 4]
    np.testing.assert_allclose(fit.resid, pupils.grade - chances @ [1, 2, 3, 4], atol=1e-12)
    observed = chances.to_numpy()[np.arange(528), pupils.grade - 1]
    np.testing.assert_allclose(fit.residuals() ** 2, -2 * np.log(observed))


def test_negative_binomial_residuals_equal_statsmodels(pupils):
    fit = mix("days ~ x + (1|cls)", pupils, family="negative_binomial")
    family, mean = (
        sm.families.NegativeBinomial(alpha=fit.ancillary.estimate.item()),
        fit.fittedvalues,
    )
    np.testing.assert_allclose(fit.residuals(), family.resid_dev(pupils.days, mean), atol=1e-7)
    np.testing.assert_allclose(fit.residuals("pearson"), fit.resid / np.sqrt(family.variance(mean)))


def test_marginal_effects_of_a_linear_model_are_its_coefficients(pupils):
    fit = mix("y ~ x + f + flag + factor(k) + (x|cls)", pupils, ["w", "w2"], True)
    table = fit.marginal_effects()
    assert list(table.index) == ["x", "f[T.b]", "f[T.c]", "flag[T.True]", "k[T.2]", "k[T.3]"]
    np.testing.assert_allclose(
        table[["estimate", "std_error"]].T, [fit.params[1:], fit.bse[1:]], rtol=1e-6
    )


@pytest.mark.parametrize("name", ["logit", "negative binomial", "ordinal"])
def test_marginal_effects_and_their_errors_by_perturbing_the_weights(pupils, name):
    y, family = OUTCOMES[name]
    data = pupils[pupils.school <= 7]

    def effects(school=0, factor=1.0):
        top = data.w3 * np.where(data.school == school, factor, 1)
        fit = mix(
            f"{y} ~ x * flag + (0 + x|school)", data, ["w1", top], True, family=family, nQuad=7
        )

        def mean(**columns):
            predicted = fit.predict(data.assign(**columns), "response", effects="marginal")
            return np.average(predicted, axis=0, weights=data.w1 * top)

        slope = (mean(x=data.x + 1e-4) - mean(x=data.x - 1e-4)) / 2e-4
        return fit, np.ravel([slope, mean(flag=True) - mean(flag=False)])

    fit, expected = effects()
    influence = np.array([effects(g, 1.02)[1] - effects(g, 0.98)[1] for g in range(1, 8)]) / 0.04
    table = fit.marginal_effects()
    np.testing.assert_allclose(table.estimate, expected, rtol=1e-5)
    np.testing.assert_allclose(
        table.std_error, np.sqrt(7 / 6 * (influence**2).sum(axis=0)), rtol=5e-3
    )


def test_a_step_has_no_marginal_effect(pupils):
    fit = mix("y ~ x + ifelse(k > 2, 1, 0) + floor(z) + (1|cls)", pupils)
    with pytest.warns(DataWarning, match="'k', 'z' has no marginal effect"):
        assert list(fit.marginal_effects().index) == ["x"]


@pytest.mark.parametrize(
    "term",
    ["as.numeric(factor(k))", "relevel(factor(k), '2')", "factor(k, labels = c('a', 'b', 'c'))"],
)
def test_new_rows_with_one_level_keep_the_fits_levels(pupils, term):
    fit, rows = mix(f"y ~ {term} + (1|cls)", pupils), pupils.k == 3
    np.testing.assert_allclose(fit.predict(pupils[rows]), fit.predict()[rows])
    assert fit.marginal_effects().std_error.gt(0).all()
