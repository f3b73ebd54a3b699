"""Every family gives the derivatives that the protocol asks for, against finite differences."""

from functools import partial

import numpy as np
import pytest
from estimation.problems import differences, random_problem
from helpers import OUTCOMES

assert_close = partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-7)


def rows_of(name):
    problem, point = random_problem(name, ((1,),))
    beta, _, ancillary = problem.layout.split(point)
    return problem, beta @ problem.x, ancillary


@pytest.mark.parametrize("name", OUTCOMES)
def test_derivatives_in_eta(name):
    problem, eta, ancillary = rows_of(name)
    family, y = problem.family, problem.y

    def in_eta(function):
        return differences(function, eta).diagonal()

    density = family.density(y, eta, ancillary)
    assert_close(density.score, in_eta(lambda eta: family.density(y, eta, ancillary).value))
    assert_close(-density.curvature, in_eta(lambda eta: family.density(y, eta, ancillary).score))
    assert_close(
        family.adaptation(y, eta, ancillary).in_eta,
        in_eta(lambda eta: family.adaptation(y, eta, ancillary).curvature),
    )


@pytest.mark.parametrize("name", [name for name in OUTCOMES if rows_of(name)[2].size])
def test_derivatives_in_the_own_parameters(name):
    problem, eta, ancillary = rows_of(name)
    family, y = problem.family, problem.y

    def check(by_predictor, function):
        pairs = zip(family.ancillary_loadings(y), by_predictor, strict=True)
        assert_close(
            sum(loading * values for loading, values in pairs), differences(function, ancillary)
        )

    derivatives = family.ancillary_derivatives(y, eta, ancillary)
    check(derivatives.first, lambda ancillary: family.density(y, eta, ancillary).value)
    check(derivatives.cross, lambda ancillary: family.density(y, eta, ancillary).score)
    check(
        family.adaptation(y, eta, ancillary).ancillary,
        lambda ancillary: family.adaptation(y, eta, ancillary).curvature,
    )
    for k, second in enumerate(derivatives.second):
        check(
            second, lambda ancillary, k=k: family.ancillary_derivatives(y, eta, ancillary).first[k]
        )


@pytest.mark.parametrize("name", OUTCOMES)
def test_derivatives_of_the_mean(name):
    problem, eta, ancillary = rows_of(name)
    family, zero = problem.family, np.zeros(1)
    first, second, *in_ancillary = family.mean_derivatives(eta, ancillary)
    assert_close(first, differences(lambda h: family.mean(eta + h, ancillary), zero)[0])
    assert_close(
        second, differences(lambda h: family.mean_derivatives(eta + h, ancillary)[0], zero)[0]
    )
    for k, expected in enumerate(
        differences(lambda ancillary: family.mean(eta, ancillary), ancillary)
    ):
        assert_close(in_ancillary[k] if in_ancillary else 0, expected)


@pytest.mark.parametrize("name", OUTCOMES)
def test_the_deviance_is_twice_the_loss_of_log_density(name):
    problem, eta, ancillary = rows_of(name)
    family, y = problem.family, problem.y
    deviance = family.deviance(y, eta, ancillary)
    assert (deviance >= 0).all()
    if not family.is_linear:  # whose deviance, as in R, is not divided by the variance
        slope = differences(lambda eta: family.deviance(y, eta, ancillary), eta).diagonal()
        assert_close(slope, -2 * family.density(y, eta, ancillary).score)
