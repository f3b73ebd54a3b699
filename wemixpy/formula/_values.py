"""The values that expressions take, the conversions between them, and R's short vectors.

Scalar      one number, text or truth value, or None for R's NULL
Vector      a few scalars, such as breaks, knots or levels
Value       a column: numbers as a float array, all else as a factor (a categorical)
Basis       several named columns of numbers, as from poly() or cbind()
Contrasted  a factor with contrasts of its own
Evaluated   what a whole atom gives: one of the last three
Operand     what a part of an atom gives: any of these
Memory      what the rows of the fit taught; formulaic and user code put anything in it

A logical column is a factor with the levels False and True, so it can be missing and is coded as
in R. A factor's code is -1 where it is missing, so it picks whatever is appended to a table of
the levels.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from .._arrays import BoolArray, FloatArray, IntArray
from .._errors import InputError, listed
from .._same_label import label_text, positions
from ._syntax import r_number


class Contrasted(NamedTuple):
    """A factor with a coding other than treatment contrasts: formulaic's, or a matrix."""

    factor: pd.Categorical
    contrasts: object


Scalar: TypeAlias = bool | int | float | str | None
Vector: TypeAlias = list[Scalar]
Value: TypeAlias = FloatArray | pd.Categorical
Basis: TypeAlias = dict[str, FloatArray]
Evaluated: TypeAlias = Value | Basis | Contrasted
Operand: TypeAlias = Scalar | Vector | Evaluated
Function: TypeAlias = Callable[..., Operand]
Memory: TypeAlias = dict[str, Any]

EXACT_BITS = 53  # a float holds every whole number up to 2 to this power
_LONGEST = 100_000  # of a seq(); far more than any breaks or knots, and a bound on memory
_SEQUENCE_FUZZ = 1e-10  # R's: seq(0, 0.3, 0.1) has 0.3, though 0.3 / 0.1 is just below 3
_QUARTILES: Vector = [0, 0.25, 0.5, 0.75, 1]
_LOGICAL = pd.CategoricalDtype([False, True])


class Text(pd.Categorical):
    """Labels that a term computed. As in R, as.numeric() reads them and does not count them."""


def r_text(label: object) -> str:
    """A label as R prints it."""
    if isinstance(label, bool | np.bool_):
        return str(label).upper()
    return r_number(float(label)) if isinstance(label, float) else label_text(label)


def texts(value: Operand, spell: Callable[[object], str] = label_text) -> np.ndarray:
    """Each row's label as text, or None."""
    if is_single(value):
        return np.array(spell(value), dtype=object)
    factor = as_factor(value)
    return np.array([*map(spell, factor.categories), None], dtype=object)[factor.codes]


def logical(truth: BoolArray, missing: BoolArray | bool = False) -> pd.Categorical:
    """A logical column, with no value where `missing`. A single truth value stays Python's own."""
    if is_single(truth):
        return bool(truth)
    # The codes are 0 for False, 1 for True and -1 for missing, in one byte each.
    codes = np.where(missing, np.int8(-1), np.asarray(truth, dtype=np.int8))
    return pd.Categorical.from_codes(codes, dtype=_LOGICAL, validate=False)


def is_single(value: Any) -> bool:
    """Whether it has no length. It may be anything that user code returns."""
    return np.ndim(value) == 0


def is_column(value: object) -> TypeGuard[Value]:
    return isinstance(value, np.ndarray | pd.Categorical)


def is_logical(value: object) -> TypeGuard[pd.Categorical]:
    return isinstance(value, pd.Categorical) and value.categories.dtype == bool


def is_missing(value: Operand) -> BoolArray:
    """The rows without a value; in a basis, those in which any column has none."""
    if isinstance(value, Contrasted):
        value = value.factor
    if isinstance(value, dict):
        return np.any([np.isnan(column) for column in value.values()], axis=0)
    return value.codes < 0 if isinstance(value, pd.Categorical) else np.asarray(pd.isna(value))


def by_code(numbers: FloatArray | pd.Index, codes: IntArray) -> FloatArray:
    """Give each row its level's number, or NaN where it is missing."""
    return np.append(np.asarray(numbers, dtype=float), np.nan).take(codes)


def as_numbers(value: Operand) -> FloatArray:
    """The value as floats, with 0 and 1 for a logical one; a TypeError for labels or a basis."""
    if is_logical(value):
        return by_code(value.categories, value.codes)
    if isinstance(value, pd.Categorical):
        raise TypeError(f"it needs numbers, but gets the categories {listed(value.categories)}")
    if isinstance(value, str | dict | Contrasted):
        raise TypeError("it needs one column of numbers")
    return np.asarray(value, dtype=float)


def as_factor(value: Operand) -> pd.Categorical:
    """The value as a factor. New levels are sorted, and are integers if all of them are whole.

    A factor is returned as it is, and Text loses only its mark as text. Floats of 2^53 or more stay
    floats, since they need not be the whole numbers that were meant.
    """
    if isinstance(value, Text):
        return pd.Categorical.from_codes(value.codes, dtype=value.dtype, validate=False)
    if isinstance(value, pd.Categorical):
        return value
    codes, levels = pd.factorize(np.asarray(value), sort=True)
    if (
        levels.dtype.kind == "f"
        and (np.abs(levels) < 2**EXACT_BITS).all()
        and (levels % 1 == 0).all()
    ):
        levels = levels.astype(np.int64)
    return pd.Categorical.from_codes(codes, levels, validate=False)


def as_text(labels: Operand) -> Text:
    """The labels as a factor that is marked as computed text; see `Text`."""
    factor = as_factor(labels)
    return Text.from_codes(factor.codes, dtype=factor.dtype, validate=False)


def place_of(level: object, levels: Iterable[object]) -> int:
    """The position of `level` among `levels`, or a ValueError that lists them."""
    place = int(positions([level], levels)[0])
    if place < 0:
        raise ValueError(f"'{label_text(level)}' is not among the levels {listed(levels, 10)}")
    return place


def recoded(factor: pd.Categorical, levels: Iterable[object]) -> IntArray:
    """The factor's codes among other levels; -1 where missing or not among them."""
    return np.append(positions(factor.categories, levels), -1)[factor.codes]


def conformed(factor: pd.Categorical, known: pd.CategoricalDtype, name: str) -> pd.Categorical:
    """The factor under the `known` levels, those that the fit saw; an InputError for any other."""
    return pd.Categorical.from_codes(known_codes(factor, known.categories, name), dtype=known)


def known_codes(factor: pd.Categorical, levels: Iterable[object], name: str) -> IntArray:
    """The factor's codes among the fit's `levels`; an InputError if a row has another level."""
    codes = recoded(factor, levels)
    unseen = (codes < 0) & (factor.codes >= 0)
    if unseen.any():
        raise InputError(
            f"'{name}' has the level {listed(used_levels(factor[unseen]))}, which the fit did not "
            f"see; it knows {listed(levels, 10)}. Recode or leave out those rows."
        )
    return codes


def used_levels(factor: pd.Categorical) -> list[Any]:
    """The levels that occur, as pandas holds them: they may be dates, say."""
    # bincount takes no -1, so the codes move up by one; bin 0 then counts the missing rows.
    counts = np.bincount(factor.codes.astype(np.intp) + 1, minlength=len(factor.categories) + 1)
    return factor.categories[counts[1:] > 0].tolist()


def combine(*values: Any) -> Vector:
    """R's c(): the scalars, vectors and columns as one flat list."""
    items: Vector = []
    for value in values:
        if is_column(value):
            value = value.tolist()
        items += value if isinstance(value, list) else [value]
    return items


def sequence(
    first: float = 1,
    to: float | None = None,
    by: float | None = None,
    length_out: float | None = None,
) -> Vector:
    """R's seq(): from `first` by equal steps, given two of `to`, `by` and `length_out`.

    Rounding must neither lose the last number nor carry it past the end.

    seq(n) alone is 1, ..., n, and the step is 1 by default, or -1 towards a smaller `to`. Up to
    `to` there are floor((to - first) / by) + 1 numbers. A fractional `length_out` is rounded up, as
    in R.
    """
    if to is None and by is None and length_out is None:
        first, to = 1, first
    if length_out is None and to is not None:
        by = (1 if to >= first else -1) if by is None else by
        if by == 0 or (to - first) / by < 0:
            raise ValueError("`by` does not lead from the first number to the last")
        length_out = np.floor((to - first) / by + _SEQUENCE_FUZZ) + 1
    elif length_out is None or (to is not None and by is not None):
        raise ValueError("give two of `to`, `by` and `length.out`")
    if not length_out < _LONGEST:
        raise ValueError("the range is too long")
    if to is not None and by is None:
        return list(np.linspace(first, to, int(np.ceil(length_out))).tolist())
    numbers = first + np.arange(length_out, dtype=float) * (1 if by is None else by)
    return (numbers if to is None else numbers.clip(min(first, to), max(first, to))).tolist()


def quantile(
    x: Operand, probs: Operand = _QUARTILES, na_rm: bool = True, names: bool = True
) -> Vector:
    """R's quantile(), type 7 of Hyndman and Fan (1996), of the n values that are not missing.

    It interpolates linearly at the place 1 + (n - 1) p among the sorted values. numpy's version
    rounds otherwise, and would move a value that lies on a break into the next interval.

    `na_rm` and `names` are accepted because R has them, and change nothing.
    """
    x = np.sort(as_numbers(x))
    probs = as_numbers(probs)
    if not ((probs >= 0) & (probs <= 1)).all():
        raise ValueError("the probabilities must be from 0 to 1, as in c(0.25, 0.75)")
    place = 1 + (np.count_nonzero(~np.isnan(x)) - 1) * probs
    # The places count from 1 and the indices from 0. Sorting has put the missing values last.
    below, above = x[np.floor(place).astype(int) - 1], x[np.ceil(place).astype(int) - 1]
    share = place - np.floor(place)
    return np.where(below == above, below, (1 - share) * below + share * above).tolist()
