"""The pairwise likelihood's grid, and how it is checked.

The Gauss-Hermite rule with n nodes has a spacing of pi / sqrt(n) standard deviations, which must be
less than the width of a pair's posterior. Binary rows need few nodes, and large counts many; most
of those lie where the normal density is negligible, and are left out.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

import numpy as np
from scipy import special

from ... import _limits
from ..._arrays import FloatArray
from ..._errors import InputError, Note, counted
from ..._problem import Problem
from .._newton import Point
from .._protocol import Likelihood, Method, Start
from .._scaled import Scaled
from .._start import single_level_start
from ._integrated import Grid
from ._likelihood import PairwiseLikelihood, size_scaled

_FIRST_NODES = {1: 21, 2: 11, 3: 7}  # by the number of random effects; with more, 5
_NEGLIGIBLE = 1e-11
# The squared shift, in standard errors, that a finer grid would give the estimates.
_EXACT, _USABLE = 1e-4, 1e-2


@dataclass(frozen=True)
class Pairwise(Method):
    is_composite = True

    @classmethod
    def for_problem(cls, problem: Problem, nodes: int | None) -> "Pairwise":
        if problem.tree.counts[0].max() < 2:
            raise InputError(
                "method='pairwise' needs groups with two rows or more. Leave `method` out."
            )
        if problem.family.is_linear:
            return cls()
        first = _FIRST_NODES.get(problem.layout.effects, 5)
        if nodes is not None and nodes < 3:
            raise InputError(
                f"method='pairwise' has no Laplace approximation, and nQuad={nodes} is too few. "
                "Leave nQuad out."
            )
        if not _is_affordable(problem, nodes or first, cheap=False):
            raise InputError(
                f"method='pairwise' cannot compute a grid of {nodes or first} nodes for each of "
                f"{problem.layout.effects} random effects. Use fewer effects, or a smaller nQuad."
            )
        return cls(nodes or first, nodes is None)

    def describe(self) -> str:
        if self.nodes is None:
            return "closed form, pair by pair"
        return f"pair by pair, by quadrature with {self.nodes} nodes a dimension"

    def likelihood(self, problem: Problem) -> PairwiseLikelihood:
        grid = None if self.nodes is None else _grid(self.nodes, problem.layout.widths)
        return PairwiseLikelihood(problem, grid)

    def start(self, scaled: Scaled, raw: Problem, likelihood: Likelihood) -> Start:
        return single_level_start(replace(scaled, problem=size_scaled(scaled.problem)), raw)

    def coarser(self, problem: Problem) -> Method | None:
        return Pairwise(5) if (self.nodes or 0) > 7 and problem.layout.effects > 1 else None

    def finer(self, problem: Problem, nodes: int | None = None, cheap: bool = False) -> Method:
        if nodes is not None:
            return Pairwise.for_problem(problem, nodes)
        if self.nodes is None or not _is_affordable(problem, 2 * self.nodes - 1, cheap):
            return self
        return replace(self, nodes=2 * self.nodes - 1)

    def refined(self, problem: Problem, likelihood: Likelihood, point: Point) -> Method:
        if not self.is_default_grid or self._grid_error(problem, point) < _EXACT:
            return self
        return self.finer(problem, cheap=True)

    def is_resolved(self, problem: Problem, likelihood: Likelihood, point: Point) -> bool:
        can_refine = self.is_default_grid and self.finer(problem, cheap=True) is not self
        return can_refine or self._grid_error(problem, point) < _USABLE

    def _grid_error(self, problem: Problem, point: Point) -> float:
        if self.nodes is None or point.hessian is None:
            return 0.0
        # An odd and an even rule err in opposite directions, so one more node is a sharp check.
        other = Pairwise(self.nodes + 1).likelihood(problem)
        change = other(point.x, False).gradient - point.gradient
        return abs(float(change @ np.linalg.pinv(point.hessian, hermitian=True) @ change))

    def notes(self, problem: Problem) -> list[Note]:
        counts, texts = problem.tree.row_counts(problem.tree.depth - 1), []
        if alone := int(np.sum(counts == 1)):
            texts.append(f"The estimates make no use of {counted(alone, 'group')} of one row.")
        if counts.max() > _limits.LARGEST_SET:
            texts.append(
                f"In groups of over {_limits.LARGEST_SET} rows a balanced random subset of the "
                "pairs was "
                "used, weighted to stand for all."
            )
        return [Note(text, None) for text in texts]


def _is_affordable(problem: Problem, nodes: int, cheap: bool) -> bool:
    widths = problem.layout.widths
    if nodes > _limits.PAIRWISE_NODES or len(_rule(nodes, 1)[1]) ** max(widths) > 1e7:
        return False
    points = prod(len(_rule(nodes, width)[1]) for width in widths)
    work = _limits.DEFAULT_GRID_WORK / 4 if cheap else _limits.GRID_WORK
    rows = len(problem.whole_rows.offset) * len(problem.family.parts()) ** 2
    return points <= _limits.PAIRWISE_POINTS and points * rows <= work


@lru_cache(maxsize=32)
def _rule(nodes: int, dimensions: int) -> tuple[FloatArray, FloatArray]:
    """Points and weights for the standard normal distribution, without the negligible ones."""
    if dimensions == 1:
        line, weights = special.roots_hermitenorm(nodes)
        points = line[None]
    else:
        points, weights = _product(_rule(nodes, dimensions - 1), _rule(nodes, 1))
    keep = weights > _NEGLIGIBLE * weights.sum()
    return points[:, keep], weights[keep] / weights[keep].sum()


def _product(*rules: tuple[FloatArray, FloatArray]) -> tuple[FloatArray, FloatArray]:
    """The product of rules, with the first varying fastest."""
    points, weights = np.zeros((0, 1)), np.ones(1)
    for new_points, new_weights in rules:
        earlier = np.tile(points, len(new_weights))
        points = np.vstack([earlier, new_points.repeat(len(weights), axis=1)])
        weights = np.outer(new_weights, weights).ravel()
    return points, weights


@lru_cache(maxsize=8)
def _grid(nodes: int, widths: tuple[int, ...]) -> Grid:
    rules = [_rule(nodes, width) for width in widths]
    unshared = [_product(*rules[:level])[1] for level in range(len(widths))]
    shared = [_product(*rules[level:])[1] for level in range(len(widths))]
    return Grid(_product(*rules)[0], unshared, shared)
