"""From the full sample's maximum to those of replicates, by gradients alone.

A replicate's maximum lies within a standard error or so, where the full sample's Hessian H is
nearly right. In coordinates in which H is the identity, the first step is minus the gradient, and
BFGS updates then learn the small difference (Nocedal and Wright, 2006, chapter 6). All replicates
advance together, as the first axis of every array.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import TINY, FloatArray, IntArray

# For search vectors (replicates, n) and those replicates' numbers, the gradients of -l.
Gradients = Callable[[FloatArray, IntArray], FloatArray]

# Lengths are in standard errors, since H is the identity. The number of steps, the best rate and
# the curvature's ratio are our own cautious choices: a replicate that fails them gets a search.
_STEPS = 10  # a replicate that needs more is better off with a search
# A replicate is done when its error is within both bounds. The first gives a replicate variance
# four digits, and the second holds a replicate that moves far to a search's own tolerance.
_RELATIVE_ERROR = 5e-5  # of the replicate's move
_ABSOLUTE_ERROR = 1e-4
_NO_MOVE = 1e-9  # an error that is always accepted, so that a replicate that stays put is done
_BEST_RATE = 0.01  # however fast the steps shrink, the error is at least this share of the last
# Beyond this factor from the full sample's curvature, there may be a saddle or no maximum at all.
_CURVATURE_RATIO = 4
_SHORT_STEP = 1e-6  # along a shorter step, the curvature is lost in rounding error


def polish(gradients: Gradients, x: FloatArray, hessian: FloatArray, count: int) -> FloatArray:
    """The maxima of `count` replicates, (count, n), from the full sample's `x` and `hessian`.

    A row is NaN if that replicate needs a proper search. Replicates leave the arrays as they
    finish or fail, and `active` numbers those that are left.
    """
    size = len(x)
    found = np.full((count, size), np.nan)
    values, vectors = np.linalg.eigh(hessian)
    # Unless the least eigenvalue is positive, `x` is no strict maximum, and all need a search.
    if not values[0] > 0:
        return found
    # T, with T'H T = I. A replicate is at x + T moves; `inverse` is its inverse Hessian there.
    whitening = vectors / np.sqrt(values)
    active = np.arange(count)
    moves = np.zeros((count, size))
    inverse = np.tile(np.eye(size), (count, 1, 1))
    gradient = gradients(np.tile(x, (count, 1)), active) @ whitening
    step = -gradient
    for _ in range(_STEPS):
        moves = moves + step
        taken = np.linalg.norm(step, axis=1) + TINY
        new = gradients(x + moves @ whitening.T, active) @ whitening
        inverse, curvature = _bfgs(inverse, step, new - gradient)
        gradient = new
        step = -np.einsum("rij,rj->ri", inverse, gradient)
        length = np.linalg.norm(step, axis=1)
        # The next step would be about as much shorter as this one was; allow for twice that.
        error = length * np.minimum(2 * length / taken + _BEST_RATE, 1)
        allowed = _RELATIVE_ERROR * np.linalg.norm(moves, axis=1) + _NO_MOVE
        is_done = error <= np.minimum(allowed, _ABSOLUTE_ERROR)
        is_near = (curvature > 1 / _CURVATURE_RATIO) & (curvature < _CURVATURE_RATIO)
        is_near |= taken < _SHORT_STEP
        found[active[is_done & is_near]] = x + (moves + step)[is_done & is_near] @ whitening.T
        goes_on = is_near & ~is_done & np.isfinite(length)
        if not goes_on.any():
            break
        state = (active, moves, step, gradient, inverse)
        active, moves, step, gradient, inverse = (array[goes_on] for array in state)
    return found


def _bfgs(
    inverse: FloatArray, step: FloatArray, change: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The BFGS update of each inverse Hessian B, and the curvature s'y / s's along each step.

    With the `step` s and the `change` y in the gradient, B becomes
    (I - s y' / s'y) B (I - y s' / s'y) + s s' / s'y. It stays as it is unless s'y > 0.
    """
    product = np.einsum("ri,ri->r", step, change)
    # s / s'y, or 0 where s'y is not positive, which skips the update.
    scaled = step / np.where(product > 0, product, np.inf)[:, None]
    left = np.eye(step.shape[1]) - scaled[:, :, None] * change[:, None]
    inverse = left @ inverse @ left.swapaxes(1, 2) + scaled[:, :, None] * step[:, None]
    return inverse, product / np.einsum("ri,ri->r", step, step)
