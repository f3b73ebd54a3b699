"""Small random problems, and finite differences to check derivatives against."""

import numpy as np
from helpers import OUTCOMES

from wemixpy._arrays import Tree
from wemixpy._problem import Layout, Problem
from wemixpy.families._base import Outcome


def random_problem(name, terms):
    rng = np.random.default_rng(0)
    counts = [rng.integers(1, 4, 8)]
    for _ in terms[1:]:
        counts.insert(0, rng.integers(1, 5, counts[0].sum()))
    tree, n = Tree(tuple(counts)), counts[0].sum()
    family = OUTCOMES[name][1]
    y = rng.integers(0, 4, (2, n) if family.name == "binomial" else n).astype(float)
    y = y + 0.5 * (family.name == "gamma")
    family, y = family.read(Outcome("y", y), [])
    layout = Layout(2, terms, len(family.ancillary_names()))
    weights = tuple(rng.uniform(0.5, 2, size) for size in (n, *tree.sizes))
    x, z = rng.normal(size=(2, n)), rng.normal(size=(layout.effects, n))
    point = rng.normal(size=layout.size) * 0.25
    if family.name == "ordinal":
        point[-3:] = [-1, 0, 1]
    return Problem(family, layout, tree, y, x, z, rng.normal(size=n) / 10, weights), point


def differences(function, x):
    return np.array([(function(x + e) - function(x - e)) / 2e-5 for e in 1e-5 * np.eye(len(x))])
