"""From a model frame to the columns of X and Z, the same way for the fit and for new rows."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from .. import _limits
from .._arrays import BoolArray, FloatArray
from .._errors import InputError, Note, listed
from ..formula._bind import columns_of, varied_columns
from ..formula._coding import Coding, Columns, Encoded, check_width, model_columns, term_of_columns
from ..formula._evaluate import evaluate
from ..formula._functions import LABEL_FUNCTIONS
from ..formula._labels import INTERCEPT, Effect
from ..formula._remarks import differences_from_r
from ..formula._split import Atom, Label, ParsedFormula, Terms
from ..formula._syntax import Node
from ..formula._values import Evaluated, Memory, Value, as_numbers, is_logical, is_missing
from ..frames._model_frame import Frame, Undefined, check_finite
from ..frames._nesting import Nesting
from ._centering import Centering
from ._rank import independent


class Matrices(NamedTuple):
    """X, the Z of all levels, and the offset. The data's rows run along the last axis."""

    x: FloatArray
    z: FloatArray
    offset: FloatArray


@dataclass(eq=False)
class Predictors:
    """The right side of a formula. `learn` fixes its state, and `matrices` only reads it.

    Attributes
    ----------
    memory : what terms such as scale(x) learnt from the fit's rows.
    codings : how each atom becomes columns.
    parts : the fixed terms, then each bar's.
    kept : for each part, which of its columns were not dropped.
    fixed : the labels of the columns of X.
    fixed_terms : for each of them, the atoms of its term.
    random : by level, the labels of the columns of Z.
    terms : by level, the size of each block of correlated effects.
    copies : with several linear predictors, the columns of X and of Z behind each one's effects.
    dispersion : which columns of `dispformula` were kept, and their labels.
    """

    formula: ParsedFormula
    centering: Centering
    memory: Memory = field(default_factory=dict)
    codings: dict[str, Coding] = field(default_factory=dict)
    parts: list[Terms] = field(default_factory=list)
    kept: list[BoolArray] = field(default_factory=list)
    fixed: list[Effect] = field(default_factory=list)
    fixed_terms: list[tuple[str, ...]] = field(default_factory=list)
    random: list[list[Effect]] = field(default_factory=list)
    terms: list[tuple[int, ...]] = field(default_factory=list)
    copies: tuple[list[int], list[int]] | None = None
    dispersion: tuple[BoolArray, list[Effect]] | None = None

    def _columns(self, frame: Frame) -> dict[str, Value]:
        """The frame's columns as the terms see them: centred, and with the group means."""
        columns = dict(frame.values)
        for name, column in columns.items():
            if self.centering.wants(name) and isinstance(column, np.ndarray):
                columns[name] = self.centering.centred(name, column, frame)
        return columns | self._group_means(frame)

    def value_of(self, node: Node, frame: Frame) -> Evaluated:
        """Of any expression inside a term, with what the fit's rows taught it."""
        atom = Atom(node, Label(str(node), str(node)), str(node))
        return evaluate(atom, self._columns(frame), dict(self.memory), [])

    def _values(self, frame: Frame, notes: list[Note] | None = None) -> dict[str, Evaluated]:
        columns = self._columns(frame)
        atoms = self.formula.atoms
        return {k: evaluate(atom, columns, self.memory, notes) for k, atom in atoms.items()}

    def _group_means(self, frame: Frame) -> dict[str, FloatArray]:
        """Of the columns as they were before centering, which would make those means 0."""
        found: dict[str, FloatArray] = {}
        for call, grouping in self.formula.group_means().items():
            name, memory = str(call.children[1]), self.memory.setdefault("group_mean", {})
            atom = Atom(call.children[1], Label(name, name), name)
            value = evaluate(atom, {**frame.values, **found}, memory, [])
            if not (isinstance(value, np.ndarray) or is_logical(value)):
                raise InputError(
                    f"'{call}' needs one column of numbers. For the share of a factor's level, "
                    f"write group_mean(f == 'level', {call.children[2]})."
                )
            found[str(call)] = self.centering.group_means(grouping, name, as_numbers(value), frame)
        return found

    def _offsets(self, frame: Frame) -> list[FloatArray]:
        """Their memory is apart from that of the predictors, whose columns may be centred."""
        memory = self.memory.setdefault("offset", {})
        return [as_numbers(evaluate(atom, frame.values, memory)) for atom in self.formula.offsets]

    def _encoded(self, values: dict[str, Evaluated], frame: Frame) -> dict[str, Encoded]:
        encoded = {name: self.codings[name].encode(value) for name, value in values.items()}
        for name, atom in self.formula.atoms.items():
            source = encoded[name]
            is_column = atom.node.kind == "column"
            target = atom.node.text if is_column else atom.label.r
            if self.centering.wants(target) and not (is_column and isinstance(source, Columns)):
                columns = source if isinstance(source, Columns) else source(True)
                centred = [
                    self.centering.centred(target, column, frame, part)
                    for part, column in enumerate(columns.values)
                ]
                encoded[name] = columns._replace(values=centred)
        return encoded

    def matrices(self, frame: Frame) -> Matrices:
        encoded, rows = self._encoded(self._values(frame), frame), len(frame)
        built = [model_columns(terms, self.formula.atoms, encoded, rows)[0] for terms in self.parts]
        x, *z = (m if keep.all() else m[keep] for m, keep in zip(built, self.kept, strict=True))
        return self.copied(Matrices(x, np.vstack(z), sum(self._offsets(frame), np.zeros(rows))))

    def copied(self, matrices: Matrices) -> Matrices:
        """With a column for each effect, where several linear predictors share them."""
        if self.copies is None:
            return matrices
        return matrices._replace(x=matrices.x[self.copies[0]], z=matrices.z[self.copies[1]])

    def dispersion_columns(self, frame: Frame) -> FloatArray:
        assert self.formula.dispersion and self.dispersion
        encoded = self._encoded(self._values(frame), frame)
        columns = model_columns(self.formula.dispersion, self.formula.atoms, encoded, len(frame))[0]
        return columns[self.dispersion[0]]

    def repeat_for(self, names: Sequence[object], baseline: object) -> None:
        """Give each of several linear predictors all the effects, correlated within each term."""

        def each(labels: list[Effect]) -> list[Effect]:
            return [label.of_category(name, baseline) for name in names for label in labels]

        x_copies, z_copies, start = [*range(len(self.fixed))] * len(names), list[int](), 0
        self.fixed, self.fixed_terms = each(self.fixed), self.fixed_terms * len(names)
        for level, sizes in enumerate(self.terms):
            old, self.random[level] = self.random[level], []
            for size in sizes:
                self.random[level] += each(old[:size])
                z_copies += [*range(start, start + size)] * len(names)
                old, start = old[size:], start + size
            self.terms[level] = tuple(size * len(names) for size in sizes)
        self.copies = x_copies, z_copies

    def learn(
        self, frame: Frame, nesting: Nesting, drop_intercept: bool, notes: list[Note]
    ) -> Matrices:
        """The fit's own matrices, with their rows in the tree's order."""
        formula, rows, order = self.formula, len(frame), nesting.order
        values, offsets = self._values(frame, notes), self._offsets(frame)
        self._check_defined(frame, values, offsets)
        self.codings = {k: Coding.learn(formula.atoms[k], value) for k, value in values.items()}
        widths = {name: coding.width for name, coding in self.codings.items()}
        notes += differences_from_r(formula, self.codings, whole=frame.is_whole)
        encoded = self._encoded(values, frame)

        def build(terms: Terms, limit: int, part: str) -> tuple[FloatArray, list[Effect]]:
            check_width(terms, widths, rows, limit, part)
            matrix, labels = model_columns(terms, formula.atoms, encoded, rows, order)
            notes.extend(_check_size(matrix, labels))
            keep = distinct = independent(matrix)
            if not keep.all() and (near := self._near_zero(frame, encoded)):
                distinct = independent(model_columns(terms, formula.atoms, near, rows)[0])
                keep = independent(matrix, distinct)
            causes = {
                "constant, or collinear with the columns before": ~keep & ~distinct,
                "collinear with the columns before, as far as rounding lets it be seen. Centre "
                "the variables in it that are far from zero": ~keep & distinct,
            }
            for cause, lost in causes.items():
                if dropped := [labels[j].python for j in np.flatnonzero(lost)]:
                    notes.append(Note(f"Dropped {listed(dropped, 20)} from the {part}: {cause}."))
            if drop_intercept and terms is formula.fixed:
                keep[labels.index(INTERCEPT)] = False
            self.parts.append(terms)
            self.kept.append(keep)
            kept = [label for label, k in zip(labels, keep, strict=True) if k]
            return matrix if keep.all() else matrix[keep], kept

        x, self.fixed = build(formula.fixed, _limits.FIXED_COLUMNS, "fixed part")
        self.fixed_terms = list(compress(term_of_columns(formula.fixed, encoded), self.kept[0]))
        blocks = []
        for units in nesting.levels:
            part = f"random part of '{units.name}'"
            labels, sizes, own = [], [], []
            for bar in formula.bars:
                if set(bar.grouping.columns) == set(units.grouping.columns):
                    z, new = build(bar.terms, _limits.RANDOM_EFFECTS, part)
                    own.append(z)
                    labels += new
                    if bar.independent:
                        sizes += [1] * len(new)
                    elif new:
                        sizes.append(len(new))
            _check_level(part, own, labels)
            blocks += own
            self.random.append(labels)
            self.terms.append(tuple(sizes))
        if sum(map(len, blocks)) > _limits.RANDOM_EFFECTS:
            raise InputError(
                f"The model has {sum(map(len, blocks))} random effects; the limit is "
                f"{_limits.RANDOM_EFFECTS} over all levels. Keep fewer slopes."
            )
        if formula.dispersion:
            labels = build(formula.dispersion, _limits.FIXED_COLUMNS, "dispformula")[1]
            self.parts.pop()
            self.dispersion = self.kept.pop(), labels
        _check_distinct(self.fixed)
        return Matrices(x, np.vstack(blocks), sum(offsets, np.zeros(rows))[order])

    def _near_zero(self, frame: Frame, encoded: Mapping[str, Encoded]) -> dict[str, Encoded] | None:
        """The atoms as they would be if the columns that are far from zero were centred.

        Powers and products of a year are nearly collinear only because of where its zero is.
        """
        far = {
            name: column - np.nanmean(column)
            for name, column in frame.values.items()
            if isinstance(column, np.ndarray) and _is_far_from_zero(column)
        }
        near = dict(encoded)
        for name, atom in self.formula.atoms.items():
            if isinstance(encoded[name], Columns) and far.keys() & columns_of(atom.node):
                # A logarithm, say, has no value there, and stays as it is.
                with contextlib.suppress(InputError):
                    value = evaluate(atom, {**frame.values, **far}, {}, [])
                    columns = self.codings[name].encode(value)
                    if isinstance(columns, Columns) and np.abs(columns.values).max() < 1e30:
                        near[name] = columns
        return near if far else None

    def _check_defined(
        self, frame: Frame, values: dict[str, Evaluated], offsets: list[FloatArray]
    ) -> None:
        pairs = [(self.formula.atoms[name], value) for name, value in values.items()]
        for atom, value in pairs:
            centred = [name for name in varied_columns(atom.node) if self.centering.wants(name)]
            if not centred or atom.node.kind == "column":
                continue
            is_factor = not isinstance(frame.values[centred[0]], np.ndarray)
            recodes = atom.node.callee in LABEL_FUNCTIONS
            gaps = np.any([is_missing(frame.values[n]) for n in columns_of(atom.node)], axis=0)
            if is_factor or recodes or (is_missing(value) & ~gaps).any():
                raise InputError(
                    f"'{atom.label.python}' cannot be computed from a centred '{centred[0]}'. To "
                    f"centre the term itself, name it: '~{atom.label.r}'."
                )
        check_defined([*pairs, *zip(self.formula.offsets, offsets, strict=True)])


def check_defined(pairs: Sequence[tuple[Atom, Evaluated]]) -> None:
    computed = [(atom.label.python, value) for atom, value in pairs if atom.node.kind != "column"]
    gaps = {name: rows for name, value in computed if (rows := is_missing(value)).any()}
    if gaps:
        raise Undefined(gaps)
    for name, value in computed:
        for column in value.values() if isinstance(value, dict) else [value]:
            check_finite(name, column)


def _is_far_from_zero(column: FloatArray) -> bool:
    """And yet it varies by more than rounding."""
    known = column[~np.isnan(column)]
    return bool(len(known) and 1e-12 * abs(known.mean()) < known.std() < abs(known.mean()) / 5)


def _check_size(matrix: FloatArray, labels: list[Effect]) -> Iterator[Note]:
    with np.errstate(over="ignore"):
        squares = np.einsum("jn,jn->j", matrix, matrix)
    for j in np.flatnonzero(~((squares > 1e-140) & (squares < 1e140))):
        if matrix[j].any():
            raise InputError(
                f"The values of '{labels[j].python}' are too large or too small to compute with "
                "(beyond 1e70 or 1e-70). Rescale it, and set missing-value codes to NaN."
            )
    for j in np.flatnonzero((squares > 0) & (squares < 2e-24 * matrix.shape[1])):
        if np.abs(matrix[j]).max() <= 1e-12:
            yield Note(
                f"'{labels[j].python}' is nowhere above 1e-12, so it is probably rounding noise, "
                "such as a group-level variable less its group mean. Remove it, or rescale it."
            )


def _check_level(part: str, blocks: list[FloatArray], labels: list[Effect]) -> None:
    if not labels:
        raise InputError(f"The {part} has no column left, as its slope is always 0. Write (1|g).")
    keep = independent(np.vstack(blocks)) if len(blocks) > 1 else np.ones(len(labels), dtype=bool)
    if not keep.all():
        raise InputError(
            f"In the {part}, '{labels[keep.argmin()].python}' repeats other effects. (x|g) has an "
            "intercept of its own: write (x|g) alone, or (1|g) + (0+x|g) for a numeric x that "
            "varies."
        )


def _check_distinct(labels: list[Effect]) -> None:
    for names in zip(*(effect.label for effect in labels), strict=True):
        if twice := [name for name in set(names) if names.count(name) > 1]:
            raise InputError(
                f"Two coefficients would be called {listed(twice)}. Rename one of their columns."
            )
