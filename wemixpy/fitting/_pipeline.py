"""All the stages from a recipe to its fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import checks
from .._errors import InputError, Note
from .._specification import Recipe, Specification
from ..data._model_data import ModelData
from ..formula._values import as_factor
from ..frames._columns import read_labels
from ..frames._source import Source, collected_once, read_sources
from ..frames._subset import keeps_every_row
from ..imputation._data_sets import DataSet, read_data_sets
from ..imputation._poolable import check_arrays
from ..inference._fitted import Fitted
from ..survey._designs import row_arguments
from ..weights._reading import one_for_each_level
from ._analyses import analyse
from ._study import with_study


class Prepared(NamedTuple):
    """A recipe that is ready to be fitted.

    recipe: with its lazy frames collected. spec: its call, filled in by the study.
    """

    recipe: Recipe
    spec: Specification
    data_sets: list[DataSet]
    notes: list[Note]


def fit(recipe: Recipe) -> Fitted:
    """Estimates, covariances and notes for each data set, pooled."""
    return analyse(*prepare(recipe))


def prepare(recipe: Recipe) -> Prepared:
    """The model data of each data set that the recipe asks for.

    The result also has the call as its study fills it in, and the notes on the data. A recipe for
    one data set keeps only that one, and raises InputError if the data no longer has it.
    """
    recipe = recipe.with_data(collected_once(recipe.call.data))
    sources = read_sources(recipe.call.data)
    check_arrays(arguments_by_row(recipe.call, len(sources[0])), sources)
    notes: list[Note] = []
    spec = replace(with_study(recipe.call, sources, notes), data=None)
    data_sets = read_data_sets(spec, sources, recipe.left_out)
    notes += checks.on_data(spec, data_sets)
    # A part of `mix_by` has had this remark on its query already, for the whole data.
    if isinstance(spec.subset, str) and spec.subset != sources[0].checked_query:
        notes += keeps_every_row(spec.subset, [model.chosen for _, model in data_sets])
    if recipe.data_set is not None and len(data_sets) > 1:
        if recipe.data_set >= len(data_sets):
            raise InputError(
                f"This is the fit to data set {recipe.data_set + 1}, but there are now only "
                f"{len(data_sets)}. Update the pooled fit instead."
            )
        data_sets = [data_sets[recipe.data_set]]
    if recipe.is_unweighted:
        data_sets = [DataSet(source, model.rescaled("unweighted")) for source, model in data_sets]
    return Prepared(recipe, spec, data_sets, notes)


def arguments_by_row(spec: Specification, rows: int) -> list[tuple[str, object]]:
    """The arguments that may hold a value for each row, under their names."""
    weights = () if spec.weights is None else one_for_each_level(spec.weights, rows)
    return [
        ("subset", spec.subset),
        *(("weights", weight) for weight in weights),
        *row_arguments(spec.design).items(),
    ]


def other_columns(fitted: Fitted, names: Sequence[str]) -> list[dict[str, pd.Categorical]]:
    """For each data set, any columns of the user's data as labels, on the rows that were used.

    A column that the model holds is taken from there, and any other from the user's data, which
    must be unchanged since the fit.
    """
    found = []
    sources = None
    for k, model in enumerate(analysis.model for analysis in fitted.analyses):
        held = {**model.frame.values, **model.frame.ids}
        columns = {}
        for name in names:
            # The model holds a date as a number, so its labels must come from the data.
            if name in held and name not in model.frame.time_units:
                columns[name] = as_factor(held[name])
                continue
            sources = sources or _unchanged_sources(fitted)
            columns[name] = read_labels(sources[k].column(name), name, [])[model.frame.rows]
        found.append(columns)
    return found


def _unchanged_sources(fitted: Fitted) -> list[Source]:
    """The frame behind each data set; an error if it no longer gives the fit's model data."""
    if fitted.recipe.call.data is None:
        raise InputError(
            "A fit that was pickled holds only the columns of its formula. "
            "To use others, fit it again."
        )
    try:
        now = prepare(fitted.recipe).data_sets
    except InputError:
        now = []
    models = [analysis.model for analysis in fitted.analyses]
    if len(now) == 1:  # as for a null model, if only predictors had plausible values
        now = now * len(models)
    if len(now) != len(models) or not all(map(_is_same, models, (again for _, again in now))):
        raise InputError(
            "The rows or the model's columns of the data have changed since the fit, so other "
            "columns cannot be matched to it. Fit it again."
        )
    return [source for source, _ in now]


def _is_same(model: ModelData, other: ModelData) -> bool:
    """Whether the rows are at the same positions, with exactly the same y and X."""
    return (
        np.array_equal(model.rows, other.rows)
        and np.array_equal(model.arrays.y, other.arrays.y)
        and np.array_equal(model.arrays.x, other.arrays.x)
    )
