"""Predictive margins (Graubard and Korn, 1999): weighted mean predictions, and their contrasts."""

from collections.abc import Hashable
from itertools import combinations, compress, pairwise
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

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
from ._cells import (
    Cells,
    Labels,
    check_size,
    checked_predictors,
    labelled_table,
    levels_of,
    read_at,
)
from ._expected import PredictionType, categories, expected_outcomes, interval_scale, orthonormal

Contrast = Literal["pairwise", "reference", "sequential"]

_FEW_VALUES = 12  # up to so many, such as months or grades, a number can be set to each in turn
_UNDEFINED = "a term has no value there, as log(0) or an empty cell has none. Choose other values."
EMPTY_CELL = (
    "it needs an empty cell, a combination of predictors that no row has. Merge levels, or remove "
    "the interaction."
)


def marginal_means(
    fitted: Fitted,
    variables: object = None,
    *,
    at: object,
    over: object,
    contrast: Contrast | None = None,
    adjust: str | None = None,
    type: PredictionType,
    alpha: float,
) -> pd.DataFrame:
    """The table of `Fit.marginal_means`: in each cell sum_i w_i m_i / sum_i w_i, or differences.

    m_i is row i's expected outcome once it is given the cell's values, and w_i its total weight.

    The cells are the combinations of all values of `variables` and those in `at`, within each
    subpopulation of `over`. `adjust` corrects all p-values together, and no interval.
    """
    check_choice("type", type, get_args(PredictionType))
    check_choice("contrast", contrast, [None, *get_args(Contrast)])
    method = _adjustment(adjust)
    varied = checked_predictors(fitted.model, variables)
    given = read_at(at)
    at = {n: given[n] if n in given else _all_values(fitted.model, n) for n in varied} | given
    cells = Cells.read(fitted, at, over)
    contrasts = _contrasts(cells, varied, contrast) if contrast else None
    if contrasts:
        check_size(fitted, len(contrasts.pairs))
    notes: list[Note] = []

    def means(analysis: Analysis) -> Linearized:
        """One data set's mean for each cell and category, or the differences between cells."""
        frames = cells.frames(analysis.model)
        found = stacked([_means(analysis, cells, frame, type, notes) for frame in frames])
        if contrasts is None:
            return found
        # (contrasts, 2, categories)
        places = np.arange(len(found.values)).reshape(len(cells.labels), -1)[contrasts.pairs]
        return found.take(places[:, 0].ravel()).minus(found.take(places[:, 1].ravel()))

    # A difference can be negative, so its interval is not formed on a log or logit scale.
    scale = IDENTITY if contrast else interval_scale(fitted.family, type)
    table = derive(fitted.analyses, means).table(alpha, scale)
    announce(dict.fromkeys(notes))
    if method and (is_tested := table.p_value.notna()).any():
        from statsmodels.stats.multitest import multipletests

        with np.errstate(divide="ignore"):
            # The second result is the adjusted p-values.
            adjusted = multipletests(table.p_value[is_tested], alpha, method)[1]
        table.loc[is_tested, "p_value"] = adjusted
    rows = contrasts or cells
    return labelled_table(table, rows.labels, rows.names, categories(fitted.family, type))


def _adjustment(adjust: str | None) -> str | None:
    """statsmodels' name for a method of adjusting p-values, which may be given under R's."""
    if adjust is None or adjust == "none":
        return None
    from statsmodels.stats.multitest import multipletests

    in_r = {"BH": "fdr_bh", "fdr": "fdr_bh", "BY": "fdr_by", "hochberg": "simes-hochberg"}
    method = in_r.get(str(adjust), str(adjust))
    try:
        # A trial with any p-value, to learn whether statsmodels knows the method.
        multipletests([0.5], method=method)
    except ValueError:
        raise InputError(
            f"adjust={adjust!r} is not known. Use 'holm', 'bonferroni', 'sidak', 'fdr_bh' or "
            "another method of statsmodels' multipletests."
        ) from None
    return method


def few_values(model: ModelData, name: str) -> list[Hashable] | None:
    """All the values of a factor, or of a number that has few; None if it has many."""
    if levels := levels_of(model, name):
        return levels
    values = used_levels(as_factor(model.frame.values[name]))
    return values if len(values) <= _FEW_VALUES else None


def _all_values(model: ModelData, name: str) -> list[Hashable]:
    """`few_values`, or an error that suggests the quartiles."""
    if values := few_values(model, name):
        return values
    quartiles = np.nanquantile(model.frame.values[name], [0.25, 0.5, 0.75])
    raise InputError(
        f"'{name}' is a number with many values. Choose some, as in "
        f"at={{{name!r}: [{', '.join(f'{value:.4g}' for value in quartiles)}]}}."
    )


def _means(
    analysis: Analysis, cells: Cells, frame: Frame, type: PredictionType, notes: list[Note]
) -> Linearized:
    """The mean of the rows of `frame` in each subpopulation. Adds to `notes` why any is NaN."""
    model = analysis.model
    domains = cells.domains[analysis]
    matrices = all_matrices(model.predictors, frame)
    is_defined = np.isfinite(matrices.x.sum(axis=0) + matrices.z.sum(axis=0) + matrices.offset)
    causes = {_UNDEFINED: ~is_defined, EMPTY_CELL: model.aliasing.inestimable(matrices.x)}
    # The fit knows nothing of a variable that it dropped whole, so no row can be set to its values.
    if dropped := [name for name in cells.at if name in model.aliasing.unused]:
        causes[f"the columns of {listed(dropped)} were dropped from the fit."] = is_defined
    # It multiplies each row's prediction, so that NaN there makes the subpopulation's mean NaN.
    factor = np.ones(len(frame))
    for cause, rows in causes.items():
        if (rows & (domains.codes >= 0)).any():
            notes.append(Note(f"A marginal mean is NaN: {cause}"))
            factor[rows] = np.nan
    matrices = orthonormal(analysis, as_fitted(model.predictors, matrices))
    with np.errstate(invalid="ignore"):
        expected = expected_outcomes(analysis, matrices, type, domains, factor)
        return expected.averaged(analysis, domains)


class _Contrasts(NamedTuple):
    """Differences between cells. Each pair holds the positions of two: the first less the second.

    labels, names: as those of `Cells`, with one field such as "b - a" for all that is compared.
    """

    labels: Labels
    names: list[str]
    pairs: list[tuple[int, int]]


def _contrasts(cells: Cells, varied: list[str], contrast: Contrast) -> _Contrasts:
    """The differences among the values of `varied`, or else of `at` or `over`, at fixed others.

    Each is a later value less an earlier: of all pairs, from the first ("reference"), or from the
    one before ("sequential"). Of `at`, only predictors with several values are compared.
    """
    several = [name for name, values in cells.at.items() if len(values) > 1]
    compared = varied or several or cells.over
    is_compared = np.isin(cells.names, compared)
    # For each combination of the values that are held, the position of each that is compared.
    families: dict[tuple[Hashable, ...], dict[str, int]] = {}
    for place, label in enumerate(cells.labels):
        texts = [label_text(value) for value in compress(label, is_compared)]
        text = texts[0] if len(texts) == 1 else f"({', '.join(texts)})"
        families.setdefault(tuple(compress(label, ~is_compared)), {})[text] = place
    by_text: dict[str, list[tuple[tuple[Hashable, ...], tuple[int, int]]]] = {}
    for held, places in families.items():
        first, *later = places
        chosen = {
            "pairwise": combinations(places, 2),
            "reference": ((first, text) for text in later),
            "sequential": pairwise(places),
        }
        for low, high in chosen[contrast]:
            by_text.setdefault(f"{high} - {low}", []).append((held, (places[high], places[low])))
    if not by_text:
        raise InputError(
            "There is nothing to contrast. Name a factor, as in marginal_means('sex', "
            f"contrast={contrast!r}), or give two values in `at`."
        )
    return _Contrasts(
        labels=[(text, *held) for text, each in by_text.items() for held, _ in each],
        names=["contrast", *compress(cells.names, ~is_compared)],
        pairs=[pair for each in by_text.values() for _, pair in each],
    )
