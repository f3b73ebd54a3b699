"""The grid of cells that summaries and tables of models share."""

import docx
import openpyxl

from wemixpy.display import _table_files, _table_formats
from wemixpy.display._tables import Cell, Heading, Row, Table

# Not the layout of any table of ours: three columns under one heading, and one under the next.
TABLE = Table(
    [Heading("Model", span=3), Heading("n")],
    [
        Row([""], [Cell("b"), Cell("SE"), Cell("CI"), Cell()]),
        Row(["Slopes"]),
        Row(["x"], [Cell("-1.5", "**", -1.52, "0.0"), Cell("0.5"), Cell("[-2, -1]"), Cell("90")]),
    ],
    notes=["A note."],
    is_ruled=True,
)


def test_text_keeps_digits_in_line_beside_stars():
    assert _table_formats.as_text(TABLE) == [
        "----------------------------",
        "            Model          n",
        "----------------------------",
        "        b    SE       CI",
        "Slopes",
        "  x  -1.5** 0.5 [-2, -1]  90",
        "----------------------------",
        "A note.",
    ]


def test_markup_gives_stars_a_column_of_their_own():
    latex = _table_formats.as_latex(TABLE)
    assert latex[0].endswith("{lr@{}l@{ }r@{ }rr}")
    assert r"\quad x & $-$1.5 & $^{**}$ & 0.5 & {[}-2, -1{]} & 90 \\" in latex
    header, _, section, row = (line for line in _table_formats.as_html(TABLE) if "<tr" in line)
    assert 'colspan="4"' in header and 'colspan="6"' in section and row.count("<td") == 6


def test_files_hold_the_same_cells(tmp_path):
    _table_files.save_docx(TABLE, tmp_path / "t.docx")
    rows = docx.Document(tmp_path / "t.docx").tables[0].rows
    assert [cell.text for cell in rows[0].cells] == ["", "Model", "Model", "Model", "n"]
    assert [cell.text for cell in rows[3].cells] == ["x", "-1.5**", "0.5", "[-2, -1]", "90"]
    _table_files.save_xlsx(TABLE, tmp_path / "t.xlsx")
    row = openpyxl.load_workbook(tmp_path / "t.xlsx").active[4]
    assert [cell.value for cell in row] == ["x", -1.52, "0.5", "[-2, -1]", "90"]
    assert row[1].number_format == '0.0"**"'
