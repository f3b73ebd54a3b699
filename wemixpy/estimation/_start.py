"""Where a search starts: the model without random effects, and its groups' residuals.

First sum_i w_i log f(y_i | offset_i + x_i'beta, own) is maximised over (beta, own). At that fit,
unit j has a score s_j and an information h_j for each of its effects, both (q, units). The one-step
estimate s_j / h_j has a variance near sigma^2 + 1 / h_j, which gives the moment estimate

    sigma^2 = sum_j a_j (s_j^2 - h_j) / sum_j a_j h_j^2,    a_j = w_j / (1 + sigma^2 h_j)^2.

The parameters are then scaled up for the attenuation that comes of ignoring the groups (Zeger,
Liang and Albert, 1988).
"""

import numpy as np

from .._arrays import FloatArray
from .._problem import Problem
from ..families._base import Density
from ._coordinates import Scaled
from ._newton import Point, Run, minimize
from ._protocol import Start
from ._separation import is_diverging, separating


class _SingleLevel:
    hessian_tolerance = np.inf

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.slots = problem.family.ancillary_loadings(problem.y)

    def __call__(self, x: FloatArray, hessian: bool = True) -> Point:
        problem, p = self.problem, self.problem.layout.fixed
        weights = problem.total_weights[0]
        eta = problem.offset + x[:p] @ problem.x
        density = problem.family.density(problem.y, eta, x[p:])
        own = problem.family.ancillary_derivatives(problem.y, eta, x[p:])
        gradient, information = np.zeros(len(x)), np.zeros((len(x), len(x)))
        gradient[:p] = problem.x @ (weights * density.score)
        information[:p, :p] = (problem.x * (weights * density.curvature)) @ problem.x.T
        for k, slot in enumerate(self.slots):
            gradient[p:] += slot @ (weights * own.first[k])
            information[p:, :p] -= (slot * (weights * own.cross[k])) @ problem.x.T
            for other, values in zip(self.slots, own.second[k], strict=True):
                information[p:, p:] -= (slot * (weights * values)) @ other.T
        information[:p, p:] = information[p:, :p].T
        noise = 1e-13 * float(weights @ (1 + np.abs(density.value)))
        return Point(x, -float(weights @ density.value), -gradient, information, noise, density)


def single_level_start(scaled: Scaled, raw: Problem) -> Start:
    """Working parameters to start from, and those that separation sends to infinity."""
    problem, layout = scaled.problem, scaled.problem.layout
    objective = _SingleLevel(problem)

    def diverges(run: Run) -> bool:
        return not run.converged or is_diverging(problem, run.step)

    first = objective(np.concatenate([np.zeros(layout.fixed), scaled.ancillary_start]))
    run = minimize(objective, first, 40, tolerance=1e-2)
    separated = np.zeros(layout.size, dtype=bool)
    not_random = np.r_[: layout.fixed, layout.random.stop : layout.size]
    if diverges(run) and diverges(minimize(objective, run.point, 15, tolerance=1e-9)):
        separated[not_random] = separating(raw.in_contrasts(), problem.total_weights[0] > 0)
    parameters = np.zeros(layout.size)
    parameters[not_random] = run.point.x
    assert isinstance(run.point.detail, Density)
    variances = _moment_variances(problem, run.point.detail)
    parameters[layout.random] = np.diag(np.sqrt(variances))[layout.entries]
    parameters *= problem.family.attenuation(float(variances.sum()))
    if problem.family.ancillary_is_sqrt:  # the groups will explain part of the dispersion
        own = np.abs(run.point.x[layout.fixed :])
        parameters[layout.random.stop :] = np.maximum(0.7 * own, 0.2)
    return Start(parameters, separated)


def _moment_variances(problem: Problem, density: Density) -> FloatArray:
    """Each effect's variance: the spread of its groups' one-step estimates, less their noise.

    With several levels each estimate also holds some of the others' variance, so all are shrunk.
    """
    tree, layout = problem.tree, problem.layout
    sums = np.array([problem.z * density.score, problem.z**2 * density.curvature])
    variances = np.full(layout.effects, 0.3)
    for level, span in enumerate(layout.levels):
        sums = tree.sum(level, sums * problem.weights[level])
        score, information = sums[:, span]
        for _ in range(3):
            weight = (
                problem.total_weights[level + 1] / (1 + variances[span, None] * information) ** 2
            )
            excess = ((score**2 - information) * weight).sum(axis=1)
            variances[span] = np.clip(excess / (information**2 * weight).sum(axis=1), 0.04, 1.5)
    return np.nan_to_num(variances, nan=0.3) / np.sqrt(tree.depth)
