"""The weighted pairwise likelihood (Rao, Verret and Hidiroglou, 2013; Yi, Rao and Li, 2016).

_method.py       its grid, and how that is checked; read it first
_unpaired.py     what pairs cannot estimate
_pairs.py        the pairs and their weights, in stacks
_likelihood.py   the sum over the stacks
_normal.py       one stack of a linear model, in closed form
_integrated.py   one stack of any other family

A row has eta = offset + x'beta + z'u, with the random effects u = Lambda v, v standard normal, and
Sigma = Lambda Lambda'. Level 0 is the lowest groups, and `tree.depth - 1` the top level. A unit's
children are the units of the level below, or its rows. These recur in every file:

    weights[0], weights[k + 1]  conditional weights of the rows, and of the units of level k;
                                `total_weights` are the unconditional ones
    tree.counts[k]              how many children each unit of level k has; `row_counts(k)`, rows
    layout.widths[k]            the number of random effects at level k
    layout.entries              the rows [0] and the columns [1] of Lambda's free entries
    parameters                  beta, those entries (`layout.random`), and then the ancillary ones,
                                which are the family's own, such as log sigma or thresholds
    contrasts                   a multinomial row is split into this many, and `whole_rows` undoes
                                that; other families have 1
    y[0]                        the outcome; further columns hold such things as binomial trials
"""
