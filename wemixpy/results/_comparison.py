"""One model under several weightings, side by side."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ..display._plots import coefficient_plot
from ..display._report import Summary
from ..display._summary import summarize_weightings
from ..inference._fitted import Fitted
from ..postestimation.comparison._weightings import side_by_side, weighting_tests
from ._fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WeightingComparison:
    """The result of `compare_weightings`. It prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    fits : dict of Fit
        Under the keys ``"unweighted"``, ``"unscaled"``, ``"size"`` and ``"effective"``.
    test : pandas.DataFrame
        For each weighted fit, the F test that its fixed effects equal the unweighted ones.
    """

    def __init__(self, fits: Mapping[str, Fitted]) -> None:
        self._fitted = dict(fits)
        self.fits = {name: Fit(fitted) for name, fitted in fits.items()}
        self.test = weighting_tests(fits)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter, with an estimate and a standard error under each weighting."""
        return side_by_side(self._fitted)

    def summary(self) -> Summary:
        """The comparison as a report, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        return summarize_weightings(self._fitted, self.test)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The fixed effects with their intervals under each weighting. Returns ``ax``."""
        return coefficient_plot(self._fitted, terms, alpha, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
