"""Read-only access to the columns of any kind of data frame."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from ..formula._bind import missing_column


class Source:
    """The user's frame. Only the columns that are asked for are ever converted."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        if isinstance(data, Mapping):
            try:
                data = pd.DataFrame(data)
            except ValueError as error:
                raise InputError(f"`{argument}` is not a table: {error}.") from None
        self.is_pandas = isinstance(data, pd.DataFrame)
        self.frame = data if self.is_pandas else _other_frame(data, argument)
        self.index = data.index if self.is_pandas else pd.RangeIndex(len(self.frame))
        self.places: dict[str, list[int]] = {}
        for place, name in enumerate(list(self.frame.columns)):
            self.places.setdefault(str(name), []).append(place)
        self.aliases: Mapping[str, str] = {}

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[str]:
        return [*self.places, *self.aliases]

    def aliased(self, aliases: Mapping[str, str]) -> "Source":
        """The same frame, with some names standing for other columns."""
        other = copy(self)
        other.aliases = aliases
        return other

    def true_name(self, name: str) -> str:
        return self.aliases.get(name, name)

    def column(self, name: str) -> pd.Series:
        name = self.true_name(name)
        if name not in self.places:
            if self.is_pandas and name in self.index.names:
                raise InputError(
                    f"'{name}' is in the index, not a column. Pass data.reset_index()."
                )
            raise missing_column(name, self.names)
        if len(self.places[name]) > 1:
            raise InputError(
                f"The data has several columns named '{name}'. Rename or drop the extra."
            )
        if not self.is_pandas:
            return _to_pandas(self.frame.get_column(name))
        series = self.frame[self.frame.columns[self.places[name][0]]]
        if hasattr(getattr(series.dtype, "pyarrow_dtype", None), "index_type"):
            return series.array.__arrow_array__().to_pandas()  # a dictionary, with its order
        return series

    def aligned(self, values: Any, what: str) -> pd.Series:
        """A column given by name, as a Series (matched by index) or as an array (by position)."""
        if isinstance(values, str):
            return self.column(values)
        if isinstance(values, pd.Series) and self.is_pandas:
            if values.index.equals(self.index):
                return values
            unique = values.index.is_unique and self.index.is_unique
            places = values.index.get_indexer(self.index) if unique else np.array([-1])
            if (places < 0).any():
                raise InputError(
                    f"The index of {what} does not match the data's: it "
                    f"{'lacks some of the labels' if unique else 'or that one has duplicates'}. "
                    "Make it a column of the data, or pass .to_numpy() to match by position."
                )
            return values.iloc[places]
        array = np.asarray(values)
        if array.shape != (len(self),):
            raise InputError(
                f"{what[0].upper()}{what[1:]} must be a string or have one value for each of "
                f"the {len(self):,} rows, but has the shape {array.shape}. Compute it first, and "
                "repeat a group's value on each of its rows."
            )
        return pd.Series(values if isinstance(values, np.ma.MaskedArray) else array)

    def with_columns(self, columns: Mapping[str, Any]) -> Any:
        """A copy of the frame, of its own kind, with these numeric columns added."""
        if self.is_pandas:
            return self.frame.assign(**columns)
        import narwhals as nw

        backend = nw.get_native_namespace(self.frame)
        added = [nw.new_series(k, v, backend=backend).fill_nan(None) for k, v in columns.items()]
        return self.frame.with_columns(*added).to_native()


def _other_frame(data: Any, argument: str) -> Any:
    import narwhals as nw

    try:
        frame = nw.from_native(data)
    except TypeError:
        hint = " pyreadstat returns (frame, metadata); pass the frame." * isinstance(data, tuple)
        raise InputError(
            f"`{argument}` must be a pandas, polars or Arrow data frame, not a "
            f"{type(data).__name__}.{hint or ' Read files with pandas or pyreadstat first.'}"
        ) from None
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def _to_pandas(column: Any) -> pd.Series:
    """Convert without needing pyarrow for polars, and without rounding large integer ids."""
    import narwhals as nw

    dtype = column.dtype
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(column.to_list(), list(dtype.categories)))
    if dtype == nw.Categorical and column.implementation.is_pyarrow():
        return column.to_native().to_pandas()
    if dtype.is_float() or (dtype.is_integer() and not column.null_count()):
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object)
