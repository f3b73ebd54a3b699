"""Tables of the parameters themselves."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import FloatArray
from .._errors import ConvergenceWarning, InputError, Note, announce, check_count
from ..data._parameters import ancillary_names, parameter_names
from ..families._base import Family
from ..inference._fitted import Fitted
from ..inference._pooling import Pooled


def coefficients(fitted: Fitted, values: FloatArray, r: bool = False) -> pd.Series:
    """The fixed effects' part of a vector over all parameters."""
    return pd.Series(values[: fitted.layout.fixed], fitted.names(r), dtype=float, copy=True)


def square(matrix: FloatArray, places: slice, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(matrix[places, places], names, names, copy=True)


def tidy(fitted: Fitted, alpha: float) -> pd.DataFrame:
    kinds = ["fixed"] * fitted.layout.fixed
    kinds += ["covariance" if term.second else "variance" for term in fitted.terms]
    kinds += ["ancillary"] * (fitted.layout.size - len(kinds))
    names = parameter_names(fitted.model)
    return as_tidy(fitted.parameters, names, kinds, fitted.family, alpha, _noise(fitted))


def as_tidy(
    pooled: Pooled,
    names: list[str],
    kinds: list[str],
    family: Family,
    alpha: float,
    noise: FloatArray | float = 0.0,
) -> pd.DataFrame:
    table = pooled.table(alpha)
    positive = np.isin(
        kinds, ["variance", "ancillary"] if family.ancillary_is_positive else "variance"
    )
    ends = np.transpose(pooled.variance_interval(alpha, noise))
    table.loc[positive, ["conf_low", "conf_high"]] = ends[positive]
    # A t test of a variance against zero is not valid; lr_test is.
    table.loc[positive, ["statistic", "p_value"]] = np.nan
    table.insert(0, "kind", kinds)
    table.insert(0, "term", names)
    return table


def ancillary(fitted: Fitted) -> pd.DataFrame:
    names = ancillary_names(fitted.model)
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
    """What exp(beta) is in this family, if it has a meaning."""
    if family.predictor_names():
        return RELATIVE_RISK_RATIO
    return next((ratio for ratio in (ODDS_RATIO, RATE_RATIO) if ratio.link == family.link), None)


def ratios(fitted: Fitted, ratio: Ratio, alpha: float) -> pd.DataFrame:
    """exp(beta), with the exponentiated ends of beta's interval, and beta's p-value."""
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


def check_quadrature(fitted: Fitted, nodes: int | None) -> pd.DataFrame:
    check_count("nQuad", nodes, "nodes", least=1)
    refined = values = fitted.parameters.values
    nodes, method = nodes and int(nodes), fitted.analyses[0].estimate.optimum.method
    if method.nodes is not None:
        finer = method.finer(fitted.model.problem, nodes)
        if finer is method:
            raise InputError(
                f"No grid finer than nQuad={method.nodes} can be computed for this model. Compare "
                "with a coarser one, as in check_quadrature(nQuad=1)."
            )
        nodes, each = finer.nodes, []
        for estimate in (analysis.estimate for analysis in fitted.analyses):
            found = estimate.optimum.by_method(finer)
            each.append(values * np.nan if found is None else estimate.coordinates.matrix @ found)
        refined = np.mean(each, axis=0)
        if np.isnan(refined).any():
            announce([Note(f"The refit with nQuad={nodes} did not converge.", ConvergenceWarning)])
    table = pd.DataFrame({"estimate": values, "refined": refined}, parameter_names(fitted.model))
    table["shift"] = (refined - values) / fitted.parameters.errors
    table.attrs["nQuad"] = nodes
    return table


def variance_intervals(fitted: Fitted, alpha: float) -> tuple[FloatArray, FloatArray]:
    """For every parameter, the interval that it would have as a variance."""
    return fitted.parameters.variance_interval(alpha, _noise(fitted))


def _noise(fitted: Fitted) -> FloatArray:
    noise = np.zeros((len(fitted.analyses), fitted.layout.size))
    for k, analysis in enumerate(fitted.analyses):
        if analysis.covariance.satterthwaite:
            noise[k] = (
                analysis.estimate.coordinates.matrix @ analysis.covariance.satterthwaite.noise
            )
    return noise.mean(axis=0)
