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

Every standard error here comes from `inference/_derived.py`, which is given a value and its
gradient in phi, the parameters for orthonormal columns.
"""
