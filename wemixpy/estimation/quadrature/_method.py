"""How fine the grid of an adaptive quadrature is, and when it is checked.

With n nodes a dimension, each integral is a sum over n^q points (Pinheiro and Bates, 1995). The
rule is exact for a normal posterior, and fails for one that ends in a cliff. A check costs an
evaluation on a larger grid, so it is made only on a sign of trouble:

    sign                               if another grid would move the estimates
    a large variance                   the lattice of `_lattice.py` takes over
    Louis' Hessian was off (default)   the fit stands, and the summary says by how much
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._arrays import FloatArray
from ..._errors import Note
from ..._problem import Problem
from .._grid_error import EXACT, USABLE, grid_error, total_sd
from .._newton import Point, Run
from .._protocol import LARGE, LARGE_SD, Gradient, GridCheck, Method
from ._grid import DEFAULT_NODES, choose_nodes, grids, most_nodes
from ._lattice import Lattice
from ._likelihood import LOUIS_NODES, Adaptive, QuadratureLikelihood

_NOTABLE_SD = 3.5  # of eta; past this, heavy weights can already make a cliff for the default grid
_FEW_POINTS = 40  # a grid this small costs less than the modes, so a coarser one saves little

# Fewer nodes for the top level, whose posteriors are nearly normal if its groups are large.
_TOP_NODES = 3  # the fewest that give Louis' identity a normal posterior's fourth moments
_MANY_CHILDREN = 50  # in each top-level group; our own guess, which _NARROW checks after the fit
_NARROW = 0.15  # a posterior's SD in eta, over which the log-likelihood is a parabola
_TOP_OFF_CENTRE = 0.3  # in the posterior's SDs: few nodes need a closer aim


@dataclass(frozen=True)
class Quadrature(Adaptive):
    """Gauss-Hermite with `nodes` a dimension, or `top_nodes` at the top level if that is set."""

    nodes: int = DEFAULT_NODES
    top_nodes: int | None = None

    @classmethod
    def for_problem(cls, problem: Problem, nodes: int | None) -> "Quadrature":
        """The user's `nodes` at every level, or else the default, which may use fewer at the top.

        Raises an InputError if the grid is too large to compute.
        """
        count = choose_nodes(nodes, problem)
        if nodes is not None:
            return cls(count)
        return cls(count, is_default_grid=True, top_nodes=_few_top_nodes(problem, count))

    def describe(self) -> str:
        if self.nodes == 1:
            return "Laplace approximation (nQuad=1)"
        text = f"adaptive quadrature with {self.nodes} nodes a dimension"
        if self.top_nodes:
            text += f", and {self.top_nodes} for the top level's normal posteriors"
        return text

    def likelihood(self, problem: Problem) -> QuadratureLikelihood:
        """The likelihood on this grid; with few top nodes, it recentres them sooner."""
        by_level = grids(self.nodes, problem.layout.widths, self.top_nodes)
        likelihood = QuadratureLikelihood(problem, self.nodes, by_level)
        if self.top_nodes:
            likelihood.off_centre = _TOP_OFF_CENTRE
        return likelihood

    def replicate_gradient(
        self, problem: Problem, x: FloatArray
    ) -> Callable[[Problem], Gradient] | None:
        """A function from a reweighted problem to its gradient of -l, on the nodes held at `x`.

        None if held nodes are not accurate enough.
        """
        held = self.likelihood(problem).held_at(x)
        if held is None:
            return None
        return lambda other: partial(held.gradient, held.blocks(other.weights))

    def coarser(self, problem: Problem) -> Method | None:
        """A cheaper grid for the first steps; None if this one is cheap already.

        It has five nodes, or three from three effects on, where five would make 125 points or
        more. Those are our own choices: both are odd, and three are the fewest that give a Hessian.
        """
        effects = problem.layout.effects
        is_large = len(problem.offset) > LARGE
        if self.nodes <= 5 or (self.nodes**effects < _FEW_POINTS and not is_large):
            return None
        top_nodes = _few_top_nodes(problem.whole_rows, self.nodes)
        # With few nodes for the top level's one effect the grid is small: five would save little.
        if top_nodes and self.nodes ** (effects - 1) < _FEW_POINTS:
            return Quadrature(3, top_nodes=top_nodes)
        return Quadrature(5 if effects < 3 else 3, top_nodes=top_nodes)

    def finer(self, problem: Problem, nodes: int | None = None, cheap: bool = False) -> Method:
        """The grid of `nodes`, or else of 2n - 1 for this one's n; itself if none is affordable.

        2n - 1 is about double, and odd, so a node lies at the mode. It is raised to `LOUIS_NODES`
        and cut to the limits, which with `cheap` are those for defaults.
        """
        if nodes is not None:
            return Quadrature.for_problem(problem, nodes)
        nodes = min(max(2 * self.nodes - 1, LOUIS_NODES), most_nodes(problem, cheap))
        return Quadrature(nodes) if nodes > self.nodes else self

    def check_grid(self, problem: Problem, run: Run) -> GridCheck:
        """How far other grids move the estimates, whether this one will do, and any better one.

        Few top nodes are given up if the top level's posteriors prove wide. With a moderate SD of
        eta the grid stands, and the shift is measured only if it looks rough. With a large one it
        is set against other grids, and a lattice is proposed unless the error is `USABLE` for the
        user's nQuad, or `EXACT` for the default. Only from `LARGE_SD` on can the fit fail here.
        """
        if self.top_nodes and not _has_narrow_top(problem, run.point):
            return GridCheck(better=replace(self, top_nodes=None))
        if problem.family.has_normal_posterior:  # for which every grid is exact
            return GridCheck()
        sd = total_sd(problem, run.point)
        if sd < (_NOTABLE_SD if self.is_default_grid else LARGE_SD):
            finer = self.finer(problem, cheap=True) if self._looks_rough(problem, run) else self
            return GridCheck(0.0 if finer is self else grid_error(finer, problem, run).shift)
        errors = [grid_error(Quadrature(n), problem, run) for n in self._other_nodes(problem)]
        worst = max(error.total for error in errors)
        is_settled = worst < (EXACT if self.is_default_grid else USABLE)
        return GridCheck(
            shift=max(error.shift for error in errors),
            is_adequate=worst < USABLE or sd < LARGE_SD,
            better=None if is_settled else Lattice.first(problem),
        )

    def _looks_rough(self, problem: Problem, run: Run) -> bool:
        """Whether the error of Louis' Hessian hints that the full default grid biases the fit.

        That relative error is a free measure of the grid's bias in each group. The bias stays as
        groups are added, while the standard errors shrink with the square root of their number.
        """
        if not (self.is_default_grid and self.nodes == DEFAULT_NODES and run.converged):
            return False
        return not run.hessian_error * np.sqrt(problem.tree.sizes[0]) < USABLE

    def _other_nodes(self, problem: Problem) -> set[int]:
        """The grids to set a steep fit against: about twice the nodes, and one node more.

        It takes two, since the groups' errors can cancel by chance on one. With many effects the
        first would take minutes, and is cut down. If none is finer, one node fewer must do.
        """
        affordable = max(most_nodes(problem, cheap=True), self.nodes + 1)
        finer = min(2 * self.nodes + 1, affordable, most_nodes(problem))
        if finer <= self.nodes:
            return {max(self.nodes - 1, 1)}
        # Beside one or two nodes, one more is itself too rough a grid to judge by.
        return {finer, self.nodes + 1} if self.nodes > 2 else {finer}

    def notes(self, problem: Problem) -> list[Note]:
        """A note for the summary if we, not the user, lowered the number of nodes."""
        if not self.is_default_grid or self.nodes == DEFAULT_NODES:
            return []
        text = (
            f"nQuad was lowered to {self.nodes} to keep the grid small; fit.check_quadrature() "
            "shows whether that matters."
        )
        return [Note(text, None)]


def _few_top_nodes(problem: Problem, nodes: int) -> int | None:
    """The top level's nodes, if its groups are large and the saving would be felt; else None.

    The saving is felt with many rows, if the grid shrinks by more than half. The top level must
    have groups below it, and a single effect, which is all that `_has_narrow_top` can check.
    """
    tree = problem.tree
    has_many = tree.depth > 1 and tree.counts[-1].min() >= _MANY_CHILDREN
    is_worth_it = nodes > 2 * _TOP_NODES and len(problem.offset) > LARGE
    return _TOP_NODES if has_many and is_worth_it and problem.layout.widths[-1] == 1 else None


def _has_narrow_top(problem: Problem, point: Point) -> bool:
    """Whether every top-level posterior is as narrow as `_few_top_nodes` took it to be."""
    variances = QuadratureLikelihood.top_variances(point)
    sd = problem.layout.factor(point.x[problem.layout.random])[-1, -1]  # of the top level's effect
    return bool(abs(sd) * np.sqrt(variances.max()) < _NARROW)
