"""Refusing a model with a parameter that only groups of one row could inform.

Such a row is in no pair, so the pairwise likelihood does not see it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import BoolArray, FloatArray
from ..._errors import InputError, listed
from ..._linalg import RANK_TOLERANCE, orthogonal_part, triangular
from ..._problem import Problem
from .._coordinates import Coordinates


def has_pairs(problem: Problem) -> BoolArray:
    """For each top-level group, whether it has two rows or more."""
    return problem.tree.row_counts(problem.tree.depth - 1) > 1


def refuse_unpaired(problem: Problem, names: Sequence[str]) -> None:
    """Raise an InputError unless the rows in pairs can estimate the parameters called `names`.

    They cannot if no lowest group has two rows, if an ordinal category occurs only outside the
    pairs, or if a column is a combination of others on the rows in pairs.
    """
    if problem.tree.counts[0].max() < 2:
        raise InputError(
            "method='pairwise' needs groups with two rows or more. Leave `method` out."
        )
    in_pairs = problem.tree.to_rows(problem.tree.depth - 1, has_pairs(problem))
    if in_pairs.all():
        return
    if problem.family.absorbs_intercept:  # two thresholds would be equal, or one infinite
        categories = problem.family.categories()
        absent = np.setdiff1d(np.arange(len(categories)), problem.y[0, in_pairs])
        if len(absent):
            raise InputError(
                f"The outcome is {listed(categories[k] for k in absent)} only in groups of one "
                "row, of which method='pairwise' makes no use. Merge that category with another, "
                "or leave `method` out."
            )
    if places := list(_uninformed(problem, in_pairs)):
        what = listed(names[k] for k in places) if names else "a coefficient"
        raise InputError(
            f"method='pairwise' cannot estimate {what}. It makes no use of groups of one row, and "
            "in the other groups that column is constant, or a combination of other columns. "
            "Remove that term, merge its rare levels, or leave `method` out."
        )


def _uninformed(problem: Problem, in_pairs: BoolArray) -> Iterator[int]:
    """The places of the parameters whose columns, of X or of dispformula, lose their rank.

    The rank is that on the rows `in_pairs`, and for a multinomial model within each predictor.
    """
    layout = problem.layout
    coordinates = Coordinates.of(problem)
    x = coordinates.x(problem.x)[:, in_pairs]
    if problem.family.absorbs_intercept:  # a constant column would repeat the thresholds
        x = x - x.mean(axis=1, keepdims=True)
    for predictor in range(layout.predictors):
        places = np.flatnonzero(layout.predictor_of_fixed == predictor)
        yield from places[list(_dependent(x[places]))]
    if len(columns := problem.family.ancillary_columns(problem.y)):
        columns = coordinates.ancillary_basis.T @ columns[:, in_pairs]
        yield from (layout.random.stop + k for k in _dependent(columns))


def _dependent(columns: FloatArray) -> Iterator[int]:
    """The places of the `columns` (columns, rows) that are combinations of earlier ones.

    They were orthonormal on all rows, so one tolerance suits any origin and unit.
    """
    # QR's triangle has the same dependences in few rows; lengths are root mean squares.
    upper = triangular(columns.T) / np.sqrt(columns.shape[1])
    basis = np.zeros((0, len(upper)))
    for place, column in enumerate(upper.T):
        residual = orthogonal_part(column, basis)
        if (length := np.linalg.norm(residual)) > RANK_TOLERANCE:
            basis = np.vstack([basis, residual / length])
        else:
            yield place
