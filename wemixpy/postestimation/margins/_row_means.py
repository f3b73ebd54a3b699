"""The expected outcome of rows, integrated over the random effects, and its weighted means.

A row has m = E h(eta + e), with h the inverse link, eta = offset + x'beta, and e normal with the
variance s = z' Sigma z. Then dm/dbeta = x E h', and by the heat equation dm/ds = E h'' / 2.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import BoolArray, FloatArray, ratio
from ...data._predictors import Matrices
from ...families._base import Family
from ...inference._analysis import Analysis
from ...inference._derived import Linearized
from ...inference._pooling import IDENTITY, LOG, LOGIT, Scale
from ...inference._sampled_rows import SampledRows
from ...survey._domains import Domains


class RowMeans(NamedTuple):
    """rows: (categories, rows), with one category unless the outcome has several.

    gradient: (subpopulations * categories, parameters), of their means in phi.
    gradient_from: for some rows, the part of that gradient which they add.
    """

    rows: FloatArray
    gradient: FloatArray
    gradient_from: Callable[[BoolArray], FloatArray]

    def minus(self, other: "RowMeans") -> "RowMeans":
        def gradient_from(chosen: BoolArray) -> FloatArray:
            return self.gradient_from(chosen) - other.gradient_from(chosen)

        return RowMeans(self.rows - other.rows, self.gradient - other.gradient, gradient_from)

    def averaged(self, analysis: Analysis, domains: Domains) -> Linearized:
        """The means, whose errors include the sampling of the fit's rows."""
        nesting, lone = analysis.model.nesting, analysis.covariance.lone
        shown = [np.zeros((0, len(self.gradient)))]
        for groups, root in lone.missed if lone else []:
            own_rows = np.isin(nesting.unit_of_rows(nesting.tree.depth - 1), groups)
            shown.append(root @ self.gradient_from(own_rows).T)
        sampled = SampledRows.of(analysis, self.rows, domains, np.vstack(shown))
        return Linearized(domains.means(self.rows).ravel(), self.gradient, sampled)


def categories(family: Family, type: str) -> Sequence[object]:
    """The labels of the figures that each row has, if it has several."""
    return family.categories() if type == "response" else family.predictor_names()


def interval_scale(family: Family, type: str) -> Scale:
    """One on which a mean's interval stays within the mean's range."""
    if type == "link" or family.has_linear_mean:
        return IDENTITY
    return LOG if family.link == "log" else LOGIT


def orthonormal(analysis: Analysis, matrices: Matrices) -> Matrices:
    coordinates = analysis.estimate.coordinates
    return Matrices(coordinates.x(matrices.x), coordinates.z(matrices.z), matrices.offset)


def row_means(
    analysis: Analysis,
    matrices: Matrices,
    type: str,
    domains: Domains,
    factor: FloatArray | float = 1.0,
) -> RowMeans:
    """`matrices` has orthonormal columns. Each row's mean is multiplied by its `factor`."""
    layout, family = analysis.model.arrays.layout, analysis.model.arrays.family
    coordinates, (x, z, _) = analysis.estimate.coordinates, matrices
    beta, entries, own = layout.split(analysis.estimate.parameters)
    count, of_fixed = layout.predictors, layout.predictor_of_fixed
    gradient_from = partial(_gradient_from, analysis, matrices, type, domains, factor)
    if type == "link" or family.has_linear_mean:
        x = x + (coordinates.centre @ coordinates.x_basis)[:, None]  # eta holds no threshold
        gradient = np.zeros((domains.count, count, layout.size))
        gradient[:, of_fixed, np.arange(layout.fixed)] = domains.means(x * factor)
        means = np.atleast_2d(layout.linear_predictor(matrices._replace(x=x), beta))
        return RowMeans(means * factor, gradient.reshape(-1, layout.size), gradient_from)

    eta, own = layout.linear_predictor(matrices, beta), family.working(own)
    variance = layout.random_variance(entries, z)
    means = np.atleast_2d(family.marginal_mean(eta, variance, own))
    derivatives = family.averaged(partial(family.mean_derivatives, ancillary=own), eta, variance)
    derivatives = derivatives.reshape(-1, *means.shape) * factor
    first, second, in_own = np.split(derivatives, [count, count + count**2])
    rows, columns = layout.entries
    products = z[rows] * z[columns] * np.where(rows == columns, 0.5, 1)[:, None]
    of_entry = layout.predictor_of_effect[rows] * count + layout.predictor_of_effect[columns]
    gradient = np.zeros((domains.count, len(means), layout.size))
    for k in range(len(means)):
        gradient[:, k, : layout.fixed] = domains.means(first[of_fixed, k] * x)
        gradient[:, k, layout.random] = domains.means(second[of_entry, k] * products)
    for k, values in enumerate(in_own):
        gradient[:, :, layout.random.stop + k] = domains.means(values)
    return RowMeans(means * factor, gradient.reshape(-1, layout.size), gradient_from)


def _gradient_from(
    analysis: Analysis,
    matrices: Matrices,
    type: str,
    domains: Domains,
    factor: FloatArray | float,
    chosen: BoolArray,
) -> FloatArray:
    among = Domains(domains.codes[chosen], domains.weights[chosen], domains.count)
    columns = Matrices(*(values[..., chosen] for values in matrices))
    with np.errstate(invalid="ignore"):
        means = row_means(
            analysis, columns, type, among, np.broadcast_to(factor, len(chosen))[chosen]
        )
    shares = ratio(among.totals, domains.totals).repeat(len(means.rows))
    return np.nan_to_num(means.gradient) * shares[:, None]
