"""The two ways in which a sample's design gives variances: linearisation and replication."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._arrays import BoolArray, FloatArray, IntArray, Tree, ratio, starts_of
from .._linalg import summing
from ._domains import Domains

NO_PSU = -1  # of a group that is sure to be drawn, or within which the replicates vary the rows
_CLEAR_MOVE = 0.4  # the share of a group's greatest move that no adjustment of weights reaches
_FAINT_MOVE = 0.05  # the share of all groups' greatest move below which a group is held fixed


@dataclass(frozen=True, eq=False)
class Clusters:
    """PSUs drawn with replacement within strata. Those without rows in the fit still count."""

    tree: Tree  # the rows of each group
    psu: IntArray  # of each group
    stratum: IntArray  # of each PSU
    multiplier: FloatArray  # of each stratum's sum of squares
    description: str
    informative: BoolArray  # for each group, whether it adds to the estimates

    @property
    def df(self) -> int:
        """PSUs less strata, of those sampled with rows in the fit (Korn and Graubard, 1999)."""
        return len(self.sampled) - len(np.unique(self.stratum[self.sampled]))

    @property
    def sampled(self) -> IntArray:
        """The PSUs with rows in the fit, without those that were sure to be drawn."""
        is_sampled = self.multiplier[self.stratum[self.psu]] > 0
        return np.unique(self.psu[is_sampled & self.informative])

    @cached_property
    def drawn_with(self) -> IntArray:
        """For each group, the PSU with which it is drawn or not, or else `NO_PSU`."""
        return np.where(self.multiplier[self.stratum[self.psu]] > 0, self.psu, NO_PSU)

    @property
    def size(self) -> int:
        """How many deviations a figure has."""
        return len(self.stratum)

    def df_within(self, domains: Domains) -> FloatArray:
        """The degrees of freedom of each subpopulation's rows."""
        psu = self.tree.spread(0, self.psu)
        each = (np.unique(psu[rows]) for rows in domains.rows())
        sampled = (psus[self.multiplier[self.stratum[psus]] > 0] for psus in each)
        return np.array([len(p) - len(np.unique(self.stratum[p])) for p in sampled], dtype=float)

    def moments(self, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean, and half the variance, of the estimated variance of a total.

        Each row of `variances` is for one total, and holds those of the groups' normal terms.
        """
        sizes = np.bincount(self.stratum)
        others = np.maximum(sizes - 1, 1)
        parts = np.array([np.bincount(self.psu, row, len(self.stratum)) for row in variances])
        parts = (
            parts.reshape(-1, len(self.stratum)) * (self.multiplier * others / sizes)[self.stratum]
        )
        in_stratum = sparse.csr_array(
            (np.ones(sizes.sum()), (np.arange(sizes.sum()), self.stratum))
        )
        sums, squares = parts @ in_stratum, parts**2 @ in_stratum
        # Two PSUs of a stratum of n have deviations that correlate by -1 / (n - 1).
        return sums.sum(axis=1), (squares + (sums**2 - squares) / others**2).sum(axis=1)

    def deviations(self, totals: FloatArray) -> FloatArray:
        """A row for each PSU, whose cross-product is the variance of the sum of `totals`."""
        sums = np.array([np.bincount(self.psu, row, len(self.stratum)) for row in totals])
        sizes = np.bincount(self.stratum)
        means = np.array([np.bincount(self.stratum, row) for row in sums]) / sizes
        # A stratum with one PSU, if it counts at all, is centred on the mean of all PSUs.
        means[:, sizes == 1] = sums.mean(axis=1, keepdims=True)
        return ((sums - means[:, self.stratum]) * np.sqrt(self.multiplier)[self.stratum]).T

    def deviations_of_means(self, values: FloatArray, domains: Domains) -> FloatArray:
        """The same for the means of `values` (figures, rows); the figures vary fastest."""
        groups = len(self.psu)
        by_group = summing(self.tree.spread(0, np.arange(groups)), groups)
        totals = [(by_group @ part).toarray().T for part in domains.influences(values)]
        return self.deviations(np.stack(totals, axis=1).reshape(-1, groups))


@dataclass(frozen=True, eq=False)
class Replicates(ABC):
    """Reweighted copies of the sample."""

    names: list[str]
    multipliers: FloatArray  # of each replicate's squared deviation
    df: float
    description: str
    # The PSUs that it leaves out in turn, or else the (replicates, groups) factors of the groups.
    groups: "Clusters | FloatArray | None" = field(default=None, kw_only=True)
    # For each group, whether the replicates vary its rows, and hardly the group as a whole.
    is_split: BoolArray | bool = field(default=False, kw_only=True)

    @abstractmethod
    def factors(self, replicate: int) -> FloatArray:
        """Each row's replicate weight over its total weight."""

    @abstractmethod
    def totals(self, columns: sparse.csr_array) -> FloatArray:
        """(replicates, columns): the columns' sums, with each row times its factor."""

    @abstractmethod
    def df_within(self, domains: Domains) -> FloatArray:
        """As for `Clusters`."""

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def drawn_with(self) -> IntArray:
        """As for `Clusters`. A PSU's groups are those that the same replicates raise and lower."""
        if isinstance(self.groups, Clusters):
            return self.groups.drawn_with
        moves = np.asarray(self.groups)[self.multipliers > 0] - 1
        greatest = np.abs(moves).max(axis=0)
        least = _CLEAR_MOVE * np.minimum(greatest, 1)
        patterns = np.packbits(np.vstack([moves > least, moves < -least]), axis=0)
        psu = np.unique(patterns, axis=1, return_inverse=True)[1].ravel()
        is_held = greatest <= _FAINT_MOVE * greatest.max()
        return np.where(is_held | self.is_split, NO_PSU, psu)

    def of_whole_groups(self, replicates: range, sizes: IntArray) -> FloatArray | None:
        """(replicates, groups), if all the rows of a group have one factor. `sizes` counts them."""
        firsts = starts_of(sizes)
        found = []
        for replicate in replicates:
            factors = self.factors(replicate)
            found.append(factors[firsts])
            if np.abs(factors - found[-1].repeat(sizes)).max() > 1e-12:
                return None
        return np.maximum(found, 0)

    @property
    def is_balanced(self) -> bool:
        """Whether the replicates' linear moves cancel, so that what is left of them is bias."""
        if not isinstance(self.groups, np.ndarray):
            return True
        return bool(np.sqrt(np.mean((self.multipliers @ (self.groups - 1)) ** 2)) < 0.3)

    def moments(self, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As for `Clusters`."""
        if isinstance(self.groups, Clusters):
            return self.groups.moments(variances)
        moves = (np.asarray(self.groups) - 1) * np.sqrt(self.multipliers)[:, None]
        if moves.shape[1] <= 2000:
            squares = (variances @ (moves.T @ moves) ** 2 * variances).sum(axis=1)
        else:  # the same sum, without a matrix over all pairs of groups
            squares = np.array([np.sum((moves * row @ moves.T) ** 2) for row in variances])
        return variances @ (moves**2).sum(axis=0), squares

    def deviations_of_means(self, values: FloatArray, domains: Domains) -> FloatArray:
        """As for `Clusters`. A replicate that empties a subpopulation does not move its mean."""
        masses = self.totals(domains.shares)
        masses[np.abs(masses) < 1e-12] = 0
        moves = [ratio(self.totals(part), masses) for part in domains.influences(values)]
        return np.stack(moves, axis=2).reshape(len(masses), -1) * np.sqrt(self.multipliers)[:, None]


@dataclass(frozen=True, eq=False)
class GivenReplicates(Replicates):
    table: FloatArray  # (replicates, rows)
    is_df_stated: bool = False

    def df_within(self, domains: Domains) -> FloatArray:
        used = self.multipliers > 0
        found = np.array([directions(self.table[:, rows][used]) for rows in domains.rows()])
        return np.where((found > 0) & self.is_df_stated, self.df, np.minimum(found, self.df))

    def factors(self, replicate: int) -> FloatArray:
        return self.table[replicate]

    def totals(self, columns: sparse.csr_array) -> FloatArray:
        by_column = columns.T.tocsr()
        return np.array([by_column @ factors for factors in self.table])


@dataclass(frozen=True, eq=False)
class Jackknife(Replicates):
    """Each replicate drops one PSU, and the others of its stratum make up for it."""

    psu: IntArray  # of each row
    stratum: IntArray  # of each PSU
    dropped: IntArray  # the PSU of each replicate
    boost: FloatArray  # for each stratum, the factor of the PSUs that stay

    @classmethod
    def of_groups(cls, group: IntArray) -> "Jackknife":
        """Leave out each group, and the others as they are; `group` is each row's."""
        count = int(group.max()) + 1
        each, one_stratum = np.arange(count), np.zeros(count, dtype=int)
        names = [str(k) for k in each]
        return cls(names, np.ones(count), count - 1, "", group, one_stratum, each, np.ones(1))

    def factors(self, replicate: int) -> FloatArray:
        stratum = self.stratum[self.dropped[replicate]]
        factor = np.where(self.stratum == stratum, self.boost[stratum], 1.0)
        factor[self.dropped[replicate]] = 0
        return factor[self.psu]

    def df_within(self, domains: Domains) -> FloatArray:
        """One for each zone, unless all the rows are in one half of one."""
        if isinstance(self.groups, Clusters):
            return self.groups.df_within(domains)
        each = [np.unique(self.psu[rows]) for rows in domains.rows()]
        return np.array([len(np.unique(self.stratum[p])) * (len(p) > 1) for p in each], dtype=float)

    def totals(self, columns: sparse.csr_array) -> FloatArray:
        by_psu = (summing(self.psu, len(self.stratum)) @ columns).toarray()
        by_stratum = summing(self.stratum, len(self.boost)) @ by_psu
        stratum = self.stratum[self.dropped]
        others = by_stratum.sum(axis=0) - by_stratum[stratum]
        return others + self.boost[stratum, None] * (by_stratum[stratum] - by_psu[self.dropped])


Sampling = Clusters | Replicates


def directions(table: FloatArray) -> int:
    """In how many independent ways the replicates weight some rows against others.

    This is the rank of the rows' differences, as in R's survey. Rounding and nonresponse
    adjustments add faint directions; where those are many, only the clear ones count. Each row
    counts alike, so a small PSU is not lost beside a large one.
    """
    size = np.linalg.norm(table - 1, axis=0)
    if not size.any():
        return 0
    # The rows of one PSU repeat each other; any fixed projection finds the distinct ones.
    key = np.cos(np.arange(len(table)) ** 2) @ table
    distinct = table[:, np.unique(key.round(6), return_index=True)[1]]
    upper = linalg.qr(distinct - distinct[:, :1], mode="r", pivoting=True)[0]
    lengths, typical = np.abs(upper.diagonal()), np.median(size[size > 0.1 * size.max()])
    rank = np.count_nonzero(lengths > 1e-5 * typical)
    clear = np.count_nonzero(lengths > min(0.2 * typical, 0.5))
    return int(rank if clear > 0.9 * rank else clear)
