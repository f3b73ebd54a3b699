"""The three scales of the parameters: reported, orthonormal (phi) and working (theta).

`Coordinates` joins the first two. So that nothing depends on a column's origin or unit, the columns
X (fixed, rows) and Z (effects, rows) are replaced by

    X* = B'(X - c),    Z* = C'Z,

with upper triangular B and C that make them orthogonal, with mean square 1. These are inverses of
the triangles of QR decompositions (Golub and Van Loan, 2013, chapter 5), and C has a block for each
random term. The centre c is zero unless thresholds stand in for the intercept. The parameters for
X* and Z* are phi = (beta*, the entries of Sigma*, ancillary), and the reported ones are linear in
them:

    beta = B beta*,    Sigma = C Sigma* C',    thresholds = thresholds* + c'beta.

`Scaled` joins the last two. The search moves theta = (beta, the entries of Lambda, ancillary),
which has no bounds and starts near zero (Pinheiro and Bates, 1996):

    phi = origin + (beta, the entries of R Lambda Lambda' R', reported(ancillary)).

theta, phi and origin are (parameters,). R (effects, effects) is a rotation within each term.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import FloatArray, IntArray, Weights
from .._problem import Layout, Problem, cholesky
from ..families._gaussian import Gaussian

# A column that keeps less than this share of its sum of squares, net of the columns before it,
# costs the cross-products six digits or more.
_ILL_CONDITIONED = 1e-6


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The linear map between phi and the reported parameters."""

    layout: Layout
    x_basis: FloatArray  # B, (fixed, fixed)
    z_basis: FloatArray  # C, (effects, effects)
    centre: FloatArray  # c, (fixed,)
    ancillary_basis: FloatArray  # as B, for the predictors of `dispformula`; else the identity
    unit: float = 1.0  # the root mean square of the columns, where that is not 1

    @classmethod
    def of(cls, problem: Problem) -> "Coordinates":
        """The coordinates that make this problem's columns orthonormal."""
        layout = problem.layout
        x = problem.x
        centre = np.zeros(layout.fixed)
        if problem.family.absorbs_intercept:
            centre = x.mean(axis=1)
            x = x - centre[:, None]
        term = np.repeat(np.arange(len(layout.blocks)), [b.stop - b.start for b in layout.blocks])
        x_basis = _block_basis(x, layout.predictor_of_fixed)
        # A block for each term, and within it for each of a multinomial's linear predictors.
        z_basis = _block_basis(problem.z, term * layout.predictors + layout.predictor_of_effect)
        ancillary_basis = np.eye(layout.ancillary)
        # Only `dispformula` has such columns: the predictors of log sigma.
        if len(columns := problem.family.ancillary_columns(problem.y)):
            ancillary_basis = _orthonormal_basis(columns)
        return cls(layout, x_basis, z_basis, centre, ancillary_basis)

    def in_units_of(self, unit: float) -> "Coordinates":
        """The same, with columns whose root mean square is `unit`."""
        return replace(self, x_basis=self.x_basis * unit, z_basis=self.z_basis * unit, unit=unit)

    def x(self, columns: FloatArray) -> FloatArray:
        """X* for any rows of X."""
        return self.x_basis.T @ (columns - self.centre[:, None] if self.centre.any() else columns)

    def z(self, columns: FloatArray) -> FloatArray:
        """Z* for any rows of Z."""
        return self.z_basis.T @ columns

    @cached_property
    def matrix(self) -> FloatArray:
        """A, (parameters, parameters), for which the reported parameters are A phi.

        Its blocks are the equations at the top of the file. For the entries, Sigma_ij is the sum of
        C_ik C_jl Sigma*_kl. Where there are no thresholds, c is zero and so is the block c'B.
        """
        layout = self.layout
        rows, columns = layout.entries
        left, right = self.z_basis[rows], self.z_basis[columns]
        # A covariance stands twice in Sigma*, above and below the diagonal.
        mirrored = np.where(rows != columns, left[:, columns] * right[:, rows], 0)
        matrix = np.eye(layout.size)
        matrix[: layout.fixed, : layout.fixed] = self.x_basis
        matrix[layout.random, layout.random] = left[:, rows] * right[:, columns] + mirrored
        matrix[layout.ancillary_span, layout.ancillary_span] = self.ancillary_basis
        matrix[layout.ancillary_span, : layout.fixed] = self.centre @ self.x_basis
        return matrix

    def from_reported(self, reported: FloatArray) -> FloatArray:
        """phi, for parameters in the user's units.

        It inverts `matrix`. Sigma* = C^-1 Sigma C^-T is formed from a Cholesky factor, so that
        rounding cannot make a variance negative.
        """
        layout = self.layout
        beta, entries, ancillary = layout.split(reported)
        factor = np.linalg.solve(self.z_basis, cholesky(layout.covariance(entries)))
        fixed = np.linalg.solve(self.x_basis, beta)
        variances = (factor @ factor.T)[layout.entries]
        others = np.linalg.solve(self.ancillary_basis, ancillary - self.centre @ beta)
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
    if (np.diag(upper) ** 2 <= _ILL_CONDITIONED * np.diag(gram)).any():
        upper = np.linalg.qr(columns.T, mode="r") / np.sqrt(count)
    return np.linalg.inv(upper).astype(float)


@dataclass(frozen=True, eq=False)
class Scaled:
    """Orthonormal columns and weights of ordinary size, so that one tolerance fits all data.

    problem: with those columns and weights.
    coordinates: the map between phi and the reported parameters.
    origin: the part of phi that was moved into the offset.
    rotation: R.
    ancillary_start: the family's working parameters to start from, (ancillary,).
    weight_unit: what the top-level weights were divided by.
    """

    problem: Problem
    coordinates: Coordinates
    origin: FloatArray
    rotation: FloatArray
    ancillary_start: FloatArray
    weight_unit: float = 1.0

    def reweighted(self, weights: Weights) -> "Scaled":
        """The problem under `weights`, with those of the top level divided by a common unit.

        The unit is the mean weight of the top-level groups, or that of the rows if it is smaller.
        The log-likelihood is then at least as large as without weights, so that a tolerance in
        standard errors is as strict.
        """
        # The unconditional weights of the data's rows. `weights[-1]` are the top level's.
        rows = self.problem.whole_rows.tree.totals(weights)[0]
        weight_unit = float(min(weights[-1].sum() / len(weights[-1]), rows.sum() / len(rows)))
        problem = self.problem.weighted((*weights[:-1], weights[-1] / weight_unit))
        return replace(self, problem=problem, weight_unit=weight_unit)

    def rotated(self, rotation: FloatArray) -> "Scaled":
        """The same model with the columns rotation'Z, for an orthogonal `rotation`."""
        problem = replace(self.problem, z=rotation.T @ self.problem.z)
        return replace(self, problem=problem, rotation=self.rotation @ rotation)

    def parameters(self, working: FloatArray) -> FloatArray:
        """phi, for the working parameters theta."""
        layout = self.problem.layout
        beta, entries, ancillary = layout.split(working)
        factor = self.rotation @ layout.factor(entries)
        variances = (factor @ factor.T)[layout.entries]
        reported = self.problem.family.reported(ancillary)[0]
        return self.origin + np.concatenate([beta, variances, reported])

    def reported(self, working: FloatArray) -> FloatArray:
        """The parameters in the user's units.

        Sigma is formed as a product of factors, so that rounding cannot make a variance negative.
        """
        layout = self.problem.layout
        values = self.coordinates.matrix @ self.parameters(working)
        factor = self.coordinates.z_basis @ self.rotation @ layout.factor(working[layout.random])
        values[layout.random] = (factor @ factor.T)[layout.entries]
        return values

    def jacobian(self, working: FloatArray) -> FloatArray:
        """The derivative of phi in the working parameters.

        It is block diagonal: the identity for beta, R dSigma R' for each entry of Lambda, and the
        family's own derivatives, the second value of `reported`, for the ancillary parameters.
        """
        layout = self.problem.layout
        _, entries, ancillary = layout.split(working)
        tangents = self.rotation @ layout.tangents(layout.factor(entries)) @ self.rotation.T
        jacobian = np.eye(layout.size)
        jacobian[layout.random, layout.random] = tangents[:, *layout.entries].T
        d_reported = self.problem.family.reported(ancillary)[1]
        jacobian[layout.ancillary_span, layout.ancillary_span] = np.diag(d_reported)
        return jacobian

    def working(self, parameters: FloatArray) -> FloatArray:
        """theta, for the parameters phi."""
        layout = self.problem.layout
        beta, entries, ancillary = layout.split(parameters - self.origin)
        factor = cholesky(self.rotation.T @ layout.covariance(entries) @ self.rotation)
        working = self.problem.family.working(ancillary)
        return np.concatenate([beta, factor[layout.entries], working])


def scale(problem: Problem, in_outcome_units: bool) -> Scaled:
    """The problem with orthonormal columns, and a first least-squares fit moved into its offset.

    That fit is of the family's rough eta, such as the log of a count, and `origin` keeps its
    coefficients, so that the search starts near beta = 0. A multinomial's rows are then split into
    contrasts, and the weights are brought to an ordinary size.

    With `in_outcome_units`, the columns of a linear model get the size of its residuals. The
    closed form does without, since it works relative to sigma.
    """
    layout, family = problem.layout, problem.family
    coordinates = Coordinates.of(problem)
    x = coordinates.x(problem.x)
    y = problem.y
    # The predictors of `dispformula` travel in `y`, and are made orthonormal too.
    if len(columns := family.ancillary_columns(y)):
        y = np.vstack([family.outcome(y), coordinates.ancillary_basis.T @ columns])
    rough_eta, ancillary = family.start(y, problem.total_weights[0])
    # With orthonormal columns, the least-squares coefficients are mean products.
    products = np.atleast_2d(rough_eta - problem.offset) @ x.T / x.shape[1]
    origin = np.zeros(layout.size)
    origin[: layout.fixed] = products[layout.predictor_of_fixed, np.arange(layout.fixed)]
    offset = layout.linear_predictor(replace(problem, x=x), origin[: layout.fixed])
    if family.absorbs_intercept:
        # Only threshold - eta matters, so the offset's mean can move into the thresholds' origin.
        origin[layout.ancillary_span] = offset.mean()
        offset = offset - offset.mean()
    if isinstance(family, Gaussian) and in_outcome_units:
        unit = np.sqrt(np.mean((rough_eta - offset) ** 2))
        x = x * unit
        origin /= unit
        ancillary = family.with_sd(y, unit)
        coordinates = coordinates.in_units_of(unit)
    orthonormal = replace(problem, y=y, x=x, z=coordinates.z(problem.z), offset=offset)
    scaled = Scaled(
        orthonormal.in_contrasts(), coordinates, origin, np.eye(layout.effects), ancillary
    )
    return scaled.reweighted(problem.weights)
