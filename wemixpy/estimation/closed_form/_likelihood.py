"""Linear models: the integrals in closed form, with beta and sigma profiled out.

With Lambda relative to sigma, Var(y) = sigma^2 V and n the sum of the rows' total weights,

    -2 l = log |V| + n log(2 pi sigma^2) + r'V^-1 r / sigma^2,    r = y - X beta.

beta is the generalised least-squares estimate and sigma^2 = r'V^-1 r / n, which leaves a function
of Lambda alone (Bates, Maechler, Bolker and Walker, 2015). Under weights, V is that of the data in
which each unit is repeated as often as its weight says.

Every unit holds a few rows R (effects, effects + fixed + 1, units) of the QR decomposition of its
columns [Z, X, y]. With N = I + R_z Lambda Lambda' R_z', shaped (q, q, units), integrating the
unit's effects out multiplies its rows by N^(-1/2) and adds log |N| to log |V|. The rows then go to
the parent, times the square root of its weight. Working on rows, not their cross-products,
avoids the cancellation that large weights and large variances would cause.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray, Tree, ratio
from ..._problem import Layout, Problem
from .._coordinates import Scaled
from .._newton import Point, Run
from .._protocol import Likelihood, Method, Solution, Start
from .._small import forward_solve, matmul, transpose
from .._threads import in_threads
from ._derivatives import Conditional, Derivatives, differentiate
from ._group_sums import GroupSums

_BLOCK_CELLS = 150_000  # of [Z, X, y] in a block of groups: 1.2 MB, to stay in the cache
_NOISE = 1e-14  # the relative rounding error of the value, and of y'V^-1 y from which it comes
_MOST_RANDOM_STARTS = 16  # each is cheap here, as it costs only as much as the groups

# The start. Its constants change how many steps a fit takes, not where it ends.
_START_SD = 0.45  # relative to sigma: an intraclass correlation of 0.17, as is usual for schools
_START_ROUNDS = 40  # a safeguard; only a variance that is far too small needs more than one
_VARIANCE_FACTORS = (0.05, 1e4)  # the least and most by which a round multiplies a variance
_NEAR_FACTORS = (0.75, 1.3)  # of the standard deviations, within which Newton's method is faster
_LAST_FACTOR = 2  # a round in which no standard deviation grows by this much is the last


class _Elimination(NamedTuple):
    """What is left when the random effects have been integrated out, level by level.

    levels: each level's cross-products, given the effects above it.
    residuals: what each level left of [X, y], (fixed + 1, rows of a unit, units).
    gram: [X, y]' V^-1 [X, y].
    log_det: log |V|.
    """

    levels: list[Conditional]
    residuals: list[FloatArray]
    gram: FloatArray
    log_det: float


class _Detail(NamedTuple):
    """What a `Point` of the closed form keeps.

    beta, sigma2: the profiled estimates.
    d_profiled: the derivative of (beta, log sigma) in Lambda, (fixed + 1, entries).
    """

    eliminated: _Elimination
    beta: FloatArray
    sigma2: float
    derivatives: Derivatives
    d_profiled: FloatArray


@dataclass(frozen=True)
class ClosedForm(Method):
    """The method for linear models with one residual variance."""

    profiles_sigma = True

    def describe(self) -> str:
        return "closed form"

    def likelihood(self, problem: Problem) -> "ClosedFormLikelihood":
        return ClosedFormLikelihood(problem)

    def start(self, scaled: Scaled, raw: Problem, likelihood: Likelihood) -> Start:
        """A point near the maximum. No parameter is separated, as none can be in a linear model."""
        point = _fixed_point_start(likelihood, raw.layout)
        return Start(point.x, np.zeros(raw.layout.size, dtype=bool), point)

    def refit_group_weights(
        self, problem: Problem, parameters: FloatArray, hessian: FloatArray, weights: FloatArray
    ) -> FloatArray | None:
        """Working parameters for each row of top-level `weights`; NaN where a search is needed.

        It is None above two levels (rows in groups, a depth of 1), which `GroupSums` cannot do.
        """
        if problem.tree.depth > 1:
            return None
        likelihood = self.likelihood(problem)
        sums = GroupSums(problem, likelihood.triangles, likelihood.residual[:, 0])
        return sums.refits(likelihood.search_vector(parameters), hessian, weights)

    def random_starts(self, entries: int) -> int:
        """Two for each entry of Lambda: our choice, since more entries allow more local maxima."""
        return min(2 * entries, _MOST_RANDOM_STARTS)


class ClosedFormLikelihood:
    """-l as a function of the entries of Lambda / sigma, less n log(2 pi) / 2.

    count: n.
    triangles: the rows R of each lowest unit.
    residual: what those units' effects leave of [X, y], weighted, (fixed + 1, 1, rows).
    within_gram: its cross-products, which do not depend on Lambda.
    """

    hessian_tolerance = np.inf  # says that the Hessian is exact, and needs no check

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.layout, self.tree = problem.layout, problem.tree
        self.random = slice(0, len(self.layout.entries[0]))
        self.totals = problem.total_weights
        self.count = float(self.totals[0].sum())
        width = self.layout.effects + self.layout.fixed + 1
        rows = len(problem.offset)
        self.residual = np.empty((self.layout.fixed + 1, 1, rows))
        # A block is a run of lowest groups: its tree, and its slices of the rows and of the groups.
        if rows * width > _BLOCK_CELLS:
            blocks = list(self.tree.cut(0, _BLOCK_CELLS // width))
        else:
            blocks = [(self.tree, [slice(None), slice(None)])]
        done = in_threads(lambda block: self._read_rows(*block), blocks)
        self.triangles = np.concatenate([triangle for triangle, _ in done], axis=-1)
        self.within_gram = np.sum([gram for _, gram in done], axis=0)

    def _read_rows(self, tree: Tree, spans: list[slice]) -> tuple[FloatArray, FloatArray]:
        """A block of groups' `triangles` and `within_gram`. It fills their rows of `residual`.

        The rows [Z, X, y - offset], times the square roots of their weights, are decomposed within
        each group. What is left of [X, y] is then also weighted by the group's total weight.
        This is the one pass over the rows; every later step costs only as much as the groups.
        """
        problem = self.problem
        span, groups = spans
        outcome = problem.y[:, span] - problem.offset[span]
        rows = np.concatenate([problem.z[:, span], problem.x[:, span], outcome])
        rows *= np.sqrt(problem.weights[0][span])
        triangle, residual = _gram_schmidt(rows[:, None], self.layout.effects, tree, 0)
        sqrt_weight = tree.spread(0, np.sqrt(self.totals[1][groups]))
        return triangle, _gram(np.multiply(residual, sqrt_weight, out=self.residual[:, :, span]))

    def _eliminate(self, factor: FloatArray) -> _Elimination:
        """Integrate the effects out from the lowest level up, at the relative Lambda `factor`.

        At each level, a unit's first q rows and columns of `triangle` are those of its own effects.
        `forward_solve` multiplies those rows by L^-1, where L L' = N, and gives log |N| / 2. Below
        the top, the parent then decomposes its children's rows. What no effect explains adds to
        `gram`.
        """
        tree = self.tree
        triangle = self.triangles
        levels = []
        residuals = [self.residual]
        gram = self.within_gram
        log_det = 0.0
        for level, span in enumerate(self.layout.levels):
            q = span.stop - span.start
            loadings = np.einsum("ijg,jk->ikg", triangle[:q, :q], factor[span, span])
            covariance = matmul(loadings, transpose(loadings))  # N - I
            solved, half_log_det = forward_solve(covariance, triangle[:q])
            products = matmul(transpose(solved[:, :q]), solved)
            levels.append(Conditional(products[:, :q], products[:, q:]))
            log_det += 2 * float(half_log_det @ self.totals[level + 1])
            rows = transpose(np.concatenate([solved[:, q:], triangle[q:, q:]]))
            rows = np.multiply(rows, np.sqrt(self.problem.weights[level + 1]), order="C")
            if level + 1 < tree.depth:
                triangle, rows = _gram_schmidt(rows, len(triangle) - q, tree, level + 1)
                rows = rows * tree.spread(level + 1, np.sqrt(self.totals[level + 2]))
            residuals.append(rows)
            gram = gram + _gram(rows)
        return _Elimination(levels, residuals, gram, log_det)

    def __call__(self, x: FloatArray, hessian: bool = True) -> Point:
        """The profiled -l = (log |V| + n log sigma^2 + n) / 2, with its exact derivatives.

        The profiled Hessian adds how beta and log sigma follow Lambda to the one that holds them.
        It is given whatever the argument `hessian` says. The value is infinite if sigma^2 is not
        positive, as when X is singular.
        """
        factor = self.layout.factor(x)
        eliminated = self._eliminate(factor)
        gram = eliminated.gram
        try:
            inverse = np.linalg.inv(gram[:-1, :-1])
        except np.linalg.LinAlgError:  # a replicate's zero weights can empty a column
            inverse = np.full_like(gram[:-1, :-1], np.nan)
        beta = inverse @ gram[:-1, -1]
        beta += inverse @ (gram[:-1, -1] - gram[:-1, :-1] @ beta)  # iterative refinement
        sigma2 = float(gram[-1, -1] - beta @ gram[:-1, -1]) / self.count
        if not sigma2 > 0:
            return Point(x, np.inf, np.full_like(x, np.nan), np.eye(len(x)), 0.0, None)
        derivatives = differentiate(self.problem, eliminated.levels, factor, beta, sigma2)
        # Each follows by minus its mixed derivative over its own information, which is X'V^-1 X /
        # sigma^2 for beta and 2 n for log sigma.
        d_beta = -sigma2 * inverse @ derivatives.mixed[:-1]
        d_log_sigma = -derivatives.mixed[-1:] / (2 * self.count)
        d_profiled = np.concatenate([d_beta, d_log_sigma])
        value = (eliminated.log_det + self.count * (np.log(sigma2) + 1)) / 2
        noise = _NOISE * (abs(value) + gram[-1, -1] / sigma2)
        profiled = derivatives.hessian + derivatives.mixed.T @ d_profiled
        detail = _Detail(eliminated, beta, sigma2, derivatives, d_profiled)
        return Point(x, value, derivatives.gradient, profiled, noise, detail)

    def search_vector(self, parameters: FloatArray) -> FloatArray:
        """The entries of Lambda / sigma."""
        _, entries, (log_sigma,) = self.layout.split(parameters)
        return entries / np.exp(log_sigma)

    def parameters(self, point: Point, step: FloatArray) -> FloatArray:
        """(beta, Lambda, log sigma) a `step` from `point`, as beta and sigma follow linearly."""
        detail = point.detail
        assert isinstance(detail, _Detail)
        profiled = np.append(detail.beta, np.log(detail.sigma2) / 2) + detail.d_profiled @ step
        entries = (point.x + step) * np.exp(profiled[-1])
        return np.concatenate([profiled[:-1], entries, profiled[-1:]])

    def loglik(self, parameters: FloatArray) -> float:
        """l at any working parameters, with nothing profiled out."""
        beta, _, (log_sigma,) = self.layout.split(parameters)
        eliminated = self._eliminate(self.layout.factor(self.search_vector(parameters)))
        contrast = np.append(-beta, 1)
        squares = contrast @ eliminated.gram @ contrast * np.exp(-2 * log_sigma)
        log_scale = self.count * (np.log(2 * np.pi) + 2 * log_sigma)
        return -float(eliminated.log_det + squares + log_scale) / 2

    def solution(self, run: Run) -> Solution:
        """Each top-level group's score, the information and the effects' posteriors.

        They are found in (beta, Lambda / sigma, log sigma), and then taken to Lambda itself.
        """
        point = run.point
        layout, tree = self.layout, self.tree
        assert isinstance(point.detail, _Detail)
        eliminated, beta, sigma2, derivatives, _ = point.detail

        # The scores: X'V^-1 r / sigma^2 for beta, and r'V^-1 r / sigma^2 - n for log sigma.
        contrast = np.append(-beta, 1)
        products = np.zeros((layout.fixed + 1, tree.sizes[-1]))  # [X, y]' V^-1 r, by group
        for level, rows in enumerate(eliminated.residuals):
            residual = np.tensordot(contrast, rows, 1)
            products += tree.sum_up(np.einsum("crg,rg->cg", rows, residual), level)
        products /= sigma2
        tangents = layout.tangents(layout.factor(point.x))
        scores = np.zeros((layout.size, tree.sizes[-1]))
        scores[: layout.fixed] = products[:-1]
        for level, span in enumerate(layout.levels):
            sigma_score = tree.sum_up(derivatives.sigma_scores[level], level + 1)
            scores[layout.random] += np.einsum("aij,ijg->ag", tangents[:, span, span], sigma_score)
        scores[-1] = contrast @ products - tree.sum_up(self.totals[0])

        # The information. At their estimates beta and log sigma have none in common, and that of
        # log sigma is 2 r'V^-1 r / sigma^2 = 2 n.
        information = np.zeros((layout.size, layout.size))
        others = [*range(layout.fixed), layout.size - 1]
        information[: layout.fixed, : layout.fixed] = eliminated.gram[:-1, :-1] / sigma2
        information[layout.random, layout.random] = derivatives.hessian
        information[others, layout.random] = derivatives.mixed
        information[layout.random, others] = derivatives.mixed.T
        information[-1, -1] = 2 * self.count

        # x = Lambda / sigma has the derivatives 1 / sigma in Lambda, and -x in log sigma.
        jacobian = np.eye(layout.size)
        jacobian[layout.random, layout.random] /= np.sqrt(sigma2)
        jacobian[layout.random, -1] = -point.x
        return Solution(
            parameters=self.parameters(point, np.zeros_like(point.x)),
            loglik=-point.value - self.count * np.log(2 * np.pi) / 2,
            scores=jacobian.T @ scores,
            information=jacobian.T @ information @ jacobian,
            modes=derivatives.means,  # a normal posterior's mode is its mean
            means=derivatives.means,
            covariances=[sigma2 * covariance for covariance in derivatives.covariances],
        )


def _fixed_point_start(likelihood: Likelihood, layout: Layout) -> Point:
    """A point near the maximum, with a diagonal Lambda.

    At the maximum each of `Derivatives.ratios` is 1. Each round multiplies every variance by its
    ratio, for as long as that raises the likelihood and the ratios are far from 1. An effect's
    ratio is the sum of squares of its units' scores, over what the present variances would give.
    """
    rows, columns = layout.entries
    point = likelihood(np.where(rows == columns, _START_SD, 0.0))
    for _ in range(_START_ROUNDS):
        if not isinstance(point.detail, _Detail):  # the likelihood cannot be computed here
            break
        sd_ratios = np.sqrt(np.clip(point.detail.derivatives.ratios, *_VARIANCE_FACTORS))
        if _NEAR_FACTORS[0] < sd_ratios.min() <= sd_ratios.max() < _NEAR_FACTORS[1]:
            break
        new = likelihood(point.x * sd_ratios[rows])
        if not new.value < point.value:
            break
        point = new
        if sd_ratios.max() < _LAST_FACTOR:
            break
    return point


def _gram_schmidt(
    rows: FloatArray, count: int, tree: Tree, level: int
) -> tuple[FloatArray, FloatArray]:
    """Gram-Schmidt on the first `count` columns within each unit, overwriting `rows`.

    `rows` is (columns, rows of a child, children). Returns each unit's rows of the triangle R,
    (count, columns, units), and what is left of the other columns.
    """
    triangle = np.zeros((count, len(rows), tree.sizes[level]))
    for j in range(count):
        # Column j's products with itself, sums[0], and with the later columns. Where it is all zero
        # in a unit, `ratio` gives 0 and not 0 / 0.
        sums = tree.sum(level, np.einsum("crg,rg->cg", rows[j:], rows[j]))
        triangle[j, j:] = ratio(sums, np.sqrt(sums[0]))
        rows[j + 1 :] -= tree.spread(level, ratio(sums[1:], sums[0]))[:, None] * rows[j]
    return triangle, rows[count:]


def _gram(rows: FloatArray) -> FloatArray:
    """The cross-products of the columns, which run along the first axis."""
    flat = rows.reshape(len(rows), -1)
    return flat @ flat.T
