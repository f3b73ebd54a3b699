"""Counts with the mean and variance mu = exp(eta): l = y eta - mu - log y!.

In the code, `y[0]` is the count.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import TINY, FloatArray, Tree
from .._errors import InputError, Note
from ._base import Adaptation, Density, Family, Outcome, counts, numbers
from ._links import LogLinear


@dataclass(frozen=True, repr=False)
class Poisson(LogLinear):
    name = "poisson"

    def read(self, outcome: Outcome, notes: list[Note]) -> tuple[Family, FloatArray]:
        y = counts(outcome.name, numbers(outcome, self.name))
        if not y.any():
            raise InputError(
                f"The outcome '{outcome.name}' is always 0, so there is nothing to model. "
                "Check how it is coded."
            )
        return self, y[None]

    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        """l without its -log y!, the score y - mu, and the curvature mu."""
        mean = self.mean(eta, ancillary)
        return Density(y[0] * eta - mean, y[0] - mean, mean)

    def constant(self, y: FloatArray) -> FloatArray:
        """-log y!, as y! = Gamma(y + 1)."""
        return -special.gammaln(y[0] + 1)

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        """The information mu, and its derivative in eta, which is also mu."""
        mean = self.mean(eta, ancillary)
        return Adaptation(mean, mean)

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A rough eta from the log of the counts, and no ancillary parameters."""
        return self.rough_eta(y, weights), np.zeros(0)

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return self.mean(eta, ancillary)

    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """2 (l at mu = y, less l at the fitted mu). A count of 0 gets a tiny mu, to have a log."""
        saturated = self.density(y, np.log(np.maximum(y[0], TINY)), ancillary).value
        return 2 * (saturated - self.density(y, eta, ancillary).value)

    def latent_variance(self, ancillary: FloatArray, mean: Callable[[], float]) -> float:
        """log(1 + Var(y) / mu^2) at the average outcome mu.

        This is the lognormal approximation of Nakagawa, Johnson and Schielzeth (2017).
        """
        rate = mean()
        # `variance` is the negative binomial's too, and ignores its `y`, here a placeholder.
        return float(np.log1p(self.variance(np.zeros(1), np.log([rate]), ancillary)[0] / rate**2))

    def varies_within(self, y: FloatArray, tree: Tree) -> bool:
        return True  # a count's variance follows from its mean, so groups of one are informative

    def separation_constraints(self, y: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """eta may fall where the count is 0, and must stay where it is positive.

        Returns A and B, for d'A >= 0 and d'B = 0 in a direction d of the parameters. A has -x for
        each count of 0, and B has x for each other. A negative binomial's alpha gets a row of
        zeros, since it does not move eta.
        """
        x = np.vstack([x, np.zeros((len(self.ancillary_names()), x.shape[1]))])
        return -x[:, y[0] == 0], x[:, y[0] > 0]


def poisson(link: str = "log") -> Family:
    """The family of counts whose variance equals their mean.

    Parameters
    ----------
    link : {"log"}

    Examples
    --------
    >>> poisson()
    poisson(link='log')
    """
    return Poisson(link)
