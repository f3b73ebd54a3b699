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

_FIRST_STEP = 1e-3  # in standard deviations of the predictor
_STRAIGHT = 2e-3  # the change of a slope across a step, relative to the slope
_ROUNDS = 12


def columns_with(model: ModelData, frame: Frame, name: str, values: Value) -> FloatArray:
    """X over Z, with other values of one predictor. X includes its dropped columns."""
    return all_columns(model.predictors, frame.with_values({name: values}))


def column_slopes(model: ModelData, frame: Frame, name: str) -> FloatArray:
    """Each column's derivative in each row: 0 if the predictor is missing, NaN if there is none."""
    values, observed = np.asarray(frame.values[name]), np.asarray(model.frame.values[name])
    lowest, highest = np.nanmin([observed, values]), np.nanmax([observed, values])
    spread = np.nanstd(observed)
    columns = columns_with(model, frame, name, values)
    usual = columns_with(model, model.frame, name, observed)
    small_slope = 0.01 * usual.std(axis=1, keepdims=True) / (spread or 1)
    slopes = np.zeros_like(columns)
    rows = np.flatnonzero(~np.isnan(values) & (spread > 0))
    last_bend = np.full((len(columns), len(rows)), np.nan)
    for step in _FIRST_STEP * spread / 30.0 ** np.arange(_ROUNDS):
        if not len(rows):
            break
        # Beyond the observed range, a term may be undefined.
        low, high = (
            np.maximum(values[rows] - step, lowest),
            np.minimum(values[rows] + step, highest),
        )
        middle, part = (low + high) / 2, frame.take(rows)
        with np.errstate(all="ignore"):
            left, centre, right = (columns_with(model, part, name, v) for v in (low, middle, high))
            before, after = (centre - left) / (middle - low), (right - centre) / (high - middle)
            bend = after - before
            # The slope, at the row's own value, of the parabola through the three points.
            slopes[:, rows] = before + bend * (2 * values[rows] - low - middle) / (high - low)
            rounding = 8 * np.spacing(np.abs(centre)) / (high - low)
            is_straight = np.abs(bend) <= _STRAIGHT * (np.abs(before) + small_slope) + rounding
            # At a hinge the bend stays the same, and the slope is the mean of its two sides.
            is_hinge = np.abs(bend - last_bend) <= _STRAIGHT * np.abs(bend)
            settled = (np.isfinite(bend) & (is_straight | is_hinge)).all(axis=0)
        rows, last_bend = rows[~settled], bend[:, ~settled]
    slopes[:, rows] = np.nan
    return slopes


def has_step(model: ModelData, name: str) -> bool:
    """Whether a column jumps somewhere in the predictor's range, so that slopes miss its effect.

    The range is cut into intervals, each tried with several rows for the other predictors. Halving
    an interval toward its sharper bend makes that bend vanish, unless it is a jump.
    """
    values = np.asarray(model.frame.values[name])
    known = np.flatnonzero(~np.isnan(values))
    edges = np.unique(np.quantile(values[known], np.linspace(0, 1, 41), method="nearest"))
    if len(edges) < 2:
        return False
    repeats = 20
    rows = np.random.default_rng(0).choice(known, repeats * (len(edges) - 1))
    low, high, part = (
        np.tile(edges[:-1], repeats),
        np.tile(edges[1:], repeats),
        model.frame.take(rows),
    )

    def columns(at: FloatArray) -> FloatArray:
        found = columns_with(model, part, name, at)
        # A value between two observed ones may have no level in a factor.
        return found if np.isnan(found).all() else np.nan_to_num(found, posinf=0, neginf=0)

    def bend(
        a: FloatArray, b: FloatArray, at_a: FloatArray, at_b: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """A point between a and b, the columns there, and how far they are off the chord."""
        inner = a + 0.4472 * (b - a)  # not the middle, where regular steps lie on the chord
        at_inner = columns(inner)
        share = (inner - a) / np.where(b > a, b - a, 1)
        return inner, at_inner, (np.abs(at_inner - at_a - share * (at_b - at_a)) / size).max(axis=0)

    whole = columns_with(model, model.frame, name, values)
    size = whole.std(axis=1, keepdims=True) + 1e-9 * np.abs(whole).max(axis=1, keepdims=True)
    size[size == 0] = 1
    # A function of all the rows, such as a rank, moves in steps as rows overtake each other.
    if (np.abs(columns(values[rows]) - whole[:, rows]) > 1e-6 * size).any():
        return True
    at_low, at_high = columns(low), columns(high)
    inner, at_inner, gap = bend(low, high, at_low, at_high)
    for _ in range(80):
        if not gap.max() >= 1e-3:
            return bool(np.isnan(gap).any())
        lower, upper = bend(low, inner, at_low, at_inner), bend(inner, high, at_inner, at_high)
        down = lower[2] >= upper[2]
        # A jump has been found once its interval is as short as a float allows.
        if (gap[high - low <= 8 * np.spacing(np.abs(inner))] > 1e-3).any():
            return True
        low, at_low = np.where(down, low, inner), np.where(down, at_low, at_inner)
        high, at_high = np.where(down, inner, high), np.where(down, at_inner, at_high)
        inner, at_inner, gap = (np.where(down, *pair) for pair in zip(lower, upper, strict=True))
    return True
