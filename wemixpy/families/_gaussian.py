"""The normal distribution; its own parameter is log sigma."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._arrays import FloatArray
from .._errors import Note
from ._averaging import OfEta
from ._base import Adaptation, AncillaryDerivatives, Density, Family, Outcome, numbers


@dataclass(frozen=True, repr=False)
class Gaussian(Family):
    name = "gaussian"
    links = ("identity",)
    is_linear: ClassVar[bool] = True
    has_linear_mean = True
    has_normal_posterior = True
    has_residual_variance = True

    def read(self, outcome: Outcome, notes: list[Note]) -> tuple[Family, FloatArray]:
        return self, numbers(outcome, self.name)[None]

    def log_sd(self, y: FloatArray, ancillary: FloatArray) -> FloatArray:
        return ancillary[0]

    def with_sd(self, y: FloatArray, sd: float) -> FloatArray:
        """The ancillary parameters that give the rows this standard deviation."""
        return np.log([sd])

    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        log_sd = self.log_sd(y, ancillary)
        precision = np.exp(-2 * log_sd)
        residual = y[0] - eta
        slope = residual * precision
        return Density(-log_sd - slope * residual / 2, slope, np.full_like(eta, precision))

    def constant(self, y: FloatArray) -> FloatArray:
        return np.full(y.shape[1:], -np.log(2 * np.pi) / 2)

    def ancillary_names(self) -> list[str]:
        return ["Residual"]

    def ancillary_derivatives(
        self, y: FloatArray, eta: FloatArray, ancillary: FloatArray
    ) -> AncillaryDerivatives:
        slope = (y[0] - eta) * np.exp(-2 * self.log_sd(y, ancillary))
        square = slope * (y[0] - eta)
        return AncillaryDerivatives([square - 1], [-2 * slope], [[-2 * square]])

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        precision = np.full_like(eta, np.exp(-2 * self.log_sd(y, ancillary)))
        return Adaptation(precision, np.zeros_like(eta), [-2 * precision])

    def reported(self, ancillary: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.exp(2 * ancillary), 2 * np.exp(2 * ancillary)

    def working(self, reported: FloatArray) -> FloatArray:
        return np.log(reported) / 2

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        return y[0], self.with_sd(y, y[0].std())

    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return eta

    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return np.array([np.ones_like(eta), np.zeros_like(eta)])

    def averaged(self, function: OfEta, eta: FloatArray, variance: FloatArray) -> FloatArray:
        return function(eta + 0 * variance)  # a row without its slope's column has no prediction

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return np.ones_like(eta)

    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return (y[0] - eta) ** 2

    def latent_variance(self, ancillary: FloatArray, mean: Callable[[], float]) -> float:
        return float(np.exp(2 * ancillary[0]))


def gaussian(link: str = "identity") -> Family:
    """The family of linear models, and the default.

    Parameters
    ----------
    link : {"identity"}

    Examples
    --------
    >>> gaussian()
    gaussian(link='identity')
    """
    return Gaussian(link)
