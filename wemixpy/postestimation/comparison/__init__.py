"""Questions about two fits or more. Private.

_lr_test: the likelihood-ratio test; _nested finds what it tests.
_criteria: the AIC and BIC, and the share of each variance that is explained.
_weightings: one model under several weightings.
_average: the mean over the parts of `mix_by`.
"""
