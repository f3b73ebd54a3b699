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

_SPACING = 0.025
_MARGIN = 14  # points, over which a spline forgets its ends


def normal_average(function: OfEta, eta: FloatArray, variance: FloatArray) -> FloatArray:
    sd = np.sqrt(variance)
    is_known = np.isfinite(eta + sd)
    if is_known.sum() < 2_000:
        return _trapezoid(function, eta, sd)
    coordinates = [eta[is_known], sd[is_known]]
    if np.ptp(coordinates[1]) <= 1e-12 * coordinates[1][0]:  # random intercepts
        coordinates.pop()
    firsts = [np.floor(values.min() / _SPACING) - _MARGIN for values in coordinates]
    places = [values / _SPACING - first for values, first in zip(coordinates, firsts, strict=True)]
    sizes = [int(place.max()) + _MARGIN + 1 for place in places]
    if 2 * np.prod(sizes, dtype=float) > len(eta):
        return _trapezoid(function, eta, sd)

    from scipy.ndimage import map_coordinates

    grid = (np.indices(sizes).reshape(len(sizes), -1) + np.c_[firsts]) * _SPACING
    table = _trapezoid(function, grid[0], np.abs(grid[1]) if len(grid) > 1 else sd[is_known][:1])
    result = np.full((table.size // grid.shape[1], len(eta)), np.nan)
    for row, values in zip(result, table.reshape(-1, *sizes), strict=True):
        row[is_known] = map_coordinates(values, places, mode="nearest")
    return result.reshape(*table.shape[:-1], -1)


def _trapezoid(function: OfEta, eta: FloatArray, sd: FloatArray) -> FloatArray:
    step = max(0.4 / float(np.max(sd, initial=1, where=np.isfinite(sd))), 0.004)
    points = np.arange(-round(7 / step), round(7 / step) + 1) * step
    mass = np.exp(-(points**2) / 2)
    terms = (m * function(eta + z * sd) for z, m in zip(points, mass, strict=True))
    return sum(terms) / mass.sum()


def multivariate_average(
    function: OfEta, eta: FloatArray, covariance: FloatArray, most: int
) -> FloatArray:
    """The same for `eta` (predictors, rows) with `covariance` (predictors, predictors, rows).

    It takes about `most` points.
    """
    eta = np.atleast_2d(eta)
    size = len(eta)
    covariance = covariance.reshape(size, size, -1)
    eta = eta + 0 * covariance.sum(axis=(0, 1))  # NaN where a slope's column is missing
    if (covariance == covariance[:, :, :1]).all():
        covariance = covariance[:, :, :1]
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance).T)
    root = (vectors * np.sqrt(values.clip(0))[:, None]).T  # (axes, predictors, rows)
    points, weights = _normal_points(size, most)
    pairs = zip(points, weights, strict=True)
    return np.asarray(sum(w * function(eta + np.tensordot(z, root, 1)) for z, w in pairs))


def _normal_points(dimensions: int, most: int) -> tuple[FloatArray, FloatArray]:
    """Gauss-Hermite's product rule; in many dimensions, Sobol's points and their mirror images."""
    if dimensions > 4:
        from scipy.stats import qmc

        uniform = qmc.Sobol(dimensions, seed=0).random_base2(int(np.log2(most)))
        points = special.ndtri(np.vstack([uniform, 1 - uniform]))
        return points, np.full(len(points), 1 / len(points))
    points, weights = gauss_hermite(min(round(most ** (1 / dimensions)), 61), dimensions, 1e-9)
    return points.T, weights
