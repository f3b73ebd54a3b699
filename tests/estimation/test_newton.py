"""Newton's method on functions whose minima are known, and its reasons for stopping."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from wemixpy.estimation._newton import Point, minimize


def descend(value, gradient, second, start, limit=100):
    """`second` is the exact Hessian, or None if there is none."""

    def objective(x, hessian=True):
        return Point(x, value(x), gradient(x), second and second(x), 0.0, "detail")

    objective.hessian_tolerance = np.inf if second else 0.0
    return minimize(objective, objective(np.array(start, dtype=float)), limit)


@pytest.mark.parametrize("second", [rosen_hess, None])
def test_rosenbrock_s_minimum_is_found_with_its_hessian(second):
    run = descend(rosen, rosen_der, second, [-1.2, 1])
    assert run.stop == "tolerance" and run.converged
    np.testing.assert_allclose(run.point.x, 1, atol=1e-5)
    np.testing.assert_allclose(run.hessian, [[802, -400], [-400, 200]], rtol=1e-4)


def test_a_stationary_point_that_is_no_minimum_is_left():
    run = descend(
        lambda x: (x[0] ** 2 - 1) ** 2,
        lambda x: 4 * x * (x**2 - 1),
        lambda x: np.diag(12 * x**2 - 4),
        [0],
    )
    assert run.converged and abs(run.point.x[0]) == pytest.approx(1, abs=1e-5)


def test_a_run_that_uses_up_its_steps_says_so():
    run = descend(rosen, rosen_der, rosen_hess, [-1.2, 1], limit=3)
    assert (run.stop, run.steps, run.converged) == ("step_limit", 3, False)


@pytest.mark.parametrize(
    ("value", "gradient", "stop"),
    [(1.0, 1e-4, "rounding"), (1.0, 1.0, "no_descent"), (np.inf, 1.0, "not_finite")],
)
def test_a_value_that_never_falls_converges_only_with_a_small_gradient(value, gradient, stop):
    run = descend(lambda x: value, lambda x: np.array([gradient]), lambda x: np.eye(1), [0])
    assert run.stop == stop
    assert run.converged == (stop == "rounding")
