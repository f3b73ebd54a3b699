"""When another method would serve better, with the argument to type. Only the summary says it.

A method is advised only if the fit by it would not advise the way back.
"""

import numpy as np

from .._errors import InputError, listed
from .._specification import Specification
from ..estimation.pairwise._method import Pairwise
from ..inference._analysis import Analysis
from ..inference._fitted import Fitted
from ..inference._small_sample import Satterthwaite
from ..survey._sampling import Clusters
from ..weights._inclusion import (
    WITHOUT_ATTRITION_WEIGHTS,
    has_uneven_rows,
    is_for_attrition,
    unsuited_weights,
)
from ..weights._scaling import how_to_split
from ._pairs import size_effect, two_slopes

_SMALL_GROUP = 15  # rows
_LARGE_GROUP = 50  # rows, with which even unscaled weights give little bias
_FEW_GROUPS = 30
_FEW_DF = 10
_SAFE_SIZE_EFFECT = 0.95  # below 1, since the pairwise fit's own residuals differ a little


def advice(fitted: Fitted) -> list[str]:
    analysis = fitted.analyses[0]
    if not analysis.estimate.converged:
        return []
    if analysis.estimate.optimum.method.is_composite:
        levels = range(analysis.model.nesting.tree.depth)
        lines = [_squared_sizes(analysis), *(two_slopes(analysis, k) for k in levels)]
    else:
        lines = [_small_groups(analysis, fitted.specification)]
    lines.append(_few_groups(fitted))
    return [line for line in lines if line]


def has_small_uneven_groups(analysis: Analysis) -> bool:
    """Whether the groups are so small that no scaling of their rows' weights removes the bias."""
    tree, weighting = analysis.model.nesting.tree, analysis.model.weighting
    if weighting.scaling == "unweighted" or np.median(tree.counts[0]) >= _SMALL_GROUP:
        return False
    return has_uneven_rows(weighting)


def pairwise_suits(analysis: Analysis) -> bool:
    """Whether method='pairwise' may be advised for this fit, which may be by any method.

    That needs inverse probabilities for each stage up to the top: no single final weight, none
    that were split or scaled, and none for attrition. The groups' sizes, which pairs square, must
    not go with the outcome, and the grid must be within reach.
    """
    model, weighting = analysis.model, analysis.model.weighting
    if any(weighting.names) and weighting.names[-1] is None:
        return False  # the highest weight may hold the chances of the levels above it
    if unsuited_weights(weighting, model.nesting, model.frame):
        return False
    try:
        Pairwise.for_problem(model.arrays, None)
    except InputError:
        return False
    return size_effect(analysis) < _SAFE_SIZE_EFFECT


def _squared_sizes(analysis: Analysis) -> str | None:
    if size_effect(analysis) <= 1:
        return None
    is_weighted = any(analysis.model.weighting.names[:-1])
    scaling = " and use scaling='size'" if is_weighted else ""
    return (
        "Pairs count a group by the square of its size, and here that size goes with the outcome, "
        "so the estimates describe mainly the large groups. To count each group once, leave "
        f"`method` out{scaling}."
    )


def _small_groups(analysis: Analysis, spec: Specification) -> str | None:
    model, weighting = analysis.model, analysis.model.weighting
    size = np.median(model.nesting.tree.counts[0])
    if not has_small_uneven_groups(analysis):
        return _unscaled_weights(analysis)
    start = (
        f"Groups are small (typically {size:.0f} rows) and weights vary within them, which biases "
        "this likelihood under any scaling"
    )
    if is_for_attrition(weighting, model.nesting, model.frame):
        return f"{start}. Is '{weighting.names[0]}' for attrition? {WITHOUT_ATTRITION_WEIGHTS}"
    if pairwise_suits(analysis):
        # What the pairwise likelihood refuses, or would follow to too coarse a grid.
        unwanted = ["nQuad"] * (spec.nQuad is not None) + ["cov_type"] * (spec.cov_type == "model")
        without = f", and leave out {' and '.join(unwanted)}" if unwanted else ""
        return f"{start}; use method='pairwise'{without}."
    caution = f"{start}, so read the variance terms with caution."
    return " ".join(filter(None, [caution, _unscaled_weights(analysis)]))


def _unscaled_weights(analysis: Analysis) -> str | None:
    nesting, weighting = analysis.model.nesting, analysis.model.weighting
    mean = float(analysis.model.problem.weights[0].mean())
    is_small = np.median(nesting.tree.counts[0]) < _LARGE_GROUP
    if weighting.scaling is not None or 0.5 < mean < 2 or not is_small:
        return None
    text = (
        f"The conditional level-1 weights average {mean:.3g}. In small groups unscaled weights "
        "bias the variance terms; compare scaling='size'."
    )
    if weighting.single_level() == 0:  # scaling alone would cancel what differs between groups
        split = how_to_split(weighting.names[0], [units.name for units in nesting.levels])
        text += f" If '{weighting.names[0]}' is a final weight, also {split}."
    return text


def _few_groups(fitted: Fitted) -> str | None:
    analysis = fitted.analyses[0]
    estimate, covariance, sampling = analysis.estimate, analysis.covariance, analysis.sampling
    if not covariance.design_based or covariance.satterthwaite or not covariance.df:
        return None
    way_out = "so the intervals are too short; use cov_type='small_sample'."
    if not fitted.specification.estimator.allows_zero_weights:
        is_leaving = has_small_uneven_groups(analysis) and pairwise_suits(analysis)
        method = "method='pairwise'" if is_leaving else "method='auto', scaling='size'"
        way_out = f"so the intervals are too short; use {method}, cov_type='small_sample'."
    mass = estimate.weights[-1] / estimate.weights[-1].max()
    if isinstance(sampling, Clusters):
        mass = np.bincount(sampling.psu, mass)
    count, effective = np.count_nonzero(mass), mass.sum() ** 2 / (mass @ mass)
    if count < _FEW_GROUPS or effective < _FEW_GROUPS / 2:
        return f"There are few top-level groups ({count}, in effect {effective:.0f}), {way_out}"
    gradient = estimate.coordinates.matrix[: fitted.layout.fixed]
    df = Satterthwaite.of(estimate, sampling, covariance.sqrt).errors_and_df(gradient)[1]
    df[np.isnan(fitted.parameters.errors[: len(df)])] = np.inf  # no method has an error for these
    if names := [fitted.names()[k] for k in np.flatnonzero(df < min(_FEW_DF, covariance.df / 2))]:
        return (
            f"Few groups lie behind {listed(names, 3)} ({df.min():.0f} degrees of freedom in "
            f"effect), {way_out}"
        )
    return None
