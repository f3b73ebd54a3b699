"""Weighted means, standard deviations and shares, with the design's standard errors.

In each subpopulation of n rows,

    mean = sum w y / sum w,    sd^2 = n / (n - 1) sum w (y - mean)^2 / sum w,

as in R's survey. A share is the mean of a 0/1 variable. The error of sd is that of sd^2 over 2 sd.
Plausible values and imputed frames are pooled by Rubin's rules.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import checks
from ._arrays import BoolArray, FloatArray, IntArray, Tree, ratio
from ._errors import InputError, Note, as_list, listed
from ._same_label import label_text
from .fitting._study import conventions_for, subset_views, with_values_found
from .formula._split import Grouping
from .formula._values import Value, is_missing
from .frames._columns import read_column, read_ids, read_labels, read_numbers
from .frames._model_frame import RowFilter, check_finite
from .frames._nesting import Units, combined_codes
from .frames._plausible import read_plausible_values
from .frames._source import Source, read_sources
from .frames._subpopulations import Subpopulations, label_index, stacked_labels, subpopulations
from .frames._subset import keeps_every_row, names_in, read_subset
from .imputation._data_sets import views_of
from .imputation._poolable import check_arrays, other_labels, out_of_line
from .inference._pooling import IDENTITY, LOGIT, Pooled, pool
from .survey._designs import SurveyDesign, row_arguments, sampling_of
from .survey._domains import Domains
from .survey._rows import SurveyRows
from .survey._sampling import Replicates, Sampling
from .survey._strata import StratifiedDesign

_MOST_LEVELS = 200  # about the number of countries; more labels are ids, or numbers read as text
_BLOCK_CELLS = 10_000_000  # PSUs times subpopulations that are held at once: 80 MB


@dataclass(frozen=True, eq=False)
class DescribeCall:
    """The arguments of `describe`."""

    data: object
    columns: object
    weight: object
    by: object
    design: SurveyDesign | None
    plausible_values: Mapping[str, Sequence[str]] | None
    study: object
    subset: object
    alpha: float


class _DataSet(NamedTuple):
    """One plausible value or imputed frame: its columns, its rows, and the design on those."""

    view: Source
    sample: SurveyRows
    sampling: Sampling


class _Variable(NamedTuple):
    """A row of the table. For a level of a factor, the values are 0 and 1."""

    label: str
    values: list[FloatArray]  # in each data set; NaN where missing
    is_share: bool


class _Estimates(NamedTuple):
    """A statistic in one data set, for each subpopulation."""

    values: FloatArray
    errors: FloatArray


def describe(call: DescribeCall, notes: list[Note]) -> pd.DataFrame:
    """The table, with a row for each subpopulation and variable.

    The steps: fill in the study's choices, find the rows and their design, and summarise each
    column in each data set. Without a design, the rows or the study's first-stage units are PSUs of
    one stratum. `attrs["errors"]` says how the errors were found.
    """
    sources = _in_one_order(call, read_sources(call.data))
    names = as_list(call.columns)
    by = as_list(call.by)
    if not names or not all(isinstance(name, str) for name in [*names, *by]):
        raise InputError("`columns` and `by` take a column's name, or a list of names.")
    names = list(dict.fromkeys(names))
    by = list(dict.fromkeys(by))
    in_subset = names_in(call.subset)
    call, psus = _with_study(call, sources, [*names, *by, *in_subset], notes)
    given = call.plausible_values
    plausible = {} if given is None else read_plausible_values(given)

    # The rows and their design are found once for each data set that can have its own.
    designs = []
    for view in subset_views(sources, call.subset, given, None):
        sample = _sample(call, view, psus, notes)
        # False: PSUs are not turned into jackknife replicates.
        sampling = sampling_of(call.design or StratifiedDesign(), sample, False, notes)
        notes += checks.on_design(call.design, sample, sampling)
        designs.append(_DataSet(view, sample, sampling))
    notes += keeps_every_row(call.subset, [design.sample.chosen for design in designs])

    tables = []
    labels = []
    for name in names:
        used = {k: columns for k, columns in plausible.items() if k in (name, *by, *in_subset)}
        views = views_of(sources, used)
        # A view is a frame with one plausible value under each name. One design may serve several.
        data_sets = [design._replace(view=view) for view, design in zip(views, cycle(designs))]
        cells = _subpopulations(data_sets, by, notes)
        variables = list(_variables(name, data_sets, notes))
        # All levels of a factor are missing in the same rows, so the first gives the df of all.
        # Data sets beyond the designs only repeat those.
        df = _df(variables[0], cells, data_sets[: len(designs)])
        for variable in variables:
            tables.append(_summary(variable, cells, data_sets, df, call.alpha))
            labels += [(*label, variable.label) for label in cells.labels]

    # The rows of one subpopulation are brought together; a label's last part is its variable.
    rank = {cell: k for k, cell in enumerate(dict.fromkeys(label[:-1] for label in labels))}
    order = sorted(range(len(labels)), key=lambda k: rank[labels[k][:-1]])
    result = pd.concat(tables).iloc[order]
    result = result.set_axis(label_index([labels[k] for k in order], [*by, "variable"]))
    result.attrs["errors"] = designs[0].sampling.description
    return result


def _in_one_order(call: DescribeCall, sources: list[Source]) -> list[Source]:
    """The imputed frames, each with its rows in the order of the first.

    Raises InputError if their indexes show other rows, or if their order differs and an argument is
    an array, which goes by position.
    """
    first = sources[0].index
    for source in sources[1:]:
        if cause := other_labels(first, source.index):
            raise InputError(out_of_line(source.number, cause).text)
    arguments = {"weight": call.weight, "subset": call.subset}
    check_arrays([*arguments.items(), *row_arguments(call.design).items()], sources)
    return [s if s.index.equals(first) else s.cut(s.index.get_indexer(first)) for s in sources]


def _with_study(
    call: DescribeCall, sources: list[Source], names: list[str], notes: list[Note]
) -> tuple[DescribeCall, list[str]]:
    """The call with its study's weight, design and plausible values, and the PSUs' columns.

    Those columns are the ids of the study's first stage, such as country and school. They are empty
    without a study, or if the design has its own PSUs or replicates. A file with neither a design
    nor those ids raises InputError, and one with only the ids warns if the study has a design.
    """
    if call.study is None:
        return call, []
    given = call.plausible_values
    conventions = conventions_for(sources, call.subset, given, call.study)
    conventions.check_psus(call.design)
    study = conventions.study
    # The column of the full-sample weight that the replicate weights belong to. None means the
    # call's weight, which is that very column unless the user chose another.
    replicated = None if call.weight is None else conventions.column(study.weight)
    call = replace(
        call,
        plausible_values=with_values_found(conventions, names, given, notes) or None,
        weight=conventions.row_weight() if call.weight is None else call.weight,
        design=call.design or conventions.design(replicated, notes),
    )
    notes += conventions.repeated_students(call.weight)
    if isinstance(call.design, StratifiedDesign) and call.design.psu is None:
        return call, conventions.first_stage()
    if call.design is not None:
        return call, []
    if not (psus := conventions.first_stage()):
        raise InputError(
            f"The file has neither the design columns of {study.name} nor its ids, "
            f"{listed(study.stages)}, so no standard error would be right. Keep those columns, or "
            "pass `design`."
        )
    if study.design:
        text = (
            f"The file lacks the columns of {study.name}'s design, such as its replicate weights, "
            f"so the errors treat the groups of '{psus[-1]}' as independent draws, and will differ "
            "from the published ones."
        )
        notes.append(Note(text))
    return call, psus


def _sample(call: DescribeCall, source: Source, psus: list[str], notes: list[Note]) -> SurveyRows:
    """The rows that have a weight. Each is a group of its own, unless `psus` names columns.

    Rows outside `subset`, or without a positive weight or a PSU, are left out, and the others are
    sorted by group. Without a weight each row counts 1.
    """
    rows = RowFilter(read_subset(source, call.subset, notes))
    name = None
    weights = np.ones(len(source))
    if call.weight is not None:
        name = call.weight if isinstance(call.weight, str) else "weight"
        weights = read_numbers(source.aligned(call.weight, "`weight`"), name)
        rows.drop_missing(name, weights)
        rows.drop(weights <= 0, f"a zero or negative weight '{name}'")
        check_finite(name, weights, among=rows.keep)
    group: IntArray = np.arange(len(source))
    if psus:
        group = combined_codes([read_ids(source.column(column), column, notes) for column in psus])
        rows.drop(group < 0, f"missing {listed(psus)}")
    rows.check_any_left()
    notes += rows.notes()
    kept = np.flatnonzero(rows.keep)
    kept = kept[np.argsort(group[kept], kind="stable")]
    if name:
        notes += checks.on_columns(weights={name: weights[kept]})
    labels, sizes = np.unique(group[kept], return_counts=True)
    ids = pd.Categorical.from_codes(np.arange(len(labels)), labels)
    units = Units(Grouping(":".join(psus) or "row", tuple(psus)), (ids,))
    # The last argument is `informative`: every group adds to a mean.
    return SurveyRows(
        source, kept, rows.chosen, weights[kept], (name,), units, Tree((sizes,)), sizes > 0
    )


def _subpopulations(data_sets: list[_DataSet], by: list[str], notes: list[Note]) -> Subpopulations:
    """Those that the columns of `by` form; without any, the whole sample is the only one."""
    if not by:
        return Subpopulations([()], [np.zeros_like(one.sample.rows) for one in data_sets])
    each = [
        {name: read_labels(view.column(name), name, notes)[sample.rows] for name in by}
        for view, sample, _ in data_sets
    ]
    return subpopulations(each, notes)


def _columns(name: str, data_sets: list[_DataSet], notes: list[Note]) -> list[Value]:
    """The column on each data set's rows. A row that lacks it in one data set lacks it in all.

    So all data sets describe the same rows. It warns of rows that are missing for that reason, and
    refuses infinite values.
    """
    whole = [read_column(v.column(name), v.true_name(name), False, notes) for v, _, _ in data_sets]
    gaps = np.array([is_missing(column) for column in whole])
    is_gap = np.asarray(gaps.any(axis=0))
    is_used = np.zeros_like(is_gap)
    columns = []
    for (view, sample, _), column in zip(data_sets, whole, strict=True):
        values = column[sample.rows]
        check_finite(view.true_name(name), values)
        if len(known := values[~is_missing(values)]):
            notes += checks.on_columns(variables={view.true_name(name): known})
        values[is_gap[sample.rows]] = np.nan
        is_used[sample.rows] = True
        columns.append(values)
    if partly := int(np.sum(is_used & is_gap & ~gaps.all(axis=0))):
        text = (
            f"In {partly:,} rows '{name}' has only some of its {len(columns)} plausible or imputed "
            "values, and counts as missing. If cycles were stacked, describe each by `subset`."
        )
        notes.append(Note(text))
    return columns


def _variables(name: str, data_sets: list[_DataSet], notes: list[Note]) -> Iterator[_Variable]:
    """A number itself, or a 0/1 variable for each level of a factor.

    A factor without any value has no levels, so it gives one variable that is all NaN. One with
    more than `_MOST_LEVELS` raises InputError.
    """
    columns = _columns(name, data_sets, notes)
    if not isinstance(columns[0], pd.Categorical) or is_missing(columns[0]).all():
        numbers = [c if isinstance(c, np.ndarray) else np.full(len(c), np.nan) for c in columns]
        yield _Variable(name, numbers, False)
        return
    factor = stacked_labels(columns).remove_unused_categories()
    if len(factor.categories) > _MOST_LEVELS:
        raise InputError(
            f"'{name}' has {len(factor.categories):,} labels, and each would get a share; the "
            f"limit is {_MOST_LEVELS}. If it is a number, convert it, or pass "
            "convert_categoricals=False to read_spss or read_stata."
        )
    ends = np.cumsum([len(column) for column in columns])[:-1]
    for code, level in enumerate(factor.categories):
        values = np.where(factor.codes < 0, np.nan, factor.codes == code)
        yield _Variable(f"{name}[{label_text(level)}]", np.split(values, ends), True)


def _domains(cells: Subpopulations, k: int, variable: _Variable, sample: SurveyRows) -> Domains:
    """The subpopulations in data set k, without the rows that lack the variable."""
    codes = np.where(np.isnan(variable.values[k]), -1, cells.codes[k])
    return Domains(codes, sample.weights, len(cells.labels))


def _df(variable: _Variable, cells: Subpopulations, data_sets: list[_DataSet]) -> FloatArray:
    """Each subpopulation's degrees of freedom: the fewest that it has in any of these data sets."""
    each = [
        sampling.df_within(_domains(cells, k, variable, sample))
        for k, (_, sample, sampling) in enumerate(data_sets)
    ]
    return np.min(each, axis=0)


def _summary(
    variable: _Variable,
    cells: Subpopulations,
    data_sets: list[_DataSet],
    df: FloatArray,
    alpha: float,
) -> pd.DataFrame:
    """A variable's pooled statistics, with a row for each subpopulation.

    They are the mean with its error, df and interval, the sd with its error, and two counts that
    are averaged over the data sets. For a share, `n` counts the rows at that level, the interval is
    formed on the logit scale so that it stays within 0 and 1, and there is no sd.
    """
    means = []
    sds = []
    counts = []
    for k, (_, sample, sampling) in enumerate(data_sets):
        values = variable.values[k]
        domains = _domains(cells, k, variable, sample)
        mean, variance = _mean_and_variance(values, domains, sampling, variable.is_share)
        n = _count(cells.codes[k], ~np.isnan(values), domains.count)
        shown = _count(cells.codes[k], values == 1, domains.count) if variable.is_share else n
        counts.append([shown, _count(cells.codes[k], np.isnan(values), domains.count)])
        # One row has no sd. `ratio` is a quotient that is 0 where the divisor is.
        correction = np.where(n > 1, ratio(n, n - 1), np.nan)
        sd = np.sqrt(variance.values * correction)
        means.append(mean)
        sds.append(_Estimates(sd, ratio(variance.errors * correction, 2 * sd)))
    centre = _pooled(means, df)
    spread = _pooled(sds, df)
    low, high = centre.interval(alpha, LOGIT if variable.is_share else IDENTITY)
    n, missing = np.mean(counts, axis=0).round().astype(int)
    table = {"mean": centre.values, "std_error": centre.errors, "df": centre.df}
    table |= {"conf_low": low, "conf_high": high, "sd": spread.values, "sd_error": spread.errors}
    return pd.DataFrame(table | {"n": n, "missing": missing})


def _count(codes: IntArray, chosen: BoolArray, count: int) -> IntArray:
    """How many of the `chosen` rows each of `count` subpopulations has; the code -1 is none."""
    return np.bincount(codes[chosen] + 1, minlength=count + 1)[1:]


def _mean_and_variance(
    values: FloatArray, domains: Domains, sampling: Sampling, is_share: bool
) -> tuple[_Estimates, _Estimates]:
    """The weighted mean of y, and that of (y - mean)^2, which is NaN for a share.

    Each comes with its standard error, the length of its deviations over PSUs or replicates.
    """
    mean = _Estimates(domains.means(values[None])[:, 0], np.empty(domains.count))
    variance = _Estimates(*np.full((2, domains.count), np.nan))
    squares = (values - mean.values[domains.codes])[None] ** 2
    for places, block in domains.blocks(max(_BLOCK_CELLS // sampling.size, 1)):
        of_mean = sampling.deviations_of_means(values[None], block)
        mean.errors[places] = np.linalg.norm(of_mean, axis=0)
        if is_share:
            continue
        of_variance = sampling.deviations_of_means(squares, block)
        if isinstance(sampling, Replicates):
            # A replicate's variance is about its own mean, and so less by d^2 if that moved by d.
            # Its deviations are sqrt(c) times its moves, so sqrt(c) d^2 = of_mean^2 / sqrt(c).
            of_variance -= ratio(of_mean**2, np.sqrt(sampling.multipliers)[:, None])
        variance.values[places] = block.means(squares)[:, 0]
        variance.errors[places] = np.linalg.norm(of_variance, axis=0)
    return mean, variance


def _pooled(each: Sequence[_Estimates], df: FloatArray) -> Pooled:
    """Rubin's rules. Rows in a single PSU show no sampling error, so they get none."""
    errors = [np.where((df > 0) & ~np.isnan(one.values), one.errors, np.nan)[None] for one in each]
    # `pool` wants a square root of the covariance. No joint test is made, so one row of errors
    # serves, and the gradient is empty.
    return pool([one.values for one in each], errors, np.zeros((len(df), 0)), df)
