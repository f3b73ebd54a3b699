"""Means and effects that are averaged over the rows. Private.

_cells: reads `at` and `over` into the rows of a table.
_expected: each row's expected outcome, and the gradient of its mean.
_means, _effects: the tables of `marginal_means` and `marginal_effects`.
_column_slopes: the derivatives of X and Z in a predictor.
_curves: means along a predictor, for plots.
"""
