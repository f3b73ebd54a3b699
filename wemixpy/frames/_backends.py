"""Frames and columns of other libraries, as pandas holds them.

narwhals, pyarrow and polars are imported only when a frame of theirs arrives.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._arrays import FloatArray, IntArray
from .._errors import InputError

# Of libraries that need not be installed.
NativeFrame: TypeAlias = Any
NativeColumn: TypeAlias = Any


def collected(data: NativeFrame, argument: str) -> NativeFrame:
    """Any frame in memory: as a pandas frame, an Arrow table or a polars frame.

    `argument` is its name in the user's call, for the error if it is no frame.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if _library(data) == "pyarrow" and hasattr(data, "schema"):
        import pyarrow as pa  # type: ignore[import-untyped]

        # Not through narwhals, which takes neither batches nor a name that occurs twice.
        return data.to_table() if hasattr(data, "to_table") else pa.table(data)
    if is_dask(data) and hasattr(data, "columns"):
        return _computed(data)
    import narwhals as nw

    try:
        frame = nw.from_native(data)
    except TypeError:
        hint = "Read files with pandas or pyreadstat first."
        if isinstance(data, tuple):
            hint = "pyreadstat returns (frame, metadata); pass the frame."
        raise InputError(
            f"`{argument}` must be a pandas, polars or Arrow data frame, not a "
            f"{type(data).__name__}. {hint}"
        ) from None
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    is_known = frame.implementation.is_polars() or frame.implementation.is_pyarrow()
    return frame.to_native() if is_known else frame.to_pandas()


def _library(data: object) -> str:
    """The top package of the object's type, found without importing any."""
    return type(data).__module__.partition(".")[0]


def is_dask(data: object) -> bool:
    """Whether it is a frame, a column or an array of Dask."""
    return _library(data).startswith("dask")


def is_lazy(data: NativeFrame) -> bool:
    """Whether it is a plan for a frame, which is carried out anew at each collection."""
    # These are never plans, so narwhals need not be imported. Arrow's readers count as streams.
    if _library(data) in ("builtins", "pandas", "pyarrow", "wemixpy"):
        return False
    if is_dask(data):
        return hasattr(data, "columns")  # a frame, and not a single column
    import narwhals as nw

    return isinstance(nw.from_native(data, pass_through=True), nw.LazyFrame)


def is_stream(data: NativeFrame) -> bool:
    """Whether it is one of Arrow's readers, scanners or datasets. Their rows keep their order."""
    return _library(data) == "pyarrow" and hasattr(data, "schema") and not hasattr(data, "columns")


def version_of(lazy: NativeFrame) -> object:
    """What changes if a column is assigned to a lazy frame, which only Dask allows.

    It is the keys of Dask's tasks, and None for any other frame.
    """
    return lazy.__dask_keys__() if is_dask(lazy) else None


def are_equal(one: NativeFrame, other: NativeFrame) -> bool:
    """Whether two collections have the same rows in the same order."""
    if _library(one) == "pyarrow":  # for which NaN is unequal to NaN
        one, other = one.to_pandas(), other.to_pandas()
    return bool(one.equals(other))


def _computed(data: NativeFrame) -> pd.DataFrame:
    """A Dask frame as a pandas one.

    Categories that Dask did not know beforehand come in the partitions' order, so they are sorted.
    """
    frame = data.compute().copy(deep=False)
    for name, dtype in data.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and not (dtype.ordered or data[name].cat.known):
            levels = frame[name].cat.categories
            frame[name] = frame[name].cat.reorder_categories(levels.sort_values())
    return frame


def column_names(frame: NativeFrame) -> list[str]:
    return list(map(str, frame.column_names if _library(frame) == "pyarrow" else frame.columns))


def column_at(frame: NativeFrame, place: int, name: str) -> pd.Series:
    """The column at position `place` as a pandas Series; its `name` is for the error."""
    try:
        if isinstance(frame, pd.DataFrame):
            return plain(frame.iloc[:, place])
        if _library(frame) == "pyarrow":
            return _from_arrow(frame.column(place))
        return _from_polars(frame.to_series(place))
    except (ValueError, TypeError, NotImplementedError, OverflowError) as error:
        raise InputError(
            f"Cannot read the column '{name}': {error}. Cast it to numbers or text."
        ) from error


def rows_at(frame: NativeFrame, rows: IntArray) -> NativeFrame:
    """The rows at these positions, as a frame of the same library."""
    return frame[rows] if _library(frame) == "polars" else frame.take(rows)


def plain(series: pd.Series) -> pd.Series:
    """The series in a type that all pandas' methods know, which not every Arrow type is.

    Arrow's integers, 64-bit floats and strings are such types, and are not copied. Its others are
    converted, under the same index.
    """
    if not isinstance(series.dtype, pd.ArrowDtype):
        return series
    import pyarrow as pa

    kind = series.dtype.pyarrow_dtype
    if pa.types.is_integer(kind) or kind in (pa.float64(), pa.string(), pa.large_string()):
        return series
    return _from_arrow(series.array.__arrow_array__()).set_axis(series.index)


def _from_arrow(column: NativeColumn) -> pd.Series:
    """A chunked Arrow column as a Series. A dictionary becomes categories in its own order."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        # Each chunk has a dictionary of its own, which may hold a null or a label twice.
        dictionaries = [chunk.dictionary.to_pylist() for chunk in column.chunks]
        labels = dict.fromkeys(label for dictionary in dictionaries for label in dictionary)
        levels = pd.Index([label for label in labels if not pd.isna(label)])
        # The empty start lets a column without chunks be concatenated too.
        codes = [np.zeros(0, dtype=np.intp)]
        for chunk, dictionary in zip(column.chunks, dictionaries, strict=True):
            places = chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()
            codes.append(np.append(levels.get_indexer(dictionary), -1)[places])
        return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), levels, kind.ordered))
    # Integers with gaps would become floats, which round large ids.
    if pa.types.is_floating(kind) or (pa.types.is_integer(kind) and not column.null_count):
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_pylist(), dtype=object)


def _from_polars(column: NativeColumn) -> pd.Series:
    """A polars column as a Series, an Enum as ordered categories. It needs no pyarrow."""
    import polars as pl

    kind = column.dtype
    if kind == pl.Enum:
        codes = column.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        levels = pd.Index(list(kind.categories))
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True))
    # numpy has no integers of 128 bits. Those, and integers with gaps, which would become floats
    # and round large ids, are kept as Python objects.
    fits_numpy = kind.is_integer() and not str(kind).endswith("128")
    if kind.is_float() or (fits_numpy and not column.null_count()):
        return pd.Series(column.to_numpy())
    try:
        return pd.Series(column.to_list(), dtype=object)
    except pl.exceptions.PanicException as error:  # a date that Python cannot hold
        raise ValueError(str(error)) from None


def with_columns(frame: NativeFrame, columns: Mapping[str, FloatArray]) -> NativeFrame:
    """A copy of the frame, of its own kind, with these numeric columns added or replaced.

    In Arrow and polars, NaN becomes null, which is their mark of a missing value.
    """
    if isinstance(frame, pd.DataFrame):
        return frame.assign(**columns)
    if _library(frame) == "pyarrow":
        import pyarrow as pa

        for name, values in columns.items():
            new = pa.array(values, from_pandas=True)
            place = frame.schema.get_field_index(name)
            if place >= 0:
                frame = frame.set_column(place, name, new)
            else:
                frame = frame.append_column(name, new)
        return frame
    import polars as pl

    return frame.with_columns(pl.Series(k, v, nan_to_null=True) for k, v in columns.items())
