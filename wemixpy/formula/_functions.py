"""R's operators and functions with R's meaning; a missing argument gives a missing result."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._errors import listed
from ._formulaic import THEIR_NAMES
from ._values import (
    Contrasted,
    as_factor,
    as_numbers,
    is_logical,
    is_missing,
    label_text,
    logical,
    positions,
    recoded,
    used_levels,
)

_Function = Callable[..., Any]
_TRUTHS = {"TRUE": True, "True": True, "FALSE": False, "False": False}


def _numeric(function: _Function) -> _Function:
    return lambda *values: function(*map(as_numbers, values))


def _comparison(compare: _Function) -> _Function:
    def run(left: Any, right: Any) -> Any:
        sides: tuple[Any, ...] = (left, right)
        if any(map(is_logical, sides)):  # as in R, "TRUE" equals TRUE
            left, right = (_TRUTHS.get(s, s) if isinstance(s, str) else s for s in sides)
            sides = (left, right)
        factors = [side for side in sides if isinstance(side, pd.Categorical)]
        if all(map(is_logical, factors)) and not any(isinstance(side, str) for side in sides):
            left, right = as_numbers(left), as_numbers(right)
        elif not factors:
            raise TypeError("it compares numbers with text; remove the quotes")
        elif compare in (operator.eq, operator.ne):
            left, right = (_texts(side) for side in sides)
        elif factors[0].ordered:
            left, right = (_ranks(side, factors[0].categories) for side in sides)
        else:
            raise TypeError(f"the categories {listed(factors[0].categories)} have no order")
        return logical(compare(left, right), is_missing(sides[0]) | is_missing(sides[1]))

    return run


def _texts(value: Any) -> Any:
    if np.ndim(value) == 0:
        return np.array(label_text(value), dtype=object)
    factor = as_factor(value)
    return np.array([*map(label_text, factor.categories), None], dtype=object)[factor.codes]


def _ranks(value: Any, levels: Any) -> Any:
    return recoded(as_factor(value), levels) if np.ndim(value) else _place(value, levels)


def _place(level: Any, levels: Any) -> int:
    place = int(positions([level], levels)[0])
    if place < 0:
        raise ValueError(f"'{label_text(level)}' is not among the levels {listed(levels, 10)}")
    return place


def _connective(decides: bool) -> _Function:
    """`|` is decided by one true side and `&` by one false side, even if the other is missing."""

    def run(left: Any, right: Any) -> Any:
        left, right = as_numbers(left), as_numbers(right)
        decided = reduce(
            operator.or_, [((s != 0) == decides) & ~np.isnan(s) for s in (left, right)]
        )
        return logical(decided == decides, ~decided & np.isnan(left + right))

    return run


def _not(value: Any) -> Any:
    return logical(as_numbers(value) == 0, is_missing(value))


def _among(value: Any, options: Any) -> Any:
    options = options if isinstance(options, list) else [options]
    if isinstance(value, pd.Categorical) and not is_logical(value):
        return logical(recoded(value, options) >= 0, is_missing(value))
    return logical(np.isin(as_numbers(value), as_numbers(options)), is_missing(value))


def _sequence(first: float, last: float) -> list[float]:
    if not abs(last - first) < 100_000:
        raise ValueError("the range is too long")
    step = 1 if last >= first else -1
    return [float(first + step * k) for k in range(int(abs(last - first)) + 1)]


INFIX: dict[str, _Function] = {
    "+": _numeric(np.add),
    "-": _numeric(np.subtract),
    "*": _numeric(np.multiply),
    "/": _numeric(np.divide),
    **dict.fromkeys(["^", "**"], _numeric(np.power)),
    **dict.fromkeys(["%%", "%"], _numeric(np.mod)),
    **dict.fromkeys(["%/%", "//"], _numeric(np.floor_divide)),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    **dict.fromkeys(["&", "&&", "and"], _connective(False)),
    **dict.fromkeys(["|", "||", "or"], _connective(True)),
    "%in%": _among,
    ":": _sequence,
}
PREFIX: dict[str, _Function] = {"!": _not, "~": _not, "-": _numeric(np.negative), "+": as_numbers}


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> Any:
    factor = as_factor(x)
    if levels is not None:
        factor = pd.Categorical.from_codes(recoded(factor, _combine(levels)), _plain(levels))
    if labels is not None:
        factor = factor.rename_categories(_plain(labels))
    return factor.as_ordered() if ordered else factor


def _plain(levels: Any) -> list[Any]:
    return [int(v) if isinstance(v, float) and v.is_integer() else v for v in _combine(levels)]


def _relevel(x: Any, ref: Any) -> Any:
    factor = as_factor(x)
    levels = factor.categories.tolist()
    if isinstance(ref, str | bool):
        place = _place(ref, levels)
    else:  # as in R, a number is a position
        if not 1 <= ref <= len(levels):
            raise ValueError(f"ref = {ref} is a position; for a level put it in quotes")
        place = int(ref) - 1
    return factor.reorder_categories([levels.pop(place), *levels])


def _contrasted(data: Any, contrasts: Any = None, *, levels: Any = None) -> Any:
    factor = as_factor(data)
    if levels is not None:
        for level in used_levels(factor):
            _place(level, levels)
        factor = _factor(factor, list(levels))
    return factor if contrasts is None else Contrasted(factor, contrasts)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test, sides = as_numbers(test), (yes, no)
    known = [side for side in sides if np.ndim(side) or not pd.isna(side)]
    truths = [is_logical(side) or isinstance(side, bool) for side in known]
    if any(
        isinstance(s, str | pd.Categorical) and not t for s, t in zip(known, truths, strict=True)
    ):
        texts = [np.where(is_missing(side), np.array(None), _texts(side)) for side in sides]
        return as_factor(np.where(np.isnan(test), np.array(None), np.where(test != 0, *texts)))
    result = np.where(np.isnan(test), np.nan, np.where(test != 0, *map(as_numbers, sides)))
    return logical(result != 0, np.isnan(result)) if all(truths) else result


def _as_numeric(x: Any) -> Any:
    if isinstance(x, pd.Categorical) and not is_logical(x):
        return np.where(x.codes < 0, np.nan, x.codes + 1.0)
    return as_numbers(x)


def _log(x: Any, base: float = math.e) -> Any:
    return np.log(as_numbers(x)) / np.log(base)


def _cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> Any:
    if not isinstance(breaks, list):
        raise ValueError("give the breaks themselves, as in cut(x, c(0, 10, 20))")
    x, edges = as_numbers(x), sorted(breaks)
    ends = [f"{edge:.3g}".replace("inf", "Inf") for edge in edges]
    names = list(map(("({},{}]" if right else "[{},{})").format, ends[:-1], ends[1:]))
    codes = np.searchsorted(edges, x, "left" if right else "right") - 1
    if include_lowest:
        end = 0 if right else -1
        codes[x == edges[end]], names[end] = end % len(names), f"[{names[end][1:-1]}]"
    codes[codes == len(names)] = -1
    factor = pd.Categorical.from_codes(codes, _plain(labels) if labels else names)
    return _as_numeric(factor) if labels is False else factor


def _summary(function: _Function) -> _Function:
    return lambda x, *, na_rm=True: float(function(as_numbers(x)))


def _extreme(pick: _Function, pick_known: _Function) -> _Function:
    return lambda *xs, na_rm=False: reduce(pick_known if na_rm else pick, map(as_numbers, xs))


def check_basis(name: str, x: Any, arguments: list[Any], keywords: dict[str, Any]) -> None:
    """Refuse a polynomial or spline that is too wide, before any of it is built."""
    widths = [v for v in (*arguments[:1], keywords.get("degree"), keywords.get("df")) if v]
    if any(np.ndim(width) for width in widths):
        raise ValueError("it takes one column, and then a number")
    most = _limits.DEGREE if name == "poly" else _limits.FIXED_COLUMNS
    if name in ("poly", "bs", "cr", "cs", "cc") and widths:
        if max(widths) > most:
            raise ValueError(f"its degree is past the limit of {most}")
        if name == "poly" and max(widths) >= len(np.unique(x)):
            raise ValueError("its degree must be less than the number of distinct values")


_ELEMENTWISE = ["sqrt", "exp", "abs", "sign", "floor", "trunc", "sin", "cos", "tan", "tanh"]

# These take our own values; every other function gets numpy arrays.
FUNCTIONS: dict[str, _Function] = {
    **{name: _numeric(getattr(np, name)) for name in [*_ELEMENTWISE, "log1p", "log2", "log10"]},
    "log": _log,
    "ceiling": _numeric(np.ceil),
    "round": lambda x, digits=0: np.round(as_numbers(x), digits),
    "pmin": _extreme(np.minimum, np.fmin),
    "pmax": _extreme(np.maximum, np.fmax),
    "mean": _summary(np.nanmean),
    "median": _summary(np.nanmedian),
    "sd": _summary(lambda x: np.nanstd(x, ddof=1)),
    "min": _summary(np.nanmin),
    "max": _summary(np.nanmax),
    "I": lambda x: x,
    "c": _combine,
    "C": _contrasted,
    "factor": _factor,
    "as.factor": as_factor,
    "ordered": lambda x, levels=None, labels=None: _factor(x, levels, labels, True),
    "relevel": _relevel,
    "cut": _cut,
    "ifelse": _ifelse,
    "is.na": lambda x: logical(is_missing(x)),
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.logical": lambda x: _not(_not(x)),
    "offset": as_numbers,
    "cbind": lambda left, right: {"1": as_numbers(left), "2": as_numbers(right)},
}
# These read their first argument as labels, so text that looks like numbers stays text.
LABEL_FUNCTIONS = {"C", "factor", "as.factor", "ordered", "relevel"}

NAMES: dict[str, Any] = {
    **THEIR_NAMES,
    **FUNCTIONS,
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NA", "NaN"], np.nan),
    **dict.fromkeys(["None", "NULL"]),
    **{
        "pi": np.pi,
        "Inf": np.inf,
        "numpy": np,
        "int": int,
        "float": float,
        "bool": bool,
        "str": str,
    },
}
