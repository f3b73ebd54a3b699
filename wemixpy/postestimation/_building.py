"""Building a model step by step: changed calls, the null model, and what has been explained."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, Note, announce
from .._recipe import Recipe
from .._specification import Specification, refuse_unknown
from ..data._build import with_formula
from ..data._centering import still_wanted
from ..data._subset import names_in
from ..formula._update import intercepts_only, updated
from ..inference._analyse import reanalysed
from ..inference._fitted import Fitted
from ..inference._stages import fit
from ._fingerprint import match, matches
from ._variance import mean_parts

# The arguments of `mix` that choose the rows, and those that choose the weights.
_OF_ROWS = {"data", "subset"}
_OF_WEIGHTS = {"weights", "cWeights", "scaling", "top_scaling", "method", "study"}


def update(fitted: Fitted, formula: str | None, changes: Mapping[str, Any]) -> Fitted:
    refuse_unknown(changes)
    if fitted.recipe.call.data is None and "data" not in changes:
        raise InputError("A fit that was pickled holds no data to fit again. Pass `data`.")
    new = fit(_changed(fitted.recipe, formula, changes))
    announce(new.notes)
    if _OF_ROWS.isdisjoint(changes):
        announce(_unasked_changes(fitted, new, keeps_weights=_OF_WEIGHTS.isdisjoint(changes)))
    return new


def _changed(recipe: Recipe, formula: str | None, changes: Mapping[str, Any]) -> Recipe:
    """The recipe with these changes, and without whatever they overrule."""
    call, implied = recipe.call, dict[str, Any]()
    if formula is not None or "dispformula" in changes:
        text = call.formula if formula is None else updated(call.parsed_formula, formula)
        implied = _for_formula(call, text, changes.get("dispformula", call.dispformula))
    if "subset" in changes and "plausible_values" not in changes:
        implied["plausible_values"] = _values_used(replace(call, **{**implied, **changes}), call)
    if "family" in changes:
        implied["start"] = None
    if changes.get("method") in ("pairwise", "mlwin"):
        implied["scaling"] = None  # they take none
    has_other_sets = "plausible_values" in changes or isinstance(changes.get("data"), list | tuple)
    return Recipe(
        replace(call, **{**implied, **changes}),
        data_set=None if has_other_sets else recipe.data_set,
        left_out=recipe.left_out if _OF_ROWS.isdisjoint(changes) else (),
        is_unweighted=recipe.is_unweighted and not _asks_for_weights(changes),
    )


def _asks_for_weights(changes: Mapping[str, Any]) -> bool:
    is_weighted_method = changes.get("method") in ("pairwise", "mlwin")
    return is_weighted_method or not changes.keys().isdisjoint({"weights", "scaling"})


def _for_formula(call: Specification, formula: str, dispformula: str | None) -> dict[str, Any]:
    """The new formulas, and the arguments that named what those no longer have."""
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
    """A new term may lack values, and the data may have been changed since the fit."""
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


def variance_explained(fitted: Fitted, baseline: Fitted | None) -> pd.Series:
    """Raudenbush and Bryk's (2002) proportional reduction of each level's variance.

    A logit or probit fixes the residual variance, so every predictor stretches its scale. There
    each variance is first divided by the latent outcome's whole variance (Bauer, 2009).
    """
    if baseline is None:
        baseline = null_model(fitted)
    else:
        _check_baseline(fitted, baseline)
    own = _variances(fitted)
    base = _variances(baseline).set_axis(own.index)  # the same groups may have other names
    return 1 - own / base.where(base > 0)


def _check_baseline(fitted: Fitted, baseline: Fitted) -> None:
    fits, pairs = (fitted, baseline), matches(fitted, baseline)
    if pairs is None:
        raise InputError(
            f"The two fits have different rows ({len(fitted.model.frame):,} and "
            f"{len(baseline.model.frame):,}) or data sets, so their variances cannot be compared. "
            "Leave the baseline out, or drop the incomplete rows first."
        )
    kinds = {(f.family.name, f.family.link, f.specification.method == "pairwise") for f in fits}
    agree = (p.has_same_outcome and p.has_same_levels and p.has_same_weights for p in pairs)
    if len(kinds) > 1 or not all(agree):
        raise InputError("The baseline needs the same outcome, family, groups, weights and method.")


def _variances(fitted: Fitted) -> pd.Series:
    fixed, levels, residual = mean_parts(fitted)
    names = [units.name for units in fitted.model.nesting.levels]
    if fitted.family.link == "log":  # a count's own variance follows from its mean
        return pd.Series(levels, names)
    total = 1 if fitted.family.is_gaussian else fixed + levels.sum() + residual
    return pd.Series(np.append(levels, residual) / total, [*names, "Residual"])
