"""The rules by which programs scale conditional weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from .._arrays import FloatArray, Tree, Weights, ratio
from .._errors import InputError

GroupSums: TypeAlias = Callable[[FloatArray], FloatArray]

_WORDS = {
    None: "not scaled",
    "size": "scaled to sum to the number of units in each group (size, Carle's A)",
    "effective": "scaled to sum to each group's effective size (effective, Carle's B)",
    "gk": "moved to the group level by their group means (gk, Graubard and Korn)",
    "hlm": "scaled to mean 1 within the nearest weighted level above, as in HLM",
    "mlwin": "standardised and applied to the random part's columns, as in MLwiN",
    "unweighted": "ignored",
}


@dataclass(frozen=True, eq=False)
class Weighting:
    """The sample's weights, and the rule that turns them into the likelihood's.

    Attributes
    ----------
    conditional : the rows' weights, then those of each level's units, before any scaling.
    names : of the weights; None for a level that was given none.
    given_as_conditional : `cWeights`; otherwise the user gave total weights.
    scaling : a key of `_WORDS`.
    top_scaling : "sample" makes the rows' total weights sum to their number.
    """

    tree: Tree
    conditional: Weights
    names: tuple[str | None, ...]
    given_as_conditional: bool
    scaling: str | None = None
    top_scaling: str | None = None

    def __post_init__(self) -> None:
        """Refuse a rule beyond the levels for which it is defined; depth 1 is two levels."""
        if self.scaling == "gk" and self.tree.depth > 1:
            raise InputError(
                "scaling='gk' is defined for two levels only. Use 'size' or 'effective'."
            )
        if self.is_in_columns and self.tree.depth > 2:
            raise InputError(
                "method='mlwin' is defined for two and three levels. Use scaling='size'."
            )

    @property
    def is_in_columns(self) -> bool:
        """Whether the weights scale the random part's columns, as MLwiN's, and not the exponent."""
        return self.scaling == "mlwin"

    def applied(self) -> Weights:
        """The weights to fit with."""
        return self._scaled(self.conditional)

    def replicated(self, factors: FloatArray) -> Weights:
        """The weights to fit with in a replicate that multiplies each row's total by its factor.

        A unit's factor is the weighted mean of its children's. Each scaled weight is multiplied by
        its unit's factor over its parent's. Scaling afresh would instead halve a group of which the
        replicate keeps one half, when that half is to stand for the whole.

        `factors` has one for each row. The top level, which has no parent, takes its factor whole.
        """
        tree = self.tree
        factors = np.maximum(factors, 0)  # a likelihood with a negative weight may have no maximum
        ratios = []  # by level, each unit's factor over its parent's
        for level, conditional in enumerate(self.conditional[:-1]):
            parent = tree.sum(level, factors * conditional) / tree.sum(level, conditional)
            ratios.append(ratio(factors, tree.spread(level, parent)))
            factors = parent
        ratios.append(factors)
        # Scaling counts neither dropped top-level units, nor any dropped unit's children.
        kept = [total > 0 for total in tree.totals(ratios)]
        # `kept` has the rows first, so kept[1:] are the parents; a top unit goes by its own mark.
        in_kept_parent = [*(tree.spread(k, parent) for k, parent in enumerate(kept[1:])), kept[-1]]
        pairs = zip(self.conditional, in_kept_parent, strict=True)
        scaled = self._scaled([np.where(is_kept, weight, 0.0) for weight, is_kept in pairs])
        weights = [weight * factor for weight, factor in zip(scaled, ratios, strict=True)]
        if self.scaling == "gk":  # the ratios keep the sum of the rows' weights, not their number
            share = ratio(tree.sum(0, scaled[0]), tree.sum(0, weights[0]))
            weights[0] = weights[0] * tree.spread(0, share)
        return tuple(weights)

    def _scaled(self, conditional: Sequence[FloatArray]) -> Weights:
        """Conditional weights under `scaling`, as `_WORDS` describes it, and then `top_scaling`.

        With w a unit's conditional weight, and sums over the n children of its parent:

            size        w n / sum(w), at every level but the top
            effective   w sum(w) / sum(w^2), likewise
            gk          1 for each row, and the group's weight times its rows' mean weight
            hlm         each given weight to mean 1 within the next weighted level, or overall

        These do not count units of weight 0, as a replicate has. "unweighted" makes every weight 1,
        and "mlwin" changes nothing here, as it acts on the columns.
        """
        tree = self.tree
        weights = list(conditional)
        if self.scaling == "unweighted":
            weights = [np.ones_like(weight) for weight in weights]
        elif self.scaling in ("size", "effective"):
            for k in range(tree.depth):
                weights[k] = scaled_within(tree, weights[k], k, k, self.scaling)
        elif self.scaling == "gk":
            present = (weights[0] > 0).astype(float)
            weights = [present, weights[1] * ratio(tree.sum(0, weights[0]), tree.sum(0, present))]
        elif self.scaling == "hlm":
            weighted = [k for k, name in enumerate(self.names) if name is not None]
            # Weight `above` belongs to level above - 1; depth + 1 stands for the whole sample.
            for k, above in pairwise([*weighted, self.tree.depth + 1]):
                weights[k] = scaled_within(tree, weights[k], k, above - 1)
        if self.top_scaling == "sample":
            rows = tree.totals(weights)[0]
            weights[-1] = weights[-1] * (np.count_nonzero(rows) / rows.sum())
        return tuple(weights)

    @cached_property
    def mlwin_sqrt_weights(self) -> list[FloatArray]:
        """By level, rows first, the square roots of MLwiN's standardised total weights.

        Each conditional weight is scaled to mean 1 within its parent, and the top one overall.
        Those are multiplied down into totals, and each level's totals are divided by their mean.
        """
        standard = [scaled_within(self.tree, w, k, k) for k, w in enumerate(self.conditional)]
        return [np.sqrt(total / total.mean()) for total in self.tree.totals(standard)]

    def describe(self) -> str:
        """The weights, their form and their scaling, in words for the summary."""
        if not any(self.names):
            return "none; the fit is unweighted"
        names = ", ".join(name or "none" for name in self.names)
        form = "conditional" if self.given_as_conditional else "total"
        text = f"{names}, read as {form} weights and {_WORDS[self.scaling]}"
        if self.top_scaling:
            text += "; the top level scaled so that the totals sum to the sample size"
        return text


def carle_factors(rule: str, w: FloatArray, counted: FloatArray, sums: GroupSums) -> FloatArray:
    """Each group's factor by Carle's (2009) method A ("size") or B ("effective").

    A is n / sum(w), where n counts the units for which `counted` is 1. B is sum(w) / sum(w^2).
    """
    if rule == "size":
        return ratio(sums(counted), sums(w))
    return ratio(sums(w), sums(w**2))


def scaled_within(
    tree: Tree, weights: FloatArray, first: int, within: int, rule: str = "size"
) -> FloatArray:
    """Scale the children of level `first` in each unit of level `within`; by default to mean 1.

    The level above the top, `tree.depth`, is the whole sample. Units without weight, as in a
    replicate, are not counted.
    """
    present = (weights > 0).astype(float)
    if within == tree.depth:
        return weights * carle_factors(rule, weights, present, np.sum)
    factor = carle_factors(rule, weights, present, partial(tree.sum_up, first=first, last=within))
    for level in range(within, first - 1, -1):
        factor = tree.spread(level, factor)
    return weights * factor
