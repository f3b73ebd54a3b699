"""The result of `mix_by`."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from .._errors import ALL_COUNTRIES, InputError, Note, announce, as_list, listed, nearest
from ..display._plots import forest_plot
from ..fitting._by_part import Parts
from ..postestimation._parameters import tidy
from ..postestimation.comparison._average import average
from ._fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FitsByPart(Mapping[Hashable, Fit]):
    """The result of `mix_by`: a read-only dict from each part's name to its `Fit`.

    Attributes
    ----------
    failures : dict
        For each part that could not be fitted, the reason.
    """

    def __init__(self, parts: Parts, independent: bool | None) -> None:
        self._parts = parts
        self._column = parts.column
        self._fits = parts.fits
        self._independent = independent
        self.failures = dict(parts.failures)

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __contains__(self, name: object) -> bool:
        return name in self._fits

    def __getitem__(self, name: Hashable) -> Fit:
        if name not in self._fits:
            raise KeyError(self._absent(name))
        return Fit(self._parts.with_data(name))

    def _absent(self, name: Hashable) -> str:
        """The message for a part without a fit: why it failed, or else which names there are."""
        if name in self.failures:
            return f"{self._column} '{name}' has no fit. {self.failures[name]}"
        hint = nearest(str(name), map(str, self._fits)) or f" There are {listed(self._fits)}."
        return f"There is no {self._column} {name!r}.{hint}"

    def __repr__(self) -> str:
        failed = f"; no fit for {listed(self.failures)}" if self.failures else ""
        return f"<{len(self)} fits of {self._parts.call.formula} by {self._column}{failed}>"

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """`Fit.tidy` of every part, with the part's name in the first column."""
        tables = []
        for name, fitted in self._fits.items():
            tables.append(tidy(fitted, alpha))
            tables[-1].insert(0, self._column, [name] * len(tables[-1]), allow_duplicates=True)
        return pd.concat(tables, ignore_index=True)

    def average(self, parts: Iterable[Hashable] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The mean of the parts' estimates, as the OECD forms its average.

        Each part counts alike. The standard error is the root of the sum of the parts' squared
        errors, over their number. It is refused if the parts share top-level groups. Where a part
        lacks a column that others have, its coefficients that take up that effect are left out.

        Parameters
        ----------
        parts : list, optional
            The names of those to average, such as the OECD's members; all by default.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            With the columns of `Fit.tidy`, and ``parts``: how many have each term.
        """
        notes = []
        if parts is None and self.failures:
            left_out = listed(self.failures, ALL_COUNTRIES)
            notes.append(Note(f"The average leaves out {left_out}: no fit."))
        names = list(self._fits) if parts is None else as_list(parts)
        for name in names or [None]:
            if name not in self._fits:
                raise InputError(self._absent(name))
        fits = {name: self._fits[name] for name in names}
        table = average(fits, self._independent, alpha, notes)
        announce(notes)
        return table

    def plot(
        self, term: str | None = None, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Axes":
        """A forest plot of one parameter, the first slope by default, with the parts' average."""
        try:
            mean = self.average(list(self._fits), alpha)
        except InputError:  # the parts can be shown without it
            mean = None
        return forest_plot(self._fits, mean, term, alpha, ax)
