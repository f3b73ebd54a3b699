"""Tables of the parameters themselves."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import FloatArray
from .._errors import InputError
from ..data._parameters import ancillary_names, parameter_names
from ..families._base import Family
from ..inference._fitted import Fitted
from ..inference._pooling import Pooled


def coefficients(fitted: Fitted, values: FloatArray, r: bool = False) -> pd.Series:
    """The fixed effects' part of a vector over all parameters; with `r`, under R's labels."""
    return pd.Series(values[: fitted.layout.fixed], fitted.names(r), dtype=float, copy=True)


def square(matrix: FloatArray, places: slice, names: list[str]) -> pd.DataFrame:
    """The rows and columns `places` of a matrix, labelled."""
    return pd.DataFrame(matrix[places, places], names, names, copy=True)


def tidy(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """A row for every parameter: its name and kind, estimate, error, test and interval."""
    kinds = ["fixed"] * fitted.layout.fixed
    # Only a covariance has a `second` effect.
    kinds += ["covariance" if term.second else "variance" for term in fitted.terms]
    kinds += ["ancillary"] * (fitted.layout.size - len(kinds))
    names = parameter_names(fitted.model)
    return as_tidy(fitted.parameters, names, kinds, fitted.family, alpha, variance_noise(fitted))


def as_tidy(
    pooled: Pooled,
    names: list[str],
    kinds: list[str],
    family: Family,
    alpha: float,
    noise: FloatArray | float = 0.0,
) -> pd.DataFrame:
    """The table of `tidy` for any estimates of parameters, such as their average over countries.

    Those that cannot be negative get the interval of a variance, with `variance_noise`,
    and no test.
    """
    table = pooled.table(alpha)
    positive_kinds = ["variance", "ancillary"] if family.ancillary_is_positive else ["variance"]
    positive = np.isin(kinds, positive_kinds)
    ends = np.transpose(pooled.variance_interval(alpha, noise))
    table.loc[positive, ["conf_low", "conf_high"]] = ends[positive]
    # A t test of a variance against zero is not valid; lr_test is.
    table.loc[positive, ["statistic", "p_value"]] = np.nan
    table.insert(0, "kind", kinds)
    table.insert(0, "term", names)
    return table


def ancillary(fitted: Fitted) -> pd.DataFrame:
    """The family's parameters with their errors, but for a single residual variance.

    That one is reported among the variance terms. The others are the last parameters.
    """
    names = ancillary_names(fitted.model)
    # Any alpha would do: the intervals are not kept.
    table = fitted.parameters.table(0.05)[fitted.layout.size - len(names) :]
    return table[["estimate", "std_error"]].set_axis(names)


class Ratio(NamedTuple):
    """What an exponentiated coefficient is: its column's name, its title, and the link it needs."""

    name: str
    title: str
    link: str


ODDS_RATIO = Ratio("odds_ratio", "Odds ratios", "logit")
RATE_RATIO = Ratio("rate_ratio", "Rate ratios", "log")
RELATIVE_RISK_RATIO = Ratio("relative_risk_ratio", "Relative-risk ratios", "logit")


def ratio_of(family: Family) -> Ratio | None:
    """What exp(beta) is in this family, if it has a meaning.

    Only a multinomial has `predictor_names`, one for each category but the reference.
    """
    if family.predictor_names():
        return RELATIVE_RISK_RATIO
    return next((ratio for ratio in (ODDS_RATIO, RATE_RATIO) if ratio.link == family.link), None)


def ratios(fitted: Fitted, ratio: Ratio, alpha: float) -> pd.DataFrame:
    """exp(beta), with the exponentiated ends of beta's interval, and beta's p-value.

    It is an error if the fit's family or link gives exp(beta) another meaning than `ratio`.
    """
    if ratio is RELATIVE_RISK_RATIO and ratio_of(fitted.family) is not ratio:
        raise InputError("relative_risk_ratios() needs family='multinomial'. See odds_ratios().")
    if fitted.family.link != ratio.link:
        raise InputError(
            f"{ratio.name}s() needs the {ratio.link} link, but this fit has the "
            f"{fitted.family.link} link. Use marginal_effects() for effects on the outcome's own "
            "scale."
        )
    table = fitted.parameters.table(alpha)[: fitted.layout.fixed].set_axis(fitted.names())
    with np.errstate(over="ignore"):
        found = table[["estimate", "conf_low", "conf_high"]].apply(np.exp)
    return found.rename(columns={"estimate": ratio.name}).assign(p_value=table.p_value)


def variance_noise(fitted: Fitted) -> FloatArray:
    """For each variance tau, the noise in a group's own estimate of its effect, as sigma^2 / n.

    The small-sample interval is formed for log(tau + noise). It is zero under any other cov_type.

    The result has an entry for each reported parameter, and is the mean over the data sets.
    """
    noise = np.zeros((len(fitted.analyses), fitted.layout.size))
    for k, analysis in enumerate(fitted.analyses):
        if satterthwaite := analysis.covariance.satterthwaite:
            noise[k] = analysis.estimate.coordinates.matrix @ satterthwaite.noise
    return noise.mean(axis=0)
