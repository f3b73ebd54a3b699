"""The likelihood for every family: adaptive quadrature, summed over blocks of groups.

l = sum_g w_g l_g over the top-level groups g (Rabe-Hesketh and Skrondal, 2006). For each block,
`_integrate.py` gives its share of l, `_scores.py` the scores (parameters, groups), and `_louis.py`
the information (parameters, parameters). The search vector is all the working parameters.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray
from ..._problem import Problem
from .._coordinates import Scaled
from .._newton import Point, Run
from .._protocol import ROUNDING, Likelihood, Method, Solution, Start
from .._small import matmul, transpose
from .._start import single_level_start
from .._threads import in_threads
from ._blocks import cut_into_blocks
from ._grid import Grid, grids
from ._held_nodes import HeldNodes
from ._integrate import Integral, integrate
from ._louis import observed_information, posterior_means
from ._modes import Mode, zero_effects
from ._scores import scores

LOUIS_NODES = 7  # with fewer, Louis' identity can steer but is not reported
_LOUIS_ERROR = 5e-3  # relative; it makes a standard error 0.25% off
# In the grid's SDs: a posterior mean further out has too few nodes beyond it. It must be below
# 1.73, the outer node of three, since no mean can pass that. How far below is our own choice.
_OFF_CENTRE = 1.2
_RECENTRINGS = 12  # a safeguard against an endless loop, far above the one or two that usually do


class Adaptive(Method):
    """A method whose likelihood is a `QuadratureLikelihood`, on whatever grid."""

    def start(self, scaled: Scaled, raw: Problem, likelihood: Likelihood) -> Start:
        """From a fit that ignores the groups, and so needs no grid."""
        return single_level_start(scaled, raw)


class _Share(NamedTuple):
    """What is kept of a block's evaluation; a `Point.detail` is the list of them.

    The fields are those of `Integral` and `Solution`, but the posteriors are of v, not of u.
    """

    value: float
    magnitude: float
    scores: FloatArray
    information: FloatArray | None
    modes: list[FloatArray]
    means: list[FloatArray]
    covariances: list[FloatArray]


class QuadratureLikelihood(Likelihood):
    """-l on the grids `by_level`, which by default are Gauss-Hermite's with `nodes` a dimension.

    modes, shifts: each block's last ones, kept to start the next evaluation.
    off_centre: how far an upper level's posterior mean may lie from its grid's centre. One or two
        nodes cannot tell where the mean is.
    """

    def __init__(self, problem: Problem, nodes: int, by_level: tuple[Grid, ...] = ()) -> None:
        self.problem = problem
        self.layout = problem.layout
        self.nodes = nodes
        self.random = self.layout.random
        # The relative error up to which Louis' Hessian may be reported; at 0 it never is.
        self.hessian_tolerance = _LOUIS_ERROR if nodes >= LOUIS_NODES else 0.0
        self.grids = by_level or grids(nodes, self.layout.widths)
        self.blocks = cut_into_blocks(problem, self.grids[0].size)
        self.modes: list[Mode | None] = [None] * len(self.blocks)
        self.shifts = [zero_effects(block.problem) for block in self.blocks]
        self.off_centre = _OFF_CENTRE if nodes > 2 else np.inf

    def _integrate(self, index: int, x: FloatArray) -> Integral | None:
        """One block's integral, with the upper levels' grids moved onto their posteriors.

        A shift moves a unit's grid, in units of z, the grid's own standard normal coordinate. While
        some upper unit's posterior mean of z is beyond `off_centre`, those means are added to the
        shifts. After _RECENTRINGS rounds the integral is taken as it is. Mode and shifts are kept
        for the next call, which so goes on from there. None if there is no mode.
        """
        block = self.blocks[index]
        shifts = self.shifts[index]
        for _ in range(_RECENTRINGS):
            integral = integrate(block, self.grids, x, self.modes[index], shifts)
            if integral is None:
                return None
            self.modes[index] = integral.mode
            self.shifts[index] = shifts
            offsets = [posterior.moments[0, 1:] for posterior in integral.posteriors[1:]]
            if not any(np.abs(offset).max() > self.off_centre for offset in offsets):
                break
            shifts = [shifts[0].copy(), *(s + o for s, o in zip(shifts[1:], offsets, strict=True))]
            # The lowest level's own effects are not shifted; those it holds of its parents are.
            shifts[0][self.layout.widths[0] :] = block.problem.tree.spread(1, shifts[1])
        return integral

    def _evaluate(self, index: int, x: FloatArray, hessian: bool) -> _Share | None:
        """One block's share of l and of its derivatives; None if it has no mode."""
        integral = self._integrate(index, x)
        if integral is None:
            return None
        means, louis = posterior_means(integral, hessian)
        group_scores, d_eta = scores(integral, means)
        posteriors = integral.posteriors
        if self.nodes > 1:
            covariances = [posterior.covariance() for posterior in posteriors]
        else:  # one node has no spread, but the Gaussian approximation has
            covariances = [matmul(p.nodes[:, 1:], transpose(p.nodes[:, 1:])) for p in posteriors]
        modes = zip(integral.mode.effects, self.layout.widths, strict=True)
        return _Share(
            value=integral.value,
            magnitude=integral.magnitude,
            scores=group_scores,
            information=None if louis is None else observed_information(integral, louis, d_eta),
            modes=[effects[:q] for effects, q in modes],
            means=[posterior.mean() for posterior in posteriors],
            covariances=covariances,
        )

    def __call__(self, x: FloatArray, hessian: bool = True) -> Point:
        """-l without the family's constant, and its derivatives; infinite if a mode is not found.

        With one or two nodes there is no Hessian, even if it is asked for.
        """
        hessian = hessian and self.nodes > 2  # Louis' identity needs the posterior's variance
        done = in_threads(lambda k: self._evaluate(k, x, hessian), range(len(self.blocks)))
        shares = [share for share in done if share is not None]
        if len(shares) < len(done):
            return Point(x, np.inf, np.full_like(x, np.nan), None, 0.0, None)
        matrices = [share.information for share in shares if share.information is not None]
        return Point(
            x=x,
            value=-sum(share.value for share in shares),
            gradient=-np.sum([share.scores.sum(axis=1) for share in shares], axis=0),
            hessian=np.sum(matrices, axis=0) if matrices else None,
            noise=ROUNDING * sum(share.magnitude for share in shares),
            detail=shares,
            scores=np.hstack([share.scores for share in shares]),
        )

    def _constant(self) -> float:
        """The terms of l that no parameter changes."""
        problem = self.problem
        return float(problem.family.constant(problem.y) @ problem.total_weights[0])

    def loglik(self, parameters: FloatArray) -> float:
        """l with all constants; minus infinity if a block has no mode."""

        def value(index: int) -> float:
            integral = self._integrate(index, parameters)
            return -np.inf if integral is None else integral.value

        return sum(in_threads(value, range(len(self.blocks)))) + self._constant()

    def held_at(self, x: FloatArray) -> HeldNodes | None:
        """The nodes as they lie at `x`, for the quick gradients of replicates.

        None if a block has no mode, or if holding the nodes would change the gradient there.
        """
        integrals = [i for k in range(len(self.blocks)) if (i := self._integrate(k, x))]
        if len(integrals) < len(self.blocks):
            return None
        # The first results of the two calls: the rows' means, and from them the groups' scores.
        exact = np.hstack([scores(i, posterior_means(i, False)[0])[0] for i in integrals])
        if len(integrals) > 1:  # their densities together would outgrow the data
            integrals = [replace(integral, stored={}) for integral in integrals]
        held = HeldNodes(integrals, x, exact)
        return held if held.is_exact else None

    @staticmethod
    def top_variances(point: Point) -> FloatArray:
        """The posterior variances of the top level's first v."""
        assert isinstance(point.detail, list)
        return np.concatenate([share.covariances[-1][0, 0] for share in point.detail])

    def solution(self, run: Run) -> Solution:
        """Scores, information and posteriors where `run` ended, with v carried to u = Lambda v."""
        point = run.point
        assert isinstance(point.detail, list) and point.scores is not None
        shares: list[_Share] = point.detail
        factor = self.layout.factor(point.x[self.random])
        modes, means, covariances = [], [], []
        for level, span in enumerate(self.layout.levels):
            block = factor[span, span]  # which takes v to u
            modes.append(block @ np.hstack([share.modes[level] for share in shares]))
            means.append(block @ np.hstack([share.means[level] for share in shares]))
            covariance = np.dstack([share.covariances[level] for share in shares])
            covariances.append(np.einsum("ij,jkg,lk->ilg", block, covariance, block))
        loglik = self._constant() - point.value
        return Solution(point.x, loglik, point.scores, run.hessian, modes, means, covariances)
