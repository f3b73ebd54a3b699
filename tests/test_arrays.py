"""Positions in a tree of nested units."""

import numpy as np

from wemixpy._arrays import Tree


def test_first_rows_count_through_the_levels_below():
    tree = Tree((np.array([2, 1, 3, 2]), np.array([3, 1])))  # four classes in two schools
    assert tree.first_rows(0).tolist() == [0, 2, 3, 6]
    assert tree.first_rows(1).tolist() == [0, 6]
