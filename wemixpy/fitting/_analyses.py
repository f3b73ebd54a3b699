"""From model data to estimates, their covariances, and what the user must be told."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import checks
from .._arrays import FloatArray, Tree
from .._errors import ConvergenceWarning, InputError, Note, listed
from .._specification import Recipe, Scaling, Specification
from ..data._model_data import ModelData
from ..data._parameters import parameter_names, read_parameters
from ..estimation._solve import Settings, solve
from ..imputation._data_sets import DataSet
from ..inference._analysis import Analysis
from ..inference._covariance import for_small_samples, replicated, sandwich
from ..inference._fitted import Fitted
from ..survey._designs import is_replicated, sampling_of
from ..survey._rows import SurveyRows
from ..survey._sampling import Clusters, Replicates, Sampling
from ._refits import RefitJob, Runner

_BY_REFITS = ("jackknife", "small_sample")


def analyse(
    recipe: Recipe, spec: Specification, data_sets: Sequence[DataSet], earlier: Sequence[Note]
) -> Fitted:
    """The fit of prepared data sets; `earlier` has the notes that were made in preparing them."""
    _check_design(spec)
    notes = list(earlier)
    samplings = _samplings(spec, data_sets, notes)
    models = [data_set.model for data_set in data_sets]
    return Fitted.of(recipe, spec, _analyse(spec, models, samplings, notes))


def reanalysed(
    fitted: Fitted, spec: Specification, models: list[ModelData], notes: list[Note]
) -> Fitted:
    """The fit of other models for the same rows, under the design that `fitted` has found."""
    samplings = [analysis.sampling for analysis in fitted.analyses]
    return Fitted.of(fitted.recipe, spec, _analyse(spec, models, samplings, notes))


def rescaled(fitted: Fitted, scaling: Scaling) -> Fitted:
    """The same fit under another scaling."""
    spec = replace(fitted.specification, scaling=scaling, start=None, verbose=False)
    return reanalysed(fitted, spec, [a.model.rescaled(scaling) for a in fitted.analyses], [])


def _analyse(
    spec: Specification,
    models: list[ModelData],
    samplings: list[Sampling],
    design_notes: list[Note],
) -> list[Analysis]:
    """For each data set, the maximum and its covariance, by a sandwich or by refits.

    Each analysis also gets its notes: on the data, the design, failed replicates and the fit.
    """
    settings = _settings(spec, models[0])
    runner = Runner(spec.n_jobs, spec.progress)
    tasks = [(model.problem, settings) for model in models]
    estimates = runner.map(solve, tasks, len(tasks), f"{len(tasks)} fits")

    solved = list(zip(models, samplings, estimates, strict=True))
    jobs = [
        RefitJob(estimate.optimum, estimate.parameters, model.weighting, sampling)
        for model, sampling, estimate in solved
        if isinstance(sampling, Replicates)
    ]
    refits = iter(runner.refit(jobs) if jobs else [])
    analyses = []
    for model, sampling, estimate in solved:
        failures: list[Note] = []
        if isinstance(sampling, Clusters):
            # A stated design has the joint sandwich (None), and not that of another program.
            covariance = sandwich(estimate, sampling, None if spec.design else spec.cov_type)
        else:
            rows = next(refits)
            covariance = replicated(estimate, sampling, rows)
            failures = _failed(sampling, rows)
            if spec.cov_type == "small_sample":
                covariance = for_small_samples(covariance, estimate, sampling)
        notes = (*model.notes, *design_notes, *failures)
        converged = estimate.converged and not failures
        analysis = Analysis(model, sampling, estimate, covariance, notes, converged)
        analyses.append(replace(analysis, notes=(*notes, *checks.on_fit(analysis, spec))))
    return analyses


def _check_design(spec: Specification) -> None:
    """Refuse a design that the method or `cov_type` cannot use.

    MLwiN's weighting cannot take a replicate's zero weights. Model-based errors would ignore any
    design, and the jackknife makes its own replicates, so it cannot take given ones.
    """
    has_replicates = is_replicated(spec.design)
    cov_type = spec.cov_type
    if not spec.estimator.allows_zero_weights and (has_replicates or cov_type in _BY_REFITS):
        raise InputError(
            "method='mlwin' divides by the weights, so it cannot take a replicate's zero weights. "
            "Use the sandwich, or scaling='size' with the replicates."
        )
    if (spec.design is not None and cov_type == "model") or (
        has_replicates and cov_type == "jackknife"
    ):
        raise InputError(f"cov_type='{cov_type}' and this `design` exclude each other. Keep one.")


def _samplings(
    spec: Specification, data_sets: Sequence[DataSet], notes: list[Note]
) -> list[Sampling]:
    """The PSUs or replicates of each data set's rows; found once if all have the same rows.

    The design sees only the rows' total weights and their top-level groups. A group is
    `informative` if it adds to the likelihood, and only those count for the degrees of freedom.
    Warnings on the design are added to `notes`.
    """
    samplings: list[Sampling] = []
    for source, model in data_sets:
        if samplings and model.nesting is data_sets[0].model.nesting:
            samplings.append(samplings[0])
            continue
        tree, weighting = model.nesting.tree, model.weighting
        sizes = tree.row_counts(tree.depth - 1)
        sample = SurveyRows(
            source,
            model.rows,
            model.chosen,
            tree.totals(weighting.conditional)[0],  # the rows' own, before any scaling
            weighting.names,
            model.nesting.levels[-1],
            Tree((sizes,)),
            # A pairwise likelihood sums over pairs within groups, and a group of one row has none.
            informative=sizes >= (2 if spec.method == "pairwise" else 1),
        )
        samplings.append(sampling_of(spec.design, sample, spec.cov_type in _BY_REFITS, notes))
        notes += checks.on_design(spec.design, sample, samplings[-1])
    return samplings


def _settings(spec: Specification, model: ModelData) -> Settings:
    """The call's choices for the search. `start` may give only some of the parameters."""
    return Settings(
        spec.method,
        None if spec.nQuad is None else int(spec.nQuad),
        None if spec.max_iteration is None else int(spec.max_iteration),
        None if spec.start is None else read_parameters(spec.start, model, "start", partial=True),
        bool(spec.verbose),
        names=parameter_names(model),
    )


def _failed(replicates: Replicates, refits: FloatArray) -> list[Note]:
    """A warning that names the replicates whose row of `refits` is NaN."""
    names = [replicates.names[k] for k in np.flatnonzero(np.isnan(refits).any(axis=1))]
    if not names:
        return []
    text = (
        f"{len(names)} of {len(refits)} replicates did not converge: {listed(names)}. The standard "
        "errors rest on the others and may be too small. A factor level or outcome that occurs in "
        "few groups is the usual cause; merge it, or leave that predictor out."
    )
    return [Note(text, ConvergenceWarning)]
