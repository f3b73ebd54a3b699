"""Weights that seem to be of another kind than the call, its scaling or its method assumes."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._arrays import FloatArray
from .._errors import Note
from ..data._model_data import ModelData
from ..weights._scaling import Weighting, scaled_within

# Total weights that were given as conditional ones, or the reverse.
_CLEARLY_SMALLER = 0.95  # of the parent's weight; closer ones may differ by rounding or trimming
_MOST_SMALLER_IF_TOTAL = 0.25  # the share of units that adjustments can push below their parent
_LEAST_SMALLER_IF_CONDITIONAL = 0.01  # the share that falls below a large parent by chance
_LARGE_PARENT = 5  # a median weight that conditional weights do not all exceed
_VARIED_PARENTS = 2  # largest over smallest; children could all exceed a constant by design

# Weights that were scaled already. One over a probability is at least 1.
_BELOW_ONE = 0.99  # allows for rounding
_MOST_BELOW_ONE = 1 / 3  # the share that trimming and calibration can leave there
_LEAST_SHORTFALL = 0.01  # fewer count too, if the mean of max(1 - w, 0) is above this ...
_SCALED_MEAN = 1.25  # ... and the mean weight below this; a subset can move it from 1

# Standard deviations of log weights.
_ROUNDING = 1e-6  # below it, the weights are one number
_VARIES = 0.01  # below it, they differ too little to move an estimate
_CANCELLED = 0.1  # the share of that deviation below which scaling has as good as erased it

_UNEVEN = 0.1  # the standard deviation of weights that were scaled to mean 1 in each group


def wrong_form(weighting: Weighting) -> Iterator[Note]:
    """Total weights that are often below their parents', or conditional ones that never are.

    A total weight is at least its parent's, since no probability is above 1.

    Each given weight is compared, in the form in which it was given, with the next given one above.
    Conditional weights are suspected only if those parents are large and varied, since otherwise
    true ones could all exceed them.
    """
    tree, names = weighting.tree, weighting.names
    given = weighting.conditional
    if not weighting.given_as_conditional:
        given = tuple(tree.totals(given))
    for lower, upper in pairwise(k for k, name in enumerate(names) if name is not None):
        parents = given[upper]
        for level in reversed(range(lower, upper)):
            parents = tree.spread(level, parents)
        smaller = np.mean(given[lower] < _CLEARLY_SMALLER * parents)
        if not weighting.given_as_conditional:
            if smaller > _MOST_SMALLER_IF_TOTAL:
                yield Note(
                    f"'{names[lower]}' is smaller than '{names[upper]}' for {smaller:.0%} of its "
                    "units, which total weights cannot be. If the weights are conditional, pass "
                    "cWeights=True; otherwise check their order, and whether one of them was "
                    "normalised."
                )
        elif (
            smaller < _LEAST_SMALLER_IF_CONDITIONAL
            and np.median(parents) > _LARGE_PARENT
            and parents.max() > _VARIED_PARENTS * parents.min()
        ):
            yield Note(
                f"'{names[lower]}' is hardly ever smaller than '{names[upper]}', as if it already "
                "included it. If the weights are totals, as in the PISA and TIMSS files, pass "
                "cWeights=False."
            )


def cancelled_by_scaling(model: ModelData) -> Iterator[Note]:
    """Weights that scaling all but erases, as they differ only between unweighted groups.

    For a weight whose parents have none that varies, it compares the standard deviation of its logs
    when scaled within the next weighted level (`before`) and within the parents (`after`). Only the
    three rules that scale within the parents can cancel it.
    """
    weighting, tree = model.weighting, model.nesting.tree
    if weighting.scaling not in ("size", "effective", "mlwin"):
        return
    weighted = [k for k, w in enumerate(weighting.conditional) if np.log(w).std() > _ROUNDING]
    # Weight k belongs to the children of level k; depth + 1 stands for the whole sample.
    for level, above in pairwise([*weighted, tree.depth + 1]):
        if above == level + 1:  # the parents have a weight of their own, or there are none
            continue
        weights = weighting.conditional[level]
        before = np.log(scaled_within(tree, weights, level, above - 1)).std()
        after = np.log(scaled_within(tree, weights, level, level)).std()
        if before > _VARIES and after < _CANCELLED * before:
            yield Note(
                f"The weight '{weighting.names[level]}' hardly varies within the groups of "
                f"'{model.nesting.levels[level].name}', which have no weight of their own, so "
                "scaling cancels it. Give them one, such as its mean in each. If the file has no "
                f"other, {how_to_split(model, level)}."
            )


def unsuited_to_pairs(model: ModelData) -> list[Note]:
    """The reasons why a product of two of these weights is not one over a pair's probability.

    Either a weight below the top was scaled already, or the only weight may be a final one. The top
    level's is not multiplied by another, so its scale does not matter.
    """
    weighting = model.weighting
    notes = []
    for name, weights in zip(weighting.names, weighting.conditional[:-1], strict=False):
        if _were_scaled(weights):
            text = (
                f"The conditional weights from '{name}' fall below 1, so they were scaled already. "
                "method='pairwise' takes them as inverse probabilities, and is biased in small "
                "groups otherwise. Pass the survey's own weights for each level; if it has none, "
                "leave `method` out and use scaling='size'."
            )
            notes.append(Note(text))
    if (level := level_of_final_weight(weighting)) is not None:
        text = (
            f"'{weighting.names[level]}' is the only weight, and a pair multiplies two of its "
            "values. If it is a final weight, method='pairwise' thus squares it. Then leave "
            f"`method` out, and {how_to_split(model, level)}, scaling='size'. If it is for the "
            "draw within groups alone, say so by giving the top level a weight of 1."
        )
        notes.append(Note(text))
    return notes


def _were_scaled(weights: FloatArray) -> bool:
    """Whether the weights fall below 1 too often, or too far, to be inverse probabilities."""
    shortfall = np.maximum(1 - weights, 0).mean()
    falls_short = shortfall > _LEAST_SHORTFALL and weights.mean() < _SCALED_MEAN
    return bool(falls_short or np.mean(weights < _BELOW_ONE) > _MOST_BELOW_ONE)


def level_of_final_weight(weighting: Weighting) -> int | None:
    """The level of the only weight, if it is below the top and varies, as a final weight does.

    It is the weight's place in `weights`: 0 for the rows, and `tree.depth` for the top. Else None.
    """
    given = [k for k, name in enumerate(weighting.names) if name is not None]
    if len(given) != 1 or given[0] == weighting.tree.depth:
        return None
    return given[0] if np.log(weighting.conditional[given[0]]).std() > _VARIES else None


def has_uneven_rows(weighting: Weighting) -> bool:
    """Whether the rows' weights differ notably within the lowest groups.

    They are scaled to mean 1 in each of those groups, and their standard deviation is judged.
    """
    return bool(scaled_within(weighting.tree, weighting.conditional[0], 0, 0).std() > _UNEVEN)


def how_to_split(model: ModelData, level: int) -> str:
    """The advice for a file whose only weight is the final one, given for `level`."""
    groupings = [units.name for units in model.nesting.levels]
    call = f"wemixpy.split_weights(data, {groupings}, '{model.weighting.names[level]}')"
    return f"pass weights={call} with cWeights=True"
