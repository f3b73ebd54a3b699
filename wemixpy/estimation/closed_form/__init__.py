"""The likelihood of a linear model, whose integrals have a closed form.

_likelihood.py    its value, with beta and sigma profiled out; read this first
_derivatives.py   its gradient and exact Hessian, and the effects' posterior moments
_group_sums.py    many replicates at once, where they only reweight whole groups

Level 0 is the lowest grouping. Weights are numbered from the rows, as 0, so those of the units of
level k are number k + 1: conditional in `problem.weights`, and total in `problem.total_weights`.
`tree.sum(k, ...)` adds children into the units of level k, and `tree.spread` hands values down.
Among the columns [X, y], y is the last; among the parameters, log sigma is.
"""
