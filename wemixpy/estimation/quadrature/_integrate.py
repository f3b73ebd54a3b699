"""Nested adaptive Gauss-Hermite quadrature on one block.

A unit's nodes are v_k = mode + T z_k, with z_k the points of the grid, p_k their weights, and
T T' the inverse curvature at the mode. Given the nodes of the levels above,

    l_j = log |T| + log sum_k p_k exp(z_k'z_k / 2 + h_jk),    h_jk = sum_c w_c l_ck - v_k'v_k / 2,

where h (units, points) is the log integrand, and c runs over the unit's children (Liu and Pierce,
1994; Rabe-Hesketh, Skrondal and Pickles, 2005).

Every row's eta is linear in the grid's basis b = (1, z). One matrix product gives eta at all
points, and every posterior mean that the derivatives need is a moment of b.

Above the lowest level z can be shifted by a constant. A unit with hundreds of children has a narrow
posterior that lies several of its widths from the joint mode, where the grid would miss it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray
from ...families._base import Adaptation, AncillaryDerivatives, Density
from .._small import matmul, matvec, transpose
from ._blocks import Block, Chunk
from ._grid import Grid
from ._modes import CholeskyBlock, Mode, factorize, find_mode, node_scales


class Nodes(NamedTuple):
    """coefficients: (q + effects above, b, units); the nodes are this times the grid's basis.

    log_masses: (units, points above, own points), the log of each node's weight and prior density.
    """

    coefficients: FloatArray
    log_masses: FloatArray


class Posterior(NamedTuple):
    """One level's posterior over its grid.

    nodes: (q, b, units); the nodes are this times the grid's basis.
    conditional: (units, points above, own points), the probabilities given the points above.
    joint: (units, points), the probabilities of its own points and those above together.
    moments: (b, b, units), the posterior means of b b'.
    """

    nodes: FloatArray
    conditional: FloatArray
    joint: FloatArray
    moments: FloatArray

    def mean(self) -> FloatArray:
        return matvec(self.nodes, self.moments[0])

    def covariance(self) -> FloatArray:
        central = self.moments[1:, 1:] - self.moments[1:, :1] * self.moments[:1, 1:]
        return matmul(matmul(self.nodes[:, 1:], central), transpose(self.nodes[:, 1:]))


@dataclass(frozen=True, eq=False)
class Integral:
    """A block's log-likelihood at given parameters, and what was learnt on the way.

    own, factor, loadings: the family's parameters, Lambda, and Lambda'Z (effects, rows).
    adaptation, cholesky: the rows' curvatures that scale the nodes, and the factor of their I + C.
    row_scales: (effects, effects, rows), the T of each row's group.
    shifts: by level, the constants that are added to z.
    placement: each level's nodes.
    eta_coefficients: (b, rows); eta is this times the grid's basis.
    stored: the densities on the grid, if the block keeps them.
    value: the log-likelihood, without the family's constant.
    magnitude: the size of what was added up, for judging rounding error.
    """

    block: Block
    grids: tuple[Grid, ...]
    ancillary: FloatArray
    factor: FloatArray
    loadings: FloatArray
    mode: Mode
    adaptation: Adaptation
    cholesky: list[CholeskyBlock]
    row_scales: FloatArray
    shifts: list[FloatArray]
    placement: list[Nodes]
    eta_coefficients: FloatArray
    stored: dict[Chunk, Density]
    posteriors: list[Posterior]
    value: float
    magnitude: float

    @property
    def nodes(self) -> FloatArray:
        """The lowest level's, with the effects above."""
        return self.placement[0].coefficients

    @cached_property
    def row_nodes(self) -> FloatArray:
        return self.block.problem.tree.spread(0, self.nodes)

    def densities(
        self, chunks: list[Chunk]
    ) -> Iterator[tuple[Chunk, Density, AncillaryDerivatives]]:
        problem = self.block.problem
        for chunk in chunks:
            density = self.stored.get(chunk)
            own = AncillaryDerivatives()
            if density is None or len(self.ancillary):
                y = problem.y[:, chunk.rows, None]
                eta = self.eta_coefficients[:, chunk.rows].T @ self.grids[0].basis
                density = density or problem.family.density(y, eta, self.ancillary)
                own = problem.family.ancillary_derivatives(y, eta, self.ancillary)
            yield chunk, density, own


def integrate(
    block: Block,
    grids: tuple[Grid, ...],
    parameters: FloatArray,
    start: Mode | None,
    shifts: list[FloatArray],
) -> Integral | None:
    """Place the nodes around the mode, and sum over them; None without a mode."""
    problem = block.problem
    tree, layout, family = problem.tree, problem.layout, problem.family
    beta, entries, own = layout.split(parameters)
    factor = layout.factor(entries)
    loadings = factor.T @ problem.z
    mode = find_mode(problem, problem.offset + beta @ problem.x, loadings, own, start)
    if mode is None:
        return None
    adaptation = family.adaptation(problem.y, mode.eta, own)
    cholesky = factorize(problem, loadings, adaptation.curvature)
    scales = node_scales(problem, cholesky)
    row_scales = tree.spread(0, scales[0])
    eta_coefficients = np.concatenate([mode.eta[None], matvec(transpose(row_scales), loadings)])
    eta_coefficients[0] += np.einsum("qn,qn->n", eta_coefficients[1:], tree.spread(0, shifts[0]))

    placement = []
    for level, (q, grid) in enumerate(zip(layout.widths, grids, strict=True)):
        centre = mode.effects[level] + matvec(scales[level], shifts[level])
        nodes = np.hstack([centre[:, None], scales[level]])
        squares = ((nodes[:q].swapaxes(1, 2) @ grid.basis) ** 2).sum(axis=0)
        log_masses = (squares / -2).reshape(tree.sizes[level], -1, len(grid.log_weights))
        log_masses += grid.log_weights - cholesky[level].log_det_root[:, None, None]
        placement.append(Nodes(nodes, log_masses))

    stored, posteriors, value = sum_over_nodes(block, grids, eta_coefficients, own, placement)
    magnitude = float((np.abs(mode.density.value) + 1) @ problem.total_weights[0])
    return Integral(
        block, grids, own, factor, loadings, mode, adaptation, cholesky, row_scales, shifts,
        placement, eta_coefficients, stored, posteriors, value, magnitude,
    )  # fmt: skip


def sum_over_nodes(
    block: Block,
    grids: tuple[Grid, ...],
    eta_coefficients: FloatArray,
    ancillary: FloatArray,
    placement: list[Nodes],
    known: Mapping[int, Density] | None = None,
) -> tuple[dict[Chunk, Density], list[Posterior], float]:
    """Integrate from the lowest level up, then pass the posteriors down.

    Returns the densities if the block keeps them, the posteriors, and the log-likelihood. `known`
    has any densities that need no computing, by the first row of their chunk.
    """
    problem, tree, stored = block.problem, block.problem.tree, {}
    log_integrand = np.zeros((tree.sizes[0], grids[0].size))
    for groups, chunks in block.batches:
        for chunk in chunks:
            if known:
                density = known[chunk.rows.start]
            else:
                eta = eta_coefficients[:, chunk.rows].T @ grids[0].basis
                density = problem.family.density(problem.y[:, chunk.rows, None], eta, ancillary)
            sums = chunk.sums @ density.value
            log_integrand[groups][: len(sums)] += sums
            if block.keeps_densities:
                stored[chunk] = density

    conditionals = []
    for level, (_, log_masses) in enumerate(placement):
        terms = log_integrand.reshape(log_masses.shape) + log_masses
        largest = terms.max(axis=2, keepdims=True)
        terms = np.exp(terms - largest)
        total = terms.sum(axis=2, keepdims=True)
        conditionals.append(terms / total)
        loglik = (largest + np.log(total))[:, :, 0]
        if level + 1 < tree.depth:
            log_integrand = tree.sum(level + 1, loglik.T * problem.weights[level + 1]).T

    posteriors: list[Posterior] = []
    for level in reversed(range(tree.depth)):
        joint, basis = conditionals[level], grids[level].basis
        if posteriors:
            joint = joint * posteriors[0].joint.repeat(tree.counts[level + 1], axis=0)[:, :, None]
        joint = joint.reshape(len(joint), -1)
        moments = np.stack([(basis * row) @ joint.T for row in basis])
        own_nodes = placement[level].coefficients[: problem.layout.widths[level]]
        posteriors.insert(0, Posterior(own_nodes, conditionals[level], joint, moments))
    return stored, posteriors, float(loglik[:, 0] @ problem.weights[-1])
