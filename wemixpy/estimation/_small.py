"""Algebra on stacks of small matrices, shaped (rows, columns, units).

Elementwise arithmetic along the last axis is many times faster here than numpy.linalg.
"""

import numpy as np

from .._arrays import Array


def mul(a: Array, b: Array) -> Array:
    return np.einsum("...ijg,...jkg->...ikg", a, b)


def tr(a: Array) -> Array:
    return a.swapaxes(-3, -2)


def apply(a: Array, v: Array) -> Array:
    return np.einsum("ijg,...jg->...ig", a, v)


def identity(size: int) -> Array:
    return np.eye(size)[:, :, None]


def diagonal(a: Array) -> Array:
    return np.einsum("iig->ig", a)


def whiten(gram: Array, right: Array) -> tuple[Array, Array]:
    """With L L' = I + gram, return L^-1 right and log |L|."""
    size = len(gram)
    work = np.concatenate([gram, right], axis=1)
    log_root = np.zeros(gram.shape[-1])
    for j in range(size):
        # In exact arithmetic no pivot is below 1.
        root = np.sqrt(1 + np.maximum(work[j, j], 0))
        log_root += np.log(root)
        work[j, j + 1 :] /= root
        if j + 1 < size:
            work[j + 1 :, j + 1 :] -= work[j, j + 1 : size, None] * work[j, None, j + 1 :]
    return work[:, size:], log_root


def stack_on(rows: Array, above: Array) -> Array:
    """The block upper triangular matrix with `rows` on top and `above` in the lower corner."""
    size, width, units = rows.shape
    full = np.zeros((width, width, units))
    full[:size] = rows
    full[size:, size:] = above
    return full
