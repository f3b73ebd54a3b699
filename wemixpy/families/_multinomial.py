"""Unordered categories: P(y = k) is in proportion to exp(eta_k), with eta = 0 for the reference.

A row has a linear predictor for each other category, so here eta is (predictors, rows). The
likelihoods know one predictor a row, and get a *part* for each pair of categories k and l, whose
predictor is eta_k - eta_l. With e_k the unit vectors, the score and the information of a row are

    y - p = sum_kl (y_k p_l - y_l p_k) (e_k - e_l),
    diag(p) - p p' = sum_kl p_k p_l (e_k - e_l) (e_k - e_l)',

just as if the parts were rows with those slopes and curvatures. `density`, `adaptation` and
`separation_constraints` take the parts, each row's together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray, IntArray
from .._errors import InputError, Note, listed
from .._same_label import level_for
from ._averaging import OfEta, multivariate_average
from ._base import Adaptation, Density, Family, Outcome
from ._ordinal import read_categories


@dataclass(frozen=True, repr=False)
class Multinomial(Family):
    """`y` counts the categories from the reference, as 0; results have them in their own order."""

    reference: object = None

    name = "multinomial"
    links = ("logit",)

    def __repr__(self) -> str:
        return f"multinomial(reference={self.reference!r})"

    def read(self, outcome: Outcome, notes: list[Note]) -> tuple[Family, FloatArray]:
        values = read_categories(outcome, self.name, notes)
        levels = tuple(values.categories.tolist())
        reference = levels[0] if self.reference is None else level_for(self.reference, levels)
        if reference is None:
            raise InputError(
                f"The reference {self.reference!r} is not among the categories of "
                f"'{outcome.name}' in the rows used: {listed(levels, 10)}. Name one of those."
            )
        notes.append(Note(f"In '{outcome.name}', '{reference}' is the reference category.", None))
        family = replace(self, levels=levels, reference=reference)
        codes = pd.Index([reference, *family.predictor_names()]).get_indexer(levels)
        return family, codes[values.codes].astype(float)[None]

    def predictor_names(self) -> Sequence[object]:
        return [level for level in self.levels if level != self.reference]

    def baseline(self) -> object:
        return self.reference

    @cached_property
    def _pairs(self) -> tuple[IntArray, IntArray]:
        """k and l of each part. Those with the reference come first."""
        low, high = np.transpose(list(combinations(range(len(self.levels)), 2)))
        return high, low

    def contrasts(self) -> FloatArray:
        unit = np.eye(len(self.levels))[:, 1:]
        return unit[self._pairs[0]] - unit[self._pairs[1]]

    def _by_row(self, values: FloatArray) -> FloatArray:
        """(rows, parts, points)."""
        return values.reshape(-1, len(self._pairs[0]), values.shape[-1] if values.ndim > 1 else 1)

    def _log_chances(self, eta: FloatArray) -> FloatArray:
        """(rows, categories, points), from the parts."""
        predictors = self._by_row(eta)[:, : len(self.levels) - 1]
        logs = np.concatenate([np.zeros_like(predictors[:, :1]), predictors], axis=1)
        logs -= logs.max(axis=1, keepdims=True)
        return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))

    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        (high, low), logs = self._pairs, self._log_chances(eta)
        code, chances = y[0].ravel()[:: len(high)].astype(int), np.exp(logs)
        of_high, of_low = chances[:, high], chances[:, low]
        value = np.zeros_like(of_high)
        value[:, 0] = logs[np.arange(len(code)), code]
        is_high, is_low = (code[:, None, None] == side[:, None] for side in (high, low))
        slope = is_high * of_low - is_low * of_high
        return Density(*(part.reshape(eta.shape) for part in (value, slope, of_high * of_low)))

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        (high, low), chances = self._pairs, np.exp(self._log_chances(eta))[:, :, 0]
        return Adaptation((chances[:, high] * chances[:, low]).ravel(), in_eta=None)

    def through_curvature(
        self, eta: FloatArray, adaptation: Adaptation, d_curvature: FloatArray
    ) -> FloatArray:
        """The gradient of p_k p_l is itself times (e_k - p) + (e_l - p)."""
        (high, low), chances = self._pairs, np.exp(self._log_chances(eta))[:, :, 0]
        unit = np.eye(len(self.levels))
        products = (adaptation.curvature * d_curvature).reshape(len(chances), -1)
        sums = products @ (unit[high] + unit[low])
        return (sums[:, high] * chances[:, low] - sums[:, low] * chances[:, high]).ravel()

    def separation_constraints(self, y: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        high, low = (np.resize(side, y.shape[1]) for side in self._pairs)
        sign = 1.0 * (y[0] == high) - (y[0] == low)
        return (x * sign)[:, sign != 0], x[:, :0]

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        logs = np.log(np.bincount(y[0].astype(int), weights) + 1e-9 * weights.sum())
        return np.tile(logs[1:, None] - logs[0], y.shape[1]), np.zeros(0)

    def categories(self) -> Sequence[object]:
        return self.levels

    def _in_order(self, values: FloatArray) -> FloatArray:
        """From the reference first to the categories' ancillary order."""
        return np.insert(values[1:], self.levels.index(self.reference), values[0], axis=0)

    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        logs = np.vstack([np.zeros(eta.shape[-1]), eta])
        return self._in_order(special.softmax(logs, axis=0))

    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        chances = self.mean(eta, ancillary)
        others = np.delete(np.arange(len(chances)), self.levels.index(self.reference))
        gaps = np.eye(len(chances))[others][:, :, None] - chances[others][:, None]
        first = chances * gaps  # dp_c / deta_a, (a, c, rows)
        second = first * gaps[:, None] - chances * first[:, others, None]
        return np.concatenate([first, second.reshape(-1, *chances.shape)])

    def marginal_mean(
        self, eta: FloatArray, variance: FloatArray, ancillary: FloatArray
    ) -> FloatArray:
        return multivariate_average(partial(self.mean, ancillary=ancillary), eta, variance, 3_000)

    def averaged(self, function: OfEta, eta: FloatArray, variance: FloatArray) -> FloatArray:
        """Only standard errors come from this, and they need fewer digits."""
        return multivariate_average(function, eta, variance, 300)

    def observed(self, y: FloatArray) -> FloatArray:
        return self._in_order(np.eye(len(self.levels))[:, y[0].astype(int)])

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        chances = self.mean(eta, ancillary)
        return chances * (1 - chances)

    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return -2 * special.xlogy(self.observed(y), self.mean(eta, ancillary))

    def working_residual(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return (self.observed(y) - self.mean(eta, ancillary)) / self.variance(y, eta, ancillary)

    def latent_variance(self, ancillary: FloatArray, mean: Callable[[], float]) -> float:
        return np.pi**2 / 3


def multinomial(link: str = "logit", *, reference: object = None) -> Family:
    """The family of unordered categories, with a logit of each against the reference.

    Every fixed and random effect is there for each other category, labelled as in
    ``"academic:escs"``. The random effects are correlated across categories, so the likelihood is
    the same for any reference.

    Parameters
    ----------
    link : {"logit"}
    reference : optional
        One of the outcome's categories; the first by default.

    Examples
    --------
    >>> multinomial(reference="work")
    multinomial(reference='work')
    """
    if link != "logit":
        raise InputError(f"The only link is 'logit'. Write multinomial(reference={link!r}).")
    return Multinomial(link, reference=reference)
