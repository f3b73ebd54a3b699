"""A table of models as a Word or an Excel file."""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ._model_table import Content

_WORD_COLUMNS = 63  # the most that a table can have
_MODELS_ON_A_PAGE = 6


def _library(name: str, package: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f"This file needs {package}: pip install {package}") from None


def save_docx(content: Content, path: Path) -> None:
    """Models past the number that Word's columns allow go on in further tables."""
    document = _library("docx", "python-docx").Document()
    from docx.shared import Cm, Pt

    count, section = len(content.models), document.sections[0]
    section.left_margin = section.right_margin = Cm(2.2)
    if count > 3:
        section.orientation = 1
        section.page_width, section.page_height = section.page_height, section.page_width
    size = count if 1 + 2 * count <= _WORD_COLUMNS else _MODELS_ON_A_PAGE
    for first in range(0, count, size):
        if first:
            document.add_paragraph()  # or Word would join the tables
        some = slice(first, first + size)
        rows = [row._replace(cells=row.cells[some]) for row in content.rows]
        _add_table(document, Content(content.models[some], rows, []))
    notes = document.add_paragraph()
    notes.add_run(" ".join(content.notes)).font.size = Pt(8.5)
    notes.paragraph_format.space_before = Pt(4)
    document.save(str(path))


def _add_table(document: Any, content: Content) -> None:
    """Two columns for a model, and rules above and below, as journals set them."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Cm, Pt

    count, section = len(content.models), document.sections[0]
    texts = [["", *(text for name in content.models for text in (name, ""))]]
    for row in content.rows:
        pairs = [(c.value_text + c.stars, c.error_text) if c else ("", "") for c in row.cells]
        texts.append([row.label, *(text for pair in pairs or [("", "")] * count for text in pair)])
    table = document.add_table(len(texts), 1 + 2 * count)
    table.autofit = False
    room = section.page_width - section.left_margin - section.right_margin
    each = min(Cm(1.95), int(0.72 * room / (2 * count)))
    widths = [min(room - 2 * count * each, Cm(7)), *[each] * 2 * count]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for k, (cells, row_texts) in enumerate(zip((r.cells for r in table.rows), texts, strict=True)):
        is_heading = k > 0 and not content.rows[k - 1].cells
        for j, (cell, text) in enumerate(zip(cells, row_texts, strict=True)):
            cell.width, paragraph = widths[j], cell.paragraphs[0]
            run = paragraph.add_run(text)
            run.font.size, run.bold, run.italic = Pt(9.5), k == 0, is_heading
            paragraph.paragraph_format.space_after = Pt(1)
            paragraph.paragraph_format.left_indent = Cm(0.3 * (j == 0 and not is_heading))
            if j % 2:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if k else WD_ALIGN_PARAGRAPH.CENTER
            sides = ["top", "bottom"] if k == 0 else ["bottom"] * (k == len(texts) - 1)
            if sides:  # python-docx has no call for borders
                rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
                borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{rules}</w:tcBorders>")
                cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
    for j in range(1, 2 * count, 2):
        table.cell(0, j).merge(table.cell(0, j + 1)).text = ""
        paragraph = table.cell(0, j).paragraphs[0]
        paragraph.add_run(texts[0][j]).bold = True
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        paragraph.runs[-1].font.size, paragraph.paragraph_format.space_after = Pt(9.5), Pt(1)


def save_xlsx(content: Content, path: Path) -> None:
    """Figures are numbers with all their digits; stars and parentheses are their format."""
    book = _library("openpyxl", "openpyxl").Workbook()
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    sheet = book.active
    sheet.title = "Models"

    def write(row: int, column: int, text: str, bold: bool = False) -> None:
        cell = sheet.cell(row, column, text)
        # Never a formula, whatever it begins with, and not even after it is edited.
        cell.data_type, cell.quotePrefix, cell.font = "s", True, Font(bold=bold)

    def write_number(row: int, column: int, value: float, layout: str) -> None:
        cell = sheet.cell(row, column, "n/a" if np.isnan(value) else float(value))
        cell.number_format, cell.alignment = layout, Alignment(horizontal="right")

    for k, name in enumerate(content.models):
        write(1, 2 + 2 * k, name, bold=True)
        sheet.merge_cells(None, 1, 2 + 2 * k, 1, 3 + 2 * k)
        sheet.cell(1, 2 + 2 * k).alignment = Alignment(horizontal="center")
    for place, row in enumerate(content.rows, start=2):
        write(place, 1, row.label, bold=not row.cells)
        for k, found in enumerate(row.cells):
            if found:
                layout = "#,##0" + "." * bool(found.digits) + "0" * found.digits
                layout = "0.00E+00" if found.is_scientific else layout
                write_number(
                    place, 2 + 2 * k, found.value, layout + f'"{found.stars}"' * bool(found.stars)
                )
                if found.error is not None:
                    write_number(place, 3 + 2 * k, found.error, f'"("{layout}")"')
    for place, note in enumerate(content.notes, start=len(content.rows) + 3):
        write(place, 1, note)
    sheet.column_dimensions["A"].width = min(max(len(row.label) for row in content.rows) + 2, 60)
    for column in range(2, 2 + 2 * len(content.models)):
        sheet.column_dimensions[get_column_letter(column)].width = 13
    book.save(path)
