"""Whether the rows of a group may be the waves of a panel.

Two rows of a group are at least as likely as any two rows to have about the same value of an
ordinary variable. Two occasions of one person hardly ever do. Nor, though, do pupils who were drawn
one from each grade, or a mother, a father and a child; so whatever is said of waves is a condition.
"""

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray, IntArray, Tree
from ..data._model_data import ModelData
from ._weights import has_uneven_rows

_BINS_A_ROW = 4  # of the largest group, so that few bins hold the end of one wave and the next
_MOST_SHARED = 0.25  # of the pairs that would share a bin by chance; waves may overlap a little
_SIGNIFICANCE = 1e-4  # small, since every variable of every fit is tested


def may_be_attrition_weights(model: ModelData) -> bool:
    """Whether the rows' weights vary within groups, and they or a variable mark occasions."""
    weighting = model.weighting
    if not has_uneven_rows(weighting):
        return False
    return _marks_occasions(weighting.conditional[0], weighting.tree) or bool(occasions(model))


def occasions(model: ModelData) -> set[str]:
    """The variables of the formula that tell the rows of a lowest group apart, as time does."""
    found = set()
    for name, column in model.frame.values.items():
        values = column.codes if isinstance(column, pd.Categorical) else np.asarray(column)
        if _marks_occasions(values[model.nesting.order], model.nesting.tree):
            found.add(name)
    return found


def _marks_occasions(values: FloatArray | IntArray, tree: Tree) -> bool:
    """Whether far fewer pairs of a group have similar `values` than chance would give.

    The values, in the tree's order, are cut at their quantiles. The number of pairs that share both
    a group and a bin is tested as a Poisson count, whose mean is that of shuffled values.

    That mean is (pairs within groups) x (pairs within bins) / (all pairs). The count must be both
    significantly below it and under `_MOST_SHARED` of it.
    """
    sizes = tree.counts[0]
    bin_count = _BINS_A_ROW * int(sizes.max())
    # By rank, with ties taking their lowest, so that equal values share a bin.
    bins = np.searchsorted(np.sort(values), values) * bin_count // len(values)
    groups = tree.spread(0, np.arange(len(sizes)))
    shared = _pairs(np.unique(groups * bin_count + bins, return_counts=True)[1])
    by_chance = _pairs(sizes) * _pairs(np.bincount(bins)) / _pairs(np.array([len(values)]))
    is_clear = special.pdtr(shared, by_chance) < _SIGNIFICANCE
    return bool(is_clear and shared < _MOST_SHARED * by_chance)


def _pairs(counts: IntArray) -> float:
    """The number of pairs within sets of these sizes."""
    return float(counts @ (counts - 1) / 2)
