"""Terms, keys and ids that can be computed, but probably do not mean what was intended."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._errors import Note, listed
from .._same_label import look_alike_key, positions
from ..data._model_data import ModelData
from ..formula._bind import casts, columns_of
from ..formula._functions import LABEL_FUNCTIONS
from ..formula._hints import PLAUSIBLE_VALUE, without_digits
from ..formula._values import is_logical, used_levels
from ..frames._model_frame import Frame


def doubtful_scores(model: ModelData) -> Iterator[Note]:
    """Calls of as.numeric() on a factor whose levels were merely sorted, or are other numbers.

    It numbers the levels from 1, whatever their labels say. A logical is exempt, as it gives 0 and
    1; and sorted labels that start with rising numbers are in the order that was meant.
    """
    for cast in casts(model.atoms):
        # A call's children are its function and its arguments. Look through calls such as factor(x)
        # that have just one argument, and so set no order.
        node = cast.children[1]
        while node.callee in LABEL_FUNCTIONS and len(node.children) == 2:
            node = node.children[1]
        factor = model.frame.values[node.text] if node.kind == "column" else None
        if not isinstance(factor, pd.Categorical) or is_logical(factor):
            continue
        if node.text in model.frame.unordered and not _count_upward(used_levels(factor)):
            yield Note(
                f"{cast} numbers the labels of '{node.text}' in alphabetical order: "
                f"{listed(factor.categories, 8)}. To set the order, make it a "
                "pandas.Categorical(values, categories, ordered=True), or use the file's codes."
            )
        elif _are_other_numbers(factor.categories.tolist()):
            yield Note(
                f"{cast} gives the ranks 1, 2, 3 and so on of the categories of '{node.text}', not "
                f"the numbers that label them: {listed(factor.categories, 8)}. For those, convert "
                "the column, or pass convert_categoricals=False to read_spss or read_stata."
            )


def _are_other_numbers(labels: Sequence[object]) -> bool:
    """Whether most of the labels are numbers, and not just their own ranks."""
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").dropna()
    return 2 * len(numbers) > len(labels) and bool((numbers != numbers.index + 1).any())


def _count_upward(labels: Sequence[object]) -> bool:
    """Whether the labels start with rising numbers, as '1 never', '2 often' do."""
    starts = [re.match(r"-?\d+(\.\d+)?", str(label)) for label in labels]
    numbers = [float(start[0]) for start in starts if start]
    return len(numbers) == len(labels) and numbers == sorted(numbers)


def summed_plausible_values(model: ModelData) -> Iterator[Note]:
    """Terms that add columns which are named like plausible values of one score.

    EdSurvey reads such a sum as a request to pool. A difference is taken to be meant.
    """
    for atom in model.atoms:
        operators = {node.text for node in atom.node.walk() if node.kind == "infix"}
        names = [name for name in columns_of(atom.node) if name not in model.aliases]
        is_one_score = len(names) > 1 and len(set(map(without_digits, names))) == 1
        if is_one_score and "-" not in operators and all(map(PLAUSIBLE_VALUE.fullmatch, names)):
            yield Note(
                f"'{atom.label.python}' combines what seem to be plausible values into one score, "
                "which misstates variances and standard errors. To fit each and pool the fits, "
                f"write score in its place and pass plausible_values={ {'score': names} }."
            )


def means_across_groups(model: ModelData) -> Iterator[Note]:
    """Means that are taken within `b`, where the model's groups are the more numerous `a:b`."""
    levels = model.nesting.levels
    of_means = {grouping.columns for grouping in model.predictors.centering.units}
    of_means -= {level.grouping.columns for level in levels}
    for level in levels if of_means else ():
        # Of a:b, the column with the most values is taken for the inner one.
        counts = [len(ids.unique()) for ids in level.ids]
        column = level.grouping.columns[int(np.argmax(counts))]
        # With fewer values than the level has groups, some of them share an id.
        if max(counts) < len(level) and (column,) in of_means:
            yield Note(
                f"Means are taken within '{column}', which joins different groups of "
                f"'{level.name}'. If its ids restart, write {level.grouping.text} there too."
            )


def on_new_rows(model: ModelData, new: Frame) -> list[Note]:
    """New ids that differ from one of the fit's only in case, spaces or leading zeros.

    With allow_new_levels=True, such a group would get no effect in silence.
    """
    notes = []
    for name, ids in new.ids.items():
        known = model.frame.ids[name].categories
        labels = used_levels(ids)
        # `positions` gives -1 for a label that the fit did not have.
        unseen = [label for label, k in zip(labels, positions(labels, known), strict=True) if k < 0]
        alike = {look_alike_key(label): label for label in known} if unseen else {}
        if near := [label for label in unseen if look_alike_key(label) in alike]:
            text = (
                f"In `newdata`, '{name}' has the id '{near[0]}', which is not taken for the fit's "
                f"'{alike[look_alike_key(near[0])]}'. If they mean one group, spell them alike."
            )
            notes.append(Note(text))
    return notes
