"""The weighted pairwise likelihood (Rao, Verret and Hidiroglou, 2013; Yi, Rao and Li, 2016).

_method.py       its grid, and how that is checked; read it first
_unpaired.py     what pairs cannot estimate
_pairs.py        the pairs and their weights, in stacks
_likelihood.py   the sum over the stacks
_normal.py       one stack of a linear model, in closed form
_integrated.py   one stack of any other family
"""
