"""The joint mode of all random effects, and the Gaussian approximation around it.

Effects are the standard normal v of u = Lambda v. In each top-level group the mode maximises the
log integrand, with w the weights relative to the group's,

    h(v) = sum_rows w log f(y | eta) - sum_units w v'v / 2,    eta = fixed part + a'v,

where a = Lambda'z are the `loadings`, (effects, rows). Newton's method on h is the penalised
iteratively reweighted least squares of lme4. Its matrix is I + C, with C = sum_rows w c a a' and c
the rows' curvatures; nesting lets it be factorised level by level (Pinheiro and Chao, 2006).

A list "by level" holds, for each unit, its own effects stacked on those of the units above it:
(q + effects above, units).
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray
from ..._problem import Problem
from ...families._base import Density
from .._small import block_triangle, forward_solve, identity, matmul, matvec, transpose

_STEPS = 200  # from zero; a count far from its mean moves eta by only about 1 a step
_WARM_STEPS = 25  # from a predicted mode; if these fail, the search begins again at zero
_BACKTRACKS = 40  # each cuts a step to a third, so these take any step down to nothing
_LAST_STEP = 5e-6  # in v. Newton's method squares it, which leaves an error near 1e-11
_SAFE_STEP = 1e-4  # taken unchecked, since what it gains is lost in rounding
_USUAL_LOADING = 4  # larger ones magnify a step in eta, so the two sizes above shrink to match
_SAME_HEIGHT = 1e-11  # a relative fall in h this small is rounding error


class CholeskyBlock(NamedTuple):
    """One level of the Cholesky factor of I + C; z is its own effects, and r those above."""

    inverse: FloatArray  # L^-1, with L L' = I + C_zz; (q, q, units)
    cross: FloatArray  # L^-1 C_zr, (q, effects above, units)
    log_det: FloatArray  # log |L|, (units,)


class Mode(NamedTuple):
    effects: list[FloatArray]  # by level
    eta: FloatArray
    density: Density


def zero_effects(problem: Problem) -> list[FloatArray]:
    """By level, v = 0."""
    widths = problem.layout.widths
    return [np.zeros((sum(widths[k:]), size)) for k, size in enumerate(problem.tree.sizes)]


def factorize(problem: Problem, loadings: FloatArray, curvature: FloatArray) -> list[CholeskyBlock]:
    """The Cholesky factor of I + C, by level, for the rows' `curvature` c, (rows,).

    The levels are eliminated from the lowest up: each hands its Schur complement to its parent.
    """
    tree = problem.tree
    cholesky = []
    gram = tree.sum(0, loadings[:, None] * (loadings * (curvature * problem.weights[0])))
    for level, q in enumerate(problem.layout.widths):
        # One solve against [I, C_zr] gives both L^-1 and L^-1 C_zr.
        right = gram[:q].copy()
        right[:, :q] = identity(q)
        solved, log_det = forward_solve(gram[:q, :q], right)
        cholesky.append(CholeskyBlock(solved[:, :q], solved[:, q:], log_det))
        if level + 1 < tree.depth:
            schur = gram[q:, q:] - matmul(transpose(solved[:, q:]), solved[:, q:])
            gram = tree.sum(level + 1, schur * problem.weights[level + 1])
    return cholesky


def solve(
    problem: Problem, cholesky: list[CholeskyBlock], scores: FloatArray, effects: list[FloatArray]
) -> list[FloatArray]:
    """Solve (I + C) step = sum_rows w scores - effects, by forward and back substitution.

    `scores` is (effects, rows). It may have a leading axis, for several right-hand sides at once.
    `effects` and the returned step are by level.
    """
    tree = problem.tree
    forward = []
    for level, (block, q) in enumerate(zip(cholesky, problem.layout.widths, strict=True)):
        scores = tree.sum(level, scores * problem.weights[level])
        forward.append(matvec(block.inverse, scores[..., :q, :] - effects[level][:q]))
        if level + 1 < tree.depth:
            scores = scores[..., q:, :] - matvec(transpose(block.cross), forward[-1])
    steps = [matvec(transpose(cholesky[-1].inverse), forward[-1])]
    for level in reversed(range(tree.depth - 1)):
        block = cholesky[level]
        above = tree.spread(level + 1, steps[0])
        step = matvec(transpose(block.inverse), forward[level] - matvec(block.cross, above))
        steps.insert(0, np.concatenate([step, above], axis=-2))
    return steps


def node_scales(problem: Problem, cholesky: list[CholeskyBlock]) -> list[FloatArray]:
    """By level, the T for which the nodes are mode + T z, given the nodes of the levels above.

    In the letters of `CholeskyBlock`, a level's own rows of T are L'^-1 [I, -L^-1 C_zr T_above],
    and T_above fills the lower corner. So T is upper triangular, and square in the stacked effects.
    """
    scales = [transpose(cholesky[-1].inverse)]
    for level in reversed(range(problem.tree.depth - 1)):
        scale = transpose(cholesky[level].inverse)
        above = problem.tree.spread(level + 1, scales[0])
        rows = np.hstack([scale, -matmul(scale, matmul(cholesky[level].cross, above))])
        scales.insert(0, block_triangle(rows, above))
    return scales


def find_mode(
    problem: Problem,
    fixed: FloatArray,
    loadings: FloatArray,
    ancillary: FloatArray,
    start: Mode | None,
) -> Mode | None:
    """Maximise h by Newton steps, damped for each top-level group apart; None if they fail.

    `fixed` (rows,) is eta without the random effects. `start` is the mode at other parameters:
    the densities, expanded there, predict the new one to first order. If the search from there
    fails, it is made again from zero.
    """
    tree = problem.tree

    def evaluate(effects: list[FloatArray]) -> tuple[Mode, FloatArray]:
        """The rows' densities at these effects, and h of each top-level group."""
        eta = fixed + np.einsum("qn,qn->n", loadings, tree.spread(0, effects[0]))
        density = problem.family.density(problem.y, eta, ancillary)
        log_integrand = density.value
        for level, q in enumerate(problem.layout.widths):
            penalty = np.einsum("qg,qg->g", effects[level][:q], effects[level][:q]) / 2
            log_integrand = tree.sum(level, log_integrand * problem.weights[level]) - penalty
        return Mode(effects, eta, density), log_integrand

    effects = zero_effects(problem)
    if start is not None:
        _, score, curvature = start.density
        scores = loadings * (score + curvature * (start.eta - fixed))
        effects = solve(problem, factorize(problem, loadings, curvature), scores, effects)
    mode, log_integrand = evaluate(effects)
    magnification = max(1.0, np.abs(loadings).max() / _USUAL_LOADING)
    # Each row adds a few times a double's precision, and its weight magnifies that.
    noise = 1e-15 * problem.weights[0].max() * len(fixed)
    for _ in range(_STEPS if start is None else _WARM_STEPS):
        if not np.isfinite(log_integrand.sum()):
            break
        cholesky = factorize(problem, loadings, mode.density.curvature)
        steps = solve(problem, cholesky, loadings * mode.density.score, mode.effects)
        size = np.abs(steps[0]).max() * magnification
        lengths = np.ones(tree.sizes[-1])
        for _ in range(_BACKTRACKS):
            moved = [mode.effects[-1] + lengths * steps[-1]]
            length = lengths
            for level in reversed(range(tree.depth - 1)):
                length = tree.spread(level + 1, length)
                moved.insert(0, mode.effects[level] + length * steps[level])
            trial, trial_integrand = evaluate(moved)
            lowest = log_integrand - _SAME_HEIGHT * (1 + np.abs(log_integrand)) - noise
            worse = ~(trial_integrand >= lowest)  # true of NaN too
            if size < _SAFE_STEP or not worse.any():
                break
            lengths[worse] /= 3  # our own choice: fewer trials than halving, for a rougher length
        mode, log_integrand = trial, trial_integrand
        if size < _LAST_STEP:
            return mode
    return None if start is None else find_mode(problem, fixed, loadings, ancillary, None)
