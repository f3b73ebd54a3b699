"""Predictions with standard errors and intervals, for rows in new groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import BoolArray, FloatArray
from .._errors import InputError, Note, announce, check_choice, counted
from ..data._aliasing import all_columns
from ..data._frame import Frame
from ..data._new_rows import new_source, read_new_rows
from ..data._predictors import Matrices
from ..data._source import Source
from ..inference._analysis import Analysis
from ..inference._derived import Figures, derive
from ..inference._fitted import Fitted
from ..inference._pooling import Pooled, Scale
from ..survey._domains import Domains
from ._row_means import categories, interval_scale, orthonormal, row_means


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

    def means(analysis: Analysis) -> Figures:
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
        if fitted.family.is_gaussian:
            entries = analysis.estimate.parameters[fitted.layout.random]
            between = fitted.layout.random_variance(entries, matrices.z)
            scatters.append(between + _residual_variances(analysis, frame))
        return Figures(found.rows.T.ravel(), found.gradient)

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
    if not len(frame):
        raise InputError("`newdata` has no rows. Pass one or more.")
    matrices = model.predictors.matrices(frame)
    is_defined = np.isfinite(matrices.x.sum(axis=0) + matrices.offset)
    matrices = matrices._replace(offset=np.where(is_defined, matrices.offset, np.nan))
    is_unknown = np.zeros(len(frame), dtype=bool)
    if len(model.aliasing.relations):
        is_unknown = model.aliasing.inestimable(all_columns(model.predictors, frame))
    return frame, matrices, index, is_unknown
