"""R's operators; a missing side gives a missing result unless the other side decides it."""

import operator
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from .._arrays import BoolArray, IntArray
from .._errors import Note, listed, shortened
from .._same_label import trimmed
from . import _values
from ._values import Function, Operand, Value, Vector, as_numbers, is_logical, is_missing, logical

_TRUTHS = {"TRUE": True, "True": True, "FALSE": False, "False": False}


def _arithmetic(function: np.ufunc, left: Operand, right: Operand) -> Operand:
    return function(as_numbers(left), as_numbers(right))


def _compare(compare: Callable[..., BoolArray], *sides: Operand) -> Operand:
    """Compare numbers by size, and labels by spelling or by rank. As in R, "TRUE" equals TRUE.

    The result is logical, and missing where either side is. In <, <=, > and >=, unordered
    categories that are numbers count as numbers; other labels need an ordered factor, and the first
    factor's levels give the ranks. What cannot be compared raises a TypeError.
    """
    if any(isinstance(side, list) and len(side) > 1 for side in sides):
        raise TypeError("it compares with several values; write x %in% c(...)")
    if any(map(is_logical, sides)):
        sides = tuple(_TRUTHS.get(s, s) if isinstance(s, str) else s for s in sides)
    is_equality = compare in (operator.eq, operator.ne)
    if not is_equality:
        sides = tuple(map(_as_amounts, sides))
    factors = [side for side in sides if isinstance(side, pd.Categorical)]
    if all(map(is_logical, factors)) and not any(isinstance(side, str) for side in sides):
        truth = compare(*map(as_numbers, sides))
    elif not factors:
        raise TypeError("it compares numbers with text; remove the quotes")
    elif is_equality:
        truth = compare(*map(_values.texts, sides))
    elif factors[0].ordered:
        truth = compare(*(_ranks(side, factors[0].categories) for side in sides))
    else:
        raise TypeError(f"the categories {listed(factors[0].categories)} have no order")
    return logical(truth, is_missing(sides[0]) | is_missing(sides[1]))


def _as_amounts(value: Operand) -> Operand:
    """Categories that are numbers, and have no declared order, are ranked by their size."""
    if isinstance(value, pd.Categorical) and value.categories.dtype.kind in "iuf":
        return value if value.ordered else _values.by_code(value.categories, value.codes)
    return value


def _ranks(value: Operand, levels: Vector) -> IntArray | int:
    """The place of each label among the ordered `levels`; -1 where it is missing."""
    if _values.is_single(value):
        return _values.place_of(value, levels)
    return _values.recoded(_values.as_factor(value), levels)


def _connect(decisive: bool, left: Operand, right: Operand) -> Operand:
    """`left | right` if `decisive` is True, and `left & right` if it is False.

    One side with the decisive value settles the result, even if the other is missing.
    """
    left, right = as_numbers(left), as_numbers(right)
    decides = [((side != 0) == decisive) & ~np.isnan(side) for side in (left, right)]
    decided = decides[0] | decides[1]
    return logical(decided == decisive, ~decided & np.isnan(left + right))


def _not(value: Operand) -> Operand:
    """R's !: true where the value is 0 or False, and missing where it is missing."""
    return logical(as_numbers(value) == 0, is_missing(value))


def _among(value: Operand, options: Operand) -> Operand:
    """R's %in%, except that a missing value stays missing."""
    options = _values.combine(options)
    if isinstance(value, pd.Categorical) and not is_logical(value):
        return logical(_values.recoded(value, options) >= 0, is_missing(value))
    return logical(np.isin(as_numbers(value), as_numbers(options)), is_missing(value))


INFIX: dict[str, Function] = {
    "+": partial(_arithmetic, np.add),
    "-": partial(_arithmetic, np.subtract),
    "*": partial(_arithmetic, np.multiply),
    "/": partial(_arithmetic, np.divide),
    **dict.fromkeys(["^", "**"], partial(_arithmetic, np.power)),
    **dict.fromkeys(["%%", "%"], partial(_arithmetic, np.mod)),
    **dict.fromkeys(["%/%", "//"], partial(_arithmetic, np.floor_divide)),
    "<": partial(_compare, operator.lt),
    "<=": partial(_compare, operator.le),
    ">": partial(_compare, operator.gt),
    ">=": partial(_compare, operator.ge),
    "==": partial(_compare, operator.eq),
    "!=": partial(_compare, operator.ne),
    **dict.fromkeys(["&", "&&", "and"], partial(_connect, False)),
    **dict.fromkeys(["|", "||", "or"], partial(_connect, True)),
    "%in%": _among,
    ":": _values.sequence,
}
PREFIX: dict[str, Function] = {"!": _not, "~": _not, "-": lambda x: -as_numbers(x), "+": as_numbers}


def never_equal(where: str, name: str, constants: Sequence[object], values: Value) -> Note:
    """The warning that, in the formula or query `where`, a column has none of these constants."""
    known = pd.Series(values).dropna().drop_duplicates().sort_values()
    known = values.categories if isinstance(values, pd.Categorical) else known
    way_out = "Correct or remove it."
    # A constant that is empty, or only spaces.
    if any(isinstance(constant, str) and not trimmed(constant) for constant in constants):
        way_out = f"Blanks are read as missing; test for them with is.na({name})."
    return Note(
        f"In {where}, '{shortened(name)}' never equals {listed(constants)}; its values are "
        f"{listed(known, 10)}. {way_out}"
    )
