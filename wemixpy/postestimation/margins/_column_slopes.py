"""How the columns of X and Z change with one numeric predictor, whatever the formula does to it.

A formula can hold any function, so this is found by differences. The scale on which a term bends
has nothing to do with the predictor's spread: log1p(income) bends within 1 of zero. So each row
gets its own step, shortened until the columns are straight across it.
"""

import numpy as np

from ..._arrays import FloatArray
from ...data._aliasing import all_columns
from ...data._model_data import ModelData
from ...formula._values import Value
from ...frames._model_frame import Frame

_FIRST_STEP = 1e-3  # in standard deviations of the predictor; nearly every row settles at once
# Each round divides the step by 30, so that after 12 it is below the predictor's own rounding.
_SHORTENING = 30.0
_ROUNDS = 12
# A column is straight if its slope changes by less than this share across the step. The error of
# the parabola's slope is then about the square of that.
_STRAIGHT = 2e-3
# Where a slope is near 0, that share is of this share of a typical slope: sd(column) / sd(x).
_SMALL_SLOPE = 0.01
_ROUNDING = 8  # a column's error in units of its last digit, as it enters a second difference


def columns_with(model: ModelData, frame: Frame, name: str, values: Value) -> FloatArray:
    """X over Z, with other values of one predictor. X includes its dropped columns."""
    return all_columns(model.predictors, frame.with_values({name: values}))


def column_slopes(model: ModelData, frame: Frame, name: str) -> FloatArray:
    """Each column's derivative in each row: 0 if the predictor is missing, NaN if there is none.

    The shape is (columns of X and Z, rows of `frame`). The derivative is that of the parabola
    through the column's values at x - step, x and x + step, or at the nearest points in range.
    """
    values = np.asarray(frame.values[name])
    observed = np.asarray(model.frame.values[name])
    lowest = np.nanmin([observed, values])
    highest = np.nanmax([observed, values])
    spread = np.nanstd(observed)
    columns = columns_with(model, frame, name, values)
    usual = columns_with(model, model.frame, name, observed)
    # A constant predictor keeps the slope 0 in all rows; `or 1` only avoids dividing by 0.
    small_slope = _SMALL_SLOPE * usual.std(axis=1, keepdims=True) / (spread or 1)
    slopes = np.zeros_like(columns)
    rows = np.flatnonzero(~np.isnan(values) & (spread > 0))
    last_bend = np.full((len(columns), len(rows)), np.nan)
    for step in _FIRST_STEP * spread / _SHORTENING ** np.arange(_ROUNDS):
        if not len(rows):
            break
        # Beyond the observed range, a term may be undefined.
        low = np.maximum(values[rows] - step, lowest)
        high = np.minimum(values[rows] + step, highest)
        middle = (low + high) / 2
        some = frame.take(rows)
        with np.errstate(all="ignore"):
            left, centre, right = (columns_with(model, some, name, v) for v in (low, middle, high))
            before = (centre - left) / (middle - low)
            after = (right - centre) / (high - middle)
            bend = after - before
            # The slope, at the row's own value, of the parabola through the three points.
            slopes[:, rows] = before + bend * (2 * values[rows] - low - middle) / (high - low)
            rounding = _ROUNDING * np.spacing(np.abs(centre)) / (high - low)
            is_straight = np.abs(bend) <= _STRAIGHT * (np.abs(before) + small_slope) + rounding
            # At a hinge the bend stays the same, and the slope is the mean of its two sides.
            is_hinge = np.abs(bend - last_bend) <= _STRAIGHT * np.abs(bend)
            settled = (np.isfinite(bend) & (is_straight | is_hinge)).all(axis=0)
        rows = rows[~settled]
        last_bend = bend[:, ~settled]
    slopes[:, rows] = np.nan
    return slopes
