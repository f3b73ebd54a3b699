"""The rows of a table of means or effects: values given to predictors, and subpopulations."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from ... import _limits
from ..._arrays import FloatArray, IntArray
from ..._errors import InputError, Note, announce, as_list, listed, nearest, shortened
from ..._same_label import positions
from ...data._model_data import ModelData
from ...data._new_rows import check_row_by_row, read_predictor
from ...fitting._pipeline import other_columns
from ...formula._bind import columns_of, read_as_labels, varied_columns
from ...formula._values import as_factor, is_missing, used_levels
from ...frames._model_frame import Frame
from ...frames._nesting import parents
from ...frames._subpopulations import label_index, subpopulations
from ...inference._analysis import Analysis
from ...inference._fitted import Fitted
from ...survey._domains import Domains

Labels = list[tuple[Hashable, ...]]


def predictor_names(model: ModelData, with_offsets: bool = False) -> list[str]:
    """The columns that the mean depends on, and that can be set to other values.

    Those inside offset() count only `with_offsets`.
    """
    formula = model.predictors.formula
    atoms = [*formula.mean_atoms(), *formula.offsets * with_offsets]
    return list(dict.fromkeys(name for atom in atoms for name in varied_columns(atom.node)))


def checked_predictors(model: ModelData, given: object, with_offsets: bool = False) -> list[str]:
    """The one or several names `given`, without repeats; each must be a predictor."""
    known, names = predictor_names(model, with_offsets), as_list(given)
    for name in names:
        if name not in known:
            raise InputError(
                f"'{name}' is not a predictor of the fit.{nearest(str(name), known)} Its "
                f"predictors are {listed(known, 20) or 'none'}; other columns can go in `over`."
            )
    return list(dict.fromkeys(names))


def is_labelled(model: ModelData, name: str) -> bool:
    """Whether it is a factor, or the formula makes one of a numeric column's own values."""
    return isinstance(model.frame.values[name], pd.Categorical) or any(
        (part.kind, part.text) == ("column", name)
        for atom in model.predictors.formula.atoms.values()
        for node in atom.node.walk()
        for part in read_as_labels(node)
    )


def levels_of(model: ModelData, name: str) -> list[Hashable] | None:
    """The values of a factor or a 0/1 column, the reference first; None for any other."""
    column = model.frame.values[name]
    if is_labelled(model, name):
        levels = used_levels(as_factor(column))
        for key, atom in model.predictors.formula.atoms.items():
            coding = model.predictors.codings[key]
            # A term that codes just this column knows the reference, which relevel() may have
            # moved.
            if columns_of(atom.node) == [name] and set(coding.levels or ()) == set(levels):
                return sorted(coding.levels or (), key=lambda level: level != coding.reference)
        return levels
    values = column[~np.isnan(column)]
    # A mean strictly between them shows that both values occur.
    return [0, 1] if ((values == 0) | (values == 1)).all() and 0 < values.mean() < 1 else None


def set_to(model: ModelData, frame: Frame, values: Mapping[str, Hashable]) -> Frame:
    """The frame with each of some predictors at one value in all rows."""
    everywhere = np.zeros(len(frame), dtype=np.intp)
    columns = {
        name: read_predictor(model, name, pd.Series([value]))[everywhere]
        for name, value in values.items()
    }
    return frame.with_values(columns)


def read_at(at: object) -> dict[str, object]:
    """The user's `at` as a dict, which is empty for None."""
    if not isinstance(at, Mapping | None):
        raise InputError("`at` must map predictors to values, as in at={'x': [-1, 0, 1]}.")
    return dict(at or {})


@dataclass(frozen=True, eq=False)
class Cells:
    """Every combination of the values in `at`, within each subpopulation.

    over, subpopulations: the names of the columns that form them, and each one's labels.
    domains: for each data set, its rows' subpopulations.
    """

    at: Mapping[str, list[Hashable]]
    over: list[str]
    subpopulations: Labels
    domains: Mapping[Analysis, Domains]

    @classmethod
    def read(cls, fitted: Fitted, at: object, over: object) -> "Cells":
        """From the arguments of `Fit.marginal_means`, once they are checked."""
        given = read_at(at)
        names = checked_predictors(fitted.model, given, with_offsets=True)
        check_row_by_row(fitted.model, names)
        values = {name: _checked_values(fitted.model, name, given[name]) for name in names}
        if not all(isinstance(name, str) for name in as_list(over)):
            raise InputError("`over` takes names of columns. Add other values to the data first.")
        columns = list(dict.fromkeys(as_list(over)))
        if both := [name for name in columns if name in values]:
            raise InputError(
                f"{listed(both)} is both set to values and in `over`. Keep one: `over` takes the "
                "rows that have each value, and the other gives that value to all rows."
            )
        labels, domains = _subpopulations(fitted, columns)
        check_size(fitted, prod(map(len, values.values())) * len(labels))
        return cls(values, columns, labels, domains)

    @property
    def names(self) -> list[str]:
        """The predictors that are set, and then the columns of the subpopulations."""
        return [*self.at, *self.over]

    @property
    def labels(self) -> Labels:
        """Each cell's values under `names`; the subpopulations vary fastest."""
        return [(*at, *over) for at in product(*self.at.values()) for over in self.subpopulations]

    def frames(self, model: ModelData) -> Iterator[Frame]:
        """The fit's rows in the tree's order, at each combination of values."""
        for values in product(*self.at.values()):
            yield set_to(model, model.sorted_frame, dict(zip(self.at, values, strict=True)))


def check_size(fitted: Fitted, rows: int) -> None:
    """Refuse a table too large to hold: each row needs a number for every PSU in every data set."""
    units = fitted.analyses[0].sampling.size * len(fitted.analyses)
    if rows > (most := min(_limits.FIGURES, _limits.FIGURE_CELLS // units)):
        raise InputError(
            f"The table would have {rows:,} rows; the limit for this fit is {most:,}. Give "
            "fewer values, and cut a numeric column into bands before it goes in `over`."
        )


def labelled_table(
    table: pd.DataFrame, labels: Labels, names: Sequence[str], categories: Sequence[object]
) -> pd.DataFrame:
    """`table` with an index of the cells, and within each of the categories of the outcome.

    Without cells or categories, its one row is called "all".
    """
    if categories:
        labels = [(*label, category) for label in labels for category in categories]
        names = [*names, "category"]
    if not names:
        return table.set_axis(["all"])
    return table.set_axis(label_index(labels, names))


def _checked_values(model: ModelData, name: str, given: object) -> list[Hashable]:
    """The values that `at` gives a predictor, without repeats; a factor's must be its levels."""
    values = pd.Series(as_list(given)).drop_duplicates()
    # No value at all is refused as a missing one is.
    read = read_predictor(model, name, values) if len(values) else np.array([np.nan])
    if is_missing(read).any():
        raise InputError(
            f"`at` gives '{name}' the values {shortened(repr(given))}. Give one or more, none "
            "of them missing."
        )
    if is_labelled(model, name):
        levels = levels_of(model, name) or []
        if (positions(read, levels) < 0).any():
            raise InputError(
                f"`at` gives '{name}' a level that the fit did not see: "
                f"{shortened(repr(given))}. It knows {listed(levels, 10)}."
            )
    # A column that is only in an offset has no coefficient to extrapolate, and may take any value.
    elif name in predictor_names(model):
        _check_range(name, np.asarray(read), np.asarray(model.frame.values[name]))
    return values.tolist()


def _check_range(name: str, values: FloatArray, column: FloatArray) -> None:
    """Warn of values over half the column's range beyond it, as a centred value may be."""
    low, high = np.nanmin(column), np.nanmax(column)
    if (np.abs(values - (low + high) / 2) > high - low).any():
        text = (
            f"`at` puts '{name}' far outside its range in the fit, {low:.4g} to {high:.4g}. "
            "Values are on the data's own scale, whatever was centred."
        )
        announce([Note(text)])


def _within_groups(model: ModelData, over: list[str], codes: IntArray) -> list[Note]:
    """A note if each subpopulation lies within one group, whose own effect the means leave out."""
    codes = codes[model.nesting.order]
    for level, units in enumerate(model.nesting.levels):
        # The second result of `parents` is the rows whose subpopulation has rows in another group.
        if not len(parents(codes[codes >= 0], model.nesting.unit_of_rows(level)[codes >= 0])[1]):
            text = (
                f"Each subpopulation of {listed(over)} lies within one group of '{units.name}'. "
                "These figures are averaged over the random effects, so they differ only by the "
                "predictors, and leave out each group's own effect. For that, see "
                "conditional_means, or average predict(type='response') by group."
            )
            return [Note(text)]
    return []


def _subpopulations(fitted: Fitted, over: list[str]) -> tuple[Labels, dict[Analysis, Domains]]:
    """The labels of the combinations of the columns `over`, and each data set's rows in them.

    Without `over` there is one, of all rows. The rows carry their population weights.
    """
    analyses = fitted.analyses
    if not over:
        return [()], {a: Domains.whole(a.model.population_weights()) for a in analyses}
    notes: list[Note] = []
    labels, codes = subpopulations(other_columns(fitted, over), notes)
    notes += _within_groups(fitted.model, over, codes[0])
    announce(notes)
    return labels, {
        a: Domains(of_rows[a.model.nesting.order], a.model.population_weights(), len(labels))
        for a, of_rows in zip(analyses, codes, strict=True)
    }
