"""From the atoms' values to labelled model columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError, listed, shortened
from . import _formulaic
from ._formulaic import Columns, Encoded
from ._split import Atom, Label
from ._values import Contrasted, as_factor, is_logical, known_codes, label_text, used_levels

INTERCEPT = Label("Intercept", "(Intercept)")


@dataclass(frozen=True)
class Coding:
    """How one atom becomes columns; for a factor, the levels that the fit saw."""

    name: str
    levels: list[Any] | None

    @classmethod
    def learn(cls, atom: Atom, value: Any) -> "Coding":
        factor = value.factor if isinstance(value, Contrasted) else value
        if not isinstance(factor, pd.Categorical):
            return cls(atom.label.python, None)
        levels = factor.categories.tolist() if is_logical(factor) else used_levels(factor)
        if len(levels) > _limits.FIXED_COLUMNS:
            raise InputError(
                f"'{atom.label.python}' is a factor of {len(levels):,} levels ({listed(levels, 3)}"
                f"); the limit is {_limits.FIXED_COLUMNS:,} columns. If it is an id, use it as a "
                "grouping; if it is a number, convert it."
            )
        return cls(atom.label.python, levels)

    def width(self, value: Any) -> int:
        """The fewest columns that it takes."""
        if self.levels is not None:
            return len(self.levels) - 1
        return len(value) if isinstance(value, dict) else 1

    def encode(self, value: Any) -> Encoded:
        if self.levels is None:
            if isinstance(value, dict):
                suffixes = [(f"[{name}]", str(k + 1)) for k, name in enumerate(value)]
                return Columns(list(value.values()), suffixes)
            return Columns([value], [("", "")])
        factor, contrasts = value if isinstance(value, Contrasted) else (as_factor(value), None)
        codes = known_codes(factor, self.levels, self.name)
        return partial(_factor_columns, self.name, codes, self.levels, contrasts)


def _factor_columns(
    name: str, codes: Array, levels: list[Any], contrasts: Any, reduced: bool
) -> Columns:
    if contrasts is None:
        matrix = np.eye(len(levels))[:, reduced:]
        fields, label = [label_text(level) for level in levels[reduced:]], "[T.{field}]"
        label = label if reduced else "[{field}]"
    else:
        try:
            matrix, fields, label = _formulaic.contrast_matrix(contrasts, levels, reduced)
        except Exception as error:  # formulaic's contrasts raise several kinds
            raise InputError(
                f"Cannot code '{name}': {error} Its levels are {listed(levels, 10)}."
            ) from error
    upper = isinstance(levels[0], bool)
    suffixes = [(label.format(field=f), f.upper() if upper else f) for f in fields]
    # The code -1 picks the appended NaN.
    return Columns([np.append(column, np.nan).take(codes) for column in matrix.T], suffixes)


def check_width(terms: Any, widths: Mapping[str, int], rows: int, limit: int, part: str) -> None:
    """Refuse a design that is too wide, before it is built."""
    sizes = [prod(max(widths[n], 1) for n in names) for names in _formulaic.factor_names(terms)]
    if sum(sizes) > limit or sum(sizes) * rows > _limits.DESIGN_CELLS:
        raise InputError(
            f"The {shortened(part)} would have at least {sum(sizes):,} columns for {rows:,} rows; "
            f"the limits are {limit:,} columns and {_limits.DESIGN_CELLS:,} cells. Merge factor "
            "levels or drop interactions."
        )


def model_columns(
    terms: Any, atoms: Mapping[str, Atom], encoded: Mapping[str, Encoded], rows: int
) -> tuple[list[Array], list[Label]]:
    names = _formulaic.factor_names(terms)
    if names == [()]:
        return [np.ones(rows)], [INTERCEPT]
    needed = {name: encoded[name] for term in names for name in term}
    columns, parts = _formulaic.build(terms, needed, rows)
    # R writes an interaction's variables in the order in which the formula first names them.
    order = {name: k for k, name in enumerate(atoms)}
    labels = [
        Label(
            ":".join(atoms[name].label.python + suffix[0] for name, suffix in factors),
            ":".join(
                atoms[name].label.r + suffix[1]
                for name, suffix in sorted(factors, key=lambda factor: order[factor[0]])
            ),
        )
        if factors
        else INTERCEPT
        for factors in parts
    ]
    return columns, labels
