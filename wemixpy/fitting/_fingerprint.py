"""Whether two fits share their rows, groups, outcome, weights, design and bases.

All of it is decided by values. The two frames may be in another order, be numbered anew, or have
other names for the same groups, and the same names may hold other values.

Two fields of a model's arrays belong to the pairwise likelihood. `hajek` has, for the rows and each
level below the top, the terms of Hajek's joint inclusion probabilities. `deal` has the numbers that
sort the rows of a large group into sets, within which alone they are paired.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice

import numpy as np
import pandas as pd

from .._arrays import FloatArray, IntArray, Weights
from .._same_label import label_text
from ..data._model_data import ModelData
from ..formula._bind import columns_of
from ..formula._values import Value
from ..frames._nesting import parents
from ..inference._analysis import Analysis
from ..inference._fitted import Fitted
from ..survey._domains import Domains

# The relative difference of two values that count as the same: far above what dividing and
# multiplying weights leaves, and far below any real change in data.
_ROUNDING = 1e-9
_SAME_ERROR = 1e-6  # that of two standard errors, which are sums over many PSUs
_WEIGHT = ""  # no column's name, and so the key of the rows' total weights
_BASES = ("poly", "bs", "ns", "cr", "cs", "cc")  # polynomials and splines, learnt from the rows


@dataclass(frozen=True, eq=False)
class Match:
    """Two models of the same rows.

    `rows` has, for each row of `one`, its place in `other`. Both are in their trees' order.
    """

    one: ModelData
    other: ModelData
    rows: IntArray

    @cached_property
    def levels(self) -> list[int | None]:
        """For each level of `one`, the level of `other` that has the same groups, if any."""
        first, second = self.one.nesting, self.other.nesting
        theirs = {k: second.unit_of_rows(k)[self.rows] for k in range(second.tree.depth)}
        groups = (first.unit_of_rows(level) for level in range(first.tree.depth))
        return [
            next((k for k, units in theirs.items() if _same_groups(mine, units)), None)
            for mine in groups
        ]

    @property
    def has_same_levels(self) -> bool:
        """Whether both have the same groups at every level, and no other level."""
        return self.levels == list(range(self.other.nesting.tree.depth))

    @property
    def has_same_outcome(self) -> bool:
        """Whether each row has the same outcome, in the same units or coding of categories."""
        first, second = self.one.arrays, self.other.arrays
        outcomes = first.family.outcome(first.y), second.family.outcome(second.y)[:, self.rows]
        return are_close(*outcomes)

    def weight_ratio(self, first: Weights, second: Weights) -> float | None:
        """The constant by which `other`'s total weights exceed `one`'s; None if there is none.

        They are compared at the rows, and at each level that both have.
        """
        mine, others = totals_by_row(self.one, first), totals_by_row(self.other, second)
        # Place 0 of these lists is the rows', so level k is at k + 1.
        shared = [(k + 1, j + 1) for k, j in enumerate(self.levels) if j is not None]
        ratio = float(others[0].sum() / mine[0].sum())
        agree = (are_close(ratio * mine[k], others[j][self.rows]) for k, j in [(0, 0), *shared])
        return ratio if all(agree) else None

    @property
    def has_same_weights(self) -> bool:
        """As they enter the likelihood, up to a constant. Scaling depends on the levels, so if
        those differ, the weights must be the same as given, and have the same rule of scaling.
        """
        first, second = self.one.weighting, self.other.weighting
        if self.has_same_levels:
            # MLwiN's weights scale the random part's columns, so equal values mean another fit.
            has_same_rule = first.is_in_columns == second.is_in_columns
            return has_same_rule and bool(self.weight_ratio(first.applied(), second.applied()))
        are_equal = bool(self.weight_ratio(first.conditional, second.conditional))
        return are_equal and first.scaling == second.scaling

    @property
    def has_same_pairs(self) -> bool:
        """Whether two pairwise likelihoods sum the same pairs, with the same joint chances."""
        first, second = self.one.arrays, self.other.arrays
        if not self.has_same_levels:
            # With other levels the pairs agree only if neither fit adjusts or thins them.
            have_hajek = any(h.any() for h in (*first.hajek, *second.hajek))
            return not (have_hajek or first.deal or second.deal)
        for level, (mine, other) in enumerate(zip(first.hajek, second.hajek, strict=True)):
            # The first entry is the rows' own, which `to_rows` leaves as it is at level -1.
            theirs = second.tree.to_rows(level - 1, other)[self.rows]
            if not are_close(first.tree.to_rows(level - 1, mine), theirs):
                return False
        dealt = zip(first.deal, second.deal, strict=True)
        return all(np.array_equal(mine, other[self.rows]) for mine, other in dealt)


def match(one: ModelData, other: ModelData) -> Match | None:
    """The two models with their rows paired; None if they are of different rows."""
    order = _frame_order(one, other)
    if order is None:
        return None
    in_tree = other.nesting.unsorted(np.arange(len(order)))
    # From `one`'s tree to its frame, from there to `other`'s frame, and on to `other`'s tree.
    return Match(one, other, in_tree[order][one.nesting.order])


def matches(one: Fitted, other: Fitted) -> list[Match] | None:
    """One for each data set; a fit to a single one meets each of the other's.

    None if any pair is of different rows, or both have several data sets, but not equally many.
    """
    counts = {len(one.analyses), len(other.analyses)}
    if len(counts - {1}) > 1:
        return None
    pairs = islice(zip(cycle(one.analyses), cycle(other.analyses)), max(counts))
    found = [match(first.model, second.model) for first, second in pairs]
    return None if None in found else list(filter(None, found))


def has_same_rows(one: Fitted, other: Fitted) -> bool:
    """Judged by the first data set of each."""
    return match(one.model, other.model) is not None


def has_same_design(one: Analysis, other: Analysis, rows: IntArray) -> bool:
    """Whether both give the mean of the same arbitrary column the same standard error.

    Two different designs all but never agree on a random column, however they are stated. Any fixed
    seed would do. Both must also be design-based, or both model-based. `rows` is as in `Match`.
    """
    column = np.random.default_rng(0).normal(size=len(rows))
    in_other = np.empty_like(column)
    in_other[rows] = column
    whole = Domains.whole(np.ones(len(rows)))
    first, second = [
        np.linalg.norm(analysis.sampling.deviations_of_means(values[None], whole))
        for analysis, values in ((one, column), (other, in_other))
    ]
    is_same_kind = one.covariance.design_based == other.covariance.design_based
    return is_same_kind and bool(np.isclose(first, second, rtol=_SAME_ERROR, atol=0))


def how_pairs_may_differ(model: ModelData) -> str | None:
    """Which other pairwise fits of these rows can have other pairs, or other weights for them.

    The answer is a phrase for a message, or None if no other fit can.
    """
    arrays = model.arrays
    has_hajek = any(h.any() for h in arrays.hajek)
    if arrays.deal:
        return "with other terms, since in large groups each takes its own subset of the pairs"
    if has_hajek and model.chosen.sum() > len(model.frame):
        return "to data without the incomplete rows, since those enter the pairs' weights"
    if has_hajek and arrays.tree.depth > 1:
        return "with other levels, since those give the pairs other weights"
    return None


def terms_with_other_bases(models: Sequence[ModelData]) -> Iterator[str]:
    """The polynomials and splines whose columns are not the same functions in all these models."""
    learnt: dict[str, list[object]] = {}
    for predictors in (model.predictors for model in models):
        nodes = (node for atom in predictors.formula.atoms.values() for node in atom.node.walk())
        for term in {str(node) for node in nodes if node.callee in _BASES}:
            # `memory` holds the knots, means and norms that a term took from the fit's rows.
            learnt.setdefault(term, []).append(predictors.memory.get(f"state of {term}"))
    for term, (first, *others) in sorted(learnt.items()):
        if not all(_same_state(first, other) for other in others):
            yield term


def totals_by_row(model: ModelData, weights: Weights) -> list[FloatArray]:
    """For each row, its own total weight, and then that of its unit at each level."""
    tree = model.nesting.tree
    # Entry k is of level k - 1. The first is the rows' own, which level -1 leaves as it is.
    return [tree.to_rows(k - 1, total) for k, total in enumerate(tree.totals(weights))]


def are_close(a: FloatArray, b: FloatArray) -> bool:
    """Whether the shapes agree, and the values up to rounding error; NaN equals NaN."""
    return a.shape == b.shape and np.allclose(a, b, rtol=_ROUNDING, atol=0, equal_nan=True)


def _same_groups(a: IntArray, b: IntArray) -> bool:
    """Whether two codings, from 0, put the same rows together."""
    # The second result of `parents` is the rows at which one coding is not nested in the other.
    return not (len(parents(a, b)[1]) or len(parents(b, a)[1]))


def _same_state(a: object, b: object) -> bool:
    """Whether two bases learnt the same knots, means and norms from their rows."""
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_same_state(a[key], b[key]) for key in a)
    first, second = np.asarray(a), np.asarray(b)
    if first.dtype.kind == second.dtype.kind == "f" and first.shape == second.shape:
        # A mean that should be zero has no digits to compare, hence the absolute tolerance.
        return np.allclose(first, second, rtol=_ROUNDING, atol=_ROUNDING)
    return np.array_equal(first, second)


def _frame_order(one: ModelData, other: ModelData) -> IntArray | None:
    """For each row of the one model frame, its place in the other; None if the rows differ.

    The rows are paired by their labels, by their positions, or by sorting their values, whichever
    makes the columns that both have agree, and if possible the weights too. If none does, a column
    may have been recoded since. Then the ids must agree, and the outcome or all the other columns.
    """
    if len(one.frame) != len(other.frame):
        return None
    first, second = _columns(one), _columns(other)
    shared = [name for name in first if name in second and name != _WEIGHT]
    ids = [name for name in _true_names(one, one.frame.ids) if name in shared]
    in_outcome = _true_names(one, columns_of(one.predictors.formula.outcome.node))
    outcome = [name for name in in_outcome if name in shared]
    rest = [name for name in shared if name not in ids + outcome]

    def pairing(orders: Sequence[IntArray | None], names: list[str]) -> IntArray | None:
        """The first of the orders under which these columns agree."""
        for order in orders:
            if order is not None and all(is_same_column(first[n], second[n][order]) for n in names):
                return order
        return None

    by_label = _by_label(one.index, other.index)
    in_place = [by_label, np.arange(len(one.frame))]
    if not shared:
        return by_label
    if (order := pairing(in_place, [*shared, _WEIGHT])) is not None:
        return order
    keys = [_WEIGHT, *shared]  # the first only breaks ties
    mine, theirs = (np.lexsort([_ranks(c[name]) for name in keys]) for c in (first, second))
    by_value = theirs[np.argsort(mine)]
    attempts: list[tuple[Sequence[IntArray | None], list[str]]]
    attempts = [([by_value], keys), ([*in_place, by_value], shared)]
    # For a recoded predictor: the ids and the outcome agree.
    if outcome:
        attempts.append((in_place, ids + outcome))
    # For a recoded or another outcome. That is weaker evidence, so the rows' labels must pair them.
    if rest or not outcome:
        attempts.append(([by_label], ids + rest if outcome else ids))
    found = (pairing(orders, names) for orders, names in attempts)
    return next((order for order in found if order is not None), None)


def _true_names(model: ModelData, names: Sequence[str] | Mapping[str, object]) -> list[str]:
    """The columns of the data behind these names, which differ for plausible values."""
    return [model.aliases.get(name, name) for name in names]


def _columns(model: ModelData) -> dict[str, Value]:
    """The variables and ids of the model frame, under their names in the data, and the weights.

    The weights are the rows' totals over their largest, so that their scale does not matter.
    """
    columns = {**model.frame.values, **model.frame.ids}
    totals = model.nesting.unsorted(model.nesting.tree.totals(model.weighting.conditional)[0])
    named = zip(_true_names(model, columns), columns.values(), strict=True)
    return {**dict(named), _WEIGHT: totals / totals.max()}


def _by_label(one: pd.Index, other: pd.Index) -> IntArray | None:
    """The place of each label of the one index in the other, if that is certain."""
    if one.equals(other):
        return np.arange(len(one))
    if not (one.is_unique and other.is_unique and one.nlevels == other.nlevels):
        return None
    places = other.get_indexer(one)
    return places if (places >= 0).all() else None


def is_same_column(a: Value, b: Value) -> bool:
    """The same numbers; or labels, whatever they say, that put the same rows together."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return are_close(a, b)
    first, second = (pd.factorize(column, use_na_sentinel=False)[0] for column in (a, b))
    return np.array_equal(first, second)


def _ranks(column: Value) -> FloatArray | IntArray:
    """A key for sorting that does not depend on the order in which a factor lists its levels."""
    if isinstance(column, np.ndarray):
        return column
    by_text = np.argsort(np.argsort([label_text(level) for level in column.categories]))
    # A missing value has the code -1, which picks the appended rank, and so sorts first.
    return np.append(by_text, -1)[column.codes]
