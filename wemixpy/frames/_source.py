"""Read-only access to the columns of any kind of data frame."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import FloatArray, IntArray
from .._errors import InputError, as_list
from ..formula._hints import missing_column
from . import _backends
from ._matching import ByFrame, by_index, by_position, to_lazy_frame

XPORT_ZERO = 2.0**-260  # what pandas.read_sas makes of a 0 in an XPT file
# A question seldom has more answers than this, so more labels that are numbers are measurements.
# The value is our own choice; a higher one takes more coarse measurements for categories.
MANY_LEVELS = 20


class Source:
    """The user's frame, in memory. Only the columns that are asked for are ever converted.

    Attributes
    ----------
    frame : a pandas frame, an Arrow table or a polars frame.
    index : the labels of the rows. Those of any but a pandas frame are numbered.
    places : the positions of the columns under each name. A named level of the index serves as a
        column, unless a column has its name; its position counts on from `width`.
    width : the number of true columns.
    aliases : the column behind each name that stands for plausible values.
    number : which of a list of imputed frames it is, from 0.
    is_part : whether it was cut from a larger frame.
    checked_query : for a part, the `subset` that has had its remarks, made on the whole.
    lazy, version : the lazy frame that was collected, if any, and what it was like then.
    """

    def __init__(self, data: object, argument: str = "data", number: int = 0) -> None:
        if isinstance(data, Mapping):
            try:
                data = pd.DataFrame(data)
            except ValueError as error:
                raise InputError(f"`{argument}` is not a table: {error}.") from None
        self.is_pandas = isinstance(data, pd.DataFrame)
        self.frame = _backends.collected(data, argument)
        self.index = self.frame.index if self.is_pandas else pd.RangeIndex(len(self.frame))
        self.places: dict[str, list[int]] = {}
        for place, name in enumerate(_backends.column_names(self.frame)):
            self.places.setdefault(name, []).append(place)
        levels = self.frame.index.names if isinstance(self.frame, pd.DataFrame) else []
        taken = set(self.places)
        self.width = sum(map(len, self.places.values()))
        for place, level in enumerate(levels, start=self.width):
            if level is not None and str(level) not in taken:
                self.places.setdefault(str(level), []).append(place)
        self.aliases: Mapping[str, str] = {}
        self.number = number
        self.is_part = False
        self.checked_query: str | None = None
        self.lazy = data if _backends.is_lazy(data) else None
        self.version = _backends.version_of(self.lazy)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[str]:
        """Every name that `column` takes."""
        return [*self.places, *self.aliases]

    def aliased(self, aliases: Mapping[str, str]) -> "Source":
        """The same frame, with some names standing for other columns."""
        view = copy(self)
        view.aliases = aliases
        return view

    def cut(self, rows: IntArray) -> "Source":
        """The rows at these positions, as a frame of its own."""
        part = copy(self)
        part.frame = _backends.rows_at(self.frame, rows)
        part.is_pandas = isinstance(part.frame, pd.DataFrame)  # as a part of a Dask frame is
        part.index = part.frame.index if part.is_pandas else pd.RangeIndex(len(rows))
        part.is_part = True
        part.lazy = part.version = None
        return part

    def true_name(self, name: str) -> str:
        """The column behind `name`, which is itself unless it stands for plausible values."""
        return self.aliases.get(name, name)

    def column(self, name: str) -> pd.Series:
        """One column as a Series; an InputError if there is none of that name, or several.

        A plausible value that came as categories is made numbers, and XPORT_ZERO becomes 0.
        """
        true_name = self.true_name(name)
        if true_name not in self.places:
            raise missing_column(true_name, self.names)
        if len(self.places[true_name]) > 1:
            raise InputError(
                f"The data has several columns named '{true_name}'. Rename or drop the extra."
            )
        frame = self.frame
        place = self.places[true_name][0]
        # It is a level of the index. The names are dropped, since to_frame refuses repeated ones.
        if place >= self.width:
            frame = frame.index.set_names([None] * frame.index.nlevels).to_frame()
            place -= self.width
        series = _backends.column_at(frame, place, true_name)
        return _with_zeros(_as_scores(series) if name in self.aliases else series)

    def aligned(self, values: Any, what: str) -> pd.Series:
        """A column given by name, as a Series (matched by index) or as an array (by position).

        `what` names the argument in errors. Only the rows of a pandas or Dask frame have labels, so
        with any other a Series goes by position too. A `ByFrame` has one set of values for each
        imputed frame, and gives this frame's.
        """
        if isinstance(values, ByFrame):
            # `number` counts the frames from 0; past the last set of values it starts again.
            values = values.each[self.number % len(values.each)]
        if isinstance(values, str):
            return self.column(values)
        if self.lazy is not None:
            return _with_zeros(to_lazy_frame(values, self.lazy, self.frame, what))
        if _backends.is_dask(values):
            values = values.compute()
        if isinstance(values, pd.Series) and self.is_pandas:
            return _with_zeros(by_index(values, self.index, what))
        return _with_zeros(by_position(values, len(self), what))


def collected_once(data: object) -> object:
    """`data`, with a `Source` in place of each frame that cannot be read twice alike.

    A stream is used up, and a lazy frame may give its rows in another order. Any other frame is
    left as it is, so that an update reads it as it then is. So is a Dask frame that has changed.
    """

    def held(frame: object, number: int) -> object:
        """A `Source` for a lazy frame or a stream, collected anew if it has changed since."""
        if isinstance(frame, Source) and frame.version != _backends.version_of(frame.lazy):
            frame = frame.lazy
        return (
            Source(frame, number=number)
            if _backends.is_lazy(frame) or _backends.is_stream(frame)
            else frame
        )

    if not is_list_of_frames(data):
        return held(data, 0)
    return [held(frame, number) for number, frame in enumerate(as_list(data))]


def is_list_of_frames(data: object) -> bool:
    """Whether `data` is a list or tuple of frames, as imputed data sets come."""

    def is_frame(item: object) -> bool:
        is_held = isinstance(item, Source) or _backends.is_lazy(item) or _backends.is_stream(item)
        return is_held or hasattr(item, "columns")

    return isinstance(data, list | tuple) and all(map(is_frame, data))


def read_sources(data: object) -> list[Source]:
    """A `Source` for the frame, or for each of a list of imputed ones."""
    frames = as_list(data) if is_list_of_frames(data) else [data]
    if not frames:
        raise InputError("`data` is an empty list. Pass a data frame, or a list of imputed ones.")
    return [
        frame if isinstance(frame, Source) else Source(frame, number=number)
        for number, frame in enumerate(frames)
    ]


def as_floats(series: pd.Series) -> FloatArray:
    return series.to_numpy(dtype=float, na_value=np.nan)


def _as_scores(series: pd.Series) -> pd.Series:
    """Plausible values as numbers. read_spss makes categories of any column that has a label.

    Only categories that are numbers, and more than MANY_LEVELS of them, are taken for scores. Fewer
    may be imputed categories, and stay so.
    """
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return series
    levels = series.cat.categories
    are_scores = len(levels) > MANY_LEVELS and levels.dtype.kind in "iuf"
    return series.astype(float) if are_scores else series


def _with_zeros(series: pd.Series) -> pd.Series:
    """The series with 0 in place of XPORT_ZERO."""
    if series.dtype.kind != "f":
        return series
    numbers = as_floats(series)
    is_zero = numbers == XPORT_ZERO
    return pd.Series(np.where(is_zero, 0.0, numbers), series.index) if is_zero.any() else series
