"""Plausible values: which columns they are, whether they are in step, and their use in new rows."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from .._arrays import FloatArray
from .._errors import InputError, Note, listed
from ..formula._bind import columns_of
from ..formula._hints import PLAUSIBLE_VALUE, without_digits
from ..formula._split import Atom
from ._source import Source, as_floats

_ROWS_COMPARED = 20_000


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


def out_of_step(columns: Mapping[str, list[str]], source: Source) -> Iterator[Note]:
    """The k-th values of two scales are one draw, so another pairing weakens their relation."""
    for (one, first), (other, second) in combinations(columns.items(), 2):
        partners = _partners_by_name(first, second) or second
        if partners == second:
            partners = _partners_by_value(first, second, source) or second
        for own, given, partner in zip(first, second, partners, strict=True):
            if given != partner:
                yield Note(
                    f"The plausible values of '{one}' and '{other}' seem out of step: '{own}' is "
                    f"paired with '{given}', but belongs with '{partner}'. They are paired by "
                    "position, so list both in the same order; sorted() puts 10 before 2."
                )
                break


def _partners_by_name(first: list[str], second: list[str]) -> list[str] | None:
    if any(len(set(map(without_digits, names))) > 1 for names in (first, second)):
        return None
    pairs = dict(
        zip(
            sorted(first, key=in_order_of_numbers),
            sorted(second, key=in_order_of_numbers),
            strict=True,
        )
    )
    return [pairs[name] for name in first]


def _partners_by_value(first: list[str], second: list[str], source: Source) -> list[str] | None:
    """Values of one draw depart together from their rows' means."""
    table = _complete_rows(source, [*first, *second])
    count = len(first)
    if table is None or count < 3:
        return None
    departures = [part - part.mean(axis=0) for part in (table[:count], table[count:])]
    with np.errstate(all="ignore"):
        strength = np.abs(np.asarray(np.corrcoef(np.vstack(departures)))[:count, count:])
    best = strength.argmax(axis=1)
    is_clear = strength.max(axis=1).min() > max(0.2, 5 / np.sqrt(table.shape[1]))
    return [second[k] for k in best] if is_clear and len(set(best)) == count else None


def _complete_rows(source: Source, names: Sequence[str]) -> FloatArray | None:
    columns = [source.column(name).iloc[:: 1 + len(source) // _ROWS_COMPARED] for name in names]
    if any(column.dtype.kind not in "iuf" for column in columns):
        return None
    table = np.array([as_floats(column) for column in columns])
    table = table[:, np.isfinite(table).all(axis=0)]
    return table if table.shape[1] > 30 else None


def summed_values(atoms: Collection[Atom], source: Source) -> Iterator[Note]:
    """EdSurvey reads a sum of plausible values as a request to pool, and a mean hides variance."""
    for atom in atoms:
        operators = {node.text for node in atom.node.walk() if node.kind == "infix"}
        names = [name for name in columns_of(atom.node) if name not in source.aliases]
        if len(names) < 2 or "-" in operators or len(set(map(without_digits, names))) > 1:
            continue
        if all(map(PLAUSIBLE_VALUE.fullmatch, names)) or _are_exchangeable(names, source):
            yield Note(
                f"'{atom.label.python}' combines what seem to be plausible values into one score, "
                "which misstates variances and standard errors. To fit each and pool the fits, "
                f"write score in its place and pass plausible_values={ {'score': names} }."
            )


def _are_exchangeable(names: list[str], source: Source) -> bool:
    """Draws of one score are continuous, closely related, and alike in mean and spread."""
    table = _complete_rows(source, names) if len(names) >= 5 else None
    if table is None or len(np.unique(table[0])) < table.shape[1] / 4:
        return False
    spread = table.std(axis=1)
    is_alike = max(np.ptp(table.mean(axis=1)), np.ptp(spread)) < 0.1 * spread.min()
    return bool(is_alike and np.corrcoef(table).min() > 0.7)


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
