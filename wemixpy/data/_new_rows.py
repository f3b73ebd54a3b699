"""Reading new rows with the types and levels that the fit saw."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, listed
from ..formula._bind import uses
from ..formula._values import Value, conformed, is_logical, logical
from ._columns import read_ids, read_labels, read_numbers
from ._design import Design
from ._frame import Frame, infinite
from ._source import Source


def read_new_rows(design: Design, data: Any, need_groups: bool) -> tuple[Frame, pd.Index]:
    source = Source(data, "newdata")
    # A plausible value is read from its own column if that is there, and else from its name.
    source = source.aliased({k: v for k, v in design.aliases.items() if v in source.places})
    formula, centering = design.predictors.formula, design.predictors.centering
    _check_row_by_row(design)
    values = {
        name: _like(design.frame.values[name], source.column(name), name)
        for name in uses(formula.right_side)
    }
    groupings = [r.grouping for r in centering.requests if r.grouping]
    groupings += formula.groupings() if need_groups else []
    ids = {}
    for name in (name for grouping in groupings for name in grouping.columns):
        if name not in source.names:
            raise InputError(
                f"`newdata` has no grouping column '{name}'. Add it; only effects='zero' and "
                "effects='marginal' do without, and only if nothing is centred on it."
            )
        ids[name] = read_ids(source.column(name), name, [])
    return Frame(np.arange(len(source)), values, ids), source.index


def _check_row_by_row(design: Design) -> None:
    """numpy and pandas have functions, such as rank(), whose value depends on the other rows."""
    atoms = design.predictors.formula.right_side
    foreign = [a.label.python for a in atoms if any(n.kind == "attribute" for n in a.node.walk())]
    if foreign:
        places = np.arange(1, len(design.frame), 2 + len(design.frame) // 100)
        rows = np.arange(len(design.frame))[design.nesting.order][places]
        again, arrays = design.predictors.matrices(design.frame.take(rows)), design.arrays
        for new, old in zip(again, (arrays.x, arrays.z, arrays.offset), strict=True):
            if not np.allclose(new, old[..., places], rtol=1e-9, atol=1e-12):
                raise InputError(
                    f"One of {listed(foreign)} depends on the other rows, so it has no value for "
                    "new ones. Compute it as a column, and fit again."
                )


def _like(known: Value, series: pd.Series, name: str) -> Value:
    if isinstance(known, np.ndarray):
        numbers = read_numbers(series, name)
        if count := np.isinf(numbers).sum():
            raise infinite(name, count)
        return numbers
    new = read_labels(series, name, [])
    if is_logical(known) and not is_logical(new) and set(new.categories) <= {0, 1}:
        numbers = read_numbers(series, name)
        new = logical(numbers == 1, np.isnan(numbers))
    return conformed(new, known.dtype, name)
