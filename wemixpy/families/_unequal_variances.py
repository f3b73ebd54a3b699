"""The normal distribution with log sigma = s'gamma, for `dispformula`.

The ancillary parameters are gamma. The columns s travel with the outcome, as its further pieces.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._arrays import FloatArray, Tree
from ._gaussian import Gaussian


@dataclass(frozen=True, repr=False)
class UnequalVariances(Gaussian):
    columns: tuple[str, ...] = ()

    is_linear: ClassVar[bool] = False
    ancillary_title = "Log of the residual standard deviation"
    ancillary_is_positive = False

    def log_sd(self, y: FloatArray, ancillary: FloatArray) -> FloatArray:
        return np.tensordot(ancillary, y[1:], 1)

    def ancillary_columns(self, y: FloatArray) -> FloatArray:
        return y[1:]

    def ancillary_names(self) -> list[str]:
        return [f"log_sd:{name}" for name in self.columns]

    def ancillary_loadings(self, y: FloatArray) -> list[FloatArray]:
        return [y[1:]]

    def reported(self, ancillary: FloatArray) -> tuple[FloatArray, FloatArray]:
        return ancillary, np.ones_like(ancillary)

    def working(self, reported: FloatArray) -> FloatArray:
        return reported

    def with_sd(self, y: FloatArray, sd: float) -> FloatArray:
        return np.linalg.lstsq(y[1:].T, np.full(y.shape[1], np.log(sd)), rcond=None)[0]

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return np.exp(2 * self.log_sd(y, ancillary))

    def varies_within(self, y: FloatArray, tree: Tree) -> bool:
        return super().varies_within(y[:1], tree)
