"""Posterior means of the rows' derivatives, and the information by Louis' (1982) identity.

With h the complete-data log-likelihood, and moments taken over the posterior of the effects v,

    -d2l/dtheta2 = E[-d2h/dtheta2] - Cov[dh/dtheta],    (parameters, parameters):

the complete information less the missing information. In large groups the two nearly cancel, which
would magnify the quadrature's error a thousandfold. The identity holds just as well for v - D theta
with any fixed D, so we take for D the derivative of the mode, (parameters, effects, units). The
missing information is then small, and nothing cancels.

In shapes, b is the length of the grid's basis (1, z), and s the number of ancillary predictors.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray
from ._integrate import Integral, Posterior
from ._modes import solve, zero_effects


class PosteriorMeans(NamedTuple):
    """Posterior means for each row; `b` is the grid's basis."""

    score: FloatArray  # (b, rows): of the score in eta times b
    ancillary: FloatArray  # (s, rows): of the derivative in each ancillary predictor


class Louis(NamedTuple):
    """What the information is made of. The first three are posterior means for each row.

    curvature: (b, b, rows), of the curvature times b b'.
    cross: (s, b, rows), of `AncillaryDerivatives.cross` times b.
    second: (s, s, rows), of `AncillaryDerivatives.second`.
    d_modes: by level, D.
    missing: the missing information.
    """

    curvature: FloatArray
    cross: FloatArray
    second: FloatArray
    d_modes: list[FloatArray]
    missing: FloatArray


def posterior_means(integral: Integral, information: bool) -> tuple[PosteriorMeans, Louis | None]:
    """The rows' posterior means, and with `information` the terms of Louis' identity too.

    Both come from one pass over the grid, since the densities may be too many to store.
    The complete-data scores are (parameters, units, points). By the law of total covariance, each
    level adds their covariance given the points above, and hands their means to its parent.
    """
    problem = integral.block.problem
    layout = problem.layout
    totals = problem.total_weights
    basis = integral.grids[0].basis
    lowest = integral.posteriors[0]
    size = len(basis)
    count = len(problem.offset)
    predictors = len(integral.block.ancillary_loadings)
    means = PosteriorMeans(np.empty((size, count)), np.empty((predictors, count)))
    if information:
        products = (basis[:, None] * basis).reshape(size * size, -1)
        curvature = np.empty((size, size, count))
        cross = np.empty((predictors, size, count))
        second = np.empty((predictors, predictors, count))
        d_modes = _mode_derivatives(integral)
        missing = np.zeros((layout.size, layout.size))
        mean_scores = np.empty((layout.size, *lowest.conditional.shape[:2]))

    for groups, chunks in integral.block.batches:
        joint = lowest.joint[groups]
        if information:  # each group's sums of scores: for X and Z, and for the ancillaries
            sums = np.zeros((len(joint), layout.fixed + layout.effects, basis.shape[1]))
            sums_a = np.zeros((len(joint), layout.ancillary, basis.shape[1]))
        for chunk, density, in_ancillary in integral.densities(chunks):
            rows = chunk.rows
            probability = joint[chunk.group]
            means.score[:, rows] = basis @ (probability * density.score).T
            for s in range(predictors):
                means.ancillary[s, rows] = np.einsum("nk,nk->n", probability, in_ancillary.first[s])
            if not information:
                continue
            present = slice(0, chunk.group[-1] + 1)
            sums[present] += (chunk.column_sums @ density.score).reshape(-1, *sums.shape[1:])
            moments = products @ (probability * density.curvature).T
            curvature[:, :, rows] = moments.reshape(size, size, -1)
            for s, summing in enumerate(chunk.ancillary_sums):
                sums_a[present] += (summing @ in_ancillary.first[s]).reshape(-1, *sums_a.shape[1:])
                cross[s, :, rows] = basis @ (probability * in_ancillary.cross[s]).T
                for other, values in enumerate(in_ancillary.second[s]):
                    second[s, other, rows] = np.einsum("nk,nk->n", probability, values)
        if information:
            sums = sums.swapaxes(0, 1)
            effects = integral.nodes[:, :, groups].swapaxes(1, 2) @ basis
            # For Lambda_ab: sum w z_a s times v_b, with s a row's score in eta.
            random = sums[layout.fixed + layout.entries[0]] * effects[layout.entries[1]]
            scores = np.concatenate([sums[: layout.fixed], random, sums_a.swapaxes(0, 1)])
            # Holding v - D theta adds D dh/dv, where dh/dv = Lambda' sum w z s - v.
            effect_scores = np.tensordot(integral.factor, sums[layout.fixed :], (0, 0))
            effect_scores[: layout.widths[0]] -= effects[: layout.widths[0]]
            scores += np.einsum("pqg,qgk->pgk", d_modes[0][:, :, groups], effect_scores)
            mean_scores[:, groups], covariance = _score_moments(scores, lowest, groups, totals[1])
            missing += covariance

    if not information:
        return means, None
    # An upper unit's scores: its children's weighted means, plus D times its own prior's -v.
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
    """By level, D: the implicit derivative of the mode, (parameters, effects, units).

    At the mode sum_rows w s a = v, with s a row's score. So (I + C) D is the derivative of the left
    side in theta, with v held. Here a = Lambda'z, C = sum_rows w c a a', and c = -ds/deta is the
    curvature that scales the nodes. Any D is valid, so v is taken at the grid's centre.
    """
    problem = integral.block.problem
    mode = integral.mode
    layout = problem.layout
    rows, columns = layout.entries
    d_score = np.zeros((layout.size, len(mode.eta)))
    d_score[: layout.fixed] = problem.x
    d_score[layout.random] = problem.z[rows] * problem.tree.spread(0, integral.nodes[columns, 0])
    d_score *= -integral.adaptation.curvature
    cross = problem.family.ancillary_derivatives(problem.y, mode.eta, integral.ancillary).cross
    for loading, values in zip(integral.block.ancillary_loadings, cross, strict=True):
        d_score[layout.random.stop :] += loading * values
    d_equation = d_score[:, None] * integral.loadings
    # Lambda also moves a itself: the entry (row, column) adds z_row s to the equation of v_column.
    d_equation[layout.fixed + np.arange(len(rows)), columns] += problem.z[rows] * mode.density.score
    return solve(problem, integral.cholesky, d_equation, zero_effects(problem))


def _score_moments(
    scores: FloatArray, posterior: Posterior, units: slice, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The scores' means given the points above, and their weighted covariance around those.

    `scores` is (parameters, units, points). The means are (parameters, units, points above), and
    the covariance, summed over the `units` with their `weights`, is (parameters, parameters).
    """
    conditional = posterior.conditional[units]
    scores = scores.reshape(len(scores), *conditional.shape)
    means = np.einsum("pgak,gak->pga", scores, conditional)
    deviations = (scores - means[..., None]).reshape(len(scores), -1)
    deviations *= np.sqrt(posterior.joint[units] * weights[units, None]).ravel()
    return means, deviations @ deviations.T


def observed_information(integral: Integral, louis: Louis, d_eta: FloatArray) -> FloatArray:
    """The complete information less the missing information.

    With e a row's derivative of eta in the parameters at fixed v - D theta, c its curvature and s
    its score, the complete information is

        sum_rows w E[c e e' - s de/dtheta] + sum_units w D D',

    less the family's second derivatives that involve an ancillary predictor.

    At the grid point z, a row's eta has the derivative `at_centre` (parameters, rows), plus for
    Lambda `per_z` (entries, effects, rows) times z. `d_eta` is the exact derivative of the
    log-likelihood in each row's eta; its posterior mean would be too rough.
    """
    problem = integral.block.problem
    tree = problem.tree
    layout = problem.layout
    weights = problem.total_weights[0]
    d_modes = louis.d_modes
    rows, columns = layout.entries
    random = layout.random
    ancillary = slice(random.stop, None)
    coefficients = problem.z[rows, None] * tree.spread(0, integral.nodes[columns])
    at_centre = np.einsum("pqn,qn->pn", tree.spread(0, d_modes[0]), integral.loadings)
    at_centre[: layout.fixed] += problem.x
    at_centre[random] += coefficients[:, 0]
    per_z = coefficients[:, 1:]
    curvature = louis.curvature * weights

    symmetric = (at_centre * curvature[0, 0]) @ at_centre.T
    products = np.einsum("abn,bcn->acn", per_z, curvature[1:])
    flat_per_z = per_z.reshape(len(rows), -1)
    symmetric[random, random] += products[:, 1:].reshape(len(rows), -1) @ flat_per_z.T
    for d_mode, q, total in zip(d_modes, layout.widths, problem.total_weights[1:], strict=True):
        symmetric += np.tensordot(d_mode[:, :q] * total, d_mode[:, :q], ((1, 2), (1, 2)))

    half = np.zeros_like(symmetric)  # terms that enter with their transposes
    effect_scores = tree.sum(0, problem.z * (d_eta * weights))
    half[random] = products[:, 0] @ at_centre.T
    # The term s de/dtheta: eta holds the product Lambda v, and v moves by D.
    half[random] -= np.einsum("ag,pag->ap", effect_scores[rows], d_modes[0][:, columns])
    loadings = integral.block.ancillary_loadings
    for loading, cross, second in zip(loadings, louis.cross, louis.second, strict=True):
        weighted = loading * weights
        half[ancillary] -= (weighted * cross[0]) @ at_centre.T
        half[ancillary, random] -= weighted @ np.einsum("abn,bn->na", per_z, cross[1:])
        for other, values in zip(loadings, second, strict=True):
            symmetric[ancillary, ancillary] -= (weighted * values) @ other.T
    return symmetric + half + half.T - louis.missing
