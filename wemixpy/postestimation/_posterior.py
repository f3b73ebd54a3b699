"""One group's posterior along one of its effects, for drawing."""

from typing import NamedTuple

import numpy as np

from .._arrays import FloatArray
from .._errors import InputError, check_count
from .._gauss_hermite import gauss_hermite
from ..estimation.quadrature._grid import DEFAULT_NODES
from ..inference._analysis import Analysis
from ._predict import refuse_several


class Curve(NamedTuple):
    grid: FloatArray
    nodes: FloatArray
    density: FloatArray
    normal: FloatArray
    heights: FloatArray
    mode: float
    mean: float


def group_posterior(analysis: Analysis, unit: int, column: int, nodes: int | None) -> Curve:
    refuse_several(analysis.model, "plot.posterior()", "Use plot.caterpillar().")
    problem, estimate = analysis.model.problem, analysis.estimate
    layout, tree, family = problem.layout, problem.tree, problem.family
    beta, entries, own = layout.split(estimate.values)
    term = next(k for k, block in enumerate(layout.blocks) if column < block.stop)
    if term in estimate.singular_terms:
        raise InputError(
            "That effect's variance is on the boundary, so its posterior is a single point. Plot "
            "another effect, or simplify the random part."
        )
    rows = slice(tree.starts[0][unit], tree.starts[0][unit] + tree.counts[0][unit])
    effects = np.vstack([tree.to_rows(k, modes)[:, rows] for k, modes in enumerate(estimate.modes)])
    y, z, weights = problem.y[:, rows], problem.z[:, rows], problem.weights[0][rows]
    eta = problem.offset[rows] + beta @ problem.x[:, rows] + (z * effects).sum(axis=0)
    block, own = layout.blocks[term], family.working(own)
    precision = np.linalg.inv(layout.covariance(entries)[block, block])[column - block.start]
    prior, pull, mode = (
        precision[column - block.start],
        precision @ effects[block, 0],
        effects[column, 0],
    )
    spread = (prior + weights * z[column] ** 2 @ family.adaptation(y, eta, own).curvature) ** -0.5

    def height(points: FloatArray) -> FloatArray:
        moves = np.append(points - mode, 0)
        values = family.density(y[:, :, None], eta[:, None] + np.outer(z[column], moves), own).value
        logs = weights @ values - pull * moves - prior * moves**2 / 2
        return np.exp(logs[:-1] - logs[-1])

    check_count("nQuad", nodes, "nodes", least=1)
    count = int(nodes or estimate.optimum.method.nodes or DEFAULT_NODES)
    points = mode + spread * gauss_hermite(count, 1).points[0]
    reach = max(6 * spread, points.max() - mode)
    grid = mode + np.linspace(-reach, reach, 401)
    curve = height(grid)
    area = curve.sum() * (grid[1] - grid[0])
    normal = np.exp(-(((grid - mode) / spread) ** 2) / 2)
    size = analysis.model.in_outcome_units([np.ones(count) for count in tree.sizes])[0][unit]
    mean, area = grid @ curve / curve.sum(), area * size
    curve, normal, heights = curve / area, normal / area, height(points) / area
    return Curve(grid * size, points * size, curve, normal, heights, mode * size, mean * size)
