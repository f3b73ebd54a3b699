"""Finding the names of parameters in a user's text, in any spelling that a formula takes.

A name is first looked for as it is printed. Failing that, the text is read against each name's
record: its atoms are parsed and compared by `spelling_key`, and may come in any order. Only then is
the text cut at commas, since a name may hold some.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from .._errors import InputError, listed, nearest, shortened
from ._labels import Component, Effect
from ._spelling import spelling_key
from ._split import Grouping, Label, parse_groupings
from ._syntax import QUOTED, hidden

# Plain text must be there as it is, but for the spaces around it.
Segment: TypeAlias = str | Effect | Grouping

_GOES_ON = re.compile(r"[\w.]|\s*[:\[]|(?<=\w)\(")  # after what is only the start of a name
_TOKEN = re.compile(rf"{QUOTED}|[\w.]+|.", re.DOTALL)
_PLACEHOLDER = r"\b_b(\d+)_\b"
_OPENERS = ("(", "[", "{")
_CLOSERS = (")", "]", "}")


class Name(NamedTuple):
    """A parameter's name as it is printed, and the sequences of segments that also write it."""

    label: Label
    forms: tuple[tuple[Segment, ...], ...] = ()

    @classmethod
    def of(cls, effect: Effect) -> "Name":
        """The name of a coefficient: its label, or any spelling of the effect."""
        return cls(effect.label, ((effect,),))


class Statement(NamedTuple):
    """Some text between commas: as `written`, and with a `placeholder` for each name."""

    written: str
    text: str


def placeholder(place: int) -> str:
    """The word that stands for the name at `place` in a statement: _b0_, _b1_ and so on."""
    return f"_b{place}_"


def find(wanted: object, names: Sequence[Name], noun: str = "parameter") -> int:
    """The place among `names` of the one that all of `wanted` writes, or an InputError.

    It tries the printed labels, then any spelling, and last the labels without their spaces. `noun`
    is what the error calls a name.
    """
    text = str(wanted)
    printed = _printed(names)
    if text in printed:
        return printed[text]
    # With no name there, the end is -1, which no length equals.
    place, end = _name_at(text.strip(), 0, names, printed) or (0, -1)
    if end == len(text.strip()):
        return place
    without_spaces = {label.replace(" ", ""): k for label, k in printed.items()}
    if text.replace(" ", "") in without_spaces:
        return without_spaces[text.replace(" ", "")]
    raise unknown_name(text, names, noun)


def unknown_name(text: str, names: Sequence[Name], noun: str = "parameter") -> InputError:
    """The error for text that names no parameter, with the nearest name and the others."""
    known = [name.label.python for name in names]
    return InputError(
        f"There is no {noun} '{shortened(text)}'.{nearest(text, _printed(names))} The names are "
        f"{listed(known, 20)}."
    )


def statements(text: str, names: Sequence[Name]) -> list[Statement]:
    """The text cut at the commas that are outside all names and brackets.

    Each piece comes as written, and with a placeholder for each name in it.
    """
    printed = _printed(names)
    found = []
    start = at = depth = 0
    plain = ""
    while at < len(text):
        if name := _name_at(text, at, names, printed):
            place, at = name
            plain += f" {placeholder(place)} "
            continue
        token = next(_TOKEN.finditer(text, at))[0]
        at += len(token)
        depth += (token in _OPENERS) - (token in _CLOSERS)
        if token == "," and not depth:
            found.append(Statement(text[start : at - 1].strip(), plain))
            start = at
            plain = ""
        else:
            plain += token
    return [*found, Statement(text[start:].strip(), plain)]


def unknown_words(text: str, names: Sequence[Name]) -> Iterator[str]:
    """What looks like a name in a statement, and is none, such as sex[T.other] or var(x|g)."""
    # A name, plain or in backticks, perhaps followed by a [level] or by (effects|grouping). Several
    # may be joined by colons; known names among them are put back as their labels.
    word = r"(?:`[^`]+`|[^\W\d][\w.]*)(?:\[[^\]]*\]|\([^()]*\|[^()]*\))?"
    for found in re.finditer(rf"(?<![\w.]){word}(?: ?: ?{word})*", text):
        if not re.fullmatch(_PLACEHOLDER, found[0]):
            yield re.sub(rf" ?{_PLACEHOLDER} ?", lambda m: names[int(m[1])].label.python, found[0])


def has_name(text: str) -> bool:
    """Whether a statement, or a side of it, names a parameter."""
    return bool(re.search(_PLACEHOLDER, text))


def _printed(names: Sequence[Name]) -> dict[str, int]:
    """The place of each name, under its Python label and its R label.

    Where two names share a label, Python's decides, and then the earlier name.
    """
    # Backwards, since the last entry for a key is the one that stays.
    places = list(enumerate(names))[::-1]
    return {n.label.r: k for k, n in places} | {n.label.python: k for k, n in places}


def _name_at(
    text: str, at: int, names: Sequence[Name], printed: dict[str, int]
) -> tuple[int, int] | None:
    """The place and the end of the longest name that starts at `at`.

    It is None if there is none. A name may be printed, in backticks or in another spelling, and
    must not be just the start of a longer one, as x is in x2 or x:z.
    """
    if text[at : at + 1].isspace():
        return None
    ends = {at + len(label): k for label, k in printed.items() if text.startswith(label, at)}
    if quoted := re.compile(r"`([^`]+)`").match(text, at):
        # With no name inside the backticks, the end is -1, which no length equals.
        place, end = _name_at(quoted[1], 0, names, printed) or (0, -1)
        if end == len(quoted[1]):
            ends.setdefault(quoted.end(), place)
    whole = {end: place for end, place in ends.items() if not _GOES_ON.match(text, end)}
    # Other spellings need not be tried if a name already reaches the end of the text.
    if len(text) not in whole:
        for place, name in enumerate(names):
            for end in (end for form in name.forms for end in _ends(text, at, form)):
                if not _GOES_ON.match(text, end):
                    whole.setdefault(end, place)
    return (whole[max(whole)], max(whole)) if whole else None


def _ends(text: str, at: int, segments: Sequence[Segment]) -> Iterator[int]:
    """Each position at which these segments can end, if they start at `at`."""
    if not segments:
        yield at
        return
    while text[at : at + 1].isspace():
        at += 1
    segment = segments[0]
    ends = list[int]()
    if isinstance(segment, str):
        ends = [at + len(form) for form in (segment, f"`{segment}`") if text.startswith(form, at)]
    elif isinstance(segment, Grouping):
        ends = _grouping_ends(text, at, segment)
    else:
        # A multinomial coefficient starts with its category, as in work:escs.
        category = () if segment.category is None else (segment.category, ":")
        for start in _ends(text, at, category):
            ends += _effect_ends(text, start, segment.components)
    for end in ends:
        yield from _ends(text, end, segments[1:])


def _effect_ends(text: str, at: int, components: tuple[Component, ...]) -> Iterator[int]:
    """Each position at which an effect can end, if it starts at `at`.

    The components of an interaction may come in any order. The intercept has none.
    """
    if not components:
        yield from _ends(text, at, ["Intercept"])
        yield from _ends(text, at, ["(Intercept)"])
    for k, component in enumerate(components):
        others = components[:k] + components[k + 1 :]
        for end in _component_ends(text, at, component):
            if not others:
                yield end
            for start in _ends(text, end, [":"]) if others else ():
                yield from _effect_ends(text, start, others)


def _component_ends(text: str, at: int, component: Component) -> Iterator[int]:
    """Each position at which an atom in any spelling, and then its suffix, can end."""
    while text[at : at + 1].isspace():
        at += 1
    ends = {at + len(label) for label in component.atom.label if text.startswith(label, at)}
    # Without a level after it, (x) is arithmetic on the coefficient of x.
    if component.suffix.python or not text.startswith("(", at):
        ends |= {end for end, key in _atoms_at(text, at) if key in component.spellings}
    for end in ends:
        for suffix in {component.suffix.python, component.suffix.r}:
            if text.startswith(suffix, end):
                yield end + len(suffix)


# Every name asks about the same position in turn, so a small cache serves; 64 is our own choice.
@lru_cache(maxsize=64)
def _atoms_at(text: str, at: int) -> list[tuple[int, str]]:
    """The end and the key of each atom that can be read from `at`: x, then x(y), then x(y).z()."""
    rest = text[at:]
    found = []
    depth = 0
    for token in re.finditer(r"[\w.]+|\S", hidden(QUOTED, rest)):
        depth += (token[0] in _OPENERS) - (token[0] in _CLOSERS)
        is_word = re.match(r"[\w.]", token[0])
        if depth > 0:
            continue
        # Outside its own brackets, an atom ends at an operator or at a bracket that it did not
        # open.
        if depth < 0 or not (is_word or token[0] in _CLOSERS):
            break
        with contextlib.suppress(InputError):
            found.append((at + token.end(), spelling_key(rest[: token.end()])))
    return found


def _grouping_ends(text: str, at: int, grouping: Grouping) -> list[int]:
    """Each position at which a grouping can end: by its name, or by its columns in any order.

    It stands last in a name such as var(x|g), so the text up to each ')' is tried. Of a nesting
    a/b, the innermost grouping, b:a, is the one meant.
    """
    ends = [at + len(grouping.name)] if text.startswith(grouping.name, at) else []
    for bracket in re.finditer(r"\)", text[at:]):
        with contextlib.suppress(InputError):
            lowest = parse_groupings(text[at : at + bracket.start()])[0]
            if set(lowest.columns) == set(grouping.columns):
                ends.append(at + bracket.start())
    return ends
