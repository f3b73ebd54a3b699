"""How few PSUs the fixed effects really rest on.

With L_g the share of the information that PSU g holds, the fit absorbs sum_g L_g^2 of the variation
of the scores, and a sandwich is too small by that fraction. G equal PSUs give 1/G.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import FloatArray
from .._linalg import whitening
from ..estimation._information import fixed_information, working_model
from ..survey._sampling import Clusters
from ._analysis import Analysis


class Leverage(NamedTuple):
    matrix: FloatArray  # sum_g L_g^2, in coordinates in which the information is the identity
    basis: FloatArray  # takes a gradient in the fixed effects to those coordinates
    psus: int

    def shortfall(self, gradient: FloatArray) -> float:
        """The fraction that the sandwich of some quantities lacks on average, after G / (G - 1).

        It is trace(Q' matrix Q) / q - 1 / G, where Q is an orthonormal basis of the q rows of
        `gradient`, (quantities, fixed effects), in the coordinates of `matrix`. For G PSUs, the
        factor G / (G - 1) makes up for the 1 / G.
        """
        axes = np.linalg.qr(self.basis.T @ gradient.T)[0]
        return float(np.trace(axes.T @ self.matrix @ axes) / axes.shape[1] - 1 / self.psus)


def leverage(analysis: Analysis) -> Leverage:
    """sum_g L_g^2 of the PSUs on the fixed effects; with replicates, of the top-level groups.

    The information X'V^-1 X, with V the outcome's covariance, is a sum of terms W r r', one for
    each row and each random effect, where W is that one's total weight. L_g is the sum of PSU g's
    terms, in coordinates in which the sum of all is the identity.
    """
    # `strata` are the parts of an analysis of variance, not the design's; the fixed effects have
    # just one. It holds each r as a column of `terms`, its W, and its top-level group.
    terms, weights, psu = fixed_information(working_model(analysis.estimate)).strata[0]
    if isinstance(analysis.sampling, Clusters):
        psu = analysis.sampling.psu[psu]  # from each term's group to that group's PSU
    rows = (terms * np.sqrt(weights)).T
    basis = whitening(rows)
    order = np.argsort(psu, kind="stable")
    by_psu = np.split((rows @ basis)[order], np.flatnonzero(np.diff(psu[order])) + 1)
    absorbed = np.zeros((basis.shape[1], basis.shape[1]))
    for block in by_psu:
        share = block.T @ block
        absorbed += share @ share
    # An ordinal model has one more row in `basis`, the last, for the common shift of its
    # thresholds. A gradient in the fixed effects has no entry for it.
    return Leverage(absorbed, basis[: analysis.model.arrays.layout.fixed], len(by_psu))
