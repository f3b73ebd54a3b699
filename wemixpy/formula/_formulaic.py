"""Every use of formulaic: its tokenizer, term algebra, contrasts, transforms and matrix builder.

formulaic sees only placeholders, and values that are already clean, so none of its guesses about
types, missing values or the caller's variables come into play.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from formulaic import Formula, ModelSpec
from formulaic.errors import FormulaicError
from formulaic.materializers import PandasMaterializer
from formulaic.materializers.types import FactorValues
from formulaic.parser.algos.tokenize import tokenize
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts
from formulaic.utils.cast import as_columns
from formulaic.utils.constraints import LinearConstraints

from .._arrays import Array
from .._errors import InputError

# lag() and hashed() depend on the order of the rows and on hashing; a sample has no use for them.
THEIR_NAMES: dict[str, Any] = {k: v for k, v in TRANSFORMS.items() if k not in ("lag", "hashed")}


class Token(NamedTuple):
    kind: str  # context, operator, value, name or python
    text: str
    start: int
    stop: int


class Columns(NamedTuple):
    """Numeric columns, with what each adds to the term's label in Python's and in R's spelling."""

    values: Sequence[Array]
    suffixes: Sequence[tuple[str, str]]


# A factor gives its columns once it is told whether to leave out the reference level.
Encoded = Columns | Callable[[bool], Columns]


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def tokens(text: str) -> list[Token]:
    try:
        return [
            Token(t.kind.value, t.token, t.source_start or 0, (t.source_end or 0) + 1)
            for t in tokenize(text)
            if t.kind is not None
        ]
    except FormulaicError as error:
        raise InputError(
            f"Cannot read the formula: {_first_line(error)} Check its brackets and quotes."
        ) from None


def expand(text: str) -> Any:
    """The terms of a sum over placeholders; a ValueError if it is not one."""
    try:
        return Formula(text)
    except (FormulaicError, LookupError, TypeError, StopIteration) as error:
        raise ValueError(_first_line(error)) from None


def factor_names(terms: Any) -> list[tuple[str, ...]]:
    """Each term's placeholders; the intercept has none."""
    return [tuple(f.expr for f in term.factors if f.expr != "1") for term in terms]


def build(
    terms: Any, encoded: Mapping[str, Encoded], rows: int
) -> tuple[list[Array], list[list[tuple[str, tuple[str, str]]]]]:
    """The model's columns, and for each the placeholders and suffixes of its factors."""
    meaning: dict[str, tuple[str, tuple[str, str]]] = {}

    def wrap(name: str, source: Encoded) -> Any:
        def encoder(_: Any, reduced_rank: bool, **__: Any) -> Any:
            columns = source if isinstance(source, Columns) else source(reduced_rank)
            fields = [f"{reduced_rank:d}.{j}" for j in range(len(columns.values))]
            for field, suffix in zip(fields, columns.suffixes, strict=True):
                meaning[f"{name}[{field}]"] = (name, suffix)
            return FactorValues(dict(zip(fields, columns.values, strict=True)), kind="numerical")

        is_factor = not isinstance(source, Columns)
        kind = "categorical" if is_factor else "numerical"
        return FactorValues(name, kind=kind, spans_intercept=is_factor, encoder=encoder)

    context = {name: wrap(name, source) for name, source in encoded.items()}
    builder = _Builder(range(rows), context)
    builder.get_model_matrix(ModelSpec(formula=terms, na_action="ignore", output="numpy"))
    parts = [
        [] if name == "Intercept" else [meaning[piece] for piece in name.split(":")]
        for name, _ in builder.columns
    ]
    return [values for _, values in builder.columns], parts


class _Builder(PandasMaterializer):
    """Hands the columns over as they are: stacking them row by row would be undone at once."""

    INTERFACE_RAISE_ON_VIOLATION = False
    INTERFACE_EXPLICIT_OVERRIDES = False
    REGISTER_NAME = None

    @property
    def data_context(self) -> Mapping[str, Any]:
        return {}

    def _combine_columns(self, cols: Any, spec: Any, drop_rows: Any) -> Any:
        self.columns = list(cols)
        return np.empty(0)


def contrast_matrix(
    contrasts: Any, levels: list[Any], reduced: bool
) -> tuple[Array, list[str], str]:
    """The coding of each level, the names of its columns, and the format of their labels."""
    if isinstance(contrasts, type):
        contrasts = contrasts()
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    matrix = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
    label = contrasts.get_factor_format(levels, reduced_rank=reduced).replace("{name}", "")
    return matrix.to_numpy(dtype=float), [str(name) for name in matrix.columns], label


def is_stateful(function: Any) -> bool:
    return getattr(function, "__is_stateful_transform__", False)


def transform_columns(result: Any) -> dict[str, Array] | Array:
    """The result of one of formulaic's transforms, as plain arrays."""
    columns = as_columns(result)
    if isinstance(columns, dict):
        return {str(name): np.asarray(values, dtype=float) for name, values in columns.items()}
    return np.asarray(getattr(columns, "__wrapped__", columns), dtype=float)


def constraints(text: str, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q of R b = q, from text such as "a = b, c = 1"; a ValueError if it cannot be read."""
    try:
        parsed = LinearConstraints.from_spec(text, variable_names=names)
    except (FormulaicError, LookupError, RuntimeError) as error:
        raise ValueError(_first_line(error)) from None
    return np.asarray(parsed.constraint_matrix, float), np.asarray(parsed.constraint_values, float)
