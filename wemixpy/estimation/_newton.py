"""Newton's method with a line search, which leaves saddle points and checks its Hessian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Array

TOLERANCE = 1e-11  # on the Newton decrement: the squared distance to go, in standard errors
_ROUNDING_TOLERANCE = 1e-6  # accepted when rounding error stops all progress
_NEGATIVE = -1e-6  # an eigenvalue of the scaled Hessian below this marks a saddle


class Point(NamedTuple):
    """Minus the log-likelihood at `x`, with its derivatives."""

    x: Array
    value: float
    gradient: Array
    hessian: Array | None
    noise: float  # differences in `value` below this are rounding error
    detail: Any = None  # whatever the engine wants back


class Objective(Protocol):
    exact_hessian: bool

    def __call__(self, x: Array, hessian: bool = True) -> Point: ...


@dataclass(frozen=True, eq=False)
class Run:
    """One record of the optimiser's run."""

    point: Point
    hessian: Array
    step: Array  # the next Newton step
    decrement: float
    steps: int
    converged: bool
    hessian_error: float  # how far the Hessian was from the change in the gradient, relatively


def minimize(
    objective: Objective,
    start: Point,
    limit: int,
    tolerance: float = TOLERANCE,
    guess: Array | None = None,
    report: Callable[[Point, float], None] | None = None,
) -> Run:
    """Descend from `start` until the gradient vanishes at a minimum.

    An engine's Hessian is used for as long as it predicts the change in the gradient. Without one,
    BFGS updates carry on from `guess` or from differences of the gradient.
    """
    point, analytic = start, start.hessian is not None
    hessian = start.hessian if start.hessian is not None else guess
    age = 0 if hessian is None else 1  # steps since the Hessian was differenced
    if hessian is None:
        hessian = differenced(objective, point, None)
    steps, stalled, best, error = 0, 0, np.inf, 0.0 if objective.exact_hessian else np.inf
    while True:
        step, decrement, saddle, root = _direction(point, hessian)
        if report:
            report(point, decrement)
        stalled, best = (stalled + 1 if decrement > best / 2 else 0), min(best, decrement)
        flat = decrement < (max(tolerance, _ROUNDING_TOLERANCE) if stalled > 3 else tolerance)
        if (flat and not saddle) or steps >= limit or not np.isfinite(decrement):
            return Run(point, hessian, step, decrement, steps, flat and not saddle, error)
        new, length = _line_search(objective, point, step, analytic, strict=flat)
        if new is None:
            if objective.exact_hessian or (not analytic and age == 0):
                done = decrement < max(tolerance, _ROUNDING_TOLERANCE)
                return Run(point, hessian, step, decrement, steps, done, error)
            hessian, analytic, age, error = differenced(objective, point, hessian), False, 0, np.inf
            continue
        moved, change = new.x - point.x, new.gradient - point.gradient
        if new.hessian is not None:
            if not objective.exact_hessian:
                miss = root.T @ (change - (hessian + new.hessian) @ moved / 2)
                error = float(np.linalg.norm(miss) / np.sqrt(max(decrement, 1e-300)) / length)
                # On a long step the miss is the likelihood's own bend, not a poor Hessian.
                analytic = error < 0.25 or (decrement > 1 and length > 0.1 and steps < 12)
            hessian = new.hessian if analytic else differenced(objective, new, new.hessian)
            age = 0
        elif length < 0.2 or saddle or age > 2 * len(step) + 4 or moved @ change <= 0:
            hessian, age = differenced(objective, new, hessian), 0
        else:
            pushed = hessian @ moved
            hessian = hessian + np.outer(change, change) / (moved @ change)
            hessian, age = hessian - np.outer(pushed, pushed) / (moved @ pushed), age + 1
        point, steps = new, steps + 1


def _axes(x: Array, hessian: Array) -> tuple[Array, Array]:
    """Eigenvalues and axes of the Hessian, after scaling its diagonal to 1."""
    size = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-8 / (1 + x * x)))
    values, vectors = np.linalg.eigh(hessian * size * size[:, None])
    return values, vectors * size[:, None]


def _direction(point: Point, hessian: Array) -> tuple[Array, float, bool, Array]:
    """The step, the decrement, whether this is a saddle, and a root of the inverse Hessian."""
    if not np.isfinite(hessian.sum() + point.gradient.sum()):
        return np.zeros_like(point.x), np.inf, False, hessian
    values, axes = _axes(point.x, hessian)
    root = axes / np.sqrt(np.maximum(np.abs(values), 1e-13))
    pull = -point.gradient @ root
    decrement = float(pull @ pull)
    saddle = bool(len(values) and values[0] < _NEGATIVE)
    if saddle:
        # A variance at zero has no gradient, so the way out must come from the curvature.
        push = np.copysign(np.maximum(np.abs(pull), 0.5), pull)
        pull = np.where(values < _NEGATIVE, push, pull)
    # Cap each axis on its own, so that a flat one does not hold back the others.
    reach = (np.abs(root * pull) / (1 + np.abs(point.x))[:, None]).max(axis=0, initial=0)
    return root @ (pull / np.maximum(reach / 1.5, 1)), decrement, saddle, root


def _line_search(
    objective: Objective, point: Point, step: Array, hessian: bool, strict: bool
) -> tuple[Point | None, float]:
    """Backtrack to a lower point; `strict` asks for a fall that is more than rounding."""
    length, slope = 1.0, float(point.gradient @ step)
    slack = -point.noise - 1e-10 if strict else point.noise
    for _ in range(8 if strict else 25):
        new = objective(point.x + length * step, hessian)
        rise = new.value - point.value
        if rise <= 1e-4 * length * slope + slack and np.isfinite(new.gradient.sum()):
            return new, length
        bend = rise - slope * length
        length *= min(max(-slope * length / (2 * bend), 0.2), 0.5) if bend > 0 else 0.2
    return None, length


def differenced(
    objective: Objective, point: Point, guess: Array | None, central: bool = False
) -> Array:
    """The Hessian from differences of the analytic gradient.

    Steps follow the axes of `guess`, since coordinates would mix very stiff and very flat ones.
    """
    size = 1 + np.abs(point.x)
    if guess is None or not np.isfinite(guess).all():
        steps = np.diag(1e-5 * size)
    else:
        steps = _axes(point.x, guess)[1]
        steps = steps * (1e-4 if central else 1e-5) / np.abs(steps / size[:, None]).max(axis=0)
    changes = []
    for step in steps.T:
        ahead = objective(point.x + step, False).gradient
        behind = objective(point.x - step, False).gradient if central else point.gradient
        changes.append((ahead - behind) / (2 if central else 1))
    along = np.array(changes) @ steps
    # Of two estimates of an entry, the one measured across the flatter axis is the less noisy.
    stiffness = np.abs(along.diagonal()) + 1e-300
    share = stiffness[:, None] / (stiffness[:, None] + stiffness)
    along = along * share + along.T * share.T
    back = np.linalg.inv(steps)
    return back.T @ along @ back
