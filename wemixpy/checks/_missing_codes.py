"""Values that probably stand for "missing": text such as "NA", and numbers such as 9999.

Either could be real, so they are named and kept.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import FloatArray
from .._errors import Note, counted, listed
from .._same_label import label_text
from ..formula._values import Value, used_levels

# As R, SAS, Stata, SPSS, databases and spreadsheets write a missing value.
_MARK = re.compile(
    r"NA|na|None|NaT|NA_\w+_|<na>|\.[a-zA-Z_]?|\.{2,3}|-{1,3}|\?|\\N"
    r"|(?i:nan|n/a|n\.a\.?|[(<]?null[)>]?|#(n/a|null!|value!|div/0!|ref!|num!)|sysmis)"
)


class _Rule(NamedTuple):
    """A way in which codebooks spell a missing number.

    The highest or lowest values of a column are reported if they are spelt so, with either sign,
    and the gap between them and the other values is at least the range of those others, and at
    least _LEAST_RELATIVE_GAP of the code.

    Attributes
    ----------
    least_rows : how often they must occur. A short code could be the one outlier of a long tail.
    least_others : how many other distinct values there must be, for their range to mean much.
    """

    spelling: str
    least_rows: int
    least_others: int


_LONG = _Rule(r"99+[5-9]|999+\d|999+\.9*[5-9]|777+|888+|666+", least_rows=1, least_others=2)
_TWO_DIGITS = _Rule(r"9[5-9]|77|88", least_rows=3, least_others=2)
_ONE_DIGIT = _Rule(r"[7-9]", least_rows=10, least_others=2)  # beyond a scale such as 1 to 4

_FOR_VARIABLES = (_LONG, _TWO_DIGITS, _ONE_DIGIT)
# Strata can have weights far apart, and a few ids can be any numbers.
_FOR_WEIGHTS = (_LONG,)
_FOR_IDS = (_LONG._replace(least_others=10),)

# The gap must also be this share of the code: the year 98 is no code beside the years 90 to 93.
_LEAST_RELATIVE_GAP = 1 / 3


def on_columns(
    *,
    variables: Mapping[str, Value] = {},
    ids: Mapping[str, pd.Categorical] = {},
    weights: Mapping[str, FloatArray] = {},
    constants: Mapping[str, Collection[float | str]] = {},
) -> list[Note]:
    """A note for each column that seems to hold a code for missing.

    `constants` has, by variable, those with which the call compares it. A code that they set apart,
    as in ifelse(x == 9999, 0, x), has been dealt with.
    """
    notes = []
    for name, values in variables.items():
        if isinstance(values, pd.Categorical):
            # Levels that someone put in order may well start with a real "None".
            is_declared = values.ordered or not values.categories.is_monotonic_increasing
            real = ["None"] if is_declared else []  # as the lowest of several amounts
            notes += _text_codes(name, values, "a level", [*real, *constants.get(name, ())])
        else:
            notes += _number_codes(name, values, _FOR_VARIABLES, constants.get(name, ()))
    for name, labels in ids.items():
        if labels.categories.dtype.kind in "iuf":
            # Each row's id as a number; a missing one has code -1, which picks the NaN.
            numbers = np.append(labels.categories.to_numpy(dtype=float), np.nan)[labels.codes]
            notes += _number_codes(name, numbers, _FOR_IDS)
        else:
            notes += _text_codes(name, labels, "one group")
    for name, weight in weights.items():
        notes += _number_codes(name, weight, _FOR_WEIGHTS)
    return notes


def _text_codes(
    name: str, factor: pd.Categorical, role: str, accepted: Collection[float | str] = ()
) -> list[Note]:
    """A note on labels spelt as `_MARK` that occur in some row, but for the `accepted` ones.

    `role` says in the note what such a label now counts as.
    """
    labels = [label for label in factor.categories.tolist() if isinstance(label, str)]
    marks = [label for label in labels if _MARK.fullmatch(label) and label not in accepted]
    if not marks or not len(rows := factor[factor.isin(marks)]):
        return []
    text = (
        f"'{name}' has the text {listed(used_levels(rows))} in {counted(len(rows), 'row')}, "
        f"which counts as {role} and not as missing. If it marks missing values, read the file "
        "with na_values=[...] or set it to NaN; if it is real, rename it."
    )
    return [Note(text)]


def _number_codes(
    name: str, values: FloatArray, rules: Sequence[_Rule], constants: Collection[float | str] = ()
) -> list[Note]:
    """A note on the codes that the `rules` find, but for those that `constants` set apart.

    Each rule sees the column without the earlier finds, so that 9999 does not hide 99.
    """
    others = values[np.isfinite(values)]
    codes: list[float] = []
    for rule in rules:
        if found := _found_by(rule, others):
            codes += found
            others = others[~np.isin(others, found)]
    if not codes:
        return []
    low, high = others.min(), others.max()
    limits = [constant for constant in constants if not isinstance(constant, str)]

    def is_set_apart(code: float) -> bool:
        """Whether the call compares the column with the code, or a limit in the gap before it."""
        shown = float(_shown(code))
        return any(high < limit <= shown or shown <= limit < low for limit in limits)

    codes = sorted(code for code in codes if not is_set_apart(code))
    if not codes:
        return []
    text = (
        f"'{name}' is {', '.join(map(_shown, codes))} in "
        f"{counted(int(np.isin(values, codes).sum()), 'row')}, far from its other values "
        f"({low:.6g} to {high:.6g}). If that is a code for missing, set it to NaN; it was used as "
        "it stands."
    )
    return [Note(text)]


def _found_by(rule: _Rule, values: FloatArray) -> list[float]:
    """The distinct values, at either end of the finite `values`, that meet the rule.

    At each end, the run of values that are spelt as codes is found if it fills `least_rows` rows,
    and its gap to the others is at least their range and `_LEAST_RELATIVE_GAP` of the code.
    """

    def is_spelt(value: float) -> bool:
        return re.fullmatch(rule.spelling, _shown(abs(value))) is not None

    if not len(values) or not (is_spelt(values.min()) or is_spelt(values.max())):
        return []  # as for most columns, which need not be sorted then
    distinct = np.unique(values).tolist()
    lowest = list(takewhile(is_spelt, distinct))
    highest = list(takewhile(is_spelt, reversed(distinct)))
    others = distinct[len(lowest) : len(distinct) - len(highest)]
    if len(others) < rule.least_others:
        return []
    found = []
    for codes, edge in [(lowest, others[0]), (highest, others[-1])]:
        if np.isin(values, codes).sum() >= rule.least_rows:
            nearest = codes[-1]  # both lists run from the end inward
            least_gap = max(others[-1] - others[0], _LEAST_RELATIVE_GAP * abs(nearest))
            if abs(nearest - edge) >= least_gap:
                found += codes
    return found


def _shown(value: float) -> str:
    """The number as a codebook would spell it: a whole one in full, and else to seven digits.

    Seven is what single precision holds, in which 999.9 may have been stored.
    """
    return label_text(float(value)) if value % 1 == 0 else f"{value:.7g}"
