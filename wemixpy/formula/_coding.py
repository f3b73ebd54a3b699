"""From the atoms' values to the labelled columns of X and Z.

First each atom is coded: numbers stay as they are, and a factor becomes its contrasts. A term's
columns are then all the products of one column from each of its atoms.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from patsy import Term
from patsy.redundancy import pick_contrasts_for_term

from .. import _limits
from .._arrays import FloatArray, IntArray
from .._errors import InputError, listed, shortened
from .._same_label import label_text
from . import _formulaic, _values
from ._formulaic import ContrastMatrix
from ._labels import INTERCEPT, Component, Effect, Suffix
from ._split import Atom, Label, Terms
from ._values import Contrasted, Evaluated, is_logical, r_text, used_levels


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
        """The coding for an atom's value in the fit's rows. Unused levels are left out.

        A logical column keeps both False and True, as in R. Numbers take one column, and a basis
        its own number. A factor takes at least levels - 1, against its first level unless it has
        contrasts of its own. Too many levels raise an InputError.
        """
        factor = value.factor if isinstance(value, Contrasted) else value
        if not isinstance(factor, pd.Categorical):
            inputs = atom.node.arguments if atom.node.callee == "cbind" else []
            is_named = all(node.kind == "column" for node in inputs)
            width = len(value) if isinstance(value, dict) else 1
            names = [node.text for node in inputs if is_named]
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
            matrix = _contrasts(atom.label.python, levels, value.contrasts, reduced=True).values
            reference = _reference(matrix, levels)
        return cls(atom.label.python, levels, len(levels) - 1, reference)

    def encode(self, value: Evaluated) -> Encoded:
        """The columns for a value of the atom, from the fit's rows or from new ones.

        A factor gives a function, since only its term can tell whether to leave out the reference.
        R numbers the columns of a basis, unless there is only one.
        """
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
    """A factor's columns for rows with these `codes`; one fewer than its levels if `reduced`.

    A row's value in a column is its level's entry in the contrast matrix. Each column's suffix has
    its label in both spellings, the level that it indicates if it is an indicator, and the
    reference.
    """
    matrix, fields, layout = _contrasts(name, levels, contrasts, reduced)
    texts = [label_text(level) for level in levels]
    in_r = _r_labels(levels)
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
) -> ContrastMatrix:
    """A factor's coding: the user's `contrasts`, or else an indicator for each level.

    With `reduced` the first level has none, which makes them treatment contrasts.
    """
    if contrasts is None:
        first = 1 if reduced else 0
        fields = [label_text(level) for level in levels[first:]]
        layout = "[T.{field}]" if reduced else "[{field}]"
        return ContrastMatrix(np.eye(len(levels))[:, first:], fields, layout)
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
    """R's spelling of each level under ours; empty if R would print two of them alike."""
    labels = {label_text(level): r_text(level) for level in levels}
    # [1:] skips the bracket of an interval such as "(-Inf,0]".
    if str(levels[0])[1:].startswith("-Inf,"):  # R's cut() pads Inf to the width of -Inf
        return {label: label.replace(",Inf", ", Inf") for label in labels}
    return labels if len(set(labels.values())) == len(labels) else {}


def check_width(terms: Terms, widths: Mapping[str, int], rows: int, limit: int, part: str) -> None:
    """Refuse a matrix that is too wide, before it is built.

    `widths` has the fewest columns of each atom. A term has the product of its atoms' widths, each
    taken as at least 1, so the sum over the terms estimates the matrix's width from below.
    """
    size = sum(prod(max(widths[name], 1) for name in names) for names in terms.products)
    if size > limit or size * rows > _limits.MATRIX_CELLS:
        raise InputError(
            f"The {shortened(part)} would have at least {size:,} columns for {rows:,} rows; "
            f"the limits are {limit:,} columns and {_limits.MATRIX_CELLS:,} cells. Merge factor "
            "levels or drop interactions."
        )


def model_columns(
    terms: Terms,
    atoms: Mapping[str, Atom],
    encoded: Mapping[str, Encoded],
    rows: int,
    order: IntArray | slice = slice(None),
) -> tuple[FloatArray, list[Effect]]:
    """The model matrix of `terms`, (columns, rows), and the label of each column.

    `order` sorts the rows as they are written, which saves a copy.

    Each block of atoms gives every product of one column from each of them. An empty product is the
    intercept, a column of ones.
    """
    factors = []
    labels = []
    for _, block in _blocks(terms, encoded):
        coded = []
        for name, full_rank in block.items():
            columns = _coded(encoded[name], full_rank)
            coded.append([(name, *column) for column in zip(*columns, strict=True)])
        for backwards in product(*reversed(coded)):  # as in R, the first varies fastest
            factors.append([values for _, values, _ in reversed(backwards)])
            suffixes = {name: suffix for name, _, suffix in reversed(backwards)}
            labels.append(_label(suffixes, atoms, terms) if suffixes else INTERCEPT)
    matrix = np.ones((len(labels), rows))
    with np.errstate(over="ignore", invalid="ignore"):
        for column, multiplied in zip(matrix, factors, strict=True):
            for values in multiplied:
                column *= values[order]
    return matrix, labels


def _label(suffixes: dict[str, Suffix], atoms: Mapping[str, Atom], terms: Terms) -> Effect:
    """The label of the product of one column from each atom, given by their `suffixes`.

    R writes an interaction's variables in the order in which the formula first names them.
    """
    components = {name: Component(atoms[name], suffix) for name, suffix in suffixes.items()}
    in_python = ":".join(component.python for component in components.values())
    in_r = ":".join(components[name].r for name in sorted(components, key=terms.variables.index))
    return Effect(tuple(components.values()), Label(in_python, in_r))


def term_of_columns(terms: Terms, encoded: Mapping[str, Encoded]) -> list[tuple[str, ...]]:
    """For each column of `model_columns`, the term to which it belongs."""
    found = []
    for term, block in _blocks(terms, encoded):
        found += [term] * prod(len(_coded(encoded[n], full).values) for n, full in block.items())
    return found


def _coded(source: Encoded, full_rank: bool) -> Columns:
    """An atom's columns; a factor that is not `full_rank` leaves out its reference level."""
    return source if isinstance(source, Columns) else source(not full_rank)


def _blocks(
    terms: Terms, encoded: Mapping[str, Encoded]
) -> Iterator[tuple[tuple[str, ...], dict[str, bool]]]:
    """Products of atoms that span every term and nothing twice, by patsy's rule, with their terms.

    Each says of its atoms whether they have all their columns; if not, a factor leaves out its
    reference level. Only terms with the same numeric atoms can overlap, so patsy keeps what those
    have spanned in one set.
    """
    spanned: dict[frozenset[str], set[object]] = {}
    for names in terms.products:
        numeric = frozenset(name for name in names if isinstance(encoded[name], Columns))
        earlier = spanned.setdefault(numeric, set())
        for factors in pick_contrasts_for_term(Term(names), numeric, earlier):
            full_rank = dict.fromkeys(numeric, True) | factors
            yield names, {name: full_rank[name] for name in names if name in full_rank}
