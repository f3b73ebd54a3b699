"""Ordered categories: P(y <= k) = F(threshold k - eta).

The ancillary parameters are the thresholds themselves. Out of order they give an observed category
no probability, so the optimiser never accepts such a point. A row's two ancillary predictors are
the thresholds above and below its category, and l = log P with P = F(upper - eta) - F(lower - eta).
Raising eta is the same as lowering both, so a derivative in eta is minus the sum of theirs.

F is the link's distribution, with the density f. `y[0]` holds the categories' codes 0, 1, 2 and so
on; code k lies between the thresholds k - 1 and k, and the first and last have an open end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import BoolArray, FloatArray
from .._errors import InputError, Note, listed
from ._base import LEAST_SHARE, Adaptation, AncillaryDerivatives, Density, Family, Outcome, numbers
from ._links import LINKS, LatentResponse


class _Edge(NamedTuple):
    """One end of a category whose probability is P.

    at: the threshold less eta.
    first, second: the derivatives of P in that threshold, divided by P; zero at an open end.
    """

    at: FloatArray
    first: FloatArray
    second: FloatArray


def read_categories(outcome: Outcome, family: str, notes: list[Note]) -> pd.Categorical:
    """The outcome, with only the categories that occur; a note names any that are dropped.

    Numbers become categories, whole ones labelled as 1 and not 1.0. It is an InputError if there is
    only one category, or more than the limit.
    """
    values = outcome.values
    if not isinstance(values, pd.Categorical):
        values = numbers(outcome, family)
        values = pd.Categorical(values.astype(int) if (values % 1 == 0).all() else values)
    used = values.remove_unused_categories()
    if not 2 <= len(used.categories) <= _limits.CATEGORIES:
        raise InputError(
            f"The outcome '{outcome.name}' takes the values {listed(used.categories)}, but the "
            f"{family} family needs 2 to {_limits.CATEGORIES} categories. Merge categories, or "
            "fit a linear model."
        )
    if empty := [level for level in values.categories if level not in used.categories]:
        notes.append(Note(f"Dropped the empty categories {listed(empty)} of '{outcome.name}'."))
    return used


def category_totals(y: FloatArray, weights: FloatArray) -> FloatArray:
    """The weight of each category, kept above zero."""
    return np.bincount(y[0].astype(int), weights) + LEAST_SHARE * weights.sum()


@dataclass(frozen=True, repr=False)
class Ordinal(LatentResponse):
    name = "ordinal"
    takes_categories = True
    links = ("logit", "probit")
    absorbs_intercept = True
    ancillary_is_positive = False
    ancillary_title = "Thresholds"

    def read(self, outcome: Outcome, notes: list[Note]) -> tuple[Family, FloatArray]:
        """`y` as the codes 0, 1, 2 and so on, and the family with its categories in order."""
        used = read_categories(outcome, self.name, notes)
        levels = tuple(used.categories.tolist())
        if not outcome.ordered and isinstance(levels[0], str):
            text = (
                f"The outcome '{outcome.name}' declares no order, so its labels were sorted: "
                f"{' < '.join(map(str, levels))}. To set the order, make it a "
                "pandas.Categorical(values, categories, ordered=True)."
            )
            notes.append(Note(text))
        return replace(self, levels=levels), used.codes.astype(float)[None]

    def _edges(
        self, y: FloatArray, eta: FloatArray, ancillary: FloatArray
    ) -> tuple[FloatArray, _Edge, _Edge]:
        """log P, and the upper and the lower end of each row's category.

        Both links are symmetric, so the difference can be taken in the tail where it is exact.
        """
        link = LINKS[self.link]
        code = y[0].astype(int)
        has_upper = code < len(ancillary)
        has_lower = code > 0
        upper = ancillary[np.minimum(code, len(ancillary) - 1)] - eta
        lower = ancillary[np.maximum(code - 1, 0)] - eta
        high = np.where(has_upper, upper, np.inf)
        low = np.where(has_lower, lower, -np.inf)
        # P = F(high) - F(low) = F(-low) - F(-high), whichever has the smaller terms. With `near`
        # the log of its first term and b that of its second, log P = near + log(1 - exp(b - near)).
        near = link.log_cdf(np.minimum(high, -low))
        value = near + np.log(-np.expm1(link.log_cdf(np.minimum(low, -high)) - near))

        def edge(at: FloatArray, present: BoolArray, sign: int) -> _Edge:
            """first = sign f(at) / P and second = sign f'(at) / P; a lower end has sign -1."""
            first = sign * np.exp(np.where(present, link.log_pdf(at) - value, -np.inf))
            return _Edge(at, first, first * link.d_log_pdf(at))

        return value, edge(upper, has_upper, 1), edge(lower, has_lower, -1)

    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        """log P, the score -P'/P, and the curvature (P'/P)^2 - P''/P.

        A prime is a derivative in -eta, the sum of those in the two thresholds. The curvature is
        positive for both links, so only rounding error is clipped.
        """
        value, upper, lower = self._edges(y, eta, ancillary)
        first = upper.first + lower.first
        return Density(value, -first, np.maximum(first**2 - upper.second - lower.second, 0))

    def ancillary_names(self) -> list[str]:
        """A label for each threshold, from the categories on its two sides: 'low|high'."""
        return [f"{a}|{b}" for a, b in pairwise(self.levels)]

    def ancillary_loadings(self, y: FloatArray) -> list[FloatArray]:
        """Indicators of each row's upper threshold, and of its lower one.

        An open end gets the nearest threshold, which is harmless since its derivatives are zero.
        """
        # K categories have the thresholds 0 to K - 2.
        around = np.clip([y[0], y[0] - 1], 0, len(self.levels) - 2).astype(int)
        return [np.eye(len(self.levels) - 1)[:, threshold] for threshold in around]

    def ancillary_derivatives(
        self, y: FloatArray, eta: FloatArray, ancillary: FloatArray
    ) -> AncillaryDerivatives:
        """The derivatives of log P in the upper and the lower threshold, in that order.

        first: P'/P, with a prime for the derivative in that threshold.
        second: P''/P - (P'/P)^2 in one threshold; in both, minus the product of their P'/P.
        cross: with eta, minus the sum of that threshold's two second derivatives.
        """
        _, upper, lower = self._edges(y, eta, ancillary)
        high = upper.second - upper.first**2
        low = lower.second - lower.first**2
        mixed = -upper.first * lower.first
        return AncillaryDerivatives(
            [upper.first, lower.first], [-high - mixed, -low - mixed], [[high, mixed], [mixed, low]]
        )

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        """The observed information c, and its derivatives in eta and in the two thresholds.

        With primes for derivatives in -eta, `first` is P'/P and `second` is P''/P. Let e1, e2 and
        e3 be the first three derivatives of P in one threshold, each divided by P. They are
        `edge.first`, `edge.second`, and e1 times `ratio`, which is f''/f at that edge. Then

            c = first^2 - second,    clipped at 0 against rounding error;
            dfirst/dthreshold = e2 - first e1,    dsecond/dthreshold = e3 - second e1;
            dc/dthreshold = 2 first (e2 - first e1) - (e3 - second e1).

        dc/deta is minus the sum of the last for the upper and the lower threshold.
        """
        _, upper, lower = self._edges(y, eta, ancillary)
        first = upper.first + lower.first
        second = upper.second + lower.second
        d_edges = []
        for edge in (upper, lower):
            ratio = LINKS[self.link].pdf_second_ratio(edge.at)
            d_edges.append(2 * first * edge.second + edge.first * (second - 2 * first**2 - ratio))
        d_eta = -d_edges[0] - d_edges[1]
        return Adaptation(np.maximum(first**2 - second, 0), d_eta, d_edges)

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """eta = 0, and the thresholds that then give the categories' weighted shares."""
        totals = category_totals(y, weights)
        return np.zeros(y.shape[1]), LINKS[self.link].quantile(totals.cumsum()[:-1] / totals.sum())

    def categories(self) -> Sequence[object]:
        return self.levels

    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The categories' probabilities, (categories, rows), as differences of P(y <= k).

        That is 0 below the first category, and 1 at the last.
        """
        below = np.exp(LINKS[self.link].log_cdf(ancillary[:, None] - eta))
        return np.diff(below, axis=0, prepend=0, append=1)

    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """Those of each category's probability, as differences of those of P(y <= k).

        P(y <= k) has the derivatives -f and f' in eta, and f in its own threshold. Its ends, 0 and
        1, are constant and so have zeros. The result is (2 + thresholds, categories, rows): the
        first and second in eta, then one in each threshold.
        """
        link = LINKS[self.link]
        at = ancillary[:, None] - eta
        pdf = np.exp(link.log_pdf(at))
        in_thresholds = np.eye(len(ancillary))[:, :, None] * pdf
        cumulative = [-pdf, pdf * link.d_log_pdf(at), *in_thresholds]
        return np.diff(cumulative, axis=1, prepend=0, append=0)

    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """-2 log P, since a perfect fit gives the observed category the probability 1."""
        return -2 * self.density(y, eta, ancillary).value

    def observed(self, y: FloatArray) -> FloatArray:
        """The category's score 1, 2, 3 and so on, as in `fitted`; the codes start at 0."""
        return y[0] + 1

    def fitted(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The expected category, with the categories scored 1, 2, 3 and so on."""
        # There is one more category than thresholds.
        return np.arange(1, len(ancillary) + 2) @ self.mean(eta, ancillary)

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """That of the category's score, 1 to thresholds + 1, about its expectation `fitted`."""
        gaps = np.arange(1, len(ancillary) + 2)[:, None] - self.fitted(eta, ancillary)
        return (gaps**2 * self.mean(eta, ancillary)).sum(axis=0)

    def separation_constraints(self, y: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """No row's upper threshold may fall against its eta, and no lower one may rise.

        Returns A and B, for d'A >= 0 and d'B = 0 in a direction d of (beta, thresholds). A has the
        gradient of upper - eta for each row below the last category, and of eta - lower for each
        above the first. B is empty, since nothing must stay fixed.
        """
        last = len(self.levels) - 1
        upper, lower = (np.vstack([-x, edge]) for edge in self.ancillary_loadings(y))
        return np.hstack([upper[:, y[0] < last], -lower[:, y[0] > 0]]), upper[:, :0]


def ordinal(link: str = "logit") -> Family:
    """The family of ordered categories, with ``P(y <= k) = F(threshold k - eta)``.

    Parameters
    ----------
    link : {"logit", "probit"}

    Examples
    --------
    >>> ordinal(link="probit")
    ordinal(link='probit')
    """
    return Ordinal(link)
