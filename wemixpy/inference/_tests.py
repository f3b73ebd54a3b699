"""Wald statistics, and likelihood comparisons corrected for the design."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from .._errors import InputError


def t_pvalues(statistics: Array, df: Array) -> Array:
    return 2 * special.stdtr(df, -np.abs(statistics))


def t_margins(errors: Array, df: Array, alpha: float) -> Array:
    """Half the width of each interval."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha={alpha!r} must lie between 0 and 1; 0.05 gives 95% intervals.")
    return special.stdtrit(df, 1 - alpha / 2) * errors


def combine(matrix: Array, covariance: Array) -> Array:
    """R V R', which is NaN only where it uses a parameter without a standard error."""
    unknown = (matrix != 0) @ np.isnan(covariance.diagonal())
    result = matrix @ np.nan_to_num(covariance) @ matrix.T
    return np.where(unknown[:, None] | unknown, np.nan, result)


def wald_statistic(gaps: Array, covariance: Array) -> float:
    if not len(gaps):
        raise InputError("There is nothing to test. Name at least one parameter of the model.")
    if np.isnan(covariance).any():
        raise InputError(
            "The test uses a parameter without a standard error, such as a variance at zero; the "
            "summary's notes say which. Leave it out, or use lr_test."
        )
    size = np.sqrt(covariance.diagonal())
    if not size.all() or np.linalg.eigvalsh(covariance / np.outer(size, size))[0] < 1e-12:
        raise InputError(
            f"The {len(gaps)} restrictions cannot be tested together: some repeat others, or there "
            "are more of them than the design has degrees of freedom. Test fewer."
        )
    return float(gaps / size @ np.linalg.solve(covariance / np.outer(size, size), gaps / size))


def design_effects(bread: Array, covariance: Array) -> Array:
    """The eigenvalues of bread^-1 covariance, one for each parameter.

    A parameter held on a boundary has none of its own, and gets the mean of the others.
    """
    size = np.sqrt(np.maximum(bread.diagonal(), 0))
    size = np.where(size > 0, size, np.inf)
    values, vectors = np.linalg.eigh(bread / np.outer(size, size))
    white = vectors[:, values > 1e-13] / np.sqrt(values[values > 1e-13]) / size[:, None]
    effects = np.linalg.eigvalsh(white.T @ np.nan_to_num(covariance) @ white).clip(0)
    return np.append(effects, [effects.mean() if len(effects) else 1] * (len(size) - len(effects)))


class RaoScott(NamedTuple):
    statistic: float  # the likelihood ratio over the mean design effect
    pvalue: float
    effects: Array


def rao_scott(
    ratio: float, bread: Array, covariance: Array, edge: int | None, df: float
) -> RaoScott:
    """Refer a likelihood ratio to its weighted sum of chi-squares (Rao and Scott, 1984).

    `bread` and `covariance` are over the tested parameters. `edge` marks a variance whose null
    value is zero: half the time its estimate is zero too, and the others are tested without it.
    """
    effects = design_effects(bread, covariance)
    pvalue = _tail(ratio, effects, df)
    if edge is not None:
        others = np.delete(np.eye(len(bread)), edge, axis=0)
        if bread[edge, edge] > 0:
            others = (
                others
                - np.outer(others @ bread[edge], np.eye(len(bread))[edge]) / bread[edge, edge]
            )
        rest = design_effects(others @ bread @ others.T, others @ covariance @ others.T)
        pvalue = (pvalue + _tail(ratio, rest, df)) / 2
    return RaoScott(ratio / effects.mean(), pvalue, effects)


def _tail(ratio: float, effects: Array, df: float) -> float:
    """Satterthwaite's approximation, as an F so that it allows for estimated design effects."""
    if ratio <= 0 or not len(effects):
        return float(ratio <= 0)
    shape = effects.sum() ** 2 / (effects @ effects)
    if np.isinf(df):
        return float(special.chdtrc(shape, ratio / effects.sum() * shape))
    return float(special.fdtrc(shape, df, ratio / effects.sum()))
