"""From a model frame to the columns of X and Z, the same way for the fit and for new rows."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .. import _limits
from .._arrays import BoolArray, FloatArray, IntArray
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
from ..frames._nesting import Nesting, Units
from ._centering import Centering
from ._rank import absorbing, independent

# The square of a column's greatest length, 1e70. Variances need its fourth power, which overflows
# from 1e77 on; the gap leaves room for the weights that multiply it. The inverse is the least.
_LARGEST_SQUARES = 1e140
_NOISE = 1e-12  # what rounding leaves of a difference between equal numbers of ordinary size
_FAR_FROM_ZERO = 5  # standard deviations, from which on a column's powers are nearly collinear
_LARGEST = 1e30  # a term that centering sends beyond it, as exp(1 / x), is left alone


class Matrices(NamedTuple):
    """X, the Z of all levels, and the offset. The data's rows run along the last axis."""

    x: FloatArray
    z: FloatArray
    offset: FloatArray


# A part of a model: "fixed", "dispersion", or the random part of a level, 0 for the lowest.
ModelPart: TypeAlias = Literal["fixed", "dispersion"] | int


class Dropped(NamedTuple):
    """A column that was dropped, and those of its part whose parameters take up its effect."""

    part: ModelPart
    effect: Effect
    absorbed_by: list[Effect]


class _Block(NamedTuple):
    """The columns of one list of terms, (columns, rows), and which of them to `keep`."""

    all_columns: FloatArray
    all_labels: list[Effect]
    keep: BoolArray

    @property
    def columns(self) -> FloatArray:
        return self.all_columns if self.keep.all() else self.all_columns[self.keep]

    @property
    def labels(self) -> list[Effect]:
        return list(compress(self.all_labels, self.keep))

    def dropped(self, part: ModelPart) -> Iterator[Dropped]:
        if self.keep.all():
            return
        effects = compress(self.all_labels, ~self.keep)
        for effect, takes_up in zip(effects, absorbing(self.all_columns, self.keep), strict=True):
            yield Dropped(part, effect, list(compress(self.labels, takes_up)))


@dataclass(eq=False)
class Predictors:
    """The right side of a formula. `learn` fixes its state, and `matrices` only reads it.

    Attributes
    ----------
    memory : what terms such as scale(x) learnt from the fit's rows.
    codings : how each atom becomes columns.
    term_lists : the fixed terms, then each bar's.
    kept : for each of those lists, which of its columns were not dropped.
    fixed : the labels of the columns of X.
    fixed_terms : for each of them, the atoms of its term.
    terms_of_all_columns : the same for the columns of X before any was dropped or copied.
    random : by level, the labels of the columns of Z.
    terms : by level, the size of each block of correlated effects.
    copies : with several linear predictors, the columns of X and of Z behind each one's effects.
    dispersion : which columns of `dispformula` were kept, and their labels.
    dropped : the columns that were constant or collinear.
    """

    formula: ParsedFormula
    centering: Centering
    memory: Memory = field(default_factory=dict)
    codings: dict[str, Coding] = field(default_factory=dict)
    term_lists: list[Terms] = field(default_factory=list)
    kept: list[BoolArray] = field(default_factory=list)
    fixed: list[Effect] = field(default_factory=list)
    fixed_terms: list[tuple[str, ...]] = field(default_factory=list)
    terms_of_all_columns: list[tuple[str, ...]] = field(default_factory=list)
    random: list[list[Effect]] = field(default_factory=list)
    terms: list[tuple[int, ...]] = field(default_factory=list)
    copies: tuple[list[int], list[int]] | None = None
    dispersion: tuple[BoolArray, list[Effect]] | None = None
    dropped: list[Dropped] = field(default_factory=list)

    def _columns(self, frame: Frame) -> dict[str, Value]:
        """The frame's columns as the terms see them: centred, and with the group means."""
        columns = dict(frame.values)
        for name, column in columns.items():
            if self.centering.wants(name) and isinstance(column, np.ndarray):
                columns[name] = self.centering.centred(name, column, frame)
        return columns | self._group_means(frame)

    def value_of(self, node: Node, frame: Frame) -> Evaluated:
        """The value on `frame` of an expression inside a term, with the fit's means and scales."""
        atom = Atom(node, Label(str(node), str(node)), str(node))
        return evaluate(atom, self._columns(frame), dict(self.memory), [])

    def _values(self, frame: Frame, notes: list[Note] | None = None) -> dict[str, Evaluated]:
        """Each atom's value, from the centred columns and the groups' means."""
        columns = self._columns(frame)
        atoms = self.formula.atoms
        return {k: evaluate(atom, columns, self.memory, notes) for k, atom in atoms.items()}

    def _group_means(self, frame: Frame) -> dict[str, FloatArray]:
        """The value of each call of group_mean(), by its text.

        It takes the columns as they were before centering, which would make those means 0.
        """
        found: dict[str, FloatArray] = {}
        for call, grouping in self.formula.group_means().items():
            # The children of group_mean(x, g) are the function, x and g.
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
        """The value of each offset(). It has a memory of its own, as it is never centred."""
        memory = self.memory.setdefault("offset", {})
        return [as_numbers(evaluate(atom, frame.values, memory)) for atom in self.formula.offsets]

    def _encoded(self, values: dict[str, Evaluated], frame: Frame) -> dict[str, Encoded]:
        """Each atom's numeric columns. Factors and calls are centred here, column by column."""
        encoded = {name: self.codings[name].encode(value) for name, value in values.items()}
        for name, atom in self.formula.atoms.items():
            source = encoded[name]
            is_column = atom.node.kind == "column"
            target = atom.node.text if is_column else atom.label.r
            # A numeric column was centred in `_columns` already.
            if self.centering.wants(target) and not (is_column and isinstance(source, Columns)):
                # A factor is encoded as a function; True asks for its columns without the
                # reference.
                columns = source if isinstance(source, Columns) else source(True)
                centred = [
                    self.centering.centred(target, column, frame, place)
                    for place, column in enumerate(columns.values)
                ]
                encoded[name] = columns._replace(values=centred)
        return encoded

    def matrices(self, frame: Frame) -> Matrices:
        """X, Z and the offset for any rows, with the fit's columns, levels and means."""
        encoded = self._encoded(self._values(frame), frame)
        blocks = []
        for terms, keep in zip(self.term_lists, self.kept, strict=True):
            # `model_columns` gives (matrix, labels). The first block is X, and the rest make up Z.
            matrix = model_columns(terms, self.formula.atoms, encoded, len(frame))[0]
            blocks.append(matrix if keep.all() else matrix[keep])
        offset = sum(self._offsets(frame), np.zeros(len(frame)))
        return self.copied(Matrices(blocks[0], np.vstack(blocks[1:]), offset))

    def copied(self, matrices: Matrices) -> Matrices:
        """The matrices with a column for each effect, if several linear predictors share them.

        In a multinomial model each category's effects take the same columns, which are repeated
        here as `repeat_for` recorded. Other models have no `copies`, and the matrices stay as they
        are.
        """
        if self.copies is None:
            return matrices
        return matrices._replace(x=matrices.x[self.copies[0]], z=matrices.z[self.copies[1]])

    def dispersion_columns(self, frame: Frame) -> FloatArray:
        """The kept columns of `dispformula`: (columns, rows)."""
        assert self.formula.dispersion and self.dispersion
        encoded = self._encoded(self._values(frame), frame)
        # `model_columns` gives (matrix, labels), and `dispersion` is (kept columns, labels).
        columns = model_columns(self.formula.dispersion, self.formula.atoms, encoded, len(frame))[0]
        return columns[self.dispersion[0]]

    def repeat_for(self, names: Sequence[object], baseline: object) -> None:
        """Give each of several linear predictors all the effects, correlated within each term.

        `names` are the multinomial categories that are measured against `baseline`. The labels are
        repeated for each in turn, a block of q random effects becomes one of q * len(names), and
        `copies` records the column of X or Z behind each new effect.
        """

        def each(labels: list[Effect]) -> list[Effect]:
            return [label.of_category(name, baseline) for name in names for label in labels]

        x_copies = [*range(len(self.fixed))] * len(names)
        self.fixed = each(self.fixed)
        self.fixed_terms = self.fixed_terms * len(names)
        z_copies: list[int] = []
        start = 0
        labels = [label for level in self.random for label in level]
        for level, sizes in enumerate(self.terms):
            self.random[level] = []
            for size in sizes:
                self.random[level] += each(labels[start : start + size])
                z_copies += [*range(start, start + size)] * len(names)
                start += size
            self.terms[level] = tuple(size * len(names) for size in sizes)
        self.copies = x_copies, z_copies

    def learn(
        self, frame: Frame, nesting: Nesting, drop_intercept: bool, notes: list[Note]
    ) -> Matrices:
        """Fix levels, means and kept columns; return the fit's matrices, in the tree's order.

        `drop_intercept` is for an ordinal model, whose thresholds replace it. It is dropped only
        after the check of rank, so that columns collinear with it go too. Rows on which a term has
        no value raise `Undefined`; too many random effects, or two coefficients of one name, an
        InputError.
        """
        formula = self.formula
        values = self._values(frame, notes)
        offsets = self._offsets(frame)
        self._check_defined(frame, values, offsets)
        self.codings = {k: Coding.learn(formula.atoms[k], value) for k, value in values.items()}
        notes += differences_from_r(formula, self.codings, whole=frame.is_whole)
        encoded = self._encoded(values, frame)
        build = partial(self._block, frame, encoded, nesting.order, notes)

        fixed = build(formula.fixed, _limits.FIXED_COLUMNS, "fixed part")
        self.dropped += fixed.dropped("fixed")
        if drop_intercept:
            fixed.keep[fixed.all_labels.index(INTERCEPT)] = False
        self.term_lists.append(formula.fixed)
        self.kept.append(fixed.keep)
        self.fixed = fixed.labels
        self.terms_of_all_columns = term_of_columns(formula.fixed, encoded)
        self.fixed_terms = list(compress(self.terms_of_all_columns, fixed.keep))

        z = [block for units in nesting.levels for block in self._learn_level(units, build)]
        if sum(map(len, z)) > _limits.RANDOM_EFFECTS:
            raise InputError(
                f"The model has {sum(map(len, z))} random effects; the limit is "
                f"{_limits.RANDOM_EFFECTS} over all levels. Keep fewer slopes."
            )
        if formula.dispersion:
            dispersion = build(formula.dispersion, _limits.FIXED_COLUMNS, "dispformula")
            self.dispersion = dispersion.keep, dispersion.labels
            self.dropped += dispersion.dropped("dispersion")
        _check_distinct(self.fixed)
        offset = sum(offsets, np.zeros(len(frame)))[nesting.order]
        return Matrices(fixed.columns, np.vstack(z), offset)

    def _learn_level(self, units: Units, build: Callable[..., _Block]) -> list[FloatArray]:
        """Record the random effects of one level, and return the columns of Z for each bar."""
        where = f"random part of '{units.name}'"
        z = []
        labels: list[Effect] = []
        sizes = []
        for bar in self.formula.bars:
            if set(bar.grouping.columns) != set(units.grouping.columns):
                continue
            block = build(bar.terms, _limits.RANDOM_EFFECTS, where)
            self.term_lists.append(bar.terms)
            self.kept.append(block.keep)
            self.dropped += block.dropped(len(self.random))  # as many levels as lie below this one
            z.append(block.columns)
            labels += block.labels
            if count := len(block.labels):
                # A bar is a term (x|g), whose effects form one correlated block. In (x||g) each is
                # a block of its own.
                sizes += [1] * count if bar.independent else [count]
        _check_level(where, z, labels)
        self.random.append(labels)
        self.terms.append(tuple(sizes))
        return z

    def _block(
        self,
        frame: Frame,
        encoded: Mapping[str, Encoded],
        order: IntArray | slice,
        notes: list[Note],
        terms: Terms,
        limit: int,
        where: str,
    ) -> _Block:
        """The columns of `terms` in the rows' `order`, their labels, and which are not collinear.

        More than `limit` are refused. Those to be dropped get a note, which calls this part of the
        model `where`. If any seem collinear, they are judged again with the variables that are far
        from zero centred; one that is then `distinct` is dropped only if rounding hides it.
        """
        atoms = self.formula.atoms
        widths = {name: coding.width for name, coding in self.codings.items()}
        check_width(terms, widths, len(frame), limit, where)
        matrix, labels = model_columns(terms, atoms, encoded, len(frame), order)
        notes += _check_size(matrix, labels)
        keep = distinct = independent(matrix)
        if not keep.all() and (near := self._near_zero(frame, encoded)):
            distinct = independent(model_columns(terms, atoms, near, len(frame))[0])
            keep = independent(matrix, distinct)
        causes = {
            "constant, or collinear with the columns before": ~keep & ~distinct,
            "collinear with the columns before, as far as rounding lets it be seen. Centre "
            "the variables in it that are far from zero": ~keep & distinct,
        }
        for cause, lost in causes.items():
            if dropped := [labels[j].python for j in np.flatnonzero(lost)]:
                notes.append(Note(f"Dropped {listed(dropped, 20)} from the {where}: {cause}."))
        return _Block(matrix, labels, keep)

    def _near_zero(self, frame: Frame, encoded: Mapping[str, Encoded]) -> dict[str, Encoded] | None:
        """The atoms as they would be if the columns that are far from zero were centred.

        Powers and products of a year are nearly collinear only because of where its zero is. The
        result is None if no column is far from zero.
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
                    if isinstance(columns, Columns) and np.abs(columns.values).max() < _LARGEST:
                        near[name] = columns
        return near if far else None

    def _check_defined(
        self, frame: Frame, values: dict[str, Evaluated], offsets: list[FloatArray]
    ) -> None:
        """Refuse a term that centering leaves without a value; then as `check_defined`.

        Such a term is a call on a centred factor, a call such as factor() that would make labels of
        centred numbers, or one that is missing where its columns are not, as log(x) is once x is
        centred. Dropping those rows would hide the mistake.
        """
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
    """Raise `Undefined` for the rows on which a computed atom is missing, and refuse infinity."""
    # Plain columns had both checks when they were read.
    computed = [(atom.label.python, value) for atom, value in pairs if atom.node.kind != "column"]
    gaps = {name: rows for name, value in computed if (rows := is_missing(value)).any()}
    if gaps:
        raise Undefined(gaps)
    for name, value in computed:
        for column in value.values() if isinstance(value, dict) else [value]:
            check_finite(name, column)


def _is_far_from_zero(column: FloatArray) -> bool:
    """Whether the mean is many standard deviations from 0, and the column more than rounding."""
    known = column[~np.isnan(column)]
    distance = abs(known.mean()) if len(known) else 0
    return bool(distance and _NOISE * distance < known.std() < distance / _FAR_FROM_ZERO)


def _check_size(matrix: FloatArray, labels: list[Effect]) -> Iterator[Note]:
    """Refuse columns whose length is above 1e70 or below 1e-70, and name those that are noise."""
    with np.errstate(over="ignore"):
        squares = np.einsum("jn,jn->j", matrix, matrix)
    for j in np.flatnonzero(~((squares > 1 / _LARGEST_SQUARES) & (squares < _LARGEST_SQUARES))):
        # A column of zeros passes here, and is dropped as collinear.
        if matrix[j].any():
            raise InputError(
                f"The values of '{labels[j].python}' are too large or too small to compute with "
                "(beyond 1e70 or 1e-70). Rescale it, and set missing-value codes to NaN."
            )
    # A quick screen: n values within _NOISE have squares of at most n _NOISE^2; 2 is a margin.
    for j in np.flatnonzero((squares > 0) & (squares < 2 * _NOISE**2 * matrix.shape[1])):
        if np.abs(matrix[j]).max() <= _NOISE:
            yield Note(
                f"'{labels[j].python}' is nowhere above 1e-12, so it is probably rounding noise, "
                "such as a group-level variable less its group mean. Remove it, or rescale it."
            )


def _check_level(where: str, blocks: list[FloatArray], labels: list[Effect]) -> None:
    """Refuse a level without random effects, or whose bars repeat one."""
    if not labels:
        raise InputError(f"The {where} has no column left, as its slope is always 0. Write (1|g).")
    # The columns of a single bar are known to be independent already.
    keep = independent(np.vstack(blocks)) if len(blocks) > 1 else np.ones(len(labels), dtype=bool)
    if not keep.all():
        raise InputError(
            f"In the {where}, '{labels[keep.argmin()].python}' repeats other effects. (x|g) has an "
            "intercept of its own: write (x|g) alone, or (1|g) + (0+x|g) for a numeric x that "
            "varies."
        )


def _check_distinct(labels: list[Effect]) -> None:
    """Refuse two coefficients of one name, in either spelling."""
    for names in zip(*(effect.label for effect in labels), strict=True):
        if twice := [name for name in set(names) if names.count(name) > 1]:
            raise InputError(
                f"Two coefficients would be called {listed(twice)}. Rename one of their columns."
            )
