"""The comparisons in a query: their checks, and their constants in the columns' own types."""

import ast
import re
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._errors import InputError, Note, listed
from .._same_label import level_for, number_in, trimmed
from ..formula._operators import never_equal
from ..formula._values import Value
from ._columns import MISSING_TEXT

QueryColumn: TypeAlias = Value | pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray

_EQUALITIES = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)
_RANKINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_NEGATIONS = (ast.NotEq, ast.NotIn, ast.Not, ast.Invert)


def _sides(node: ast.AST) -> Iterator[tuple[ast.expr, ast.cmpop, ast.expr]]:
    """The operator and the two sides of each comparison that the node makes, both ways round."""
    match node:
        case ast.Compare(left, operators, rest):
            for one, operator, other in zip([left, *rest], operators, rest, strict=False):
                yield one, operator, other
                yield other, operator, one
        case ast.Call(ast.Attribute(column, "isin" | "eq" | "ne"), [other]):
            yield column, ast.Eq(), other


def check_comparisons(
    nodes: list[ast.AST], columns: Mapping[str, QueryColumn], where: str, notes: list[Note]
) -> None:
    for node in nodes:
        if isinstance(node, ast.BoolOp):
            lone = [part.value for part in node.values if isinstance(part, ast.Constant)]
            if any(not isinstance(value, bool) for value in lone):
                raise InputError(
                    f"In {where}, {lone[0]!r} is compared with nothing. Name the column on each "
                    "side of `and` and `or`, or write 'grade in [7, 8]'."
                )
        for side, operator, _ in _sides(node):
            if isinstance(operator, _RANKINGS) and isinstance(side, ast.Name):
                _check_order(side.id, columns.get(side.id), notes)


def _check_order(name: str, factor: object, notes: list[Note]) -> None:
    """pandas would rank labels by their spelling, where a formula refuses."""
    if not isinstance(factor, pd.Categorical) or factor.ordered:
        return
    labels = factor.categories.tolist()
    if not all(isinstance(label, str) for label in labels):
        return
    way_out = (
        "List the labels with `in`, or make it a pandas.Categorical(values, categories, "
        "ordered=True)."
    )
    shapes = {re.sub(r"\d", "0", label) for label in labels}
    if len(shapes) == 1 and not re.search(r"^00?[-/.]00?[-/.]00", min(shapes)):
        return  # such as 2021-03-01 or S007, whose spelling is their order
    if labels != sorted(labels):
        raise InputError(
            f"`subset` ranks the categories of '{name}', {listed(labels)}, which have no order. "
            + way_out
        )
    notes.append(Note(f"`subset` ranks '{name}' by its spelling: {listed(labels, 8)}. {way_out}"))


def match_constants(
    nodes: list[ast.AST], columns: Mapping[str, QueryColumn], where: str, notes: list[Note]
) -> dict[ast.AST, object]:
    """The values that should take the place of some of the query's nodes."""
    meant: dict[ast.AST, object] = {}
    for column, operator, other in chain.from_iterable(map(_sides, nodes)):
        if not isinstance(column, ast.Name) or column.id not in columns:
            continue
        values = columns[column.id]
        is_equality = isinstance(operator, _EQUALITIES)
        unmatched = []
        for node in other.elts if isinstance(other, ast.List | ast.Tuple) else [other]:
            try:
                constant = ast.literal_eval(node)
            except (ValueError, TypeError):
                continue
            if not is_equality and not isinstance(constant, str):
                continue
            if is_equality and isinstance(constant, str) and trimmed(constant) in MISSING_TEXT:
                # The column's blanks were read as missing, so this test alone gets them back.
                meant[column] = pd.Series(values).astype(object).mask(pd.isna(values), "")
                meant[node] = ""
            elif (value := _value_for(constant, values)) is not None:
                meant[node] = value
            elif is_equality:
                unmatched.append(constant)
        if unmatched:
            notes.append(never_equal(where, column.id, unmatched, values))
    return meant


def _value_for(constant: object, values: QueryColumn) -> object:
    """The constant in the column's own type, or None if no such column could equal it."""
    if isinstance(values, pd.Categorical):
        return level_for(constant, values.categories.tolist())
    if isinstance(values, np.ndarray):
        if not isinstance(constant, str):
            return constant
        number = number_in(constant)
        return None if number is None else float(number)
    try:
        if values.dtype.kind == "m":
            return pd.Timedelta(constant) if isinstance(constant, str) else None
        if not re.match(r"\d{4}-?\d\d-?\d\d", str(constant)):  # 01/02/2024 has two readings
            return None
        stamp = pd.Timestamp(str(constant))
        stamp = stamp if stamp.tz else stamp.tz_localize(values.tz)
    except ValueError:
        return None
    known = values.dropna()
    # A date does not equal the times of that day.
    return stamp if (known == stamp).any() or (known == known.normalize()).all() else None


def negated_names(node: ast.AST) -> list[ast.Name]:
    """The names that this part of a query tests with a negation."""
    operators = [*getattr(node, "ops", ()), getattr(node, "op", None)]
    sides = getattr(node, "comparators", ())
    is_negation = (
        any(isinstance(operator, _NEGATIONS) for operator in operators)
        or any(isinstance(side, ast.Constant) and side.value is False for side in sides)
        or (isinstance(node, ast.Attribute) and node.attr == "ne")
    )
    parts = ast.walk(node) if is_negation else ()
    return [part for part in parts if isinstance(part, ast.Name)]


def constants_in(nodes: list[ast.AST]) -> list[float | str]:
    signs = [node for node in nodes if isinstance(node, ast.UnaryOp)]
    negative = {sign.operand for sign in signs if isinstance(sign.op, ast.USub)}
    constants: list[float | str] = []
    for node in nodes:
        match node:
            case ast.Constant(int() | float() as number) if node in negative:
                constants.append(-number)
            case ast.Constant(int() | float() | str() as constant):
                constants.append(constant)
    return constants
