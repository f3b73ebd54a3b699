"""A formula's tokens, nested by parenthesis."""

import re
from math import prod

from .. import _limits
from .._errors import InputError
from ._formulaic import Item, tokens
from ._syntax import PACKAGE, QUOTED, hidden

_MOST_WORK = 10**9  # a count of products stops here, far past any limit
_HIGHEST_POWER = 30  # 2 to this power is past _MOST_WORK


def read_items(formula: str) -> tuple[str, list[Item]]:
    """The tidied text, and its items nested by parenthesis.

    Tidying removes the space that R allows between a function and its parenthesis. The tokenizer
    does not see quotes inside calls, so what they hold is hidden from it.

    R's package prefixes and the backslash of its short functions are hidden too, under underscores
    that keep every position. A formula past a limit, with a '$' or with unmatched brackets raises
    an InputError.
    """
    if len(formula) > _limits.FORMULA_CHARACTERS:
        raise InputError(
            f"The formula has {len(formula):,} characters; the limit is "
            f"{_limits.FORMULA_CHARACTERS:,}. Compute long expressions as columns first."
        )
    text = re.sub(rf"({QUOTED})|(?<=\w)\s+(?=\()", lambda m: m[1] or "", formula, flags=re.DOTALL)
    masked = hidden(rf"{PACKAGE}|\\(?=\()", hidden(QUOTED, text))
    if "$" in masked:
        raise InputError("A formula names its columns alone: write x, and not data$x.")
    # The parentheses that are still open, on top of one group for the whole text.
    stack = [Item("group", "", 0, len(text))]
    for token in tokens(masked):
        start = token.start
        stop = token.stop
        items = stack[-1].items
        if token.kind == "context" and token.text == "(":
            stack.append(Item("group", "", start, start))
            items.append(stack[-1])
            if len(stack) > _limits.FORMULA_DEPTH:
                raise InputError(
                    f"The formula is nested past the limit of {_limits.FORMULA_DEPTH} parentheses. "
                    "Compute long expressions as columns first."
                )
        elif token.kind == "context":
            if token.text != ")" or len(stack) == 1:
                raise InputError(f"The formula has a stray '{token.text}'. Check its brackets.")
            stack.pop().stop = stop
        elif token.kind == "operator" and masked[start] == "%":
            # The tokenizer leaves the percent signs of %in% out of the text, and the last out of
            # the span.
            items.append(Item("operator", f"%{token.text}%", start, stop + 1))
        elif token.kind == "operator":
            # It joins adjacent operators, as in "~ -", so they are parted; ** and || stay whole.
            for found in re.finditer(r"\*\*|\|\||\S", masked[start:stop]):
                items.append(Item("operator", found[0], start + found.start(), start + found.end()))
        else:
            # The span of {x + 1} lacks its closing brace.
            stop = stop + 1 if masked[start] == "{" else stop
            kind = "value" if token.kind == "value" else "atom"
            items.append(Item(kind, text[start:stop], start, stop))
    if len(stack) > 1:
        raise InputError("The formula has a '(' that is never closed. Check its brackets.")
    return text, stack[0].items


def source_text(text: str, items: list[Item]) -> str:
    """The stretch of `text` that the items were read from."""
    return text[items[0].start : max(item.stop for item in items)] if items else ""


def split_at(items: list[Item], *symbols: str) -> list[list[Item]]:
    """The runs of items between these operators, as str.split gives them; some may be empty."""
    runs: list[list[Item]] = [[]]
    for item in items:
        if item.is_symbol(*symbols):
            runs.append([])
        else:
            runs[-1].append(item)
    return runs


def expansion_work(items: list[Item]) -> int:
    """An upper bound on the number of products that expanding the items would form.

    With a and b the bounds of two sides, it is a + b for a sum or a nesting, (a + 1)(b + 1) for a *
    b, ab for a:b, and a to the power k for a^k.
    """
    # From the loosest operator to the tightest.
    for symbols in (("+", "-"), ("*",), ("/",), (":", "%in%")):
        runs = split_at(items, *symbols)
        if len(runs) > 1:
            sizes = [expansion_work(run) for run in runs]
            if symbols == ("*",):
                return min(prod(size + 1 for size in sizes), _MOST_WORK)
            return min(prod(sizes) if ":" in symbols else sum(sizes), _MOST_WORK)
    # What is left is one atom or parenthesis, and perhaps its powers.
    size = max((expansion_work(item.items) if item.items else 1 for item in items), default=1)
    for item in items[1:]:
        if item.kind == "value" and item.text.isdigit():
            # Three digits are enough to pass _HIGHEST_POWER, so a longer number is not converted.
            size = min(size ** min(int(item.text[:3]), _HIGHEST_POWER), _MOST_WORK)
    return size
