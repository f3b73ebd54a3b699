"""The label of a model's column, as a record that keeps what it was made from."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ._spelling import column_key, factor_key, spelling_key
from ._split import Atom, Label

_AS_FACTOR = ("factor", "as.factor", "ordered", "as.ordered", "relevel", "C")


class Suffix(NamedTuple):
    """Which of an atom's columns it is.

    Attributes
    ----------
    python, r : what it adds to the atom's label, as ``[T.low]`` and ``low``.
    level : the level of a factor for which the column is 1, if it is such an indicator.
    reference : the level against which its coefficient is a difference, if there is one.
    """

    python: str = ""
    r: str = ""
    level: str | None = None
    reference: str | None = None


class Component(NamedTuple):
    """One of the columns whose product is an effect's: sex[T.male] in sex[T.male]:escs."""

    atom: Atom
    suffix: Suffix = Suffix()

    @property
    def python(self) -> str:
        return self.atom.label.python + self.suffix.python

    @property
    def r(self) -> str:
        return self.atom.label.r + self.suffix.r

    @property
    def variable(self) -> str | None:
        """The data's column that the atom is, or that it only makes a factor of.

        It is None for any other atom, such as log(x).
        """
        node = self.atom.node
        while node.callee in _AS_FACTOR and node.arguments:
            node = node.arguments[0]
        return node.text if node.kind == "column" else None

    @property
    def spellings(self) -> set[str]:
        """The keys of the atoms that name it. A column of labels is also factor(column).

        A key (`spelling_key`) is one text for all the ways of writing an atom. Only an indicator of
        a plain f or factor(f) has both keys; relevel(f, ...) and the like have just their own.
        """
        key = spelling_key(self.atom.text)
        if self.variable is None or self.suffix.level is None:
            return {key}
        plain = {column_key(self.variable), factor_key(self.variable)}
        return plain if key in plain else {key}

    @property
    def meaning(self) -> tuple[str | None, ...]:
        """Equal for two components of which the coefficients measure the same.

        An indicator is known by its variable, level and reference, however the factor was made.
        Any other column is known by its atom's key, its suffix and its reference.
        """
        if self.variable is not None and self.suffix.level is not None:
            return self.variable, self.suffix.level, self.suffix.reference
        return spelling_key(self.atom.text), self.suffix.python, self.suffix.reference


@dataclass(frozen=True)
class Effect:
    """The label of a coefficient or a random effect: ``work:sex[T.male]:escs``.

    Attributes
    ----------
    components : those of an interaction, in formulaic's order; the intercept has none.
    label : the whole as text, in both spellings.
    category, baseline : for a multinomial outcome, the two categories whose log odds it is of.
    """

    components: tuple[Component, ...]
    label: Label
    category: str | None = None
    baseline: str | None = None

    @property
    def python(self) -> str:
        return self.label.python

    @property
    def r(self) -> str:
        return self.label.r

    @property
    def is_intercept(self) -> bool:
        return not self.components

    @property
    def meaning(self) -> tuple[object, ...]:
        """Equal for two effects that measure the same, however their formulas spell them."""
        return (
            self.category,
            self.baseline,
            frozenset(component.meaning for component in self.components),
        )

    def of_category(self, category: object, baseline: object) -> "Effect":
        """This effect on the log odds of one `category` of the outcome against the `baseline`."""
        label = Label(f"{category}:{self.python}", f"{category}:{self.r}")
        return replace(self, label=label, category=str(category), baseline=str(baseline))


INTERCEPT = Effect((), Label("Intercept", "(Intercept)"))


def whole_term(atoms: list[Atom]) -> Effect:
    """The label of all the columns of a term, such as ``region:sex``."""
    if not atoms:
        return INTERCEPT
    python, r = (":".join(texts) for texts in zip(*(atom.label for atom in atoms), strict=True))
    return Effect(tuple(map(Component, atoms)), Label(python, r))
