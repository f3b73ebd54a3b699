"""How far the estimates move in a refit: without a top-level group, or on a finer grid."""

import numpy as np
import pandas as pd

from .._arrays import FloatArray
from .._errors import ConvergenceWarning, InputError, Note, announce, check_count, listed
from .._linalg import whitening
from ..data._parameters import parameter_names
from ..fitting._refits import RefitJob, Runner
from ..inference._fitted import Fitted
from ..survey._sampling import Jackknife
from ._group_effects import mean_over_data_sets


def influence(fitted: Fitted) -> pd.DataFrame:
    """A table (top-level groups, parameters): each estimate less what it is without that group.

    The last column is Cook's distance. Each group costs a refit in each data set.

    The refit gives the group the weight 0. One that does not converge gives NaN and a warning.
    """
    spec = fitted.specification
    analyses = fitted.analyses
    if not spec.estimator.allows_zero_weights:
        raise InputError(
            "influence() gives a group the weight 0, by which method='mlwin' would divide. Use "
            "scaling='size'."
        )
    if not all(analysis.estimate.converged for analysis in analyses):
        raise InputError("influence() needs a fit that converged. See its summary.")
    jobs = []
    for analysis in analyses:
        nesting = analysis.model.nesting
        estimate = analysis.estimate
        replicates = Jackknife.of_groups(nesting.unit_of_rows(nesting.tree.depth - 1))
        jobs.append(
            RefitJob(estimate.optimum, estimate.parameters, analysis.model.weighting, replicates)
        )
    tables = []
    failed = []
    runner = Runner(spec.n_jobs, spec.progress)
    for analysis, refits in zip(analyses, runner.refit(jobs), strict=True):
        groups = analysis.model.nesting.levels[-1]
        # The refits are in phi; the moves are in the reported parameters.
        moves = (analysis.estimate.parameters - refits) @ analysis.estimate.coordinates.matrix.T
        table = pd.DataFrame(moves, groups.labels, parameter_names(fitted.model))
        tables.append(table.iloc[groups.id_order])
        failed += groups.labels[np.isnan(refits).any(axis=1)].tolist()
    if failed:
        text = (
            f"Without {listed(dict.fromkeys(failed))} the fit does not converge, so its influence "
            "is NaN. Usually that group alone has some level of a factor, which rests wholly on it."
        )
        announce([Note(text, ConvergenceWarning)])
    table = mean_over_data_sets(tables)
    distances = _cooks_distances(fitted, table.to_numpy())
    table.insert(table.shape[1], "cooks_distance", distances, allow_duplicates=True)
    return table


def _cooks_distances(fitted: Fitted, moves: FloatArray) -> FloatArray:
    """d'V^-1 d / p, for the move d of the p fixed effects and thresholds, whose covariance is V.

    `moves` is (groups, reported parameters). All are NaN if p is 0, or one of the p has no error.
    """
    pooled = fitted.parameters
    places = fitted.layout.locations(fitted.family)
    within = pooled.within
    if pooled.lone:  # no other group moves a lone one's effect, so V needs no error for it
        each = [a.covariance.sqrt @ a.estimate.coordinates.matrix.T for a in fitted.analyses]
        within = np.vstack(each) / np.sqrt(len(each))
    deviations = np.vstack([within, pooled.between])[:, places]  # V is their cross-product
    if not len(places) or np.isnan(deviations).any():
        return np.full(len(moves), np.nan)
    # V is inverted in phi, where no choice of origin or unit makes it nearly singular.
    to_phi = np.linalg.inv(pooled.gradient[np.ix_(places, places)]).T
    # `white` times its transpose is the inverse of V in phi.
    white = whitening(deviations @ to_phi)
    return ((moves[:, places] @ to_phi @ white) ** 2).mean(axis=1)


def check_quadrature(fitted: Fitted, nodes: int | None) -> pd.DataFrame:
    """For each parameter its estimate, that on another grid, and their gap in standard errors.

    The grid has `nodes` nodes, or is the next finer one. A closed form needs no refit.

    The refined estimate is the mean over the data sets, and NaN with a warning if a refit fails.
    """
    check_count("nQuad", nodes, "nodes", least=1)
    refined = values = fitted.parameters.values
    nodes = nodes and int(nodes)
    method = fitted.analyses[0].estimate.optimum.method
    if method.nodes is not None:
        finer = method.finer(fitted.model.problem, nodes)
        # `finer` returns the method itself if no finer grid can be afforded.
        if finer is method:
            raise InputError(
                f"No grid finer than nQuad={method.nodes} can be computed for this model. Compare "
                "with a coarser one, as in check_quadrature(nQuad=1)."
            )
        nodes = finer.nodes
        each = []
        for estimate in (analysis.estimate for analysis in fitted.analyses):
            found = estimate.optimum.by_method(finer)
            each.append(values * np.nan if found is None else estimate.coordinates.matrix @ found)
        refined = np.mean(each, axis=0)
        if np.isnan(refined).any():
            announce([Note(f"The refit with nQuad={nodes} did not converge.", ConvergenceWarning)])
    table = pd.DataFrame({"estimate": values, "refined": refined}, parameter_names(fitted.model))
    table["shift"] = (refined - values) / fitted.parameters.errors
    table.attrs["nQuad"] = nodes
    return table
