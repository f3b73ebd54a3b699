"""The likelihood of a linear model, whose integrals have a closed form.

_likelihood.py    its value, with beta and sigma profiled out; read this first
_derivatives.py   its gradient and exact Hessian, and the effects' posterior moments
_group_sums.py    many replicates at once, where they only reweight whole groups
"""
