"""The rules by which programs scale conditional weights."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Tree, Weights, ratio
from .._errors import InputError

ALIASES = {
    **dict.fromkeys(["size", "cluster", "A"], "size"),
    **dict.fromkeys(["effective", "ecluster", "B"], "effective"),
    "gk": "gk",
    "hlm": "hlm",
}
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
    """The sample's weights, and the rule that turns them into the likelihood's."""

    tree: Tree
    conditional: Weights
    names: tuple[str | None, ...]
    given_as_conditional: bool
    scaling: str | None = None
    top_scaling: str | None = None

    def __post_init__(self) -> None:
        if self.scaling == "gk" and self.tree.depth > 1:
            raise InputError(
                "scaling='gk' is defined for two levels only. Use 'size' or 'effective'."
            )

    def applied(self, ratios: Weights | None = None) -> Weights:
        """The weights to fit with; a replicate's `ratios` multiply the conditional ones first."""
        tree, weights = self.tree, list(self.conditional)
        if self.scaling == "unweighted":
            weights = [np.ones_like(weight) for weight in weights]
        if ratios is not None:
            weights = [weight * factor for weight, factor in zip(weights, ratios, strict=True)]
        if self.scaling == "size":
            weights[:-1] = [mean_one(tree, w, k, k) for k, w in enumerate(weights[:-1])]
        elif self.scaling == "effective":
            weights[:-1] = [
                w * tree.spread(k, ratio(tree.sum(k, w), tree.sum(k, w * w)))
                for k, w in enumerate(weights[:-1])
            ]
        elif self.scaling == "gk":
            present = (weights[0] > 0).astype(float)
            weights = [present, weights[1] * ratio(tree.sum(0, weights[0]), tree.sum(0, present))]
        elif self.scaling == "hlm":
            weighted = [k for k, name in enumerate(self.names) if name is not None]
            for k, above in zip(weighted, [*weighted[1:], None], strict=False):
                weights[k] = mean_one(tree, weights[k], k, None if above is None else above - 1)
        if self.top_scaling == "sample":
            rows = tree.totals(weights)[0]
            weights[-1] = weights[-1] * (np.count_nonzero(rows) / rows.sum())
        return tuple(weights)

    def rescaled(self, scaling: str | None) -> "Weighting":
        return replace(self, scaling=scaling)

    def describe(self) -> str:
        if not any(self.names):
            return "none; the fit is unweighted"
        names = ", ".join(name or "none" for name in self.names)
        form = "conditional" if self.given_as_conditional else "total"
        top = "; the top level scaled so that the totals sum to the sample size"
        return f"{names}, read as {form} weights and {_WORDS[self.scaling]}" + top * bool(
            self.top_scaling
        )


def mean_one(tree: Tree, weights: Array, first: int, within: int | None) -> Array:
    """Scale the children of level `first` to mean 1 in each unit of `within`, or overall.

    Units without weight, as in a replicate, are not counted.
    """
    present = (weights > 0).astype(float)
    if within is None:
        return weights * (present.sum() / weights.sum())
    factor = ratio(tree.sum_up(present, first, within), tree.sum_up(weights, first, within))
    for level in range(within, first - 1, -1):
        factor = tree.spread(level, factor)
    return weights * factor
