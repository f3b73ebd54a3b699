"""Positive amounts with the mean mu = exp(eta) and the variance mu^2 / k.

The ancillary parameter is the log of the shape k, and

    l = k (log k + log(y / mu) - y / mu) - log Gamma(k) - log y.

In the code, `y[0]` is the outcome and `ancillary[0]` is log k.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import FloatArray
from .._errors import InputError, Note, counted
from ._base import Adaptation, AncillaryDerivatives, Density, Family, Outcome, numbers
from ._links import LARGEST_LOG_MEAN, LogLinear

_LEAST_VARIANCE = 1e-12  # of log y, so that a constant outcome has a finite start


@dataclass(frozen=True, repr=False)
class Gamma(LogLinear):
    name = "gamma"

    def read(self, outcome: Outcome, notes: list[Note]) -> tuple[Family, FloatArray]:
        y = numbers(outcome, self.name)
        if count := int(np.sum(y <= 0)):
            raise InputError(
                f"The outcome '{outcome.name}' is zero or negative in {counted(count, 'row')}, but "
                "the gamma family needs positive amounts. Leave those rows out with `subset`, and "
                "model whether it is zero by a logit."
            )
        return self, y[None]

    def _log_ratio(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """log(y / mu), capped so that a far node's density is finite."""
        return np.minimum(np.log(y[0]) - eta, LARGEST_LOG_MEAN)

    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        """l without its -log y, the score k (y / mu - 1), and the curvature k y / mu."""
        shape = np.exp(ancillary[0])
        log_ratio = self._log_ratio(y, eta)
        ratio = np.exp(log_ratio)
        value = shape * (ancillary[0] + log_ratio - ratio) - special.gammaln(shape)
        return Density(value, shape * (ratio - 1), shape * ratio)

    def constant(self, y: FloatArray) -> FloatArray:
        return -np.log(y[0])

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        """The observed information c = k y / mu, with dc/deta = -c and dc/dlog k = c."""
        curvature = self.density(y, eta, ancillary).curvature
        return Adaptation(curvature, -curvature, [curvature])

    def ancillary_names(self) -> list[str]:
        return ["shape"]

    def ancillary_derivatives(
        self, y: FloatArray, eta: FloatArray, ancillary: FloatArray
    ) -> AncillaryDerivatives:
        """The derivatives of l in a = log k.

        first: dl/da = k (log k - digamma(k) + log(y / mu) - (y / mu - 1)).
        cross: d2l/(da deta) = k (y / mu - 1).
        second: d2l/da2 = dl/da + k - k^2 trigamma(k).
        """
        shape = np.exp(ancillary[0])
        log_ratio = self._log_ratio(y, eta)
        excess = np.expm1(log_ratio)
        first = shape * (ancillary[0] - special.digamma(shape) + log_ratio - excess)
        second = first + shape - shape**2 * special.polygamma(1, shape)
        return AncillaryDerivatives([first], [shape * excess], [[second]])

    def reported(self, ancillary: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The shape k, and its derivative in log k, which is also k."""
        return np.exp(ancillary), np.exp(ancillary)

    def working(self, reported: FloatArray) -> FloatArray:
        return np.log(reported)

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A rough eta from the log of the outcome, and log k from Var(log y), which is about 1 / k.

        That variance includes what the predictors and groups will explain, so it understates k. We
        start k at 1, the exponential distribution, or more.
        """
        log_shape = -np.log([np.log(y[0]).var() + _LEAST_VARIANCE])
        return self.rough_eta(y, weights), np.maximum(log_shape, 0)

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return self.mean(eta, ancillary) ** 2 / np.exp(ancillary[0])

    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The scaled deviance, 2 k (y / mu - 1 - log(y / mu))."""
        log_ratio = self._log_ratio(y, eta)
        return 2 * np.exp(ancillary[0]) * (np.expm1(log_ratio) - log_ratio)

    def latent_variance(self, ancillary: FloatArray, mean: Callable[[], float]) -> float:
        """The variance of log y given the effects, which is trigamma(k)."""
        return float(special.polygamma(1, np.exp(ancillary[0])))


def gamma(link: str = "log") -> Family:
    """The family of positive amounts, such as incomes and times, with variance ``mu**2 / shape``.

    Parameters
    ----------
    link : {"log"}

    Examples
    --------
    >>> gamma()
    gamma(link='log')
    """
    return Gamma(link)
