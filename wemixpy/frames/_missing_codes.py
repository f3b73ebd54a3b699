"""Values that probably stand for "missing": text such as "NA", and numbers such as 9999.

Either could be real, so they are named and kept.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._arrays import FloatArray, IntArray
from .._errors import Note, counted, listed
from .._same_label import label_text
from ..formula._values import Value, used_levels

# As R, SAS, Stata, SPSS, databases and spreadsheets write a missing value.
_MARK = re.compile(
    r"NA|na|None|NaT|NA_\w+_|<na>|\.[a-zA-Z_]?|\.{2,3}|-{1,3}|\?|\\N"
    r"|(?i:nan|n/a|n\.a\.?|[(<]?null[)>]?|#(n/a|null!|value!|div/0!|ref!|num!)|sysmis)"
)
# These make a level of a factor on purpose, but never a group.
_NO_GROUP = re.compile(r"\(?(missing|unknown|none|invalid|not (applicable|available))\)?", re.I)
# Beside such labels, "None" is the lowest amount.
_AMOUNT = re.compile(
    r"\d|\b(some|few|little|lots?|many|most|all|one|once|several|both|low|high|mild|slight|light"
    r"|minor|moderate|severe|small|partial|full|basic|primary|secondary|daily|weekly)\b",
    re.I,
)
# Without sign or decimal point: 9, 98, 77, 997, 888, 9990, 999999 and so on.
_CODE = re.compile(r"[7-9]|9+[5-9]|999+\d|77+|88+|666+")
_MOST_CODES = 6  # at each end of a column
_SAMPLE = 1000
Constants: TypeAlias = Collection[float | str]


def missing_codes(name: str, values: Value, groups: IntArray, handled: Constants) -> list[Note]:
    """For a variable. `handled` are the constants that the call itself compares it with."""
    if isinstance(values, pd.Categorical):
        marks = [mark for mark in _marks(values, is_id=False) if mark not in handled]
        return list(_text_note(name, values, marks, "a level"))
    return list(_number_note(name, values, groups, handled, by_digits=False))


def missing_ids_and_weights(
    ids: Mapping[str, pd.Categorical], weights: Mapping[str, FloatArray], groups: IntArray
) -> list[Note]:
    """Strata can have weights far apart, so only the digits of a weight can tell."""
    notes = [note for name, column in ids.items() for note in missing_ids(name, column)]
    for name, weight in weights.items():
        notes += _number_note(name, weight, groups, (), by_digits=True)
    return notes


def missing_ids(name: str, ids: pd.Categorical) -> list[Note]:
    """For the ids of groups, strata or PSUs.

    Ids are arbitrary numbers, so only 999 and longer codes count, and a few negative ids.
    """
    if ids.categories.dtype.kind not in "iuf":
        return list(_text_note(name, ids, _marks(ids, is_id=True), "one group"))
    levels = ids.categories.to_numpy(dtype=float)
    has_code = any(_digits(level) > 2 for level in np.sort(levels)[-_MOST_CODES:].tolist())
    if len(levels) < 10 or not (has_code or 0 < np.count_nonzero(levels < 0) <= _MOST_CODES):
        return []
    numbers = np.append(levels, np.nan)[ids.codes]
    return list(_number_note(name, numbers, np.arange(len(ids)), (), by_digits=True))


def _marks(factor: pd.Categorical, is_id: bool) -> list[str]:
    labels = [label for label in factor.categories.tolist() if isinstance(label, str)]
    marks = [v for v in labels if _MARK.fullmatch(v) or (is_id and _NO_GROUP.fullmatch(v))]
    if "None" in marks and not is_id:
        is_declared = factor.ordered or labels != sorted(labels)
        if is_declared or any(map(_AMOUNT.search, labels)):
            marks.remove("None")
    return marks


def _text_note(name: str, factor: pd.Categorical, marks: list[str], role: str) -> Iterator[Note]:
    if marks and len(rows := factor[factor.isin(marks)]):
        yield Note(
            f"'{name}' has the text {listed(used_levels(rows))} in {counted(len(rows), 'row')}, "
            f"which counts as {role} and not as missing. If it marks missing values, read the file "
            "with na_values=[...] or set it to NaN; if it is real, rename it."
        )


def _number_note(
    name: str,
    values: FloatArray,
    groups: IntArray,
    handled: Constants,
    by_digits: bool,
) -> Iterator[Note]:
    """Set a few values aside at each end, as many as can be, and see how far out they lie."""
    distinct = _distinct(values)
    size = len(distinct)
    for below, above in product(_cuts(distinct), _cuts([-value for value in distinct[::-1]])):
        if not 0 < below + above < size:
            continue
        others = distinct[below : size - above]
        ends = [(distinct[:below], others[0]), (distinct[size - above :], others[-1])]
        ends = [(codes, edge) for codes, edge in ends if codes]
        if all(_are_codes(codes, edge, others, values, groups, by_digits) for codes, edge in ends):
            break
    else:
        return
    limits = [limit for limit in handled if not isinstance(limit, str)]
    found = [
        code
        for codes, edge in ends
        for code in codes
        if not any(0 < (limit - edge) / (code - edge) <= 1.001 for limit in limits)
    ]
    if found:
        yield Note(
            f"'{name}' is {', '.join(map(_shown, found))} in "
            f"{counted(int(np.isin(values, found).sum()), 'row')}, far from its other values "
            f"({others[0]:.6g} to {others[-1]:.6g}). If that is a code for missing, set it to NaN; "
            "it was used as it stands."
        )


def _cuts(distinct: list[float]) -> list[int]:
    """How many of the lowest values could be codes, most first. In most columns none can."""
    most = min(_MOST_CODES, len(distinct) - 1)
    cuts = []
    for count in range(most, 0, -1):
        code, edge = distinct[count - 1], distinct[count]
        least_span = distinct[max(count, len(distinct) - 1 - _MOST_CODES)] - edge
        if edge - code >= 0.75 * least_span or code < 0 <= edge:
            cuts.append(count)
    return [*cuts, 0]


def _distinct(values: FloatArray) -> list[float]:
    """Sorted distinct values: all those near each end, and a few from between."""
    sample = np.unique(values[:: 1 + len(values) // _SAMPLE])
    sample = sample[np.isfinite(sample)]
    depth = 2 * _MOST_CODES
    if len(sample) > 2 * depth:
        values = values[(values <= sample[depth]) | (values >= sample[-depth - 1])]
    found = np.sort(pd.unique(values))
    found = found[np.isfinite(found)]
    return (found if len(found) < 2 * depth else np.r_[found[:depth], found[-depth:]]).tolist()


def _are_codes(
    codes: list[float],
    edge: float,
    others: list[float],
    values: FloatArray,
    groups: IntArray,
    by_digits: bool,
) -> bool:
    """Whether `codes` lie too far beyond `edge`, the nearest of the `others`, to be measurements.

    A long tail has wide gaps too, but its values neither recur in several groups nor are spelt
    with nines. The more of those signs there are, the smaller the gap that is needed. With
    `by_digits`, only the spelling counts.

    - `wrong_sign`: such as -9 in a column that is never negative otherwise.
    - `is_spelt`: spelt as codes are, and far from `edge` in ratio. Two-digit years, say, are close
      to 98 in ratio, however narrow their range.
    - `is_thin`: a thin tail that is top-coded at 99999 can leave a gap as wide as its span by
      chance.
    - `is_scale`: a scale such as 1 to 4, with 9 or -9. A count's tail would thin out before the
      gap.
    """
    nearest = codes[0] if codes[0] > edge else codes[-1]
    gap, span = abs(nearest - edge), others[-1] - others[0]
    wrong_sign = nearest < 0 <= edge and len(others) > 10 and gap > 5
    if gap < 0.75 * span and not wrong_sign:
        return False
    digits = min(map(_digits, codes))
    is_spelt = digits > 0 and gap > max(abs(nearest), abs(edge)) / 3
    if not is_spelt and (by_digits or len(others) < 3 or gap < 10 * span):
        return False
    is_thin = len(others) > 10 and nearest > edge and edge - others[-6] > span / 4
    far = 3 * span if is_thin else span
    if is_spelt and digits > 2 and gap > far:
        return True
    rows = (values >= codes[0]) & (values <= codes[-1])
    recurs = len(pd.unique(groups[rows])) > 1
    is_rare = rows.mean() < (0.5 if len(others) > 10 else 0.15)
    if is_spelt and wrong_sign and recurs:
        return True
    if is_spelt and digits > 1 and span > 0:
        return gap > (far if recurs else 5 * span)
    if is_spelt and not by_digits and span > 0 and span == len(others) - 1 and gap >= 3:
        is_scale = nearest < 0 <= edge or (nearest > edge and np.mean(values == edge) > 0.05)
        return bool(recurs and is_rare and is_scale)
    if by_digits or len(others) < 3 or not is_rare:
        return False
    each_recurs = all(len(pd.unique(groups[values == code])) > 1 for code in codes)
    if not each_recurs:
        return gap > 1000 * span
    return gap > (100 if nearest == 0 or is_thin else 10) * span


def _digits(value: float) -> int:
    """The length of a number that is spelt as codes are; 0 for any other."""
    text = _shown(abs(value))
    digits = text.replace(".", "")
    if "." in text and not digits.startswith("999"):
        return 0
    return len(digits) if _CODE.fullmatch(digits) or -10 < value < 0 else 0


def _shown(value: float) -> str:
    """Seven digits of a fraction, as 999.9 may have been held in single precision."""
    return label_text(value) if value % 1 == 0 and abs(value) < 1e15 else f"{value:.7g}"
