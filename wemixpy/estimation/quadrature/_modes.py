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


class CholeskyBlock(NamedTuple):
    """One level of the Cholesky factor of I + C; z is its own effects, and r those above."""

    inverse: FloatArray  # L^-1, with L L' = I + C_zz; (q, q, units)
    cross: FloatArray  # L^-1 C_zr, (q, effects above, units)
    log_det_root: FloatArray  # log |L|, (units,)


class Mode(NamedTuple):
    effects: list[FloatArray]  # by level
    eta: FloatArray
    density: Density


def zero_effects(problem: Problem) -> list[FloatArray]:
    widths = problem.layout.widths
    return [np.zeros((sum(widths[k:]), size)) for k, size in enumerate(problem.tree.sizes)]


def factorize(problem: Problem, loadings: FloatArray, curvature: FloatArray) -> list[CholeskyBlock]:
    """Eliminate the levels from the lowest up. `loadings` is Lambda' Z."""
    tree = problem.tree
    cholesky = []
    gram = tree.sum(0, loadings[:, None] * (loadings * (curvature * problem.weights[0])))
    for level, q in enumerate(problem.layout.widths):
        right = gram[:q].copy()
        right[:, :q] = identity(q)
        solved, log_det_root = forward_solve(gram[:q, :q], right)
        cholesky.append(CholeskyBlock(solved[:, :q], solved[:, q:], log_det_root))
        if level + 1 < tree.depth:
            schur = gram[q:, q:] - matmul(transpose(solved[:, q:]), solved[:, q:])
            gram = tree.sum(level + 1, schur * problem.weights[level + 1])
    return cholesky


def solve(
    problem: Problem, cholesky: list[CholeskyBlock], scores: FloatArray, effects: list[FloatArray]
) -> list[FloatArray]:
    """Solve (I + C) step = sum_rows w scores - effects, by forward and back substitution.

    `scores` is (effects, rows). It may have a leading axis, for several right-hand sides at once.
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
        own = matvec(transpose(block.inverse), forward[level] - matvec(block.cross, above))
        steps.insert(0, np.concatenate([own, above], axis=-2))
    return steps


def node_scales(problem: Problem, cholesky: list[CholeskyBlock]) -> list[FloatArray]:
    """By level, the T for which the nodes are mode + T z, given the nodes of the levels above."""
    scales = [transpose(cholesky[-1].inverse)]
    for level in reversed(range(problem.tree.depth - 1)):
        root = transpose(cholesky[level].inverse)
        above = problem.tree.spread(level + 1, scales[0])
        rows = np.hstack([root, -matmul(root, matmul(cholesky[level].cross, above))])
        scales.insert(0, block_triangle(rows, above))
    return scales


def find_mode(
    problem: Problem, fixed: FloatArray, loadings: FloatArray, own: FloatArray, start: Mode | None
) -> Mode | None:
    """Damped Newton steps, each top-level group with its own damping; None if they fail.

    `fixed` (rows,) is eta without the random effects. `start` is the mode at other parameters:
    the densities, expanded there, predict the new one to first order.
    """
    tree, widths = problem.tree, problem.layout.widths

    def evaluate(effects: list[FloatArray]) -> tuple[Mode, FloatArray]:
        eta = fixed + np.einsum("qn,qn->n", loadings, tree.spread(0, effects[0]))
        density = problem.family.density(problem.y, eta, own)
        log_integrand = density.value
        for level, q in enumerate(widths):
            penalty = np.einsum("qg,qg->g", effects[level][:q], effects[level][:q]) / 2
            log_integrand = tree.sum(level, log_integrand * problem.weights[level]) - penalty
        return Mode(effects, eta, density), log_integrand

    effects = zero_effects(problem)
    if start is not None:
        _, slope, curvature = start.density
        scores = loadings * (slope + curvature * (start.eta - fixed))
        effects = solve(problem, factorize(problem, loadings, curvature), scores, effects)
    mode, log_integrand = evaluate(effects)
    magnification = max(1.0, np.abs(loadings).max() / 4)  # of a step, in eta
    noise = 1e-15 * problem.weights[0].max() * len(fixed)  # large weights magnify rounding error
    for _ in range(200 if start is None else 25):
        if not np.isfinite(log_integrand.sum()):
            break
        cholesky = factorize(problem, loadings, mode.density.curvature)
        steps = solve(problem, cholesky, loadings * mode.density.score, mode.effects)
        size = np.abs(steps[0]).max() * magnification
        lengths = np.ones(tree.sizes[-1])
        for _ in range(40):
            moved = [mode.effects[-1] + lengths * steps[-1]]
            length = lengths
            for level in reversed(range(tree.depth - 1)):
                length = tree.spread(level + 1, length)
                moved.insert(0, mode.effects[level] + length * steps[level])
            trial, trial_integrand = evaluate(moved)
            lowest = log_integrand - 1e-11 * (1 + np.abs(log_integrand)) - noise
            worse = ~(trial_integrand >= lowest)  # true of NaN too
            if size < 1e-4 or not worse.any():
                break
            lengths[worse] /= 3
        mode, log_integrand = trial, trial_integrand
        if size < 5e-6:  # the step just taken has squared this
            return mode
    return None if start is None else find_mode(problem, fixed, loadings, own, None)
