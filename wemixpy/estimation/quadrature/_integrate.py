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
    """Where one level's nodes lie, and what they weigh.

    coefficients: (q + effects above, b, units); the nodes are this times the grid's basis.
    log_weights: (units, points above, own points), the log of each node's weight and prior density.
    """

    coefficients: FloatArray
    log_weights: FloatArray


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
        """E[v] = nodes E[b], (q, units). As b starts with 1, E[b] is the first row of `moments`."""
        return matvec(self.nodes, self.moments[0])

    def covariance(self) -> FloatArray:
        """Cov[v] = T (E[z z'] - E[z] E[z]') T', (q, q, units); 1: picks z from b = (1, z)."""
        central = self.moments[1:, 1:] - self.moments[1:, :1] * self.moments[:1, 1:]
        return matmul(matmul(self.nodes[:, 1:], central), transpose(self.nodes[:, 1:]))


@dataclass(frozen=True, eq=False)
class Integral:
    """A block's log-likelihood at given parameters, and what was learnt on the way.

    ancillary, factor, loadings: the family's parameters, Lambda, and Lambda'Z (effects, rows).
    adaptation, cholesky: the rows' curvatures that scale the nodes, and the factor of their I + C.
    row_scales: (effects, effects, rows), the T of each row's group.
    shifts: by level, the constants that are added to z.
    placement: each level's nodes.
    eta_coefficients: (b, rows); eta is this times the grid's basis.
    stored: the densities on the grid, if the block keeps them.
    value: the log-likelihood, without the family's constant.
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

    @property
    def magnitude(self) -> float:
        """sum_rows w (|log f| + 1) at the mode: the size of what was added, for judging rounding.

        The 1 allows for a log density near zero, which still has the rounding error of its parts.
        """
        return float((np.abs(self.mode.density.value) + 1) @ self.block.problem.total_weights[0])

    @property
    def nodes(self) -> FloatArray:
        """The coefficients of the lowest level's nodes, (effects, b, units)."""
        return self.placement[0].coefficients

    @cached_property
    def row_nodes(self) -> FloatArray:
        """`nodes`, repeated for each row of a group: (effects, b, rows)."""
        return self.block.problem.tree.spread(0, self.nodes)

    def densities(
        self, chunks: list[Chunk]
    ) -> Iterator[tuple[Chunk, Density, AncillaryDerivatives]]:
        """Each chunk with its log densities and their derivatives on the grid, (rows, points).

        Stored densities are reused. The ancillary derivatives are never stored, and are empty for
        a family without such parameters.
        """
        problem = self.block.problem
        for chunk in chunks:
            density = self.stored.get(chunk)
            in_ancillary = AncillaryDerivatives()
            if density is None or len(self.ancillary):
                y = problem.y[:, chunk.rows, None]
                eta = self.eta_coefficients[:, chunk.rows].T @ self.grids[0].basis
                density = density or problem.family.density(y, eta, self.ancillary)
                in_ancillary = problem.family.ancillary_derivatives(y, eta, self.ancillary)
            yield chunk, density, in_ancillary


class NodeSums(NamedTuple):
    """The results of summing over the nodes, as `Integral` describes them."""

    stored: dict[Chunk, Density]
    posteriors: list[Posterior]
    value: float


def integrate(
    block: Block,
    grids: tuple[Grid, ...],
    parameters: FloatArray,
    start: Mode | None,
    shifts: list[FloatArray],
) -> Integral | None:
    """Place the nodes at v = mode + T (shift + z), and sum over them; None without a mode.

    `start` is the mode at other parameters, to search from. `shifts` are by level.
    """
    problem = block.problem
    tree = problem.tree
    layout = problem.layout
    beta, entries, ancillary = layout.split(parameters)
    factor = layout.factor(entries)
    loadings = factor.T @ problem.z
    mode = find_mode(problem, problem.offset + beta @ problem.x, loadings, ancillary, start)
    if mode is None:
        return None
    adaptation = problem.family.adaptation(problem.y, mode.eta, ancillary)
    cholesky = factorize(problem, loadings, adaptation.curvature)
    scales = node_scales(problem, cholesky)
    row_scales = tree.spread(0, scales[0])
    # eta at the grid's centre, and then its slopes in z, which are T' times the loadings.
    eta_coefficients = np.concatenate([mode.eta[None], matvec(transpose(row_scales), loadings)])
    eta_coefficients[0] += np.einsum("qn,qn->n", eta_coefficients[1:], tree.spread(0, shifts[0]))

    placement = []
    for level, (q, grid) in enumerate(zip(layout.widths, grids, strict=True)):
        centre = mode.effects[level] + matvec(scales[level], shifts[level])
        nodes = np.hstack([centre[:, None], scales[level]])
        # Each node's log weight is the grid's, plus the prior's -v'v / 2, plus log |T| = -log_det.
        squares = ((nodes[:q].swapaxes(1, 2) @ grid.basis) ** 2).sum(axis=0)
        log_weights = (squares / -2).reshape(tree.sizes[level], -1, len(grid.log_weights))
        log_weights += grid.log_weights - cholesky[level].log_det[:, None, None]
        placement.append(Nodes(nodes, log_weights))

    sums = sum_over_nodes(block, grids, eta_coefficients, ancillary, placement)
    return Integral(
        block=block,
        grids=grids,
        ancillary=ancillary,
        factor=factor,
        loadings=loadings,
        mode=mode,
        adaptation=adaptation,
        cholesky=cholesky,
        row_scales=row_scales,
        shifts=shifts,
        placement=placement,
        eta_coefficients=eta_coefficients,
        **sums._asdict(),
    )


def sum_over_nodes(
    block: Block,
    grids: tuple[Grid, ...],
    eta_coefficients: FloatArray,
    ancillary: FloatArray,
    placement: list[Nodes],
    known: Mapping[int, Density] | None = None,
) -> NodeSums:
    """Integrate from the lowest level up, then pass the posteriors down.

    It returns the densities if the block keeps them, each level's posterior, and sum_g w_g l_g.
    `known` has any densities that need no computing, by the first row of their chunk.
    """
    problem = block.problem
    tree = problem.tree
    stored = {}
    log_integrand = np.zeros((tree.sizes[0], grids[0].size))
    for groups, chunks in block.batches:
        for chunk in chunks:
            if known:
                density = known[chunk.rows.start]
            else:
                eta = eta_coefficients[:, chunk.rows].T @ grids[0].basis
                density = problem.family.density(problem.y[:, chunk.rows, None], eta, ancillary)
            sums = chunk.sums @ density.value
            log_integrand[groups][: len(sums)] += sums  # a chunk may end before its batch does
            if block.keeps_densities:
                stored[chunk] = density

    conditionals = []
    for level, (_, log_weights) in enumerate(placement):
        terms = log_integrand.reshape(log_weights.shape) + log_weights
        largest = terms.max(axis=2, keepdims=True)  # taken out, so that exp cannot overflow
        terms = np.exp(terms - largest)
        total = terms.sum(axis=2, keepdims=True)
        conditionals.append(terms / total)
        loglik = (largest + np.log(total))[:, :, 0]
        if level + 1 < tree.depth:
            log_integrand = tree.sum(level + 1, loglik.T * problem.weights[level + 1]).T

    posteriors: list[Posterior] = []
    for level in reversed(range(tree.depth)):
        joint = conditionals[level]
        basis = grids[level].basis
        if posteriors:  # below the top: times the parent's probabilities of the points above
            joint = joint * posteriors[0].joint.repeat(tree.counts[level + 1], axis=0)[:, :, None]
        joint = joint.reshape(len(joint), -1)
        moments = np.stack([(basis * row) @ joint.T for row in basis])
        nodes = placement[level].coefficients[: problem.layout.widths[level]]
        posteriors.insert(0, Posterior(nodes, conditionals[level], joint, moments))
    # The top level has no points above it, so `loglik` ends with one column.
    return NodeSums(stored, posteriors, float(loglik[:, 0] @ problem.weights[-1]))
