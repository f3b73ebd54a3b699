"""Gradients near a maximum, with the nodes held where they were there.

A replicate moves each posterior by a fraction of its width, which the same nodes still cover. So
no mode need be found, and the gradient is just the posterior mean of the complete-data score,

    dl/dbeta = sum_i w_i x_i E[s_i],    dl/dLambda = sum_i w_i z_i E[s_i v]',

with s the slope of a row's log density. What this lacks of the exact gradient at the maximum is
added back, so that only the change in the grid's error remains.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import FloatArray, Weights
from .._small import matvec, transpose
from ._blocks import Block
from ._integrate import Integral, Posterior, sum_over_nodes

_EXACT = 1e-4  # the relative error in the groups' scores up to which the nodes may be held
_OFF_CENTRE = 1.5  # how far a posterior may move, in the nodes' standard deviations


class HeldNodes:
    def __init__(self, integrals: list[Integral], x: FloatArray, scores: FloatArray) -> None:
        """`integrals` are the blocks' at the maximum `x`, and `scores` the exact ones there."""
        self.integrals, self.x = integrals, x
        parts = [self._row_scores(i, i.block, x) for i in integrals]
        pairs = zip(integrals, parts, strict=True)
        held = np.hstack([i.block.problem.tree.sum_up(part) for i, part in pairs])
        self.top = np.concatenate([i.block.problem.weights[-1] for i in integrals])
        self.lacking = (scores - held) / self.top
        gaps, sizes = np.linalg.norm(scores - held, axis=1), np.linalg.norm(scores, axis=1)
        self.is_exact = bool((gaps <= _EXACT * sizes).all())

    def blocks(self, weights: Weights) -> list[Block]:
        """The same blocks under other weights."""
        starts, blocks = np.zeros(len(weights), dtype=int), []
        for integral in self.integrals:
            problem = integral.block.problem
            stops = starts + [len(weight) for weight in problem.weights]
            own = tuple(w[a:b] for w, a, b in zip(weights, starts, stops, strict=True))
            blocks.append(integral.block.reweighted(replace(problem, weights=own)))
            starts = stops
        return blocks

    def gradient(self, blocks: list[Block], x: FloatArray) -> FloatArray:
        """Of -l; NaN if a posterior has left its nodes."""
        top = np.concatenate([block.problem.weights[-1] for block in blocks])
        pairs = zip(self.integrals, blocks, strict=True)
        return (
            -sum(self._row_scores(i, block, x).sum(axis=1) for i, block in pairs)
            - self.lacking @ top
        )

    def _row_scores(self, integral: Integral, block: Block, x: FloatArray) -> FloatArray:
        problem, basis = block.problem, integral.grids[0].basis
        layout, family = problem.layout, problem.family
        beta, entries, own = layout.split(x)
        nodes = integral.row_nodes
        coefficients = matvec(transpose(nodes), layout.factor(entries).T @ problem.z)
        coefficients[0] += problem.offset + beta @ problem.x
        # Every replicate starts at the maximum, where only the weights differ.
        known = {c.rows.start: d for c, d in integral.stored.items() if np.array_equal(x, self.x)}
        densities, posteriors, _ = sum_over_nodes(
            block, integral.grids, coefficients, own, integral.placement, known
        )

        slopes = np.empty_like(coefficients)  # E[s b], for the grid's basis b
        scores = np.zeros((layout.size, len(problem.offset)))
        for groups, chunks in block.batches:
            for chunk in chunks:
                rows, probability = chunk.rows, posteriors[0].joint[groups][chunk.group]
                if block.slots or chunk not in densities:
                    y, eta = problem.y[:, rows, None], coefficients[:, rows].T @ basis
                    for slot, first in zip(
                        block.slots, family.ancillary_derivatives(y, eta, own).first, strict=True
                    ):
                        scores[layout.random.stop :, rows] += slot[:, rows] * np.einsum(
                            "nk,nk->n", probability, first
                        )
                probability *= (densities.get(chunk) or family.density(y, eta, own)).score
                slopes[:, rows] = basis @ probability.T
        scores[: layout.fixed] = problem.x * slopes[0]
        scores[layout.random] = (
            problem.z[layout.entries[0]] * matvec(nodes, slopes)[layout.entries[1]]
        )
        pairs = zip(posteriors, problem.total_weights[1:], strict=True)
        is_covered = all(_is_covered(posterior, weights) for posterior, weights in pairs)
        return scores * (problem.total_weights[0] if is_covered else np.nan)


def _is_covered(posterior: Posterior, weights: FloatArray) -> bool:
    """Whether the units that count have about the place and the width that the nodes assume."""
    own = np.arange(1, len(posterior.nodes) + 1)
    mean = posterior.moments[0, own][:, weights > 0]
    variance = posterior.moments[own, own][:, weights > 0] - mean**2
    return bool(((np.abs(mean) < _OFF_CENTRE) & (variance > 0.6) & (variance < 2)).all())
