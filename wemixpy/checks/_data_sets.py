"""The guesses about the data of a call: each data set alone, and whether they belong together."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from .._errors import Note, counted
from .._specification import Specification
from ..data._model_data import ModelData
from ..data._reading import compared
from ..formula._bind import uses
from ..formula._hints import without_digits
from ..formula._values import recoded
from ..frames._plausible import in_order_of_numbers, read_plausible_values
from ..frames._source import as_floats
from ..frames._subset import names_in
from ..imputation._data_sets import DataSet
from ..imputation._poolable import other_labels, out_of_line
from ._missing_codes import on_columns
from ._terms import doubtful_scores, means_across_groups, summed_plausible_values
from ._weights import unsuited_to_pairs, wrong_form


def on_data(spec: Specification, data_sets: Sequence[DataSet]) -> list[Note]:
    """All the notes on the data. Terms, ids and weights are judged in the first data set."""
    model = data_sets[0].model
    notes = [
        *doubtful_scores(model),
        *summed_plausible_values(model),
        *means_across_groups(model),
        *wrong_form(model.weighting),
        *(unsuited_to_pairs(model) if spec.method == "pairwise" else ()),
        *_codes_in_variables(data_sets),
        *_codes_in_subset(spec.subset, data_sets[0]),
        *on_columns(ids=model.frame.ids, weights=model.frame.named_weights),
        *_not_one_sample(data_sets),
    ]
    if spec.plausible_values is not None:
        notes += _out_of_step(read_plausible_values(spec.plausible_values))
    return notes


def _codes_in_variables(data_sets: Sequence[DataSet]) -> list[Note]:
    """Codes for missing in the columns of the formula, in one note a column.

    They are judged on the rows used, so that codes which the call leaves out raise no alarm.
    Numbers that serve only as labels are skipped, since a code is then just a level of its own.
    """
    atoms = data_sets[0].model.atoms
    used = uses(atoms)
    limits = compared(atoms)
    found: dict[str, list[Note]] = {}
    for source, model in data_sets:
        for name, values in model.frame.values.items():
            column = model.aliases.get(name, name)
            is_label = used[name].as_labels and isinstance(values, np.ndarray)  # as in factor(x)
            # Plausible values share their other columns; each imputed frame has its own.
            is_new = column not in found or (source.number > 0 and not found[column])
            if is_new and not is_label:
                constants = {column: limits.get(name, [])}
                found[column] = on_columns(variables={column: values}, constants=constants)
    return [note for notes in found.values() for note in notes]


def _codes_in_subset(subset: object, data_set: DataSet) -> list[Note]:
    """Codes for missing that a query lets in, as "age >= 65" does an age of 999."""
    source, model = data_set
    # The formula's variables and ids have their own check; of the rest, only numbers are judged.
    judged = {*model.frame.values, *model.frame.ids}
    names = [name for name in names_in(subset) if name in source.names and name not in judged]
    columns = {name: source.column(name).iloc[model.frame.rows] for name in names}
    numbers = {k: as_floats(column) for k, column in columns.items() if column.dtype.kind in "iuf"}
    return on_columns(variables=numbers)


def _out_of_step(columns: Mapping[str, list[str]]) -> Iterator[Note]:
    """Two lists of numbered plausible values whose numbers run in different orders.

    The k-th values of two scales are one draw, so another pairing weakens their relation.
    """
    # The lists whose columns differ only in their digits, as pv1 to pv5 do.
    numbered = {k: v for k, v in columns.items() if len(set(map(without_digits, v))) == 1}
    for one, other in combinations(numbered, 2):
        in_order = [sorted(numbered[name], key=in_order_of_numbers) for name in (one, other)]
        partner = dict(zip(*in_order, strict=True))
        for column, given in zip(numbered[one], numbered[other], strict=True):
            if given != partner[column]:
                yield Note(
                    f"The plausible values of '{one}' and '{other}' seem out of step: '{column}' "
                    f"is paired with '{given}', but belongs with '{partner[column]}'. They are "
                    "paired by position, so list both in the same order; sorted() puts 10 before 2."
                )
                break


def _not_one_sample(data_sets: Sequence[DataSet]) -> list[Note]:
    """The first imputed frame whose rows are not those of the first, as Rubin's rules need."""
    first = data_sets[0]
    for source, model in data_sets[1:]:
        if source.number == first.source.number:  # other plausible values of the same frame
            continue
        # The parts that an imputed column forms have other rows in each frame.
        cause = None if source.is_part else other_labels(first.source.index, source.index)
        if cause := cause or _other_rows(first.model, model):
            return [out_of_line(source.number, cause)]
    return []


def _other_rows(first: ModelData, other: ModelData) -> str | None:
    """Why rows of the same label seem not to be the same, if their ids differ.

    Rows are matched by label, or by position in the data if labels repeat. Having no row in common
    is a reason too. The result is None if all the shared rows have the same ids.
    """
    if first.has_unique_labels and other.has_unique_labels:
        places = other.index.get_indexer(first.index)
    else:
        places = pd.Index(other.frame.rows).get_indexer(pd.Index(first.frame.rows))
    is_shared = places >= 0
    if not is_shared.any():
        return "they have no row of the fit in common"
    for name, ids in first.frame.ids.items():
        # The other frame's ids, as codes among the first frame's categories.
        other_codes = recoded(other.frame.ids[name][places[is_shared]], ids.categories)
        if count := np.count_nonzero(ids.codes[is_shared] != other_codes):
            return f"'{name}' differs in {counted(int(count), 'row')}"
    return None
