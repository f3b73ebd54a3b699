"""The linear algebra that several stages share: whitening, Gram-Schmidt and sums by code.

A covariance V is usually held as a square root: any matrix S, (rows, variables), with S'S = V.
Working on S loses half as many digits as working on V.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ._arrays import FloatArray, IntArray

# With columns of length 1, a direction of this length or less is taken as empty. Its variance is
# then 1e-14, some fifty times a double's rounding error. R's lm() has the same tolerance.
RANK_TOLERANCE = 1e-7


def triangular(sqrt: FloatArray) -> FloatArray:
    """The R of a QR decomposition: a square root of S'S with no more rows than columns."""
    return np.asarray(np.linalg.qr(sqrt, mode="r"))


def whitening(sqrt: FloatArray, tolerance: float = RANK_TOLERANCE) -> FloatArray:
    """T, (variables, rank), for which S T has orthonormal columns, so that T'VT = I.

    With the columns of S scaled to length 1, so that their units do not matter, each singular
    value above `tolerance` gives T a column. A singular V gives it fewer columns than rows.
    """
    lengths = np.linalg.norm(sqrt, axis=0)
    # A column of zeros gets an infinite length, and so a row of zeros in T.
    lengths = np.where(lengths > 0, lengths, np.inf)
    _, values, axes = np.linalg.svd(sqrt / lengths, full_matrices=False)
    varies = values > tolerance
    return axes[varies].T / values[varies] / lengths[:, None]


class InverseSqrt(NamedTuple):
    whitening: FloatArray  # T, (variables, rank): T'AT = I
    null_space: FloatArray  # (variables, the other directions)

    @property
    def inverse(self) -> FloatArray:
        """A generalised inverse of A."""
        return self.whitening @ self.whitening.T


def inverse_sqrt(matrix: FloatArray, variances: FloatArray, tolerance: float) -> InverseSqrt:
    """`whitening` for a symmetric matrix A that is given whole, and may be indefinite.

    A is scaled by the `variances`, usually its diagonal. Its eigenvalues of `tolerance` or less
    then make the null space. If A is not finite, all of it is null.
    """
    if not np.isfinite(matrix).all():
        return InverseSqrt(np.zeros((len(matrix), 0)), np.eye(len(matrix)))
    # A variable without a positive variance is left unscaled.
    scale = 1 / np.sqrt(np.where(variances > 0, variances, 1))
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    vectors = vectors * scale[:, None]
    is_kept = values > tolerance
    return InverseSqrt(vectors[:, is_kept] / np.sqrt(values[is_kept]), vectors[:, ~is_kept])


def orthogonal_part(vector: FloatArray, basis: FloatArray) -> FloatArray:
    """The vector less its projection on the orthonormal rows of `basis`: a Gram-Schmidt step."""
    for _ in range(2):  # the second pass removes the first one's rounding error
        vector = vector - (basis @ vector) @ basis
    return vector


def gram_schmidt(rows: FloatArray) -> FloatArray:
    """Independent rows, made orthonormal in turn. Unlike a library's QR, it keeps exact zeros."""
    basis = np.zeros((0, rows.shape[1]))
    for row in rows:
        residual = orthogonal_part(row, basis)
        basis = np.vstack([basis, residual / np.linalg.norm(residual)])
    return basis


def summing(codes: IntArray, count: int) -> sparse.csc_array:
    """The 0/1 matrix, (count, rows), whose product adds up the rows that have the same code."""
    # Each column has a single 1, in the row of its code.
    column_starts = np.arange(len(codes) + 1)
    return sparse.csc_array((np.ones(len(codes)), codes, column_starts), (count, len(codes)))
