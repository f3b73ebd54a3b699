"""The two ways in which a sample's design gives variances: linearisation and replication.

    Clusters:    V = sum_h m_h sum_i (t_hi - mean_h t)^2,  for the totals t of PSUs i in strata h
    Replicates:  V = sum_r c_r (estimate_r - estimate)^2,  for reweighted copies r of the sample

The multiplier m_h is (1 - f_h) n_h / (n_h - 1) for n_h PSUs that are the fraction f_h of their
stratum, and c_r depends on the method (Wolter, 2007). The square roots of the terms, with their
signs, are called *deviations*. Both classes answer the same questions, which `Clusters` defines:
`df`, `df_within`, `size`, `drawn_with`, `moments` and `deviations_of_means`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._arrays import BoolArray, FloatArray, IntArray, Tree, ratio, starts_of
from .._linalg import summing
from ._domains import Domains

NO_PSU = -1  # of a group that is sure to be drawn, or within which the replicates vary the rows

# How replicates treat the groups. These have no source: they are our own choices.
_CLEAR_MOVE = 0.4  # the share of a group's greatest move that no adjustment of weights reaches
_FAINT_MOVE = 0.05  # the share of all groups' greatest move below which a group is held fixed
# Of sum_r c_r (factor - 1), as a root mean square over groups. It is 0 in a balanced design, and 1
# in a jackknife that drops only one half of each zone.
_MOST_IMBALANCE = 0.3
_MOST_PAIRED_GROUPS = 2000  # a matrix over all their pairs takes 32 MB
_EMPTIED = 1e-12  # the share of a subpopulation's weight that only rounding error leaves it

# The rank of replicate weights; see `replicate_rank`. Only _RANK_TOLERANCE has a source. The others
# are our own, and rest on simulated weights, such as those in tests/survey/test_information.py.
_HASH_DECIMALS = 6  # coarser than rounding error, and fine enough that few patterns collide
_VARIED = 0.1  # of the longest move; a row with less is held fixed, and is not typical
_RANK_TOLERANCE = 1e-5  # of the typical move; the tolerance of degf() in R's survey
_CLEAR_DIRECTION = 0.2  # of the typical move; rounding and adjustments of weights give less
_ALWAYS_CLEAR = 0.5  # half of a dropped PSU's move; many replicates make typical moves far longer
_MOSTLY_CLEAR = 0.9  # of the directions; the few others are then the tail of real ones


@dataclass(frozen=True, eq=False)
class Clusters:
    """PSUs drawn with replacement within strata. Those without rows in the fit still count."""

    tree: Tree  # the rows of each group
    psu: IntArray  # of each group
    stratum: IntArray  # of each PSU
    multiplier: FloatArray  # m_h; zero for a stratum whose PSUs were sure to be drawn
    description: str
    informative: BoolArray  # for each group, whether it adds to the estimates

    @property
    def size(self) -> int:
        """How many deviations an estimate has."""
        return len(self.stratum)

    @cached_property
    def drawn_with(self) -> IntArray:
        """For each group, the PSU with which it is drawn or not, or else `NO_PSU`."""
        return np.where(self.multiplier[self.stratum[self.psu]] > 0, self.psu, NO_PSU)

    @property
    def sampled(self) -> IntArray:
        """The PSUs with rows in the fit, without those that were sure to be drawn."""
        return np.unique(self.psu[(self.drawn_with != NO_PSU) & self.informative])

    @property
    def df(self) -> int:
        """PSUs less strata, of those sampled with rows in the fit (Korn and Graubard, 1999)."""
        return self._less_strata(self.sampled)

    def df_within(self, domains: Domains) -> FloatArray:
        """The degrees of freedom of each subpopulation's rows."""
        psu = self.tree.spread(0, self.drawn_with)
        each = (np.unique(psu[rows]) for rows in domains.rows())
        return np.array([self._less_strata(psus[psus != NO_PSU]) for psus in each], dtype=float)

    def _less_strata(self, psus: IntArray) -> int:
        """The number of these distinct PSUs, less that of the strata that they lie in."""
        return len(psus) - len(np.unique(self.stratum[psus]))

    def moments(self, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean, and half the variance, of the estimated variance of each of some totals.

        A total is a sum of independent normal terms with the `variances`, (totals, groups). With
        v_i what PSU i adds to the estimate in expectation, the two moments are sum_i v_i and
        sum_ij v_i v_j rho_ij^2. Two deviations in a stratum of n correlate by rho = -1 / (n - 1).
        """
        sizes = np.bincount(self.stratum)
        others = np.maximum(sizes - 1, 1)
        by_psu = summing(self.psu, self.size) @ variances.T
        # Centring on the stratum's mean leaves (n - 1) / n of a PSU's variance.
        by_psu *= (self.multiplier * others / sizes)[self.stratum, None]
        in_stratum = summing(self.stratum, len(sizes))
        sums = in_stratum @ by_psu
        squares = in_stratum @ by_psu**2
        between_psus = (sums**2 - squares) / others[:, None] ** 2
        return sums.sum(axis=0), (squares + between_psus).sum(axis=0)

    def deviations(self, totals: FloatArray) -> FloatArray:
        """(PSUs, k), whose cross-product is the covariance of the sums of `totals`, (k, groups).

        Each is sqrt(m_h) (t_hi - mean_h t), where t_hi adds up the `totals` of the PSU's groups.
        """
        sizes = np.bincount(self.stratum)
        by_psu = summing(self.psu, self.size) @ totals.T
        means = summing(self.stratum, len(sizes)) @ by_psu / sizes[:, None]
        # A stratum with one PSU, if it counts at all, is centred on the mean of all PSUs.
        means[sizes == 1] = by_psu.mean(axis=0)
        return (by_psu - means[self.stratum]) * np.sqrt(self.multiplier)[self.stratum, None]

    def deviations_of_means(self, values: FloatArray, domains: Domains) -> FloatArray:
        """The deviations of the means of `values`, (variables, rows), in each subpopulation.

        The result has a column for each mean, and the variables vary fastest.
        """
        groups = len(self.psu)
        by_group = summing(self.tree.spread(0, np.arange(groups)), groups)
        totals = [(by_group @ influence).toarray() for influence in domains.influences(values)]
        return self.deviations(np.stack(totals, axis=2).reshape(groups, -1).T)


@dataclass(frozen=True, eq=False)
class Replicates(ABC):
    """Reweighted copies of the sample. A *factor* is a replicate weight over the full weight."""

    names: list[str]
    multipliers: FloatArray  # c_r
    df: float
    description: str
    # (replicates, groups): the mean factor of each group's rows.
    group_factors: FloatArray | None = field(default=None, kw_only=True)
    # For each group, whether the replicates vary its rows, and hardly the group as a whole.
    is_split: BoolArray | bool = field(default=False, kw_only=True)

    @abstractmethod
    def factors(self, replicate: int) -> FloatArray:
        """(rows,), those of one replicate."""

    @abstractmethod
    def totals(self, columns: sparse.csr_array) -> FloatArray:
        """(replicates, columns): the columns' sums, with each row times its factor."""

    @abstractmethod
    def df_within(self, domains: Domains) -> FloatArray:
        """As for `Clusters`."""

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def _group_moves(self) -> FloatArray:
        """(replicates, groups): each group's factor less 1."""
        assert self.group_factors is not None
        return self.group_factors - 1

    @cached_property
    def drawn_with(self) -> IntArray:
        """As for `Clusters`. A PSU's groups are those that the same replicates raise and lower.

        Only clear moves count, so that adjustments of the weights do not part a PSU's groups. A
        group that hardly moves, or that the replicates split, gets `NO_PSU`.
        """
        moves = self._group_moves[self.multipliers > 0]
        greatest = np.abs(moves).max(axis=0)
        # Capped at 1, the move of a dropped group, which must count though a bootstrap may raise
        # the same group by far more.
        least = _CLEAR_MOVE * np.minimum(greatest, 1)
        patterns = np.packbits(np.vstack([moves > least, moves < -least]), axis=0)
        psu = np.unique(patterns, axis=1, return_inverse=True)[1].ravel()
        is_held = greatest <= _FAINT_MOVE * greatest.max()
        return np.where(is_held | self.is_split, NO_PSU, psu)

    def of_whole_groups(self, replicates: range, sizes: IntArray) -> FloatArray | None:
        """The groups' factors, (replicates, groups); None if a group's rows differ in theirs.

        `sizes` counts each group's rows. Factors within 1e-12 differ only by rounding error.
        Negative ones become 0, since a likelihood cannot take them.
        """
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
        imbalance = self.multipliers @ self._group_moves
        return bool(np.sqrt(np.mean(imbalance**2)) < _MOST_IMBALANCE)

    def moments(self, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As for `Clusters`: sum_g v_g A_gg and sum_gh v_g v_h A_gh^2, for the `variances` v.

        A_gh = sum_r c_r (f_rg - 1)(f_rh - 1) is the replicates' covariance of two groups' factors.
        """
        moves = self._group_moves * np.sqrt(self.multipliers)[:, None]
        if moves.shape[1] <= _MOST_PAIRED_GROUPS:
            half_variance = (variances @ (moves.T @ moves) ** 2 * variances).sum(axis=1)
        else:  # the same sum, over pairs of replicates
            half_variance = np.array([np.sum((moves * row @ moves.T) ** 2) for row in variances])
        return variances @ (moves**2).sum(axis=0), half_variance

    def deviations_of_means(self, values: FloatArray, domains: Domains) -> FloatArray:
        """As for `Clusters`. A replicate that empties a subpopulation does not move its mean.

        Each is sqrt(c_r) (mean_r - mean), where mean_r - mean = sum f w (y - mean) / sum f w for
        the replicate's factors f.
        """
        weights = self.totals(domains.shares)  # of the subpopulations, over their full ones
        weights[np.abs(weights) < _EMPTIED] = 0
        moves = [ratio(self.totals(influence), weights) for influence in domains.influences(values)]
        return np.stack(moves, axis=2).reshape(self.size, -1) * np.sqrt(self.multipliers)[:, None]


@dataclass(frozen=True, eq=False)
class GivenReplicates(Replicates):
    """Replicates whose weights are columns of the file."""

    table: FloatArray  # (replicates, rows), the factors
    is_df_stated: bool = False

    def df_within(self, domains: Domains) -> FloatArray:
        """The rank of each subpopulation's factors. A stated df holds unless that is zero.

        The rank is capped by the whole sample's df. Zero means that the replicates weight all its
        rows alike, and so show no sampling error.
        """
        used = self.multipliers > 0
        ranks = np.array([replicate_rank(self.table[:, rows][used]) for rows in domains.rows()])
        return np.where((ranks > 0) & self.is_df_stated, self.df, np.minimum(ranks, self.df))

    def factors(self, replicate: int) -> FloatArray:
        return self.table[replicate]

    def totals(self, columns: sparse.csr_array) -> FloatArray:
        by_column = columns.T.tocsr()
        return np.array([by_column @ factors for factors in self.table])


@dataclass(frozen=True, eq=False)
class Jackknife(Replicates):
    """Each replicate drops one PSU, and the others of its stratum make up for it.

    In a paired jackknife the strata are the zones, and the PSUs their halves.
    """

    psu: IntArray  # of each row
    stratum: IntArray  # of each PSU
    dropped: IntArray  # the PSU of each replicate
    boost: FloatArray  # for each stratum, the factor of the PSUs that stay

    @classmethod
    def of_groups(cls, group: IntArray) -> "Jackknife":
        """Leave out each group, and the others as they are; `group` is each row's.

        It serves to find each group's influence and not a variance, so its multipliers are just 1.
        """
        count = int(group.max()) + 1
        each = np.arange(count)
        one_stratum = np.zeros(count, dtype=int)
        names = [str(k) for k in each]
        return cls(names, np.ones(count), count - 1, "", group, one_stratum, each, np.ones(1))

    def factors(self, replicate: int) -> FloatArray:
        """(rows,): 0 in the dropped PSU, `boost` in the rest of its stratum, and 1 elsewhere."""
        stratum = self.stratum[self.dropped[replicate]]
        factor = np.where(self.stratum == stratum, self.boost[stratum], 1.0)
        factor[self.dropped[replicate]] = 0
        return factor[self.psu]

    def df_within(self, domains: Domains) -> FloatArray:
        """For each subpopulation, the zones that it has rows in; 0 if it lies in a single half."""
        each = [np.unique(self.psu[rows]) for rows in domains.rows()]
        return np.array([len(np.unique(self.stratum[p])) * (len(p) > 1) for p in each], dtype=float)

    def totals(self, columns: sparse.csr_array) -> FloatArray:
        """(replicates, columns): other strata's sums, plus `boost` times the remaining PSUs'."""
        by_psu = (summing(self.psu, len(self.stratum)) @ columns).toarray()
        by_stratum = summing(self.stratum, len(self.boost)) @ by_psu
        stratum = self.stratum[self.dropped]
        others = by_stratum.sum(axis=0) - by_stratum[stratum]
        return others + self.boost[stratum, None] * (by_stratum[stratum] - by_psu[self.dropped])


@dataclass(frozen=True, eq=False)
class ClusterJackknife(Jackknife):
    """The jackknife of known `Clusters`, which answer for it without a table of factors."""

    clusters: Clusters

    @property
    def drawn_with(self) -> IntArray:
        return self.clusters.drawn_with

    @property
    def is_balanced(self) -> bool:
        """Always: each PSU of a stratum is dropped in turn, so the linear moves cancel."""
        return True

    def df_within(self, domains: Domains) -> FloatArray:
        return self.clusters.df_within(domains)

    def moments(self, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.clusters.moments(variances)


Sampling = Clusters | Replicates


def replicate_rank(factors: FloatArray) -> int:
    """In how many independent ways the replicates weight some rows against others.

    This gives replicate weights their degrees of freedom. It is the rank of the differences between
    the columns of `factors`, (replicates, rows), which for exact weights is PSUs less strata. R's
    survey takes the rank of the weights less one. Factors count each row alike, so that a small PSU
    is not lost beside a large one.

    1. A row's *move* is the length of its factors' distance from 1. The typical move is the median
       among the rows that the replicates vary.
    2. One row is kept of each pattern, which only saves time, as the rows of a PSU repeat each
       other. Patterns are told apart by the hash sum_r cos(r^2) f_r. Any weights without a regular
       pattern would do, and these need no random numbers.
    3. A QR decomposition with pivoting gives the length that each further direction adds. The rank
       counts those above rounding error.
    4. Weights that were rounded, or adjusted for nonresponse in each replicate, have many faint
       directions that stand for no PSU. So the *clear* directions are counted too, and are the
       answer unless nearly all directions are clear.
    """
    moves = np.linalg.norm(factors - 1, axis=0)
    if not moves.any():
        return 0
    typical = np.median(moves[moves > _VARIED * moves.max()])
    hashes = np.cos(np.arange(len(factors)) ** 2) @ factors
    distinct = factors[:, np.unique(hashes.round(_HASH_DECIMALS), return_index=True)[1]]
    upper = linalg.qr(distinct - distinct[:, :1], mode="r", pivoting=True)[0]
    lengths = np.abs(upper.diagonal())
    rank = np.count_nonzero(lengths > _RANK_TOLERANCE * typical)
    clear = np.count_nonzero(lengths > min(_CLEAR_DIRECTION * typical, _ALWAYS_CLEAR))
    return int(rank if clear > _MOSTLY_CLEAR * rank else clear)
