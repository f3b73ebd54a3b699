"""Reading the weights, checking their form, and making them conditional."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import FloatArray, Tree, Weights
from .._errors import InputError, counted
from ..frames._columns import read_numbers
from ..frames._matching import ByFrame
from ..frames._model_frame import Frame
from ..frames._nesting import Nesting
from ..frames._source import Source

_ROUNDING = 1e-3  # relative differences within a group, as from weights printed to four digits
_MOST_PERMUTED = 5  # weights, whose 120 orders are quickly tried

SPLIT_FROM = "wemixpy.split_from"  # in the attrs of what split_weights returns


class Product(NamedTuple):
    """A weight that a study's file holds as several factors."""

    columns: tuple[str, ...]


def read_weights(
    source: Source, weights: object, levels: int
) -> tuple[list[str | None], list[FloatArray | None]]:
    """The name and the values of each level's weight; None where there is none.

    `levels` counts the rows as one, and they come first. The values are by row of `source`. Another
    number of entries is an InputError. If they are names, it shows them cut or padded to that
    length. If they are arrays, it points to `split_weights`, their usual source.
    """
    if weights is None:
        return [None] * levels, [None] * levels
    entries = one_for_each_level(weights, len(source))
    names = [_name(entry, k) for k, entry in enumerate(entries[:levels])]
    if len(entries) != levels:
        padded = [*names, *[None] * levels][:levels]
        are_named = all(isinstance(entry, str | None) for entry in entries)
        raise InputError(
            f"The model has {levels} levels (the rows and {counted(levels - 1, 'grouping')})"
            f", but `weights` has {len(entries):,}. Give one entry a level, observations first, "
            "with None for a level that was not sampled"
            + (f": weights={padded}." if are_named else "; split_weights needs every grouping.")
        )
    values = [
        None if name is None else _values(source, entry, name)
        for name, entry in zip(names, entries, strict=True)
    ]
    return names, values


def _values(source: Source, entry: object, name: str) -> FloatArray:
    """The numbers of one entry of `weights`: a column, an array, a Series or a `Product`."""
    if isinstance(entry, Product):
        return np.prod([_values(source, column, column) for column in entry.columns], axis=0)
    return read_numbers(source.aligned(entry, f"the weight '{name}'"), name)


def one_for_each_level(weights: object, rows: int) -> Sequence[object]:
    """The argument `weights` as a list of entries, for data with so many `rows`.

    A data frame gives its columns, and a vector of text or objects (dtype U or O) its elements. A
    matrix gives its columns if it has a row for each of the data's, and else its rows. A dict or
    set is refused, as it has no order of levels. Anything else but a list or tuple is a single
    entry.
    """
    if isinstance(weights, pd.DataFrame):
        return [column for _, column in weights.items()]
    if isinstance(weights, np.ndarray) and weights.ndim == 2:
        return list(weights.T if len(weights) == rows else weights)
    if isinstance(weights, np.ndarray | pd.Index) and weights.dtype.kind in "OU":
        return weights.tolist()
    if isinstance(weights, dict | set):
        raise InputError("`weights` must be a list with one entry a level, observations first.")
    return weights if isinstance(weights, list | tuple) else [weights]


def _name(entry: object, place: int) -> str | None:
    """What messages and the summary call the entry at `place` in `weights`."""
    if entry is None or isinstance(entry, str):
        return entry
    # An entry with other values in each imputed frame is named after the first frame's.
    if isinstance(entry, ByFrame):
        return _name(entry.each[0], place)
    if isinstance(entry, pd.Series) and SPLIT_FROM in entry.attrs:
        return f"{entry.name} (split from {entry.attrs[SPLIT_FROM]})"
    return "*".join(entry.columns) if isinstance(entry, Product) else f"weights[{place}]"


def conditional_weights(frame: Frame, nesting: Nesting) -> Weights:
    """One weight for each unit, given those of the units above it.

    Weight k belongs to the rows if k is 0, and else to the units of level k - 1. A total weight is
    divided by the nearest weight above it, and a level without a weight gets ones. Weights that
    were given as conditional stay as they are. One that varies within its unit is an InputError.
    """
    tree = nesting.tree
    by_unit = [None if weight is None else weight[nesting.order] for weight in frame.weights]
    for k, weight in enumerate(by_unit):
        if k > 0 and weight is not None:
            by_unit[k], stray = _group_weights(weight, k - 1, tree)
            if stray is not None:
                raise _varies(frame, k, stray, nesting)

    conditional = [np.ones(size) for size in (len(frame), *tree.sizes)]
    above = None
    for k, weight in reversed(list(enumerate(by_unit))):
        # Going down from the top, `above` is the nearest given weight, spread to the units of k.
        above = None if above is None else tree.spread(k, above)
        if weight is None:
            continue
        conditional[k] = weight.copy() if frame.are_conditional or above is None else weight / above
        above = weight
    return tuple(conditional)


def _group_weights(weight: FloatArray, level: int, tree: Tree) -> tuple[FloatArray, int | None]:
    """Each unit's weight, and a row that is too far from its unit's, if there is one.

    The weight is the mean over the unit's rows. The row is the one that differs most from its
    unit's first row, relatively, if that is by more than `_ROUNDING`.
    """
    counts = tree.row_counts(level)
    first = weight[tree.first_rows(level)]
    gaps = weight - first.repeat(counts)
    if not gaps.any():
        return first, None
    relative = np.abs(gaps) / weight
    stray = int(relative.argmax()) if relative.max() > _ROUNDING else None
    return first + tree.sum_up(gaps, 0, level) / counts, stray


def _varies(frame: Frame, k: int, row: int, nesting: Nesting) -> InputError:
    """The error for weight k, which at `row` differs from the rest of its unit.

    If no weight would vary in another order of the weights, it gives that order.
    """
    tree = nesting.tree
    names = frame.weight_names
    group = nesting.levels[k - 1].name
    example = nesting.levels[k - 1].labels[nesting.unit_of_rows(k - 1)[row]]
    start = (
        f"The weight '{names[k]}' stands for the level '{group}', but varies within it, as in "
        f"{group} '{example!s}'."
    )

    def fits(place: int, weight: FloatArray | None) -> bool:
        """Whether the weight is constant in the units of that place; any suits the rows, 0."""
        if place == 0 or weight is None:
            return True
        return _group_weights(weight[nesting.order], place - 1, tree)[1] is None

    for order in permutations(range(len(names))) if len(names) <= _MOST_PERMUTED else ():
        if all(fits(place, frame.weights[j]) for place, j in enumerate(order)):
            return InputError(
                f"{start} The weights seem to be in the wrong order; observations come first, then "
                f"each level upward: weights={[names[j] for j in order]}."
            )
    return InputError(
        f"{start} A group has one weight. If the ids of '{group}' restart in each parent, write "
        f"(1|parent/{group}) or (1|parent:{group}); if the file has only a final weight, pass None "
        "for this level or use wemixpy.split_weights."
    )
