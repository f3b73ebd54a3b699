"""Average marginal effects, integrated over the random effects."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, Note, announce, listed, nearest
from ..data._design import Design
from ..formula._bind import columns_of
from ..formula._functions import LABEL_FUNCTIONS
from ..formula._values import Value, as_factor, label_text, used_levels
from ..inference._analysis import Analysis
from ..inference._covariance import blanked
from ..inference._pooling import pool
from ._core import Core, inference_table
from ._predict import row_variances

_STEP = 1e-4
_JUMPS = LABEL_FUNCTIONS | set(
    re.split(
        " ",
        "< <= > >= == != ! ~ & && and | || or %in% %% % %/% // cut floor ceiling ceil round rint "
        "fix trunc sign as.integer as.logical astype digitize heaviside between isin mod rank map "
        "floor_divide greater greater_equal less less_equal equal not_equal gt ge lt le eq ne",
    )
)


def marginal_effects(fit: Core, variables: Any, alpha: float) -> pd.DataFrame:
    atoms = fit._design.predictors.formula.atoms.values()
    known = list(dict.fromkeys(name for atom in atoms for name in columns_of(atom.node)))
    wanted = (
        known if variables is None else [variables] if isinstance(variables, str) else variables
    )
    for name in wanted:
        if name not in known:
            raise InputError(
                f"'{name}' is not a predictor of the fit.{nearest(str(name), known)} Its "
                f"predictors are {listed(known, 20)}."
            )
    if stepped := [name for name in wanted if _is_stepped(fit._design, name)]:
        text = (
            f"{listed(stepped)} has no marginal effect, as the formula has a step in it. Make "
            "the step a column of its own, or write a hinge with pmax()."
        )
        announce([Note(text)])
    wanted = [name for name in wanted if name not in stepped]
    if not wanted:
        raise InputError("The fit has no predictor with a marginal effect. Add one to the formula.")
    each = [_effects(analysis, wanted) for analysis in fit._analyses]
    table = inference_table(pool([e[1] for e in each], [e[2] for e in each], fit._df), alpha)
    categories = fit._family._categories()
    if categories:
        index = pd.MultiIndex.from_product([each[0][0], categories], names=["term", "category"])
        return table.set_axis(index)
    return table.set_axis(pd.Index(each[0][0], name="term"))


def _as_labels(design: Design, name: str) -> bool:
    """Whether the formula makes a factor of a numeric column's own values."""
    return any(
        node.kind == "call"
        and node.parts[0].text in LABEL_FUNCTIONS
        and (node.parts[1].kind, node.parts[1].text) == ("column", name)
        for atom in design.predictors.formula.atoms.values()
        for node in atom.node.walk()
    )


def _levels(design: Design, name: str) -> list[Any] | None:
    """The values to compare, or None for a column with a derivative."""
    column = design.frame.values[name]
    if isinstance(column, pd.Categorical) or _as_labels(design, name):
        levels = used_levels(as_factor(column))
        for key, atom in design.predictors.formula.atoms.items():
            coded = design.predictors.codings[key].levels
            if columns_of(atom.node) == [name] and coded and set(coded) == set(levels):
                return coded  # the reference level comes first
        return levels
    values = column[~np.isnan(column)]
    return [0, 1] if ((values == 0) | (values == 1)).all() and 0 < values.mean() < 1 else None


def _is_stepped(design: Design, name: str) -> bool:
    """Whether the formula may jump as a numeric column moves, so that it has no derivative."""
    return _levels(design, name) is None and any(
        (node.parts[0].text if node.kind == "call" else node.text) in _JUMPS
        and name in columns_of(node)
        for atom in design.predictors.formula.atoms.values()
        for node in atom.node.walk()
        if node.kind in ("call", "infix", "prefix")
    )


def _contrasts(design: Design, name: str) -> Iterator[tuple[str, Value, Value, Array | float]]:
    """Each effect's label, the two versions of the column that it compares, and their distance."""
    column, levels = design.frame.values[name], _levels(design, name)
    if levels is None:
        spread = np.nanstd(column)
        # A positive column may be under a logarithm, so the step must not cross zero.
        step = _STEP * (np.minimum(column, spread) if np.nanmin(column) > 0 else spread)
        yield name, column + step, column - step, 2 * step
        return

    def constant(level: Any) -> Value:
        if isinstance(column, np.ndarray):
            return np.full(len(column), float(level))
        code = column.categories.get_loc(level)
        return pd.Categorical.from_codes(np.full(len(column), code), dtype=column.dtype)

    is_dummy = isinstance(column, np.ndarray) and not _as_labels(design, name)
    for level in levels[1:]:
        label = name if is_dummy else f"{name}[T.{label_text(level)}]"
        yield label, constant(level), constant(levels[0]), 1.0


def _effects(analysis: Analysis, variables: list[str]) -> tuple[list[str], Array, Array]:
    """Labels, estimates and their covariance."""
    design, covariance = analysis.design, analysis.covariance
    order, weights = design.nesting.order, design.population_weights()
    labels, rows, slopes = [], [], []
    for name in variables:
        for label, after, before, distance in _contrasts(design, name):
            scale = (np.ones(len(weights)) / distance)[order]
            high, low = (_means(analysis, name, side, weights * scale) for side in (after, before))
            labels.append(label)
            rows.append((high[0] - low[0]) * scale)
            slopes.append(high[1] - low[1])
    effects, gradient = np.vstack(rows), np.vstack(slopes)
    root = covariance.root @ gradient.T
    if covariance.design_based:
        # The average is over a sample too, and varies with it.
        root = root + analysis.sampling.deviations_of_mean(effects, weights)
    lost = (covariance.unknown & ~analysis.estimate.on_boundary) @ (np.abs(gradient) > 1e-9).T
    absent = np.count_nonzero(gradient, axis=1) == 0  # its columns were dropped as collinear
    return (
        labels,
        np.where(absent, np.nan, effects @ weights),
        blanked(root.T @ root, lost | absent),
    )


def _means(analysis: Analysis, name: str, column: Value, weights: Array) -> tuple[Array, Array]:
    """Each row's marginal mean with `column` in place, and the gradient of their weighted sum."""
    design = analysis.design
    layout, family = design.arrays.layout, design.arrays.family
    frame = replace(design.frame, values={**design.frame.values, name: column})
    x, z, _ = (matrix[..., design.nesting.order] for matrix in design.predictors.matrices(frame))
    beta, entries, own = layout.split(analysis.estimate.values)
    eta, variance = design.arrays.offset + beta @ x, row_variances(layout, entries, z)

    def mean(shift: float = 0, reported: Array = own) -> Array:
        return np.atleast_2d(
            family._marginal_mean(eta + shift, variance, family._working(reported))
        )

    centre = mean()
    if family._linear:
        first, second = np.ones_like(centre), np.zeros_like(centre)
    else:
        up, down = mean(1e-2), mean(-1e-2)
        first, second = (up - down) / 2e-2, (up + down - 2 * centre) / 1e-4
    gradient = np.zeros((len(centre), layout.size))
    gradient[:, : layout.fixed] = (first * weights) @ x.T
    # By the heat equation, the derivative in the variance is half the second derivative in eta.
    rows, columns = layout.entries
    products = z[rows] * z[columns] * np.where(rows == columns, 0.5, 1)[:, None]
    gradient[:, layout.random] = (second * weights) @ products.T
    for k in range(layout.own) if family._categories() else ():
        step = _STEP * np.eye(layout.own)[k]
        change = mean(reported=own + step) - mean(reported=own - step)
        gradient[:, layout.random.stop + k] = change @ weights / (2 * _STEP)
    return centre, gradient
