"""Public helpers that prepare weights outside a fit."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from . import checks
from ._arrays import FloatArray, IntArray
from ._errors import InputError, Note, announce, listed
from .formula._split import as_names, parse_groupings
from .frames._backends import NativeFrame, with_columns
from .frames._columns import read_ids, read_numbers
from .frames._model_frame import RowFilter
from .frames._nesting import combined_codes, nest
from .frames._source import Source
from .weights._reading import SPLIT_FROM
from .weights._scaling import carle_factors, scaled_within


def rescale_weights(
    data: object, group: str | Sequence[str], probability_weights: str, nest: bool = False
) -> NativeFrame:
    """Add level-1 weights scaled within groups by Carle's (2009) methods A and B.

    Method A makes a group's weights sum to its size, and method B to its effective size. The
    column names follow R's datawizard. To scale inside a fit, after incomplete rows are dropped,
    use ``mix(..., scaling=...)``.

    Parameters
    ----------
    data : data frame
    group : str or list of str
        A column, several columns, or ``"~a + b"``.
    probability_weights : str
        The column of weights. Missing weights stay missing and are not counted.
    nest : bool
        With several columns, scale within their combinations and not within each in turn.

    Returns
    -------
    data frame
        A copy with ``pweights_a`` and ``pweights_b``; for several groups that are not nested,
        ``pweight_a_<group>`` and ``pweight_b_<group>``.

    Examples
    --------
    >>> data = pd.DataFrame({"g": [1, 1, 2], "w": [1.0, 3.0, 5.0]})
    >>> rescale_weights(data, "g", "w")
       g    w  pweights_a  pweights_b
    0  1  1.0         0.5         0.4
    1  1  3.0         1.5         1.2
    2  2  5.0         1.0         1.0
    """
    source = Source(data)
    names = [name.strip("`") for name in _names(group, source)]
    weights, ids, notes = _read(source, probability_weights, names)
    is_one_grouping = nest or len(names) == 1
    added = {}
    for columns in [names] if is_one_grouping else [[name] for name in ids]:
        unit = combined_codes([ids[name] for name in columns])  # -1 where an id is missing
        known = (unit >= 0) & ~np.isnan(weights)
        if lost := np.count_nonzero((unit < 0) & ~np.isnan(weights)):
            notes.append(Note(f"{lost:,} rows lack {listed(columns)}, and get no scaled weight."))
        unit = unit[known]
        w = weights[known]
        for method, rule in (("a", "size"), ("b", "effective")):
            # For each group, n / sum(w) by method A, and sum(w) / sum(w^2) by method B.
            factor = carle_factors(rule, w, np.ones_like(w), partial(_group_sums, unit))
            label = f"pweights_{method}" if is_one_grouping else f"pweight_{method}_{columns[0]}"
            added[label] = np.full(len(source), np.nan)
            added[label][known] = w * factor[unit]
    if taken := [name for name in added if name in source.names]:
        notes.append(Note(f"The copy's columns {listed(taken)} replace those of the data."))
    announce(notes)
    return with_columns(source.frame, added)


def split_weights(data: object, groups: str | Sequence[str], weight: str) -> pd.DataFrame:
    """Make conditional weights for every level from a final weight alone.

    A group's weight is the mean of the weights of the units in it. Every level is then scaled to
    mean 1 within its parent, and the top level overall. This is an approximation: use the survey's
    own level weights where it publishes them.

    Parameters
    ----------
    data : data frame
    groups : str or list of str
        The groupings in any order, written as in a formula: ``"school"``, ``["class", "school"]``
        or ``"school/class"``.
    weight : str
        The column of final weights.

    Returns
    -------
    pandas.DataFrame
        On the data's index, a column for each level: ``weight_observation``, then
        ``weight_<group>`` upward. Pass it to `mix` as ``weights``, with ``cWeights=True``. Rows
        without an id or a positive weight get NaN.

    Examples
    --------
    >>> data = pd.DataFrame({"g": [1, 1, 2], "w": [1.0, 3.0, 6.0]})
    >>> split_weights(data, "g", "w")
       weight_observation  weight_g
    0                 0.5       0.5
    1                 1.5       0.5
    2                 1.0       1.5
    """
    source = Source(data)
    groupings = [g for text in _names(groups, source) for g in parse_groupings(text, source.names)]
    columns = [name for grouping in groupings for name in grouping.columns]
    final, ids, notes = _read(source, weight, columns)
    rows = RowFilter(np.ones(len(source), dtype=bool))
    rows.drop(~(final > 0), f"no positive weight '{weight}'")
    for name, column in ids.items():
        rows.drop_missing(name, column)
    rows.check_any_left()
    nesting = nest(groupings, {name: column[rows.keep] for name, column in ids.items()})
    tree = nesting.tree
    of_units = final[rows.keep][nesting.order]
    result = np.full((tree.depth + 1, len(source)), np.nan)
    # Weight k is the rows' if k is 0, and else that of the units of grouping k - 1. Each round
    # scales it to mean 1 within its parent, and then averages the unscaled weights into the
    # parents.
    for k in range(tree.depth + 1):
        scaled = scaled_within(tree, of_units, k, k)
        result[k, rows.keep] = nesting.unsorted(tree.to_rows(k - 1, scaled))
        of_units = tree.sum(k, of_units) / tree.counts[k] if k < tree.depth else of_units
    announce(notes)
    names = ["observation", *(units.name for units in nesting.levels)]
    split = pd.DataFrame(result.T, source.index, [f"weight_{name}" for name in names])
    split.attrs[SPLIT_FROM] = weight
    return split


def _group_sums(unit: IntArray, values: FloatArray) -> FloatArray:
    """The sum of `values` for each code in `unit`; as floats even if there are no rows."""
    return np.bincount(unit, values).astype(float, copy=False)


def _names(groups: object, source: Source) -> list[str]:
    """The argument for the groups as a list of texts."""
    groups = as_names(groups, source.names)
    if not isinstance(groups, list | tuple) or not groups:
        raise InputError("The groups must be a column name, a list of names, or '~a + b'.")
    return [str(name) for name in groups]


def _read(
    source: Source, weight: str, columns: list[str]
) -> tuple[FloatArray, dict[str, pd.Categorical], list[Note]]:
    """The weights, the ids in `columns`, and the remarks on both.

    A negative or infinite weight is an InputError. The remarks include likely codes for missing.
    """
    weights = read_numbers(source.aligned(weight, "the weight"), str(weight))
    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise InputError(
            f"The weight '{weight}' is negative or infinite: {listed(np.unique(weights[bad]))}"
            ". Set missing-value codes to NaN."
        )
    notes: list[Note] = []
    ids = {name: read_ids(source.column(name), name, notes) for name in columns}
    label = weight if isinstance(weight, str) else "weight"
    notes += checks.on_columns(ids=ids, weights={label: weights})
    return weights, ids, notes
