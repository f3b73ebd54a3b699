"""The likelihood-ratio test of two nested fits, corrected for the design.

The statistic is 2 (l_larger - l_smaller). Under weights it is no chi-square, but a sum of them with
the design effects of the tested parameters as multiples (Rao and Scott, 1984; Lumley and Scott,
2014). The two log-likelihoods must be sums of the same weighted terms on the same grid, so where
they are not, the smaller model is estimated again on the larger one's terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np

from ... import checks
from ..._arrays import FloatArray
from ..._errors import InputError, Note, announce
from ..._linalg import whitening
from ..._problem import Problem
from ...estimation._solve import Settings, solve
from ...estimation.quadrature._method import Quadrature
from ...fitting._analyses import rescaled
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

# Differences of two log-likelihoods, as shares of either.
_ROUNDING = 1e-11  # a smaller gain is none
_GRID_ERROR = 1e-5  # a greater loss shows that the larger model is not at its maximum
# The mean of a variance's score at zero, in standard errors, above which the test is rescaled.
# Such a bias takes a one-sided 5% test to 6%.
_NOTABLE_BIAS = 0.1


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
    """The test of `smaller` within `larger`; an error unless they are comparable and nested.

    If a variance is tested and the weights bias its score, both models are fitted again under
    effective scaling. The denominator's degrees of freedom are the design's for the tested
    parameters, pooled over data sets, and infinite with the model's own covariance.
    """
    pairs = _comparable(smaller, larger)
    # Each data set has its own columns, so the models must be nested in all of them.
    # The first one's restrictions are kept. `cycle` repeats a smaller fit that has only one.
    each = zip(cycle(smaller.unpooled()), larger.unpooled(), pairs)
    tested, *_ = [restrictions(small, large, pair) for small, large, pair in each]
    can_rescale = tested.has_variance and larger.specification.estimator.takes_scaling
    is_rescaled = can_rescale and _has_biased_score(larger)
    if is_rescaled:
        # `_likelihood_ratio` then fits the smaller again, with these weights.
        larger = rescaled(larger, "effective")
    if not larger.converged:
        raise _not_converged()
    ratio = _likelihood_ratio(smaller, larger, pairs)

    def restricted(analysis: Analysis) -> Linearized:
        """The tested combinations, which were stated in the first data set's coordinates."""
        here = analysis.estimate.coordinates.matrix
        first = larger.analyses[0].estimate.coordinates.matrix
        gradient = tested.matrix
        if not np.array_equal(here, first):
            gradient = gradient @ np.linalg.solve(first, here)
        return Linearized(gradient @ analysis.estimate.parameters, gradient)

    # Square roots of their covariance by the design, and of that by the model.
    pooled = derive(larger.analyses, restricted, deviations=joint_deviations)
    design_sqrt = np.vstack([pooled.within, pooled.between])
    model_sqrt = derive(larger.analyses, restricted, deviations=bread_deviations).within
    if not model_sqrt.any():  # all that is tested is held at zero
        ratio = 0.0
    df = np.inf
    if larger.analyses[0].covariance.design_based:
        # It has a column for each direction that varies; with none, the design's df are taken.
        white = whitening(design_sqrt)
        df = pooled.joint_df(white, pooled.complete_df(white)) if white.size else float(larger.df)
    result = rao_scott(ratio, model_sqrt, design_sqrt, tested.has_variance, df)
    if tested.has_variance:
        announce(_cautions(larger, has_more_levels=not pairs[0].has_same_levels))
    return LRTest(
        statistic=result.statistic,
        df=len(tested.matrix),
        df_denom=df,
        pvalue=result.pvalue,
        boundary=tested.has_variance,
        tested=tuple(tested.names),
        rescaled=is_rescaled,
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
    # One will do: the smaller model may lack all that was imputed.
    if len(smaller.analyses) not in (1, len(larger.analyses)):
        raise _incomparable("numbers of plausible values or imputations")
    pairs = matches(smaller, larger)
    if pairs is None:
        counts = f"{len(smaller.model.frame):,} and {len(larger.model.frame):,}"
        where = " in the first data set" if len(larger.analyses) > 1 else ""
        raise _incomparable(f"rows ({counts}{where})")
    first, second = smaller.family, larger.family
    # A subclass extends its family: negative binomial the Poisson, `dispformula` the Gaussian.
    if first.link != second.link or not isinstance(second, type(first)):
        raise _incomparable("families or links")
    if not all(pair.has_same_outcome for pair in pairs):
        raise _incomparable("outcomes, reference categories or rows")
    small, large = smaller.analyses[0], larger.analyses[0]
    one, other = small.estimate.optimum.method, large.estimate.optimum.method
    if smaller.specification.estimator != larger.specification.estimator:
        raise _incomparable("methods")
    # nQuad does not matter with a normal posterior, for which one node is exact.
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


def _likelihood_ratio(smaller: Fitted, larger: Fitted, pairs: list[Match]) -> float:
    """Twice the gain in log-likelihood.

    Over several data sets it is the mean gain at the pooled estimates (Meng and Rubin, 1992).

    A gain within rounding, or a loss, gives 0. With one data set a clear loss is an error; with
    several it can occur, since the pooled estimates are the maximum of none.
    """
    method = larger.specification.method
    each = zip(cycle(smaller.analyses), larger.analyses, pairs)
    small, large, scales = zip(*(_on_common_terms(*fits, method) for fits in each), strict=True)
    high = float(np.mean(_logliks(large)))
    low = float(np.mean(_logliks(small) * scales))
    if high < low - _GRID_ERROR * abs(low) and len(large) == 1:
        raise InputError(
            "The larger model has the lower likelihood, so it is not at its maximum. Refit it "
            "with more nodes, or with `start` near the smaller model's estimates."
        )
    return 2 * (high - low) if high - low > _ROUNDING * abs(low) else 0.0


def _logliks(analyses: Sequence[Analysis]) -> FloatArray:
    """The log-likelihood of each data set at the pooled estimate, which for one is its own."""
    if len(analyses) == 1:
        return np.array([analyses[0].estimate.loglik])
    return np.array([a.estimate.optimum.loglik(pooled_parameters(analyses, a)) for a in analyses])


class _Comparable(NamedTuple):
    """Two fits to one data set. The smaller's log-likelihood is to be multiplied by `scale`."""

    smaller: Analysis
    larger: Analysis
    scale: float


def _on_common_terms(small: Analysis, large: Analysis, pair: Match, method: str) -> _Comparable:
    """The two fits with the same weights, pairs and grid; estimated again where they differ.

    The smaller takes the larger's. Weights that differ only by a constant need no refit: that
    constant is the `scale`. `nodes` is the grid for a refit, where None asks for the default.
    """
    if small.model.weighting.is_in_columns:  # MLwiN's weights are standardised already
        return _Comparable(small, large, 1.0)
    one, other = small.estimate.optimum.method, large.estimate.optimum.method
    has_same_grid = one.nodes == other.nodes or small.model.arrays.family.has_normal_posterior
    nodes = None if other.is_default_grid else other.nodes
    if isinstance(one, Quadrature) and isinstance(other, Quadrature):
        nodes = other.nodes
    elif not has_same_grid:  # one was refined until it was exact, so the other must be too
        nodes, has_same_grid = None, one.is_default_grid
        if not other.is_default_grid:
            large = _estimated_again(large, large.model.problem, Settings(method))

    pair = replace(pair, other=large.model)
    # None if the weights are not in proportion.
    scale = pair.weight_ratio(small.model.problem.weights, large.model.problem.weights)
    if scale and has_same_grid and (not one.is_composite or pair.has_same_pairs):
        return _Comparable(small, large, scale)
    small = _estimated_again(small, _as_in_larger(pair), Settings(method, nodes))
    return _Comparable(small, large, 1.0)


def _estimated_again(analysis: Analysis, problem: Problem, settings: Settings) -> Analysis:
    """With the maximum of another problem. Only its log-likelihood is used."""
    estimate = solve(problem, settings)
    if not estimate.converged:
        raise _not_converged()
    return replace(analysis, estimate=estimate)


def _not_converged() -> InputError:
    return InputError(
        "The test needs both models under the same scaling and on the same grid, and there a fit "
        "did not converge. Fit both with scaling='effective', and see their summaries."
    )


def _as_in_larger(pair: Match) -> Problem:
    """The smaller model's problem with the larger's weights and pairs. It may lack a level.

    At each level that it has, it takes the larger's total weights, and a conditional weight is a
    total over the one above. The pairwise likelihood also needs `hajek`, the terms of the pairs'
    joint inclusion probabilities, and `deal`, which sorts a large group's rows into sets.
    """
    small, large = pair.one.arrays, pair.other.problem
    tree = small.tree
    totals = totals_by_row(pair.other, large.weights)
    # Places in `totals`, which has the rows at 0, and level k at k + 1.
    shared = [0, *(level + 1 for level in pair.levels if level is not None)]
    by_row = [totals[k][pair.rows] for k in shared]
    conditional = [*(total / above for total, above in pairwise(by_row)), by_row[-1]]
    # For the rows themselves and then for each level, the first row of each unit.
    firsts = [np.arange(len(pair.rows)), *map(tree.first_rows, range(tree.depth))]
    weights = tuple(weight[first] for weight, first in zip(conditional, firsts, strict=True))
    # `_comparable` lets pairwise fits differ in levels only if neither has `hajek` or `deal`.
    if not pair.has_same_levels:
        return replace(small, weights=weights)
    # Entry k is for level k - 1, and level -1 is the rows themselves.
    hajek = [large.tree.to_rows(k - 1, h)[pair.rows][firsts[k]] for k, h in enumerate(large.hajek)]
    deal = tuple(numbers[pair.rows] for numbers in large.deal)
    return replace(small, weights=weights, hajek=tuple(hajek), deal=deal)


def _has_biased_score(fitted: Fitted) -> bool:
    """Whether the weights within groups give a variance that is zero a score that is not.

    That score's expectation is in proportion to sum(w^2) - sum(w), which effective scaling makes
    zero. The pairwise likelihood has no such term.

    The noise in a group's mean is thus misjudged by the share sum(w^2) / sum(w) - 1, and a variance
    among n groups has the relative error sqrt(2 / n). Their ratio is compared with _NOTABLE_BIAS.
    """
    if fitted.analyses[0].estimate.optimum.method.is_composite:
        return False
    # The top level's weights are within no group. Each of the others goes with the level above it.
    weights = fitted.model.weighting.applied()[:-1]
    sizes = fitted.model.nesting.tree.sizes
    # The excess over the units' own noise, in standard errors.
    excess = [(w @ w / w.sum() - 1) * np.sqrt(n / 2) for w, n in zip(weights, sizes, strict=True)]
    return bool(np.abs(excess).max() > _NOTABLE_BIAS)


def _cautions(fitted: Fitted, has_more_levels: bool) -> list[Note]:
    """A warning where no scaling gives a test of a variance its nominal size.

    It advises the pairwise likelihood if that suits the weights. That cannot test a further level,
    so with `has_more_levels` it points to the variance's interval.
    """
    analysis = fitted.analyses[0]
    is_pairwise = analysis.estimate.optimum.method.is_composite
    if fitted.model.weighting.is_in_columns and _has_biased_score(fitted):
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
