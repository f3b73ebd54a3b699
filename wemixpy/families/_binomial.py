"""Successes out of trials; `y` holds the successes and the failures."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray, Tree, ratio
from .._errors import InputError, Note, listed
from ._base import Adaptation, Density, Family, Outcome, counts
from ._links import LINKS, LatentResponse


@dataclass(frozen=True, repr=False)
class Binomial(LatentResponse):
    name = "binomial"
    links = ("logit", "probit", "cloglog")

    def read(self, outcome: Outcome, notes: list[Note]) -> tuple[Family, FloatArray]:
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
            levels, success = list(values.categories), values.codes == 1
        else:
            levels, success = np.sort(pd.unique(values)).tolist(), values == values.max()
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
        if self.link == "logit":
            return _logit_density(y, eta)
        link = LINKS[self.link]
        log_cdf = link.log_cdf(eta)
        reverse_hazard = np.exp(link.log_pdf(eta) - log_cdf)
        success_curvature = reverse_hazard * (reverse_hazard - link.log_pdf_slope(eta))
        value = y[0] * log_cdf + y[1] * link.log_sf(eta)
        slope = y[0] * reverse_hazard - y[1] * link.hazard(eta)
        curvature = y[0] * np.maximum(success_curvature, 0) + y[1] * link.hazard_slope(eta)
        return Density(value, slope, curvature)

    def constant(self, y: FloatArray) -> FloatArray:
        if not (y[0] * y[1]).any():
            return np.zeros(y.shape[1:])
        return -special.betaln(y[0] + 1, y[1] + 1) - np.log1p(y[0] + y[1])

    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        """The expected curvature, as lme4 and WeMix use."""
        if self.link == "logit":
            tail = np.exp(-np.abs(eta))
            larger = 1 / (1 + tail)
            curvature = (y[0] + y[1]) * tail * larger**2
            return Adaptation(curvature, curvature * np.copysign((1 - tail) * larger, -eta))
        link = LINKS[self.link]
        hazard = link.hazard(eta)
        reverse_hazard = np.exp(link.log_pdf(eta) - link.log_cdf(eta))
        curvature = (y[0] + y[1]) * reverse_hazard * hazard
        log_slope = 2 * link.log_pdf_slope(eta) - reverse_hazard + hazard
        return Adaptation(curvature, curvature * log_slope)

    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        share = np.clip((y[0] @ weights) / (y.sum(axis=0) @ weights), 1e-9, 1 - 1e-9)
        return np.full(y.shape[1], LINKS[self.link].quantile(share)), np.zeros(0)

    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        return np.exp(LINKS[self.link].log_cdf(eta))

    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        link = LINKS[self.link]
        pdf = np.exp(link.log_pdf(eta))
        return np.array([pdf, pdf * link.log_pdf_slope(eta)])

    def trials(self, y: FloatArray) -> FloatArray:
        return y[0] + y[1]

    def observed(self, y: FloatArray) -> FloatArray:
        return ratio(y[0], y[0] + y[1])

    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        link = LINKS[self.link]
        return np.exp(link.log_cdf(eta) + link.log_sf(eta)) / (y[0] + y[1])

    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        saturated = special.xlogy(y, ratio(y, y[0] + y[1])).sum(axis=0)
        return 2 * (saturated - self.density(y, eta, ancillary).value)

    def varies_within(self, y: FloatArray, tree: Tree) -> bool:
        return bool(tree.sum(0, y).all(axis=0).any())

    def separation_constraints(self, y: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        side = np.sign(y[0]) - np.sign(y[1])
        return (x * side)[:, side != 0], x[:, (y > 0).all(axis=0)]


def _logit_density(y: FloatArray, eta: FloatArray) -> Density:
    """One exponential and one logarithm, in place: most of a logit's time is spent here.

    It works with p, the probability of each row's rarer result, which spares the cancellation in
    y - p. With r such results in n trials, l = r logit(p) + n log(1 - p).
    """
    trials = y[0] + y[1]
    sign = np.where(y[0] > y[1], -1.0, 1.0)
    logit = eta * sign
    overflows = logit.max() > 700
    odds = np.exp(np.minimum(logit, 700) if overflows else logit)
    total = odds + 1
    log_total = np.log(total)
    if overflows:
        log_total += np.maximum(logit - 700, 0)
    complement = np.reciprocal(total, out=total)
    p = np.multiply(odds, complement, out=odds)
    variance = np.multiply(complement, p, out=complement)
    if (trials == 1).all():
        slope = np.multiply(p, -sign, out=p)
        return Density(np.negative(log_total, out=log_total), slope, variance)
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
