"""Rubin's (1987) rules for M data sets, and then intervals and Wald tests.

The estimate is the mean over data sets. Its covariance is W + (1 + 1/M) B, with W the mean of their
own covariances, and B the covariance between their estimates. A plain fit has M = 1 and B = 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray
from .._errors import InputError, check_alpha
from .._linalg import whitening
from ._lone_groups import LoneGroups
from ._small_sample import Satterthwaite

# Tolerances for the rank of a joint test; see `whitening`. Gradients that repeat each other do so
# up to rounding error, while those of a year and its powers differ by little more.
_REPEATED_GRADIENT = 1e-14
# Deviations carry the error of the search too, which leaves about this in an empty direction.
_NO_VARIATION = 1e-6
# The bias correction of a variance's interval may at most halve or double the estimate. These
# bounds have no source: they are our own, and rest on the simulation in benchmarks/intervals.py.
_LEAST_CORRECTION = 0.5
_GREATEST_CORRECTION = 2.0


class Scale(NamedTuple):
    """A transformation on which a quantity is nearer to normal, and has no bounds."""

    forward: Callable[[FloatArray], FloatArray]
    back: Callable[[FloatArray], FloatArray]
    derivative: Callable[[FloatArray], FloatArray]  # of `forward`


IDENTITY = Scale(np.asarray, np.asarray, np.ones_like)
LOG = Scale(np.log, np.exp, np.reciprocal)
LOGIT = Scale(special.logit, special.expit, lambda p: 1 / (p * (1 - p)))
FISHER_Z = Scale(np.arctanh, np.tanh, lambda r: 1 / (1 - r * r))


class Wald(NamedTuple):
    """A Wald statistic, and the F of Korn and Graubard (1990), which is Hotelling's."""

    statistic: float
    f: float  # NaN if there are more restrictions than the design has degrees of freedom
    df: float  # of its denominator
    plain_df: float  # without the allowance for the number of restrictions


class SmallSample(NamedTuple):
    """What small-sample inference adds. The first three are means over the data sets."""

    df: FloatArray  # Satterthwaite's, of each quantity
    bias: FloatArray  # by the replicates
    variances: FloatArray  # by the replicates; for a function of Sigma, at least the model's
    satterthwaite: Satterthwaite  # of one data set, for joint tests
    gradient: FloatArray  # in that data set


@dataclass(frozen=True, eq=False)
class Pooled:
    """Quantities with their sampling covariance. One that has none has NaN in `within`."""

    values: FloatArray
    within: FloatArray  # (deviations, quantities): a square root of W
    between: FloatArray  # (data sets, quantities): a square root of (1 + 1/M) B
    gradient: FloatArray  # in the first data set; it shows which quantities repeat others
    design_df: float | FloatArray  # of all quantities, or of each
    small_sample: SmallSample | None = None
    lone: LoneGroups | None = None  # in the first data set

    @cached_property
    def covariance(self) -> FloatArray:
        """W + (1 + 1/M) B."""
        return self.within.T @ self.within + self.between.T @ self.between

    @cached_property
    def errors(self) -> FloatArray:
        """The standard errors: the roots of the diagonal of `covariance`, without forming it."""
        return np.hypot(np.linalg.norm(self.within, axis=0), np.linalg.norm(self.between, axis=0))

    @cached_property
    def _between_share(self) -> FloatArray:
        """lambda, the share of each variance that lies between data sets."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.linalg.norm(self.between, axis=0) / self.errors) ** 2

    @cached_property
    def df(self) -> FloatArray:
        """Each quantity's pooled degrees of freedom, from the design's or from Satterthwaite's."""
        df = self.design_df if self.small_sample is None else self.small_sample.df
        return self._barnard_rubin(df, self._between_share, self._between_share**2)

    @property
    def fmi(self) -> FloatArray:
        """The fraction of missing information, lambda + (1 - lambda) 2 / (df + 3).

        lambda is `_between_share`. A single data set misses none, so it has 0.
        """
        if len(self.between) == 1:
            return np.zeros(len(self.values))
        return self._between_share + (1 - self._between_share) * 2 / (self.df + 3)

    def _barnard_rubin(
        self, df: float | FloatArray, share: FloatArray, squared_share: FloatArray
    ) -> FloatArray:
        """The pooled degrees of freedom of Barnard and Rubin (1999), from those of one data set.

            1 / pooled = lambda^2 / (M - 1) + (df + 3) / ((df + 1) df (1 - lambda))

        `share` is lambda. Its square is given apart, since `joint_df` has another. A single data
        set keeps its own `df`.
        """
        data_sets = len(self.between)
        if data_sets == 1:
            return np.zeros(np.shape(share)) + df
        observed = (df + 1) / (df + 3) * df * (1 - share)
        with np.errstate(divide="ignore"):
            return 1 / (squared_share / (data_sets - 1) + 1 / observed)

    def interval(self, alpha: float, scale: Scale = IDENTITY) -> tuple[FloatArray, FloatArray]:
        """Student's interval on `scale`, taken back to the quantities' own.

        For the scale g it is g^-1(g(estimate) -/+ t g' error), with t the 1 - alpha / 2 quantile.
        """
        quantile = special.stdtrit(self.df, 1 - check_alpha(alpha) / 2)
        with np.errstate(all="ignore"):  # a quantity at the end of its range has no interval
            centre = scale.forward(self.values)
            margin = quantile * self.errors * scale.derivative(self.values)
            return scale.back(centre - margin), scale.back(centre + margin)

    def variance_interval(
        self, alpha: float, noise: FloatArray | float, scale: Scale = LOG
    ) -> tuple[FloatArray, FloatArray]:
        """The interval for a variance (on the scale LOG), or for its share of a total (LOGIT).

        Without small-sample inference it is `interval`. With it, for the estimate tau, it is

            g^-1(g(tau + noise) + log(k) + log(1 + e^2) / 2  -/+  t e) - noise

        where g is the scale. The whole has no source. It is our own assembly of these six steps,
        and rests on the simulation in benchmarks/intervals.py.

        1. The scale is that of tau + `noise`, such as tau + sigma^2 / n. That is the variance of
           the groups' means, whose estimate is a multiple of a chi-square in balanced normal data.
           Unlike tau it has a log at tau = 0. For a share, `noise` is added to the total too.
        2. e = g' sqrt(V + (1 + 1/M) B) is the standard error on that scale. V is the larger of the
           replicates' variance and the model's, since near zero the replicates stay on the
           boundary and vary too little.
        3. k = 1 - g' bias takes off the replicates' estimate of the bias, as maximum likelihood
           makes a variance too small. On the log scale, k (tau + noise) = tau + noise - bias. With
           few groups that estimate is noisy, and k could be negative, so it is held in [1/2, 2].
        4. The log of an unbiased estimate is too low: by log(1 + e^2) / 2, if it is lognormal with
           the relative error e. Without this term nearly all misses were on one side. For the
           logit of p it is multiplied by -g'' / g'^2 = 1 - 2p.
        5. t is Student's quantile, on Satterthwaite's df as pooled by Barnard and Rubin's rule.
        6. The lower end is at least 0, and the upper end at least the estimate.
        """
        if self.small_sample is None:
            return self.interval(alpha, scale)
        between = np.linalg.norm(self.between, axis=0) ** 2
        variances = self.small_sample.variances + between
        total = 1 + noise if scale is LOGIT else 1
        with np.errstate(all="ignore"):
            shifted = (self.values + noise) / total
            derivative = scale.derivative(shifted) / total
            error = np.sqrt(variances) * derivative

            correction = 1 - self.small_sample.bias * derivative
            centre = scale.forward(shifted)
            centre += np.log(correction.clip(_LEAST_CORRECTION, _GREATEST_CORRECTION))
            concavity = 1 - 2 * shifted if scale is LOGIT else 1
            centre += concavity * np.log1p(error**2) / 2

            share = between / variances
            df = self._barnard_rubin(self.small_sample.df, share, share**2)
            margin = special.stdtrit(df, 1 - check_alpha(alpha) / 2) * error
            low = scale.back(centre - margin) * total - noise
            high = scale.back(centre + margin) * total - noise
        return np.maximum(low, 0), np.maximum(high, self.values)

    def table(
        self, alpha: float, scale: Scale = IDENTITY, null: FloatArray | float = 0.0
    ) -> pd.DataFrame:
        """The quantities with their intervals on `scale`, and their t tests against `null`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = (self.values - null) / self.errors
        low, high = self.interval(alpha, scale)
        return pd.DataFrame(
            {
                "estimate": self.values,
                "std_error": self.errors,
                "statistic": statistics,
                "df": self.df,
                "p_value": 2 * special.stdtr(self.df, -np.abs(statistics)),
                "conf_low": low,
                "conf_high": high,
            }
        )

    def wald(self, null: FloatArray | float = 0.0) -> Wald:
        """The joint test that the q quantities equal `null`.

        The statistic is W = d'V^-1 d for their distances d from it. If V has n degrees of freedom,
        F = W (n - q + 1) / (q n) is referred to F(q, n - q + 1), whose second df are then pooled.

        Raises InputError if there is no quantity, one lacks a standard error, a combination rests
        on one PSU, or V is singular.
        """
        count = len(self.values)
        if not count:
            raise InputError("There is nothing to test. Name at least one parameter of the model.")
        check_testable(self.lone, self.gradient)
        if np.isnan(self.errors).any():
            raise InputError(
                "The test uses a parameter without a standard error, such as a variance at zero; "
                "the summary's notes say which. Leave it out, or use lr_test."
            )
        # A year and its square have estimates that are almost collinear. Restating the quantities
        # with orthonormal gradients leaves only the collinearity that is the design's.
        restated = whitening(self.gradient.T, _REPEATED_GRADIENT)
        deviations = np.vstack([self.within, self.between]) @ restated
        white = restated @ whitening(deviations, _NO_VARIATION)
        if white.shape[1] < count:
            raise InputError(
                f"The {count} restrictions cannot be tested together: some repeat others, or there "
                "are more of them than the design has degrees of freedom. Test fewer."
            )
        distances = (self.values - null) @ white
        statistic = float(distances @ distances)
        complete_df = self.complete_df(white)
        plain_df = self.joint_df(white, complete_df)
        df = complete_df - count + 1
        if df <= 0:
            return Wald(statistic, np.nan, df, plain_df)
        f = statistic * df / (count * complete_df)
        return Wald(statistic, f, self.joint_df(white, df), plain_df)

    def complete_df(self, white: FloatArray) -> float:
        """The df, within one data set, of the covariance of the quantities times `white`.

        They are the fewest that the design gives any of the quantities, or under small-sample
        inference Satterthwaite's for them jointly.
        """
        if self.small_sample is None:
            return float(np.min(self.design_df))
        return self.small_sample.satterthwaite.joint_df(white.T @ self.small_sample.gradient)

    def joint_df(self, white: FloatArray, complete_df: float) -> float:
        """Barnard and Rubin's df for several quantities, from the moments of a Wishart matrix.

        With L the q by q matrix of the shares between data sets, lambda is trace(L) / q, and its
        square is replaced by (trace(L)^2 + trace(L^2)) / (q (q + 1)).

        `white` turns the quantities into uncorrelated ones of variance 1, so that the result does
        not depend on how they are stated.
        """
        count = white.shape[1]
        between = self.between @ white
        shares = between.T @ between
        squared_share = (np.trace(shares) ** 2 + (shares**2).sum()) / (count * (count + 1))
        return float(self._barnard_rubin(complete_df, np.trace(shares) / count, squared_share))


def check_testable(lone: LoneGroups | None, gradient: FloatArray) -> None:
    """Refuse a joint test if a combination of its quantities rests on one PSU."""
    if lone and lone.spoil_a_test(np.nan_to_num(gradient)):
        raise InputError(
            "The test uses an effect that rests on one group, whose sampling variance cannot be "
            "estimated; the summary's notes name the group. Merge its level with another, or test "
            "the other effects alone."
        )


def pool(
    values: Sequence[FloatArray],
    deviations: Sequence[FloatArray],
    gradient: FloatArray,
    df: float | FloatArray,
) -> Pooled:
    """Rubin's rules, given each data set's values and a square root of their covariance.

    `gradient` and `df` are passed on. A quantity's W is the mean over the data sets in which it has
    a standard error, and NaN if it has one in none.
    """
    count = len(values)
    mean = np.mean(values, axis=0)
    # B has the divisor M - 1; with one data set the deviations are zero, and max() avoids 0 / 0.
    between = (np.array(values) - mean) * np.sqrt((1 + 1 / count) / max(count - 1, 1))
    # A variance that is on its boundary in some data sets takes its error from the others.
    known = np.sum([~np.isnan(sqrt).any(axis=0) for sqrt in deviations], axis=0)
    within = np.nan_to_num(np.vstack(deviations)) / np.sqrt(np.where(known, known, np.nan))
    return Pooled(mean, within, between, gradient, df)
