"""Algebra on stacks of small matrices, one for each unit.

Matrices are (rows, columns, units) and vectors (rows, units); most functions allow more axes in
front. Elementwise arithmetic along the last axis is many times faster here than numpy.linalg.
"""

import numpy as np

from .._arrays import FloatArray


def matmul(a: FloatArray, b: FloatArray) -> FloatArray:
    """The matrix product a b for each unit."""
    return np.einsum("...ijg,...jkg->...ikg", a, b)


def transpose(a: FloatArray) -> FloatArray:
    """Each unit's matrix transposed; the units stay on the last axis."""
    return a.swapaxes(-3, -2)


def matvec(a: FloatArray, v: FloatArray) -> FloatArray:
    """The product of the matrix a and the vector v for each unit."""
    return np.einsum("ijg,...jg->...ig", a, v)


def identity(size: int) -> FloatArray:
    """The identity, shaped to broadcast over the units."""
    return np.eye(size)[:, :, None]


def forward_solve(gram: FloatArray, right: FloatArray) -> tuple[FloatArray, FloatArray]:
    """L^-1 right and log |L|, where L L' = I + gram is the Cholesky decomposition.

    `gram` is positive semi-definite, (q, q, units), and `right` is (q, columns, units).
    In exact arithmetic no pivot is below 1, and rounding is not allowed to make one so.
    """
    size = len(gram)
    # Gaussian elimination on [gram, right]. The 1 of the identity is added at each pivot.
    work = np.concatenate([gram, right], axis=1)
    log_det = np.zeros(gram.shape[-1])
    for j in range(size):
        pivot = np.sqrt(1 + np.maximum(work[j, j], 0))
        log_det += np.log(pivot)
        work[j, j + 1 :] /= pivot
        if j + 1 < size:
            work[j + 1 :, j + 1 :] -= work[j, j + 1 : size, None] * work[j, None, j + 1 :]
    return work[:, size:], log_det


def block_triangle(rows: FloatArray, above: FloatArray) -> FloatArray:
    """The block upper triangular matrix with `rows` on top and `above` in the lower corner."""
    size, width, units = rows.shape
    full = np.zeros((width, width, units))
    full[:size] = rows
    full[size:, size:] = above
    return full
