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
from ._protocol import Likelihood, Method

LARGE = 20_000  # rows
_ROTATION_STEPS = 25  # steps before a slow search is given new axes
_FEW_GROUPS, _MANY_GROUPS = 30, 100  # top-level groups in effect
_COARSE_TOLERANCE = 0.3  # the tolerance on a small grid
_FINE_STEPS = 20  # on each finer grid
_NEAR = 5  # a size of Lambda to start from
_SCREENING_TOLERANCE = 1e-4  # the tolerance for other starts, until one looks better


class Found(NamedTuple):
    """Where a search ended, with the problem and likelihood, which it may have rotated."""

    scaled: Scaled
    likelihood: Likelihood
    run: Run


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
        """Run to a maximum, rotating the effects whenever progress is slow."""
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
            scaled, likelihood, x = self._rotated(found)
            start, guess = likelihood(x), None
            if start.detail is None:
                return found

    def _rotated(self, found: Found) -> tuple[Scaled, Likelihood, FloatArray]:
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
        return scaled, self.method.likelihood(scaled.problem), x

    def from_start(
        self, scaled: Scaled, likelihood: Likelihood, x: FloatArray, guess: FloatArray | None = None
    ) -> Found:
        """Descend from afar, taking the first steps on a cheaper likelihood if there is one."""
        coarser = self.method.coarser(scaled.problem)
        start, steps = None, 0
        if coarser is not None:
            coarse = coarser.likelihood(scaled.problem)
            tolerance = _COARSE_TOLERANCE * (10 if len(scaled.problem.offset) > LARGE else 1)
            run = minimize(coarse, coarse(x), min(self.limit, 15), tolerance, None, self.report)
            start = likelihood(run.point.x + run.step if run.converged else run.point.x)
            steps = run.steps
        if start is None or start.detail is None:
            start = likelihood(x)
        found = replace(self, limit=self.limit - steps).descend(scaled, likelihood, start, guess)
        return found._replace(run=replace(found.run, steps=found.run.steps + steps))

    def on_fine_grid(self, found: Found) -> tuple["Search", Found]:
        """Go on with finer grids for as long as the method asks for one."""
        search, scaled = self, found.scaled
        while True:
            finer = search.method.refined(scaled.problem, found.likelihood, found.run.point)
            if finer is search.method:
                break
            likelihood, x = finer.likelihood(scaled.problem), found.run.point.x
            # A coarse grid's false maximum can lie far beyond the true one.
            size = np.linalg.norm(x[likelihood.random])
            is_other_rule = type(finer) is not type(search.method)
            start = likelihood(x * _NEAR / size if is_other_rule and size > 2 * _NEAR else x)
            if start.detail is None:
                break
            search = replace(self, method=finer, limit=min(self.limit, _FINE_STEPS))
            found = replace(search, tolerance=_SCREENING_TOLERANCE).descend(
                scaled, likelihood, start
            )
            scaled = found.scaled
        if search is self or not found.run.converged:
            return search, found
        return search, search.descend(scaled, found.likelihood, found.run.point, found.run.hessian)

    def best_of_several(self, first: Found) -> Found:
        """Where the data say little, the likelihood can have more than one maximum.

        Other starts are screened at a loose tolerance, and followed to the end only if they look
        better. A search that failed gives way to any that is as high.
        """
        if not _may_be_multimodal(first):
            return first
        best = first
        quiet = replace(self, report=None)
        screening = replace(quiet, tolerance=_SCREENING_TOLERANCE, limit=min(self.limit, 60))
        for x in _other_starts(first, self.method):
            scaled, likelihood, run = screening.from_start(
                first.scaled, first.likelihood, x, first.run.hessian
            )
            margin = 1e-7 + 10 * best.run.point.noise
            slack = -margin if best.run.converged else 10 * _SCREENING_TOLERANCE
            if run.point.value < best.run.point.value + slack:
                other = quiet.descend(scaled, likelihood, run.point, run.hessian)
                slack = margin if other.run.converged else 0
                if other.run.point.value < best.run.point.value + slack:
                    best = other
        return best

    def snap_to_boundary(self, found: Found) -> Found:
        """Set to exactly zero the variances that have converged to it."""
        layout = found.scaled.problem.layout
        if not found.run.converged or not _vanishing(found).any():
            return found
        rotated = found
        if _needs_rotation(found):
            scaled, likelihood, x = self._rotated(found)
            rotated = replace(self, report=None).descend(scaled, likelihood, likelihood(x))
        x = np.where(_vanishing(rotated), 0.0, rotated.run.point.x)
        rows, columns = layout.entries
        entries = x[rotated.likelihood.random]
        zero_columns = columns[(rows == columns) & (entries == 0)]
        entries[np.isin(columns, zero_columns)] = 0
        point = rotated.likelihood(x)
        is_worse = point.value > rotated.run.point.value + 1e-7 + point.noise
        if is_worse or not rotated.run.converged:
            return found
        run = replace(rotated.run, point=point, steps=found.run.steps)
        return rotated._replace(run=replace(run, hessian_error=found.run.hessian_error))


def _is_sd(found: Found) -> BoolArray:
    """Which entries of the search vector are square roots of variances."""
    problem = found.scaled.problem
    is_sd = np.full(len(found.run.point.x), problem.family.ancillary_is_sqrt)
    is_sd[: found.likelihood.random.stop] = False
    is_sd[found.likelihood.random] = np.equal(*problem.layout.entries)
    return is_sd


def _vanishing(found: Found) -> BoolArray:
    """Which standard deviations are small, and could be zero at no cost in likelihood."""
    x = found.run.point.x
    cost = x**2 * np.abs(found.run.hessian.diagonal())
    return _is_sd(found) & (cost < 1e-7) & (np.abs(x) < 0.05)


def _needs_rotation(found: Found) -> bool:
    """Whether a diagonal entry vanishes that is not the last of its block."""
    layout, random = found.scaled.problem.layout, found.likelihood.random
    last = np.isin(np.arange(layout.effects), [block.stop - 1 for block in layout.blocks])
    vanishing = layout.factor(_vanishing(found)[random].astype(float)).diagonal() > 0
    return bool((vanishing & ~last).any())


def _effective_groups(found: Found) -> float:
    """Kish's effective number of top-level groups."""
    top = found.scaled.problem.weights[-1]
    return float(top.sum() ** 2 / (top @ top))


def _may_be_multimodal(found: Found) -> bool:
    """Whether the top level has few groups in effect, or a variance is poorly determined."""
    run = found.run
    if not run.converged or _effective_groups(found) < _FEW_GROUPS:
        return True
    is_sd = _is_sd(found)
    variances = np.linalg.pinv(run.hessian, hermitian=True).diagonal()[is_sd]
    return bool((run.point.x[is_sd] ** 2 < 9 * variances).any())


def _other_starts(found: Found, method: Method) -> Iterator[FloatArray]:
    """Search vectors with other values of Lambda.

    In order: all variances large; all small; each effect taking all the variance; strong
    correlations of either sign; and random ones, since a few groups can favour any direction.
    """
    layout = found.scaled.problem.layout
    rows, columns = layout.entries
    diagonal = rows == columns
    size = max(1.0, np.abs(found.run.point.x[found.likelihood.random]).max())
    entries = [np.where(diagonal, sd, 0.0) for sd in (2 * size, 0.05)]
    if layout.effects > 1:
        for j in range(min(layout.effects, 6)):
            entries.append(np.where(diagonal, np.where(rows == j, size, 0.05), 0.0))
    if not diagonal.all():
        entries += [np.where(diagonal, 0.5, sign * 0.7) * size for sign in (1, -1)]
    if _effective_groups(found) < _FEW_GROUPS and len(rows) > 2:
        count = method.random_starts(len(rows))
        draws = np.random.default_rng(0).normal(size=(count, len(rows)))
        entries += [size * 3.0 ** (k % 3) * draw for k, draw in enumerate(draws)]
    elif _effective_groups(found) > _MANY_GROUPS and found.run.converged:
        entries = entries[:2]
    for values in entries:
        x = np.where(_is_sd(found), 0.5, found.run.point.x)
        x[found.likelihood.random] = values
        yield x
