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
from .._protocol import ROUNDING, Likelihood, Solution
from .._threads import in_threads
from ..quadrature._grid import DEFAULT_NODES, most_nodes
from ..quadrature._likelihood import QuadratureLikelihood
from ._integrated import SharedGrid, integrated_sums
from ._normal import normal_sums
from ._pairs import Pairs, stacks_of_pairs


class PairwiseLikelihood(Likelihood):
    """-l / `divisor`, integrated on `grid`, or without one in closed form.

    row_weights: (rows,), each row's weight summed over its pairs.
    divisor: the mean of those, relative to the top-level weights.
    """

    hessian_tolerance = np.inf  # its Hessian is exact, and needs no check

    def __init__(self, problem: Problem, grid: SharedGrid | None) -> None:
        self.problem = problem
        self.random = problem.layout.random
        self.sums = normal_sums if grid is None else partial(integrated_sums, grid=grid)
        points = 1 if grid is None else grid.points.shape[1]  # the closed form has one eta a row
        whole = problem.whole_rows
        self.stacks = list(stacks_of_pairs(whole, width=problem.contrasts * points))
        self.row_weights = weights_in_pairs(whole, self.stacks)
        group_sizes = whole.tree.row_counts(whole.tree.depth - 1)
        self.divisor = float(self.row_weights.sum() / (whole.weights[-1] @ group_sizes))

    def __call__(self, x: FloatArray, hessian: bool = True) -> Point:
        """-l / `divisor` and its derivatives; infinite without pairs, or if a sum is not finite."""
        problem = self.problem
        sums = in_threads(lambda pairs: self.sums(problem, pairs, x, hessian), self.stacks)
        scores = np.zeros((problem.tree.sizes[-1], len(x)))
        for pairs, one in zip(self.stacks, sums, strict=True):
            np.add.at(scores, pairs.group, one.scores.T)
        value = sum(one.value for one in sums) / self.divisor if sums else np.nan
        if not np.isfinite(value + scores.sum()):
            return Point(x, np.inf, np.full_like(x, np.nan), None, 0.0, None)
        matrices = [one.hessian for one in sums if one.hessian is not None]
        return Point(
            x=x,
            value=value,
            gradient=-scores.sum(axis=0) / self.divisor,
            hessian=np.sum(matrices, axis=0) / self.divisor if matrices else None,
            noise=ROUNDING * (abs(value) + self.row_weights.sum() / self.divisor),
            detail=scores.T,  # before the division
            scores=scores.T / self.divisor,
        )

    def _loglik(self, point: Point) -> float:
        """l itself at `point`: undivided, and with each row's constant once for each pair."""
        constant = self.problem.family.constant(self.problem.whole_rows.y) @ self.row_weights
        return float(constant - point.value * self.divisor)

    def loglik(self, parameters: FloatArray) -> float:
        return self._loglik(self(parameters, False))

    def working_weights(self) -> Weights:
        """Conditional weights that say how much each unit counts in l.

        Within groups they are scaled to size. A group weighs as much as its pairs do, and the rows'
        total weights add up to `row_weights`'.
        """
        problem = self.problem.whole_rows
        within = size_scaled(problem).weights[:-1]
        groups = problem.tree.sum_up(self.row_weights)
        total = problem.tree.totals((*within, groups))[0].sum()
        return (*within, groups * self.row_weights.sum() / total)

    def solution(self, run: Run) -> Solution:
        """The pairs' scores and information, with the full likelihood's posteriors.

        Pairs have no posterior of a whole group, so the full likelihood is evaluated once at the
        pairwise estimates. Its posteriors only predict the groups' effects and move no estimate,
        so the grid is held to the cheap limits for defaults. Its weights are scaled to size, since
        it counts a row of weight w as w rows: raw weights would make the posteriors too narrow.

        The scores and the information are those of l, without the `divisor`.
        """
        problem = self.problem
        point = run.point
        nodes = min(most_nodes(problem, cheap=True), DEFAULT_NODES)
        if problem.family.has_normal_posterior:
            nodes = 1  # the mode and its curvature give a normal posterior exactly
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
    # The width 1 only sizes the stacks: no grid is held here.
    for pairs in stacks_of_pairs(problem, 1) if stacks is None else stacks:
        np.add.at(weights, pairs.rows, pairs.weights.sum(axis=2))
    return weights


def size_scaled(problem: Problem) -> Problem:
    """With the weights in each unit scaled to add up to its number of children.

    The top level's weights stay. So do a unit's that are all zero, as `ratio` is 0 over a zero sum.
    """
    tree = problem.tree
    weights = list(problem.weights)
    for level, counts in enumerate(tree.counts):
        factors = ratio(counts.astype(float), tree.sum(level, weights[level]))
        weights[level] = weights[level] * tree.spread(level, factors)
    return replace(problem, weights=tuple(weights))
