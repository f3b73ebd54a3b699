"""Which variables mark the occasions of a panel, as time, age and a wave's label do.

Two rows of a group are at least as likely as any two rows to have about the same value of an
ordinary variable. Two occasions of one person hardly ever do. So the values are cut at their
quantiles, and the pairs in a group that share a bin are counted against what chance would give.
"""

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray, IntArray, Tree
from ..frames._model_frame import Frame
from ..frames._nesting import Nesting

_BINS_A_ROW = 4  # of the largest group, so that few bins hold the end of one wave and the next
_MOST_SHARED = 0.25  # of the pairs that would share a bin by chance
_SIGNIFICANCE = 1e-4


def occasions(frame: Frame, nesting: Nesting) -> set[str]:
    """The variables of the formula that tell the rows of a lowest group apart."""
    found = set()
    for name, column in frame.values.items():
        values = column.codes if isinstance(column, pd.Categorical) else np.asarray(column)
        if marks_occasions(values[nesting.order], nesting.tree):
            found.add(name)
    return found


def marks_occasions(values: FloatArray | IntArray, tree: Tree) -> bool:
    """For one variable, with its rows in the tree's order."""
    sizes, rows = tree.counts[0], len(values)
    bin_count = _BINS_A_ROW * int(sizes.max())
    bins = np.searchsorted(np.sort(values), values) * bin_count // rows
    groups = tree.spread(0, np.arange(len(sizes)))
    shared = _pairs(np.unique(groups * bin_count + bins, return_counts=True)[1])
    by_chance = _pairs(sizes) * _pairs(np.bincount(bins)) / _pairs(np.array([rows]))
    is_clear = special.pdtr(shared, by_chance) < _SIGNIFICANCE
    return bool(is_clear and shared < _MOST_SHARED * by_chance)


def _pairs(counts: IntArray) -> float:
    return float(counts @ (counts - 1) / 2)
