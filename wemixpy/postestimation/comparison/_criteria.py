"""Information criteria, corrected for the design."""

import numpy as np

from ..._arrays import FloatArray
from ..._errors import Note, announce
from ...fitting._fingerprint import how_pairs_may_differ
from ...inference._analysis import Analysis
from ...inference._fitted import Fitted
from ...inference._leverage import leverage
from ...inference._rao_scott import design_effects

# Noise gains more likelihood than its design effect costs if one effect rests on under two PSUs,
# or if the PSUs have a predictor for every five of them. Both give about this sum of squares.
_SQUARED_LEVERAGES = 0.3


def information_criterion(fitted: Fitted, penalty: float) -> float:
    """(penalty * the sum of the design effects - 2 l) / the mean weight.

    That is Lumley and Scott's (2015) form, in which each parameter costs its design effect.
    """

    def criterion(analysis: Analysis) -> float:
        problem, covariance = analysis.model.problem, analysis.covariance
        is_composite = analysis.estimate.optimum.method.is_composite
        effects = design_effects(covariance.bread_sqrt, covariance.joint_sqrt, is_composite).sum()
        # Weights that sum to the sample size put both parts on the scale of an ordinary AIC.
        mean_weight = problem.tree.totals(analysis.estimate.weights)[0].mean()
        return float((penalty * effects - 2 * analysis.estimate.loglik) / mean_weight)

    if fitted.analyses[0].covariance.design_based:
        _check_support(leverage(fitted.analyses[0]).matrix)
    if others := how_pairs_may_differ(fitted.model):
        text = f"This pairwise aic or bic cannot be compared with that of a fit {others}."
        announce([Note(text)])
    return fitted.mean(criterion)


def _check_support(matrix: FloatArray) -> None:
    """Warn if the PSUs' mean leverage on the fixed effects, `matrix`, is high."""
    leverages = np.linalg.eigvalsh(matrix)
    if leverages @ leverages > _SQUARED_LEVERAGES:
        text = (
            f"Some fixed effects rest on {1 / leverages.max():.1f} top-level groups or PSUs in "
            "effect, too few to estimate their design effects, so aic and bic favour this model "
            "unduly. Merge rare levels, or use fewer predictors of the groups."
        )
        announce([Note(text)])
