"""What replicate weights can and cannot measure.

A row's factor is its replicate weight over its full-sample weight; `table` is (replicates, rows).
A unit's spread is the replicate variance of its factor, which every method makes about 1.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import BoolArray, FloatArray
from .._errors import InputError, Note, counted, listed
from ._rows import SurveyRows
from ._sampling import Replicates

_HUGE = 25  # a factor that no method reaches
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
    if (huge := table > _HUGE).any():
        text = (
            f"In {listed(np.array(names)[huge.any(axis=1)], 3)}, some weights are up to "
            f"{table.max():,.0f} times the full-sample weight. If they are missing-value codes, "
            "correct them."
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


def omitted_columns(names: Sequence[str], columns: Sequence[str]) -> list[Note]:
    """Columns that are numbered like the replicates, but are not among them."""

    def stem(name: str) -> str:
        # Number 0 is, by custom, the full-sample weight.
        return re.sub(r"0*[1-9]\d*(?=\D*$)", "#", name)

    stems, taken = {stem(name) for name in names}, set(names)
    omitted = [name for name in columns if stem(name) in stems and name not in taken]
    if not omitted:
        return []
    text = (
        f"The design has {len(names)} replicates, but the data also has {listed(omitted, 3)}. "
        "Standard errors need the whole set; check the list or the pattern in `columns`."
    )
    return [Note(text)]


def method_doubts(table: FloatArray, multipliers: FloatArray, method: str) -> list[Note]:
    """Whether the factors look as `method` would make them."""
    spread = multipliers @ (table - 1) ** 2
    spread = spread[spread > 0.01 * np.quantile(spread, 0.99)]
    # A bootstrap's spread is itself random, so only its middle can be judged.
    tails = [0.5, 0.5] if method == "bootstrap" else [_MANY, 1 - _MANY]
    low, high = np.quantile(spread, tails)
    # An unstratified jackknife raises all the PSUs that stay, by 1 / (R - 1).
    if method == "jk1" and np.mean(np.abs(table - 1) < 0.2 / len(table)) > 0.4:
        text = (
            "Most rows keep their weight in each replicate, as in a stratified jackknife and not "
            "in method='jk1', so the standard errors would be too large. Use method='jkn' with a "
            "`scale` for each column, (n - 1) / n for a stratum of n PSUs, or 'jk2' for pairs."
        )
    elif not (low > 0.6 and high < 1.6):
        text = (
            f"The replicate weights vary {np.sqrt(high if low > 0.6 else low):.2g} times as much "
            f"as method='{method}' implies, and the standard errors would be off by up to that "
            "factor. Check `method`, `rho` and that all the columns are there, or give `scale`."
        )
    else:
        return []
    return [Note(text)]


class Spreads(NamedTuple):
    rows: FloatArray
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
    return Spreads(rows, groups < 0.4 * of_their_rows, np.array(factors))


def unvaried_units(found: Spreads, top: str) -> list[Note]:
    """Rows and top-level groups whose sampling the replicates do not imitate."""
    rows, held = found.rows, found.is_split
    notes = []
    untouched = rows <= 0.01 * np.quantile(rows, 0.99)
    if untouched.mean() > _MANY / 2:
        text = (
            f"No replicate changes the weight of {untouched.sum():,} of the {len(rows):,} rows, so "
            "the standard errors treat those as certain. Unless they are, check that all the "
            "replicate columns are there."
        )
        notes.append(Note(text))
    if held.mean() > 2 * _MANY:
        text = (
            f"The replicates vary rows within {held.sum():,} of the {len(held):,} groups of "
            f"'{top}', and hardly those groups themselves. The standard errors treat them as "
            "fixed, and are too small for the intercept, their own predictors and their variance. "
            "To generalise to other such groups, use the sandwich: design=StratifiedDesign()."
        )
        notes.append(Note(text))
    return notes
