"""What the sampling of the rows adds to a mean over them, and on how many PSUs that rests.

Such a mean has two parts to its variance: the parameters', and that of the rows which are averaged.
In a subpopulation of few PSUs the second has few degrees of freedom. With s its share, the interval
takes Banerjee's (1961) quantile

    t^2 = (1 - s) t_parameters^2 + s t_rows^2,

and the mean gets the degrees of freedom that have this quantile at 95%. Welch's formula would trust
the estimate of s, which is too low in just the samples whose interval is too short.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import BoolArray, FloatArray, IntArray
from .._linalg import summing
from ..survey._domains import Domains
from ..survey._sampling import NO_PSU
from ._analysis import Analysis
from ._small_sample import bounded_df

_QUANTILE = 0.975  # of the 95% interval, at which the degrees of freedom are matched
# The rows' part counts as zero below this share of the parameters' standard error. A slope by
# differences is the same in all rows only to about 1e-6, and this is a hundred times as much.
_ROUNDING = 1e-4
_BLOCK_CELLS = 5_000_000  # subpopulations times groups that are held at once: 40 MB


class SampledRows(NamedTuple):
    """The rows' part in the variance of some means. These run along the last axis of each field.

    Attributes
    ----------
    deviations : (PSUs or replicates, means), a square root of that part.
    unseen : for a subpopulation within one PSU, whose deviations are zero, those of the same mean
        over the rows of the whole sample in which every variable is finite; else zeros. They stand
        in for what one PSU cannot show. It has no rows if there is no such subpopulation.
    shown : (directions, means). A lone PSU's effect varies the values of its own rows, so the
        deviations show this much of what the parameters' covariance misses; see `_lone_groups.py`.
    df : (means,), of each one's subpopulation; infinite for the whole sample.
    domain : (means,), the number of that subpopulation.
    """

    deviations: FloatArray
    unseen: FloatArray
    shown: FloatArray
    df: FloatArray
    domain: IntArray

    @classmethod
    def of(
        cls, analysis: Analysis, values: FloatArray, domains: Domains, shown: FloatArray
    ) -> "SampledRows":
        """For the means of `values` (variables, rows) by subpopulation; variables vary fastest."""
        sampling = analysis.sampling
        deviations = sampling.deviations_of_means(values, domains)
        domain = np.arange(domains.count).repeat(len(values))
        unseen = deviations[:0]  # no rows
        if (domains.codes == 0).all():  # the whole sample, whose df are left to the design
            return cls(deviations, unseen, shown, np.full(len(domain), np.inf), domain)
        df, is_in_one = _df_and_single_psu(analysis, domains)
        if is_in_one.any():
            is_known = np.isfinite(values).all(axis=0)
            # One subpopulation (code 0) of the finite rows, as any other (-1) would make it NaN.
            whole = Domains(np.where(is_known, 0, -1), domains.weights, 1)
            unseen = np.tile(sampling.deviations_of_means(values, whole), domains.count)
            unseen = np.where(is_in_one[domain], unseen, 0)
        return cls(deviations, unseen, shown, df[domain], domain)

    @classmethod
    def stacked(cls, each: Sequence["SampledRows"]) -> "SampledRows":
        """Several sets of means, one after another."""
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*each, strict=True)))

    def take(self, places: IntArray) -> "SampledRows":
        """The means at these positions."""
        return SampledRows._make(field[..., places] for field in self)

    def minus(self, other: "SampledRows") -> "SampledRows":
        """For the differences of these means from `other`'s, each with the fewer df of its two."""
        # Only within one subpopulation can the rows' variation cancel; for two, the variances add.
        apart = np.hypot(self.unseen, other.unseen)
        unseen = np.where(self.domain == other.domain, self.unseen - other.unseen, apart)
        df = np.minimum(self.df, other.df)
        return SampledRows(
            self.deviations - other.deviations, unseen, self.shown - other.shown, df, self.domain
        )

    def rest_on_one(self, errors: FloatArray) -> BoolArray:
        """Whether a mean is over one PSU, of values that vary between PSUs.

        `errors` are those that the parameters alone give the quantities.
        """
        return np.linalg.norm(self.unseen, axis=0) > _ROUNDING * errors

    def combined_df(self, errors: FloatArray, df: FloatArray) -> FloatArray:
        """The means' degrees of freedom, given the `errors` and `df` of the parameters' part.

        They are those of the module's quantile. A mean keeps `df` if its rows have no fewer, or add
        nothing but rounding error.
        """
        of_rows = np.linalg.norm(self.deviations, axis=0)
        is_fewer = (self.df < df) & (of_rows > _ROUNDING * errors)
        share = (of_rows[is_fewer] / np.hypot(of_rows, errors)[is_fewer]) ** 2
        squares = (1 - share) * special.stdtrit(df[is_fewer], _QUANTILE) ** 2
        squares += share * special.stdtrit(self.df[is_fewer], _QUANTILE) ** 2
        combined = df.copy()
        combined[is_fewer] = special.stdtridf(_QUANTILE, np.sqrt(squares))
        return combined


def _df_and_single_psu(analysis: Analysis, domains: Domains) -> tuple[FloatArray, BoolArray]:
    """Each subpopulation's degrees of freedom, and whether it lies within one PSU.

    They are the design's for its rows, as in `describe`. But PSUs less strata is too few where the
    PSUs lie in different strata, so they are raised to Satterthwaite's for the groups' shares of
    its weight, up to its PSUs less one. Small-sample inference allows no more than Satterthwaite's.

    They are at least 1, so that Student's quantile exists. A subpopulation that also has rows in no
    PSU, such as those of a group that was sure to be drawn, does not lie within one.
    """
    sampling = analysis.sampling
    nesting = analysis.model.nesting
    psu = sampling.drawn_with
    group = nesting.unit_of_rows(nesting.tree.depth - 1)
    psus_of_each = [np.unique(psu[group[rows]]) for rows in domains.rows()]
    counts = np.array([np.count_nonzero(psus != NO_PSU) for psus in psus_of_each])
    is_in_one = (counts == 1) & np.array([len(psus) == 1 for psus in psus_of_each])

    by_shares = np.empty(domains.count)  # Satterthwaite's, if all groups' means vary alike
    for places, block in domains.blocks(max(_BLOCK_CELLS // len(psu), 1)):
        shares = (summing(group, len(psu)) @ block.shares).toarray().T * (psu != NO_PSU)
        # A group adds to the variance of the mean in proportion to its squared share.
        mean, half_variance = sampling.moments(shares**2)
        by_shares[places] = bounded_df(mean**2, half_variance, sampling)
    df = np.maximum(sampling.df_within(domains), np.minimum(counts - 1, by_shares))
    if analysis.covariance.satterthwaite:
        df = np.minimum(df, by_shares)
    return np.maximum(df, 1), is_in_one
