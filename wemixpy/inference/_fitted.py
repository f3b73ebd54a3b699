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
    """The fits to all data sets, and their pooled parameters."""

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
        """Pool the analyses: each reported parameter by Rubin's rules, and the notes."""
        model = analyses[0].model
        return cls(
            recipe=recipe,
            specification=spec,
            analyses=tuple(analyses),
            parameters=derive(analyses, combinations(np.eye(model.arrays.layout.size))),
            df=design_df(analyses),
            loglik=float(np.mean([analysis.estimate.loglik for analysis in analyses])),
            notes=_merged_notes(analyses),
            model=model,
            family=model.arrays.family,
            layout=model.arrays.layout,
            labels=model.predictors.fixed,
            terms=variance_terms(model),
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
        """Of the fixed effects, in Python's spelling or in R's."""
        return [label.r if r else label.python for label in self.labels]

    def mean(self, statistic: Callable[[Analysis], float]) -> float:
        """Of a statistic, over the data sets."""
        return float(np.mean([statistic(analysis) for analysis in self.analyses]))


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
