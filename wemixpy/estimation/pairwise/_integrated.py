"""Pairs of any family, integrated on one Gauss-Hermite grid that all rows share.

Two rows say little about their effects, so the grid needs no adapting. With f_j(v) the density of
row j, first averaged over the effects that the pair does not share, and the grid's weights m,

    P_jk = sum_v m(v) f_j(v) f_k(v),

which for a set is one product of (rows, points) matrices (Renard, Molenberghs and Geys, 2004).

The derivative of log f_j in any parameter is a column of that row times one of a few functions
g(v): x times the slope in eta for beta, z times the slope times v for Lambda, and the derivative in
a slot for the family's own. With K_jk = sum_v m f_j g_j f_k / P_jk, the mean of g_j given the pair,
the score is sum_jk w_jk column_j K_jk. The Hessian is Louis' (1982), one pair at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray, IntArray
from ..._problem import Problem
from ._pairs import Pairs, PairSums


class SharedGrid(NamedTuple):
    """points: (effects, points), with the lowest level varying fastest.

    unshared, shared: for the pairs of each level, the weights of the points of the levels below
        it, and of the others.
    """

    points: FloatArray
    unshared: Sequence[FloatArray]
    shared: Sequence[FloatArray]


class _Factor(NamedTuple):
    """Parameters whose derivatives share a function g.

    places: (count,), where they are among the parameters.
    columns: (sets, rows, count).
    g: (sets, rows, points).
    slot: None if g is the slope in eta times `node`.
    part: which part of each row it belongs to, if rows have several.
    """

    places: IntArray
    columns: FloatArray
    g: FloatArray
    node: FloatArray | float
    slot: int | None
    part: slice


def integrated_sums(
    problem: Problem, pairs: Pairs, parameters: FloatArray, hessian: bool, grid: SharedGrid
) -> PairSums:
    layout, family, rows = problem.layout, problem.family, pairs.rows
    beta, entries, own = layout.split(parameters)
    parts = (rows[:, :, None] * problem.contrasts + np.arange(problem.contrasts)).reshape(
        len(rows), -1
    )
    x, z, y = problem.x.T[parts], problem.z.T[parts], problem.y[:, parts, None]
    eta = (problem.offset[parts] + x @ beta)[:, :, None] + z @ (
        layout.factor(entries) @ grid.points
    )
    density, in_own = family.density(y, eta, own), family.ancillary_derivatives(y, eta, own)
    log_f = density.value[:, :: problem.contrasts]  # a row's first part holds all of it
    peak = log_f.max(axis=2, keepdims=True)
    f = np.exp(log_f - peak)
    unshared, shared = grid.unshared[pairs.level], grid.shared[pairs.level]

    def averaged(values: FloatArray) -> FloatArray:
        """Over the effects that the pair does not share."""
        if len(unshared) == 1:
            return values
        return values.reshape(*rows.shape, len(shared), -1) @ unshared

    marginal = averaged(f)
    partners = (marginal * shared).swapaxes(1, 2)
    joint = np.maximum(marginal @ partners, 1e-280)
    row_weights = pairs.weights.sum(axis=2)
    value = -np.vdot(pairs.weights, np.log(joint)) / 2 - np.vdot(row_weights, peak)

    factors = []
    for part in (slice(k, None, problem.contrasts) for k in range(problem.contrasts)):
        slope = density.score[:, part]
        factors.append(_Factor(np.arange(layout.fixed), x[:, part], slope, 1.0, None, part))
        for effect, node in enumerate(grid.points):
            (inside,) = np.nonzero(layout.entries[1] == effect)
            columns = z[:, part, layout.entries[0][inside]]
            factors.append(_Factor(layout.fixed + inside, columns, slope * node, node, None, part))
    for slot, columns in enumerate(family.ancillary_loadings(problem.y[:, rows.ravel()])):
        places, columns = (
            np.arange(layout.random.stop, layout.size),
            columns.T.reshape(*rows.shape, -1),
        )
        factors.append(_Factor(places, columns, in_own.first[slot], 1.0, slot, slice(None)))

    # Each row's posterior over the grid, summed over its pairs with their weights.
    ratios = pairs.weights / joint
    posterior = (ratios @ marginal * shared)[..., None] * unshared
    posterior = posterior.reshape(f.shape) * f
    scores = np.zeros((layout.size, len(rows)))
    for factor in factors:
        means = np.einsum("gjn,gjn->gj", posterior, factor.g)
        scores[factor.places] += np.einsum("gjp,gj->pg", factor.columns, means)
    if not hessian:
        return PairSums(float(value), scores, None)

    def second(one: _Factor, other: _Factor) -> FloatArray | float:
        """The second derivative of log f; slots come last, so `one` is a slot only if both are."""
        if other.slot is None:
            is_same = one.part == other.part
            return -density.curvature[:, one.part] * (one.node * other.node) if is_same else 0.0
        if one.slot is None:
            return in_own.cross[other.slot] * one.node
        return in_own.second[one.slot][other.slot]

    moved = [averaged(f * factor.g) for factor in factors]
    given_pair = [values @ partners / joint for values in moved]  # K
    matrix = np.zeros((layout.size, layout.size))
    for s, one in enumerate(factors):
        weighted = pairs.weights * given_pair[s]
        for t, other in list(enumerate(factors))[s:]:
            same_row = np.einsum("gjn,gjn->gj", posterior, one.g * other.g + second(one, other))
            same_row -= np.einsum("gjk,gjk->gj", weighted, given_pair[t])
            across = ratios * (moved[s] * shared @ moved[t].swapaxes(1, 2))
            across -= weighted * given_pair[t].swapaxes(1, 2)
            right = same_row[:, :, None] * other.columns + across @ other.columns
            block = np.tensordot(one.columns, right, ((0, 1), (0, 1)))
            matrix[np.ix_(one.places, other.places)] -= block
            if s != t:
                matrix[np.ix_(other.places, one.places)] -= block.T
    return PairSums(float(value), scores, matrix)
