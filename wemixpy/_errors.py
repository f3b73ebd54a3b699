"""The package's error and warnings, and helpers that word them."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ALL_COUNTRIES = 100  # parts to name in a message: more than take part in PISA or TIMSS
_LONGEST_NAME = 200  # characters that are compared, since difflib is slow on long text


class InputError(ValueError):
    """Something is wrong with the call or the data; the message says what, and the way out.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> mix("Reaction ~ days + (1|Subject)", datasets.sleepstudy())
    Traceback (most recent call last):
    wemixpy.InputError: The data has no column 'days'. Did you mean 'Days'?
    """

    __module__ = "wemixpy"


class DataWarning(UserWarning):
    """Rows or columns were dropped, the data look doubtful, or a figure cannot be had."""

    __module__ = "wemixpy"


class ConvergenceWarning(UserWarning):
    """A fit or a replicate did not converge, so its figures should not be reported."""

    __module__ = "wemixpy"


@dataclass(frozen=True)
class Note:
    """A remark for the summary; with a category it is also issued as a warning."""

    text: str
    category: type[Warning] | None = DataWarning


def announce(notes: Iterable[Note]) -> None:
    """Issue the notes that are warnings, pointing at the user's own line."""
    package = str(Path(__file__).parent)
    frame = inspect.currentframe()
    depth = 1
    # Count the calls up to the first that is outside the package.
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    for note in notes:
        if note.category is not None:
            warnings.warn(note.text, note.category, stacklevel=depth)


def listed(values: Iterable[object], most: int = 5) -> str:
    """Quote the first few values and count the rest."""
    items = list(values)
    shown = ", ".join(f"'{shortened(str(item))}'" for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def shortened(text: str, most: int = 70) -> str:
    """The text in at most `most` characters, of which the last three are "..." if it was cut."""
    return text if len(text) <= most else text[: most - 3] + "..."


def counted(count: int, noun: str) -> str:
    """A number with its noun: "1 row", or "1,200 rows"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or nothing."""
    meant = closest(name, known)
    return "" if meant is None else f" Did you mean {meant!r}?"


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that is spelt most like it, but for case and padding; None if none is near."""
    # The padding is a file's byte order mark, spaces, tabs and non-breaking spaces.
    folded = {candidate.strip("\ufeff \t\xa0").casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold()[:_LONGEST_NAME], folded, n=1)
    return folded[close[0]] if close else None


def check_alpha(alpha: float) -> float:
    """A significance level. Above a half it is probably the confidence level, so it warns.

    Anything but a number strictly between 0 and 1 raises InputError.
    """
    if not (np.ndim(alpha) == 0 and np.asarray(alpha).dtype.kind == "f" and 0 < alpha < 1):
        raise InputError(f"alpha={alpha!r} must lie between 0 and 1; 0.05 gives 95% intervals.")
    if alpha > 0.5:
        text = (
            f"alpha={alpha:g} gives {100 * (1 - alpha):.4g}% intervals. For {100 * alpha:.4g}% "
            f"intervals pass alpha={1 - alpha:.4g}."
        )
        announce([Note(text)])
    return float(alpha)


def check_choice(argument: str, value: object, allowed: Sequence[str | None]) -> None:
    """Refuse a value that is not among the `allowed`; the type is tested first, for arrays."""
    if not (value is None or isinstance(value, str)) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise InputError(f"{argument}={shortened(repr(value))} is not known. Use one of {options}.")


def check_count(argument: str, value: object, noun: str, least: int) -> None:
    """Refuse anything but None or a whole number from `least` up; 3.0 counts as whole."""
    array = np.asarray(value)
    number = float(array) if array.ndim == 0 and array.dtype.kind in "iuf" else np.nan
    if value is not None and not (number >= least and number.is_integer()):
        raise InputError(
            f"{argument}={value!r} must be a whole number of {noun}, {least} or more, or None."
        )


def as_list(given: object) -> list:
    """An argument that takes one name or value, or several, as a list; None gives no items."""
    if isinstance(given, str) or not np.iterable(given):
        return [] if given is None else [given]
    return list(given)
