"""Reading the weights, checking their form, and making them conditional."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, Weights
from .._errors import InputError, Note, counted
from ._columns import read_numbers
from ._nesting import Nesting
from ._source import Source

_ROUNDING = 1e-3  # relative differences within a group that count as rounding


def read_weights(
    source: Source, weights: Any, levels: int
) -> tuple[list[str | None], list[Array | None]]:
    """The name and the values of each level's weight; None where there is none."""
    if weights is None:
        return [None] * levels, [None] * levels
    if isinstance(weights, pd.DataFrame):
        weights = [column for _, column in weights.items()]
    elif isinstance(weights, np.ndarray | pd.Index) and weights.dtype.kind in "OU":
        weights = weights.tolist()
    elif isinstance(weights, np.ndarray) and weights.ndim == 2:
        weights = list(weights.T if len(weights) == len(source) else weights)
    elif isinstance(weights, dict | set):
        raise InputError("`weights` must be a list with one entry a level, observations first.")
    elif not isinstance(weights, list | tuple):
        weights = [weights]
    names = [_name(entry, k) for k, entry in enumerate(weights[: levels + 1])]
    if len(weights) != levels:
        padded = [*names, *[None] * levels][:levels]
        raise InputError(
            f"The model has {levels} levels (the rows and {counted(levels - 1, 'grouping')})"
            f", but `weights` has {len(weights):,}. Give one entry a level, observations first, "
            f"with None for a level that was not sampled: weights={padded}."
        )
    values = [
        None if name is None else read_numbers(source.aligned(entry, f"the weight '{name}'"), name)
        for name, entry in zip(names, weights, strict=True)
    ]
    return names, values


def _name(entry: Any, place: int) -> str | None:
    if entry is None or isinstance(entry, str):
        return entry
    return f"weights[{place}]"


def conditional_weights(
    given: Sequence[Array | None],
    names: Sequence[str | None],
    are_conditional: bool,
    nesting: Nesting,
    notes: list[Note],
) -> Weights:
    """One weight for each unit, given those of the units above it."""
    tree = nesting.tree
    rows = [None if weight is None else weight[nesting.order] for weight in given]
    own = []
    for k, weight in enumerate(rows):
        if weight is not None and k:
            means, stray = _group_weights(weight, k - 1, nesting)
            if stray is not None:
                raise _varies(rows, names, k, stray, nesting)
            weight = means
        own.append(weight)

    result, above, above_name = [], None, None
    for k in reversed(range(len(own))):
        weight, name = own[k], names[k]
        above = None if above is None else tree.spread(k, above)
        if weight is None:
            result.append(np.ones(tree.sizes[k - 1] if k else len(tree.spread(0, tree.counts[0]))))
            continue
        if above is not None:
            notes += _doubts(weight, above, f"'{name}'", f"'{above_name}'", are_conditional)
        result.append(weight.copy() if are_conditional or above is None else weight / above)
        above, above_name = weight, name
    return tuple(reversed(result))


def _group_weights(weight: Array, level: int, nesting: Nesting) -> tuple[Array, int | None]:
    """Each unit's weight, and a row that is too far from its unit's, if there is one."""
    tree = nesting.tree
    counts = tree.row_counts(level)
    first = weight[np.cumsum(counts) - counts]
    gaps = weight - first.repeat(counts)
    if not gaps.any():
        return first, None
    relative = np.abs(gaps) / weight
    stray = int(relative.argmax()) if relative.max() > _ROUNDING else None
    return first + tree.sum_up(gaps, 0, level) / counts, stray


def _varies(
    rows: Sequence[Array | None], names: Sequence[str | None], k: int, row: int, nesting: Nesting
) -> InputError:
    group, name = nesting.levels[k - 1].name, names[k]
    start = (
        f"The weight '{name}' stands for the level '{group}', but varies within it, as in {group} "
        f"'{nesting.label_of_row(k - 1, row)}'."
    )

    def fits(place: int, weight: Array | None) -> bool:
        return not place or weight is None or _group_weights(weight, place - 1, nesting)[1] is None

    for order in permutations(range(len(rows))) if len(rows) < 6 else ():
        if all(fits(place, rows[j]) for place, j in enumerate(order)):
            return InputError(
                f"{start} The weights seem to be in the wrong order; observations come first, then "
                f"each level upward: weights={[names[j] for j in order]}."
            )
    return InputError(
        f"{start} A group has one weight. If the ids of '{group}' restart in each parent, write "
        f"(1|parent/{group}) or (1|parent:{group}); if the file has only a final weight, pass None "
        "for this level or use wemixpy.split_weights."
    )


def _doubts(weight: Array, above: Array, name: str, upper: str, conditional: bool) -> list[Note]:
    """A total weight is at least its parent's, since no probability is above 1."""
    below = float(np.mean(weight < 0.95 * above))
    if not conditional and below > 0.25:
        return [
            Note(
                f"{name} is smaller than {upper} for {below:.0%} of its units, which total weights "
                "cannot be. If the weights are conditional, pass cWeights=True; otherwise check "
                "their order, and whether one of them was normalised."
            )
        ]
    if conditional and below < 0.01 and np.median(above) > 5 and above.max() > 2 * above.min():
        return [
            Note(
                f"{name} is hardly ever smaller than {upper}, as if it already included it. If the "
                "weights are totals, as in the PISA and TIMSS files, pass cWeights=False."
            )
        ]
    return []
