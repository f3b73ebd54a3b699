"""Plausible values: which columns they are, whether they are in step, and their use in new rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from .._errors import InputError, Note, listed
from ._source import Source, as_floats


def read_plausible_values(given: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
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
    """A predictor's name and columns, with hashes by which the fit's own rows are known again.

    `draws` hashes each row's values in the columns that are not called `name`. `whole` hashes those
    and the column `name`, if the fit's data had one.
    """

    name: str
    columns: list[str]
    draws: pd.Series
    whole: pd.Series | None

    @classmethod
    def learn(cls, name: str, columns: list[str], source: Source) -> "PlausibleValues":
        others = [column for column in columns if column != name]
        whole = _hashes(source, [name, *others]) if len(source.places.get(name, ())) == 1 else None
        return cls(name, columns, _hashes(source, others), whole)

    def reads_columns(self, new: Source, notes: list[Note]) -> bool:
        """Whether new rows give a value for each data set, and not one for all under the name."""
        name = self.name
        others = [column for column in self.columns if column != name]
        absent = [column for column in others if column not in new.places]
        if name not in new.places:
            if absent:
                raise InputError(
                    f"`newdata` needs a column '{name}', or all of its plausible values; it lacks "
                    f"{listed(absent)}."
                )
            return True
        if absent == others:
            return False
        if not absent:
            if self.whole is not None and _hashes(new, [name, *others]).isin(self.whole).all():
                return True
            is_same = all((_hashes(new, [name]) == _hashes(new, [c])).all() for c in others)
            if is_same or _hashes(new, others).isin(self.draws).all():
                return False  # the name is what the user has set
        by_columns = not absent and self.whole is not None
        if by_columns:
            used = "the plausible values were"
            way_out = f"To use '{name}' alone, drop {listed(others, 2)}."
        else:
            used = f"'{name}' alone was"
            way_out = "To average over the values, give all of them instead."
        text = f"`newdata` has both '{name}' and plausible values for it; {used} used. {way_out}"
        notes.append(Note(text))
        return by_columns


def _hashes(source: Source, names: Sequence[str]) -> pd.Series:
    table = {}
    for name in names:
        column = source.column(name)
        is_numeric = column.dtype.kind in "iuf"
        table[name] = as_floats(column) if is_numeric else column.astype(str).to_numpy()
    return pd.util.hash_pandas_object(pd.DataFrame(table), index=False)
