"""Degrees of freedom for each quantity, after Satterthwaite (1946).

A quantity's estimated variance is a sum over groups. Let v_g be the part that group g adds in
expectation, by the model and the weights; its own squared score would be far noisier. The sum is
then about a chi-square on

    df = (sum_g v_g)^2 / sum_gh v_g v_h rho_gh^2

degrees of freedom, with rho the correlation that the design gives two groups' deviations: 1 for the
two halves of a zone, which so count as one. For several quantities the v_g are matrices, and the
same moments give the degrees of freedom of a Wishart matrix (Tipton and Pustejovsky, 2015).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import FloatArray
from .._linalg import inverse_sqrt, summing, triangular
from ..estimation._information import (
    WorkingModel,
    fixed_information,
    precisions,
    variance_information,
    working_model,
)
from ..estimation._solve import Estimate
from ..survey._sampling import Sampling

_CHUNK_CELLS = 5_000_000  # quantities times terms that are held at once: 40 MB


class _Influence(NamedTuple):
    """Independent terms of the error of k parameters, each from one row or unit."""

    loading: FloatArray  # (parameters of phi, k), which takes a gradient in phi to those k
    terms: FloatArray  # (k, terms): how far each moves them, in standard deviations of itself
    by_group: sparse.csr_array  # (terms, top-level groups), which adds the terms up


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """The v_g of any quantity, by the working model of `estimation/_information.py`."""

    influences: list[_Influence]
    sampling: Sampling
    noise: FloatArray  # (parameters,); see `_noise`

    @classmethod
    def of(cls, estimate: Estimate, sampling: Sampling, sqrt: FloatArray) -> "Satterthwaite":
        """For a fit whose covariance has the square root `sqrt`.

        With the information I = sum W r r', a term moves the parameters by I^-1 W r. Each term is
        from one row or unit, of total weight W. The `strata` are those of an analysis of variance,
        and their `values` hold the r, without any last parameters that are zero.
        """
        model = working_model(estimate)
        groups = model.problem.tree.sizes[-1]
        influences = []
        for information in (fixed_information(model), variance_information(model)):
            inverse = information.whitening @ information.whitening.T
            for values, weights, group in information.strata:
                loading = information.loading @ inverse[:, : len(values)]
                influences.append(_Influence(loading, values * weights, summing(group, groups).T))
        if model.problem.family.absorbs_intercept:  # it has thresholds
            influences.append(_threshold_distances(model, sqrt))
        return cls(influences, sampling, _noise(model, estimate))

    def errors_and_df(self, gradient: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each row of `gradient`, the standard error by the model, and its df.

        v_g is the sum of the squared moves that group g's terms give the quantity. The error is the
        root of the design's variance estimate, in expectation under those v_g.
        """
        size = max(_CHUNK_CELLS // sum(one.terms.shape[1] for one in self.influences), 1)
        errors, df = np.zeros((2, len(gradient)))
        for start in range(0, len(gradient), size):
            chunk = slice(start, start + size)
            variances = sum(
                (np.nan_to_num(gradient[chunk]) @ loading @ terms) ** 2 @ by_group
                for loading, terms, by_group in self.influences
            )
            mean, half_variance = self.sampling.moments(np.asarray(variances))
            errors[chunk] = np.sqrt(mean)
            df[chunk] = bounded_df(mean**2, half_variance, self.sampling)
        return errors, df

    def joint_df(self, gradient: FloatArray) -> float:
        """The df of the estimated covariance S of q quantities, as a Wishart matrix.

        In coordinates in which S has the mean I, it is

            q (q + 1) / [(sum_st Var(S_st) + Var(trace S)) / 2]

        with each variance formed from the groups' v_g as for a single quantity. If the mean of S
        is singular there are no such coordinates, and the design's df are returned.
        """
        count = len(gradient)
        covariances = np.zeros((count, count, self.influences[0].by_group.shape[1]))
        for loading, terms, by_group in self.influences:
            moves = gradient @ loading @ terms
            covariances += [(moves * one) @ by_group for one in moves]
        # `moments` gives the means first, and then half the variances.
        mean = self.sampling.moments(covariances.reshape(count**2, -1))[0].reshape(count, count)
        white = inverse_sqrt(mean, mean.diagonal(), tolerance=0).whitening
        if white.shape[1] < count:
            return float(self.sampling.df)
        shares = np.einsum("sa,stg,tb->abg", white, covariances, white, optimize=True)
        entries = np.vstack([shares.reshape(count**2, -1), np.trace(shares)])
        half_variance = self.sampling.moments(entries)[1].sum()
        return float(bounded_df(count * (count + 1), half_variance, self.sampling))


def _threshold_distances(model: WorkingModel, sqrt: FloatArray) -> _Influence:
    """The terms for the distances between thresholds, which the working model lacks.

    Every row tells about as much of them, so their estimated covariance is shared out among the
    groups by their rows' squared weights.
    """
    problem = model.problem
    thresholds = np.eye(problem.layout.size)[:, problem.layout.random.stop :]
    deviations = np.nan_to_num(sqrt) @ thresholds
    # Less their common shift, which the working model has among its fixed effects.
    upper = triangular(deviations - deviations.mean(axis=1, keepdims=True))
    squares = problem.tree.sum_up(problem.total_weights[0] ** 2)
    terms = np.kron(upper.T, np.sqrt(squares / squares.sum())).astype(float)
    group = np.tile(np.arange(len(squares)), len(upper))
    return _Influence(thresholds, terms, summing(group, len(squares)).T)


def _noise(model: WorkingModel, estimate: Estimate) -> FloatArray:
    """What the levels below add to each entry of Sigma, in the raw estimate of a unit's effects.

    That is N = (mean P)^-1 - Sigma, with P the units' precisions: sigma^2 / n for a random
    intercept in groups of n. The result is shaped like phi, with zeros for the other parameters.
    """
    layout = model.problem.layout
    raw = np.zeros((layout.effects, layout.effects))
    for level, precision in enumerate(precisions(model)):
        # The rows' weights come first in `total_weights`, so this level's are one further on.
        mean = np.average(precision, axis=0, weights=model.problem.total_weights[level + 1])
        raw[layout.levels[level], layout.levels[level]] = np.linalg.pinv(mean, hermitian=True)
    noise = np.zeros(layout.size)
    noise[layout.random] = raw[layout.entries] - estimate.parameters[layout.random]
    return noise


def bounded_df(
    squared_mean: FloatArray | float, half_variance: FloatArray, sampling: Sampling
) -> FloatArray:
    """Satterthwaite's 2 E(v)^2 / Var(v) for an estimated variance v, but at most the design's.

    It is given E(v)^2 and Var(v) / 2. An estimate that does not vary gets the design's.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        df = np.minimum(squared_mean / half_variance, sampling.df)
    return np.where(half_variance > 0, df, sampling.df)
