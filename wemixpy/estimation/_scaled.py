"""A problem in well-conditioned coordinates, and the way back to the user's."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Weights
from .._problem import Problem, cholesky


@dataclass(frozen=True, eq=False)
class Scaled:
    """Orthonormal columns and weights of ordinary size, so that one tolerance fits all data.

    Working parameters are (beta, Lambda, own) for `problem`. Reported ones are the fixed effects,
    the variances and covariances, and the family's parameters, in the user's units.
    """

    problem: Problem
    x_basis: Array  # beta as reported = shift + x_basis @ beta
    shift: Array
    z_basis: Array  # random effects as reported = z_basis @ Lambda @ v
    own_start: Array
    mass: float = 1.0  # what the top-level weights were divided by

    def reweighted(self, weights: Weights) -> "Scaled":
        rows = self.problem.tree.totals(weights)[0]
        mass = float(min(weights[-1].sum() / len(weights[-1]), rows.sum() / len(rows)))
        problem = replace(self.problem, weights=(*weights[:-1], weights[-1] / mass))
        return replace(self, problem=problem, mass=mass)

    def rotated(self, rotation: Array) -> "Scaled":
        problem = replace(self.problem, z=rotation.T @ self.problem.z)
        return replace(self, problem=problem, z_basis=self.z_basis @ rotation)

    def reported(self, working: Array) -> Array:
        layout = self.problem.layout
        beta, entries, own = layout.split(working)
        factor = self.z_basis @ layout.factor(entries)
        return np.concatenate(
            [
                self.shift + self.x_basis @ beta,
                (factor @ factor.T)[layout.entries],
                self.problem.family._reported(own)[0],
            ]
        )

    def jacobian(self, working: Array) -> Array:
        layout = self.problem.layout
        _, entries, own = layout.split(working)
        tangents = self.z_basis @ layout.tangents(layout.factor(entries)) @ self.z_basis.T
        jacobian = np.zeros((layout.size, layout.size))
        jacobian[: layout.fixed, : layout.fixed] = self.x_basis
        jacobian[layout.random, layout.random] = tangents[:, *layout.entries].T
        last = slice(layout.random.stop, None)
        jacobian[last, last] = np.diag(self.problem.family._reported(own)[1])
        return jacobian

    def working(self, reported: Array) -> Array:
        layout = self.problem.layout
        beta, entries, own = layout.split(reported)
        factor = np.linalg.solve(self.z_basis, cholesky(layout.covariance(entries)))
        return np.concatenate(
            [
                np.linalg.solve(self.x_basis, beta - self.shift),
                cholesky(factor @ factor.T)[layout.entries],
                self.problem.family._working(own),
            ]
        )


def scale(problem: Problem, in_outcome_units: bool) -> Scaled:
    """Whiten the columns, and move a first least-squares fit into the offset.

    With `in_outcome_units`, the columns of a linear model get the size of its residuals. The
    closed form does without, since it works relative to sigma.
    """
    rough, own = problem.family._start(problem.y, problem.tree.totals(problem.weights)[0])
    x_basis = _whitener(problem.x)
    x = x_basis.T @ problem.x
    first = x @ (rough - problem.offset) / len(rough)
    offset = problem.offset + first @ x
    shift = x_basis @ first
    z_basis = np.zeros((problem.layout.effects,) * 2)
    for block in problem.layout.blocks:
        z_basis[block, block] = _whitener(problem.z[block])
    if problem.family._linear and in_outcome_units:
        unit = np.sqrt(np.mean((rough - offset) ** 2))
        x, x_basis, z_basis, own = x * unit, x_basis * unit, z_basis * unit, np.log([unit])
    whitened = replace(problem, x=x, z=z_basis.T @ problem.z, offset=offset)
    return Scaled(whitened, x_basis, shift, z_basis, own).reweighted(problem.weights)


def _whitener(columns: Array) -> Array:
    """An upper triangular B for which B' columns has orthogonal rows of mean square 1."""
    count = columns.shape[1]
    gram = columns @ columns.T / count
    upper = cholesky(gram).T
    if (np.diag(upper) ** 2 <= 1e-6 * np.diag(gram)).any():
        # Cross-products have lost too many digits, as with uncentred years.
        upper = np.linalg.qr(columns.T, mode="r") / np.sqrt(count)
    return np.linalg.inv(upper)
