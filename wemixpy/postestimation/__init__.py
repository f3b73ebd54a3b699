"""Questions asked of a fit, as functions of its `Fitted` record. Private.

_parameters: tables of the parameters, and their ratios.
_variance: the variance terms, the ICC, R-squared and the median odds ratio.
_group_effects: the posteriors of the random effects.
_predict: predictions and residuals.
_contrasts, _term_tests: linear restrictions, as statsmodels tests them.
_hypotheses: any function of the parameters.
_sensitivity: refits without a group, or on a finer grid.
_weight_tables: the weights.
_wemix: what R's WeMix reports.
margins/: means and effects that are averaged over the rows.
comparison/: questions about two fits or more.

A fit has an `Analysis` for each data set (plausible value or imputation), and `fitted.parameters`
pools their estimates. The *reported* parameters are the fixed effects beta, the entries of the
random effects' covariance Sigma, and the family's ancillary ones, in that order. phi is the same
for orthonormal columns: `estimate.values` = `coordinates.matrix` @ phi, and phi is
`estimate.parameters`. `family.working` puts the ancillary ones on the scale that a family's methods
take. Arrays have rows along the last axis, and level 0 is the lowest grouping.

`derive` and `derive_at_pooled` of `inference/_derived.py` take a value and its gradient in phi, and
give its standard error by the delta method, pooled. They hold a covariance as a square root S, with
V = S'S: `within` and `between` data sets. Two errors are formed here instead, from those of the
parameters: that of `median_odds_ratios`, and that of the average in comparison/.

A *lone* PSU holds all the information on some effect, whose sampling variance it cannot show.
"""
