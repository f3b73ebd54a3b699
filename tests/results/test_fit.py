"""The result's names, and what a fit keeps."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import OUTCOMES, assert_same_fit

import wemixpy
from wemixpy import mix
from wemixpy._specification import Recipe, Specification
from wemixpy.fitting import _pipeline as _stages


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


def test_ratios(pupils):
    logit = mix("passed ~ x + (1|cls)", pupils, family="binomial")
    np.testing.assert_allclose(
        logit.odds_ratios()[["conf_low", "conf_high"]], np.exp(logit.conf_int())
    )
    counts = mix("visits ~ x + (1|cls)", pupils, family="poisson")
    np.testing.assert_allclose(counts.rate_ratios().rate_ratio, np.exp(counts.params))


def test_a_fit_is_changed_by_replacing_its_specification(pupils):
    call = mix("y ~ x + (1|cls)", pupils).__wemixpy_fitted__().recipe.call
    spec = replace(call, weights=["w", None])
    again = wemixpy.Fit(_stages.fit(Recipe(spec)))
    assert_same_fit(again, mix("y ~ x + (1|cls)", pupils, ["w", None]))
    with pytest.raises(wemixpy.InputError, match="scaling"):
        replace(spec, scaling="sizes")


def test_the_specification_has_the_arguments_and_defaults_of_mix():
    theirs, ours = (dict(inspect.signature(f).parameters) for f in (mix, Specification))
    del theirs["unknown"]
    assert [(k, p.default) for k, p in ours.items()] == [(k, p.default) for k, p in theirs.items()]


def test_a_pickled_fit_leaves_out_the_columns_that_it_did_not_use(pupils):
    fit = mix("y ~ x + (1|cls)", pupils.assign(name="confidential"))
    assert b"confidential" not in pickle.dumps(fit)
