"""Degrees of freedom for each figure, after Satterthwaite (1946).

A figure's estimated variance is a sum over groups. Let v_g be the part that group g adds in
expectation, by the model and the weights; its own squared score would be far noisier. The sum is
then about a chi-square on

    df = (sum_g v_g)^2 / sum_gh v_g v_h rho_gh^2

degrees of freedom, with rho the correlation that the design gives two groups' deviations: 1 for the
two halves of a zone, which so count as one. For several figures the v_g are matrices, and the same
moments give the degrees of freedom of a Wishart matrix (Tipton and Pustejovsky, 2015).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import FloatArray, IntArray
from ..estimation._information import (
    fixed_information,
    precisions,
    variance_information,
    working_model,
)
from ..estimation._solve import Estimate
from ..survey._sampling import Sampling

_CHUNK_CELLS = 5_000_000


class _Influence(NamedTuple):
    """Independent moves of some parameters.

    loading: (parameters of phi, own count), which takes a gradient in phi to them.
    moves: (own count, terms).
    by_group: (terms, top-level groups), which adds the terms up.
    """

    loading: FloatArray
    moves: FloatArray
    by_group: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """noise: (parameters,). For each entry of Sigma*, what the rows' own variation adds to it in
    the raw estimate of a unit's effects: sigma^2 / n for a random intercept.
    """

    influences: list[_Influence]
    sampling: Sampling
    noise: FloatArray

    @classmethod
    def of(cls, estimate: Estimate, sampling: Sampling, root: FloatArray) -> "Satterthwaite":
        """`root` is that of the estimates' covariance."""
        model = working_model(estimate)
        problem, layout = model.problem, model.problem.layout
        groups, identity = problem.tree.sizes[-1], np.eye(layout.size)
        influences = []

        def add(loading: FloatArray, moves: FloatArray, group: IntArray) -> None:
            places = (np.arange(len(group)), group)
            by_group = sparse.csr_array((np.ones(len(group)), places), (len(group), groups))
            influences.append(_Influence(loading, moves, by_group))

        for information in (fixed_information(model), variance_information(model)):
            inverse = information.whitening @ information.whitening.T
            for values, weights, group in information.strata:
                add(information.loading @ inverse[:, : len(values)], values * weights, group)

        raw = np.zeros((layout.effects, layout.effects))
        for level, precision in enumerate(precisions(model)):
            mean = np.average(precision, axis=0, weights=problem.total_weights[level + 1])
            raw[layout.levels[level], layout.levels[level]] = np.linalg.pinv(mean, hermitian=True)
        noise = np.zeros(layout.size)
        noise[layout.random] = raw[layout.entries] - estimate.parameters[layout.random]

        if problem.family.absorbs_intercept:
            # Every row tells about as much of the distances between thresholds, so their variance
            # is shared out by the squared weights.
            thresholds = identity[:, layout.random.stop :]
            deviations = np.nan_to_num(root) @ thresholds
            deviations = deviations - deviations.mean(axis=1, keepdims=True)
            squares = problem.tree.sum_up(problem.total_weights[0] ** 2)
            upper = np.asarray(np.linalg.qr(deviations, mode="r"))
            moves = np.kron(upper.T, np.sqrt(squares / squares.sum())).astype(float)
            add(thresholds, moves, np.tile(np.arange(groups), len(upper)))
        return cls(influences, sampling, noise)

    def errors_and_df(self, gradient: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each figure's standard error by the model, and its degrees of freedom."""
        size = max(_CHUNK_CELLS // sum(i.moves.shape[1] for i in self.influences), 1)
        errors, df = np.zeros((2, len(gradient)))
        for start in range(0, len(gradient), size):
            part = slice(start, start + size)
            variances = sum(
                (np.nan_to_num(gradient[part]) @ i.loading @ i.moves) ** 2 @ i.by_group
                for i in self.influences
            )
            mean, squares = self.sampling.moments(np.asarray(variances))
            errors[part], df[part] = np.sqrt(mean), bounded_df(mean**2, squares, self.sampling)
        return errors, df

    def joint_df(self, gradient: FloatArray) -> float:
        count = len(gradient)
        covariances = np.zeros((count, count, self.influences[0].by_group.shape[1]))
        for influence in self.influences:
            moves = gradient @ influence.loading @ influence.moves
            covariances += [(moves * one) @ influence.by_group for one in moves]
        total = self.sampling.moments(covariances.reshape(count**2, -1))[0].reshape(count, count)
        values, vectors = np.linalg.eigh(total)
        if not values[0] > 0:
            return float(self.sampling.df)
        white = vectors / np.sqrt(values)
        shares = np.einsum("sa,stg,tb->abg", white, covariances, white, optimize=True)
        entries = np.vstack([shares.reshape(count**2, -1), np.trace(shares)])
        squares = self.sampling.moments(entries)[1].sum()
        return float(bounded_df(np.array(count * (count + 1.0)), np.array(squares), self.sampling))


def bounded_df(top: FloatArray, bottom: FloatArray, sampling: Sampling) -> FloatArray:
    """Satterthwaite's quotient, which may not pass the design's own degrees of freedom."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom > 0, np.minimum(top / bottom, sampling.df), sampling.df)
