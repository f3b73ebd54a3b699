"""From a problem to its estimate, and the refits and evaluations that reuse it."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Weights
from .._errors import InputError
from .._problem import Problem
from ._closed_form import ClosedForm
from ._grid import choose_nodes
from ._newton import Point
from ._scaled import Scaled, scale
from ._search import Found, Search, make_engine
from ._separation import drifts
from ._small import diagonal
from ._start import quadrature_start
from ._threads import numerics

_GENEROUS_LIMIT = 300
_SEPARATED_LIMIT = 20


@dataclass(frozen=True, eq=False)
class Settings:
    quadrature: bool = False  # for linear models too
    nodes: int | None = None
    max_iteration: int | None = None
    start: Array | None = None  # reported parameters
    verbose: bool = False


@dataclass(frozen=True, eq=False)
class Optimum:
    """The maximum in working coordinates: all that a refit needs, small enough to send."""

    scaled: Scaled
    nodes: int | None  # None for the closed form
    parameters: Array
    hessian: Array  # of the search
    limit: int

    def refit(self, weights: Weights) -> Array | None:
        """The reported parameters under other weights, or None without convergence."""
        with numerics():
            scaled = self.scaled.reweighted(weights)
            if not _full_rank(scaled.problem):
                return None
            engine = make_engine(scaled, self.nodes)
            # With an exact Hessian the last step, taken unchecked, squares what is left.
            search = Search(self.nodes, self.limit, 1e-8 if self.nodes else 1e-4)
            start = engine(engine.narrow(self.parameters))
            scaled, engine, run = search.descend(scaled, engine, start, self.hessian)
            if not run.converged or drifts(scaled.problem, run.step):
                return None
            return scaled.reported(engine.widen(run.point, run.step))

    def with_nodes(self, nodes: int) -> Array | None:
        """The reported parameters on another grid."""
        return replace(self, nodes=nodes, limit=_GENEROUS_LIMIT).refit(self.scaled.problem.weights)

    def loglik(self, reported: Array) -> float:
        with numerics():
            value = make_engine(self.scaled, self.nodes).loglik(self.scaled.working(reported))
        return value * self.scaled.mass + self.scaled.problem.constant


def _full_rank(problem: Problem) -> bool:
    """Whether the whitened columns are still independent on the rows that have weight."""
    if all(weight.all() for weight in problem.weights):
        return True
    x = problem.x[:, problem.tree.totals(problem.weights)[0] > 0]
    if problem.family._absorbs_intercept:
        x = x - x.mean(axis=1, keepdims=True)
    return bool((np.linalg.eigvalsh(x @ x.T) > 1e-11 * len(problem.offset)).all() and x.shape[1])


@dataclass(frozen=True, eq=False)
class Estimate:
    """A maximum of the pseudo-likelihood.

    Scores and information are in the working parameters that are not held on a boundary, and
    `jacobian` takes those to the reported ones.
    """

    values: Array  # fixed effects, variances and covariances, the family's own parameters
    loglik: float
    scores: Array  # (parameters, top-level units)
    information: Array
    jacobian: Array
    modes: list[Array]  # by level, (effects, units)
    means: list[Array]
    sds: list[Array]
    converged: bool
    steps: int
    decrement: float
    on_boundary: Array  # for each reported parameter, whether it is a variance at zero
    singular_terms: list[int]  # the terms whose covariance matrix is singular
    separated: Array  # for each reported parameter, whether it runs off to infinity
    hessian_error: float
    optimum: Optimum


def solve(problem: Problem, settings: Settings) -> Estimate:
    layout = problem.layout
    nodes = None
    if settings.quadrature or not problem.family._linear:
        nodes = choose_nodes(settings.nodes, problem.tree, layout.effects)
    limit = _GENEROUS_LIMIT if settings.max_iteration is None else settings.max_iteration
    with numerics():
        scaled = scale(problem, in_outcome_units=nodes is not None)
        engine = make_engine(scaled, nodes)
        separated = np.zeros(layout.size, dtype=bool)
        report = _Printer(scaled.mass) if settings.verbose else None
        given = None if settings.start is None else engine.narrow(scaled.working(settings.start))
        if isinstance(engine, ClosedForm):
            search = Search(nodes, limit, report=report)
            found = search.descend(
                scaled, engine, engine.start() if given is None else engine(given)
            )
        else:
            x, separated = quadrature_start(scaled, problem)
            allowed = min(limit, _SEPARATED_LIMIT) if separated.any() else limit
            search = Search(nodes, allowed, report=report)
            found = search.from_start(scaled, engine, x if given is None else given)
        if problem.family._linear and _fits_exactly(problem, found):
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
            found = search.settled(search.best_of_several(found))
        return _estimate(found, nodes, limit, separated)


def _fits_exactly(problem: Problem, found: Found) -> bool:
    """Whether the residual variance is lost in rounding."""
    left = np.mean((problem.y - found.scaled.problem.offset) ** 2)
    if left <= 1e-26 * np.mean(problem.y**2):
        return True
    if found.run.point.detail is None:
        return False
    log_sigma = found.engine.widen(found.run.point, 0 * found.run.step)[-1]
    return bool(np.exp(2 * log_sigma) < 1e-14 * left)


def _estimate(found: Found, nodes: int | None, limit: int, separated: Array) -> Estimate:
    scaled, engine, run = found
    problem, layout = scaled.problem, scaled.problem.layout
    solution = engine.finish(run)
    working = solution.parameters
    empty = np.count_nonzero(layout.factor(working[layout.random]), axis=0) == 0
    free = np.ones(layout.size, dtype=bool)
    free[layout.random] = ~empty[layout.entries[1]]
    if problem.family._own_is_root:
        free[layout.random.stop :] = working[layout.random.stop :] != 0
    if problem.family._linear:
        # Where slopes leave no row to spare, sigma can fade away and take its information along.
        free[-1] = abs(solution.information[-1, -1]) > 1e-7 * min(1, problem.weights[0].mean())
    jacobian = scaled.jacobian(working)[:, free]
    bases = [scaled.z_basis[span, span] for span in layout.levels]
    variances = [
        diagonal(np.einsum("ij,jkg,lk->ilg", basis, covariance, basis))
        for basis, covariance in zip(bases, solution.covariances, strict=True)
    ]
    return Estimate(
        values=scaled.reported(working),
        loglik=float(solution.loglik * scaled.mass + problem.constant),
        scores=solution.scores[free] * scaled.mass,
        information=solution.information[np.ix_(free, free)] * scaled.mass,
        jacobian=jacobian,
        modes=[basis @ mode for basis, mode in zip(bases, solution.modes, strict=True)],
        means=[basis @ mean for basis, mean in zip(bases, solution.means, strict=True)],
        sds=[np.sqrt(np.maximum(variance, 0)) for variance in variances],
        converged=run.converged and not separated.any(),
        steps=run.steps,
        decrement=run.decrement,
        on_boundary=np.count_nonzero(jacobian, axis=1) == 0,
        singular_terms=[k for k, block in enumerate(layout.blocks) if empty[block].any()],
        separated=separated,
        hessian_error=run.hessian_error,
        optimum=Optimum(scaled, nodes, working, run.hessian, max(limit, 1)),
    )


class _Printer:
    def __init__(self, mass: float) -> None:
        self.mass, self.step, self.first = mass, 0, np.nan

    def __call__(self, point: Point, decrement: float) -> None:
        self.first = self.first if self.step else point.value
        gain = (self.first - point.value) * self.mass
        print(
            f"step {self.step:3d}: log-likelihood gained {gain:.6f}, gradient {decrement**0.5:.2e}"
        )
        self.step += 1
