"""When another method would serve better, with the argument to type. Only the summary says it.

A method is advised only if the fit by it would not advise the way back.
"""

import numpy as np

from .._errors import InputError, listed
from .._specification import Specification
from ..data._model_data import ModelData
from ..estimation.pairwise._method import Pairwise
from ..inference._analysis import Analysis
from ..inference._fitted import Fitted
from ..inference._small_sample import Satterthwaite
from ..survey._sampling import Clusters
from ._occasions import may_be_attrition_weights
from ._pairs import size_effect, two_slopes
from ._weights import has_uneven_rows, how_to_split, level_of_final_weight, unsuited_to_pairs

_SMALL_GROUP = 15  # rows; with fewer, no scaling of uneven weights removes their bias
_LARGE_GROUP = 50  # rows, with which even unscaled weights give little bias
_NEARLY_SCALED = 2  # weights whose mean is within this factor of 1 act much like scaled ones
_FEW_GROUPS = 30  # below which the sandwich's intervals are notably too short
_FEW_DF = 10  # the same for one coefficient, in Satterthwaite's degrees of freedom
_SAFE_SIZE_EFFECT = 0.95  # below 1, since the pairwise fit's own residuals differ a little

_WITHOUT_ATTRITION_WEIGHTS = (
    "give the rows the weight None, and each person that of the first wave: the usual likelihood "
    "itself allows for dropout that depends on the earlier outcomes and the predictors"
)


def advice(fitted: Fitted) -> list[str]:
    """The lines of advice on the fit to the first data set.

    A fit that did not converge gets none, as its estimates cannot be judged. A pairwise (composite)
    fit is checked for what biases pairs, any other for small groups, and both for too few groups.
    """
    analysis = fitted.analyses[0]
    if not analysis.estimate.converged:
        return []
    if analysis.estimate.optimum.method.is_composite:
        levels = range(analysis.model.nesting.tree.depth)
        lines = [_attrition_in_pairs(analysis), _squared_sizes(analysis)]
        lines += [two_slopes(analysis, level) for level in levels]
    else:
        lines = [_small_groups(analysis, fitted.specification)]
    lines.append(_few_groups(fitted))
    return [line for line in lines if line]


def has_small_uneven_groups(analysis: Analysis) -> bool:
    """Whether the groups are so small that no scaling of their rows' weights removes the bias.

    That is a median below `_SMALL_GROUP` rows, with weights that are used and vary within groups.
    """
    weighting = analysis.model.weighting
    if weighting.scaling == "unweighted" or np.median(weighting.tree.counts[0]) >= _SMALL_GROUP:
        return False
    return has_uneven_rows(weighting)


def pairwise_suits(analysis: Analysis) -> bool:
    """Whether method='pairwise' may be advised, without a condition, for a fit by any method."""
    return not may_be_attrition_weights(analysis.model) and _suits_sampling_weights(analysis)


def _suits_sampling_weights(analysis: Analysis) -> bool:
    """Whether method='pairwise' would suit the fit, if none of its weights is for attrition.

    That needs inverse probabilities for each stage up to the top: no single final weight, and none
    that were split or scaled. The groups' sizes, which pairs square, must not go with the outcome,
    and the grid must be within reach.
    """
    model = analysis.model
    if any(model.weighting.names) and model.weighting.names[-1] is None:
        return False  # the highest weight may hold the probabilities of the levels above it
    if unsuited_to_pairs(model):
        return False
    try:
        # This raises if pairs cannot fit the model, or their default grid costs too much.
        Pairwise.for_problem(model.arrays, None)
    except InputError:
        return False
    return size_effect(analysis) < _SAFE_SIZE_EFFECT


def _if_for_attrition(model: ModelData) -> str:
    """The opening of advice that holds only if the rows' weight is one for attrition."""
    name = model.weighting.names[0]
    return f"If the rows are the waves of a panel and '{name}' is a weight for attrition"


def _attrition_in_pairs(analysis: Analysis) -> str | None:
    """For a pairwise fit to what may be three waves or more, with weights for attrition.

    Two waves are seen with the later one's probability, and not with the product of both. With two
    waves in all that is the same, since the first has the probability 1.
    """
    model = analysis.model
    if model.nesting.tree.counts[0].max() <= 2 or not may_be_attrition_weights(model):
        return None
    return (
        f"{_if_for_attrition(model)}, pairs are biased when people leave for good. Then leave "
        f"`method` out, and {_WITHOUT_ATTRITION_WEIGHTS}. If it is a sampling weight, keep it and "
        "this fit."
    )


def _squared_sizes(analysis: Analysis) -> str | None:
    """For a pairwise fit whose estimates would move if each group, or each row, counted once.

    In a panel everyone has the same number of waves, and what looks like a size is dropout.
    """
    model = analysis.model
    may_have_dropouts = np.ptp(model.nesting.tree.counts[0]) > 0 and may_be_attrition_weights(model)
    # `size_effect` is scaled so that above 1 the move is both notable and significant.
    if may_have_dropouts or size_effect(analysis) <= 1:
        return None
    # The usual likelihood needs its weights scaled in small groups, most often by 'size'.
    # Scaling acts only on weights below the top level.
    scaling = " and use scaling='size'" if any(model.weighting.names[:-1]) else ""
    return (
        "Pairs count a group by the square of its size, and here that size goes with the outcome, "
        "so the estimates describe mainly the large groups. To count each group once, leave "
        f"`method` out{scaling}."
    )


def _small_groups(analysis: Analysis, spec: Specification) -> str | None:
    """For a fit by the usual likelihood, which the weights within small groups bias.

    If the groups are small and their weights uneven, it advises pairs where they suit, and else
    caution; weights that may be for attrition get advice for both readings. Other fits get only the
    advice of `_unscaled_weights`, if any.
    """
    model = analysis.model
    if not has_small_uneven_groups(analysis):
        return _unscaled_weights(model)
    if _suits_sampling_weights(analysis):
        # What the pairwise likelihood refuses, or would follow to too coarse a grid.
        unwanted = ["nQuad"] * (spec.nQuad is not None) + ["cov_type"] * (spec.cov_type == "model")
        without = f", and leave out {' and '.join(unwanted)}" if unwanted else ""
        way_out = f"use method='pairwise'{without}."
    else:
        way_out = f"read the variance terms with caution. {_unscaled_weights(model) or ''}".strip()
    cause = (
        f"Groups are small (typically {np.median(model.nesting.tree.counts[0]):.0f} rows) and "
        "weights vary within them, which biases this likelihood under any scaling"
    )
    if may_be_attrition_weights(model):
        return (
            f"{cause}. {_if_for_attrition(model)}, {_WITHOUT_ATTRITION_WEIGHTS}. If it is a "
            f"sampling weight, keep it and {way_out}"
        )
    return f"{cause}; {way_out}"


def _unscaled_weights(model: ModelData) -> str | None:
    """For rows' weights that are far from 1 on average, unscaled, in groups that are not large.

    If the rows' weight, weights[0], is the only one and varies, it may be a survey's final weight.
    The advice then adds the call of `split_weights` that shares it out among the levels.
    """
    weighting = model.weighting
    mean = float(model.problem.weights[0].mean())
    is_large = np.median(model.nesting.tree.counts[0]) >= _LARGE_GROUP
    if weighting.scaling is not None or 1 / _NEARLY_SCALED < mean < _NEARLY_SCALED or is_large:
        return None
    text = (
        f"The conditional level-1 weights average {mean:.3g}. In small groups unscaled weights "
        "bias the variance terms; compare scaling='size'."
    )
    if level_of_final_weight(weighting) == 0:  # scaling would cancel what differs between groups
        text += f" If '{weighting.names[0]}' is a final weight, also {how_to_split(model, 0)}."
    return text


def _few_groups(fitted: Fitted) -> str | None:
    """For a sandwich that rests on few PSUs, overall or for some coefficient.

    Overall, the PSUs are counted, or with replicates the top-level groups. Kish's effective number,
    (sum w)^2 / sum w^2, is held to half the same threshold: ordinary weights lower it somewhat, and
    only extreme ones should give advice. A coefficient counts if it has under `_FEW_DF` degrees of
    freedom, and under half the design's, which shows that the cause is its own.
    """
    analysis = fitted.analyses[0]
    estimate = analysis.estimate
    covariance = analysis.covariance
    sampling = analysis.sampling
    # Nothing to say if it is no sandwich, has the small-sample correction already, or has no
    # degrees of freedom, which `_fit` reports.
    if not covariance.design_based or covariance.satterthwaite or not covariance.df:
        return None
    way_out = "so the intervals are too short; use cov_type='small_sample'."
    # That correction gives each PSU in turn the weight zero, which method='mlwin' cannot take. So
    # name another method too: pairs if `_small_groups` advises them, and else the usual likelihood.
    if not fitted.specification.estimator.allows_zero_weights:
        is_leaving = has_small_uneven_groups(analysis) and pairwise_suits(analysis)
        method = "method='pairwise'" if is_leaving else "method='auto', scaling='size'"
        way_out = f"so the intervals are too short; use {method}, cov_type='small_sample'."
    # The top-level units' weights; dividing by the largest keeps their squares in range.
    weights = estimate.weights[-1] / estimate.weights[-1].max()
    if isinstance(sampling, Clusters):
        weights = np.bincount(sampling.psu, weights)
    count = np.count_nonzero(weights)
    effective = weights.sum() ** 2 / (weights @ weights)
    if count < _FEW_GROUPS or effective < _FEW_GROUPS / 2:
        return f"There are few top-level groups ({count}, in effect {effective:.0f}), {way_out}"
    # Each fixed effect as a function of the working parameters, for its Satterthwaite df.
    gradient = estimate.coordinates.matrix[: fitted.layout.fixed]
    df = Satterthwaite.of(estimate, sampling, covariance.sqrt).errors_and_df(gradient)[1]
    df[np.isnan(fitted.parameters.errors[: len(df)])] = np.inf  # no method has an error for these
    if names := [fitted.names()[k] for k in np.flatnonzero(df < min(_FEW_DF, covariance.df / 2))]:
        return (
            f"Few groups lie behind {listed(names, 3)} ({df.min():.0f} degrees of freedom in "
            f"effect), {way_out}"
        )
    return None
