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
_NEAR_ZERO = 1e-4  # where the derivative in a squared parameter is taken, if its estimate is zero


class Contributions(NamedTuple):
    """values: (parameters, terms), each r. It leaves out the last parameters if they have zeros.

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
    """

    loading: FloatArray
    strata: list[Contributions]

    @cached_property
    def whitening(self) -> FloatArray:
        """T, with T T' the inverse of sum W r r' in the directions that have information."""
        matrix = np.zeros((self.loading.shape[1],) * 2)
        for values, weights, _ in self.strata:
            matrix[: len(values), : len(values)] += (values * weights) @ values.T
        sizes = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
        root = _power(matrix / sizes / sizes[:, None], -0.5)
        return root / sizes[:, None]


class WorkingModel(NamedTuple):
    """problem: with orthonormal columns, and the weights that say how much each unit counts.

    factor: (effects, effects), a root of Sigma* for those columns.
    curvature: (rows,).
    dispersion: (parameters, rows), the derivative of log(1 / c) in the family's own parameters, as
        phi has them. Thresholds are no dispersion.
    """

    problem: Problem
    factor: FloatArray
    curvature: FloatArray
    dispersion: FloatArray

    def group_of(self, level: int | None) -> IntArray:
        """The top-level group of each unit of a level, or of each row."""
        tree = self.problem.tree
        group = np.arange(tree.sizes[-1])
        for above in reversed(range(0 if level is None else level + 1, tree.depth)):
            group = tree.spread(above, group)
        return group


def working_model(estimate: Estimate) -> WorkingModel:
    scaled = estimate.optimum.scaled
    problem = scaled.problem
    beta, entries, own = problem.layout.split(estimate.optimum.parameters)
    modes = problem.tree.stack_by_row(estimate.working_modes)
    # A multinomial problem is in contrasts here, each of which has just one predictor.
    eta = replace(problem.layout, predictors=1).linear_predictor(problem, beta, modes)
    with numerics():
        curvature = problem.family.adaptation(problem.y, eta, own).curvature
        dispersion = _dispersion(problem, eta, own)
    problem = replace(problem, z=scaled.rotation @ problem.z).weighted(estimate.weights)
    factor = scaled.rotation @ problem.layout.factor(entries)
    return WorkingModel(problem, factor, curvature, dispersion)


def _dispersion(problem: Problem, eta: FloatArray, own: FloatArray) -> FloatArray:
    family = problem.family
    if family.absorbs_intercept or not len(own):
        return np.zeros((0, len(eta)))
    if family.ancillary_is_sqrt:
        own = np.maximum(np.abs(own), _NEAR_ZERO)
    adaptation = family.adaptation(problem.y, eta, own)
    slopes = zip(family.ancillary_loadings(problem.y), adaptation.ancillary, strict=True)
    in_working = np.sum([slot * slope for slot, slope in slopes], axis=0)
    return -ratio(in_working, adaptation.curvature) / family.reported(own)[1][:, None]


def fixed_information(model: WorkingModel) -> Information:
    """Thresholds count as one more fixed effect, their common shift, which comes last."""
    problem, curvature = model.problem, model.curvature
    x, identity = problem.x, np.eye(problem.layout.size)
    loading = identity[:, : problem.layout.fixed]
    if problem.family.absorbs_intercept:
        shift = identity[:, problem.layout.random.stop :].sum(axis=1, keepdims=True)
        loading = np.hstack([loading, shift])
        x = np.vstack([x, np.full(len(curvature), -1.0)])
    loadings = model.factor.T @ problem.z
    cholesky = factorize(problem, loadings, curvature)
    effects = solve(problem, cholesky, x[:, None] * (loadings * curvature), zero_effects(problem))
    residuals = x - np.einsum("pqn,qn->pn", problem.tree.spread(0, effects[0]), loadings)

    terms = [residuals * np.sqrt(curvature)]
    weights, groups = [problem.total_weights[0]], [model.group_of(None)]
    for level, width in enumerate(problem.layout.widths):
        terms += [effects[level][:, j] for j in range(width)]
        weights += [problem.total_weights[level + 1]] * width
        groups += [model.group_of(level)] * width
    stratum = Contributions(np.hstack(terms), np.concatenate(weights), np.concatenate(groups))
    return Information(loading, [stratum])


class _Level(NamedTuple):
    """What a level's units show of their own q effects, given the r effects above them.

    Unlike elsewhere, the units run along the first axis, as numpy's linear algebra wants.

    gram: (units, q, q), the inverse of N.
    shrinkage: (units, q, q), K = (I + gram Sigma)^-1.
    precision: (units, q, q), P = K gram.
    cross: (units, q, r), Z'V^-1 Z between its own effects and those above.
    """

    gram: FloatArray
    shrinkage: FloatArray
    precision: FloatArray
    cross: FloatArray


def _levels(model: WorkingModel) -> list[_Level]:
    problem, sigma = model.problem, model.factor @ model.factor.T
    gram, levels = _row_grams(model, 1.0), []
    for level, span in enumerate(problem.layout.levels):
        if level:
            gram = _summed(problem, level, gram)
        q, block = span.stop - span.start, sigma[span, span]
        shrinkage = np.linalg.inv(np.eye(q) + gram[:, :q, :q] @ block).astype(float)
        shrunk = shrinkage @ gram[:, :q]
        levels.append(_Level(gram[:, :q, :q], shrinkage, shrunk[:, :, :q], shrunk[:, :, q:]))
        gram = gram[:, q:, q:] - gram[:, q:, :q] @ block @ shrunk[:, :, q:]
    return levels


def precisions(model: WorkingModel) -> list[FloatArray]:
    """By level, each unit's P: (units, q, q)."""
    return [level.precision for level in _levels(model)]


def variance_information(model: WorkingModel) -> Information:
    """The dispersion comes first, and then the entries of Sigma from the lowest level up."""
    problem, layout, levels = model.problem, model.problem.layout, _levels(model)
    sigma = model.factor @ model.factor.T
    strata = [_row_terms(model, levels[0])] if len(model.dispersion) else []
    # For each parameter so far, minus the derivative of the units' Z'V^-1 Z before their own Sigma.
    losses = np.zeros((len(model.dispersion), problem.tree.sizes[0], *sigma.shape))
    for loss, dispersion in zip(losses, model.dispersion, strict=True):
        loss[:] = _row_grams(model, dispersion)
    for k, (level, span) in enumerate(zip(levels, layout.levels, strict=True)):
        q = span.stop - span.start
        tangents = _tangents(layout, k)
        root, inverse_root = _power(level.precision, 0.5), _power(level.precision, -0.5)
        from_below = _congruent(inverse_root @ level.shrinkage, losses[..., :q, :q])
        terms = np.concatenate([from_below, _congruent(root, tangents)]) / np.sqrt(2)
        if k + 1 < len(levels):
            leverage = _leverage(problem, k + 1, inverse_root @ level.cross, levels[k + 1])
            terms = _congruent(_power(np.eye(q) - leverage, 0.25), terms)
            above = level.cross.swapaxes(1, 2)
            passed = np.tile(np.eye(losses.shape[-1])[q:], (len(above), 1, 1))
            passed[:, :, :q] = -above @ sigma[span, span]
            losses = np.concatenate([_congruent(passed, losses), _congruent(above, tangents)])
            losses = _summed(problem, k + 1, losses)
        weights, group = problem.total_weights[k + 1], model.group_of(k)
        strata.append(
            Contributions(terms.reshape(len(terms), -1), weights.repeat(q * q), group.repeat(q * q))
        )
    identity, own = np.eye(layout.size), layout.random.stop
    loading = np.hstack(
        [identity[:, own : own + len(model.dispersion)], identity[:, layout.random]]
    )
    return Information(loading, strata)


def _row_terms(model: WorkingModel, lowest: _Level) -> Contributions:
    problem = model.problem
    z = problem.z[problem.layout.levels[0]]
    noise = np.moveaxis(_power(lowest.gram, -1), 0, -1)
    spread = sum(
        own * (problem.tree.spread(0, row) * z).sum(axis=0)
        for own, row in zip(z, noise, strict=True)
    )
    leverage = problem.weights[0] * model.curvature * spread
    values = model.dispersion * np.sqrt((1 - leverage).clip(0) / 2)
    return Contributions(values, problem.total_weights[0], model.group_of(None))


def _leverage(problem: Problem, level: int, loadings: FloatArray, parents: _Level) -> FloatArray:
    """That of each child on its parent's effects. `loadings` takes those to its whitened own."""
    noise = _power(parents.gram, -1).repeat(problem.tree.counts[level], axis=0)
    own = loadings[:, :, : noise.shape[-1]]
    return problem.weights[level][:, None, None] * _congruent(own, noise)


def _tangents(layout: Layout, level: int) -> FloatArray:
    """The derivative of a level's Sigma in each of its entries: (entries, 1, q, q)."""
    span = layout.levels[level]
    each = np.eye(len(layout.entries[0]))[layout.entry_levels[level]]
    return np.array([layout.covariance(entry)[None, span, span] for entry in each])


def _row_grams(model: WorkingModel, factor: FloatArray | float) -> FloatArray:
    """For each lowest unit, the sum of w c z z' times `factor` over its rows."""
    problem = model.problem
    weighted = problem.z * (problem.weights[0] * model.curvature * factor)
    sums = np.array([problem.tree.sum(0, weighted * row) for row in problem.z])
    return np.moveaxis(sums, -1, 0)


def _summed(problem: Problem, level: int, matrices: FloatArray) -> FloatArray:
    """The weighted sums, for the units of `level`, of their children's (..., children, r, r)."""
    sums = problem.tree.sum(level, np.moveaxis(matrices, -3, -1) * problem.weights[level])
    return np.moveaxis(sums, -1, -3)


def _congruent(outer: FloatArray, inner: FloatArray) -> FloatArray:
    return outer @ inner @ outer.swapaxes(-1, -2)


def _power(matrices: FloatArray, exponent: float) -> FloatArray:
    """A power of positive semi-definite matrices, which leaves their null spaces at zero."""
    values, vectors = np.linalg.eigh(matrices)
    is_positive = values > _NEGLIGIBLE * values.max(axis=-1, keepdims=True, initial=0)
    powers = np.where(is_positive, values, 1) ** exponent * is_positive
    return (vectors * powers[..., None, :]) @ vectors.swapaxes(-1, -2)
