"""Finding the columns that are combinations of earlier ones."""

import numpy as np

from .._arrays import Array
from .._problem import cholesky


def independent(columns: Array) -> Array:
    """For each column, whether it adds anything to those before it."""
    if not len(columns):
        return np.zeros(0, dtype=bool)
    gram = columns @ columns.T
    if (np.diag(cholesky(gram)) ** 2 > 1e-6 * np.diag(gram)).all():
        return np.ones(len(columns), dtype=bool)
    # Cross-products cannot tell a collinear column from an uncentred one, but QR can.
    upper = np.asarray(np.linalg.qr(columns.T, mode="r"))
    # Variation around the mean sets the scale; the size itself only bounds rounding error.
    floors = 1e-7 * columns.std(axis=1) * np.sqrt(columns.shape[1]) + 1e-12 * np.sqrt(np.diag(gram))
    keep, basis = np.zeros(len(columns), dtype=bool), np.zeros((0, len(upper)))
    for j, column in enumerate(upper.T):
        for _ in range(2):
            column = column - (basis @ column) @ basis
        size = np.linalg.norm(column)
        if size > floors[j]:
            keep[j], basis = True, np.vstack([basis, column / size])
    return keep
