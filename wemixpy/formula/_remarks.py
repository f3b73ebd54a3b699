"""Remarks on terms that an R user would expect to give other numbers."""

from collections.abc import Iterator, Mapping, Sequence

from .._errors import Note, listed
from ._bases import BASES
from ._coding import Coding
from ._functions import SUMMARIES
from ._split import Atom, ParsedFormula


def differences_from_r(
    formula: ParsedFormula, codings: Mapping[str, Coding], whole: bool
) -> Iterator[Note]:
    """Notes on the terms for which R would fit another model, or give other coefficients.

    `whole` tells that the fit has all the rows of the data.
    """
    for name, atom in formula.atoms.items():
        if levels := codings[name].levels:
            yield from _on_levels(atom, levels)
    for bar in formula.bars:
        # The factors and bases: lme4 splits a term at || by variable, and not by column.
        names = [n for n in bar.terms.variables if codings[n].levels or codings[n].width > 1]
        if bar.independent and names:
            yield Note(
                f"With '||', every column of {listed(codings[n].name for n in names)} gets an "
                f"independent effect in '{bar.grouping.name}', where lme4 would let them "
                "correlate. To make the choice plain, give each column as a number."
            )
    if not whole:
        yield from _on_learning(formula)


def _on_levels(atom: Atom, levels: Sequence[object]) -> Iterator[Note]:
    """Notes on a factor: a single level, contr.treatment(n), and a reference that case decides."""
    name = atom.label.python
    if len(levels) == 1:
        yield Note(f"'{name}' has only the level '{levels[0]}', so no contrast.")
    for node in atom.node.walk():
        given = list(map(str, node.children[1:])) if node.callee == "treatment" else []
        # contr.treatment(n), with n the number of levels. If the level n is the first, both
        # readings agree.
        if given == [str(len(levels))] and levels[0] != len(levels):
            yield Note(
                f"In '{name}', the level {len(levels)} is the reference; R would read it as the "
                f"number of levels. Write Treatment({len(levels)}), or for R's coding factor(...)."
            )
    texts = [str(level) for level in levels]
    # We sort capitals before all small letters, where R's usual locales ignore case.
    if atom.node.kind == "column" and texts == sorted(texts):
        first = min(texts, key=str.casefold)
        if first != texts[0]:
            text = f"The reference level of '{name}' is '{texts[0]}'; R would sort '{first}' first."
            yield Note(text, None)


def _on_learning(formula: ParsedFormula) -> Iterator[Note]:
    """Notes on the terms that learn from the rows, of which R would see more than the fit does.

    Another group mean or quantile makes another model; another scale seldom does. So the first
    kind gets a warning, and the second only a remark in the summary.
    """
    for atom in formula.atoms.values():
        # poly(x, raw=TRUE) learns nothing from the rows.
        calls = {node.callee for node in atom.node.walk() if not node.sets("raw")}
        text = (
            f"'{atom.label.python}' is computed from the rows in the fit, where R would use those "
            "left out as well. For R's values, compute it as a column first."
        )
        if calls & {"ave", "quantile"}:
            yield Note(text)
        elif calls & {*BASES, *SUMMARIES}:
            yield Note(text, None)
