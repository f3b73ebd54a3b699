"""R's functions that make factors and text."""

from itertools import pairwise, product
from math import prod

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import FloatArray, IntArray
from . import _values
from ._values import Contrasted, Memory, Operand, Text, Value, Vector, as_factor, as_numbers, r_text

_MARGIN = 1_000  # R's cut(x, n) moves the outer limits out by the range divided by this
_MOST_DIGITS = 17  # they tell any two floats apart


def factor(
    x: Operand, levels: Operand = None, labels: Operand = None, ordered: bool = False
) -> pd.Categorical:
    """R's factor(): x with the given `levels`, renamed to `labels`. Any other value is missing.

    As in R, numbers that print alike in 15 digits are one level: 0.3 and 0.1 + 0.2.
    """
    result = as_factor(x)
    if result.categories.dtype.kind == "f":
        printed: Vector = [float(f"{level:.15g}") for level in result.categories]
        # Whole numbers are not merged, since they may be ids of more than 15 digits.
        if len(set(printed)) < len(printed) and (result.categories % 1 != 0).any():
            result = _relabelled(result.codes, len(printed), printed)
    if levels is not None:
        result = pd.Categorical.from_codes(
            _values.recoded(result, _values.combine(levels)), _with_ints(levels)
        )
    if labels is not None:
        result = _relabelled(result.codes, len(result.categories), labels, result.ordered)
    return result.as_ordered() if ordered else result


def _with_ints(levels: Operand) -> Vector:
    """The levels, with whole numbers as ints, so that they print without a point."""
    return [
        int(v) if isinstance(v, float) and v.is_integer() else v for v in _values.combine(levels)
    ]


def _relabelled(
    codes: IntArray, size: int, labels: Operand, ordered: bool = False
) -> pd.Categorical:
    """The factor with these `codes`, whose `size` levels get `labels`. Equal labels merge."""
    labels = _with_ints(labels)
    if len(labels) != size:
        raise ValueError(f"it has {len(labels)} labels for {size} levels")
    places = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    merged = np.array([*(places[label] for label in labels), -1])
    return pd.Categorical.from_codes(merged[codes], list(places), ordered=bool(ordered))


def relevel(x: Operand, ref: str | float) -> pd.Categorical:
    """Put the level `ref` first. As in R, a number is a position."""
    result = as_factor(x)
    levels = result.categories.tolist()
    if isinstance(ref, str | bool):
        place = _values.place_of(ref, levels)
    elif 1 <= ref <= len(levels):
        place = int(ref) - 1
    else:
        raise ValueError(f"ref = {ref} is a position; for a level put it in quotes")
    return result.reorder_categories([levels.pop(place), *levels])


def contrasted(data: Operand, contrasts: object = None, *, levels: Vector | None = None) -> Operand:
    """C(), with R's or formulaic's contrasts.

    It gives the factor, paired with its `contrasts` if there are any. `levels` sets their order,
    and must hold every level that occurs, or else it is a ValueError.
    """
    result = factor(data)
    if levels is not None:
        for level in _values.used_levels(result):
            _values.place_of(level, levels)
        result = factor(result, list(levels))
    return result if contrasts is None else Contrasted(result, contrasts)


def with_missing_level(x: pd.Categorical, ifany: bool = False) -> pd.Categorical:
    """R's addNA(): the missing rows get a last level, "NA".

    `ifany` is accepted and ignored: a level that no row has gets no column anyway.
    """
    levels: Vector = [*map(r_text, x.categories), "NA"]
    return _relabelled(np.where(x.codes < 0, len(levels) - 1, x.codes), len(levels), levels)


def interaction(
    *factors: pd.Categorical, drop: bool = False, sep: str = ".", lex_order: bool = False
) -> pd.Categorical:
    """R's interaction(): a factor of all the combinations of the levels of `factors`.

    The first factor varies fastest, or the last with `lex_order`. The evaluator sees to `drop`.
    """
    step = 1 if lex_order else -1
    sizes = [len(f.categories) for f in factors[::step]]
    if prod(sizes) > _limits.COMBINATIONS:
        raise ValueError(f"it has more than the limit of {_limits.COMBINATIONS:,} combinations")
    cells = product(*(map(r_text, f.categories) for f in factors[::step]))
    labels: Vector = [sep.join(cell[::step]) for cell in cells]
    # "clip" lets a missing code through; the next line makes its row missing again.
    codes = np.ravel_multi_index([f.codes for f in factors[::step]], sizes, mode="clip")
    codes[np.any([f.codes < 0 for f in factors], axis=0)] = -1
    return _relabelled(codes, len(labels), labels)


def as_character(x: Operand) -> Text:
    """R's as.character(): each value as the text that R would print."""
    return _values.as_text(_values.texts(as_factor(x), r_text))


def cut(
    x: Operand,
    breaks: Operand,
    labels: Operand = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    *,
    _state: Memory,
) -> Value:
    """R's cut(): the interval that each x is in, as a factor, or as a number if `labels` is False.

    `breaks` are the edges, or a number of equal intervals. Intervals are closed on the `right`, or
    else on the left; `include_lowest` closes the outermost one at both ends.

    A value in no interval is missing. As numbers the intervals count from 1. `dig_lab` is the
    fewest significant digits in their names; 3 is R's default. `_state` keeps the fit's edges for
    new rows.
    """
    x = as_numbers(x)
    if "edges" not in _state:
        edges = np.sort(as_numbers(_values.combine(breaks)))
        _state["edges"] = edges if len(edges) > 1 else _equal_intervals(x, edges[0])
    edges = _state["edges"]
    names = _interval_names(edges, dig_lab, right)
    # Interval k, from 0, lies between the edges k and k + 1. Below the first edge this gives -1,
    # and above the last len(names).
    codes = np.searchsorted(edges, x, "left" if right else "right") - 1
    if include_lowest:
        end = 0 if right else len(names) - 1
        codes[x == edges[0 if right else -1]] = end
        names[end] = f"[{names[end][1:-1]}]"
    codes[codes == len(names)] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    return _relabelled(codes, len(names), [*names] if labels is None else labels, ordered_result)


def _equal_intervals(x: FloatArray, count: float) -> FloatArray:
    """The edges of `count` equal intervals; the outer two move out, to hold the extremes of x."""
    low, high = np.nanmin(x), np.nanmax(x)
    if not 2 <= count <= _limits.FIXED_COLUMNS or not 0 < high - low < np.inf:
        raise ValueError(
            f"it needs a column that varies, and from 2 to the limit of {_limits.FIXED_COLUMNS:,} "
            "intervals or the breaks themselves, as in cut(x, c(0, 10, 20))"
        )
    edges = np.linspace(low, high, int(count) + 1)
    edges[[0, -1]] = low - (high - low) / _MARGIN, high + (high - low) / _MARGIN
    return edges


def _interval_names(edges: FloatArray, fewest: int, right: bool) -> list[str]:
    """Names such as "(0,10]", with the `fewest` digits or as many as tell the edges apart."""
    for digits in range(int(fewest), max(int(fewest), _MOST_DIGITS) + 1):
        # Adding 0.0 turns -0.0 into 0.0, which prints without a sign.
        ends = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(set(edges)):
            break
    return [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
