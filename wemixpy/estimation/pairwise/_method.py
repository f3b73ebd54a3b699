"""The pairwise likelihood's grid, and how it is checked.

The Gauss-Hermite rule with n nodes has a spacing of pi / sqrt(n) standard deviations, which must be
less than the width of a pair's posterior. Binary rows need few nodes, and large counts many; most
of those lie where the normal density is negligible, and are left out. The grid then ends near 7
standard deviations, and is widened if a group's effect lies that far out.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

import numpy as np

from ... import _limits
from ..._arrays import BoolArray
from ..._errors import InputError, Note, counted, listed
from ..._gauss_hermite import Rule, gauss_hermite, product
from ..._problem import Problem
from .._coordinates import Scaled
from .._newton import Point
from .._protocol import Likelihood, Method, Start
from .._start import single_level_start
from ._integrated import Grid
from ._likelihood import PairwiseLikelihood, size_scaled

_FIRST_NODES = {1: 21, 2: 11, 3: 7}  # by the number of random effects; with more, 5
_FIRST_DIGITS, _MOST_DIGITS = 11, 176  # with which the grid ends near 7 and 28 standard deviations
_MOST_BEFORE_PRUNING = 1e7  # points
_LARGE_SD = 7  # of eta; below it the groups do not separate the outcome
# The squared shift, in standard errors, that a finer grid would give the estimates.
_EXACT, _USABLE = 1e-4, 1e-2


@dataclass(frozen=True)
class Pairwise(Method):
    """digits: points whose weight is below 10^-digits are left out of the grid."""

    digits: int = _FIRST_DIGITS

    is_composite = True

    @classmethod
    def for_problem(cls, problem: Problem, nodes: int | None) -> "Pairwise":
        if problem.tree.counts[0].max() < 2:
            raise InputError(
                "method='pairwise' needs groups with two rows or more. Leave `method` out."
            )
        if problem.family.is_linear:
            return cls()
        _check_categories(problem)
        first = _FIRST_NODES.get(problem.layout.effects, 5)
        if nodes is not None and nodes < 3:
            raise InputError(
                f"method='pairwise' has no Laplace approximation, and nQuad={nodes} is too few. "
                "Leave nQuad out."
            )
        method = cls(nodes or first, nodes is None)
        if not method.is_affordable(problem, cheap=False):
            raise InputError(
                f"method='pairwise' cannot compute a grid of {nodes or first} nodes for each of "
                f"{problem.layout.effects} random effects. Use fewer effects, or a smaller nQuad."
            )
        return method

    def describe(self) -> str:
        if self.nodes is None:
            return "closed form, pair by pair"
        return f"pair by pair, by quadrature with {self.nodes} nodes a dimension"

    def likelihood(self, problem: Problem) -> PairwiseLikelihood:
        grid = None if self.nodes is None else _grid(self.nodes, problem.layout.widths, self.digits)
        return PairwiseLikelihood(problem, grid)

    def start(self, scaled: Scaled, raw: Problem, likelihood: Likelihood) -> Start:
        """From the rows that are in pairs, since the others could hide separation among those."""
        problem = size_scaled(scaled.problem)
        *within, top = problem.weights
        problem = replace(problem, weights=(*within, top * _has_pairs(raw)))
        return single_level_start(replace(scaled, problem=problem), raw)

    def coarser(self, problem: Problem) -> Method | None:
        return Pairwise(5) if (self.nodes or 0) > 7 and problem.layout.effects > 1 else None

    def finer(self, problem: Problem, nodes: int | None = None, cheap: bool = False) -> Method:
        if nodes is not None:
            return replace(Pairwise.for_problem(problem, nodes), digits=self.digits)
        if self.nodes is None:
            return self
        finer = replace(self, nodes=2 * self.nodes - 1)
        return finer if finer.is_affordable(problem, cheap) else self

    def refined(self, problem: Problem, likelihood: Likelihood, point: Point) -> Method:
        if self._grid_error(problem, point) < _EXACT:
            return self
        return self._next_grid(problem, point)

    def is_resolved(self, problem: Problem, likelihood: Likelihood, point: Point) -> bool:
        # A search that could have gone on to a finer grid has already found this one exact.
        can_refine = self.is_default_grid and self.finer(problem, cheap=True) is not self
        return can_refine or self._grid_error(problem, point) < _USABLE

    def is_endless(self, problem: Problem, point: Point) -> bool:
        """Whether a variance is large, and the likelihood as high with eta half as large again."""
        is_large = np.linalg.norm(point.x[problem.layout.random]) > _LARGE_SD
        return bool(is_large) and self.gains_by_stretching(problem, point)

    def _next_grid(self, problem: Problem, point: Point) -> Method:
        """A wider grid if some group lies near the end of this one, and else a finer one."""
        wider = replace(self, digits=2 * self.digits)
        if wider.shift(problem, point) >= _EXACT:
            can_widen = wider.digits <= _MOST_DIGITS
            if can_widen and wider.is_affordable(problem, cheap=self.is_default_grid):
                return wider
        return self.finer(problem, cheap=True) if self.is_default_grid else self

    def _grid_error(self, problem: Problem, point: Point) -> float:
        """The shift by a grid that has other nodes, and also reaches further."""
        if self.nodes is None:
            return 0.0
        # An odd and an even rule err in opposite directions, so one more node is a sharp check.
        return Pairwise(self.nodes + 1, digits=2 * self.digits).shift(problem, point)

    def shift(self, problem: Problem, point: Point) -> float:
        """How far this grid would move another's maximum, in squared standard errors."""
        if point.hessian is None:
            return 0.0
        change = self.likelihood(problem)(point.x, False).gradient - point.gradient
        return abs(float(change @ np.linalg.pinv(point.hessian, hermitian=True) @ change))

    def is_affordable(self, problem: Problem, cheap: bool) -> bool:
        nodes, widths = self.nodes or 1, problem.layout.widths
        if nodes > _limits.PAIRWISE_NODES:
            return False
        if len(_rule(nodes, 1, self.digits)[1]) ** max(widths) > _MOST_BEFORE_PRUNING:
            return False
        points = prod(len(_rule(nodes, width, self.digits)[1]) for width in widths)
        work = _limits.DEFAULT_GRID_WORK / 4 if cheap else _limits.GRID_WORK
        rows = len(problem.whole_rows.offset) * len(problem.family.contrasts()) ** 2
        return points <= _limits.PAIRWISE_POINTS and points * rows <= work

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


def _check_categories(problem: Problem) -> None:
    """An ordered category in no pair would need two equal thresholds, or an infinite one."""
    if not problem.family.absorbs_intercept:
        return
    categories = problem.family.categories()
    in_pairs = problem.tree.to_rows(problem.tree.depth - 1, _has_pairs(problem))
    counts = np.bincount(problem.y[0, in_pairs].astype(int), minlength=len(categories))
    if absent := [str(name) for name, count in zip(categories, counts, strict=True) if not count]:
        raise InputError(
            f"The outcome is {listed(absent)} only in groups of one row, of which "
            "method='pairwise' makes no use. Merge that category with another, or leave `method` "
            "out."
        )


def _has_pairs(problem: Problem) -> BoolArray:
    """For each top-level group, whether it has two rows or more."""
    return problem.tree.row_counts(problem.tree.depth - 1) > 1


def _rule(nodes: int, dimensions: int, digits: int) -> Rule:
    return gauss_hermite(nodes, dimensions, 10.0**-digits)


@lru_cache(maxsize=8)
def _grid(nodes: int, widths: tuple[int, ...], digits: int) -> Grid:
    rules = [_rule(nodes, width, digits) for width in widths]
    unshared = [product(*rules[:level])[1] for level in range(len(widths))]
    shared = [product(*rules[level:])[1] for level in range(len(widths))]
    return Grid(product(*rules)[0], unshared, shared)
