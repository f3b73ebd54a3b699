"""Pairs of any family, integrated on one Gauss-Hermite grid that all rows share.

Two rows say little about their effects, so the grid needs no adapting. With f_j(v) the density of
row j, first averaged over the effects that the pair does not share, and the grid's weights m,

    P_jk = sum_v m(v) f_j(v) f_k(v),

which for a set is one product of (rows, points) matrices (Renard, Molenberghs and Geys, 2004).

The derivative of log f_j in any parameter is a column of that row times one of a few functions
g(v): x times the score in eta for beta, z times that score times v for Lambda, and the derivative
in an ancillary predictor for the family's parameters. With K_jk = sum_v m f_j g_j f_k / P_jk, the
mean of g_j given the pair, the score is sum_jk w_jk column_j K_jk. The Hessian is Louis' (1982),
one pair at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray, IntArray
from ..._problem import Problem
from ._pairs import Pairs, PairSums

_LEAST_DENSITY = 1e-280  # of a pair that no point fits, so that a weight over it cannot overflow


class SharedGrid(NamedTuple):
    """The product of all levels' rules.

    points: (effects, points), with the lowest level varying fastest.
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
    node: if g is the score in eta times a coordinate of v, that coordinate, (points,).
    predictor: if g is the derivative in an ancillary predictor instead, which one.
    contrast: which of each row's contrasts it belongs to, if rows have several.
    """

    places: IntArray
    columns: FloatArray
    g: FloatArray
    node: FloatArray | float = 1.0
    predictor: int | None = None
    contrast: slice = slice(None)


def integrated_sums(
    problem: Problem, pairs: Pairs, parameters: FloatArray, hessian: bool, grid: SharedGrid
) -> PairSums:
    """A stack's share of -l and of its derivatives, in the letters of the equations above."""
    layout = problem.layout
    rows = pairs.rows
    beta, entries, ancillary = layout.split(parameters)
    split_rows = rows[:, :, None] * problem.contrasts + np.arange(problem.contrasts)
    split_rows = split_rows.reshape(len(rows), -1)  # a row for each contrast
    x = problem.x.T[split_rows]
    z = problem.z.T[split_rows]
    y = problem.y[:, split_rows, None]
    effects = layout.factor(entries) @ grid.points
    eta = (problem.offset[split_rows] + x @ beta)[:, :, None] + z @ effects
    density = problem.family.density(y, eta, ancillary)
    in_ancillary = problem.family.ancillary_derivatives(y, eta, ancillary)
    log_f = density.value[:, :: problem.contrasts]  # a row's first contrast holds all of it
    peak = log_f.max(axis=2, keepdims=True)
    f = np.exp(log_f - peak)  # scaled against underflow; `value` puts the peaks back
    unshared = grid.unshared[pairs.level]
    shared = grid.shared[pairs.level]

    def averaged(values: FloatArray) -> FloatArray:
        """The mean over the effects that the pair does not share."""
        if len(unshared) == 1:  # as at the lowest level, whose pairs share every effect
            return values
        return values.reshape(*rows.shape, len(shared), -1) @ unshared

    marginal = averaged(f)
    partners = (marginal * shared).swapaxes(1, 2)
    joint = np.maximum(marginal @ partners, _LEAST_DENSITY)  # P
    row_weights = pairs.weights.sum(axis=2)
    # Halved, since each pair stands twice: as (j, k) and as (k, j).
    value = -np.vdot(pairs.weights, np.log(joint)) / 2 - np.vdot(row_weights, peak)

    factors = []
    for contrast in (slice(k, None, problem.contrasts) for k in range(problem.contrasts)):
        score = density.score[:, contrast]
        factors.append(_Factor(np.arange(layout.fixed), x[:, contrast], score, contrast=contrast))
        for effect, node in enumerate(grid.points):
            (inside,) = np.nonzero(layout.entries[1] == effect)
            columns = z[:, contrast, layout.entries[0][inside]]
            places = layout.fixed + inside
            factors.append(_Factor(places, columns, score * node, node, contrast=contrast))
    for s, loading in enumerate(problem.family.ancillary_loadings(problem.y[:, rows.ravel()])):
        places = np.arange(layout.random.stop, layout.size)
        columns = loading.T.reshape(*rows.shape, -1)
        factors.append(_Factor(places, columns, in_ancillary.first[s], predictor=s))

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
        """The second derivative of log f, less the columns. `one` comes first among `factors`.

        The three cases are eta twice, eta and an ancillary predictor, and two of those. Ancillary
        factors come last, so `one` is ancillary only if `other` is. The curvature is diagonal in
        a row's contrasts, so two different ones give zero.
        """
        if other.predictor is None:
            if one.contrast != other.contrast:
                return 0.0
            return -density.curvature[:, one.contrast] * (one.node * other.node)
        if one.predictor is None:
            return in_ancillary.cross[other.predictor] * one.node
        return in_ancillary.second[one.predictor][other.predictor]

    # Louis' identity: a term for each row with itself, and one across the two rows of a pair.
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
