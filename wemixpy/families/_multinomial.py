"""Unordered categories: P(y = k) is in proportion to exp(eta_k), with eta = 0 for the reference.

A row has a linear predictor for each other category, so here eta is (predictors, rows). The
likelihoods know one predictor a row, so they get a *contrast* eta_k - eta_l for each pair of
categories. With the probabilities p and the unit vectors e_k, a row has the score and information

    y - p = sum_kl (y_k p_l - y_l p_k) (e_k - e_l),
    diag(p) - p p' = sum_kl p_k p_l (e_k - e_l) (e_k - e_l)',

just as if each contrast were a row, with the score y_k p_l - y_l p_k and the curvature p_k p_l.
So `density`, `adaptation`, `through_curvature` and `separation_constraints` take a row for each
contrast, as `Problem.in_contrasts` lays them out. A row's first contrast carries its log density.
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
from ._ordinal import category_totals, read_categories

# Points at which to average over the random effects. Derivatives give only standard errors, which
# need fewer digits than the means do.
_POINTS_FOR_MEANS = 3_000
_POINTS_FOR_DERIVATIVES = 300


@dataclass(frozen=True, repr=False)
class Multinomial(Family):
    """`y` counts the categories from the reference, as 0; results have them in their own order."""

    reference: object = None

    name = "multinomial"
    takes_categories = True
    links = ("logit",)

    def __repr__(self) -> str:
        return f"multinomial(reference={self.reference!r})"

    def read(self, outcome: Outcome, notes: list[Note]) -> tuple[Family, FloatArray]:
        """`y` as codes with the reference as 0, and the family that knows the categories."""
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
        """k and l of each contrast, with k > l. Those with the reference come first."""
        low, high = np.transpose(list(combinations(range(len(self.levels)), 2)))
        return high, low

    def contrasts(self) -> FloatArray:
        """e_k - e_l for each pair, (contrasts, predictors), less the reference's column 0."""
        unit = np.eye(len(self.levels))[:, 1:]
        return unit[self._pairs[0]] - unit[self._pairs[1]]

    def _log_probabilities(self, eta: FloatArray) -> FloatArray:
        """log p, (rows, categories, points), from the contrasts with the reference.

        `eta` has a row for each contrast of each row of the data, and on a grid a column for each
        point. A row's first categories - 1 contrasts are eta_k - 0, its predictors themselves.
        """
        points = eta.shape[-1] if eta.ndim > 1 else 1
        predictors = eta.reshape(-1, len(self._pairs[0]), points)[:, : len(self.levels) - 1]
        logs = np.concatenate([np.zeros_like(predictors[:, :1]), predictors], axis=1)
        # Less the largest, so that exp cannot overflow.
        logs -= logs.max(axis=1, keepdims=True)
        return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))

    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        """Each contrast's log density, score y_k p_l - y_l p_k and curvature p_k p_l.

        A row's first contrast has all of its log density, log p of the observed category, and its
        others have 0. y_k is 1 if category k was observed, and else 0.
        """
        high, low = self._pairs
        # `y` repeats a row's category for each of its contrasts; take it once.
        code = y[0].ravel()[:: len(high)].astype(int)
        logs = self._log_probabilities(eta)
        p = np.exp(logs)
        p_high, p_low = p[:, high], p[:, low]
        value = np.zeros_like(p_high)
        value[:, 0] = logs[np.arange(len(code)), code]
        is_high, is_low = (code[:, None, None] == side[:, None] for side in (high, low))
        score = is_high * p_low - is_low * p_high
        return Density(*(array.reshape(eta.shape) for array in (value, score, p_high * p_low)))

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        """The curvature p_k p_l, whose derivative `through_curvature` applies."""
        high, low = self._pairs
        p = np.exp(self._log_probabilities(eta))[:, :, 0]
        return Adaptation((p[:, high] * p[:, low]).ravel(), in_eta=None)

    def through_curvature(
        self, eta: FloatArray, adaptation: Adaptation, d_curvature: FloatArray
    ) -> FloatArray:
        """The chain rule through c = p_k p_l, whose gradient is c ((e_k - p) + (e_l - p)).

        It takes derivatives in the contrasts' c to those in their eta. With t_k the sum of
        c `d_curvature` over a row's contrasts that involve category k, the row's gradient is
        t - p sum(t). That is spread over the contrasts just as y - p is: t_k p_l - t_l p_k.
        """
        high, low = self._pairs
        p = np.exp(self._log_probabilities(eta))[:, :, 0]
        unit = np.eye(len(self.levels))
        products = (adaptation.curvature * d_curvature).reshape(len(p), -1)
        sums = products @ (unit[high] + unit[low])
        return (sums[:, high] * p[:, low] - sums[:, low] * p[:, high]).ravel()

    def separation_constraints(self, y: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A row's observed category may not fall against any other.

        Returns A and B, for d'A >= 0 and d'B = 0 in a direction d of beta. A has a contrast's x if
        its k was observed, and -x if its l was. B is empty, since nothing must stay fixed.
        """
        high, low = (np.resize(side, y.shape[1]) for side in self._pairs)
        sign = 1.0 * (y[0] == high) - (y[0] == low)
        return (x * sign)[:, sign != 0], x[:, :0]

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For every row, the log odds of each category's weight against the reference's.

        That eta is (predictors, rows). There are no ancillary parameters.
        """
        logs = np.log(category_totals(y, weights))
        return np.tile(logs[1:, None] - logs[0], y.shape[1]), np.zeros(0)

    def categories(self) -> Sequence[object]:
        return self.levels

    def _in_order(self, values: FloatArray) -> FloatArray:
        """From the reference first to the categories' original order."""
        return np.insert(values[1:], self.levels.index(self.reference), values[0], axis=0)

    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The categories' probabilities, (categories, rows): the softmax of (0, eta)."""
        logs = np.vstack([np.zeros(eta.shape[-1]), eta])
        return self._in_order(special.softmax(logs, axis=0))

    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The probabilities' derivatives in each predictor a, and then in each pair (a, b).

            dp_c / deta_a = p_c (1[c = a] - p_a),
            d2p_c / (deta_a deta_b) = (1[c = b] - p_b) dp_c / deta_a - p_c dp_b / deta_a.

        The result is (predictors + predictors^2, categories, rows).
        """
        p = self.mean(eta, ancillary)
        others = np.delete(np.arange(len(p)), self.levels.index(self.reference))
        gaps = np.eye(len(p))[others][:, :, None] - p[others][:, None]
        first = p * gaps  # (a, c, rows)
        second = first * gaps[:, None] - p * first[:, others, None]
        return np.concatenate([first, second.reshape(-1, *p.shape)])

    def marginal_mean(
        self, eta: FloatArray, variance: FloatArray, ancillary: FloatArray
    ) -> FloatArray:
        """The probabilities averaged over a normal shift of eta with the covariance `variance`."""
        return multivariate_average(
            partial(self.mean, ancillary=ancillary), eta, variance, _POINTS_FOR_MEANS
        )

    def averaged(self, function: OfEta, eta: FloatArray, variance: FloatArray) -> FloatArray:
        """As `marginal_mean`, on fewer points, for a `function` that gives the derivatives."""
        return multivariate_average(function, eta, variance, _POINTS_FOR_DERIVATIVES)

    def observed(self, y: FloatArray) -> FloatArray:
        """Indicators of the categories, (categories, rows)."""
        return self._in_order(np.eye(len(self.levels))[:, y[0].astype(int)])

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """That of each category's indicator, p (1 - p): (categories, rows)."""
        p = self.mean(eta, ancillary)
        return p * (1 - p)

    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """-2 log p for a row's observed category, and 0 for the others: (categories, rows)."""
        return -2 * special.xlogy(self.observed(y), self.mean(eta, ancillary))

    def working_residual(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """(y - p) / (p (1 - p)) for each category's indicator, as if it had a logit of its own."""
        return (self.observed(y) - self.mean(eta, ancillary)) / self.variance(y, eta, ancillary)

    def latent_variance(self, ancillary: FloatArray, mean: Callable[[], float]) -> float:
        """That of the logistic distribution, as for each category's logit."""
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
    # A positional argument other than 'logit' is most likely meant as the reference.
    if link != "logit":
        raise InputError(f"The only link is 'logit'. Write multinomial(reference={link!r}).")
    return Multinomial(link, reference=reference)
