"""The product rule, against the normal distribution's moments."""

import numpy as np
import pytest

from wemixpy._gauss_hermite import gauss_hermite


def test_three_nodes_give_the_moments_up_to_the_fifth():
    (a, b), weights = gauss_hermite(3, 2)
    moments = np.array([a**0, a * b, a**2, b**4, a**2 * b**4, b**5]) @ weights
    np.testing.assert_allclose(moments, [1, 0, 1, 3, 3, 0], atol=1e-12)


def test_pruning_leaves_out_just_the_negligible_points():
    full = gauss_hermite(13, 3)
    pruned = gauss_hermite(13, 3, 1e-9)
    np.testing.assert_array_equal(pruned.points, full.points[:, full.weights > 1e-9])
    assert len(pruned.weights) < len(full.weights) == 13**3
    assert np.exp(pruned.points.mean(axis=0)) @ pruned.weights == pytest.approx(np.exp(1 / 6))
