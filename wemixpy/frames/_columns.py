"""From a column of any dtype to clean numbers, a factor, or group ids.

MANY_LEVELS (20) is about the most answers that a question has; more labels suggest measurements.
Dates and times become the numbers that R's as.numeric() makes of them.
"""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue  # type: ignore[attr-defined, unused-ignore]

from .._arrays import FloatArray, IntArray
from .._errors import InputError, Note, listed, shortened
from .._same_label import label_text, look_alike_key, trimmed
from ..formula._values import (
    EXACT_BITS,
    Value,
    as_factor,
    by_code,
    is_logical,
    logical,
    used_levels,
)
from ._source import MANY_LEVELS, XPORT_ZERO, as_floats

MISSING_TEXT = {"", "nan", "NaN", "<NA>"}  # blanks, and what astype(str) makes of a missing value

# Text that float() reads.
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.I | re.ASCII)
# A number in any format, such as '1,5', '$1,200', '(3)', '<5' or '12%'.
_NUMBER_LIKE = re.compile(
    r"[-+\u2212\u2013(<>'=\"$€£¥\s]*[.,]?\d[\d.,'\u2019_\s]*(e[-+]?\d+)?[-%)\"$€£¥\s]*", re.I
)
# A category that is a range of numbers, such as '<5', '3+', '10-20' or '6 or more'.
_BAND = re.compile(r"[<>≤≥]=? ?\d+|\d+ ?(\+|[-–] ?\d+|(to|or|and) .+)")
# With this share of number-like rows, words are stray: a column of 0 and 1 with a few '.'.
# It is our own choice: a lower one refuses more true factors, and a higher one misses more strays.
_MOST_ROWS = 0.8
_MOST_UNITS = 2  # such as 'kg' and none; labels with more kinds of text around digits are names

_SIGNIFICANT_BITS = {2: 11, 4: 24}  # of a float, by its bytes (IEEE 754)
# Single precision keeps every decimal of 6 digits, and most of 7. The shorter is tried last.
_SINGLE_DIGITS = (7, 6)
_SECONDS = {"days": 86_400, "seconds": 1}


def read_column(series: pd.Series, name: str, as_labels: bool, notes: list[Note]) -> Value:
    """A variable of the formula as floats, or as a factor if it holds booleans or text.

    Text that is all numbers is read as numbers, unless the formula uses it only `as_labels`.
    Integers become floats, so that their powers cannot overflow.

    A column is `declared` if its dtype is categorical; that stays a factor. Other objects, such as
    dates, raise an InputError unless they are used as labels. Look-alike labels earn a warning, and
    so does text with few distinct numbers, which may be codes.
    """
    if series.dtype.kind in "iuf":
        return as_floats(series)
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    factor = read_labels(series, name, notes)
    if is_logical(factor):
        return factor
    levels = used_levels(factor) if declared else factor.categories.tolist()
    if not declared and all(isinstance(level, Real | Decimal) for level in levels):
        return _parsed(factor)
    if not as_labels and not declared and not all(isinstance(level, str) for level in levels):
        raise InputError(
            f"The column '{name}' holds {type(levels[0]).__name__} values, which are neither "
            "numbers nor text. Convert it to a number, such as days since a start date, or "
            f"write factor({name}); as.numeric({name}) takes dates."
        )
    if as_labels or not _is_numeric_text(factor, levels, name, declared):
        notes += _twin_labels(levels, name)
        return factor
    if len(levels) <= MANY_LEVELS:
        text = (
            f"The column '{name}' is text, and was read as numbers. If they are codes for "
            f"categories, write factor({name})."
        )
        notes.append(Note(text))
    return _parsed(factor)


def has_sorted_levels(values: Value) -> bool:
    """Whether it is a factor, and nothing shows that anyone chose the order of its levels.

    That is, it is not ordered or logical, and its levels are in the order of their spelling.
    """
    if not isinstance(values, pd.Categorical) or values.ordered or is_logical(values):
        return False
    texts = [str(level) for level in values.categories]
    return texts == sorted(texts)


def _twin_labels(labels: Sequence[object], name: str) -> Iterator[Note]:
    """A warning if some labels look alike, and so are probably one that is spelt in two ways."""
    spellings: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            spellings.setdefault(look_alike_key(label), []).append(label)
    if twins := [label for group in spellings.values() if len(group) > 1 for label in group]:
        yield Note(
            f"'{name}' has labels that differ only in case or spelling, and count as distinct: "
            f"{listed(twins, 4)}. If they mean the same, recode them."
        )


def read_numbers(series: pd.Series, name: str) -> FloatArray:
    """As floats, a column that can only be meant as numbers, such as a weight.

    Text that spells numbers is read as those; any other text raises an InputError.
    """
    if series.dtype.kind in "iuf":
        return as_floats(series)
    factor = read_labels(series, name, [])
    if strays := [level for level in used_levels(factor) if not _is_number(level)]:
        raise _not_numbers(name, strays)
    return _parsed(factor)


def read_ids(series: pd.Series, name: str, notes: list[Note]) -> pd.Categorical:
    """A column of ids as categories, with a warning if some may have been split or merged.

    Text splits a group by a second spelling. A float merges whole numbers beyond its precision.
    """
    ids = read_labels(series, name, notes)
    if ids.categories.dtype.kind not in "iuf":
        notes += _twin_labels(ids.categories.tolist(), name)
    if series.dtype.kind == "f" and len(ids.categories):
        # A float with b significant bits holds every whole number up to 2^b. It is taken to be a
        # double (8 bytes, 53 bits) unless its type says otherwise.
        significant_bits = _SIGNIFICANT_BITS.get(getattr(series.dtype, "itemsize", 8), EXACT_BITS)
        if np.abs(ids.categories.to_numpy(dtype=float)).max() > 2.0**significant_bits:
            text = (
                f"The ids in '{name}' are too large for their type, {series.dtype}, so two ids may "
                "have been rounded together. Read them as integers or text."
            )
            notes.append(Note(text))
    return ids


def read_labels(series: pd.Series, name: str, notes: list[Note]) -> pd.Categorical:
    """Any column as categories: trimmed, blanks missing, sorted unless their order is declared.

    Booleans become a logical factor. If text is mixed with other types, all become text. Labels
    that are then equal are merged, with a remark.
    """
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        # Plain numbers need no tidying, and are only widened to 8 bytes.
        return as_factor(series.to_numpy(dtype=f"{series.dtype.kind}8"))
    if declared:
        codes = series.array.codes
        found = series.array.categories.tolist()
    else:
        codes, found = _factorized(series, name)
    if found and all(isinstance(label, bool | np.bool_) for label in found):
        # The user put True first, as the reference; a logical factor would put False first.
        if declared and found == [True, False]:
            return pd.Categorical.from_codes(codes, found, ordered=series.array.ordered)
        return logical(np.append(found, False)[codes], codes < 0)
    labels = [_tidy(label) for label in found]
    if len({isinstance(label, str) for label in labels if label is not None}) > 1:
        labels = [None if label is None else label_text(label) for label in labels]
    levels = [label for label in dict.fromkeys(labels) if label is not None]
    if len(levels) < sum(label is not None for label in labels):
        text = f"In '{name}', labels that differ only in spaces or type were merged."
        notes.append(Note(text, None))
    if not declared:
        try:
            levels.sort()
        except TypeError:
            levels.sort(key=str)  # types that cannot be compared, such as dates and numbers
    if levels != found:
        place = {label: k for k, label in enumerate(levels)}
        codes = np.array([*(place.get(label, -1) for label in labels), -1])[codes]
    # Text stays Python objects, whichever type pandas would choose for it.
    dtype = object if levels and isinstance(levels[0], str) else None
    index = pd.Index(levels, dtype=dtype, tupleize_cols=False)
    ordered = declared and series.array.ordered
    return pd.Categorical.from_codes(codes, index, ordered=ordered, validate=False)


def _factorized(series: pd.Series, name: str) -> tuple[IntArray, list[object]]:
    """Each row's code, -1 where it is missing, and the distinct values in order of appearance."""
    try:
        try:
            codes, uniques = pd.factorize(series)
        except TypeError:  # read_stata(convert_missing=True) leaves objects that have no hash
            is_gap = [isinstance(value, StataMissingValue) for value in series]
            codes, uniques = pd.factorize(series.mask(np.array(is_gap)))
    except (TypeError, NotImplementedError):
        raise InputError(
            f"The column '{name}' holds lists or other nested values. Give it one number or "
            "label in each row."
        ) from None
    return codes, uniques.tolist()


def as_written(values: Value) -> Value:
    """The decimals that a single-precision column was written as; any other column as it is.

    In single precision 15.3 is 15.30000019, and so fails the test `<= 15.3`. Each value becomes the
    shortest decimal that rounds to it. The values show the precision, not the dtype, since some
    readers widen Stata's floats. Only 6 and 7 significant digits are tried (6 covers any fewer); a
    value that neither gives back, and a whole number, stay as they are.
    """
    if isinstance(values, pd.Categorical):
        return values
    with np.errstate(all="ignore"):
        single = values.astype(np.float32)
        if not np.array_equal(single, values, equal_nan=True):
            return values
        result = values.copy()
        fractions = np.flatnonzero(values % 1 > 0)
        exact = values[fractions]
        exponent = np.floor(np.log10(np.abs(exact)))
        for digits in _SINGLE_DIGITS:
            # The leading digit is at 10^exponent, so this rounds to `digits` significant digits.
            scale = 10.0 ** (digits - 1 - exponent)
            decimal = np.round(exact * scale) / scale
            is_same = decimal.astype(np.float32) == single[fractions]
            result[fractions[is_same]] = decimal[is_same]
    return result


def _tidy(label: object) -> object:
    """A label as it is kept: text trimmed, a whole float as an int, and None if it is missing.

    Bytes are decoded. XPORT_ZERO, the tiny number that pandas reads for a 0 in a SAS file, becomes
    0.
    """
    if isinstance(label, bytes):
        label = label.decode(errors="backslashreplace")
    if isinstance(label, str):
        label = trimmed(label)
        return None if label in MISSING_TEXT else label
    if isinstance(label, StataMissingValue):
        return None
    if isinstance(label, float | np.floating):
        if np.isnan(label):
            return None
        if float(label).is_integer() or float(label) == XPORT_ZERO:
            return int(label)
    return label


def _is_number(level: object) -> bool:
    """Whether it is a number, or text that float() reads as one."""
    return isinstance(level, Real | Decimal) or bool(_NUMBER.fullmatch(str(level)))


def _parsed(factor: pd.Categorical) -> FloatArray:
    """The number that each row's label is or spells, or NaN."""
    numbers = [float(level) if _is_number(level) else np.nan for level in factor.categories]
    return by_code(np.array(numbers), factor.codes)


def _is_numeric_text(factor: pd.Categorical, levels: list[str], name: str, declared: bool) -> bool:
    """Whether labels are to be read as numbers. `declared` tells that the column is categorical.

    Numbers that were taken for a factor would give another model in silence. The first rule that
    applies decides, where "few" is up to MANY_LEVELS:

    few declared categories                       a factor
    no label is like a number                     a factor
    few labels, all numbers or bands, such as 3+  a factor
    all are numbers, as text                      numbers
    all are numbers, as declared categories       a factor if they are whole, or else an error
    most labels or rows are like numbers          an error that shows the others
    any other                                     a factor

    "Most labels" is more than half of them or more than MANY_LEVELS, and "most rows" a share above
    _MOST_ROWS. Among many labels of plain text, numbers with units count as like numbers.
    """
    are_few = len(levels) <= MANY_LEVELS
    if declared and are_few:
        return False
    alike = {level for level in levels if _NUMBER_LIKE.fullmatch(str(level))}
    if not declared and not are_few:
        alike.update(_with_units(levels))
    strays = [level for level in levels if not _is_number(level)]
    if not alike or (strays and are_few and all(_BAND.fullmatch(str(v)) for v in strays)):
        return False
    way_out = f" If the values really are categories, write factor({name})."
    if strays:
        most_labels = len(alike) > min(len(levels) / 2, MANY_LEVELS)
        if most_labels or factor.isin(alike).mean() > _MOST_ROWS:
            raise _not_numbers(name, strays, way_out)
    elif declared and not all(float(level).is_integer() for level in levels):
        raise InputError(
            f"The column '{name}' is categorical, but its {len(levels):,} levels are measurements "
            f"({listed(levels, 3)}). Convert it with .astype(float), or pass "
            f"convert_categoricals=False to read_spss or read_stata.{way_out}"
        )
    return not strays and not declared


def _with_units(levels: list[str]) -> list[str]:
    """The labels that start with a number, if they are of one shape, as '1.04 kg' and dates are.

    The shape is what is left without digits, signs and separators. With more than _MOST_UNITS
    shapes the list is empty.
    """
    numbered = [level for level in levels if re.match(r"-?\d", level)]
    units = {re.sub(r"[-\d.,]", "", level) for level in numbered}
    return numbered if len(units) <= _MOST_UNITS else []


def _not_numbers(name: str, strays: Sequence[object], way_out: str = "") -> InputError:
    """The error for text among numbers. Words come first, since they are the easier to overlook."""
    strays = sorted(strays, key=lambda value: bool(_NUMBER_LIKE.fullmatch(str(value))))
    return InputError(
        f"The column '{name}' should hold numbers, but has the text {listed(strays)}. Read the "
        "file with its marks for missing values and its number format, as in read_csv(..., "
        f"na_values=[...], decimal=',', thousands='.'), or convert it without units.{way_out}"
    )


def holds_dates(series: pd.Series) -> bool:
    """Whether its values are dates or times, be it as a dtype or as Python objects."""
    return pd.api.types.infer_dtype(series, skipna=True) in ("date", "datetime", "datetime64")


def time_unit(series: pd.Series, name: str) -> str:
    """ "days" for a column of dates and "seconds" for one of times, as R counts them.

    pandas holds a date as its midnight, so a column without a time zone that is all midnights is
    taken for dates.
    """
    stamps = pd.Series(series.dropna().unique())
    # The first value speaks for the column. A fraction of a day shows a time other than midnight.
    has_zone = any(getattr(stamp, "tzinfo", None) for stamp in stamps[:1])
    return "seconds" if has_zone or (since_1970(stamps, name, "days") % 1).any() else "days"


def since_1970(series: pd.Series, name: str, unit: str) -> FloatArray:
    """The days or seconds from the start of 1970 to each date or time. No time zone means UTC.

    Text must be in ISO 8601, since 01/02/2024 has two readings.
    """
    try:
        stamps = pd.DatetimeIndex(pd.to_datetime(series, utc=True, format="ISO8601"))
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"Cannot read '{name}' as dates: {shortened(str(error).splitlines()[0])} Convert it "
            "with pandas.to_datetime."
        ) from None
    elapsed = stamps.tz_localize(None).to_numpy() - np.datetime64(0, "s")
    return elapsed / np.timedelta64(_SECONDS[unit], "s")
