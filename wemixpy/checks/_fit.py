"""What a reader must know about a fit before trusting it."""

import numpy as np

from .._arrays import BoolArray
from .._errors import ConvergenceWarning, Note, counted, listed
from .._specification import Specification
from ..data._model_data import ModelData
from ..data._parameters import parameter_names
from ..estimation._grid_error import USABLE
from ..estimation._protocol import LARGE_SD
from ..estimation._separation import has_unscaled_weights
from ..inference._analysis import Analysis
from ..survey._sampling import Clusters
from ._weights import cancelled_by_scaling

_SERIOUS_SHIFT = 0.5  # standard errors: a bias that lowers a 95% interval's coverage to 92%
_EXACT_FIT = 1e5  # a random effect's SD over the residual's; no measured outcome comes near
_ROUNDING = 1e-9  # of a column's range; a group whose values differ by less is constant
_LEAST_DF = 0.25  # for each PSU; two PSUs a stratum give 0.5

# What the warning adds for the optimiser's reason to stop.
_OBSTACLES = {
    "no_descent": ", but no step raises the likelihood",
    "not_finite": ", as the likelihood's derivatives overflow",
}


def on_fit(analysis: Analysis, spec: Specification) -> list[Note]:
    """The notes on the fit to one data set.

    The method's own notes and that on the grid presume a maximum, so they need a converged fit.
    """
    model = analysis.model
    notes = [
        *_convergence(analysis, spec),
        *_boundaries(analysis),
        *_lone_groups(analysis),
        *_constant_slopes(model),
        *cancelled_by_scaling(model),
        *_lost_df(analysis),
    ]
    if analysis.estimate.converged:
        notes += analysis.estimate.optimum.method.notes(model.problem) + _coarse_grid(analysis)
    return notes


def _named(analysis: Analysis, marked: BoolArray) -> str:
    """The names of the `marked` parameters, for a message; at most 10, to keep it readable."""
    names = parameter_names(analysis.model)
    return listed((names[k] for k in np.flatnonzero(marked)), 10)


def _convergence(analysis: Analysis, spec: Specification) -> list[Note]:
    """For a fit that did not converge, one warning with the most specific cause known.

    That is separation by fixed effects, else too large a variance, else where the search stopped.
    """
    estimate = analysis.estimate
    if estimate.converged:
        return []
    # Whether it was the user's max_iteration, and not our own limit, that ended the search.
    is_stopped = estimate.stop == "step_limit" and estimate.steps == spec.max_iteration
    if estimate.separated.any():
        text = (
            f"Separation: {_named(analysis, estimate.separated)} can predict the outcome perfectly "
            "on some rows. Such estimates run off to infinity and have no standard errors. "
            "Remove those predictors, or merge their rare levels."
        )
    else:
        text = _too_steep(analysis, is_stopped) or _stopped_short(analysis, is_stopped)
    return [Note(text, ConvergenceWarning)]


def _too_steep(analysis: Analysis, is_stopped: bool) -> str | None:
    """Why a fit failed, if the cause is a variance without bound or a grid that is too coarse.

    Otherwise None. `is_stopped` says that max_iteration ended the search.
    """
    estimate = analysis.estimate
    problem = analysis.model.problem
    is_pairwise = estimate.optimum.method.is_composite
    # Large weights make groups seem to separate the outcome; pairs take no scaling, though.
    can_scale = has_unscaled_weights(problem) and not is_pairwise
    way_out = "Use fewer random effects" + (", or scaling='size'." if can_scale else ".")
    if estimate.variance_diverges:
        return (
            "The fit did not converge: the groups separate the outcome, so a variance grows "
            f"without bound. {way_out}"
        )
    if is_pairwise and not estimate.grid.is_adequate:
        return (
            "The fit did not converge to a maximum that can be trusted: the grid is too coarse for "
            "pairs that say so much about their effects, as large counts do. Raise nQuad, use "
            "fewer random effects, or leave `method` out."
        )
    # The entries of the covariance's Cholesky factor are standard deviations on the link's scale.
    is_large = np.abs(estimate.optimum.parameters[problem.layout.random]).max() >= LARGE_SD
    # A large one is not to blame with a normal posterior, for which any grid is exact, nor in a
    # search that was cut short.
    is_steep = is_large and not (problem.family.has_normal_posterior or is_stopped)
    if is_steep or not estimate.grid.is_adequate:
        return (
            "The fit did not converge to a maximum that can be trusted: the variances are so large "
            "that the groups nearly separate the outcome, and the quadrature is too coarse for "
            f"them. {way_out}"
        )
    return None


def _stopped_short(analysis: Analysis, is_stopped: bool) -> str:
    """Where the optimiser gave up, and the likeliest cause. `is_stopped` is by max_iteration.

    The gradient that it quotes is sqrt(decrement): the next Newton step, in standard errors.
    """
    estimate = analysis.estimate
    family = analysis.model.arrays.family
    # `entries` are those of the random effects' Cholesky factor. In the linear model ancillary[0]
    # is log sigma; a residual variance in any other model comes from `dispformula`.
    _, entries, ancillary = analysis.model.arrays.layout.split(estimate.optimum.parameters)
    if is_stopped:
        cause = f"It stopped at max_iteration={estimate.steps}; raise that or leave it out."
    elif family.is_linear and np.abs(entries).max() > _EXACT_FIT * np.exp(ancillary[0]):
        cause = "The model fits the rows exactly, so the residual variance tends to 0; simplify it."
    elif family.has_residual_variance and not family.is_linear:
        cause = "Some rows' variance may tend to 0; merge the rare levels in `dispformula`."
    else:
        cause = "Simplify the random part, scale extreme weights, or try another nQuad or start."
    return (
        f"The fit did not converge: after {counted(estimate.steps, 'step')} the gradient is "
        f"{np.sqrt(estimate.decrement):.1e}{_OBSTACLES.get(estimate.stop, '')}. {cause}"
    )


def _boundaries(analysis: Analysis) -> list[Note]:
    """Variances of 0, correlations of 1, and parameters that the data do not identify."""
    estimate = analysis.estimate
    model = analysis.model
    notes = []
    if estimate.on_boundary.any():
        text = (
            f"Boundary fit: {_named(analysis, estimate.on_boundary)} estimated as 0. A parameter "
            "on the boundary has no standard error, and a sandwich holds it fixed."
        )
        notes.append(Note(text, None))
    layout = model.arrays.layout
    variances = layout.covariance(estimate.values[layout.random]).diagonal()
    for term in estimate.singular_terms:
        block = layout.blocks[term]
        # A term that is singular through a variance of 0 has had its note above.
        if variances[block].all():
            level = next(k for k, span in enumerate(layout.levels) if block.start < span.stop)
            text = (
                f"Boundary fit: the random effects of '{model.nesting.levels[level].name}' are "
                "perfectly correlated, and a sandwich holds them so."
            )
            notes.append(Note(text, None))
    unidentified = analysis.covariance.unidentified(estimate.coordinates.matrix)
    # Away from a maximum, a flat direction says nothing about what the data identify.
    if estimate.converged and unidentified.any():
        text = (
            f"The data do not identify {_named(analysis, unidentified)}: other "
            "values fit as well, so they have no standard errors. Simplify the random part; a "
            "slope needs a column that varies within groups."
        )
        notes.append(Note(text))
    return notes


def _lone_groups(analysis: Analysis) -> list[Note]:
    """Estimates that have no standard error, as they rest on a single group or PSU."""
    lone = analysis.covariance.lone
    top = analysis.model.nesting.levels[-1]
    if lone is None:
        return []
    # The matrix has the gradient of each reported parameter. If none is marked, only combinations
    # of them rest on the lone group.
    marked = lone.rest_on_one(analysis.estimate.coordinates.matrix)
    # Under separation the rows nearest the divide hold all the information, and the warning of
    # separation already says why those estimates have no error.
    marked &= ~analysis.estimate.separated
    if analysis.estimate.separated.any() and not marked.any():
        return []
    what = _named(analysis, marked) if marked.any() else "some contrasts"
    text = (
        f"The standard error is NaN for {what}: the sampling variance rests on one group or PSU "
        f"({top.name} {listed(top.labels[lone.groups])}), and it takes two to show how they vary. "
        "Merge the levels that occur in only one, or leave that term out."
    )
    return [Note(text)]


def _constant_slopes(model: ModelData) -> list[Note]:
    """Random slopes of predictors that do not vary within the groups."""
    arrays = model.arrays
    tree = model.nesting.tree
    notes = []
    for level, units in enumerate(model.nesting.levels):
        z = arrays.z[arrays.layout.levels[level]]
        labels = model.predictors.random[level]
        has_intercept = any(label.is_intercept for label in labels)
        # A level with only intercepts, one for each linear predictor, has no slope.
        if has_intercept and len(labels) == arrays.layout.predictors:
            continue
        within = z - tree.to_rows(level, z[:, tree.first_rows(level)])
        spread = np.ptp(z, axis=1)
        # A column with no spread at all is an intercept, and is meant to be constant.
        is_constant = (np.abs(within).max(axis=1) <= _ROUNDING * spread) & (spread > 0)
        if not has_intercept:  # dummies alone give each kind of group its own variance
            is_constant &= ~((z == 0) | (z == 1)).all(axis=1)
        if is_constant.any():
            text = (
                f"{listed(labels[k].python for k in np.flatnonzero(is_constant))} is constant "
                f"within each group of '{units.name}', so it has no slope there: its random "
                "effect only lets the groups' variance depend on it. If that is not meant, keep "
                f"it in the fixed part and write (1|{units.name})."
            )
            notes.append(Note(text))
    return notes


def _lost_df(analysis: Analysis) -> list[Note]:
    """A design that has far fewer degrees of freedom in the rows used than it has PSUs.

    That is none at all, or for a design of PSUs in strata fewer than `_LEAST_DF` for each PSU.
    """
    df = analysis.covariance.df
    sampling = analysis.sampling
    if df and not (isinstance(sampling, Clusters) and df < _LEAST_DF * len(sampling.sampled)):
        return []
    text = (
        f"The design has {df or 'no'} degrees of freedom in the rows used, as few strata have two "
        "sampled PSUs there. For usable tests and intervals, merge the strata."
    )
    return [Note(text)]


def _coarse_grid(analysis: Analysis) -> list[Note]:
    """For a fit that stands, though another grid would move it.

    `shift` is that move in standard errors. Below `USABLE` it is negligible and gets no note; above
    `_SERIOUS_SHIFT` the note is also a warning.
    """
    shift = analysis.estimate.grid.shift
    if shift < USABLE:
        return []
    text = (
        f"The quadrature is coarse for this model: with other nodes the estimates move by about "
        f"{shift:.2f} standard errors. Raise nQuad until fit.check_quadrature() shows no change."
    )
    return [Note(text, ConvergenceWarning if shift > _SERIOUS_SHIFT else None)]
