"""The data sets of one call: plausible values of one frame, or a list of imputed frames."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

from .._arrays import IntArray
from .._errors import InputError, listed
from .._specification import Specification
from ..data._build import build_models
from ..data._model_data import ModelData
from ..formula._bind import bind, uses
from ..frames._plausible import PlausibleValues, read_plausible_values
from ..frames._source import Source
from ..frames._subset import names_in
from ._poolable import check_parameters


class DataSet(NamedTuple):
    """Model data, with the frame from which a survey design reads its own columns."""

    source: Source
    model: ModelData


def views_of(sources: list[Source], columns: Mapping[str, Sequence[str]]) -> list[Source]:
    """The frame of each data set, in which each name in `columns` stands for one of its values.

    Data set k takes the k-th plausible value of every name. One frame serves all of them; of
    several imputed frames the k-th goes with it, so their numbers must agree. Without plausible
    values each frame is one data set.
    """
    aliases = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if len(sources) == 1:
        return [sources[0].aliased(alias) for alias in aliases or [{}]]
    if aliases and len(aliases) != len(sources):
        raise InputError(
            f"{len(sources)} imputed frames cannot be paired with {len(aliases)} plausible "
            "values. Give one frame for each plausible value."
        )
    return [s.aliased(a) for s, a in zip(sources, aliases, strict=False)] or sources


def read_data_sets(
    spec: Specification, sources: list[Source], left_out: Sequence[IntArray] = ()
) -> list[DataSet]:
    """One data set for each imputed frame or plausible value, or else the only one.

    `left_out` has, for each in turn, the positions of rows that are not to be used; a single entry
    serves all. Several data sets must have the same parameters, or they are refused.
    """
    given = spec.plausible_values
    columns = {} if given is None else read_plausible_values(given)
    _check_names(columns, sources[0], spec)
    views = views_of(sources, columns)
    # Plausible values of one frame are built together, on the rows that all of them can use, unless
    # the subset depends on them. Imputed frames are built one by one.
    have_same_rows = len(sources) == 1 and columns.keys().isdisjoint(names_in(spec.subset))
    batches = [views] if have_same_rows else [[view] for view in views]
    models = []
    for batch, rows in zip(batches, cycle(left_out or [None]), strict=False):
        models += build_models(spec, batch, rows)
    if len(models) == 1:
        return [DataSet(views[0], models[0])]
    check_parameters(models)
    # Each imputed frame may hold only its own plausible value.
    complete = {k: v for k, v in columns.items() if set(v) <= set(sources[0].places)}
    # For predictors that are plausible values, record what is needed to read them in new rows.
    plausible = [
        PlausibleValues.learn(name, complete[name], sources[0])
        for name in uses(models[0].predictors.formula.right_side)
        if name in complete
    ]
    data_sets = []
    for view, model in zip(views, models, strict=True):
        frame = replace(model.frame, plausible=plausible)
        data_sets.append(DataSet(view, replace(model, frame=frame)))
    return data_sets


def _check_names(columns: dict[str, list[str]], source: Source, spec: Specification) -> None:
    """Refuse a name of plausible values that neither the formula nor the subset uses."""
    if not columns:
        return
    formula = bind(spec.parsed_formula, [*source.names, *columns])
    used = [*uses([formula.outcome, *formula.right_side]), *names_in(spec.subset)]
    if unused := [name for name in columns if name not in used]:
        raise InputError(
            f"`plausible_values` defines {listed(unused)}, which the formula does not use. Write "
            "that name in the formula in place of a single plausible value."
        )
