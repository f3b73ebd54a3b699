"""Every use of formulaic: its tokenizer, term algebra, contrasts and transforms.

formulaic sees only placeholders, and values that are already clean, so none of its guesses about
types, missing values or the caller's variables come into play.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts
from formulaic.utils.cast import as_columns

from .._arrays import FloatArray
from .._errors import InputError
from ._values import Basis, Function

# Listed by name, so that a later formulaic brings in nothing that has not been checked.
THEIR_TRANSFORMS: dict[str, Function] = {
    name: TRANSFORMS[name] for name in ("scale", "center", "standardize", "poly", "cr", "cs", "cc")
}
THEIR_CONTRASTS: dict[str, object] = {
    name: TRANSFORMS[name] for name in ("contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")
}


@dataclass
class Item:
    """A piece of the formula, at the characters from `start` to before `stop`.

    From the tokenizer its `kind` is context (a bracket), operator, value (a number), name or python
    (a call). `read_items` leaves operator, value, atom and group: a parenthesis with its `items`.
    """

    kind: str
    text: str
    start: int
    stop: int
    items: list["Item"] = field(default_factory=list)

    def is_symbol(self, *symbols: str) -> bool:
        """Whether it is one of these operators."""
        return self.kind == "operator" and self.text in symbols


class ContrastMatrix(NamedTuple):
    """The coding of a factor.

    Attributes
    ----------
    values : (levels, columns), each level's value in each column.
    names : those of the columns.
    layout : what a column adds to the factor's label, with {field} for its name.
    """

    values: FloatArray
    names: list[str]
    layout: str


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def tokens(text: str) -> list[Item]:
    """The formula's brackets, operators, numbers, names and whole calls, in order.

    formulaic gives the position of a token's last character, so `stop` is one more. Text that it
    cannot read raises an InputError.
    """
    try:
        return [
            Item(t.kind.value, t.token, t.source_start or 0, (t.source_end or 0) + 1)
            for t in tokenize(text)
            if t.kind is not None
        ]
    except FormulaicError as error:
        raise InputError(
            f"Cannot read the formula: {_first_line(error)} Check its brackets and quotes."
        ) from None


def expand(text: str) -> tuple[tuple[str, ...], ...]:
    """The terms that a sum such as "f0 * f1" stands for, each as its placeholders.

    The intercept has none. Text that is no sum raises a ValueError.
    """
    try:
        return tuple(tuple(f.expr for f in t.factors if f.expr != "1") for t in Formula(text))
    except (FormulaicError, LookupError, TypeError, StopIteration) as error:
        raise ValueError(_first_line(error)) from None


def contrast_matrix(contrasts: Any, levels: list[Hashable], reduced: bool) -> ContrastMatrix:
    """The coding of `levels` by formulaic's `contrasts`, or by the user's own matrix.

    With `reduced` it has one column fewer than levels, to go with an intercept. A class such as
    Sum, named without a call, is taken with its defaults.
    """
    if isinstance(contrasts, type):
        contrasts = contrasts()
    if not isinstance(contrasts, Contrasts):
        if not isinstance(contrasts, dict | list | np.ndarray):
            raise TypeError("name the contrasts in full, as in contr.sum or contr.treatment('a')")
        contrasts = CustomContrasts(contrasts)
    matrix = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
    label = contrasts.get_factor_format(levels, reduced_rank=reduced).replace("{name}", "")
    return ContrastMatrix(matrix.to_numpy(dtype=float), list(map(str, matrix.columns)), label)


def transform_columns(result: object) -> Basis | FloatArray:
    """The result of a transform, as plain arrays."""
    columns = as_columns(result)
    if isinstance(columns, dict):
        return {str(name): np.asarray(values, dtype=float) for name, values in columns.items()}
    return np.asarray(getattr(columns, "__wrapped__", columns), dtype=float)
