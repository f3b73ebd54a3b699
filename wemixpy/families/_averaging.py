"""The mean of f(eta + e) over a normal e, for many rows.

The trapezoid rule, unlike Gauss-Hermite's, stays exact when the link is nearly a step. The mean is
a smooth function of eta and of e's standard deviation, so for many rows it is tabulated, and read
off by cubic splines; the error of that is below 1e-8.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._arrays import FloatArray
from .._gauss_hermite import gauss_hermite

OfEta = Callable[[FloatArray], FloatArray]

# The table.
_LEAST_ROWS = 2_000  # for fewer, the rule itself is quick enough
_SPACING = 0.025  # in eta and in the SD; a cubic spline's error goes with its fourth power
_MARGIN = 14  # points, over which a spline forgets its ends: by a factor of 0.27 each

# The trapezoid rule, for a standard normal z.
_REACH = 7  # beyond it lies a probability of 3e-12
_STEP = 0.4  # in z and in eta, whichever is less; a logit is then exact to rounding
_LEAST_STEP = 0.004  # bounds the work, where the SD is over 100

# Several predictors.
_MOST_FOR_PRODUCT = 4  # dimensions; with more, a product rule would have too few nodes in each
_MOST_NODES = 61  # a dimension; further ones would add next to nothing
_NEGLIGIBLE = 1e-9  # the weight of a point that is left out


def normal_average(function: OfEta, eta: FloatArray, variance: FloatArray) -> FloatArray:
    """E function(eta + e) for each row, with e ~ N(0, variance); both are (rows,).

    The function may put further axes in front. A row with a missing value gets NaN.
    """
    sd = np.sqrt(variance)
    is_known = np.isfinite(eta + sd)
    if is_known.sum() < _LEAST_ROWS:
        return _trapezoid(function, eta, sd)
    coordinates = [eta[is_known], sd[is_known]]
    # With only random intercepts all SDs are equal, but for rounding, and the table needs only eta.
    if np.ptp(coordinates[1]) <= 1e-12 * coordinates[1][0]:
        coordinates.pop()
    # Along each axis, in units of the spacing: the table's first point, each row's place from
    # there, and the number of points.
    firsts = [np.floor(values.min() / _SPACING) - _MARGIN for values in coordinates]
    places = [values / _SPACING - first for values, first in zip(coordinates, firsts, strict=True)]
    sizes = [int(place.max()) + _MARGIN + 1 for place in places]
    if 2 * np.prod(sizes, dtype=float) > len(eta):  # the table would not halve the work
        return _trapezoid(function, eta, sd)

    from scipy.ndimage import map_coordinates

    grid = (np.indices(sizes).reshape(len(sizes), -1) + np.c_[firsts]) * _SPACING
    # The margin can reach below an SD of 0, where the mean is that at |SD|.
    table = _trapezoid(function, grid[0], np.abs(grid[1]) if len(grid) > 1 else sd[is_known][:1])
    result = np.full((table.size // grid.shape[1], len(eta)), np.nan)
    for row, values in zip(result, table.reshape(-1, *sizes), strict=True):
        row[is_known] = map_coordinates(values, places, mode="nearest")
    return result.reshape(*table.shape[:-1], -1)


def _trapezoid(function: OfEta, eta: FloatArray, sd: FloatArray) -> FloatArray:
    """`normal_average` as a sum over evenly spaced z, with weights in proportion to exp(-z^2 / 2).

    A step in z moves eta by sd times as much, so it is divided by the largest `sd` if that is over
    1.
    """
    step = max(_STEP / float(np.max(sd, initial=1, where=np.isfinite(sd))), _LEAST_STEP)
    points = np.arange(-round(_REACH / step), round(_REACH / step) + 1) * step
    weights = np.exp(-(points**2) / 2)
    terms = (w * function(eta + z * sd) for z, w in zip(points, weights, strict=True))
    return sum(terms) / weights.sum()


def multivariate_average(
    function: OfEta, eta: FloatArray, covariance: FloatArray, most: int
) -> FloatArray:
    """E function(eta + e) for `eta` (predictors, rows), with e ~ N(0, covariance).

    `covariance` is (predictors, predictors, rows). It is a weighted sum over about `most` standard
    normal points z, with e = S z for a square root S of the covariance. S comes from the
    eigenvectors, so that the covariance may be singular.
    """
    eta = np.atleast_2d(eta)
    size = len(eta)
    covariance = covariance.reshape(size, size, -1)
    eta = eta + 0 * covariance.sum(axis=(0, 1))  # NaN where a slope's column is missing
    # If all rows have the same covariance, one decomposition serves them all.
    if (covariance == covariance[:, :, :1]).all():
        covariance = covariance[:, :, :1]
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance).T)
    sqrt = (vectors * np.sqrt(values.clip(0))[:, None]).T  # (axes, predictors, rows)
    points, weights = _normal_points(size, most)
    pairs = zip(points, weights, strict=True)
    return np.asarray(sum(w * function(eta + np.tensordot(z, sqrt, 1)) for z, w in pairs))


def _normal_points(dimensions: int, most: int) -> tuple[FloatArray, FloatArray]:
    """About `most` points, (points, dimensions), and their weights, for a standard normal.

    They are Gauss-Hermite's. In many dimensions they are Sobol's, which come in powers of 2, and
    their mirror images, which make the odd moments exact; that gives up to twice `most`. The seed
    is arbitrary, and fixed so that results repeat.
    """
    if dimensions > _MOST_FOR_PRODUCT:
        from scipy.stats import qmc

        uniform = qmc.Sobol(dimensions, seed=0).random_base2(int(np.log2(most)))
        points = special.ndtri(np.vstack([uniform, 1 - uniform]))
        return points, np.full(len(points), 1 / len(points))
    nodes = min(round(most ** (1 / dimensions)), _MOST_NODES)
    points, weights = gauss_hermite(nodes, dimensions, _NEGLIGIBLE)
    return points.T, weights
