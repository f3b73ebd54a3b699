"""Questions about two fits or more. Private.

_lr_test: the likelihood-ratio test; _nested finds what it tests.
_criteria: the AIC and BIC, and the share of each variance that is explained.
_weightings: one model under several weightings.
_average: the mean over the parts of `mix_by`.

A fit has an `Analysis` for each data set (plausible value or imputation). Its parameters are the
fixed effects, the entries of the random effects' covariance, and the family's ancillary ones, in
that order. phi is the same for orthonormal columns, and `coordinates.matrix` @ phi gives the
reported ones. A `sqrt` S of a covariance has V = S'S. A `Match` pairs the rows of two fits. A list
of weights has the rows' first, and then each level's, from the lowest up. `is_composite` marks the
pairwise likelihood, and `is_in_columns` the weights of method="mlwin".
"""
