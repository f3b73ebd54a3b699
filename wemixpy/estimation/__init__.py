"""Maximising the pseudo-likelihood: arrays in, arrays out. Private.

A row i has the linear predictor eta_i = offset_i + x_i'beta + z_i'u. The random effects are
u = Lambda v with standard normal v, so that Sigma = Lambda Lambda' (Bates, Maechler, Bolker and
Walker, 2015). With conditional weights w, the pseudo-log-likelihood of Rabe-Hesketh and Skrondal
(2006) is built from the rows up:

    l_i = log f(y_i | eta_i)                                 for a row,
    l_j = log integral exp(sum_c w_c l_c) N(v_j; 0, I) dv_j  for a unit j with children c,
    l   = sum_g w_g l_g                                      over the top-level groups g.

Rows and units run along the last axis. Shapes are written with these words:

    rows, units   how many rows there are, and how many units at one level
    fixed         the length of beta
    q, effects    the number of random effects at one level, and at all levels
    entries       the number of free entries of Lambda
    ancillary     the number of the family's further parameters
    parameters    fixed + entries + ancillary

Level 0 is the lowest groups. `weights[0]` are the rows' conditional weights, `weights[k + 1]` those
of level k's units, and so `weights[-1]` the top level's. `layout.entries` holds the rows [0] and
the columns [1] of Lambda's free entries, and `layout.random` their place among the parameters. A
`Point` holds minus l, and its `detail` is None exactly where l cannot be computed.

A name that starts with `d_` is a derivative. Read `_solve.py` first: it chains the steps.

    _protocol.py     what a likelihood must give; `_methods.py` chooses one for a call
    _coordinates.py  the reported, orthonormal and working parameters
    _start.py        starting values; `_separation.py` finds the estimates that are infinite
    _search.py       other starts, finer grids and the boundary, around `_newton.py`'s steps
    _grid_error.py   how far another grid would move the estimates
    _optimum.py      refits from a maximum, for replicates; `_polish.py` needs only gradients
    _information.py  what each group is expected to tell of each parameter, for few groups
    _small.py, _threads.py   algebra on stacks of small matrices, and blocks of groups on threads
    closed_form/, quadrature/, pairwise/   the three likelihoods
"""
