"""Newton's method with a line search, which leaves saddle points and checks its Hessian.

To minimise F(x) with the gradient g (n,) and the Hessian H (n, n), it steps to

    x - t |H|^-1 g,

where |H| is H with its eigenvalues made positive, and t <= 1 meets Armijo's condition. It stops
when the Newton decrement g'|H|^-1 g is small. As F is minus a log-likelihood, the decrement is the
squared distance to go, in standard errors. Where H is missing or poor, damped BFGS updates or
differences of g replace it (Nocedal and Wright, 2006, chapters 3, 6, 8 and 18).

The tolerances decide where a run ends. The other constants decide only how fast it gets there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from .._arrays import TINY, FloatArray

# Tolerances on the decrement.
TOLERANCE = 1e-11  # within 3e-6 standard errors, beyond the digits that anyone prints
LARGE_TOLERANCE = 5e-9  # within 1e-4, where steps cost much; a looser one leaves H unchecked
_ROUNDING_TOLERANCE = 1e-6  # within 1e-3, which is accepted if rounding error stops all progress
_STALLED_STEPS = 3  # progress has stopped once more steps than this fail to halve the decrement

# Eigenvalues of the Hessian, after its diagonal is scaled to 1.
_SADDLE = -1e-6  # one below this is more than rounding error, and marks a saddle
_LEAST_EIGENVALUE = 1e-13  # a smaller one is rounding error, and is raised to this for a step
_LEAST_BFGS_EIGENVALUE = 1e-6  # the same before a BFGS update, which needs a well-conditioned start
_LEAST_DIAGONAL = 1e-8  # over 1 + x^2: keeps the scaling finite along a flat coordinate

# The step along each axis of the Hessian.
_SADDLE_STEP = 0.5  # the least, in standard errors, along an axis that curves downward
_LONGEST_STEP = 1.5  # the most that it may move a coordinate, as a multiple of 1 + |x|

# The line search.
_ARMIJO = 1e-4  # the share of the predicted fall that a step must achieve; the textbook value
_SHORTENING = (0.2, 0.5)  # the least and the most of a failed step to try next
_TRIALS = 25  # by then the step has shrunk to 3e-8 or less
_SADDLE_TRIALS = 8  # fewer at a stationary point, where the way out may be only rounding error
_LEAST_FALL = 1e-10  # that counts there as a way out

# The objective's own Hessian is given up if it mispredicts the change in the gradient by a quarter.
_POOR_PREDICTION = 0.25
# Not so on a long step, where F is not yet quadratic: one of the first 12, which starts more than
# 0.7 standard errors away and keeps over a tenth of its length.
_EARLY_STEPS = 12
_FAR_DECREMENT = 0.5
_LONG_SHARE = 0.1
_DAMPING = 0.2  # Powell's value: the least share of its curvature that a BFGS update keeps

# Steps for differences of the gradient, relative to 1 + |x|. Each is near the square root (forward)
# or the cube root (central) of a gradient's rounding error.
_FORWARD_STEP = 1e-5
_CENTRAL_STEP = 1e-4
_USUAL_NOISE = 1e-6  # in the value; only huge weights within groups give more
_MOST_NOISE = 1e6  # times the usual, so that a central step grows to 0.01 at most

# Why a run ended. The first two count as convergence.
Stop = Literal[
    "tolerance",  # the decrement is below the tolerance, and the point is no saddle
    "rounding",  # it is nearly so, and rounding error allows no more progress
    "step_limit",  # it took all the steps that it was allowed
    "no_descent",  # the gradient is not zero, but no step along it lowers F
    "not_finite",  # F or its derivatives cannot be computed
]
_CONVERGED = ("tolerance", "rounding")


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
    """Where and why a minimisation ended.

    point, hessian: where it ended, and the Hessian that it had there.
    step, decrement: the next Newton step, and its squared length in standard errors.
    steps: how many it took.
    stop: why it ended.
    hessian_error: the relative error with which the objective's Hessian predicted the last step.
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
        return self.stop in _CONVERGED


class _Direction(NamedTuple):
    """step, decrement: the Newton step, and its squared length in standard errors before any cap.

    is_saddle: whether F curves downward along some axis.
    whitening: T, (n, n), with T T' = |H|^-1.
    """

    step: FloatArray
    decrement: float
    is_saddle: bool
    whitening: FloatArray


def minimize(
    objective: Objective,
    start: Point,
    limit: int,
    tolerance: float = TOLERANCE,
    guess: FloatArray | None = None,
    report: Callable[[Point, float], None] | None = None,
) -> Run:
    """Descend from `start`, for at most `limit` steps, until the decrement is below `tolerance`.

    `guess` is a Hessian to begin with if `start` has none, and `report` sees each point with its
    decrement. At a tolerance of `LARGE_TOLERANCE` or less, a run that converges ends on a Hessian
    that is fit to report. The `Run` says where and why it ended; one whose `start` is not finite
    ends at once, with placeholders for the Hessian and the step.
    """
    if not np.isfinite(start.value):
        size = len(start.x)
        return Run(start, np.eye(size), np.zeros(size), np.inf, 0, "not_finite", np.inf)
    point = start
    hessian = _Hessian(objective, start, guess)
    steps = stalled = 0
    least = np.inf
    stop: Stop
    while True:
        step, decrement, is_saddle, whitening = _direction(point, hessian.matrix)
        if report:
            report(point, decrement)
        # How many steps in a row have failed to halve the least decrement so far.
        stalled = stalled + 1 if decrement > least / 2 else 0
        least = min(least, decrement)
        is_close = decrement < max(tolerance, _ROUNDING_TOLERANCE)
        is_stationary = decrement < tolerance or (is_close and stalled > _STALLED_STEPS)

        # Take a step, or find the reason not to.
        if is_stationary and not is_saddle:
            stop = "tolerance" if decrement < tolerance else "rounding"
        elif not np.isfinite(decrement):
            stop = "not_finite"
        elif steps >= limit:
            stop = "step_limit"
        elif found := _line_search(objective, point, step, hessian.is_analytic, is_stationary):
            new, share = found
            is_long = decrement > _FAR_DECREMENT and share > _LONG_SHARE and steps < _EARLY_STEPS
            hessian.update(point, new, whitening, is_long)
            point = new
            steps += 1
            continue
        else:
            stop = "rounding" if is_close else "no_descent"

        # A reason that may rest on a poor Hessian is judged again with a fresh one.
        if stop in _CONVERGED and tolerance <= LARGE_TOLERANCE and not hessian.is_reliable():
            hessian.refresh(point, central=True)
            stalled = 0
            least = np.inf
        elif stop == "no_descent" and not hessian.is_exact and hessian.age:  # 0 is fresh already
            hessian.refresh(point)
        else:
            return Run(point, hessian.matrix, step, decrement, steps, stop, hessian.error)


class _Hessian:
    """The Hessian to step with.

    The objective's is used for as long as it predicts the change in the gradient. Without one,
    BFGS updates carry on from a guess or from differences of the gradient.

    is_exact: whether the objective's needs no check.
    is_analytic: whether the objective's is still in use.
    is_verified: whether `matrix` is exact, or from central differences at about this point.
    error: the relative error with which the objective's predicted the last step.
    age: 0 if `matrix` was differenced at this point, and else the steps that it has been updated.
    """

    def __init__(self, objective: Objective, point: Point, guess: FloatArray | None) -> None:
        """Begin with the point's own Hessian, or else the `guess`, or else forward differences."""
        self.objective = objective
        self.is_exact = objective.hessian_tolerance == np.inf
        self.is_analytic = point.hessian is not None
        self.is_verified = self.is_exact
        self.error = 0.0 if self.is_exact else np.inf
        self.age = 1
        if point.hessian is not None:
            self.matrix = point.hessian
        elif guess is not None:
            self.matrix = _positive_definite(point.x, guess)
        else:
            self.matrix = _difference_hessian(objective, point, None)
            self.age = 0

    def refresh(self, point: Point, central: bool = False) -> None:
        """Replace the matrix by forward or central differences of the gradient at `point`."""
        self.matrix = _difference_hessian(self.objective, point, self.matrix, central)
        self.is_analytic = False
        self.is_verified = central
        self.age = 0

    def is_reliable(self) -> bool:
        """Whether the matrix is accurate enough to give standard errors."""
        is_accurate = self.is_analytic and self.error < self.objective.hessian_tolerance
        return self.is_verified or is_accurate

    def update(self, old: Point, new: Point, whitening: FloatArray, is_long_step: bool) -> None:
        """Follow a step s: check and take the objective's new Hessian, or else update by BFGS.

        The check compares the change in the gradient with (H_old + H_new) s / 2, relative to s,
        with both in standard errors by the `whitening` at `old`.
        """
        step = new.x - old.x
        change = new.gradient - old.gradient
        if new.hessian is not None:
            if not self.is_exact:
                residual = whitening.T @ (change - (self.matrix + new.hessian) @ step / 2)
                length = np.linalg.norm(np.linalg.solve(whitening, step))
                self.error = float(np.linalg.norm(residual) / length)
                self.is_analytic = self.error < _POOR_PREDICTION or is_long_step
            self.matrix = new.hessian
            self.age = 1
            return
        self.age += 1
        # s'y is the step's squared length in standard errors. A verified matrix stays so, and is
        # kept as it is, only over a negligible step.
        self.is_verified &= bool(np.abs(step @ change) < _ROUNDING_TOLERANCE)
        # BFGS learns a quadratic in about n steps, so after twice that it has lost its way.
        # The 2 further steps are our own allowance, which matters only for small n.
        if self.age > 2 * (len(step) + 2):
            self.refresh(new)
        elif not self.is_verified:
            self.matrix = _damped_bfgs(_positive_definite(old.x, self.matrix), step, change)


def _damped_bfgs(hessian: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """The BFGS update H + y y' / s'y - H s s'H / s'H s, for a `change` y in the gradient.

    Where the curvature s'y along the `step` s is small or negative, Powell's damping moves y
    toward H s, so that the matrix stays positive definite (Nocedal and Wright, 2006, section 18.3).
    """
    predicted = hessian @ step
    expected = step @ predicted
    found = step @ change
    if found < _DAMPING * expected:
        # The mix of y and H s for which s'y is exactly `_DAMPING` times s'H s.
        change = predicted + (change - predicted) * (1 - _DAMPING) * expected / (expected - found)
    added = np.outer(change, change) / (step @ change)
    return hessian + (added - np.outer(predicted, predicted) / expected)


def _positive_definite(x: FloatArray, hessian: FloatArray) -> FloatArray:
    """|H|: the same matrix with its eigenvalues made positive; the identity if it is not finite."""
    if not np.isfinite(hessian).all():
        return np.eye(len(x))
    values, axes = _scaled_eigen(x, hessian)
    if values[0] > 0:  # the least eigenvalue
        return hessian
    inverse = np.linalg.inv(axes)
    return inverse.T * np.maximum(np.abs(values), _LEAST_BFGS_EIGENVALUE) @ inverse


def _scaled_eigen(x: FloatArray, hessian: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The eigenvalues of H with its diagonal scaled to 1, ascending, and axes A with A'H A = those.

    The scaling keeps a stiff coordinate from drowning the others in rounding error.
    """
    size = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), _LEAST_DIAGONAL / (1 + x * x)))
    values, vectors = np.linalg.eigh(hessian * size * size[:, None])
    return values, vectors * size[:, None]


def _direction(point: Point, hessian: FloatArray) -> _Direction:
    """The step -|H|^-1 g, lengthened along axes that curve downward and capped along each.

    A variance at zero has no gradient, so the way out of a saddle must come from the curvature.
    Each axis has a cap to itself, so that a flat one does not hold back the others. The axes are
    the eigenvectors of the scaled H, and `_Direction` describes all that is returned. If H or g is
    not finite, the step is zero and the decrement infinite.
    """
    if not np.isfinite(hessian.sum() + point.gradient.sum()):
        return _Direction(np.zeros_like(point.x), np.inf, False, hessian)
    values, axes = _scaled_eigen(point.x, hessian)
    whitening = axes / np.sqrt(np.maximum(np.abs(values), _LEAST_EIGENVALUE))
    along_axes = -point.gradient @ whitening  # in standard errors
    decrement = float(along_axes @ along_axes)
    is_saddle = bool(len(values) and values[0] < _SADDLE)
    if is_saddle:
        lengthened = np.copysign(np.maximum(np.abs(along_axes), _SADDLE_STEP), along_axes)
        along_axes = np.where(values < _SADDLE, lengthened, along_axes)
    relative_change = np.abs(whitening * along_axes) / (1 + np.abs(point.x))[:, None]
    excess = np.maximum(relative_change.max(axis=0, initial=0) / _LONGEST_STEP, 1)
    return _Direction(whitening @ (along_axes / excess), decrement, is_saddle, whitening)


def _line_search(
    objective: Objective, point: Point, step: FloatArray, hessian: bool, is_stationary: bool
) -> tuple[Point, float] | None:
    """The first point x + t s that meets Armijo's condition, and its t; None if none does.

    t starts at 1, and goes next to the minimum of the parabola through what is known of F. A rise
    within rounding error passes, but from a stationary point F must fall by more than that.
    """
    share = 1.0
    derivative = float(point.gradient @ step)
    slack = -point.noise - _LEAST_FALL if is_stationary else point.noise
    for _ in range(_SADDLE_TRIALS if is_stationary else _TRIALS):
        new = objective(point.x + share * step, hessian)
        rise = new.value - point.value
        if rise <= _ARMIJO * share * derivative + slack and np.isfinite(new.gradient.sum()):
            return new, share
        # The parabola has F's value and slope at 0, and its value at t. Its minimum is given as a
        # share of t; if it has none, the step is shortened as much as is allowed.
        quadratic = rise - derivative * share
        parabola_minimum = -derivative * share / (2 * quadratic) if quadratic > 0 else 0
        share *= min(max(parabola_minimum, _SHORTENING[0]), _SHORTENING[1])
    return None


def _difference_hessian(
    objective: Objective, point: Point, guess: FloatArray | None, central: bool = False
) -> FloatArray:
    """The Hessian, from forward or central differences of the analytic gradient.

    With the steps as the columns of S, the differences give S'H S. Steps follow the axes of
    `guess`, since coordinates would mix very stiff and very flat ones. Of the two estimates of an
    entry, the one measured across the flatter axis is the less noisy, and gets the larger share.
    Without a usable `guess`, the steps are along the coordinates.
    """
    size = 1 + np.abs(point.x)
    if guess is None or not np.isfinite(guess).all():
        steps = np.diag(_FORWARD_STEP * size)
    else:
        axes = _scaled_eigen(point.x, guess)[1]
        # The best central step grows with the cube root of the rounding error. Each axis is scaled
        # so that it moves no coordinate by more than `length` times 1 + |x|.
        noise = np.clip(point.noise / _USUAL_NOISE, 1, _MOST_NOISE)
        length = _CENTRAL_STEP * np.cbrt(noise) if central else _FORWARD_STEP
        steps = axes * length / np.abs(axes / size[:, None]).max(axis=0)
    changes = []
    for step in steps.T:
        ahead = objective(point.x + step, False).gradient
        behind = objective(point.x - step, False).gradient if central else point.gradient
        # The change over one step: a central difference spans two.
        changes.append((ahead - behind) / (2 if central else 1))
    projected = np.array(changes) @ steps
    stiffness = np.abs(projected.diagonal()) + TINY
    share = stiffness[:, None] / (stiffness[:, None] + stiffness)
    projected = projected * share + projected.T * share.T
    inverse = np.linalg.inv(steps)
    return inverse.T @ projected @ inverse
