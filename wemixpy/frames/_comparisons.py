"""The comparisons in a `subset` query, where pandas would silently choose the wrong rows.

rule               query                    what pandas would do            what is done
lone constant      grade == 7 | 8           take 8 as true                  an error
ranked text        band >= 'mid'            go by the spelling              a warning, or an error
other type         code == 3, for '03'      find no row                     the constant is matched
no such label      sex == 'Male'            find no row                     a warning
negated missing    sex != 'male'            keep the rows without a sex     a warning

A query is held as the list of the nodes of Python's own parse tree.
"""

import ast
import re
from collections.abc import Container, Iterator, Mapping
from itertools import chain
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._arrays import BoolArray
from .._errors import InputError, Note, counted, listed
from .._same_label import level_for, number_in, trimmed
from ..formula._operators import never_equal
from ..formula._values import Value
from ._columns import MISSING_TEXT

QueryColumn: TypeAlias = Value | pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray

_EQUALITIES = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)
_RANKINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_NEGATIONS = (ast.NotEq, ast.NotIn, ast.Not, ast.Invert)
_YEAR_LAST = re.compile(r"00?[-/.]00?[-/.]00")  # a date such as 01/02/2024, with 0 for each digit
_ISO_DATE = re.compile(r"\d{4}-?\d\d-?\d\d")  # the only form of a date that has one reading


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
    """Apply the rules for a lone constant and for ranked text. `where` names the query."""
    for node in nodes:
        if isinstance(node, ast.BoolOp):
            lone = [part.value for part in node.values if isinstance(part, ast.Constant)]
            # True and False are conditions in themselves.
            if any(not isinstance(value, bool) for value in lone):
                raise InputError(
                    f"In {where}, {lone[0]!r} is compared with nothing. Name the column on each "
                    "side of `and` and `or`, or write 'grade in [7, 8]'."
                )
        for side, operator, _ in _sides(node):
            if isinstance(operator, _RANKINGS) and isinstance(side, ast.Name):
                _check_order(side.id, columns.get(side.id), notes)


def _check_order(name: str, factor: object, notes: list[Note]) -> None:
    """Warn that text is ranked by its spelling; refuse if its categories are in another order."""
    if not isinstance(factor, pd.Categorical) or factor.ordered:
        return
    labels = factor.categories.tolist()
    if not all(isinstance(label, str) for label in labels):
        return
    way_out = (
        "List the labels with `in`, or make it a pandas.Categorical(values, categories, "
        "ordered=True)."
    )
    # Labels that differ only in their digits have one shape. A date with its year last is the
    # exception: its spelling is not its order.
    shapes = {re.sub(r"\d", "0", label) for label in labels}
    if len(shapes) == 1 and not _YEAR_LAST.match(min(shapes)):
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
    """The values that should take the place of some of the query's nodes.

    Each constant that is compared with a column is put in that column's own type and spelling. One
    that the column can never equal earns a warning.
    """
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
            # A number in a ranking is a threshold, and need be no value of the column.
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
    """The constant in the column's own type, or None if no such column could equal it.

    A factor gives the level that is meant, as '03' for 3, and numbers read text as a number. A
    duration needs text such as '2 days'. A date must be in ISO form, and is in the column's time
    zone unless it has its own; in a column with times of day, it must be one of the values.
    """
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
        if not _ISO_DATE.match(str(constant)):
            return None
        stamp = pd.Timestamp(str(constant))
        stamp = stamp if stamp.tz else stamp.tz_localize(values.tz)
    except ValueError:
        return None
    known = values.dropna()
    # A date does not equal the times of that day.
    return stamp if (known == stamp).any() or (known == known.normalize()).all() else None


def missing_rows_kept(
    nodes: list[ast.AST],
    replaced: Container[ast.AST],
    columns: Mapping[str, pd.api.extensions.ExtensionArray],
    chosen: BoolArray,
    query: str,
) -> Iterator[Note]:
    """A warning for each negated column that is missing in some of the `chosen` rows.

    pandas takes a missing value to be unequal to any text, and so lets it pass a negation.
    A name among the `replaced` nodes is tested for being blank, on purpose.
    """
    negated = [name.id for node in nodes for name in _negated_names(node) if name not in replaced]
    for name in dict.fromkeys(name for name in negated if name in columns):
        if count := np.count_nonzero(chosen & pd.isna(columns[name])):
            yield Note(
                f"subset='{query}' keeps {counted(int(count), 'row')} with missing '{name}'. To "
                f"leave them out, add 'and {name}.notna()'."
            )


def _negated_names(node: ast.AST) -> list[ast.Name]:
    """The names that this part of a query tests with a negation.

    The negations are !=, not in, not, ~, a comparison with False, and .ne().
    """
    operators = [*getattr(node, "ops", ()), getattr(node, "op", None)]
    sides = getattr(node, "comparators", ())
    is_negation = (
        any(isinstance(operator, _NEGATIONS) for operator in operators)
        or any(isinstance(side, ast.Constant) and side.value is False for side in sides)
        or (isinstance(node, ast.Attribute) and node.attr == "ne")
    )
    return [name for name in ast.walk(node) if isinstance(name, ast.Name)] if is_negation else []
