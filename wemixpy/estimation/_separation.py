"""Separation: predictors that give the outcome perfectly, so that no maximum exists.

The outcome is separated if no row's likelihood falls along some direction d in the fixed and
ancillary parameters, and some row's rises (Albert and Anderson, 1984). The family states that as
A d >= 0 and B d = 0, with a row of A or B for each condition. A sparse d solves the linear
programme

    minimise sum_k cost_k |d_k|   subject to   A d >= 0,  mean(A d) >= 1,  B d = 0,

in which d is the difference of two non-negative vectors.
"""

import numpy as np

from .._arrays import BoolArray, FloatArray
from .._problem import Problem

_HEAVY = 1.1  # a mean conditional weight above which they are unscaled; scaled ones have 1 or less
# Under separation, Newton's steps go on moving eta by about 1 for a logit, and by a tenth or so for
# a probit. At a true maximum they vanish, so the exact value matters little.
_DIVERGING_STEP = 0.02
# The cost of the intercept and of ancillary parameters. A predictor costs 1, so that it is named
# only if it is needed.
_CONSTANT_COST = 1e-3
_ZERO_SHARE = 1e-7  # of the largest entry of d; the solver's own tolerance, below which one is zero
_ZERO_GAIN = 1e-6  # a row with A d below this is not separated; the mean of A d is at least 1


def is_diverging(problem: Problem, step: FloatArray) -> bool:
    """Whether the Newton `step` left at convergence still moves some eta or ancillary parameter.

    That is the sign of separation: the gradient vanishes while the steps stay long.
    """
    if problem.family.has_normal_posterior:
        return False
    changes = step[: problem.layout.fixed] @ problem.x
    if not problem.family.ancillary_is_sqrt:
        changes = np.append(changes, step[len(step) - problem.layout.ancillary :])
    return bool(np.abs(changes).max() > _DIVERGING_STEP)


def has_unscaled_weights(problem: Problem) -> bool:
    """Whether units count several times in their groups, which then seem to separate outcomes."""
    return any(weights.mean() > _HEAVY for weights in problem.weights[:-1])


def separating(problem: Problem, is_used: BoolArray) -> BoolArray:
    """Which fixed and ancillary parameters run off to infinity on the rows that are used.

    Rows that one direction separates are set aside, since other columns may separate the rest.
    """
    from scipy.optimize import linprog

    x = problem.x / np.sqrt(np.mean(problem.x**2, axis=1, keepdims=True))
    x = x[:, is_used]
    separated = np.zeros(problem.layout.fixed + problem.layout.ancillary, dtype=bool)
    constraints = problem.family.separation_constraints(problem.y[:, is_used], x)
    if constraints is None:
        return separated
    inequalities, equalities = (np.unique(matrix.T, axis=0) for matrix in constraints)
    if len(equalities):  # their triangle says the same in fewer rows
        equalities = np.linalg.qr(equalities, mode="r") / np.sqrt(len(equalities))
    cost = np.full(len(separated), _CONSTANT_COST)
    cost[np.flatnonzero(np.ptp(x, axis=1) > 0)] = 1
    while len(inequalities):
        bounds = np.vstack([-inequalities, -inequalities.sum(axis=0)])
        result = linprog(
            np.tile(cost, 2),
            A_ub=np.hstack([bounds, -bounds]),
            b_ub=np.r_[np.zeros(len(inequalities)), -len(inequalities)],
            A_eq=np.hstack([equalities, -equalities]),
            b_eq=np.zeros(len(equalities)),
        )
        if not result.success:
            break
        direction = result.x[: len(cost)] - result.x[len(cost) :]
        separated |= np.abs(direction) > _ZERO_SHARE * np.abs(direction).max()
        inequalities = inequalities[inequalities @ direction < _ZERO_GAIN]
    return separated
