"""Means and effects that are averaged over the rows. Private.

_cells: reads `at` and `over` into the rows of a table.
_expected: each row's expected outcome, and the gradient of its mean.
_means, _effects: the tables of `marginal_means` and `marginal_effects`.
_column_slopes: the derivatives of X and Z in a predictor.
_steps: whether the formula makes a predictor's effect jump.
_curves: means along a predictor, for plots.

A fit has an `Analysis` for each data set (plausible value or imputation). phi is its parameters for
orthonormal columns: fixed effects, entries of the random effects' covariance Sigma, and ancillary
ones. `derive` turns each data set's values and gradient in phi (`Linearized`) into pooled estimates
with errors. Arrays have rows along the last axis. `Domains` has the rows' weights, and in `codes`
their subpopulations, negative for a row in none. `all_matrices` and `all_columns` include the
columns of X that the fit dropped, and `as_fitted` leaves the fit's own. A row is `inestimable` if
it needs a dropped column, as one in an empty cell of an interaction does.
"""
