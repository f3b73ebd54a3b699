"""Likelihood comparisons corrected for the design. Covariances come as square roots."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import FloatArray
from .._linalg import whitening


def design_effects(
    bread_sqrt: FloatArray, sqrt: FloatArray, is_composite: bool = False
) -> FloatArray:
    """The generalised design effects: the eigenvalues of H V, one for each parameter.

    H^-1 is the inverse information and V the sampling covariance, each given as a square root.

    A parameter held on a boundary has none of its own, and gets the mean of the others. A composite
    likelihood inflates that mean, as it counts a group's effect in every pair, and a
    variance at zero has no effect to count. There it gets the smallest of the others. If all are
    held, each gets 1, the effect of a simple random sample.
    """
    relative = np.nan_to_num(sqrt) @ whitening(bread_sqrt)
    effects = np.linalg.eigvalsh(relative.T @ relative).clip(0)
    held = sqrt.shape[1] - len(effects)
    if not len(effects):
        return np.ones(held)
    return np.append(effects, [effects.min() if is_composite else effects.mean()] * held)


class RaoScott(NamedTuple):
    statistic: float  # the likelihood ratio over the mean design effect
    pvalue: float


def rao_scott(
    ratio: float, bread_sqrt: FloatArray, sqrt: FloatArray, boundary: bool, df: float
) -> RaoScott:
    """Refer a likelihood ratio to its weighted sum of chi-squares (Rao and Scott, 1984).

    The square roots are over the tested parameters. With `boundary`, the first is a variance whose
    null value is zero: half the time its estimate is zero too, and the others are tested alone.

    The weights are the design effects, estimated on `df` degrees of freedom. The p-value is then
    the mean of the tails with and without that variance.
    """
    effects = design_effects(bread_sqrt, sqrt)
    pvalue = _tail(ratio, effects, df)
    if boundary:
        variance = bread_sqrt[:, :1]
        # The others, less their regression on that variance.
        others = np.eye(sqrt.shape[1])[:, 1:]
        others[:1] = -np.linalg.lstsq(variance, bread_sqrt[:, 1:], rcond=None)[0]
        pvalue = (pvalue + _tail(ratio, design_effects(bread_sqrt @ others, sqrt @ others), df)) / 2
    return RaoScott(ratio / effects.mean(), pvalue)


def _tail(ratio: float, effects: FloatArray, df: float) -> float:
    """P(sum_k effects_k chi^2_1 > ratio), by Satterthwaite's approximation.

    The sum over its mean is taken as chi^2_s / s, with s = (sum effects)^2 / sum effects^2. Since
    the effects are estimated on `df` degrees of freedom, that becomes F(s, df).

    A ratio of zero or less has the p-value 1. Without effects the sum is zero, so any other has 0.
    """
    if ratio <= 0 or not len(effects):
        return float(ratio <= 0)
    shape = effects.sum() ** 2 / (effects @ effects)
    if np.isinf(df):
        return float(special.chdtrc(shape, ratio / effects.sum() * shape))
    return float(special.fdtrc(shape, df, ratio / effects.sum()))
