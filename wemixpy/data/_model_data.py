"""Everything about a model and its data that does not depend on the estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._arrays import BoolArray, FloatArray, IntArray
from .._errors import Note
from .._problem import Problem
from ..formula._split import Atom
from ..frames._model_frame import Frame
from ..frames._nesting import Nesting
from ..weights._scaling import Weighting
from ._aliasing import Aliasing
from ._predictors import Predictors


@dataclass(frozen=True, eq=False)
class ModelData:
    """One data set, ready to be fitted.

    Attributes
    ----------
    frame : the rows used, in the user's order.
    index : their labels.
    aliases : the plausible value behind each name that stands for one.
    nesting : the groups, and the order that sorts the rows into them.
    predictors : the labels of X and Z, and how to compute them for new rows.
    weighting : the weights and their scaling.
    arrays : y, X and Z in the tree's order, with the conditional weights before any scaling.
    chosen : for every row of the user's data, whether `subset` has it.
    has_unique_labels : whether no two rows of that data have the same label.
    notes : the remarks on the data.
    """

    frame: Frame
    index: pd.Index
    aliases: Mapping[str, str]
    nesting: Nesting
    predictors: Predictors
    weighting: Weighting
    arrays: Problem
    chosen: BoolArray
    has_unique_labels: bool
    notes: tuple[Note, ...] = ()

    @property
    def atoms(self) -> list[Atom]:
        """The outcome, and every column or call on the right side of the formula."""
        formula = self.predictors.formula
        return [formula.outcome, *formula.right_side]

    @property
    def rows(self) -> IntArray:
        """Positions in the user's data, in the tree's order."""
        return self.frame.rows[self.nesting.order]

    @cached_property
    def problem(self) -> Problem:
        """What is maximised: `arrays` with the scaled weights, or MLwiN's unweighted equivalent."""
        if self.weighting.is_in_columns:
            return _mlwin_problem(self.arrays, self.weighting.mlwin_sqrt_weights)
        return replace(self.arrays, weights=self.weighting.applied())

    @property
    def sorted_frame(self) -> Frame:
        """The frame with its rows in the tree's order."""
        order = self.nesting.order
        # The order is a slice if the rows were sorted already.
        return self.frame if isinstance(order, slice) else self.frame.take(order)

    @cached_property
    def aliasing(self) -> Aliasing:
        """How the dropped columns of X depend on the others, which tells what is estimable."""
        return Aliasing.of(self.predictors, self.frame, self.arrays.family.absorbs_intercept)

    def in_outcome_units(self, effects: list[FloatArray]) -> list[FloatArray]:
        """The random effects by level, from those of `problem`, which MLwiN's method rescales.

        There each unit's effect is sqrt(w) times the true one, with w its standardised weight.
        """
        if not self.weighting.is_in_columns:
            return effects
        scales = self.weighting.mlwin_sqrt_weights[1:]  # without the rows', which come first
        return [effect / scale for effect, scale in zip(effects, scales, strict=True)]

    def population_weights(self) -> FloatArray:
        """The rows' shares of the population: their total weights before any scaling.

        They sum to 1, and are in the tree's order. Under scaling="unweighted" the weights are
        ignored here too. A row of cbind() counts once for each of its trials.
        """
        totals = self.nesting.tree.totals(self.weighting.conditional)[0]  # the rows' come first
        totals = np.ones_like(totals) if self.weighting.scaling == "unweighted" else totals
        totals = totals * self.arrays.family.trials(self.arrays.y)
        return totals / totals.sum()

    def rescaled(self, scaling: str | None) -> "ModelData":
        """The same data under another rule for scaling the weights."""
        return replace(self, weighting=replace(self.weighting, scaling=scaling))


def _mlwin_problem(problem: Problem, sqrt_weights: list[FloatArray]) -> Problem:
    """MLwiN's likelihood, as that of an unweighted problem.

    MLwiN puts the weights into the random part's columns, not into the exponent: each unit's are
    divided by the square root of its weight. Dividing the residual's column by a number is the
    same as multiplying the whole row by it.

    `sqrt_weights` has those roots for the rows, then for each level. The constant, sum log sqrt(w)
    over the rows, is the log Jacobian of multiplying y, so the likelihood remains that of y itself.
    """
    rows, *groups = sqrt_weights
    z = problem.z * rows
    for level, span in enumerate(problem.layout.levels):
        z[span] /= problem.tree.to_rows(level, groups[level])
    return replace(
        problem,
        y=problem.y * rows,
        x=problem.x * rows,
        z=z,
        offset=problem.offset * rows,
        weights=tuple(np.ones_like(weight) for weight in problem.weights),
        constant=float(np.log(rows).sum()),
    )
