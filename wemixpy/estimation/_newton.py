"""Newton's method with a line search, which leaves saddle points and checks its Hessian.

To minimise F(x) with the gradient g (n,) and the Hessian H (n, n), it steps to

    x - t |H|^-1 g,

where |H| is H with its eigenvalues made positive, and t <= 1 meets Armijo's condition. It stops
when the Newton decrement g'|H|^-1 g is small. Where H is missing or poor, damped BFGS updates or
differences of g replace it (Nocedal and Wright, 2006, chapters 3, 6, 8 and 18).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from .._arrays import FloatArray

TOLERANCE = 1e-11  # on the Newton decrement: the squared distance to go, in standard errors
LARGE_TOLERANCE = 5e-9  # where each step costs much; a looser one leaves the Hessian unchecked
_ROUNDING_TOLERANCE = 1e-6  # accepted when rounding error stops all progress
_USUAL_NOISE = 1e-6  # in the value; only huge weights within groups give more
_SADDLE = -1e-6  # an eigenvalue of the scaled Hessian below this marks a saddle

Stop = Literal["tolerance", "rounding", "step_limit", "no_descent", "not_finite"]


class Point(NamedTuple):
    """Minus the log-likelihood at `x`, with its derivatives.

    value: infinite where the likelihood cannot be computed.
    hessian: None if it was not asked for, or the likelihood has none.
    noise: differences in `value` below this are rounding error.
    detail: a record of the likelihood's own, which only it reads, after checking the type. It must
        be None exactly where the likelihood cannot be computed.
    scores: (len(x), top-level groups), which sum to minus `gradient`; needed to judge a grid.
    """

    x: FloatArray
    value: float
    gradient: FloatArray
    hessian: FloatArray | None
    noise: float
    detail: object
    scores: FloatArray | None = None


class Objective(Protocol):
    """A function to minimise.

    hessian_tolerance: the relative error up to which its own Hessian may be reported; infinite if
        that is exact.
    """

    hessian_tolerance: float

    def __call__(self, x: FloatArray, hessian: bool = True) -> Point: ...


@dataclass(frozen=True, eq=False)
class Run:
    """One record of the optimiser's run.

    point, hessian: where it ended, and the Hessian that it had there.
    step, decrement: the next Newton step, and its squared length in standard errors.
    steps: how many it took.
    hessian_error: how far the objective's own Hessian was off, relatively.
    """

    point: Point
    hessian: FloatArray
    step: FloatArray
    decrement: float
    steps: int
    stop: Stop
    hessian_error: float

    @property
    def converged(self) -> bool:
        return self.stop in ("tolerance", "rounding")


class _Hessian:
    """The Hessian to step with.

    The objective's own is used for as long as it predicts the change in the gradient. Without one,
    BFGS updates carry on from a guess or from differences of the gradient.

    is_exact: whether the objective's own needs no check.
    is_analytic: whether the objective's own is still in use.
    verified: whether `matrix` is exact, or from central differences at about this point.
    error: the relative error with which the objective's own predicted the last step.
    age: the steps since it was differenced.
    """

    def __init__(self, objective: Objective, point: Point, guess: FloatArray | None) -> None:
        self.objective = objective
        self.is_exact = objective.hessian_tolerance == np.inf
        self.is_analytic = point.hessian is not None
        self.verified = self.is_exact
        self.error = 0.0 if self.is_exact else np.inf
        self.age = 1
        if point.hessian is not None:
            self.matrix = point.hessian
        elif guess is not None:
            self.matrix = _positive_definite(point.x, guess)
        else:
            self.matrix, self.age = _difference_hessian(objective, point, None), 0

    def refresh(self, point: Point, central: bool = False) -> None:
        self.matrix = _difference_hessian(self.objective, point, self.matrix, central)
        self.is_analytic = False
        self.verified = central
        self.age = 0

    def is_reliable(self) -> bool:
        is_accurate = self.is_analytic and self.error < self.objective.hessian_tolerance
        return self.verified or is_accurate

    def update(self, old: Point, new: Point, root: FloatArray, is_long_step: bool) -> None:
        """Follow a step. `root` is a square root of the inverse Hessian at `old`.

        On a long step a poor prediction shows that F is not quadratic, not that the Hessian is bad.
        """
        step, change = new.x - old.x, new.gradient - old.gradient
        if new.hessian is not None:
            if not self.is_exact:
                residual = root.T @ (change - (self.matrix + new.hessian) @ step / 2)
                length = np.linalg.norm(np.linalg.solve(root, step))
                self.error = float(np.linalg.norm(residual) / length)
                self.is_analytic = self.error < 0.25 or is_long_step
            self.matrix, self.age = new.hessian, 1
            return
        self.age += 1
        self.verified &= bool(np.abs(step @ change) < _ROUNDING_TOLERANCE)
        if self.age > 2 * len(step) + 4:
            self.refresh(new)
        elif not self.verified:
            self.matrix = _damped_bfgs(_positive_definite(old.x, self.matrix), step, change)


def _damped_bfgs(hessian: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """The BFGS update for a `change` in the gradient over `step`.

    Powell's damping keeps the matrix positive where the likelihood is not concave.
    """
    predicted = hessian @ step
    expected, found = step @ predicted, step @ change
    if found < 0.2 * expected:
        change = predicted + (change - predicted) * 0.8 * expected / (expected - found)
    added = np.outer(change, change) / (step @ change)
    return hessian + (added - np.outer(predicted, predicted) / expected)


def minimize(
    objective: Objective,
    start: Point,
    limit: int,
    tolerance: float = TOLERANCE,
    guess: FloatArray | None = None,
    report: Callable[[Point, float], None] | None = None,
) -> Run:
    """Descend from `start` until the gradient vanishes.

    At the full tolerance, the run ends on a Hessian that is fit to report and shows a minimum.
    """
    if not np.isfinite(start.value):
        return Run(
            start, np.eye(len(start.x)), np.zeros_like(start.x), np.inf, 0, "not_finite", np.inf
        )
    point = start
    hessian = _Hessian(objective, start, guess)
    steps, stalled, best = 0, 0, np.inf
    while True:
        step, decrement, saddle, root = _direction(point, hessian.matrix)
        if report:
            report(point, decrement)
        stalled = stalled + 1 if decrement > best / 2 else 0
        best = min(best, decrement)
        close = decrement < max(tolerance, _ROUNDING_TOLERANCE)
        stationary = decrement < tolerance or (close and stalled > 3)
        new, length = None, 1.0
        done = stationary and not saddle
        stopped = steps >= limit or not np.isfinite(decrement)
        if not done and not stopped:
            new, length = _line_search(
                objective, point, step, hessian.is_analytic, strict=stationary
            )
            done = new is None and close
        if new is not None:
            is_long_step = decrement > 0.5 and length > 0.1 and steps < 12
            hessian.update(point, new, root, is_long_step)
            point, steps = new, steps + 1
        elif done and tolerance <= LARGE_TOLERANCE and not hessian.is_reliable():
            hessian.refresh(point, central=True)
            stalled, best = 0, np.inf
        elif done or stopped or hessian.is_exact or not hessian.age:
            stop: Stop = "step_limit" if steps >= limit else "no_descent"
            if done:
                stop = "tolerance" if decrement < tolerance else "rounding"
            elif not np.isfinite(decrement):
                stop = "not_finite"
            return Run(point, hessian.matrix, step, decrement, steps, stop, hessian.error)
        else:
            hessian.refresh(point)


def _positive_definite(x: FloatArray, hessian: FloatArray) -> FloatArray:
    """The same matrix with its eigenvalues made positive."""
    if not np.isfinite(hessian).all():
        return np.eye(len(x))
    values, axes = _scaled_eigen(x, hessian)
    if values[0] > 0:
        return hessian
    inverse = np.linalg.inv(axes)
    return inverse.T * np.maximum(np.abs(values), 1e-6) @ inverse


def _scaled_eigen(x: FloatArray, hessian: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Eigenvalues and axes of the Hessian, after scaling its diagonal to 1."""
    size = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-8 / (1 + x * x)))
    values, vectors = np.linalg.eigh(hessian * size * size[:, None])
    return values, vectors * size[:, None]


def _direction(point: Point, hessian: FloatArray) -> tuple[FloatArray, float, bool, FloatArray]:
    """The step, the decrement, whether this is a saddle, and a root of the inverse Hessian.

    A variance at zero has no gradient, so the way out of a saddle must come from the curvature. The
    step is capped on each axis on its own, so that a flat one does not hold back the others.
    """
    if not np.isfinite(hessian.sum() + point.gradient.sum()):
        return np.zeros_like(point.x), np.inf, False, hessian
    values, axes = _scaled_eigen(point.x, hessian)
    root = axes / np.sqrt(np.maximum(np.abs(values), 1e-13))
    along_axes = -point.gradient @ root
    decrement = float(along_axes @ along_axes)
    saddle = bool(len(values) and values[0] < _SADDLE)
    if saddle:
        at_least_half = np.copysign(np.maximum(np.abs(along_axes), 0.5), along_axes)
        along_axes = np.where(values < _SADDLE, at_least_half, along_axes)
    relative_change = np.abs(root * along_axes) / (1 + np.abs(point.x))[:, None]
    excess = np.maximum(relative_change.max(axis=0, initial=0) / 1.5, 1)
    return root @ (along_axes / excess), decrement, saddle, root


def _line_search(
    objective: Objective, point: Point, step: FloatArray, hessian: bool, strict: bool
) -> tuple[Point | None, float]:
    """Backtrack to a lower point; `strict` asks for a fall that is more than rounding."""
    length, slope = 1.0, float(point.gradient @ step)
    slack = -point.noise - 1e-10 if strict else point.noise
    for _ in range(8 if strict else 25):
        new = objective(point.x + length * step, hessian)
        rise = new.value - point.value
        if rise <= 1e-4 * length * slope + slack and np.isfinite(new.gradient.sum()):
            return new, length
        quadratic = rise - slope * length
        parabola_minimum = -slope * length / (2 * quadratic) if quadratic > 0 else 0
        length *= min(max(parabola_minimum, 0.2), 0.5)
    return None, length


def _difference_hessian(
    objective: Objective, point: Point, guess: FloatArray | None, central: bool = False
) -> FloatArray:
    """The Hessian from differences of the analytic gradient.

    Steps follow the axes of `guess`, since coordinates would mix very stiff and very flat ones.
    Of two estimates of an entry, the one measured across the flatter axis is the less noisy, and
    gets the larger share.
    """
    size = 1 + np.abs(point.x)
    if guess is None or not np.isfinite(guess).all():
        steps = np.diag(1e-5 * size)
    else:
        steps = _scaled_eigen(point.x, guess)[1]
        # The best step for a central difference grows with the cube root of the rounding error.
        length = 1e-4 * np.cbrt(np.clip(point.noise / _USUAL_NOISE, 1, 1e6)) if central else 1e-5
        steps = steps * length / np.abs(steps / size[:, None]).max(axis=0)
    changes = []
    for step in steps.T:
        ahead = objective(point.x + step, False).gradient
        behind = objective(point.x - step, False).gradient if central else point.gradient
        changes.append((ahead - behind) / (2 if central else 1))
    projected = np.array(changes) @ steps
    stiffness = np.abs(projected.diagonal()) + 1e-300
    share = stiffness[:, None] / (stiffness[:, None] + stiffness)
    projected = projected * share + projected.T * share.T
    inverse = np.linalg.inv(steps)
    return inverse.T @ projected @ inverse
