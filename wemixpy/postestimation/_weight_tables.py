"""Tables that describe the weights of a fit."""

from typing import Literal, get_args

import pandas as pd

from .._arrays import FloatArray
from .._errors import check_choice
from ..data._model_data import ModelData

WeightKind = Literal["total", "conditional"]


def level_names(model: ModelData) -> list[str]:
    """The rows' name, and then the groupings' from the lowest up."""
    return ["Observations", *(units.name for units in model.nesting.levels)]


def level_sizes(model: ModelData) -> pd.Series:
    """The number of rows, and then of each grouping's units."""
    return pd.Series([len(model.frame), *model.nesting.tree.sizes], level_names(model))


def level_weights(model: ModelData, kind: WeightKind) -> list[tuple[str, FloatArray]]:
    """Each level's name and weights, after any scaling, from the rows up.

    A conditional weight is that within the unit above; a total one is that times all those above.
    """
    check_choice("kind", kind, get_args(WeightKind))
    weights = model.weighting.applied()
    weights = model.nesting.tree.totals(weights) if kind == "total" else weights
    return list(zip(level_names(model), weights, strict=True))


def weight_statistics(model: ModelData) -> pd.DataFrame:
    """By level, the mean, sum and range of the total weights: WeMix's `wgtStats`."""
    rows = [[w.mean(), w.sum(), w.min(), w.max()] for _, w in level_weights(model, "total")]
    return pd.DataFrame(rows, level_names(model), ["mean", "sum", "min", "max"])


def weight_diagnostics(model: ModelData, kind: WeightKind) -> pd.DataFrame:
    """By level, the weights' range and Kish's design effect 1 + cv^2, with n over that.

    cv is the coefficient of variation of the weights.
    """
    rows = []
    for _, w in level_weights(model, kind):
        cv = w.std() / w.mean()
        rows.append([len(w), w.min(), w.max(), w.mean(), cv, len(w) / (1 + cv**2), 1 + cv**2])
    columns = ["n", "min", "max", "mean", "cv", "effective_n", "design_effect"]
    return pd.DataFrame(rows, level_names(model), columns)
