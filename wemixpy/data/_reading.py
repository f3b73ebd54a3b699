"""Reading the columns that a call uses, and marking the rows that lack one of them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import Note
from .._specification import Specification
from ..formula._bind import bind, columns_of, uses
from ..formula._split import Atom, Grouping, ParsedFormula
from ..formula._syntax import Node
from ..frames._columns import (
    as_written,
    has_sorted_levels,
    holds_dates,
    read_column,
    read_ids,
    since_1970,
    time_unit,
)
from ..frames._model_frame import Frame, RowFilter, check_finite
from ..frames._source import Source
from ..frames._subset import read_subset
from ..weights._reading import read_weights
from ._centering import CenteringRequest, read_requests

_COMPARISONS = {"<", "<=", ">", ">=", "==", "!=", "%in%"}
_COMPARING_CALLS = {"cut", "digitize", "between", "isin", "lt", "le", "gt", "ge", "eq", "ne"}


class Reading(NamedTuple):
    """What a call takes from one frame, before any row is dropped.

    `formula` is bound to the frame's columns, and `requests` say what to centre. `frames` has the
    whole columns of each source, `rows` says which rows to keep, and `notes` are the remarks so
    far.
    """

    formula: ParsedFormula
    requests: list[CenteringRequest]
    frames: list[Frame]
    rows: RowFilter
    notes: list[Note]


def read_columns(spec: Specification, sources: Sequence[Source]) -> Reading:
    """Read the subset, variables, ids and weights of a call, and mark the rows to leave out.

    Those are the rows that lack a variable, an id or a weight, or have a weight that is not
    positive. An infinite variable or weight in any other row of the subset is an InputError. The
    sources are views of one frame. A column that they share is read once.
    """
    first = sources[0]
    formula = bind(spec.parsed_formula, first.names)
    requests = read_requests(spec.center_group, spec.center_grand, formula, first.names)
    notes = list(formula.notes)
    rows = RowFilter(read_subset(first, spec.subset, notes))

    groupings = [*formula.groupings(), *groupings_of_means(formula, requests)]
    id_columns = [name for grouping in groupings for name in grouping.columns]
    atoms = [formula.outcome, *formula.right_side]
    used = uses(atoms)
    limits = compared(atoms)
    values = {}  # by the names in the data, as are the ids
    ids = {}
    unordered = set()  # by the names in the formula, as are the units
    time_units: dict[str, str] = {}
    for source in sources:
        for name, use in used.items():
            true_name = source.true_name(name)
            if true_name in values:
                continue
            series = source.column(name)
            # A date that is used only in as.numeric() becomes days or seconds, as in R.
            if use.as_cast and holds_dates(series):
                unit = time_units.setdefault(name, time_unit(series, true_name))
                series = pd.Series(since_1970(series, true_name, unit))
                notes.append(Note(f"as.numeric({name}) counts {unit} since 1970.", None))
            column = read_column(series, true_name, use.as_labels, notes)
            # In single precision 15.3 is 15.30000019, and would fail `x <= 15.3`. So a column that
            # a term compares is put back to the decimals that it was written as.
            values[true_name] = as_written(column) if name in limits else column
            if has_sorted_levels(column):
                unordered.add(name)
            # A gap costs no row if every term has a value without the column, as is.na(x) has.
            if not use.may_be_missing:
                rows.drop_missing(true_name, column)
        for name in id_columns:
            true_name = source.true_name(name)
            if true_name not in ids:
                ids[true_name] = read_ids(source.column(name), true_name, notes)
                rows.drop_missing(true_name, ids[true_name])

    # One weight for each grouping, and one more for the rows.
    weight_names, weights = read_weights(first, spec.weights, len(formula.groupings()) + 1)
    positions = np.arange(len(first))
    frames = [
        Frame(
            rows=positions,
            values={name: values[source.true_name(name)] for name in used},
            ids={name: ids[source.true_name(name)] for name in id_columns},
            weights=weights,
            weight_names=weight_names,
            are_conditional=bool(spec.cWeights),
            unordered=unordered,
            time_units=time_units,
        )
        for source in sources
    ]
    for name, weight in frames[0].named_weights.items():
        rows.drop_missing(name, weight)
        rows.drop(weight <= 0, f"a zero or negative weight '{name}'")
    for name, column in (values | frames[0].named_weights).items():
        check_finite(name, column, among=rows.keep)
    return Reading(formula, requests, frames, rows, notes)


def groupings_of_means(formula: ParsedFormula, requests: list[CenteringRequest]) -> list[Grouping]:
    """The groupings within which centering or group_mean() takes a mean."""
    return [*(r.grouping for r in requests if r.grouping), *formula.group_means().values()]


def compared(atoms: Collection[Atom]) -> dict[str, list[float | str]]:
    """The columns that some term compares, each with the constants it is compared with."""
    found: dict[str, list[float | str]] = {}
    for node in (node for atom in atoms for node in atom.node.walk()):
        # The first child of a call is its function, so more than one means that it has arguments.
        is_call = node.callee in _COMPARING_CALLS and len(node.children) > 1
        if is_call or (node.kind == "infix" and node.text in _COMPARISONS):
            for name in columns_of(node):
                found.setdefault(name, []).extend(_constants(node))
    return found


def _constants(node: Node) -> list[float | str]:
    """The numbers and texts that are written out in a comparison, as -1 and 5 in c(-1, 5).

    The ends of a range 1:5 count too. R's suffix for an integer, as in 5L, is dropped.
    """
    if node.kind in ("number", "string"):
        return [node.text if node.kind == "string" else node.number]
    if node.kind == "infix" and node.text not in {*_COMPARISONS, ":"}:
        return []  # the 100 in x / 100 is no limit
    inner = [constant for part in node.children for constant in _constants(part)]
    is_negated = (node.kind, node.text) == ("prefix", "-")
    return [-c if is_negated and not isinstance(c, str) else c for c in inner]
