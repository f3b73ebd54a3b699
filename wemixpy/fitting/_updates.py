"""Fits that are made from another: a changed call, and the null model."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, Note, announce
from .._specification import METHODS, Estimator, Recipe, Specification, refuse_unknown
from ..data._build import with_formula
from ..data._centering import still_wanted
from ..data._model_data import ModelData
from ..formula._update import intercepts_only, updated
from ..formula._values import used_levels
from ..frames._columns import read_ids, read_labels
from ..frames._matching import ByFrame, is_by_row
from ..frames._source import Source, collected_once, read_sources
from ..frames._subset import names_in
from ..inference._fitted import Fitted
from ..weights._reading import Product
from ._analyses import reanalysed
from ._fingerprint import is_same_column, match
from ._pipeline import arguments_by_row, fit

# The arguments of `mix` that choose the rows, and those that choose the weights.
_OF_ROWS = {"data", "subset"}
_OF_WEIGHTS = {"weights", "cWeights", "scaling", "top_scaling", "method", "study"}


def update(fitted: Fitted, formula: str | None, changes: Mapping[str, Any]) -> Fitted:
    """The fit by the same recipe, with a changed formula and other arguments of `mix`.

    It issues the new fit's warnings, and one more if its rows or weights differ from the old fit's
    though no argument asked for that. New data is checked against the arrays and the part kept.
    """
    refuse_unknown(changes)
    if fitted.recipe.call.data is None and "data" not in changes:
        raise InputError("A fit that was pickled holds no data to fit again. Pass `data`.")
    recipe = _changed(fitted.recipe, formula, changes)
    if "data" in changes:
        recipe = recipe.with_data(collected_once(recipe.call.data))
        announce(_check_kept_arrays(fitted.model, recipe.call, changes))
    new = fit(recipe)
    announce(new.notes)
    if "data" in changes and recipe.part_of is not None:
        announce(_joined_parts(new, recipe.part_of))
    if _OF_ROWS.isdisjoint(changes):
        announce(_unasked_changes(fitted, new, keeps_weights=_OF_WEIGHTS.isdisjoint(changes)))
    return new


def _joined_parts(new: Fitted, column: str) -> list[Note]:
    """A warning if a part of `mix_by` was given new data, and now has the rows of several parts."""
    source = read_sources(new.recipe.call.data)[0]
    if column not in source.names:
        return []
    if len(used_levels(read_labels(source.column(column), column, [])[new.model.frame.rows])) < 2:
        return []
    text = (
        f"This was the fit to one value of '{column}', but the new data has several, and all were "
        "fitted together. Pass only that part's rows, or call mix_by again."
    )
    return [Note(text)]


def _check_kept_arrays(old: ModelData, call: Specification, given: Container[str]) -> list[Note]:
    """Refuse an array of the old call if the new data has the old rows in another order.

    Arrays are matched by position. Another order shows in the index and in the groups. Either sign
    alone gets only a warning, since the index may have been reset, or the groups recoded. `given`
    names the arguments that were passed anew.
    """
    source = read_sources(call.data)[0]
    kept = []
    for argument, values in arguments_by_row(call, len(old.chosen)):
        # The other arguments by row, `weight` and `fpc`, are the design's.
        owner = argument if argument in ("subset", "weights") else "design"
        values = values.each[0] if isinstance(values, ByFrame) else values
        is_labelled = isinstance(values, pd.Series) and source.is_pandas
        is_array = is_by_row(values) and not (is_labelled or isinstance(values, Product))
        if is_array and owner not in given and len(pd.unique(np.asarray(values))) > 1:
            kept.append(owner)
    # Data of another length is refused when the array is read.
    if not kept or len(source) != len(old.chosen):
        return []
    signs = [_has_moved_labels(old, source), _has_other_groups(old, source)]
    text = (
        f"The fit's `{kept[0]}` has an array, which is matched by position, but the new data seems "
        f"to have its rows in another order. Pass `{kept[0]}` again, for the new rows."
    )
    if all(signs):
        raise InputError(text)
    return [Note(text)] if any(signs) else []


def _has_moved_labels(old: ModelData, source: Source) -> bool:
    """Whether the new data has the index labels of the fit's rows, but at other positions."""
    has_labels = source.is_pandas and bool(old.index.isin(source.index).all())
    return has_labels and not source.index[old.frame.rows].equals(old.index)


def _has_other_groups(old: ModelData, source: Source) -> bool:
    """Whether the new data's ids form other groups at the positions of the fit's rows."""
    for name, ids in old.frame.ids.items():
        if name in source.names:
            new_ids = read_ids(source.column(name), name, [])[old.frame.rows]
            if not is_same_column(ids, new_ids):
                return True
    return False


def _changed(recipe: Recipe, formula: str | None, changes: Mapping[str, Any]) -> Recipe:
    """The recipe with these changes, and without whatever they overrule.

    A new formula or family drops the starting values, and a method with its own weighting drops the
    scaling. Plausible values and centering are kept only for names still in use. A derived fit
    stays unweighted unless weights are asked for, stays with its one data set unless others are
    given, and leaves out its parent's dropped rows unless the rows are chosen anew.
    """
    call = recipe.call
    implied: dict[str, Any] = {}
    if formula is not None or "dispformula" in changes:
        text = call.formula if formula is None else updated(call.parsed_formula, formula)
        implied = _for_formula(call, text, changes.get("dispformula", call.dispformula))
    if "subset" in changes and "plausible_values" not in changes:
        implied["plausible_values"] = _values_used(replace(call, **{**implied, **changes}), call)
    if "family" in changes:
        implied["start"] = None
    weighs_its_own_way = not METHODS.get(str(changes.get("method")), Estimator()).takes_scaling
    if weighs_its_own_way:
        implied["scaling"] = None
    asks_for_weights = weighs_its_own_way or not changes.keys().isdisjoint({"weights", "scaling"})
    new = replace(call, **{**implied, **changes})
    is_unweighted = recipe.is_unweighted and not asks_for_weights
    # An unweighted fit still lists a weight for each level, which other levels would not match.
    if is_unweighted and _depth(new) != _depth(call):
        new, is_unweighted = replace(new, weights=None), False
    has_other_sets = "plausible_values" in changes or isinstance(changes.get("data"), list | tuple)
    return Recipe(
        new,
        data_set=None if has_other_sets else recipe.data_set,
        left_out=recipe.left_out if _OF_ROWS.isdisjoint(changes) else (),
        is_unweighted=is_unweighted,
        part_of=recipe.part_of,
    )


def _depth(call: Specification) -> int:
    """The number of levels above the rows."""
    return len(call.parsed_formula.groupings())


def _for_formula(call: Specification, formula: str, dispformula: str | None) -> dict[str, Any]:
    """The arguments that change with new formulas.

    The plausible values and centering keep only the variables that those still have. The starting
    values are dropped, since they are of other parameters.
    """
    new = Specification(formula, None, subset=call.subset, dispformula=dispformula)
    formulas = call.parsed_formula, new.parsed_formula
    by_group = {k: still_wanted(given, *formulas) for k, given in (call.center_group or {}).items()}
    return {
        "formula": formula,
        "dispformula": dispformula,
        "start": None,
        "plausible_values": _values_used(new, call),
        "center_group": {key: names for key, names in by_group.items() if names} or None,
        "center_grand": still_wanted(call.center_grand, *formulas) or None,
    }


def _values_used(new: Specification, old: Specification) -> dict[str, Sequence[str]] | None:
    """The old call's plausible values that the new one's formulas or subset still name."""
    names = [*new.parsed_formula.names(), *names_in(new.subset)]
    return {k: columns for k, columns in (old.plausible_values or {}).items() if k in names} or None


def _unasked_changes(old: Fitted, new: Fitted, keeps_weights: bool) -> list[Note]:
    """A warning if the new fit has other rows, or other weights though it `keeps_weights`.

    A new term may lack values, and the data may have been changed since the fit.
    """
    pair = match(old.model, new.model)
    if pair is None:
        text = (
            f"The new fit has other rows than the one that it updates ({len(new.model.frame):,} "
            f"and {len(old.model.frame):,}), so the two cannot be compared. Drop the rows that "
            "are incomplete for the larger model first."
        )
        return [Note(text)]
    if keeps_weights and pair.has_same_levels and not pair.has_same_weights:
        text = (
            "The new fit has other weights than the one that it updates, since the data has "
            "changed, so the two cannot be compared. Fit the first one again."
        )
        return [Note(text)]
    return []


def null_model(fitted: Fitted) -> Fitted:
    """The model with only an intercept at each level, on the rows that `fitted` has used.

    It keeps that fit's weights and design. Its recipe lists the rows that `subset` chose but
    `fitted` dropped, so that an update leaves them out too.
    """
    old = fitted.specification
    formula = intercepts_only(old.parsed_formula)
    spec = replace(old, **_for_formula(old, formula, None), verbose=False)
    models = [with_formula(analysis.model, spec.parsed_formula) for analysis in fitted.analyses]
    note = Note(f"The rows are those of the model {old.formula}.", None)
    recipe = replace(
        _changed(fitted.recipe, formula, {"dispformula": None}),
        left_out=tuple(np.setdiff1d(np.flatnonzero(m.chosen), m.frame.rows) for m in models),
    )
    null = replace(reanalysed(fitted, spec, models, [note]), recipe=recipe)
    announce(null.notes)
    return null
