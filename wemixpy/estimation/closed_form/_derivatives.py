"""The gradient and the exact Hessian of a linear model, from the posterior moments.

With Sigma relative to sigma^2 and the residual r = y - X beta, the score of a unit is

    dl/dSigma = (a a' / sigma^2 - M) / 2,    a = Z'V^-1 r (q, units),    M = Z'V^-1 Z (q, q, units),

and its effects have the posterior mean Sigma a and covariance sigma^2 (Sigma - Sigma M Sigma). See
Lindstrom and Bates (1988) for two levels.

With more levels, a and M follow from what holds given the effects above. Let C be the unit's
cross-products, z its effects, and t the effects above and the columns [X, y]. Then

    K = (I + C_zz Sigma)^-1,    P = K C_zz,    A = K C_zt.

Given the effects above, z has the regression Sigma A on t and the covariance Sigma K. The
vector `contrast` = (-beta, 1) takes the columns [X, y] to r.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import TINY, FloatArray
from ..._problem import Problem
from .._small import identity, matmul, transpose


class Conditional(NamedTuple):
    """A level's cross-products, given the effects above it."""

    precision: FloatArray  # P, (q, q, units)
    cross: FloatArray  # A, (q, effects above + fixed + 1, units)


class Derivatives(NamedTuple):
    """Derivatives of minus the log-likelihood in the entries of the relative Lambda.

    gradient, hessian: (entries,) and (entries, entries), at fixed beta and sigma.
    mixed: the second derivatives with (beta, log sigma), (fixed + 1, entries).
    ratios: for each effect, the sum of a^2 / sigma^2 over its expectation, the sum of M.
    sigma_scores: by level, each unit's weighted dl/dSigma, (q, q, units).
    means, covariances: by level, the posterior moments; covariances are relative to sigma^2.
    """

    gradient: FloatArray
    hessian: FloatArray
    mixed: FloatArray
    ratios: FloatArray
    sigma_scores: list[FloatArray]
    means: list[FloatArray]
    covariances: list[FloatArray]


class _Above(NamedTuple):
    """The posterior of the effects above a level, for each of its units."""

    regression: FloatArray  # their means as a linear map of [X, y], (above, fixed + 1, units)
    covariance: FloatArray  # (above, above, units)


def differentiate(
    problem: Problem, levels: list[Conditional], factor: FloatArray, beta: FloatArray, sigma2: float
) -> Derivatives:
    """The derivatives of -l, and the effects' posteriors, at the relative Lambda `factor`.

    It walks down the levels, since a unit's a and M need the posterior of the effects above it.

    `levels` holds each level's P and A. `tangents` are the derivatives of Sigma in the entries of
    Lambda. `Derivatives` describes each of the results.
    """
    layout, tree = problem.layout, problem.tree
    sigma = factor @ factor.T
    tangents = layout.tangents(factor)
    contrast = np.concatenate([-beta, [1.0]])
    mixed = np.zeros((len(contrast), len(tangents)))
    hessian = np.zeros((len(tangents), len(tangents)))
    observed = np.zeros(sigma.shape)  # the weighted sum of a a' / sigma^2
    expected = np.zeros(sigma.shape)  # that of M
    scores, means, covariances = [], [], []
    aboves: list[_Above | None] = []
    above = None
    for level in reversed(range(tree.depth)):
        span = layout.levels[level]
        entries = layout.entry_levels[level]
        weight = problem.total_weights[level + 1]
        precision, cross = levels[level]
        block = sigma[span, span]
        q = len(block)
        upper = layout.effects - span.stop  # the number of effects above

        # a and M, with the effects above integrated out, and from them the score in Sigma.
        zv_xy = cross[:, upper:]  # Z'V^-1 [X, y]
        zv_z = precision  # M
        if above is not None:  # the top level has none above it
            zv_xy = zv_xy - matmul(cross[:, :upper], above.regression)
            cross_covariance = matmul(cross[:, :upper], above.covariance)
            zv_z = precision - matmul(cross_covariance, transpose(cross[:, :upper]))
        zv_r = contrast @ zv_xy  # a
        square = zv_r[:, None] * (zv_r / sigma2)
        observed[span, span] = square @ weight
        expected[span, span] = zv_z @ weight
        scores.append((square - zv_z) * (weight / 2))

        # Second derivatives, as weighted sums over the units, for the changes d_s and d_t of Sigma:
        #   with beta            X'V^-1 Z d_s a / sigma^2,
        #   with log sigma       a' d_s a / sigma^2,
        #   within this level    tr(d_s P d_t (a a' / sigma^2 - M + P / 2)).
        d_sigma = tangents[entries, span, span].reshape(-1, q * q)
        products = (zv_xy.reshape(-1, len(weight)) @ (zv_r * weight).T).reshape(q, -1, q)
        mixed[:-1, entries] = (
            products[:, :-1].swapaxes(0, 1).reshape(-1, q * q) @ d_sigma.T / sigma2
        )
        mixed[-1, entries] = d_sigma @ observed[span, span].ravel()
        outer = (square - zv_z + precision / 2).reshape(q * q, -1)
        kronecker = ((precision * weight).reshape(q * q, -1) @ outer.T).reshape(q, q, q, q)
        hessian[entries, entries] = (
            d_sigma @ kronecker.transpose(3, 0, 1, 2).reshape(q * q, -1) @ d_sigma.T
        )

        # This level's posterior, and its joint one with the effects above, for the level below.
        covariance = block[:, :, None] - np.einsum("ij,jkg,kl->ilg", block, zv_z, block)
        means.append(block @ zv_r)
        covariances.append(covariance)
        aboves.append(above)
        if level:  # the lowest level has none below it
            regression = np.einsum("ij,jkg->ikg", block, zv_xy)
            if above is not None:
                regression = np.concatenate([regression, above.regression])
                off_diagonal = -np.einsum("ij,jkg->ikg", block, cross_covariance)
                top = np.hstack([covariance, off_diagonal])
                bottom = np.hstack([transpose(off_diagonal), above.covariance])
                covariance = np.concatenate([top, bottom])
            above = _Above(tree.spread(level, regression), tree.spread(level, covariance))

    if tree.depth > 1:
        hessian += _across_levels(problem, levels, aboves[::-1], factor, contrast, sigma2)
    # From Sigma to Lambda: with D = d(-2 l)/dSigma, the gradient is D Lambda. Sigma is quadratic in
    # Lambda, which adds D_ik to the Hessian for two entries (i, j) and (k, j) of the same column.
    rows, columns = layout.entries
    d_deviance = expected - observed  # of -2 l in Sigma
    gradient = (d_deviance @ factor)[rows, columns]
    hessian += np.where(columns[:, None] == columns, d_deviance[rows[:, None], rows], 0)
    ratios = observed.diagonal() / np.maximum(expected.diagonal(), TINY)
    by_level = (values[::-1] for values in (scores, means, covariances))
    return Derivatives(gradient, hessian, mixed, ratios, *by_level)


def _across_levels(
    problem: Problem,
    levels: list[Conditional],
    aboves: list[_Above | None],
    factor: FloatArray,
    contrast: FloatArray,
    sigma2: float,
) -> FloatArray:
    """The Hessian's terms that pass through a parent's cross-products: (entries, entries).

    An entry of a lower level's Lambda changes the cross-products C that a unit gets from its
    children, and so that unit's share of -l. This walks up the levels with those derivatives dC.
    Here z is the unit's effects, and t is the effects above and the residual r. For each unit,

        B = Sigma A      `regression`, of z on t;
        S = Sigma K      `covariance`, of z given the effects above;
        E                `moment`, the posterior mean of m m' / sigma^2, m = (-effects above, 1);
        dC               `d_gram`, over (z, t), whose corner for z is `d_zz`;
        D = dC_zt - dC_zz B    `d_zt`; `d_net` is the same for all rows of dC, (z, t).

    The unit's share of -l is (log |I + C_zz Sigma| + tr(E R)) / 2, where R = C_tt - C_tz Sigma A
    goes to its parent. Its second derivatives, summed with the units' total weights, are

        -tr(D_a E D_b' S) - tr(S dC_zz,a S dC_zz,b) / 2    for two entries a and b below;
        tr(dSigma_a K (dC_zz,b K' / 2 - D_b E A'))         for a at this level and b below.

    They hold E fixed, since its change is counted at the levels above. `d_reduced` is dR, which is
    dC_tt - dC_tz B - B'D for an entry below and -A' dSigma A for one here. Its weighted sum over
    the children is the parent's dC. All the derivatives have a leading axis for the entries.
    """
    layout, tree = problem.layout, problem.tree
    sigma = factor @ factor.T
    tangents = layout.tangents(factor)
    hessian = np.zeros((len(tangents), len(tangents)))
    d_gram = np.zeros(0)
    for level, ((precision, cross), above) in enumerate(zip(levels, aboves, strict=True)):
        span = layout.levels[level]
        entries = layout.entry_levels[level]
        weight = problem.total_weights[level + 1]
        block = sigma[span, span]
        d_sigma = tangents[entries, span, span]
        q = len(block)
        upper = layout.effects - span.stop
        # A, with its columns for [X, y] collapsed into one for r.
        cross = np.hstack([cross[:, :upper], (contrast @ cross[:, upper:])[:, None]])
        d_reduced = -matmul(transpose(cross), np.einsum("aij,jkg->aikg", d_sigma, cross))
        if level:  # the lowest level's C comes from the data alone
            # E. The top level has no effects above, so there m is just 1.
            mean = np.ones((upper + 1, len(weight)))  # of (-effects above, 1)
            moment = np.zeros((upper + 1, upper + 1, len(weight)))
            if above is not None:
                mean[:-1] = -contrast @ above.regression
                moment[:-1, :-1] = above.covariance
            moment += mean[:, None] * mean / sigma2
            shrinkage = identity(q) - np.einsum("ijg,jk->ikg", precision, block)  # K
            covariance = np.einsum("ij,jkg->ikg", block, shrinkage)
            regression = np.einsum("ij,jkg->ikg", block, cross)
            d_net = d_gram[:, :, q:] - matmul(d_gram[:, :, :q], regression)
            d_zt = d_net[:, :q]
            d_zz = d_gram[:, :q, :q]
            # Two entries below: both change this unit's C.
            zt_moment = matmul(d_zt, moment)
            zt_scaled = matmul(covariance, d_zt)
            zz_scaled = matmul(covariance, d_zz)
            below = slice(0, entries.start)
            hessian[below, below] -= np.einsum("aijg,bijg->ab", zt_moment * weight, zt_scaled)
            hessian[below, below] -= np.einsum("aijg,bjig->ab", zz_scaled * weight, zz_scaled) / 2
            # One entry below and one here: the first changes this unit's score in Sigma.
            inner = matmul(d_zz, transpose(shrinkage)) / 2 - matmul(zt_moment, transpose(cross))
            d_score = matmul(shrinkage, inner) @ weight
            hessian[entries, below] = np.einsum("aij,bij->ab", d_sigma, d_score)
            hessian[below, entries] = hessian[entries, below].T
            from_below = d_net[:, q:] - matmul(transpose(regression), d_zt)
            d_reduced = np.concatenate([from_below, d_reduced])
        if level + 1 < tree.depth:
            d_gram = tree.sum(level + 1, d_reduced * problem.weights[level + 1])
    return hessian
