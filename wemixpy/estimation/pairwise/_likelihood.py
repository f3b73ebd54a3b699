"""The pairwise log-likelihood, summed over stacks of pairs:

    l = sum_groups sum_{j<k} w_jk log f(y_j, y_k).

f is the pair's density with the random effects integrated out. No weight stands inside an integral,
so the scores are design-unbiased in groups of any size (Yi, Rao and Li, 2016). The scores are
(parameters, top-level groups). The Hessian is not their variance, so errors need the sandwich.

A row is in many pairs. The search sees l divided by a constant, such that a row counts about once.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import FloatArray, Weights, ratio
from ..._problem import Problem
from .._newton import Point, Run
from .._protocol import Solution
from .._threads import in_threads
from ..quadrature._grid import DEFAULT_NODES, most_nodes
from ..quadrature._likelihood import QuadratureLikelihood
from ._integrated import Grid, integrated_terms
from ._normal import normal_terms
from ._pairs import Pairs, stacks_of_pairs


class PairwiseLikelihood:
    hessian_tolerance = np.inf

    def __init__(self, problem: Problem, grid: Grid | None) -> None:
        self.problem, self.random = problem, problem.layout.random
        width, problem = (
            problem.contrasts * (1 if grid is None else grid.points.shape[1]),
            problem.whole_rows,
        )
        self.terms = normal_terms if grid is None else partial(integrated_terms, grid=grid)
        self.stacks = list(stacks_of_pairs(problem, width))
        self.row_weights = weights_in_pairs(problem, self.stacks)
        group_sizes = problem.tree.row_counts(problem.tree.depth - 1)
        self.divisor = float(self.row_weights.sum() / (problem.weights[-1] @ group_sizes))

    def __call__(self, x: FloatArray, hessian: bool = True) -> Point:
        problem = self.problem
        parts = in_threads(lambda pairs: self.terms(problem, pairs, x, hessian), self.stacks)
        scores = np.zeros((problem.tree.sizes[-1], len(x)))
        for pairs, part in zip(self.stacks, parts, strict=True):
            np.add.at(scores, pairs.group, part.scores.T)
        value = sum(part.value for part in parts) / self.divisor if parts else np.nan
        if not np.isfinite(value + scores.sum()):
            return Point(x, np.inf, np.full_like(x, np.nan), None, 0.0, None)
        matrices = [part.hessian for part in parts if part.hessian is not None]
        matrix = np.sum(matrices, axis=0) / self.divisor if matrices else None
        noise = 1e-13 * (abs(value) + self.row_weights.sum() / self.divisor)
        return Point(x, value, -scores.sum(axis=0) / self.divisor, matrix, noise, scores.T)

    def search_vector(self, parameters: FloatArray) -> FloatArray:
        return parameters

    def parameters(self, point: Point, step: FloatArray) -> FloatArray:
        return point.x + step

    def _loglik(self, point: Point) -> float:
        constant = self.problem.family.constant(self.problem.whole_rows.y) @ self.row_weights
        return float(constant - point.value * self.divisor)

    def loglik(self, parameters: FloatArray) -> float:
        return self._loglik(self(parameters, False))

    def working_weights(self) -> Weights:
        """Size scaling within groups, with each group weighing as much as its pairs do."""
        problem, tree = self.problem.whole_rows, self.problem.whole_rows.tree
        group_weights = tree.sum_up(self.row_weights)
        weights = (*size_scaled(problem).weights[:-1], group_weights)
        return (
            *weights[:-1],
            group_weights * self.row_weights.sum() / tree.totals(weights)[0].sum(),
        )

    def solution(self, run: Run) -> Solution:
        """Pairs have no posterior of a whole group, so that is the full likelihood's."""
        problem, point = self.problem, run.point
        nodes = (
            1
            if problem.family.has_normal_posterior
            else min(most_nodes(problem, True), DEFAULT_NODES)
        )
        full = QuadratureLikelihood(size_scaled(problem), nodes)
        posterior = full.solution(replace(run, point=full(point.x, False)))
        return posterior._replace(
            loglik=self._loglik(point),
            scores=np.asarray(point.detail),
            information=run.hessian * self.divisor,
            weights=self.working_weights(),
        )


def weights_in_pairs(problem: Problem, stacks: Iterable[Pairs] | None = None) -> FloatArray:
    """Each row's weight, summed over all its pairs; `stacks` are those, if they are at hand."""
    weights = np.zeros(len(problem.offset))
    for pairs in stacks_of_pairs(problem, 1) if stacks is None else stacks:
        np.add.at(weights, pairs.rows, pairs.weights.sum(axis=2))
    return weights


def size_scaled(problem: Problem) -> Problem:
    tree, weights = problem.tree, list(problem.weights)
    for level, counts in enumerate(tree.counts):
        factors = ratio(counts.astype(float), tree.sum(level, weights[level]))
        weights[level] = weights[level] * tree.spread(level, factors)
    return replace(problem, weights=tuple(weights))
