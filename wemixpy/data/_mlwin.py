"""MLwiN's estimator: the weights go into the random part's columns, not into the exponent."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._problem import Problem
from ._scaling import mean_one


def mlwin_problem(problem: Problem) -> tuple[Problem, list[Array]]:
    """An unweighted problem with that likelihood, and what each unit's columns were divided by."""
    tree = problem.tree
    standard = [
        mean_one(tree, weight, k, k if k < tree.depth else None)
        for k, weight in enumerate(problem.weights)
    ]
    rows, *groups = (np.sqrt(total / total.mean()) for total in tree.totals(standard))
    # Dividing the residual's column by a number is the same as multiplying the whole row by it.
    z = problem.z * rows
    for level, span in enumerate(problem.layout.levels):
        z[span] /= tree.to_rows(level, groups[level])
    transformed = replace(
        problem,
        y=problem.y * rows,
        x=problem.x * rows,
        z=z,
        offset=problem.offset * rows,
        weights=tuple(np.ones_like(weight) for weight in problem.weights),
        constant=float(np.log(rows).sum()),
    )
    return transformed, groups
