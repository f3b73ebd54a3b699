"""Any function of the parameters, with its error by the delta method."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import FloatArray
from .._errors import InputError, Note, announce, listed, shortened
from ..data._parameters import parameter_names, parameter_records
from ..formula._bind import bind_atom, columns_of
from ..formula._evaluate import evaluate
from ..formula._functions import NAMES
from ..formula._names import (
    Name,
    Statement,
    has_name,
    placeholder,
    statements,
    unknown_name,
    unknown_words,
)
from ..formula._split import make_atom
from ..formula._values import as_numbers
from ..inference._analysis import Analysis
from ..inference._derived import Linearized, derive_at_pooled, differentiated
from ..inference._fitted import Fitted

Function = Callable[[FloatArray], FloatArray]


class _Hypothesis(NamedTuple):
    """That `function` of the reported parameters equals `null`, with a label for each number."""

    labels: list[str]
    function: Function
    null: float


def hypotheses(fitted: Fitted, given: object, alpha: float) -> pd.DataFrame:
    """The table of `Fit.hypotheses`: each function at the pooled parameters, and its t test."""
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        named = [(None, one) for one in (given if isinstance(given, list | tuple) else [given])]
    if not named:
        raise InputError("There is no hypothesis. Write one, such as 'a / b = 1'.")
    each = [found for label, one in named for found in _read(fitted, label, one)]

    def linearized(analysis: Analysis, at: FloatArray) -> Linearized:
        """The functions and their numerical gradient at `at`, the pooled estimate as phi."""

        def values(phi: FloatArray) -> FloatArray:
            reported = fitted.parameters.values + analysis.estimate.coordinates.matrix @ (phi - at)
            return np.concatenate([one.function(reported) for one in each])

        with np.errstate(all="ignore"):
            return differentiated(values, analysis, at)

    null = np.array([one.null for one in each for _ in one.labels])
    table = derive_at_pooled(fitted.analyses, linearized).table(alpha, null=null)
    return table.set_axis(pd.Index([label for one in each for label in one.labels], name="term"))


def _read(fitted: Fitted, label: object, given: object) -> list[_Hypothesis]:
    """The hypotheses in one text or callable, under the user's `label` if there is one.

    Several under one label become label[their own]. One that is not finite at the estimates is
    refused.
    """
    if isinstance(given, str):
        names = parameter_records(fitted.model)
        each = [_from_text(statement, names) for statement in statements(given, names)]
    elif callable(given):
        each = [_from_callable(fitted, given)]
    else:
        raise InputError(
            f"A hypothesis is text such as 'a / b = 1', or a function of the parameters, not "
            f"{shortened(repr(given))}. For a matrix use t_test()."
        )
    for found in each:
        with np.errstate(all="ignore"):
            is_finite = np.isfinite(found.function(fitted.parameters.values)).all()
        if not is_finite:
            raise InputError(
                f"{listed(found.labels)} has no finite value at the estimates. Look for a division "
                "by 0, or the log or root of a negative number."
            )
    if label is None:
        return each
    if len(each) == len(each[0].labels) == 1:
        return [each[0]._replace(labels=[str(label)])]
    return [found._replace(labels=[f"{label}[{k}]" for k in found.labels]) for found in each]


def _from_callable(fitted: Fitted, function: Callable[[pd.Series], Any]) -> _Hypothesis:
    """That a function of a Series of the parameters is 0, labelled by its name or its keys."""
    names = parameter_names(fitted.model)
    records = parameter_records(fitted.model)

    def result(values: FloatArray) -> Any:
        """What the function returns. A parameter that it asks for in vain is an InputError."""
        try:
            found = function(pd.Series(values, names, copy=True))
        except KeyError as error:
            raise unknown_name(str(error.args[0]), records) from error
        except AttributeError as error:
            if not isinstance(error.obj, pd.Series):
                raise
            raise unknown_name(str(error.name), records) from error
        return pd.Series(found) if isinstance(found, Mapping) else found

    def numbers(values: FloatArray) -> FloatArray:
        """The result as a flat array of integers or floats; True and False are refused."""
        found = np.asarray(result(values))
        if found.dtype.kind not in "iuf" or not found.size:
            raise InputError("The function must return numbers: the figure, not a test of it.")
        return found.astype(float).ravel()

    first = result(fitted.parameters.values)
    count = len(numbers(fitted.parameters.values))
    name = getattr(function, "__name__", "f").replace("<lambda>", "f")
    labels = [name] if count == 1 else [f"{name}[{k}]" for k in range(count)]
    if isinstance(first, pd.Series):
        labels = [str(label) for label in first.index]
    return _Hypothesis(labels, numbers, 0.0)


def _from_text(statement: Statement, names: list[Name]) -> _Hypothesis:
    """One equation. A side without parameters is the null value; else left less right is tested."""
    written = statement.written
    printed = [name.label.python for name in names]
    # In `statement.text` each parameter is a placeholder. Any other word must be one of the formula
    # language's NAMES, as exp is, or a member of one, as np.exp is.
    for word in unknown_words(statement.text, names):
        if word.split(".")[0] not in NAMES:
            raise unknown_name(word, names)
    sides = re.split("==?", statement.text)
    if len(sides) > 2 or not all(map(str.strip, sides)) or re.search("[<>!]", "".join(sides)):
        raise InputError(
            f"Cannot read the hypothesis '{shortened(written)}'. Write one equation, such as "
            "'a / b = 1'; the tests are two-sided."
        )
    # Without an equals sign the right side is 0.
    sides = [*sides, "0"][:2]
    left, right = (_expression(side, written, printed) for side in sides)
    # An I(...) that names a coefficient has become a placeholder; one that is left may be a slip.
    if re.search(r"\bI *\(", statement.text):
        text = (
            f"In '{shortened(written)}', I(...) is no term of the model, so it was computed from "
            f"the parameters in it. The names are {listed(printed, 20)}."
        )
        announce([Note(text)])
    if all(map(has_name, sides)):
        return _Hypothesis([written], lambda values: left(values) - right(values), 0.0)
    if not any(map(has_name, sides)):
        raise InputError(
            f"'{shortened(written)}' names no parameter. They are {listed(printed, 20)}."
        )
    tested, constant = (left, right) if has_name(sides[0]) else (right, left)
    # The constant side reads no parameter, so any values give its one number.
    return _Hypothesis([written], tested, float(constant(np.zeros(len(names)))[0]))


def _expression(side: str, written: str, names: list[str]) -> Function:
    """One side of an equation, as a function of the parameters.

    It is computed as a term of a formula is, with a column of one row for each parameter. The
    column `_one` gives a side without parameters a row too.
    """
    columns = [placeholder(place) for place in range(len(names))]
    try:
        atom = bind_atom(make_atom(f"I({side}) + 0 * _one"), [*columns, "_one"])
        used = {name: columns.index(name) for name in columns_of(atom.node) if name != "_one"}

        def function(values: FloatArray) -> FloatArray:
            row = {name: values[[k]] for name, k in used.items()}
            return as_numbers(evaluate(atom, {**row, "_one": np.ones(1)}, {}, []))

        # A trial at arbitrary values, so that text that cannot be computed fails here.
        function(np.ones(len(names)))
    except (InputError, TypeError):
        raise InputError(
            f"Cannot read the hypothesis '{shortened(written)}'. Use + - * / ^, functions such as "
            f"exp() and sqrt(), and the names {listed(names, 20)}."
        ) from None
    return function
