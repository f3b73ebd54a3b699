"""The weights of each level: reading and scaling them. Private.

    Specification.weights -> Frame.weights -> Weighting.conditional -> Problem.weights
                 read_weights      conditional_weights       Weighting.applied

The first two steps are in `_reading`, and the last in `_scaling`. `_inclusion` approximates the
probability of a pair. Weight k belongs to the rows if k is 0, and else to the units of level k - 1.

Level 0 is the lowest grouping, and the top is `tree.depth - 1`. `tree.sum(k, v)` adds the
children's values into the units of level k, and `tree.spread(k, v)` gives each child its unit's
value. `tree.totals` multiplies each weight by all those above it. `ratio(a, b)` is a / b, or 0
where b is 0.
"""
