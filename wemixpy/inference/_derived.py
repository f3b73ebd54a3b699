"""The one route from a figure to its standard error, degrees of freedom and interval.

A figure is any function of the parameters: a coefficient, a contrast, an ICC, a marginal effect.
Its gradient is in the orthonormal parameters phi, where no step or threshold depends on the origin
or unit of a column. By the delta method each PSU or replicate moves the figure by the gradient
times its move of phi, and, if the figure is a mean over rows, by its move of that mean.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import BoolArray, FloatArray, IntArray
from .._errors import Note, announce, counted
from ._analysis import Analysis
from ._pooling import Pooled, SmallSample, check_testable, pool
from ._sampled_rows import SampledRows
from ._small_sample import Satterthwaite

_STEP = 1e-5
_FEW_DF = 10


class Linearized(NamedTuple):
    """Some figures in one data set."""

    values: FloatArray
    gradient: FloatArray  # (figures, parameters); NaN for a figure that has no derivative
    sampled: SampledRows | None = None  # if they are means over rows

    def take(self, places: IntArray) -> "Linearized":
        sampled = self.sampled and self.sampled.take(places)
        return Linearized(self.values[places], self.gradient[places], sampled)

    def minus(self, other: "Linearized") -> "Linearized":
        sampled = self.sampled and other.sampled and self.sampled.minus(other.sampled)
        return Linearized(self.values - other.values, self.gradient - other.gradient, sampled)


def stacked(each: Sequence[Linearized]) -> Linearized:
    """Means over rows, one set after another."""
    values, gradients, sampled = zip(*each, strict=True)
    return Linearized(np.concatenate(values), np.vstack(gradients), SampledRows.stacked(sampled))


def sampling_deviations(analysis: Analysis, figures: Linearized) -> FloatArray:
    """A root of the figures' covariance, with NaN for those that have no standard error."""
    estimate, covariance, gradient = analysis.estimate, analysis.covariance, figures.gradient
    if figures.sampled is not None and covariance.design_based:
        root = covariance.sqrt @ gradient.T + figures.sampled.moves
    else:
        # A row for each PSU would be too much for the predictions of a whole file.
        is_many = len(gradient) > gradient.shape[1]
        root = (covariance.triangle if is_many else covariance.sqrt) @ gradient.T
    held_at_zero = gradient.any(axis=1) & ~(gradient @ estimate.jacobian).any(axis=1)
    unknown = held_at_zero | covariance.unidentified(gradient) | _separated(analysis, gradient)
    unknown |= np.isnan(figures.values)
    root[:, unknown] = np.nan
    return root


def rest_on_one_group(analysis: Analysis, figures: Linearized) -> BoolArray:
    """For each figure, whether its sampling variance rests on one PSU, which cannot show it."""
    covariance, sampled = analysis.covariance, figures.sampled
    found = np.zeros(len(figures.values), dtype=bool)
    if covariance.lone:
        found |= covariance.lone.rest_on_one(figures.gradient, sampled.shown if sampled else 0.0)
    if sampled and covariance.design_based:
        found |= sampled.rest_on_one(_errors_from_parameters(analysis, figures))
    return found & ~np.isnan(figures.values)


def _errors_from_parameters(analysis: Analysis, figures: Linearized) -> FloatArray:
    return np.linalg.norm(analysis.covariance.triangle @ figures.gradient.T, axis=0)


def joint_deviations(analysis: Analysis, figures: Linearized) -> FloatArray:
    """The same by the joint sandwich, with 0 for what is held fixed: a likelihood ratio's view."""
    check_testable(analysis.covariance.lone, figures.gradient)
    return analysis.covariance.joint_sqrt @ figures.gradient.T


def bread_deviations(analysis: Analysis, figures: Linearized) -> FloatArray:
    """The same by the inverse information alone."""
    return analysis.covariance.bread_sqrt @ figures.gradient.T


def derive(
    analyses: Sequence[Analysis],
    figures: Callable[[Analysis], Linearized],
    deviations: Callable[[Analysis, Linearized], FloatArray] = sampling_deviations,
    minus: Sequence[Analysis] = (),
) -> Pooled:
    """Compute the figures in each data set, and pool them.

    With `minus`, it is their differences from another fit to the same PSUs.
    """
    each = [figures(analysis) for analysis in analyses]
    values = [found.values for found in each]
    roots = [deviations(*pair) for pair in zip(analyses, each, strict=True)]
    for k, other in enumerate(minus):
        found = figures(other)
        values[k], roots[k] = values[k] - found.values, roots[k] - deviations(other, found)
    pairs = list(zip(analyses, each, strict=True))
    is_lone = np.zeros(len(values[0]), dtype=bool)
    if deviations is not bread_deviations:
        # Unlike a variance at zero, such a figure may not take its error from other data sets.
        is_lone = np.any([rest_on_one_group(*pair) for pair in pairs], axis=0)
        for root in roots:
            root[:, is_lone] = np.nan
    if each[0].sampled and is_lone.any():
        announce([_lone_means(int(is_lone.sum()))])

    small_sample = _small_sample(pairs, is_lone)
    df: float | FloatArray = design_df(analyses)
    if each[0].sampled and small_sample is None and analyses[0].covariance.design_based:
        df = np.minimum(df, np.min([_df_of_means(*pair) for pair in pairs], axis=0))
    pooled = pool(values, roots, each[0].gradient, df)
    return replace(pooled, small_sample=small_sample, lone=analyses[0].covariance.lone)


def _lone_means(count: int) -> Note:
    return Note(
        f"The standard error is NaN for {counted(count, 'figure')} of this table: the sampling "
        "variance rests on one group or PSU, and it takes two to show how they vary. Merge the "
        "levels or subpopulations that occur in only one."
    )


def _df_of_means(analysis: Analysis, figures: Linearized) -> FloatArray:
    """Without small-sample inference: the design's, or fewer in a subpopulation of few PSUs."""
    covariance, sampled = analysis.covariance, figures.sampled
    assert sampled is not None
    df = np.full(len(figures.values), float(covariance.df))
    if (is_few := sampled.df < min(_FEW_DF, covariance.df)).any():
        # If the subpopulation has a coefficient of its own, that rests on the same few PSUs, and
        # takes one degree of freedom from them.
        by_model = Satterthwaite.of(analysis.estimate, analysis.sampling, covariance.sqrt)
        own = by_model.errors_and_df(figures.gradient[is_few])[1] - 1
        is_own = own < np.minimum(2 * sampled.df[is_few] + 1, covariance.df / 2)
        df[is_few] = np.where(is_own, np.maximum(own, sampled.df[is_few]), covariance.df)
    return sampled.combined_df(_errors_from_parameters(analysis, figures), df)


def _small_sample(
    pairs: Sequence[tuple[Analysis, Linearized]], is_lone: BoolArray
) -> SmallSample | None:
    df, bias, variances = [], [], []
    for analysis, figures in pairs:
        covariance, gradient = analysis.covariance, figures.gradient
        if covariance.satterthwaite is None:
            return None
        by_model, own_df = covariance.satterthwaite.errors_and_df(gradient)
        by_replicates = _errors_from_parameters(analysis, figures)
        df.append(figures.sampled.combined_df(by_replicates, own_df) if figures.sampled else own_df)
        bias.append(gradient @ np.asarray(covariance.bias))
        # Near zero the replicates of Sigma stay on the boundary, and show too little variation.
        has_sigma = gradient[:, analysis.model.arrays.layout.random].any(axis=1)
        errors = np.maximum(by_model * has_sigma, by_replicates)
        variances.append(np.where(is_lone, np.nan, errors**2))
        source = covariance.satterthwaite
    means = np.mean([df, bias, variances], axis=1)
    return SmallSample(means[0], means[1], means[2], source, gradient)


def derive_at_pooled(
    analyses: Sequence[Analysis], figures: Callable[[Analysis, FloatArray], Linearized]
) -> Pooled:
    """The same for figures that are defined at the pooled parameters, as an ICC is."""
    always_zero = np.all([analysis.estimate.on_boundary for analysis in analyses], axis=0)

    def linearised(analysis: Analysis) -> Linearized:
        at = pooled_parameters(analyses, analysis)
        values, gradient, _ = figures(analysis, at)
        values = values + np.nan_to_num(gradient) @ (analysis.estimate.parameters - at)
        return Linearized(values, gradient)

    def deviations(analysis: Analysis, found: Linearized) -> FloatArray:
        # Like the variance itself, a function of it takes its error from the other data sets.
        borrows = (found.gradient != 0) @ (analysis.estimate.on_boundary & ~always_zero)
        return np.where(borrows, np.nan, sampling_deviations(analysis, found))

    return derive(analyses, linearised, deviations)


def design_df(analyses: Sequence[Analysis]) -> float:
    return min(analysis.covariance.df for analysis in analyses)


def _separated(analysis: Analysis, gradient: FloatArray) -> BoolArray:
    """For each figure, whether it depends on a parameter that runs off to infinity."""
    estimate = analysis.estimate
    if not estimate.separated.any():
        return np.zeros(len(gradient), dtype=bool)
    directions = np.linalg.inv(estimate.coordinates.matrix)[:, estimate.separated]
    rounding = 1e-10 * np.outer(
        np.linalg.norm(gradient, axis=1), np.linalg.norm(directions, axis=0)
    )
    return (np.abs(gradient @ directions) > rounding).any(axis=1)


def combinations(matrix: FloatArray) -> Callable[[Analysis], Linearized]:
    """Linear combinations of the reported parameters."""

    def figures(analysis: Analysis) -> Linearized:
        estimate = analysis.estimate
        return Linearized(matrix @ estimate.values, matrix @ estimate.coordinates.matrix)

    return figures


def pooled_parameters(analyses: Sequence[Analysis], analysis: Analysis) -> FloatArray:
    """The mean of the data sets' reported parameters, as phi of one of them."""
    coordinates = analysis.estimate.coordinates
    estimates = [other.estimate for other in analyses]
    if all(np.array_equal(e.coordinates.matrix, coordinates.matrix) for e in estimates):
        return np.mean([estimate.parameters for estimate in estimates], axis=0)
    return coordinates.from_reported(np.mean([estimate.values for estimate in estimates], axis=0))


def differentiated(
    function: Callable[[FloatArray], FloatArray], analysis: Analysis, at: FloatArray
) -> Linearized:
    """Any function of phi, with its gradient by differences."""
    layout = analysis.model.arrays.layout
    sizes = np.ones(layout.size)  # on the scale of a link, 1 is an ordinary size
    if analysis.model.arrays.family.is_linear:
        residual = at[-1] / analysis.estimate.coordinates.unit**2
        sizes[: layout.fixed], sizes[layout.random], sizes[-1] = np.sqrt(residual), residual, at[-1]
    sizes[layout.random] += np.abs(at[layout.random])
    values, slopes, changes, bends = function(at), [], [], []
    for step, direction in zip(_STEP * sizes, np.eye(layout.size), strict=True):
        # Both steps go upward, since a variance may be at zero.
        near, far = function(at + step * direction), function(at + 2 * step * direction)
        slopes.append((4 * (near - values) - (far - values)) / (2 * step))
        changes.append(np.abs(far - values))
        bends.append(np.abs(far - 2 * near + values))
    # A figure such as the root of a variance at zero has no derivative.
    is_steep = np.greater(
        bends, 0.1 * np.array(changes) + 1e-3 * np.max(changes, axis=0) + 1e-12 * np.abs(values)
    )
    return Linearized(values, np.where(is_steep, np.nan, slopes).T)
