"""The model frame: the columns that a model uses, on the rows that it can use."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._arrays import BoolArray, FloatArray, IntArray
from .._errors import InputError, Note, counted
from ..formula._values import Value, is_missing
from ._plausible import PlausibleValues


@dataclass(frozen=True, eq=False)
class Frame:
    """Columns by name, all on the same rows.

    Attributes
    ----------
    rows : the rows' positions in the user's data.
    values : the variables of the formula.
    ids : the grouping columns.
    weights, weight_names : as given, one entry a level from the rows upward; None for a level
        without a weight.
    are_conditional : whether each of those is conditional on the levels above, or else a total.
    unordered : the factors whose levels are merely sorted.
    time_units : the unit of each date that became a number.
    plausible : the plausible values among the predictors.
    is_whole : no row of the data was left out.
    """

    rows: IntArray
    values: Mapping[str, Value]
    ids: Mapping[str, pd.Categorical]
    weights: Sequence[FloatArray | None] = ()
    weight_names: Sequence[str | None] = ()
    are_conditional: bool = False
    unordered: Collection[str] = ()
    time_units: Mapping[str, str] = field(default_factory=dict)
    plausible: Sequence[PlausibleValues] = ()
    is_whole: bool = True

    @property
    def named_weights(self) -> dict[str, FloatArray]:
        """The weights that were given, by their names."""
        pairs = zip(self.weight_names, self.weights, strict=True)
        return {str(name): weight for name, weight in pairs if weight is not None}

    @property
    def total_weights(self) -> FloatArray | None:
        """Each row's total weight, or None. Conditional weights are multiplied over the levels.

        A total weight already holds those of the levels above, so the lowest one given is the
        row's.
        """
        given = [weight for weight in self.weights if weight is not None]
        if not given:
            return None
        return np.prod(given, axis=0) if self.are_conditional else given[0]

    def __len__(self) -> int:
        return len(self.rows)

    def with_values(self, columns: Mapping[str, Value]) -> "Frame":
        """The frame with these variables added or replaced."""
        return replace(self, values={**self.values, **columns})

    def take(self, keep: BoolArray | IntArray) -> "Frame":
        """The rows that a mask or positions choose.

        The variables are always copied, so that later changes to the user's data do not reach the
        fit.
        """
        if keep.dtype == bool and keep.all():
            values = {name: column.copy() for name, column in self.values.items()}
            return replace(self, values=values)
        return replace(
            self,
            rows=self.rows[keep],
            values={name: column[keep] for name, column in self.values.items()},
            ids={name: column[keep] for name, column in self.ids.items()},
            is_whole=False,
            weights=[None if weight is None else weight[keep] for weight in self.weights],
        )


@dataclass(eq=False)
class Undefined(Exception):
    """Terms that have no value on some rows, such as the log of a negative number.

    `rows` marks them for each term, among the rows of the frame on which it was computed.
    """

    rows: dict[str, BoolArray]
    cause: str = "no value for"


class RowFilter:
    """Collects the reasons for leaving rows out, so that they are dropped and reported once.

    `chosen` marks the rows of the subset, and `keep` those of them that are left.
    """

    def __init__(self, chosen: BoolArray) -> None:
        self.chosen = chosen
        self.keep = chosen.copy()
        self.reasons: dict[str, int] = {}

    def drop(self, rows: BoolArray, reason: str) -> None:
        """Leave out these rows, and count those of the subset under `reason`.

        A row counts under every reason that applies to it, so the counts may add up to more than
        the rows that are lost.
        """
        if count := np.count_nonzero(rows & self.chosen):
            self.keep &= ~rows
            self.reasons[reason] = int(count)

    def drop_missing(self, name: str, values: Value) -> None:
        """Leave out the rows in which the column `name` has no value."""
        self.drop(is_missing(values), f"missing '{name}'")

    def drop_undefined(self, undefined: Undefined) -> None:
        """Leave out the rows in which a term has no value, among those still kept."""
        kept = np.flatnonzero(self.keep)
        for term, gaps in undefined.rows.items():
            rows = np.zeros_like(self.keep)
            rows[kept] = gaps
            self.drop(rows, f"{undefined.cause} '{term}'")

    def check_any_left(self) -> None:
        """Raise an InputError, with the reasons, if every row was left out."""
        if not self.keep.any():
            cause = self._causes() or "the data or the subset is empty"
            raise InputError(f"No rows are left to fit: {cause}. Check those columns and rows.")

    def _causes(self) -> str:
        return ", ".join(f"{count:,} with {reason}" for reason, count in self.reasons.items())

    def notes(self) -> list[Note]:
        """One warning that counts the dropped rows by their reasons, if there are any."""
        if not self.reasons:
            return []
        total = int(self.chosen.sum())
        dropped = total - int(self.keep.sum())
        return [Note(f"Dropped {dropped:,} of {counted(total, 'row')}: {self._causes()}.")]


def check_finite(name: str, values: object, among: BoolArray | bool = True) -> None:
    """Refuse a numeric column that is infinite in one of the rows that `among` marks."""
    if isinstance(values, np.ndarray) and (count := np.count_nonzero(np.isinf(values) & among)):
        raise InputError(
            f"'{name}' is infinite in {counted(int(count), 'row')}. Correct those values (log(0) "
            "and division by 0 are common causes), or set them to NaN to drop the rows."
        )
