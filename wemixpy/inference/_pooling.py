"""Rubin's rules, with Barnard and Rubin's (1999) degrees of freedom."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._covariance import blanked


class Pooled(NamedTuple):
    values: Array
    covariance: Array
    df: Array
    fmi: Array  # the fraction of missing information

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())


def pool(values: Sequence[Array], covariances: Sequence[Array], df: float) -> Pooled:
    """Combine the data sets' estimates; one data set comes back as it is."""
    count, size = len(values), len(values[0])
    if count == 1:
        return Pooled(values[0], covariances[0], np.full(size, float(df)), np.zeros(size))
    mean = np.mean(values, axis=0)
    gaps = np.array(values) - mean
    between = (1 + 1 / count) * gaps.T @ gaps / (count - 1)
    # A variance that is on its boundary in some data sets takes its error from the others.
    known = np.sum([~np.isnan(matrix.diagonal()) for matrix in covariances], axis=0)
    root = np.sqrt(np.maximum(known, 1))
    total = blanked(np.nansum(covariances, axis=0) / np.outer(root, root) + between, known == 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = between.diagonal() / total.diagonal()
        observed = (df + 1) / (df + 3) * df * (1 - share)
        pooled_df = 1 / (share**2 / (count - 1) + 1 / observed)
    return Pooled(mean, total, pooled_df, share + (1 - share) * 2 / (pooled_df + 3))
