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
"""
