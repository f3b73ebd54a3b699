"""The one route from a derived quantity to its standard error, degrees of freedom and interval.

A quantity is any function of the parameters: a coefficient, a contrast, an ICC, a marginal effect.
Its gradient is in the orthonormal parameters phi, where no step or threshold depends on the origin
or unit of a column. By the delta method each PSU or replicate moves the quantity by the gradient
times its move of phi, and, if the quantity is a mean over rows, by its move of that mean. These
moves are the *deviations*: a square root of the quantities' covariance, (PSUs, quantities).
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

# From this many degrees of freedom on, Student's 97.5% quantile is within 14% of the normal one,
# and a subpopulation's are not worth seeking. The value is our own choice.
_FEW_DF = 10
_ZERO_COSINE = 1e-10  # between a gradient and a direction; orthogonal but for rounding error
# Of a difference, relative to the parameter's size: the cube root of the rounding error, which is
# best for a formula whose own error goes with the step squared.
_STEP = 1e-5
# A function has no derivative if its second difference passes the sum of these three bounds.
_BEND_OF_CHANGE = 0.1  # of its change over the two steps; about _STEP if smooth, 0.41 for sqrt(0)
_BEND_OF_GREATEST = 1e-3  # of its greatest change in any parameter, so that x^2 + y passes at 0
_BEND_OF_VALUE = 1e-12  # of its value, for rounding error


class Linearized(NamedTuple):
    """Some quantities in one data set, with their derivatives."""

    values: FloatArray
    gradient: FloatArray  # (quantities, parameters); NaN for one that has no derivative
    sampled: SampledRows | None = None  # if they are means over rows

    def take(self, places: IntArray) -> "Linearized":
        """The quantities at these positions."""
        sampled = self.sampled and self.sampled.take(places)
        return Linearized(self.values[places], self.gradient[places], sampled)

    def minus(self, other: "Linearized") -> "Linearized":
        """The differences from `other`; they have a rows' part only if both sides have one."""
        sampled = self.sampled and other.sampled and self.sampled.minus(other.sampled)
        return Linearized(self.values - other.values, self.gradient - other.gradient, sampled)


def stacked(each: Sequence[Linearized]) -> Linearized:
    """Means over rows, one set after another."""
    values, gradients, sampled = zip(*each, strict=True)
    return Linearized(np.concatenate(values), np.vstack(gradients), SampledRows.stacked(sampled))


def combinations(matrix: FloatArray) -> Callable[[Analysis], Linearized]:
    """For `derive`: linear combinations of the reported parameters, one for each row."""

    def linearize(analysis: Analysis) -> Linearized:
        estimate = analysis.estimate
        # The reported `values` are `coordinates.matrix` times phi.
        return Linearized(matrix @ estimate.values, matrix @ estimate.coordinates.matrix)

    return linearize


def differentiated(
    function: Callable[[FloatArray], FloatArray], analysis: Analysis, at: FloatArray
) -> Linearized:
    """Any function f of phi, with its gradient by (4 f(x + h) - f(x + 2h) - 3 f(x)) / 2h.

    Both steps go upward, since a variance may be at zero. Where f bends about as much as it
    changes, as a standard deviation does at zero, it has no derivative, and the result is NaN.

    x is `at`. Each step h is `_STEP` times an ordinary size of its parameter, to which an entry of
    Sigma adds its own absolute value.
    """
    layout = analysis.model.arrays.layout
    sizes = np.ones(layout.size)  # on the scale of a link, 1 is an ordinary size
    if analysis.model.arrays.family.is_linear:
        # The last parameter is sigma^2. With columns of root mean square `unit`, a coefficient is
        # of the size sigma / unit, and an entry of Sigma of its square.
        residual = at[-1] / analysis.estimate.coordinates.unit**2
        sizes[: layout.fixed] = np.sqrt(residual)
        sizes[layout.random] = residual
        sizes[-1] = at[-1]
    sizes[layout.random] += np.abs(at[layout.random])
    steps = _STEP * sizes

    values = function(at)
    near = np.transpose([function(at + step) - values for step in np.diag(steps)])
    far = np.transpose([function(at + 2 * step) - values for step in np.diag(steps)])
    bound = _BEND_OF_CHANGE * np.abs(far)
    bound += _BEND_OF_GREATEST * np.abs(far).max(axis=1, keepdims=True)
    bound += _BEND_OF_VALUE * np.abs(values)[:, None]
    gradient = (4 * near - far) / (2 * steps)
    return Linearized(values, np.where(np.abs(far - 2 * near) > bound, np.nan, gradient))


def sampling_deviations(analysis: Analysis, quantities: Linearized) -> FloatArray:
    """The deviations by the fit's own covariance.

    A quantity has NaN if it is a variance held at zero, is not identified, or is infinite by
    separation.
    """
    covariance = analysis.covariance
    gradient = quantities.gradient
    if quantities.sampled is not None and covariance.design_based:
        # Added PSU by PSU, so that the covariance of the two parts counts. Model-based errors take
        # the rows as fixed.
        deviations = covariance.sqrt @ gradient.T + quantities.sampled.deviations
    else:
        # A row for each PSU would be too much for the predictions of a whole file.
        is_many = len(gradient) > gradient.shape[1]
        deviations = (covariance.triangle if is_many else covariance.sqrt) @ gradient.T
    # It depends on phi, but on no parameter that is free of the boundary.
    held_at_zero = gradient.any(axis=1) & ~(gradient @ analysis.estimate.jacobian).any(axis=1)
    unknown = held_at_zero | covariance.unidentified(gradient) | _separated(analysis, gradient)
    deviations[:, unknown | np.isnan(quantities.values)] = np.nan
    return deviations


def joint_deviations(analysis: Analysis, quantities: Linearized) -> FloatArray:
    """The deviations for a likelihood ratio: by the joint sandwich, with 0 for what is held.

    Raises InputError if a combination of the quantities rests on one PSU.
    """
    check_testable(analysis.covariance.lone, quantities.gradient)
    return analysis.covariance.joint_sqrt @ quantities.gradient.T


def bread_deviations(analysis: Analysis, quantities: Linearized) -> FloatArray:
    """The deviations by the inverse information alone."""
    return analysis.covariance.bread_sqrt @ quantities.gradient.T


def derive(
    analyses: Sequence[Analysis],
    linearize: Callable[[Analysis], Linearized],
    deviations: Callable[[Analysis, Linearized], FloatArray] = sampling_deviations,
    minus: Sequence[Analysis] = (),
) -> Pooled:
    """The quantities that `linearize` gives in each data set, pooled, with their covariance and df.

    With `minus`, it is their differences from another fit to the same PSUs.

    A quantity whose variance rests on one PSU gets NaN for its error, with a warning if it is a
    mean over rows. The df are the design's, but fewer for a mean in a small subpopulation, and each
    quantity's own under small-sample inference.
    """
    each = [linearize(analysis) for analysis in analyses]
    pairs = list(zip(analyses, each, strict=True))
    values = [quantities.values for quantities in each]
    sqrts = [deviations(*pair) for pair in pairs]
    for k, other in enumerate(minus):
        subtracted = linearize(other)
        values[k] = values[k] - subtracted.values
        sqrts[k] = sqrts[k] - deviations(other, subtracted)

    is_lone = np.zeros(len(values[0]), dtype=bool)
    if deviations is not bread_deviations:  # the inverse information misses no PSU's part
        # Unlike a variance at zero, such a quantity may not take its error from other data sets.
        is_lone = np.any([_rest_on_one_group(*pair) for pair in pairs], axis=0)
        for sqrt in sqrts:
            sqrt[:, is_lone] = np.nan
    if each[0].sampled and is_lone.any():
        text = (
            f"The standard error is NaN for {counted(int(is_lone.sum()), 'figure')} of this table: "
            "the sampling variance rests on one group or PSU, and it takes two to show how they "
            "vary. Merge the levels or subpopulations that occur in only one."
        )
        announce([Note(text)])

    small_sample = _small_sample(pairs, is_lone)
    df: float | FloatArray = design_df(analyses)
    if each[0].sampled and small_sample is None and analyses[0].covariance.design_based:
        df = np.minimum(df, np.min([_df_of_means(*pair) for pair in pairs], axis=0))
    pooled = pool(values, sqrts, each[0].gradient, df)
    return replace(pooled, small_sample=small_sample, lone=analyses[0].covariance.lone)


def derive_at_pooled(
    analyses: Sequence[Analysis], linearize: Callable[[Analysis, FloatArray], Linearized]
) -> Pooled:
    """`derive` for quantities that are defined at the pooled parameters, as an ICC is.

    Each data set gives f(mean) + g'(phi - mean), so that the values average to f(mean), and their
    spread is the variance between data sets.
    """
    always_zero = np.all([analysis.estimate.on_boundary for analysis in analyses], axis=0)

    def around_the_mean(analysis: Analysis) -> Linearized:
        at = pooled_parameters(analyses, analysis)
        values, gradient, _ = linearize(analysis, at)
        values = values + np.nan_to_num(gradient) @ (analysis.estimate.parameters - at)
        return Linearized(values, gradient)

    def deviations(analysis: Analysis, quantities: Linearized) -> FloatArray:
        # Like a variance at zero, a function of it takes its error from the other data sets.
        borrows = (quantities.gradient != 0) @ (analysis.estimate.on_boundary & ~always_zero)
        return np.where(borrows, np.nan, sampling_deviations(analysis, quantities))

    return derive(analyses, around_the_mean, deviations)


def pooled_parameters(analyses: Sequence[Analysis], analysis: Analysis) -> FloatArray:
    """The mean of the data sets' reported parameters, as phi of one of them."""
    coordinates = analysis.estimate.coordinates
    estimates = [other.estimate for other in analyses]
    if all(np.array_equal(e.coordinates.matrix, coordinates.matrix) for e in estimates):
        # If all have the same map from phi to the reported parameters, phi can be averaged itself.
        return np.mean([estimate.parameters for estimate in estimates], axis=0)
    return coordinates.from_reported(np.mean([estimate.values for estimate in estimates], axis=0))


def design_df(analyses: Sequence[Analysis]) -> float:
    """The fewest degrees of freedom that the design has in any data set."""
    return min(analysis.covariance.df for analysis in analyses)


def _separated(analysis: Analysis, gradient: FloatArray) -> BoolArray:
    """For each quantity, whether it depends on a parameter that runs off to infinity."""
    estimate = analysis.estimate
    if not estimate.separated.any():
        return np.zeros(len(gradient), dtype=bool)
    # In phi, the directions in which one of those reported parameters moves alone.
    directions = np.linalg.inv(estimate.coordinates.matrix)[:, estimate.separated]
    lengths = np.outer(np.linalg.norm(gradient, axis=1), np.linalg.norm(directions, axis=0))
    return (np.abs(gradient @ directions) > _ZERO_COSINE * lengths).any(axis=1)


def _rest_on_one_group(analysis: Analysis, quantities: Linearized) -> BoolArray:
    """For each quantity, whether its sampling variance rests on one PSU, which cannot show it.

    Either a PSU alone determines a parameter that it depends on, or it is a mean over the rows of a
    single PSU. A quantity whose value is NaN is not counted.
    """
    covariance = analysis.covariance
    values, gradient, sampled = quantities
    is_lone = np.zeros(len(values), dtype=bool)
    if covariance.lone:
        is_lone |= covariance.lone.rest_on_one(gradient, sampled.shown if sampled else 0.0)
    if sampled and covariance.design_based:
        is_lone |= sampled.rest_on_one(covariance.errors(gradient))
    return is_lone & ~np.isnan(values)


def _df_of_means(analysis: Analysis, means: Linearized) -> FloatArray:
    """The degrees of freedom of means over rows, without small-sample inference.

    The parameters' part of the variance has the design's, unless the subpopulation has few and a
    coefficient of its own. That shows in Satterthwaite's df for the part, less one for the
    coefficient: they are under half the design's, and under 2 d + 1 for a subpopulation with d
    (d zones hold 2 d PSUs). The part then gets those, but at least d. The rule is our own;
    benchmarks/few_groups.py measures its coverage.

    Here d is `sampled.df`. The result combines that part's df with those of the rows' part.
    """
    covariance = analysis.covariance
    _, gradient, sampled = means
    assert sampled is not None
    df = np.full(len(gradient), float(covariance.df))
    if (is_few := sampled.df < min(_FEW_DF, covariance.df)).any():
        satterthwaite = Satterthwaite.of(analysis.estimate, analysis.sampling, covariance.sqrt)
        by_model = satterthwaite.errors_and_df(gradient[is_few])[1] - 1
        of_rows = sampled.df[is_few]
        has_coefficient = by_model < np.minimum(2 * of_rows + 1, covariance.df / 2)
        df[is_few] = np.where(has_coefficient, np.maximum(by_model, of_rows), covariance.df)
    return sampled.combined_df(covariance.errors(gradient), df)


def _small_sample(
    pairs: Sequence[tuple[Analysis, Linearized]], is_lone: BoolArray
) -> SmallSample | None:
    """Each quantity's df, bias and variance for cov_type="small_sample"; None for any other.

    Each is the mean over the data sets. The variance is the replicates', but for a function of
    Sigma at least the model's, and NaN where `is_lone`.
    """
    each = []
    for analysis, (_, gradient, sampled) in pairs:
        covariance = analysis.covariance
        if covariance.satterthwaite is None:
            return None
        satterthwaite = covariance.satterthwaite
        by_model, df = satterthwaite.errors_and_df(gradient)
        by_replicates = covariance.errors(gradient)
        if sampled:
            df = sampled.combined_df(by_replicates, df)
        # Near zero the replicates of Sigma stay on the boundary, and show too little variation.
        has_sigma = gradient[:, analysis.model.arrays.layout.random].any(axis=1)
        variances = np.where(is_lone, np.nan, np.maximum(by_model * has_sigma, by_replicates) ** 2)
        each.append([df, gradient @ np.asarray(covariance.bias), variances])
    df, bias, variances = np.mean(each, axis=0)
    return SmallSample(df, bias, variances, satterthwaite, gradient)
