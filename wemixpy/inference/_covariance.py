"""The sampling covariance of the estimates, by sandwich or from replicates.

Each covariance is of the orthonormal parameters phi, and is held as a root: a matrix whose
cross-product it is. A figure's root is then the product with its gradient, which loses only half
as many digits as g'Vg would.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import BoolArray, FloatArray
from ..estimation._solve import Estimate
from ..survey._sampling import Clusters, Replicates
from ._lone_groups import LoneGroups, lone_groups
from ._small_sample import Satterthwaite

_PROGRAMS = {"wemix": "WeMix", "stata": "Stata", "gllamm": "GLLAMM", "sas": "SAS", "mplus": "Mplus"}
_FLAT = 1e-5  # the share of a variance term's information below which it is not identified


@dataclass(frozen=True, eq=False)
class Covariance:
    sqrt: FloatArray  # a row for each PSU or replicate
    joint_sqrt: FloatArray  # the same, allowing for the link of fixed effects and variance terms
    bread_sqrt: FloatArray  # of the inverse information
    flat: FloatArray  # (parameters, directions) in which the likelihood has no curvature
    df: float
    description: str
    design_based: bool = True
    satterthwaite: Satterthwaite | None = None  # for small-sample inference
    bias: FloatArray | None = None  # of the estimates, by the replicates
    lone: LoneGroups | None = None  # the PSUs whose part of the variance the root misses

    @cached_property
    def triangle(self) -> FloatArray:
        """A root with no more rows than there are parameters."""
        return np.asarray(np.linalg.qr(self.sqrt, mode="r"))

    def unidentified(self, gradient: FloatArray) -> BoolArray:
        """For each figure, whether it moves along a direction without information."""
        error = np.linalg.norm(gradient @ self.bread_sqrt.T, axis=1)
        return ~(np.abs(gradient @ self.flat).max(axis=1, initial=0) <= 1e-2 * error)


def _inverse_root(
    matrix: FloatArray, scale: FloatArray, floor: float
) -> tuple[FloatArray, FloatArray]:
    """R with R R' the inverse where there is information, and the directions that have none."""
    if not np.isfinite(matrix).all():
        return np.zeros((len(matrix), 0)), np.eye(len(matrix))
    size = 1 / np.sqrt(np.where(scale > 0, scale, 1))
    values, vectors = np.linalg.eigh(matrix * size * size[:, None])
    vectors, informed = vectors * size[:, None], values > floor
    return vectors[:, informed] / np.sqrt(values[informed]), vectors[:, ~informed]


class _Information:
    """The observed information H, inverted by blocks: b the locations, v the variance terms.

    Thresholds count as locations. Under heavy weights their common shift, like an intercept, has
    a tiny share of the information, and is identified all the same.
    """

    def __init__(self, estimate: Estimate) -> None:
        problem = estimate.optimum.scaled.problem
        matrix, size = estimate.information, len(estimate.information)
        is_location = np.arange(size) < problem.layout.fixed
        if problem.family.absorbs_intercept:
            is_location[size - problem.layout.ancillary :] = True
        b, v = np.eye(size)[:, is_location], np.eye(size)[:, ~is_location]
        diagonal = matrix.diagonal()

        root, flat_locations = _inverse_root(b.T @ matrix @ b, diagonal[is_location], 1e-15)
        location_root = b @ root
        self.locations = location_root @ location_root.T  # H_bb^-1

        root = v @ _inverse_root(v.T @ matrix @ v, diagonal[~is_location], _FLAT)[0]
        self.variances = root @ root.T  # H_vv^-1

        # A step in the variance terms, with the locations following their maximum.
        profile = v - self.locations @ matrix @ v
        root, flat_variances = _inverse_root(v.T @ matrix @ profile, diagonal[~is_location], _FLAT)
        self.variances_jointly = v @ root @ root.T @ v.T  # (H^-1)_vv

        whole_root = np.hstack([location_root, profile @ root])
        self.whole = whole_root @ whole_root.T
        self.bread_sqrt = (estimate.jacobian @ whole_root).T
        self.flat = estimate.jacobian @ np.hstack([b @ flat_locations, profile @ flat_variances])


def sandwich(estimate: Estimate, clusters: Clusters, cov_type: str | None) -> Covariance:
    """The sandwich as the named program forms it; None is the joint one of a stated design."""
    inverse, problem = _Information(estimate), estimate.optimum.scaled.problem
    if estimate.optimum.method.is_composite and cov_type in ("wemix", "stata"):
        cov_type = None  # its Hessian is far from block diagonal
    if cov_type == "model":
        mean_weight = problem.weights[-1].mean() * estimate.optimum.scaled.weight_unit
        root = inverse.bread_sqrt * np.sqrt(mean_weight)
        text = "model-based, from the inverse information; not valid under informative sampling"
        return Covariance(root, root, inverse.bread_sqrt, inverse.flat, clusters.df, text, False)
    scores = clusters.deviations(estimate.scores)
    if cov_type in ("sas", "mplus"):
        scores = scores / np.sqrt(clusters.multiplier[0])
    root = joint_sqrt = scores @ inverse.whole @ estimate.jacobian.T
    if cov_type in ("wemix", "stata") and problem.family.has_residual_variance:
        variances = inverse.variances if cov_type == "wemix" else inverse.variances_jointly
        root = scores @ (inverse.locations + variances) @ estimate.jacobian.T
    text = f"sandwich over {clusters.description}"
    text += f", as {_PROGRAMS[cov_type]} forms it" if cov_type else ", for all parameters jointly"
    lone = lone_groups(estimate, clusters, inverse.whole)
    return Covariance(
        root, joint_sqrt, inverse.bread_sqrt, inverse.flat, clusters.df, text, lone=lone
    )


def replicated(estimate: Estimate, replicates: Replicates, refits: FloatArray) -> Covariance:
    """Refits that failed are rows of NaN; the others are scaled up to stand for them."""
    worked, multipliers = np.isfinite(refits.sum(axis=1)), replicates.multipliers
    root = np.full_like(refits, np.nan)
    if multipliers[worked].any():
        multipliers = multipliers * (multipliers.sum() / multipliers[worked].sum())
        deviations = np.where(worked[:, None], refits - estimate.parameters, 0)
        root = deviations * np.sqrt(multipliers)[:, None]
    inverse = _Information(estimate)
    lone, text = lone_groups(estimate, replicates, inverse.whole), replicates.description
    return Covariance(root, root, inverse.bread_sqrt, inverse.flat, replicates.df, text, lone=lone)


def for_small_samples(
    covariance: Covariance, estimate: Estimate, replicates: Replicates
) -> Covariance:
    """The replicates' covariance, with degrees of freedom for each figure."""
    bias = np.sqrt(replicates.multipliers) @ covariance.sqrt
    return replace(
        covariance,
        description=f"{covariance.description}, with each figure's own degrees of freedom",
        satterthwaite=Satterthwaite.of(estimate, replicates, covariance.sqrt),
        bias=bias if replicates.is_balanced else np.zeros_like(bias),
    )
