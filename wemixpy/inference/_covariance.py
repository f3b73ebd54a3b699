"""The sampling covariance of the parameters phi, by sandwich or from replicates.

    sandwich:    V = H^-1 (sum_i d_i d_i') H^-1    (Binder, 1983)
    replicates:  V = sum_r c_r (phi_r - phi)(phi_r - phi)'

H is the observed information, and d_i the total score of PSU i, centred and scaled within its
stratum. phi_r is the refit to replicate r, whose multiplier is c_r. V is held as its square root,
with a row for each term of the sum. That of a derived quantity is the product with its gradient,
which loses only half as many digits as g'Vg would.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import BoolArray, FloatArray
from .._linalg import inverse_sqrt, triangular
from ..estimation._solve import Estimate
from ..survey._sampling import Clusters, Replicates
from ._lone_groups import LoneGroups, lone_groups
from ._small_sample import Satterthwaite

_PROGRAMS = {"wemix": "WeMix", "stata": "Stata", "gllamm": "GLLAMM", "sas": "SAS", "mplus": "Mplus"}
# Eigenvalues of the information, scaled to a unit diagonal, at or below which a direction is flat.
# Collinear columns were refused or dropped before, so for locations only rounding error counts.
_FLAT_LOCATION = 1e-15
# A Hessian by differences, or just short of the maximum, leaves about this in a flat direction.
_FLAT_VARIANCE = 1e-5
# A step along a flat direction, of the size of a standard error, may move an identified quantity
# by this share of its own. It would be zero, if the direction were known exactly.
_FLAT_LEAKAGE = 1e-2


@dataclass(frozen=True, eq=False)
class Covariance:
    """Of phi, in one data set. Each square root has a column for each parameter."""

    sqrt: FloatArray  # a row for each PSU or replicate
    joint_sqrt: FloatArray  # the same, allowing for the link of fixed effects and variance terms
    bread_sqrt: FloatArray  # of the inverse information
    flat: FloatArray  # (parameters, directions) in which the likelihood has no curvature
    df: float
    description: str
    design_based: bool = True
    satterthwaite: Satterthwaite | None = None  # for small-sample inference
    bias: FloatArray | None = None  # of the estimates, by the replicates
    lone: LoneGroups | None = None  # the PSUs whose part of the variance `sqrt` misses

    @cached_property
    def triangle(self) -> FloatArray:
        """`sqrt` with no more rows than there are parameters."""
        return triangular(self.sqrt)

    def errors(self, gradient: FloatArray) -> FloatArray:
        """The standard error sqrt(g'Vg) for each row g of `gradient`."""
        return np.linalg.norm(self.triangle @ gradient.T, axis=0)

    def unidentified(self, gradient: FloatArray) -> BoolArray:
        """For each row of `gradient`, whether its quantity moves along a flat direction.

        It does if a flat step moves it by more than `_FLAT_LEAKAGE` of its standard error by the
        inverse information. A gradient with NaN counts as unidentified too.
        """
        error = np.linalg.norm(gradient @ self.bread_sqrt.T, axis=1)
        return ~(np.abs(gradient @ self.flat).max(axis=1, initial=0) <= _FLAT_LEAKAGE * error)


class _InverseInformation:
    """The observed information H, inverted by blocks: b the locations, v the variance terms.

    Thresholds count as locations. Under heavy weights their common shift, like an intercept, has
    a tiny share of the information, and is identified all the same. The free parameters are those
    of the search that are not on a boundary, and `estimate.jacobian` is phi's derivative in them.

    Attributes
    ----------
    locations, variances : H_bb^-1 and H_vv^-1, padded with zeros to (free, free) parameters.
    variances_jointly : (H^-1)_vv, likewise.
    whole : H^-1.
    bread_sqrt, flat : as in `Covariance`, and so for phi.
    """

    def __init__(self, estimate: Estimate) -> None:
        """Invert H_bb, H_vv and the Schur complement H_vv - H_vb H_bb^-1 H_bv.

        Each is inverted only in the directions that are not flat. The first and the last together
        give H^-1. The columns of `b` and `v` pick out the two blocks.
        """
        problem = estimate.optimum.scaled.problem
        information = estimate.information
        size = len(information)
        is_location = np.arange(size) < problem.layout.fixed
        if problem.family.absorbs_intercept:  # it has thresholds, which come last
            is_location[size - problem.layout.ancillary :] = True
        b = np.eye(size)[:, is_location]
        v = np.eye(size)[:, ~is_location]
        b_diagonal = information.diagonal()[is_location]
        v_diagonal = information.diagonal()[~is_location]

        of_b = inverse_sqrt(b.T @ information @ b, b_diagonal, _FLAT_LOCATION)
        self.locations = b @ of_b.inverse @ b.T
        of_v = inverse_sqrt(v.T @ information @ v, v_diagonal, _FLAT_VARIANCE)
        self.variances = v @ of_v.inverse @ v.T

        # A step in the variance terms, with the locations following their maximum.
        profile = v - self.locations @ information @ v
        of_profile = inverse_sqrt(v.T @ information @ profile, v_diagonal, _FLAT_VARIANCE)
        self.variances_jointly = v @ of_profile.inverse @ v.T

        whitening = np.hstack([b @ of_b.whitening, profile @ of_profile.whitening])
        null_space = np.hstack([b @ of_b.null_space, profile @ of_profile.null_space])
        self.whole = whitening @ whitening.T
        self.bread_sqrt = (estimate.jacobian @ whitening).T
        self.flat = estimate.jacobian @ null_space


def sandwich(estimate: Estimate, clusters: Clusters, cov_type: str | None) -> Covariance:
    """The sandwich as the named program forms it; None is the joint one of a stated design.

    In a linear model WeMix and Stata take the fixed effects as independent of the variances, whose
    bread is H_vv^-1 in WeMix and (H^-1)_vv in Stata. SAS and Mplus leave out the factor G / (G - 1)
    for G groups. "model" is no sandwich, but H^-1 with top-level weights of mean 1.
    """
    inverse = _InverseInformation(estimate)
    problem = estimate.optimum.scaled.problem
    if estimate.optimum.method.is_composite and cov_type in ("wemix", "stata"):
        cov_type = None  # a pairwise likelihood's Hessian is far from block diagonal
    if cov_type == "model":
        # H is proportional to the top-level weights, which the search had divided by `weight_unit`.
        mean_weight = problem.weights[-1].mean() * estimate.optimum.scaled.weight_unit
        sqrt = inverse.bread_sqrt * np.sqrt(mean_weight)
        text = "model-based, from the inverse information; not valid under informative sampling"
        return Covariance(sqrt, sqrt, inverse.bread_sqrt, inverse.flat, clusters.df, text, False)
    scores = clusters.deviations(estimate.scores)
    if cov_type in ("sas", "mplus"):
        # A program is named only without a design: one stratum, whose multiplier is G / (G - 1).
        scores = scores / np.sqrt(clusters.multiplier[0])
    sqrt = joint_sqrt = scores @ inverse.whole @ estimate.jacobian.T
    if cov_type in ("wemix", "stata") and problem.family.has_residual_variance:
        variances = inverse.variances if cov_type == "wemix" else inverse.variances_jointly
        sqrt = scores @ (inverse.locations + variances) @ estimate.jacobian.T
    text = f"sandwich over {clusters.description}"
    text += f", as {_PROGRAMS[cov_type]} forms it" if cov_type else ", for all parameters jointly"
    lone = lone_groups(estimate, clusters, inverse.whole)
    return Covariance(
        sqrt, joint_sqrt, inverse.bread_sqrt, inverse.flat, clusters.df, text, lone=lone
    )


def replicated(estimate: Estimate, replicates: Replicates, refits: FloatArray) -> Covariance:
    """The covariance from `refits`, (replicates, parameters), around the full sample's estimate.

    Refits that failed are rows of NaN. The others' multipliers are scaled up to stand for them.

    If none with a positive multiplier is left, the covariance is NaN.
    """
    converged = np.isfinite(refits.sum(axis=1))
    multipliers = replicates.multipliers
    sqrt = np.full_like(refits, np.nan)
    if multipliers[converged].any():
        multipliers = multipliers * (multipliers.sum() / multipliers[converged].sum())
        deviations = np.where(converged[:, None], refits - estimate.parameters, 0)
        sqrt = deviations * np.sqrt(multipliers)[:, None]
    inverse = _InverseInformation(estimate)
    lone = lone_groups(estimate, replicates, inverse.whole)
    text = replicates.description
    return Covariance(sqrt, sqrt, inverse.bread_sqrt, inverse.flat, replicates.df, text, lone=lone)


def for_small_samples(
    covariance: Covariance, estimate: Estimate, replicates: Replicates
) -> Covariance:
    """The replicates' covariance, with Satterthwaite's degrees of freedom and the estimates' bias.

    The bias is sum_r c_r (phi_r - phi). For the delete-one jackknife that is Quenouille's (1956)
    estimate. It is taken as zero where the replicates are not balanced.
    """
    # Row r of `sqrt` is sqrt(c_r) (phi_r - phi).
    bias = np.sqrt(replicates.multipliers) @ covariance.sqrt
    return replace(
        covariance,
        description=f"{covariance.description}, with each figure's own degrees of freedom",
        satterthwaite=Satterthwaite.of(estimate, replicates, covariance.sqrt),
        bias=bias if replicates.is_balanced else np.zeros_like(bias),
    )
