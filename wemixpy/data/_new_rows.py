"""Reading new rows with the types and levels that the fit saw."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from .._errors import InputError, Note, announce, listed
from .._same_label import positions, positions_by_value
from ..formula._bind import columns_of, uses
from ..formula._values import Value, conformed
from ..frames._columns import as_written, read_ids, read_labels, read_numbers, since_1970
from ..frames._model_frame import Frame, check_finite
from ..frames._source import Source
from ._model_data import ModelData
from ._reading import compared


def new_source(newdata: object) -> Source | None:
    """Collected once for all data sets, since a lazy frame may not give the same order twice."""
    return None if newdata is None else Source(newdata, "newdata")


def read_new_rows(model: ModelData, new: Source, need_groups: bool) -> tuple[Frame, pd.Index]:
    notes: list[Note] = []
    source = _with_plausible_values(model, new, notes)
    formula, centering = model.predictors.formula, model.predictors.centering
    check_row_by_row(model, uses(formula.right_side))
    values = {n: read_predictor(model, n, source.column(n)) for n in uses(formula.right_side)}
    groupings = [r.grouping for r in centering.requests if r.grouping]
    groupings += formula.group_means().values()
    groupings += formula.groupings() if need_groups else []
    ids = {}
    for name in (name for grouping in groupings for name in grouping.columns):
        if name not in source.names:
            raise InputError(
                f"`newdata` has no grouping column '{name}'. Add it; only effects='zero' and "
                "effects='marginal' do without, and only if no mean is taken within it."
            )
        known = model.frame.ids[name].categories
        ids[name] = _respelled(read_ids(source.column(name), name, []), known)
    announce(dict.fromkeys(notes))
    return Frame(np.arange(len(source)), values, ids), source.index


def read_predictor(model: ModelData, name: str, series: pd.Series) -> Value:
    formula, unit = model.predictors.formula, model.frame.time_units.get(name)
    if unit and series.dtype.kind not in "iuf":
        series = pd.Series(since_1970(series, name, unit))
    column = _like(model.frame.values[name], series, name)
    is_compared = name in compared([formula.outcome, *formula.right_side])
    return as_written(column) if is_compared else column


def _with_plausible_values(model: ModelData, source: Source, notes: list[Note]) -> Source:
    aliases = {name: own for name, own in model.aliases.items() if own in source.places}
    for values in model.frame.plausible:
        if not values.reads_columns(source, notes):
            aliases.pop(values.name, None)
    return source.aliased(aliases)


def check_row_by_row(model: ModelData, changed: Collection[str]) -> None:
    """numpy and pandas have functions, such as rank(), whose value depends on the other rows.

    Such a term changes when it is computed again on some of the fit's rows alone.
    """
    atoms = [a for a in model.predictors.formula.right_side if {*columns_of(a.node)} & {*changed}]
    foreign = [a.label.python for a in atoms if any(n.kind == "attribute" for n in a.node.walk())]
    if not foreign:
        return
    frame, arrays = model.frame, model.arrays
    some = slice(1, None, 2 + len(frame) // 100)
    again = model.predictors.matrices(frame.take(np.arange(len(frame))[model.nesting.order][some]))
    for new, old in zip(again, (arrays.x, arrays.z, arrays.offset), strict=True):
        if not np.allclose(new, old[..., some], rtol=1e-9, atol=1e-12):
            raise InputError(
                f"One of {listed(foreign)} depends on the other rows, so it has no value for new "
                "ones. Compute it as a column, and fit again."
            )


def _like(known: Value, series: pd.Series, name: str) -> Value:
    if isinstance(known, np.ndarray):
        numbers = read_numbers(series, name)
        check_finite(name, numbers)
        return numbers
    new = _respelled(read_labels(series, name, []), known.categories)
    return conformed(new, known.dtype, name)


def _respelled(new: pd.Categorical, known: pd.Index) -> pd.Categorical:
    """Labels as the fit spelt them, where a file has made 12 or 12.0 of '0012'."""
    labels, fitted = new.categories.tolist(), known.tolist()
    if (positions(labels, fitted) >= 0).all():
        return new
    places = positions_by_value(labels, fitted)
    labels = [label if k < 0 else fitted[k] for label, k in zip(labels, places, strict=True)]
    codes, levels = pd.factorize(pd.Index(labels, dtype=object, tupleize_cols=False))
    return pd.Categorical.from_codes(np.append(codes, -1)[new.codes], levels)
