"""Deciding which names in a formula are the data's columns, and how each column is used.

Binding turns every name in a tree into a column, or an object from the table of functions.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from .._errors import InputError, listed, nearest, shortened
from ._functions import CASTS, LABEL_FUNCTIONS, NAMES, ROW_WISE, SUMMARIES
from ._hints import missing_column
from ._split import Atom, ParsedFormula
from ._syntax import EQUALITIES, PACKAGE, Node

# Functions and methods that are there to deal with missing values.
FOR_MISSING = {"is.na", "addNA", "length"}
FOR_MISSING |= {"isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num"}
_MISSING_CONSTANTS = ("NA", "NaN", "None", "NULL", "np.nan")
_MODULES = ("np", "numpy", "contr")  # the names that may be followed by a dot and a member
_MOST_DOTS = 10  # in one name; it bounds the search for where a column's name ends


class Use(NamedTuple):
    """How a formula uses a column.

    as_labels       only ever as the labels of a factor
    as_cast         only ever as as.numeric(column)
    may_be_missing  every term that uses it can have a value without it
    """

    as_labels: bool
    as_cast: bool
    may_be_missing: bool


def bind(formula: ParsedFormula, columns: Collection[str]) -> ParsedFormula:
    """The formula with the names in all its atoms resolved against the data's `columns`."""
    return replace(
        formula,
        outcome=bind_atom(formula.outcome, columns),
        offsets=tuple(bind_atom(atom, columns) for atom in formula.offsets),
        atoms={name: bind_atom(atom, columns) for name, atom in formula.atoms.items()},
    )


def bind_atom(atom: Atom, columns: Collection[str]) -> Atom:
    """The atom with its names resolved; an InputError unless it uses at least one column."""
    node = _bind(atom.node, columns, called=False)
    if not columns_of(node):
        raise missing_column(atom.label.python, columns)
    return atom._replace(node=node)


def _bind(node: Node, columns: Collection[str], called: bool) -> Node:
    """The tree with each name resolved. A name that is `called` is a function, never a column.

    R's base::, stats:: and splines:: are ignored. An unknown name, x = 1 for x == 1, and x == NA
    each raise an InputError.
    """
    # formulaic's Q('a b') quotes a name, as backticks do.
    if node.callee == "Q" and len(node.children) == 2:
        node = Node("quoted", node.children[1].text)
    if meant := _assignment_as_test(node, columns) or _comparison_with_na(node, columns):
        raise InputError(f"Cannot compute '{shortened(str(node))}'. Write {shortened(str(meant))}.")
    if re.sub(PACKAGE, "", node.callee) == "ave":
        return _bind_ave(node, columns)
    if node.callee == "group_mean":
        return _bind_group_mean(node, columns)
    if node.kind not in ("name", "quoted"):
        is_call = node.kind == "call"
        bound = [_bind(child, columns, is_call and k == 0) for k, child in enumerate(node.children)]
        return replace(node, children=tuple(bound))
    if node.text in columns and not called:
        return Node("column", node.text)
    if node.kind == "name" and (known := _bind_dotted(node.text, columns, called)):
        return known
    if not called:
        raise missing_column(node.text, columns)
    raise InputError(
        f"The formula calls {shortened(node.text)}(), which is not known."
        f"{nearest(node.text, NAMES)} Use a numpy function as np.name(...), or compute the value "
        "as a column first."
    )


def _bind_dotted(name: str, columns: Collection[str], called: bool) -> Node | None:
    """A name as one of NAMES, a module's member (np.log) or a column's method (x.clip), or None.

    A dot may also be part of a name, as in is.na, so the longest known start of it wins.
    """
    words = re.sub(PACKAGE, "", name).split(".")[:_MOST_DOTS]
    for length in range(len(words), 0, -1):
        stem = ".".join(words[:length])
        members = words[length:]
        is_column = called and bool(members) and stem in columns
        if is_column or (stem in NAMES and (not members or stem in _MODULES)):
            bound = Node("column" if is_column else "object", stem)
            for member in members:
                bound = Node("attribute", member, (bound,))
            return bound
    return None


def _assignment_as_test(node: Node, columns: Collection[str]) -> Node | None:
    """The call that was meant, if it has '=' for '==' as ifelse(x = 1, a, b) has.

    That would be read as naming an argument, and silently give a. In log(x = z) it does name one.
    """
    if node.callee not in (*ROW_WISE, "factor", "np.where") or len(node.children) < 2:
        return None
    function, first, *rest = node.children
    if first.kind != "keyword" or first.text not in columns:
        return None
    # These are also R's names for the first argument, so only a constant after them shows a slip.
    if first.text in ("x", "test") and first.children[0].kind not in ("number", "string"):
        return None
    test = Node("infix", "==", (Node("quoted", first.text), first.children[0]))
    return replace(node, children=(function, test, *rest))


def _comparison_with_na(node: Node, columns: Collection[str]) -> Node | None:
    """is.na(x) for x == NA, which is missing in every row.

    It is the expression that was meant (!is.na(x) for x != NA), or None for any other node. A
    column that is really called NA is left alone.
    """
    if node.kind != "infix" or node.text not in ("==", "!="):
        return None
    left, right = node.children
    if right.kind != "name" or right.text in columns or right.text not in _MISSING_CONSTANTS:
        return None
    return Node("call", "", (Node("name", "is.na" if node.text == "==" else "!is.na"), left))


def _bind_ave(node: Node, columns: Collection[str]) -> Node:
    """Any spelling of ave() as ave(x, function, *groups).

    FUN is the mean by default, as in R, and a bare name f stands for function(x) f(x). It may call
    only row-wise functions and summaries, and use no column but through its argument; each group
    must use a column. Anything else raises an InputError.
    """
    function = node.keywords.get("FUN", Node("name", "mean"))
    if function.kind != "function":
        function = Node("function", "x", (Node("call", "", (function, Node("name", "x"))),))

    # The calls that are not allowed; "" is the callee of a node that is no call.
    calls = {child.callee for child in function.walk()} - {"", *ROW_WISE, *SUMMARIES}
    if not calls and node.arguments and set(node.keywords) <= {"FUN", "na.rm"}:
        children = (
            node.arguments[0],
            function.replaced(Node("name", function.text), Node("parameter", function.text)),
            *node.arguments[1:],
        )
        children = tuple(_bind(child, columns, called=False) for child in children)
        if not columns_of(children[1]) and all(map(columns_of, children[2:])):
            return Node("call", "", (Node("object", "ave"), *children))
    raise InputError(
        f"Cannot compute '{shortened(str(node))}'. Write ave(x, g), ave(x, g, FUN=sd) or "
        f"ave(x, g, FUN=function(v) mean(v, na.rm=TRUE)); FUN may use {listed(SUMMARIES, 10)}."
    )


def _bind_group_mean(node: Node, columns: Collection[str]) -> Node:
    """group_mean(x, grouping) with x resolved, or an InputError for any other arguments.

    The grouping stays text, since its columns are read as ids and not as values.
    """
    if len(node.arguments) != 2 or node.keywords:
        raise InputError(
            f"Cannot compute '{shortened(str(node))}'. Write group_mean(x, school), or "
            "group_mean(x, country/school) if the ids restart."
        )
    x = _bind(node.arguments[0], columns, called=False)
    grouping = str(node.arguments[1])
    return Node("call", "", (Node("object", "group_mean"), x, Node("grouping", grouping)))


def columns_of(node: Node) -> list[str]:
    """The names of the columns in a bound tree, each once, in order of appearance."""
    return list(dict.fromkeys(child.text for child in node.walk() if child.kind == "column"))


def read_as_labels(node: Node) -> list[Node]:
    """The operands that a node reads as labels whatever their type, as factor(k) reads k.

    They are the groups of a bound ave(x, function, *groups), all the arguments of interaction(),
    the first of any other function of labels, and the left side of ==, != or %in% with quoted text.
    """
    if node.callee == "ave":
        return node.arguments[2:]
    if node.callee == "interaction":
        return node.arguments
    if node.callee in (*LABEL_FUNCTIONS, "as.character"):
        return list(node.children[1:2])
    compares = node.kind == "infix" and node.text in EQUALITIES
    if compares and any(child.kind == "string" for child in node.children[1].walk()):
        return [node.children[0]]
    return []


def casts(atoms: Collection[Atom]) -> list[Node]:
    """The calls of as.numeric() and its like that have an argument."""
    return [n for atom in atoms for n in atom.node.walk() if n.callee in CASTS and n.children[1:]]


def uses(atoms: Collection[Atom]) -> dict[str, Use]:
    """How the atoms, taken together, use each of their columns."""
    found: dict[str, Use] = {}
    for atom in atoms:
        labels = [child for node in atom.node.walk() for child in read_as_labels(node)]
        cast = [node.children[1] for node in casts([atom])]
        required = needed(atom.node)
        for node in atom.node.walk():
            if node.kind == "column":
                # Each flag must hold at every use of the column, so it starts as True.
                before = found.get(
                    node.text, Use(as_labels=True, as_cast=True, may_be_missing=True)
                )
                as_labels = before.as_labels and any(node is other for other in labels)
                as_cast = before.as_cast and any(node is other for other in cast)
                may_be_missing = before.may_be_missing and node.text not in required
                found[node.text] = Use(as_labels, as_cast, may_be_missing)
    return found


def varied_columns(node: Node) -> list[str]:
    """The columns whose value in a row changes the term in that same row.

    A group's mean is held fixed, so the columns inside group_mean() and the groupings of ave() are
    not among them.
    """
    if node.kind == "column":
        return [node.text]
    if node.callee == "group_mean":
        return []
    children = node.arguments[:1] if node.callee == "ave" else node.children
    return [name for child in children for name in varied_columns(child)]


def needed(node: Node, parameter: frozenset[str] = frozenset()) -> frozenset[str]:
    """The columns whose being missing in a row is sure to leave the node without a value there.

    As in R, only a missing term costs a row: ifelse(a, b, c) needs a, and what both b and c need.
    Inside the function of ave(), `parameter` holds the columns that its argument needs.
    """
    if node.kind in ("column", "parameter"):
        return frozenset([node.text]) if node.kind == "column" else parameter
    if node.callee == "ave":
        x, function, *groups = node.arguments
        return needed(function, needed(x)).union(*map(needed, groups))
    each = [needed(child, parameter) for child in node.children]
    # Either side alone may settle the result, as FALSE & NA is FALSE.
    if node.kind == "infix" and node.text in ("&", "&&", "and", "|", "||", "or"):
        return each[0] & each[1]
    if is_choice(node):
        test, yes, no = (needed(child, parameter) for child in branches(node))
        return test | (yes & no)
    if node.callee in FOR_MISSING:
        return frozenset()
    # With na.rm=TRUE a summary or a sum always has a value. pmin(), pmax() and rowMeans(cbind())
    # lack one only where all their inputs do.
    if _removes_missing(node):
        if node.callee in (*SUMMARIES, "quantile", "range", "rowSums"):
            return frozenset()
        several = node.arguments[0].arguments if node.callee == "rowMeans" else node.arguments
        if several:
            return frozenset.intersection(*(needed(child, parameter) for child in several))
    return frozenset().union(*each)


def is_choice(node: Node) -> bool:
    """Whether it is ifelse() or np.where(), with its test and both branches."""
    if node.callee == "where":
        return str(node.children[0]) in ("np.where", "numpy.where") and len(node.arguments) == 3
    return node.callee == "ifelse" and len(branches(node)) == 3


def branches(node: Node) -> list[Node]:
    """The test, yes and no of a choice, whether they were given by position or by name."""
    unnamed = iter(node.arguments)
    found = (node.keywords.get(name) or next(unnamed, None) for name in ("test", "yes", "no"))
    return [child for child in found if child]


def _removes_missing(node: Node) -> bool:
    """Whether it is a call with na.rm=TRUE, in any spelling."""
    return node.kind == "call" and bool(node.arguments) and node.sets("na.rm", "na_rm")
