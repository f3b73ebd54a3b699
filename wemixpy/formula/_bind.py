"""Deciding which names in a formula are the data's columns."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from .._errors import InputError, listed, nearest, shortened
from ._functions import LABEL_FUNCTIONS, NAMES
from ._split import Atom, ParsedFormula
from ._syntax import Node


class Use(NamedTuple):
    """How a formula uses a column."""

    as_labels: bool  # only ever as the labels of a factor
    may_be_missing: bool  # only ever in terms that ask is.na() of it


def missing_column(name: str, columns: Collection[str]) -> InputError:
    hint = nearest(name, columns)
    return InputError(
        f"The data has no column '{shortened(name)}'."
        + (hint or f" It has {listed(columns)}; variables outside the data are not seen.")
    )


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
    if node.kind == "call" and node.parts[0].text == "Q" and len(node.parts) == 2:
        node = Node("quoted", node.parts[1].text)
    if node.kind not in ("name", "quoted"):
        parts = (
            _bind(p, columns, node.kind == "call" and k == 0) for k, p in enumerate(node.parts)
        )
        return replace(node, parts=tuple(parts))
    if node.text in columns and not called:
        return Node("column", node.text)
    if node.kind == "name":
        words = node.text.split(".")[:10]
        for length in range(len(words), 0, -1):
            stem, rest = ".".join(words[:length]), words[length:]
            is_column = called and bool(rest) and stem in columns
            if is_column or (stem in NAMES and (not rest or stem in ("np", "numpy", "contr"))):
                bound = Node("column" if is_column else "object", stem)
                for word in rest:
                    bound = Node("attribute", word, (bound,))
                return bound
    if called:
        raise InputError(
            f"The formula calls {shortened(node.text)}(), which is not known."
            f"{nearest(node.text, NAMES)} Use a numpy function as np.name(...), or compute the "
            "value as a column first."
        )
    raise missing_column(node.text, columns)


def columns_of(node: Node) -> list[str]:
    return list(dict.fromkeys(part.text for part in node.walk() if part.kind == "column"))


def uses(atoms: Collection[Atom]) -> dict[str, Use]:
    found: dict[str, Use] = {}
    for atom in atoms:
        nodes = list(atom.node.walk())
        calls = [(n.parts[0].text, n.parts[1]) for n in nodes if n.kind == "call" and n.parts[1:]]
        labelled = [first for name, first in calls if name in LABEL_FUNCTIONS]
        labelled += [
            n.parts[0]
            for n in nodes
            if n.kind == "infix"
            and n.text in ("==", "!=", "%in%")
            and any(part.kind == "string" for part in n.parts[1].walk())
        ]
        for node in nodes:
            if node.kind == "column":
                before = found.get(node.text, Use(True, True))
                found[node.text] = Use(
                    before.as_labels and any(node is other for other in labelled),
                    before.may_be_missing and ("is.na", node) in calls,
                )
    return found
