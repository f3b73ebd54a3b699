"""statsmodels' t_test and wald_test for the fixed effects."""

import re
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import InputError, listed, shortened
from ..formula._formulaic import constraints
from ..inference._pooling import Pooled, pool
from ..inference._tests import combine, wald_statistic
from ._core import Core


def _restrictions(fit: Core, spec: Any) -> tuple[Array, Array]:
    """R and q of R beta = q."""
    count = fit._layout.fixed
    if isinstance(spec, list | tuple) and spec and all(isinstance(part, str) for part in spec):
        spec = ", ".join(spec)
    try:
        if isinstance(spec, str):
            places = {name: k for k, label in enumerate(fit._labels) for name in label}
            # The longest first, since one label can begin another.
            names = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
            pattern = rf"`?(?<![\w.])({names})(?![\w.\[:])`?"
            text = re.sub(pattern, lambda found: f" _b{places[found[1]]} ", spec)
            return constraints(text, [f"_b{k}" for k in range(count)])
        is_pair = isinstance(spec, tuple) and len(spec) == 2 and np.ndim(spec[0]) > 0
        matrix, values = spec if is_pair else (spec, 0)
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
        if matrix.shape[1:] != (count,):
            raise ValueError(f"the matrix needs {count} columns")
        return matrix, np.ravel(values) + np.zeros(len(matrix))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Cannot read the restriction {shortened(repr(spec))} ({error}). Write it like "
            f"'a = b, c = 0' with the names {listed(fit._names(), 12)}."
        ) from None


def _pooled(fit: Core, matrix: Array) -> Pooled:
    p = fit._layout.fixed
    values = [matrix @ analysis.estimate.values[:p] for analysis in fit._analyses]
    covariances = [combine(matrix, a.covariance.matrix[:p, :p]) for a in fit._analyses]
    return pool(values, covariances, fit._df)


def t_test(fit: Core, spec: Any) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    matrix, null = _restrictions(fit, spec)
    pooled = _pooled(fit, matrix)
    df = fit._df if len(fit._analyses) == 1 else pooled.df
    statistics = (pooled.values - null) / pooled.errors
    return ContrastResults(t=statistics, effect=pooled.values, sd=pooled.errors, df_denom=df)


def wald_test(fit: Core, spec: Any, use_f: bool) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    matrix, null = _restrictions(fit, spec)
    pooled, count = _pooled(fit, matrix), len(matrix)
    statistic = wald_statistic(pooled.values - null, pooled.covariance)
    if use_f:
        return ContrastResults(F=statistic / count, df_num=count, df_denom=float(pooled.df.min()))
    return ContrastResults(
        statistic=statistic, distribution="chi2", df_denom=count, dist_args=(count,)
    )
