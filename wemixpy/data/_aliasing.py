"""What a fit cannot tell, because some of its columns were dropped as collinear.

On the fit's rows a dropped column is a combination of the others. A new row, or a change of a row,
is estimable if it keeps to that combination; one that lies in an empty cell does not.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import BoolArray, FloatArray
from .._errors import InputError
from ..frames._model_frame import Frame
from ._predictors import Matrices, Predictors


def all_matrices(predictors: Predictors, frame: Frame) -> Matrices:
    """X has its dropped columns too. It is NaN if the predictors make a level that is new."""
    fixed, *random = predictors.kept
    try:
        return replace(predictors, kept=[np.ones_like(fixed), *random], copies=None).matrices(frame)
    except InputError:
        shapes = [(len(fixed), len(frame)), (sum(map(np.sum, random)), len(frame)), len(frame)]
        return Matrices(*(np.full(shape, np.nan) for shape in shapes))


def as_fitted(predictors: Predictors, matrices: Matrices) -> Matrices:
    """From `all_matrices` to the fit's own columns."""
    return predictors.copied(matrices._replace(x=matrices.x[predictors.kept[0]]))


def all_columns(predictors: Predictors, frame: Frame) -> FloatArray:
    """The same as X over Z."""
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
        used = predictors.kept[0].copy()
        if absorbs_intercept:
            used[0] = True
        if used.all():
            return cls(np.zeros((0, len(used))), np.zeros(0))
        x = all_matrices(predictors, frame).x
        unused = _unused_variables(predictors, frame, used)
        dropped = ~np.any([used, *unused.values()], axis=0)
        size = np.linalg.norm(x[used], axis=1)
        solution = np.linalg.lstsq(x[used].T / size, x[dropped].T, rcond=1e-15)[0]
        relations = np.eye(len(used))[dropped]
        relations[:, used] = -solution.T / size
        return cls(relations, np.abs(x[dropped]).max(axis=1), tuple(unused))

    def inestimable(self, x: FloatArray, length: float = 1.0) -> BoolArray:
        """For each row of X, or change of one over `length`, whether the fit cannot tell it."""
        if not len(self.relations):
            return np.zeros(x.shape[1], dtype=bool)
        x = x[: self.relations.shape[1]] * length
        rounding = 1e-7 * (np.abs(self.relations) @ np.abs(x) + self.sizes[:, None])
        return (np.abs(self.relations @ x) > rounding).any(axis=0)


def _unused_variables(
    predictors: Predictors, frame: Frame, used: BoolArray
) -> dict[str, BoolArray]:
    """The variables that move only dropped columns of X, with those columns."""
    found, x = {}, all_matrices(predictors, frame).x
    shuffle = np.random.default_rng(0).permutation(len(frame))
    for name, values in frame.values.items():
        shuffled = all_matrices(predictors, frame.with_values({name: values[shuffle]})).x
        moved = (shuffled != x).any(axis=1)
        if moved.any() and not moved[used].any():
            found[name] = moved
    return found
