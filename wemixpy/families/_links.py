"""Distribution functions for binary and ordinal outcomes, in logs so that tails stay exact."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array


class Link(NamedTuple):
    log_cdf: Callable[[Array], Array]
    log_sf: Callable[[Array], Array]
    log_pdf: Callable[[Array], Array]
    hazard: Callable[[Array], Array]  # f/(1 - F)
    hazard_slope: Callable[[Array], Array]
    bend: Callable[[Array], Array]  # f'/f
    twist: Callable[[Array], Array]  # f''/f
    quantile: Callable[[Array], Array]
    variance: float

    def attenuation(self, variance: float) -> float:
        return max(1 - variance / self.variance, 0.4) ** -0.5


def _logistic_log_cdf(x: Array) -> Array:
    return np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))


def _normal_hazard(x: Array) -> Array:
    return np.sqrt(2 / np.pi) / special.erfcx(x / np.sqrt(2))


def _exp(x: Array) -> Array:
    # Past these bounds the probability is 0 or 1 to far more digits than a double holds.
    return np.exp(np.minimum(np.maximum(x, -700), 200))


LINKS = {
    "logit": Link(
        log_cdf=_logistic_log_cdf,
        log_sf=lambda x: _logistic_log_cdf(-x),
        log_pdf=lambda x: 2 * _logistic_log_cdf(x) - x,
        hazard=special.expit,
        hazard_slope=lambda x: special.expit(x) * special.expit(-x),
        bend=lambda x: -np.tanh(x / 2),
        twist=lambda x: 1.5 * np.tanh(x / 2) ** 2 - 0.5,
        quantile=special.logit,
        variance=np.pi**2 / 3,
    ),
    "probit": Link(
        log_cdf=special.log_ndtr,
        log_sf=lambda x: special.log_ndtr(-x),
        log_pdf=lambda x: -(x**2 + np.log(2 * np.pi)) / 2,
        hazard=_normal_hazard,
        hazard_slope=lambda x: (h := _normal_hazard(x)) * (h - x),
        bend=lambda x: -x,
        twist=lambda x: x**2 - 1,
        quantile=special.ndtri,
        variance=1.0,
    ),
    "cloglog": Link(
        log_cdf=lambda x: np.log(-np.expm1(-_exp(x))) + np.minimum(x + 700, 0),
        log_sf=lambda x: -_exp(x),
        log_pdf=lambda x: x - _exp(x),
        hazard=_exp,
        hazard_slope=_exp,
        bend=lambda x: 1 - _exp(x),
        twist=lambda x: (1 - _exp(x)) ** 2 - _exp(x),
        quantile=lambda p: np.log(-np.log1p(-p)),
        variance=np.pi**2 / 6,
    ),
}
