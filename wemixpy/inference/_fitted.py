"""The finished record of a fit, of which every question and display is a function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import Note
from .._problem import Layout
from .._specification import Recipe, Specification
from ..data._model_data import ModelData
from ..data._parameters import VarianceTerm, variance_terms
from ..families._base import Family
from ..formula._labels import Effect
from ._analysis import Analysis
from ._derived import combinations, derive, design_df
from ._pooling import Pooled


@dataclass(frozen=True, eq=False)
class Fitted:
    recipe: Recipe
    specification: Specification  # the recipe's call as its study filled it in, without the data
    analyses: tuple[Analysis, ...]  # one for each data set; a plain fit has just one
    parameters: Pooled  # as they are reported
    df: float  # of the design
    loglik: float  # the mean over data sets
    notes: tuple[Note, ...]
    # What all data sets have in common, from the first.
    model: ModelData
    family: Family
    layout: Layout
    labels: list[Effect]  # of the fixed effects
    terms: list[VarianceTerm]

    @classmethod
    def of(cls, recipe: Recipe, spec: Specification, analyses: Sequence[Analysis]) -> "Fitted":
        model = analyses[0].model
        return cls(
            recipe,
            spec,
            tuple(analyses),
            derive(analyses, combinations(np.eye(model.arrays.layout.size))),
            design_df(analyses),
            float(np.mean([analysis.estimate.loglik for analysis in analyses])),
            _merged_notes(analyses),
            model,
            model.arrays.family,
            model.arrays.layout,
            model.predictors.fixed,
            variance_terms(model),
        )

    @property
    def converged(self) -> bool:
        return all(analysis.converged for analysis in self.analyses)

    def unpooled(self) -> list["Fitted"]:
        """The fit to each data set."""
        if len(self.analyses) == 1:
            return [self]
        return [
            Fitted.of(replace(self.recipe, data_set=k), self.specification, [analysis])
            for k, analysis in enumerate(self.analyses)
        ]

    def names(self, r: bool = False) -> list[str]:
        return [label.r if r else label.python for label in self.labels]

    def mean(self, figure: Callable[[Analysis], float]) -> float:
        return float(np.mean([figure(analysis) for analysis in self.analyses]))


def _merged_notes(analyses: Sequence[Analysis]) -> tuple[Note, ...]:
    """Every note once; one that does not hold for all data sets says for which it does."""
    found: dict[Note, list[str]] = {}
    for k, analysis in enumerate(analyses, start=1):
        for note in dict.fromkeys(analysis.notes):
            found.setdefault(note, []).append(str(k))
    return tuple(
        note
        if len(sets) == len(analyses)
        else Note(f"Data set {', '.join(sets)}: {note.text}", note.category)
        for note, sets in found.items()
    )
