"""The variance terms, and the shares of variance that follow from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray, IntArray
from .._errors import InputError
from ..data._predictors import Matrices
from ..formula._labels import INTERCEPT
from ..inference._analysis import Analysis
from ..inference._derived import Linearized, derive_at_pooled, differentiated, pooled_parameters
from ..inference._fitted import Fitted
from ..inference._pooling import FISHER_Z, LOGIT
from ._parameters import variance_noise

_PERFECT = 1 - 1e-12  # a correlation beyond this is 1 but for rounding, and has no interval


def variance_table(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """A row for each variance and covariance, with its interval and its SD or correlation.

    Only a covariance has `term.variances`, the places of its two variances. Its interval is
    symmetric, and a variance's is formed on the log scale, so that it does not go below 0.
    """
    pooled = fitted.parameters
    of_covariance = pooled.interval(alpha)
    of_variance = pooled.variance_interval(alpha, variance_noise(fitted))
    rows = {}
    for term in fitted.terms:
        k = term.place
        low, high = of_covariance if term.variances else of_variance
        rows[term.name] = {
            "group": term.group,
            "var1": term.first and term.first.python,
            "var2": term.second and term.second.python,
            "estimate": pooled.values[k],
            "std_error": pooled.errors[k],
            "conf_low": low[k],
            "conf_high": high[k],
            "sd": np.nan if term.variances else np.sqrt(pooled.values[k]),
            **dict.fromkeys(["corr", "corr_low", "corr_high"], np.nan),
            **(_correlation(fitted, [k, *term.variances], alpha) if term.variances else {}),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _correlation(fitted: Fitted, places: list[int], alpha: float) -> dict[str, float]:
    """r = c / sqrt(v1 v2) for the parameters (c, v1, v2), with an interval on Fisher's z scale.

    What does not exist is left out: r if a variance is zero, and the interval if r is 1 or -1.
    """
    covariance, first, second = fitted.parameters.values[places]
    if not (first > 0 and second > 0):
        return {}
    scale = np.sqrt(first) * np.sqrt(second)
    r = covariance / scale
    if abs(r) > _PERFECT:
        return {"corr": np.sign(r)}
    # dr/dc, dr/dv1 and dr/dv2.
    gradient = np.array([[1 / scale, -r / first / 2, -r / second / 2]])

    def correlation(analysis: Analysis, _: FloatArray) -> Linearized:
        return Linearized(np.array([r]), gradient @ analysis.estimate.coordinates.matrix[places])

    low, high = derive_at_pooled(fitted.analyses, correlation).interval(alpha, FISHER_Z)
    return {"corr": r, "corr_low": low[0], "corr_high": high[0]}


class Decomposition(NamedTuple):
    """The variance of the latent outcome in the population (Nakagawa and Schielzeth, 2013).

    fixed: the variance of x'beta.
    levels: by level, the mean of z' Sigma z over the rows (Johnson, 2014).
    residual: the family's, such as pi^2 / 3; with unequal variances the mean of the rows'.

    For a multinomial outcome each is the mean over the logits of all pairs of categories, so that
    the reference plays no part.
    """

    fixed: float
    levels: FloatArray
    residual: float

    @property
    def unexplained(self) -> float:
        """The variance that the fixed effects leave."""
        return self.levels.sum() + self.residual

    @property
    def icc(self) -> FloatArray:
        """Each level's share of the unexplained variance."""
        return self.levels / self.unexplained


def _decomposer(analysis: Analysis) -> Callable[[FloatArray], Decomposition]:
    """The decomposition as a function of phi. The moments of X and Z are computed only once.

    With means over the rows by their population weights, `fixed` is beta' Cov(x) beta, and a
    level's variance is the sum of the entries of E[z z'] * Sigma in its block.
    """
    arrays = analysis.model.arrays
    layout = arrays.layout
    family = arrays.family
    coordinates = analysis.estimate.coordinates
    weights = analysis.model.population_weights()
    columns = Matrices(coordinates.x(arrays.x), coordinates.z(arrays.z), arrays.offset)
    # (predictors, predictors): how two enter together into the logit of a pair of categories.
    overlap = family.contrasts().T @ family.contrasts() / len(family.contrasts())

    def moments(values: FloatArray, predictor: IntArray) -> FloatArray:
        """The weighted mean products of columns, each of which belongs to a linear `predictor`."""
        return (values * weights) @ values.T * overlap[np.ix_(predictor, predictor)]

    x_moments = moments(columns.x - (columns.x @ weights)[:, None], layout.predictor_of_fixed)
    z_moments = moments(columns.z, layout.predictor_of_effect)

    def decompose(phi: FloatArray) -> Decomposition:
        beta, entries, ancillary = layout.split(phi)
        ancillary = family.working(coordinates.ancillary_basis @ ancillary)

        def mean_outcome() -> float:
            """The population's mean of y, on which a count's latent variance depends."""
            eta = layout.linear_predictor(columns, beta)
            variance = layout.random_variance(entries, columns.z)
            return float(family.marginal_mean(eta, variance, ancillary) @ weights)

        # With `dispformula` each row has its own variance. It does not depend on eta, for which the
        # offset stands in.
        if len(family.ancillary_columns(arrays.y)):
            residual = float(family.variance(arrays.y, arrays.offset, ancillary) @ weights)
        else:
            residual = family.latent_variance(ancillary, mean_outcome)
        by_effect = (z_moments * layout.covariance(entries)).sum(axis=0)
        levels = np.array([by_effect[span].sum() for span in layout.levels])
        return Decomposition(float(beta @ x_moments @ beta), levels, residual)

    return decompose


def decomposition(fitted: Fitted) -> Decomposition:
    """The `Decomposition` at the pooled parameters, averaged over the data sets' rows."""
    each = [_decomposer(a)(pooled_parameters(fitted.analyses, a)) for a in fitted.analyses]
    fixed, levels, residual = (np.mean(field, axis=0) for field in zip(*each, strict=True))
    return Decomposition(float(fixed), levels, float(residual))


def icc_table(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """Each level's share of the unexplained variance, with an interval on the logit scale.

    The error is by the delta method, with a numerical gradient. Under cov_type="small_sample" the
    interval is formed for the variance plus its `variance_noise`, taken from the first data set.
    """
    variances = decomposition(fitted)

    def icc(analysis: Analysis, at: FloatArray) -> Linearized:
        decompose = _decomposer(analysis)
        gradient = differentiated(lambda phi: decompose(phi).icc, analysis, at).gradient
        return Linearized(variances.icc, gradient)

    pooled = derive_at_pooled(fitted.analyses, icc)
    first = fitted.analyses[0]
    noise = np.zeros(len(variances.levels))  # what `variance_noise` adds to each level's variance
    if satterthwaite := first.covariance.satterthwaite:
        decompose = _decomposer(first)
        phi = first.estimate.parameters
        noise = decompose(phi + satterthwaite.noise).levels - decompose(phi).levels
    low, high = pooled.variance_interval(alpha, noise / variances.unexplained, LOGIT)
    table = {"estimate": variances.icc, "std_error": pooled.errors}
    table |= {"conf_low": low, "conf_high": high}
    return pd.DataFrame(table, [units.name for units in fitted.model.nesting.levels])


def r_squared(fitted: Fitted) -> pd.Series:
    """The share of all variance that is in the fixed effects, and in those and the levels.

    Those are Nakagawa and Schielzeth's "marginal" and "conditional" R-squared.
    """
    fixed, levels, residual = decomposition(fitted)
    explained = pd.Series({"marginal": fixed, "conditional": fixed + levels.sum()})
    return explained / (fixed + levels.sum() + residual)


def median_odds_ratios(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """For each level's variance tau, exp(sqrt(2 tau) z) (Larsen and Merlo, 2005).

    Two groups' effects differ by a normal with the variance 2 tau, and the median size of that
    difference is sqrt(2 tau) z, for the normal's upper quartile z. The interval is tau's,
    transformed. The standard error is tau's times the ratio's derivative in tau (delta method).
    It needs the logit link, and a random intercept alone at each level.
    """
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
    # With a = sqrt(2 tau) z, d exp(a) / d tau = exp(a) a / (2 tau).
    derivative = ratios.estimate * exponents.estimate / (2 * table.estimate)
    ratios.insert(1, "std_error", derivative * table.std_error)
    return ratios
