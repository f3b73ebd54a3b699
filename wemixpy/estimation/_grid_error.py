"""The one judge of a grid: how many standard errors would another grid move the estimates?

Let g be the gradient of -l at the maximum, and g* the gradient there on the other grid. One Newton
step would move the estimates by H^-1 (g* - g). Their covariance is H^-1 V H^-1, with V the variance
of the gradient, so in standard errors that step has the length

    shift = sqrt((g* - g)' V^-1 (g* - g)).

No estimate, nor any combination of them, moves by more. It costs one evaluation, and no refit.

V is the mean of the design's variance, sum_g s_g s_g', and the model's, H. The first alone is
singular with few groups, and the second alone ignores the weights.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._problem import Problem
from ._newton import Point, Run
from ._protocol import Method

EXACT = 0.01  # standard errors: no reader would see a move this small, so refining stops here
USABLE = 0.1  # a bias this large lowers a 95% interval's coverage to just 94.9%
_STRETCH = 1.5  # enough for l to fall clearly from any true maximum
_SAME_LOGLIK = 0.01  # about what the grids themselves may differ by


class GridError(NamedTuple):
    """How far another grid is from the one in use.

    shift: of the estimates, in standard errors.
    loglik: the change in l, over the mean design effect. A false maximum can show in this alone.
    """

    shift: float
    loglik: float

    @property
    def total(self) -> float:
        """Both errors as one length, to set against `EXACT` or `USABLE`."""
        return float(np.hypot(self.shift, self.loglik))


def grid_error(other: Method, problem: Problem, run: Run) -> GridError:
    """Set the point where `run` ended against the same point on the `other` grid.

    The shift is that of the equation above, with H's eigenvalues made positive. The change in l,
    less its rounding error, is divided by the mean design effect tr(V) / tr(H). Both are infinite
    if a gradient or the Hessian is not finite.
    """
    point = run.point
    assert point.scores is not None
    other_point = other.likelihood(problem)(point.x, False)
    change = other_point.gradient - point.gradient
    if not np.isfinite(change.sum() + run.hessian.sum()):
        return GridError(np.inf, np.inf)
    values, vectors = np.linalg.eigh(run.hessian)
    by_model = vectors * np.abs(values) @ vectors.T
    variance = (point.scores @ point.scores.T + by_model) / 2
    squared_shift = change @ np.linalg.pinv(variance, hermitian=True) @ change
    design_effect = np.trace(variance) / np.trace(by_model)
    in_loglik = max(abs(other_point.value - point.value) - point.noise, 0)
    return GridError(float(np.sqrt(abs(squared_shift))), float(in_loglik / design_effect))


def total_sd(problem: Problem, point: Point) -> float:
    """The standard deviation of eta's random part: as Z is orthonormal, the norm of Lambda."""
    return float(np.linalg.norm(point.x[problem.layout.random]))


def gains_by_stretching(method: Method, problem: Problem, point: Point) -> bool:
    """Whether l is as high with all of eta half as large again, as it is under separation.

    The offset is stretched too, since it holds a first fit of the fixed effects. `value` is -l.
    """
    if problem.family.link in ("log", "identity"):  # whose outcome fixes the size of eta
        return False
    stretched = method.likelihood(replace(problem, offset=_STRETCH * problem.offset))
    return bool(stretched(_STRETCH * point.x, False).value < point.value + _SAME_LOGLIK)
