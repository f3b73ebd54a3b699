"""A `Table` as a Word or an Excel file. A row's labels share the first column."""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ._tables import Table

_WORD_COLUMNS = 63  # the most that a table can have
_HEADINGS_ON_A_PAGE = 6  # of a table that is too wide for that, and is split
_PORTRAIT_COLUMNS = 6  # with more, the page is turned
# The look of the page, in centimetres and in points.
_MARGIN_CM = 2.2
_COLUMN_CM = 1.95  # at most; it holds "-10.47***"
_LABEL_CM = 7  # at most
_INDENT_CM = 0.3
_CELLS_SHARE = 0.72  # at most, of the page's width; the labels keep the rest
_TEXT_PT = 9.5
_NOTES_PT = 8.5
# Excel's widths are in characters.
_LABEL_CHARACTERS = 60  # at most
_COLUMN_CHARACTERS = 13


def _library(name: str, package: str) -> ModuleType:
    """The optional module `name`, or an error that names the `package` to install."""
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f"This file needs {package}: pip install {package}") from None


def save_docx(table: Table, path: Path) -> None:
    """Write the table and its notes. One that is wider than Word allows is split into several."""
    document = _library("docx", "python-docx").Document()
    from docx.enum.section import WD_ORIENT
    from docx.shared import Cm, Pt

    page = document.sections[0]
    page.left_margin = page.right_margin = Cm(_MARGIN_CM)
    if table.column_count > _PORTRAIT_COLUMNS:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    # Headings in each table. The labels take one of Word's columns, hence the strict <.
    step = len(table.headings) if table.column_count < _WORD_COLUMNS else _HEADINGS_ON_A_PAGE
    for first in range(0, len(table.headings), step):
        if first:
            document.add_paragraph()  # or Word would join the tables
        _add_table(document, table.under(slice(first, first + step)))
    notes = document.add_paragraph()
    notes.add_run(" ".join(table.notes)).font.size = Pt(_NOTES_PT)
    notes.paragraph_format.space_before = Pt(4)
    document.save(str(path))


def _add_table(document: Any, table: Table) -> None:
    """Add it to a Word document, with rules around the headings and below the last row."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Cm, Pt

    def write(cell: Any, text: str, *, bold: bool = False, italic: bool = False) -> Any:
        """Put text in a cell, and return the format of its paragraph."""
        paragraph = cell.paragraphs[0]
        run = paragraph.add_run(text)
        run.font.size = Pt(_TEXT_PT)
        run.bold = bold
        run.italic = italic
        return paragraph.paragraph_format

    # Word's table has one more row, for the headings, and one more column, for the labels.
    count = table.column_count
    drawn = document.add_table(1 + len(table.rows), 1 + count)
    drawn.autofit = False
    page = document.sections[0]
    room = page.page_width - page.left_margin - page.right_margin
    each = min(Cm(_COLUMN_CM), int(_CELLS_SHARE * room / count))
    widths = [min(room - count * each, Cm(_LABEL_CM)), *[each] * count]
    rows = [row.cells for row in drawn.rows]
    for k, width in enumerate(widths):
        drawn.columns[k].width = width
        for row in rows:
            row[k].width = width
            row[k].paragraphs[0].paragraph_format.space_after = Pt(1)

    for row, sides in ((rows[0], ["top", "bottom"]), (rows[-1], ["bottom"])):
        # w:sz is a rule's thickness in eighths of a point.
        rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
        for cell in row:  # python-docx has no call for borders
            borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{rules}</w:tcBorders>")
            cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
    for heading, span in zip(table.headings, table.spans, strict=True):
        merged = rows[0][1 + span.start].merge(rows[0][span.stop])
        write(merged, heading.text, bold=True).alignment = WD_ALIGN_PARAGRAPH.CENTER
    flush_right = {span.start for span in table.spans}  # and the next ones stand close to it
    for (first, *others), (labels, cells) in zip(rows[1:], table.rows, strict=True):
        paragraph = write(first, " ".join(labels), italic=not cells)
        paragraph.left_indent = Cm(_INDENT_CM if cells else 0)
        for column, cell in enumerate(cells):
            paragraph = write(others[column], cell.text + cell.stars)
            if column in flush_right:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def save_xlsx(table: Table, path: Path) -> None:
    """Write a sheet whose numbers keep all their digits; stars and parentheses are their format."""
    book = _library("openpyxl", "openpyxl").Workbook()
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    sheet = book.active
    sheet.title = "Models"

    def write_text(row: int, column: int, text: str, *, bold: bool = False) -> Any:
        """Write and return a cell of text, which is never a formula, not even once edited."""
        written = sheet.cell(row, column, text)
        written.data_type = "s"
        written.quotePrefix = True
        written.font = Font(bold=bold)
        return written

    # The sheet counts from 1. Its first row has the headings, and its first column the labels.
    for heading, span in zip(table.headings, table.spans, strict=True):
        written = write_text(1, 2 + span.start, heading.text, bold=True)
        written.alignment = Alignment(horizontal="center")
        sheet.merge_cells(start_row=1, end_row=1, start_column=2 + span[0], end_column=2 + span[-1])
    for row, (labels, cells) in enumerate(table.rows, start=2):
        write_text(row, 1, " ".join(labels), bold=not cells)
        for column, cell in enumerate(cells, start=2):
            if cell.value is not None:
                written = sheet.cell(row, column, "n/a" if np.isnan(cell.value) else cell.value)
                written.number_format = cell.number_format + (cell.stars and f'"{cell.stars}"')
                written.alignment = Alignment(horizontal="right")
            elif cell.text:
                write_text(row, column, cell.text + cell.stars)
    # After the headings, the rows, and one empty row.
    for row, note in enumerate(table.notes, start=len(table.rows) + 3):
        write_text(row, 1, note)
    longest = max(len(" ".join(row.labels)) for row in table.rows)
    # Two characters of padding.
    sheet.column_dimensions["A"].width = min(longest + 2, _LABEL_CHARACTERS)
    for column in range(2, 2 + table.column_count):
        sheet.column_dimensions[get_column_letter(column)].width = _COLUMN_CHARACTERS
    book.save(path)
