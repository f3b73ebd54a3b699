"""Successes out of trials, each with the probability F(eta) of the link.

`y` holds the successes y_0 and the failures y_1, and l = y_0 log F + y_1 log(1 - F). The hazard is
h = f / (1 - F), and the reverse hazard r = f / F, where f is the density of F. A row has
n = y_0 + y_1 trials, and p = F(eta).
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray, Tree, ratio
from .._errors import InputError, Note, listed
from ._base import LEAST_SHARE, Adaptation, Density, Family, Outcome, counts
from ._links import LARGEST_EXPONENT, LINKS, LatentResponse


@dataclass(frozen=True, repr=False)
class Binomial(LatentResponse):
    name = "binomial"
    takes_categories = True
    links = ("logit", "probit", "cloglog")

    def read(self, outcome: Outcome, notes: list[Note]) -> tuple[Family, FloatArray]:
        """`y` from cbind(successes, failures), or from two values, the second a success.

        In the second case the family that is returned holds the two values as `levels`, and a note
        says which is the success unless they are 0 and 1. It is an InputError if there are more
        than two values, or only successes or only failures.
        """
        values = outcome.values
        if values.ndim == 2:
            y = counts(outcome.name, values)
            if not y.any(axis=1).all():
                raise InputError(
                    f"The outcome '{outcome.name}' has no successes or no failures, so there is "
                    "nothing to model. Check how it is coded."
                )
            return self, y
        if isinstance(values, pd.Categorical):
            values = values.remove_unused_categories()
            levels = list(values.categories)
            success = values.codes == 1
        else:
            levels = np.sort(pd.unique(values)).tolist()
            success = values == values.max()
        if len(levels) != 2:
            raise InputError(
                f"The outcome '{outcome.name}' takes the values {listed(levels)}, but the binomial "
                "family needs exactly two. Set missing-value codes to NaN, write "
                "cbind(successes, failures) for counts, or use family='ordinal' or 'multinomial'."
            )
        if levels != [0, 1]:
            text = f"In '{outcome.name}', '{levels[1]}' is success and '{levels[0]}' is failure."
            notes.append(Note(text, None))
        return replace(self, levels=tuple(levels)), np.array([success, ~success], dtype=float)

    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        """l, the score y_0 r - y_1 h, and the curvature y_0 r (r - f'/f) + y_1 h'.

        r (r - f'/f) is positive for every link, so only rounding error is clipped. The logit has a
        faster route to the same values.
        """
        if self.link == "logit":
            return _logit_density(y, eta)
        link = LINKS[self.link]
        log_cdf = link.log_cdf(eta)
        reverse_hazard = np.exp(link.log_pdf(eta) - log_cdf)
        success_curvature = reverse_hazard * (reverse_hazard - link.d_log_pdf(eta))
        value = y[0] * log_cdf + y[1] * link.log_sf(eta)
        score = y[0] * reverse_hazard - y[1] * link.hazard(eta)
        curvature = y[0] * np.maximum(success_curvature, 0) + y[1] * link.d_hazard(eta)
        return Density(value, score, curvature)

    def constant(self, y: FloatArray) -> FloatArray:
        """The log of the binomial coefficient, which is 0 for binary rows."""
        if not (y[0] * y[1]).any():
            return np.zeros(y.shape[1:])
        # log C(n, y_0) = -log Beta(y_0 + 1, y_1 + 1) - log(n + 1).
        return -special.betaln(y[0] + 1, y[1] + 1) - np.log1p(y[0] + y[1])

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        """The expected information c = n r h, as lme4 and WeMix use, and its derivative in eta.

        As r h = f^2 / (F (1 - F)), dc/deta = c (2 f'/f - r + h). For the logit these are c = n p (1
        - p) and c (1 - 2 p), computed from exp(-|eta|), which cannot overflow.
        """
        if self.link == "logit":
            tail = np.exp(-np.abs(eta))  # the odds of the less likely result
            larger = 1 / (1 + tail)  # the larger of p and 1 - p
            curvature = (y[0] + y[1]) * tail * larger**2
            return Adaptation(curvature, curvature * np.copysign((1 - tail) * larger, -eta))
        link = LINKS[self.link]
        hazard = link.hazard(eta)
        reverse_hazard = np.exp(link.log_pdf(eta) - link.log_cdf(eta))
        curvature = (y[0] + y[1]) * reverse_hazard * hazard
        d_log_curvature = 2 * link.d_log_pdf(eta) - reverse_hazard + hazard
        return Adaptation(curvature, curvature * d_log_curvature)

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For every row, the eta of the weighted share of successes; no ancillary parameters."""
        share = np.clip((y[0] @ weights) / (y.sum(axis=0) @ weights), LEAST_SHARE, 1 - LEAST_SHARE)
        return np.full(y.shape[1], LINKS[self.link].quantile(share)), np.zeros(0)

    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The probability of success, F(eta)."""
        return np.exp(LINKS[self.link].log_cdf(eta))

    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """f and f', the first and second derivative of F(eta)."""
        link = LINKS[self.link]
        pdf = np.exp(link.log_pdf(eta))
        return np.array([pdf, pdf * link.d_log_pdf(eta)])

    def trials(self, y: FloatArray) -> FloatArray:
        return y[0] + y[1]

    def observed(self, y: FloatArray) -> FloatArray:
        """The share of successes, y_0 / n; 0 for a row without trials."""
        return ratio(y[0], y[0] + y[1])

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """That of the share of successes, p (1 - p) / n."""
        link = LINKS[self.link]
        return np.exp(link.log_cdf(eta) + link.log_sf(eta)) / (y[0] + y[1])

    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """2 (l_saturated - l), where the saturated model has p = y_0 / n."""
        saturated = special.xlogy(y, ratio(y, y[0] + y[1])).sum(axis=0)
        return 2 * (saturated - self.density(y, eta, ancillary).value)

    def varies_within(self, y: FloatArray, tree: Tree) -> bool:
        """Whether some lowest group has both successes and failures."""
        # Level 0 is the lowest groups, so the sum is each one's successes and failures.
        return bool(tree.sum(0, y).all(axis=0).any())

    def separation_constraints(self, y: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """eta may rise in rows of successes, may fall in rows of failures, and else must stay.

        Returns A and B, for d'A >= 0 and d'B = 0 in a direction d of beta. A has x for each row
        with only successes and -x for each with only failures; B has x for each row with both.
        """
        side = np.sign(y[0]) - np.sign(y[1])
        return (x * side)[:, side != 0], x[:, (y > 0).all(axis=0)]


def _logit_density(y: FloatArray, eta: FloatArray) -> Density:
    """The logit's `Density`, from l = k logit(p) + n log(1 - p).

    Here k of a row's n trials gave its rarer result, whose probability is p. `sign` is -1 where
    that is failure, so that logit(p) = sign eta. The score is sign (k - n p), and the curvature
    n p (1 - p).

    For a binary row k is 0, which spares the cancellation in y - p. Most of a logit's time is spent
    here, so there is one exponential and one logarithm, and arrays are overwritten.
    """
    trials = y[0] + y[1]
    sign = np.where(y[0] > y[1], -1.0, 1.0)
    logit = eta * sign
    # The cap, 700, is just short of where exp() overflows a double.
    overflows = logit.max() > LARGEST_EXPONENT
    odds = np.exp(np.minimum(logit, LARGEST_EXPONENT) if overflows else logit)
    total = odds + 1
    log_total = np.log(total)
    if overflows:
        # Past the cap, log(1 + odds) is the logit itself, so what was cut off is added back.
        log_total += np.maximum(logit - LARGEST_EXPONENT, 0)
    complement = np.reciprocal(total, out=total)
    p = np.multiply(odds, complement, out=odds)
    variance = np.multiply(complement, p, out=complement)
    if (trials == 1).all():
        score = np.multiply(p, -sign, out=p)
        return Density(np.negative(log_total, out=log_total), score, variance)
    rarer = np.minimum(y[0], y[1])
    value = rarer * logit - trials * log_total
    return Density(value, sign * (rarer - trials * p), trials * variance)


def binomial(link: str = "logit") -> Family:
    """The family of binary outcomes, and of successes out of trials.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}

    Examples
    --------
    >>> binomial(link="probit")
    binomial(link='probit')
    """
    return Binomial(link)
