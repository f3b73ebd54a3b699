"""The average over the parts of `mix_by`, and whether their coefficients can be compared."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from ..._errors import ALL_COUNTRIES, ConvergenceWarning, InputError, Note, listed
from ...data._parameters import ancillary_names
from ...data._predictors import ModelPart
from ...fitting._fingerprint import terms_with_other_bases
from ...formula._labels import INTERCEPT, Effect
from ...inference._fitted import Fitted
from ...inference._pooling import Pooled
from ...survey._strata import StratifiedDesign
from .._parameters import as_tidy, tidy

_SINGLE_PRECISION = 1e-6  # by which two copies of a group's weight may differ
_MOSTLY = 0.5  # the share of common ids with the same weight, above which they are the same groups

_Column = tuple[ModelPart, tuple[str, ...]]


def incomparable_terms(fits: Mapping[Hashable, Fitted]) -> Iterator[str]:
    """Why the same label may not mean the same in all parts.

    It yields a message for each term whose basis differs, as a spline's may, and for each factor or
    outcome whose reference level does, or whose event.
    """
    for term in terms_with_other_bases([fitted.model for fitted in fits.values()]):
        yield (
            f"'{term}' has another basis in each part, so its coefficients cannot be compared. "
            "Use I(x^2) or poly(raw=TRUE), or state a spline's knots and its Boundary.knots."
        )
    # A binary outcome has two levels and no `categories`; the second is the event.
    families = [fitted.family for fitted in fits.values()]
    events = {family.levels[1] for family in families if family.levels and not family.categories()}
    if len(events) > 1:
        yield (
            f"The parts model different events, {listed(sorted(events, key=str))}, so their "
            "coefficients cannot be compared. Code the outcome alike in all."
        )
    references: dict[str, dict[object, list[Hashable]]] = {}
    for name, fitted in fits.items():
        codings = fitted.model.predictors.codings.values()
        factors = {coding.name: coding.reference for coding in codings if coding.levels}
        if (baseline := fitted.family.baseline()) is not None:
            factors[fitted.model.predictors.formula.outcome.label.python] = baseline
        for factor, level in factors.items():
            references.setdefault(factor, {}).setdefault(level, []).append(name)
    for factor, found in references.items():
        if len(found) > 1:
            usual, *_, rare = sorted(found, key=lambda level: -len(found[level]))
            yield (
                f"The reference level of '{factor}' is '{rare}' in {listed(found[rare])} but "
                f"'{usual}' elsewhere, so its coefficients cannot be compared. Choose a level that "
                "all parts have, with relevel()."
            )


def average(
    fits: Mapping[Hashable, Fitted], independent: bool | None, alpha: float, notes: list[Note]
) -> pd.DataFrame:
    """The OECD's average, as a tidy table: the mean of K parts' estimates.

    The parts are independent samples, so its variance is sum(v_k) / K^2, on Satterthwaite's degrees
    of freedom.

    With the parts' squared errors v_k on df_k, those are (sum v_k)^2 / sum(v_k^2 / df_k). K counts
    the parts that converged and have the term, and is the column `parts`. Warnings go into `notes`.
    Parts of one sample, or with terms that cannot be compared, are refused.

    A part whose variance is estimated as zero has no v_k for it. In the average's variance it takes
    the mean of the other parts' v_k, and it adds no degrees of freedom.
    """
    _check_independent(fits, independent, notes)
    for text in incomparable_terms(fits):
        raise InputError(text)
    if failed := [name for name, fitted in fits.items() if not fitted.converged]:
        if len(failed) == len(fits):
            raise InputError(
                "No part's fit converged, so there is no average. See their summaries."
            )
        left_out = listed(failed, ALL_COUNTRIES)
        text = f"The average leaves out {left_out}, whose fits did not converge."
        notes.append(Note(text, ConvergenceWarning))
    fits = {name: fitted for name, fitted in fits.items() if name not in failed}
    estimated = {column for fitted in fits.values() for _, column in _columns(fitted)}
    tables = []
    for name, fitted in fits.items():
        table = _with_variances(fitted, alpha)
        if shifted := _with_other_meanings(fitted, estimated):
            text = (
                f"The average leaves out {listed(shifted)} of '{name}', where a column was dropped "
                "that other parts have, so that these parameters take up its effect."
            )
            notes.append(Note(text))
        tables.append(table[~table.term.isin(shifted)])
    by_term = pd.concat(tables).groupby("term", sort=False)
    counts = by_term.size()
    if partial := list(counts.index[counts < len(tables)]):
        notes.append(Note(f"Not all parts have {listed(partial)}; `parts` counts those that do."))
    variance = by_term.variance.mean() / counts
    is_unknown = by_term.is_unknown.any()
    if is_unknown.any():
        text = (
            f"The average of {listed(counts.index[is_unknown])} has no standard error, since some "
            "part has none, as when it rests on one group there. Average the other parts."
        )
        notes.append(Note(text))
    df = by_term.variance.sum() ** 2 / by_term.square_over_df.sum()
    errors = np.sqrt(variance.mask(is_unknown).to_numpy())
    # `Pooled` is used only for its table, so the errors are all its `within`, and its variance
    # between data sets and its gradient are zeros.
    nothing = np.zeros((1, len(counts)))
    means = Pooled(
        by_term.estimate.mean().to_numpy(), errors[None], nothing, nothing.T, df.to_numpy()
    )
    family = next(iter(fits.values())).family
    table = as_tidy(means, list(counts.index), list(by_term.kind.first()), family, alpha)
    return table.assign(parts=counts.to_numpy())


def _column(part: ModelPart, effect: Effect) -> _Column:
    """What tells a column in any fit. A multinomial's category is no part of it."""
    return part, tuple(component.python for component in effect.components)


def _columns(fitted: Fitted) -> Iterator[tuple[str, _Column]]:
    """Each parameter's name with the column that it belongs to, or twice for a covariance."""
    for effect in fitted.labels:
        yield effect.python, _column("fixed", effect)
    for term in fitted.terms:
        for effect in filter(None, (term.first, term.second)):
            yield term.name, _column(term.level - 2, effect)  # its levels count the rows as 1
    names = ancillary_names(fitted.model)
    if dispersion := fitted.model.predictors.dispersion:
        for name, effect in zip(names, dispersion[1], strict=True):
            yield name, _column("dispersion", effect)
    elif fitted.family.absorbs_intercept:
        # An ordinal model's thresholds stand for its intercept.
        yield from ((name, _column("fixed", INTERCEPT)) for name in names)


def _with_other_meanings(fitted: Fitted, estimated: set[_Column]) -> list[str]:
    """A part's parameters that hold the effect of a column which is `estimated` in other parts.

    If a part has only private schools, its intercept is that of a private school. If it lacks a
    cell of an interaction, a main effect may be that at another level than the reference.
    """
    shifted = {
        _column(part, other)
        for part, effect, absorbed_by in fitted.model.predictors.dropped
        if _column(part, effect) in estimated
        for other in absorbed_by
    }
    return list(dict.fromkeys(name for name, column in _columns(fitted) if column in shifted))


def _with_variances(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """A part's tidy table. An error `is_unknown` if it is missing, and not for a boundary.

    It gains the squared error v, and v^2 / df for Satterthwaite's degrees of freedom.
    """
    table = tidy(fitted, alpha)
    on_boundary = np.any([analysis.estimate.on_boundary for analysis in fitted.analyses], axis=0)
    return table.assign(
        variance=table.std_error**2,
        square_over_df=table.std_error**4 / table.df,
        is_unknown=table.std_error.isna() & ~on_boundary,
    )


def _check_independent(
    fits: Mapping[Hashable, Fitted], independent: bool | None, notes: list[Note]
) -> None:
    """Refuse parts of one sample, which show by top-level groups with the same ids and weights.

    `independent` is the user's word: True skips the check, False refuses, and None leaves it to the
    data. Where those cannot tell, since the PSUs lie above the groups or the weights say nothing, a
    warning goes into `notes`.
    """
    way_out = (
        "Fit them as parts of one sample: by mix(..., subset=) for each, or by one model and "
        "marginal_means(over=) or marginal_effects(over=)."
    )
    if independent:
        return
    if independent is not None:
        raise InputError(f"Parts that are not independent samples have no such average. {way_out}")
    weights = {
        # The last weights and the last level are the top's.
        name: pd.Series(f.model.weighting.conditional[-1], f.model.nesting.levels[-1].labels)
        for name, f in fits.items()
    }
    undecided = []
    for (one, first), (other, second) in combinations(weights.items(), 2):
        a, b = (series.to_numpy() for series in first.align(second, join="inner"))
        # Equal weights everywhere, or a census's weights of 1, agree even for different groups.
        telling = ((a != 1) | (b != 1)) & (first.nunique() > 1 or second.nunique() > 1)
        is_same = np.isclose(a, b, rtol=_SINGLE_PRECISION, atol=0)
        if telling.any() and is_same[telling].mean() > _MOSTLY:
            raise InputError(
                f"The parts '{one}' and '{other}' share top-level groups, with the same ids and "
                f"weights, so their errors are not independent and have no such average. {way_out} "
                "If they are separate samples after all, pass independent=True to mix_by."
            )
        if len(a) and is_same.all():
            undecided.append((one, other))
    first = next(iter(fits.values()))
    design = first.specification.design
    groups = first.model.nesting.levels[-1].grouping
    if isinstance(design, StratifiedDesign) and design.psu not in (None, *groups.columns):
        text = (
            f"The average takes the parts to share no PSU of '{design.psu}'. State that by passing "
            "independent=True or False to mix_by."
        )
        notes.append(Note(text))
    elif undecided:
        text = (
            f"The parts {listed(undecided[0])} have groups with the same ids, and no weights to "
            "tell whether those are the same groups. The average takes them as separate samples; "
            "state it by passing independent=True or False to mix_by."
        )
        notes.append(Note(text))
