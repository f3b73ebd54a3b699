"""From a problem to its estimate: theta = argmax l(theta), shaped (parameters,).

l is the pseudo-log-likelihood of Rabe-Hesketh and Skrondal (2006), as `__init__.py` writes it. The
steps are: choose a method, scale the problem, find a start, run Newton's method, try other starts
if the maximum is in doubt, and set vanishing variances to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import BoolArray, FloatArray, Weights
from .._errors import InputError
from .._problem import Problem
from ._coordinates import Coordinates, scale
from ._methods import choose_method
from ._newton import LARGE_TOLERANCE, TOLERANCE, Point, Stop
from ._optimum import DEFAULT_STEP_LIMIT, Optimum
from ._protocol import LARGE, GridCheck, Method, Solution
from ._search import Found, Search
from ._threads import numerics

_SEPARATED_STEPS = 20  # under separation: enough for the other estimates to settle
_LEAST_REFIT_STEPS = 10  # with a lower max_iteration, replicates are not given a quicker way
# Mean squares, relative to the outcome's, that count as zero.
_ROUNDED_RESIDUALS = 1e-26  # of least squares: 13 of a double's 16 digits
_ROUNDED_VARIANCE = 1e-14  # sigma^2, relative to those residuals': it is a difference of squares
_NO_INFORMATION = 1e-7  # about log sigma, to which each row that is to spare adds about 2


@dataclass(frozen=True, eq=False)
class Settings:
    """The user's choices, with None for a default. `start` holds reported parameters.

    names: of the reported parameters, for messages.
    """

    method: str = "auto"
    nodes: int | None = None
    max_iteration: int | None = None
    start: FloatArray | None = None
    verbose: bool = False
    names: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Estimate:
    """A maximum of the pseudo-likelihood.

    Scores and information are in the free parameters: the working ones that are not on a boundary.

    values: (parameters,), the fixed effects, variances and covariances, and ancillary parameters.
    parameters: the same as phi, in the orthonormal `coordinates`.
    scores: (free, top-level units), weighted.
    information: (free, free).
    jacobian: (parameters, free), the derivative of phi.
    weights: conditional weights that say how much each unit counts in this likelihood.
    modes, means, sds: by level, those of the random effects' posteriors, (q, units).
    working_modes: the modes for the search's own columns.
    stop: why the optimiser stopped.
    steps, decrement: how many Newton steps were taken, and the last Newton decrement.
    on_boundary: for each reported parameter, whether it is a variance at zero.
    singular_terms: the terms whose covariance matrix is singular.
    separated: for each reported parameter, whether it runs off to infinity.
    variance_diverges: whether the groups separate the outcome, so that a variance does so.
    grid: the verdict on the grid, if the search reached a maximum on it.
    optimum: what a refit starts from.
    """

    values: FloatArray
    parameters: FloatArray
    coordinates: Coordinates
    loglik: float
    scores: FloatArray
    information: FloatArray
    jacobian: FloatArray
    weights: Weights
    modes: list[FloatArray]
    working_modes: list[FloatArray]
    means: list[FloatArray]
    sds: list[FloatArray]
    converged: bool
    stop: Stop
    steps: int
    decrement: float
    on_boundary: BoolArray
    singular_terms: list[int]
    separated: BoolArray
    variance_diverges: bool
    grid: GridCheck
    optimum: Optimum


def solve(problem: Problem, settings: Settings) -> Estimate:
    """Maximise the pseudo-likelihood. A fit that fails is returned, with `converged` False.

    Raises an InputError if the method or its grid does not suit the model, if a linear model fits
    exactly, or if l cannot be computed at the start.
    """
    method = choose_method(settings.method, settings.nodes, problem, settings.names)
    limit = DEFAULT_STEP_LIMIT if settings.max_iteration is None else settings.max_iteration
    with numerics():
        scaled = scale(problem, in_outcome_units=not method.profiles_sigma)
        likelihood = method.likelihood(scaled.problem)
        x, separated, point = method.start(scaled, problem, likelihood)
        if settings.start is not None:
            given = scaled.working(scaled.coordinates.from_reported(settings.start))
            x = likelihood.search_vector(given)
            point = None
        allowed = min(limit, _SEPARATED_STEPS) if separated.any() else limit
        # Steps on a grid are dear with many rows, so the search stops a little sooner there.
        tolerance = LARGE_TOLERANCE if method.nodes and len(problem.offset) > LARGE else TOLERANCE
        report = _Printer(scaled.weight_unit) if settings.verbose else None
        search = Search(method, allowed, tolerance, report)
        if point is None:  # else the method has evaluated its start, and no coarser steps are taken
            found = search.from_start(scaled, likelihood, x)
        else:
            found = search.descend(scaled, likelihood, point)
        if problem.family.is_linear and _fits_exactly(problem, found):
            raise InputError(
                "The predictors and groups give the outcome exactly, so the residual variance is 0 "
                "and the likelihood has no maximum. Remove the predictor that copies the outcome."
            )
        if found.run.point.detail is None:
            raise InputError(
                "The likelihood cannot be computed at the starting values. Check the outcome and "
                "any offset for extreme values, and leave `start` out if you gave one."
            )
        stopped = settings.max_iteration is not None and not found.run.converged
        grid = GridCheck()
        # No refining where there is no finite maximum, or where the user's step limit must hold.
        if not separated.any() and not stopped:
            search, found, grid = search.on_fine_grid(search.best_of_several(found))
            found = search.snap_to_boundary(found)
        return _estimate(found, search.method, grid, limit, separated)


def _fits_exactly(problem: Problem, found: Found) -> bool:
    """Whether a linear model's residual variance is lost in rounding.

    Either the fixed effects alone give the outcome (the scaled offset holds their least-squares
    fit), or the groups take up the rest, and the search drove sigma to zero.
    """
    squares = np.mean((problem.y - found.scaled.problem.offset) ** 2)
    if squares <= _ROUNDED_RESIDUALS * np.mean(problem.y**2):
        return True
    if found.run.point.detail is None:
        return False
    # The working parameters at the point itself (a step of zero); log sigma is the last.
    log_sigma = found.likelihood.parameters(found.run.point, np.zeros_like(found.run.step))[-1]
    return bool(np.exp(2 * log_sigma) < _ROUNDED_VARIANCE * squares)


def _free(problem: Problem, solution: Solution) -> BoolArray:
    """Which working parameters are not on a boundary, (parameters,).

    On one are the entries in a column of Lambda that is all zero, an ancillary square root that is
    zero, and a linear model's log sigma (the last parameter) if it has lost its information.
    """
    layout = problem.layout
    _, entries, ancillary = layout.split(solution.parameters)
    free = np.ones(layout.size, dtype=bool)
    free[layout.random] = np.abs(layout.factor(entries)).sum(axis=0)[layout.entries[1]] > 0
    if problem.family.ancillary_is_sqrt:
        free[layout.random.stop :] = ancillary != 0
    if problem.family.is_linear:
        # Where slopes leave no row to spare, sigma can fade away and take its information along.
        # Row weights below 1 lower that information, so the threshold follows them.
        least = _NO_INFORMATION * min(1, problem.weights[0].mean())
        free[-1] = abs(solution.information[-1, -1]) > least
    return free


def _estimate(
    found: Found, method: Method, grid: GridCheck, limit: int, separated: BoolArray
) -> Estimate:
    """Carry a maximum back from the search's scale to the user's weights and columns.

    The search had the top-level weights divided by `weight_unit`, so l, its derivatives and those
    weights are multiplied by it. The fit has converged only if the search did, on an adequate grid,
    with no estimate running off to infinity. It is regular, which allows replicates their quick
    routes, if also nothing is on a boundary and the step `limit` is not unusually low.
    """
    scaled, likelihood, run = found
    problem = scaled.problem
    layout = problem.layout
    solution = likelihood.solution(run)
    working = solution.parameters
    weights = solution.weights or problem.whole_rows.weights
    is_zero_column = np.count_nonzero(layout.factor(working[layout.random]), axis=0) == 0
    free = _free(problem, solution)
    jacobian = scaled.jacobian(working)[:, free]
    diverges = method.variance_diverges(problem, run.point)
    # From the effects of the search's columns to those of the user's, level by level.
    z_basis = scaled.coordinates.z_basis @ scaled.rotation
    bases = [z_basis[span, span] for span in layout.levels]
    variances = [
        np.einsum("ij,jkg,ik->ig", basis, covariance, basis)
        for basis, covariance in zip(bases, solution.covariances, strict=True)
    ]
    converged = run.converged and grid.is_adequate and not (separated.any() or diverges)
    is_regular = converged and bool(free.all()) and limit >= _LEAST_REFIT_STEPS
    return Estimate(
        values=scaled.reported(working),
        parameters=scaled.parameters(working),
        coordinates=scaled.coordinates,
        loglik=float(solution.loglik * scaled.weight_unit + problem.constant),
        scores=solution.scores[free] * scaled.weight_unit,
        information=solution.information[np.ix_(free, free)] * scaled.weight_unit,
        jacobian=jacobian,
        weights=(*weights[:-1], weights[-1] * scaled.weight_unit),
        modes=[basis @ mode for basis, mode in zip(bases, solution.modes, strict=True)],
        working_modes=solution.modes,
        means=[basis @ mean for basis, mean in zip(bases, solution.means, strict=True)],
        sds=[np.sqrt(np.maximum(variance, 0)) for variance in variances],
        converged=converged,
        stop=run.stop,
        steps=run.steps,
        decrement=run.decrement,
        # A reported parameter is on the boundary if no free parameter moves it.
        on_boundary=np.count_nonzero(scaled.coordinates.matrix @ jacobian, axis=1) == 0,
        singular_terms=[k for k, block in enumerate(layout.blocks) if is_zero_column[block].any()],
        separated=separated,
        variance_diverges=diverges,
        grid=grid if run.converged else GridCheck(),
        # A refit must be able to move, even if the fit was allowed no step.
        optimum=Optimum(scaled, method, working, run.hessian, max(limit, 1), is_regular),
    )


class _Printer:
    """Prints a line for each Newton step."""

    def __init__(self, weight_unit: float) -> None:
        self.weight_unit = weight_unit
        self.values: list[float] = []

    def __call__(self, point: Point, decrement: float) -> None:
        """Print the gain in l since the start, and the gradient's length in standard errors.

        The gain is under the user's weights, and the length is the root of the Newton `decrement`.
        """
        step = len(self.values)
        self.values.append(point.value)
        gain = (self.values[0] - point.value) * self.weight_unit
        print(f"step {step:3d}: log-likelihood gained {gain:.6f}, gradient {decrement**0.5:.2e}")
