"""A maximum in working coordinates, and the refits and evaluations that reuse it.

A refit finds phi(w) = argmax l(phi; w), shaped (parameters,), for other weights w, as replication
variances need (Rust and Rao, 1996). It starts from the full sample's maximum and Hessian, and
takes the quickest of three routes that applies. Each hands on what it is unsure of to the next.

1. `refit_group_weights`: a two-level linear model whose replicates reweight whole groups needs only
   sums that it keeps for each group (`closed_form/_group_sums.py`).
2. `refits`: quadrature keeps the full sample's nodes, and follows their gradient (`_polish.py`).
3. `refit`: Newton's method on the replicate's own likelihood, which always applies.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import BoolArray, FloatArray, Weights
from .._problem import Problem
from ._coordinates import Scaled
from ._polish import polish
from ._protocol import Gradient, Method
from ._search import Search
from ._separation import is_diverging
from ._threads import numerics

DEFAULT_STEP_LIMIT = 300  # a safeguard: an ordinary fit takes a tenth of this at most
_REFIT_TOLERANCE = 1e-8  # of the Newton decrement: a refit ends within 1e-4 standard errors
# A quick route is trusted while each standard deviation keeps this share of the full sample's.
_LEAST_SD_SHARE = 0.5
# The orthonormal columns have mean square 1, so one with less than this is rounding error.
_LEAST_MEAN_SQUARE = 1e-11


@dataclass(frozen=True, eq=False)
class Optimum:
    """All that a refit needs, and no more, since it is sent to workers.

    parameters: the working parameters at the maximum.
    hessian: of -l there, in the search vector.
    limit: the most Newton steps that a refit may take.
    is_regular: whether it converged, away from every boundary and with the usual limit.
    """

    scaled: Scaled
    method: Method
    parameters: FloatArray
    hessian: FloatArray
    limit: int
    is_regular: bool

    def refit(self, weights: Weights) -> FloatArray | None:
        """phi under other weights, or None without convergence."""
        return self._searched(self.scaled.reweighted(weights))

    def _searched(self, scaled: Scaled) -> FloatArray | None:
        """phi of a reweighted problem, by Newton's method; None if it has no finite maximum.

        That is so if the weights leave the columns dependent, if the search does not converge, or
        if its last step shows that the outcome is separated.
        """
        with numerics():
            if not _full_rank(scaled.problem):
                return None
            likelihood = self.method.likelihood(scaled.problem)
            search = Search(self.method, self.limit, _REFIT_TOLERANCE)
            start = likelihood(likelihood.search_vector(self.parameters))
            scaled, likelihood, run = search.descend(scaled, likelihood, start, self.hessian)
            if not run.converged or is_diverging(scaled.problem, run.step):
                return None
            return scaled.parameters(likelihood.parameters(run.point, run.step))

    def refits(self, each: Iterable[Weights]) -> list[FloatArray | None]:
        """`refit` for many weights near the fit's, by gradients alone wherever that is sure.

        `quick` makes a replicate's gradient on the full sample's nodes. There is none if the method
        has no such shortcut, or the fit is not regular; then every replicate is searched.
        """
        results = []
        with numerics():
            problem = self.scaled.problem
            quick = self.is_regular and self.method.replicate_gradient(problem, self.parameters)
            for weights in each:
                scaled = self.scaled.reweighted(weights)
                found = None
                if quick and _full_rank(scaled.problem):
                    found = self._polished(quick(scaled.problem))
                results.append(self._searched(scaled) if found is None else found)
        return results

    def _polished(self, gradient: Gradient) -> FloatArray | None:
        """phi where one replicate's `gradient` vanishes, or None if it needs a search."""
        # `polish` takes quasi-Newton steps for a stack of replicates, here a stack of one.
        found = polish(lambda x, _: gradient(x[0])[None], self.parameters, self.hessian, 1)
        return self.scaled.parameters(found[0]) if self._is_trusted(found)[0] else None

    def refit_group_weights(self, factors: FloatArray) -> FloatArray:
        """phi, (replicates, parameters), with the top-level weights times each row of `factors`.

        A row is NaN if that replicate is left to `refits`. All are if the method has no such
        shortcut, or the fit is not regular, since gradients alone need an interior maximum.
        """
        problem = self.scaled.problem
        rows = np.full((len(factors), len(self.parameters)), np.nan)
        if not self.is_regular:
            return rows
        weights = factors * problem.weights[-1]
        with numerics():
            # With the full sample's total, the full sample's Hessian has the right size.
            weights *= problem.weights[-1].sum() / weights.sum(axis=1, keepdims=True)
            found = self.method.refit_group_weights(problem, self.parameters, self.hessian, weights)
        if found is not None:
            for k in np.flatnonzero(self._is_trusted(found)):
                rows[k] = self.scaled.parameters(found[k])
        return rows

    def _is_trusted(self, found: FloatArray) -> BoolArray:
        """Which rows of working parameters are finite, with no standard deviation much shrunk.

        One that heads for zero can stop there, on a saddle that gradients alone do not see.
        """
        layout = self.scaled.problem.layout
        is_sd = np.zeros(layout.size, dtype=bool)
        # The standard deviations are Lambda's diagonal, and a negative binomial's sqrt(alpha).
        is_sd[layout.random] = np.equal(*layout.entries)
        is_sd[layout.ancillary_span] = self.scaled.problem.family.ancillary_is_sqrt
        shares = found[:, is_sd] / self.parameters[is_sd]
        return np.asarray((shares > _LEAST_SD_SHARE).all(axis=1) & np.isfinite(found).all(axis=1))

    def by_method(self, method: Method) -> FloatArray | None:
        """phi by another likelihood, such as a finer grid.

        The weights are the fit's own, for the rows of the data. It is None without convergence.
        """
        other = replace(self, method=method, limit=DEFAULT_STEP_LIMIT)
        return other.refit(self.scaled.problem.whole_rows.weights)

    def loglik(self, parameters: FloatArray) -> float:
        """The log-likelihood at phi, under the user's weights."""
        with numerics():
            likelihood = self.method.likelihood(self.scaled.problem)
            value = likelihood.loglik(self.scaled.working(parameters))
        # The scaled problem's top-level weights were divided by `weight_unit`.
        return value * self.scaled.weight_unit + self.scaled.problem.constant


def _full_rank(problem: Problem) -> bool:
    """Whether the orthonormal columns are still independent on the rows that have weight.

    Both X and the predictors of `dispformula` are tested. Without a zero weight they are
    independent by construction.
    """
    if all(weight.all() for weight in problem.weights):
        return True
    has_weight = problem.total_weights[0] > 0
    if not has_weight.any():
        return False
    x = problem.x[:, has_weight]
    if problem.family.absorbs_intercept:
        # Thresholds stand in for the intercept, so X must be independent of a constant too.
        x = x - x.mean(axis=1, keepdims=True)
    dispersion = problem.family.ancillary_columns(problem.y)[:, has_weight]
    floor = _LEAST_MEAN_SQUARE * len(problem.offset)
    return all((np.linalg.eigvalsh(c @ c.T) > floor).all() for c in (x, dispersion))
