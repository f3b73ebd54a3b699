"""What a table of models holds: the rows that multilevel papers print, and the notes below them."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..fitting._fingerprint import has_same_rows, match, terms_with_other_bases
from ..inference._fitted import Fitted
from ..postestimation._parameters import ratio_of, tidy
from ..postestimation._variance import decomposition
from ._labels import effect_label, group_labels, modelled, references
from ._summary import describe_errors, describe_model
from ._tables import Cell, Heading, Row, Table

_STARS = (0.05, 0.01, 0.001)  # a star for each of these that p is below
DOUBLE_DIGITS = 15  # that a float holds; a number with more before its point is written as 1.23e+15
_MOST_DECIMALS = 8  # that are added to show a small number; past them it is written as 1.23e-09
_ICC_DECIMALS = 2  # at least, since a share would otherwise print as 0 or 1
_VARIANCES = "Variances"
_ICC = "Intraclass correlation"
_SAMPLE = "Sample"


class Style(NamedTuple):
    """The user's choices, as `model_table` describes them."""

    labels: Mapping[str, str]
    digits: int
    stars: bool
    exponentiate: bool


class _Number(NamedTuple):
    """A number to be printed. `error` is None for a count or an ICC, and NaN if it is unknown."""

    value: float
    digits: int
    error: float | None = None
    stars: str = ""
    is_scientific: bool = False

    def cells(self) -> list[Cell]:
        """A model's two columns: the value with its stars, and the error in parentheses."""
        # Excel's format for the same digits, with thousands separated.
        in_excel = "#,##0." + "0" * self.digits if self.digits else "#,##0"
        in_excel = "0.00E+00" if self.is_scientific else in_excel
        value = Cell(self._text(self.value), self.stars, float(self.value), in_excel)
        if self.error is None:
            return [value, Cell()]
        return [value, Cell(f"({self._text(self.error)})", "", self.error, f'"("{in_excel}")"')]

    def _text(self, number: float) -> str:
        """To `digits` decimals with thousands separated and no "-0", or as 1.23e+15; NaN is n/a."""
        if np.isnan(number):
            return "n/a"
        return (
            f"{number:.2e}"
            if self.is_scientific
            else f"{round(number, self.digits):z,.{self.digits}f}"
        )


class _Entry(NamedTuple):
    """One model's number in one row of the table.

    key: another model has it, in the same section, only for the same quantity.
    against: its reference levels, which are shown if two keys have the same label.
    """

    section: str
    key: Hashable
    label: str
    number: _Number
    against: str = ""


def table_of_models(fits: Mapping[str, Fitted], style: Style, cautions: list[str]) -> Table:
    """A heading for each model, and a row for each quantity that any of them has.

    The sections are the fixed effects, any ancillary parameters, the variances, the ICCs and the
    sample. Each model has two columns, its value and its error, which are empty if it lacks the
    row.
    """
    # By section and key, each model's entry. The first and last sections are fixed in advance.
    sections: dict[str, dict[Hashable, dict[str, _Entry]]] = {
        _fixed_heading(fitted, style): {} for fitted in fits.values()
    }
    numbers = []
    for name, fitted in fits.items():
        for entry in (*_parameters(fitted, style), *_sizes_and_shares(fitted, style)):
            sections.setdefault(entry.section, {}).setdefault(entry.key, {})[name] = entry
            numbers.append(entry.number)
    for last in (_VARIANCES, _ICC, _SAMPLE):
        sections[last] = sections.pop(last)

    rows = []
    for section, by_key in sections.items():
        if "Residual" in by_key:
            by_key["Residual"] = by_key.pop("Residual")  # last, whichever model brought a term
        firsts = [next(iter(entries.values())) for entries in by_key.values()]
        uses = Counter(entry.label for entry in firsts)
        rows += [Row([section])] if by_key else []
        for first, entries in zip(firsts, by_key.values(), strict=True):
            is_ambiguous = first.against and uses[first.label] > 1
            label = f"{first.label} (reference: {first.against})" if is_ambiguous else first.label
            pairs = [
                entries[name].number.cells() if name in entries else [Cell()] * 2 for name in fits
            ]
            rows.append(Row([label], [cell for pair in pairs for cell in pair]))
    notes = [*_notes(fits, style, numbers), *cautions]
    return Table([Heading(name, span=2) for name in fits], rows, notes=notes, is_ruled=True)


def _fixed_heading(fitted: Fitted, style: Style) -> str:
    """The title of the section that holds the coefficients, or their ratios."""
    if not style.exponentiate:
        return "Fixed effects"
    if ratio := ratio_of(fitted.family):
        return ratio.title
    raise InputError(
        "exponentiate=True needs the logit or the log link, but a fit has the "
        f"{fitted.family.link} link. Leave it out, or give that fit a table of its own."
    )


def _parameters(fitted: Fitted, style: Style) -> Iterator[_Entry]:
    """One model's fixed effects, variance terms and ancillary parameters.

    An effect's key is its `meaning`, which is the same however a formula spells it. The residual
    variance is the term without effects. The coefficients of `dispformula` get stars, but are never
    exponentiated.
    """
    labels = style.labels
    model = fitted.model
    # Any alpha would do: no interval is shown. The fixed effects are the first rows.
    rows = list(tidy(fitted, 0.05).itertuples())
    section = _fixed_heading(fitted, style)
    for effect, row in zip(fitted.labels, rows, strict=False):
        number = _coefficient(row.estimate, row.std_error, row.p_value, style)
        label = effect_label(effect, labels)
        yield _Entry(section, effect.meaning, label, number, references([effect]))

    groups = group_labels(model.nesting.levels, labels)
    for term in fitted.terms:
        number = _estimate(rows[term.place].estimate, rows[term.place].std_error, style.digits)
        effects = [effect for effect in (term.first, term.second) if effect]
        if not effects:
            yield _Entry(_VARIANCES, term.name, labels.get(term.name, term.name), number)
            continue
        # `term` counts as WeMix does, so the lowest grouping is its level 2, and our 0.
        level = term.level - 2
        names = ", ".join(effect_label(effect, labels) for effect in effects)
        label = f"{groups[level]}: {f'cov({names})' if term.second else names}"
        grouping = frozenset(model.nesting.levels[level].grouping.columns)
        key = grouping, frozenset(effect.meaning for effect in effects)
        yield _Entry(_VARIANCES, key, labels.get(term.name, label), number, references(effects))

    section = fitted.family.ancillary_title
    ancillary = rows[fitted.layout.fixed + len(fitted.terms) :]
    if model.predictors.dispersion:
        as_logs = style._replace(exponentiate=False)
        # `dispersion` holds which columns were kept, and then their labels.
        for effect, row in zip(model.predictors.dispersion[1], ancillary, strict=True):
            number = _coefficient(row.estimate, row.std_error, row.p_value, as_logs)
            label = labels.get(row.term, effect_label(effect, labels))
            yield _Entry(section, effect.meaning, label, number, references([effect]))
    else:
        for row in ancillary:
            number = _estimate(row.estimate, row.std_error, style.digits)
            yield _Entry(section, row.term, labels.get(row.term, row.term), number)


def _sizes_and_shares(fitted: Fitted, style: Style) -> Iterator[_Entry]:
    """One model's number of rows, and each level's ICC and number of groups.

    Counts have 0 decimals. A level's key is its columns, so that models share its row.
    """
    label = style.labels.get("Observations", "Observations")
    yield _Entry(_SAMPLE, None, label, _Number(len(fitted.model.frame), 0))
    levels = fitted.model.nesting.levels
    names = group_labels(levels, style.labels)
    for units, name, icc in zip(levels, names, decomposition(fitted).icc, strict=True):
        key = frozenset(units.grouping.columns)
        yield _Entry(_ICC, key, f"ICC: {name}", _Number(icc, max(style.digits, _ICC_DECIMALS)))
        yield _Entry(_SAMPLE, key, f"Groups: {name}", _Number(len(units), 0))


def _estimate(value: float, error: float, digits: int) -> _Number:
    """A value with its standard error. An infinite error is shown as none.

    If either has more whole digits than a float holds, both are in scientific notation.
    """
    error = float(error) if np.isfinite(error) else np.nan
    return _Number(
        value, digits, error, is_scientific=np.fmax(abs(value), error) >= 10**DOUBLE_DIGITS
    )


def _coefficient(value: float, error: float, p_value: float, style: Style) -> _Number:
    """A coefficient or its ratio, with stars.

    A significant one gets the digits that it needs so as not to print as no effect.

    Those are the fewest at which it rounds to neither 0 nor a ratio of 1, and its error not to 0. A
    ratio that overflows or underflows is NaN.
    """
    no_effect = [0, 1] if style.exponentiate else [0]  # nor may a ratio print as 0
    if style.exponentiate:
        with np.errstate(over="ignore", invalid="ignore"):
            value = np.exp(value)
            error = value * error  # by the delta method, as under Stata's eform
        if not 0 < value < np.inf:
            return _Number(np.nan, style.digits, np.nan)
    stars = "*" * sum(p_value < level for level in _STARS) if style.stars else ""
    number = _estimate(value, error, style.digits)._replace(stars=stars)
    if not (p_value < _STARS[0] and round(value, style.digits) in no_effect):
        return number
    for digits in range(style.digits, DOUBLE_DIGITS + 1):
        if round(value, digits) not in no_effect and round(error, digits):
            break
    is_near_zero = round(value) == 0  # an exponent would not help a ratio that is near 1
    return number._replace(digits=digits, is_scientific=digits > _MOST_DECIMALS and is_near_zero)


def _notes(fits: Mapping[str, Fitted], style: Style, numbers: list[_Number]) -> Iterator[str]:
    """The sentences below the table. What holds for only some of the models names those."""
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
            which = f" ({', '.join(names)})" if len(models) > 1 else ""
            yield f"{subject}{which}: {text}."
    # A level with more random effects than there are linear predictors has a slope.
    if any(max(fitted.layout.widths) > fitted.layout.predictors for fitted in fits.values()):
        yield "With random slopes, the ICC takes each level's variance as its mean over the rows."
    # Of the numbers that have an error, only a ratio that over- or underflows has the value NaN.
    if any(np.isnan(number.value) and number.error is not None for number in numbers):
        yield "n/a for a ratio: it is too far from 1 to print. Give its predictor a smaller unit."
    if any(np.isnan(number.error or 0) and not np.isnan(number.value) for number in numbers):
        yield "n/a: no standard error, as for a variance of 0 or an effect that rests on one group."
    if style.stars:
        yield ", ".join(f"{'*' * k} p < {level:g}" for k, level in enumerate(_STARS, 1)) + "."


def cautions_on(fits: Mapping[str, Fitted], are_parts: bool) -> Iterator[str]:
    """Why the models may not be comparable. The parts of `mix_by` are meant to differ in rows."""
    first, *others = fits.values()
    if not are_parts and not all(has_same_rows(first, other) for other in others):
        yield "The models use different rows, so differences between them may be due to the rows."
    if not are_parts and any(_hide_other_weights(*two) for two in pairwise(fits.values())):
        yield "The models use different weights under the same names."
    for term in terms_with_other_bases([fitted.model for fitted in fits.values()]):
        yield f"'{term}' has another basis in each model, so its coefficients cannot be compared."
    if failed := [name for name, fitted in fits.items() if not fitted.converged]:
        yield f"NOT CONVERGED: {', '.join(failed)}."


def _hide_other_weights(one: Fitted, other: Fitted) -> bool:
    """Whether the note on the weights is the same for both, though their values are not.

    With other rows or levels the weights cannot be compared one by one, and the answer is no.
    """
    if one.model.weighting.describe() != other.model.weighting.describe():
        return False
    pair = match(one.model, other.model)
    return pair is not None and pair.has_same_levels and not pair.has_same_weights
