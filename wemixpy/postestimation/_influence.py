"""How far each top-level group moves the estimates, by leaving it out."""

import numpy as np
import pandas as pd

from .._arrays import FloatArray
from .._errors import ConvergenceWarning, InputError, Note, announce, listed
from .._linalg import whitening
from ..data._parameters import parameter_names
from ..fitting._refits import RefitJob, Runner
from ..inference._fitted import Fitted
from ..survey._sampling import Jackknife
from ._group_effects import average


def influence(fitted: Fitted) -> pd.DataFrame:
    spec, analyses = fitted.specification, fitted.analyses
    if not spec.estimator.allows_zero_weights:
        raise InputError(
            "influence() gives a group the weight 0, by which method='mlwin' would divide. Use "
            "scaling='size'."
        )
    if not all(analysis.estimate.converged for analysis in analyses):
        raise InputError("influence() needs a fit that converged. See its summary.")
    jobs = []
    for analysis in analyses:
        nesting, estimate = analysis.model.nesting, analysis.estimate
        replicates = Jackknife.of_groups(nesting.unit_of_rows(nesting.tree.depth - 1))
        jobs.append(
            RefitJob(estimate.optimum, estimate.parameters, analysis.model.weighting, replicates)
        )
    tables, failed = [], []
    for analysis, refits in zip(
        analyses, Runner(spec.n_jobs, spec.progress).refit(jobs), strict=True
    ):
        groups, estimate = analysis.model.nesting.levels[-1], analysis.estimate
        moves = (estimate.parameters - refits) @ estimate.coordinates.matrix.T
        table = pd.DataFrame(moves, groups.labels, parameter_names(fitted.model))
        tables.append(table.iloc[groups.id_order])
        failed += groups.labels[np.isnan(refits).any(axis=1)].tolist()
    if failed:
        text = (
            f"Without {listed(dict.fromkeys(failed))} the fit does not converge, so its influence "
            "is NaN. Usually that group alone has some level of a factor, which rests wholly on it."
        )
        announce([Note(text, ConvergenceWarning)])
    table = average(tables)
    table.insert(table.shape[1], "cooks_distance", _cooks_distances(fitted, table.to_numpy()), True)
    return table


def _cooks_distances(fitted: Fitted, moves: FloatArray) -> FloatArray:
    """d'V^-1 d / p, for the move d of the p fixed effects and thresholds, whose covariance is V."""
    layout, pooled = fitted.layout, fitted.parameters
    places = layout.locations(fitted.family)
    within = pooled.within
    if pooled.lone:  # no other group moves a lone one's effect, so V needs no error for it
        each = [a.covariance.sqrt @ a.estimate.coordinates.matrix.T for a in fitted.analyses]
        within = np.vstack(each) / np.sqrt(len(each))
    root = np.vstack([within, pooled.between])[:, places]
    if not len(places) or np.isnan(root).any():
        return np.full(len(moves), np.nan)
    to_phi = np.linalg.inv(pooled.gradient[np.ix_(places, places)]).T
    white = whitening(root @ to_phi)
    return ((moves[:, places] @ to_phi @ white) ** 2).mean(axis=1)
