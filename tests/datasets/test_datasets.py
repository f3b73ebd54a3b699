"""The simulator's weights and truth mean what they say."""

import numpy as np
import pandas as pd
import pytest

from wemixpy import datasets, mix


def test_the_seed_decides_the_sample():
    first, again, other = (datasets.simulate_survey(seed, schools=20).sample for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.math.equals(other.math)


@pytest.mark.parametrize("stages", [2, 3])
def test_weights_remove_the_selection_bias(stages):
    survey = datasets.simulate_survey(schools=600, students=5, stages=stages)
    sample, mean = survey.sample, survey.population.math.mean()
    assert sample.w_student.sum() == pytest.approx(len(survey.population), rel=0.05)
    assert np.average(sample.math, weights=sample.w_student) == pytest.approx(mean, abs=7)
    assert sample.math.mean() > mean + 30
    np.testing.assert_allclose(sample.filter(like="w_rep").mean(axis=1), sample.w_student)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("math", None),
        ("passed", "binomial"),
        ("interest", "ordinal"),
        ("absences", "negative_binomial"),
    ],
)
def test_a_census_recovers_the_truth(outcome, family):
    survey = datasets.simulate_survey(schools=20, students=2, stages=3, slope_sd=10)
    terms = "(1|classroom) + " + ("(escs||school)" if outcome == "math" else "(1|school)")
    fit = mix(
        f"{outcome} ~ escs + sex + private + {terms}", survey.population, family=family, nQuad=7
    )
    table = fit.tidy(alpha=0.001).set_index("term")
    assert survey.truth[outcome].between(table.conf_low, table.conf_high).all()
