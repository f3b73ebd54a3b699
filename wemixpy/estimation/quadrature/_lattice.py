"""A rule for posteriors that end in a cliff.

If all of a group's rows have the same outcome and the variance is large, its posterior is the prior
cut off by a wall. The curvature at the mode then says little about its width, and Gauss-Hermite
nodes are too close together for its long side, or too far apart for the wall.

Here z = s tan(pi (u - 1/2)) maps the unit cube onto all of space (Boyd, 1987), so the nodes reach
hundreds of the mode's standard deviations. The integrand in u is smooth and periodic, for which
the points of a lattice converge fast in any direction (Sloan and Joe, 1994).
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import hypot, prod

import numpy as np

from ... import _limits
from ..._arrays import FloatArray
from ..._errors import Note
from ..._problem import Problem
from .._grid_error import EXACT, USABLE, gains_by_stretching, grid_error, total_sd
from .._newton import Point, Run
from .._protocol import GridCheck, Method
from .._separation import has_unscaled_weights
from ._grid import choose_nodes, nested, rows_and_widest
from ._likelihood import Adaptive, QuadratureLikelihood

# The points to begin with, by the number of a level's effects. They are odd, so that with one
# effect a point lies at the mode. They are our own trade of accuracy for time, and `check_grid`
# adds more where needed. A model with a single effect can afford more.
_FIRST_POINTS = {1: 25, 2: 401, 3: 3_001, 4: 12_001}
_SINGLE_EFFECT_POINTS = 97
_WIDTH = 2.0  # s: half the points lie within this many of the mode's standard deviations
_REACH = 300  # in the same units; points further out add nothing, and could overflow
_MOST_POINTS = 60_000  # for a lattice of our own choosing, however few the rows
_SLACK = 4  # how many times our own budget a check that the user asks for may cost
_CANDIDATES = 150  # generators that are tried; more would cost more than they gain


@dataclass(frozen=True)
class Lattice(Adaptive):
    """A lattice with `points` at each level. `nodes` is about how many that makes a dimension."""

    points: tuple[int, ...] = ()

    @classmethod
    def of(cls, problem: Problem, points: list[int]) -> "Lattice":
        """The lattice with `points` at each level. It counts as a default grid, to be refined."""
        nodes = round(prod(points) ** (1 / problem.layout.effects))
        return cls(nodes, is_default_grid=True, points=tuple(points))

    @classmethod
    def first(cls, problem: Problem) -> "Lattice | None":
        """The lattice to begin with; None if even that costs too much."""
        # More than 4 effects get the table's last entry.
        points = [_FIRST_POINTS[min(width, 4)] for width in problem.layout.widths]
        if problem.layout.effects == 1:
            points = [_SINGLE_EFFECT_POINTS]
        return cls.of(problem, points) if _is_affordable(problem, points) else None

    def describe(self) -> str:
        sizes = " × ".join(f"{count:,}" for count in self.points)
        return f"adaptive quadrature on a lattice of {sizes} points"

    def likelihood(self, problem: Problem) -> QuadratureLikelihood:
        rules = list(map(_rule, self.points, problem.layout.widths))
        return QuadratureLikelihood(problem, int(self.nodes or 0), nested(rules))

    def _denser(self, problem: Problem, level: int) -> list[int]:
        """The points with twice as many at `level`, or thrice if it has several effects.

        Several dimensions share the new points, hence more of them. An odd count stays odd.
        """
        points = list(self.points)
        factor = 2 if problem.layout.widths[level] == 1 else 3
        points[level] = factor * (points[level] - 1) + 1
        return points

    def _displaced(self, level: int) -> "Lattice":
        """With a sixth more points at `level`: they lie elsewhere, at little more cost."""
        points = list(self.points)
        points[level] += 2 * (points[level] // 12)  # an even number, so that an odd count stays odd
        return replace(self, points=tuple(points))

    def finer(self, problem: Problem, nodes: int | None = None, cheap: bool = False) -> Method:
        """A lattice with as many points as a grid of `nodes` a dimension, or else the next denser.

        That one is denser at the lowest level; if it costs too much, this lattice is returned.
        `nodes` beyond the limits raise an InputError. `cheap` is not used.
        """
        if nodes is not None:
            points = [nodes**width for width in problem.layout.widths]
            if not _is_affordable(problem, points, _SLACK):
                choose_nodes(nodes, problem)  # refuses what no grid can compute
            return Lattice.of(problem, points)
        points = self._denser(problem, 0)
        return Lattice.of(problem, points) if _is_affordable(problem, points, _SLACK) else self

    def check_grid(self, problem: Problem, run: Run) -> GridCheck:
        """Judge each level on its own, and make the worst one denser that can be.

        A level's error is how far moving its points moves the fit, and the levels' errors add in
        squares. One with under a third of the worst one's error is not worth the cost. Past
        `ENDLESS_SD` the link is a step, for which no grid is adequate.
        """
        if total_sd(problem, run.point) > _limits.ENDLESS_SD:
            return GridCheck(is_adequate=False)
        levels = range(len(self.points))
        errors = [grid_error(self._displaced(level), problem, run) for level in levels]
        totals = [error.total for error in errors]
        check = GridCheck(hypot(*(error.shift for error in errors)), hypot(*totals) < USABLE)
        for level in np.argsort(totals)[::-1]:
            points = self._denser(problem, level)
            if totals[level] > max(EXACT, max(totals) / 3) and _is_affordable(problem, points):
                return check._replace(better=Lattice.of(problem, points))
        return check

    def variance_diverges(self, problem: Problem, point: Point) -> bool:
        """Whether eta's random SD makes the link a step, or l is as high with eta stretched."""
        is_step = total_sd(problem, point) > _limits.ENDLESS_SD
        return is_step or gains_by_stretching(self, problem, point)

    def notes(self, problem: Problem) -> list[Note]:
        """Tell the summary that a lattice was used, and if weights within groups may be why."""
        text = (
            "The groups nearly separate the outcome, which Gauss-Hermite nodes cannot follow, so a "
            "finer rule took the place of nQuad."
        )
        if has_unscaled_weights(problem):
            text += " Variances this large often come of unscaled weights; compare scaling='size'."
        return [Note(text, None)]


def _is_affordable(problem: Problem, points: list[int], slack: int = 1) -> bool:
    """Whether a lattice of `points` is within `slack` times the budget, and the hard limits.

    The budget is in points times rows. Up to the first lattice for two effects (an intercept and a
    slope) it is waived, so that those common models get a lattice on large data too.
    """
    rows, widest = rows_and_widest(problem)
    count = prod(points)
    budget = slack * min(_limits.LATTICE_WORK, _MOST_POINTS * rows)
    is_cheap = count * rows <= budget or count <= _FIRST_POINTS[2]
    return is_cheap and count * rows <= _limits.GRID_WORK and count * widest <= _limits.GRID_CELLS


@lru_cache(maxsize=16)
def _rule(count: int, dimensions: int) -> tuple[FloatArray, FloatArray]:
    """The points z, (dimensions, points), and their `Grid.log_weights`.

    Every point u of the lattice weighs 1 / count, and dz/du carries that weight over to z.
    sqrt(2 pi) is the constant of the normal prior, which the integrand leaves out.
    """
    # Half a step keeps u off the cube's faces, where z is infinite.
    u = (np.outer(_generator(count, dimensions), np.arange(count)) % count + 0.5) / count
    z = _WIDTH * np.tan(np.pi * (u - 0.5))
    z = z[:, np.abs(z).max(axis=0) < _REACH]
    dz_du = np.pi * (_WIDTH + z**2 / _WIDTH)
    return z, np.log(dz_du / np.sqrt(2 * np.pi)).sum(axis=0) - np.log(count)


def _generator(count: int, dimensions: int) -> list[int]:
    """The vector whose multiples, modulo `count`, are the lattice: Korobov's (1, a, a^2, ...).

    Of some evenly spaced a, it takes the one with the least P2: the rule's error for the worst
    periodic integrand of a given smoothness (Sloan and Joe, 1994).
    """

    def powers(a: int) -> list[int]:
        return [pow(a, k, count) for k in range(dimensions)]

    def criterion(a: int) -> float:
        """1 + P2: the mean over the points of prod (1 + 2 pi^2 B2(u)), with Bernoulli's B2."""
        u = np.outer(powers(a), np.arange(count)) % count / count
        return float(np.prod(1 + 2 * np.pi**2 * (u**2 - u + 1 / 6), axis=0).mean())

    # a = 1 puts all points on the diagonal, and count - a only mirrors a. One dimension needs no a.
    candidates = np.unique(np.linspace(2, count // 2, _CANDIDATES).astype(int)).tolist()
    return powers(min(candidates, key=criterion) if dimensions > 1 else 1)
