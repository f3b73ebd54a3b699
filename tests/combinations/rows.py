"""Rows of features, in which every value of an axis meets every value of every other."""

import itertools
import random
from functools import cache

from allpairspy import AllPairs

from .axes import AXES
from .refusals import APART, FIT, LAZY, REFUSALS

SIMPLEST = {axis: next(iter(values)) for axis, values in AXES.items()}
UNORDERED = ["lazy polars", "merged dask"]
UNLABELLED = ["repeated index", "polars", "arrow", "arrow stream", *LAZY]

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


def _completed(row, wanted, rng):
    """The row with a value for each other axis, chosen to hold the most of the wanted pairs."""
    for axis in (axis for axis in AXES if axis not in row):
        choices = [row | {axis: v} for v in rng.sample(list(AXES[axis]), len(AXES[axis]))]
        choices = [{a: c[a] for a in AXES if a in c} for c in choices if _may_cross(c)]
        row = max(choices, key=lambda choice: len(pairs_in(choice) & wanted))
    return row


@cache
def crossed_rows():
    """The covering array. Under constraints allpairspy stops early, so rows are added to it."""

    def as_row(values):
        return dict(zip(AXES, values, strict=False))

    values = [list(each) for each in AXES.values()]
    rows = [as_row(found) for found in AllPairs(values, lambda some: _may_cross(as_row(some)))]
    pairs = [pair for pair in all_pairs() if _may_cross(dict(pair))]
    wanted, rng = set(pairs).difference(*map(pairs_in, rows)), random.Random(0)
    for pair in pairs:
        if pair in wanted:
            rows.append(_completed(dict(pair), wanted, rng))
            wanted -= pairs_in(rows[-1])
    return rows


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
