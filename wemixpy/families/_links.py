"""Links. The distribution functions for categories are in logs, so that tails stay exact."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import FloatArray
from ._averaging import OfEta
from ._base import Family


class Link(NamedTuple):
    """The distribution F of the latent error, with density f.

    log_cdf, log_sf, log_pdf: log F, log(1 - F) and log f.
    hazard, hazard_slope: f/(1 - F) and its derivative.
    log_pdf_slope, pdf_second_ratio: f'/f and f''/f.
    quantile: the inverse of F, which is the link function.
    variance: that of the distribution.
    """

    log_cdf: Callable[[FloatArray], FloatArray]
    log_sf: Callable[[FloatArray], FloatArray]
    log_pdf: Callable[[FloatArray], FloatArray]
    hazard: Callable[[FloatArray], FloatArray]
    hazard_slope: Callable[[FloatArray], FloatArray]
    log_pdf_slope: Callable[[FloatArray], FloatArray]
    pdf_second_ratio: Callable[[FloatArray], FloatArray]
    quantile: Callable[[FloatArray], FloatArray]
    variance: float


def _logistic_log_cdf(x: FloatArray) -> FloatArray:
    return np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))


def _normal_hazard(x: FloatArray) -> FloatArray:
    return np.sqrt(2 / np.pi) / special.erfcx(x / np.sqrt(2))


def _normal_hazard_slope(x: FloatArray) -> FloatArray:
    hazard = _normal_hazard(x)
    return hazard * (hazard - x)


def _exp(x: FloatArray) -> FloatArray:
    """exp, within bounds past which a probability is 0 or 1 to all the digits of a double."""
    return np.exp(np.minimum(np.maximum(x, -700), 200))


LINKS = {
    "logit": Link(
        log_cdf=_logistic_log_cdf,
        log_sf=lambda x: _logistic_log_cdf(-x),
        log_pdf=lambda x: 2 * _logistic_log_cdf(x) - x,
        hazard=special.expit,
        hazard_slope=lambda x: special.expit(x) * special.expit(-x),
        log_pdf_slope=lambda x: -np.tanh(x / 2),
        pdf_second_ratio=lambda x: 1.5 * np.tanh(x / 2) ** 2 - 0.5,
        quantile=special.logit,
        variance=np.pi**2 / 3,
    ),
    "probit": Link(
        log_cdf=special.log_ndtr,
        log_sf=lambda x: special.log_ndtr(-x),
        log_pdf=lambda x: -(x**2 + np.log(2 * np.pi)) / 2,
        hazard=_normal_hazard,
        hazard_slope=_normal_hazard_slope,
        log_pdf_slope=lambda x: -x,
        pdf_second_ratio=lambda x: x**2 - 1,
        quantile=special.ndtri,
        variance=1.0,
    ),
    "cloglog": Link(
        log_cdf=lambda x: np.log(-np.expm1(-_exp(x))) + np.minimum(x + 700, 0),
        log_sf=lambda x: -_exp(x),
        log_pdf=lambda x: x - _exp(x),
        hazard=_exp,
        hazard_slope=_exp,
        log_pdf_slope=lambda x: 1 - _exp(x),
        pdf_second_ratio=lambda x: (1 - _exp(x)) ** 2 - _exp(x),
        quantile=lambda p: np.log(-np.log1p(-p)),
        variance=np.pi**2 / 6,
    ),
}


class LatentResponse(Family):
    """A family whose outcome tells between which thresholds eta plus a latent error lies."""

    def attenuation(self, variance: float) -> float:
        return max(1 - variance / LINKS[self.link].variance, 0.4) ** -0.5

    def latent_variance(self, ancillary: FloatArray, mean: Callable[[], float]) -> float:
        return LINKS[self.link].variance


class LogLinear(Family):
    """A family whose mean is exp(eta)."""

    links = ("log",)

    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """Capped, since a far node must get weight 0 times a finite number, not times infinity."""
        return np.exp(np.minimum(eta, 100))

    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return np.array([self.mean(eta, ancillary)] * 2)

    def averaged(self, function: OfEta, eta: FloatArray, variance: FloatArray) -> FloatArray:
        return function(eta + variance / 2)

    def working_residual(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return y[0] / self.mean(eta, ancillary) - 1
