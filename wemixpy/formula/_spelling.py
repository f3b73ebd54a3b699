"""One key for all the ways of writing an atom, as I(x**2), I(x^2) and {x ^ 2} are."""

import inspect
import re
from functools import lru_cache

from .._errors import InputError
from ._bases import BASES
from ._functions import FUNCTIONS
from ._syntax import PACKAGE, Node, parse_expression, unbraced

_OPERATORS = {"**": "^", "&&": "&", "and": "&", "||": "|", "or": "|", "~": "!"}
_NAMES = {"True": "TRUE", "False": "FALSE", "where": "ifelse", "as.factor": "factor", "C": "factor"}


# The same atoms are asked for again and again. The size is our own choice, to bound the memory.
@lru_cache(maxsize=4096)
def spelling_key(text: str) -> str:
    """The same for two atoms that differ only in spelling; an InputError if it is no atom."""
    return _key(parse_expression(unbraced(text)))


def same_atom(text: str, atom: str) -> bool:
    """Whether any text is a spelling of an atom."""
    try:
        return spelling_key(text) == spelling_key(atom)
    except InputError:
        return False


def column_key(name: str) -> str:
    """The key of the column `name`."""
    return f"`{name}`"


def factor_key(name: str) -> str:
    """The key of factor(name)."""
    return f"factor({column_key(name)})"


def _key(node: Node) -> str:
    """A tree as text in one spelling.

    Every operation gets parentheses, so that none of those that were written matter.
    """
    match node.kind:
        case "name" | "quoted":
            return column_key(_NAMES[node.text] if node.text in ("True", "False") else node.text)
        case "number":
            return repr(node.number)
        case "string":
            return repr(node.text)
        case "paren":
            return _key(node.children[0])
        case "prefix" | "infix":
            symbol = _OPERATORS.get(node.text, node.text)
            return f"({symbol} {' '.join(map(_key, node.children))})"
        case "list":
            return f"c({', '.join(map(_key, node.children))})"
        case "call":
            return _key_of_call(node)
    return f"{node.kind}:{node.text}({', '.join(map(_key, node.children))})"


def _key_of_call(node: Node) -> str:
    """The key of a call: without np. or a package, and with its arguments in one order.

    Synonyms such as C() and factor() share a name. I(expression) has the key of the expression, and
    Q('name') that of the column.
    """
    function = node.children[0]
    arguments = node.arguments
    name = re.sub(rf"^(np\.|numpy\.|{PACKAGE})", "", function.text)
    if len(arguments) == 1 and not node.keywords and function.kind == "name":
        # I(x) must stay apart from x: x:I(x) is a square, where x:x is just x.
        if name == "I" and arguments[0].kind not in ("name", "quoted"):
            return _key(arguments[0])
        if name == "Q":
            return column_key(arguments[0].text)
    callee = _NAMES.get(name, name) if function.kind == "name" else _key(function)
    by_place = [_key(child) for child in arguments]
    by_name = {keyword.replace(".", "_"): _key(child) for keyword, child in node.keywords.items()}
    # An argument that has its own place is the same with or without its name.
    for keyword in _parameters(name)[len(by_place) :]:
        if keyword not in by_name:
            break
        by_place.append(by_name.pop(keyword))
    named = [f"{keyword}={key}" for keyword, key in sorted(by_name.items())]
    return f"{callee}({', '.join([*by_place, *named])})"


def _parameters(name: str) -> list[str]:
    """The names of a function's parameters, in order; none if they are not known."""
    try:
        return list(inspect.signature((BASES | FUNCTIONS)[name]).parameters)
    except (KeyError, ValueError):
        return []
