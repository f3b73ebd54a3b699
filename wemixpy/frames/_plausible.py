"""Plausible values: which columns they are, and which of those new rows are to use."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from .._errors import InputError, Note, listed
from ._source import Source, as_floats


def read_plausible_values(given: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The argument `plausible_values`, checked: for each name, its columns in order."""
    lists = given.values() if isinstance(given, Mapping) else []
    if not lists or not all(hasattr(v, "__iter__") and not isinstance(v, str) for v in lists):
        raise InputError(
            "`plausible_values` must map a name in the formula to its columns, as in "
            "{'math': ['pv1math', 'pv2math', 'pv3math']}."
        )
    columns = {str(name): [str(c) for c in found] for name, found in given.items()}
    for name, found in given.items():
        if isinstance(found, set | frozenset):  # which has no order of its own
            columns[str(name)].sort(key=in_order_of_numbers)
    counts = {len(found) for found in columns.values()}
    # The variance between the values cannot be estimated from fewer than 2.
    if len(counts) > 1 or min(counts) < 2 or any(len(set(v)) < len(v) for v in columns.values()):
        raise InputError(
            f"The plausible values of {listed(columns)} must be two or more distinct columns, and "
            "the same number for each name, since they are paired by position."
        )
    return columns


def in_order_of_numbers(column: str) -> tuple[list[int], str]:
    """A key for sorting that puts PV2 before PV10."""
    return [int(digits) for digits in re.findall(r"\d+", column)], column


@dataclass(frozen=True, eq=False)
class PlausibleValues:
    """A predictor that stands for plausible values, as new rows need to know it.

    Attributes
    ----------
    name : in the formula.
    others : the values' columns, but for one that is itself called `name`.
    given : the fit's data in the columns `name` and `others`; None if it had no column `name`.
    """

    name: str
    others: list[str]
    given: pd.DataFrame | None

    @classmethod
    def learn(cls, name: str, columns: list[str], source: Source) -> "PlausibleValues":
        """The record for `name`, which stands for these `columns` of the fit's data."""
        others = [column for column in columns if column != name]
        has_name = len(source.places.get(name, ())) == 1
        return cls(name, others, _table(source, [name, *others]) if has_name else None)

    def reads_columns(self, new: Source, notes: list[Note]) -> bool:
        """Whether each data set reads its own column of the new rows, or else all read `name`.

        1. Rows without `name` use the columns.
        2. Rows with `name` use it, unless both they and the fit's data have all the columns too.
        3. Those use the columns, unless they are the fit's rows with only `name` changed.

        True is for the columns. Rows with neither `name` nor all the columns raise an InputError.
        """
        name = self.name
        others = self.others
        absent = [column for column in others if column not in new.places]
        if name not in new.places:
            if absent:
                raise InputError(
                    f"`newdata` needs a column '{name}', or all of its plausible values; it lacks "
                    f"{listed(absent)}."
                )
            return True
        has_both = f"`newdata` has both '{name}' and plausible values for it"
        if absent or self.given is None:
            # Only some of the values are there, which looks like a slip.
            if 0 < len(absent) < len(others):
                way_out = "To average over the values, give all of them instead."
                notes.append(Note(f"{has_both}; '{name}' alone was used. {way_out}"))
            return False
        rows = _table(new, [name, *others])
        # The fit's own rows, or rows in which all the columns agree: there is nothing to warn of.
        if _are_among(rows, self.given) or rows.eq(rows[name], axis=0).all(axis=None):
            return True
        if _are_among(rows[others], self.given[others]):
            return False
        way_out = f"To use '{name}' alone, drop {listed(others, 2)}."
        notes.append(Note(f"{has_both}; the plausible values were used. {way_out}"))
        return True


def _table(source: Source, names: Sequence[str]) -> pd.DataFrame:
    """A copy of the columns, as floats or as text, so that their types do not hinder a match."""
    table = {}
    for name in names:
        column = source.column(name)
        is_numeric = column.dtype.kind in "iuf"
        table[name] = as_floats(column) if is_numeric else column.astype(str).to_numpy()
    return pd.DataFrame(table, copy=True)


def _are_among(rows: pd.DataFrame, known: pd.DataFrame) -> bool:
    """Whether each of the `rows` equals some row of `known`.

    They do if adding them brings no new distinct row. Missing values count as equal.
    """
    return len(pd.concat([known, rows]).drop_duplicates()) == len(known.drop_duplicates())
