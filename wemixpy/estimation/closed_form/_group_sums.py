"""Many replicates of a two-level linear model at once, when they only reweight whole groups.

Such a replicate changes no group's rows R = [R_z, R_xy] of `_likelihood.py`, nor its cross-products
within. With its own Lambda, each group gives N = I + R_z Sigma R_z' and

    [X, y]' V^-1 [X, y] = sum_g w_g (within_g + R_xy' N^-1 R_xy),
    d(-l) / dLambda = sum_g w_g (M - a a' / sigma^2) Lambda,

where M = R_z' N^-1 R_z and a = R_z' N^-1 R_xy (-beta, 1). The last axis runs over all pairs of a
replicate and a group. R is the group's rows of the QR decomposition of [Z, X, y], split into the
columns for Z and those for [X, y]. Lambda is relative to sigma, and Sigma = Lambda Lambda'.

This repeats a little of `_likelihood.py` for speed: it never goes back to the rows, and it pays
Python's overhead once for many replicates. `benchmarks/speed.py` times a jackknife that shows it.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray, IntArray
from ..._problem import Problem
from .._polish import polish
from .._small import forward_solve, identity, matmul, transpose

_BLOCK_CELLS = 400_000  # in the largest array of a block of replicates: 3 MB, to stay in the cache
# An eigenvalue of X'V^-1 X below this share of the largest shows that a replicate empties a column.
_SINGULAR = 1e-9


class _Profiled(NamedTuple):
    gradient: FloatArray  # of -l in the entries of Lambda, (replicates, entries)
    beta: FloatArray  # (replicates, fixed)
    sigma2: FloatArray  # (replicates,)


class GroupSums:
    """What each group of a two-level linear model contributes, whatever its weight.

    r_z, r_xy: its rows R, (q, q, groups) and (q, fixed + 1, groups).
    within: the cross-products of what its effects leave of [X, y], (fixed + 1, fixed + 1, groups).
    counts: the sum of its rows' weights, (groups,).
    """

    def __init__(self, problem: Problem, triangles: FloatArray, residual: FloatArray) -> None:
        """`residual` (fixed + 1, rows) is what the groups' effects leave of [X, y], weighted."""
        tree = problem.tree
        self.layout = problem.layout
        self.r_z, self.r_xy = np.split(triangles, [self.layout.effects], axis=1)
        products = np.array([tree.sum(0, residual * row) for row in residual])
        # `residual` carries the square root of the group's weight, which replicates will replace.
        self.within = products / problem.weights[-1]
        self.counts = tree.sum(0, problem.weights[0])

    def refits(self, x: FloatArray, hessian: FloatArray, weights: FloatArray) -> FloatArray:
        """Working parameters under the groups' `weights` (replicates, groups); NaN if unsure.

        `x` and `hessian` are the full sample's search vector and its Hessian.
        """
        # As many replicates as fit in a block, at groups * q * (fixed + 1) cells each.
        size = max(_BLOCK_CELLS // (weights.shape[1] * len(self.r_z) * len(self.within)), 1)
        blocks = [weights[start : start + size] for start in range(0, len(weights), size)]
        return np.vstack([self._block(x, hessian, block) for block in blocks])

    def _block(self, x: FloatArray, hessian: FloatArray, weights: FloatArray) -> FloatArray:
        """`refits` for as many replicates as are held at once.

        `polish` finds each one's Lambda / sigma by quasi-Newton steps from `x`, or gives NaN. A row
        of the result is (beta, the entries of Lambda times sigma, log sigma).
        """

        def gradients(entries: FloatArray, replicates: IntArray) -> FloatArray:
            return self._profile(entries, weights[replicates]).gradient

        found = polish(gradients, x, hessian, len(weights))
        # `x` stands in where a replicate failed; its row is still marked by the NaN in `found`.
        _, beta, sigma2 = self._profile(np.where(np.isnan(found), x, found), weights)
        return np.column_stack([beta, found * np.sqrt(sigma2)[:, None], np.log(sigma2) / 2])

    def _profile(self, entries: FloatArray, weights: FloatArray) -> _Profiled:
        """The equations above, at each replicate's `entries` of Lambda and its groups' weights.

        Returns the gradient, and the profiled beta and sigma^2: the generalised least-squares
        estimate, and r'V^-1 r over the sum of the rows' weights. All are NaN if X is singular.
        """
        count, groups = weights.shape
        q = self.layout.effects

        # N^-1 for each replicate and group.
        factors = np.zeros((count, q, q))
        factors[:, *self.layout.entries] = entries
        loadings = np.einsum("ijg,rjk->ikrg", self.r_z, factors).reshape(q, q, -1)
        unit = np.broadcast_to(identity(q), loadings.shape)
        # `forward_solve` adds the I of N itself, and gives L^-1 for L L' = N.
        whitening = forward_solve(matmul(loadings, transpose(loadings)), unit)[0]
        precision = matmul(transpose(whitening), whitening).reshape(q, q, count, groups)

        # [X, y]' V^-1 [X, y], and from it beta and sigma^2.
        products = np.einsum("iag,jbg->abijg", self.r_xy, self.r_xy).reshape(-1, q * q * groups)
        weighted = (precision * weights).transpose(2, 0, 1, 3).reshape(count, -1)
        gram = weighted @ products.T + weights @ self.within.reshape(-1, groups).T
        gram = gram.reshape(count, *self.within.shape[:2])
        values, vectors = np.linalg.eigh(np.nan_to_num(gram[:, :-1, :-1]))
        values[values < _SINGULAR * values.max(axis=1, keepdims=True, initial=0)] = np.nan
        along_axes = np.einsum("rab,ra->rb", vectors, gram[:, :-1, -1]) / values
        beta = np.einsum("rab,rb->ra", vectors, along_axes)
        contrast = np.column_stack([-beta, np.ones(count)])
        sigma2 = np.einsum("ra,ra->r", contrast, gram[:, -1]) / (weights @ self.counts)

        # The gradient: the sum of M, less that of a a' / sigma^2.
        residuals = contrast @ self.r_xy  # (q, replicates, groups)
        z_precision = np.einsum("ikg,ijrg->kjrg", self.r_z, precision)
        a = np.einsum("kjrg,jrg->krg", z_precision, residuals)
        expected = np.einsum("kjrg,jlg->rkl", z_precision * weights, self.r_z)
        observed = np.einsum("krg,lrg->rkl", a * weights, a) / sigma2[:, None, None]
        return _Profiled(((expected - observed) @ factors)[:, *self.layout.entries], beta, sigma2)
