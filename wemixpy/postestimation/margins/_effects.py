"""Average marginal effects, integrated over the random effects."""

from collections.abc import Iterator
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from ..._arrays import BoolArray, FloatArray
from ..._errors import InputError, Note, announce, check_choice, listed
from ..._same_label import label_text
from ...data._aliasing import all_columns, all_matrices, as_fitted
from ...data._model_data import ModelData
from ...data._predictors import Matrices
from ...frames._model_frame import Frame
from ...inference._analysis import Analysis
from ...inference._derived import Linearized, derive, stacked
from ...inference._fitted import Fitted
from ...survey._domains import Domains
from ._cells import (
    Cells,
    checked_predictors,
    is_labelled,
    labelled_table,
    levels_of,
    predictor_names,
    set_to,
)
from ._column_slopes import column_slopes
from ._expected import PredictionType, categories, expected_outcomes, orthonormal
from ._means import EMPTY_CELL
from ._steps import has_step

# Half the width of a central difference, in orthonormal columns. Its error is of the order of the
# square, a millionth; a shorter step would magnify the errors of the integrals instead.
_STEP = 1e-3


class _Change(NamedTuple):
    """What an effect does to the rows' columns. X includes those that the fit dropped.

    start: the columns before the change.
    change: X stacked on Z: their derivative in a number, or their move to another level.
    spread: the number's standard deviation, as a typical move; None for a level.
    """

    label: str
    start: Matrices
    change: FloatArray
    spread: float | None


def marginal_effects(
    fitted: Fitted,
    variables: object,
    *,
    at: object,
    over: object,
    type: PredictionType,
    alpha: float,
) -> pd.DataFrame:
    """The table of `Fit.marginal_effects`: for each term and cell, the rows' mean effect.

    The mean is weighted. A number's effect is a derivative, and a factor's each level's difference
    from the first. A number that the formula puts through a step is left out, with a warning.
    """
    check_choice("type", type, get_args(PredictionType))
    model = fitted.model
    wanted = checked_predictors(model, predictor_names(model) if variables is None else variables)
    if stepped := [name for name in wanted if _is_stepped(model, name)]:
        text = (
            f"{listed(stepped)} has no marginal effect, as the formula has a step in it. Make "
            "the step a column of its own."
        )
        announce([Note(text)])
    wanted = [name for name in wanted if name not in stepped]
    cells = Cells.read(fitted, at, over)
    terms: dict[str, None] = {}
    notes: list[Note] = []

    def effects(analysis: Analysis) -> Linearized:
        """One data set's effects, by term, cell and category. It records their `terms`."""
        by_term: dict[str, list[Linearized]] = {}
        for frame in cells.frames(analysis.model):
            for name in wanted:
                for change in _changes(analysis.model, frame, name):
                    effect = _effect(analysis, change, type, cells.domains[analysis], notes)
                    by_term.setdefault(change.label, []).append(effect)
        if not by_term:
            raise InputError(
                "The fit has no predictor with a marginal effect. Add one to the formula."
            )
        terms.update(dict.fromkeys(by_term))
        return stacked([effect for each in by_term.values() for effect in each])

    table = derive(fitted.analyses, effects).table(alpha)
    announce(dict.fromkeys(notes))
    labels = [(term, *cell) for term in terms for cell in cells.labels]
    return labelled_table(table, labels, ["term", *cells.names], categories(fitted.family, type))


def _is_stepped(model: ModelData, name: str) -> bool:
    """Whether it is a number that the formula puts through a step, such as cut(x) or x > 0."""
    return levels_of(model, name) is None and has_step(model, name)


def _changes(model: ModelData, frame: Frame, name: str) -> Iterator[_Change]:
    """A number's derivative, or each level's difference from the first. Offsets do not move."""
    levels = levels_of(model, name)
    start = all_matrices(model.predictors, frame)
    if levels is None:
        spread = float(np.nanstd(model.frame.values[name]))
        yield _Change(name, start, column_slopes(model, frame, name), spread)
        return
    each = (all_columns(model.predictors, set_to(model, frame, {name: v})) for v in levels)
    reference = next(each)
    start = start._replace(x=reference[: len(start.x)], z=reference[len(start.x) :])
    for level, columns in zip(levels[1:], each, strict=True):
        # A 0/1 column has one effect, which keeps the column's name.
        label = f"{name}[T.{label_text(level)}]" if is_labelled(model, name) else name
        yield _Change(label, start, columns - reference, None)


@np.errstate(invalid="ignore")  # a row whose effect is unknown is NaN
def _effect(
    analysis: Analysis, effect: _Change, type: PredictionType, domains: Domains, notes: list[Note]
) -> Linearized:
    """The mean of one effect in each subpopulation, and for each category of the outcome.

    With m(t) a row's expected outcome at start + t change, its effect is the difference quotient
    (m(ahead) - m(-back)) / (ahead + back). Another level is m(1) - m(0), and a derivative takes a
    short step each way. Adds to `notes` why any is NaN.
    """
    model = analysis.model
    coordinates = analysis.estimate.coordinates
    x, z, offset = orthonormal(analysis, as_fitted(model.predictors, effect.start))
    in_x, in_z = np.split(effect.change, [len(effect.start.x)])
    change = as_fitted(model.predictors, Matrices(in_x, in_z, offset))
    dx = coordinates.x_basis.T @ change.x  # a change is not centred, as `coordinates.x` would
    dz = coordinates.z(change.z)
    back = np.zeros(len(offset))
    ahead = np.ones(len(offset))
    # A derivative. Each row's step moves its columns by _STEP of their root mean square, `unit`. A
    # row that does not move has the effect 0 with any step.
    if effect.spread is not None:
        length = np.sqrt((dx**2).sum(axis=0) + (dz**2).sum(axis=0)) / coordinates.unit
        back = ahead = _STEP / np.where(length > 0, length, 1)
    factor = 1 / (back + ahead)
    for cause, rows in _obstacles(model, effect).items():
        if (rows & (domains.codes >= 0)).any():
            notes.append(Note(f"The marginal effect of '{effect.label}' is NaN: {cause}"))
            # Only the first reason that applies is given.
            factor[rows] = np.nan
            break
    high, low = (
        expected_outcomes(analysis, Matrices(x + t * dx, z + t * dz, offset), type, domains, factor)
        for t in (ahead, -back)
    )
    return high.minus(low).averaged(analysis, domains)


def _obstacles(model: ModelData, effect: _Change) -> dict[str, BoolArray]:
    """Each reason why an effect may be unknown, with the rows for which it holds."""
    change = effect.change
    # Which columns of X the fit kept. In `change`, Z's columns follow X's.
    kept = model.predictors.kept[0]
    is_undefined = ~np.isfinite(change.sum(axis=0) + effect.start.offset)
    undefined = (
        f"in {is_undefined.sum():,} rows a term has no value, as in an empty cell, or no finite "
        "slope, as sqrt() at 0. Compare predictions for chosen rows instead."
    )
    moves_the_fit = change[: len(kept)][kept].any() or change[len(kept) :].any()
    # The predictor moves only dropped columns, or is constant and so moves none.
    is_dropped = not moves_the_fit and (change.any() or effect.spread == 0)
    # A derivative is judged by its move over one standard deviation; a level's is a move already.
    is_empty = model.aliasing.inestimable(change, effect.spread or 1)
    if not model.arrays.family.has_linear_mean:  # the effect depends on where the row starts
        is_empty |= model.aliasing.inestimable(effect.start.x)
    return {
        undefined: is_undefined,
        "its columns were dropped from the fit.": np.full(len(is_empty), is_dropped),
        EMPTY_CELL: is_empty,
    }
