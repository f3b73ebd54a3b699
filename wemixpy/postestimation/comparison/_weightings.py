"""One model under several weightings, and whether the weights change its fixed effects."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ..._errors import InputError, Note, announce
from ..._specification import Recipe, Scaling, Specification
from ...fitting._analyses import analyse
from ...fitting._pipeline import prepare
from ...imputation._data_sets import DataSet
from ...inference._derived import combinations, derive
from ...inference._fitted import Fitted
from .._parameters import tidy

_SCALINGS: dict[str, Scaling | None] = {
    "unweighted": None,
    "unscaled": None,
    "size": "size",
    "effective": "effective",
}
_SEARCH_ERROR = 1e-5  # in standard errors: how near to the maximum a search stops


def fit_weightings(asked: Specification) -> dict[str, Fitted]:
    """The model unweighted, unscaled and under each of Carle's scalings, from one reading.

    The data are read once with scaling="none", and only the weights change from fit to fit. It
    refuses a call without weights, with a scaling of its own, or with the model's covariance.
    """
    has_weights = asked.weights is not None or asked.study is not None
    if not has_weights or asked.scaling_rule is not None or asked.cov_type == "model":
        raise InputError(
            "compare_weightings needs `weights`, chooses the scalings itself and tests by the "
            "design. Leave out `scaling`, method='mlwin' and cov_type='model'."
        )
    if asked.method == "pairwise":
        raise InputError(
            "compare_weightings compares scalings, and method='pairwise' has none. Leave `method` "
            "out, and fit the pairwise likelihood by mix()."
        )
    recipe, filled_in, data_sets, notes = prepare(Recipe(replace(asked, scaling="none")))
    fits = {}
    for name, scaling in _SCALINGS.items():
        # `filled_in` already has all that `study` supplies.
        spec = replace(filled_in, scaling=scaling, study=None)
        alone = Recipe(replace(spec, data=recipe.call.data), is_unweighted=name == "unweighted")
        rule = "unweighted" if alone.is_unweighted else scaling
        rescaled = [DataSet(source, model.rescaled(rule)) for source, model in data_sets]
        fits[name] = analyse(alone, spec, rescaled, notes)
    return fits


def side_by_side(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """A row for each parameter, with its estimate and error under each weighting."""
    # Any alpha would do: the intervals are not kept.
    tables = {name: tidy(fitted, 0.05).set_index("term") for name, fitted in fits.items()}
    return pd.concat({name: t[["estimate", "std_error"]] for name, t in tables.items()}, axis=1)


def weighting_tests(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """For each weighted fit, the F test of its difference from the unweighted one."""
    base = fits["unweighted"]
    rows = {name: _difference(fitted, base) for name, fitted in fits.items() if fitted is not base}
    return pd.DataFrame.from_dict(rows, "index", columns=["F", "df", "df_denom", "p_value"])


def _difference(weighted: Fitted, unweighted: Fitted) -> list[float]:
    """F, its two degrees of freedom, and p, for equal fixed effects and thresholds in both fits.

    The difference's covariance comes from the same PSUs or replicates (Pfeffermann, 1993).

    For k effects on the design's d degrees of freedom, F is Korn and Graubard's, on k and d - k +
    1. Equal estimates give F = 0 and p = 1, and a test that cannot be made NaN and a warning.
    """
    layout = weighted.layout
    places = layout.locations(weighted.family)
    if weighted.parameters.lone:  # the test is of the effects that have an error
        places = places[~np.isnan(weighted.parameters.errors[places])]
    count = len(places)
    locations = combinations(np.eye(layout.size)[places])
    pooled = derive(weighted.analyses, locations, minus=unweighted.analyses)
    # Equal weights leave only the search's own error, which has no sampling variance.
    if (np.abs(pooled.values) <= _SEARCH_ERROR * weighted.parameters.errors[places]).all():
        return [0.0, count, weighted.df - count + 1, 1.0]
    try:
        wald = pooled.wald()
    except InputError as error:
        announce([Note(f"The weightings have no test. {error}")])
        return [np.nan, count, weighted.df - count + 1, np.nan]
    return [wald.f, count, wald.df, float(special.fdtrc(count, wald.df, wald.f))]
