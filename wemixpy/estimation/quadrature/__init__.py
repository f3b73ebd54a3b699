"""The likelihood of any family, by adaptive quadrature.

_method.py       how many Gauss-Hermite nodes, and when they are checked; read it first
_lattice.py      the rule that takes over for steep likelihoods
_grid.py         the points of all levels, and how many are affordable
_likelihood.py   one evaluation, summed over the blocks of groups that `_blocks.py` cuts
_modes.py        where the nodes are centred, and how they are scaled
_integrate.py    the sum over the nodes
_scores.py       its exact gradient
_louis.py        its information
_held_nodes.py   a quicker gradient, for replicates

A row has eta = offset + x'beta + z'u, with the random effects u = Lambda v and v standard normal.
l is the weighted log-likelihood. Level 0 is the lowest groups; a unit's children are the units of
the level below, or its rows. Rows and units run along the last axis. These recur in every file:

    weights[0], weights[k + 1]  conditional weights of the rows, and of the units of level k;
                                `total_weights` are the unconditional ones
    tree.sum(k), tree.spread(k) add up the children of each unit of level k, and repeat its value
                                for them; `sum_up` adds all the way to the top level
    tree.sizes[k], .counts[k]   how many units level k has, and how many children each of them
    layout.widths[k], or q      the number of random effects at level k
    layout.entries              the rows [0] and the columns [1] of Lambda's free entries
    parameters                  beta, those entries (`layout.random`), and then the ancillary ones,
                                which are the family's own, such as a dispersion or thresholds
    contrasts                   a multinomial row is split into this many, and `whole_rows` undoes
                                that; other families have 1, and `layout.predictors` is 1 too
    b = (1, z)                  the basis of a grid point z: index 0 is the constant, and 1: is z
    T                           upper triangular, with T T' the inverse curvature at the mode
    nodes, (q, b, units)        v = nodes b, so [:, 0] is the grid's centre and [:, 1:] is T
    moments, (b, b, units)      the posterior E[b b'], so [0, 1:] is E[z] and [1:, 1:] is E[z z']
    point.detail                the likelihood's own record; None where it cannot be computed
"""
