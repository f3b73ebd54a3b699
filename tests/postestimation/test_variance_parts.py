"""Intervals for variances, the ICC and R-squared."""

import numpy as np
import pytest
from helpers import peer_figures
from scipy import special, stats

from wemixpy import mix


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


@pytest.mark.slow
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
