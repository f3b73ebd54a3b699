"""The result of `mix`."""

from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import InputError
from ..display._plots import Plots
from ..display._report import Summary
from ..display._summary import summarize
from ..fitting import _updates
from ..inference._fitted import Fitted
from ..postestimation import _contrasts, _group_effects, _parameters, _predict, _variance
from ..postestimation._hypotheses import hypotheses
from ..postestimation._parameters import coefficients, square
from ..postestimation._predict import Effects, ResidualType
from ..postestimation._sensitivity import check_quadrature, influence
from ..postestimation._weight_tables import WeightKind, level_names, weight_diagnostics
from ..postestimation.comparison._criteria import information_criterion, variance_explained
from ..postestimation.margins._effects import marginal_effects
from ..postestimation.margins._expected import PredictionType
from ..postestimation.margins._means import Contrast, marginal_means
from ._prediction import PredictionResults
from ._wemix import WeMixNames

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults


class Fit(WeMixNames):
    """A fitted model, as `mix` returns it; it is not constructed directly.

    It answers to statsmodels' names with formulaic's labels, and to WeMix's names with R's. A fit
    to plausible values or imputations is pooled, and has the same interface. A pickled fit can be
    read only by the same version of wemixpy.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> fit = mix("Reaction ~ Days + (1|Subject)", datasets.sleepstudy())
    >>> fit.params.round(2).to_dict()
    {'Intercept': 251.41, 'Days': 10.47}
    >>> fit.coef.round(2).to_dict()
    {'(Intercept)': 251.41, 'Days': 10.47}
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __wemixpy_fitted__(self) -> Fitted:
        """The record, for the package's own functions that take a fit. Private."""
        return self._fitted

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return f"<wemixpy.Fit: {self._fitted.specification.formula}, {self.nobs} rows{state}>"

    def summary(self, alpha: float = 0.05) -> Summary:
        """The report of the fit, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        return summarize(self._fitted, alpha)

    # Other models

    def update(self, formula: str | None = None, **changes: Any) -> "Fit":
        """Fit again with a changed formula or other arguments of `mix`.

        In the formula a dot stands for what that side was: ``". ~ . + sex - private"``. Random
        terms are added and removed in the same way, and ``(x|g)`` takes the place of ``(1|g)``.
        Plausible values and centering of variables that are removed go with them. The data is read
        as it is now, and a change in the rows used gets a warning.

        Examples
        --------
        >>> from wemixpy import datasets, mix
        >>> fit = mix("Reaction ~ 1 + (1|Subject)", datasets.sleepstudy())
        >>> fit.update(". ~ . + Days + (Days|Subject)")
        <wemixpy.Fit: Reaction ~ Days + (Days|Subject), 180 rows>
        """
        return Fit(_updates.update(self._fitted, formula, changes))

    def null_model(self) -> "Fit":
        """The model with only an intercept at each level and any offset, on the same rows."""
        return Fit(_updates.null_model(self._fitted))

    def variance_explained(self, baseline: "Fit | None" = None) -> pd.Series:
        """By level, the share of the variance in ``baseline`` that this model explains.

        The baseline is the null model by default. A share can be negative. With random slopes, a
        level's variance is its mean over the rows. A logit or probit has no scale of its own, so
        there each variance is taken relative to that of the whole latent outcome.
        """
        if not isinstance(baseline, Fit | None):
            raise InputError("`baseline` must be a result of mix(), or be left out.")
        other = None if baseline is None else baseline.__wemixpy_fitted__()
        return variance_explained(self._fitted, other)

    # Fixed effects

    @property
    def params(self) -> pd.Series:
        """The fixed effects."""
        return coefficients(self._fitted, self._fitted.parameters.values)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return coefficients(self._fitted, self._fitted.parameters.errors)

    @property
    def tvalues(self) -> pd.Series:
        """The fixed effects over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from Student's t on the design's degrees of freedom."""
        return coefficients(self._fitted, self._fitted.parameters.table(0.05).p_value.to_numpy())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the fixed effects, in the columns 0 and 1."""
        ends = self._fitted.parameters.interval(alpha)
        return pd.DataFrame({k: coefficients(self._fitted, end) for k, end in enumerate(ends)})

    def cov_params(self) -> pd.DataFrame:
        """The sampling covariance of the fixed effects."""
        fitted = self._fitted
        return square(fitted.parameters.covariance, slice(fitted.layout.fixed), fitted.names())

    def t_test(self, r_matrix: object) -> "ContrastResults":
        """Test each restriction, given as text such as ``"a = b"``, a dict, R or ``(R, q)``."""
        return _contrasts.t_test(self._fitted, r_matrix)

    def wald_test(
        self, r_matrix: object, use_f: bool | None = True, scalar: bool = True
    ) -> "ContrastResults":
        """Test restrictions jointly, by Korn and Graubard's F or by chi-square.

        They are given as for `t_test`, or by the name of a term, such as ``"region"`` or
        ``"region:sex"``. The statistic is always a scalar.
        """
        return _contrasts.wald_test(self._fitted, r_matrix, use_f)

    def wald_test_terms(
        self, skip_single: bool = False, *, scalar: bool = True
    ) -> "WaldTestResults":
        """`wald_test` of each term; the result's ``table`` has a row for each.

        A term that is part of an interaction is tested where the other variable is 0 or at its
        reference level. ``skip_single`` leaves out the terms of one column.
        """
        return _contrasts.wald_test_terms(self._fitted, skip_single)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Odds ratios within a group, with intervals; if ordinal, of a higher category."""
        return _parameters.ratios(self._fitted, _parameters.ODDS_RATIO, alpha)

    def relative_risk_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """For a multinomial outcome, the ratios of each category's risk over the reference's."""
        return _parameters.ratios(self._fitted, _parameters.RELATIVE_RISK_RATIO, alpha)

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Ratios of rates or of gamma means, with intervals."""
        return _parameters.ratios(self._fitted, _parameters.RATE_RATIO, alpha)

    # Questions

    def marginal_means(
        self,
        variables: str | Iterable[str] | None = None,
        *,
        at: Mapping[str, object] | None = None,
        over: str | Iterable[str] | None = None,
        contrast: Contrast | None = None,
        adjust: str | None = None,
        type: PredictionType = "response",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Weighted average predictions, integrated over the random effects.

        Every row is given the chosen values and keeps its other ones, as in Stata's ``margins``.
        The standard errors follow the design, and include the sampling of the rows.

        Parameters
        ----------
        variables : str or list of str, optional
            Predictors to set to each of their values in turn.
        at : dict, optional
            Values for predictors, on the data's own scale: ``{"escs": [-1, 0, 1]}``.
        over : str or list of str, optional
            Any columns of the data. Each subpopulation is averaged over its own rows.
        contrast : {None, "pairwise", "reference", "sequential"}
            Differences in place of means: of all pairs, from the first, or from the one before.
            They are among `variables`; without those, among `at` or else `over`.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, such as ``"holm"``, for all the table's
            p-values together. The intervals are not adjusted.
        type : {"response", "link"}
            The scale of the predictions.
        alpha : float
            0.05 gives 95% intervals. Those of probabilities and rates stay within their range.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std_error``, ``statistic``, ``df``, ``p_value``, ``conf_low`` and
            ``conf_high``. A categorical outcome has a row for each category. A mean that needs an
            empty cell is NaN, with a warning.

        Examples
        --------
        >>> from wemixpy import datasets, mix
        >>> fit = mix("Reaction ~ Days + (Days|Subject)", datasets.sleepstudy())
        >>> fit.marginal_means(at={"Days": [0, 9]}).estimate.round(1).to_dict()
        {0: 251.4, 9: 345.6}
        """
        return marginal_means(
            self._fitted,
            variables,
            at=at,
            over=over,
            contrast=contrast,
            adjust=adjust,
            type=type,
            alpha=alpha,
        )

    def marginal_effects(
        self,
        variables: str | Iterable[str] | None = None,
        alpha: float = 0.05,
        *,
        at: Mapping[str, object] | None = None,
        over: str | Iterable[str] | None = None,
        type: PredictionType = "response",
    ) -> pd.DataFrame:
        """Weighted average effects on the outcome's mean, integrated over the random effects.

        A numeric predictor gets its derivative, through every term but an offset or a group's mean.
        A factor or a 0/1 column gets each level's difference from the first.

        Parameters
        ----------
        variables : str or list of str, optional
            The predictors whose effects are wanted; all by default.
        alpha, at, over, type
            As for `marginal_means`. With `at` the effects are simple slopes.

        Returns
        -------
        pandas.DataFrame
            With the columns of `marginal_means`.

        Examples
        --------
        >>> from wemixpy import datasets, mix
        >>> fit = mix("Reaction ~ Days + I(Days^2) + (Days|Subject)", datasets.sleepstudy())
        >>> fit.marginal_effects(at={"Days": [0, 9]}).estimate.round(1).tolist()
        [7.4, 13.5]
        """
        return marginal_effects(self._fitted, variables, at=at, over=over, type=type, alpha=alpha)

    def hypotheses(self, hypothesis: object, alpha: float = 0.05) -> pd.DataFrame:
        """Any function of the parameters, variances included, by the delta method.

        Parameters
        ----------
        hypothesis : str, callable, or a list or dict of them
            Text such as ``"a / b = 1"``, with the names in `tidy`. A side without parameters is
            the null value; otherwise the estimate is the left side less the right. A callable gets
            a Series of all parameters, and returns numbers, which are tested against 0. A dict's
            keys label the rows.
        alpha : float
            0.05 gives 95% intervals. They are symmetric, so for one variance or the ICC prefer
            `tidy` and `icc_interval`, and to test it against 0, `lr_test`.

        Returns
        -------
        pandas.DataFrame
            With the columns of `marginal_means`.

        Examples
        --------
        >>> from wemixpy import datasets, mix
        >>> fit = mix("Reaction ~ Days + (Days|Subject)", datasets.sleepstudy())
        >>> fit.hypotheses("Days / sqrt(var(Days|Subject))").estimate.round(2).tolist()
        [1.83]
        """
        return hypotheses(self._fitted, hypothesis, alpha)

    def influence(self) -> pd.DataFrame:
        """For each top-level group, every estimate less what it is without that group.

        The last column, ``cooks_distance``, is the squared move of all fixed effects and thresholds
        in standard errors, over their number. Each group costs a refit; centering stays as it is.
        """
        return influence(self._fitted)

    # Variance terms

    @property
    def variance_components(self) -> pd.DataFrame:
        """Variances and covariances with standard errors, SDs, correlations and 95% intervals."""
        return _variance.variance_table(self._fitted, 0.05)

    @property
    def scale(self) -> float:
        """The residual variance: with ``dispformula`` its mean over the rows; 1 if not Gaussian."""
        return self.sigma**2

    @property
    def ancillary(self) -> pd.DataFrame:
        """Any thresholds, alpha, gamma shape, or coefficients of ``dispformula``."""
        return _parameters.ancillary(self._fitted)

    @property
    def singular(self) -> bool:
        """Whether a variance or alpha is zero, or random effects are perfectly correlated."""
        estimates = [analysis.estimate for analysis in self._fitted.analyses]
        return any(e.singular_terms or e.on_boundary.any() for e in estimates)

    @property
    def icc(self) -> pd.Series:
        """Each level's share of the variance that the fixed effects leave, on the latent scale.

        With random slopes, a level's variance is its mean over the rows. WeMix's ``ICC`` adds up
        the variances instead.
        """
        groupings = level_names(self._fitted.model)[1:]
        return pd.Series(_variance.decomposition(self._fitted).icc, groupings)

    def icc_interval(self, alpha: float = 0.05) -> pd.DataFrame:
        """``icc`` with standard errors and intervals."""
        return _variance.icc_table(self._fitted, alpha)

    def median_odds_ratio(self, alpha: float = 0.05) -> pd.DataFrame:
        """For each level, the median odds ratio between two groups, with its interval.

        The groups are drawn at random within the same parent, and the one with the higher odds
        comes first. It needs the logit link, and random intercepts alone.
        """
        return _variance.median_odds_ratios(self._fitted, alpha)

    @property
    def r_squared(self) -> pd.Series:
        """Nakagawa's ``marginal`` and ``conditional`` R-squared, weighted."""
        return _variance.r_squared(self._fitted)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for every parameter; ``kind`` is fixed, variance, covariance or ancillary."""
        return _parameters.tidy(self._fitted, alpha)

    # Groups and rows

    @property
    def conditional_modes(self) -> dict[str, pd.DataFrame]:
        """The posterior modes of the random effects: for each grouping, a row for each unit."""
        return _group_effects.conditional_effects(self._fitted, "modes")

    random_effects = conditional_modes

    @property
    def conditional_means(self) -> dict[str, pd.DataFrame]:
        """The posterior means of the random effects."""
        return _group_effects.conditional_effects(self._fitted, "means")

    @property
    def conditional_sds(self) -> dict[str, pd.DataFrame]:
        """Their posterior standard deviations; a pooled fit adds the spread over data sets."""
        return _group_effects.conditional_sds(self._fitted)

    def predict(
        self,
        newdata: object = None,
        type: PredictionType = "link",
        allow_new_levels: bool = False,
        effects: Effects = "conditional",
    ) -> pd.Series | pd.DataFrame:
        """Predict with the fit's own centering, scaling and factor codings.

        Parameters
        ----------
        newdata : data frame, optional
            The rows used in the fit, by default.
        type : {"link", "response"}
            For an ordinal or multinomial outcome, ``"response"`` gives each probability.
        allow_new_levels : bool
            Give unseen groups an effect of zero, in place of an error.
        effects : {"conditional", "zero", "marginal"}
            Use the groups' modes, set the random effects to zero, or integrate over them.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the index of the input; NaN where a predictor is missing.

        Examples
        --------
        >>> from wemixpy import datasets, mix
        >>> fit = mix("Reaction ~ Days + (1|Subject)", datasets.sleepstudy())
        >>> fit.predict({"Days": [0, 9]}, effects="zero").round(1).tolist()
        [251.4, 345.6]
        """
        return _predict.predict(
            self._fitted, newdata, type=type, effects=effects, allow_new_levels=allow_new_levels
        )

    def get_prediction(
        self, newdata: object = None, type: PredictionType = "response"
    ) -> PredictionResults:
        """Predictions with errors and intervals, for rows in new groups.

        The random effects are integrated out, as in ``predict(effects="marginal")``. `newdata` and
        `type` are as for `predict`; ``summary_frame()`` gives the table.
        """
        return PredictionResults(_predict.get_prediction(self._fitted, newdata, type))

    def residuals(self, type: ResidualType | None = None) -> pd.Series | pd.DataFrame:
        """Residuals given the groups' modes: response, pearson, deviance or working.

        The default is ``"response"`` for linear models and ``"deviance"`` otherwise. A multinomial
        outcome has a column for each category, here and in ``fittedvalues``.
        """
        return _predict.residuals(self._fitted, type)

    @property
    def fittedvalues(self) -> pd.Series:
        """The expected outcome of each row used; ordinal categories count as 1, 2, and so on."""
        return _predict.fitted_values(self._fitted)

    @property
    def resid(self) -> pd.Series:
        """The outcome minus ``fittedvalues``."""
        return self.residuals("response")

    # The fit as a whole

    @property
    def llf(self) -> float:
        """The log-likelihood; the mean over data sets if they are pooled."""
        return self.lnl

    @property
    def aic(self) -> float:
        """The AIC, corrected for the design."""
        return information_criterion(self._fitted, 2)

    @property
    def bic(self) -> float:
        """Like ``aic``, with log(``nobs``) in place of 2."""
        return information_criterion(self._fitted, np.log(self.nobs))

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._fitted.model.frame)

    @property
    def df_resid(self) -> float:
        """The design's degrees of freedom."""
        return self._fitted.df

    @property
    def converged(self) -> bool:
        """Whether the gradient vanished at a maximum, in every data set and replicate."""
        return self._fitted.converged

    @property
    def fits(self) -> list["Fit"]:
        """The fit to each plausible value or imputed frame."""
        return [Fit(fitted) for fitted in self._fitted.unpooled()]

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information of each fixed effect; 0 without pooling."""
        return coefficients(self._fitted, self._fitted.parameters.fmi)

    @property
    def plot(self) -> Plots:
        """The plots, such as ``fit.plot.caterpillar()``; they need matplotlib."""
        return Plots(self._fitted)

    def weight_diagnostics(self, kind: WeightKind = "total") -> pd.DataFrame:
        """By level, the range of the weights as used, Kish's effective size and the design effect.

        ``kind`` is ``"total"`` or ``"conditional"``.
        """
        return weight_diagnostics(self._fitted.model, kind)

    def check_quadrature(self, nQuad: int | None = None) -> pd.DataFrame:
        """Refit with more nodes, about twice as many by default.

        Returns a row for each parameter: its ``estimate``, the ``refined`` one, and the ``shift``
        in standard errors. ``attrs["nQuad"]`` holds the nodes used.
        """
        return check_quadrature(self._fitted, nQuad)

    @property
    def model(self) -> SimpleNamespace:
        """The names that statsmodels' ``summary_col`` and maketables ask for."""
        formula = self._fitted.model.predictors.formula
        outcome = formula.outcome.label.python
        names = self._fitted.names()
        return SimpleNamespace(formula=formula.text, endog_names=outcome, exog_names=names)
