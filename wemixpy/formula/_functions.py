"""The functions and constants that a formula can name, with R's meaning.

ROW_WISE         a row's value depends on that row alone
LABEL_FUNCTIONS  read their first argument as labels, so text that looks like numbers stays text
CASTS            make numbers of labels and dates
FUNCTIONS        all that take our own values; every other function gets numpy arrays
SUMMARIES        one number for a column, or inside ave() for each group, by pandas' name for it
CONTINUOUS       operators and functions, ours or numpy's or pandas', whose value never jumps
NAMES            every name, with the constants, contrasts and modules
"""

import math
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray
from . import _factors, _values
from ._bases import BASES
from ._formulaic import THEIR_CONTRASTS
from ._values import Function, Operand, Text, as_numbers, is_logical, is_missing, logical


def _ifelse(test: Operand, yes: Operand, no: Operand) -> Operand:
    """R's ifelse(): `yes` where the test holds, `no` where it fails, and missing where it is.

    The result is text if either branch is, logical if both are, and otherwise numbers. NA fits any.
    """
    test = as_numbers(test)
    known = [side for side in (yes, no) if not (_values.is_single(side) and pd.isna(side))]
    not_logical = [side for side in known if not (is_logical(side) or isinstance(side, bool))]
    if any(isinstance(side, str | pd.Categorical) for side in not_logical):
        no_label = np.array(None)
        labels = [np.where(is_missing(side), no_label, _values.texts(side)) for side in (yes, no)]
        return _values.as_text(np.where(np.isnan(test), no_label, np.where(test != 0, *labels)))
    result = np.where(np.isnan(test), np.nan, np.where(test != 0, as_numbers(yes), as_numbers(no)))
    return result if not_logical else logical(result != 0, np.isnan(result))


def as_numeric(x: Operand) -> FloatArray:
    """The numbers that text spells, and the positions of a factor's levels."""
    if isinstance(x, Text):
        numbers = pd.to_numeric(x.categories.to_numpy(dtype=object), errors="coerce")
        return _values.by_code(numbers, x.codes)
    if isinstance(x, pd.Categorical) and not is_logical(x):
        # R counts the levels from 1. A logical column is left to give 0 and 1 below.
        return np.where(x.codes < 0, np.nan, x.codes + 1.0)
    return as_numbers(x)


def _log(x: Operand, base: float = math.e) -> FloatArray:
    """The logarithm of x.

    Exact in the bases 2 and 10: a quotient would put log(1000, 10) just below 3.
    """
    if np.ndim(base) == 0 and base in (2, 10):
        return (np.log2 if base == 2 else np.log10)(as_numbers(x))
    return np.log(as_numbers(x)) / np.log(base)


def _round(x: Operand, digits: float = 0) -> FloatArray:
    """R's round(): x to `digits` decimals, or to tens, hundreds and so on if that is negative.

    Of the candidates below and above it takes the nearer as they are stored, and at a tie the even
    one. So 0.15, which is stored as 0.1499..., goes to 0.1.
    """
    x = as_numbers(x)
    # `digits` is itself rounded to the nearest whole number, as in R.
    scale = 10.0 ** np.floor(digits + 0.5)
    if digits >= 0:
        below, above = np.floor(x * scale) / scale, np.ceil(x * scale) / scale
    else:
        # A float holds 10, 100, ... exactly, but not 0.1, 0.01, ...
        unit = np.round(1 / scale)
        below, above = np.floor(x / unit) * unit, np.ceil(x / unit) * unit
    is_even = np.round(below * scale) % 2 == 0
    return np.where((x - below < above - x) | ((x - below == above - x) & is_even), below, above)


def _extreme(pick: np.ufunc, pick_known: np.ufunc) -> Function:
    """pmin() or pmax(), from numpy's function that keeps NaN and the one that skips it."""
    return lambda *xs, na_rm=False: reduce(pick_known if na_rm else pick, map(as_numbers, xs))


def _across(summary: str) -> Function:
    """rowMeans() or rowSums(): a function that takes pandas' `summary` of each row of a basis."""
    # The 1 is pandas' axis: across the columns.
    return lambda x, na_rm=False: pd.DataFrame(x).agg(summary, 1, skipna=bool(na_rm)).to_numpy()


def _elementwise(function: Function) -> Function:
    """The function, with its one argument made numbers first."""
    return lambda x: function(as_numbers(x))


_AS_IN_NUMPY = "sqrt exp exp2 expm1 log1p log2 log10 abs sign floor trunc sin cos tan tanh"
_ELEMENTWISE: dict[str, Function] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    "ceiling": np.ceil,
    "exp10": lambda x: 10.0**x,
    "asin": np.arcsin,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "atanh": np.arctanh,
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
}
ROW_WISE: dict[str, Function] = {
    **{name: _elementwise(function) for name, function in _ELEMENTWISE.items()},
    "log": _log,
    "round": _round,
    "pmin": _extreme(np.minimum, np.fmin),
    "pmax": _extreme(np.maximum, np.fmax),
    "I": lambda x: x,
    "ifelse": _ifelse,
    "is.na": lambda x: logical(is_missing(x)),
    "as.numeric": as_numeric,
    "as.double": as_numeric,
    "as.integer": lambda x: np.trunc(as_numeric(x)),
    "as.logical": lambda x: logical(as_numbers(x) != 0, is_missing(x)),
}
_FACTORS: dict[str, Function] = {
    "C": _factors.contrasted,
    "factor": _factors.factor,
    "as.factor": _factors.factor,
    "ordered": lambda x, levels=None, labels=None: _factors.factor(x, levels, labels, True),
    "as.ordered": lambda x: x.as_ordered(),
    "relevel": _factors.relevel,
    "droplevels": lambda x: x.remove_unused_categories(),
    "addNA": _factors.with_missing_level,
    "interaction": _factors.interaction,
}
LABEL_FUNCTIONS = set(_FACTORS)
CASTS = ("as.numeric", "as.double", "as.integer")

FUNCTIONS: dict[str, Function] = {
    **ROW_WISE,
    **_FACTORS,
    "as.character": _factors.as_character,
    "cut": _factors.cut,
    "offset": as_numbers,
    "cbind": lambda *columns: {str(k + 1): as_numbers(x) for k, x in enumerate(columns)},
    "rowMeans": _across("mean"),
    "rowSums": _across("sum"),
    "c": lambda *xs: (
        xs[0] if len(xs) == 1 and isinstance(xs[0], np.ndarray) else _values.combine(*xs)
    ),
    "seq": _values.sequence,
    "unique": lambda x: list(dict.fromkeys(_values.combine(x))),
    "quantile": _values.quantile,
    "range": lambda x, *, na_rm=True: _values.quantile(x, [0, 1]),
}
SUMMARIES = {
    "mean": "mean",
    "median": "median",
    "sd": "std",
    "var": "var",
    "min": "min",
    "max": "max",
    "sum": "sum",
    "length": "size",
}
# A function that is not listed here is taken to have steps, and so gives no marginal effect.
# ifelse() and its like are continuous in their branches; it is their tests that jump.
_OTHER_CONTINUOUS = """
    + - * / ^ ** I log pmin pmax ifelse as.numeric as.double cbind rowMeans rowSums c
    add subtract sub multiply mul divide div true_divide truediv power pow float_power negative
    positive reciprocal square cbrt absolute fabs hypot logaddexp logaddexp2 sinh cosh sinc arcsin
    arccos arctan arcsinh arccosh arctanh deg2rad rad2deg radians degrees polyval interp dot
    minimum maximum fmin fmax clip where mask select fillna nan_to_num replace
    arctan2 float float32 float64 array asarray to_numpy copy mean sum prod min max
"""
_WITH_STEPS = {"sign", "floor", "ceiling", "trunc"}
CONTINUOUS = {*_ELEMENTWISE, *BASES, *_OTHER_CONTINUOUS.split()} - _WITH_STEPS

NAMES: dict[str, Any] = {
    **THEIR_CONTRASTS,
    **BASES,
    **FUNCTIONS,
    **dict.fromkeys([*SUMMARIES, "ave", "group_mean"], NotImplemented),  # the evaluator's own work
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"], np.nan),
    **dict.fromkeys(["None", "NULL"]),
    **dict.fromkeys(["np", "numpy"], np),
    **{"pi": np.pi, "Inf": np.inf, "int": int, "float": float, "bool": bool, "str": str},
}
