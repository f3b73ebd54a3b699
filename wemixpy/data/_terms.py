"""What a formula's terms do with each column, where that bears on how to read or doubt it."""

import re
from collections.abc import Collection, Iterator, Sequence

import pandas as pd

from .._errors import Note, listed
from ..formula._bind import casts, columns_of
from ..formula._functions import LABEL_FUNCTIONS
from ..formula._split import Atom
from ..formula._syntax import Node
from ..formula._values import is_logical, used_levels
from ..frames._model_frame import Frame

_COMPARISONS = {"<", "<=", ">", ">=", "==", "!=", "%in%"}
_COMPARING_CALLS = {"cut", "digitize", "between", "isin", "lt", "le", "gt", "ge", "eq", "ne"}


def under_cast(atoms: Collection[Atom]) -> set[str]:
    """The columns whose levels as.numeric() may count."""
    free = [c for c in casts(atoms) if not any(n.kind == "infix" or n.keywords for n in c.walk())]
    return {name for cast in free for name in columns_of(cast)}


def compared(atoms: Collection[Atom]) -> dict[str, list[float | str]]:
    """The columns that some term compares, each with the constants it is compared with."""
    found: dict[str, list[float | str]] = {}
    for node in (node for atom in atoms for node in atom.node.walk()):
        is_call = node.callee in _COMPARING_CALLS and len(node.children) > 1
        if is_call or (node.kind == "infix" and node.text in _COMPARISONS):
            for name in columns_of(node):
                found.setdefault(name, []).extend(_constants(node))
    return found


def _constants(node: Node) -> list[float | str]:
    if node.kind in ("number", "string"):
        return [node.text if node.kind == "string" else float(node.text.rstrip("L"))]
    if node.kind == "infix" and node.text not in {*_COMPARISONS, ":"}:
        return []  # the 100 in x / 100 is no limit
    inner = [constant for part in node.children for constant in _constants(part)]
    is_negated = (node.kind, node.text) == ("prefix", "-")
    return [-c if is_negated and not isinstance(c, str) else c for c in inner]


def doubtful_scores(atoms: Collection[Atom], frame: Frame) -> Iterator[Note]:
    """as.numeric() numbers a factor's levels from 1, whatever their labels say.

    That means nothing if they were merely sorted, and is rarely meant if they are numbers.
    """
    for cast in casts(atoms):
        node = cast.children[1]
        while node.callee in LABEL_FUNCTIONS and len(node.children) == 2:
            node = node.children[1]
        factor = frame.values[node.text] if node.kind == "column" else None
        if not isinstance(factor, pd.Categorical) or is_logical(factor):
            continue
        if node.text in frame.unordered and not _count_upward(used_levels(factor)):
            yield Note(
                f"{cast} numbers the labels of '{node.text}' in alphabetical order: "
                f"{listed(factor.categories, 8)}. To set the order, make it a "
                "pandas.Categorical(values, categories, ordered=True), or use the file's codes."
            )
        elif _are_other_numbers(factor.categories.tolist()):
            yield Note(
                f"{cast} gives the ranks 1, 2, 3 and so on of the categories of '{node.text}', not "
                f"the numbers that label them: {listed(factor.categories, 8)}. For those, convert "
                "the column, or pass convert_categoricals=False to read_spss or read_stata."
            )


def _are_other_numbers(labels: Sequence[object]) -> bool:
    """Whether most of the labels are numbers, and not just their own ranks."""
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").dropna()
    return 2 * len(numbers) > len(labels) and bool((numbers != numbers.index + 1).any())


def _count_upward(labels: Sequence[object]) -> bool:
    """Labels such as '1 never', '2 often' show their own order."""
    starts = [re.match(r"-?\d+(\.\d+)?", str(label)) for label in labels]
    numbers = [float(start[0]) for start in starts if start]
    return len(numbers) == len(labels) and numbers == sorted(numbers)
