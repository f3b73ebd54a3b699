"""Rubin's rules, with Barnard and Rubin's (1999) degrees of freedom; then intervals and tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._arrays import FloatArray
from .._errors import InputError, check_alpha
from ._lone_groups import LoneGroups
from ._small_sample import Satterthwaite


class Scale(NamedTuple):
    """A transformation on which a figure is nearer to normal, and has no bounds."""

    forward: Callable[[FloatArray], FloatArray]
    back: Callable[[FloatArray], FloatArray]
    slope: Callable[[FloatArray], FloatArray]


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
    """What small-sample inference adds, as means over the data sets.

    df, bias: of each figure.
    variances: the larger of the replicates' and the model's.
    satterthwaite, gradient: of one data set, for joint tests.
    """

    df: FloatArray
    bias: FloatArray
    variances: FloatArray
    satterthwaite: Satterthwaite
    gradient: FloatArray


@dataclass(frozen=True, eq=False)
class Pooled:
    """Figures with their sampling variance. A figure without one has NaN in its roots."""

    values: FloatArray
    within: FloatArray  # (deviations, figures): a root of the mean covariance within data sets
    between: FloatArray  # (data sets, figures): a root of (1 + 1/M) B
    gradient: FloatArray  # in the first data set; it shows which figures repeat others
    design_df: float | FloatArray  # of all figures, or of each
    small_sample: SmallSample | None = None
    lone: LoneGroups | None = None  # in the first data set

    @cached_property
    def covariance(self) -> FloatArray:
        return self.within.T @ self.within + self.between.T @ self.between

    @cached_property
    def errors(self) -> FloatArray:
        return np.hypot(np.linalg.norm(self.within, axis=0), np.linalg.norm(self.between, axis=0))

    @cached_property
    def _missing_share(self) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.linalg.norm(self.between, axis=0) / self.errors) ** 2

    @cached_property
    def df(self) -> FloatArray:
        df = self.design_df if self.small_sample is None else self.small_sample.df
        return self._barnard_rubin(df, self._missing_share, self._missing_share**2)

    @property
    def fmi(self) -> FloatArray:
        """The fraction of missing information."""
        if len(self.between) == 1:
            return np.zeros(len(self.values))
        return self._missing_share + (1 - self._missing_share) * 2 / (self.df + 3)

    def _barnard_rubin(
        self, df: float | FloatArray, share: FloatArray, squared_share: FloatArray
    ) -> FloatArray:
        data_sets = len(self.between)
        if data_sets == 1:
            return np.zeros(np.shape(share)) + df
        observed = (df + 1) / (df + 3) * df * (1 - share)
        with np.errstate(divide="ignore"):
            return 1 / (squared_share / (data_sets - 1) + 1 / observed)

    def interval(self, alpha: float, scale: Scale = IDENTITY) -> tuple[FloatArray, FloatArray]:
        """Student's interval on `scale`, taken back to the figures' own."""
        quantile = special.stdtrit(self.df, 1 - check_alpha(alpha) / 2)
        with np.errstate(all="ignore"):  # a figure at the end of its range has no interval
            centre = scale.forward(self.values)
            margin = quantile * self.errors * scale.slope(self.values)
            return scale.back(centre - margin), scale.back(centre + margin)

    def variance_interval(
        self, alpha: float, noise: FloatArray | float, scale: Scale = LOG
    ) -> tuple[FloatArray, FloatArray]:
        """For figures that cannot be negative.

        In small samples it is formed around the bias-corrected value, on the scale of the figure
        plus `noise`, such as log(tau + sigma^2 / n). That is what the groups show of a variance,
        and has an interval at tau = 0 too. On the logit scale `noise` is added to the total also.
        """
        if self.small_sample is None:
            return self.interval(alpha, scale)
        between = np.linalg.norm(self.between, axis=0) ** 2
        variances = self.small_sample.variances + between
        total = 1 + noise if scale is LOGIT else 1
        with np.errstate(all="ignore"):
            df = self._barnard_rubin(
                self.small_sample.df, between / variances, (between / variances) ** 2
            )
            at = (self.values + noise) / total
            slope = scale.slope(at) / total
            centre = scale.forward(at) + np.log1p(np.clip(-self.small_sample.bias * slope, -0.5, 1))
            error = np.sqrt(variances) * slope
            # The log of an unbiased estimate is too low, by about half its squared error.
            centre += np.log1p(error**2) / 2 * (1 - 2 * at if scale is LOGIT else 1)
            margin = special.stdtrit(df, 1 - check_alpha(alpha) / 2) * error
            low, high = (scale.back(centre + side * margin) * total - noise for side in (-1, 1))
        return np.maximum(low, 0), np.maximum(high, self.values)

    def table(
        self, alpha: float, scale: Scale = IDENTITY, null: FloatArray | float = 0.0
    ) -> pd.DataFrame:
        """The figures with their intervals on `scale`, and their t tests against `null`."""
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
        """The joint test that the figures equal `null`."""
        count = len(self.values)
        if not count:
            raise InputError("There is nothing to test. Name at least one parameter of the model.")
        check_testable(self.lone, self.gradient)
        if np.isnan(self.errors).any():
            raise InputError(
                "The test uses a parameter without a standard error, such as a variance at zero; "
                "the summary's notes say which. Leave it out, or use lr_test."
            )
        # A year and its square have estimates that are almost collinear. Restating the figures
        # with orthonormal gradients leaves only the collinearity that is the design's.
        restated = _whitening(self.gradient.T, 1e-14)
        root = np.vstack([self.within, self.between]) @ restated
        white = restated @ _whitening(root, 1e-6)
        gaps = (self.values - null) @ white
        statistic, complete_df = float(gaps @ gaps), self.complete_df(white)
        df, plain_df = complete_df - count + 1, self.joint_df(white, complete_df)
        if df <= 0:
            return Wald(statistic, np.nan, df, plain_df)
        f = statistic * df / (count * complete_df)
        return Wald(statistic, f, self.joint_df(white, df), plain_df)

    def complete_df(self, white: FloatArray) -> float:
        """The df of the covariance of the figures times `white`, within a data set."""
        if self.small_sample is None:
            return float(np.min(self.design_df))
        return self.small_sample.satterthwaite.joint_df(white.T @ self.small_sample.gradient)

    def joint_df(self, white: FloatArray, complete_df: float) -> float:
        """Barnard and Rubin's df for several figures, from the moments of a Wishart matrix.

        `white` turns the figures into uncorrelated ones of variance 1, so that the result does
        not depend on how they are stated.
        """
        count, between = white.shape[1], self.between @ white
        shares = between.T @ between
        squared_share = (np.trace(shares) ** 2 + (shares**2).sum()) / (count * (count + 1))
        return float(self._barnard_rubin(complete_df, np.trace(shares) / count, squared_share))


def check_testable(lone: LoneGroups | None, gradient: FloatArray) -> None:
    if lone and lone.spoil_a_test(np.nan_to_num(gradient)):
        raise InputError(
            "The test uses an effect that rests on one group, whose sampling variance cannot be "
            "estimated; the summary's notes name the group. Merge its level with another, or test "
            "the other effects alone."
        )


def _whitening(columns: FloatArray, floor: float) -> FloatArray:
    """The T that makes the columns of `columns` T orthonormal."""
    count, size = columns.shape[1], np.linalg.norm(columns, axis=0)
    upper = np.asarray(np.linalg.qr(columns, mode="r"))
    if len(upper) < count or not (np.abs(upper.diagonal()) > floor * size).all():
        raise InputError(
            f"The {count} restrictions cannot be tested together: some repeat others, or there "
            "are more of them than the design has degrees of freedom. Test fewer."
        )
    return linalg.solve_triangular(upper, np.eye(count))


def pool(
    values: Sequence[FloatArray],
    roots: Sequence[FloatArray],
    gradient: FloatArray,
    df: float | FloatArray,
) -> Pooled:
    """Combine the figures of the data sets; those of a single one come back as they are."""
    count, mean = len(values), np.mean(values, axis=0)
    between = (np.array(values) - mean) * np.sqrt((1 + 1 / count) / max(count - 1, 1))
    # A variance that is on its boundary in some data sets takes its error from the others.
    known = np.sum([~np.isnan(root).any(axis=0) for root in roots], axis=0)
    within = np.nan_to_num(np.vstack(roots)) / np.sqrt(np.where(known, known, np.nan))
    return Pooled(mean, within, between, gradient, df)
