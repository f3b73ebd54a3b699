"""Weighted fits equal the fits of lme4, ordinal and glmmTMB to the repeated data."""

import numpy as np
import pytest
from helpers import peer_figures

import wemixpy
from wemixpy import mix

WEIGHTS = {"two": ["w1", "w2"], "three": ["w1", "w2", "w3"]}


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.slow] if "|cls)" in case["formula"] else [])
        for case in peer_figures()["models"]
    ],
    ids=lambda c: f"{c['peer']}-{c['data']}-{c['link']}-{c['nodes']}-{c['formula']}",
)
def test_fit_equals_peer(case, pupils, sleep):
    fit = mix(
        case["formula"],
        sleep if case["data"] == "sleep" else pupils,
        WEIGHTS.get(case["data"]),
        cWeights=True,
        family=getattr(wemixpy, case["family"])(case["link"]),
        nQuad=case["nodes"],
        dispformula=case.get("dispformula") or None,
    )
    # The peers' optimisers stop at about four digits for models that are not linear.
    tolerance = 1e-5 if case["peer"] == "lme4" and case["family"] == "gaussian" else 1e-3
    terms = {
        "|".join(part for part in (row.grp, row.var1, row.var2) if isinstance(part, str)): row.vcov
        for row in fit.varDF.itertuples()
    }
    assert fit.converged
    assert fit.coef.to_dict() == pytest.approx(case["coef"], rel=tolerance, abs=tolerance)
    assert terms == pytest.approx(case["vcov"], rel=tolerance, abs=tolerance)
    assert list(fit.ancillary.estimate) == pytest.approx(case.get("ancillary", []), abs=tolerance)
    if "lnl" in case:
        assert fit.lnl == pytest.approx(case["lnl"], abs=tolerance)


def test_details_equal_lme4(pupils):
    peer = peer_figures()["details"]
    fit = mix("y ~ x + (x|cls) + (1|school)", pupils, cov_type="model")
    assert fit.theta.to_dict() == pytest.approx(peer["theta"], rel=1e-5)
    assert list(fit.theta.index) == list(peer["theta"])
    np.testing.assert_allclose(fit.ranefMat["cls"].head(6), peer["modes"], atol=1e-5)
    np.testing.assert_allclose(fit.conditional_sds["cls"].x.head(6), peer["sds"], rtol=1e-5)
    np.testing.assert_allclose(fit.fittedvalues.head(6), peer["fitted"], rtol=1e-6)
    assert (fit.aic, fit.bic) == pytest.approx((peer["aic"], peer["bic"]))
    # lme4 holds the variance terms fixed for these, and we do not.
    np.testing.assert_allclose(fit.bse, peer["se"], rtol=5e-3)


@pytest.mark.parametrize("kind", ["response", "pearson", "deviance", "working"])
@pytest.mark.parametrize(
    ("family", "y"), [("binomial", "cbind(right, wrong)"), ("poisson", "visits")]
)
def test_residuals_equal_lme4(pupils, family, y, kind):
    fit = mix(f"{y} ~ x + (1|cls)", pupils, family=family, nQuad=1)
    expected = peer_figures()["details"][f"{family}_residuals"][kind]
    np.testing.assert_allclose(fit.residuals(kind).head(6), expected, atol=1e-4)
    assert fit.residuals().equals(fit.residuals("deviance"))
