"""Predictions and residuals on the user's own rows."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from .. import checks
from .._arrays import BoolArray, FloatArray
from .._errors import InputError, Note, announce, check_choice, counted, listed
from .._same_label import label_text
from ..data._aliasing import all_columns
from ..data._model_data import ModelData
from ..data._new_rows import new_source, read_new_rows
from ..data._predictors import Matrices
from ..frames._model_frame import Frame
from ..frames._nesting import Units
from ..frames._source import Source
from ..inference._analysis import Analysis
from ..inference._derived import Linearized, derive
from ..inference._fitted import Fitted
from ..inference._pooling import Pooled, Scale
from ..survey._domains import Domains
from ._group_effects import average
from .margins._row_means import categories, interval_scale, orthonormal, row_means

Table: TypeAlias = pd.Series | pd.DataFrame


def refuse_several(model: ModelData, what: str, way_out: str) -> None:
    if model.arrays.family.predictor_names():
        raise InputError(
            f"{what} needs one linear predictor, and the {model.arrays.family.name} family has one "
            f"for each category. {way_out}"
        )


def modes_by_row(analysis: Analysis) -> FloatArray:
    """u at its conditional mode, (effects, rows), for the fit's rows in the tree's order."""
    model = analysis.model
    return model.nesting.tree.stack_by_row(model.in_outcome_units(analysis.estimate.modes))


def _own_eta(analysis: Analysis, conditional: bool) -> FloatArray:
    arrays, layout = analysis.model.arrays, analysis.model.arrays.layout
    modes = modes_by_row(analysis) if conditional else None
    return layout.linear_predictor(arrays, analysis.estimate.values[: layout.fixed], modes)


def _new_eta(
    analysis: Analysis, frame: Frame, matrices: Matrices, conditional: bool, allow_new: bool
) -> FloatArray:
    model, estimate = analysis.model, analysis.estimate
    layout, effects = model.arrays.layout, []
    beta = estimate.values[: layout.fixed]
    if not conditional:
        return layout.linear_predictor(matrices, beta)
    for units, modes in zip(
        model.nesting.levels, model.in_outcome_units(estimate.modes), strict=True
    ):
        unit = units.locate(frame.ids)
        missing = np.any([frame.ids[name].codes < 0 for name in units.grouping.columns], axis=0)
        if not allow_new and (unseen := (unit < 0) & ~missing).any():
            raise _unseen(units, frame, unseen)
        effects.append(np.hstack([modes, np.zeros((len(modes), 1))])[:, unit])
        effects[-1][:, missing & (not allow_new)] = np.nan
    return layout.linear_predictor(matrices, beta, np.vstack(effects))


def _labelled(values: FloatArray, index: pd.Index, labels: Sequence[object]) -> Table:
    """A column for each label, if there are any."""
    if not labels:
        return pd.Series(values, index)
    return pd.DataFrame(np.atleast_2d(values).T, index, list(labels))


def _unseen(units: Units, frame: Frame, rows: BoolArray) -> InputError:
    ids = zip(*(frame.ids[name][rows] for name in units.grouping.columns), strict=True)
    labels = dict.fromkeys(":".join(map(label_text, parts)) for parts in ids)
    return InputError(
        f"The fit did not see the groups {listed(labels)} of '{units.name}'. Pass "
        "allow_new_levels=True to give new groups an effect of zero."
    )


def _check_estimable(model: ModelData, frame: Frame) -> None:
    if not len(model.aliasing.relations):
        return
    if count := int(model.aliasing.inestimable(all_columns(model.predictors, frame)).sum()):
        text = (
            f"The predictions for {counted(count, 'new row')} are arbitrary: they lie in an empty "
            "cell, and need columns that the fit dropped as constant or collinear. Leave those "
            "rows out, or fit a model without the interaction."
        )
        announce([Note(text)])


def predict(
    fitted: Fitted, newdata: object, type: str, allow_new_levels: bool, effects: str
) -> pd.Series | pd.DataFrame:
    check_choice("type", type, ["link", "response"])
    check_choice("effects", effects, ["conditional", "zero", "marginal"])
    new = new_source(newdata)
    each = [_predict(a, new, type, allow_new_levels, effects) for a in fitted.analyses]
    return _by_row(fitted, each) if new is None else average(each)


def fitted_values(fitted: Fitted) -> Table:
    return _by_row(fitted, [_fitted_and_residuals(a, "response")[0] for a in fitted.analyses])


def residuals(fitted: Fitted, type: str | None) -> Table:
    check_choice("type", type, ["response", "pearson", "deviance", "working", None])
    type = type or ("response" if fitted.family.has_residual_variance else "deviance")
    return _by_row(fitted, [_fitted_and_residuals(a, type)[1] for a in fitted.analyses])


def _by_row(fitted: Fitted, tables: list[Table]) -> Table:
    """The mean over the data sets that have each row. Where labels repeat, its position tells."""
    models = [analysis.model for analysis in fitted.analyses]
    if len(models) == 1 or models[0].has_unique_labels:
        return average(tables)
    positions = [model.frame.rows for model in models]
    mean = average([table.set_axis(rows) for table, rows in zip(tables, positions, strict=True)])
    labels = models[0].index.append([model.index for model in models[1:]])
    return mean.set_axis(labels[~pd.Index(np.concatenate(positions)).duplicated()])


def level_residuals(
    analysis: Analysis, level: int | None, effect: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The rows' residuals, or one effect of a level's units, with predictions and weights."""
    model, tree = analysis.model, analysis.model.nesting.tree
    totals = tree.totals(model.weighting.conditional)
    if level is None:
        refuse_several(
            model, "A plot of the rows' residuals", "Pass a `group` to plot its effects."
        )
        type = "response" if model.arrays.family.has_residual_variance else "deviance"
        predicted, values = (series.to_numpy() for series in _fitted_and_residuals(analysis, type))
        return values, predicted, model.nesting.unsorted(totals[0])
    modes = model.in_outcome_units(analysis.estimate.modes)[level][effect]
    layout = model.arrays.layout
    predictor = layout.predictor_of_effect[layout.levels[level]][effect]
    eta = np.atleast_2d(_own_eta(analysis, False))[predictor]
    means = tree.sum_up(eta, 0, level) / tree.row_counts(level)
    return modes, means, totals[level + 1]


def _predict(
    analysis: Analysis, newdata: Source | None, type: str, allow_new_levels: bool, effects: str
) -> pd.Series | pd.DataFrame:
    model, conditional = analysis.model, effects == "conditional"
    layout, family = model.arrays.layout, model.arrays.family
    own = layout.split(analysis.estimate.values)[2]
    if newdata is None:
        eta, z = (
            model.nesting.unsorted(v) for v in (_own_eta(analysis, conditional), model.arrays.z)
        )
        index = model.index
    else:
        frame, index = read_new_rows(model, newdata, conditional)
        announce(checks.on_new_rows(model, frame))
        matrices = model.predictors.matrices(frame)
        eta, z = _new_eta(analysis, frame, matrices, conditional, allow_new_levels), matrices.z
        eta[~np.isfinite(eta)] = np.nan
        _check_estimable(model, frame)
    if type == "link":
        return _labelled(eta, index, family.predictor_names())
    if effects == "marginal":
        estimate = analysis.estimate
        spread = layout.random_variance(
            estimate.parameters[layout.random], estimate.coordinates.z(z)
        )
        mean = family.marginal_mean(eta, spread, family.working(own))
    else:
        mean = family.mean(eta, family.working(own))
    mean[..., np.isnan(np.atleast_2d(eta)).any(axis=0)] = np.nan
    return _labelled(mean, index, family.categories())


def _fitted_and_residuals(analysis: Analysis, type: str) -> tuple[Table, Table]:
    model = analysis.model
    family, y = model.arrays.family, model.arrays.y
    eta, weights = _own_eta(analysis, True), model.population_weights()
    own = family.working(model.arrays.layout.split(analysis.estimate.values)[2])
    with np.errstate(all="ignore"):
        fitted = family.fitted(eta, own)
        residual = family.observed(y) - fitted
        if type in ("pearson", "deviance") and family.has_residual_variance:
            # In the outcome's units, as in lme4: each row's is brought to the mean variance.
            variance = family.variance(y, eta, own)
            residual = residual * np.sqrt(np.average(variance, weights=weights) / variance)
        elif type == "pearson":
            residual = residual / np.sqrt(family.variance(y, eta, own))
        elif type == "deviance":
            residual = np.copysign(np.sqrt(np.maximum(family.deviance(y, eta, own), 0)), residual)
        elif type == "working":
            residual = family.working_residual(y, eta, own)
    labels = family.categories() if family.predictor_names() else ()
    fitted, residual = (model.nesting.unsorted(values) for values in (fitted, residual))
    return _labelled(fitted, model.index, labels), _labelled(residual, model.index, labels)


# Predictions with standard errors and intervals, for rows in new groups.


class Prediction(NamedTuple):
    """scatter: the variance of a new observation around its mean, if that is normal."""

    index: pd.Index
    means: Pooled
    scale: Scale
    scatter: FloatArray | None

    def table(self, alpha: float) -> pd.DataFrame:
        means = self.means
        low, high = means.interval(alpha, self.scale)
        table = {"mean": means.values, "mean_se": means.errors}
        table |= {"mean_ci_lower": low, "mean_ci_upper": high}
        if self.scatter is not None:
            quantile = special.stdtrit(means.df, 1 - alpha / 2)
            margin = quantile * np.sqrt(means.errors**2 + self.scatter)
            table |= {"obs_ci_lower": means.values - margin, "obs_ci_upper": means.values + margin}
        return pd.DataFrame(table, self.index)


def get_prediction(fitted: Fitted, newdata: object, type: str) -> Prediction:
    check_choice("type", type, ["response", "link"])
    indexes: list[pd.Index] = []
    scatters, notes, new = [], [], new_source(newdata)

    def means(analysis: Analysis) -> Linearized:
        frame, matrices, index, is_unknown = _rows(analysis, new)
        indexes.append(index)
        if not index.equals(indexes[0]):
            raise InputError("The imputed frames were fitted on different rows. Pass `newdata`.")
        if is_unknown.any():
            text = (
                f"The predictions for {counted(int(is_unknown.sum()), 'row')} are NaN: they lie "
                "in an empty cell, a combination of predictors that no row of the fit has."
            )
            notes.append(Note(text))
        matrices, factor = orthonormal(analysis, matrices), np.where(is_unknown, np.nan, 1)
        with np.errstate(invalid="ignore"):
            found = row_means(analysis, matrices, type, Domains.each_row(len(index)), factor)
        if fitted.family.has_residual_variance:
            entries = analysis.estimate.parameters[fitted.layout.random]
            between = fitted.layout.random_variance(entries, matrices.z)
            scatters.append(between + _residual_variances(analysis, frame))
        return Linearized(found.rows.T.ravel(), found.gradient)

    pooled, index = derive(fitted.analyses, means), indexes[0]
    announce(dict.fromkeys(notes))
    if kinds := categories(fitted.family, type):
        index = pd.MultiIndex.from_product([index, kinds], names=[index.name, "category"])
    scatter = np.mean(scatters, axis=0) if scatters else None
    return Prediction(index, pooled, interval_scale(fitted.family, type), scatter)


def _residual_variances(analysis: Analysis, frame: Frame) -> FloatArray:
    model = analysis.model
    own = model.arrays.layout.split(analysis.estimate.values)[2]
    if model.predictors.dispersion is None:
        return own
    return np.exp(2 * own @ model.predictors.dispersion_columns(frame))


def _rows(
    analysis: Analysis, newdata: Source | None
) -> tuple[Frame, Matrices, pd.Index, BoolArray]:
    """Their columns and labels, and which of them lie in an empty cell."""
    model = analysis.model
    frame, index = model.frame, model.index
    if newdata is not None:
        frame, index = read_new_rows(model, newdata, need_groups=False)
        announce(checks.on_new_rows(model, frame))
    if not len(frame):
        raise InputError("`newdata` has no rows. Pass one or more.")
    matrices = model.predictors.matrices(frame)
    is_defined = np.isfinite(matrices.x.sum(axis=0) + matrices.offset)
    matrices = matrices._replace(offset=np.where(is_defined, matrices.offset, np.nan))
    is_unknown = np.zeros(len(frame), dtype=bool)
    if len(model.aliasing.relations):
        is_unknown = model.aliasing.inestimable(all_columns(model.predictors, frame))
    return frame, matrices, index, is_unknown
