"""Counts with variance mu + alpha mu^2.

The own parameter is the square root of alpha, so that the Poisson limit is an ordinary point.
The density is written to stay exact there:

    sum_{j<y} log(1 + j alpha) + y eta - (y + 1/alpha) log(1 + alpha mu) - log y!
"""

from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import special

from .._arrays import Array
from ._base import Adaptation, Density, Family, OwnDerivatives
from ._poisson import Poisson

_SMALL = 0.02  # below this, series replace differences that cancel
_ORDERS = np.arange(1, 11)
_LOG_SERIES = (-1.0) ** (_ORDERS + 1) / _ORDERS
_BERNOULLI = special.bernoulli(10)
# Column k holds the coefficients of y, y^2, ... in the sum of j^(k+1) over j < y (Faulhaber).
_POWER_SUMS = np.array(
    [
        [comb(k + 1, n) * _BERNOULLI[k + 1 - n] / (k + 1) if n <= k + 1 else 0 for k in _ORDERS]
        for n in range(1, 12)
    ]
)


def _log_ratio(x: Array, order: int) -> Array:
    """log(1 + x) / x, or its first or second derivative."""
    safe = np.maximum(x, _SMALL)
    value = np.log1p(safe) / safe
    if order > 0:
        value = (1 / (1 + safe) - value) / safe
    if order > 1:
        value = -(1 / (1 + safe) ** 2 + 2 * value) / safe
    small = x < _SMALL
    value[small] = polyval(x[small], polyder(_LOG_SERIES, order))
    return value


def _rising(y: Array, alpha: float, order: int) -> Array:
    """The sum of log(1 + j alpha) over j < y, or its first or second derivative in alpha."""
    count, back = np.unique(y, return_inverse=True)
    small = count * alpha < _SMALL
    sums = (count[small, None] ** np.arange(1, 12)) @ _POWER_SUMS * _LOG_SERIES
    value = np.empty_like(count)
    value[small] = polyval(alpha, polyder(np.vstack([np.zeros(len(sums)), sums.T]), order))
    if not small.all():
        n, r = count[~small], 1 / alpha
        gap = r * (special.digamma(n + r) - special.digamma(r))
        if order == 0:
            value[~small] = special.gammaln(n + r) - special.gammaln(r) - n * np.log(r)
        elif order == 1:
            value[~small] = r * (n - gap)
        else:
            square = r**2 * (special.zeta(2, r) - special.zeta(2, n + r))
            value[~small] = -(r**2) * (n - 2 * gap + square)
    return value[back].reshape(y.shape)


@dataclass(frozen=True, repr=False)
class NegativeBinomial(Poisson):
    name = "negative_binomial"
    own_is_root = True

    def _density(self, y: Array, eta: Array, own: Array) -> Density:
        alpha, mean = own[0] ** 2, self._mean(eta, own)
        shrink, log = 1 / (1 + alpha * mean), np.log1p(alpha * mean)
        value = _rising(y[0], alpha, 0) + y[0] * (eta - log)
        value -= log / alpha if alpha > 1e-100 else mean
        return Density(value, (y[0] - mean) * shrink, mean * (1 + alpha * y[0]) * shrink**2)

    def _own_names(self) -> list[str]:
        return ["alpha"]

    def _own_derivatives(self, y: Array, eta: Array, own: Array) -> OwnDerivatives:
        alpha, mean = own[0] ** 2, self._mean(eta, own)
        x = alpha * mean
        damped = mean / (1 + x)
        first = _rising(y[0], alpha, 1) - y[0] * damped - mean**2 * _log_ratio(x, 1)
        second = _rising(y[0], alpha, 2) + y[0] * damped**2 - mean**3 * _log_ratio(x, 2)
        cross = (mean - y[0]) * damped / (1 + x)
        return OwnDerivatives(
            [2 * own[0] * first], [2 * own[0] * cross], [[2 * first + 4 * alpha * second]]
        )

    def _adaptation(self, y: Array, eta: Array, own: Array) -> Adaptation:
        alpha, mean = own[0] ** 2, self._mean(eta, own)
        shrink = 1 / (1 + alpha * mean)
        curvature = mean * (1 + alpha * y[0]) * shrink**2
        in_alpha = mean * shrink * (y[0] * shrink - 2 * curvature)
        return Adaptation(curvature, curvature * (2 * shrink - 1), [2 * own[0] * in_alpha])

    def _reported(self, own: Array) -> tuple[Array, Array]:
        return own**2, 2 * own

    def _working(self, reported: Array) -> Array:
        return np.sqrt(reported)

    def _start(self, y: Array, weights: Array) -> tuple[Array, Array]:
        return super()._start(y, weights)[0], np.array([0.7])

    def _variance(self, y: Array, eta: Array, own: Array) -> Array:
        mean = self._mean(eta, own)
        return mean + (own[0] * mean) ** 2


def negative_binomial(link: str = "log") -> Family:
    """The family of overdispersed counts, with variance ``mu + alpha * mu**2``.

    Parameters
    ----------
    link : {"log"}

    Examples
    --------
    >>> negative_binomial()
    negative_binomial(link='log')
    """
    return NegativeBinomial(link)
