"""Orthonormal coordinates, in which nothing depends on a column's origin or unit.

The columns X (fixed, rows) and Z (effects, rows) are replaced by

    X* = B'(X - c),    Z* = C'Z,

with upper triangular B and C that make them orthogonal, with mean square 1. C has a block for each
random term. The centre c is zero unless thresholds stand in for the intercept. The parameters for
X* and Z* are phi = (beta*, the entries of Sigma*, the family's own), and those that are reported
are linear in them:

    beta = B beta*,    Sigma = C Sigma* C',    thresholds = thresholds* + c'beta.

B and C are inverses of the triangles of QR decompositions (Golub and Van Loan, 2013, chapter 5).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import FloatArray, IntArray
from .._problem import Layout, Problem, cholesky


@dataclass(frozen=True, eq=False)
class Coordinates:
    layout: Layout
    x_basis: FloatArray  # B, (fixed, fixed)
    z_basis: FloatArray  # C, (effects, effects)
    centre: FloatArray  # c, (fixed,)
    ancillary_basis: FloatArray  # (own, own): the same for columns that the own parameters have
    unit: float = 1.0  # the root mean square of the columns, where that is not 1

    @classmethod
    def of(cls, problem: Problem) -> "Coordinates":
        layout = problem.layout
        x = problem.x
        centre = np.zeros(layout.fixed)
        if problem.family.absorbs_intercept:
            centre = x.mean(axis=1)
            x = x - centre[:, None]
        term = np.repeat(np.arange(len(layout.blocks)), [b.stop - b.start for b in layout.blocks])
        x_basis = _block_basis(x, layout.predictor_of_fixed)
        z_basis = _block_basis(problem.z, term * layout.predictors + layout.predictor_of_effect)
        ancillary_basis = np.eye(layout.ancillary)
        if len(columns := problem.family.ancillary_columns(problem.y)):
            ancillary_basis = _orthonormal_basis(columns)
        return cls(layout, x_basis, z_basis, centre, ancillary_basis)

    def in_units_of(self, unit: float) -> "Coordinates":
        return replace(self, x_basis=self.x_basis * unit, z_basis=self.z_basis * unit, unit=unit)

    def x(self, columns: FloatArray) -> FloatArray:
        """X* for any rows of X."""
        return self.x_basis.T @ (columns - self.centre[:, None] if self.centre.any() else columns)

    def y(self, pieces: FloatArray, columns: int) -> FloatArray:
        """The outcome, whose last `columns` pieces are the own parameters' columns."""
        if not columns:
            return pieces
        return np.vstack([pieces[:-columns], self.ancillary_basis.T @ pieces[-columns:]])

    def z(self, columns: FloatArray) -> FloatArray:
        """Z* for any rows of Z."""
        return self.z_basis.T @ columns

    @cached_property
    def matrix(self) -> FloatArray:
        """The reported parameters are this times phi."""
        layout = self.layout
        rows, columns = layout.entries
        left, right = self.z_basis[rows], self.z_basis[columns]
        # A covariance stands twice in Sigma*, above and below the diagonal.
        mirrored = np.where(rows != columns, left[:, columns] * right[:, rows], 0)
        matrix = np.eye(layout.size)
        matrix[: layout.fixed, : layout.fixed] = self.x_basis
        matrix[layout.random, layout.random] = left[:, rows] * right[:, columns] + mirrored
        matrix[layout.random.stop :, layout.random.stop :] = self.ancillary_basis
        matrix[layout.random.stop :, : layout.fixed] = self.centre @ self.x_basis
        return matrix

    def from_reported(self, reported: FloatArray) -> FloatArray:
        """phi, for parameters in the user's units."""
        layout = self.layout
        beta, entries, own = layout.split(reported)
        factor = np.linalg.solve(self.z_basis, cholesky(layout.covariance(entries)))
        fixed = np.linalg.solve(self.x_basis, beta)
        variances = (factor @ factor.T)[layout.entries]
        others = np.linalg.solve(self.ancillary_basis, own - self.centre @ beta)
        return np.concatenate([fixed, variances, others])


def _block_basis(columns: FloatArray, block: IntArray) -> FloatArray:
    """An orthonormal basis within each run of columns that have the same `block`."""
    basis = np.zeros((len(columns), len(columns)))
    _, starts, counts = np.unique(block, return_index=True, return_counts=True)
    for span in map(slice, starts, starts + counts):
        basis[span, span] = _orthonormal_basis(columns[span])
    return basis


def _orthonormal_basis(columns: FloatArray) -> FloatArray:
    """An upper triangular B for which B' columns has orthogonal rows of mean square 1.

    Cholesky is faster; QR takes over where cross-products lose too many digits, as with years.
    """
    count = columns.shape[1]
    gram = columns @ columns.T / count
    upper = cholesky(gram).T
    if (np.diag(upper) ** 2 <= 1e-6 * np.diag(gram)).any():
        upper = np.linalg.qr(columns.T, mode="r") / np.sqrt(count)
    return np.linalg.inv(upper).astype(float)
