"""Where a search starts: the model without random effects, and its groups' residuals.

First sum_i w_i log f(y_i | offset_i + x_i'beta, ancillary) is maximised. At that fit, unit j has a
score s_j and an information h_j for each of its effects, both (q, units). The one-step estimate
s_j / h_j has a variance near sigma^2 + 1 / h_j, which gives the moment estimate

    sigma^2 = sum_j a_j (s_j^2 - h_j) / sum_j a_j h_j^2,    a_j = w_j / (1 + sigma^2 h_j)^2.

The parameters are then scaled up for the attenuation that comes of ignoring the groups (Zeger,
Liang and Albert, 1988). The constants here change how many steps a fit takes, not where it ends.
"""

import numpy as np

from .._arrays import FloatArray
from .._problem import Problem
from ..families._base import Density
from ._coordinates import Scaled
from ._newton import Point, Run, minimize
from ._protocol import ROUNDING, Start
from ._separation import is_diverging, separating

_ROUGH_TOLERANCE = 1e-2  # a tenth of a standard error is near enough for a start
_ROUGH_STEPS = 40  # ample, as the model without groups is concave or nearly so
# If that fit's steps stay long, it goes on, to tell a slow approach from separation.
_FINE_TOLERANCE = 1e-9
_FINE_STEPS = 15

# Variances are on the scale of eta, for orthonormal columns.
_USUAL_VARIANCE = 0.3  # the first guess, and the fallback
_VARIANCE_BOUNDS = (0.04, 1.5)  # clear of the saddle at zero, and of what a coarse grid gets wrong
_MOMENT_ROUNDS = 3  # the weights a_j depend on the estimate, but only weakly
# The groups will explain some of an overdispersion: its square root starts at this share of the
# single-level one, but clear of the saddle at zero.
_DISPERSION_SHARE = 0.7
_LEAST_DISPERSION = 0.2


class _SingleLevel:
    """Minus the weighted log-likelihood without random effects, in x = (beta, ancillary)."""

    hessian_tolerance = np.inf  # says that the Hessian is exact, and needs no check

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.loadings = problem.family.ancillary_loadings(problem.y)

    def __call__(self, x: FloatArray, hessian: bool = True) -> Point:
        """-sum w l with its gradient and Hessian, and the rows' `Density` as the point's detail.

        A row's l depends on beta through eta = offset + x'beta, and on the ancillary parameters
        through the predictors a_s = L_s'ancillary, with the `loadings` L_s. So the chain rule
        multiplies a derivative in eta by x, and one in a_s by L_s. `first`, `cross` and `second`
        are dl/da_s, d2l/(da_s deta) and d2l/(da_s da_t); w is the row's unconditional weight.
        """
        problem = self.problem
        p = problem.layout.fixed
        weights = problem.total_weights[0]
        eta = problem.offset + x[:p] @ problem.x
        density = problem.family.density(problem.y, eta, x[p:])
        first, cross, second = problem.family.ancillary_derivatives(problem.y, eta, x[p:])
        gradient = np.zeros(len(x))
        information = np.zeros((len(x), len(x)))
        gradient[:p] = problem.x @ (weights * density.score)
        information[:p, :p] = (problem.x * (weights * density.curvature)) @ problem.x.T
        for s, loading in enumerate(self.loadings):
            gradient[p:] += loading @ (weights * first[s])
            information[p:, :p] -= (loading * (weights * cross[s])) @ problem.x.T
            for other, values in zip(self.loadings, second[s], strict=True):
                information[p:, p:] -= (loading * (weights * values)) @ other.T
        information[:p, p:] = information[p:, :p].T
        noise = ROUNDING * float(weights @ (1 + np.abs(density.value)))
        return Point(x, -float(weights @ density.value), -gradient, information, noise, density)


def single_level_start(scaled: Scaled, raw: Problem) -> Start:
    """Working parameters to start from, and those that separation sends to infinity.

    `raw` has the user's columns, so that the separated parameters are the reported ones.
    """
    problem = scaled.problem
    layout = problem.layout
    objective = _SingleLevel(problem)

    def diverges(run: Run) -> bool:
        return not run.converged or is_diverging(problem, run.step)

    first = objective(np.concatenate([np.zeros(layout.fixed), scaled.ancillary_start]))
    run = minimize(objective, first, _ROUGH_STEPS, _ROUGH_TOLERANCE)
    separated = np.zeros(layout.size, dtype=bool)
    not_random = np.r_[: layout.fixed, layout.ancillary_span]
    if diverges(run) and diverges(minimize(objective, run.point, _FINE_STEPS, _FINE_TOLERANCE)):
        separated[not_random] = separating(raw.in_contrasts(), problem.total_weights[0] > 0)

    assert isinstance(run.point.detail, Density)
    variances = _moment_variances(problem, run.point.detail)
    parameters = np.zeros(layout.size)
    parameters[not_random] = run.point.x
    parameters[layout.random] = np.diag(np.sqrt(variances))[layout.entries]
    # The factor is 1 except for binomial and ordinal outcomes, where all the parameters are on the
    # scale of the latent response.
    parameters *= problem.family.attenuation(float(variances.sum()))
    if problem.family.ancillary_is_sqrt:
        dispersion = _DISPERSION_SHARE * np.abs(run.point.x[layout.fixed :])
        parameters[layout.ancillary_span] = np.maximum(dispersion, _LEAST_DISPERSION)
    return Start(parameters, separated)


def _moment_variances(problem: Problem, density: Density) -> FloatArray:
    """Each effect's variance, (effects,), by the moment estimate above.

    With several levels each estimate also holds some of the others' variance, so all are shrunk,
    by the square root of the number of levels. That is our own compromise between no overlap, 1,
    and the same variance found at every level, which would divide by their number.
    """
    tree, layout = problem.tree, problem.layout
    # Each row's part of s and of h. A level's weighted sums of its children's give its own.
    sums = np.array([problem.z * density.score, problem.z**2 * density.curvature])
    variances = np.full(layout.effects, _USUAL_VARIANCE)
    for level, span in enumerate(layout.levels):
        sums = tree.sum(level, sums * problem.weights[level])
        score, information = sums[:, span]
        for _ in range(_MOMENT_ROUNDS):
            a = problem.total_weights[level + 1] / (1 + variances[span, None] * information) ** 2
            excess = ((score**2 - information) * a).sum(axis=1)
            variances[span] = np.clip(excess / (information**2 * a).sum(axis=1), *_VARIANCE_BOUNDS)
    return np.nan_to_num(variances, nan=_USUAL_VARIANCE) / np.sqrt(tree.depth)
