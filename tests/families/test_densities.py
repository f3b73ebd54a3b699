"""Every family gives the derivatives that the protocol asks for, against finite differences."""

from functools import partial

import numpy as np
import pytest
from estimation.problems import differences, random_problem
from helpers import OUTCOMES

assert_close = partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-7)


def rows_of(name):
    problem, point = random_problem(name, ((1,),))
    beta, _, own = problem.layout.split(point)
    return problem, beta @ problem.x, own


@pytest.mark.parametrize("name", OUTCOMES)
def test_derivatives_in_eta(name):
    problem, eta, own = rows_of(name)
    family, y = problem.family, problem.y

    def in_eta(function):
        return differences(function, eta).diagonal()

    density = family.density(y, eta, own)
    assert_close(density.score, in_eta(lambda eta: family.density(y, eta, own).value))
    assert_close(-density.curvature, in_eta(lambda eta: family.density(y, eta, own).score))
    assert_close(
        family.adaptation(y, eta, own).in_eta,
        in_eta(lambda eta: family.adaptation(y, eta, own).curvature),
    )


@pytest.mark.parametrize("name", [name for name in OUTCOMES if rows_of(name)[2].size])
def test_derivatives_in_the_own_parameters(name):
    problem, eta, own = rows_of(name)
    family, y = problem.family, problem.y

    def check(by_slot, function):
        pairs = zip(family.ancillary_loadings(y), by_slot, strict=True)
        assert_close(sum(slot * values for slot, values in pairs), differences(function, own))

    derivatives = family.ancillary_derivatives(y, eta, own)
    check(derivatives.first, lambda own: family.density(y, eta, own).value)
    check(derivatives.cross, lambda own: family.density(y, eta, own).score)
    check(
        family.adaptation(y, eta, own).ancillary,
        lambda own: family.adaptation(y, eta, own).curvature,
    )
    for k, second in enumerate(derivatives.second):
        check(second, lambda own, k=k: family.ancillary_derivatives(y, eta, own).first[k])


@pytest.mark.parametrize("name", OUTCOMES)
def test_derivatives_of_the_mean(name):
    problem, eta, own = rows_of(name)
    family, zero = problem.family, np.zeros(1)
    first, second, *in_own = family.mean_derivatives(eta, own)
    assert_close(first, differences(lambda h: family.mean(eta + h, own), zero)[0])
    assert_close(second, differences(lambda h: family.mean_derivatives(eta + h, own)[0], zero)[0])
    for k, expected in enumerate(differences(lambda own: family.mean(eta, own), own)):
        assert_close(in_own[k] if in_own else 0, expected)


@pytest.mark.parametrize("name", OUTCOMES)
def test_the_deviance_is_twice_the_loss_of_log_density(name):
    problem, eta, own = rows_of(name)
    family, y = problem.family, problem.y
    deviance = family.deviance(y, eta, own)
    assert (deviance >= 0).all()
    if not family.is_linear:  # whose deviance, as in R, is not divided by the variance
        slope = differences(lambda eta: family.deviance(y, eta, own), eta).diagonal()
        assert_close(slope, -2 * family.density(y, eta, own).score)
