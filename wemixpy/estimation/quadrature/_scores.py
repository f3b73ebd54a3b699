"""The exact gradient of the quadrature, with the movement of its nodes.

The quadrature Q depends on the parameters theta directly, and through the mode m and the curvature
C that place its nodes:

    dQ/dtheta = E[complete-data score] + dQ/dC dC/dtheta + dQ/dm dm/dtheta.

With many nodes the first term would do. With few, and for Laplace above all, the others matter.
They are followed backwards, as in reverse-mode differentiation (Griewank and Walther, 2008), at the
cost of one more Newton solve. Here `d_x` is the derivative of Q in x, for each row and before its
weight: d_eta is (rows,), and d_loadings and d_eta_scales are (effects, rows).

The nodes are v = m + T (shift + z) for the grid's points z, where T is upper triangular and
T T' = (I + C)^-1. C = sum_rows w c a a', with c a row's curvature and a = Lambda'z its loadings.
"""

import numpy as np

from ..._arrays import FloatArray
from .._small import block_triangle, identity, matmul, matvec, transpose
from ._integrate import Integral
from ._louis import PosteriorMeans
from ._modes import factorize, solve


def scores(integral: Integral, means: PosteriorMeans) -> tuple[FloatArray, FloatArray]:
    """The top-level groups' weighted scores, (parameters, groups), and d_eta, (rows,).

    A row adds w x d_eta for beta, w z d_loadings' for Lambda, and for the ancillary parameters w
    times their columns times d_a. Each has the three terms of the equation above.
    """
    problem = integral.block.problem
    tree = problem.tree
    layout = problem.layout
    mode = integral.mode
    adaptation = integral.adaptation
    loadings = integral.loadings
    eta_scales = integral.eta_coefficients[1:]  # T'a, the derivative of eta in the grid point z
    # E[s (z + shift)] for the row's score s: means.score[0] is E[s], and the rest is E[s z].
    d_eta_scales = means.score[1:] + means.score[0] * tree.spread(0, integral.shifts[0])

    # Through the curvature, which scales the nodes.
    d_gram = tree.spread(0, _curvature_adjoint(integral, d_eta_scales))
    half_gradient = matvec(d_gram, eta_scales)  # of d_curvature in eta_scales
    d_curvature = np.einsum("qn,qn->n", half_gradient, eta_scales)
    d_eta = means.score[0] + problem.family.through_curvature(mode.eta, adaptation, d_curvature)

    # Through the mode, by the implicit function theorem.
    cholesky = factorize(problem, loadings, mode.density.curvature)
    posterior_means = [posterior.mean() for posterior in integral.posteriors]
    adjoint = tree.spread(0, solve(problem, cholesky, loadings * d_eta, posterior_means)[0])
    adjoint_eta = np.einsum("qn,qn->n", loadings, adjoint)
    d_eta -= mode.density.curvature * adjoint_eta

    # a enters eta at the mode, T'a, C (twice, hence the 2), and the equation of the mode.
    d_loadings = (
        d_eta * tree.spread(0, mode.effects[0])
        + matvec(integral.row_scales, d_eta_scales + 2 * adaptation.curvature * half_gradient)
        + mode.density.score * adjoint
    )
    weights = problem.total_weights[0]
    rows = np.zeros((layout.size, len(d_eta)))
    np.multiply(problem.x, d_eta * weights, out=rows[: layout.fixed])
    rows[layout.random] = problem.z[layout.entries[0]] * (d_loadings * weights)[layout.entries[1]]
    cross = problem.family.ancillary_derivatives(problem.y, mode.eta, integral.ancillary).cross
    for s, columns in enumerate(integral.block.ancillary_loadings):
        d_a = means.ancillary[s] + adaptation.ancillary[s] * d_curvature + cross[s] * adjoint_eta
        rows[layout.random.stop :] += columns * (d_a * weights)
    return tree.sum_up(rows), d_eta


def _curvature_adjoint(integral: Integral, d_eta_scales: FloatArray) -> FloatArray:
    """G, (effects, effects, lowest groups): a change dC in the curvature changes Q by tr(G T'dC T).

    T scales the nodes, v = m + T (shift + z). Changing it to T (I + E) changes Q by the sum of
    E_ij S_ij, where S (`d_scale`) is the posterior mean of I + (gradient in z) (shift + z)'. The I
    comes from log |T|, and the gradient is the log integrand's: the rows' part less the prior's
    T'v. S is zero where the quadrature is exact.

    T'(I + C) T = I must go on holding, so E + E' = -T'dC T, with E upper triangular like T. So only
    the upper triangle of S counts, and G is that triangle, mirrored below the diagonal, over -2.
    """
    problem = integral.block.problem
    tree = problem.tree
    by_level = []
    d_scale = integral.eta_coefficients[1:, None] * d_eta_scales
    for level, posterior in enumerate(integral.posteriors):
        nodes = posterior.nodes
        q = len(nodes)
        d_scale = tree.sum(level, d_scale * problem.weights[level])
        # E[b (z + shift)'] for b = (1, z): column 0 of the moments is E[b], the rest E[b z'].
        moments = posterior.moments[:, 1:] + posterior.moments[:, :1] * integral.shifts[level]
        # The prior's T' E[v (z + shift)']: v = nodes b, with the centre in column 0 and then T.
        d_scale -= matmul(transpose(nodes[:, 1:]), matmul(nodes, moments))
        d_scale[:q, :q] += identity(q)
        by_level.append(d_scale[:q])
        d_scale = d_scale[q:, q:]  # the part for the effects above goes on to the parent
    full = by_level[-1]
    for level in reversed(range(tree.depth - 1)):
        full = block_triangle(by_level[level], tree.spread(level + 1, full))
    upper = np.triu(np.ones(full.shape[:2], dtype=bool))[:, :, None]
    return np.where(upper, full, transpose(full)) / -2
