"""Expressions inside a formula's terms, in R's or Python's spelling, with R's precedence."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .. import _limits
from .._errors import InputError, shortened

QUOTED = r"""`[^`]+`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TOKEN = re.compile(
    rf"""\s*(?:(?P<quoted>{QUOTED})
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?![\w.]))
    |(?P<name>[\w.]+)
    |(?P<symbol>%in%|%%|%/%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^%<>=!~&|:,()\[\]{{}}]))""",
    re.VERBOSE | re.DOTALL,
)
_BINDING = {
    **dict.fromkeys(["|", "||", "or"], 1),
    **dict.fromkeys(["&", "&&", "and"], 2),
    **dict.fromkeys(["<", ">", "<=", ">=", "==", "!="], 4),
    **dict.fromkeys(["+", "-"], 5),
    **dict.fromkeys(["*", "/", "//", "%"], 6),
    **dict.fromkeys(["%in%", "%%", "%/%"], 7),
    ":": 8,
    **dict.fromkeys(["^", "**"], 10),
}
_PREFIX = {"!": 3, "~": 9, "-": 9, "+": 9}
_CLOSER = {"(": ")", "[": "]", "{": "}"}
_TIGHT = {"^", "/", ":", "%%", "%/%"}  # R prints these without spaces


@dataclass(frozen=True)
class Node:
    """A piece of an expression.

    The kinds are number, string, name, quoted (a name in backticks), prefix, infix, call,
    attribute, keyword, paren, list and dict. Binding turns names into column and object.
    """

    kind: str
    text: str = ""
    parts: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def __str__(self) -> str:
        """The expression as R prints it."""
        parts = [str(part) for part in self.parts]
        match self.kind:
            case "string":
                return f'"{self.text}"'
            case "number":
                return self.text if self.text.endswith("L") else f"{float(self.text):.15g}"
            case "quoted" | "column" if not re.fullmatch(r"([^\W\d_]|\.(?!\d))[\w.]*", self.text):
                return f"`{self.text}`"
            case "prefix":
                return self.text + parts[0]
            case "infix":
                symbol = "^" if self.text == "**" else self.text
                return (symbol if symbol in _TIGHT else f" {symbol} ").join(parts)
            case "call":
                return f"{parts[0]}({', '.join(parts[1:])})"
            case "attribute":
                return f"{parts[0]}.{self.text}"
            case "keyword":
                return f"{self.text} = {parts[0]}"
            case "paren":
                return f"({parts[0]})"
            case "list" | "dict":
                return self.text + ", ".join(parts) + _CLOSER[self.text]
        return self.text


def parse_expression(text: str) -> Node:
    parser = _Parser(text)
    node = parser.expression(0)
    if parser.peek() != ("end", ""):
        raise parser.error(f"'{parser.peek()[1]}' is not expected there")
    return node


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.at, self.depth, self.operators = text.strip(), 0, 0, 0
        self.tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(self.text):
            found = _TOKEN.match(self.text, position)
            if found is None or found.lastgroup is None:
                raise self.error(f"{self.text[position:].lstrip()[0]!r} is not expected there")
            self.tokens.append((found.lastgroup, found[found.lastgroup]))
            position = found.end()

    def error(self, cause: str) -> InputError:
        return InputError(
            f"Cannot read '{shortened(self.text)}' in the formula: {cause}. Put a column name "
            "with spaces or symbols in `backticks`, or compute the value as a column first."
        )

    def peek(self, ahead: int = 0) -> tuple[str, str]:
        at = self.at + ahead
        return self.tokens[at] if at < len(self.tokens) else ("end", "")

    def take(self, symbol: str) -> bool:
        found = self.peek() == ("symbol", symbol)
        self.at += found
        return found

    def count(self) -> None:
        self.operators += 1
        if self.operators > _limits.EXPRESSION_OPERATORS:
            raise self.error(
                f"it has more than the limit of {_limits.EXPRESSION_OPERATORS} operators"
            )

    def expression(self, floor: int) -> Node:
        self.depth += 1
        if self.depth > 2 * _limits.FORMULA_DEPTH:
            raise self.error("it is nested past the limit")
        left, compared = self.operand(), False
        while (power := _BINDING.get(symbol := self.peek()[1], 0)) > floor:
            if power == 4 and compared:
                raise self.error("comparisons cannot be chained; join them with &")
            self.at, compared = self.at + 1, power == 4
            self.count()
            # Powers group from the right.
            left = Node("infix", symbol, (left, self.expression(power - (power == 10))))
        self.depth -= 1
        return left

    def operand(self) -> Node:
        kind, text = self.peek()
        self.at += 1
        if kind == "symbol" and text in _PREFIX:
            return Node("prefix", text, (self.expression(_PREFIX[text]),))
        if kind == "quoted":
            inner = text[1:-1] if text[0] == "`" else re.sub(r"\\(.)", r"\1", text[1:-1])
            node = Node("quoted" if text[0] == "`" else "string", inner)
        elif kind in ("name", "number"):
            node = Node(kind, text)
        elif text in _CLOSER:
            items = self.items(_CLOSER[text])
            if text == "(" and len(items) == 1:
                node = Node("paren", "", items)
            else:
                node = Node("dict" if text == "{" else "list", text, items)
        else:
            raise self.error(f"'{text}' is not expected there" if text else "it ends too soon")
        while True:
            if self.take("("):
                node = Node("call", "", (node, *self.items(")")))
            elif self.peek()[0] == "name" and self.peek()[1].startswith("."):
                for name in self.peek()[1][1:].split("."):
                    self.count()
                    node = Node("attribute", name, (node,))
                self.at += 1
            else:
                return node
            self.count()

    def items(self, closer: str) -> tuple[Node, ...]:
        items = []
        while not self.take(closer):
            kind, text = self.peek()
            if self.peek(1) == ("symbol", ":" if closer == "}" else "="):
                self.at += 2
                key = text[1:-1] if kind == "quoted" else text
                items.append(Node("keyword", key, (self.expression(0),)))
            else:
                items.append(self.expression(0))
            if not self.take(",") and self.peek() != ("symbol", closer):
                raise self.error(f"a ',' or '{closer}' is missing")
        return tuple(items)
