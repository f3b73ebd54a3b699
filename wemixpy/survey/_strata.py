"""Strata and primary sampling units."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arrays import BoolArray, FloatArray, IntArray
from .._errors import InputError, Note, check_choice, counted, listed, shortened
from ..formula._values import recoded
from ..frames._columns import read_ids, read_numbers
from ..frames._matching import is_by_row
from ..frames._nesting import combined_codes, parents
from ..frames._source import Source
from ._rows import SurveyRows
from ._sampling import ClusterJackknife, Clusters

Lonely = Literal["error", "certainty", "adjust", "average"]


@dataclass(frozen=True)
class StratifiedDesign:
    """Standard errors for PSUs drawn within strata, by linearisation.

    Parameters
    ----------
    strata : str, optional
        The column of strata.
    psu : str, optional
        The column of primary sampling units, whose ids are read within strata. The model's
        top-level groups must lie within them, and are the PSUs by default.
    fpc : str, float, array or dict, optional
        A column, one number, or a dict by stratum: each stratum's sampling fraction if all
        values are at most 1, and otherwise its number of PSUs in the population.
    lonely : {"error", "certainty", "adjust", "average"}
        A stratum with one PSU is refused, adds no variance, is centred on the mean of all PSUs, or
        adds the mean variance of the other strata.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> data = datasets.simulate_survey().sample
    >>> design = StratifiedDesign(strata="stratum")
    >>> mix("math ~ escs + (1|school)", data, ["w_student", "w_school"], design=design).df_resid
    145
    """

    strata: str | None = None
    psu: str | None = None
    fpc: str | float | ArrayLike | Mapping[Hashable, float] | None = None
    lonely: Lonely = "error"

    def __post_init__(self) -> None:
        check_choice("lonely", self.lonely, get_args(Lonely))


def stratified(design: StratifiedDesign, sample: SurveyRows, notes: list[Note]) -> Clusters:
    """The PSUs and strata of the whole file, with each stratum's multiplier (1 - f) n / (n - 1).

    n counts the stratum's PSUs, and f is its sampling fraction. A *lonely* stratum has one PSU that
    was not sure to be drawn. Its multiplier is 1 - f under "adjust", and else 0. Under "average"
    the others' are raised by H / (H - lonely ones), for the H strata in the fit.

    Raises InputError if a top-level group straddles PSUs, if a stratum is lonely under "error", or
    if every stratum has just one PSU.
    """
    source = sample.source
    top = sample.groups

    # 1. Each row's stratum and PSU, and so each group's PSU.
    strata = pd.Categorical.from_codes(np.zeros(len(source), dtype=int), ["all"])
    if design.strata is not None:
        strata = sample.design_column(design.strata, notes)
    names = top.grouping.columns if design.psu is None else [design.psu]
    psus = [sample.design_column(name, notes) for name in names]
    # The PSUs if no column names any, as in `describe` without groups.
    each_row = pd.Categorical.from_codes(np.arange(len(source)), pd.RangeIndex(len(source)))
    codes = combined_codes([strata, *(psus or [each_row])])
    groups = sample.group_of_row
    psu, strays = parents(groups, codes[sample.rows])
    if len(strays):
        nested = ":".join(dict.fromkeys([design.strata or str(design.psu), *top.grouping.columns]))
        raise InputError(
            f"The group {top.name} '{top.labels[groups[strays[0]]]}' straddles more than one "
            f"PSU or stratum of {listed(filter(None, [design.psu, design.strata]))}. Each top-level"
            f" group must lie within one PSU. If its ids restart, write (1|{nested}); otherwise "
            "choose larger PSUs, or use a replicate design."
        )

    # 2. Each PSU's stratum, and each stratum's 1 - f.
    known = codes >= 0
    stratum_of_row = combined_codes([strata[known]])
    stratum = parents(codes[known], stratum_of_row)[0]
    sizes = np.bincount(stratum)
    unsampled = 1 - _fractions(design, source, strata, known, stratum_of_row, sizes)

    # 3. The multipliers. A stratum without rows in the fit adds no variance, even with one PSU.
    unsampled[(sizes == 1) & ~np.isin(np.arange(len(sizes)), stratum[psu])] = 0
    lonely = (sizes == 1) & (unsampled > 0)
    if (lonely.any() and design.lonely == "error") or (sizes == 1).all():
        labels = strata.categories[parents(stratum_of_row, strata.codes[known])[0][lonely]]
        raise InputError(
            f"The strata {listed(labels)} of '{design.strata}' have only one PSU, so their "
            "variance cannot be estimated. Merge them with similar strata, or, if other strata "
            "have more, pass lonely='certainty', 'adjust' or 'average'."
        )
    multiplier = unsampled * np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 1)
    text = counted(len(stratum), "PSU")
    if len(sizes) > 1:
        text += f" in {len(sizes):,} strata"
    if lonely.any():
        multiplier[lonely] = unsampled[lonely] if design.lonely == "adjust" else 0
        if design.lonely == "average":
            in_fit = len(np.unique(stratum[psu]))
            multiplier *= in_fit / max(in_fit - lonely.sum(), 1)
        text += f" ({lonely.sum()} with one PSU, lonely='{design.lonely}')"
    if design.fpc is not None:
        text += ", with a finite population correction"
    return Clusters(sample.tree, psu, stratum, multiplier, text, sample.informative)


def _fractions(
    design: StratifiedDesign,
    source: Source,
    strata: pd.Categorical,
    known: BoolArray,
    stratum: IntArray,
    sizes: IntArray,
) -> FloatArray:
    """Each stratum's sampling fraction f, from `fpc`.

    `known` marks the file's rows that have a PSU, and `stratum` is that of each of those. `sizes`
    counts each stratum's PSUs.

    The values are the fractions themselves if none is above 1, and else the numbers N of PSUs in
    the population, so that f = `sizes` / N. Without `fpc`, f is 0. Raises InputError unless each
    stratum has one value, each f is from 0 to 1, and some f is below 1.
    """
    if design.fpc is None:
        return np.zeros(len(sizes))
    name = design.fpc if isinstance(design.fpc, str) else "fpc"
    if isinstance(design.fpc, Mapping):
        # `recoded` gives each row's place among the keys, or -1, which picks the last value, NaN.
        by_stratum = read_numbers(pd.Series([*design.fpc.values(), np.nan]), name)
        values = by_stratum[recoded(strata, list(design.fpc))][known]
    elif isinstance(design.fpc, str) or is_by_row(design.fpc):
        values = read_numbers(source.aligned(design.fpc, "`fpc`"), name)[known]
    else:
        values = read_numbers(pd.Series(np.ravel(design.fpc)), name).repeat(len(stratum))
    given = ~np.isnan(values)
    if np.unique(stratum[given]).size == len(sizes):
        per_stratum, strays = parents(stratum[given], values[given])
        if not len(strays) and (per_stratum >= 0).all():
            populations = per_stratum.clip(np.finfo(float).eps)  # one of zero is refused below
            fractions = per_stratum if per_stratum.max() <= 1 else sizes / populations
            if fractions.max() <= 1 and fractions.min() < 1:
                return fractions
    raise InputError(
        f"fpc={shortened(repr(design.fpc), 40)} must have one value in each stratum: either "
        "sampling fractions from 0 to 1, or numbers of PSUs in the population, none below the "
        "number sampled. A census of every stratum has no sampling error; for no correction "
        "leave `fpc` out."
    )


def top_level_clusters(sample: SurveyRows) -> Clusters:
    """The default design: the top-level groups as the PSUs of one stratum.

    Groups that `subset` left out still count. Those lost to missing values do not, as in WeMix.

    The multiplier is G / (G - 1) for the G groups that count. Those left out come last, and have
    totals of zero, as in any estimate for a subpopulation.
    """
    source = sample.source
    top = sample.groups
    count = len(top)
    if not sample.chosen.all():
        codes = combined_codes([read_ids(source.column(c), c, []) for c in top.grouping.columns])
        count = int((np.union1d(codes[sample.rows], codes[~sample.chosen]) >= 0).sum())
    return Clusters(
        tree=sample.tree,
        psu=np.arange(len(top)),
        stratum=np.zeros(count, dtype=int),
        multiplier=np.array([count / (count - 1)]),
        description=f"the {count:,} groups of '{top.name}'",
        informative=sample.informative,
    )


def jackknife(clusters: Clusters, sample: SurveyRows) -> ClusterJackknife:
    """Delete one PSU at a time, and multiply the other n - 1 of its stratum by n / (n - 1).

    A replicate's multiplier is (1 - f) (n - 1) / n, which gives a total the clusters' variance.

    PSUs that were sure to be drawn get no replicate. Raises InputError if a stratum's only PSU adds
    variance, since no other could make up for it.
    """
    sizes = np.bincount(clusters.stratum)
    if (clusters.multiplier[sizes == 1] > 0).any():
        raise InputError(
            "The jackknife cannot drop a stratum's only PSU. Pass lonely='certainty' or "
            "'average', or merge the strata."
        )
    dropped = np.flatnonzero(clusters.multiplier[clusters.stratum] > 0)
    boost = sizes / np.maximum(sizes - 1, 1)
    top = sample.groups
    member = dict(zip(clusters.psu, top.labels, strict=True))
    unit = top.name if len(member) == len(top) else f"the PSU of {top.name}"
    return ClusterJackknife(
        names=[f"without {unit} {member.get(psu, '(outside the fit)')}" for psu in dropped],
        multipliers=(clusters.multiplier / boost**2)[clusters.stratum[dropped]],
        df=clusters.df,
        description=f"the jackknife, leaving out each of {clusters.description}",
        psu=sample.tree.spread(0, clusters.psu),
        stratum=clusters.stratum,
        dropped=dropped,
        boost=boost,
        clusters=clusters,
    )
