"""The rows that `subset` chooses."""

import ast
import re
from collections.abc import Collection, Iterable
from copy import deepcopy

import numpy as np
import pandas as pd

from .._arrays import BoolArray
from .._errors import InputError, Note, shortened
from ..formula._hints import column_hint
from ..formula._syntax import QUOTED
from ..formula._values import EXACT_BITS, by_code, is_logical
from ._columns import as_written, holds_dates, read_labels
from ._comparisons import QueryColumn, check_comparisons, match_constants, missing_rows_kept
from ._matching import by_position
from ._source import Source, as_floats


def read_subset(source: Source, subset: object, notes: list[Note]) -> BoolArray:
    """The rows that `subset` chooses: all for None, or those where a query or a mask is true.

    A row for which the answer is missing is not chosen.
    """
    if subset is None:
        return np.ones(len(source), dtype=bool)
    if isinstance(subset, str):
        # The query's warnings were given for the whole frame, and are not repeated for its parts.
        # In one part a query may well keep every row, or name a label that only others have.
        return _query(source, str(subset), [] if subset == source.checked_query else notes)
    return _chosen(source.aligned(subset, "`subset`"))


def names_in(subset: object) -> list[str]:
    """The names that a query uses. If it cannot be read, `read_subset` says why."""
    try:
        nodes = ast.walk(_parse(subset)) if isinstance(subset, str) else ()
        return list(dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name)))
    except (SyntaxError, ValueError, RecursionError):
        return []


def keeps_every_row(subset: object, chosen: Iterable[BoolArray]) -> list[Note]:
    """A remark on a query that leaves out no row of any data set."""
    if isinstance(subset, str) and all(rows.all() for rows in chosen):
        return [Note(f"subset='{subset}' keeps every row.")]
    return []


def _chosen(series: pd.Series) -> BoolArray:
    """A column of truth values as a mask, False where it is missing."""
    if pd.api.types.infer_dtype(series, skipna=True) != "boolean":
        raise InputError(
            f"`subset` must be True or False for each row, but has the type {series.dtype}. Pass a "
            "comparison, such as data.grade == 8 or 'grade == 8'."
        )
    return series.astype("boolean").to_numpy(dtype=bool, na_value=False)


def _query(source: Source, text: str, notes: list[Note]) -> BoolArray:
    """The rows for which a query holds.

    Its columns are read as a formula would read them, and its constants are put in their types.
    pandas then evaluates it.

    Warnings about its comparisons go to `notes`. A row whose answer is missing is not chosen.
    """
    try:
        tree = _parse(text)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise _unreadable(text, getattr(error, "msg", error), source) from None
    nodes = list(ast.walk(tree))
    names = dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name))
    series = {name: source.column(name) for name in names if name in source.names}
    # As in DataFrame.query, "index" means the row labels unless a column has that name.
    if "index" in names and "index" not in series and source.index.nlevels == 1:
        series["index"] = source.index.to_series()
    values = {name: _read(column, name) for name, column in series.items()}
    columns = {name: _nullable(value) for name, value in values.items()}
    where = f"subset='{shortened(text)}'"
    check_comparisons(nodes, values, where, notes)
    try:
        meant = match_constants(nodes, values, where, notes)
        query, variables = _rewritten(tree, meant, columns)
        result = pd.DataFrame(columns).eval(
            query, engine="python", local_dict=variables, global_dict={}
        )
    except Exception as error:  # the user's own code can fail in any way
        raise _unreadable(text, error, source) from error
    chosen = _chosen(by_position(result, len(source), "`subset`"))
    notes += missing_rows_kept(nodes, meant, columns, chosen, text)
    return chosen


def _rewritten(
    tree: ast.AST, meant: dict[ast.AST, object], names: Collection[str]
) -> tuple[str, dict[str, object]]:
    """The query for pandas, with a variable in place of each node that was given a value.

    It returns the text and the variables' values by name. The columns `names` go in backticks.
    """
    variables = {f"value{k}": value for k, value in enumerate(meant.values())}
    spelling = {id(node): f"@{name}" for node, name in zip(meant, variables, strict=True)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and (node.id in names or not node.id.isidentifier()):
            spelling.setdefault(id(node), f"`{node.id}`")
    # deepcopy takes whatever its memo holds for an object as that object's copy.
    copy = deepcopy(tree, {key: ast.Name(text) for key, text in spelling.items()})
    return ast.unparse(copy), variables


def _parse(text: str) -> ast.Expression:
    """A query's parse tree, as pandas reads it.

    & and | bind as `and` and `or` do, and backticks quote a name.
    """
    quoted: dict[str, str] = {}

    def in_python(found: re.Match[str]) -> str:
        """A stand-in for a name in backticks, a word for & or |, and quoted text as it is."""
        if found[0].startswith("`"):
            key = f"_quoted_{len(quoted)}"
            quoted[key] = found[0][1:-1]
            return key
        return {"&": " and ", "|": " or "}.get(found[0], found[0])

    tree = ast.parse(re.sub(f"{QUOTED}|[&|]", in_python, text).strip(), mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def _unreadable(text: str, cause: object, source: Source) -> InputError:
    """The error for a query that Python cannot parse, or pandas cannot evaluate."""
    advice = (
        "Write it as for DataFrame.query, with ==, !=, in, and, or, not, **, x.isna() and "
        "`backticks` around a name with dots or spaces, but no @variables; or pass a boolean mask."
    )
    if undefined := re.match(r"name '(\w+)' is not defined", str(cause)):
        hint = column_hint(undefined[1], source.names)
        advice = f"{hint} Text needs quotes, as in \"sex == 'male'\". {advice}".lstrip()
    return InputError(f"Cannot evaluate subset='{shortened(text)}': {cause}. {advice}")


def _read(series: pd.Series, name: str) -> QueryColumn:
    """The column as formulas read it; whole numbers stay exact, since they may be long ids.

    Dates and durations keep their type. Single-precision numbers become the decimals that they were
    written as (`as_written`), so that 15.3 equals 15.3. Other columns become labels, and those
    become floats if they are numbers, are not marked as ordered, and are no larger than 2^53.
    """
    if series.dtype.kind in "mM":
        return series.array
    if holds_dates(series):
        return pd.to_datetime(series, errors="coerce").array
    if series.dtype.kind == "f":
        return as_written(as_floats(series))
    labels = read_labels(series, name, [])
    levels = labels.categories
    fits_floats = levels.dtype.kind in "iuf" and not np.any(
        np.abs(levels.to_numpy()) > 2**EXACT_BITS
    )
    if labels.ordered or not fits_floats:
        return labels
    return as_written(by_code(levels, labels.codes))


def _nullable(values: QueryColumn) -> pd.api.extensions.ExtensionArray:
    """The column in a pandas type whose comparisons can be missing; whole numbers as integers.

    Ordered categories are kept, to be ranked by their order. So are dates and durations. Other
    factors become their plain labels. Only up to 2^53 is a float sure to be the whole number meant.
    """
    if isinstance(values, np.ndarray):
        numbers = pd.arrays.FloatingArray(values, np.isnan(values))
        known = values[~np.isnan(values)]
        is_whole = (np.abs(known) <= 2**EXACT_BITS).all() and (known == np.rint(known)).all()
        return numbers.astype("Int64") if is_whole else numbers
    if not isinstance(values, pd.Categorical) or (values.ordered and not is_logical(values)):
        return values
    labels = values.categories.to_numpy(dtype=object)
    return pd.array(labels).take(values.codes, allow_fill=True)
