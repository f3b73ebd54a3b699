"""Counts with variance mu + alpha mu^2.

The ancillary parameter is the square root of alpha, so that the Poisson limit is an ordinary point.
The density is written to stay exact there:

    l = sum_{j<y} log(1 + j alpha) + y eta - (y + 1/alpha) log(1 + alpha mu) - log y!

In the code, `y[0]` is the count, `ancillary[0]` is sqrt(alpha), and mu = exp(eta) is `mean`.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .. import _limits
from .._arrays import FloatArray
from .._errors import InputError, Note
from ._base import Adaptation, AncillaryDerivatives, Density, Family, Outcome
from ._poisson import Poisson

_POISSON_LIMIT = 1e-100  # an alpha below which log(1 + alpha mu) / alpha is taken as its limit, mu
_START = 0.7  # of sqrt(alpha): a middling overdispersion, alpha = 0.5
# Below this x, ten terms of a series are exact to rounding, and the closed forms begin to cancel.
_SMALL = 0.01
_SERIES = (-1.0) ** np.arange(10) / np.arange(1, 11)  # of log(1 + x) / x
_SERIES_DERIVATIVES = [np.polyder(_SERIES[::-1], order) for order in (1, 2)]


def _log_ratio_derivatives(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The first and second derivative of g(x) = log(1 + x) / x.

    They are g' = (1 / (1 + x) - g) / x and g'' = -(1 / (1 + x)^2 + 2 g') / x. Near zero, where
    those cancel, they come from the power series of g.
    """
    small = x < _SMALL
    safe = np.maximum(x, _SMALL)
    first = (1 / (1 + safe) - np.log1p(safe) / safe) / safe
    second = -(1 / (1 + safe) ** 2 + 2 * first) / safe
    if small.any():
        first[small], second[small] = (np.polyval(c, x[small]) for c in _SERIES_DERIVATIVES)
    return first, second


# All blocks of one evaluation have the same alpha, so only the latest tables are of use again.
@lru_cache(maxsize=2)
def _rising_table(alpha: float, size: int) -> FloatArray:
    """`_rising` for the counts 0 to size - 1: (3, size).

    The rows are running sums of log(1 + j alpha) and of its two derivatives in alpha, which are j /
    (1 + j alpha) and minus the square of that. A count of 0 has the empty sum.
    """
    j = np.arange(size - 1.0)
    table = np.zeros((3, size))
    share = j / (1 + j * alpha)
    np.cumsum([np.log1p(j * alpha), share, -(share**2)], axis=1, out=table[:, 1:])
    return table


def _rising(y: FloatArray, alpha: float) -> FloatArray:
    """The sum of log(1 + j alpha) over j < y, and its first two derivatives in alpha.

    They are read from a table. Its size is a power of 4, so that blocks with different largest
    counts can share it.
    """
    count = y.astype(np.intp)
    # The least power of 4 above the largest count: each factor of 4 is two bits.
    size = 4 ** math.ceil(int(count.max()).bit_length() / 2)
    return _rising_table(float(alpha), size)[:, count]


@dataclass(frozen=True, repr=False)
class NegativeBinomial(Poisson):
    name = "negative_binomial"
    ancillary_is_sqrt = True

    def read(self, outcome: Outcome, notes: list[Note]) -> tuple[Family, FloatArray]:
        """The counts, as for a Poisson, but limited since `_rising` tabulates up to the largest."""
        family, y = super().read(outcome, notes)
        if y.max() > _limits.COUNT:
            raise InputError(
                f"The outcome '{outcome.name}' reaches {y.max():,.0f}; the negative binomial's "
                f"limit is {_limits.COUNT:,}. Set missing-value codes to NaN, or model its log."
            )
        return family, y

    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        """l without its -log y!, the score and the curvature.

        The score is (y - mu) / (1 + alpha mu), and the curvature is its derivative in -eta, mu (1 +
        alpha y) / (1 + alpha mu)^2.
        """
        alpha = ancillary[0] ** 2
        mean = self.mean(eta, ancillary)
        shrinkage = 1 / (1 + alpha * mean)
        log_dispersion = np.log1p(alpha * mean)
        value = _rising(y[0], alpha)[0] + y[0] * (eta - log_dispersion)
        value -= log_dispersion / alpha if alpha > _POISSON_LIMIT else mean
        curvature = mean * (1 + alpha * y[0]) * shrinkage**2
        return Density(value, (y[0] - mean) * shrinkage, curvature)

    def ancillary_names(self) -> list[str]:
        return ["alpha"]

    def ancillary_derivatives(
        self, y: FloatArray, eta: FloatArray, ancillary: FloatArray
    ) -> AncillaryDerivatives:
        """The derivatives of l in a = sqrt(alpha): the first, that with eta, and the second.

        The term log(1 + alpha mu) / alpha is mu g(x), with x = alpha mu and g = log(1 + x) / x,
        which is smooth at alpha = 0. With R the sum over j in l, the derivatives in alpha are

            first = R' - y mu / (1 + x) - mu^2 g',
            cross = (mu - y) mu / (1 + x)^2,
            second = R'' + y mu^2 / (1 + x)^2 - mu^3 g''.

        As alpha = a^2, those in a are 2 a first, 2 a cross, and 2 first + 4 alpha second.
        """
        alpha = ancillary[0] ** 2
        mean = self.mean(eta, ancillary)
        x = alpha * mean
        damped = mean / (1 + x)
        rising = _rising(y[0], alpha)
        ratio_first, ratio_second = _log_ratio_derivatives(x)
        first = rising[1] - y[0] * damped - mean**2 * ratio_first
        second = rising[2] + y[0] * damped**2 - mean**2 * mean * ratio_second
        cross = (mean - y[0]) * damped / (1 + x)
        return AncillaryDerivatives(
            [2 * ancillary[0] * first],
            [2 * ancillary[0] * cross],
            [[2 * first + 4 * alpha * second]],
        )

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        """The observed information c, and its derivatives in eta and in sqrt(alpha).

        With the `shrinkage` s = 1 / (1 + alpha mu),

            c = mu (1 + alpha y) s^2,    dc/deta = c (2 s - 1),    dc/dalpha = mu s (y s - 2 c).

        The derivative in sqrt(alpha) is 2 sqrt(alpha) times the last.
        """
        alpha = ancillary[0] ** 2
        mean = self.mean(eta, ancillary)
        shrinkage = 1 / (1 + alpha * mean)
        curvature = mean * (1 + alpha * y[0]) * shrinkage**2
        d_alpha = mean * shrinkage * (y[0] * shrinkage - 2 * curvature)
        return Adaptation(curvature, curvature * (2 * shrinkage - 1), [2 * ancillary[0] * d_alpha])

    def reported(self, ancillary: FloatArray) -> tuple[FloatArray, FloatArray]:
        """alpha, and its derivative in sqrt(alpha)."""
        return ancillary**2, 2 * ancillary

    def working(self, reported: FloatArray) -> FloatArray:
        return np.sqrt(reported)

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.rough_eta(y, weights), np.array([_START])

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        mean = self.mean(eta, ancillary)
        return mean + (ancillary[0] * mean) ** 2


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
