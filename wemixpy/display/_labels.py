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
    """The outcome, and if it has categories, what a positive coefficient makes more likely.

    A multinomial names its reference, an ordinal its lowest and highest category, and a binary
    outcome its second level, whose probability is modelled.
    """
    family = fitted.family
    atom = fitted.model.predictors.formula.outcome
    name = _label_of(Component(atom), labels or {}) or atom.label.python
    levels = [f"'{label_text(level)}'" for level in family.levels]
    if family.predictor_names():
        return f"{name}, against '{family.baseline()}'"
    if family.absorbs_intercept:
        return f"{name}, from {levels[0]} up to {levels[-1]}"
    return f"{name} = {levels[1]}" if levels else name


def effect_label(effect: Effect, labels: Mapping[str, str]) -> str:
    """An effect's row label: the user's for all of it, or else one made of its components'.

    So a column's label also serves its levels and interactions, as in "Sex: male × Status".

    Without any label of the user's it stays "a:b". A multinomial's effect is led by its category.
    """
    if whole := labels.get(effect.python) or labels.get(effect.r):
        return whole
    # The intercept has no components.
    as_they_are = [component.python for component in effect.components] or ["Intercept"]
    shown = [_component_label(component, labels) for component in effect.components]
    shown = shown or [labels.get("Intercept", "Intercept")]
    plain = ":".join(as_they_are)
    text = labels.get(plain, plain if shown == as_they_are else " × ".join(shown))
    if effect.category is None:
        return text
    return f"{labels.get(effect.category, effect.category)}: {text}"


def _component_label(component: Component, labels: Mapping[str, str]) -> str:
    """The label of one factor of an interaction, with its level or column if it has one."""
    if component.python in labels:
        return labels[component.python]
    name = _label_of(component, labels)
    if name is None:
        return component.python
    # A column that is no level, such as a spline's "[2]", is named by what is in its brackets.
    which = component.suffix.level or component.suffix.python[1:-1]
    return f"{name}: {which}" if which else name


def _label_of(component: Component, labels: Mapping[str, str]) -> str | None:
    """The user's label for a component's atom, in any spelling, or for the column that it is."""
    names = [
        *component.atom.label,
        *(name for name in labels if same_atom(name, component.atom.text)),
    ]
    names += [component.variable] if component.variable else []
    return next((labels[name] for name in names if name in labels), None)


def references(effects: Sequence[Effect]) -> str:
    """The category and the levels against which these effects are differences."""
    found = [effect.baseline for effect in effects]
    found += [each.suffix.reference for effect in effects for each in effect.components]
    return ", ".join(dict.fromkeys(level for level in found if level is not None))


def group_labels(levels: Sequence[Units], labels: Mapping[str, str]) -> list[str]:
    """Each level's label. The groups of school:class are classes, if schools are a level above."""
    found = []
    for k, units in enumerate(levels):
        above = {column for upper in levels[k + 1 :] for column in upper.grouping.columns}
        columns = [column for column in units.grouping.columns if column not in above]
        shown = [labels.get(column, column) for column in columns]
        found.append(labels.get(units.name, units.name if shown == columns else ":".join(shown)))
    return found
