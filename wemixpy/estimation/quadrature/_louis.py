"""Posterior means of the rows' derivatives, and the information by Louis' (1982) identity.

With h the complete-data log-likelihood, and moments taken over the posterior of the effects v,

    -d2l/dtheta2 = E[-d2h/dtheta2] - Cov[dh/dtheta],    (parameters, parameters):

the complete information less the missing information. In large groups the two nearly cancel, which
would magnify the quadrature's error a thousandfold. The identity holds just as well for v - D theta
with any fixed D, so we take for D the derivative of the mode, (parameters, effects, units). The
missing information is then small, and nothing cancels.

In shapes, b is the length of the grid's basis (1, z).
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray
from ._integrate import Integral, Posterior
from ._modes import solve, zero_effects


class RowMeans(NamedTuple):
    """Posterior means for each row; `b` is the grid's basis."""

    score: FloatArray  # (b, rows): of the slope times b
    ancillary: FloatArray  # (slots, rows): of the derivative in each slot


class Louis(NamedTuple):
    """The pieces of the information. The first three are posterior means for each row.

    curvature: (b, b, rows), of the curvature times b b'.
    cross: (slots, b, rows), of `AncillaryDerivatives.cross` times b.
    second: (slots, slots, rows), of `AncillaryDerivatives.second`.
    d_modes: by level, D.
    missing: the missing information.
    """

    curvature: FloatArray
    cross: FloatArray
    second: FloatArray
    d_modes: list[FloatArray]
    missing: FloatArray


def posterior_means(integral: Integral, information: bool) -> tuple[RowMeans, Louis | None]:
    """One pass over the grid, which with `information` also gathers the pieces of that.

    The complete-data scores are (parameters, units, points). By the law of total covariance, each
    level adds their covariance given the points above, and hands their means to its parent.
    """
    block, basis, lowest = integral.block, integral.grids[0].basis, integral.posteriors[0]
    problem, layout = block.problem, block.problem.layout
    totals = problem.total_weights
    count, slots, size = len(problem.offset), len(block.slots), len(basis)
    means = RowMeans(np.empty((size, count)), np.empty((slots, count)))
    if information:
        products = (basis[:, None] * basis).reshape(size * size, -1)
        curvature = np.empty((size, size, count))
        cross = np.empty((slots, size, count))
        second = np.empty((slots, slots, count))
        d_modes = _mode_derivatives(integral)
        missing = np.zeros((layout.size, layout.size))
        mean_scores = np.empty((layout.size, *lowest.conditional.shape[:2]))

    for groups, chunks in block.batches:
        joint = lowest.joint[groups]
        if information:
            sums = np.zeros((len(joint), layout.fixed + layout.effects, basis.shape[1]))
            own_sums = np.zeros((len(joint), layout.ancillary, basis.shape[1]))
        for chunk, density, own in integral.densities(chunks):
            rows = chunk.rows
            probability = joint[chunk.group]
            means.score[:, rows] = basis @ (probability * density.score).T
            for slot in range(slots):
                means.ancillary[slot, rows] = np.einsum("nk,nk->n", probability, own.first[slot])
            if not information:
                continue
            present = slice(0, chunk.group[-1] + 1)
            sums[present] += (chunk.column_sums @ density.score).reshape(-1, *sums.shape[1:])
            moments = products @ (probability * density.curvature).T
            curvature[:, :, rows] = moments.reshape(size, size, -1)
            for slot, summing in enumerate(chunk.slot_sums):
                own_sums[present] += (summing @ own.first[slot]).reshape(-1, *own_sums.shape[1:])
                cross[slot, :, rows] = basis @ (probability * own.cross[slot]).T
                for other, values in enumerate(own.second[slot]):
                    second[slot, other, rows] = np.einsum("nk,nk->n", probability, values)
        if information:
            sums = sums.swapaxes(0, 1)
            effects = integral.nodes[:, :, groups].swapaxes(1, 2) @ basis
            random = sums[layout.fixed + layout.entries[0]] * effects[layout.entries[1]]
            scores = np.concatenate([sums[: layout.fixed], random, own_sums.swapaxes(0, 1)])
            effect_scores = np.tensordot(integral.factor, sums[layout.fixed :], (0, 0))
            effect_scores[: layout.widths[0]] -= effects[: layout.widths[0]]
            scores += np.einsum("pqg,qgk->pgk", d_modes[0][:, :, groups], effect_scores)
            mean_scores[:, groups], covariance = _score_moments(scores, lowest, groups, totals[1])
            missing += covariance

    if not information:
        return means, None
    for level in range(1, problem.tree.depth):
        weighted = mean_scores * problem.weights[level][:, None]
        scores = np.add.reduceat(weighted, problem.tree.starts[level], axis=1)
        posterior = integral.posteriors[level]
        effects = posterior.nodes.swapaxes(1, 2) @ integral.grids[level].basis
        scores -= np.einsum("pqg,qgk->pgk", d_modes[level][:, : len(effects)], effects)
        mean_scores, covariance = _score_moments(scores, posterior, slice(None), totals[level + 1])
        missing += covariance
    return means, Louis(curvature, cross, second, d_modes, missing)


def _mode_derivatives(integral: Integral) -> list[FloatArray]:
    """By level, D: the implicit derivative of the mode, (parameters, effects, units)."""
    problem, mode = integral.block.problem, integral.mode
    layout = problem.layout
    rows, columns = layout.entries
    d_slope = np.zeros((layout.size, len(mode.eta)))
    d_slope[: layout.fixed] = problem.x
    d_slope[layout.random] = problem.z[rows] * problem.tree.spread(0, integral.nodes[columns, 0])
    d_slope *= -integral.adaptation.curvature
    cross = problem.family.ancillary_derivatives(problem.y, mode.eta, integral.ancillary).cross
    for slot, values in zip(integral.block.slots, cross, strict=True):
        d_slope[layout.random.stop :] += slot * values
    d_scores = d_slope[:, None] * integral.loadings
    d_scores[layout.fixed + np.arange(len(rows)), columns] += problem.z[rows] * mode.density.score
    return solve(problem, integral.cholesky, d_scores, zero_effects(problem))


def _score_moments(
    scores: FloatArray, posterior: Posterior, units: slice, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The scores' means given the points above, and their weighted covariance around those."""
    conditional = posterior.conditional[units]
    scores = scores.reshape(len(scores), *conditional.shape)
    means = np.einsum("pgak,gak->pga", scores, conditional)
    deviations = (scores - means[..., None]).reshape(len(scores), -1)
    deviations *= np.sqrt(posterior.joint[units] * weights[units, None]).ravel()
    return means, deviations @ deviations.T


def observed_information(integral: Integral, louis: Louis, d_eta: FloatArray) -> FloatArray:
    """The complete information less the missing information.

    At the grid point z, a row's eta has the derivative `intercepts` (parameters, rows), plus for
    Lambda `slopes` (entries, effects, rows) times z. `d_eta` is the exact derivative of the
    log-likelihood in each row's eta; its posterior mean would be too rough.
    """
    problem, slots = integral.block.problem, integral.block.slots
    d_modes = louis.d_modes
    tree, layout, weights = problem.tree, problem.layout, problem.total_weights[0]
    rows, columns = layout.entries
    random, own = layout.random, slice(layout.random.stop, None)
    coefficients = problem.z[rows, None] * tree.spread(0, integral.nodes[columns])
    intercepts = np.einsum("pqn,qn->pn", tree.spread(0, d_modes[0]), integral.loadings)
    intercepts[: layout.fixed] += problem.x
    intercepts[random] += coefficients[:, 0]
    slopes = coefficients[:, 1:]
    curvature = louis.curvature * weights

    symmetric = (intercepts * curvature[0, 0]) @ intercepts.T
    products = np.einsum("abn,bcn->acn", slopes, curvature[1:])
    flat_slopes = slopes.reshape(len(rows), -1)
    symmetric[random, random] += products[:, 1:].reshape(len(rows), -1) @ flat_slopes.T
    for d_mode, q, total in zip(d_modes, layout.widths, problem.total_weights[1:], strict=True):
        symmetric += np.tensordot(d_mode[:, :q] * total, d_mode[:, :q], ((1, 2), (1, 2)))

    half = np.zeros_like(symmetric)  # terms that enter with their transposes
    effect_scores = tree.sum(0, problem.z * (d_eta * weights))
    half[random] = products[:, 0] @ intercepts.T
    half[random] -= np.einsum("ag,pag->ap", effect_scores[rows], d_modes[0][:, columns])
    for slot, cross, second in zip(slots, louis.cross, louis.second, strict=True):
        weighted = slot * weights
        half[own] -= (weighted * cross[0]) @ intercepts.T
        half[own, random] -= weighted @ np.einsum("abn,bn->na", slopes, cross[1:])
        for other, values in zip(slots, second, strict=True):
            symmetric[own, own] -= (weighted * values) @ other.T
    return symmetric + half + half.T - louis.missing
