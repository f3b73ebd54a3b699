"""What a fit cannot tell, because some of its columns were dropped as collinear.

On the fit's rows a dropped column is a combination of the others. A new row, or a change of a row,
is estimable if it keeps to that combination; one that lies in an empty cell does not.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arrays import BoolArray, FloatArray
from .._errors import InputError
from .._linalg import RANK_TOLERANCE
from ..formula._bind import varied_columns
from ..frames._model_frame import Frame
from ._predictors import Matrices, Predictors

_NO_CUTOFF = 1e-15  # for least squares on columns that are known to be independent


def all_matrices(predictors: Predictors, frame: Frame) -> Matrices:
    """X with its dropped columns too, Z and the offset; NaN if a term makes a level that is new."""
    # The masks of the kept columns: that of X, then one for each random term.
    fixed, *random = predictors.kept
    try:
        return replace(predictors, kept=[np.ones_like(fixed), *random], copies=None).matrices(frame)
    except InputError:
        shapes = [(len(fixed), len(frame)), (sum(map(np.sum, random)), len(frame)), len(frame)]
        return Matrices(*(np.full(shape, np.nan) for shape in shapes))


def as_fitted(predictors: Predictors, matrices: Matrices) -> Matrices:
    """From `all_matrices` to the fit's own columns.

    It keeps the columns of X that the fit did (`kept[0]`), and in a multinomial model repeats those
    of X and Z for each linear predictor.
    """
    return predictors.copied(matrices._replace(x=matrices.x[predictors.kept[0]]))


def all_columns(predictors: Predictors, frame: Frame) -> FloatArray:
    """The X of `all_matrices`, stacked over its Z: (columns, rows)."""
    return np.vstack(all_matrices(predictors, frame)[:2])


@dataclass(frozen=True, eq=False)
class Aliasing:
    """How the dropped columns of X depend on the others.

    `relations` has a row for each, over all fixed columns; times a row of the fit it gives zero.
    `sizes` are the dropped columns' largest absolute values, which scale the rounding error.
    `unused` are the variables that were dropped whole: the model simply is one without them.
    """

    relations: FloatArray
    sizes: FloatArray
    unused: tuple[str, ...] = ()

    @classmethod
    def of(cls, predictors: Predictors, frame: Frame, absorbs_intercept: bool) -> "Aliasing":
        """Regress each dropped column on the used ones; thresholds count as an intercept.

        With coefficients b, its relation is x_dropped - b'x_used = 0. The columns of `unused`
        variables get none, and if nothing was dropped there is none at all.
        """
        used = predictors.kept[0].copy()  # the mask of the columns of X
        if absorbs_intercept:
            used[0] = True  # the intercept, which an ordinal model drops for its thresholds
        if used.all():
            return cls(np.zeros((0, len(used))), np.zeros(0))
        x = all_matrices(predictors, frame).x
        unused = _unused_variables(predictors, frame, used)
        dropped = ~np.any([used, *unused.values()], axis=0)
        # Solve with columns of length 1, so that their units do not cost precision.
        lengths = np.linalg.norm(x[used], axis=1)
        solution = np.linalg.lstsq(x[used].T / lengths, x[dropped].T, rcond=_NO_CUTOFF)[0]
        relations = np.eye(len(used))[dropped]
        relations[:, used] = -solution.T / lengths
        return cls(relations, np.abs(x[dropped]).max(axis=1), tuple(unused))

    def inestimable(self, x: FloatArray, length: float = 1.0) -> BoolArray:
        """For each row of `x`, (all fixed columns, rows), whether it breaks one of the relations.

        `x` may hold derivatives; they are judged as changes over a step of `length`. A
        relation r is broken if |r'x| > RANK_TOLERANCE (|r|'|x| + size), which is beyond rounding.
        """
        if not len(self.relations):
            return np.zeros(x.shape[1], dtype=bool)
        # Any columns of Z, stacked below those of X, are left off.
        x = x[: self.relations.shape[1]] * length
        rounding = RANK_TOLERANCE * (np.abs(self.relations) @ np.abs(x) + self.sizes[:, None])
        return (np.abs(self.relations @ x) > rounding).any(axis=0)


def _unused_variables(
    predictors: Predictors, frame: Frame, used: BoolArray
) -> dict[str, BoolArray]:
    """The variables that vary but occur in no `used` column of X, each with its own columns."""
    atoms = predictors.formula.atoms
    variables = [
        {name for atom in term for name in varied_columns(atoms[atom].node)}
        for term in predictors.terms_of_all_columns
    ]
    found = {}
    for name, values in frame.values.items():
        occurs = np.array([name in names for names in variables])
        if occurs.any() and not occurs[used].any() and len(pd.unique(values)) > 1:
            found[name] = occurs
    return found
