"""How well a model fits: information criteria for the design, and the variance explained."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import FloatArray
from ..._errors import InputError, Note, announce
from ...fitting._fingerprint import how_pairs_may_differ, matches
from ...fitting._updates import null_model
from ...formula._split import variable_names
from ...inference._analysis import Analysis
from ...inference._fitted import Fitted
from ...inference._leverage import leverage
from ...inference._rao_scott import design_effects
from .._variance import decomposition

# Noise gains more likelihood than its design effect costs if one effect rests on under two PSUs,
# or if the PSUs have a predictor for every five of them. Both give about this sum of squares.
_SQUARED_LEVERAGES = 0.3


def information_criterion(fitted: Fitted, penalty: float) -> float:
    """(penalty * the sum of the design effects - 2 l) / the mean weight.

    That is Lumley and Scott's (2015) form, in which each parameter costs its design effect.

    l is the log-likelihood, and `penalty` is 2 for the AIC and log(n) for the BIC. The result is
    the mean over the data sets. It warns if the design effects rest on too few PSUs, or if other
    pairwise fits may sum other pairs.
    """

    def criterion(analysis: Analysis) -> float:
        problem, covariance = analysis.model.problem, analysis.covariance
        is_composite = analysis.estimate.optimum.method.is_composite
        effects = design_effects(covariance.bread_sqrt, covariance.joint_sqrt, is_composite).sum()
        # Weights that sum to the sample size put both parts on the scale of an ordinary AIC.
        # [0] takes the rows' total weights.
        mean_weight = problem.tree.totals(analysis.estimate.weights)[0].mean()
        return float((penalty * effects - 2 * analysis.estimate.loglik) / mean_weight)

    if fitted.analyses[0].covariance.design_based:
        _check_support(leverage(fitted.analyses[0]).matrix)
    if others := how_pairs_may_differ(fitted.model):
        text = f"This pairwise aic or bic cannot be compared with that of a fit {others}."
        announce([Note(text)])
    return fitted.mean(criterion)


def _check_support(matrix: FloatArray) -> None:
    """Warn if the PSUs' mean leverage on the fixed effects, `matrix`, is high.

    `matrix` is sum_g L_g^2, where L_g is PSU g's share of the information. G equal PSUs give the
    eigenvalue 1 / G, so one over the largest is the fewest PSUs on which an effect rests.
    """
    leverages = np.linalg.eigvalsh(matrix)
    if leverages @ leverages > _SQUARED_LEVERAGES:
        text = (
            f"Some fixed effects rest on {1 / leverages.max():.1f} top-level groups or PSUs in "
            "effect, too few to estimate their design effects, so aic and bic favour this model "
            "unduly. Merge rare levels, or use fewer predictors of the groups."
        )
        announce([Note(text)])


def variance_explained(fitted: Fitted, baseline: Fitted | None) -> pd.Series:
    """Raudenbush and Bryk's (2002) proportional reduction of each level's variance.

    A logit or probit fixes the residual variance, so every predictor stretches its scale. There
    each variance is first divided by the latent outcome's whole variance (Bauer, 2009).

    The reduction is 1 - variance / the baseline's, and NaN where the baseline's is 0. The default
    baseline is the null model on the same rows.
    """
    if baseline is None:
        baseline = null_model(fitted)
    else:
        _check_baseline(fitted, baseline)
    left = _variances(fitted)
    base = _variances(baseline).set_axis(left.index)  # the same groups may have other names
    return 1 - left / base.where(base > 0)


def _check_baseline(fitted: Fitted, baseline: Fitted) -> None:
    """Refuse a baseline with other rows, outcome, family, groups, weights or method."""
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
    """With its data sets sorted by the outcome's plausible value, as any order will do.

    So two fits that list them in different orders can be paired. `aliases` maps a name in the
    formula to the column that stands for it in one data set.
    """
    names = variable_names([fitted.model.predictors.formula.outcome])
    analyses = sorted(fitted.analyses, key=lambda a: [a.model.aliases.get(n, n) for n in names])
    return replace(fitted, analyses=tuple(analyses))


def _variances(fitted: Fitted) -> pd.Series:
    """Each level's variance, and the residual's unless that is a function of the mean.

    A logit or probit has no scale of its own, so there they are shares of the latent outcome's
    whole variance. A Gaussian fit's stay in the outcome's units.
    """
    fixed, levels, residual = decomposition(fitted)
    names = [units.name for units in fitted.model.nesting.levels]
    if fitted.family.link == "log":  # a count's variance follows from its mean
        return pd.Series(levels, names)
    total = 1 if fitted.family.has_residual_variance else fixed + levels.sum() + residual
    return pd.Series(np.append(levels, residual) / total, [*names, "Residual"])
