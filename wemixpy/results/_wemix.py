"""A fit under the names of R's WeMix, with R's labels."""

import pandas as pd

from ..inference._fitted import Fitted
from ..postestimation import _wemix
from ..postestimation._group_effects import conditional_effects
from ..postestimation._parameters import coefficients, square
from ..postestimation._weight_tables import level_sizes, weight_statistics


class WeMixNames:
    """The attributes of `Fit` that WeMix's results have."""

    _fitted: Fitted

    @property
    def coef(self) -> pd.Series:
        """The fixed effects."""
        return coefficients(self._fitted, self._fitted.parameters.values, r=True)

    @property
    def SE(self) -> pd.Series:
        """The standard errors of the fixed effects."""
        return coefficients(self._fitted, self._fitted.parameters.errors, r=True)

    @property
    def cov_mat(self) -> pd.DataFrame:
        """The sampling covariance of the fixed effects."""
        places = slice(self._fitted.layout.fixed)
        return square(self._fitted.parameters.covariance, places, self._fitted.names(r=True))

    @property
    def lnl(self) -> float:
        """The log-likelihood; the mean over data sets if they are pooled."""
        return self._fitted.loglik

    def lnlf(self, params: object) -> float:
        """The log-likelihood at other parameters, ordered as for ``start``."""
        return _wemix.loglik_at(self._fitted, params)

    @property
    def sigma(self) -> float:
        """The residual standard deviation; 1 for a model that is not linear."""
        return _wemix.residual_sd(self._fitted)

    @property
    def levels(self) -> int:
        """The number of levels, the observations included."""
        return len(self._fitted.layout.terms) + 1

    @property
    def is_adaptive(self) -> bool:
        """Whether the integrals were computed by adaptive quadrature."""
        method = self._fitted.analyses[0].estimate.optimum.method
        return method.nodes is not None and not method.is_composite  # pairs share a fixed grid

    @property
    def call(self) -> str:
        """The call, as text."""
        return self._fitted.recipe.as_text()

    @property
    def vars(self) -> pd.Series:
        """The variances, and for a model that is not linear the covariances too."""
        return _wemix.variances(self._fitted)

    @property
    def varDF(self) -> pd.DataFrame:
        """A row for each variance and covariance, with its standard error."""
        return _wemix.variance_frame(self._fitted)

    @property
    def varVC(self) -> dict[str, pd.DataFrame]:
        """The covariance matrix of each level's random effects."""
        return _wemix.covariance_matrices(self._fitted)

    @property
    def var_theta(self) -> pd.DataFrame:
        """The sampling covariance of the variance terms, in the order of ``varDF``."""
        places = slice(self._fitted.terms[0].place, self._fitted.terms[-1].place + 1)
        return square(self._fitted.parameters.covariance, places, _wemix.term_names(self._fitted))

    @property
    def theta(self) -> pd.Series:
        """The Cholesky factors of the covariance matrices, relative to sigma, by column."""
        names, values, _ = _wemix.theta(self._fitted)
        return pd.Series(values, [name.label.r for name in names])

    @property
    def ranefMat(self) -> dict[str, pd.DataFrame]:
        """The conditional modes: for each grouping, a row for each unit."""
        return conditional_effects(self._fitted, "modes", r=True)

    ranefs = CMODE = ranefMat

    @property
    def ICC(self) -> float:
        """The sum of the random-effect variances, over that sum plus the residual variance."""
        return _wemix.total_icc(self._fitted)

    @property
    def ngroups(self) -> pd.Series:
        """The number of units at each level, the observations first."""
        return level_sizes(self._fitted.model)

    @property
    def wgtStats(self) -> pd.DataFrame:
        """The mean, sum, minimum and maximum of each level's total weights, as used."""
        return weight_statistics(self._fitted.model)

    @property
    def invHessian(self) -> pd.DataFrame:
        """The inverse of the observed information, over the parameters of ``lnlf``."""
        return _wemix.inverse_information(self._fitted)
