"""Deciding which names in a formula are the data's columns."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from .._errors import InputError, listed, nearest, shortened
from ._functions import CASTS, LABEL_FUNCTIONS, NAMES, ROW_WISE, SUMMARIES
from ._hints import missing_column
from ._split import Atom, ParsedFormula
from ._syntax import PACKAGE, Node

# What to write for functions that are at home elsewhere.
_INSTEAD = {
    "ln": "log(x)",
    **dict.fromkeys(["paste", "paste0"], "interaction(a, b)"),
    **dict.fromkeys(["if_else", "case_when", "recode", "coalesce"], "ifelse(test, yes, no)"),
    **dict.fromkeys(["s", "rcs"], "ns(x, df=4)"),
    **dict.fromkeys(["ntile", "qcut"], "cut(x, quantile(x), include.lowest=TRUE)"),
    "fct_relevel": "relevel(f, ref='a')",
}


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
    return replace(
        formula,
        outcome=bind_atom(formula.outcome, columns),
        offsets=tuple(bind_atom(atom, columns) for atom in formula.offsets),
        atoms={name: bind_atom(atom, columns) for name, atom in formula.atoms.items()},
    )


def bind_atom(atom: Atom, columns: Collection[str]) -> Atom:
    node = _bind(atom.node, columns, called=False)
    if not columns_of(node):
        raise missing_column(atom.label.python, columns)
    return atom._replace(node=node)


def _bind(node: Node, columns: Collection[str], called: bool) -> Node:
    if node.callee == "Q" and len(node.children) == 2:
        node = Node("quoted", node.children[1].text)
    _check_slips(node, columns)
    if re.sub(PACKAGE, "", node.callee) == "ave":
        return _bind_ave(node, columns)
    if node.callee == "group_mean":
        return _bind_group_mean(node, columns)
    if node.kind not in ("name", "quoted"):
        is_call = node.kind == "call"
        parts = [_bind(part, columns, is_call and k == 0) for k, part in enumerate(node.children)]
        return replace(node, children=tuple(parts))
    if node.text in columns and not called:
        return Node("column", node.text)
    if node.kind == "name":
        words = re.sub(PACKAGE, "", node.text).split(".")[:10]
        for length in range(len(words), 0, -1):
            stem, rest = ".".join(words[:length]), words[length:]
            is_column = called and bool(rest) and stem in columns
            if is_column or (stem in NAMES and (not rest or stem in ("np", "numpy", "contr"))):
                bound = Node("column" if is_column else "object", stem)
                for word in rest:
                    bound = Node("attribute", word, (bound,))
                return bound
    if not called:
        raise missing_column(node.text, columns)
    hint = nearest(node.text, NAMES)
    if node.text in _INSTEAD:
        hint = f" Write {_INSTEAD[node.text]}."
    elif node.text in columns:
        hint = f" Is a '+' missing after the column '{shortened(node.text)}'?"
    raise InputError(
        f"The formula calls {shortened(node.text)}(), which is not known.{hint} Use a numpy "
        "function as np.name(...), or compute the value as a column first."
    )


def _check_slips(node: Node, columns: Collection[str]) -> None:
    """Refuse expressions that can be read, but not as they were meant.

    In ifelse(f = "a", ...) a comparison is meant, but in log(x = z) R's own argument x.
    """
    meant = None
    first = node.children[1] if node.callee and node.children[1:] else Node("")
    names_column = first.kind == "keyword" and first.text in columns
    if names_column and node.callee in (*ROW_WISE, "factor", "np.where"):
        if first.text not in ("x", "test") or first.children[0].kind in ("number", "string"):
            test = Node("infix", "==", (Node("quoted", first.text), first.children[0]))
            meant = replace(node, children=(node.children[0], test, *node.children[2:]))
    elif node.callee in ("min", "max") and len(node.arguments) > 1:
        meant = replace(node, children=(Node("name", f"p{node.callee}"), *node.children[1:]))
    elif node.kind == "infix" and node.text in ("==", "!="):
        left, right = node.children
        if right.kind == "name" and right.text not in columns:
            if right.text in ("NA", "NaN", "None", "NULL", "np.nan"):
                function = "is.na" if node.text == "==" else "!is.na"
                meant = Node("call", "", (Node("name", function), left))
            elif right.text.upper() in ("TRUE", "FALSE") and right.text not in NAMES:
                meant = replace(node, children=(left, Node("name", right.text.upper())))
            elif right.text.split(".")[0] not in NAMES:
                quoted = replace(node, children=(left, Node("string", right.text)))
                error = missing_column(right.text, columns)
                raise InputError(f"{error} A label needs quotes: {shortened(str(quoted))}.")
    if meant:
        raise InputError(f"Cannot compute '{shortened(str(node))}'. Write {shortened(str(meant))}.")


def _bind_ave(node: Node, columns: Collection[str]) -> Node:
    """Any spelling of ave() as ave(x, function, *groups)."""
    function = node.keywords.get("FUN", Node("name", "mean"))
    if function.kind != "function":
        function = Node("function", "x", (Node("call", "", (function, Node("name", "x"))),))

    calls = {part.callee for part in function.walk()} - {"", *ROW_WISE, *SUMMARIES}
    if not calls and node.arguments and set(node.keywords) <= {"FUN", "na.rm"}:
        parts = (
            node.arguments[0],
            function.replaced(Node("name", function.text), Node("parameter", function.text)),
            *node.arguments[1:],
        )
        parts = tuple(_bind(part, columns, called=False) for part in parts)
        if not columns_of(parts[1]) and all(map(columns_of, parts[2:])):
            return Node("call", "", (Node("object", "ave"), *parts))
    raise InputError(
        f"Cannot compute '{shortened(str(node))}'. Write ave(x, g), ave(x, g, FUN=sd) or "
        f"ave(x, g, FUN=function(v) mean(v, na.rm=TRUE)); FUN may use {listed(SUMMARIES, 10)}."
    )


def _bind_group_mean(node: Node, columns: Collection[str]) -> Node:
    """The grouping stays text, since its columns are read as ids and not as values."""
    if len(node.arguments) != 2 or node.keywords:
        raise InputError(
            f"Cannot compute '{shortened(str(node))}'. Write group_mean(x, school), or "
            "group_mean(x, country/school) if the ids restart."
        )
    x, grouping = _bind(node.arguments[0], columns, called=False), str(node.arguments[1])
    return Node("call", "", (Node("object", "group_mean"), x, Node("grouping", grouping)))


def columns_of(node: Node) -> list[str]:
    return list(dict.fromkeys(part.text for part in node.walk() if part.kind == "column"))


def read_as_labels(node: Node) -> list[Node]:
    """The parts of a node that it reads as labels, whatever their type."""
    if node.callee == "ave":
        return node.arguments[2:]
    if node.callee == "interaction":
        return node.arguments
    if node.callee in (*LABEL_FUNCTIONS, "as.character"):
        return list(node.children[1:2])
    compares = node.kind == "infix" and node.text in ("==", "!=", "%in%")
    if compares and any(part.kind == "string" for part in node.children[1].walk()):
        return [node.children[0]]
    return []


def casts(atoms: Collection[Atom]) -> list[Node]:
    """The calls of as.numeric() and its like that have an argument."""
    return [n for atom in atoms for n in atom.node.walk() if n.callee in CASTS and n.children[1:]]


def uses(atoms: Collection[Atom]) -> dict[str, Use]:
    found: dict[str, Use] = {}
    for atom in atoms:
        labels = [part for node in atom.node.walk() for part in read_as_labels(node)]
        cast = [node.children[1] for node in casts([atom])]
        required = needed(atom.node)
        for node in atom.node.walk():
            if node.kind == "column":
                before = found.get(node.text, Use(True, True, True))
                as_labels = before.as_labels and any(node is other for other in labels)
                as_cast = before.as_cast and any(node is other for other in cast)
                may_be_missing = before.may_be_missing and node.text not in required
                found[node.text] = Use(as_labels, as_cast, may_be_missing)
    return found


def varied_columns(node: Node) -> list[str]:
    """The columns through which a row's own values change a term."""
    if node.kind == "column":
        return [node.text]
    if node.callee == "group_mean":
        return []
    parts = node.arguments[:1] if node.callee == "ave" else node.children
    return [name for part in parts for name in varied_columns(part)]


# Which columns a term cannot do without. As in R, only a missing term costs a row.

# Functions and methods that are there to deal with missing values.
FOR_MISSING = {"is.na", "addNA", "length"}
FOR_MISSING |= {"isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num"}


def needed(node: Node, parameter: frozenset[str] = frozenset()) -> frozenset[str]:
    """The columns whose being missing in a row is sure to leave the node without a value there."""
    if node.kind in ("column", "parameter"):
        return frozenset([node.text]) if node.kind == "column" else parameter
    if node.callee == "ave":
        x, function, *groups = node.arguments
        return needed(function, needed(x)).union(*map(needed, groups))
    each = [needed(part, parameter) for part in node.children]
    if node.kind == "infix" and node.text in ("&", "&&", "and", "|", "||", "or"):
        return each[0] & each[1]
    if is_choice(node):
        test, yes, no = (needed(part, parameter) for part in branches(node))
        return test | (yes & no)
    if node.callee in FOR_MISSING:
        return frozenset()
    if _removes_missing(node):
        if node.callee in (*SUMMARIES, "quantile", "range", "rowSums"):
            return frozenset()
        several = node.arguments[0].arguments if node.callee == "rowMeans" else node.arguments
        if several:
            return frozenset.intersection(*(needed(part, parameter) for part in several))
    return frozenset().union(*each)


def is_choice(node: Node) -> bool:
    """Whether it is ifelse() or np.where(), with its test and both branches."""
    if node.callee == "where":
        return str(node.children[0]) in ("np.where", "numpy.where") and len(node.arguments) == 3
    return node.callee == "ifelse" and len(branches(node)) == 3


def branches(node: Node) -> list[Node]:
    unnamed = iter(node.arguments)
    found = (node.keywords.get(name) or next(unnamed, None) for name in ("test", "yes", "no"))
    return [part for part in found if part]


def _removes_missing(node: Node) -> bool:
    if node.kind != "call" or not node.arguments:
        return False
    keywords = {name.replace("_", "."): value.text for name, value in node.keywords.items()}
    return keywords.get("na.rm") in ("TRUE", "True", "T", "1")
