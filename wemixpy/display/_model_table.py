"""What a table of models holds: the rows that multilevel papers print, and the notes below them."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..fitting._fingerprint import has_same_rows, match, terms_with_other_bases
from ..inference._fitted import Fitted
from ..postestimation._parameters import tidy
from ..postestimation._variance import mean_parts
from ._labels import effect_label, group_labels, modelled, references
from ._report import plain
from ._summary import describe_errors, describe_model

_STARS = (0.05, 0.01, 0.001)
_MOST_DECIMALS = 8  # that are added to show a small figure; past them it is written as 1.23e-09
_LARGEST_PLAIN = 1e15


class Style(NamedTuple):
    """The user's choices, as `model_table` describes them."""

    labels: Mapping[str, str]
    digits: int
    stars: bool
    exponentiate: bool


class Cell(NamedTuple):
    """A figure, with its standard error if it has one."""

    value: float
    digits: int
    error: float | None = None
    stars: str = ""
    is_scientific: bool = False

    @property
    def value_text(self) -> str:
        return self._text(self.value)

    @property
    def error_text(self) -> str:
        return "" if self.error is None else f"({self._text(self.error)})"

    def _text(self, number: float) -> str:
        if np.isnan(number):
            return "n/a"
        if self.is_scientific:
            return f"{number:.2e}"
        return f"{round(number, self.digits) + 0.0:,.{self.digits}f}"


class _Entry(NamedTuple):
    """One model's figure, under a `key` that another model has only for the same quantity.

    `against` names its reference levels, which are shown if two keys have the same label.
    """

    section: str
    key: Hashable
    label: str
    cell: Cell
    against: str = ""


class Row(NamedTuple):
    """cells: one for each model, None where it lacks the term. A heading has no cells."""

    label: str
    cells: list[Cell | None]


class Content(NamedTuple):
    models: list[str]
    rows: list[Row]
    notes: list[str]


def content(fits: Mapping[str, Fitted], style: Style, cautions: list[str]) -> Content:
    columns = [list(_entries(fitted, style)) for fitted in fits.values()]
    firsts = {(e.section, e.key): e for entries in reversed(columns) for e in entries}
    uses = Counter((entry.section, entry.label) for entry in firsts.values())
    sections: dict[str, dict[Hashable, Row]] = {}
    for column, entries in enumerate(columns):
        for section, key, label, cell, against in entries:
            if against and uses[section, label] > 1:
                label = f"{label} (reference: {against})"
            rows = sections.setdefault(section, {})
            rows.setdefault(key, Row(plain(label), [None] * len(fits))).cells[column] = cell
    order = {_fixed_heading(fitted, style): 0 for fitted in fits.values()}
    order |= {"Variances": 2, "Intraclass correlation": 3, "SurveyRows": 4}
    table = []
    for heading in sorted(sections, key=lambda heading: order.get(heading, 1)):
        rows = sections[heading]
        if "Residual" in rows:
            rows["Residual"] = rows.pop("Residual")  # last, whichever model brought a term
        table += [Row(heading, []), *rows.values()]
    notes = [plain(note) for note in [*_notes(fits, style, table), *cautions]]
    return Content([plain(name) for name in fits], table, notes)


def _fixed_heading(fitted: Fitted, style: Style) -> str:
    family = fitted.family
    if not style.exponentiate:
        return "Fixed effects"
    if family.link not in ("logit", "log"):
        raise InputError(
            f"exponentiate=True needs the logit or the log link, but a fit has the {family.link} "
            "link. Leave it out, or give that fit a table of its own."
        )
    if family.predictor_names():
        return "Relative-risk ratios"
    return "Odds ratios" if family.link == "logit" else "Rate ratios"


def _entries(fitted: Fitted, style: Style) -> Iterator[_Entry]:
    labels, digits = style.labels, style.digits
    model, layout = fitted.model, fitted.layout
    rows = list(tidy(fitted, 0.05).itertuples())
    for effect, row in zip(fitted.labels, rows, strict=False):
        cell = _coefficient(row.estimate, row.std_error, row.p_value, style)
        heading, label = _fixed_heading(fitted, style), effect_label(effect, labels)
        yield _Entry(heading, effect.meaning, label, cell, references([effect]))

    groups = group_labels(model.nesting.levels, labels)
    groupings = [frozenset(units.grouping.columns) for units in model.nesting.levels]
    for term in fitted.terms:
        row = rows[term.place]
        cell = _figure(row.estimate, row.std_error, digits)
        effects = [effect for effect in (term.first, term.second) if effect]
        if not effects:
            yield _Entry("Variances", term.name, labels.get(term.name, term.name), cell)
            continue
        names = ", ".join(effect_label(effect, labels) for effect in effects)
        label = f"{groups[term.level - 2]}: {f'cov({names})' if term.second else names}"
        key = groupings[term.level - 2], frozenset(effect.meaning for effect in effects)
        yield _Entry("Variances", key, labels.get(term.name, label), cell, references(effects))

    heading, own = fitted.family.ancillary_title, rows[layout.fixed + len(fitted.terms) :]
    if model.predictors.dispersion:
        as_logs = style._replace(exponentiate=False)
        for effect, row in zip(model.predictors.dispersion[1], own, strict=True):
            cell = _coefficient(row.estimate, row.std_error, row.p_value, as_logs)
            label = labels.get(row.term, effect_label(effect, labels))
            yield _Entry(heading, effect.meaning, label, cell, references([effect]))
    else:
        for row in own:
            cell = _figure(row.estimate, row.std_error, digits)
            yield _Entry(heading, row.term, labels.get(row.term, row.term), cell)

    label = labels.get("Observations", "Observations")
    yield _Entry("SurveyRows", None, label, Cell(len(model.frame), 0))
    levels = zip(groupings, groups, mean_parts(fitted).icc, model.nesting.levels, strict=True)
    for grouping, name, icc, units in levels:
        yield _Entry("Intraclass correlation", grouping, f"ICC: {name}", Cell(icc, max(digits, 2)))
        yield _Entry("SurveyRows", grouping, f"Groups: {name}", Cell(len(units), 0))


def _figure(value: float, error: float, digits: int) -> Cell:
    """An infinite error is shown as none."""
    error = error if np.isfinite(error) else np.nan
    return Cell(
        value, digits, error, is_scientific=abs(value) >= _LARGEST_PLAIN or error >= _LARGEST_PLAIN
    )


def _coefficient(value: float, error: float, p_value: float, style: Style) -> Cell:
    """A significant one gets the digits that it needs so as not to print as no effect."""
    no_effect = [0.0]
    if style.exponentiate:  # the error is the delta method's, as under Stata's eform
        with np.errstate(over="ignore", invalid="ignore"):
            value, error, no_effect = np.exp(value), np.exp(value) * error, [0.0, 1.0]
        if not 0 < value < np.inf:
            return Cell(np.nan, style.digits, np.nan)
    cell = _figure(value, error, style.digits)
    cell = cell._replace(stars="*" * sum(p_value < level for level in _STARS if style.stars))
    if not (p_value < _STARS[0] and round(value, style.digits) in no_effect):
        return cell
    for digits in range(style.digits, 16):
        if round(value, digits) not in no_effect and round(error, digits):
            break
    return cell._replace(digits=digits, is_scientific=digits > _MOST_DECIMALS and value < 0.5)


def _notes(fits: Mapping[str, Fitted], style: Style, table: list[Row]) -> Iterator[str]:
    subjects: dict[str, Callable[[Fitted], str]] = {
        "Outcome": lambda fitted: f"{modelled(fitted, style.labels)}. {describe_model(fitted)}",
        "Weights": lambda fitted: fitted.model.weighting.describe(),
        "Standard errors in parentheses": describe_errors,
    }
    for subject, describe in subjects.items():
        models: dict[str, list[str]] = {}
        for name, fitted in fits.items():
            models.setdefault(describe(fitted), []).append(name)
        for text, names in models.items():
            yield f"{subject}{f' ({_joined(names)})' if len(models) > 1 else ''}: {text}."
    if any(max(fitted.layout.widths) > fitted.layout.predictors for fitted in fits.values()):
        yield "With random slopes, the ICC takes each level's variance as its mean over the rows."
    cells = [cell for row in table for cell in row.cells if cell and cell.error is not None]
    if any(np.isnan(cell.value) for cell in cells):
        yield "n/a for a ratio: it is too far from 1 to print. Give its predictor a smaller unit."
    if any(np.isnan(cell.error or 0) and not np.isnan(cell.value) for cell in cells):
        yield "n/a: no standard error, as for a variance of 0 or an effect that rests on one group."
    if style.stars:
        yield ", ".join(f"{'*' * k} p < {level:g}" for k, level in enumerate(_STARS, 1)) + "."


def cautions_on(fits: Mapping[str, Fitted], are_parts: bool) -> Iterator[str]:
    first, *others = fits.values()
    if not are_parts and not all(has_same_rows(first, other) for other in others):
        yield "The models use different rows, so differences between them may be due to the rows."
    if not are_parts and any(_hide_other_weights(*two) for two in pairwise(fits.values())):
        yield "The models use different weights under the same names."
    for term in terms_with_other_bases([fitted.model for fitted in fits.values()]):
        yield f"'{term}' has another basis in each model, so its coefficients cannot be compared."
    if failed := [name for name, fitted in fits.items() if not fitted.converged]:
        yield f"NOT CONVERGED: {_joined(failed)}."


def _hide_other_weights(one: Fitted, other: Fitted) -> bool:
    """Whether the note on the weights is the same for both, though their values are not."""
    if one.model.weighting.describe() != other.model.weighting.describe():
        return False
    pair = match(one.model, other.model)
    return pair is not None and pair.has_same_levels and not pair.has_same_weights


def _joined(names: list[str]) -> str:
    return ", ".join(names)
