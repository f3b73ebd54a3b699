"""The arrays that a likelihood needs, and the order of its parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ._arrays import FloatArray, IntArray, Tree, Weights
from .families._base import Family

_LEAST_PIVOT = 1e-14  # of its diagonal entry; less is the rounding error of a zero


class Columns(Protocol):
    """X (fixed, rows), Z (effects, rows) and the offset of some rows: a fit's, or new ones."""

    @property
    def x(self) -> FloatArray: ...
    @property
    def z(self) -> FloatArray: ...
    @property
    def offset(self) -> FloatArray: ...


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each parameter sits: fixed effects, the random part, and ancillary parameters.

    The random effects of all levels are stacked, lowest level first, with covariance
    Sigma = Lambda Lambda'. Lambda is block diagonal, with a lower triangular block for each term.

    fixed: the number of fixed effects.
    terms: by level, the number of effects in each random term.
    ancillary: the number of the family's ancillary parameters, such as a dispersion or thresholds.
    predictors: the number of linear predictors of a row. The fixed effects, and the effects of each
        term, are those of the first, then those of the second, and so on.
    """

    fixed: int
    terms: tuple[tuple[int, ...], ...]
    ancillary: int
    predictors: int = 1

    @cached_property
    def widths(self) -> tuple[int, ...]:
        """By level, the number of random effects."""
        return tuple(sum(sizes) for sizes in self.terms)

    @cached_property
    def levels(self) -> list[slice]:
        """Where each level's effects sit in the stack."""
        return _spans(self.widths)

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each term's effects sit in the stack."""
        return _spans(tuple(size for sizes in self.terms for size in sizes))

    @cached_property
    def entries(self) -> tuple[IntArray, IntArray]:
        """The row and column of each free entry: by level, the diagonal and then what is below."""
        pairs = []
        for level in self.levels:
            pairs += [(j, j) for j in range(level.start, level.stop)]
            for block in self.blocks:
                if level.start <= block.start < level.stop:
                    span = range(block.start, block.stop)
                    pairs += [(i, j) for j in span for i in span if i > j]
        rows, columns = np.array(pairs).T
        return rows, columns

    @cached_property
    def entry_levels(self) -> list[slice]:
        """Where each level's entries sit among `entries`.

        A term with s effects has the s (s + 1) / 2 entries of a triangle.
        """
        return _spans(tuple(sum(s * (s + 1) // 2 for s in sizes) for sizes in self.terms))

    @cached_property
    def random(self) -> slice:
        """Where the entries sit among the parameters."""
        return slice(self.fixed, self.fixed + len(self.entries[0]))

    @cached_property
    def ancillary_span(self) -> slice:
        """Where the ancillary parameters sit among the parameters."""
        return slice(self.random.stop, self.size)

    @property
    def effects(self) -> int:
        """The number of random effects over all levels."""
        return self.levels[-1].stop

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.random.stop + self.ancillary

    @cached_property
    def predictor_of_fixed(self) -> IntArray:
        """The linear predictor that each fixed effect belongs to, (fixed,)."""
        return np.arange(self.predictors).repeat(self.fixed // self.predictors)

    @cached_property
    def predictor_of_effect(self) -> IntArray:
        """The linear predictor that each random effect belongs to, (effects,)."""
        sizes = [size // self.predictors for sizes in self.terms for size in sizes]
        return np.concatenate([np.arange(self.predictors).repeat(size) for size in sizes])

    def linear_predictor(
        self, columns: Columns, beta: FloatArray, effects: FloatArray | None = None
    ) -> FloatArray:
        """eta = offset + x'beta + z'u: (rows,), or with several predictors (predictors, rows).

        `effects` (effects, rows) holds each row's u, as `Tree.stack_by_row` gives it. Without it,
        u is zero.
        """
        if self.predictors > 1:
            # A row of coefficients for each predictor, with zeros for those of the others.
            beta = np.eye(self.predictors)[:, self.predictor_of_fixed] * beta
        eta = columns.offset + beta @ columns.x
        return eta if effects is None else eta + self._random_part(effects, columns.z)

    def _random_part(self, effects: FloatArray, z: FloatArray) -> FloatArray:
        """z'u, for the `effects` (effects, rows) of each row: (rows,).

        With several predictors it is (predictors, rows), each summed over its own effects.
        """
        if self.predictors == 1:
            return (z * effects).sum(axis=0)
        return np.eye(self.predictors)[:, self.predictor_of_effect] @ (z * effects)

    def random_variance(self, entries: FloatArray, z: FloatArray) -> FloatArray:
        """z' Sigma z: (rows,), or with several predictors (predictors, predictors, rows).

        It is the variance of the random part of eta, for the `entries` of Sigma. A single variance
        is clipped at 0 against rounding error. Entry (k, l) takes z and Sigma for the effects of
        the predictors k and l.
        """
        sigma = self.covariance(entries)
        if self.predictors == 1:
            return np.maximum(self._random_part(sigma @ z, z), 0)
        each = (sigma * (self.predictor_of_effect == k) @ z for k in range(self.predictors))
        return np.array([self._random_part(effects, z) for effects in each])

    def locations(self, family: Family) -> IntArray:
        """Where the fixed effects sit, and any thresholds, which stand in for the intercept."""
        thresholds = range(self.random.stop, self.size) if family.absorbs_intercept else ()
        return np.array([*range(self.fixed), *thresholds], dtype=np.intp)

    def split(self, vector: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The fixed effects, the entries of Lambda or Sigma, and the ancillary parameters."""
        return vector[: self.fixed], vector[self.random], vector[self.ancillary_span]

    def factor(self, entries: FloatArray) -> FloatArray:
        """Lambda, from its free entries."""
        matrix = np.zeros((self.effects, self.effects))
        matrix[self.entries] = entries
        return matrix

    def covariance(self, entries: FloatArray) -> FloatArray:
        """Sigma, from its free entries."""
        lower = self.factor(entries)
        return lower + np.tril(lower, -1).T

    def tangents(self, factor: FloatArray) -> FloatArray:
        """The derivative of Sigma in each entry of Lambda: (entries, effects, effects).

        For entry (i, j) it is H + H', where H is zero but for row i, which is column j of Lambda.
        """
        rows, columns = self.entries
        half = np.zeros((len(rows), *factor.shape))
        half[np.arange(len(rows)), rows] = factor[:, columns].T
        return half + half.swapaxes(1, 2)


def _spans(sizes: tuple[int, ...]) -> list[slice]:
    """The slices of runs of these sizes, laid end to end."""
    return [slice(sum(sizes[:k]), sum(sizes[: k + 1])) for k in range(len(sizes))]


@dataclass(frozen=True, eq=False)
class Problem:
    """A model as arrays, with rows sorted into their groups and running along the last axis.

    y: (columns, rows), the outcome as `Family.read` gave it.
    x: (fixed, rows), the fixed-effect columns.
    z: (effects, rows), the random-effect columns of all levels.
    offset: (rows,), added to the linear predictor.
    weights: the conditional weights of the rows, then of each level's units.
    constant: added to the log-likelihood.
    hajek: for the pairwise likelihood, the terms h of Hajek's joint inclusion probabilities, for
        the rows and for each level's units below the top.
    deal: for the same, by level, the numbers that sort the rows of a large group into sets.
    contrasts: how many of these rows stand for one of the data, once `in_contrasts` has split them.
    """

    family: Family
    layout: Layout
    tree: Tree
    y: FloatArray
    x: FloatArray
    z: FloatArray
    offset: FloatArray
    weights: Weights
    constant: float = 0.0
    hajek: Weights = ()
    deal: tuple[FloatArray, ...] = ()
    contrasts: int = 1

    @cached_property
    def total_weights(self) -> Weights:
        """The unconditional weights: each one times those of all the units above it."""
        return self.tree.totals(self.weights)

    def in_contrasts(self) -> "Problem":
        """The problem with one linear predictor a row, as the likelihoods need.

        A multinomial row, which has several, becomes a row for each of `Family.contrasts`. Any
        other problem stays as it is.
        """
        layout = self.layout
        if layout.predictors == 1:
            return self
        contrasts = self.family.contrasts()
        count = len(contrasts)

        def split(columns: FloatArray, predictor: IntArray) -> FloatArray:
            """Each column times its predictor's coefficient in each contrast."""
            return (columns[:, :, None] * contrasts.T[predictor, None]).reshape(len(columns), -1)

        # (rows, predictors); a single offset applies to every predictor.
        offsets = np.atleast_2d(self.offset).T * np.ones(layout.predictors)
        return replace(
            self,
            tree=Tree((self.tree.counts[0] * count, *self.tree.counts[1:])),
            y=self.y.repeat(count, axis=1),
            x=split(self.x, layout.predictor_of_fixed),
            z=split(self.z, layout.predictor_of_effect),
            offset=(offsets @ contrasts.T).ravel(),
            contrasts=count,
        ).weighted(self.weights)

    def weighted(self, weights: Weights) -> "Problem":
        """The problem under other weights, which are given for the rows of the data."""
        # weights[0] are the rows'. Each contrast of a multinomial row has that row's weight.
        rows = weights[0].repeat(self.contrasts) if self.contrasts > 1 else weights[0]
        return replace(self, weights=(rows, *weights[1:]))

    @cached_property
    def whole_rows(self) -> "Problem":
        """The problem with the data's tree and weights, and only the first contrast of each row.

        It serves what counts or weights the data's rows. Unless `in_contrasts` has split those of a
        multinomial, it is the problem itself.
        """
        if self.contrasts == 1:
            return self
        first = slice(None, None, self.contrasts)
        y, x, z, offset = (values[..., first] for values in (self.y, self.x, self.z, self.offset))
        weights = (self.weights[0][first], *self.weights[1:])
        tree = Tree((self.tree.counts[0] // self.contrasts, *self.tree.counts[1:]))
        return replace(self, tree=tree, y=y, x=x, z=z, offset=offset, weights=weights, contrasts=1)


def cholesky(matrix: FloatArray) -> FloatArray:
    """The lower Cholesky factor of a matrix that may be singular; a zero pivot zeroes a column."""
    lower = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > _LEAST_PIVOT * matrix[j, j]:
            lower[j:, j] = column / np.sqrt(column[0])
    return lower
