"""The variance terms, and the shares of variance that follow from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray
from .._errors import InputError
from ..formula._labels import INTERCEPT
from ..inference._analysis import Analysis
from ..inference._derived import Linearized, derive_at_pooled, differentiated, pooled_parameters
from ..inference._fitted import Fitted
from ..inference._pooling import FISHER_Z, LOGIT
from ._parameters import variance_intervals


def variance_table(fitted: Fitted, alpha: float) -> pd.DataFrame:
    values, errors, rows = fitted.parameters.values, fitted.parameters.errors, {}
    plain, positive = fitted.parameters.interval(alpha), variance_intervals(fitted, alpha)
    for term in fitted.terms:
        k = term.place
        row = dict.fromkeys(["sd", "corr", "corr_low", "corr_high"], np.nan)
        if term.variances is None:
            low, high = positive
            row["sd"] = np.sqrt(values[k])
        else:
            low, high = plain
            row.update(_correlation(fitted, [k, *term.variances], alpha))
        rows[term.name] = {
            "group": term.group,
            "var1": term.first and term.first.python,
            "var2": term.second and term.second.python,
            "estimate": values[k],
            "std_error": errors[k],
            "conf_low": low[k],
            "conf_high": high[k],
            **row,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _correlation(fitted: Fitted, places: list[int], alpha: float) -> dict[str, float]:
    covariance, first, second = fitted.parameters.values[places]
    if not (first > 0 and second > 0):
        return {}
    scale = np.sqrt(first) * np.sqrt(second)
    r = covariance / scale
    if abs(r) > 1 - 1e-12:
        return {"corr": np.sign(r)}
    slopes = np.array([[1 / scale, -r / first / 2, -r / second / 2]])

    def correlation(analysis: Analysis, _: FloatArray) -> Linearized:
        return Linearized(np.array([r]), slopes @ analysis.estimate.coordinates.matrix[places])

    low, high = derive_at_pooled(fitted.analyses, correlation).interval(alpha, FISHER_Z)
    return {"corr": r, "corr_low": low[0], "corr_high": high[0]}


class Parts(NamedTuple):
    """Variances on the scale of the linear predictor, averaged over the population."""

    fixed: float
    levels: FloatArray
    residual: float

    @property
    def icc(self) -> FloatArray:
        return self.levels / (self.levels.sum() + self.residual)


def _decomposition(analysis: Analysis) -> Callable[[FloatArray], Parts]:
    """Nakagawa and Schielzeth's parts as a function of phi.

    With slopes, a level's variance is the mean of z' Sigma z (Johnson, 2014), and with unequal
    variances the residual's is the mean of the rows'. For a multinomial outcome each is the mean
    over the logits of all pairs of categories, so that the reference plays no part.
    """
    arrays, coordinates = analysis.model.arrays, analysis.estimate.coordinates
    layout, family, weights = arrays.layout, arrays.family, analysis.model.population_weights()
    x, z = coordinates.x(arrays.x), coordinates.z(arrays.z)
    centred, overlap = (
        x - (x @ weights)[:, None],
        family.contrasts().T @ family.contrasts() / len(family.contrasts()),
    )
    x_moments = (centred * weights) @ centred.T * overlap[np.ix_(*[layout.predictor_of_fixed] * 2)]
    z_moments = (z * weights) @ z.T * overlap[np.ix_(*[layout.predictor_of_effect] * 2)]

    def parts(parameters: FloatArray) -> Parts:
        beta, entries, own = layout.split(parameters)
        own = family.working(coordinates.ancillary_basis @ own)
        shares = (z_moments * layout.covariance(entries)).sum(axis=0)

        def mean() -> float:
            eta, spread = beta @ x + arrays.offset, layout.random_variance(entries, z)
            return float(family.marginal_mean(eta, spread, own) @ weights)

        if len(family.ancillary_columns(arrays.y)):
            residual = float(family.variance(arrays.y, arrays.offset, own) @ weights)
        else:
            residual = family.latent_variance(own, mean)
        levels = np.array([shares[span].sum() for span in layout.levels])
        return Parts(float(beta @ x_moments @ beta), levels, residual)

    return parts


def mean_parts(fitted: Fitted) -> Parts:
    """The parts at the pooled parameters."""
    each = [_decomposition(a)(pooled_parameters(fitted.analyses, a)) for a in fitted.analyses]
    fixed, levels, residual = (np.mean(part, axis=0) for part in zip(*each, strict=True))
    return Parts(float(fixed), levels, float(residual))


def icc_table(fitted: Fitted, alpha: float) -> pd.DataFrame:
    parts = mean_parts(fitted)

    def icc(analysis: Analysis, at: FloatArray) -> Linearized:
        function = _decomposition(analysis)
        return Linearized(
            parts.icc, differentiated(lambda phi: function(phi).icc, analysis, at).gradient
        )

    pooled, first = derive_at_pooled(fitted.analyses, icc), fitted.analyses[0]
    noise = np.zeros(len(parts.levels))
    if first.covariance.satterthwaite:
        with_noise = first.estimate.parameters + first.covariance.satterthwaite.noise
        function = _decomposition(first)
        noise = function(with_noise).levels - function(first.estimate.parameters).levels
    low, high = pooled.variance_interval(
        alpha, noise / (parts.levels.sum() + parts.residual), LOGIT
    )
    table = {"estimate": parts.icc, "std_error": pooled.errors, "conf_low": low, "conf_high": high}
    return pd.DataFrame(table, [units.name for units in fitted.model.nesting.levels])


def r_squared(fitted: Fitted) -> pd.Series:
    fixed, levels, residual = mean_parts(fitted)
    explained = pd.Series({"marginal": fixed, "conditional": fixed + levels.sum()})
    return explained / (fixed + levels.sum() + residual)


def median_odds_ratios(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """exp(sqrt(2 tau) z), with z the normal upper quartile (Larsen and Merlo, 2005)."""
    if fitted.family.link != "logit":
        raise InputError(
            f"median_odds_ratio() needs the logit link, but this fit has the {fitted.family.link} "
            "link. Use icc_interval()."
        )
    if any(labels != [INTERCEPT] for labels in fitted.model.predictors.random):
        raise InputError(
            "median_odds_ratio() needs one random intercept at each level: with random slopes, or "
            "a multinomial's intercepts, it is not one number. Use icc_interval() or hypotheses()."
        )
    table = variance_table(fitted, alpha).set_index("group").rename_axis(None)
    exponents = special.ndtri(0.75) * np.sqrt(2 * table[["estimate", "conf_low", "conf_high"]])
    with np.errstate(over="ignore"):
        ratios = exponents.apply(np.exp)
    slope = ratios.estimate * exponents.estimate / (2 * table.estimate)
    ratios.insert(1, "std_error", slope * table.std_error)
    return ratios
