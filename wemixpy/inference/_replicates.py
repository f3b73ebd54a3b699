"""Replicate weights, given as columns or as jackknife zones."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._errors import InputError, Note, check_choice, counted, listed
from ..data._columns import read_numbers
from ..data._design import Design
from ..data._nesting import combined_codes, parents
from ..data._source import Source
from ..formula._values import label_text
from ._sampling import GivenReplicates, Jackknife
from ._strata import design_column


@dataclass(frozen=True)
class ReplicateDesign:
    """Standard errors from a refit under each replicate weight.

    Parameters
    ----------
    columns : list of str or str
        Replicates of the level-1 total weight, or a regular expression that finds their names.
    method : {"fay", "brr", "jk1", "jk2", "bootstrap"}
        Decides what multiplies the sum of squared deviations. PISA uses ``"fay"``.
    rho : float
        Fay's factor.
    scale : float, optional
        That multiple itself, in place of the method's.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> data = datasets.simulate_survey().sample
    >>> design = ReplicateDesign(r"^w_rep\\d+$", method="fay", rho=0.5)
    >>> mix("math ~ escs + (1|school)", data, ["w_student", "w_school"], design=design).df_resid
    79
    """

    columns: Sequence[str] | str | re.Pattern[str]
    method: str = "fay"
    rho: float = 0.5
    scale: float | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ["fay", "brr", "jk1", "jk2", "bootstrap"])
        if not (isinstance(self.rho, int | float) and 0 <= self.rho < 1):
            raise InputError(f"rho={self.rho!r} must be at least 0 and below 1; PISA's is 0.5.")
        if self.scale is not None and not (np.isreal(self.scale) and 0 < self.scale < np.inf):
            raise InputError(f"scale={self.scale!r} must be a positive number.")

    def _names(self, source: Source, weights: Sequence[str | None]) -> list[str]:
        if isinstance(self.columns, str | re.Pattern):
            try:
                names = [name for name in source.places if re.search(self.columns, name)]
            except re.error as error:
                raise InputError(f"columns={self.columns!r} is not a pattern: {error}.") from None
        else:
            names = [str(name) for name in self.columns]
        if len(names) < 2 or len(set(names)) < len(names):
            raise InputError(
                f"The replicate columns must be two or more distinct columns, but `columns` gives "
                f"{listed(names) or 'none'}. Pass a list of names, or a pattern like '^W_FSTR'."
            )
        if taken := [name for name in names if name in weights]:
            raise InputError(
                f"The replicate columns include the weight {listed(taken)} itself. Leave it out."
            )
        return names

    def _resolve(self, source: Source, design: Design, notes: list[Note]) -> GivenReplicates:
        weighting, tree, rows = design.weighting, design.nesting.tree, design.rows
        names = self._names(source, weighting.names)
        total = tree.totals(weighting.conditional)[0]
        table = np.array([read_numbers(source.column(name), name)[rows] for name in names]) / total
        _check_replicates(table, names, weighting.names[0])
        count = len(names)
        multiple = {
            "fay": 1 / (count * (1 - self.rho) ** 2),
            "jk1": (count - 1) / count,
            "jk2": 1.0,
        }.get(self.method, 1 / count)
        # In every method, a row's own factors have a replicate variance near 1.
        spread = float(np.median(((table - 1) ** 2).sum(axis=0))) * multiple
        if self.scale is None and not 0.6 < spread < 1.6:
            notes.append(
                Note(
                    f"The replicate weights vary {np.sqrt(spread):.2g} times as much as "
                    f"method='{self.method}' implies, and the standard errors would be off by that "
                    "factor. Check `method`, `rho` and that all the columns are there, or give "
                    "`scale`."
                )
            )
        how = f"Fay's method, rho = {self.rho:g}" if self.method == "fay" else self.method
        how = how if self.scale is None else f"multiple {self.scale:g}"
        return GivenReplicates(
            tree,
            weighting.conditional,
            names,
            np.full(count, self.scale or multiple),
            count - (self.method != "jk2"),
            f"{count} replicate weights ({how})",
            table,
        )


def _check_replicates(table: Array, names: list[str], weight: str | None) -> None:
    bad = ~(np.isfinite(table) & (table >= 0))
    if bad.any():
        first = int(bad.any(axis=1).argmax())
        raise InputError(
            f"The replicate weight '{names[first]}' is missing, negative or infinite in "
            f"{counted(int(bad[first].sum()), 'row')} of the fit. Correct it, or drop those rows."
        )
    rows, columns = table.mean(axis=0), table.mean(axis=1)
    # One column may stray in a small subset, but not far beyond what any other does.
    odd = np.flatnonzero(np.abs(columns - 1) > max(1.0, 10 * np.median(np.abs(columns - 1))))
    if (table > 0).all():
        odd = np.union1d(odd, np.flatnonzero(columns < 0.1 * np.median(columns)))
    if np.ptp(table, axis=0).max() < 1e-9:
        cause = "they are all the same"
    elif not 0.8 < np.median(rows) < 1.25 or np.mean((rows < 0.5) | (rows > 2)) > 0.2:
        low, high = np.quantile(rows, [0.1, 0.9])
        cause = f"on average they are {low:.3g} to {high:.3g} times that weight, not close to it"
    elif len(odd):
        cause = f"'{names[odd[0]]}' is {columns[odd[0]]:.3g} times that weight, unlike the others"
    else:
        return
    raise InputError(
        f"The columns {listed(names, 3)} cannot be replicates of the level-1 total weight "
        f"'{weight}': {cause}. Pass the replicate weights themselves (multiply replicate factors "
        "by the weight first), with the unscaled weights that they belong to."
    )


@dataclass(frozen=True)
class JackknifeZones:
    """Standard errors by the paired jackknife of TIMSS and PIRLS.

    In each zone one half is doubled and the other is dropped.

    Parameters
    ----------
    zone : str
        The column of zones, such as ``JKZONE``.
    half : str
        The column with the two halves, such as ``JKREP``. The larger value is doubled first.
    both_halves : bool
        Whether each half takes a turn, which halves the multiple.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> data = datasets.simulate_survey().sample
    >>> design = JackknifeZones("zone", "half")
    >>> mix("math ~ escs + (1|school)", data, ["w_student", "w_school"], design=design).df_resid
    75
    """

    zone: str
    half: str
    both_halves: bool = True

    def _resolve(self, source: Source, design: Design) -> Jackknife:
        zones, halves = (design_column(source, design, name) for name in (self.zone, self.half))
        zone, half = combined_codes([zones]), combined_codes([halves])
        if half.max() != 1:
            raise InputError(
                f"The column '{self.half}' must mark the two halves of each zone, but has the "
                f"values {listed(halves.categories)}. Pass the zone first and then the 0/1 column."
            )
        count = int(zone.max()) + 1
        labels = zones.categories[parents(zone[zone >= 0], zones.codes[zone >= 0])[0]]
        dropped = np.arange(0, 2 * count, 1 if self.both_halves else 2)
        return Jackknife(
            design.nesting.tree,
            design.weighting.conditional,
            [f"zone {label_text(labels[k // 2])} without half {k % 2}" for k in dropped],
            np.full(len(dropped), 0.5 if self.both_halves else 1.0),
            count,
            f"{len(dropped)} jackknife replicates from {counted(count, 'zone')}",
            (2 * zone + half)[design.rows],
            np.arange(2 * count) // 2,
            dropped,
            np.full(count, 2.0),
        )
