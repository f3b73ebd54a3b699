"""How much each top-level group tells of each parameter, in expectation.

At the modes, the model is a linear one whose rows have the precisions w c, with w the weight and
c the curvature of the log density: the working model of Breslow and Clayton (1993). Its information
is a sum of terms r r', each from one row or unit, times that one's total weight W. The scores then
have the variance sum W^2 r r'.

For the fixed effects it is X'V^-1 X, the penalised sum of squares left when each column of X is
itself fitted by the random effects u = Lambda v. A row has r = sqrt(c) (x - z'u(x)), and a unit
r = v(x).

The variance parameters are the entries of Sigma and the family's dispersion. Their information is
split into strata, as in an analysis of variance. Given the effects above it, a unit's raw estimate
of its own effects has the covariance Sigma + N, where the noise N depends on the variances below.
With P = (Sigma + N)^-1 = Z'V^-1 Z, it adds tr(P d_s P d_t) / 2 for the parameters s and t, where
d is the derivative of Sigma + N. A row is a unit with the variance 1 / c. Each term is shrunk by
its leverage on the effects just above: an only class tells nothing of the classes' variance that
its school does not. The split is exact in balanced data.

Level 0 is the lowest grouping. Weights are numbered from the rows, as 0, so those of the units of
level k are number k + 1: conditional in `problem.weights`, and total in `problem.total_weights`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import FloatArray, IntArray, ratio
from .._problem import Layout, Problem
from ._solve import Estimate
from ._threads import numerics
from .quadrature._modes import factorize, solve, zero_effects

_NEGLIGIBLE = 1e-13  # an eigenvalue's share of the largest, below which it is rounding error
# The chain rule from sqrt(alpha) to alpha is 0 / 0 at zero, so it is taken here, at alpha = 1e-8.
_NEAR_ZERO = 1e-4


class Contributions(NamedTuple):
    """The terms W r r' that one stratum of the analysis of variance adds to the information.

    values: (parameters, terms), each r. It leaves out the last parameters if they have zeros.
    weights: (terms,), each W.
    group: (terms,), the top-level group of each.
    """

    values: FloatArray
    weights: FloatArray
    group: IntArray


@dataclass(frozen=True, eq=False)
class Information:
    """The information about some parameters, which is taken as independent of the others'.

    loading: (parameters of phi, these parameters), which takes a gradient in phi to them.
    strata: the terms whose sum it is.
    """

    loading: FloatArray
    strata: list[Contributions]

    @cached_property
    def whitening(self) -> FloatArray:
        """T, with T T' the inverse of sum W r r' in the directions that have information."""
        matrix = np.zeros((self.loading.shape[1],) * 2)
        for values, weights, _ in self.strata:
            matrix[: len(values), : len(values)] += (values * weights) @ values.T
        # The diagonal is scaled to 1, so that units do not decide what is negligible. A parameter
        # without information gets an infinite size, and so a row of zeros.
        sizes = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
        return _power(matrix / sizes / sizes[:, None], -0.5) / sizes[:, None]


class WorkingModel(NamedTuple):
    """The linear model that stands in for a fit, at its estimates and its effects' modes.

    problem: with orthonormal columns, and the weights that say how much each unit counts.
    factor: (effects, effects), a Lambda with Lambda Lambda' = Sigma* for those columns.
    curvature: (rows,), c.
    dispersion: (parameters, rows), the derivative of log(1 / c) in the ancillary parameters, as
        phi has them. Thresholds are no dispersion.
    """

    problem: Problem
    factor: FloatArray
    curvature: FloatArray
    dispersion: FloatArray

    def group_of(self, level: int | None) -> IntArray:
        """The top-level group of each unit of a `level`, or for None of each row."""
        tree = self.problem.tree
        group = np.arange(tree.sizes[-1])
        for above in reversed(range(0 if level is None else level + 1, tree.depth)):
            group = tree.spread(above, group)
        return group


def working_model(estimate: Estimate) -> WorkingModel:
    """The working model of a fit, with c and its derivatives at the eta of the effects' modes."""
    scaled = estimate.optimum.scaled
    problem = scaled.problem
    beta, entries, ancillary = problem.layout.split(estimate.optimum.parameters)
    modes = problem.tree.stack_by_row(estimate.working_modes)
    # A multinomial problem is in contrasts here, each of which has just one predictor.
    eta = replace(problem.layout, predictors=1).linear_predictor(problem, beta, modes)
    with numerics():
        curvature = problem.family.adaptation(problem.y, eta, ancillary).curvature
        dispersion = _dispersion(problem, eta, ancillary)
    # The search may have rotated the effects; turn Z and Lambda back to the columns of phi.
    problem = replace(problem, z=scaled.rotation @ problem.z).weighted(estimate.weights)
    factor = scaled.rotation @ problem.layout.factor(entries)
    return WorkingModel(problem, factor, curvature, dispersion)


def _dispersion(problem: Problem, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
    """`WorkingModel.dispersion`, by the chain rule from the working `ancillary` parameters.

    dlog(1 / c) = -dc / c, which is divided by the derivative of the reported parameter in the
    working one. It has no rows if the ancillary parameters are thresholds, or there are none.
    """
    family = problem.family
    if family.absorbs_intercept or not len(ancillary):
        return np.zeros((0, len(eta)))
    if family.ancillary_is_sqrt:
        ancillary = np.maximum(np.abs(ancillary), _NEAR_ZERO)
    adaptation = family.adaptation(problem.y, eta, ancillary)
    each = zip(family.ancillary_loadings(problem.y), adaptation.ancillary, strict=True)
    d_curvature = np.sum([loading * derivative for loading, derivative in each], axis=0)
    return -ratio(d_curvature, adaptation.curvature) / family.reported(ancillary)[1][:, None]


def fixed_information(model: WorkingModel) -> Information:
    """X'V^-1 X, as one stratum with a term for each row and for each effect of each unit.

    Thresholds count as one more fixed effect, their common shift, which comes last.
    """
    problem, _, curvature, _ = model
    x = problem.x
    identity = np.eye(problem.layout.size)
    loading = identity[:, : problem.layout.fixed]
    if problem.family.absorbs_intercept:
        shift = identity[:, problem.layout.ancillary_span].sum(axis=1, keepdims=True)
        loading = np.hstack([loading, shift])
        # Raising all thresholds by 1 is the same as lowering eta by 1, so the shift's column is -1.
        x = np.vstack([x, np.full(len(curvature), -1.0)])

    # Fit each column of X by the standardised effects v, whose columns are Lambda'Z.
    z = model.factor.T @ problem.z
    # This solves (I + sum w c z z') v = sum w c z x. `effects` is by level (columns of X, effects,
    # units), with a unit's own effects first and then those above it.
    cholesky = factorize(problem, z, curvature)
    effects = solve(problem, cholesky, x[:, None] * (z * curvature), zero_effects(problem))
    residuals = x - np.einsum("pqn,qn->pn", problem.tree.spread(0, effects[0]), z)

    terms = [(residuals * np.sqrt(curvature), problem.total_weights[0], model.group_of(None))]
    for level, width in enumerate(problem.layout.widths):
        weights = problem.total_weights[level + 1]
        terms += [(effects[level][:, j], weights, model.group_of(level)) for j in range(width)]
    return Information(loading, [Contributions(*map(np.hstack, zip(*terms, strict=True)))])


class _Level(NamedTuple):
    """What a level's units show of their q effects, given the r effects above them.

    Unlike elsewhere, the units run along the first axis, as numpy's linear algebra wants.

    gram: (units, q, q), the inverse of N.
    shrinkage: (units, q, q), K = (I + gram Sigma)^-1.
    precision: (units, q, q), P = K gram.
    cross: (units, q, r), Z'V^-1 Z between its effects and those above.
    """

    gram: FloatArray
    shrinkage: FloatArray
    precision: FloatArray
    cross: FloatArray


def _levels(model: WorkingModel) -> list[_Level]:
    """Each level's `_Level`, by integrating the effects out from the lowest level up.

    A unit's cross-products G are over its own q effects z and then those above, t. It has

        P = K G_zz,    cross = K G_zt,

    and its parent gets the weighted sum of G_tt - G_tz Sigma K G_zt.
    """
    problem = model.problem
    sigma = model.factor @ model.factor.T
    gram = _row_grams(model, 1.0)
    levels = []
    for level, span in enumerate(problem.layout.levels):
        if level:
            gram = _summed(problem, level, gram)
        block = sigma[span, span]
        q = len(block)
        shrinkage = np.linalg.inv(np.eye(q) + gram[:, :q, :q] @ block).astype(float)
        shrunk = shrinkage @ gram[:, :q]
        levels.append(_Level(gram[:, :q, :q], shrinkage, shrunk[:, :, :q], shrunk[:, :, q:]))
        gram = gram[:, q:, q:] - gram[:, q:, :q] @ block @ shrunk[:, :, q:]
    return levels


def precisions(model: WorkingModel) -> list[FloatArray]:
    """By level, each unit's P: (units, q, q)."""
    return [level.precision for level in _levels(model)]


def variance_information(model: WorkingModel) -> Information:
    """The information about the variance parameters, with a stratum for the rows and each level.

    The dispersion comes first among the parameters, and then the entries of Sigma from the lowest
    level up. The rows have a stratum only if there is a dispersion.

    A unit's r holds the q^2 entries of P^(1/2) d P^(1/2) / sqrt(2), so that the sum of r_s r_t over
    them is tr(P d_s P d_t) / 2. Here d is the derivative of Sigma + N in a parameter. Let G be the
    unit's cross-products Z'V^-1 Z before its own Sigma enters V, for its effects z and those above,
    so that N is the inverse of G_zz. A parameter's *loss* is -dG: the precision that it takes away.
    Each level, from the lowest up, has three steps.

    1. Its terms. An entry of this level's Sigma has d = dSigma, its tangent. A parameter from below
       has d = N loss_zz N, where P^(1/2) N = P^(-1/2) K, with K the level's `shrinkage`.
    2. Below the top, the terms are shrunk by the unit's leverage on its parent's effects.
    3. Below the top, the losses go to the parent. With A the level's `cross` and
       J = [-A' Sigma, I], an old loss becomes J loss J', and each entry of this level's Sigma
       adds the loss A' dSigma A. The parent has their weighted sums over its children.
    """
    problem = model.problem
    layout = problem.layout
    levels = _levels(model)
    sigma = model.factor @ model.factor.T
    strata = [_row_terms(model, levels[0])] if len(model.dispersion) else []
    # The losses are (parameters so far, units, effects, effects). They begin with the dispersion's:
    # G is the sum of w c z z', so -dG is that of w c z z' dlog(1 / c).
    losses = np.zeros((len(model.dispersion), problem.tree.sizes[0], *sigma.shape))
    for loss, dispersion in zip(losses, model.dispersion, strict=True):
        loss[:] = _row_grams(model, dispersion)
    for k, (level, span) in enumerate(zip(levels, layout.levels, strict=True)):
        q = span.stop - span.start
        tangents = _tangents(layout, k)
        # 1. The parameters below act through the noise N, and this level's through its Sigma.
        inverse_sqrt = _power(level.precision, -0.5)
        through_noise = _congruent(inverse_sqrt @ level.shrinkage, losses[..., :q, :q])
        through_sigma = _congruent(_power(level.precision, 0.5), tangents)
        terms = np.concatenate([through_noise, through_sigma]) / np.sqrt(2)
        if k + 1 < len(levels):
            # 2. Fourth roots on both sides shrink r r' by the factor 1 - leverage.
            leverage = _leverage(problem, k + 1, inverse_sqrt @ level.cross, levels[k + 1])
            terms = _congruent(_power(np.eye(q) - leverage, 0.25), terms)
            # 3. Carry the losses up. `above` is A', and `passed` is J.
            above = level.cross.swapaxes(1, 2)
            passed = np.tile(np.eye(losses.shape[-1])[q:], (len(above), 1, 1))
            passed[:, :, :q] = -above @ sigma[span, span]
            losses = np.concatenate([_congruent(passed, losses), _congruent(above, tangents)])
            losses = _summed(problem, k + 1, losses)
        # Each of a unit's q^2 entries is a term, with the unit's weight and group.
        weights = problem.total_weights[k + 1].repeat(q * q)
        group = model.group_of(k).repeat(q * q)
        strata.append(Contributions(terms.reshape(len(terms), -1), weights, group))
    identity = np.eye(layout.size)
    # The loading picks, from phi, the dispersion (but not thresholds) and the entries of Sigma.
    of_dispersion = identity[:, layout.ancillary_span][:, : len(model.dispersion)]
    return Information(np.hstack([of_dispersion, identity[:, layout.random]]), strata)


def _row_terms(model: WorkingModel, lowest: _Level) -> Contributions:
    """The rows' stratum: r = dlog(1 / c) sqrt((1 - h) / 2), with the leverage h = w c z'N z.

    z is a row's columns for the lowest level's effects, and N is its unit's noise. The 2 is that of
    tr(P d P d) / 2, as a row has P = c and d = d(1 / c). Rounding can take h just over 1.
    """
    problem = model.problem
    z = problem.z[problem.layout.levels[0]]
    noise = np.moveaxis(_power(lowest.gram, -1), 0, -1)
    z_noise_z = sum(
        column * (problem.tree.spread(0, row) * z).sum(axis=0)
        for column, row in zip(z, noise, strict=True)
    )
    leverage = problem.weights[0] * model.curvature * z_noise_z
    values = model.dispersion * np.sqrt((1 - leverage).clip(0) / 2)
    return Contributions(values, problem.total_weights[0], model.group_of(None))


def _leverage(problem: Problem, level: int, loadings: FloatArray, parents: _Level) -> FloatArray:
    """Each child's leverage w A N A' on the effects of its parent at `level`: (children, q, q).

    N is the parent's noise. A is the parent's columns of `loadings`, which takes all the effects
    above the child to its whitened raw estimate.
    """
    noise = _power(parents.gram, -1).repeat(problem.tree.counts[level], axis=0)
    on_parent = loadings[:, :, : noise.shape[-1]]
    return problem.weights[level][:, None, None] * _congruent(on_parent, noise)


def _tangents(layout: Layout, level: int) -> FloatArray:
    """The derivative of a level's Sigma in each of its entries: (entries, 1, q, q).

    The axis of length 1 broadcasts over the units.
    """
    span = layout.levels[level]
    each = np.eye(len(layout.entries[0]))[layout.entry_levels[level]]
    return np.array([layout.covariance(entry)[None, span, span] for entry in each])


def _row_grams(model: WorkingModel, factor: FloatArray | float) -> FloatArray:
    """For each lowest unit, the sum of w c z z' times `factor` over its rows.

    The result is (units, effects, effects), for the effects of all levels.
    """
    problem = model.problem
    weighted = problem.z * (problem.weights[0] * model.curvature * factor)
    sums = np.array([problem.tree.sum(0, weighted * row) for row in problem.z])
    return np.moveaxis(sums, -1, 0)


def _summed(problem: Problem, level: int, matrices: FloatArray) -> FloatArray:
    """The weighted sums, for the units of `level`, of their children's (..., children, r, r)."""
    sums = problem.tree.sum(level, np.moveaxis(matrices, -3, -1) * problem.weights[level])
    return np.moveaxis(sums, -1, -3)


def _congruent(outer: FloatArray, inner: FloatArray) -> FloatArray:
    """A B A', for stacks of matrices along the leading axes."""
    return outer @ inner @ outer.swapaxes(-1, -2)


def _power(matrices: FloatArray, exponent: float) -> FloatArray:
    """A power of positive semi-definite matrices, which leaves their null spaces at zero."""
    values, vectors = np.linalg.eigh(matrices)
    is_positive = values > _NEGLIGIBLE * values.max(axis=-1, keepdims=True, initial=0)
    powers = np.where(is_positive, values, 1) ** exponent * is_positive
    return (vectors * powers[..., None, :]) @ vectors.swapaxes(-1, -2)
