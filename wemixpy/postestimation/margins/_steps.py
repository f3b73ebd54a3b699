"""Whether the formula has a step in a numeric predictor, as I(age > 65) and floor(x) have.

Such a predictor has no marginal effect: part of its effect lies in jumps, which slopes miss.

A column can jump only where the predictor passes through a *switch*: a node of the parse tree that
is not known to be continuous. A switch that the fit's rows never throw does no harm. Nor does a
threshold at which the two branches meet, as they do in the hinge ifelse(x > 5, x - 5, 0).
"""

from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from ..._arrays import FloatArray, IntArray
from ..._errors import InputError
from ...data._model_data import ModelData
from ...formula._bind import FOR_MISSING, branches, columns_of, is_choice
from ...formula._functions import CONTINUOUS, SUMMARIES
from ...formula._syntax import RANKINGS, Node
from ...formula._values import Contrasted, Memory, as_factor, as_numbers, is_missing, used_levels
from ._column_slopes import columns_with

# A threshold may depend on other columns, or matter only in an interaction, so it is sought in this
# many rows, each across this many quantiles of the predictor.
_ROWS = 40
_QUANTILES = 41
# The two sides of a threshold are this share of the distance between two quantiles from it: far
# enough to clear rounding, and too near for a continuous column to change.
_SIDE = 1e-9
# This share of the predictor's size is added, so that the sides differ even where it is huge.
_ROUNDING = 16 * np.finfo(float).eps
_JUMP = 1e-3  # in standard deviations of a column; less is a negligible part of its effect


def has_step(model: ModelData, name: str) -> bool:
    """Whether a column of X or Z jumps somewhere in the observed range of the predictor `name`."""
    found = _Switches(name, model.predictors.memory)
    for atom in model.predictors.formula.mean_atoms():
        found.search(atom.node)
    return (
        any(_varies(model, node) for node in found.others)
        or any(_makes_gaps(model, node) for node in found.gaps)
        or any(_jumps_at_zero(model, name, node) for node in found.thresholds)
    )


@dataclass
class _Switches:
    """Gathers the switches through which one predictor passes.

    Attributes
    ----------
    memory : what the terms learnt from the fit's rows, which is constant from then on.
    thresholds : expressions at whose zeros a column may jump: x - 5 for the test x > 5.
    gaps : expressions whose missing values are tested or filled in.
    others : expressions that make a step if they vary at all, such as floor(x) or x == 0.
    """

    name: str
    memory: Memory
    thresholds: list[Node] = field(default_factory=list)
    gaps: list[Node] = field(default_factory=list)
    others: list[Node] = field(default_factory=list)

    def search(self, node: Node) -> bool:
        """Gather the switches in `node`, and return whether it has a slope between them.

        x > 5 has none, so whatever is done to it adds no switch; ifelse(x > 5, x, 0) has one.
        """
        if node.kind == "column":
            return node.text == self.name
        # What was learnt from the fit's rows, or sums up many rows, is held fixed as one row moves.
        is_learnt = isinstance(self.memory.get(str(node)), Real | list)
        if is_learnt or node.callee in (*SUMMARIES, "group_mean"):
            return False
        if node.callee == "ave":
            return self._search_ave(node)
        operands = _operands(node)
        sloped = [operand for operand in operands if self.search(operand)]
        # Only a call or an operator can be a switch, and only if an input has a slope.
        if not sloped or node.kind not in ("call", "infix", "prefix"):
            return bool(sloped)
        operation = _operation(node)
        if operation in (*RANKINGS, "lt", "le", "gt", "ge"):
            # A comparison flips where the difference of its two sides is 0.
            self.thresholds.append(Node("infix", "-", operands[:2]))
        elif operation in ("sign", "arctan2") or (operation == "/" and len(sloped) == 2):
            self.thresholds += sloped  # a quotient too may be a sign: x / abs(x)
        elif operation in FOR_MISSING:
            self.gaps += sloped
        elif operation == "replace":  # it changes nothing if no row has the value
            self.others.append(Node("infix", "-", (node, operands[0])))
        elif is_choice(node) and branches(node)[0] in sloped:  # a number as the test: is it 0?
            self.others.append(Node("prefix", "!", (branches(node)[0],)))
        elif operation not in CONTINUOUS:
            self.others.append(node)
        return operation in CONTINUOUS

    def _search_ave(self, node: Node) -> bool:
        """As `search`. No switch inside ave() can be computed alone, so the whole counts as one."""
        # ave(x, function, *groupings). The function's body is searched with x in its parameter's
        # place.
        x, function, *groupings = node.arguments
        inner = _Switches(self.name, self.memory)
        has_slope = inner.search(function.replaced(Node("parameter", function.text), x))
        if any(map(inner.search, groupings)) or inner.thresholds or inner.others:
            self.others.append(node)
        return has_slope


def _operands(node: Node) -> tuple[Node, ...]:
    """A node's inputs: a call's arguments, after the column whose method it is, if any."""
    if node.kind != "call":
        return node.children
    function, *arguments = node.children
    return (*(function.children if columns_of(function) else ()), *arguments)


def _operation(node: Node) -> str:
    """The name of what an operator or a call does; that of x.apply(np.log) is log.

    A B-spline of degree 0, or one that drops to zero outside its bounds, jumps. It gets a name that
    is not among the CONTINUOUS.
    """
    if node.callee in ("apply", "map", "pipe", "transform", "astype") and node.arguments:
        return node.arguments[0].text
    if node.callee == "bs":
        # By position, bs(x, df, knots, degree).
        options = {"degree": node.arguments[3]} if node.arguments[3:] else {}
        texts = {key: value.text for key, value in (options | node.keywords).items()}
        if texts.get("degree") == "0" or texts.get("extrapolation") == "zero":
            return "bs with steps"
    return node.callee or node.text


def _varies(model: ModelData, node: Node) -> bool:
    """Whether an expression takes more than one value in the fit's rows.

    To be safe, so does one that is no plain column: several (a dict), or a coded factor.
    """
    try:
        value = model.predictors.value_of(node, model.frame)
    except InputError:  # such as x.rolling(3), which is no column
        return True
    return isinstance(value, dict | Contrasted) or len(used_levels(as_factor(value))) > 1


def _makes_gaps(model: ModelData, node: Node) -> bool:
    """Whether an expression is missing in a row where none of its columns is, as log(-1) is."""
    in_columns = np.any([is_missing(model.frame.values[n]) for n in columns_of(node)], axis=0)
    return bool((is_missing(model.predictors.value_of(node, model.frame)) & ~in_columns).any())


def _jumps_at_zero(model: ModelData, name: str, threshold: Node) -> bool:
    """Whether the columns differ on the two sides of a zero of `threshold`, a function of `name`.

    Its changes of sign between quantiles of the predictor bracket the zeros, which Brent's method
    then finds. If it is 0 over a whole stretch, as pmax(x, 0) is, a jump is assumed.
    """
    from scipy.optimize import brentq  # slow to import, and seldom needed

    values = np.asarray(model.frame.values[name])
    known = np.flatnonzero(~np.isnan(values))
    grid = np.unique(np.quantile(values[known], np.linspace(0, 1, _QUANTILES), method="nearest"))
    # Any fixed seed will do; it makes the answer the same each time.
    rows = np.random.default_rng(0).choice(known, _ROWS)

    def distance(at: FloatArray, rows: IntArray) -> FloatArray:
        """The value of `threshold` in these rows, with the predictor set to `at`."""
        frame = model.frame.take(rows).with_values({name: np.atleast_1d(at)})
        return as_numbers(model.predictors.value_of(threshold, frame))

    signs = np.sign(distance(np.tile(grid, _ROWS), rows.repeat(len(grid)))).reshape(_ROWS, -1)
    row, interval = np.nonzero(np.abs(np.diff(signs)) > 0)
    if not len(row):  # no zero was bracketed, but the rows' own values may show that there is one
        at_lowest = distance(np.full(len(known), grid[0]), known)
        return bool((np.sign(at_lowest) * np.sign(distance(values[known], known)) < 0).any())
    rows = rows[row]
    low, high = grid[interval], grid[interval + 1]
    side = _SIDE * (high - low) + _ROUNDING * np.maximum(np.abs(low), np.abs(high))

    def zero(k: int) -> float:
        """The zero in bracket k, to half of `side`, so that the two sides truly straddle it."""
        return brentq(lambda at: distance(at, rows[[k]])[0], low[k], high[k], xtol=side[k] / 2)

    zeros = np.array([zero(k) for k in range(len(rows))])
    below, above = (np.clip(at, low, high) for at in (zeros - side, zeros + side))
    if (np.sign(distance(below, rows)) == np.sign(distance(above, rows))).any():
        return True
    frame = model.frame.take(rows)
    jumps = columns_with(model, frame, name, above) - columns_with(model, frame, name, below)
    spread = columns_with(model, model.frame, name, values).std(axis=1, keepdims=True)
    # Negated, so that NaN counts as a jump.
    return not (np.abs(jumps) <= _JUMP * spread).all()
