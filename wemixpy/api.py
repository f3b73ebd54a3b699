"""The front door: call -> Specification -> model data -> Estimate -> variance -> Fitted."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from . import _descriptives
from ._errors import InputError, Note, announce
from ._specification import CovType, MethodName, Recipe, Scaling, Specification, refuse_unknown
from .fitting._by_part import fit_parts
from .fitting._pipeline import fit
from .postestimation.comparison._average import incomparable_terms
from .postestimation.comparison._weightings import fit_weightings
from .results._comparison import WeightingComparison
from .results._fit import Fit
from .results._parts import FitsByPart
from .survey._designs import SurveyDesign
from .survey._studies import Study

__all__ = ["compare_weightings", "describe", "mix", "mix_by"]


def mix(
    formula: str,
    data: object,
    weights: object = None,
    cWeights: bool = False,
    center_group: Mapping[str, str | Sequence[str]] | None = None,
    center_grand: str | Sequence[str] | None = None,
    max_iteration: int | None = None,
    nQuad: int | None = None,
    run: bool = True,
    verbose: bool = False,
    acc0: int | None = None,
    keepAdapting: bool = False,
    start: object = None,
    fast: bool = False,
    family: object = None,
    *,
    method: MethodName = "auto",
    scaling: Scaling | None = None,
    top_scaling: Literal["sample"] | None = None,
    cov_type: CovType = "wemix",
    plausible_values: Mapping[str, Sequence[str]] | None = None,
    design: SurveyDesign | None = None,
    subset: object = None,
    n_jobs: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    REML: bool = False,
    study: str | Study | None = None,
    dispformula: str | None = None,
    **unknown: object,
) -> Fit:
    """Fit a multilevel model with a sampling weight at every level.

    The estimate maximises the pseudo-likelihood of Rabe-Hesketh and Skrondal (2006), in which a
    unit with children c and conditional weights w contributes::

        log integral N(u; 0, Sigma) exp(sum_c w_c loglik_c(u)) du

    Parameters
    ----------
    formula : str
        In lme4's syntax, such as ``"y ~ x + (x|school)"``. A formula is code; trust it as such.
    data : data frame or list of data frames
        pandas, polars, Arrow or Dask; never modified. A list holds imputations, which are pooled.
    weights : list, optional
        One entry a level, observations first: a column name, an array (matched by position), a
        Series (matched by index), or None for a level that was not sampled.
    cWeights : bool
        False if each weight is a total weight, True if it is conditional on the levels above.
    center_group : dict, optional
        Variables to centre on their weighted group means, as ``{"school": "~x + z"}``.
    center_grand : str or list of str, optional
        Variables to centre on their weighted overall means, after group centering.
    max_iteration : int, optional
        A limit on Newton steps. Stopping at it warns.
    nQuad : int, optional
        Nodes a dimension; 1 is Laplace. The default is 13, or fewer where the grid would be too
        large. The closed form needs none.
    run, acc0, keepAdapting, fast
        Accepted so that R calls carry over; they have no effect.
    verbose : bool
        Print each step.
    start : sequence of float, optional
        Fixed effects, then the variance terms in the order of ``varDF``, then those of
        ``ancillary``, which like the residual variance may be left off.
    family : str or family, optional
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"ordinal"``, ``"negative_binomial"``,
        ``"multinomial"``, ``"gamma"``, a call such as ``binomial(link="probit")``, or a
        statsmodels family.
    method : {"auto", "quadrature", "mlwin", "pairwise"}
        ``"auto"`` uses the closed form for Gaussian models. ``"mlwin"`` is MLwiN's estimator.
        ``"pairwise"`` is the weighted pairwise likelihood, for small groups; it takes no scaling.
    scaling : {None, "none", "size", "effective", "gk", "hlm"}
        How conditional weights are scaled. ``"cluster"`` and ``"A"`` mean ``"size"``;
        ``"ecluster"`` and ``"B"`` mean ``"effective"``. None is no scaling, unless a `study`
        chooses one.
    top_scaling : {None, "sample"}
        Scale the top-level weights so that the total weights sum to the number of rows.
    cov_type : {"wemix", "stata", "gllamm", "sas", "mplus", "model", "jackknife", "small_sample"}
        Whose standard errors to reproduce. ``"small_sample"`` is for few or uneven groups: the
        jackknife or the design's replicates, with degrees of freedom for each figure.
    plausible_values : dict, optional
        Names in the formula, each with its columns: ``{"math": ["pv1math", "pv2math"]}``.
    design : StratifiedDesign, ReplicateDesign or JackknifeZones, optional
        The sampling design. By default the top-level groups are independent draws.
    subset : array of bool or str, optional
        A mask or a query. The design is counted before any row is left out.
    n_jobs : int, optional
        joblib workers for plausible values and replicates; -1 uses all cores.
    progress : {"auto", True, False}
        ``"auto"`` shows a bar for long refits in terminals and notebooks.
    REML : False
        Accepted so that lme4 calls carry over; the estimate is always by maximum likelihood.
    study : {"pisa", "timss", "pirls"} or Study, optional
        Fills in, from the columns present, whatever of these was left out: the weights, size
        scaling, the replicates, and the plausible values of names such as ``math``. The summary
        says what was chosen.
    dispformula : str, optional
        For a Gaussian model with unequal variances, the terms in which the log of the residual
        standard deviation is linear, as in ``"~ sex"``. Their coefficients are in ``ancillary``.
    **unknown
        Refused, with the spelling that wemixpy has for an argument of lme4 or statsmodels.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If anything is wrong with the call or the data.

    Warns
    -----
    DataWarning
        If rows or columns are dropped, or the weights look doubtful.
    ConvergenceWarning
        If the fit does not converge.

    Examples
    --------
    >>> from wemixpy import datasets
    >>> data = datasets.simulate_survey().sample
    >>> fit = mix("math ~ escs + (1|school)", data, ["w_student", "w_school"], scaling="size")
    >>> list(fit.params.index), fit.nobs, fit.converged
    (['Intercept', 'escs'], 3000, True)
    """
    arguments = dict(locals())  # `Specification` has a field for each
    refuse_unknown(arguments.pop("unknown"))
    fitted = fit(Recipe(Specification(**arguments)))
    announce(fitted.notes)
    return Fit(fitted)


def compare_weightings(
    formula: str, data: object, weights: object = None, **options: Any
) -> WeightingComparison:
    """Fit a model unweighted, with unscaled weights, and with size and effective scaling.

    All four use the same rows and the same centering. Each weighted fit gets a design-based test
    of whether its fixed effects differ from the unweighted ones.

    Parameters
    ----------
    formula, data, weights
        As for `mix`.
    **options
        Any other arguments of `mix`, but for ``scaling``, ``method="mlwin"``,
        ``method="pairwise"`` and ``cov_type="model"``.

    Returns
    -------
    WeightingComparison
        With ``table``, ``test``, ``fits``, ``summary()`` and ``plot()``.

    Examples
    --------
    >>> from wemixpy import datasets
    >>> data = datasets.simulate_survey().sample
    >>> result = compare_weightings("math ~ escs + (1|school)", data, ["w_student", "w_school"])
    >>> bool(result.test.p_value["size"] < 0.001)
    True
    """
    refuse_unknown(options)
    fits = fit_weightings(Specification(formula, data, weights, **options))
    announce(dict.fromkeys(note for fitted in fits.values() for note in fitted.notes))
    return WeightingComparison(fits)


def mix_by(
    column: str,
    formula: str,
    data: object,
    weights: object = None,
    *,
    independent: bool | None = None,
    **options: Any,
) -> FitsByPart:
    """Fit one model to each part of the data, such as each country.

    Each part is a sample of its own, so ids may start afresh in each. For parts of one sample, such
    as boys and girls, use ``subset`` in `mix` or ``over`` in `Fit.marginal_means`. A part that
    cannot be fitted is named in a warning, and the others are kept.

    Parameters
    ----------
    column : str
        The column whose values form the parts.
    formula, data, weights
        As for `mix`.
    independent : bool, optional
        Whether the parts are separate samples, as their average needs. By default parts are taken
        to overlap if they have top-level groups with the same ids and weights; without weights,
        only you can tell.
    **options
        Any other arguments of `mix`. ``n_jobs`` runs the parts in parallel, by default on all cores
        if the data has over 100,000 rows.

    Returns
    -------
    FitsByPart
        A dict of the fits, with ``tidy()``, ``average()``, ``plot()`` and ``failures``.

    Examples
    --------
    >>> from wemixpy import datasets
    >>> data = datasets.simulate_survey().sample
    >>> fits = mix_by("stratum", "math ~ escs + (1|school)", data, ["w_student", "w_school"])
    >>> list(fits), fits[1].nobs, int(fits.average().parts[0])
    ([1, 2, 3, 4, 5], 600, 5)
    """
    refuse_unknown(options)
    if independent not in (None, True, False):
        raise InputError(f"independent={independent!r} must be True, False or None.")
    spec = Specification(formula, data, weights, **options)
    notes: list[Note] = []
    parts = fit_parts(spec, column, notes)
    announce(dict.fromkeys([*notes, *map(Note, incomparable_terms(parts.fits))]))
    return FitsByPart(parts, independent)


def describe(
    data: object,
    columns: str | Sequence[str],
    weight: object = None,
    *,
    by: str | Sequence[str] | None = None,
    design: SurveyDesign | None = None,
    plausible_values: Mapping[str, Sequence[str]] | None = None,
    study: str | Study | None = None,
    subset: object = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Weighted means, standard deviations and shares, with the design's standard errors.

    Each column uses all the rows in which it has a value. A factor gets the share of each level.

    Parameters
    ----------
    data : data frame or list of data frames
        As for `mix`.
    columns : str or list of str
        Columns, or names of plausible values.
    weight : str or array, optional
        The rows' total weight.
    by : str or list of str, optional
        Columns that form subpopulations.
    design : StratifiedDesign, ReplicateDesign or JackknifeZones, optional
        Without one, or without its ``psu``, the rows count as independent draws, and for a
        clustered sample the errors are too small. Pass at least ``StratifiedDesign(psu="school")``.
    plausible_values, study, subset
        As for `mix`.
    alpha : float
        0.05 gives 95% intervals. Those of shares stay between 0 and 1.

    Returns
    -------
    pandas.DataFrame
        ``mean`` with its ``std_error``, ``df``, ``conf_low`` and ``conf_high``; ``sd`` with its
        ``sd_error``; ``n``, the rows that have a value, or for a share that level; and the number
        ``missing``. ``attrs["errors"]`` says how the errors were formed.

    Examples
    --------
    >>> from wemixpy import StratifiedDesign, datasets
    >>> data, design = datasets.simulate_survey().sample, StratifiedDesign("stratum", "school")
    >>> describe(data, ["escs", "sex"], "w_student", design=design).n.to_dict()
    {'escs': 3000, 'sex[female]': 1..., 'sex[male]': 1...}
    """
    request = _descriptives.DescribeCall(
        data, columns, weight, by, design, plausible_values, study, subset, alpha
    )
    notes: list[Note] = []
    table = _descriptives.describe(request, notes)
    announce(dict.fromkeys(notes))
    return table
