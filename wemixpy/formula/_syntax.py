"""Expressions inside a formula's terms, in R's or Python's spelling, with R's precedence."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import _limits
from .._errors import InputError, shortened

# A name in backticks, or text in either kind of quotes.
QUOTED = r"""`[^`]+`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
PACKAGE = r"\b(?:base|stats|splines)::"  # the R packages whose functions a formula may call
RANKINGS = ("<", "<=", ">", ">=")
EQUALITIES = ("==", "!=", "%in%")
# One token, after any spaces. A number may end in R's L for an integer, and must not run on into
# letters or a second dot: 2x and 1.2.3 are names. So is the backslash of R's short function, \(x).
_TOKEN = re.compile(
    rf"""\s*(?:(?P<quoted>{QUOTED})
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?![\w.]))
    |(?P<name>(?:{PACKAGE})?[\w.]+|\\(?=\())
    |(?P<symbol>%in%|%%|%/%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^%<>=!~&|:,()\[\]{{}}])
    |(?P<stray>\S))""",
    re.VERBOSE | re.DOTALL,
)
# How tightly each operator holds its operands, in the order of R's ?Syntax: the higher, the sooner.
_BINDING = {
    **dict.fromkeys(["|", "||", "or"], 1),
    **dict.fromkeys(["&", "&&", "and"], 2),
    **dict.fromkeys([*RANKINGS, "==", "!="], 4),
    **dict.fromkeys(["+", "-"], 5),
    **dict.fromkeys(["*", "/", "//", "%"], 6),
    **dict.fromkeys(["%in%", "%%", "%/%"], 7),
    ":": 8,
    **dict.fromkeys(["^", "**"], 10),
}
_PREFIX = {"!": 3, "~": 9, "-": 9, "+": 9}  # on the same scale
_CLOSER = {"(": ")", "[": "]", "{": "}"}
_TIGHT = {"^", "/", ":", "%%", "%/%"}  # R prints these without spaces
# How a kind of node is printed; {0} is its child.
_LAYOUTS = {
    "string": '"{text}"',
    "prefix": "{text}{0}",
    "attribute": "{0}.{text}",
    "keyword": "{text} = {0}",
    "function": "function({text}) {0}",
    "paren": "({0})",
}


def r_number(number: float) -> str:
    """A number as R prints it: 15 significant digits, fixed or scientific, whichever is shorter."""
    # Adding 0.0 turns -0.0 into 0.0.
    number = float(f"{number + 0.0:.15g}")
    fixed = np.format_float_positional(number, trim="-")
    scientific = np.format_float_scientific(number, trim="-")
    return min(fixed, scientific, key=len).replace("inf", "Inf")


@dataclass(frozen=True)
class Node:
    """A node of an expression's parse tree.

    The kinds are number, string, name, quoted (a name in backticks), prefix, infix, call,
    attribute, keyword, paren, list, dict and function. Binding turns names into column, object
    and parameter (a function's). `text` is the name, symbol or literal, and `children` are the
    operands; those of a call are the function and then its arguments.
    """

    kind: str
    text: str = ""
    children: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        """This node and all below it, each before its children."""
        yield self
        for child in self.children:
            yield from child.walk()

    def replaced(self, old: "Node", new: "Node") -> "Node":
        """The tree with `new` wherever it has `old`."""
        children = tuple(child.replaced(old, new) for child in self.children)
        return new if self == old else Node(self.kind, self.text, children)

    @property
    def number(self) -> float:
        """The value of a number; R marks an integer with L."""
        return float(self.text.rstrip("L"))

    @property
    def callee(self) -> str:
        """The name of the function or method that a call calls; empty for any other node."""
        return self.children[0].text if self.kind == "call" else ""

    @property
    def arguments(self) -> list["Node"]:
        """A call's unnamed arguments."""
        return [child for child in self.children[1:] if child.kind != "keyword"]

    @property
    def keywords(self) -> dict[str, "Node"]:
        """A call's named arguments."""
        return {
            child.text: child.children[0] for child in self.children[1:] if child.kind == "keyword"
        }

    def sets(self, *spellings: str) -> bool:
        """Whether the call has a keyword, in any of these spellings, that is written as true."""
        given = (value for name, value in self.keywords.items() if name in spellings)
        return any(value.text in ("TRUE", "True", "T", "1") for value in given)

    def __str__(self) -> str:
        return self.printed(as_in_r=True)

    def printed(self, as_in_r: bool) -> str:
        """As text with R's spacing, and with `as_in_r` in R's spelling of constants too."""
        children = [child.printed(as_in_r) for child in self.children]
        match self.kind:
            case "number" if as_in_r:
                return f"{self.number:.0f}" if self.text.endswith("L") else r_number(self.number)
            case "name" if as_in_r and re.fullmatch("NA_(real|integer|character)_", self.text):
                return "NA"
            case "number":
                return self.text if self.text.endswith("L") else f"{float(self.text):.15g}"
            # A name needs backticks unless it starts with a letter, or a dot that no digit follows,
            # and has only letters, digits, dots and underscores.
            case "quoted" | "column" if not re.fullmatch(r"([^\W\d_]|\.(?!\d))[\w.]*", self.text):
                return f"`{self.text}`"
            case "infix":
                symbol = "^" if self.text == "**" else self.text
                return (symbol if symbol in _TIGHT else f" {symbol} ").join(children)
            case "call":
                return f"{children[0]}({', '.join(children[1:])})"
            case "list" | "dict":
                return self.text + ", ".join(children) + _CLOSER[self.text]
        return _LAYOUTS.get(self.kind, "{text}").format(*children, text=self.text)


def hidden(pattern: str, text: str) -> str:
    """The text with underscores over each match, so that all else keeps its position."""
    return re.sub(pattern, lambda match: "_" * len(match[0]), text, flags=re.DOTALL)


def unbraced(text: str) -> str:
    """An atom without the braces of formulaic's {x + 1}, which stand for I(x + 1)."""
    return text[1:-1] if text.startswith("{") and text.endswith("}") else text


def parse_expression(text: str) -> Node:
    """The tree of an expression, or an InputError that says where it cannot be read."""
    return _Parser(text).whole()


class _Parser:
    """Precedence climbing (Pratt 1973) over `tokens`, each a kind and its text.

    `at` is the next token's position. `depth` and `operators` are counted against the limits.
    """

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.at = self.depth = self.operators = 0
        self.tokens: list[tuple[str, str]] = []
        for found in _TOKEN.finditer(self.text):
            kind = str(found.lastgroup)
            if kind == "stray":
                raise self.error(f"{found[kind]!r} is not expected there")
            self.tokens.append((kind, found[kind]))

    def error(self, cause: str) -> InputError:
        return InputError(
            f"Cannot read '{shortened(self.text)}' in the formula: {cause}. Compare with ==, !=, "
            "<=, >= or %in%, put a column name with spaces or symbols in `backticks`, or compute "
            "the value as a column first."
        )

    def peek(self, ahead: int = 0) -> tuple[str, str]:
        """The kind and text of the next token, or of one further `ahead`, without taking it."""
        at = self.at + ahead
        return self.tokens[at] if at < len(self.tokens) else ("end", "")

    def take(self, symbol: str) -> bool:
        """Whether the next token is `symbol`; if so, move past it."""
        found = self.peek() == ("symbol", symbol)
        if found:
            self.at += 1
        return found

    def count(self) -> None:
        """Count one more operator or call against the limit."""
        self.operators += 1
        limit = _limits.EXPRESSION_OPERATORS
        if self.operators > limit:
            raise self.error(f"it has more than the limit of {limit} operators")

    def whole(self) -> Node:
        """The tree of all the tokens."""
        node = self.expression(0)  # every operator binds more tightly than 0
        if self.peek() != ("end", ""):
            raise self.error(f"'{self.peek()[1]}' is not expected there")
        return node

    def expression(self, floor: int) -> Node:
        """The longest expression from here whose operators bind more tightly than `floor`.

        Powers group from the right, and all others from the left.
        """
        self.depth += 1
        # A parenthesis and an operator inside it each go one deeper, so a level counts twice.
        if self.depth > 2 * _limits.FORMULA_DEPTH:
            raise self.error("it is nested past the limit")
        left = self.operand()
        compared = False
        while _BINDING.get(self.peek()[1], 0) > floor:
            symbol = self.peek()[1]
            binding = _BINDING[symbol]
            if binding == _BINDING["=="] and compared:
                raise self.error("comparisons cannot be chained; join them with &")
            compared = binding == _BINDING["=="]
            self.at += 1
            self.count()
            # With a floor one lower, the right side takes in the next power too: a^(b^c).
            right = self.expression(binding - 1 if symbol in ("^", "**") else binding)
            left = Node("infix", symbol, (left, right))
        self.depth -= 1
        return left

    def operand(self) -> Node:
        """A signed expression, a function, a constant, a name or a bracket, with its calls."""
        kind, text = self.peek()
        self.at += 1
        if kind == "symbol" and text in _PREFIX:
            return Node("prefix", text, (self.expression(_PREFIX[text]),))
        # R's function(v) and its short form: the 3 tokens to pass are '(', the parameter and ')'.
        if text in ("function", "\\") and (self.peek()[1], self.peek(2)[1]) == ("(", ")"):
            parameter = self.peek(1)[1]
            self.at += 3
            return Node("function", parameter, (self.expression(0),))
        if kind == "quoted":
            # Without its quotes; in text, a backslash only protects the character after it.
            inner = text[1:-1] if text[0] == "`" else re.sub(r"\\(.)", r"\1", text[1:-1])
            node = Node("quoted" if text[0] == "`" else "string", inner)
        elif kind in ("name", "number"):
            node = Node(kind, text)
        elif text in _CLOSER:
            items = self.items(_CLOSER[text])
            if text == "(" and any(item.kind == "keyword" for item in items):
                raise self.error("'=' is not expected there")
            if text == "(" and len(items) == 1:
                node = Node("paren", "", items)
            else:
                node = Node("dict" if text == "{" else "list", text, items)
        else:
            raise self.error(f"'{text}' is not expected there" if text else "it ends too soon")
        while True:
            if self.peek() == ("symbol", "["):
                raise self.error("'[' cannot pick elements, so write x or scale(x) without it")
            if self.take("("):
                node = Node("call", "", (node, *self.items(")")))
            # A method after a bracket, as in (x + z).abs(), comes as a name that starts with a dot.
            elif self.peek()[0] == "name" and self.peek()[1].startswith("."):
                for name in self.peek()[1][1:].split("."):
                    self.count()
                    node = Node("attribute", name, (node,))
                self.at += 1
            else:
                return node
            self.count()

    def items(self, closer: str) -> tuple[Node, ...]:
        """The expressions up to `closer`. Both `a = 1` and, in braces, `a: 1` are keywords."""
        items = []
        while not self.take(closer):
            kind, text = self.peek()
            if self.peek(1) == ("symbol", ":" if closer == "}" else "="):
                self.at += 2  # past the name and its sign
                key = text[1:-1] if kind == "quoted" else text
                items.append(Node("keyword", key, (self.expression(0),)))
            else:
                items.append(self.expression(0))
            if not self.take(",") and self.peek() != ("symbol", closer):
                raise self.error(f"a ',' or '{closer}' is missing")
        return tuple(items)
