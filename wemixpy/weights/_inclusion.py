"""What the pairwise likelihood needs to know of the units' inclusion probabilities.

Hajek's (1964) approximation to the joint probability of two children a and b of one unit is

    pi_a pi_b (1 - h_a h_b),    h_a = (1 - pi_a) / sqrt(sum_c (1 - pi_c)),

with pi one over the conditional weight. The sum is over all the children that were sampled, so it
includes those that a subset or a missing value keeps out of the fit.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import BoolArray, FloatArray, Weights, ratio
from ..frames._model_frame import Frame
from ..frames._nesting import Nesting, combined_codes
from ._scaling import Weighting

_SAME_WEIGHT = 2e-3  # two rows of a unit may each be 0.1% from its weight


def hajek_terms(weighting: Weighting, nesting: Nesting, whole: Frame, kept: BoolArray) -> Weights:
    """h for the rows, and then for the units of each level below the top.

    `whole` has all the rows of the data, and `kept` marks those of the fit.
    """
    if kept.all():
        return sampled_hajek_terms(weighting)
    levels = range(nesting.tree.depth)
    left_out = [_left_out(weighting, nesting, level, whole, kept) for level in levels]
    return sampled_hajek_terms(weighting, left_out)


def sampled_hajek_terms(weighting: Weighting, left_out: Sequence[FloatArray] = ()) -> Weights:
    """h from the fit's own units, with by level any sums of 1 - pi over those `left_out`.

    h = (1 - pi) / sqrt(sum of 1 - pi in the parent), and 0 if all its children were certain. The
    top level has none, since a pair never joins two of its units.
    """
    tree = weighting.tree
    terms = []
    for level, weights in enumerate(weighting.conditional[:-1]):
        sums = tree.sum(level, _unsampled_share(weights)) + (left_out[level] if left_out else 0)
        terms.append(ratio(_unsampled_share(weights), tree.spread(level, np.sqrt(sums))))
    return tuple(terms)


def _unsampled_share(weights: FloatArray) -> FloatArray:
    """1 - pi. Rounding and nonresponse adjustments leave weights below 1, which count as 1."""
    return 1 - 1 / np.maximum(weights, 1)


def _left_out(
    weighting: Weighting, nesting: Nesting, level: int, whole: Frame, kept: BoolArray
) -> FloatArray:
    """For each unit of `level`, the sum of 1 - pi over its children that are not in the fit.

    Only children with a usable weight count. A level without a weight has pi = 1, so its sums are
    0. Total weights are first made conditional, by dividing by the nearest weight `above`.
    """
    others = whole.take(~kept)
    size = nesting.tree.sizes[level]
    weights = others.weights[level]
    if weights is None:
        return np.zeros(size)
    parent = nesting.levels[level].locate(others.ids)  # -1 if that unit is not in the fit
    is_child = (parent >= 0) & (weights > 0) & np.isfinite(weights)
    above = next((given for given in whole.weights[level + 1 :] if given is not None), None)
    if above is not None:
        # Ids may restart outside the subset; a row of the same unit has the same weight above it.
        row_counts = nesting.tree.row_counts(level)
        of_parents = above[kept][nesting.order][np.cumsum(row_counts) - 1]  # at each last row
        is_child &= np.isclose(above[~kept], of_parents[parent], rtol=_SAME_WEIGHT, atol=0)
        if not weighting.given_as_conditional:
            weights = weights / of_parents[parent]
    if level:  # the children are units: count each once, and only if none of its rows is kept
        children = nesting.levels[level - 1]
        child = combined_codes([others.ids[name] for name in children.grouping.columns])
        is_child &= (child >= 0) & (children.locate(others.ids) < 0)
        first = np.unique(np.where(is_child, child, -1), return_index=True)[1]
        is_child &= np.isin(np.arange(len(child)), first)
    return np.bincount(parent[is_child], _unsampled_share(weights[is_child]), size).astype(float)
