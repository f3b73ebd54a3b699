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

    That is the sign of separation: the gradient vanishes while the steps stay long. `step` begins
    with beta and ends with the ancillary parameters. There are two exemptions.

    - A family with a normal posterior is the gaussian. Its likelihood falls as eta moves far either
      way, so it cannot be separated; and its eta is in the outcome's units, not on a link's scale.
    - An ancillary parameter that is a square root is the negative binomial's sqrt(alpha). It has no
      part in separation, and near zero the likelihood can be so flat in it that steps stay long.
    """
    if problem.family.has_normal_posterior:
        return False
    changes = step[: problem.layout.fixed] @ problem.x
    if not problem.family.ancillary_is_sqrt:
        changes = np.append(changes, step[len(step) - problem.layout.ancillary :])
    return bool(np.abs(changes).max() > _DIVERGING_STEP)


def has_unscaled_weights(problem: Problem) -> bool:
    """Whether units count several times in their groups, which then seem to separate outcomes."""
    # The last weights are the top level's, which lie within no group.
    return any(weights.mean() > _HEAVY for weights in problem.weights[:-1])


def separating(problem: Problem, is_used: BoolArray) -> BoolArray:
    """Which fixed and ancillary parameters run off to infinity on the rows that are used.

    They are those that some direction d moves, from the linear programme above. Rows that one
    direction separates are set aside, since other columns may separate the rest. That goes on until
    the programme has no solution.
    """
    from scipy.optimize import linprog

    # Columns of mean square 1, so that the costs and tolerances do not depend on their units.
    x = problem.x / np.sqrt(np.mean(problem.x**2, axis=1, keepdims=True))
    x = x[:, is_used]
    separated = np.zeros(problem.layout.fixed + problem.layout.ancillary, dtype=bool)
    constraints = problem.family.separation_constraints(problem.y[:, is_used], x)
    # None is from a family that cannot be separated.
    if constraints is None:
        return separated
    inequalities, equalities = (np.unique(matrix.T, axis=0) for matrix in constraints)
    if len(equalities):  # their triangle says the same in fewer rows
        equalities = np.linalg.qr(equalities, mode="r") / np.sqrt(len(equalities))
    cost = np.full(len(separated), _CONSTANT_COST)
    # The predictors are the columns that vary.
    cost[np.flatnonzero(np.ptp(x, axis=1) > 0)] = 1
    while len(inequalities):
        # A d >= 0 and sum(A d) >= the number of its rows, negated since linprog takes upper bounds.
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
