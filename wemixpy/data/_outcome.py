"""Computing the left side of a formula, and checking that it can be modelled."""

import numpy as np

from .._arrays import FloatArray
from .._errors import InputError, Note
from ..families._base import Family, Outcome
from ..formula._evaluate import evaluate
from ..formula._functions import LABEL_FUNCTIONS
from ..formula._split import Atom
from ..formula._syntax import Node
from ..formula._values import Contrasted, as_numbers, is_logical
from ..frames._model_frame import Frame, Undefined
from ._model_data import ModelData
from ._predictors import check_defined

# Variances need the outcome's fourth power, which overflows from 1e77 on. The gap leaves room for
# the weights that multiply it.
_LARGEST = 1e70


def _declares_order(node: Node, frame: Frame) -> bool:
    """Whether the user, and not our sorting, decides the order of an outcome's labels.

    A column does, unless its levels are merely sorted. So does a call of factor(), cut() or their
    like that has a second argument, such as levels or breaks; with only one, that one decides.
    """
    if node.callee not in {*LABEL_FUNCTIONS, "cut"}:
        return node.kind == "column" and node.text not in frame.unordered
    # The children of a call are its function and then its arguments.
    return len(node.children) > 2 or _declares_order(node.children[-1], frame)


def read_outcome(
    atom: Atom, family: Family, frame: Frame, notes: list[Note]
) -> tuple[Family, FloatArray]:
    """The family with the categories that it found, and y as the likelihood takes it.

    Rows of cbind(successes, failures) without a trial are `Undefined`. They add nothing to the
    likelihood, but would count in group sizes and scaling.
    """
    name = atom.label.python
    value = evaluate(atom, frame.values, {}, notes)
    check_defined([(atom, value)])
    # Contrasts, from C(), mean nothing for an outcome; a dict holds the columns of cbind().
    if isinstance(value, Contrasted):
        value = value.factor
    if isinstance(value, dict):
        if len(value) != 2:
            raise InputError(f"The outcome '{name}' must be one column, or cbind(a, b).")
        value = np.array(list(value.values()))
    # False and True are 0 and 1, unless a factor has its levels with True first. That order may be
    # only the rows', as in an Arrow dictionary, and so gets a warning.
    if is_logical(value) and family.takes_categories and value.categories[0]:
        text = (
            f"'{name}' is a factor with True as its first level, so the model is for False against "
            "True. For the usual event, make it a plain boolean column."
        )
        notes.append(Note(text))
    elif is_logical(value):
        value = as_numbers(value)
    family, y = family.read(Outcome(name, value, _declares_order(atom.node, frame)), notes)
    if value.ndim == 2 and not y.any(axis=0).all():
        raise Undefined({name: np.all(y == 0, axis=0)}, cause="no trials in")
    return family, y


def check_outcome(atom: Atom, model: ModelData) -> None:
    """Refuse an outcome that is too large to compute with, or varies within no lowest group.

    In the second case the likelihood has no maximum, or, if every group has one row, cannot tell
    the groups' variance from the rows'. The family says what counts as varying.
    """
    arrays = model.arrays
    name = atom.label.python
    group = model.nesting.levels[0].name
    if not np.abs(arrays.y).max() < _LARGEST:
        raise InputError(f"'{name}' is too large to compute with. Set missing-value codes to NaN.")
    if arrays.family.varies_within(arrays.y, arrays.tree):
        return
    if arrays.tree.sizes[0] == len(arrays.offset):
        raise InputError(
            f"Every group of '{group}' has one row, so its variance cannot be told from that of "
            f"the observations. Group by a column that several rows share, not by '{group}'."
        )
    raise InputError(
        f"The outcome '{name}' does not vary within any group of '{group}', so the groups separate "
        f"it and the likelihood has no maximum. Analyse it with one row for each {group}."
    )
