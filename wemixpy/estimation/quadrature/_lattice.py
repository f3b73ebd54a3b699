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
from math import prod

import numpy as np

from ... import _limits
from ..._arrays import FloatArray
from ..._errors import Note
from ..._problem import Problem
from .._coordinates import Scaled
from .._newton import Point
from .._protocol import Likelihood, Method, Start
from .._separation import has_unscaled_weights
from .._start import single_level_start
from ._grid import choose_nodes, nested
from ._likelihood import QuadratureLikelihood

_FIRST_POINTS = {1: 25, 2: 401, 3: 3_001}  # by the number of a level's effects; with more, 12,001
_WIDTH = 2.0  # s
_REACH = 300
# The squared shift, in standard errors, that another rule would give the estimates.
_EXACT, _USABLE = 1e-4, 1e-2


@dataclass(frozen=True)
class Lattice(Method):
    """points: by level. `nodes` is about how many that makes a dimension."""

    points: tuple[int, ...] = ()
    width: float = _WIDTH

    @classmethod
    def of(cls, problem: Problem, points: list[int], width: float = _WIDTH) -> "Lattice":
        nodes = round(prod(points) ** (1 / problem.layout.effects))
        return cls(nodes, True, tuple(points), width)

    @classmethod
    def first(cls, problem: Problem) -> "Lattice | None":
        points = [_FIRST_POINTS.get(width, 12_001) for width in problem.layout.widths]
        points = [97] if problem.layout.effects == 1 else points
        return cls.of(problem, points) if _is_affordable(problem, points) else None

    def describe(self) -> str:
        sizes = " × ".join(f"{count:,}" for count in self.points)
        return f"adaptive quadrature on a lattice of {sizes} points"

    def likelihood(self, problem: Problem) -> QuadratureLikelihood:
        pairs = zip(self.points, problem.layout.widths, strict=True)
        rules = [_rule(count, dimensions, self.width) for count, dimensions in pairs]
        return QuadratureLikelihood(problem, int(self.nodes or 0), nested(rules))

    def start(self, scaled: Scaled, raw: Problem, likelihood: Likelihood) -> Start:
        return single_level_start(scaled, raw)

    def _denser(self, problem: Problem, level: int) -> list[int]:
        factor = 2 if problem.layout.widths[level] == 1 else 3
        return [n * factor + 1 - factor if k == level else n for k, n in enumerate(self.points)]

    def finer(self, problem: Problem, nodes: int | None = None, cheap: bool = False) -> Method:
        if nodes is not None:
            points = [nodes**width for width in problem.layout.widths]
            if not _is_affordable(problem, points, 4):
                choose_nodes(nodes, problem)  # refuses what no grid can compute
            return Lattice.of(problem, points)
        points = self._denser(problem, 0)
        return Lattice.of(problem, points) if _is_affordable(problem, points, 4) else self

    def refined(self, problem: Problem, likelihood: Likelihood, point: Point) -> Method:
        if np.linalg.norm(point.x[likelihood.random]) > _limits.ENDLESS_SD:
            return self
        errors = self._errors(problem, likelihood, point)
        for level in np.argsort(errors)[::-1]:
            points = self._denser(problem, level)
            if errors[level] > max(_EXACT, max(errors) / 10) and _is_affordable(problem, points):
                return Lattice.of(problem, points)
        return self

    def is_resolved(self, problem: Problem, likelihood: Likelihood, point: Point) -> bool:
        return sum(self._errors(problem, likelihood, point)) < _USABLE

    def is_endless(self, problem: Problem, point: Point) -> bool:
        if np.linalg.norm(point.x[problem.layout.random]) > _limits.ENDLESS_SD:
            return True
        return self.gains_by_stretching(problem, point)

    def _errors(self, problem: Problem, likelihood: Likelihood, point: Point) -> list[float]:
        """For each level, how much other points there would change the fit.

        That is the squared shift of the estimates in standard errors, plus the squared change of
        the log-likelihood over the mean design effect.
        """
        point = point if point.hessian is not None else likelihood(point.x)
        if point.hessian is None or not np.isfinite(point.hessian).all():
            return [np.inf] * len(self.points)
        scores, (values, vectors) = (
            QuadratureLikelihood.scores(point),
            np.linalg.eigh(point.hessian),
        )
        by_design, by_model = scores @ scores.T, vectors * np.abs(values) @ vectors.T
        precision = np.linalg.pinv(by_design + by_model, hermitian=True)  # of the gradient
        design_effect = 1 + np.trace(by_design) / np.trace(by_model)
        errors = []
        for level in range(len(self.points)):
            points = [n + 2 * (n // 12) * (k == level) for k, n in enumerate(self.points)]
            other = replace(self, points=tuple(points)).likelihood(problem)(point.x, False)
            change = other.gradient - point.gradient
            error = change @ precision @ change + ((other.value - point.value) / design_effect) ** 2
            errors.append(float(np.nan_to_num(error, nan=np.inf)))
        return errors

    def notes(self, problem: Problem) -> list[Note]:
        text = (
            "The groups nearly separate the outcome, which Gauss-Hermite nodes cannot follow, so a "
            "finer rule took the place of nQuad."
        )
        if has_unscaled_weights(problem):
            text += " Variances this large often come of unscaled weights; compare scaling='size'."
        return [Note(text, None)]


def _is_affordable(problem: Problem, points: list[int], slack: int = 1) -> bool:
    tree = problem.tree
    widest = int(tree.sum_up(np.ones(tree.sizes[0]), 1).max())
    work = prod(points) * len(problem.whole_rows.offset) * len(problem.family.contrasts())
    is_cheap = (
        work <= slack * min(_limits.LATTICE_WORK, 60_000 * len(problem.offset))
        or prod(points) <= 401
    )
    return is_cheap and work <= _limits.GRID_WORK and prod(points) * widest <= _limits.GRID_CELLS


@lru_cache(maxsize=16)
def _rule(count: int, dimensions: int, width: float) -> tuple[FloatArray, FloatArray]:
    """The points z, and the logs of their weights over the normal density's constant."""
    u = (np.outer(_generator(count, dimensions), np.arange(count)) % count + 0.5) / count
    z = width * np.tan(np.pi * (u - 0.5))
    z = z[:, np.abs(z).max(axis=0) < _REACH]
    slopes = np.pi * (width + z**2 / width) / np.sqrt(2 * np.pi)
    return z, np.log(slopes).sum(axis=0) - np.log(count)


def _generator(count: int, dimensions: int) -> list[int]:
    """Korobov's (1, a, a^2, ...), with the best of some a by the usual criterion, P2."""

    def powers(a: int) -> list[int]:
        return [pow(a, k, count) for k in range(dimensions)]

    def criterion(a: int) -> float:
        u = np.outer(powers(a), np.arange(count)) % count / count
        return float(np.prod(1 + 2 * np.pi**2 * (u**2 - u + 1 / 6), axis=0).mean())

    candidates = np.unique(np.linspace(2, count // 2, 150).astype(int)).tolist()
    return powers(min(candidates, key=criterion) if dimensions > 1 else 1)
