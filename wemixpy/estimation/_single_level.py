"""The model without random effects: a start for the search, and the test for separation."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._blocks import slot_indicators
from ._newton import Point, Run, minimize
from ._problem import Problem
from ._scaled import Scaled


class Start(NamedTuple):
    parameters: Array  # working, with Lambda zero
    separated: Array  # for each reported parameter, whether it runs off to infinity


class _SingleLevel:
    hessian_tolerance = np.inf

    def __init__(self, problem: Problem) -> None:
        self.problem, self.slots = problem, slot_indicators(problem)
        self.weights = problem.tree.totals(problem.weights)[0]

    def __call__(self, x: Array, hessian: bool = True) -> Point:
        problem, weights, p = self.problem, self.weights, self.problem.layout.fixed
        eta = problem.offset + x[:p] @ problem.x
        density = problem.family._density(problem.y, eta, x[p:])
        own = problem.family._own_derivatives(problem.y, eta, x[p:])
        gradient, matrix = np.zeros(len(x)), np.zeros((len(x), len(x)))
        gradient[:p] = problem.x @ (weights * density.slope)
        matrix[:p, :p] = (problem.x * (weights * density.curvature)) @ problem.x.T
        for k, slot in enumerate(self.slots):
            gradient[p:] += slot @ (weights * own.first[k])
            matrix[p:, :p] -= (slot * (weights * own.cross[k])) @ problem.x.T
            for other, values in zip(self.slots, own.second[k], strict=True):
                matrix[p:, p:] -= (slot * (weights * values)) @ other.T
        matrix[:p, p:] = matrix[p:, :p].T
        noise = 1e-13 * float(weights @ (1 + np.abs(density.value)))
        return Point(x, -float(weights @ density.value), -gradient, matrix, noise)


def drifts(problem: Problem, step: Array) -> bool:
    """Under separation the gradient vanishes while the steps stay long."""
    if problem.family.linear:
        return False
    return bool(np.abs(step[: problem.layout.fixed] @ problem.x).max() > 0.02)


def single_level_start(scaled: Scaled, raw: Problem) -> Start:
    problem, layout = scaled.problem, scaled.problem.layout
    objective = _SingleLevel(problem)

    def drifting(run: Run) -> bool:
        return not run.converged or drifts(problem, run.step)

    first = objective(np.concatenate([np.zeros(layout.fixed), scaled.own_start]))
    run = minimize(objective, first, 40, tolerance=1e-2)
    separated = np.zeros(layout.size, dtype=bool)
    outside = np.r_[: layout.fixed, layout.random.stop : layout.size]
    if drifting(run) and drifting(minimize(objective, run.point, 15, tolerance=1e-9)):
        separated[outside] = _separating(raw)
    parameters = np.zeros(layout.size)
    parameters[outside] = run.point.x
    return Start(parameters, separated)


def _separating(problem: Problem) -> Array:
    """The fewest parameters that carry the likelihood upward for ever, by linear programming."""
    from scipy.optimize import linprog

    x = problem.x / np.sqrt(np.mean(problem.x**2, axis=1, keepdims=True))
    found = np.zeros(problem.layout.fixed + problem.layout.own, dtype=bool)
    escapes = problem.family._escapes(problem.y, x)
    if escapes is None:
        return found
    signed, level = (np.unique(matrix.T, axis=0) for matrix in escapes)
    if len(level):
        level = np.linalg.qr(level, mode="r") / np.sqrt(len(level))
    cost = np.where(np.r_[np.ptp(x, axis=1) > 0, [False] * problem.layout.own], 1, 1e-3)
    while len(signed):
        bounds = np.vstack([-signed, -signed.sum(axis=0)])
        result = linprog(
            np.tile(cost, 2),
            A_ub=np.hstack([bounds, -bounds]),
            b_ub=np.r_[np.zeros(len(signed)), -len(signed)],
            A_eq=np.hstack([level, -level]),
            b_eq=np.zeros(len(level)),
        )
        if not result.success:
            break
        direction = result.x[: len(cost)] - result.x[len(cost) :]
        found |= np.abs(direction) > 1e-7 * np.abs(direction).max()
        # Other columns may separate other rows.
        signed = signed[signed @ direction < 1e-6]
    return found
