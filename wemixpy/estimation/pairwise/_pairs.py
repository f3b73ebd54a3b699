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

_STACK_CELLS = 100_000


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
    """`width` is how many numbers the likelihood holds for each row, besides those for pairs."""
    tree = problem.tree
    count = len(problem.offset)
    group = tree.to_rows(tree.depth - 1, np.arange(tree.sizes[-1]))
    child, within_child = np.arange(count), np.ones(count)
    for level in range(tree.depth):
        unit = tree.to_rows(level, np.arange(tree.sizes[level]))
        within_unit = within_child * problem.weights[level][child]
        hajek = problem.hajek[level][child] if problem.hajek else np.zeros(count)
        order, sizes, inverse_share = _sets(problem, level, unit)
        starts = starts_of(sizes)
        first = order[starts]
        set_weights = problem.total_weights[level + 1][unit[first]] * inverse_share[unit[first]]
        for sets in _similar_sizes(sizes, (sizes > 1) & (set_weights > 0), width):
            places, last = np.arange(sizes[sets].max()), sizes[sets, None] - 1
            rows = order[starts[sets, None] + np.minimum(places, last)]
            own = within_unit[rows] * (places <= last)
            weights = _outer(own * set_weights[sets, None], own)
            divisor = 1 - _outer(hajek[rows], hajek[rows])
            weights /= np.where(_differ(child[rows]), divisor, np.inf)
            yield Pairs(level, rows, weights, group[first[sets]])
        child, within_child = unit, within_unit


def _outer(left: FloatArray, right: FloatArray) -> FloatArray:
    return left[:, :, None] * right[:, None, :]


def _differ(codes: IntArray) -> BoolArray:
    return codes[:, :, None] != codes[:, None, :]


def _sets(problem: Problem, level: int, unit: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
    """The rows in the order of their sets, the sets' sizes, and 1 / each unit's share of pairs.

    A large unit is dealt at random into equal sets, so that every row is in equally many pairs,
    every pair has the same chance, and the cost stays linear in the rows.
    """
    counts = problem.tree.row_counts(level)
    if counts.max() <= _limits.LARGEST_SET:
        return np.arange(len(unit)), counts, np.ones(len(counts))
    parts = -(-counts // _limits.LARGEST_SET)
    order = np.lexsort((problem.deal[level], unit))
    place = np.arange(len(unit)) - problem.tree.first_rows(level)[unit]
    set_of = starts_of(parts)[unit] + place % parts[unit]
    sizes = np.bincount(set_of)
    used = np.add.reduceat(sizes * (sizes - 1.0), starts_of(parts))
    inverse_share = counts * (counts - 1.0) / np.maximum(used, 1)
    return order[np.argsort(set_of, kind="stable")], sizes, inverse_share


def _similar_sizes(sizes: IntArray, wanted: BoolArray, width: int) -> Iterator[IntArray]:
    """The wanted sets in stacks that fit the cache, and need little padding."""
    left = np.flatnonzero(wanted)
    left = left[np.argsort(-sizes[left], kind="stable")]
    while len(left):
        largest = sizes[left[0]]
        room = max(_STACK_CELLS // (largest * max(largest, width)), 1)
        is_similar = sizes[left[:room]] >= 0.7 * largest
        # A few short sets cost less to pad than to handle apart.
        count = room if len(left) * largest**2 < _STACK_CELLS / 10 else is_similar.sum()
        yield left[:count]
        left = left[count:]
