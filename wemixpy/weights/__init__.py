"""The weights of each level: reading and scaling them. Private.

    Specification.weights -> Frame.weights -> Weighting.conditional -> Problem.weights
                 read_weights      conditional_weights       Weighting.applied

The first two steps are in `_reading`, and the last in `_scaling`. `_inclusion` approximates the
probability of a pair. Weight k belongs to the rows if k is 0, and else to the units of level k - 1.
"""
