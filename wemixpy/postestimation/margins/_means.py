"""Predictive margins (Graubard and Korn, 1999): weighted mean predictions, and their contrasts."""

from collections.abc import Hashable, Mapping
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from ..._arrays import BoolArray, FloatArray
from ..._errors import InputError, Note, announce, check_choice, listed
from ..._same_label import label_text
from ...data._aliasing import all_matrices, as_fitted
from ...data._model_data import ModelData
from ...formula._values import as_factor, used_levels
from ...frames._model_frame import Frame
from ...inference._analysis import Analysis
from ...inference._derived import Linearized, derive, stacked
from ...inference._fitted import Fitted
from ...inference._pooling import IDENTITY
from ._cells import Cells, Labels, check_size, checked_predictors, labelled_table, levels_of
from ._row_means import categories, interval_scale, orthonormal, row_means

_FEW_VALUES = 12
EMPTY_CELL = (
    "it needs an empty cell, a combination of predictors that no row has. Merge levels, or remove "
    "the interaction."
)


def marginal_means(
    fitted: Fitted,
    variables: object,
    at: object,
    over: object,
    contrast: str | None,
    adjust: str | None,
    type: str,
    alpha: float,
) -> pd.DataFrame:
    check_choice("type", type, ["response", "link"])
    check_choice("contrast", contrast, [None, "pairwise", "reference", "sequential"])
    method = _adjustment(adjust)
    varied = checked_predictors(fitted.model, variables)
    if at is None or isinstance(at, Mapping):
        given = dict(at or {})
        at = {n: given[n] if n in given else _all_values(fitted.model, n) for n in varied} | given
    cells, kinds = Cells.read(fitted, at, over), categories(fitted.family, type)
    labels, names, pairs = cells.labels, cells.names, None
    if contrast:
        labels, names, pairs = _contrasts(cells, varied, contrast)
        check_size(fitted, len(pairs))
    reasons: dict[str, None] = {}

    def means(analysis: Analysis) -> Linearized:
        frames = cells.frames(analysis.model)
        found = stacked([_means(analysis, cells, frame, type, reasons) for frame in frames])
        if pairs is None:
            return found
        places = np.arange(len(found.values)).reshape(len(cells.labels), -1)[pairs]
        return found.take(places[:, 0].ravel()).minus(found.take(places[:, 1].ravel()))

    scale = IDENTITY if contrast else interval_scale(fitted.family, type)
    table = derive(fitted.analyses, means).table(alpha, scale)
    announce(Note(f"A marginal mean is NaN: {reason}") for reason in reasons)
    if method and (is_tested := table.p_value.notna()).any():
        from statsmodels.stats.multitest import multipletests

        with np.errstate(divide="ignore"):
            table.loc[is_tested, "p_value"] = multipletests(
                table.p_value[is_tested], alpha, method
            )[1]
    return labelled_table(table, labels, names, kinds)


def _adjustment(adjust: str | None) -> str | None:
    """statsmodels' name for a method, which may be given under R's."""
    if adjust is None or adjust == "none":
        return None
    from statsmodels.stats.multitest import multipletests

    in_r = {"BH": "fdr_bh", "fdr": "fdr_bh", "BY": "fdr_by", "hochberg": "simes-hochberg"}
    method = in_r.get(str(adjust), str(adjust))
    try:
        multipletests([0.5], method=method)
    except ValueError:
        raise InputError(
            f"adjust={adjust!r} is not known. Use 'holm', 'bonferroni', 'sidak', 'fdr_bh' or "
            "another method of statsmodels' multipletests."
        ) from None
    return method


def few_values(model: ModelData, name: str) -> list[Hashable] | None:
    """All the values of a factor, or of a number that has few."""
    if levels := levels_of(model, name):
        return levels
    values = used_levels(as_factor(model.frame.values[name]))
    return values if len(values) <= _FEW_VALUES else None


def _all_values(model: ModelData, name: str) -> list[Hashable]:
    if values := few_values(model, name):
        return values
    quartiles = np.nanquantile(model.frame.values[name], [0.25, 0.5, 0.75])
    raise InputError(
        f"'{name}' is a number with many values. Choose some, as in "
        f"at={{{name!r}: [{', '.join(f'{value:.4g}' for value in quartiles)}]}}."
    )


def _means(
    analysis: Analysis, cells: Cells, frame: Frame, type: str, reasons: dict[str, None]
) -> Linearized:
    """For one combination of values, in each subpopulation. Adds to the `reasons` for a NaN."""
    model, domains = analysis.model, cells.domains[analysis]
    matrices = all_matrices(model.predictors, frame)
    is_defined = np.isfinite(matrices.x.sum(axis=0) + matrices.z.sum(axis=0) + matrices.offset)
    causes: dict[str, BoolArray] = {
        "a term has no value there, as log(0) or an empty cell has none. Choose other values.": (
            ~is_defined
        ),
        EMPTY_CELL: model.aliasing.inestimable(matrices.x),
    }
    if dropped := [name for name in cells.at if name in model.aliasing.unused]:
        causes[f"the columns of {listed(dropped)} were dropped from the fit."] = is_defined
    unknown: FloatArray = np.zeros(len(frame))
    for cause, rows in causes.items():
        if (rows & (domains.codes >= 0)).any():
            reasons[cause], unknown[rows] = None, np.nan
    matrices = orthonormal(analysis, as_fitted(model.predictors, matrices))
    with np.errstate(invalid="ignore"):
        return row_means(analysis, matrices, type, domains, 1 + unknown).averaged(analysis, domains)


def _contrasts(
    cells: Cells, varied: list[str], kind: str
) -> tuple[Labels, list[str], list[tuple[int, int]]]:
    """Their labels, the names of the labels' parts, and the two cells of each."""
    compared = (
        varied or [name for name, values in cells.at.items() if len(values) > 1] or cells.over
    )
    is_compared = np.isin(cells.names, compared)
    families: dict[tuple[Hashable, ...], dict[str, int]] = {}
    for place, label in enumerate(cells.labels):
        parts = [label_text(part) for part, own in zip(label, is_compared, strict=True) if own]
        others = tuple(part for part, own in zip(label, is_compared, strict=True) if not own)
        text = parts[0] if len(parts) == 1 else f"({', '.join(parts)})"
        families.setdefault(others, {})[text] = place
    labels: Labels = []
    pairs = []
    for others, places in families.items():
        first, *later = places
        chosen = {
            "pairwise": combinations(places, 2),
            "reference": ((first, text) for text in later),
            "sequential": pairwise(places),
        }
        for low, high in chosen[kind]:
            labels.append((f"{high} - {low}", *others))
            pairs.append((places[high], places[low]))
    if not pairs:
        raise InputError(
            "There is nothing to contrast. Name a factor, as in marginal_means('sex', "
            f"contrast={kind!r}), or give two values in `at`."
        )
    rank = {text: k for k, text in enumerate(dict.fromkeys(label[0] for label in labels))}
    order = sorted(range(len(pairs)), key=lambda k: rank[labels[k][0]])
    names = ["contrast", *(name for name in cells.names if name not in compared)]
    return [labels[k] for k in order], names, [pairs[k] for k in order]
