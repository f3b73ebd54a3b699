"""Gradients near a maximum, with the nodes held where they were there.

A replicate moves each posterior by a fraction of its width, which the same nodes still cover. So
no mode need be found, and the gradient is just the posterior mean of the complete-data score,

    dl/dbeta = sum_i w_i x_i E[s_i],    dl/dLambda = sum_i w_i z_i E[s_i v]',

with s the score of a row in its eta. What this lacks of the exact gradient at the maximum is
added back, so that only the change in the grid's error remains.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import FloatArray, Weights
from .._small import matvec, transpose
from ._blocks import Block
from ._integrate import Integral, Posterior, sum_over_nodes

_EXACT = 1e-4  # the relative error in the groups' scores up to which the nodes may be held
# How far a posterior may move, in the nodes' standard deviations, and by what factors its variance
# may change, before the nodes no longer integrate it to about that accuracy.
_OFF_CENTRE = 1.5
_NARROWEST = 0.6
_WIDEST = 2


class HeldNodes:
    """The blocks' `integrals` at the maximum `x`, where the groups have the exact `scores`.

    lacking: (parameters, top-level groups), the exact scores less the held ones, unweighted.
    is_exact: whether that is little enough for the held nodes to be used.
    """

    def __init__(self, integrals: list[Integral], x: FloatArray, scores: FloatArray) -> None:
        self.integrals = integrals
        self.x = x
        held = [i.block.problem.tree.sum_up(self._row_scores(i, i.block, x)) for i in integrals]
        gaps = scores - np.hstack(held)
        self.lacking = gaps / np.concatenate([i.block.problem.weights[-1] for i in integrals])
        allowed = _EXACT * np.linalg.norm(scores, axis=1)
        self.is_exact = bool((np.linalg.norm(gaps, axis=1) <= allowed).all())

    def blocks(self, weights: Weights) -> list[Block]:
        """The same blocks under other weights."""
        starts = np.zeros(len(weights), dtype=int)
        blocks = []
        for integral in self.integrals:
            problem = integral.block.problem
            stops = starts + [len(weight) for weight in problem.weights]
            inside = tuple(w[a:b] for w, a, b in zip(weights, starts, stops, strict=True))
            blocks.append(integral.block.reweighted(replace(problem, weights=inside)))
            starts = stops
        return blocks

    def gradient(self, blocks: list[Block], x: FloatArray) -> FloatArray:
        """The gradient of -l at `x` for reweighted `blocks`; NaN if a posterior left its nodes."""
        top = np.concatenate([block.problem.weights[-1] for block in blocks])
        pairs = zip(self.integrals, blocks, strict=True)
        held = sum(self._row_scores(integral, block, x).sum(axis=1) for integral, block in pairs)
        return -held - self.lacking @ top

    def _row_scores(self, integral: Integral, block: Block, x: FloatArray) -> FloatArray:
        """Each row's weighted term of the gradient of l, (parameters, rows), on the held nodes.

        For beta and Lambda the terms are those at the top of this file, and for an ancillary
        parameter its column times the posterior mean of the row's derivative. All are NaN if a
        posterior has left its nodes.
        """
        problem = block.problem
        layout = problem.layout
        basis = integral.grids[0].basis
        beta, entries, ancillary = layout.split(x)
        nodes = integral.row_nodes
        # eta = coefficients'b, (b, rows); its fixed part goes with b's constant, at index 0.
        coefficients = matvec(transpose(nodes), layout.factor(entries).T @ problem.z)
        coefficients[0] += problem.offset + beta @ problem.x
        # Every replicate starts at the maximum, where only the weights differ.
        known = {c.rows.start: d for c, d in integral.stored.items() if np.array_equal(x, self.x)}
        densities, posteriors, _ = sum_over_nodes(
            block, integral.grids, coefficients, ancillary, integral.placement, known
        )

        moments = np.empty_like(coefficients)  # E[s b], for the grid's basis b
        scores = np.zeros((layout.size, len(problem.offset)))
        for groups, chunks in block.batches:
            for chunk in chunks:
                rows = chunk.rows
                probability = posteriors[0].joint[groups][chunk.group]
                # eta is needed for ancillary derivatives, and for a density that was not stored.
                if block.ancillary_loadings or chunk not in densities:
                    y = problem.y[:, rows, None]
                    eta = coefficients[:, rows].T @ basis
                    first = problem.family.ancillary_derivatives(y, eta, ancillary).first
                    for columns, values in zip(block.ancillary_loadings, first, strict=True):
                        means = np.einsum("nk,nk->n", probability, values)
                        scores[layout.random.stop :, rows] += columns[:, rows] * means
                density = densities.get(chunk) or problem.family.density(y, eta, ancillary)
                probability *= density.score
                moments[:, rows] = basis @ probability.T
        effect, node = layout.entries  # an entry's row picks the z, and its column the v
        scores[: layout.fixed] = problem.x * moments[0]  # E[s]
        scores[layout.random] = problem.z[effect] * matvec(nodes, moments)[node]
        is_covered = all(map(_is_covered, posteriors, problem.total_weights[1:]))
        return scores * (problem.total_weights[0] if is_covered else np.nan)


def _is_covered(posterior: Posterior, weights: FloatArray) -> bool:
    """Whether the units with weight have about the place and the width that the nodes assume.

    That is a posterior mean of 0 and a variance of 1 in each coordinate z of the grid.
    """
    z = np.arange(1, len(posterior.nodes) + 1)  # where this level's z sits in the basis
    mean = posterior.moments[0, z][:, weights > 0]
    variance = posterior.moments[z, z][:, weights > 0] - mean**2
    is_covered = (np.abs(mean) < _OFF_CENTRE) & (variance > _NARROWEST) & (variance < _WIDEST)
    return bool(is_covered.all())
