"""Designs that seem not to be the survey's: wrong columns, a wrong method, units never varied.

A row's factor is its replicate weight over its full-sample weight; `table` is (replicates, rows).
Its spread is sum_r c_r (factor_r - 1)^2, with c the multipliers. Every method makes that about 1.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import FloatArray
from .._errors import Note, listed
from ..frames._columns import read_ids
from ..survey._designs import SurveyDesign
from ..survey._replicates import ReplicateDesign
from ..survey._rows import SurveyRows
from ..survey._sampling import GivenReplicates, Replicates, Sampling
from ._missing_codes import on_columns

_HUGE_FACTOR = 25  # no method reaches it, not even a bootstrap
_NO_SPREAD = 0.01  # of the 99th percentile of the spreads; calibration alone gives less
_MOST_UNVARIED_ROWS = 0.1  # the share that may lie in PSUs which were certain to be drawn
_MOST_SPLIT_GROUPS = 0.4  # the same for groups: a certain one is replicated by its rows
# The spreads that suit a method, but for a share at each end. Fay's rho = 0.3 for 0.5 gives 0.51,
# and half of the columns 0.5; a jackknife with both halves, taken for one with one half, gives 2.
_LEAST_SPREAD = 0.6
_MOST_SPREAD = 1.6
_TAIL = 0.2
# jk1 raises every PSU that stays by 1 / (R - 1), so a factor within 0.2 / R of 1 was not raised.
_NOT_RAISED = 0.2
_MOST_NOT_RAISED = 0.4  # the share of factors; two strata or more leave at least half


def on_design(design: SurveyDesign | None, sample: SurveyRows, sampling: Sampling) -> list[Note]:
    """The notes on a survey design; `sampling` is what it has made of the rows in `sample`.

    Its id columns are searched for missing-value codes. Replicate weights from the file are checked
    for huge factors, omitted columns, a wrong method, and many rows that none of them varies. Any
    replicates are checked for varying rows within the groups, and not the groups.
    """
    names = [getattr(design, argument, None) for argument in ("strata", "psu", "zone", "half")]
    ids = {name: read_ids(sample.source.column(name), name, []) for name in names if name}
    notes = on_columns(ids={name: column[sample.rows] for name, column in ids.items()})
    if isinstance(design, ReplicateDesign) and isinstance(sampling, GivenReplicates):
        weights = [name for name in (design.weight, *sample.weight_names) if isinstance(name, str)]
        columns = [name for name in sample.source.places if name not in weights]
        spreads = sampling.multipliers @ (sampling.table - 1) ** 2
        is_varied = spreads > _NO_SPREAD * np.quantile(spreads, 0.99)
        notes += _huge_factors(sampling)
        notes += _omitted_columns(sampling.names, columns)
        # A user who gives `scale` has set the multipliers, so the method is not judged.
        if design.scale is None:
            notes += _wrong_method(design.method, sampling.table, spreads[is_varied])
        if np.mean(~is_varied) > _MOST_UNVARIED_ROWS:
            text = (
                f"No replicate changes the weight of {np.sum(~is_varied):,} of the "
                f"{len(spreads):,} rows, so the standard errors treat those as certain. Unless "
                "they are, check that all the replicate columns are there."
            )
            notes.append(Note(text))
    if isinstance(sampling, Replicates):
        notes += _split_groups(sampling, sample)
    return notes


def _huge_factors(replicates: GivenReplicates) -> Iterator[Note]:
    """The replicates in which some row's factor is so large that it may be a missing code."""
    largest = replicates.table.max(axis=1)
    if largest.max() > _HUGE_FACTOR:
        yield Note(
            f"In {listed(np.array(replicates.names)[largest > _HUGE_FACTOR], 3)}, some weights are "
            f"up to {largest.max():,.0f} times the full-sample weight. If they are missing-value "
            "codes, correct them."
        )


def _omitted_columns(names: Sequence[str], columns: Sequence[str]) -> Iterator[Note]:
    """The `columns` that are numbered like the replicates' `names`, but are not among them."""

    def stem(name: str) -> str:
        """The name with its last number replaced by #, so that rw1 and rw80 are alike."""
        # Number 0 is, by custom, the full-sample weight.
        return re.sub(r"0*[1-9]\d*(?=\D*$)", "#", name)

    stems = {stem(name) for name in names}
    if omitted := [name for name in columns if stem(name) in stems and name not in names]:
        yield Note(
            f"The design has {len(names)} replicates, but the data also has {listed(omitted, 3)}. "
            "Standard errors need the whole set; check the list or the pattern in `columns`."
        )


def _wrong_method(method: str, table: FloatArray, spreads: FloatArray) -> Iterator[Note]:
    """Factors that are not as `method` makes them; `spreads` are those of the rows that vary.

    One sign is a jk1 whose factors are mostly 1. The other is a low or high quantile of the spreads
    that is far from 1. A spread is a ratio of variances, so its root is that of standard errors.
    """
    # A bootstrap's spreads are themselves random, so only their median can be judged.
    tail = 0.5 if method == "bootstrap" else _TAIL
    low, high = np.quantile(spreads, [tail, 1 - tail])
    if method == "jk1" and np.mean(np.abs(table - 1) < _NOT_RAISED / len(table)) > _MOST_NOT_RAISED:
        yield Note(
            "Most rows keep their weight in each replicate, as in a stratified jackknife and not "
            "in method='jk1', so the standard errors would be too large. Use method='jkn' with a "
            "`scale` for each column, (n - 1) / n for a stratum of n PSUs, or 'jk2' for pairs."
        )
    elif low <= _LEAST_SPREAD or high >= _MOST_SPREAD:
        ratio = np.sqrt(low if low <= _LEAST_SPREAD else high)
        yield Note(
            f"The replicate weights vary {ratio:.2g} times as much as method='{method}' implies, "
            "and the standard errors would be off by up to that factor. Check `method`, `rho` and "
            "that all the columns are there, or give `scale`."
        )


def _split_groups(replicates: Replicates, sample: SurveyRows) -> Iterator[Note]:
    """Many top-level groups that the replicates do not draw, but only the rows within them."""
    if np.mean(replicates.is_split) > _MOST_SPLIT_GROUPS:
        yield Note(
            f"The replicates vary rows within {np.sum(replicates.is_split):,} of the "
            f"{len(sample.groups):,} groups of '{sample.groups.name}', and hardly those groups "
            "themselves. The standard errors treat them as fixed, and are too small for the "
            "intercept, their own predictors and their variance. To generalise to other such "
            "groups, use the sandwich: design=StratifiedDesign()."
        )
