"""The data sets of one call: plausible values of one frame, or a list of imputed frames."""

import re
from collections.abc import Mapping
from typing import Any

from .._errors import InputError, listed
from ..formula._bind import bind, uses
from ..formula._values import label_text
from ._build import Model, build_designs
from ._design import Design
from ._source import Source


def read_data_sets(model: Model, data: Any, plausible_values: Any) -> list[tuple[Source, Design]]:
    is_list = isinstance(data, list | tuple) and all(hasattr(f, "columns") for f in data)
    if is_list and not data:
        raise InputError("`data` is an empty list. Pass a data frame, or a list of imputed ones.")
    sources = [Source(frame) for frame in (data if is_list else [data])]
    aliases = _aliases(plausible_values, sources[0], model)
    if len(sources) == 1:
        views = [sources[0].aliased(alias) for alias in aliases or [{}]]
        pairs = list(zip(views, build_designs(model, views), strict=True))
    else:
        if aliases and len(aliases) != len(sources):
            raise InputError(
                f"{len(sources)} imputed frames cannot be paired with {len(aliases)} plausible "
                "values. Give one frame for each plausible value."
            )
        views = [s.aliased(a) for s, a in zip(sources, aliases, strict=False)] or sources
        pairs = [(view, build_designs(model, [view])[0]) for view in views]
    first = _parameters(pairs[0][1])
    for k, (_, design) in enumerate(pairs[1:], start=2):
        if (other := _parameters(design)) != first:
            odd = set(other) ^ set(first)
            raise InputError(
                f"Data set {k} cannot be pooled with the first: they differ in "
                f"{listed(sorted(odd)) if odd else 'the order of their levels'}. Give every factor "
                "the same levels in each, merging rare ones."
            )
    return pairs


def _parameters(design: Design) -> list[str]:
    names = [label.python for label in design.predictors.fixed]
    for units, labels in zip(design.nesting.levels, design.predictors.random, strict=True):
        names += [f"{label.python}|{units.name}" for label in labels]
    # The reference levels too, since they give the coefficients their meaning.
    codings = design.predictors.codings.values()
    names += [f"{coding.name}[{coding.levels[0]}]" for coding in codings if coding.levels]
    return names + [label_text(level) for level in design.arrays.family._levels]


def _aliases(plausible_values: Any, source: Source, model: Model) -> list[dict[str, str]]:
    if plausible_values is None:
        return []
    lists = plausible_values.values() if isinstance(plausible_values, Mapping) else []
    if not lists or not all(hasattr(v, "__iter__") and not isinstance(v, str) for v in lists):
        raise InputError(
            "`plausible_values` must map a name in the formula to its columns, as in "
            "{'math': ['pv1math', 'pv2math', 'pv3math']}."
        )
    columns = {str(name): [str(c) for c in found] for name, found in plausible_values.items()}
    counts = {len(found) for found in columns.values()}
    if len(counts) > 1 or min(counts) < 2 or any(len(set(v)) < len(v) for v in columns.values()):
        raise InputError(
            f"The plausible values of {listed(columns)} must be two or more distinct columns, and "
            "the same number for each name, since they are paired by position."
        )
    formula = bind(model.formula, [*source.names, *columns])
    used = uses([formula.outcome, *formula.right_side])
    if unused := [name for name in columns if name not in used]:
        raise InputError(
            f"`plausible_values` defines {listed(unused)}, which the formula does not use. Write "
            "that name in the formula in place of a single plausible value."
        )
    if isinstance(model.subset, str) and set(re.findall(r"[\w.]+", model.subset)) & set(columns):
        raise InputError(
            "`subset` cannot depend on a plausible value, since every value must use the same "
            "rows. Pass a list of frames, one for each value."
        )
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
