"""What to tell a user who names a column that the data lacks."""

import re
from collections.abc import Collection

from .._errors import InputError, closest, listed, shortened

# The whole name of a plausible value, such as PV1MATH, PVLIT1, BSMMAT01 or MRPCM1.
# As PISA and PIAAC, TIMSS and PIRLS, and NAEP name them.
PLAUSIBLE_VALUE = re.compile(
    r"(.*[_.])?(pv|plausible)[a-z_.]*\d.*|.*pv_?\d+"
    r"|([ab]s[msre]|msm|psp)[a-z]{3}[012]\d|[a-z]rp(cm|s\d)\d+",
    re.IGNORECASE,
)
_SEPARATORS = {";": "';'", "\t": r"'\t'"}


def missing_column(name: str, columns: Collection[str]) -> InputError:
    """The error for a column that the data lacks, with a hint or else the columns that it has."""
    hint = column_hint(name, columns)
    return InputError(
        f"The data has no column '{shortened(name)}'."
        + (hint or f" It has {listed(columns)}; variables outside the data are not seen.")
    )


def column_hint(name: str, columns: Collection[str]) -> str:
    """A sentence that offers what was probably meant by the missing column `name`, or nothing.

    In order: that the file was read with the wrong separator, all the plausible values of a score,
    or the nearest name.
    """
    if len(columns) == 1:
        (only,) = columns
        for separator, spelling in _SEPARATORS.items():
            if separator in only:
                return (
                    f" It has a single column, {shortened(only)!r}, so the file was not split into "
                    f"its columns. Read it with pandas.read_csv(..., sep={spelling})."
                )
    meant = closest(name, columns)
    if meant is None:
        return ""
    # One value alone would understate the errors, so a score is offered all of them.
    values = [column for column in columns if without_digits(column) == without_digits(meant)]
    # A name that is itself one of the values, misspelt, gets only the nearest name.
    if PLAUSIBLE_VALUE.fullmatch(meant) and not PLAUSIBLE_VALUE.fullmatch(name):
        return (
            f" To pool the plausible values {listed(values, 2)}, pass `study`, or "
            f"plausible_values={{{name!r}: [...]}} with all of them."
        )
    return f" Did you mean {meant!r}?"


def without_digits(column: str) -> str:
    """The name in lower case without its digits: what the plausible values of a score share."""
    return re.sub(r"\d+", "", column).casefold()
