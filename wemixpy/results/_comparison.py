"""One model under several weightings, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._errors import InputError
from ..inference._covariance import blanked
from ..inference._pooling import pool
from ..inference._tests import wald_statistic
from ._fit import Fit
from ._plots import chosen_terms, coefficient_plot
from ._report import Summary, Table, number, p_value


class WeightingComparison:
    """The result of `compare_weightings`. It prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    fits : dict of Fit
        Under the keys ``"unweighted"``, ``"unscaled"``, ``"size"`` and ``"effective"``.
    test : pandas.DataFrame
        For each weighted fit, the F test that its fixed effects equal the unweighted ones.
    """

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        self.fits = dict(fits)
        base = fits["unweighted"]
        rows = {name: _difference(fit, base) for name, fit in fits.items() if fit is not base}
        self.test = pd.DataFrame.from_dict(
            rows, "index", columns=["F", "df", "df_denom", "p_value"]
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter, with an estimate and a standard error under each weighting."""
        tables = {name: fit.tidy().set_index("term") for name, fit in self.fits.items()}
        return pd.concat({name: t[["estimate", "std_error"]] for name, t in tables.items()}, axis=1)

    def summary(self) -> Summary:
        """The comparison as a report, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        rows = []
        for term, row in self.table.iterrows():
            pairs = row.to_numpy().reshape(-1, 2)
            rows.append([str(term), *(f"{number(b)} ({number(se)})" for b, se in pairs)])
        tests = [
            [str(t.Index), f"{t.F:.2f}", f"{t.df:.0f}, {t.df_denom:.0f}", p_value(t.p_value)]
            for t in self.test.itertuples()
        ]
        parts: list[Table | str] = [
            Table("Estimates (standard errors)", ["", *self.fits], rows),
            Table("Do the weights change the fixed effects?", ["", "F", "df", "p"], tests),
        ]
        warnings = {n.text for fit in self.fits.values() for n in fit._notes if n.category}
        parts += [f"Warning: {text}" for text in sorted(warnings)]
        return Summary(f"Weightings compared: {self.fits['unweighted'].model.formula}", parts)

    def plot(self, terms: Any = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """The fixed effects with their intervals under each weighting. Returns ``ax``."""
        tables = {name: fit.tidy(alpha).set_index("term") for name, fit in self.fits.items()}
        return coefficient_plot(tables, chosen_terms(self.fits["unweighted"], terms), ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _difference(weighted: Fit, unweighted: Fit) -> list[float]:
    """Both fits use the same PSUs, so the difference of their deviations is the difference's."""
    # Thresholds stand in for an ordinal model's intercept.
    layout = weighted._layout
    own = range(layout.random.stop, layout.size) if weighted._family._absorbs_intercept else []
    places = [*range(layout.fixed), *own]
    gaps, covariances = [], []
    for a, b in zip(weighted._analyses, unweighted._analyses, strict=True):
        root = (a.covariance.root - b.covariance.root)[:, places]
        gaps.append((a.estimate.values - b.estimate.values)[places])
        covariances.append(
            blanked(root.T @ root, (a.covariance.unknown | b.covariance.unknown)[places])
        )
    pooled, count = pool(gaps, covariances, weighted._df), len(places)
    # Hotelling's correction, for a covariance estimated on few degrees of freedom.
    df = weighted._df - count + 1
    if (np.abs(pooled.values) <= 1e-5 * weighted._pooled.errors[places]).all():
        return [0.0, count, df, 1.0]
    try:
        statistic = wald_statistic(pooled.values, pooled.covariance) * df / (weighted._df * count)
    except InputError:
        statistic = np.nan
    return [statistic, count, df, float(special.fdtrc(count, df, statistic))]
