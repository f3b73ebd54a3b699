"""Models side by side."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from .._errors import InputError, Note, announce, check_count
from ..display import _table_files
from ..display._model_table import DOUBLE_DIGITS, Style, cautions_on, table_of_models
from ..display._report import Report
from ..display._tables import Table
from ._fit import Fit
from ._parts import FitsByPart


class ModelTable(Report):
    """The result of `model_table`. It prints as text and shows as HTML in a notebook."""

    def __init__(self, table: Table) -> None:
        super().__init__("", [table])
        self._table = table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .docx, .xlsx, .html, .tex or .txt file; the first two need ``[tables]``."""
        path = Path(path).expanduser()
        match path.suffix.lower():
            case ".docx":
                _table_files.save_docx(self._table, path)
            case ".xlsx":
                _table_files.save_xlsx(self._table, path)
            case ".html":
                page = f'<!DOCTYPE html>\n<meta charset="utf-8">\n{self.as_html()}\n'
                path.write_text(page, encoding="utf-8")
            case ".tex":
                path.write_text(self.as_latex(), encoding="utf-8")
            case ".txt":
                path.write_text(self.as_text() + "\n", encoding="utf-8")
            case _:
                raise InputError(
                    f"Cannot tell a format from '{path.name}'. End it in .docx, .xlsx, .html, .tex "
                    "or .txt."
                )


def model_table(
    fits: Fit | Iterable[Fit] | Mapping[object, Fit],
    labels: Mapping[str, str] | None = None,
    digits: int = 2,
    *,
    stars: bool = True,
    exponentiate: bool = False,
) -> ModelTable:
    """Models side by side, as multilevel papers print them.

    The table has the coefficients and variances with their standard errors, the ICC, the numbers
    of rows and groups, and a note on the weights and the errors.

    Parameters
    ----------
    fits : Fit, list or dict of Fit, or the result of `mix_by`
        A dict's keys head the columns.
    labels : dict, optional
        Text to show for terms, columns and groupings. A column's label also serves its levels,
        interactions and random slopes. Labels that no model needs are passed over.
    digits : int
        Decimal places. A significant figure that would print as no effect gets more.
    stars : bool
        Whether to mark the coefficients whose p is below 0.05, 0.01 and 0.001.
    exponentiate : bool
        Show odds, rate or relative-risk ratios, with the delta method's errors, as Stata's
        ``eform`` does. The stars test a ratio of 1.

    Returns
    -------
    ModelTable
        With ``as_text()``, ``as_html()``, ``as_latex()`` and ``save(path)``.

    Warns
    -----
    DataWarning
        If the models use different rows, spline bases or weights of one name, or one did not
        converge.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> fit = mix("Reaction ~ Days + (1|Subject)", datasets.sleepstudy())
    >>> table = model_table({"Null": fit.null_model(), "Days": fit}, digits=1)
    >>> print(table.as_text().splitlines()[5])
    Days   10.5*** (1.5)
    """
    check_count("digits", digits, "decimal places", least=0)
    if isinstance(fits, Mapping):
        named = {str(name): fit for name, fit in fits.items()}
    else:
        each = fits if isinstance(fits, Iterable) else [fits]
        named = {f"Model {k}": fit for k, fit in enumerate(each, start=1)}
    if not named or not all(isinstance(fit, Fit) for fit in named.values()):
        raise InputError("model_table takes results of mix(), in a list or in a dict by name.")
    if not isinstance(labels, Mapping | None):
        raise InputError("`labels` maps names to text, as in {'escs': 'Social status'}.")
    records = {name: fit.__wemixpy_fitted__() for name, fit in named.items()}
    texts = {str(name): str(text) for name, text in (labels or {}).items()}
    cautions = list(cautions_on(records, are_parts=isinstance(fits, FitsByPart)))
    announce(map(Note, cautions))
    style = Style(texts, min(int(digits or 0), DOUBLE_DIGITS), stars, exponentiate)
    return ModelTable(table_of_models(records, style, cautions))
