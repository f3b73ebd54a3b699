"""Tables that describe the weights of a fit."""

import pandas as pd

from .._arrays import Array
from .._errors import check_choice
from ..data._design import Design


def level_names(design: Design) -> list[str]:
    return ["Observations", *(units.name for units in design.nesting.levels)]


def level_weights(design: Design, kind: str) -> list[tuple[str, Array]]:
    """Each level's weights, after any scaling."""
    check_choice("kind", kind, ["total", "conditional"])
    weights = design.weighting.applied()
    weights = design.nesting.tree.totals(weights) if kind == "total" else weights
    return list(zip(level_names(design), weights, strict=True))


def weight_statistics(design: Design) -> pd.DataFrame:
    rows = [[w.mean(), w.sum(), w.min(), w.max()] for _, w in level_weights(design, "total")]
    return pd.DataFrame(rows, level_names(design), ["mean", "sum", "min", "max"])


def weight_diagnostics(design: Design, kind: str) -> pd.DataFrame:
    rows = []
    for _, w in level_weights(design, kind):
        cv = w.std() / w.mean()
        rows.append([len(w), w.min(), w.max(), w.mean(), cv, len(w) / (1 + cv**2), 1 + cv**2])
    columns = ["n", "min", "max", "mean", "cv", "effective_n", "design_effect"]
    return pd.DataFrame(rows, level_names(design), columns)
