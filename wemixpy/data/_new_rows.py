"""Reading new rows with the types and levels that the fit saw."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from ..formula._bind import uses
from ..formula._values import Value, is_logical, logical, positions, recoded
from ._columns import read_ids, read_labels, read_numbers
from ._design import Design
from ._frame import Frame, infinite
from ._source import Source


def read_new_rows(design: Design, data: Any, need_groups: bool) -> tuple[Frame, pd.Index]:
    source = Source(data, "newdata")
    # A plausible value is read from its own column if that is there, and else from its name.
    source = source.aliased({k: v for k, v in design.aliases.items() if v in source.places})
    formula, centering = design.predictors.formula, design.predictors.centering
    values = {
        name: _like(design.frame.values[name], source.column(name), name)
        for name in uses([*formula.atoms.values(), *formula.offsets])
    }
    groupings = [r.grouping for r in centering.requests if r.grouping]
    groupings += formula.groupings() if need_groups else []
    ids = {}
    for name in (name for grouping in groupings for name in grouping.columns):
        if name not in source.names and need_groups:
            raise InputError(
                f"`newdata` has no grouping column '{name}'. Add it, or predict without the "
                "groups' effects by effects='zero' or effects='marginal'."
            )
        ids[name] = read_ids(source.column(name), name, [])
    return Frame(np.arange(len(source)), values, ids), source.index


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
    if is_logical(known) and is_logical(new):
        return new
    # Unseen labels go last, and are refused only where a term has to code them.
    levels = [*known.categories, *new.categories[positions(new.categories, known.categories) < 0]]
    index = pd.Index(levels, dtype=object)
    return pd.Categorical.from_codes(recoded(new, levels), index, ordered=known.ordered)
