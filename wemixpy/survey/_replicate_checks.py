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

# These thresholds have no source: they are our own choices. Tighter ones would refuse real
# replicates, and looser ones let through columns of another weight, or on another scale.

# The share of a column that may be negative. Calibration leaves a few such weights; more are
# probably codes for missing values.
_MOST_NEGATIVE = 0.1
_ROUNDING = 1e-9  # factors that differ by less are the same
# Over the replicates a row's factors average 1, but for calibration and a bootstrap's chance.
_TYPICAL_RATIO = 1.25  # by which the median row's mean may be above or below 1
_FAR_RATIO = 2  # a row whose mean is above this, or below its inverse, is far from 1
_MOST_FAR = 0.2  # the share of the rows that may be far
# In a small subset a column's mean may stray from 1, but not this many times as far as the median
# column's does.
_STRAY_RATIO = 10
# A group is split if its spread is below this share of its rows'. One that is drawn whole has all
# of it, one of n equal rows that vary independently has 1 / n, and two halves that cancel have 0.
_SPLIT = 0.4


def check_factors(table: FloatArray, names: list[str], weight: str | None) -> list[Note]:
    """Refuse columns that cannot be replicates of the weight, and report negative weights.

    Refused are a missing or infinite factor, a column with more than `_MOST_NEGATIVE` of its rows
    negative, and whatever `_unlike_the_weight` finds. Fewer negative ones only give a warning.
    """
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
    """Why the factors cannot be those of replicates, or None.

    In order: the replicates do not differ; the rows' mean factors are not near 1, as for the
    replicates of another weight; or one column's mean is far from the others', as for a column that
    is no replicate.
    """
    if np.ptp(table, axis=0).max() < _ROUNDING:
        return "they are all the same"
    rows = table.mean(axis=0)
    columns = table.mean(axis=1)
    is_far = (rows < 1 / _FAR_RATIO) | (rows > _FAR_RATIO)
    if not 1 / _TYPICAL_RATIO < np.median(rows) < _TYPICAL_RATIO or is_far.mean() > _MOST_FAR:
        # Only for the message: the range of the middle 80% of the rows.
        low, high = np.quantile(rows, [0.1, 0.9])
        return f"on average they are {low:.3g} to {high:.3g} times that weight, not close to it"
    # The floor of 1 lets any mean from 0 to 2 pass, as when a subset's rows are dropped or doubled.
    odd = np.abs(columns - 1) > max(1.0, _STRAY_RATIO * np.median(np.abs(columns - 1)))
    # A mean near 0 is odd too, but only under a method that never drops a row, such as Fay's.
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
