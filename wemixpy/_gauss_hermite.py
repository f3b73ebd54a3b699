"""The Gauss-Hermite product rule for the standard normal distribution.

For a standard normal z in q dimensions, E h(z) is about sum_k p_k h(z_k). The points z_k are all
combinations of the nodes of a one-dimensional rule, and p_k is the product of their weights. The
corners of that grid weigh next to nothing, and are pruned (Jaeckel, 2005).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ._arrays import FloatArray


class Rule(NamedTuple):
    points: FloatArray  # (dimensions, points)
    weights: FloatArray  # (points,), which sum to 1


@lru_cache(maxsize=32)
def gauss_hermite(nodes: int, dimensions: int, negligible: float = 0.0) -> Rule:
    """The rule with `nodes` a dimension, less the points that weigh `negligible` or less.

    The weights that remain are scaled to sum to 1.
    """
    abscissas, weights = special.roots_hermitenorm(nodes)
    line = _pruned(Rule(abscissas[None], weights / weights.sum()), negligible)
    rule = line
    # A further factor only lowers a weight, so pruning on the way loses nothing and saves memory.
    for _ in range(dimensions - 1):
        rule = _pruned(product(line, rule), negligible)
    return Rule(rule.points, rule.weights / rule.weights.sum())


def product(*rules: Rule) -> Rule:
    """All combinations of the rules' points, with the first rule's varying fastest."""
    points = np.zeros((0, 1))  # the product of no rules: one point without coordinates, of weight 1
    weights = np.ones(1)
    for rule in rules:
        earlier = np.tile(points, len(rule.weights))
        points = np.vstack([earlier, rule.points.repeat(len(weights), axis=1)])
        weights = np.outer(rule.weights, weights).ravel()
    return Rule(points, weights)


def _pruned(rule: Rule, negligible: float) -> Rule:
    keep = rule.weights > negligible
    return Rule(rule.points[:, keep], rule.weights[keep])
