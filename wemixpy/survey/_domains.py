"""Subpopulations, over each of which a weighted mean is taken."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import FloatArray, IntArray, ratio


@dataclass(frozen=True, eq=False)
class Domains:
    """Subpopulations that do not overlap."""

    codes: IntArray  # (rows,), each row's subpopulation, or -1 if it is in none
    weights: FloatArray  # (rows,), on any scale
    count: int

    @classmethod
    def whole(cls, weights: FloatArray) -> "Domains":
        """One subpopulation, of all the rows."""
        return cls(np.zeros(len(weights), dtype=np.intp), weights, 1)

    @classmethod
    def each_row(cls, rows: int) -> "Domains":
        """Each row as a subpopulation of its own, so that the means are the values themselves."""
        return cls(np.arange(rows), np.ones(rows), rows)

    @cached_property
    def totals(self) -> FloatArray:
        """The weight of each subpopulation."""
        # Shifted by one, so that the rows in none (-1) fall into a first bin, which is dropped.
        return np.bincount(self.codes + 1, self.weights, self.count + 1)[1:].astype(float)

    @cached_property
    def shares(self) -> sparse.csr_array:
        """(rows, subpopulations): each row's share of its subpopulation's weight."""
        is_inside = self.codes >= 0
        codes = self.codes[is_inside]
        shares = ratio(self.weights[is_inside], self.totals[codes])
        starts = np.append(0, np.cumsum(is_inside))
        return sparse.csr_array((shares, codes, starts), (len(is_inside), self.count))

    def blocks(self, size: int) -> Iterator[tuple[slice, "Domains"]]:
        """The same, `size` subpopulations at a time, with their places among all."""
        if size >= self.count:
            yield slice(None), self
            return
        for first in range(0, self.count, size):
            count = min(size, self.count - first)
            codes = self.codes - first
            inside = np.where((codes >= 0) & (codes < count), codes, -1)
            yield slice(first, first + count), Domains(inside, self.weights, count)

    def rows(self) -> list[IntArray]:
        """The positions of each subpopulation's rows."""
        order = np.argsort(self.codes, kind="stable")
        # The first piece holds the rows that are in none.
        return [*np.split(order, np.searchsorted(self.codes[order], np.arange(self.count)))[1:]]

    def means(self, values: FloatArray) -> FloatArray:
        """The weighted means of `values` (variables, rows): (subpopulations, variables).

        A subpopulation without weight has NaN.
        """
        means = np.empty((self.count, len(values)))
        for k, row in enumerate(values):
            means[:, k] = row @ self.shares
        means[self.totals == 0] = np.nan
        return means

    def influences(self, values: FloatArray) -> Iterator[sparse.csr_array]:
        """For each variable y, each row's term w (y - mean) / sum w in the error of its mean.

        That is the linearisation of a ratio. Each result is (rows, subpopulations).
        """
        shares = self.shares
        for row, means in zip(values, self.means(values).T, strict=True):
            terms = shares.data * (row[self.codes >= 0] - means[shares.indices])
            yield sparse.csr_array((terms, shares.indices, shares.indptr), shares.shape)
