"""Predictions along one predictor, for drawing."""

import sys
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import FloatArray
from ..._errors import InputError
from ...data._model_data import ModelData
from ...data._new_rows import check_row_by_row
from ...inference._analysis import Analysis
from ...inference._fitted import Fitted
from .._group_effects import mean_over_data_sets, modes_by_row, require_one_predictor
from ._cells import checked_predictors, is_labelled, levels_of, predictor_names, read_at
from ._expected import PredictionType
from ._means import few_values, marginal_means

_POINTS = 25  # on a curve of means: enough to look smooth, and each costs a pass over the rows
_GROUP_POINTS = 15  # on a group's line, which is shorter
_DRAWN_RANGE = (0.01, 0.99)  # as quantiles, so that an outlier does not stretch the axis
_PERCENTILES = (0.1, 0.5, 0.9)  # of a numeric `by`: low, middle and high
_SPREAD_DIGITS = 2  # of its standard deviation, to which those are rounded for the legend
_LEEWAY = 0.03  # by how much rounding may change the share of the population below a value


def means_along(
    fitted: Fitted, x: str, by: str | None, *, at: object, type: PredictionType, alpha: float
) -> pd.DataFrame:
    """Marginal means, with x as the index's first level. A `by` that is no predictor is `over`.

    Unless `at` gives their values, x runs along a grid, and a predictor `by` takes all its values
    if they are few, or else three percentiles.
    """
    model = fitted.model
    given = read_at(at)
    if not isinstance(x, str) or not isinstance(by, str | None) or x == by:
        raise InputError("`x` and `by` each name one column, and not the same one.")
    checked_predictors(model, x)
    values = {x: given[x] if x in given else _along(model, x)}
    if by in predictor_names(model, with_offsets=True):
        values[by] = given[by] if by in given else few_values(model, by) or _typical(model, by)
    over = None if by in values else by
    return marginal_means(fitted, at=values | given, over=over, type=type, alpha=alpha)


def _along(model: ModelData, name: str) -> list[Hashable]:
    """All its values if they are few, or else a grid over all but the outermost."""
    if values := few_values(model, name):
        return values
    low, high = np.nanquantile(model.frame.values[name], _DRAWN_RANGE)
    return np.linspace(low, high, _POINTS).tolist()


def _typical(model: ModelData, name: str) -> list[Hashable]:
    """The population's 10th, 50th and 90th percentile, rounded to two digits of its spread.

    A skewed variable gets more digits, so that each value stays close to its percentile.
    """
    values = np.asarray(model.sorted_frame.values[name])
    weights = model.population_weights()
    # Missing values sort last, and are cut off.
    order = np.argsort(values)[: np.isfinite(values).sum()]
    shares = np.cumsum(weights[order]) / weights[order].sum()
    # Decimal places. More are tried, up to a float's digits, until the value is within _LEEWAY.
    fewest = _SPREAD_DIGITS - int(np.ceil(np.log10(np.nanstd(values))))
    found: list[Hashable] = []
    for share in _PERCENTILES:
        near = [share - _LEEWAY, share, share + _LEEWAY]
        low, exact, high = values[order][np.searchsorted(shares, near)].tolist()
        rounded = (round(exact, digits) for digits in range(fewest, fewest + sys.float_info.dig))
        found.append(next((value for value in rounded if low <= value <= high), exact))
    return found


class GroupLines(NamedTuple):
    """x and y have a row for each group, and a column for each point."""

    x: pd.DataFrame
    y: pd.DataFrame


def group_lines(fitted: Fitted, name: str, level: int, type: PredictionType) -> GroupLines:
    """Each group's mean prediction for its own rows, over its own range of a predictor.

    The predictions are given the groups' modes, and the lines are averaged over the data sets.
    """
    model = fitted.model
    checked_predictors(model, [name])
    check_row_by_row(model, [name])
    require_one_predictor(model, "plot.groups()", "Use plot.effects().")
    if is_labelled(model, name):
        raise InputError(f"A line needs a number along its axis, but '{name}' is a factor.")
    # A 0/1 column has only its two ends.
    points = 2 if levels_of(model, name) else _GROUP_POINTS
    each = [_lines(analysis, name, level, type, points) for analysis in fitted.analyses]
    return GroupLines(*(mean_over_data_sets(tables) for tables in zip(*each, strict=True)))


def _lines(
    analysis: Analysis, name: str, level: int, type: PredictionType, points: int
) -> GroupLines:
    """`group_lines` in one data set."""
    model = analysis.model
    family = model.arrays.family
    frame = model.sorted_frame
    beta, _, ancillary = model.arrays.layout.split(analysis.estimate.values)
    modes = modes_by_row(analysis)
    unit = model.nesting.unit_of_rows(level)
    weights = model.population_weights()
    by_group = pd.Series(frame.values[name]).groupby(unit)
    grid = np.linspace(by_group.min(), by_group.max(), points)

    def means(values: FloatArray) -> FloatArray:
        """Each group's weighted mean prediction, with its rows set to its entry of `values`."""
        matrices = model.predictors.matrices(frame.with_values({name: values[unit]}))
        eta = model.arrays.layout.linear_predictor(matrices, beta, modes)
        rows = eta if type == "link" else family.fitted(eta, family.working(ancillary))
        return np.bincount(unit, rows * weights) / np.bincount(unit, weights)

    labels = model.nesting.levels[level].labels
    heights = np.transpose([means(values) for values in grid])
    return GroupLines(pd.DataFrame(grid.T, labels), pd.DataFrame(heights, labels))
