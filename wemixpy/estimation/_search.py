"""Finding the highest maximum, and settling exactly on the boundary when it lies there.

The search minimises -l(x) over the search vector x, which holds the entries of Lambda (effects,
effects) without bounds. A singular Sigma = Lambda Lambda' is then an ordinary point, at which a
diagonal entry of Lambda is zero (Bates, Maechler, Bolker and Walker, 2015).

Newton's method is slow where a small diagonal entry comes before a large one. With the singular
value decomposition Lambda = U D V', the columns Z are then replaced by U'Z and Lambda by D, which
is the same model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import BoolArray, FloatArray
from ._coordinates import Scaled
from ._newton import TOLERANCE, Point, Run, minimize
from ._protocol import LARGE, GridCheck, Likelihood, Method

_ROTATION_STEPS = 25  # with one more a parameter: far more than a search on good axes takes

# The first steps, on a cheaper likelihood. Tolerances are on the Newton decrement.
_COARSE_STEPS = 15  # a safeguard; the full likelihood goes on from wherever they end
_COARSE_TOLERANCE = 0.3  # half a standard error: a small grid's maximum is seldom nearer than that
_LARGE_COARSE_TOLERANCE = 3.0  # with many rows the same bias is more standard errors

# Going on with a finer grid.
_FINE_STEPS = 20  # on each; they start close by, and every step is dear
_RESTART_SD = 5  # of eta: a lattice starts here if the first grid's maximum lay twice as far out

# Other starts.
_FEW_GROUPS = 30  # top-level groups in effect; with fewer, several maxima are common
_MANY_GROUPS = 100  # with more, only the size of the variances is in doubt
_CLEAR_OF_ZERO = 3  # standard errors; an SD nearer to zero may have a second maximum there
_SCREENING_TOLERANCE = 1e-4  # 0.01 standard errors: enough to tell which maximum is the higher
_SCREENING_STEPS = 60  # a start that needs more is not worth following
_SOLE_EFFECTS = 6  # at most this many effects get a start of their own, to bound the cost

_SAME_LOGLIK = 1e-7  # a smaller difference in l is none: it is 0.0004 standard errors
_SMALL_SD = 0.05  # of eta, or relative to the residual's: a variance of a quarter of a percent


class Found(NamedTuple):
    """Where a search ended, with the problem and likelihood, which it may have rotated."""

    scaled: Scaled
    likelihood: Likelihood
    run: Run


class _Rotated(NamedTuple):
    scaled: Scaled
    likelihood: Likelihood
    start: Point


class Refined(NamedTuple):
    """The search on the last grid, its maximum there, and the verdict on that grid."""

    search: "Search"
    found: Found
    check: GridCheck


@dataclass(frozen=True)
class Search:
    """At most `limit` Newton steps, down to a decrement of `tolerance`; `report` sees each."""

    method: Method
    limit: int
    tolerance: float = TOLERANCE
    report: Callable[[Point, float], None] | None = None

    def descend(
        self, scaled: Scaled, likelihood: Likelihood, start: Point, guess: FloatArray | None = None
    ) -> Found:
        """Run to a maximum, rotating the effects whenever progress is slow.

        `guess` is a Hessian to begin with, for a likelihood that gives none. It also stops at the
        step limit, if Newton's method gives up, or if l cannot be computed after a rotation.
        """
        # Only a term with several effects has axes to turn.
        can_rotate = any(max(sizes) > 1 for sizes in scaled.problem.layout.terms)
        steps = 0
        while True:
            left = self.limit - steps
            allowed = min(left, _ROTATION_STEPS + len(start.x)) if can_rotate else left
            run = minimize(likelihood, start, allowed, self.tolerance, guess, self.report)
            steps += run.steps
            found = Found(scaled, likelihood, replace(run, steps=steps))
            if run.converged or steps >= self.limit or run.steps < allowed:
                return found
            scaled, likelihood, start = self._rotated(found)
            guess = None
            if start.detail is None:
                return found

    def _rotated(self, found: Found) -> _Rotated:
        """The same point with each term's effects along its principal axes, the largest first."""
        layout = found.scaled.problem.layout
        x = found.run.point.x.copy()
        factor = layout.factor(x[found.likelihood.random])
        rotation = np.zeros_like(factor)
        for block in layout.blocks:
            rotation[block, block], sizes, _ = np.linalg.svd(factor[block, block])
            factor[block, block] = np.diag(sizes)
        x[found.likelihood.random] = factor[layout.entries]
        scaled = found.scaled.rotated(rotation)
        likelihood = self.method.likelihood(scaled.problem)
        return _Rotated(scaled, likelihood, likelihood(x))

    def from_start(
        self, scaled: Scaled, likelihood: Likelihood, x: FloatArray, guess: FloatArray | None = None
    ) -> Found:
        """Descend from afar, taking the first steps on a cheaper likelihood if there is one.

        Those steps count against the limit. If l cannot be computed where they end, the descent
        begins at `x` after all. `guess` is as in `descend`.
        """
        coarser = self.method.coarser(scaled.problem)
        start = None
        steps = 0
        if coarser is not None:
            coarse = coarser.likelihood(scaled.problem)
            is_large = len(scaled.problem.offset) > LARGE
            tolerance = _LARGE_COARSE_TOLERANCE if is_large else _COARSE_TOLERANCE
            limit = min(self.limit, _COARSE_STEPS)
            run = minimize(coarse, coarse(x), limit, tolerance, report=self.report)
            # Near a maximum, the next Newton step is already computed and safe to take.
            start = likelihood(run.point.x + run.step if run.converged else run.point.x)
            steps = run.steps
        if start is None or start.detail is None:
            start = likelihood(x)
        found = replace(self, limit=self.limit - steps).descend(scaled, likelihood, start, guess)
        return found._replace(run=replace(found.run, steps=found.run.steps + steps))

    def on_fine_grid(self, found: Found) -> Refined:
        """Go on with better grids for as long as the method's check names one.

        Each is searched at a loose tolerance, and only the last to the full one. It stops early
        if l cannot be computed on the better grid. `Refined` describes the three results.
        """
        search = self
        while True:
            check = search.method.check_grid(found.scaled.problem, found.run)
            if check.better is None:
                break
            likelihood = check.better.likelihood(found.scaled.problem)
            x = found.run.point.x
            sd = np.linalg.norm(x[likelihood.random])
            # Another type of method means that a lattice is taking over from Gauss-Hermite nodes.
            if type(check.better) is not type(search.method) and sd > 2 * _RESTART_SD:
                x = x * _RESTART_SD / sd  # a false maximum can lie far beyond the true one
            start = likelihood(x)
            if start.detail is None:
                break
            search = replace(self, method=check.better, limit=min(self.limit, _FINE_STEPS))
            screening = replace(search, tolerance=_SCREENING_TOLERANCE)
            found = screening.descend(found.scaled, likelihood, start)
        if search is not self and found.run.converged:
            found = search.resumed(found)
        return Refined(search, found, check)

    def resumed(self, found: Found) -> Found:
        """Finish a search that stopped at a looser tolerance."""
        return self.descend(found.scaled, found.likelihood, found.run.point, found.run.hessian)

    def best_of_several(self, first: Found) -> Found:
        """The highest of the maxima from several starts, where the data leave room for several.

        Other starts are screened at a loose tolerance, and followed to the end only if they look
        better. A search that failed gives way to any that is as high.
        """
        if not _may_be_multimodal(first):
            return first
        best = first
        quiet = replace(self, report=None)
        limit = min(self.limit, _SCREENING_STEPS)
        screening = replace(quiet, tolerance=_SCREENING_TOLERANCE, limit=limit)
        for x in _other_starts(first, self.method):
            other = screening.from_start(first.scaled, first.likelihood, x, first.run.hessian)
            # Values are -l. A converged best must be beaten by more than rounding error; a failed
            # one need only be matched to within what screening leaves ungained. Both 10s are our
            # own safety factors.
            margin = _SAME_LOGLIK + 10 * best.run.point.noise
            slack = -margin if best.run.converged else 10 * _SCREENING_TOLERANCE
            if other.run.point.value < best.run.point.value + slack:
                other = quiet.resumed(other)
                # Followed to its end, it wins a tie only if it has converged.
                slack = margin if other.run.converged else 0
                if other.run.point.value < best.run.point.value + slack:
                    best = other
        return best

    def snap_to_boundary(self, found: Found) -> Found:
        """Set to exactly zero the variances that have converged to it.

        A vanishing diagonal entry of Lambda takes its whole column along, which a rotation first
        makes harmless. If the likelihood falls, or a search has not converged, nothing is changed.
        """
        if not found.run.converged or not _vanishing(found).any():
            return found
        rotated = found
        if _needs_rotation(found):
            rotated = replace(self, report=None).descend(*self._rotated(found))
        x = np.where(_vanishing(rotated), 0.0, rotated.run.point.x)
        rows, columns = found.scaled.problem.layout.entries
        entries = x[rotated.likelihood.random]  # a view
        zero_columns = columns[(rows == columns) & (entries == 0)]
        entries[np.isin(columns, zero_columns)] = 0
        point = rotated.likelihood(x)
        is_worse = point.value > rotated.run.point.value + _SAME_LOGLIK + point.noise
        if is_worse or not rotated.run.converged:
            return found
        return rotated._replace(run=replace(rotated.run, point=point, steps=found.run.steps))


def _is_sd(found: Found) -> BoolArray:
    """Which entries of the search vector are square roots of variances.

    Those are Lambda's diagonal, and the ancillary parameters after it if the family's are roots.
    """
    problem = found.scaled.problem
    is_sd = np.full(len(found.run.point.x), problem.family.ancillary_is_sqrt)
    is_sd[: found.likelihood.random.stop] = False
    is_sd[found.likelihood.random] = np.equal(*problem.layout.entries)
    return is_sd


def _vanishing(found: Found) -> BoolArray:
    """Which standard deviations are small, and could be zero at no cost in likelihood.

    The cost is x^2 H: twice the fall in l, by its parabola, if that entry alone went to zero.
    """
    x = found.run.point.x
    cost = x**2 * np.abs(found.run.hessian.diagonal())
    return _is_sd(found) & (cost < _SAME_LOGLIK) & (np.abs(x) < _SMALL_SD)


def _needs_rotation(found: Found) -> bool:
    """Whether a diagonal entry of Lambda vanishes that is not the last of its block.

    Such an entry has others below it, which need not be small and would be zeroed with it.
    """
    layout = found.scaled.problem.layout
    last = np.isin(np.arange(layout.effects), [block.stop - 1 for block in layout.blocks])
    vanishing = (
        layout.factor(_vanishing(found)[found.likelihood.random].astype(float)).diagonal() > 0
    )
    return bool((vanishing & ~last).any())


def _effective_groups(found: Found) -> float:
    """Kish's effective number of top-level groups: (sum w)^2 / sum w^2, over their weights."""
    top = found.scaled.problem.weights[-1]
    return float(top.sum() ** 2 / (top @ top))


def _may_be_multimodal(found: Found) -> bool:
    """Whether other starts are worth trying.

    They are if the search failed, if the top level has few groups in effect, or if some standard
    deviation lies within `_CLEAR_OF_ZERO` standard errors of zero, by the inverse Hessian.
    """
    run = found.run
    if not run.converged or _effective_groups(found) < _FEW_GROUPS:
        return True
    is_sd = _is_sd(found)
    variances = np.linalg.pinv(run.hessian, hermitian=True).diagonal()[is_sd]
    return bool((run.point.x[is_sd] ** 2 < _CLEAR_OF_ZERO**2 * variances).any())


def _other_starts(found: Found, method: Method) -> Iterator[FloatArray]:
    """Search vectors with other values of Lambda.

    In order: all variances large; all small; each effect taking all the variance; strong
    correlations of either sign; and random ones, since a few groups can favour any direction.
    The sizes are our own choices, and only spread the starts out. All but the small ones are
    multiples of `size`: the largest entry found, or 1 if that is more.
    """
    layout = found.scaled.problem.layout
    rows, columns = layout.entries
    diagonal = rows == columns
    size = max(1.0, np.abs(found.run.point.x[found.likelihood.random]).max())
    entries = [np.where(diagonal, sd, 0.0) for sd in (2 * size, _SMALL_SD)]
    if layout.effects > 1:
        for j in range(min(layout.effects, _SOLE_EFFECTS)):
            entries.append(np.where(diagonal, np.where(rows == j, size, _SMALL_SD), 0.0))
    if not diagonal.all():
        # For two effects, 0.7 below a diagonal of 0.5 is a correlation of 0.8.
        entries += [np.where(diagonal, 0.5, sign * 0.7) * size for sign in (1, -1)]
    # With one or two entries there is no correlation, and the starts above cover the directions.
    if _effective_groups(found) < _FEW_GROUPS and len(rows) > 2:
        count = method.random_starts(len(rows))
        # A fixed seed, so that fits repeat. The draws take turns at 1, 3 and 9 times size.
        draws = np.random.default_rng(0).normal(size=(count, len(rows)))
        entries += [size * 3.0 ** (k % 3) * draw for k, draw in enumerate(draws)]
    elif _effective_groups(found) > _MANY_GROUPS and found.run.converged:
        entries = entries[:2]  # all large and all small: only the variances' size is in doubt
    for values in entries:
        # An ancillary square root restarts at 0.5, away from zero, where it has no gradient.
        x = np.where(_is_sd(found), 0.5, found.run.point.x)
        x[found.likelihood.random] = values
        yield x
