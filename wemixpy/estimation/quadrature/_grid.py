"""Gauss-Hermite product grids, nested over the levels, and how many nodes are affordable.

A level's nodes are placed given those of the levels above, so its grid holds every combination of
its own points with theirs.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ... import _limits
from ..._arrays import FloatArray
from ..._errors import InputError
from ..._gauss_hermite import Rule, gauss_hermite
from ..._problem import Problem

DEFAULT_NODES = 13  # as in WeMix
# What may be pruned from a product of rules. A skewed posterior then loses some 2e-5 of its mass,
# and the estimates move as little.
_NEGLIGIBLE_POINT = 1e-9
_NEGLIGIBLE_TOTAL = 2e-7


@dataclass(frozen=True, eq=False)
class Grid:
    """The points of one level and of all the levels above it; its own vary fastest."""

    log_weights: FloatArray  # of its own points, divided by the normal density there
    basis: FloatArray  # (1 + dimensions, points): a row of ones, then the coordinates

    @property
    def size(self) -> int:
        return self.basis.shape[1]


def _rule(nodes: int, dimensions: int) -> Rule:
    """One level's rule. A product is pruned: the more points it has, the less each may weigh."""
    if dimensions == 1:  # so few points that pruning would save next to nothing
        return gauss_hermite(nodes, 1)
    negligible = min(_NEGLIGIBLE_POINT, _NEGLIGIBLE_TOTAL / nodes**dimensions)
    return gauss_hermite(nodes, dimensions, negligible)


@lru_cache(maxsize=8)
def grids(nodes: int, widths: tuple[int, ...], top_nodes: int | None = None) -> tuple[Grid, ...]:
    """The grid of each level, lowest first, for `widths` effects at each.

    It has `nodes` a dimension, or at the top level `top_nodes` if given. A point z of weight p gets
    the log weight log p + z'z / 2, which divides out the normal density that the rule assumes.
    """
    rules = [*(_rule(nodes, width) for width in widths[:-1]), _rule(top_nodes or nodes, widths[-1])]
    return nested([(z, np.log(weights) + (z**2).sum(axis=0) / 2) for z, weights in rules])


def nested(rules: list[tuple[FloatArray, FloatArray]]) -> tuple[Grid, ...]:
    """The grid of each level, from each one's own points and `Grid.log_weights`, lowest first."""
    above = np.zeros((0, 1))  # above the top level: one point, without coordinates
    result = []
    for points, log_weights in reversed(rules):
        above = np.vstack([np.tile(points, above.shape[1]), above.repeat(len(log_weights), axis=1)])
        result.append(Grid(log_weights, np.vstack([np.ones(above.shape[1]), above])))
    return tuple(reversed(result))


def rows_and_widest(problem: Problem) -> tuple[int, int]:
    """What a grid's points are multiplied by, in work and in memory.

    Those are the rows, once for each contrast, and the most lowest-level groups in one top group.
    """
    tree = problem.whole_rows.tree
    rows = int(tree.counts[0].sum()) * len(problem.family.contrasts())
    return rows, int(tree.sum_up(np.ones(tree.sizes[0]), 1).max())


def most_nodes(problem: Problem, cheap: bool = False) -> int:
    """The most nodes n per dimension, at least 1, whose n^effects points are within the limits.

    `cheap` takes the tighter limits for defaults, among them a cap for multinomial models.
    """
    rows, widest = rows_and_widest(problem)
    work = _limits.DEFAULT_GRID_WORK if cheap else _limits.GRID_WORK
    points = min(_limits.GRID_POINTS, work // rows, _limits.GRID_CELLS // widest)
    if cheap and problem.layout.predictors > 1:
        points = min(points, _limits.MULTINOMIAL_POINTS)
    nodes = int(points ** (1 / problem.layout.effects) + 1e-9)  # lest 729^(1/3) be cut to 8
    return min(max(nodes, 1), _limits.NODES)


def choose_nodes(asked: int | None, problem: Problem) -> int:
    """The nodes that were asked for, or else the default, lowered until it is cheap and odd.

    Raises an InputError if those asked for exceed the limits, or if a multinomial model's default
    would fall below 3 and so to one node: there Laplace's approximation must be asked for.
    """
    dimensions = problem.layout.effects
    rows = len(problem.whole_rows.offset)
    if asked is None:
        most = min(most_nodes(problem, cheap=True), DEFAULT_NODES)
        if most < 3 and problem.layout.predictors > 1:
            raise InputError(
                f"With {problem.layout.predictors + 1} categories the model has {dimensions} "
                f"random effects, too many for the default grid on {rows:,} rows. Merge "
                "categories, keep fewer random terms, or pass nQuad=1 for Laplace's approximation."
            )
        return most if most % 2 else most - 1  # an odd rule has a node at the mode
    most = most_nodes(problem)
    if asked > most:
        raise InputError(
            f"nQuad={asked} is too large to compute: {dimensions} random effects would need a grid "
            f"of {asked}^{dimensions} points for each of {rows:,} rows. Use "
            f"nQuad={most} or less, or leave it out."
        )
    return asked
