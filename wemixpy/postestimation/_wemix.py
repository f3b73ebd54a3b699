"""The figures that R's WeMix reports, in its layout and with R's labels."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray
from .._errors import InputError, as_list, check_choice
from .._problem import cholesky
from ..data._parameters import ancillary_names, read_parameters
from ..formula._names import Name, find
from ..formula._split import Label
from ..inference._analysis import Analysis
from ..inference._derived import (
    Linearized,
    bread_deviations,
    combinations,
    derive,
    derive_at_pooled,
)
from ..inference._fitted import Fitted
from ._parameters import square
from ._variance import decomposition

WaldType = Literal["beta", "Lambda"]

# A Cholesky factor counts as singular if a diagonal entry is below this share of the largest in its
# row. The variance that is left is then 1e-14 of the whole, which is rounding error.
_SINGULAR = 1e-7


def loglik_at(fitted: Fitted, params: object) -> float:
    """`lnlf`: the log-likelihood at the user's parameters, averaged over the data sets."""
    values = read_parameters(params, fitted.model, "params")
    return fitted.mean(
        lambda a: a.estimate.optimum.loglik(a.estimate.coordinates.from_reported(values))
    )


def residual_sd(fitted: Fitted) -> float:
    """`sigma`: the root of the residual variance, or of its mean over the rows; 1 without one."""
    if fitted.family.is_linear:
        # A linear model's last parameter is sigma^2.
        return float(np.sqrt(fitted.parameters.values[-1]))
    if fitted.family.has_residual_variance:
        # With `dispformula` each row has its own.
        return float(np.sqrt(decomposition(fitted).residual))
    return 1.0


def term_names(fitted: Fitted) -> list[str]:
    """The variance terms' names, which WeMix joins with a dot only in a linear model."""
    return [term.r_name("." if fitted.family.is_linear else ":") for term in fitted.terms]


def variances(fitted: Fitted) -> pd.Series:
    """`vars`: the variance terms; as in WeMix, without the covariances if the model is linear."""
    places = [term.place for term in fitted.terms]
    values = pd.Series(fitted.parameters.values[places], term_names(fitted))
    return values[[not (fitted.family.is_linear and term.second) for term in fitted.terms]]


def total_icc(fitted: Fitted) -> float:
    """`ICC`: the sum of the random effects' variances, over that sum plus the residual variance."""
    # A covariance has a `second` effect, and the residual variance not even a `first`.
    total = sum(fitted.parameters.values[t.place] for t in fitted.terms if t.first and not t.second)
    return float(total / (total + decomposition(fitted).residual))


def variance_frame(fitted: Fitted) -> pd.DataFrame:
    """`varDF`: a row for each variance and covariance.

    var1 and var2 name its effects: var2 is None for a variance, and both are for the residual.
    """
    return pd.DataFrame(
        {
            "grp": term.group,
            "var1": term.first and term.first.r,
            "var2": term.second and term.second.r,
            "vcov": fitted.parameters.values[term.place],
            "ngrp": term.units,
            "level": term.level,
            "SEvcov": fitted.parameters.errors[term.place],
            "fullGroup": term.r_name("."),
        }
        for term in fitted.terms
    )


def covariance_matrices(fitted: Fitted) -> dict[str, pd.DataFrame]:
    """`varVC`: each level's block of Sigma."""
    sigma = fitted.layout.covariance(fitted.parameters.values[fitted.layout.random])
    levels = zip(fitted.model.nesting.levels, fitted.model.predictors.random, strict=True)
    return {
        units.name: square(sigma, span, [label.r for label in labels])
        for (units, labels), span in zip(levels, fitted.layout.levels, strict=True)
    }


def inverse_information(fitted: Fitted) -> pd.DataFrame:
    """`invHessian`: the inverse of the observed information, NaN for what has no standard error."""
    everything = combinations(np.eye(fitted.layout.size))
    # A square root of the inverse information of the reported parameters, averaged over data sets.
    deviations = derive(fitted.analyses, everything, deviations=bread_deviations).within
    bread = deviations.T @ deviations
    unknown = np.isnan(fitted.parameters.errors)
    if lone := fitted.parameters.lone:  # the model has information on these, if no sandwich has
        unknown &= ~lone.rest_on_one(fitted.parameters.gradient) | ~deviations.any(axis=0)
    bread[unknown] = bread[:, unknown] = np.nan
    names = fitted.names(r=True) + term_names(fitted) + ancillary_names(fitted.model)
    return square(bread, slice(None), names)


class _Tested(NamedTuple):
    """Quantities that `waldTest` can test. `jacobian` is in the reported parameters."""

    names: list[Name]
    values: FloatArray
    jacobian: FloatArray


def theta(fitted: Fitted) -> _Tested:
    """lme4's theta: the entries of Lambda / sigma by column, where Sigma = Lambda Lambda'.

    It returns their names, their values, and their Jacobian (entries, reported parameters). In a
    term's entries of Sigma that is (d Sigma / d Lambda)^-1 / sigma, and in sigma^2 it is -theta /
    (2 sigma^2). sigma is 1 in a family without a residual variance.
    """
    layout = fitted.layout
    rows, columns = layout.entries
    factor = cholesky(layout.covariance(fitted.parameters.values[layout.random]))
    sigma = residual_sd(fitted)
    values = factor[rows, columns] / sigma
    sigma_in_factor = layout.tangents(factor)[:, rows, columns].T  # d Sigma / d Lambda
    jacobian = np.zeros((len(rows), layout.size))
    for block in layout.blocks:
        inside = np.flatnonzero((block.start <= rows) & (rows < block.stop))
        places = np.ix_(inside, layout.fixed + inside)
        jacobian[places] = np.nan  # at a singular matrix theta has no derivative
        if (factor.diagonal()[block] > _SINGULAR * np.abs(factor[block]).max(axis=1)).all():
            jacobian[places] = np.linalg.inv(sigma_in_factor[np.ix_(inside, inside)]) / sigma
    if fitted.family.is_linear:
        # The last parameter is sigma^2.
        jacobian[:, -1] = -values / (2 * sigma**2)
    elif fitted.family.has_residual_variance:
        jacobian[:] = np.nan  # sigma is then a mean over rows, whose error this would miss
    names = []
    # Named group.effect, or group.row's effect.column's effect; the slice drops the residual.
    for term in fitted.terms[: len(rows)]:
        effects = [effect for effect in (term.second, term.first) if effect]
        texts = zip(*(effect.label for effect in effects), strict=True)
        label = Label(*(".".join([term.group, *spelling]) for spelling in texts))
        names.append(Name(label, ((term.group, *(p for e in effects for p in (".", e))),)))
    order = np.lexsort((rows, columns))
    return _Tested([names[k] for k in order], values[order], jacobian[order])


@dataclass(frozen=True, eq=False)
class WaldTest:
    """The result of `waldTest`: ``H0`` holds the values tested, and ``HA`` the estimates."""

    Wald: float
    p: float
    df: int
    H0: pd.Series
    HA: pd.Series

    def __repr__(self) -> str:
        table = pd.DataFrame({"H0": self.H0, "HA": self.HA})
        return f"Wald test: chi-square = {self.Wald:.4f}, df = {self.df}, p = {self.p:.4g}\n{table}"


def wald_chi_square(fitted: Fitted, type: WaldType, coefs: object, hypothesis: Any) -> WaldTest:
    """`waldTest`: (b - h)' V^-1 (b - h) against chi-square, for entries b of beta or theta.

    `coefs` names the entries: by default all, or the keys of a `hypothesis` that has keys. h is
    `hypothesis`, one number for all or one for each, and 0 by default.
    """
    check_choice("type", type, get_args(WaldType))
    if type == "Lambda" and fitted.model.predictors.dispersion:
        raise InputError(
            "type='Lambda' tests standard deviations relative to the residual's, and with "
            "`dispformula` each row has its own. Test a variance with lr_test."
        )
    if type == "Lambda":
        labels, values, jacobian = theta(fitted)
    else:
        labels = [Name.of(effect) for effect in fitted.labels]
        values = fitted.parameters.values
        jacobian = np.eye(fitted.layout.size)
    places = list(range(len(labels)))
    if coefs is not None:
        places = [find(name, labels, "coefficient") for name in as_list(coefs)]
    if isinstance(hypothesis, dict | pd.Series):
        named = {find(name, labels, "coefficient"): value for name, value in hypothesis.items()}
        places = list(named) if coefs is None else places
        hypothesis = [named.get(place, np.nan) for place in places]
    null = pd.to_numeric(np.ravel(0 if hypothesis is None else hypothesis), errors="coerce")
    if len(null) not in (1, len(places)) or not np.isfinite(null).all():
        raise InputError(f"`hypothesis` must have a number for each of the {len(places)} tested.")
    names = [labels[place].label.r for place in places]

    def entries(analysis: Analysis, _: FloatArray) -> Linearized:
        """The tested entries of theta, with their gradient in this data set's phi."""
        return Linearized(values[places], jacobian[places] @ analysis.estimate.coordinates.matrix)

    if type == "Lambda":
        # theta is not linear in the parameters, so it is taken at their pooled values.
        statistic = derive_at_pooled(fitted.analyses, entries).wald(null).statistic
    else:
        statistic = derive(fitted.analyses, combinations(jacobian[places])).wald(null).statistic
    return WaldTest(
        Wald=statistic,
        p=float(special.chdtrc(len(places), statistic)),
        df=len(places),
        H0=pd.Series(null + np.zeros(len(places)), names),
        HA=pd.Series(values[places], names),
    )
