"""What the pairwise likelihood needs to know of the chances with which units were drawn.

Hajek's (1964) approximation to the joint chance of two children a and b of one unit is

    pi_a pi_b (1 - h_a h_b),    h_a = (1 - pi_a) / sqrt(sum_c (1 - pi_c)),

with pi one over the conditional weight. The sum is over all the children that were sampled, so it
includes those that a subset or a missing value keeps out of the fit.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import BoolArray, FloatArray, Weights, ratio
from .._errors import Note
from ..frames._model_frame import Frame
from ..frames._nesting import Nesting, combined_codes
from ._occasions import marks_occasions, occasions
from ._scaling import Weighting, how_to_split, scaled_within

WITHOUT_ATTRITION_WEIGHTS = (
    "Give the rows the weight None, and each person that of the first wave: the usual likelihood "
    "itself allows for dropout that depends on the earlier outcomes and the predictors."
)

_UNEVEN = 0.1  # the standard deviation of weights that average 1 in each group
_BELOW_ONE = 0.99  # allows for rounding
# Weights were scaled if this share is below 1, or if they fall short of 1 by so much on average
# while their mean is as low as this. A subset or missing values can move that mean from 1.
_MANY_BELOW, _SHORTFALL, _LOW_MEAN = 1 / 3, 0.01, 1.25


def hajek_terms(
    weighting: Weighting, nesting: Nesting, whole: Frame, kept: BoolArray, notes: list[Note]
) -> Weights:
    """h for the rows, and then for the units of each level below the top."""
    notes += unsuited_weights(weighting, nesting, whole.take(kept))
    if kept.all():
        return sampled_hajek_terms(weighting)
    levels = range(nesting.tree.depth)
    left_out = [_left_out(weighting, nesting, level, whole, kept) for level in levels]
    return sampled_hajek_terms(weighting, left_out)


def sampled_hajek_terms(weighting: Weighting, left_out: Sequence[FloatArray] = ()) -> Weights:
    """The same from the fit's own units, and by level any sums over those that were `left_out`."""
    tree, terms = weighting.tree, []
    for level, weights in enumerate(weighting.conditional[:-1]):
        sums = tree.sum(level, _unsampled_share(weights)) + (left_out[level] if left_out else 0)
        terms.append(ratio(_unsampled_share(weights), tree.spread(level, np.sqrt(sums))))
    return tuple(terms)


def unsuited_weights(weighting: Weighting, nesting: Nesting, frame: Frame) -> list[Note]:
    """The reasons why a product of these weights may not be one over a pair's chance."""
    names = weighting.names
    if is_for_attrition(weighting, nesting, frame):
        text = (
            f"The rows look like the waves of a panel, and '{names[0]}' like a weight for "
            "attrition. method='pairwise' multiplies two waves' weights, which is biased when "
            f"people leave for good. Leave `method` out. {WITHOUT_ATTRITION_WEIGHTS}"
        )
        return [Note(text)]
    notes = []
    for name, weights in zip(names, weighting.conditional[:-1], strict=False):
        if _are_scaled(weights):
            text = (
                f"The conditional weights from '{name}' fall below 1, so they were scaled already. "
                "method='pairwise' takes them as inverse probabilities, and is biased in small "
                "groups otherwise. Pass the survey's own weights for each level; if it has none, "
                "leave `method` out and use scaling='size'."
            )
            notes.append(Note(text))
    if (level := weighting.single_level()) is not None:
        groupings = [units.name for units in nesting.levels]
        text = (
            f"'{names[level]}' is the only weight, and a pair multiplies two of its values. If it "
            "is a final weight, method='pairwise' thus squares it. Then leave `method` out, and "
            f"{how_to_split(names[level], groupings)}, scaling='size'. If it is for the draw "
            "within groups alone, say so by giving the top level a weight of 1."
        )
        notes.append(Note(text))
    return notes


def has_uneven_rows(weighting: Weighting) -> bool:
    """Whether the rows' weights differ notably within the lowest groups."""
    return bool(scaled_within(weighting.tree, weighting.conditional[0], 0, 0).std() > _UNEVEN)


def is_for_attrition(weighting: Weighting, nesting: Nesting, frame: Frame) -> bool:
    """Whether the rows are three waves or more, whose weights differ within a person."""
    tree = nesting.tree
    if tree.counts[0].max() < 3 or not has_uneven_rows(weighting):
        return False
    return marks_occasions(weighting.conditional[0], tree) or bool(occasions(frame, nesting))


def _are_scaled(weights: FloatArray) -> bool:
    """One over a probability is at least 1, but for rounding and a few trimmed weights."""
    falls_short = np.maximum(1 - weights, 0).mean() > _SHORTFALL and weights.mean() < _LOW_MEAN
    return bool(falls_short or np.mean(weights < _BELOW_ONE) > _MANY_BELOW)


def _unsampled_share(weights: FloatArray) -> FloatArray:
    """1 - pi. Rounding and nonresponse adjustments leave weights below 1, which count as 1."""
    return 1 - 1 / np.maximum(weights, 1)


def _left_out(
    weighting: Weighting, nesting: Nesting, level: int, whole: Frame, kept: BoolArray
) -> FloatArray:
    """For each unit of `level`, the sum of 1 - pi over its children that are not in the fit."""
    others, size = whole.take(~kept), nesting.tree.sizes[level]
    weights = others.weights[level]
    if weights is None:
        return np.zeros(size)
    parent = nesting.levels[level].locate(others.ids)
    counts = (parent >= 0) & (weights > 0) & np.isfinite(weights)
    above = next((given for given in whole.weights[level + 1 :] if given is not None), None)
    if above is not None:
        # Ids may restart outside the subset; a row of the same unit has the same weight above it.
        row_counts = nesting.tree.row_counts(level)
        of_parents = above[kept][nesting.order][np.cumsum(row_counts) - 1]
        counts &= np.isclose(above[~kept], of_parents[parent], rtol=2e-3, atol=0)
        if not weighting.given_as_conditional:
            weights = weights / of_parents[parent]
    if level:
        children = nesting.levels[level - 1]
        child = combined_codes([others.ids[name] for name in children.grouping.columns])
        counts &= (child >= 0) & (children.locate(others.ids) < 0)
        first = np.unique(np.where(counts, child, -1), return_index=True)[1]
        counts &= np.isin(np.arange(len(child)), first)
    return np.bincount(parent[counts], _unsampled_share(weights[counts]), size).astype(float)
