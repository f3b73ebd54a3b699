"""Joint tests and criteria allow for how few the groups are."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from wemixpy import (
    DataWarning,
    InputError,
    mix,
)

MODEL = "math ~ escs + (1|school)"


@pytest.fixture
def balanced():
    """Equal groups with one weight each, so that the intercept is the weighted mean."""
    rng = np.random.default_rng(1)
    school = np.arange(40).repeat(4)
    y = rng.normal(0, 3, 40)[school] + rng.normal(size=160)
    return pd.DataFrame({"school": school, "y": y, "w": rng.uniform(2, 9, 40)[school]})


def test_a_joint_test_is_hotellings():
    """With a mean for each of three occasions, the test is Hotelling's on the people's rows."""
    scores = np.random.default_rng(0).normal(0.3, 1, (12, 3)) + np.linspace(-2, 2, 12)[:, None]
    data = pd.DataFrame({"y": scores.ravel(), "t": [*"abc"] * 12, "g": np.arange(12).repeat(3)})
    means = scores.mean(axis=0)
    squared = 12 * means @ np.linalg.solve(np.cov(scores.T), means)
    test = mix("y ~ 0 + t + (1|g)", data).wald_test(np.eye(3))
    assert test.pvalue == pytest.approx(stats.f.sf(squared * 9 / (3 * 11), 3, 9))


def test_more_restrictions_than_degrees_of_freedom(sample):
    fit = mix("math ~ poly(escs, 5) + (1|school)", sample, subset="zone <= 2")
    with pytest.raises(InputError, match="Test fewer"):
        fit.wald_test(np.eye(6)[2:])


def test_one_pooled_restriction_has_the_df_of_its_t_test(sample):
    fit = mix(MODEL, sample, plausible_values={"math": ["pv1math", "pv2math", "pv3math"]})
    assert fit.wald_test("escs").pvalue == pytest.approx(fit.pvalues["escs"], rel=1e-9, abs=0)


def test_the_aic_says_when_it_cannot_judge(balanced):
    with pytest.warns(DataWarning, match="rests on one group"):
        fit = mix("y ~ I(school < 1) + (1|school)", balanced)
    with pytest.warns(DataWarning, match="rest on 1.0 top-level groups"):
        assert np.isfinite(fit.aic)
    assert np.isfinite(mix("y ~ I(school < 8) + (1|school)", balanced).aic)


def test_a_joint_test_of_many_predictors_of_few_groups_warns(sample):
    sample["kind"] = (sample.zone % 6).astype("category")
    fit = mix("math ~ kind + escs + sex + (1|school)", sample, subset="zone <= 12")
    with pytest.warns(DataWarning, match="rejects too often"):
        fit.wald_test(np.eye(8)[1:6])
    assert fit.wald_test(np.eye(8)[6:]).df_denom == 22


def test_identical_imputations_give_nearly_the_single_test(sample):
    one, pooled = (mix(MODEL, data).wald_test(np.eye(2)) for data in (sample, [sample, sample]))
    assert pooled.statistic == pytest.approx(one.statistic)
    assert pooled.df_denom == pytest.approx(58 * 59 / 61)
