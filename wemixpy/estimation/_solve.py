"""From a problem to its estimate: theta = argmax l(theta), shaped (parameters,).

l is the pseudo-log-likelihood of Rabe-Hesketh and Skrondal (2006), as `__init__.py` writes it. The
steps are: choose a method, scale the problem, find a start, run Newton's method, try other starts
if the maximum is in doubt, and set vanishing variances to zero.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import BoolArray, FloatArray, Weights
from .._errors import InputError
from .._problem import Problem
from ._coordinates import Coordinates, scale
from ._methods import choose_method
from ._newton import LARGE_TOLERANCE, TOLERANCE, Point, Stop
from ._optimum import DEFAULT_STEP_LIMIT, Optimum
from ._protocol import Method
from ._search import LARGE, Found, Search
from ._threads import numerics

_SEPARATED_LIMIT = 20


@dataclass(frozen=True, eq=False)
class Settings:
    """The user's choices, with None for a default. `start` holds reported parameters."""

    method: str = "auto"
    nodes: int | None = None
    max_iteration: int | None = None
    start: FloatArray | None = None
    verbose: bool = False


@dataclass(frozen=True, eq=False)
class Estimate:
    """A maximum of the pseudo-likelihood.

    Scores and information are in the free parameters: the working ones that are not on a boundary.

    values: (parameters,), the fixed effects, variances and covariances, and own parameters.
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
    unresolved: whether the variances are too large for the grid.
    is_endless: whether that is because one grows without bound.
    is_rough: whether the estimates are worth checking on a finer grid.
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
    unresolved: bool
    is_endless: bool
    is_rough: bool
    optimum: Optimum


def solve(problem: Problem, settings: Settings) -> Estimate:
    method = choose_method(settings.method, settings.nodes, problem)
    limit = DEFAULT_STEP_LIMIT if settings.max_iteration is None else settings.max_iteration
    with numerics():
        scaled = scale(problem, in_outcome_units=not method.profiles_sigma)
        likelihood = method.likelihood(scaled.problem)
        x, separated, point = method.start(scaled, problem, likelihood)
        if settings.start is not None:
            given = scaled.working(scaled.coordinates.from_reported(settings.start))
            x, point = likelihood.search_vector(given), None
        allowed = min(limit, _SEPARATED_LIMIT) if separated.any() else limit
        tolerance = LARGE_TOLERANCE if method.nodes and len(problem.offset) > LARGE else TOLERANCE
        report = _Printer(scaled.weight_unit) if settings.verbose else None
        search = Search(method, allowed, tolerance, report)
        if point is None:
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
        if not separated.any() and not stopped:
            search, found = search.on_fine_grid(search.best_of_several(found))
            found = search.snap_to_boundary(found)
        return _estimate(found, search.method, limit, separated)


def _fits_exactly(problem: Problem, found: Found) -> bool:
    """Whether the residual variance is lost in rounding."""
    squares = np.mean((problem.y - found.scaled.problem.offset) ** 2)
    if squares <= 1e-26 * np.mean(problem.y**2):
        return True
    if found.run.point.detail is None:
        return False
    log_sigma = found.likelihood.parameters(found.run.point, np.zeros_like(found.run.step))[-1]
    return bool(np.exp(2 * log_sigma) < 1e-14 * squares)


def _estimate(found: Found, method: Method, limit: int, separated: BoolArray) -> Estimate:
    scaled, likelihood, run = found
    problem, layout = scaled.problem, scaled.problem.layout
    solution = likelihood.solution(run)
    working, weights = solution.parameters, solution.weights or problem.whole_rows.weights
    is_zero_column = np.count_nonzero(layout.factor(working[layout.random]), axis=0) == 0
    free = np.ones(layout.size, dtype=bool)
    free[layout.random] = ~is_zero_column[layout.entries[1]]
    if problem.family.ancillary_is_sqrt:
        free[layout.random.stop :] = working[layout.random.stop :] != 0
    if problem.family.is_linear:
        # Where slopes leave no row to spare, sigma can fade away and take its information along.
        free[-1] = abs(solution.information[-1, -1]) > 1e-7 * min(1, problem.weights[0].mean())
    jacobian = scaled.jacobian(working)[:, free]
    is_endless = method.is_endless(problem, run.point)
    unresolved = is_endless or (
        run.converged and not method.is_resolved(problem, likelihood, run.point)
    )
    z_basis = scaled.coordinates.z_basis @ scaled.rotation
    bases = [z_basis[span, span] for span in layout.levels]
    variances = [
        np.einsum("ij,jkg,ik->ig", basis, covariance, basis)
        for basis, covariance in zip(bases, solution.covariances, strict=True)
    ]
    converged = run.converged and not separated.any() and not unresolved
    is_regular = converged and bool(free.all()) and limit >= 10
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
        on_boundary=np.count_nonzero(scaled.coordinates.matrix @ jacobian, axis=1) == 0,
        singular_terms=[k for k, block in enumerate(layout.blocks) if is_zero_column[block].any()],
        separated=separated,
        unresolved=unresolved,
        is_endless=is_endless,
        is_rough=method.is_rough(problem, run),
        optimum=Optimum(scaled, method, working, run.hessian, max(limit, 1), is_regular),
    )


class _Printer:
    """Prints a line for each Newton step."""

    def __init__(self, mass: float) -> None:
        self.mass = mass
        self.values: list[float] = []

    def __call__(self, point: Point, decrement: float) -> None:
        step = len(self.values)
        self.values.append(point.value)
        gain = (self.values[0] - point.value) * self.mass
        print(f"step {step:3d}: log-likelihood gained {gain:.6f}, gradient {decrement**0.5:.2e}")
