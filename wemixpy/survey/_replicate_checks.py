"""What replicate weights can and cannot measure.

A row's factor is its replicate weight over its full-sample weight; `table` is (replicates, rows).
A unit's spread is the replicate variance of its factor, which every method makes about 1.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import BoolArray, FloatArray
from .._errors import InputError, Note, counted, listed
from ._rows import SurveyRows
from ._sampling import Replicates

_MANY = 0.2  # a share of the rows or groups


def check_factors(table: FloatArray, names: list[str], weight: str | None) -> list[Note]:
    """Refuse columns that cannot be replicates of the weight."""
    negative = table < 0
    # Calibration leaves a few negative weights, but not many.
    bad = ~np.isfinite(table) | (negative & (negative.mean(axis=1, keepdims=True) > 0.1))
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
    if np.ptp(table, axis=0).max() < 1e-9:
        return "they are all the same"
    rows, columns = table.mean(axis=0), table.mean(axis=1)
    if not 0.8 < np.median(rows) < 1.25 or np.mean((rows < 0.5) | (rows > 2)) > _MANY:
        low, high = np.quantile(rows, [0.1, 0.9])
        return f"on average they are {low:.3g} to {high:.3g} times that weight, not close to it"
    # One column may stray in a small subset, but not far beyond what any other does.
    odd = np.abs(columns - 1) > max(1.0, 10 * np.median(np.abs(columns - 1)))
    if (table > 0).all():
        odd |= columns < 0.1 * np.median(columns)
    if odd.any():
        first = int(odd.argmax())
        return f"'{names[first]}' is {columns[first]:.3g} times that weight, unlike the others"
    return None


class Spreads(NamedTuple):
    is_split: BoolArray  # for each top-level group, whether its rows vary far more than it does
    of_groups: FloatArray  # (replicates, groups): their factors


def spreads(replicates: Replicates, sample: SurveyRows) -> Spreads:
    tree, weights = sample.tree, sample.weights
    group_weights = tree.sum_up(weights)
    rows, factors = np.zeros(len(weights)), []
    for replicate, multiplier in enumerate(replicates.multipliers):
        factor = replicates.factors(replicate)
        rows += multiplier * (factor - 1) ** 2
        factors.append(tree.sum_up(factor * weights) / group_weights)
    groups = replicates.multipliers @ (np.array(factors) - 1) ** 2
    # Where a group is drawn whole, its factor varies as much as those of its rows.
    of_their_rows = tree.sum_up(rows * weights) / group_weights
    return Spreads(groups < 0.4 * of_their_rows, np.array(factors))
