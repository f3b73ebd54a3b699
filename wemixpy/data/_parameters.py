"""The names of a model's parameters, in Python's and in R's spelling."""

from collections.abc import Iterable
from itertools import pairwise, permutations, zip_longest
from typing import NamedTuple

import numpy as np

from .._arrays import FloatArray
from .._errors import InputError, listed
from ..formula._labels import Effect
from ..formula._names import Name, Segment
from ..formula._split import Label
from ._model_data import ModelData

_ROUNDING = 1e-9  # by which a singular correlation matrix may have a negative eigenvalue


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
        """As reported: "Residual", "var(x|g)" or "cov(x, z|g)"."""
        if self.first is None:
            return self.group
        if self.second is None:
            return f"var({self.first.python}|{self.group})"
        return f"cov({self.first.python}, {self.second.python}|{self.group})"

    def r_name(self, separator: str) -> str:
        """As R spells it: the group and then the effects, joined by `separator`."""
        return separator.join([self.group, *(x.r for x in (self.first, self.second) if x)])


def variance_terms(model: ModelData) -> list[VarianceTerm]:
    """The variances and covariances in the order of the parameters, then any residual variance."""
    layout = model.arrays.layout
    terms = []
    labels = [label for level in model.predictors.random for label in level]
    # The (row, column) of each free entry of the random effects' covariance matrix.
    pairs = list(zip(*layout.entries, strict=True))
    for level, units in enumerate(model.nesting.levels):
        for k in range(len(pairs))[layout.entry_levels[level]]:
            row, column = pairs[k]
            # Levels are reported with the observations as 1, so the lowest grouping, 0, is 2.
            term = VarianceTerm(layout.fixed + k, units.name, level + 2, len(units), labels[column])
            if row != column:
                first, second = (layout.fixed + pairs.index((j, j)) for j in (column, row))
                term = term._replace(second=labels[row], variances=(first, second))
            terms.append(term)
    # Only the normal model with equal variances has one, and it is the last parameter.
    if model.arrays.family.is_linear:
        terms.append(VarianceTerm(layout.size - 1, "Residual", 1, len(model.frame), None))
    return terms


def ancillary_names(model: ModelData) -> list[str]:
    """Those of the family's parameters, but for a residual variance, which is a variance term."""
    family = model.arrays.family
    return [] if family.is_linear else family.ancillary_names()


def parameter_names(model: ModelData) -> list[str]:
    """In Python's spelling: the fixed effects, the variance terms, the ancillary parameters."""
    return [name.label.python for name in parameter_records(model)]


def parameter_records(model: ModelData) -> list[Name]:
    """The name of every parameter, with what is needed to find it in any spelling.

    A form is the sequence of a name's parts, each of which can be matched in any spelling. A
    covariance has two, as its effects may be typed in either order.
    """
    names = [Name.of(effect) for effect in model.predictors.fixed]
    for term in variance_terms(model):
        forms: list[tuple[Segment, ...]] = []
        if term.first:
            # `term.level` counts the lowest grouping as 2, and `levels` as 0.
            grouping = model.nesting.levels[term.level - 2].grouping
            if term.second:
                for one, other in permutations([term.first, term.second]):
                    forms.append(("cov", "(", one, ",", other, "|", grouping, ")"))
            else:
                forms.append(("var", "(", term.first, "|", grouping, ")"))
        names.append(Name(Label(term.name, term.name), tuple(forms)))
    for text, form in zip_longest(ancillary_names(model), _ancillary_forms(model)):
        names.append(Name(Label(text, text), (form,) if form else ()))
    return names


def _ancillary_forms(model: ModelData) -> list[tuple[Segment, ...]]:
    """The segments of the names of `dispformula`'s effects or of thresholds; else none."""
    family = model.arrays.family
    if model.predictors.dispersion:
        # `dispersion` is the pair (which columns were kept, their labels).
        return [("log_sd", ":", effect) for effect in model.predictors.dispersion[1]]
    # An ordinal family, whose thresholds absorb the intercept, has one between adjacent levels.
    thresholds = pairwise(family.levels) if family.absorbs_intercept else ()
    return [(str(lower), "|", str(upper)) for lower, upper in thresholds]


def read_parameters(
    values: object, model: ModelData, argument: str, partial: bool = False
) -> FloatArray:
    """A vector of reported parameters from the user, checked for its length and range.

    With `partial`, the ancillary parameters may be left off, and get their starting values.
    """
    arrays = model.arrays
    layout = arrays.layout
    family = arrays.family
    given = values if isinstance(values, Iterable) else []
    try:
        vector = np.hstack([np.asarray(entry, dtype=float).ravel() for entry in given])
    except (TypeError, ValueError):
        vector = np.zeros(0)  # refused below, for its length
    if partial and len(vector) == layout.random.stop and layout.ancillary:
        # `start` gives (eta, working ancillary parameters), and `reported` (values, derivatives).
        ancillary = family.reported(family.start(arrays.y, arrays.weights[0])[1])[0]
        if family.absorbs_intercept:
            # The starting thresholds are for eta = 0, so move them to the given effects' mean eta.
            ancillary = ancillary + np.mean(vector[: layout.fixed] @ arrays.x + arrays.offset)
        vector = np.append(vector, ancillary)
    if len(vector) != layout.size or not np.isfinite(vector).all():
        raise InputError(
            f"`{argument}` must be {layout.size} numbers, in this order: "
            f"{listed(parameter_names(model), 40)}."
        )
    _, entries, ancillary = layout.split(vector)
    sigma = layout.covariance(entries)
    # Sigma is judged as a correlation matrix, whatever the units. A variance that is not positive
    # is left unscaled, so that a negative one shows in the smallest eigenvalue.
    size = np.sqrt(np.where(sigma.diagonal() > 0, sigma.diagonal(), 1))
    with np.errstate(all="ignore"):
        # A value out of range, as a negative variance is, has no finite working value (its log).
        usable = np.isfinite(family.working(ancillary)).all()
    usable &= not family.absorbs_intercept or (np.diff(ancillary) > 0).all()
    if not usable or np.linalg.eigvalsh(sigma / np.outer(size, size))[0] < -_ROUNDING:
        raise InputError(
            f"`{argument}` is out of range: variances must not be negative, correlations must lie "
            "between -1 and 1, and thresholds must increase."
        )
    return vector
