"""From the terms of one part to its labelled model columns."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod

import numpy as np
from patsy import Term
from patsy.redundancy import pick_contrasts_for_term

from .. import _limits
from .._arrays import FloatArray, IntArray
from .._errors import InputError, shortened
from ._coding import Columns, Encoded
from ._labels import INTERCEPT, Effect, Part, Suffix
from ._split import Atom, Label, Terms


def check_width(terms: Terms, widths: Mapping[str, int], rows: int, limit: int, part: str) -> None:
    """Refuse a matrix that is too wide, before it is built."""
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
    """The matrix, with the data's rows in `order` along its last axis, and its labels."""
    factors, labels = [], []
    for _, block in _blocks(terms, encoded):
        coded = []
        for name, full_rank in block.items():
            columns = _coded(encoded[name], full_rank)
            coded.append([(name, *column) for column in zip(*columns, strict=True)])
        for backwards in product(*reversed(coded)):  # the first variable varies fastest
            factors.append([values for _, values, _ in reversed(backwards)])
            suffixes = {name: suffix for name, _, suffix in reversed(backwards)}
            labels.append(_label(suffixes, atoms, terms) if suffixes else INTERCEPT)
    matrix = np.ones((len(labels), rows))
    with np.errstate(over="ignore", invalid="ignore"):
        for column, parts in zip(matrix, factors, strict=True):
            for values in parts:
                column *= values[order]
    return matrix, labels


def _label(suffixes: dict[str, Suffix], atoms: Mapping[str, Atom], terms: Terms) -> Effect:
    """R writes an interaction's variables in the order in which the part first names them."""
    parts = {name: Part(atoms[name], suffix) for name, suffix in suffixes.items()}
    in_python = ":".join(part.python for part in parts.values())
    in_r = ":".join(parts[name].r for name in sorted(parts, key=terms.variables.index))
    return Effect(tuple(parts.values()), Label(in_python, in_r))


def term_of_columns(terms: Terms, encoded: Mapping[str, Encoded]) -> list[tuple[str, ...]]:
    """For each column of `model_columns`, the term to which it belongs."""
    found = []
    for term, block in _blocks(terms, encoded):
        found += [term] * prod(len(_coded(encoded[n], full).values) for n, full in block.items())
    return found


def _coded(source: Encoded, full_rank: bool) -> Columns:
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
