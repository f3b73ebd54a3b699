"""Whether the weights change the fixed effects."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from .._errors import InputError, Note, announce
from ..inference._derived import combinations, derive
from ..inference._fitted import Fitted
from ._parameters import tidy


def side_by_side(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    tables = {name: tidy(fitted, 0.05).set_index("term") for name, fitted in fits.items()}
    return pd.concat({name: t[["estimate", "std_error"]] for name, t in tables.items()}, axis=1)


def weighting_tests(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    base = fits["unweighted"]
    rows = {name: _difference(fitted, base) for name, fitted in fits.items() if fitted is not base}
    return pd.DataFrame.from_dict(rows, "index", columns=["F", "df", "df_denom", "p_value"])


def _difference(weighted: Fitted, unweighted: Fitted) -> list[float]:
    layout = weighted.layout
    places = layout.locations(weighted.family)
    if weighted.parameters.lone:  # the test is of the effects that have an error
        places = places[~np.isnan(weighted.parameters.errors[places])]
    count, locations = len(places), combinations(np.eye(layout.size)[places])
    pooled = derive(weighted.analyses, locations, minus=unweighted.analyses)
    # Equal weights leave only the search's own error, which has no sampling variance.
    if (np.abs(pooled.values) <= 1e-5 * weighted.parameters.errors[places]).all():
        return [0.0, count, weighted.df - count + 1, 1.0]
    try:
        wald = pooled.wald()
    except InputError as error:
        announce([Note(f"The weightings have no test. {error}")])
        return [np.nan, count, weighted.df - count + 1, np.nan]
    return [wald.f, count, wald.df, float(special.fdtrc(count, wald.df, wald.f))]
