"""Quantities whose sampling variance rests on one PSU, and so cannot be estimated.

A PSU is *lone* if it holds all the information in some direction of the parameters, as the only
private school does of their coefficient: its leverage there is 1. The fit then matches it exactly.
Its score is zero, and no reweighting moves the estimate, so a sandwich and replicates alike miss
the variance that it adds. The working model of `_information.py` says how much of a quantity's
variance that is.

That model's information is a sum of terms W r r', each from one row or unit of total weight W. They
come in `strata`, those of an analysis of variance and not of the design. Each stratum holds the r
as columns of `values`, which omit any last parameters that are zero, and their W and their group.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import BoolArray, FloatArray, IntArray
from .._linalg import triangular, whitening
from ..estimation._information import (
    Contributions,
    Information,
    fixed_information,
    variance_information,
    working_model,
)
from ..estimation._solve import Estimate
from ..survey._sampling import NO_PSU, Sampling

_FULL_LEVERAGE = 1 - 1e-6  # 1, but for the rounding error of an inverted information
_MOST_MISSED = 0.2  # of a quantity's variance; a 95% interval then still covers 92%
_ROUNDING = 1e-8  # what is left of terms that cancel, as in the distance between two thresholds
# A lone PSU makes a design effect zero, up to the error of the search. If the smallest is above
# this share of the largest, there is none. A higher value would only cost time.
_LEAST_DESIGN_EFFECT = 1e-4


class Missed(NamedTuple):
    """The part of phi's covariance that one lone PSU adds, and does not show."""

    groups: IntArray  # the top-level groups in that PSU
    sqrt: FloatArray  # (directions, parameters)


@dataclass(frozen=True, eq=False)
class LoneGroups:
    """The lone PSUs of a fit."""

    sqrt: FloatArray  # (directions, parameters), of phi's whole covariance by the model
    missed: list[Missed]

    @property
    def groups(self) -> IntArray:
        """The top-level groups that lie in any lone PSU."""
        return np.unique(np.concatenate([psu.groups for psu in self.missed]))

    @property
    def missed_sqrt(self) -> FloatArray:
        """(directions, parameters), a square root of the covariance that all lone PSUs hide."""
        return np.vstack([psu.sqrt for psu in self.missed])

    def rest_on_one(self, gradient: FloatArray, shown: FloatArray | float = 0.0) -> BoolArray:
        """For each quantity, whether too much of its variance is missed.

        `shown` is the part of `missed_sqrt` times the gradients that shows in another way.
        """
        moves = self.missed_sqrt @ gradient.T - shown
        moves[np.abs(moves) <= _ROUNDING * (np.abs(self.missed_sqrt) @ np.abs(gradient.T))] = 0
        whole = ((self.sqrt @ gradient.T) ** 2).sum(axis=0)
        return (moves**2).sum(axis=0) > _MOST_MISSED * whole

    def spoil_a_test(self, gradient: FloatArray) -> bool:
        """Whether the same holds of any combination of the quantities, however they are coded."""
        # Orthonormal gradients keep a year and its square apart.
        axes = np.linalg.qr(gradient.T)[0]
        # The eigenvalues of missed'missed are the extreme shares of a combination's variance.
        missed = self.missed_sqrt @ axes @ whitening(self.sqrt @ axes)
        return bool((np.linalg.eigvalsh(missed.T @ missed) > _MOST_MISSED).any())


def lone_groups(estimate: Estimate, sampling: Sampling, bread: FloatArray) -> LoneGroups | None:
    """The lone PSUs, or None. `bread` is the inverse information of the free parameters.

    They are sought apart for the fixed effects and the variance parameters. It is None too if the
    information is not finite, since there are then no leverages.
    """
    psu = sampling.drawn_with
    # Only at the maximum is a lone PSU's score zero. Leverages can be had at any finite point.
    if estimate.converged and _scores_vary(estimate.scores, psu, bread):
        return None
    if not np.isfinite(estimate.information).all():
        return None
    model = working_model(estimate)
    blocks = [fixed_information(model), variance_information(model)]
    missed = [lone for block in blocks for lone in _missed(block, psu)]
    if not missed:
        return None
    whole = [_covariance_sqrt(block, block.strata, block.whitening) for block in blocks]
    return LoneGroups(np.vstack(whole), missed)


def _scores_vary(scores: FloatArray, psu: IntArray, bread: FloatArray) -> bool:
    """Whether the PSUs' scores vary in every direction, which rules out a lone one at no cost.

    `scores` is (parameters, groups). With t a PSU's total score, the design effects are the
    eigenvalues of `bread` times sum t t', and none may be near zero. A group in no PSU is a total
    of its own. The totals sum to zero, so it takes more of them than there are parameters.
    """
    is_drawn = psu != NO_PSU
    totals = np.array([np.bincount(psu[is_drawn], row[is_drawn]) for row in scores])
    totals = np.hstack([totals, scores[:, ~is_drawn]])
    effects = np.abs(np.linalg.eigvals(bread @ (totals @ totals.T)))
    return bool(
        totals.shape[1] > len(totals) and effects.min() > _LEAST_DESIGN_EFFECT * effects.max()
    )


def _missed(information: Information, psu: IntArray) -> list[Missed]:
    """What each PSU hides in the directions in which its leverage is 1.

    The leverages are the eigenvalues of the PSU's part of the information, once the whole is
    whitened. They are sought only where their sum, the trace, reaches 1.
    """
    white = information.whitening
    found = []
    traces = np.zeros(len(psu))  # of each group's leverage
    for values, weights, group in information.strata:
        squares = ((white[: len(values)].T @ values) ** 2).sum(axis=0)
        traces += np.bincount(group, weights * squares, len(psu))
    by_psu = np.bincount(psu[psu != NO_PSU], traces[psu != NO_PSU])
    for candidate in np.flatnonzero(by_psu > _FULL_LEVERAGE):
        strata = [_among(terms, psu[terms.group] == candidate) for terms in information.strata]
        rows = np.vstack([(v * np.sqrt(w)).T @ white[: len(v)] for v, w, _ in strata])
        leverages, directions = np.linalg.eigh(rows.T @ rows)
        if (is_full := leverages > _FULL_LEVERAGE).any():
            sqrt = _covariance_sqrt(information, strata, white @ directions[:, is_full])
            found.append(Missed(np.flatnonzero(psu == candidate), sqrt))
    return found


def _among(terms: Contributions, chosen: BoolArray) -> Contributions:
    """Only the `chosen` terms."""
    return Contributions(terms.values[:, chosen], terms.weights[chosen], terms.group[chosen])


def _covariance_sqrt(
    information: Information, strata: list[Contributions], axes: FloatArray
) -> FloatArray:
    """A square root of the covariance that these terms give phi along some whitened `axes`.

    The terms' scores have the variance M = sum W^2 r r'. With A the `axes`, A A' is the inverse
    information along them, so the covariance is the sandwich A A' M A A'. `information.loading`
    puts it among all the parameters of phi.
    """
    scores = np.vstack(
        [(values * weights).T @ axes[: len(values)] for values, weights, _ in strata]
    )
    return triangular(scores) @ (information.loading @ axes).T
