"""The names of a model's parameters, in Python's and in R's spelling."""

from collections.abc import Iterable
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from .._arrays import FloatArray
from .._errors import InputError, listed
from ..formula._labels import Effect
from ..formula._names import Name, Segment
from ..formula._split import Label
from ._model_data import ModelData


class VarianceTerm(NamedTuple):
    """A variance or covariance of the random effects, or the residual variance.

    Attributes
    ----------
    place : among the reported parameters.
    group, level, units : the grouping's name, its level (1 for the observations), and its size.
    first, second : the effects; a variance has only the first, and the residual neither.
    variances : the places of a covariance's two variances.
    """

    place: int
    group: str
    level: int
    units: int
    first: Effect | None
    second: Effect | None = None
    variances: tuple[int, int] | None = None

    @property
    def name(self) -> str:
        if self.first is None:
            return self.group
        if self.second is None:
            return f"var({self.first.python}|{self.group})"
        return f"cov({self.first.python}, {self.second.python}|{self.group})"

    def r_name(self, separator: str) -> str:
        return separator.join([self.group, *(x.r for x in (self.first, self.second) if x)])


def variance_terms(model: ModelData) -> list[VarianceTerm]:
    layout = model.arrays.layout
    terms = []
    labels = [label for level in model.predictors.random for label in level]
    pairs = list(zip(*layout.entries, strict=True))
    for level, units in enumerate(model.nesting.levels):
        for k in range(len(pairs))[layout.entry_levels[level]]:
            row, column = pairs[k]
            term = VarianceTerm(layout.fixed + k, units.name, level + 2, len(units), labels[column])
            if row != column:
                first, second = (layout.fixed + pairs.index((j, j)) for j in (column, row))
                term = term._replace(second=labels[row], variances=(first, second))
            terms.append(term)
    if model.arrays.family.is_linear:
        terms.append(VarianceTerm(layout.size - 1, "Residual", 1, len(model.frame), None))
    return terms


def ancillary_names(model: ModelData) -> list[str]:
    family = model.arrays.family
    return [] if family.is_linear else family.ancillary_names()


def parameter_names(model: ModelData) -> list[str]:
    return [name.label.python for name in parameter_records(model)]


def parameter_records(model: ModelData) -> list[Name]:
    """The name of every parameter, with what is needed to find it in any spelling."""
    names = [Name.of(effect) for effect in model.predictors.fixed]
    for term in variance_terms(model):
        forms: list[tuple[Segment, ...]] = []
        if term.first:
            grouping = model.nesting.levels[term.level - 2].grouping
            if term.second:
                for one, other in permutations([term.first, term.second]):
                    forms.append(("cov", "(", one, ",", other, "|", grouping, ")"))
            else:
                forms.append(("var", "(", term.first, "|", grouping, ")"))
        names.append(Name(Label(term.name, term.name), tuple(forms)))
    own = ancillary_names(model)
    for text, form in zip(own, _ancillary_forms(model) or [()] * len(own), strict=True):
        names.append(Name(Label(text, text), (form,) if form else ()))
    return names


def _ancillary_forms(model: ModelData) -> list[tuple[Segment, ...]]:
    family = model.arrays.family
    if model.predictors.dispersion:
        return [("log_sd", ":", effect) for effect in model.predictors.dispersion[1]]
    thresholds = pairwise(family.levels) if family.absorbs_intercept else ()
    return [(str(lower), "|", str(upper)) for lower, upper in thresholds]


def read_parameters(
    values: object, model: ModelData, argument: str, partial: bool = False
) -> FloatArray:
    """Check a vector of reported parameters. With `partial`, the family's own may be left off."""
    arrays = model.arrays
    layout, family = arrays.layout, arrays.family
    parts = values if isinstance(values, Iterable) else []
    try:
        vector = np.hstack([np.asarray(part, dtype=float).ravel() for part in parts])
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if partial and len(vector) == layout.random.stop and layout.ancillary:
        own = family.reported(family.start(arrays.y, arrays.weights[0])[1])[0]
        if family.absorbs_intercept:
            own = own + np.mean(vector[: layout.fixed] @ arrays.x + arrays.offset)
        vector = np.append(vector, own)
    if len(vector) != layout.size or not np.isfinite(vector).all():
        raise InputError(
            f"`{argument}` must be {layout.size} numbers, in this order: "
            f"{listed(parameter_names(model), 40)}."
        )
    _, entries, own = layout.split(vector)
    sigma = layout.covariance(entries)
    size = np.sqrt(np.where(sigma.diagonal() > 0, sigma.diagonal(), 1))
    with np.errstate(all="ignore"):
        usable = np.isfinite(family.working(own)).all()
    usable &= not family.absorbs_intercept or (np.diff(own) > 0).all()
    if not usable or np.linalg.eigvalsh(sigma / np.outer(size, size))[0] < -1e-9:
        raise InputError(
            f"`{argument}` is out of range: variances must not be negative, correlations must lie "
            "between -1 and 1, and thresholds must increase."
        )
    return vector
