"""Matching an array or a Series, such as a weight, to the rows of a frame.

An array goes by position, and a Series by its index. A lazy frame has neither for certain: a join
may give its rows in another order, and under other labels, each time that it is collected. So it is
collected a second time, and what differs between the two collections is not relied on.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from ._backends import NativeFrame, are_equal, collected, is_dask, plain

_ADDED = "_matched_by_wemixpy"


@dataclass(frozen=True, eq=False)
class ByFrame:
    """An argument that has other values in each imputed frame, as it has once they are cut."""

    each: tuple[object, ...]

    def __repr__(self) -> str:
        return f"<{type(self.each[0]).__name__}>"


def is_by_row(values: Any) -> bool:
    """Whether an argument holds values for rows, unlike a name, a number or a dict."""
    return isinstance(values, ByFrame) or np.ndim(values) > 0


def by_position(values: object, rows: int, what: str) -> pd.Series:
    """The values as a Series, if there is one for each row. `what` names them in the error."""
    try:
        array = np.asarray(values)
    except ValueError:  # a list of lists of different lengths
        array = np.asarray(values, dtype=object)
    if array.shape != (rows,):
        raise InputError(
            f"{what[0].upper()}{what[1:]} must be a string or have one value for each of "
            f"the {rows:,} rows, but has the shape {array.shape}. Compute it first, and "
            "repeat a group's value on each of its rows."
        )
    # np.asarray drops a mask, where pandas makes the masked values missing.
    return pd.Series(values if isinstance(values, np.ma.MaskedArray) else array)


def by_index(values: pd.Series, index: pd.Index, what: str) -> pd.Series:
    """The values in the order of the data's `index`, matched by their labels.

    Unless the two indexes are the same, both must be unique and the values must have every label,
    or else it is an InputError. `plain` only converts Arrow types that pandas handles poorly.
    """
    if values.index.equals(index):
        return plain(values)
    if not _has_labels(values, index):
        is_unique = values.index.is_unique and index.is_unique
        raise InputError(
            f"The index of {what} does not match the data's: it "
            f"{'lacks some of the labels' if is_unique else 'or that one has duplicates'}. "
            "Make it a column of the data, or pass .to_numpy() to match by position."
        )
    return plain(values.iloc[values.index.get_indexer(index)])


def _has_labels(values: pd.Series, index: pd.Index) -> bool:
    """Whether each label of `index` names one of the values."""
    return bool(values.index.is_unique and index.is_unique and index.isin(values.index).all())


def to_lazy_frame(values: Any, lazy: NativeFrame, frame: NativeFrame, what: str) -> pd.Series:
    """The values in the order of `frame`, which is one collection of `lazy`.

    It is collected again. If the rows come in the same order, the values go by position, or by
    their index if they are a Series and the frame is Dask's, the only lazy kind with labels. If
    not, only labels that stay with their rows can match them; otherwise it is an InputError.
    """
    if is_dask(lazy) and is_dask(values) and hasattr(values, "index"):
        # Computed as a column, it stays with its rows in whichever order they come.
        again = collected(lazy.assign(**{_ADDED: values}), "data")
        values = again.pop(_ADDED)
    else:
        again = collected(lazy, "data")
    is_labelled = isinstance(values, pd.Series) and is_dask(lazy)
    if are_equal(frame, again):
        # A Series that is merely numbered 0, 1, ... goes by position if it lacks the frame's
        # labels, which in Dask may restart in each partition.
        is_numbered = is_labelled and values.index.equals(pd.RangeIndex(len(frame)))
        if is_labelled and (_has_labels(values, frame.index) or not is_numbered):
            return by_index(values, frame.index, what)
        return by_position(values, len(frame), what)
    if is_labelled and _labels_keep_their_rows(frame, again):
        return by_index(values, frame.index, what)
    raise InputError(
        f"{what[0].upper()}{what[1:]} cannot be matched to the rows of the lazy frame, which come "
        "in another order each time that it is collected. Make it a column of the frame, and pass "
        "the column's name."
    )


def _labels_keep_their_rows(frame: pd.DataFrame, again: pd.DataFrame) -> bool:
    """Whether each label names the same row in both collections, whatever their order."""
    is_unique = frame.index.is_unique and again.index.is_unique
    return bool(is_unique and again.reindex(frame.index).equals(frame))
