"""Cutting a problem into blocks of whole groups, and those into chunks that fit the cache.

The quadrature needs sum_i w_i c_i h(eta_ik) over the rows i of each lowest-level group, at every
grid point k. Here h is the log density or a derivative, (rows, points), and c is 1 or a column.
For a chunk of rows that is one product with a sparse matrix, (groups * columns, rows).
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import FloatArray, IntArray
from ..._problem import Problem

# These sizes change speed and memory, never a result. A cell is one row at one grid point.
# They are our own round numbers, and none is critical.
_BLOCK_ROWS = 25_000  # or about so many, so that large data give every thread a block
_LEAST_BLOCK_ROWS = 500  # with fewer, Python's overhead would outweigh the arithmetic
_BLOCK_CELLS = 600_000  # 5 MB an array; a large grid thus gets smaller blocks
_CHUNK_CELLS = 40_000  # 320 kB an array, so that a few fit the processor's cache
_THREADED_CELLS = 400_000  # of a chunk: short operations would leave threads waiting for each other
_LEAST_CHUNK_ROWS = 8  # however large the grid, or the overhead would again outweigh the rest
_CHUNK_SLACK = 3  # a group may be this many times too large before it is split between chunks
_KEPT_CELLS = 4_000_000  # 32 MB an array; past this, densities are computed twice and not stored


@dataclass(frozen=True, eq=False)
class Chunk:
    """Rows whose densities at all grid points are computed together."""

    block: "Block"
    rows: slice
    group: IntArray  # each row's lowest-level group, counted from the first of its batch

    def _summing(self, columns: FloatArray) -> sparse.csc_array:
        """The matrix, (groups * columns, rows), that takes h to each group's sum_i w_i c_i h_i."""
        width, count = columns.shape
        data = (columns * self.block.problem.weights[0][self.rows]).T.ravel()
        index = (self.group[:, None] * width + np.arange(width, dtype=np.int32)).ravel()
        shape = ((int(self.group[-1]) + 1) * width, count)
        return sparse.csc_array((data, index, np.arange(count + 1, dtype=np.int32) * width), shape)

    @cached_property
    def sums(self) -> sparse.csc_array:
        """The summing matrix for c = 1."""
        return self._summing(np.ones((1, len(self.group))))

    @cached_property
    def column_sums(self) -> sparse.csc_array:
        """The summing matrix for c = each column of X, and then each of Z."""
        problem = self.block.problem
        return self._summing(np.vstack([problem.x[:, self.rows], problem.z[:, self.rows]]))

    @cached_property
    def ancillary_sums(self) -> list[sparse.csc_array]:
        """A summing matrix for each ancillary predictor, with its columns as c."""
        return [self._summing(columns[:, self.rows]) for columns in self.block.ancillary_loadings]


class Block:
    """Whole top-level groups, whose share of the likelihood needs nothing from outside.

    ancillary_loadings: the columns of each of the family's ancillary predictors, (ancillary, rows).
    keeps_densities: whether the densities on the grid are few enough to be stored.
    batches: runs of whole lowest-level groups, each with its rows in chunks. A batch is one chunk,
        unless a group is too large.
    """

    def __init__(self, problem: Problem, points: int, cells: int) -> None:
        """Cut the rows into chunks of about `cells` cells, for a grid of `points` points."""
        self.problem = problem
        self.ancillary_loadings = problem.family.ancillary_loadings(problem.y)
        self.keeps_densities = len(problem.offset) * points <= _KEPT_CELLS
        self.batches: list[tuple[slice, list[Chunk]]] = []
        # A multiple of `contrasts`, since a multinomial row's density needs all of its own.
        most_rows = max(cells // points // problem.contrasts, _LEAST_CHUNK_ROWS) * problem.contrasts
        for tree, (rows, groups) in problem.tree.cut(0, most_rows):
            group = tree.spread(0, np.arange(tree.sizes[0], dtype=np.int32))
            chunks = []
            for start in range(0, len(group), _CHUNK_SLACK * most_rows):
                stop = min(start + _CHUNK_SLACK * most_rows, len(group))
                span = slice(rows.start + start, rows.start + stop)
                chunks.append(Chunk(self, span, group[start:stop]))
            self.batches.append((groups, chunks))

    def reweighted(self, problem: Problem) -> "Block":
        """For the same rows under other weights. Chunks whose weights are the same are shared."""
        other = copy(self)
        other.problem = problem
        if not np.array_equal(problem.weights[0], self.problem.weights[0]):
            other.batches = [
                (groups, [replace(chunk, block=other) for chunk in chunks])
                for groups, chunks in self.batches
            ]
        return other


def cut_into_blocks(problem: Problem, points: int) -> list[Block]:
    """Runs of whole top-level groups, sized for a grid with this many points."""
    blocks = []
    most_rows = min(_BLOCK_ROWS, max(_BLOCK_CELLS // points, _LEAST_BLOCK_ROWS))
    runs = list(problem.tree.cut(problem.tree.depth - 1, most_rows))
    for tree, spans in runs:
        rows = spans[0]  # the further spans are those of each level's units
        inside = replace(
            problem,
            tree=tree,
            y=problem.y[:, rows],
            x=problem.x[:, rows],
            z=problem.z[:, rows],
            offset=problem.offset[rows],
            weights=tuple(w[span] for w, span in zip(problem.weights, spans, strict=True)),
        )
        # Several blocks run on threads, which want larger chunks.
        blocks.append(Block(inside, points, _THREADED_CELLS if len(runs) > 1 else _CHUNK_CELLS))
    return blocks
