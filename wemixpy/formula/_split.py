"""Splitting a formula into its outcome, fixed part, offsets and bar terms."""

import ast
import contextlib
import re
import warnings
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from .. import _limits
from .._errors import InputError, Note, shortened
from ._formulaic import Item, expand
from ._items import expansion_work, read_items, source_text, split_at
from ._syntax import Node, parse_expression, unbraced

_ALGEBRA = {"+", "-", "*", ":", "/", "^", "**", "%in%"}  # the operators between terms
# Expanding forms many products more than once, so it may take this many for each term that is left.
# The value is our own choice: a larger one admits higher powers of sums, which are slow to expand.
_WORK_PER_TERM = 20


class Label(NamedTuple):
    """A name as formulaic spells it, and as R does."""

    python: str
    r: str


class Atom(NamedTuple):
    """A variable or a call: one factor of a term."""

    node: Node
    label: Label
    text: str  # as it was written


class Grouping(NamedTuple):
    """The right side of a bar: its name in results, and the columns that identify a group."""

    name: str
    columns: tuple[str, ...]

    @property
    def text(self) -> str:
        """As a formula would have it."""
        return ":".join(str(Node("quoted", name)) for name in self.columns)


class Terms(NamedTuple):
    """The fixed part or the left side of a bar, over placeholders.

    A placeholder (f0, f1, ...) stands for an atom.

    products   each term's placeholders; the intercept has none
    variables  all the placeholders, in the order in which the part first names them
    """

    products: tuple[tuple[str, ...], ...]
    variables: tuple[str, ...]


class Bar(NamedTuple):
    """A random term, (terms | grouping). With '||' its effects are `independent`."""

    terms: Terms
    grouping: Grouping
    independent: bool
    text: str


@dataclass(frozen=True)
class ParsedFormula:
    """A formula in its parts.

    text     as the user wrote it
    outcome  the left side
    fixed    the terms outside bars
    offsets  the offset() calls
    bars     the random terms; (1|a/b) makes two
    atoms    those of `fixed` and `bars` by placeholder, in order of appearance
    notes    warnings about what was meant
    dispersion  the terms of `dispformula`, whose atoms are among the others
    """

    text: str
    outcome: Atom
    fixed: Terms
    offsets: tuple[Atom, ...]
    bars: tuple[Bar, ...]
    atoms: dict[str, Atom]
    notes: tuple[Note, ...]
    dispersion: Terms | None = None

    @property
    def right_side(self) -> list[Atom]:
        """Every atom after the '~', with those of the offsets and of `dispformula`."""
        return [*self.atoms.values(), *self.offsets]

    def mean_atoms(self) -> list[Atom]:
        """The atoms of X and Z, without those that only `dispformula` has."""
        used = {
            name for part in (self.fixed, *(b.terms for b in self.bars)) for name in part.variables
        }
        return [atom for name, atom in self.atoms.items() if name in used]

    def names(self) -> list[str]:
        """The names that may be columns, before the data is known."""
        return variable_names([self.outcome, *self.right_side])

    def group_means(self) -> dict[Node, Grouping]:
        """Each call of group_mean() in the bound terms with its grouping, inner calls first."""
        nodes = [node for atom in self.atoms.values() for node in atom.node.walk()]
        calls = [node for node in reversed(nodes) if node.callee == "group_mean"]
        # Child 2 is the second argument, the grouping's text. Of a nesting a/b the innermost is
        # meant.
        return {node: parse_groupings(node.children[2].text)[0] for node in calls}

    def groupings(self) -> list[Grouping]:
        """The distinct groupings; a:b and b:a are one."""
        first: dict[frozenset[str], Grouping] = {}
        for bar in self.bars:
            first.setdefault(frozenset(bar.grouping.columns), bar.grouping)
        return list(first.values())


def variable_names(atoms: Iterable[Atom]) -> list[str]:
    """The names in these atoms that are columns or, before they are bound, may be.

    The name of a function that is called is left out. The text in Q('a b'), formulaic's way to
    quote a name, is counted.
    """
    nodes = [node for atom in atoms for node in atom.node.walk()]
    called = {id(node.children[0]) for node in nodes if node.kind == "call"}
    in_q = {id(part) for node in nodes if node.callee == "Q" for part in node.arguments}
    named = [n for n in nodes if n.kind in ("name", "quoted", "column") or id(n) in in_q]
    return list(dict.fromkeys(node.text for node in named if id(node) not in called))


def parse_formula(
    formula: object, absorb_intercept: bool = False, dispformula: object = None
) -> ParsedFormula:
    """The outcome, terms, offsets and bars of a formula; an InputError for any other text.

    With `absorb_intercept` the fixed part is coded as if it had an intercept, whatever it says.

    That is for a family whose own parameters, such as thresholds, take the intercept's place.
    `dispformula` is a one-sided formula, whose terms become `dispersion`.
    """
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be a string such as 'y ~ x + (1|g)', not a {type(formula).__name__}."
            " The order of the arguments is mix(formula, data, weights)."
        )
    text, items = read_items(formula)
    sides = split_at(items, "~")
    if len(sides) != 2 or not all(sides):
        raise InputError(
            f"The formula '{shortened(text)}' needs one '~' with the outcome on its left and the "
            "terms on its right, as in 'y ~ x + (1|g)'."
        )
    splitter = _Splitter(text)
    fixed = splitter.right_side(sides[1])
    if not splitter.bars:
        raise InputError(
            f"The formula '{shortened(text)}' has no random term. Add one for each level, such as "
            "(1|school)."
        )
    if absorb_intercept:
        # A last "+ 1" overrides any "0" or "- 1". It is not in the text, so its span is empty.
        fixed += [Item("operator", "+", 0, 0), Item("value", "1", 0, 0)]
    terms = splitter.terms(fixed)
    outcome = make_atom(splitter.source(sides[0]))
    dispersion = None if dispformula is None else splitter.dispersion(dispformula, outcome)
    return ParsedFormula(
        text=formula,
        outcome=outcome,
        fixed=terms,
        offsets=tuple(splitter.offsets),
        bars=tuple(splitter.bars),
        atoms=splitter.atoms,
        notes=tuple(splitter.notes),
        dispersion=dispersion,
    )


def parse_names(text: str) -> list[str]:
    """The terms of a one-sided formula such as "~x + z", each as it was written."""
    text, items = read_items(text)
    summands = split_at(items[1:] if items and items[0].is_symbol("~") else items, "+")
    return [source_text(text, summand) for summand in summands if summand]


def as_names(given: object, columns: Container[str]) -> object:
    """A column's name, '~a + b' or an array as a list; anything else as it is."""
    if isinstance(given, str):
        return [given] if given in columns else parse_names(given)
    return given.tolist() if hasattr(given, "tolist") else given


def parse_groupings(text: str, columns: Container[str] = ()) -> list[Grouping]:
    """The groupings that "a", "a:b", "a/b" or one of `columns` stand for, the innermost first."""
    if text in columns:
        return [Grouping(text, (text,))]
    return _groupings(parse_expression(text), text)


def make_atom(text: str) -> Atom:
    """An atom's tree and its two labels, from its text.

    The Python label is formulaic's, which is the call as Python prints it.
    """
    node = parse_expression(unbraced(text))
    node = node.children[0] if node.kind == "paren" else node
    python = node.text if node.kind in ("name", "quoted") else node.printed(as_in_r=False)
    # Python would take R's ^ for its own, which binds otherwise. Text that Python cannot parse
    # keeps the label above.
    if node.kind not in ("name", "quoted") and "^" not in text:
        with contextlib.suppress(SyntaxError, ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            python = ast.unparse(ast.parse(text, mode="eval"))
            python = python[1:-1] if text.startswith("{") else python  # without the braces
    return Atom(node, Label(python, str(node)), text)


def _has_bar(items: list[Item]) -> bool:
    """Whether the items hold a '|' or '||', at any depth of parentheses."""
    return any(item.is_symbol("|", "||") or _has_bar(item.items) for item in items)


class _Splitter:
    """Sorts the items of a right side, and gathers its `atoms`, `offsets`, `bars` and `notes`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.atoms: dict[str, Atom] = {}
        self.placeholders: dict[str, str] = {}
        self.offsets: list[Atom] = []
        self.bars: list[Bar] = []
        self.notes: list[Note] = []

    def source(self, items: list[Item]) -> str:
        """The text that the items were read from."""
        return source_text(self.text, items)

    def right_side(self, items: list[Item]) -> list[Item]:
        """Gather the offsets and bars, and return the items that are left: the fixed part.

        A bar or an offset counts only as a whole summand that is added. A parenthesis that holds
        bars among other terms is opened up; a bar anywhere else raises an InputError.
        """
        fixed: list[Item] = []
        signs = [Item("operator", "+", items[0].start, 0)]
        signs += [item for item in items if item.is_symbol("+", "-")]
        summands = split_at(items, "+", "-")
        if not summands[-1]:
            raise InputError(f"The formula ends in '{signs[-1].text}'. Add a term or remove it.")
        # Whether every sign since the last summand was a plus; "x - + z" has an empty summand.
        added = True
        for sign, summand in zip(signs, summands, strict=True):
            added &= sign.text == "+"
            alone = summand[0] if len(summand) == 1 and added else None
            if alone and alone.kind == "group" and len(split_at(alone.items, "|", "||")) > 1:
                self.bars += self.random_term(alone)
            elif alone and alone.kind == "group" and _has_bar(summand):
                fixed += self.right_side(alone.items)
            elif _has_bar(summand):
                raise InputError(
                    f"Cannot read '{shortened(self.source(summand))}': a random term stands in its "
                    "own parentheses and is joined by '+', as in y ~ x + (1|g). For a random "
                    "slope write (x|g)."
                )
            elif alone and alone.text.startswith("offset("):
                self.offsets.append(make_atom(alone.text))
            elif summand or not added:
                fixed += [sign, *summand]
            added = added or bool(summand)
        return fixed

    def dispersion(self, formula: object, outcome: Atom) -> Terms:
        """The terms of `dispformula`. It must be called last, since it replaces `text`."""
        self.text, items = read_items(formula if isinstance(formula, str) else "")
        left, *right = split_at(items, "~")
        if left or len(right) != 1 or not right[0] or _has_bar(right[0]):
            raise InputError(
                f"dispformula={shortened(repr(formula))} must have only a right side, without "
                "random terms, as in '~ x + f'."
            )
        terms = self.terms(right[0])
        if not terms.products:
            raise InputError("`dispformula` has no term. Write '~ 1' for equal variances.")
        if any(self.atoms[name].label == outcome.label for name in terms.variables):
            raise InputError(
                f"`dispformula` has the outcome '{outcome.text}', whose variance cannot depend on "
                "itself. Use predictors, or family='gamma' if the spread grows with the mean."
            )
        return terms

    def random_term(self, group: Item) -> list[Bar]:
        """The bars of a parenthesis such as (x|g): one for each grouping, so two for (x|a/b)."""
        sides = split_at(group.items, "|", "||")
        if len(sides) != 2 or not all(sides) or _has_bar(sides[0] + sides[1]):
            raise InputError(
                f"Cannot read the random term '{shortened(self.source([group]))}'. Write the "
                "effects, one bar and the grouping column, as in (1|g) or (x|g)."
            )
        terms = self.terms(sides[0])
        if not terms.products:
            raise InputError(
                f"'{self.source([group])}' has no effect in it. Write (1|g) or (0+x|g)."
            )
        independent = any(item.is_symbol("||") for item in group.items)
        groupings = parse_groupings(self.source(sides[1]))
        return [Bar(terms, g, independent, self.source([group])) for g in groupings]

    def terms(self, items: list[Item]) -> Terms:
        """The terms that the items expand to, as a * b does to 1, a, b and a:b.

        A part that is empty is the intercept alone. One that is past the limits, before or after it
        is expanded, or that cannot be read, raises an InputError.
        """
        shown = shortened(self.source(items))
        too_many = InputError(
            f"'{shown}' expands past the limit of {_limits.TERMS:,} terms, or of "
            f"{_limits.INTERACTION_ORDER} variables in one interaction. List the interactions "
            "that you need."
        )
        items = _unwrapped(items)
        algebra = self.algebra(items).removeprefix("+ ") or "1"
        if expansion_work(items) > _WORK_PER_TERM * _limits.TERMS:
            raise too_many
        try:
            products = expand(algebra)
        except ValueError as error:
            cause = re.sub(r"\bf\d+\b", lambda m: self.atoms[m[0]].label.python, str(error))
            raise InputError(
                f"Cannot read '{shown}' in the formula: {cause} Join terms with '+', and put a "
                "column name with spaces or symbols in `backticks`."
            ) from None
        orders = [len(names) for names in products]
        if len(orders) > _limits.TERMS or max(orders, default=0) > _limits.INTERACTION_ORDER:
            raise too_many
        return Terms(products, tuple(dict.fromkeys(re.findall(r"f\d+", algebra))))

    def algebra(self, items: list[Item]) -> str:
        """The items as text for formulaic, with a placeholder for each atom.

        A parenthesis that is no sum of terms, such as (x > 0), is an atom. %in% becomes ':', as in
        R. The only numbers allowed are 0 and 1 for the intercept, next to no operator but + or -,
        and a power of one or two digits: no interaction may have even ten variables, so no more
        are needed. x^2 earns a warning, since it means x crossed with itself and not its square.
        What formulaic reads otherwise than R is refused: (0 + x), (x - 1) and %in% (...).
        """
        words = []
        for k, item in enumerate(items):
            # Whether the item is an exponent, and whether it is next to an operator of products.
            power = k > 0 and items[k - 1].is_symbol("^", "**")
            product = any(i.is_symbol(*_ALGEBRA - {"+", "-"}) for i in items[max(k - 1, 0) : k + 2])
            if item.kind == "group" and not power and _is_algebra(item.items):
                words.append(f"({self.algebra(item.items)})")
                # An intercept removed inside a parenthesis, or a parenthesis after %in%: formulaic
                # gives these another meaning than R does.
                if re.search(r"[( ](0|- 1)[ )]", words[-1]) or words[-2:-1] == ["%in%"]:
                    raise InputError(
                        f"Cannot read '{shortened(self.source(items))}'. Write the terms in its "
                        "parentheses out, and remove the intercept outside them."
                    )
            elif item.kind in ("group", "atom") and not power:
                words.append(self.placeholder(self.source([item])))
            elif item.is_symbol(*_ALGEBRA) or (item.text in ("0", "1") and not product):
                words.append(item.text)
            elif power and re.fullmatch(r"[1-9][0-9]?", item.text):
                words.append(item.text)
                if k > 1 and items[k - 2].kind == "atom":
                    term = self.source(items[k - 2 : k + 1])
                    base = items[k - 2].text
                    text = f"{term} means just {base}; for a power write I({term})."
                    self.notes.append(Note(text))
            else:
                raise InputError(
                    f"Cannot read '{shortened(self.source([item]))}' in "
                    f"'{shortened(self.source(items))}'. Put arithmetic and comparisons inside "
                    "I(...), a column name with symbols in `backticks`, and list the columns in "
                    "place of '.'."
                )
        return " ".join(words).replace("%in%", ":")

    def placeholder(self, text: str) -> str:
        """The placeholder of an atom (f0, f1, ...), which is added to `atoms` if it is new.

        Atoms with the same R label are one. An offset() that gets here is inside another term, and
        raises an InputError.
        """
        atom = make_atom(text)
        if any(node.callee == "offset" for node in atom.node.walk()):
            raise InputError(
                f"'{shortened(text)}' must be a term of its own in the fixed part, as in "
                "y ~ x + offset(log(exposure)) + (1|g)."
            )
        name = self.placeholders.setdefault(atom.label.r, f"f{len(self.atoms)}")
        self.atoms.setdefault(name, atom)
        return name


def _unwrapped(items: list[Item]) -> list[Item]:
    """Without the parentheses that enclose the whole of a sum."""
    rest = [item for item in items if not item.is_symbol("+")]
    return _unwrapped(rest[0].items) if len(rest) == 1 and _is_algebra(rest[0].items) else items


def _is_algebra(items: list[Item]) -> bool:
    """Whether the items only combine terms, as (a + b) does and (x > 0) does not."""
    return bool(items) and all(i.kind != "operator" or i.text in _ALGEBRA for i in items)


def _groupings(node: Node, text: str) -> list[Grouping]:
    """The groupings of the right side of a bar, the innermost first: a/b gives b:a, and then a.

    a:b is one grouping, of the combinations. factor(g) is g, since ids are labels anyway. Any other
    expression raises an InputError.
    """
    if node.kind in ("name", "quoted"):
        return [Grouping(node.text, (node.text,))]
    if node.kind == "paren":
        return _groupings(node.children[0], text)
    if node.callee in ("factor", "as.factor", "C") and len(node.children) == 2:
        return _groupings(node.children[1], text)
    if node.kind == "infix" and node.text in (":", "/"):
        left, right = (_groupings(part, text) for part in node.children)
        outer = left[0]
        if node.text == "/":
            name = f"({outer.name})" if len(outer.columns) > 1 else outer.name  # as lme4 does
            return [Grouping(f"{g.name}:{name}", g.columns + outer.columns) for g in right] + left
        if len(left) == len(right) == 1:
            return [Grouping(f"{outer.name}:{right[0].name}", outer.columns + right[0].columns)]
    raise InputError(
        f"Cannot read the grouping '{shortened(text)}'. Write a column name, a:b for their "
        "combinations, or a/b for b nested in a."
    )
