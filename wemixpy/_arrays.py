"""The array types, and the nesting of sorted rows that every stage sums over."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.integer]  # codes and positions
BoolArray: TypeAlias = NDArray[np.bool_]  # masks
# Conditional weights: the rows' first, then those of each level's units.
Weights: TypeAlias = tuple[FloatArray, ...]
Scalar = TypeVar("Scalar", bound=np.generic)

TINY = 1e-300  # stands in for a zero that is divided by, or whose logarithm is taken


@dataclass(frozen=True, eq=False)
class Tree:
    """Nested units whose children are contiguous.

    Level 0 is the lowest grouping, and its children are the rows. Rows and units always run along
    the last axis, so that a stack of small matrices is handled elementwise.
    """

    counts: tuple[IntArray, ...]  # by level, the number of children of each unit

    @cached_property
    def starts(self) -> tuple[IntArray, ...]:
        """By level, the position of each unit's first child."""
        return tuple(map(starts_of, self.counts))

    @property
    def depth(self) -> int:
        """The number of levels above the rows."""
        return len(self.counts)

    @property
    def sizes(self) -> tuple[int, ...]:
        """By level, the number of units."""
        return tuple(len(count) for count in self.counts)

    def sum(self, level: int, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Add the children's values into the units of `level`."""
        return np.add.reduceat(values, self.starts[level], axis=-1)

    def spread(self, level: int, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Give each child the value of its unit at `level`."""
        return values.repeat(self.counts[level], axis=-1)

    def sum_up(
        self, values: NDArray[Scalar], first: int = 0, last: int | None = None
    ) -> NDArray[Scalar]:
        """Add the children of level `first` into the units of level `last`, the top by default."""
        for level in range(first, self.depth if last is None else last + 1):
            values = self.sum(level, values)
        return values

    def to_rows(self, level: int, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Give each row the value of its unit at `level`."""
        for below in range(level, -1, -1):
            values = self.spread(below, values)
        return values

    def stack_by_row(self, by_level: Sequence[FloatArray]) -> FloatArray:
        """From each level's (effects, units) to (the effects of all levels, rows)."""
        return np.vstack([self.to_rows(level, values) for level, values in enumerate(by_level)])

    def row_counts(self, level: int) -> IntArray:
        """The number of rows in each unit of `level`."""
        # counts[0] are those of level 0 already, so the sums begin with level 1.
        return self.sum_up(self.counts[0], 1, level)

    def first_rows(self, level: int) -> IntArray:
        """The position of the first row of each unit of `level`."""
        return starts_of(self.row_counts(level))

    def totals(self, weights: Sequence[FloatArray]) -> Weights:
        """Each weight times those of all the units above it: from conditional to unconditional.

        Both begin with the rows', so `weights[level]` are those of the children of `level`.
        """
        totals = [weights[-1]]
        for level in range(self.depth - 1, -1, -1):
            totals.insert(0, weights[level] * self.spread(level, totals[0]))
        return tuple(totals)

    def cut(self, level: int, rows: int) -> Iterator[tuple["Tree", list[slice]]]:
        """Split into runs of whole units of `level`, of about `rows` rows each.

        Yields each run's own tree, and its slices of the rows and of every level up to `level`.
        """
        ends = np.cumsum(self.row_counts(level))
        runs = math.ceil(ends[-1] / max(rows, 1))
        # Each run ends just after the first unit that reaches its equal share of the rows.
        marks = np.searchsorted(ends, np.arange(1, runs) * (ends[-1] / runs)) + 1
        edges = sorted({0, *marks.tolist(), len(ends)})
        for first, last in pairwise(edges):
            spans = [slice(first, last)]
            for below in range(level, -1, -1):
                first_child = self.starts[below][spans[0].start]
                children = self.counts[below][spans[0]].sum()
                spans.insert(0, slice(first_child, first_child + children))
            counts = (self.counts[k][span] for k, span in enumerate(spans[1:]))
            yield Tree(tuple(counts)), spans


def starts_of(sizes: IntArray) -> IntArray:
    """Where each run begins, when runs of these sizes are laid end to end."""
    return np.cumsum(sizes) - sizes


def ratio(top: FloatArray | IntArray, bottom: FloatArray | IntArray) -> FloatArray:
    """A quotient that is zero where the divisor is: a unit without weight stays without."""
    return top / np.where(bottom == 0, np.inf, bottom)
