"""Predictions for the fit's rows or for new ones, and the residuals of the fit's rows."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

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
from ..frames._source import Source
from ..inference._analysis import Analysis
from ..inference._derived import Linearized, derive
from ..inference._fitted import Fitted
from ..inference._pooling import Pooled, Scale
from ..survey._domains import Domains
from ._group_effects import mean_over_data_sets, modes_by_row
from .margins._expected import (
    PredictionType,
    categories,
    expected_outcomes,
    interval_scale,
    orthonormal,
)

Effects = Literal["conditional", "zero", "marginal"]
ResidualType = Literal["response", "pearson", "deviance", "working"]
ByRow: TypeAlias = pd.Series | pd.DataFrame  # with a column for each category, if there are any


class _Rows(NamedTuple):
    """Rows to predict for, in the user's order.

    matrices: their columns; the offset is NaN where it or a fixed term has no finite value.
    in_empty_cell: whether each needs a column that the fit dropped.
    """

    frame: Frame
    index: pd.Index
    matrices: Matrices
    in_empty_cell: BoolArray


def _read_rows(model: ModelData, new: Source | None, *, need_groups: bool) -> _Rows:
    """The new rows, or else the fit's, under the fit's centering and codings.

    `need_groups` says whether new rows must have the columns of group ids. It warns of new ids that
    look like the fit's.
    """
    frame = model.frame
    index = model.index
    if new is not None:
        frame, index = read_new_rows(model, new, need_groups)
        announce(checks.on_new_rows(model, frame))
    x, z, offset = model.predictors.matrices(frame)
    offset = np.where(np.isfinite(x.sum(axis=0) + offset), offset, np.nan)
    in_empty_cell = np.zeros(len(frame), dtype=bool)
    # There is a relation for each column that the fit dropped as collinear.
    if len(model.aliasing.relations):
        in_empty_cell = model.aliasing.inestimable(all_columns(model.predictors, frame))
    return _Rows(frame, index, Matrices(x, z, offset), in_empty_cell)


def predict(
    fitted: Fitted,
    newdata: object,
    *,
    type: PredictionType,
    effects: Effects,
    allow_new_levels: bool,
) -> ByRow:
    """Each row's linear predictor or expected outcome, averaged over the data sets.

    The random effects are at their modes ("conditional"), at zero, or integrated out ("marginal",
    which on the link's scale is the same as zero). `new` is None for the fit's own rows, which
    `unsorted` puts back from the tree's order into the user's.
    """
    check_choice("type", type, get_args(PredictionType))
    check_choice("effects", effects, get_args(Effects))
    new = new_source(newdata)
    conditional = effects == "conditional"
    each = []
    for analysis in fitted.analyses:
        model = analysis.model
        if new is None:
            index = model.index
            z = model.nesting.unsorted(model.arrays.z)
            eta = model.nesting.unsorted(_fitted_eta(analysis, conditional=conditional))
        else:
            rows = _read_rows(model, new, need_groups=conditional)
            index = rows.index
            z = rows.matrices.z
            modes = _new_modes(analysis, rows.frame, allow_new_levels) if conditional else None
            eta = _new_eta(analysis, rows, modes)
        values = eta if type == "link" else _mean_outcome(analysis, eta, z, effects)
        each.append(_by_row(values, index, categories(fitted.family, type)))
    return _mean_by_fitted_row(fitted, each) if new is None else mean_over_data_sets(each)


def _fitted_eta(analysis: Analysis, *, conditional: bool) -> FloatArray:
    """The linear predictor of the fit's rows in the tree's order, with u at its mode or at zero."""
    arrays = analysis.model.arrays
    beta = analysis.estimate.values[: arrays.layout.fixed]
    modes = modes_by_row(analysis) if conditional else None
    return arrays.layout.linear_predictor(arrays, beta, modes)


def _new_eta(analysis: Analysis, rows: _Rows, modes: FloatArray | None) -> FloatArray:
    """The linear predictor of new rows, or NaN. It warns of those that lie in an empty cell."""
    if count := int(rows.in_empty_cell.sum()):
        text = (
            f"The predictions for {counted(count, 'new row')} are arbitrary: they lie in an empty "
            "cell, and need columns that the fit dropped as constant or collinear. Leave those "
            "rows out, or fit a model without the interaction."
        )
        announce([Note(text)])
    layout = analysis.model.arrays.layout
    eta = layout.linear_predictor(rows.matrices, analysis.estimate.values[: layout.fixed], modes)
    return np.where(np.isfinite(eta), eta, np.nan)


def _new_modes(analysis: Analysis, frame: Frame, allow_new_levels: bool) -> FloatArray:
    """The modes of the groups that new rows name: (effects, rows).

    With `allow_new_levels` an unseen or missing id gives 0. Without, the first is an error and the
    second gives NaN.
    """
    model = analysis.model
    by_level = model.in_outcome_units(analysis.estimate.modes)
    effects = []
    for units, modes in zip(model.nesting.levels, by_level, strict=True):
        unit = units.locate(frame.ids)  # -1 if it is not found
        ids = [frame.ids[name] for name in units.grouping.columns]
        # A missing id has a negative code, so these are ids that are given and not found.
        unseen = (unit < 0) & np.all([column.codes >= 0 for column in ids], axis=0)
        if unseen.any() and not allow_new_levels:
            keys = zip(*(column[unseen] for column in ids), strict=True)
            labels = dict.fromkeys(":".join(map(label_text, key)) for key in keys)
            raise InputError(
                f"The fit did not see the groups {listed(labels)} of '{units.name}'. Pass "
                "allow_new_levels=True to give new groups an effect of zero."
            )
        effects.append(np.where(unit >= 0, modes[:, unit], 0 if allow_new_levels else np.nan))
    return np.vstack(effects)


def _mean_outcome(
    analysis: Analysis, eta: FloatArray, z: FloatArray, effects: Effects
) -> FloatArray:
    """The inverse link h(eta), or if `effects` is "marginal", E h(eta + z'u) over u.

    z'u is normal with the variance z' Sigma z. A row with NaN in any linear predictor gets NaN.
    """
    estimate = analysis.estimate
    layout = analysis.model.arrays.layout
    family = analysis.model.arrays.family
    ancillary = family.working(estimate.values[layout.random.stop :])
    if effects == "marginal":
        # phi's Sigma with the orthonormal z gives the same variance as the reported ones.
        entries = estimate.parameters[layout.random]
        variance = layout.random_variance(entries, estimate.coordinates.z(z))
        mean = family.marginal_mean(eta, variance, ancillary)
    else:
        mean = family.mean(eta, ancillary)
    return np.where(np.isnan(np.atleast_2d(eta)).any(axis=0), np.nan, mean)


def _by_row(values: FloatArray, index: pd.Index, labels: Sequence[object]) -> ByRow:
    """A Series, or if there are `labels`, a frame with a column for each."""
    if not labels:
        return pd.Series(values, index)
    return pd.DataFrame(np.atleast_2d(values).T, index, list(labels))


def _mean_by_fitted_row(fitted: Fitted, tables: list[ByRow]) -> ByRow:
    """The mean over the data sets that have each row. Where labels repeat, its position tells."""
    models = [analysis.model for analysis in fitted.analyses]
    if len(models) == 1 or models[0].has_unique_labels:
        return mean_over_data_sets(tables)
    positions = [model.frame.rows for model in models]
    by_position = [table.set_axis(rows) for table, rows in zip(tables, positions, strict=True)]
    labels = models[0].index.append([model.index for model in models[1:]])
    is_first = ~pd.Index(np.concatenate(positions)).duplicated()
    return mean_over_data_sets(by_position).set_axis(labels[is_first])


class Prediction(NamedTuple):
    """Expected outcomes with their sampling variance.

    scale: on which their intervals are symmetric.
    scatter: the variance of a new observation around its mean, if that is normal.
    """

    index: pd.Index
    means: Pooled
    scale: Scale
    scatter: FloatArray | None

    def table(self, alpha: float) -> pd.DataFrame:
        """The columns of statsmodels' `summary_frame`.

        The interval for a new observation is mean -/+ t sqrt(error^2 + scatter).
        """
        means = self.means
        low, high = means.interval(alpha, self.scale)
        table = {"mean": means.values, "mean_se": means.errors}
        table |= {"mean_ci_lower": low, "mean_ci_upper": high}
        if self.scatter is not None:
            quantile = special.stdtrit(means.df, 1 - alpha / 2)
            margin = quantile * np.sqrt(means.errors**2 + self.scatter)
            table |= {"obs_ci_lower": means.values - margin, "obs_ci_upper": means.values + margin}
        return pd.DataFrame(table, self.index)


def get_prediction(fitted: Fitted, newdata: object, type: PredictionType) -> Prediction:
    """What `predict` gives with effects="marginal", with errors by the delta method.

    A row in an empty cell gets NaN and a warning. With several categories there is a prediction for
    each row and category. A Gaussian fit also gets the `scatter`, averaged over data sets.
    """
    check_choice("type", type, get_args(PredictionType))
    new = new_source(newdata)
    indexes: list[pd.Index] = []
    scatters = []
    notes = []

    def means(analysis: Analysis) -> Linearized:
        """One data set's predictions and gradients. It also fills the three lists above."""
        frame, index, matrices, in_empty_cell = _read_rows(analysis.model, new, need_groups=False)
        indexes.append(index)
        if not len(index):
            raise InputError("`newdata` has no rows. Pass one or more.")
        if not index.equals(indexes[0]):
            raise InputError("The imputed frames were fitted on different rows. Pass `newdata`.")
        if count := int(in_empty_cell.sum()):
            text = (
                f"The predictions for {counted(count, 'row')} are NaN: they lie in an empty cell, "
                "a combination of predictors that no row of the fit has."
            )
            notes.append(Note(text))
        matrices = orthonormal(analysis, matrices)
        factor = np.where(in_empty_cell, np.nan, 1)
        # Each row is a subpopulation of its own, so the gradients of the means are the rows'.
        found = expected_outcomes(analysis, matrices, type, Domains.each_row(len(index)), factor)
        if fitted.family.has_residual_variance:
            scatters.append(_scatter(analysis, frame, matrices.z))
        return Linearized(found.rows.T.ravel(), found.gradient)

    pooled = derive(fitted.analyses, means)
    announce(dict.fromkeys(notes))
    index = indexes[0]
    if labels := categories(fitted.family, type):
        index = pd.MultiIndex.from_product([index, labels], names=[index.name, "category"])
    scatter = np.mean(scatters, axis=0) if scatters else None
    return Prediction(index, pooled, interval_scale(fitted.family, type), scatter)


def _scatter(analysis: Analysis, frame: Frame, z: FloatArray) -> FloatArray:
    """z' Sigma z + sigma^2 for each row, with `z` orthonormal; `dispformula` models log(sigma)."""
    predictors = analysis.model.predictors
    layout = analysis.model.arrays.layout
    between = layout.random_variance(analysis.estimate.parameters[layout.random], z)
    ancillary = analysis.estimate.values[layout.random.stop :]
    # `ancillary` is sigma^2 itself, or else the coefficients of log(sigma).
    if predictors.dispersion is None:
        return between + ancillary
    return between + np.exp(2 * ancillary @ predictors.dispersion_columns(frame))


class Residuals(NamedTuple):
    """Residuals with the predictions that they are from, and their total weights."""

    values: FloatArray
    predicted: FloatArray
    weights: FloatArray


def row_residuals(analysis: Analysis, type: ResidualType | None = None) -> Residuals:
    """Those of the fit's rows in the user's order, given the groups' modes.

    With mu the fitted value and V its variance, "response" is y - mu, "pearson" that over sqrt(V),
    "deviance" the signed root of the row's deviance, and "working" y - mu on the link's scale.

    A Gaussian fit's "pearson" and "deviance" are both (y - mu) sqrt(mean V / V), and its default is
    "response"; any other's is "deviance". The `Residuals` also hold mu, and the rows' total weights
    before scaling.
    """
    model = analysis.model
    family = model.arrays.family
    y = model.arrays.y
    type = type or ("response" if family.has_residual_variance else "deviance")
    eta = _fitted_eta(analysis, conditional=True)
    ancillary = family.working(analysis.estimate.values[model.arrays.layout.random.stop :])
    with np.errstate(all="ignore"):
        mu = family.fitted(eta, ancillary)
        values = family.observed(y) - mu
        if type in ("pearson", "deviance") and family.has_residual_variance:
            # In the outcome's units, as in lme4: each row's is brought to the mean variance.
            variance = family.variance(y, eta, ancillary)
            values *= np.sqrt(np.average(variance, weights=model.population_weights()) / variance)
        elif type == "pearson":
            values /= np.sqrt(family.variance(y, eta, ancillary))
        elif type == "deviance":
            # Rounding can make a deviance slightly negative.
            values = np.copysign(np.sqrt(np.maximum(family.deviance(y, eta, ancillary), 0)), values)
        elif type == "working":
            values = family.working_residual(y, eta, ancillary)
    # The list of weights begins with the rows'.
    weights = model.nesting.tree.totals(model.weighting.conditional)[0]
    return Residuals(*map(model.nesting.unsorted, (values, mu, weights)))


def group_residuals(analysis: Analysis, level: int, effect: int) -> Residuals:
    """The modes of one effect of a level's units, against their rows' mean of offset + x'beta.

    That mean is unweighted, and of the linear predictor to which the effect belongs. The weights
    are the units' total ones before scaling.
    """
    model = analysis.model
    tree = model.nesting.tree
    layout = model.arrays.layout
    predictor = layout.predictor_of_effect[layout.levels[level]][effect]
    eta = np.atleast_2d(_fitted_eta(analysis, conditional=False))[predictor]
    return Residuals(
        values=model.in_outcome_units(analysis.estimate.modes)[level][effect],
        # Summed from the rows, through level 0, up to `level`.
        predicted=tree.sum_up(eta, 0, level) / tree.row_counts(level),
        # The list of weights begins with the rows', so a level's are one further on.
        weights=tree.totals(model.weighting.conditional)[level + 1],
    )


def residuals(fitted: Fitted, type: ResidualType | None) -> ByRow:
    """The residuals of `row_residuals`, labelled and averaged over the data sets."""
    check_choice("type", type, [*get_args(ResidualType), None])
    return _pooled_rows(fitted, [row_residuals(a, type).values for a in fitted.analyses])


def fitted_values(fitted: Fitted) -> ByRow:
    """Each row's fitted value given the groups' modes, averaged over the data sets."""
    return _pooled_rows(fitted, [row_residuals(a, "response").predicted for a in fitted.analyses])


def _pooled_rows(fitted: Fitted, each: list[FloatArray]) -> ByRow:
    """Each data set's residuals or fitted values, labelled and averaged."""
    # Only a multinomial has a column for each category; an ordinal's are scored as one number.
    labels = fitted.family.categories() if fitted.family.predictor_names() else ()
    pairs = zip(each, fitted.analyses, strict=True)
    return _mean_by_fitted_row(fitted, [_by_row(v, a.model.index, labels) for v, a in pairs])
