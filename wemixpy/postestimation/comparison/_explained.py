"""The share of each level's variance that a model explains."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import InputError
from ...fitting._fingerprint import matches
from ...fitting._updates import null_model
from ...formula._split import variable_names
from ...inference._fitted import Fitted
from .._variance import decomposition


def variance_explained(fitted: Fitted, baseline: Fitted | None) -> pd.Series:
    """Raudenbush and Bryk's (2002) proportional reduction of each level's variance.

    A logit or probit fixes the residual variance, so every predictor stretches its scale. There
    each variance is first divided by the latent outcome's whole variance (Bauer, 2009).
    """
    if baseline is None:
        baseline = null_model(fitted)
    else:
        _check_baseline(fitted, baseline)
    left = _variances(fitted)
    base = _variances(baseline).set_axis(left.index)  # the same groups may have other names
    return 1 - left / base.where(base > 0)


def _check_baseline(fitted: Fitted, baseline: Fitted) -> None:
    fits = [_in_order_of_outcomes(fit) for fit in (fitted, baseline)]
    pairs = matches(*fits)
    if pairs is None:
        raise InputError(
            f"The two fits have different rows ({len(fitted.model.frame):,} and "
            f"{len(baseline.model.frame):,}) or data sets, so their variances cannot be compared. "
            "Leave the baseline out, or drop the incomplete rows first."
        )
    kinds = {(f.family.name, f.family.link, f.specification.estimator) for f in fits}
    agree = (p.has_same_outcome and p.has_same_levels and p.has_same_weights for p in pairs)
    if len(kinds) > 1 or not all(agree):
        raise InputError("The baseline needs the same outcome, family, groups, weights and method.")


def _in_order_of_outcomes(fitted: Fitted) -> Fitted:
    """With its data sets sorted by the outcome's plausible value, as any order will do."""
    names = variable_names([fitted.model.predictors.formula.outcome])
    analyses = sorted(fitted.analyses, key=lambda a: [a.model.aliases.get(n, n) for n in names])
    return replace(fitted, analyses=tuple(analyses))


def _variances(fitted: Fitted) -> pd.Series:
    """Each level's, and the residual's unless that is a function of the mean."""
    fixed, levels, residual = decomposition(fitted)
    names = [units.name for units in fitted.model.nesting.levels]
    if fitted.family.link == "log":  # a count's variance follows from its mean
        return pd.Series(levels, names)
    total = 1 if fitted.family.has_residual_variance else fixed + levels.sum() + residual
    return pd.Series(np.append(levels, residual) / total, [*names, "Residual"])
