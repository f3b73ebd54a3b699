"""The sampling covariance of the estimates, by sandwich or from replicates."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._problem import cholesky
from ..estimation._solve import Estimate
from ._sampling import Clusters, Replicates

COV_TYPES = ["wemix", "stata", "gllamm", "sas", "mplus", "model", "jackknife"]
_PROGRAMS = {"wemix": "WeMix", "stata": "Stata", "gllamm": "GLLAMM", "sas": "SAS", "mplus": "Mplus"}
_FLAT = 1e-5  # the share of a variance term's information below which it is not identified


@dataclass(frozen=True, eq=False)
class Covariance:
    """All matrices are over the reported parameters."""

    root: Array  # a row for each PSU or replicate; its cross-product is the covariance
    joint: Array  # the covariance that allows for the link of fixed effects and variance terms
    bread: Array  # the inverse information
    unidentified: Array
    unknown: Array  # parameters without a standard error, for any reason
    df: int
    description: str
    design_based: bool = True

    @property
    def matrix(self) -> Array:
        return blanked(self.root.T @ self.root, self.unknown)


def blanked(matrix: Array, unknown: Array) -> Array:
    return np.where(unknown[:, None] | unknown, np.nan, matrix)


def _inverse(matrix: Array, scale: Array, floor: float) -> tuple[Array, Array]:
    """The inverse on the directions that have information, and the directions that have none."""
    if not np.isfinite(matrix).all():
        return np.zeros_like(matrix), np.eye(len(matrix))
    size = 1 / np.sqrt(np.where(scale > 0, scale, 1))
    values, vectors = np.linalg.eigh(matrix * size * size[:, None])
    vectors, informed = vectors * size[:, None], values > floor
    return vectors[:, informed] / values[informed] @ vectors[:, informed].T, vectors[:, ~informed]


class _Information:
    """The observed information, inverted by blocks: b the fixed effects, v all the others."""

    def __init__(self, estimate: Estimate) -> None:
        matrix, p = estimate.information, estimate.optimum.scaled.problem.layout.fixed
        self.fixed, lost = _inverse(matrix[:p, :p], matrix.diagonal()[:p], 1e-15)
        link = self.fixed @ matrix[:p, p:]
        scale = matrix.diagonal()[p:]
        self.rest, _ = _inverse(matrix[p:, p:], scale, _FLAT)
        self.rest_jointly, flat = _inverse(matrix[p:, p:] - matrix[p:, :p] @ link, scale, _FLAT)
        lift = np.vstack([-link, np.eye(len(scale))])
        self.whole = lift @ self.rest_jointly @ lift.T
        self.whole[:p, :p] += self.fixed
        # A reported parameter is not identified if it moves along a direction without information.
        jacobian = estimate.jacobian
        moves = np.hstack([jacobian @ lift @ flat, jacobian[:, :p] @ lost])
        spread = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", jacobian, self.whole, jacobian)))
        self.unidentified = ~(np.abs(moves).max(axis=1, initial=0) <= 1e-2 * spread)
        self.p, self.estimate = p, estimate

    def covariance(
        self, root: Array, joint: Array, df: int, description: str, design_based: bool = True
    ) -> Covariance:
        estimate = self.estimate
        return Covariance(
            root,
            joint.T @ joint,
            estimate.jacobian @ self.whole @ estimate.jacobian.T,
            self.unidentified & ~estimate.separated,
            self.unidentified | estimate.on_boundary | estimate.separated,
            df,
            description,
            design_based,
        )


def sandwich(estimate: Estimate, clusters: Clusters, cov_type: str | None) -> Covariance:
    """The sandwich as the named program forms it; None is the joint one of a stated design."""
    information, problem = _Information(estimate), estimate.optimum.scaled.problem
    jacobian, p = estimate.jacobian, information.p
    if cov_type == "model":
        mean_weight = problem.weights[-1].mean() * estimate.optimum.scaled.mass
        root = (jacobian @ cholesky(information.whole * mean_weight)).T
        text = "model-based, from the inverse information; not valid under informative sampling"
        return information.covariance(root, root, clusters.df, text, design_based=False)
    scores = clusters.deviations(estimate.scores)
    if cov_type in ("sas", "mplus"):
        scores = scores / np.sqrt(clusters.multiplier[0])
    root = joint = scores @ information.whole @ jacobian.T
    if cov_type in ("wemix", "stata") and problem.family._linear:
        rest = information.rest if cov_type == "wemix" else information.rest_jointly
        root = np.hstack([scores[:, :p] @ information.fixed, scores[:, p:] @ rest]) @ jacobian.T
    text = f"sandwich over {clusters.description}"
    text += f", as {_PROGRAMS[cov_type]} forms it" if cov_type else ", for all parameters jointly"
    return information.covariance(root, joint, clusters.df, text)


def replicated(estimate: Estimate, replicates: Replicates, refits: Array) -> Covariance:
    """Refits that failed are rows of NaN; the others are scaled up to stand for them."""
    worked, multipliers = np.isfinite(refits.sum(axis=1)), replicates.multipliers
    root = np.full_like(refits, np.nan)
    if worked.any():
        multipliers = multipliers * (multipliers.sum() / multipliers[worked].sum())
        root = (
            np.where(worked[:, None], refits - estimate.values, 0) * np.sqrt(multipliers)[:, None]
        )
    return _Information(estimate).covariance(root, root, replicates.df, replicates.description)
