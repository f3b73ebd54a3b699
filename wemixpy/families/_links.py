"""The links: a latent error's distribution for categories, and the log for counts and amounts.

A binary outcome has P(y = 1) = F(eta), where F is logistic (logit), normal (probit) or that of the
smallest extreme value (cloglog). F is held in logs, so that its tails stay exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import FloatArray
from ._averaging import OfEta
from ._base import Family

# exp(700) is near the largest double, and exp(-700) near the smallest.
LARGEST_EXPONENT = 700
# Exponents are capped so that a far node gets weight 0 times a finite number, and not 0 * inf.
LARGEST_LOG_MEAN = 100  # leaves room for the cube of the mean, which the negative binomial needs
_LARGEST_LOG_HAZARD = 200  # the same for cloglog, whose probability is 1 long before
# A start is scaled up by at most 1 / sqrt(0.4) = 1.6, since its variance is only a rough one.
_LEAST_ERROR_SHARE = 0.4


class Link(NamedTuple):
    """The distribution F of the latent error, with density f.

    log_cdf, log_sf, log_pdf: log F, log(1 - F) and log f.
    hazard, d_hazard: f/(1 - F) and its derivative.
    d_log_pdf, pdf_second_ratio: f'/f and f''/f.
    quantile: the inverse of F, which is the link function.
    variance: that of the distribution.
    """

    log_cdf: Callable[[FloatArray], FloatArray]
    log_sf: Callable[[FloatArray], FloatArray]
    log_pdf: Callable[[FloatArray], FloatArray]
    hazard: Callable[[FloatArray], FloatArray]
    d_hazard: Callable[[FloatArray], FloatArray]
    d_log_pdf: Callable[[FloatArray], FloatArray]
    pdf_second_ratio: Callable[[FloatArray], FloatArray]
    quantile: Callable[[FloatArray], FloatArray]
    variance: float


def _logistic_log_cdf(x: FloatArray) -> FloatArray:
    """-log(1 + exp(-x)), without overflow."""
    return np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))


def _normal_hazard(x: FloatArray) -> FloatArray:
    """phi(x) / (1 - Phi(x)), the inverse Mills ratio, without 0 / 0 in the tail.

    As erfcx(t) = exp(t^2) erfc(t), 1 - Phi(x) = exp(-x^2 / 2) erfcx(x / sqrt(2)) / 2, and the
    exponential cancels against that of phi.
    """
    return np.sqrt(2 / np.pi) / special.erfcx(x / np.sqrt(2))


def _normal_d_hazard(x: FloatArray) -> FloatArray:
    """The derivative of the normal hazard h, which is h (h - x)."""
    hazard = _normal_hazard(x)
    return hazard * (hazard - x)


def _exp(x: FloatArray) -> FloatArray:
    """exp(x), held within bounds past which the cloglog's probability is 0 or 1 to all digits."""
    return np.exp(np.minimum(np.maximum(x, -LARGEST_EXPONENT), _LARGEST_LOG_HAZARD))


LINKS = {
    "logit": Link(
        log_cdf=_logistic_log_cdf,
        log_sf=lambda x: _logistic_log_cdf(-x),
        log_pdf=lambda x: 2 * _logistic_log_cdf(x) - x,
        hazard=special.expit,
        d_hazard=lambda x: special.expit(x) * special.expit(-x),
        d_log_pdf=lambda x: -np.tanh(x / 2),
        # f''/f = (f'/f)^2 + (f'/f)', with f'/f = -tanh(x / 2).
        pdf_second_ratio=lambda x: 1.5 * np.tanh(x / 2) ** 2 - 0.5,
        quantile=special.logit,
        variance=np.pi**2 / 3,
    ),
    "probit": Link(
        log_cdf=special.log_ndtr,
        log_sf=lambda x: special.log_ndtr(-x),
        log_pdf=lambda x: -(x**2 + np.log(2 * np.pi)) / 2,
        hazard=_normal_hazard,
        d_hazard=_normal_d_hazard,
        d_log_pdf=lambda x: -x,
        pdf_second_ratio=lambda x: x**2 - 1,
        quantile=special.ndtri,
        variance=1.0,
    ),
    "cloglog": Link(
        # Below the bound of `_exp`, log F goes on as x.
        log_cdf=lambda x: np.log(-np.expm1(-_exp(x))) + np.minimum(x + LARGEST_EXPONENT, 0),
        log_sf=lambda x: -_exp(x),
        log_pdf=lambda x: x - _exp(x),
        hazard=_exp,
        d_hazard=_exp,
        d_log_pdf=lambda x: 1 - _exp(x),
        pdf_second_ratio=lambda x: (1 - _exp(x)) ** 2 - _exp(x),
        quantile=lambda p: np.log(-np.log1p(-p)),
        variance=np.pi**2 / 6,
    ),
}


class LatentResponse(Family):
    """A family whose outcome tells between which thresholds eta plus a latent error lies."""

    def attenuation(self, variance: float) -> float:
        """1 / sqrt(the latent error's share of the latent variance).

        `variance` comes from a fit without groups, whose scale makes the whole latent variance that
        of the link's error (Zeger, Liang and Albert, 1988).
        """
        return max(1 - variance / LINKS[self.link].variance, _LEAST_ERROR_SHARE) ** -0.5

    def latent_variance(self, ancillary: FloatArray, mean: Callable[[], float]) -> float:
        return LINKS[self.link].variance


class LogLinear(Family):
    """A family whose mean is exp(eta)."""

    links = ("log",)

    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """exp(eta), capped so that it stays finite at a far quadrature node."""
        return np.exp(np.minimum(eta, LARGEST_LOG_MEAN))

    def rough_eta(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        """The log of the outcome, moved halfway to its mean so that a zero has a logarithm."""
        return np.log((y[0] + np.average(y[0], weights=weights)) / 2)

    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The first and second derivative of exp(eta), which are both the mean itself."""
        return np.array([self.mean(eta, ancillary)] * 2)

    def averaged(self, function: OfEta, eta: FloatArray, variance: FloatArray) -> FloatArray:
        """The lognormal mean: E exp(eta + e) = exp(eta + variance / 2)."""
        return function(eta + variance / 2)

    def working_residual(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """(y - mu) / (dmu/deta) = y / mu - 1, with the outcome y and its mean mu."""
        return y[0] / self.mean(eta, ancillary) - 1
