"""Pooling over plausible values."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, errors, estimates
from scipy import stats

from wemixpy import (
    DataWarning,
    JackknifeZones,
    mix,
)

WEIGHTS = ["w_student", "w_school"]


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["math ~ escs + (1|school)", "escs ~ scale(math) + (1|school)"])
def test_rubins_rules(sample, formula):
    columns = [f"pv{k}math" for k in range(1, 6)]
    fit = mix(formula, sample, WEIGHTS, scaling="size", plausible_values={"math": columns})
    frames = [sample.assign(math=sample[column]) for column in columns]
    singles = [mix(formula, frame, WEIGHTS, scaling="size") for frame in frames]
    values = np.array([estimates(single) for single in singles])
    between = 1.2 * values.var(axis=0, ddof=1)
    total = np.mean([errors(single) ** 2 for single in singles], axis=0) + between
    share = between / total
    df = 1 / (share**2 / 4 + 1 / (60 / 62 * 59 * (1 - share)))
    np.testing.assert_allclose(estimates(fit), values.mean(axis=0))
    np.testing.assert_allclose(errors(fit), np.sqrt(total))
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(np.abs(fit.tvalues), df[:2]))
    ratio = between / (total - between)
    np.testing.assert_allclose(fit.fmi, ((ratio + 2 / (df + 3)) / (ratio + 1))[:2])
    assert_same_fit(fit.fits[3], singles[3])
    assert_same_fit(mix(formula, frames, WEIGHTS, scaling="size"), fit)
    expected = pd.concat([single.predict() for single in singles], axis=1).mean(axis=1)
    np.testing.assert_allclose(fit.predict(sample), expected)
    assert fit.t_test([0, 1]).pvalue == pytest.approx(fit.pvalues.iloc[1])
    assert "5 data sets by Rubin's rules" in fit.summary().as_text()


def test_plausible_values_share_their_rows(sample):
    sample.loc[0, "pv2math"] = np.nan
    with pytest.warns(DataWarning, match="1 with missing 'pv2math'"):
        fit = mix(
            "math ~ 1 + (1|school)", sample, plausible_values={"math": ["pv1math", "pv2math"]}
        )
    assert [single.nobs for single in fit.fits] == [599, 599]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("I(m > 500)", "binomial"),
        ("cut(m, c(-Inf, 450, 550, Inf))", "ordinal"),
        ("round(exp(m / 200 - 1))", "negative_binomial"),
    ],
)
def test_every_family_with_plausible_values_zones_scaling_and_a_subset(sample, outcome, family):
    def fit(data, **options):
        options |= {"design": JackknifeZones("zone", "half", False), "subset": "stratum > 1"}
        return mix(
            f"{outcome} ~ escs + (1|school)",
            data,
            WEIGHTS,
            family=family,
            scaling="size",
            **options,
        )

    pooled = fit(sample, plausible_values={"m": ["pv1math", "pv2math"]})
    assert pooled.converged and pooled.df_resid == 24 and pooled.nobs == 480
    assert_same_fit(pooled.fits[1], fit(sample.assign(m=sample.pv2math)))
