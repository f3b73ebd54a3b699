"""Whether data sets can be pooled: they must have the same parameters, and be one sample."""

import re
from collections.abc import Iterable, Sequence, Sized

import numpy as np
import pandas as pd

from .._errors import InputError, Note, counted, listed
from .._same_label import label_text
from ..data._model_data import ModelData
from ..frames._source import Source

_INTERVAL = re.compile(r"[(\[][-+.\w]+, ?[-+.\w]+[)\]]")  # as "(0, 10]" or "[-1.5,Inf)"


def check_arrays(arguments: Iterable[tuple[str, object]], sources: Sequence[Source]) -> None:
    """Refuse an array among the named `arguments` if the frames' rows differ in order.

    An array goes by position, so its values would reach other people.
    """
    first = sources[0].index
    for argument, values in arguments:
        # A column name or a Series finds its own rows, and a scalar has none.
        if isinstance(values, str | pd.Series) or not isinstance(values, Sized):
            continue
        for k, source in enumerate(sources[1:], start=2):
            index = source.index
            # Only the same labels in another order matter here. A wrong length, or other labels,
            # are dealt with elsewhere.
            if len(values) != len(first) or first.equals(index) or other_labels(first, index):
                continue
            table = pd.DataFrame(np.asarray(values, dtype=object))
            # An array that gives each label the same value in both orders does no harm.
            if not table.set_axis(index).reindex(first).equals(table.set_axis(first)):
                raise InputError(
                    f"`{argument}` has an array, which is matched by position, but data set {k} "
                    "has its rows in another order than the first. Name a column, or pass a "
                    "pandas Series, which is matched by index."
                )


def check_parameters(models: Sequence[ModelData]) -> None:
    """Refuse data sets whose parameters differ, or are against other reference levels."""
    first = _parameters(models[0])
    for k, model in enumerate(models[1:], start=2):
        other = _parameters(model)
        if other != first:
            odd = set(other) ^ set(first)
            one = _intervals(models[0])
            two = _intervals(model)
            # If each has intervals that the other lacks, cut() found other breaks in them.
            way_out = (
                "Breaks that are computed from imputed values differ between them. Give fixed "
                "breaks, as in cut(x, c(0, 10, 20)), or name the intervals with labels=c(...)."
                if one - two and two - one
                else "Give every factor the same levels in each, merging rare ones."
            )
            raise InputError(
                f"Data set {k} cannot be pooled with the first: they differ in "
                f"{listed(sorted(odd)) if odd else 'the order of their levels'}. {way_out}"
            )


def _intervals(model: ModelData) -> set[str]:
    """The levels of all factors that are spelt as intervals, as those of cut() are."""
    levels = [level for c in model.predictors.codings.values() for level in c.levels or ()]
    return set(filter(_INTERVAL.fullmatch, map(str, [*levels, *model.arrays.family.levels])))


def _parameters(model: ModelData) -> list[str]:
    """The names of the effects, the reference levels and the outcome's levels."""
    names = [label.python for label in model.predictors.fixed]
    for units, labels in zip(model.nesting.levels, model.predictors.random, strict=True):
        names += [f"{label.python}|{units.name}" for label in labels]
    codings = model.predictors.codings.values()
    names += [f"{coding.name}[{coding.reference}]" for coding in codings if coding.levels]
    return names + [label_text(level) for level in model.arrays.family.levels]


def out_of_line(number: int, cause: str) -> Note:
    """The note that imputed frame `number`, from 0, is not the first one's sample."""
    return Note(
        f"The rows of data set {number + 1} do not line up with those of the first: {cause}. A "
        "list of frames is pooled as imputations of one sample. If they are that, give them the "
        "same rows under the same index, with the same units and codes, and choose rows with "
        "`subset`; if they are different samples, join them with pandas.concat."
    )


def other_labels(first: pd.Index, other: pd.Index) -> str | None:
    """Why two frames cannot hold the same rows, if their indexes show that."""
    if len(first) != len(other):
        return f"it has {counted(len(other), 'row')}, and the first {len(first):,}"
    if first.equals(other) or (first.is_unique and other.is_unique and other.isin(first).all()):
        return None
    return "their indexes differ"
