"""Computing an atom's values, and remembering what the fit's data taught it."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeGuard, TypeVar

import numpy as np
import pandas as pd

from .._arrays import FloatArray, IntArray
from .._errors import InputError, Note, announce, counted, listed, shortened
from .._same_label import level_for
from . import _values
from ._bases import BASES, transformed
from ._bind import FOR_MISSING, columns_of, is_choice, needed
from ._foreign import as_value, call_foreign, member
from ._functions import CASTS, FUNCTIONS, LABEL_FUNCTIONS, NAMES, SUMMARIES, as_numeric
from ._operators import INFIX, PREFIX, never_equal
from ._split import Atom
from ._syntax import EQUALITIES, RANKINGS, Node
from ._values import Evaluated, Memory, Operand, Text, Value, as_numbers, is_column, is_logical

_Learnt = TypeVar("_Learnt")
_Keywords = dict[str, Operand]


def evaluate(
    atom: Atom, columns: Mapping[str, Value], memory: Memory, notes: list[Note] | None = None
) -> Evaluated:
    """An atom's value in each row of `columns`: numbers, a factor, or a basis.

    `memory` keeps all that is learnt from a column, such as the mean in scale(x), so that new rows
    get the fit's own and not theirs. Warnings are added to `notes`, or without those announced.

    Any failure, or a result without one value for each row, raises an InputError that names the
    atom. Arithmetic such as log(-1) gives NaN in silence; the caller deals with those rows.
    """
    if atom.node.kind == "column":
        return columns[atom.node.text]
    rows = len(columns[columns_of(atom.node)[0]])
    remarks: list[Note] = []
    try:
        with np.errstate(all="ignore"):
            value = _Evaluator(columns, rows, memory, remarks).value(atom.node)
        if not _fills(value, rows):
            raise ValueError("it does not give one value for each row")
    except InputError:
        raise
    except Exception as error:  # the user's own code can fail in any way
        # Python's message may start with our own name for the function, which the user never wrote.
        cause = re.sub(r"^\S+\(\) ", "the function ", str(error)).rstrip(".")
        raise InputError(
            f"Cannot compute '{shortened(atom.label.python)}': {cause}. Correct "
            "the term, or compute it as a column first."
        ) from error
    (announce if notes is None else notes.extend)(remarks)
    return value


def _fills(value: object, rows: int) -> TypeGuard[Evaluated]:
    """Whether it has one value for each row, in each of its columns."""
    value = value.factor if isinstance(value, _values.Contrasted) else value
    columns = list(value.values()) if isinstance(value, dict) else [value]
    return bool(columns) and all(is_column(c) and c.shape == (rows,) for c in columns)


@dataclass(frozen=True)
class _Evaluator:
    """Computes the nodes of one atom.

    columns    the data, by name
    rows       the length of each column
    memory     what the fit's rows taught, by a description of it; empty during the fit
    notes      remarks are added to it
    parameter  inside the function of ave(), its argument
    groups     inside the function of ave(), each row's group, or -1
    """

    columns: Mapping[str, Value]
    rows: int
    memory: Memory
    notes: list[Note]
    parameter: Operand = None
    groups: IntArray | None = None

    def learnt(self, key: str, learn: Callable[[], _Learnt]) -> _Learnt:
        """What `learn` gave for the fit's rows: it is called the first time, and remembered."""
        if key not in self.memory:
            self.memory[key] = learn()
        return self.memory[key]

    def as_seen(self, value: Operand, place: str, name: str) -> pd.Categorical:
        """The value as a factor with the levels that it had in the fit.

        `place` tells apart the factors in the memory, and `name` is for the error at an unseen
        level.
        """
        factor = _values.as_factor(value)
        levels = self.learnt(f"levels of {place}", lambda: factor.dtype)
        return factor if levels is factor.dtype else _values.conformed(factor, levels, name)

    def value(self, node: Node) -> Operand:
        """The value of any node, from those of its children."""
        if node.kind == "call":
            return _as_python(self.call(node))
        operands = [self.value(child) for child in node.children]
        if node.kind == "infix" and node.text in (*EQUALITIES, *RANKINGS):
            operands = [self.as_levels(node, side, operands) for side in (0, 1)]
        match node.kind:
            case "column":
                return self.columns[node.text]
            case "parameter":
                return self.parameter
            case "object":
                return NAMES[node.text]
            case "number":
                return _as_python(node.number)
            case "string":
                return node.text
            # The set may be computed from a column, so new rows get the fit's.
            case "infix" if node.text == "%in%":
                return INFIX["%in%"](
                    operands[0], self.learnt(f"set of {node}", lambda: operands[1])
                )
            case "prefix" | "infix":
                return _as_python(
                    (PREFIX if node.kind == "prefix" else INFIX)[node.text](*operands)
                )
            case "attribute":
                return member(
                    pd.Series(operands[0]) if is_column(operands[0]) else operands[0], [node.text]
                )
            case "list":
                return operands
            case "dict":
                return {
                    child.text: value for child, value in zip(node.children, operands, strict=True)
                }
            case "function":
                raise ValueError("only ave() takes a function")
        return operands[0]  # a parenthesis or a named argument has the value of its only child

    def as_levels(self, node: Node, side: int, operands: list[Operand]) -> Operand:
        """The operand on one `side` (0 or 1) of a comparison, ready to be compared.

        Constants that meet a factor become the levels that they mean, as 3 becomes '03'. One that
        matches no level earns a warning.

        Any other operand is returned as it is, and so is one that meets a logical column, which is
        compared as the numbers 0 and 1.
        """
        given = operands[side]
        factor = operands[1 - side]
        is_constant = isinstance(given, str | int | float | list)
        if not is_constant or not isinstance(factor, pd.Categorical) or is_logical(factor):
            return given

        def match() -> Operand:
            """The level for each constant, or the constant itself if it matches none."""
            levels = factor.categories.tolist()
            pairs = [(constant, level_for(constant, levels)) for constant in _values.combine(given)]
            unmatched = [c for c, level in pairs if level is None and not pd.isna(c)]
            if unmatched and node.text in EQUALITIES:
                where = f"'{shortened(str(node))}'"
                name = str(node.children[1 - side])
                self.notes.append(never_equal(where, name, unmatched, factor))
            meant = [constant if level is None else level for constant, level in pairs]
            return meant if isinstance(given, list) and len(meant) != 1 else meant[0]

        return self.learnt(f"constants of {node}", match)

    def call(self, node: Node) -> Operand:
        """The value of a call: of a summary, a basis, one of FUNCTIONS, or numpy's or pandas' code.

        Whatever the function learns from the fit's rows, such as levels, knots or quantiles, is
        kept in the memory under the call's text. A factor whose levels are given has nothing to
        learn.
        """
        key = str(node)
        name = node.callee if node.children[0].kind == "object" else ""
        if name == "ave":
            return self.ave(node)
        if name == "group_mean":  # it needs the weights, so it comes as a column
            if key not in self.columns:
                raise ValueError("group_mean() is for predictors, not the outcome or an offset")
            return self.columns[key]
        # Inside ave() a summary's memory holds a value for each group, still to be given to the
        # rows.
        if key in self.memory and name not in SUMMARIES:
            return self.memory[key]
        arguments = [self.value(child) for child in node.arguments]
        keywords = {k.replace(".", "_"): self.value(child) for k, child in node.keywords.items()}
        name = "ifelse" if is_choice(node) else name
        if name in SUMMARIES:
            if len(arguments) != 1:
                raise ValueError(
                    f"{name} takes one column; to combine columns row by row, write "
                    "I(x + z), pmin(x, z), pmax(x, 0) or rowMeans(cbind(x, z))"
                )
            return self.summary(node, *arguments, **keywords)
        if name not in BASES and name not in FUNCTIONS:
            return self.foreign(node, arguments, keywords)
        keywords = _full_keywords(name, arguments, keywords)
        # Only during the fit, when the breaks are chosen.
        if name == "cut" and f"state of {key}" not in self.memory:
            _check_cut(node, *arguments, **keywords)
        if name in BASES or name == "cut":
            keywords["_state"] = self.learnt(f"state of {key}", dict)
        if name in BASES:
            return transformed(name, *arguments, **keywords)
        has_levels = name in ("factor", "ordered") and (len(arguments) > 1 or "levels" in keywords)
        if name in LABEL_FUNCTIONS and not has_levels:
            # Every argument of interaction() is a factor; of the other functions, only the first.
            for k in range(len(arguments) if name == "interaction" else 1):
                arguments[k] = self.as_seen(arguments[k], f"{key} {k}", key)
        if name in CASTS:
            arguments[0] = self.cast_argument(node, arguments[0])
        result = FUNCTIONS[name](*arguments, **keywords)
        # The levels that are left depend on the rows, so new rows get the fit's.
        if name == "droplevels" or (name == "interaction" and keywords.get("drop")):
            return self.as_seen(_values.as_factor(result).remove_unused_categories(), key, key)
        # These give a short vector, such as breaks, that describes the whole column.
        if name in ("quantile", "range", "unique"):
            self.memory[key] = result
        return result

    def cast_argument(self, node: Node, value: Operand) -> Operand:
        """The argument of as.numeric(), as a factor wherever its levels are to be counted.

        They are for factor(flag), which gives 1 and 2, and for text in which no label is a number.
        """
        if is_logical(value) and node.children[1].callee in LABEL_FUNCTIONS:
            # With text for levels it is no longer logical, so it is not read as 0 and 1.
            return value.rename_categories(str)
        if not isinstance(value, Text):
            return value

        def is_words() -> bool:
            """Whether no label spells a number; if so, warn of the order in which they count."""
            words = bool(np.isnan(as_numeric(value)).all())
            if words:
                text = (
                    f"'{shortened(str(node))}' counts the labels {listed(value.categories)} in "
                    "alphabetical order. To choose the order, write factor(..., levels=c(...))."
                )
                self.notes.append(Note(text))
            return words

        is_counted = self.learnt(f"words in {node}", is_words)
        return self.as_seen(value, str(node), str(node)) if is_counted else value

    def summary(self, node: Node, x: Operand, *, na_rm: Operand = True) -> Operand:
        """One of SUMMARIES, of the whole column or, inside ave(), of each row's group.

        Missing values are skipped whatever `na_rm` says, except that length() counts every row, of
        any type. sd and var divide by n - 1, as in R.
        """
        statistic = SUMMARIES[node.callee]
        groups = self.groups
        column = pd.Series(x if statistic == "size" else as_numbers(x))
        if groups is None:
            return self.learnt(str(node), lambda: float(column.agg(statistic)))

        def by_group() -> FloatArray:
            """The statistic of each group, in the order of their numbers."""
            grouped = column[groups >= 0].groupby(groups[groups >= 0])
            found = grouped.agg(statistic)
            if statistic == "mean":  # exact where a group is constant
                found = found.clip(grouped.min(), grouped.max())
            return found.to_numpy(dtype=float)

        return _values.by_code(self.learnt(str(node), by_group), groups)

    def ave(self, node: Node) -> Operand:
        """ave(x, function, *groupings): the function of x, with its summaries taken by group.

        The groups and their summaries are those of the fit. A row in any other group has no value.
        """
        x, function, *groupings = node.arguments
        factors = [_values.as_factor(self.value(child)) for child in groupings]
        levels = self.learnt(f"levels of {node}", lambda: [f.categories for f in factors])
        # The leading zeros, here and in `given`, make all rows one group if there is no grouping.
        codes = [np.zeros(self.rows, int), *map(_values.recoded, factors, levels)]
        cells = pd.MultiIndex.from_arrays(codes)
        given = ~np.any([np.zeros(self.rows, bool), *map(_values.is_missing, factors)], axis=0)
        groups = self.learnt(f"groups of {node}", lambda: cells[given].unique()).get_indexer(cells)
        if unseen := int(np.sum(given & (groups < 0))):
            text = (
                f"ave() of '{x}' has no value for {counted(unseen, 'row')} in groups of "
                f"{listed(groupings)} that the fit did not see. To predict for new groups, compute "
                "it as a column and fit again."
            )
            self.notes.append(Note(text))
        memory: Memory = self.learnt(f"summaries of {node}", dict)
        within = replace(self, memory=memory, parameter=self.value(x), groups=groups)
        return np.where(groups < 0, np.nan, as_numbers(within.value(function.children[0])))

    def foreign(self, node: Node, arguments: list[Operand], keywords: _Keywords) -> Operand:
        """The value of a call to numpy or pandas. A row that is missing in an input stays missing.

        A result that is no column, such as x.mean(), is learnt from the fit's rows.
        """
        source = node.children[0]
        names = list[str]()
        while source.kind == "attribute":
            names.insert(0, source.text)
            source = source.children[0]
        owner = self.value(source)
        result = call_foreign(owner, names, arguments, keywords)
        if not columns_of(node):
            return result
        if not isinstance(result, np.ndarray | pd.Series) or result.shape != (self.rows,):
            is_vector = isinstance(result, np.ndarray | pd.Series)
            return self.learnt(str(node), lambda: result.tolist() if is_vector else result)
        inputs: list[Operand] = [self.columns[name] for name in needed(node)]
        # isna(), fillna() and their like are there to give a value where an input has none.
        inputs += [] if node.callee in FOR_MISSING else [owner, *arguments, *keywords.values()]
        missing = np.zeros(self.rows, dtype=bool)
        for value in inputs:
            if is_column(value) and value.shape == missing.shape:
                missing |= _values.is_missing(value)
        value = as_value(result, missing)
        if isinstance(value, pd.Categorical) and not isinstance(value, Text):
            return self.as_seen(value, str(node), str(node))
        return value


def _check_cut(node: Node, x: Value, breaks: Any = None, *rest: object, **keywords: object) -> None:
    """Refuse cut(x, quantile(x)) and its like, which leave the outermost x in no interval.

    That row would be dropped, the breaks would move, and the next row would be lost in turn. `rest`
    are the other unnamed arguments, of which the second is include.lowest.
    """
    moving = any(columns_of(child) for child in node.children[2:])
    if moving and not keywords.get("include_lowest") and len(rest) < 2:
        # Intervals closed on the right leave out the lowest break, and the others the highest.
        outermost = np.nanmin if keywords.get("right", True) else np.nanmax
        if outermost(as_numbers(x)) == outermost(breaks):
            raise ValueError("its outermost value is in no interval; add include.lowest=TRUE")


def _as_python(value: Operand) -> Operand:
    """A single number as Python's, and a whole one as an int, which counts and degrees must be."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**_values.EXACT_BITS:
        return int(value)
    return value


def _full_keywords(name: str, arguments: list[Operand], keywords: _Keywords) -> _Keywords:
    """The keywords under their full names, since R lets them be cut short.

    The function's first argument, if it is named, is moved to the front of `arguments`.
    """
    # The names that the first argument has: in most functions, in C(), and in seq().
    for first in {"x", "data", "from"} & set(keywords):
        arguments.insert(0, keywords.pop(first))
    # c() alone is valid: the empty vector.
    if not arguments and not keywords and name != "c":
        raise ValueError(f"{name} has no argument")
    known = list(inspect.signature(NAMES[name]).parameters) if keywords else []
    matched = {}
    for keyword, value in keywords.items():
        full = [parameter for parameter in known if parameter.startswith(keyword)]
        matched[full[0] if len(full) == 1 else keyword] = value
    return matched
