"""How fine the grid of an adaptive quadrature is, and how it is checked.

With n nodes a dimension, each integral is a sum over n^q points (Pinheiro and Bates, 1995). The
rule is exact for a normal posterior, and fails for one that ends in a cliff.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._arrays import FloatArray
from ..._errors import Note
from ..._problem import Problem
from .._coordinates import Scaled
from .._newton import Point, Run
from .._protocol import Gradient, Likelihood, Method, Start
from .._search import LARGE
from .._start import single_level_start
from ._grid import DEFAULT_NODES, choose_nodes, grids, most_nodes
from ._lattice import Lattice
from ._likelihood import QuadratureLikelihood

_MANY_CHILDREN = 50
_NARROW = 0.15  # the standard deviation of a top-level posterior, in eta
_NOTABLE_SD = 3.5  # past this, heavy weights can already make a cliff for the default grid
_LARGE_SD = 7  # a standard deviation of eta past which groups come close to separating the outcome


@dataclass(frozen=True)
class Quadrature(Method):
    """top_nodes: fewer for the default grid's top level, if its posteriors are nearly normal."""

    nodes: int = DEFAULT_NODES
    top_nodes: int | None = None

    @classmethod
    def for_problem(cls, problem: Problem, nodes: int | None) -> "Quadrature":
        count = choose_nodes(nodes, problem)
        if nodes is not None:
            return cls(count)
        return cls(count, True, _few_top_nodes(problem, count))

    def describe(self) -> str:
        if self.nodes == 1:
            return "Laplace approximation (nQuad=1)"
        top = (
            f", and {self.top_nodes} for the top level's normal posteriors"
            if self.top_nodes
            else ""
        )
        return f"adaptive quadrature with {self.nodes} nodes a dimension{top}"

    def likelihood(self, problem: Problem) -> QuadratureLikelihood:
        if self.top_nodes is None:
            return QuadratureLikelihood(problem, self.nodes)
        likelihood = QuadratureLikelihood(
            problem, self.nodes, grids(self.nodes, problem.layout.widths, self.top_nodes)
        )
        likelihood.off_centre = 0.3  # few nodes need a closer aim
        return likelihood

    def replicate_gradient(
        self, problem: Problem, x: FloatArray
    ) -> Callable[[Problem], Gradient] | None:
        held = self.likelihood(problem).held_at(x)
        if held is None:
            return None
        return lambda other: partial(held.gradient, held.blocks(other.weights))

    def start(self, scaled: Scaled, raw: Problem, likelihood: Likelihood) -> Start:
        return single_level_start(scaled, raw)

    def coarser(self, problem: Problem) -> Method | None:
        effects = problem.layout.effects
        is_large = len(problem.offset) > LARGE
        if self.nodes <= 5 or (self.nodes**effects < 40 and not is_large):
            return None
        top_nodes = _few_top_nodes(problem.whole_rows, self.nodes)
        if top_nodes and self.nodes ** (effects - 1) < 40:
            return Quadrature(3, top_nodes=3)
        return Quadrature(5 if effects < 3 else 3, top_nodes=top_nodes)

    def finer(self, problem: Problem, nodes: int | None = None, cheap: bool = False) -> Method:
        if nodes is not None:
            return Quadrature.for_problem(problem, nodes)
        most = most_nodes(problem, cheap)
        nodes = min(max(2 * self.nodes - 1, 7), most)
        return Quadrature(nodes) if nodes > self.nodes else self

    def refined(self, problem: Problem, likelihood: Likelihood, point: Point) -> Method:
        if self.top_nodes and not _has_narrow_top(problem, point):
            return replace(self, top_nodes=None)
        least_sd = _NOTABLE_SD if self.is_default_grid else _LARGE_SD
        if point.detail is None or self._is_settled(problem, likelihood, point, least_sd):
            return self
        return Lattice.first(problem) or self

    def is_resolved(self, problem: Problem, likelihood: Likelihood, point: Point) -> bool:
        return self._is_settled(problem, likelihood, point, _LARGE_SD)

    def _is_settled(
        self, problem: Problem, likelihood: Likelihood, point: Point, least_sd: float
    ) -> bool:
        """Whether other grids give the same likelihood; below `least_sd` that is assumed."""
        if (
            np.linalg.norm(point.x[likelihood.random]) < least_sd
            or problem.family.has_normal_posterior
        ):
            return True
        # With many effects the largest grid takes minutes, and one more node tells as much.
        affordable = max(most_nodes(problem, True), self.nodes + 1)
        finer = min(2 * self.nodes + 1, affordable, most_nodes(problem))
        others = {finer if finer > self.nodes else max(self.nodes - 1, 1)}
        if 2 < self.nodes < finer:  # the groups' errors can cancel by chance on one grid
            others.add(self.nodes + 1)
        value = likelihood.loglik(point.x)
        changes = (
            Quadrature(n).likelihood(problem).loglik(point.x) - value for n in sorted(others)
        )
        return all(abs(change) < 0.01 + point.noise for change in changes)

    def is_rough(self, problem: Problem, run: Run) -> bool:
        """A grid's bias stays as groups are added, while the standard errors shrink."""
        if not self.is_default_grid or self.nodes < DEFAULT_NODES:
            return False
        return not run.hessian_error * np.sqrt(problem.tree.sizes[0]) < 0.1

    def notes(self, problem: Problem) -> list[Note]:
        if not self.is_default_grid or self.nodes == DEFAULT_NODES:
            return []
        text = (
            f"nQuad was lowered to {self.nodes} to keep the grid small; fit.check_quadrature() "
            "shows whether that matters."
        )
        return [Note(text, None)]


def _few_top_nodes(problem: Problem, nodes: int) -> int | None:
    """Three, where the top-level groups are large and the saving would be felt; else None."""
    tree = problem.tree
    has_many = tree.depth > 1 and tree.counts[-1].min() >= _MANY_CHILDREN
    is_worth_it = nodes >= 7 and problem.layout.widths[-1] == 1 and len(problem.offset) > LARGE
    return 3 if has_many and is_worth_it else None


def _has_narrow_top(problem: Problem, point: Point) -> bool:
    """Over so short a stretch of eta, the log-likelihood is a parabola."""
    if point.detail is None:
        return False
    variances = QuadratureLikelihood.top_variances(point)
    size = problem.layout.factor(point.x[problem.layout.random])[-1, -1]
    return bool(abs(size) * np.sqrt(variances.max()) < _NARROW)
