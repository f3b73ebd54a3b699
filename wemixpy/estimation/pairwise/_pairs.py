"""The pairs of rows, and their weights.

Two rows form a pair at the lowest level at which they share a unit. If they lie in the children a
and b of the unit g, the pair's weight is one over its joint probability,

    w_jk = W_g t_j t_k / (1 - h_a h_b),    h_a = (1 - pi_a) / sqrt(sum_c (1 - pi_c)),

with W_g the unit's total weight, and t_j the product of the conditional weights from row j up to
its child a. The divisor is Hajek's (1964) approximation; `Problem.hajek` holds h.

The rows of a unit are a *set*, all of whose pairs are used. Sets of about the same size are stacked
as (sets, rows, rows), so that sums over pairs are matrix products.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import _limits
from ..._arrays import BoolArray, FloatArray, IntArray, starts_of
from ..._problem import Problem

# These change speed, never a result.
_STACK_CELLS = 100_000  # in one array of a stack, so that a few fit the processor's cache
_SIMILAR = 0.7  # a set this share of a stack's largest still fills half of its padded pairs


class Pairs(NamedTuple):
    """A stack of sets.

    level: where its pairs meet. They share the effects of that level and of those above.
    rows: (sets, rows), positions in the problem; a short set repeats its last row.
    weights: (sets, rows, rows), symmetric, and zero where two rows are no pair of this level.
    group: (sets,), the top-level group of each.
    """

    level: int
    rows: IntArray
    weights: FloatArray
    group: IntArray


class PairSums(NamedTuple):
    """What a stack adds to minus the log-likelihood, sum_{j<k} -w_jk log f(y_j, y_k).

    value: without the family's constants.
    scores: (parameters, sets), the derivatives of the log-likelihood itself.
    hessian: (parameters, parameters) of `value`, if it was asked for.
    """

    value: float
    scores: FloatArray
    hessian: FloatArray | None


def stacks_of_pairs(problem: Problem, width: int) -> Iterator[Pairs]:
    """All the pairs with their weights w_jk, level by level from the lowest.

    `width` is how many numbers the likelihood holds for each row, besides those for pairs.
    """
    tree = problem.tree
    count = len(problem.offset)
    group = tree.to_rows(tree.depth - 1, np.arange(tree.sizes[-1]))
    child = np.arange(count)  # each row's a
    within_child = np.ones(count)
    for level in range(tree.depth):
        unit = tree.to_rows(level, np.arange(tree.sizes[level]))
        within_unit = within_child * problem.weights[level][child]  # t
        # Without Hajek's terms h is 0: the children count as sampled independently.
        hajek = problem.hajek[level][child] if problem.hajek else np.zeros(count)
        order, sizes, inverse_share = _sets(problem, level, unit)
        starts = starts_of(sizes)
        first = order[starts]
        set_weights = problem.total_weights[level + 1][unit[first]] * inverse_share[unit[first]]
        for sets in _similar_sizes(sizes, (sizes > 1) & (set_weights > 0), width):
            places = np.arange(sizes[sets].max())
            last = sizes[sets, None] - 1
            rows = order[starts[sets, None] + np.minimum(places, last)]
            t = within_unit[rows] * (places <= last)  # zero for the padding
            weights = _outer(t * set_weights[sets, None], t)
            divisor = 1 - _outer(hajek[rows], hajek[rows])
            # Rows of the same child are a lower level's pair, or one row twice: they get weight 0.
            weights /= np.where(_differ(child[rows]), divisor, np.inf)
            yield Pairs(level, rows, weights, group[first[sets]])
        child = unit
        within_child = within_unit


def _outer(left: FloatArray, right: FloatArray) -> FloatArray:
    """left_j * right_k for each set, (sets, rows, rows)."""
    return left[:, :, None] * right[:, None, :]


def _differ(codes: IntArray) -> BoolArray:
    """Whether the rows j and k of each set have different codes, (sets, rows, rows)."""
    return codes[:, :, None] != codes[:, None, :]


class _Sets(NamedTuple):
    order: IntArray  # the rows, set by set
    sizes: IntArray  # of the sets
    inverse_share: FloatArray  # for each unit, all its pairs over those that its sets hold


def _sets(problem: Problem, level: int, unit: IntArray) -> _Sets:
    """The sets of the units of `level`, given each row's `unit`.

    A large unit is dealt at random into equal sets, so that every row is in equally many pairs,
    every pair has the same probability, and the cost stays linear in the rows.
    """
    counts = problem.tree.row_counts(level)
    if counts.max() <= _limits.LARGEST_SET:
        return _Sets(np.arange(len(unit)), counts, np.ones(len(counts)))
    set_counts = -(-counts // _limits.LARGEST_SET)  # rounded up
    order = np.lexsort((problem.deal[level], unit))  # `deal` shuffles the rows within each unit
    place = np.arange(len(unit)) - problem.tree.first_rows(level)[unit]
    set_of = starts_of(set_counts)[unit] + place % set_counts[unit]
    sizes = np.bincount(set_of)
    used = np.add.reduceat(sizes * (sizes - 1.0), starts_of(set_counts))
    inverse_share = counts * (counts - 1.0) / np.maximum(used, 1)  # a lone row has no pairs
    return _Sets(order[np.argsort(set_of, kind="stable")], sizes, inverse_share)


def _similar_sizes(sizes: IntArray, wanted: BoolArray, width: int) -> Iterator[IntArray]:
    """The places of the wanted sets, largest first, in stacks of similar sizes that fit the cache.

    A set takes rows * max(rows, `width`) cells: for its pairs, or for `width` numbers a row.
    """
    left = np.flatnonzero(wanted)
    left = left[np.argsort(-sizes[left], kind="stable")]
    while len(left):
        largest = sizes[left[0]]
        room = max(_STACK_CELLS // (largest * max(largest, width)), 1)
        is_similar = sizes[left[:room]] >= _SIMILAR * largest
        # If all that are left fill under a tenth of a stack (our own cut), padding them costs less
        # than handling them apart.
        count = room if len(left) * largest**2 < _STACK_CELLS / 10 else is_similar.sum()
        yield left[:count]
        left = left[count:]
