"""A report of paragraphs and tables, as text, HTML or LaTeX. Labels from the data stay text."""

import html
import textwrap
from collections.abc import Sequence

from . import _table_formats
from ._latex import as_latex_text
from ._tables import Table, printable

# The classes keep a notebook from reading $...$ in a label as mathematics.
_HTML_OPENING = '<div class="wemixpy tex2jax_ignore mathjax_ignore">'


class Report:
    """Paragraphs and tables, under a title unless that is empty."""

    def __init__(self, title: str, blocks: Sequence[Table | str]) -> None:
        self._title = printable(title)
        self._blocks = [printable(block) if isinstance(block, str) else block for block in blocks]

    def as_text(self) -> str:
        """As plain text."""
        wrapper = textwrap.TextWrapper(_table_formats.WIDTH, subsequent_indent="  ")
        lines = wrapper.wrap(self._title)
        # Words and numbers with a hyphen, such as 1e-05, stay whole in the paragraphs.
        wrapper.break_on_hyphens = False
        for block in self._blocks:
            if isinstance(block, str):
                lines += wrapper.wrap(block)
                continue
            if lines and lines[-1]:
                lines.append("")
            lines += [*_table_formats.as_text(block), ""]
        return "\n".join(lines).rstrip()

    def as_html(self) -> str:
        """As HTML."""
        lines = [f"<p><strong>{html.escape(self._title)}</strong></p>"] if self._title else []
        for block in self._blocks:
            if isinstance(block, str):
                lines.append(f'<p style="margin:0.2em 0">{html.escape(block)}</p>')
            else:
                lines += _table_formats.as_html(block)
        return "\n".join([_HTML_OPENING, *lines, "</div>"])

    def as_latex(self) -> str:
        """As LaTeX; it needs no package."""
        paragraphs = [rf"\noindent\textbf{{{as_latex_text(self._title)}}}"] if self._title else []
        for block in self._blocks:
            if isinstance(block, str):
                paragraphs.append(rf"\noindent {as_latex_text(block)}")
            else:
                paragraphs.append("\n".join(_table_formats.as_latex(block)))
        return "\n\n".join(paragraphs) + "\n"

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


class Summary(Report):
    """A report that prints as text and shows as HTML in a notebook.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> summary = mix("Reaction ~ Days + (1|Subject)", datasets.sleepstudy()).summary()
    >>> summary.as_text().splitlines()[0]
    'Linear mixed model, by maximum likelihood'
    """
