"""The posterior of each group's random effects u, given its rows and the estimates."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._arrays import FloatArray
from .._errors import InputError, check_count
from .._gauss_hermite import gauss_hermite
from ..data._model_data import ModelData
from ..estimation.quadrature._grid import DEFAULT_NODES
from ..inference._analysis import Analysis
from ..inference._fitted import Fitted

ByLabel = TypeVar("ByLabel", pd.DataFrame, pd.Series)
Statistic = Literal["modes", "means", "sds"]  # of the posterior; these are fields of `Estimate`

_REACH = 6  # of a drawn posterior, in standard deviations: a normal's height there is 1e-8
_POINTS = 401  # on its curve, enough to look smooth; an odd number includes the mode


def mean_over_data_sets(tables: Sequence[ByLabel]) -> ByLabel:
    """The mean of their tables, by label if they do not all have the same rows."""
    if all(table.index.equals(tables[0].index) for table in tables):
        return sum(tables[1:], tables[0]) / len(tables)
    joined = pd.concat(tables)
    return joined.groupby(level=list(range(joined.index.nlevels)), sort=False).mean()


def _by_data_set(
    fitted: Fitted, statistic: Statistic, r: bool = False
) -> dict[str, list[pd.DataFrame]]:
    """For each grouping, a table (units, effects) from each data set; with `r`, R's labels.

    Units are in the order of their ids, and effects in the outcome's units, which undoes the
    rescaling by method="mlwin".
    """
    tables: dict[str, list[pd.DataFrame]] = {}
    for analysis in fitted.analyses:
        model = analysis.model
        effects = model.in_outcome_units(getattr(analysis.estimate, statistic))
        for level, units in enumerate(model.nesting.levels):
            order = units.id_order
            columns = [label.r if r else label.python for label in model.predictors.random[level]]
            table = pd.DataFrame(effects[level].T[order], units.labels[order], columns)
            tables.setdefault(units.name, []).append(table)
    return tables


def conditional_effects(
    fitted: Fitted, statistic: Literal["modes", "means"], r: bool = False
) -> dict[str, pd.DataFrame]:
    """For each grouping, the posterior modes or means (units, effects), averaged over data sets."""
    tables = _by_data_set(fitted, statistic, r)
    return {name: mean_over_data_sets(each) for name, each in tables.items()}


def conditional_sds(fitted: Fitted) -> dict[str, pd.DataFrame]:
    """For each grouping, the posterior standard deviations, pooled by Rubin's rules.

    With M data sets that is sqrt(W + (1 + 1/M) B), where W is the mean of the posterior variances
    and B the variance of the posterior means.
    """
    sds = _by_data_set(fitted, "sds")
    count = len(fitted.analyses)
    pooled = {}
    for name, means in _by_data_set(fitted, "means").items():
        centre = mean_over_data_sets(means)
        within = mean_over_data_sets([sd**2 for sd in sds[name]])
        squares = mean_over_data_sets([(mean - centre.loc[mean.index]) ** 2 for mean in means])
        # B is `squares` times M / (M - 1). With one data set it is 0; max() avoids 0 / 0.
        pooled[name] = (within + (count + 1) / max(count - 1, 1) * squares) ** 0.5
    return pooled


def modes_by_row(analysis: Analysis) -> FloatArray:
    """u at its conditional mode, (effects, rows), for the fit's rows in the tree's order.

    `in_outcome_units` undoes the rescaling of the effects by method="mlwin".
    """
    model = analysis.model
    return model.nesting.tree.stack_by_row(model.in_outcome_units(analysis.estimate.modes))


def require_one_predictor(model: ModelData, what: str, way_out: str) -> None:
    """Refuse `what` for a multinomial outcome."""
    if model.arrays.family.predictor_names():
        raise InputError(
            f"{what} needs one linear predictor, and the {model.arrays.family.name} family has one "
            f"for each category. {way_out}"
        )


class Posterior(NamedTuple):
    """One effect's posterior, for drawing.

    density, normal: the posterior and Laplace's approximation to it, at the points of `grid`.
    heights: the posterior at the quadrature's `nodes`.
    """

    grid: FloatArray
    density: FloatArray
    normal: FloatArray
    nodes: FloatArray
    heights: FloatArray
    mode: float
    mean: float


def group_posterior(analysis: Analysis, unit: int, column: int, nodes: int | None) -> Posterior:
    """The posterior of effect `column` of a lowest-level `unit`, with the others at their modes.

    With Q the inverse of the term's Sigma, a move t from the mode has the log density

        sum_i w_i log f(y_i | eta_i + z_i t) - (Q u)_j t - Q_jj t^2 / 2 + constant.

    Here j is `column`, and w_i the weight of row i within the unit. Laplace's approximation is the
    normal with the same peak and the variance 1 / (Q_jj + sum_i w_i z_i^2 c_i), for the rows'
    information c_i about eta. Both curves are divided by the posterior's area. The nodes are
    Gauss-Hermite's for that normal: `nodes` of them, or else the fit's number, or for a closed form
    the default. A multinomial outcome, or a term with a singular Sigma, is refused.
    """
    require_one_predictor(analysis.model, "plot.posterior()", "Use plot.caterpillar().")
    problem = analysis.model.problem
    estimate = analysis.estimate
    layout = problem.layout
    term = next(k for k, block in enumerate(layout.blocks) if column < block.stop)
    if term in estimate.singular_terms:
        raise InputError(
            "That effect's variance is on the boundary, so its posterior is a single point. Plot "
            "another effect, or simplify the random part."
        )
    check_count("nQuad", nodes, "nodes", least=1)
    count = int(nodes or estimate.optimum.method.nodes or DEFAULT_NODES)
    beta, entries, ancillary = layout.split(estimate.values)
    ancillary = problem.family.working(ancillary)
    modes = problem.tree.stack_by_row(estimate.modes)
    rows = np.flatnonzero(analysis.model.nesting.unit_of_rows(0) == unit)
    eta = layout.linear_predictor(problem, beta, modes)[rows]
    y = problem.y[:, rows]
    z = problem.z[column, rows]
    # The first of `weights` are the rows' own. All rows of the unit have the same u, so below the
    # first stands for all.
    weights = problem.weights[0][rows]
    block = layout.blocks[term]
    precision = np.zeros(layout.effects)  # row j of Q
    precision[block] = np.linalg.inv(layout.covariance(entries)[block, block])[column - block.start]

    def log_density(moves: FloatArray) -> FloatArray:
        moved = eta[:, None] + np.outer(z, moves)
        prior = -(precision @ modes[:, rows[0]]) * moves - precision[column] * moves**2 / 2
        return weights @ problem.family.density(y[:, :, None], moved, ancillary).value + prior

    curvature = problem.family.adaptation(y, eta, ancillary).curvature
    sd = (precision[column] + weights * z**2 @ curvature) ** -0.5
    # The rule in one dimension, and its only coordinate.
    points = sd * gauss_hermite(count, 1).points[0]
    moves = max(_REACH * sd, points.max()) * np.linspace(-1, 1, _POINTS)
    peak = log_density(np.zeros(1))
    curve = np.exp(log_density(moves) - peak)
    # The effect is drawn in the outcome's units, which under method="mlwin" are not the problem's.
    # Converting ones gives the factor; [0] is the lowest level.
    scale = analysis.model.in_outcome_units([np.ones(n) for n in problem.tree.sizes])[0][unit]
    mode = modes[column, rows[0]] * scale
    area = curve.sum() * (moves[1] - moves[0]) * scale
    return Posterior(
        grid=mode + moves * scale,
        density=curve / area,
        normal=np.exp(-((moves / sd) ** 2) / 2) / area,
        nodes=mode + points * scale,
        heights=np.exp(log_density(points) - peak) / area,
        mode=mode,
        mean=mode + np.average(moves, weights=curve) * scale,
    )
