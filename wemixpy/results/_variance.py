"""The variance terms, and the shares of variance that follow from them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array
from ..inference._analysis import Analysis
from ..inference._tests import combine, t_margins
from ._core import Core
from ._predict import row_variances


def positive_interval(value: Array, margin: Array) -> tuple[Array, Array]:
    """The Wald interval on the log scale."""
    with np.errstate(all="ignore"):
        return value * np.exp(-margin / value), value * np.exp(margin / value)


def variance_table(fit: Core, alpha: float) -> pd.DataFrame:
    values, errors = fit._pooled.values, fit._pooled.errors
    margins, rows = t_margins(errors, fit._pooled.df, alpha), {}
    for term in fit._terms:
        k = term.place
        row = dict.fromkeys(["sd", "corr", "corr_low", "corr_high"], np.nan)
        if term.variances is None:
            low, high = positive_interval(values[k], margins[k])
            row["sd"] = np.sqrt(values[k])
        else:
            low, high = values[k] - margins[k], values[k] + margins[k]
            row.update(_correlation(fit, [k, *term.variances], alpha))
        rows[term.name] = {
            "group": term.group,
            "var1": term.first and term.first.python,
            "var2": term.second and term.second.python,
            "estimate": values[k],
            "std_error": errors[k],
            "conf_low": low,
            "conf_high": high,
            **row,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _correlation(fit: Core, places: list[int], alpha: float) -> dict[str, float]:
    """A correlation, with the Wald interval on Fisher's z scale."""
    covariance, first, second = fit._pooled.values[places]
    if not first * second > 0:
        return {}
    r = covariance / np.sqrt(first * second)
    if abs(r) > 1 - 1e-12:
        return {"corr": np.sign(r)}
    slope = np.array([1 / np.sqrt(first * second), -r / first / 2, -r / second / 2]) / (1 - r * r)
    error = np.sqrt(np.abs(slope @ fit._pooled.covariance[np.ix_(places, places)] @ slope))
    margin = t_margins(error, fit._pooled.df[places[0]], alpha)
    low, high = np.tanh(np.arctanh(r) + np.array([-margin, margin]))
    return {"corr": r, "corr_low": low, "corr_high": high}


class Parts(NamedTuple):
    """Variances on the scale of the linear predictor, averaged over the population."""

    fixed: float
    levels: Array
    residual: float


def decomposition(analysis: Analysis, values: Array) -> Parts:
    """Nakagawa and Schielzeth's parts, with Johnson's (2014) mean of z' Sigma z for slopes."""
    arrays = analysis.design.arrays
    layout, family, weights = arrays.layout, arrays.family, analysis.design.population_weights()
    beta, entries, own = layout.split(values)
    eta, own = beta @ arrays.x, family._working(own)
    shares = ((arrays.z * weights) @ arrays.z.T * layout.covariance(entries)).sum(axis=0)
    levels = np.array([shares[span].sum() for span in layout.levels])

    def mean() -> float:
        spread = row_variances(layout, entries, arrays.z)
        return float(family._marginal_mean(eta + arrays.offset, spread, own) @ weights)

    residual = family._latent_variance(own, mean)
    return Parts(float((eta - eta @ weights) ** 2 @ weights), levels, residual)


def mean_parts(fit: Core, values: Array) -> Parts:
    each = [decomposition(analysis, values) for analysis in fit._analyses]
    fixed, levels, residual = (np.mean(part, axis=0) for part in zip(*each, strict=True))
    return Parts(float(fixed), levels, float(residual))


def icc(fit: Core, values: Array) -> Array:
    _, levels, residual = mean_parts(fit, values)
    return levels / (levels.sum() + residual)


def icc_table(fit: Core, alpha: float) -> pd.DataFrame:
    """The delta method, on the logit scale."""
    pooled = fit._pooled
    shares = icc(fit, pooled.values)
    # A variance on the boundary is held fixed, as it is for every other standard error.
    fixed = np.all([analysis.estimate.on_boundary for analysis in fit._analyses], axis=0)
    slopes = np.zeros((len(shares), len(fixed)))
    for k in np.flatnonzero(~fixed):
        step = 1e-6 * max(np.nan_to_num(pooled.errors[k]), abs(pooled.values[k]), 1e-300)
        slopes[:, k] = (icc(fit, pooled.values + step * np.eye(len(fixed))[k]) - shares) / step
    errors = np.where(shares > 0, np.sqrt(combine(slopes, pooled.covariance).diagonal()), np.nan)
    df = np.array([pooled.df[fit._layout.random][span][0] for span in fit._layout.entry_levels])
    with np.errstate(all="ignore"):
        margin = t_margins(errors, df, alpha) / (shares * (1 - shares))
        low, high = (special.expit(special.logit(shares) + side * margin) for side in (-1, 1))
    table = {"estimate": shares, "std_error": errors, "conf_low": low, "conf_high": high}
    return pd.DataFrame(table, [units.name for units in fit._design.nesting.levels])
