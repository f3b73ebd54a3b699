"""The subpopulations that some columns form, with one numbering for all data sets."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import IntArray
from .._errors import InputError, Note, counted, listed
from ..formula._split import Grouping
from ._nesting import find_units


class Subpopulations(NamedTuple):
    """The groups of rows that share their values in some columns.

    `labels` has each one's value in every column. `codes` has an array for each data set, with each
    row's subpopulation, or -1.
    """

    labels: list[tuple[Hashable, ...]]
    codes: list[IntArray]


def subpopulations(
    each: Sequence[Mapping[str, pd.Categorical]], notes: list[Note]
) -> Subpopulations:
    """The combinations of some columns that occur in any data set, and each row's.

    `each` has the columns by name, for every data set. A row that is missing in any
    column is in no subpopulation. Such rows earn a warning, and so does a subpopulation that some
    data set lacks; if no row is left, it is an InputError.
    """
    names = list(each[0])
    columns = {name: stacked_labels([found[name] for found in each]) for name in names}
    is_known = np.all([column.codes >= 0 for column in columns.values()], axis=0)
    if not is_known.any():
        raise InputError(f"{listed(names)} is missing in every row used. Use another column.")
    # The data sets are end to end, so this is the mean number that one of them loses.
    if lost := round(np.sum(~is_known) / len(each)):
        notes.append(Note(f"Left out {counted(lost, 'row')} in which {listed(names)} is missing."))
    known = {name: column[is_known] for name, column in columns.items()}
    units, found = find_units(Grouping("", tuple(names)), known)
    codes = np.full(len(is_known), -1)
    codes[is_known] = found
    labels = list(zip(*(ids.tolist() for ids in units.ids), strict=True))
    by_set = np.split(codes, np.cumsum([len(columns[names[0]]) for columns in each])[:-1])
    # Whether each has rows in every data set. The codes move up by one, so bin 0 takes the -1s.
    is_filled = np.all(
        [np.bincount(in_set + 1, minlength=len(labels) + 1)[1:] for in_set in by_set], axis=0
    )
    if empty := [", ".join(map(str, labels[k])) for k in np.flatnonzero(~is_filled)]:
        notes.append(
            Note(f"{listed(empty)} of {listed(names)} is empty in some data sets, and so NaN.")
        )
    return Subpopulations(labels, by_set)


def stacked_labels(columns: Sequence[pd.Categorical]) -> pd.Categorical:
    """One column of all the data sets, end to end. Its labels may differ if it was imputed."""
    levels = list(dict.fromkeys(level for column in columns for level in column.categories))
    codes = np.concatenate([column.set_categories(levels).codes for column in columns])
    return pd.Categorical.from_codes(codes, levels)


def label_index(labels: Sequence[tuple[object, ...]], names: Sequence[str]) -> pd.Index:
    """An index with a row for each subpopulation, and a level for each of the columns `names`.

    The levels' values are in the order of the rows, so that pandas counts it as sorted.
    """
    if len(names) == 1:
        return pd.Index([label[0] for label in labels], name=names[0])
    columns = (pd.factorize(pd.Index(column)) for column in zip(*labels, strict=True))
    codes, levels = zip(*columns, strict=True)
    return pd.MultiIndex(levels, codes, names=names)
