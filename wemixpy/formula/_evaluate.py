"""Computing an atom's values, and remembering what the fit's data taught it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, shortened
from ._bind import columns_of
from ._formulaic import is_stateful, transform_columns
from ._functions import FUNCTIONS, INFIX, LABEL_FUNCTIONS, NAMES, PREFIX, check_basis
from ._split import Atom
from ._syntax import Node
from ._values import (
    Contrasted,
    Value,
    as_factor,
    as_numbers,
    conformed,
    is_logical,
    is_missing,
    logical,
)


def evaluate(atom: Atom, columns: Mapping[str, Value], memory: dict[str, Any]) -> Any:
    """A column of numbers, a factor, or a dict of numeric columns.

    `memory` keeps every summary of a column, such as the mean in scale(x), so that new rows get
    the fit's own and not theirs.
    """
    if atom.node.kind == "column":
        return columns[atom.node.text]
    rows = len(columns[columns_of(atom.node)[0]])
    try:
        with np.errstate(all="ignore"):
            value = _Evaluator(columns, memory).value(atom.node)
        sample = value.factor if isinstance(value, Contrasted) else value
        sample = next(iter(sample.values())) if isinstance(sample, dict) else sample
        if not isinstance(sample, np.ndarray | pd.Categorical) or sample.shape != (rows,):
            raise ValueError("it does not give one value for each row")
    except InputError:
        raise
    except Exception as error:  # the user's own code can fail in any way
        cause = re.sub(r"^\S+\(\) ", "the function ", str(error)).rstrip(".")
        raise InputError(
            f"Cannot compute '{shortened(atom.label.python)}': {cause}. Correct "
            "the term, or compute it as a column first."
        ) from error
    return value


class _Evaluator:
    def __init__(self, columns: Mapping[str, Value], memory: dict[str, Any]) -> None:
        self.columns, self.memory = columns, memory

    def value(self, node: Node) -> Any:
        if node.kind == "call":
            return self.call(node)
        parts = [self.value(part) for part in node.parts]
        match node.kind:
            case "column":
                return self.columns[node.text]
            case "object":
                return NAMES[node.text]
            case "number":
                number = float(node.text.rstrip("L"))
                return int(number) if number.is_integer() and abs(number) < 2**53 else number
            case "string":
                return node.text
            case "prefix" | "infix":
                result = (PREFIX if node.kind == "prefix" else INFIX)[node.text](*parts)
                return result.item() if isinstance(result, np.generic) else result
            case "attribute":
                if node.text.startswith("_"):
                    raise ValueError("private attributes are not available")
                owner = parts[0]
                is_column = isinstance(owner, np.ndarray | pd.Categorical)
                return getattr(pd.Series(_for_numpy(owner)) if is_column else owner, node.text)
            case "list":
                return parts
            case "dict":
                return {part.text: value for part, value in zip(node.parts, parts, strict=True)}
        return parts[0]

    def call(self, node: Node) -> Any:
        key, callee = str(node), node.parts[0]
        function = self.value(callee)
        if key in self.memory and not is_stateful(function):
            return self.memory[key]
        arguments = [self.value(part) for part in node.parts[1:] if part.kind != "keyword"]
        keywords = {
            part.text.replace(".", "_"): self.value(part)
            for part in node.parts[1:]
            if part.kind == "keyword"
        }
        if is_stateful(function):
            x = as_numbers(arguments[0])
            if key not in self.memory:
                check_basis(callee.text, x, arguments[1:], keywords)
            known = np.isfinite(x)
            state = self.memory.setdefault(key, {})
            found = transform_columns(function(x[known], *arguments[1:], _state=state, **keywords))

            def filled(values: Any) -> Any:
                full = np.where(np.isinf(x), x, np.nan)
                full[known] = values
                return full

            return (
                {k: filled(v) for k, v in found.items()}
                if isinstance(found, dict)
                else filled(found)
            )
        if callee.kind == "object" and callee.text in LABEL_FUNCTIONS and arguments:
            factor, place = as_factor(arguments[0]), f"levels of {key}"
            if place in self.memory:
                factor = conformed(factor, self.memory[place], key)
            arguments[0], self.memory[place] = factor, factor.dtype
        if callee.kind == "object" and callee.text in FUNCTIONS:
            result = function(*arguments, **keywords)
        else:
            result = self.foreign(function, arguments, keywords, node)
        if isinstance(result, float | int) and columns_of(node):
            self.memory[key] = result
        return result

    def foreign(
        self, function: Any, arguments: list[Any], keywords: dict[str, Any], node: Node
    ) -> Any:
        """Call numpy or pandas, which would take a missing value for False or for a number."""
        result = function(*map(_for_numpy, arguments), **keywords)
        if isinstance(result, np.generic):
            return result.item()
        if not isinstance(result, np.ndarray | pd.Series) or not columns_of(node):
            return result
        inputs = [self.columns[name] for name in columns_of(node)]
        inputs += [value for value in arguments if np.shape(value) == np.shape(result)]
        missing = np.any([is_missing(value) for value in inputs], axis=0)
        if result.dtype.kind == "b":
            return logical(np.asarray(result), missing)
        if result.dtype.kind in "iuf":
            return np.where(missing, np.nan, np.asarray(result, dtype=float))
        if isinstance(result.dtype, pd.CategoricalDtype):
            return pd.Categorical(result)
        return as_factor(np.where(missing, np.array(None), np.asarray(result, dtype=object)))


def _for_numpy(value: Any) -> Any:
    if is_logical(value):
        return as_numbers(value) == 1
    return np.asarray(value) if isinstance(value, pd.Categorical) else value
