"""The expected outcome of rows, integrated over the random effects, and its weighted means.

A row has m = E h(eta + e), with h the inverse link, eta = offset + x'beta, and e normal with the
variance s = z' Sigma z. Then dm/dbeta = x E h', and by the heat equation dm/ds = E h'' / 2.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ..._arrays import BoolArray, FloatArray, ratio
from ..._problem import Layout
from ...data._predictors import Matrices
from ...families._base import Family
from ...inference._analysis import Analysis
from ...inference._derived import Linearized
from ...inference._pooling import IDENTITY, LOG, LOGIT, Scale
from ...inference._sampled_rows import SampledRows
from ...survey._domains import Domains

PredictionType = Literal["response", "link"]


class ExpectedOutcomes(NamedTuple):
    """The rows' expected outcomes, with the gradient of their means.

    rows: (categories, rows), with one category unless the outcome has several.
    gradient: (subpopulations * categories, parameters), in phi.
    gradient_from: for some of the rows, the part of that gradient which they add.
    """

    rows: FloatArray
    gradient: FloatArray
    gradient_from: Callable[[BoolArray], FloatArray]

    def minus(self, other: "ExpectedOutcomes") -> "ExpectedOutcomes":
        """The row-by-row difference from `other`, with its gradients."""

        def gradient_from(chosen: BoolArray) -> FloatArray:
            return self.gradient_from(chosen) - other.gradient_from(chosen)

        return ExpectedOutcomes(
            self.rows - other.rows, self.gradient - other.gradient, gradient_from
        )

    def averaged(self, analysis: Analysis, domains: Domains) -> Linearized:
        """The weighted mean in each subpopulation, whose error includes the sampling of the rows.

        For a PSU that alone determines an effect, `SampledRows` also needs how far that effect
        moves the means through the PSU's own rows.
        """
        nesting = analysis.model.nesting
        lone = analysis.covariance.lone
        # Each such lone PSU has its top-level groups, and a square root of the covariance of phi
        # that it adds unseen. The empty first block lets vstack work when there is none.
        shown = [np.zeros((0, len(self.gradient)))]
        for groups, missed in lone.missed if lone else []:
            their_rows = np.isin(nesting.unit_of_rows(nesting.tree.depth - 1), groups)
            shown.append(missed @ self.gradient_from(their_rows).T)
        sampled = SampledRows.of(analysis, self.rows, domains, np.vstack(shown))
        return Linearized(domains.means(self.rows).ravel(), self.gradient, sampled)


def categories(family: Family, type: PredictionType) -> Sequence[object]:
    """The labels of the predictions that each row has, if it has several.

    Those are the outcome's categories, or on the link's scale a multinomial's linear predictors.
    """
    return family.categories() if type == "response" else family.predictor_names()


def interval_scale(family: Family, type: PredictionType) -> Scale:
    """The scale on which a mean's interval is formed, so that it stays within the mean's range.

    That is the log for a positive mean, and the logit for a probability, whatever its link.
    """
    if type == "link" or family.has_linear_mean:
        return IDENTITY
    return LOG if family.link == "log" else LOGIT


def orthonormal(analysis: Analysis, matrices: Matrices) -> Matrices:
    """The columns that go with phi, for any rows."""
    coordinates = analysis.estimate.coordinates
    return Matrices(coordinates.x(matrices.x), coordinates.z(matrices.z), matrices.offset)


@np.errstate(invalid="ignore")  # a row that cannot be predicted is NaN
def expected_outcomes(
    analysis: Analysis,
    matrices: Matrices,
    type: PredictionType,
    domains: Domains,
    factor: FloatArray,
) -> ExpectedOutcomes:
    """Each row's m, or with type="link" its eta, and the gradient of their means in `domains`.

    `matrices` has orthonormal columns. Each row is multiplied by its `factor`: one over the step
    of a difference quotient, or NaN if the row cannot be predicted.
    """
    layout = analysis.model.arrays.layout
    family = analysis.model.arrays.family
    coordinates = analysis.estimate.coordinates
    beta, entries, ancillary = layout.split(analysis.estimate.parameters)

    def gradient_from(chosen: BoolArray) -> FloatArray:
        """The gradient of the `chosen` rows' means, times their share of each mean's weight."""
        among = Domains(domains.codes[chosen], domains.weights[chosen], domains.count)
        columns = Matrices(*(values[..., chosen] for values in matrices))
        found = expected_outcomes(analysis, columns, type, among, factor[chosen])
        shares = ratio(among.totals, domains.totals).repeat(len(found.rows))
        return np.nan_to_num(found.gradient) * shares[:, None]

    if type == "link" or family.has_linear_mean:
        # phi's thresholds have taken up the means of X. eta holds no threshold, so put them back.
        x = matrices.x + (coordinates.centre @ coordinates.x_basis)[:, None]
        means = np.atleast_2d(layout.linear_predictor(matrices._replace(x=x), beta))
        # Here the random effects average out, so only beta has a derivative: the mean of x.
        gradient = np.zeros((domains.count, len(means), layout.size))
        gradient[:, layout.predictor_of_fixed, np.arange(layout.fixed)] = domains.means(x * factor)
    else:
        ancillary = family.working(ancillary)
        eta = layout.linear_predictor(matrices, beta)
        variance = layout.random_variance(entries, matrices.z)
        means = np.atleast_2d(family.marginal_mean(eta, variance, ancillary))
        # The derivatives of h, averaged over the normal e, stacked as `_chain_rule` takes them.
        of_h = family.averaged(partial(family.mean_derivatives, ancillary=ancillary), eta, variance)
        gradient = _chain_rule(layout, matrices, of_h.reshape(-1, *means.shape) * factor, domains)
    return ExpectedOutcomes(means * factor, gradient.reshape(-1, layout.size), gradient_from)


def _chain_rule(
    layout: Layout, matrices: Matrices, derivatives: FloatArray, domains: Domains
) -> FloatArray:
    """The gradient in phi of the means of m: (subpopulations, categories, parameters).

    `derivatives` (..., categories, rows) stacks E h' for each linear predictor, E h'' for each pair
    of them, and the derivative of m in each ancillary parameter.
    """
    count = layout.predictors
    first, second, in_ancillary = np.split(derivatives, [count, count + count**2])
    rows, columns = layout.entries
    # Half of ds / dSigma_ij, which is z_i z_j, and twice that for a covariance.
    products = matrices.z[rows] * matrices.z[columns] * np.where(rows == columns, 0.5, 1)[:, None]
    # For each entry of Sigma, the place of its two linear predictors in the flattened `second`.
    pair = layout.predictor_of_effect[rows] * count + layout.predictor_of_effect[columns]
    gradient = np.zeros((domains.count, first.shape[1], layout.size))
    for k in range(first.shape[1]):
        in_beta = first[layout.predictor_of_fixed, k] * matrices.x
        gradient[:, k, : layout.fixed] = domains.means(in_beta)
        gradient[:, k, layout.random] = domains.means(second[pair, k] * products)
    for k, values in enumerate(in_ancillary):
        gradient[:, :, layout.random.stop + k] = domains.means(values)
    return gradient
