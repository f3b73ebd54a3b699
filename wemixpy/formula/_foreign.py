"""Calling numpy's functions and pandas' methods, which know nothing of our values."""

import contextlib
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import BoolArray
from ._bind import FOR_MISSING
from ._values import Operand, Value, as_factor, as_numbers, as_text, is_column, is_logical, logical


def member(owner: object, names: list[str]) -> Any:
    """The attribute of `owner` that `names` lead to, as np.linalg.norm; never a private one."""
    if any(name.startswith("_") for name in names):
        raise ValueError("private attributes are not available")
    return reduce(getattr, names, owner)


def call_foreign(
    owner: object, names: list[str], arguments: list[Operand], keywords: dict[str, Operand]
) -> Any:
    """Call `owner`, or the attribute of it that `names` lead to. It may return anything.

    An argument too many is refused, since numpy would write its result over that column. pandas'
    warning of downcasting does not apply, since `as_value` infers the result's type.

    A column as `owner` becomes a pandas Series. It stays categorical for .cat, or if the order of
    its levels was chosen and would otherwise be lost.
    """
    arguments = [_for_numpy(value) for value in arguments]
    keywords = {name: _for_numpy(value) for name, value in keywords.items()}

    def call(target: object) -> object:
        """The result of the function or method on `target`."""
        function = member(target, names)
        # `nin` is the number of inputs of a numpy ufunc; other functions are not limited.
        if "out" in keywords or len(arguments) > getattr(function, "nin", len(arguments)):
            raise ValueError(f"{names[-1]} has too many arguments")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Downcasting", FutureWarning)
            return function(*arguments, **keywords)

    if not names or not is_column(owner):
        return call(owner)
    # A plain boolean array would have turned the missing values into False.
    if is_logical(owner) and names[0] in FOR_MISSING:
        return call(pd.Series(owner).astype("boolean"))
    if names[0] == "cat" or _has_chosen_order(owner):
        return _call_on_categories(call, owner, names[0])
    return call(pd.Series(_for_numpy(owner), copy=True))


def _for_numpy(value: Operand) -> Operand:
    """The value with a factor as a plain array of its labels, or of booleans if it is logical."""
    if is_logical(value):
        return as_numbers(value) == 1
    return np.asarray(value) if isinstance(value, pd.Categorical) else value


def _has_chosen_order(value: Value) -> bool:
    """Whether it is a factor, and more than text whose levels we sorted."""
    if not isinstance(value, pd.Categorical) or is_logical(value):
        return False
    return value.ordered or value.categories.tolist() != sorted(map(str, value.categories))


def _call_on_categories(call: Callable[..., object], source: pd.Categorical, method: str) -> object:
    """The method's result on a categorical column, which pandas lets take no new label.

    Categories that are mapped to numbers are meant as numbers. Where the method brings a new
    label, it is called on the plain labels, and the new one goes where the first level that it
    replaces was.
    """
    if method != "replace":  # what it does to categories depends on the version of pandas
        # A TypeError is how pandas refuses a new label.
        with contextlib.suppress(TypeError):
            result = call(pd.Series(source, copy=True))
            if method == "map" and pd.api.types.is_numeric_dtype(np.asarray(result)):
                return np.asarray(result)
            return result
    labels = pd.Series(np.asarray(source))
    result = call(labels)
    if not isinstance(result, pd.Series):
        return result
    result = result.infer_objects()
    keeps_labels = method in ("replace", "fillna", "where", "mask")
    # Other methods, and labels that were recoded to numbers, leave no order of levels to keep.
    if not keeps_labels or (result.dtype.kind in "biuf" and labels.dtype.kind not in "iuf"):
        return result
    places = {level: float(k) for k, level in enumerate(source.categories)}
    # The half sorts a new label just after the level that it replaces, and before the next. One
    # that fills missing values goes last.
    replaced = pd.Series(np.where(source.codes < 0, len(places), source.codes) + 0.5)
    places = replaced.groupby(result).min().to_dict() | places
    factor = as_factor(result.to_numpy())
    levels = sorted(factor.categories, key=places.__getitem__)
    return pd.Series(factor.reorder_categories(levels, ordered=source.ordered))


def as_value(result: np.ndarray | pd.Series, missing: BoolArray) -> Value:
    """A column from numpy or pandas as numbers, a factor or text, without the `missing` rows.

    Those rows stay in place with no value, since numpy and pandas would have taken a missing input
    for False or for a number. A column of booleans becomes a logical factor.
    """
    missing = missing | np.asarray(pd.isna(result))
    if isinstance(result.dtype, pd.CategoricalDtype):
        factor = pd.Categorical(result)
        return pd.Categorical.from_codes(np.where(missing, -1, factor.codes), dtype=factor.dtype)
    column = pd.Series(result).infer_objects()
    if column.dtype.kind in "iuf":
        return np.where(missing, np.nan, column.to_numpy(dtype=float, na_value=np.nan))
    labels = np.where(missing, np.array(None), column.to_numpy(dtype=object))
    if pd.api.types.infer_dtype(labels) == "boolean":
        return logical(labels.astype(bool), missing)
    return as_text(labels)
