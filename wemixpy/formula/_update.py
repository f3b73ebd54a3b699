"""A formula made from another, as R's update() makes it: ". ~ . + x - z + (x|g)"."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .._errors import InputError, listed, shortened
from ._formulaic import Item
from ._items import read_items, source_text, split_at
from ._spelling import spelling_key
from ._split import Atom, Bar, ParsedFormula, Terms, parse_formula
from ._syntax import QUOTED, hidden, unbraced

_DOT = r"(?<![\w.)`])\.(?![\w.])"  # a dot that is no part of a name, a number or a method call
_ANY = "(1|g)"  # a random term, without which nothing is a formula

_TermKey = frozenset[str]  # the keys of a term's atoms, which any spelling of it has


class _RandomTerm(NamedTuple):
    """The effects of one grouping; (1|a/b) is two of these.

    Attributes
    ----------
    key : its grouping's columns, its effects, and whether it has '||'.
    text : itself alone.
    written, siblings : the term of the formula that it comes from, and how many that makes.
    """

    key: tuple[frozenset[str], frozenset[_TermKey], bool]
    text: str
    written: str
    siblings: int


def updated(old: ParsedFormula, change: object) -> str:
    """The text of the formula that `change` makes of `old`. A dot stands for the old side.

    Fixed terms go through the usual algebra. Random terms and offsets are added or removed whole.

    "+ x" is short for ". ~ . + x", and a right side without a dot replaces the old one. The result
    lists the fixed terms one by one, then the random terms, then the offsets. Removing a term that
    is not there raises an InputError.
    """
    if not isinstance(change, str):
        raise InputError(f"The formula must be text such as '. ~ . + x', not {change!r}.")
    if (tilde := hidden(QUOTED, change).find("~")) >= 0:
        left, right = change[:tilde], change[tilde + 1 :]
    else:
        left, right = ".", f". {change}" if change.lstrip()[:1] in ("+", "-") else ""
    if not right.strip():
        raise InputError(f"Cannot read '{shortened(change)}'. Write it like '. ~ . + x - z'.")
    outcome = _outcome(left.strip() or ".", old.outcome)
    if not re.search(_DOT, hidden(QUOTED, right)):
        return f"{outcome} ~ {right.strip()}"

    # The intercept is the empty product. It is carried here, and `dot` has the other fixed terms.
    fixed = "1" if () in old.fixed.products else "0"
    random = [term for text in dict.fromkeys(b.text for b in old.bars) for term in _random(text)]
    offsets = {spelling_key(offset.text): offset.text for offset in old.offsets}
    dot = " + ".join(filter(None, _terms(old, old.fixed).values()))
    text, items = read_items(_with_dot(right, f"({dot})" if dot else fixed))
    signs = ["+", *(item.text for item in items if item.is_symbol("+", "-"))]
    for sign, summand in zip(signs, split_at(items, "+", "-"), strict=True):
        source = source_text(text, summand)
        if len(summand) == 1 and len(split_at(summand[0].items, "|", "||")) > 1:
            random = _with_random(random, source) if sign == "+" else _without(random, source)
        elif source.startswith("offset(") and sign == "+":
            offsets[spelling_key(source)] = source
        elif source.startswith("offset("):
            if offsets.pop(spelling_key(source), None) is None:
                raise _absent(source, list(offsets.values()))
        elif source:
            source = _spelt_as_in(old, source)
            if sign == "-":
                _check_present(fixed, source)
            fixed += f" {sign} {source}"
    # Parsed only to expand the fixed part; the outcome and the random term are stand-ins.
    parsed = parse_formula(f"y ~ {fixed} + {_ANY}")
    terms = [text for text in _terms(parsed, parsed.fixed).values() if text]
    terms = (terms or ["1"]) if () in parsed.fixed.products else ["0", *terms]
    return f"{outcome} ~ {' + '.join([*terms, *_as_written(random), *offsets.values()])}"


def intercepts_only(old: ParsedFormula) -> str:
    """The text of the null model: the same outcome and offsets, and an intercept for each level."""
    terms = ["1", *(atom.text for atom in old.offsets), *(f"(1|{g.text})" for g in old.groupings())]
    return f"{old.outcome.text} ~ {' + '.join(terms)}"


def _outcome(left: str, old: Atom) -> str:
    """The new left side, with the old outcome in place of its dot.

    The dot is the whole of the old outcome, so within arithmetic a sum gets parentheses.
    """
    if left == ".":
        return old.text
    text = unbraced(old.text)
    is_whole_argument = re.search(r"[(,]\s*\.\s*[,)]", left) and len(re.findall(_DOT, left)) == 1
    needs_parentheses = old.node.kind in ("infix", "prefix") and not is_whole_argument
    return _with_dot(left, f"({text})" if needs_parentheses else text)


def _with_dot(text: str, meaning: str) -> str:
    """The text with `meaning` in place of each dot that stands alone, outside quotes."""
    for found in reversed(list(re.finditer(_DOT, hidden(QUOTED, text)))):
        text = text[: found.start()] + meaning + text[found.end() :]
    return text


def _spelt_as_in(old: ParsedFormula, source: str) -> str:
    """`source` with the old formula's spelling of each atom that both have."""
    known = {spelling_key(atom.text): atom.text for atom in old.atoms.values()}
    as_they_are = {atom.text for atom in old.atoms.values()}
    text, items = read_items(source)
    for item in reversed(list(_atoms(items))):
        if item.text not in as_they_are:
            spelling = known.get(spelling_key(item.text), item.text)
            text = text[: item.start] + spelling + text[item.stop :]
    return text


def _atoms(items: list[Item]) -> Iterator[Item]:
    """The atoms among the items, at any depth of parentheses."""
    for item in items:
        yield from [item] if item.kind == "atom" else _atoms(item.items)


def _terms(formula: ParsedFormula, terms: Terms) -> dict[_TermKey, str]:
    """Each term's text under its key. The intercept's are empty."""
    texts = [[formula.atoms[name].text for name in names] for names in terms.products]
    return {frozenset(map(spelling_key, term)): ":".join(term) for term in texts}


def _random(written: str) -> list[_RandomTerm]:
    """The random terms that one parenthesis makes, one for each of its groupings."""
    parsed = parse_formula(f"y ~ {written}")

    def one(bar: Bar) -> _RandomTerm:
        effects = _terms(parsed, bar.terms)
        slopes = list(filter(None, effects.values()))
        left = (slopes or ["1"]) if () in bar.terms.products else ["0", *slopes]
        text = f"({' + '.join(left)}{'||' if bar.independent else '|'}{bar.grouping.text})"
        key = frozenset(bar.grouping.columns), frozenset(effects), bar.independent
        return _RandomTerm(key, text, written, len(parsed.bars))

    return [one(bar) for bar in parsed.bars]


def _with_random(terms: list[_RandomTerm], written: str) -> list[_RandomTerm]:
    """The terms with `written` added. (x|g) takes the place of (1|g), whose effects it holds."""
    added = _random(written)
    # key[0] is a term's grouping, and key[1] its set of effects. An old term goes if a new one of
    # the same grouping has all its effects.
    effects = {term.key[0]: term.key[1] for term in added}
    kept = [old for old in terms if not old.key[1] <= effects.get(old.key[0], frozenset())]
    return [*kept, *added]


def _without(terms: list[_RandomTerm], written: str) -> list[_RandomTerm]:
    """The terms without `written`; an InputError if they lack it."""
    removed = {term.key for term in _random(written)}
    if not removed <= {term.key for term in terms}:
        raise _absent(written, _as_written(terms))
    return [term for term in terms if term.key not in removed]


def _as_written(terms: list[_RandomTerm]) -> list[str]:
    """The texts of the terms. A nested term keeps its own if it still has all its levels."""
    written = [term.written for term in terms]
    texts = (t.written if written.count(t.written) == t.siblings else t.text for t in terms)
    return list(dict.fromkeys(texts))


def _check_present(fixed: str, removed: str) -> None:
    """Refuse to remove a term that the `fixed` part lacks.

    R ignores the removal of a term that is not there, and so a misspelt one.

    It is enough that one of the terms that `removed` expands to is there. 0 and 1 only switch the
    intercept, and so always pass.
    """
    before, gone = (parse_formula(f"y ~ {text} + {_ANY}") for text in (fixed, f"0 + {removed}"))
    present = _terms(before, before.fixed)
    if removed not in ("0", "1") and present.keys().isdisjoint(_terms(gone, gone.fixed)):
        raise _absent(removed, list(filter(None, present.values())))


def _absent(text: str, present: list[str]) -> InputError:
    return InputError(
        f"'{shortened(text)}' cannot be removed, since the formula has no such term. It has "
        f"{listed(present, 12) or 'none'}."
    )
