"""The rows that `subset` chooses."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, Note, shortened
from ._columns import read_labels
from ._source import Source


def read_subset(source: Source, subset: Any, notes: list[Note]) -> Array:
    """A row for which the answer is missing is not chosen."""
    if subset is None:
        return np.ones(len(source), dtype=bool)
    mask = _query(source, subset, notes) if isinstance(subset, str) else subset
    mask = source.aligned(mask, "`subset`")
    if pd.api.types.infer_dtype(mask, skipna=True) != "boolean":
        raise InputError(
            f"`subset` must be True or False for each row, but has the type {mask.dtype}. Pass a "
            "comparison, such as data.grade == 8 or 'grade == 8'."
        )
    return mask.astype("boolean").to_numpy(dtype=bool, na_value=False)


def _query(source: Source, text: str, notes: list[Note]) -> Any:
    names = [name for name in source.names if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]
    columns = {name: _nullable(source.column(name), name) for name in names}
    try:
        result = pd.DataFrame(columns).eval(text, engine="python", local_dict={}, global_dict={})
    except Exception as error:  # the user's own code can fail in any way
        raise InputError(
            f"Cannot evaluate subset='{shortened(text)}': {error}. Write it as for "
            "DataFrame.query, or pass a boolean mask."
        ) from error
    chosen = pd.Series(result).eq(True).to_numpy(dtype=bool, na_value=False)
    if chosen.all():
        notes.append(Note(f"subset='{text}' keeps every row; text must be compared with text."))
    # pandas lets missing text pass a test with != or `not in`.
    for name in names if re.search("!=|not in|~", text) else ():
        if count := np.count_nonzero(chosen & pd.isna(columns[name])):
            notes.append(Note(f"subset='{text}' keeps {count:,} rows with missing '{name}'."))
    return np.asarray(result)


def _nullable(series: pd.Series, name: str) -> Any:
    """The column as formulas read it, in a type whose comparisons can be missing."""
    if series.dtype.kind in "mM":
        return series.array
    labels = read_labels(series, name, [])
    if labels.ordered:
        return labels
    return pd.array(labels.categories.tolist()).take(labels.codes, allow_fill=True)
