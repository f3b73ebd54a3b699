"""Rows of features, in which every value of an axis meets every value of every other."""

import itertools
import random
from functools import cache

from allpairspy import AllPairs

from .axes import AXES
from .refusals import APART, DASK, FIT, REFUSALS

SIMPLEST = {axis: next(iter(values)) for axis, values in AXES.items()}
USEFUL_PAIRS = 30  # the new pairs that make a row worth its time
UNORDERED = ["lazy polars", "merged dask"]
UNLABELLED = ["repeated index", "polars", "arrow", "arrow stream", "lazy polars", *DASK]

# No call can be written: what goes by position needs an order, and what goes by index an index.
MEANINGLESS = [
    {"frame": UNORDERED, "weights": ["arrays"]},
    {"frame": UNORDERED, "subset": ["array"]},
    {"frame": UNORDERED, "design": ["strata, fpc as array"]},
    {"frame": ["lazy polars", "arrow stream"], "weights": ["series"]},
    {"frame": ["lazy polars", "arrow stream"], "subset": ["series"]},
    {"frame": UNLABELLED, "data sets": APART},
    {"frame": UNORDERED, "data sets": ["imputations"]},
]
# With replicates and imputations as well, one of these would take longer than all other rows.
COSTLY = [{"family": ["multinomial"], "levels": ["slope", "three", "three, ids restart"]}]
# These get rows of their own, since a refused row says nothing of its other pairs.
ALONE = [*COSTLY, *(refusal.when for refusal in REFUSALS if refusal.questions == FIT)]


def has_any(row, combinations):
    return any(all(row.get(axis) in values for axis, values in c.items()) for c in combinations)


def pairs_in(row):
    return set(itertools.combinations(row.items(), 2))


def all_pairs():
    return [
        ((a, one), (b, other))
        for a, b in itertools.combinations(AXES, 2)
        for one, other in itertools.product(AXES[a], AXES[b])
        if not has_any({a: one, b: other}, MEANINGLESS)
    ]


def _may_cross(row):
    return not has_any(row, MEANINGLESS + ALONE)


def _features(row):
    """Its single values and its pairs."""
    row = {axis: row[axis] for axis in AXES if axis in row}
    return {(item,) for item in row.items()} | pairs_in(row)


def _rows_with(wanted, start):
    """Rows that begin as `start`, and between them have all the wanted values or pairs."""
    rows, left, rng = [], set(wanted), random.Random(0)
    for feature in wanted:
        if feature not in left:
            continue
        row = start | dict(feature)
        for axis in [axis for axis in AXES if axis not in row]:
            choices = [row | {axis: v} for v in rng.sample(list(AXES[axis]), len(AXES[axis]))]
            row = max(filter(_may_cross, choices), key=lambda c: len(_features(c) & left))
        rows.append(SIMPLEST | row)
        left -= _features(row)
    return rows


@cache
def crossed_rows():
    """The covering array.

    Under constraints allpairspy goes on with rows that add a pair or two, and then stops before it
    has all. So its rows are taken while they are useful, and the rest are made here.
    """

    def as_row(values):
        return dict(zip(AXES, values, strict=False))

    rows, covered = [], set()
    values = [list(each) for each in AXES.values()]
    for row in map(as_row, AllPairs(values, lambda some: _may_cross(as_row(some)))):
        if len(pairs_in(row) - covered) < USEFUL_PAIRS:
            break
        rows.append(row)
        covered |= pairs_in(row)
    wanted = [pair for pair in all_pairs() if _may_cross(dict(pair)) and pair not in covered]
    return rows + _rows_with(wanted, {})


def each_value_once(axes):
    """A few rows that have every value of these axes, and the simplest of the others."""
    wanted = [((axis, value),) for axis in axes for value in AXES[axis]]
    return _rows_with(wanted, {axis: v for axis, v in SIMPLEST.items() if axis not in axes})


def lone_rows(combinations=ALONE):
    return [
        SIMPLEST | dict(zip(combination, values, strict=True))
        for combination in combinations
        for values in itertools.product(*combination.values())
    ]


def all_rows():
    return crossed_rows() + lone_rows()


def describe_row(row):
    return "; ".join(f"{a}={v}" for a, v in row.items() if v != SIMPLEST[a]) or "the simplest"
