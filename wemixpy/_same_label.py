"""When two labels, such as the levels of a factor or the ids of groups, count as the same.

There are three keys, each looser than the one before. Two labels with equal keys are:

exact       `label_text`      1, 1.0 and "1"               one label, wherever they are met
same value  `value_key`       12 and "0012"; 1 and "true"  matched, if there is no exact match and
                                                           no second candidate
look-alike  `look_alike_key`  "Male" and "male."; "C01"    never matched; they earn a warning
                              and "c1"
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import TypeVar

import numpy as np

from ._arrays import IntArray

_Label = TypeVar("_Label")

# Such as '0012', '12.0', or '1e+05', which is how R writes the id 100000. Longer than 40 digits it
# is no id, and slow to convert.
_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,40}(\.0*)?|\d(\.\d+)?e\+\d\d")
_LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")
_INVISIBLE = "\ufeff\u200b"  # a file's byte order mark, and the space of no width


def trimmed(text: str) -> str:
    """The text as it is read: without spaces at its ends, and with one encoding of each accent.

    A byte order mark or a space of no width at either end goes too.
    """
    return unicodedata.normalize("NFC", text).strip().strip(_INVISIBLE)


def label_text(label: object) -> str:
    """The exact key, which is also how a label is printed: "1" for each of 1, 1.0 and "1"."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def value_key(label: object) -> str:
    """One text for all the spellings of a number, a truth value or a date.

    Text with a fraction stays as it is, since '1.10' may be class 10 of school 1 and not 1.1.
    """
    if isinstance(label, date):
        # pandas holds a date as its midnight.
        return str(label).removesuffix(" 00:00:00")
    if isinstance(label, Real | Decimal):
        # Integers stay exact, since they may be long ids; True and False become 1 and 0.
        return str(int(label)) if isinstance(label, int) else label_text(float(label))
    text = label_text(label)
    if _WHOLE_NUMBER.fullmatch(text):
        return str(int(Decimal(text)))
    return {"true": "1", "false": "0"}.get(text.lower(), text)


def look_alike_key(label: object) -> str:
    """The value key without case, leading zeros, repeated spaces or closing punctuation.

    Unicode's variants of a character, such as full-width digits, become the plain one (NFKC), and
    trailing null characters go too.
    """
    text = unicodedata.normalize("NFKC", value_key(label)).casefold().rstrip(".,;\0")
    return _LEADING_ZEROS.sub("", " ".join(text.split()))


def positions(labels: Iterable[object], known: Iterable[object]) -> IntArray:
    """Where each label is among the known ones by the exact key, or -1.

    R's TRUE and FALSE stand in for Python's True and False, and the other way round.
    """
    place = {label_text(label): k for k, label in enumerate(known)}
    for python, r in (("True", "TRUE"), ("False", "FALSE")):
        if python in place or r in place:
            place.setdefault(r, place.get(python, -1))
            place.setdefault(python, place[r])
    return np.array([place.get(label_text(label), -1) for label in labels], dtype=np.intp)


def positions_by_value(labels: Sequence[object], known: Sequence[object]) -> IntArray:
    """As `positions`; a label without an exact match gets the only known one of the same value."""
    places = positions(labels, known)
    if (places >= 0).all():
        return places
    by_value: dict[str, int] = {}
    for place, key in enumerate(map(value_key, known)):
        # Two known labels of one value, such as "1" and "01", leave it without a match.
        by_value[key] = -1 if key in by_value else place
    for k in np.flatnonzero(places < 0).tolist():
        places[k] = by_value.get(value_key(labels[k]), -1)
    return places


def level_for(constant: object, levels: Sequence[_Label]) -> _Label | None:
    """The level that a constant in the user's call means, or None: the number 3 means '03'.

    This is the match by value, with the user's quotes taken at their word. Two texts must be spelt
    alike, while a text that meets a number is read as one, even if it has a fraction.
    """
    constant = trimmed(constant) if isinstance(constant, str) else constant
    if (place := positions([constant], levels)[0]) >= 0:
        return levels[place]
    if (number := number_in(constant)) is None:
        return None
    comparable = [v for v in levels if not (isinstance(v, str) and isinstance(constant, str))]
    matches = [level for level in comparable if number_in(level) == number]
    return matches[0] if len(matches) == 1 else None


def number_in(label: object) -> Decimal | None:
    """The finite number that a label is or spells, if any; a decimal keeps long ids exact."""
    try:
        number = Decimal(label if isinstance(label, int) else str(label))
    except InvalidOperation:
        return None
    return number if number.is_finite() else None
