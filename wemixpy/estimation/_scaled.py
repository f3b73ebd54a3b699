"""A problem as the search sees it, and the way back to its orthonormal parameters.

The search moves the working parameters theta = (beta, the entries of Lambda, own), which have no
bounds and start near zero. The parameters phi of `_coordinates.py` follow from them:

    phi = origin + (beta, the entries of R Lambda Lambda' R', reported(own)).

theta, phi and origin are (parameters,). R (effects, effects) is a rotation within each term. That
Sigma is held as a Cholesky factor follows Pinheiro and Bates (1996).
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import FloatArray, Weights
from .._problem import Problem, cholesky
from ..families._gaussian import Gaussian
from ._coordinates import Coordinates


@dataclass(frozen=True, eq=False)
class Scaled:
    """Orthonormal columns and weights of ordinary size, so that one tolerance fits all data.

    problem: with those columns and weights.
    coordinates: the map between phi and the reported parameters.
    origin: the part of phi that was moved into the offset.
    rotation: R.
    own_start: the family's working parameters to start from, (own,).
    mass: what the top-level weights were divided by.
    """

    problem: Problem
    coordinates: Coordinates
    origin: FloatArray
    rotation: FloatArray
    own_start: FloatArray
    mass: float = 1.0

    def reweighted(self, weights: Weights) -> "Scaled":
        rows = self.problem.whole_rows.tree.totals(weights)[0]
        mass = float(min(weights[-1].sum() / len(weights[-1]), rows.sum() / len(rows)))
        problem = self.problem.weighted((*weights[:-1], weights[-1] / mass))
        return replace(self, problem=problem, mass=mass)

    def rotated(self, rotation: FloatArray) -> "Scaled":
        problem = replace(self.problem, z=rotation.T @ self.problem.z)
        return replace(self, problem=problem, rotation=self.rotation @ rotation)

    def parameters(self, working: FloatArray) -> FloatArray:
        """phi, for the working parameters theta."""
        layout = self.problem.layout
        beta, entries, own = layout.split(working)
        factor = self.rotation @ layout.factor(entries)
        variances = (factor @ factor.T)[layout.entries]
        return self.origin + np.concatenate([beta, variances, self.problem.family.reported(own)[0]])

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
        """The derivative of phi in the working parameters."""
        layout = self.problem.layout
        _, entries, own = layout.split(working)
        tangents = self.rotation @ layout.tangents(layout.factor(entries)) @ self.rotation.T
        jacobian = np.eye(layout.size)
        jacobian[layout.random, layout.random] = tangents[:, *layout.entries].T
        own_span = slice(layout.random.stop, None)
        jacobian[own_span, own_span] = np.diag(self.problem.family.reported(own)[1])
        return jacobian

    def working(self, parameters: FloatArray) -> FloatArray:
        """theta, for the parameters phi."""
        layout = self.problem.layout
        beta, entries, own = layout.split(parameters - self.origin)
        factor = cholesky(self.rotation.T @ layout.covariance(entries) @ self.rotation)
        return np.concatenate([beta, factor[layout.entries], self.problem.family.working(own)])


def scale(problem: Problem, in_outcome_units: bool) -> Scaled:
    """Make the columns orthonormal, and move a first least-squares fit into the offset.

    With `in_outcome_units`, the columns of a linear model get the size of its residuals. The
    closed form does without, since it works relative to sigma.
    """
    layout, family = problem.layout, problem.family
    coordinates = Coordinates.of(problem)
    x, y = (
        coordinates.x(problem.x),
        coordinates.y(problem.y, len(family.ancillary_columns(problem.y))),
    )
    rough_eta, own = family.start(y, problem.total_weights[0])
    products = np.atleast_2d(rough_eta - problem.offset) @ x.T / x.shape[1]
    origin = np.zeros(layout.size)
    origin[: layout.fixed] = products[layout.predictor_of_fixed, np.arange(layout.fixed)]
    offset = layout.linear_predictor(replace(problem, x=x), origin[: layout.fixed])
    if family.absorbs_intercept:
        origin[layout.random.stop :] = offset.mean()
        offset = offset - offset.mean()
    if isinstance(family, Gaussian) and in_outcome_units:
        unit = np.sqrt(np.mean((rough_eta - offset) ** 2))
        x = x * unit
        origin /= unit
        own = family.with_sd(y, unit)
        coordinates = coordinates.in_units_of(unit)
    orthonormal = replace(problem, y=y, x=x, z=coordinates.z(problem.z), offset=offset).in_parts()
    scaled = Scaled(orthonormal, coordinates, origin, np.eye(layout.effects), own)
    return scaled.reweighted(problem.weights)
