"""The likelihood-ratio test, corrected for the design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np

from ... import checks
from ..._errors import InputError, Note, announce
from ..._linalg import whitening
from ..._problem import Problem
from ...estimation._solve import Settings, solve
from ...estimation.quadrature._method import Quadrature
from ...fitting._analyses import reanalysed, rescaled
from ...fitting._fingerprint import Match, has_same_design, matches, totals_by_row
from ...inference._analysis import Analysis
from ...inference._derived import (
    Linearized,
    bread_deviations,
    derive,
    joint_deviations,
    pooled_parameters,
)
from ...inference._fitted import Fitted
from ...inference._rao_scott import rao_scott
from ._nested import restrictions


@dataclass(frozen=True)
class LRTest:
    """The result of `lr_test`.

    ``statistic`` is the likelihood ratio over the mean design effect, to be read against ``df``.
    ``boundary`` tells whether a variance was tested at zero, and ``rescaled`` whether both models
    were for that purpose fitted again under effective scaling.
    """

    statistic: float
    df: int
    df_denom: float
    pvalue: float
    boundary: bool
    tested: tuple[str, ...]
    rescaled: bool = False

    def __repr__(self) -> str:
        remark = " (a variance is tested on its boundary)" if self.boundary else ""
        if self.rescaled:
            remark += "\nBoth models were fitted again with scaling='effective' for this test."
        return (
            f"Rao-Scott likelihood-ratio test of {', '.join(self.tested)}\n"
            f"statistic = {self.statistic:.3f}, df = {self.df}, design df = {self.df_denom:.4g}, "
            f"p = {self.pvalue:.4g}{remark}"
        )


def lr_test(smaller: Fitted, larger: Fitted) -> LRTest:
    pairs = _comparable(smaller, larger)
    matrix, names, boundary = restrictions(smaller, larger, pairs[0])
    if (
        is_rescaled := boundary
        and _is_inflated(larger)
        and larger.specification.estimator.takes_scaling
    ):
        larger = rescaled(larger, "effective")
    # A lattice that took over in one fit is exact, which the other's chosen grid may not be.
    nodes, methods = (
        larger.specification.nQuad,
        (a.estimate.optimum.method for a in smaller.analyses),
    )
    if nodes and any(method.is_default_grid and method.nodes != nodes for method in methods):
        spec = replace(larger.specification, nQuad=None, start=None, verbose=False)
        larger = reanalysed(larger, spec, [a.model for a in larger.analyses], [])
    analyses = larger.analyses
    each = [
        _on_same_terms(small, large, replace(pair, other=large.model), smaller.specification.method)
        for small, large, pair in zip(cycle(smaller.analyses), analyses, pairs, strict=False)
    ]
    restricted, scale = [one.analysis for one in each], each[0].scale
    if not all(analysis.estimate.converged for analysis in (*restricted, *analyses)):
        raise InputError(
            "The test needs both models under the same scaling and on the same grid, and there a "
            "fit did not converge. Fit both with scaling='effective', and see their summaries."
        )

    def tested(analysis: Analysis) -> Linearized:
        own, first = analysis.estimate.coordinates.matrix, analyses[0].estimate.coordinates.matrix
        gradient = matrix if np.array_equal(own, first) else matrix @ np.linalg.solve(first, own)
        return Linearized(gradient @ analysis.estimate.parameters, gradient)

    pooled = derive(analyses, tested, deviations=joint_deviations)
    root = np.vstack([pooled.within, pooled.between])
    bread_sqrt = derive(analyses, tested, deviations=bread_deviations).within
    high, low = _loglik(analyses), scale * _loglik(restricted)
    if high < low - 1e-5 * abs(low) and len(analyses) == 1:
        raise InputError(
            "The larger model has the lower likelihood, so it is not at its maximum. Refit it "
            "with more nodes, or with `start` near the smaller model's estimates."
        )
    ratio = 2 * (high - low) if high - low > 1e-11 * abs(low) and bread_sqrt.any() else 0.0
    df = np.inf
    if analyses[0].covariance.design_based:
        white = whitening(root)
        df = pooled.joint_df(white, pooled.complete_df(white)) if white.size else float(larger.df)
    result = rao_scott(ratio, bread_sqrt, root, boundary, df)
    if boundary:
        announce(_doubts(larger, has_more_levels=not pairs[0].has_same_levels))
    return LRTest(
        result.statistic, len(matrix), df, result.pvalue, boundary, tuple(names), is_rescaled
    )


def _incomparable(what: str) -> InputError:
    return InputError(
        f"The two fits have different {what}, so their likelihoods cannot be compared. Fit both "
        "with the same arguments, on rows that are complete for the larger model."
    )


def _comparable(smaller: Fitted, larger: Fitted) -> list[Match]:
    """For each data set, how the two fits' rows are paired; an error if the calls differ."""
    if not (smaller.converged and larger.converged):
        raise InputError("A fit that did not converge cannot be tested. See its summary.")
    if len(smaller.analyses) not in (1, len(larger.analyses)):
        raise _incomparable("numbers of plausible values or imputations")
    pairs = matches(smaller, larger)
    if pairs is None:
        raise _incomparable(f"rows ({len(smaller.model.frame):,} and {len(larger.model.frame):,})")
    first, second = smaller.family, larger.family
    if first.link != second.link or not isinstance(second, type(first)):
        raise _incomparable("families or links")
    if not all(pair.has_same_outcome for pair in pairs):
        raise _incomparable("outcomes, reference categories or rows")
    small, large = smaller.analyses[0], larger.analyses[0]
    one, other = small.estimate.optimum.method, large.estimate.optimum.method
    if smaller.specification.estimator != larger.specification.estimator:
        raise _incomparable("methods")
    # The pairwise likelihood refines its default grid until the grid does not matter.
    is_exact = first.has_normal_posterior or (one.is_composite and one.is_default_grid)
    asked = {fitted.specification.nQuad for fitted in (smaller, larger)}
    if len(asked) > 1 and one.nodes != other.nodes and not is_exact:
        raise _incomparable("values of nQuad")
    if not has_same_design(small, large, pairs[0].rows):
        raise _incomparable("top-level groups, designs or cov_type")
    if one.is_composite and not (pairs[0].has_same_levels or pairs[0].has_same_pairs):
        raise InputError(
            "With method='pairwise', a further level gives the pairs other weights, or in large "
            "groups takes other pairs, so the two likelihoods cannot be compared. Test it with "
            "`method` left out, or see the interval of its variance with "
            "cov_type='small_sample'."
        )
    if not all(pair.has_same_weights for pair in pairs):
        raise _incomparable("weights or scaling")
    return pairs


class _Restricted(NamedTuple):
    """The smaller model's fit; its log-likelihood times `scale` is on the larger one's terms."""

    analysis: Analysis
    scale: float


def _on_same_terms(small: Analysis, large: Analysis, pair: Match, method: str) -> _Restricted:
    """The smaller model with the larger's weights, pairs and grid; estimated again if need be."""
    if small.model.weighting.is_in_columns:
        return _Restricted(small, 1.0)
    one, other = small.estimate.optimum.method, large.estimate.optimum.method
    scale = pair.weight_ratio(small.model.problem.weights, large.model.problem.weights)
    nodes = None if one.is_default_grid or other.is_default_grid else one.nodes
    has_same_grid = nodes is not None or one.is_default_grid or small.model.arrays.family.is_linear
    if isinstance(one, Quadrature) and isinstance(other, Quadrature):
        nodes, has_same_grid = other.nodes, one.nodes == other.nodes
    if scale and has_same_grid and (not one.is_composite or pair.has_same_pairs):
        return _Restricted(small, scale)
    estimate = solve(_as_in_larger(pair), Settings(method, nodes))
    return _Restricted(replace(small, estimate=estimate), 1.0)


def _as_in_larger(pair: Match) -> Problem:
    """The smaller model's problem with the larger's weights and pairs. It may lack a level."""
    small, large = pair.one.arrays, pair.other.problem
    tree, totals = small.tree, totals_by_row(pair.other, large.weights)
    shared = [0, *(level + 1 for level in pair.levels if level is not None)]
    by_row = [totals[k][pair.rows] for k in shared]
    conditional = [*(own / above for own, above in pairwise(by_row)), by_row[-1]]
    # For the rows themselves and then for each level, the first row of each unit.
    firsts = [np.arange(len(pair.rows)), *map(tree.first_rows, range(tree.depth))]
    weights = tuple(weight[first] for weight, first in zip(conditional, firsts, strict=True))
    if not pair.has_same_levels:
        return replace(small, weights=weights)
    hajek = [large.tree.to_rows(k - 1, h)[pair.rows][firsts[k]] for k, h in enumerate(large.hajek)]
    deal = tuple(numbers[pair.rows] for numbers in large.deal)
    return replace(small, weights=weights, hajek=tuple(hajek), deal=deal)


def _loglik(analyses: Sequence[Analysis]) -> float:
    if len(analyses) == 1:
        return analyses[0].estimate.loglik
    # As Meng and Rubin (1992): the mean over data sets, at the pooled estimate.
    each = [a.estimate.optimum.loglik(pooled_parameters(analyses, a)) for a in analyses]
    return float(np.mean(each))


def _is_inflated(fitted: Fitted) -> bool:
    """Whether the weights within groups give a variance that is zero a score that is not.

    That score's expectation is in proportion to sum(w^2) - sum(w), which effective scaling makes
    zero. The pairwise likelihood has no such term.
    """
    if fitted.analyses[0].estimate.optimum.method.is_composite:
        return False
    weights, sizes = fitted.model.weighting.applied()[:-1], fitted.model.nesting.tree.sizes
    # The excess over the units' own noise, in standard errors.
    excess = [(w @ w / w.sum() - 1) * np.sqrt(n / 2) for w, n in zip(weights, sizes, strict=True)]
    return bool(np.abs(excess).max() > 0.1)


def _doubts(fitted: Fitted, has_more_levels: bool) -> list[Note]:
    analysis = fitted.analyses[0]
    is_pairwise = analysis.estimate.optimum.method.is_composite
    if fitted.model.weighting.is_in_columns and _is_inflated(fitted):
        cause = "With method='mlwin' a test of a variance"
    elif not is_pairwise and checks.has_small_uneven_groups(analysis):
        cause = "In small groups whose weights vary, a test of a variance"
    else:
        return []
    way_out = "Fit both models with method='pairwise'"
    if has_more_levels:
        way_out = "See the larger model's interval with method='pairwise', cov_type='small_sample'"
    if not checks.pairwise_suits(analysis):
        way_out = "Trust only a very small p-value"
    return [Note(f"{cause} may not hold its size. {way_out}.")]
