"""A report of lines and tables, as text, HTML or LaTeX. Labels from the data stay text."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

WIDTH = 80
# The classes keep a notebook from reading $...$ in a label as mathematics.
HTML_OPENING = '<div class="wemixpy tex2jax_ignore mathjax_ignore">'
_JOINERS = "\u200c\u200d"  # not printable, but part of the spelling in Persian and Indic scripts
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma "
    "tau upsilon phi chi psi omega"
)
_MATH = {
    **dict(zip("αβγδεζηθικλμνξοπρστυφχψω", (f"\\{n}" for n in _GREEK.split()), strict=True)),
    **dict(
        zip("ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", (f"\\{n.title()}" for n in _GREEK.split()), strict=True)
    ),
    # LaTeX has no command for a Greek letter that looks like a Latin one.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", (f"\\mathrm{{{c}}}" for c in "ABEZHIKMNOPTX"), strict=True)),
    "ο": "o",
    "ς": r"\varsigma",
    "\N{INCREMENT}": r"\Delta",
    "\N{MINUS SIGN}": "-",
    "×": r"\times",
    "≥": r"\geq",
    "≤": r"\leq",
    "≠": r"\neq",
}
# Letters with a stress mark, and other forms of a letter, such as the micro sign.
for _symbol in "άέήίόύώΆΈΉΊΌΎΏϊϋΐΰϑϕϵϱϖϰ\N{MICRO SIGN}\N{OHM SIGN}":
    _letter, *_marks = list(unicodedata.normalize("NFKD", _symbol))
    _accent = r"\ddot" if "\N{COMBINING DIAERESIS}" in _marks else r"\acute"
    _MATH[_symbol] = f"{_accent}{{{_MATH[_letter]}}}" if _marks else _MATH[_letter]
_LATEX = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "|": r"\textbar{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        # After \\ or a rule, a bare [ or * would be read as that command's argument.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        **{symbol: f"${command}$" for symbol, command in _MATH.items()},
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
)


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # how many of the first columns hold text


def number(value: float) -> str:
    """About four significant digits, in fixed notation where that is readable."""
    if np.isnan(value):
        return "NaN"
    if np.isinf(value):
        return "unbounded"
    if value == 0 or not 1e-4 <= abs(value) < 1e10:
        return f"{value:.4g}"
    return f"{value:.{min(max(3 - int(np.floor(np.log10(abs(value)))), 1), 7)}f}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}".replace("nan", "NaN")


def plain(text: str) -> str:
    """Control characters in a label would break the layout, or drive the terminal."""
    return "".join(c if c.isprintable() or c in _JOINERS else " " for c in text)


def latex_text(text: str) -> str:
    return re.sub("(?<=-)-", "{}-", plain(text).translate(_LATEX))


def _as_lines(table: Table) -> list[str]:
    """Where it would be too wide, the longest labels go on lines of their own."""
    cells = [[plain(cell) for cell in row] for row in (table.header, *table.rows)]
    figures = [row[table.labels :] for row in cells]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    room = WIDTH - sum(widths[table.labels :]) - 2 * (len(widths) - table.labels) - 2
    labels = ["  ".join(map(str.ljust, row, widths[: table.labels])).rstrip() for row in cells]
    if max(map(len, labels)) > room:
        labels = ["  ".join(row[: table.labels]).rstrip() for row in cells]
    first = max((len(label) for label in labels if len(label) <= room), default=0)
    lines = []
    for label, row in zip(labels, figures, strict=True):
        if len(label) > first:
            lines += textwrap.wrap(label, WIDTH, initial_indent="  ", subsequent_indent="    ")
        shown = label.ljust(first) if len(label) <= first else " " * first
        lines.append(
            "  ".join(["  " + shown, *map(str.rjust, row, widths[table.labels :])]).rstrip()
        )
    return lines


class Summary:
    """A report that prints as text and shows as HTML in a notebook.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> summary = mix("Reaction ~ Days + (1|Subject)", datasets.sleepstudy()).summary()
    >>> summary.as_text().splitlines()[0]
    'Linear mixed model, by maximum likelihood'
    """

    def __init__(self, title: str, parts: Sequence[Table | str]) -> None:
        self._title, self._parts = title, parts

    def as_text(self) -> str:
        """The report as plain text."""
        lines = textwrap.wrap(plain(self._title), WIDTH, subsequent_indent="  ")
        for part in self._parts:
            if isinstance(part, str):
                lines += textwrap.wrap(
                    plain(part), WIDTH, subsequent_indent="  ", break_on_hyphens=False
                )
            else:
                lines += [*[""] * bool(lines[-1]), part.title, *_as_lines(part), ""]
        return "\n".join(lines).rstrip()

    def as_html(self) -> str:
        """The report as HTML."""
        lines = [HTML_OPENING]
        lines.append(f"<p><strong>{html.escape(self._title)}</strong></p>")
        for part in self._parts:
            if isinstance(part, str):
                lines.append(f'<p style="margin:0.2em 0">{html.escape(part)}</p>')
                continue
            lines.append('<table style="margin:0.8em 0">')
            style = 'style="caption-side:top;text-align:left;font-weight:bold"'
            lines.append(f"<caption {style}>{html.escape(part.title)}</caption>")
            for tag, rows in (("th", [part.header]), ("td", part.rows)):
                for row in rows:
                    cells = (
                        f'<{tag} style="padding:0.2em 0.6em;text-align:'
                        f'{"left" if k < part.labels else "right"}">{html.escape(cell)}</{tag}>'
                        for k, cell in enumerate(row)
                    )
                    lines.append(f"<tr>{''.join(cells)}</tr>")
            lines.append("</table>")
        return "\n".join([*lines, "</div>"])

    def as_latex(self) -> str:
        """The report as LaTeX; it needs no package."""
        blocks = [rf"\noindent\textbf{{{latex_text(self._title)}}}"]
        for part in self._parts:
            if isinstance(part, str):
                blocks.append(rf"\noindent {latex_text(part)}")
                continue
            columns = "l" * part.labels + "r" * (len(part.header) - part.labels)
            head, *body = (
                " & ".join(map(latex_text, r)) + r" \\" for r in (part.header, *part.rows)
            )
            title = (
                rf"\multicolumn{{{len(columns)}}}{{l}}{{\textbf{{{latex_text(part.title)}}}}} \\"
            )
            lines = [rf"\medskip\noindent\begin{{tabular}}{{{columns}}}", title, r"\hline", head]
            blocks.append(
                "\n".join([*lines, r"\hline", *body, r"\hline", r"\end{tabular}\medskip"])
            )
        return "\n\n".join(blocks) + "\n"

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
