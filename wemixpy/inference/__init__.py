"""Sampling variances, pooling and tests. Private.

From an `Estimate` to a `Fitted`:

    _covariance    the covariance of the parameters, by sandwich or from replicates
    _small_sample  Satterthwaite's degrees of freedom for each quantity
    _lone_groups   the quantities whose variance rests on one PSU, and so get no standard error
    _analysis      the record of one data set's fit
    _fitted        the record of all data sets' fits, of which every question is a function

From any function of the parameters to its interval and test:

    _derived       the one route, by the delta method; start reading here
    _sampled_rows  what a mean over rows adds to it
    _pooling       Rubin's rules, intervals and Wald tests
    _rao_scott     likelihood ratio tests under a design
    _leverage      by how much a sandwich falls short with few PSUs

The parameters are phi, those of orthonormal columns. A covariance V is held as a square root: a
matrix S, (any rows, variables), with S'S = V. `whitening(S)` is a matrix T with T'VT = I, and a
column for each direction that varies. Sigma is the covariance of the random effects, and a PSU is a
primary sampling unit. A data set is one plausible value or imputed frame.
"""
