"""Whether columns can be replicates of a weight, and how they vary the top-level groups.

A row's factor is its replicate weight over its full-sample weight; `table` is (replicates, rows).
A unit's spread is the replicate variance of its factor, which every method makes about 1.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import BoolArray, FloatArray
from .._errors import InputError, Note, counted, listed
from ._rows import SurveyRows
from ._sampling import Replicates

_MOST_NEGATIVE = 0.1  # the share of a column; calibration leaves a few negative weights
_ROUNDING = 1e-9  # factors that differ by less are the same
# Over the replicates, a row's factors average 1. Calibration and a bootstrap's chance may move the
# median row's mean by the first ratio, and a share of the rows' by more than the second.
_TYPICAL_RATIO = 1.25
_FAR_RATIO = 2
_MOST_FAR = 0.2
_STRAY_RATIO = 10  # in a small subset one column's mean may stray, but not so far beyond the others
_SPLIT = 0.4  # of its rows' spread: a group that is drawn whole has all of it, a split one little


def check_factors(table: FloatArray, names: list[str], weight: str | None) -> list[Note]:
    """Refuse columns that cannot be replicates of the weight, and report negative weights."""
    negative = table < 0
    bad = ~np.isfinite(table) | (negative & (negative.mean(axis=1, keepdims=True) > _MOST_NEGATIVE))
    if bad.any():
        first = int(bad.any(axis=1).argmax())
        raise InputError(
            f"The replicate weight '{names[first]}' is missing, negative or infinite in "
            f"{counted(int(bad[first].sum()), 'row')} of the fit. Correct it, or drop those rows."
        )
    if cause := _unlike_the_weight(table, names):
        raise InputError(
            f"The columns {listed(names, 3)} cannot be replicates of the level-1 total weight "
            f"'{weight}': {cause}. Pass the replicate weights themselves (multiply replicate "
            "factors by the weight first). If they belong to another weight than the model's, "
            "name it: ReplicateDesign(..., weight='...')."
        )
    notes = []
    if negative.any():
        text = (
            f"Refits count {counted(int(negative.sum()), 'negative replicate weight')} in "
            f"{listed(np.array(names)[negative.any(axis=1)], 3)} as 0, since a likelihood cannot "
            "take them. If they are missing-value codes, correct them."
        )
        notes.append(Note(text))
    return notes


def _unlike_the_weight(table: FloatArray, names: list[str]) -> str | None:
    """Why the factors cannot be those of replicates, or None."""
    if np.ptp(table, axis=0).max() < _ROUNDING:
        return "they are all the same"
    rows = table.mean(axis=0)
    columns = table.mean(axis=1)
    is_far = (rows < 1 / _FAR_RATIO) | (rows > _FAR_RATIO)
    if not 1 / _TYPICAL_RATIO < np.median(rows) < _TYPICAL_RATIO or is_far.mean() > _MOST_FAR:
        low, high = np.quantile(rows, [0.1, 0.9])
        return f"on average they are {low:.3g} to {high:.3g} times that weight, not close to it"
    odd = np.abs(columns - 1) > max(1.0, _STRAY_RATIO * np.median(np.abs(columns - 1)))
    if (table > 0).all():
        odd |= columns < np.median(columns) / _STRAY_RATIO
    if odd.any():
        first = int(odd.argmax())
        return f"'{names[first]}' is {columns[first]:.3g} times that weight, unlike the others"
    return None


class Spreads(NamedTuple):
    is_split: BoolArray  # for each top-level group, whether its rows vary far more than it does
    of_groups: FloatArray  # (replicates, groups): their factors


def spreads(replicates: Replicates, sample: SurveyRows) -> Spreads:
    """The groups' factors, and which groups the replicates split.

    A group's factor is the weighted mean of its rows'. A unit's spread is
    sum_r c_r (factor_r - 1)^2, with c the multipliers.
    """
    tree = sample.tree
    weights = sample.weights
    group_weights = tree.sum_up(weights)
    rows = np.zeros(len(weights))
    factors = []
    for replicate, multiplier in enumerate(replicates.multipliers):
        factor = replicates.factors(replicate)
        rows += multiplier * (factor - 1) ** 2
        factors.append(tree.sum_up(factor * weights) / group_weights)
    groups = replicates.multipliers @ (np.array(factors) - 1) ** 2
    # Where a group is drawn whole, its factor varies as much as those of its rows.
    of_their_rows = tree.sum_up(rows * weights) / group_weights
    return Spreads(groups < _SPLIT * of_their_rows, np.array(factors))
