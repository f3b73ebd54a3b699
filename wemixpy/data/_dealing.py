"""The order in which the rows of a large group are dealt into sets, for the pairwise likelihood."""

import numpy as np

from .. import _limits
from .._arrays import FloatArray
from .._problem import Problem


def deal(problem: Problem) -> tuple[FloatArray, ...]:
    """By level, a random number for each row; none if no group is too large for all its pairs.

    The numbers go to the rows in the order of their values, so that the pairs do not depend on the
    order of the file. The outcome comes first and the predictors last, so that they seldom depend
    on the model either.
    """
    tree, count = problem.tree, len(problem.offset)
    if tree.row_counts(tree.depth - 1).max() <= _limits.LARGEST_SET:
        return ()
    units = [tree.to_rows(level, np.arange(size)) for level, size in enumerate(tree.sizes)]
    outcome = problem.family.outcome(problem.y)[::-1]
    keys = [*outcome, problem.weights[0], units[0], problem.offset, *problem.x, *problem.z]
    numbers = np.random.default_rng(0).random(count)
    return tuple(numbers[np.argsort(np.lexsort([unit, *keys][::-1]))] for unit in units)
