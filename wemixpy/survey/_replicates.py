"""Replicate weights, given as columns or as jackknife zones."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import FloatArray
from .._errors import InputError, Note, check_choice, counted, listed, shortened
from .._same_label import label_text
from ..frames._columns import read_numbers
from ..frames._nesting import combined_codes, parents
from ..frames._source import Source
from ._replicate_checks import (
    check_factors,
    spreads,
)
from ._rows import SurveyRows
from ._sampling import GivenReplicates, Jackknife, replicate_rank

ReplicateMethod = Literal["fay", "brr", "jk1", "jk2", "jkn", "sdr", "bootstrap"]


@dataclass(frozen=True)
class ReplicateDesign:
    """Standard errors from a refit under each replicate weight.

    Parameters
    ----------
    columns : list of str or str
        Replicates of the level-1 total weight, or a regular expression that finds their names.
    method : {"fay", "brr", "jk1", "jk2", "jkn", "sdr", "bootstrap"}
        Decides what multiplies the sum of squared deviations. PISA uses ``"fay"``, and the
        American Community Survey ``"sdr"``. ``"jkn"`` needs `scale`.
    rho : float
        Fay's factor.
    scale : float or list of float, optional
        That multiple itself, in place of the method's: one number, or one for each column.
    weight : str, optional
        The full-sample weight that the columns replicate, if the model has other weights.
    df : float, optional
        The degrees of freedom, if the survey states them.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> data = datasets.simulate_survey().sample
    >>> design = ReplicateDesign(r"^w_rep\\d+$", method="fay", rho=0.5)
    >>> mix("math ~ escs + (1|school)", data, ["w_student", "w_school"], design=design).df_resid
    75
    """

    columns: Sequence[str] | str | re.Pattern[str]
    method: ReplicateMethod = "fay"
    rho: float = 0.5
    scale: float | Sequence[float] | None = None
    weight: str | ArrayLike | None = None
    df: float | None = None

    def __post_init__(self) -> None:
        """Refuse an unknown method, and a `df`, `rho` or `scale` that is missing or impossible."""
        check_choice("method", self.method, get_args(ReplicateMethod))
        if self.method == "jkn" and self.scale is None:
            raise InputError(
                "method='jkn' needs `scale`: for each column (n - 1) / n, with n the number of "
                "PSUs in its stratum. Files often list these as the replicates' multipliers."
            )
        if self.df is not None and not (isinstance(self.df, Real) and 0 < self.df < np.inf):
            raise InputError(f"df={self.df!r} must be a positive number, or None.")
        if not (isinstance(self.rho, Real) and 0 <= self.rho < 1):
            raise InputError(f"rho={self.rho!r} must be at least 0 and below 1; PISA's is 0.5.")
        if self.scale is not None:
            scale = np.asarray(self.scale)
            is_numbers = scale.dtype.kind in "iuf" and scale.ndim < 2
            if not (is_numbers and ((scale >= 0) & (scale < np.inf)).all() and scale.any()):
                raise InputError(
                    f"scale={shortened(repr(self.scale))} must be a positive number, or a list "
                    "with one for each replicate."
                )

    def __repr__(self) -> str:
        """The call, with `weight` and `df` only if they were given."""
        later = "" if self.weight is None else f", weight={shortened(repr(self.weight))}"
        later += "" if self.df is None else f", df={self.df!r}"
        return (
            f"ReplicateDesign(columns={self.columns!r}, method={self.method!r}, rho={self.rho!r}, "
            f"scale={self.scale!r}{later})"
        )


def _names(design: ReplicateDesign, source: Source, weights: Sequence[str | None]) -> list[str]:
    """The replicate columns, as listed or as found by the pattern anywhere in a name.

    Raises InputError unless they are two or more, distinct, and not among the `weights`.
    """
    if isinstance(design.columns, str | re.Pattern):
        try:
            names = [name for name in source.places if re.search(design.columns, name)]
        except re.error as error:
            raise InputError(f"columns={design.columns!r} is not a pattern: {error}.") from None
    else:
        names = [str(name) for name in design.columns] if np.iterable(design.columns) else []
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


def _multipliers(design: ReplicateDesign, count: int) -> FloatArray:
    """Each replicate's c_r in V = sum_r c_r (estimate_r - estimate)^2, for R = `count` replicates.

    It is the stated `scale`, or else the method's. BRR and the bootstrap have 1 / R. Fay's method
    moves the weights only 1 - rho as far as BRR, hence 1 / (R (1 - rho)^2). The delete-one
    jackknife has (R - 1) / R, the paired one 1 for its one replicate of each zone, and successive
    differences ("sdr") 4 / R, since their factors vary by 1/4 in mean square.
    """
    if design.scale is None:
        multiples = {
            "fay": 1 / (count * (1 - float(design.rho)) ** 2),
            "jk1": (count - 1) / count,
            "jk2": 1.0,
            "sdr": 4 / count,
        }
        return np.full(count, multiples.get(design.method, 1 / count))
    scale = np.asarray(design.scale, dtype=float)
    if scale.ndim and len(scale) != count:
        raise InputError(
            f"`scale` has {counted(len(scale), 'number')} for {count} replicate columns. Give "
            "one number, or one for each column."
        )
    if scale.ndim and isinstance(design.columns, set | frozenset):
        raise InputError("A set of columns has no order to match `scale` to. Pass a list.")
    return scale + np.zeros(count)


def _full_weight(design: ReplicateDesign, sample: SurveyRows) -> tuple[str | None, FloatArray]:
    """The name and the values of the weight that the columns replicate.

    It is the rows' own weight unless the design names another, which must be positive and finite.
    """
    if design.weight is None:
        return sample.weight_names[0], sample.weights
    name = design.weight if isinstance(design.weight, str) else "weight"
    values = read_numbers(sample.source.aligned(design.weight, "`weight`"), name)[sample.rows]
    if count := int(np.sum(~((values > 0) & (values < np.inf)))):
        raise InputError(
            f"The full-sample weight '{name}' is missing, infinite or not positive in "
            f"{counted(count, 'row')} of the fit. Correct it, or leave those rows out."
        )
    return name, values


def given_replicates(
    design: ReplicateDesign, sample: SurveyRows, notes: list[Note]
) -> GivenReplicates:
    """The design's columns as factors, with their multipliers and degrees of freedom.

    Unless the df are stated, they are the factors' rank, and at most R - 1, or R for "jk2",
    where each of the R replicates is a zone of its own. A factor is a replicate weight over the
    full-sample weight. The result also has the groups' mean factors, and which groups are split.
    """
    source = sample.source
    weight_name, weight = _full_weight(design, sample)
    weight_names = [weight_name, *sample.weight_names]
    names = _names(design, source, weight_names)
    table = np.array([read_numbers(source.column(name), name)[sample.rows] for name in names])
    table /= weight
    notes += check_factors(table, names, weight_name)

    count = len(names)
    multipliers = _multipliers(design, count)
    how = f"Fay's method, rho = {design.rho:g}" if design.method == "fay" else design.method
    if design.scale is not None:
        low = multipliers.min()
        high = multipliers.max()
        how = f"multiple {low:g}" if low == high else f"multiples {low:g} to {high:g}"
    replicates = GivenReplicates(
        names=names,
        multipliers=multipliers,
        df=count if design.method == "jk2" else count - 1,
        description=f"{count} replicate weights ({how})",
        table=table,
        is_df_stated=bool(design.df),
    )
    found = spreads(replicates, sample)
    # A group that is drawn whole counts once, whatever calibration does to its rows.
    split_rows = sample.tree.spread(0, found.is_split)
    units = np.hstack([found.of_groups[:, ~found.is_split], table[:, split_rows]])
    df = design.df or min(replicates.df, replicate_rank(units[multipliers > 0]))
    return replace(replicates, df=df, group_factors=found.of_groups, is_split=found.is_split)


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


def zone_replicates(design: JackknifeZones, sample: SurveyRows, notes: list[Note]) -> Jackknife:
    """The paired jackknife, with a degree of freedom for each zone that has rows in the sample.

    A replicate drops one half of a zone and doubles the other. It has the multiplier 1, or 1/2 if
    both halves take a turn, since each zone then counts twice. Zones are numbered over the whole
    file. Raises InputError unless the column of halves has exactly two values.
    """
    zones, halves = (sample.design_column(name, notes) for name in (design.zone, design.half))
    zone = combined_codes([zones])
    half = combined_codes([halves])
    if half.max() != 1:
        raise InputError(
            f"The column '{design.half}' must mark the two halves of each zone, but has the "
            f"values {listed(halves.categories)}. Pass the zone first and then the 0/1 column."
        )
    count = int(zone.max()) + 1
    labels = zones.categories[parents(zone[zone >= 0], zones.codes[zone >= 0])[0]]
    # Half h of zone z is PSU 2 z + h. With one turn, only each half 0 is dropped.
    dropped = np.arange(0, 2 * count, 1 if design.both_halves else 2)
    replicates = Jackknife(
        names=[f"zone {label_text(labels[k // 2])} without half {k % 2}" for k in dropped],
        multipliers=np.full(len(dropped), 0.5 if design.both_halves else 1.0),
        df=len(np.unique(zone[sample.rows])),
        description=f"{len(dropped)} jackknife replicates from {counted(count, 'zone')}",
        psu=(2 * zone + half)[sample.rows],
        stratum=np.arange(2 * count) // 2,
        dropped=dropped,
        boost=np.full(count, 2.0),
    )
    found = spreads(replicates, sample)
    return replace(replicates, group_factors=found.of_groups, is_split=found.is_split)
