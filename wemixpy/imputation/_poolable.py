"""Whether data sets can be pooled: they must have the same parameters, and be one sample.

Imputations of a variable agree wherever it was observed. Plausible values agree nowhere, but are
correlated, and alike in mean and spread. Columns that are neither come from different samples.
"""

import re
from collections.abc import Iterable, Iterator, Sequence, Sized

import numpy as np
import pandas as pd

from .._arrays import FloatArray, IntArray
from .._errors import InputError, Note, counted, listed
from .._same_label import label_text
from ..data._model_data import ModelData
from ..data._terms import under_cast
from ..formula._values import Value, recoded
from ..frames._nesting import combined_codes
from ..frames._source import Source

_INTERVAL = re.compile(r"[(\[][-+.\w]+, ?[-+.\w]+[)\]]")
_LEAST_OBSERVED = 0.05  # the share of values that imputations have in common
_UNRELATED = 0.1  # a correlation below which two columns cannot be draws of one


def check_arrays(arguments: Iterable[tuple[str, object]], sources: Sequence[Source]) -> None:
    """An array goes by position, so in frames of different order it would reach other people."""
    first = sources[0].index
    for argument, values in arguments:
        if isinstance(values, str | pd.Series) or not isinstance(values, Sized):
            continue
        for k, source in enumerate(sources[1:], start=2):
            index = source.index
            if len(values) != len(first) or first.equals(index) or other_labels(first, index):
                continue
            table = pd.DataFrame(np.asarray(values, dtype=object))
            if not table.set_axis(index).reindex(first).equals(table.set_axis(first)):
                raise InputError(
                    f"`{argument}` has an array, which is matched by position, but data set {k} "
                    "has its rows in another order than the first. Name a column, or pass a "
                    "pandas Series, which is matched by index."
                )


def check_parameters(models: Sequence[ModelData]) -> None:
    first = _parameters(models[0])
    for k, model in enumerate(models[1:], start=2):
        other = _parameters(model)
        if other != first:
            odd = set(other) ^ set(first)
            one, two = _intervals(models[0]), _intervals(model)
            way_out = (
                "Breaks that are computed from imputed values differ between them. Give fixed "
                "breaks, as in cut(x, c(0, 10, 20)), or name the intervals with labels=c(...)."
                if one - two and two - one
                else "Give every factor the same levels in each, merging rare ones."
            )
            raise InputError(
                f"Data set {k} cannot be pooled with the first: they differ in "
                f"{listed(sorted(odd)) if odd else 'the order of their levels'}. {way_out}"
            )


def _intervals(model: ModelData) -> set[str]:
    levels = [level for c in model.predictors.codings.values() for level in c.levels or ()]
    return set(filter(_INTERVAL.fullmatch, map(str, [*levels, *model.arrays.family.levels])))


def _parameters(model: ModelData) -> list[str]:
    """With the reference levels, since they give the coefficients their meaning."""
    names = [label.python for label in model.predictors.fixed]
    for units, labels in zip(model.nesting.levels, model.predictors.random, strict=True):
        names += [f"{label.python}|{units.name}" for label in labels]
    codings = model.predictors.codings.values()
    names += [f"{coding.name}[{coding.reference}]" for coding in codings if coding.levels]
    return names + [label_text(level) for level in model.arrays.family.levels]


def mismatches(sources: Sequence[Source], models: Sequence[ModelData]) -> Iterator[Note]:
    """Rubin's rules need one sample, and fitted values are averaged by the rows' labels."""
    for k in range(1, len(sources)):
        # The parts that an imputed column forms have other rows in each frame.
        cause = None if sources[0].is_part else other_labels(sources[0].index, sources[k].index)
        if cause := cause or _other_rows(models[0], models[k]):
            yield out_of_line(k, cause)
            return


def out_of_line(number: int, cause: str) -> Note:
    return Note(
        f"The rows of data set {number + 1} do not line up with those of the first: {cause}. A "
        "list of frames is pooled as imputations of one sample. If they are that, give them the "
        "same rows under the same index, with the same units and codes, and choose rows with "
        "`subset`; if they are different samples, join them with pandas.concat."
    )


def other_labels(first: pd.Index, other: pd.Index) -> str | None:
    """Why two frames cannot hold the same rows, if their indexes show that."""
    if len(first) != len(other):
        return f"it has {counted(len(other), 'row')}, and the first {len(first):,}"
    if first.equals(other) or (first.is_unique and other.is_unique and other.isin(first).all()):
        return None
    return "their indexes differ"


def _other_rows(first: ModelData, other: ModelData) -> str | None:
    if first.has_unique_labels and other.has_unique_labels:
        places = other.index.get_indexer(first.index)
    else:
        places = pd.Index(other.frame.rows).get_indexer(pd.Index(first.frame.rows))
    if not (places >= 0).any():
        return "they have no row of the fit in common"
    one, two = first.frame.take(places >= 0), other.frame.take(places[places >= 0])
    for name, ids in one.ids.items():
        if count := np.count_nonzero(ids.codes != recoded(two.ids[name], ids.categories)):
            return f"'{name}' differs in {counted(int(count), 'row')}"
    groups = combined_codes(list(one.ids.values()))
    other_columns = {**two.values, **two.named_weights}
    formula = first.predictors.formula
    scored = under_cast([formula.outcome, *formula.right_side])
    for name, own in {**one.values, **one.named_weights}.items():
        given = other_columns[name]
        x, y = _as_numbers(own, given)
        if isinstance(own, pd.Categorical) and isinstance(given, pd.Categorical):
            if (name in scored or own.ordered) and (own.codes != given.codes)[x == y].any():
                return (
                    f"'{name}' has the levels {listed(given.categories, 8)}, and in the first "
                    f"{listed(own.categories, 8)}"
                )
        elif _differ_in_unit(x, y, groups):
            return (
                f"'{name}' seems to have another unit or coding, as it runs from {y.min():.4g} to "
                f"{y.max():.4g}, and in the first from {x.min():.4g} to {x.max():.4g}"
            )
        if np.mean(x != y) < 0.05:
            continue
        if np.array_equal(np.sort(x), np.sort(y)) and len(np.unique(x)) > 20:
            return f"'{name}' has the same values in another order"
        if _are_unrelated(x, y, groups):
            return f"their values of '{name}' are unrelated"
    return None


def _as_numbers(left: Value, right: Value) -> tuple[FloatArray, FloatArray]:
    if isinstance(left, pd.Categorical) and isinstance(right, pd.Categorical):
        return left.codes.astype(float), recoded(right, left.categories).astype(float)
    x, y = (v.codes if isinstance(v, pd.Categorical) else v for v in (left, right))
    return np.nan_to_num(x), np.nan_to_num(y)


def _differ_in_unit(x: FloatArray, y: FloatArray, groups: IntArray) -> bool:
    spread = min(x.std(), y.std())
    if spread == 0 or np.abs(x - y).max() < 1e-3 * spread:
        return False
    dx, dy = x - x.mean(), y - y.mean()
    if np.allclose(dx / x.std(), dy / y.std(), rtol=0, atol=1e-6):
        return True
    # Codes such as 0/1 and 1/2 agree by chance where they were imputed.
    shift = np.median(y - x)
    if shift != 0 and y.min() - x.min() == shift == y.max() - x.max():
        return True
    if np.mean(x == y) >= _LEAST_OBSERVED:
        return False
    gaps = (y - x, np.abs(dy) - np.abs(dx))  # in mean, and in spread
    return any(abs(gap.mean()) > max(spread / 2, 5 * _standard_error(gap, groups)) for gap in gaps)


def _standard_error(values: FloatArray, groups: IntArray) -> float:
    """Of a mean, allowing for the groups."""
    return float(np.linalg.norm(np.bincount(groups, values - values.mean())) / len(values))


def _are_unrelated(x: FloatArray, y: FloatArray, groups: IntArray) -> bool:
    """Within groups, since two samples from the same schools share the schools' means."""
    if min(np.ptp(x), np.ptp(y)) == 0:
        return False
    counts = np.bincount(groups)
    dx, dy = (v - (np.bincount(groups, v) / counts)[groups] for v in (x, y))
    if min(dx.std() - 1e-6 * x.std(), dy.std() - 1e-6 * y.std()) <= 0:
        return bool(np.mean(x == y) < _LEAST_OBSERVED) and _are_unrelated_groups(x, y)
    is_weak = np.mean(dx * dy) < _UNRELATED * dx.std() * dy.std()
    return bool(is_weak) and not _may_share_values(x, y)


def _are_unrelated_groups(x: FloatArray, y: FloatArray) -> bool:
    """Groups are few, so the correlation must be clearly below a reliability of 0.7."""
    pairs = np.unique([x, y], axis=1)
    if pairs.shape[1] <= 3:
        return False
    limit = np.tanh(np.arctanh(0.7) - 2.5 / np.sqrt(pairs.shape[1] - 3))  # by Fisher's z
    return bool(np.corrcoef(pairs)[0, 1] < min(limit, 0.4))


def _may_share_values(x: FloatArray, y: FloatArray) -> bool:
    """Cohen's kappa estimates the share that was observed; this takes its upper limit."""
    values, codes = np.unique(np.concatenate([x, y]), return_inverse=True)
    one, other = (np.bincount(part, minlength=len(values)) / len(x) for part in np.split(codes, 2))
    chance = one @ other
    agreement = np.mean(x == y) + 2 * np.sqrt(chance * (1 - chance) / len(x))
    return bool((agreement - chance) / (1 - chance) >= _LEAST_OBSERVED)
