"""The table that every format draws: labelled rows of cells, under headings that span columns.

                 Model 1          Model 2          <- headings, each with span=2
    Fixed effects                                  <- a row without cells heads a section
      Intercept  1.25*** (0.10)   1.31*** (0.12)   <- a row with one label and four cells
      x                           0.40*   (0.17)   <- an empty cell is Cell()
    * p < 0.05                                     <- a note

It knows nothing of models. An interval is one more cell under a heading. A second line of
headings, or a standard error beneath its estimate, is a row whose label is "". All of its text is
text: each format escapes it.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

_JOINERS = "\u200c\u200d"  # not printable, but part of the spelling in Persian and Indic scripts


def printable(text: str) -> str:
    """With spaces for control characters, which would break the layout or drive the terminal."""
    return "".join(c if c.isprintable() or c in _JOINERS else " " for c in text)


class Cell(NamedTuple):
    """Text that is set flush right.

    stars: they follow the text in a space of their own, so that the digits stay in line.
    value, number_format: what a spreadsheet holds in place of the text, and how Excel shows it.
    """

    text: str = ""
    stars: str = ""
    value: float | None = None
    number_format: str = "General"


class Row(NamedTuple):
    """labels: set flush left, before the cells. All rows with cells have the same number."""

    labels: Sequence[str]
    cells: Sequence[Cell] = ()


class Heading(NamedTuple):
    """The head of `span` columns. Several are set close together, with the text centred above."""

    text: str
    span: int = 1


class Table:
    """With `is_ruled` it is set as journals do, between rules, and otherwise as a summary's are."""

    def __init__(
        self,
        headings: Iterable[Heading],
        rows: Iterable[Row],
        *,
        title: str = "",
        notes: Iterable[str] = (),
        is_ruled: bool = False,
    ) -> None:
        self.headings = [Heading(printable(text), span) for text, span in headings]
        self.rows = [Row([printable(label) for label in labels], cells) for labels, cells in rows]
        self.title = title
        self.notes = [printable(note) for note in notes]
        self.is_ruled = is_ruled
        # The rows that have cells, and for each heading the positions of its cells in a row.
        self.body = [row for row in self.rows if row.cells]
        edges = accumulate((heading.span for heading in self.headings), initial=0)
        self.spans = [range(*ends) for ends in pairwise(edges)]
        # All rows with cells have as many labels as the first; an empty table keeps one column.
        self.label_count = len(self.body[0].labels) if self.body else 1
        self.column_count = self.spans[-1].stop
        # The columns in which any cell has stars.
        self.starred = {k for row in self.body for k, cell in enumerate(row.cells) if cell.stars}

    def under(self, headings: slice) -> "Table":
        """The part below some of the headings, without the title and the notes."""
        columns = [column for span in self.spans[headings] for column in span]
        rows = [Row(labels, cells and [cells[k] for k in columns]) for labels, cells in self.rows]
        return Table(self.headings[headings], rows, is_ruled=self.is_ruled)
