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
from ._reading import compared, groupings_of_means

_ROWS_RECOMPUTED = 100  # at most; any term that depends on the other rows shows it in so many
_RELATIVE_ROUNDING = 1e-9  # by which a term may differ when it is computed again
_ROUNDING = 1e-12  # the same near zero


def new_source(newdata: object) -> Source | None:
    """`newdata`, collected once for all data sets: a lazy frame may not repeat its order."""
    return None if newdata is None else Source(newdata, "newdata")


def read_new_rows(model: ModelData, new: Source, need_groups: bool) -> tuple[Frame, pd.Index]:
    """The model frame of new rows and their labels; with `need_groups`, their ids too.

    The ids of groupings within which a mean is taken are always read. An absent id column is an
    InputError, as is a term that depends on the other rows. Incomplete rows are kept.
    """
    notes: list[Note] = []
    source = _with_plausible_values(model, new, notes)
    formula = model.predictors.formula
    check_row_by_row(model, uses(formula.right_side))
    values = {n: read_predictor(model, n, source.column(n)) for n in uses(formula.right_side)}
    groupings = groupings_of_means(formula, model.predictors.centering.requests)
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
    """New values of the variable `name`, with the type, levels and time unit of the fit's."""
    unit = model.frame.time_units.get(name)
    # A date that the fit used as a number is converted alike, unless it is a number already.
    if unit and series.dtype.kind not in "iuf":
        series = pd.Series(since_1970(series, name, unit))
    column = _like(model.frame.values[name], series, name)
    # As in the fit, a column that a term compares is put back from single precision to its written
    # decimals, so that 15.3 passes `x <= 15.3`.
    return as_written(column) if name in compared(model.atoms) else column


def _with_plausible_values(model: ModelData, source: Source, notes: list[Note]) -> Source:
    """The new rows, with each name of plausible values standing for the column to be used.

    That is this data set's own value, if the new rows have its column. Where `reads_columns` finds
    that the user means the column of the name itself, every data set reads that one.
    """
    aliases = {name: column for name, column in model.aliases.items() if column in source.places}
    for values in model.frame.plausible:
        if not values.reads_columns(source, notes):
            aliases.pop(values.name, None)
    return source.aliased(aliases)


def check_row_by_row(model: ModelData, changed: Collection[str]) -> None:
    """Refuse a term of the `changed` columns whose value depends on the other rows.

    numpy and pandas have such functions, as rank() is. They are found by computing the terms again
    on some of the fit's rows alone.
    """
    atoms = [a for a in model.predictors.formula.right_side if {*columns_of(a.node)} & {*changed}]
    # Only calls with a dot, as np.f(x) or x.f(), are suspect; ours remember the fit's rows.
    foreign = [a.label.python for a in atoms if any(n.kind == "attribute" for n in a.node.walk())]
    if not foreign:
        return
    frame = model.frame
    arrays = model.arrays
    # From the second row on, and in steps of at least 2, so that even a small frame loses rows.
    some = slice(1, None, 2 + len(frame) // _ROWS_RECOMPUTED)
    again = model.predictors.matrices(frame.take(np.arange(len(frame))[model.nesting.order][some]))
    for new, old in zip(again, (arrays.x, arrays.z, arrays.offset), strict=True):
        if not np.allclose(new, old[..., some], rtol=_RELATIVE_ROUNDING, atol=_ROUNDING):
            raise InputError(
                f"One of {listed(foreign)} depends on the other rows, so it has no value for new "
                "ones. Compute it as a column, and fit again."
            )


def _like(known: Value, series: pd.Series, name: str) -> Value:
    """The series as numbers, or as a factor with the levels of `known`.

    An infinite number, or a label that the fit did not see, is an InputError.
    """
    if isinstance(known, np.ndarray):
        numbers = read_numbers(series, name)
        check_finite(name, numbers)
        return numbers
    new = _respelled(read_labels(series, name, []), known.categories)
    return conformed(new, known.dtype, name)


def _respelled(new: pd.Categorical, known: pd.Index) -> pd.Categorical:
    """Labels as the fit spelt them, where a file has made 12 or 12.0 of '0012'.

    A label with no exact match takes that of the only known one of equal value; else it stays.
    """
    labels = new.categories.tolist()
    fitted = known.tolist()
    if (positions(labels, fitted) >= 0).all():
        return new
    places = positions_by_value(labels, fitted)
    labels = [label if k < 0 else fitted[k] for label, k in zip(labels, places, strict=True)]
    codes, levels = pd.factorize(pd.Index(labels, dtype=object, tupleize_cols=False))
    # Two labels may have become one. The appended -1 keeps a missing value (code -1) missing.
    return pd.Categorical.from_codes(np.append(codes, -1)[new.codes], levels)
