"""The rows whose totals are to get a variance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import BoolArray, FloatArray, IntArray, Tree
from .._errors import InputError, Note, counted
from ..frames._columns import read_ids
from ..frames._nesting import Units
from ..frames._source import Source


@dataclass(frozen=True, eq=False)
class SurveyRows:
    """Rows of a survey's file, sorted into groups that are PSUs or lie within them."""

    source: Source
    rows: IntArray  # positions in the file
    chosen: BoolArray  # for every row of the file, whether it is in the subpopulation
    weights: FloatArray  # the rows' total weights
    weight_names: tuple[str | None, ...]  # the rows' own first
    groups: Units
    tree: Tree  # one level: the number of rows in each group
    # For each group, whether it adds to the estimates, and so counts for the degrees of freedom.
    # All do, except a group of one row in a pairwise likelihood.
    informative: BoolArray

    @property
    def group_of_row(self) -> IntArray:
        return self.tree.spread(0, np.arange(len(self.groups)))

    def design_column(self, name: str, notes: list[Note]) -> pd.Categorical:
        """A column of the design, for the whole file; the sample's own rows must have it."""
        if not isinstance(name, str):
            raise InputError(f"A design takes column names, not a {type(name).__name__}.")
        ids = read_ids(self.source.column(name), name, notes)
        if count := int((ids.codes[self.rows] < 0).sum()):
            raise InputError(
                f"The design column '{name}' is missing in {counted(count, 'row')} of the fit. "
                "Fill it in, or remove those rows from the data."
            )
        return ids
