"""Finding the columns that are combinations of earlier ones."""

import numpy as np
from scipy.linalg import solve_triangular

from .._arrays import BoolArray, FloatArray, ratio
from .._linalg import RANK_TOLERANCE, orthogonal_part, triangular
from .._problem import cholesky

# If every column keeps this share of its sum of squares, all are independent. It is far above the
# rounding error of cross-products, and only spares the QR decomposition.
_CLEARLY_INDEPENDENT = 1e-6
_COLUMN_ROUNDING = 1e-12  # of a column's length: what computing and decomposing it may leave
_TERM_ROUNDING = 1e-15  # of each term of its regression on the earlier columns: a few last digits


def independent(columns: FloatArray, distinct: BoolArray | bool = False) -> BoolArray:
    """For each of the `columns`, (columns, rows), whether it adds anything to those before it.

    It does if its residual on the earlier ones that were kept is longer than

        RANK_TOLERANCE |x - mean(x)|  +  rounding error.

    The mean is left out of the scale, so that an uncentred year and its powers are kept. A column
    that is known to be `distinct` need only pass the rounding error. That error is
    _COLUMN_ROUNDING |x| + _TERM_ROUNDING sum_k |b_k| |x_k|, with b the coefficients of x on the
    earlier columns x_k, and |.| the length.

    Cross-products settle the clear cases. They cannot tell a collinear column from an uncentred
    one, so the rest go to Gram-Schmidt on the R of a QR decomposition.
    """
    gram = columns @ columns.T
    # A squared Cholesky pivot is the column's residual sum of squares on those before it.
    if (np.diag(cholesky(gram)) ** 2 > _CLEARLY_INDEPENDENT * np.diag(gram)).all():
        return np.ones(len(columns), dtype=bool)
    upper = triangular(columns.T)
    norms = np.sqrt(np.diag(gram))
    spreads = columns.std(axis=1) * np.sqrt(columns.shape[1])
    floors = RANK_TOLERANCE * np.where(distinct, 0, spreads) + _COLUMN_ROUNDING * norms
    keep = np.zeros(len(columns), dtype=bool)
    basis = np.zeros((0, len(upper)))
    triangle = np.zeros_like(gram)  # the kept columns, in the basis
    for j, column in enumerate(upper.T):
        residual = orthogonal_part(column, basis)
        length = np.linalg.norm(residual)
        if length <= floors[j]:
            continue
        rank = len(basis)
        in_basis = basis @ column
        coefficients = solve_triangular(triangle[:rank, :rank], in_basis) if rank else in_basis
        if length > floors[j] + _TERM_ROUNDING * np.abs(coefficients) @ norms[keep]:
            keep[j] = True
            basis = np.vstack([basis, residual / length])
            triangle[: rank + 1, rank] = *in_basis, length
    return keep


def absorbing(columns: FloatArray, keep: BoolArray) -> BoolArray:
    """For each dropped column, which kept ones take up its effect: (dropped, kept).

    If x_dropped = sum_j b_j x_j, then coefficient j estimates beta_j + b_j beta_dropped. A column
    counts if its b_j x_j is more than rounding error beside x_dropped.
    """
    of_length_one = ratio(columns, np.linalg.norm(columns, axis=1, keepdims=True))
    b = np.linalg.lstsq(of_length_one[keep].T, of_length_one[~keep].T, rcond=None)[0]
    return np.abs(b.T) > RANK_TOLERANCE
