"""The words for an outcome, an effect or a grouping in tables and plots.

`labels` is the user's own text for any term, column or grouping.
"""

from collections.abc import Mapping, Sequence

from .._same_label import label_text
from ..formula._labels import Component, Effect
from ..formula._spelling import same_atom
from ..frames._nesting import Units
from ..inference._fitted import Fitted


def modelled(fitted: Fitted, labels: Mapping[str, str] | None = None) -> str:
    """The outcome, and if it has categories, what a positive coefficient makes more likely."""
    family, atom = fitted.family, fitted.model.predictors.formula.outcome
    name = _label_of(Component(atom), labels or {}) or atom.label.python
    levels = [f"'{label_text(level)}'" for level in family.levels]
    if family.predictor_names():
        return f"{name}, against '{family.baseline()}'"
    if family.absorbs_intercept:
        return f"{name}, from {levels[0]} up to {levels[-1]}"
    return f"{name} = {levels[1]}" if levels else name


def effect_label(effect: Effect, labels: Mapping[str, str]) -> str:
    """A column's label also serves its levels and interactions."""
    if whole := labels.get(effect.python) or labels.get(effect.r):
        return whole
    as_they_are = [part.python for part in effect.components] or ["Intercept"]
    shown = [_part_label(part, labels) for part in effect.components]
    shown = shown or [labels.get("Intercept", "Intercept")]
    plain = ":".join(as_they_are)
    text = labels.get(plain, plain if shown == as_they_are else " × ".join(shown))
    if effect.category is None:
        return text
    return f"{labels.get(effect.category, effect.category)}: {text}"


def _part_label(part: Component, labels: Mapping[str, str]) -> str:
    if part.python in labels:
        return labels[part.python]
    name = _label_of(part, labels)
    if name is None:
        return part.python
    which = part.suffix.level or part.suffix.python[1:-1]
    return f"{name}: {which}" if which else name


def _label_of(part: Component, labels: Mapping[str, str]) -> str | None:
    """That of its atom, in any spelling, or of the column that it is."""
    names = [*part.atom.label, *(name for name in labels if same_atom(name, part.atom.text))]
    names += [part.variable] if part.variable else []
    return next((labels[name] for name in names if name in labels), None)


def references(effects: Sequence[Effect]) -> str:
    """The category and the levels against which these effects are differences."""
    found = [effect.baseline for effect in effects]
    found += [part.suffix.reference for effect in effects for part in effect.components]
    return ", ".join(dict.fromkeys(level for level in found if level is not None))


def group_labels(levels: Sequence[Units], labels: Mapping[str, str]) -> list[str]:
    """By level. The groups of school:class are classes, if the schools are a level above them."""
    found = []
    for k, units in enumerate(levels):
        above = {column for upper in levels[k + 1 :] for column in upper.grouping.columns}
        own = [column for column in units.grouping.columns if column not in above]
        shown = [labels.get(column, column) for column in own]
        found.append(labels.get(units.name, units.name if shown == own else ":".join(shown)))
    return found
