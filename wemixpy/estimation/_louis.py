"""Posterior means of the rows' derivatives, and the information by Louis' (1982) identity.

The information is the posterior mean of the complete-data information, less the posterior
covariance of the complete-data score. Both are as accurate as the quadrature is.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._problem import Problem
from ._integrate import Integral, Posterior


class RowMeans(NamedTuple):
    """Posterior means for each row; `b` is the grid's basis."""

    slope: Array  # (b, rows): of the slope times b
    own: Array  # (slots, rows): of the derivative in each slot


class RowCurvatures(NamedTuple):
    """Posterior means of each row's second derivatives."""

    eta: Array  # (b, b, rows): of the curvature times b b'
    cross: Array  # (slots, b, rows)
    own: Array  # (slots, slots, rows)


def posterior_means(integral: Integral, information: bool) -> tuple[RowMeans, Array | None]:
    block, basis, lowest = integral.block, integral.grids[0].basis, integral.posteriors[0]
    problem, layout = block.problem, block.problem.layout
    count, slots, size = len(problem.offset), len(block.slots), len(basis)
    means = RowMeans(np.empty((size, count)), np.empty((slots, count)))
    if information:
        products = (basis[:, None] * basis).reshape(size * size, -1)
        second = RowCurvatures(
            np.empty((size, size, count)),
            np.empty((slots, size, count)),
            np.empty((slots, slots, count)),
        )
        nodes = np.hstack([integral.mode.effects[0][:, None], integral.scales[0]])
        missing = np.zeros((layout.size, layout.size))
        passed = np.empty((layout.size, *lowest.given.shape[:2]))

    for groups, tiles in block.strips:
        joint = lowest.joint[groups]
        if information:
            sums = np.zeros((len(joint), layout.fixed + layout.effects, basis.shape[1]))
            own_sums = np.zeros((len(joint), layout.own, basis.shape[1]))
        for tile, density, own in integral.densities(tiles):
            rows, mass = tile.rows, joint[tile.owner]
            means.slope[:, rows] = basis @ (mass * density.slope).T
            for slot in range(slots):
                means.own[slot, rows] = np.einsum("nk,nk->n", mass, own.first[slot])
            if not information:
                continue
            reached = slice(0, tile.owner[-1] + 1)
            sums[reached] += (tile.column_sums @ density.slope).reshape(-1, *sums.shape[1:])
            second.eta[:, :, rows] = (products @ (mass * density.curvature).T).reshape(
                size, size, -1
            )
            for slot, summing in enumerate(tile.slot_sums):
                own_sums[reached] += (summing @ own.first[slot]).reshape(-1, *own_sums.shape[1:])
                second.cross[slot, :, rows] = basis @ (mass * own.cross[slot]).T
                for other, values in enumerate(own.second[slot]):
                    second.own[slot, other, rows] = np.einsum("nk,nk->n", mass, values)
        if information:
            sums = sums.swapaxes(0, 1)
            effects = nodes[:, :, groups].swapaxes(1, 2) @ basis
            random = sums[layout.fixed + layout.entries[0]] * effects[layout.entries[1]]
            scores = np.concatenate([sums[: layout.fixed], random, own_sums.swapaxes(0, 1)])
            passed[:, groups], part = _spread(scores, lowest, groups, block.totals[1])
            missing += part

    if not information:
        return means, None
    for level in range(1, problem.tree.depth):
        scores = np.add.reduceat(
            passed * problem.weights[level][:, None], problem.tree.starts[level], axis=1
        )
        weights = block.totals[level + 1]
        passed, part = _spread(scores, integral.posteriors[level], slice(None), weights)
        missing += part
    row_nodes = problem.tree.spread(0, nodes)
    return means, complete(problem, block.totals[0], block.slots, row_nodes, second) - missing


def _spread(
    scores: Array, posterior: Posterior, units: slice, weights: Array
) -> tuple[Array, Array]:
    """The scores' means given the points above, and their weighted covariance around those."""
    given = posterior.given[units]
    scores = scores.reshape(len(scores), *given.shape)
    means = np.einsum("pgak,gak->pga", scores, given)
    gaps = (scores - means[..., None]).reshape(len(scores), -1)
    gaps *= np.sqrt(posterior.joint[units] * weights[units, None]).ravel()
    return means, gaps @ gaps.T


def complete(
    problem: Problem, weights: Array, slots: list[Array], nodes: Array, second: RowCurvatures
) -> Array:
    """The mean complete-data information; `nodes` maps the basis to each row's effects."""
    layout, x = problem.layout, problem.x
    fixed, random, own = slice(0, layout.fixed), layout.random, slice(layout.random.stop, None)
    lines = problem.z[layout.entries[0], None] * nodes[layout.entries[1]]
    bent = np.einsum("abn,bcn->acn", lines, second.eta * weights)
    result = np.zeros((layout.size, layout.size))
    result[fixed, fixed] = (x * (second.eta[0, 0] * weights)) @ x.T
    result[random, fixed] = bent[:, 0] @ x.T
    result[random, random] = bent.reshape(len(bent), -1) @ lines.reshape(len(lines), -1).T
    for slot, cross, pairs in zip(slots, second.cross, second.own, strict=True):
        weighted = slot * weights
        result[own, fixed] -= (weighted * cross[0]) @ x.T
        result[own, random] -= weighted @ np.einsum("abn,bn->na", lines, cross)
        for other, values in zip(slots, pairs, strict=True):
            result[own, own] -= (weighted * values) @ other.T
    return np.tril(result) + np.tril(result, -1).T
