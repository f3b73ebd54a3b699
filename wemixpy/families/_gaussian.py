"""The normal distribution, with one residual variance or with a model for it.

    l = -log sigma - (y - eta)^2 / (2 sigma^2) - log(2 pi) / 2.

The one ancillary predictor is log sigma. In the code, `y[0]` is the outcome, and with one residual
variance `ancillary[0]` is log sigma.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._arrays import FloatArray, Tree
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
        """log sigma: one number, or one for each row."""
        return ancillary[0]

    def with_sd(self, y: FloatArray, sd: float) -> FloatArray:
        """The ancillary parameters that give the rows this standard deviation."""
        return np.log([sd])

    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        """l without its constant, the score (y - eta) / sigma^2, and the curvature 1 / sigma^2."""
        log_sd = self.log_sd(y, ancillary)
        precision = np.exp(-2 * log_sd)
        residual = y[0] - eta
        score = residual * precision
        return Density(-log_sd - score * residual / 2, score, np.full_like(eta, precision))

    def constant(self, y: FloatArray) -> FloatArray:
        return np.full(y.shape[1:], -np.log(2 * np.pi) / 2)

    def ancillary_names(self) -> list[str]:
        return ["Residual"]

    def ancillary_derivatives(
        self, y: FloatArray, eta: FloatArray, ancillary: FloatArray
    ) -> AncillaryDerivatives:
        """The derivatives of l in a = log sigma, with s = (y - eta)^2 / sigma^2.

        first: dl/da = s - 1.
        cross: d2l/(da deta) = -2 (y - eta) / sigma^2.
        second: d2l/da2 = -2 s.
        """
        score = (y[0] - eta) * np.exp(-2 * self.log_sd(y, ancillary))
        square = score * (y[0] - eta)
        return AncillaryDerivatives([square - 1], [-2 * score], [[-2 * square]])

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        """The information c = 1 / sigma^2, with dc/deta = 0 and dc/dlog sigma = -2 c."""
        precision = np.full_like(eta, np.exp(-2 * self.log_sd(y, ancillary)))
        return Adaptation(precision, np.zeros_like(eta), [-2 * precision])

    def reported(self, ancillary: FloatArray) -> tuple[FloatArray, FloatArray]:
        """sigma^2, and its derivative in log sigma, 2 sigma^2."""
        return np.exp(2 * ancillary), 2 * np.exp(2 * ancillary)

    def working(self, reported: FloatArray) -> FloatArray:
        """log sigma, from sigma^2."""
        return np.log(reported) / 2

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The outcome itself as eta, and its unweighted standard deviation as sigma."""
        return y[0], self.with_sd(y, y[0].std())

    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return eta

    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The first and second derivative of the mean eta: 1 and 0."""
        return np.array([np.ones_like(eta), np.zeros_like(eta)])

    def averaged(self, function: OfEta, eta: FloatArray, variance: FloatArray) -> FloatArray:
        """The mean is linear, so nothing changes. The product passes on a NaN in `variance`."""
        return function(eta + 0 * variance)

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """1, so that Pearson residuals are in the outcome's units, as in R's glm."""
        return np.ones_like(eta)

    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The squared residual, not divided by sigma^2, to stay in the outcome's units."""
        return (y[0] - eta) ** 2

    def latent_variance(self, ancillary: FloatArray, mean: Callable[[], float]) -> float:
        """The residual variance, sigma^2."""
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


@dataclass(frozen=True, repr=False)
class UnequalVariances(Gaussian):
    """For `dispformula`: log sigma = s'gamma, where gamma are the ancillary parameters.

    The predictors s travel with the outcome, as the further columns of `y`.

    columns: their labels.
    """

    columns: tuple[str, ...] = ()

    is_linear: ClassVar[bool] = False
    ancillary_title = "Log of the residual standard deviation"
    ancillary_is_positive = False

    def log_sd(self, y: FloatArray, ancillary: FloatArray) -> FloatArray:
        """s'gamma for each row; `y[1:]` holds s."""
        return np.tensordot(ancillary, y[1:], 1)

    def ancillary_columns(self, y: FloatArray) -> FloatArray:
        return y[1:]

    def ancillary_names(self) -> list[str]:
        return [f"log_sd:{name}" for name in self.columns]

    def ancillary_loadings(self, y: FloatArray) -> list[FloatArray]:
        """The derivative of the one ancillary predictor, log sigma, in gamma: s."""
        return [y[1:]]

    def reported(self, ancillary: FloatArray) -> tuple[FloatArray, FloatArray]:
        """gamma is reported as it is, so its derivatives are 1."""
        return ancillary, np.ones_like(ancillary)

    def working(self, reported: FloatArray) -> FloatArray:
        return reported

    def with_sd(self, y: FloatArray, sd: float) -> FloatArray:
        """The gamma for which s'gamma is nearest to log(sd) in all rows, by least squares."""
        return np.linalg.lstsq(y[1:].T, np.full(y.shape[1], np.log(sd)), rcond=None)[0]

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """Each row's own sigma^2."""
        return np.exp(2 * self.log_sd(y, ancillary))

    def varies_within(self, y: FloatArray, tree: Tree) -> bool:
        """Whether the outcome, `y[:1]`, varies within some lowest group; s does not count."""
        return super().varies_within(y[:1], tree)
