"""From one atom's value to its numeric columns."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import FloatArray, IntArray
from .._errors import InputError, listed
from . import _formulaic, _values
from ._labels import Suffix
from ._split import Atom
from ._values import Contrasted, Evaluated, is_logical, label_text, r_text, used_levels


class Columns(NamedTuple):
    """Numeric columns, with what each adds to the term's label."""

    values: Sequence[FloatArray]
    suffixes: Sequence[Suffix]


# A factor gives its columns once it is told whether to leave out the reference level.
Encoded: TypeAlias = Columns | Callable[[bool], Columns]


@dataclass(frozen=True)
class Coding:
    """How one atom becomes columns.

    name          the atom's label, for messages
    levels        those that the fit saw, or None unless it is a factor
    width         the fewest columns that it takes
    reference     what its coefficients are measured against, as `_reference` gives it
    column_names  R's names for the columns of cbind(), if they are more than numbers
    """

    name: str
    levels: list[Hashable] | None
    width: int
    reference: Hashable = None
    column_names: Sequence[str] = ()

    @classmethod
    def learn(cls, atom: Atom, value: Evaluated) -> "Coding":
        factor = value.factor if isinstance(value, Contrasted) else value
        if not isinstance(factor, pd.Categorical):
            parts = atom.node.arguments if atom.node.callee == "cbind" else []
            is_named = all(part.kind == "column" for part in parts)
            width = len(value) if isinstance(value, dict) else 1
            names = [part.text for part in parts if is_named]
            return cls(atom.label.python, None, width, column_names=names)
        levels = factor.categories.tolist() if is_logical(factor) else used_levels(factor)
        if len(levels) > _limits.FIXED_COLUMNS:
            raise InputError(
                f"'{atom.label.python}' is a factor of {len(levels):,} levels ({listed(levels, 3)}"
                f"); the limit is {_limits.FIXED_COLUMNS:,} columns. If it is an id, use it as a "
                "grouping; if it is a number, convert it."
            )
        reference = levels[0] if levels else None
        if isinstance(value, Contrasted) and len(levels) > 1:
            matrix = _contrasts(atom.label.python, levels, value.contrasts, reduced=True)[0]
            reference = _reference(matrix, levels)
        return cls(atom.label.python, levels, len(levels) - 1, reference)

    def encode(self, value: Evaluated) -> Encoded:
        """R numbers the columns of a basis, unless there is only one."""
        if isinstance(value, dict):
            in_r = self.column_names or [str(k + 1) for k in range(len(value))]
            in_r = in_r if len(value) > 1 else [""]
            suffixes = [Suffix(f"[{name}]", k) for name, k in zip(value, in_r, strict=True)]
            return Columns(list(value.values()), suffixes)
        factor, contrasts = value if isinstance(value, Contrasted) else (value, None)
        if self.levels is None:
            return Columns([factor], [Suffix()])
        codes = _values.known_codes(_values.as_factor(factor), self.levels, self.name)
        return cache(partial(_factor_columns, self.name, codes, self.levels, contrasts))


def _factor_columns(
    name: str, codes: IntArray, levels: list[Hashable], contrasts: object, reduced: bool
) -> Columns:
    matrix, fields, layout = _contrasts(name, levels, contrasts, reduced)
    texts, in_r = [label_text(level) for level in levels], _r_labels(levels)
    against = _reference(matrix, levels)
    reference = None if against is None else label_text(against)
    are_indicators = _are_indicators(matrix)
    suffixes = []
    for column, field in zip(matrix.T, fields, strict=True):
        level = texts[column.argmax()] if are_indicators else None
        suffixes.append(
            Suffix(layout.format(field=field), in_r.get(field, field), level, reference)
        )
    return Columns([_values.by_code(column, codes) for column in matrix.T], suffixes)


def _contrasts(
    name: str, levels: list[Hashable], contrasts: object, reduced: bool
) -> tuple[FloatArray, list[str], str]:
    """The coding of each level, the names of its columns, and the format of their labels."""
    if contrasts is None:
        first = 1 if reduced else 0
        fields = [label_text(level) for level in levels[first:]]
        return np.eye(len(levels))[:, first:], fields, "[T.{field}]" if reduced else "[{field}]"
    try:
        return _formulaic.contrast_matrix(contrasts, levels, reduced)
    except Exception as error:  # formulaic's contrasts raise several kinds
        raise InputError(
            f"Cannot code '{name}': {str(error).rstrip('.')}. Its levels are {listed(levels, 10)}."
        ) from error


def _are_indicators(matrix: FloatArray) -> bool:
    """Whether each column of a coding is 1 for one level, and 0 for the others."""
    return bool(np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=0) == 1).all())


def _reference(matrix: FloatArray, levels: list[Hashable]) -> Hashable:
    """The level that a coding by indicators leaves out, if any.

    The meaning of other contrasts depends on all the levels and their order, so they name those.
    """
    if not _are_indicators(matrix):
        return f"the levels {', '.join(map(label_text, levels))}"
    left_out = np.flatnonzero(~matrix.any(axis=1))
    return levels[left_out[0]] if len(left_out) == 1 else None


def _r_labels(levels: list[Hashable]) -> dict[str, str]:
    labels = {label_text(level): r_text(level) for level in levels}
    if str(levels[0])[1:].startswith("-Inf,"):  # R's cut() pads Inf to the width of -Inf
        return {label: label.replace(",Inf", ", Inf") for label in labels}
    return labels if len(set(labels.values())) == len(labels) else {}
