"""A `Table` as text, HTML and LaTeX."""

import html
import textwrap
from typing import NamedTuple

from ._latex import as_latex_text
from ._tables import Cell, Table

WIDTH = 80  # of a terminal
_LABEL_WIDTH = 36  # in a ruled table; it leaves room for two models within WIDTH
_GAP = "  "  # between headings, and before a label
_RULE = "1px solid"


class _Stub(NamedTuple):
    """A row's labels as text: the lines above its cells, the text beside them, the lines below."""

    above: list[str]
    beside: str
    below: list[str]


def as_text(table: Table) -> list[str]:
    """The lines of the table: its title, headings, rows and notes.

    A ruled table wraps long labels below their cells; any other fits them in what its cells leave
    of WIDTH. A row without cells heads a section.
    """
    blocks = [_block(table, k) for k in range(len(table.headings))]
    headings, *cells = (_GAP + _GAP.join(line) for line in zip(*blocks, strict=True))
    room = WIDTH - len(_GAP + headings)
    stubs = _wrapped_stubs(table) if table.is_ruled else _stubs_within(table, room)
    width = max((len(stub.beside) for stub in stubs), default=0)

    header = _GAP + " " * width + headings
    rule = ["-" * len(header)] if table.is_ruled else []
    lines = [table.title] if table.title else []
    lines += [*rule, header.rstrip(), *rule]
    body = zip(stubs, cells, strict=True)
    for row in table.rows:
        if row.cells:
            stub, text = next(body)
            lines += [*stub.above, (_GAP + stub.beside.ljust(width) + text).rstrip(), *stub.below]
        else:
            lines += row.labels
    notes = [textwrap.fill(note, WIDTH, subsequent_indent=_GAP) for note in table.notes]
    return [*lines, *rule, *notes]


def _block(table: Table, k: int) -> list[str]:
    """Heading k, and then each row's cells under it, as lines of one width."""
    heading = table.headings[k]
    columns = [_aligned([row.cells[column] for row in table.body]) for column in table.spans[k]]
    lines = [heading.text, *map(" ".join, zip(*columns, strict=True))]
    width = max(map(len, lines))
    # A heading over several columns is centred; over one it is flush right, as the numbers are.
    return [line.center(width) if heading.span > 1 else line.rjust(width) for line in lines]


def _aligned(cells: list[Cell]) -> list[str]:
    """One column's cells at one width: the text flush right, and the stars after it."""
    text_width = max((len(cell.text) for cell in cells), default=0)
    star_width = max((len(cell.stars) for cell in cells), default=0)
    return [cell.text.rjust(text_width) + cell.stars.ljust(star_width) for cell in cells]


def _wrapped_stubs(table: Table) -> list[_Stub]:
    """Each row's labels, wrapped: the first line stands beside its cells, the rest below."""
    stubs = []
    for row in table.body:
        lines = textwrap.wrap(_GAP.join(row.labels), _LABEL_WIDTH, subsequent_indent=_GAP) or [""]
        stubs.append(_Stub([], lines[0], [_GAP + line for line in lines[1:]]))
    return stubs


def _stubs_within(table: Table, room: int) -> list[_Stub]:
    """Labels stand in columns if those fit in `room`. One that is too long goes above its cells."""
    labels = [row.labels for row in table.body]
    widths = [max(map(len, column)) for column in zip(*labels, strict=True)]
    texts = [_GAP.join(map(str.ljust, row, widths)).rstrip() for row in labels]
    if any(len(text) > room for text in texts):
        texts = [_GAP.join(row).rstrip() for row in labels]
    wrap = textwrap.TextWrapper(WIDTH, initial_indent=_GAP, subsequent_indent=2 * _GAP).wrap
    return [
        _Stub(wrap(text), "", []) if len(text) > room else _Stub([], text, []) for text in texts
    ]


def _markup_spans(table: Table) -> list[int]:
    """How many columns each heading spans in HTML and LaTeX, where stars have their own."""
    return [len(span) + len(table.starred.intersection(span)) for span in table.spans]


def as_html(table: Table) -> list[str]:
    """The lines of the markup. Styles are inline, so that a notebook and a file look alike."""
    if table.is_ruled:  # "background:none" removes a notebook's stripes
        table_style = f"border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}"
        row_style = "background:none"
        cell_style = "padding:0.15em 0.5em;background:none"
        heading_style = f"border-bottom:{_RULE}"
        label_style = "padding-left:1.5em;min-width:12em"
    else:
        table_style = "margin:0.8em 0"
        cell_style = "padding:0.2em 0.6em"
        row_style = heading_style = label_style = ""

    def element(tag: str, text: str, align: str, style: str = "", span: int = 1) -> str:
        """One cell of the markup, with its text escaped, across `span` columns."""
        style = f"{cell_style};text-align:{align};{style}"
        return f'<{tag} colspan="{span}" style="{style}">{html.escape(text)}</{tag}>'

    spans = _markup_spans(table)
    # Under a heading of several columns, the first is padded away from the heading before.
    set_apart = {span.start for span in table.spans if len(span) > 1}
    header = [element("th", "", "left", heading_style, table.label_count)]
    for heading, span in zip(table.headings, spans, strict=True):
        align = "center" if heading.span > 1 else "right"
        header.append(element("th", heading.text, align, heading_style, span))
    rows = [header]
    for labels, cells in table.rows:
        if not cells:
            width = table.label_count + sum(spans)
            rows.append([element("th", labels[0], "left", "padding-top:0.5em", width)])
            continue
        rows.append([element("td", label, "left", label_style) for label in labels])
        for column, cell in enumerate(cells):
            style = "padding-left:1.5em;padding-right:0" if column in set_apart else ""
            rows[-1].append(element("td", cell.text, "right", style))
            if column in table.starred:
                rows[-1].append(element("td", cell.stars, "left", "padding:0"))

    lines = [f'<table style="{table_style}">']
    if table.title:
        style = "caption-side:top;text-align:left;font-weight:bold"
        lines.append(f'<caption style="{style}">{html.escape(table.title)}</caption>')
    lines += [f'<tr style="{row_style}">{"".join(row)}</tr>' for row in rows]
    lines.append("</table>")
    if notes := html.escape(" ".join(table.notes)):
        lines.append(f'<p style="font-size:smaller;max-width:48em">{notes}</p>')
    return lines


def as_latex(table: Table) -> list[str]:
    """The lines of a tabular, and of its notes."""
    spans = _markup_spans(table)

    def across(text: str) -> list[str]:
        """A row of one cell, flush left, that spans the whole table."""
        return [rf"\multicolumn{{{table.label_count + sum(spans)}}}{{l}}{{{text}}}"]

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    columns = "l" * table.label_count
    header = [""] * table.label_count
    for heading, span, count in zip(table.headings, table.spans, spans, strict=True):
        # Columns under one heading are a space apart, and stars follow their number with no gap.
        columns += "@{ }".join("r@{}l" if column in table.starred else "r" for column in span)
        align = "c" if heading.span > 1 else "r"
        header.append(rf"\multicolumn{{{count}}}{{{align}}}{{{as_latex_text(heading.text)}}}")
    skip = "" if table.is_ruled else r"\medskip"
    indent = r"\quad " if table.is_ruled else ""

    lines = [rf"{skip}\noindent\begin{{tabular}}{{{columns}}}"]
    if table.title:
        lines.append(line(across(rf"\textbf{{{as_latex_text(table.title)}}}")))
    lines += [r"\hline", line(header), r"\hline"]
    for labels, cells in table.rows:
        texts = [indent + as_latex_text(label) for label in labels]
        for column, cell in enumerate(cells):
            text = as_latex_text(cell.text)
            # In a number a hyphen is a minus sign.
            texts.append(text if cell.value is None else text.replace("-", "$-$"))
            if column in table.starred:
                texts.append(cell.stars and f"$^{{{cell.stars}}}$")
        lines.append(line(texts if cells else across(rf"\emph{{{as_latex_text(labels[0])}}}")))
    lines += [r"\hline", r"\end{tabular}" + skip]
    if notes := as_latex_text(" ".join(table.notes)):
        lines += ["", rf"\smallskip\noindent{{\footnotesize\raggedright {notes}\par}}"]
    return lines
