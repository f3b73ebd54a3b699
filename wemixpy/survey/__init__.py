"""Strata, PSUs and replicates: the sampling variance of any total over rows. Private.

    _rows, _domains   the rows that get a variance, and the subpopulations among them
    _sampling         the variances themselves, by `Clusters` or `Replicates`; start reading here
    _strata           `StratifiedDesign`, and the `Clusters` or the jackknife that it gives
    _replicates       `ReplicateDesign` and `JackknifeZones`, and the `Replicates` that they give
    _designs          the choice between those
    _studies          the column names of PISA, TIMSS and PIRLS, as a table
    _conventions      that table, applied to the columns that a file has

A PSU is a primary sampling unit. Nothing here knows of models. Of the helpers from elsewhere,
`summing(codes, count)` is the 0/1 matrix that adds up rows by their code, `ratio` is a quotient
that is 0 where the divisor is, and `combined_codes` numbers the combinations of some columns from
0, with -1 for a missing one. `parents(children, owners)` gives two things: each child's owner, such
as each PSU's stratum, and the rows that disagree with it. `tree.spread(0, x)` gives each row its
group's x.
"""
