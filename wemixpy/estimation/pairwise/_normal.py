"""Pairs of a linear model, which are bivariate normal.

With the residuals r = y - x'beta, a pair has the covariance and the precision

    V = [v_j  c ],    Q = V^-1 = [a_jk  b   ],    v_j = z_j' Sigma z_j + sigma^2,
        [c    v_k]               [b     a_kj]     c   = z_j' Sigma_shared z_k,

and -log f = (log |V| + r'e) / 2 + log 2 pi, with e = Q r. For variance terms s and t, in which V is
linear with the derivatives V_s and V_t (Harville, 1977),

    d / ds      = (tr(Q V_s) - e' V_s e) / 2,
    d2 / ds dt  = e' V_s Q V_t e - tr(Q V_s Q V_t) / 2,
    d2 / dbeta ds = X' Q V_s e.

An array over pairs is (sets, j, k) and holds row j's value; its transpose holds row k's. With only
random intercepts V is the same for all pairs, and such arrays shrink to one number.
"""

import numpy as np

from ..._arrays import FloatArray
from ..._problem import Problem
from ._pairs import Pairs, PairSums


def normal_sums(problem: Problem, pairs: Pairs, parameters: FloatArray, hessian: bool) -> PairSums:
    """A stack's share of -l and of its derivatives, in the letters of the equations above.

    The derivatives are taken in the variances, and `jacobian` carries them to Lambda and log sigma.
    """
    layout = problem.layout
    weights = pairs.weights
    beta, entries, (log_sigma,) = layout.split(parameters)
    factor = layout.factor(entries)
    residual_variance = np.exp(2 * log_sigma)
    x = problem.x.T[pairs.rows]
    r = (problem.y[0, pairs.rows] - problem.offset[pairs.rows] - x @ beta)[:, :, None]

    dv, dc = _covariance_derivatives(problem, pairs)
    variances = np.append((factor @ factor.T)[layout.entries], residual_variance)
    v = np.tensordot(variances, dv, 1)
    c = np.tensordot(variances, dc, 1)
    determinant = v * _of_k(v) - c * c
    a = _of_k(v) / determinant
    b = -c / determinant
    e = a * r + b * _of_k(r)
    weighted_e = weights * e
    row_scores = weighted_e.sum(axis=2)
    # Each pair stands twice, so log |V| / 2 becomes / 4; r'e takes one row's term from each.
    value = _by_set(weights, np.log(determinant)).sum() / 4 + np.vdot(row_scores, r) / 2

    diagonal = a * dv + b * dc  # of Q V_s
    v_e = dv * e + dc * _of_k(e)
    variance_scores = (_by_set(weighted_e, v_e) - _by_set(weights, diagonal)) / 2
    jacobian = np.zeros((len(variances), len(variances)))
    jacobian[:-1, :-1] = layout.tangents(factor)[:, *layout.entries].T
    jacobian[-1, -1] = 2 * residual_variance  # d sigma^2 / d log sigma
    scores = np.vstack([np.einsum("gjp,gj->pg", x, row_scores), jacobian.T @ variance_scores])
    if not hessian:
        return PairSums(value, scores, None)

    flat_x = x.reshape(weights.shape[0] * weights.shape[1], -1)
    precision_x = (weights * a).sum(axis=2)[:, :, None] * x + (weights * b) @ x
    q_v_e = weights * (a * v_e + b * _of_k(v_e))
    mixed = flat_x.T @ q_v_e.sum(axis=3).reshape(len(dv), -1).T @ jacobian
    off_diagonal = a * dc + b * _of_k(dv)
    # Where one V serves all pairs, its traces need only their total weight.
    counts = weights if diagonal[0].size > 1 else weights.sum()
    traces = _inner(counts * diagonal, diagonal)
    traces += _inner(counts * off_diagonal, _of_k(off_diagonal))
    among_variances = jacobian.T @ (_inner(v_e, q_v_e) - traces / 2) @ jacobian
    # Sigma and sigma^2 are themselves curved in Lambda and log sigma.
    gradient = -variance_scores.sum(axis=1)
    in_sigma = layout.factor(gradient[:-1])
    rows, columns = layout.entries
    among_variances[:-1, :-1] += (in_sigma + in_sigma.T)[rows[:, None], rows] * (
        columns[:, None] == columns
    )
    among_variances[-1, -1] += 4 * residual_variance * gradient[-1]  # exp(2 s)'' = 4 exp(2 s)
    among_fixed = flat_x.T @ precision_x.reshape(flat_x.shape)
    return PairSums(value, scores, np.block([[among_fixed, mixed], [mixed.T, among_variances]]))


def _covariance_derivatives(problem: Problem, pairs: Pairs) -> tuple[FloatArray, FloatArray]:
    """The derivatives of v_j and of c in each entry of Sigma, and last in sigma^2.

    For the entry (a, b) they are 2 z_ja z_jb and z_ja z_kb + z_jb z_ka, halved if a = b, since a
    variance stands only once in Sigma. That of c is 0 for effects below the pairs' level, which the
    two rows do not share. For sigma^2 they are 1 and 0.
    """
    layout = problem.layout
    z = problem.z[:, pairs.rows, None]
    if not np.ptp(z, axis=(1, 2)).any():  # random intercepts: one row's z serves for all
        z = z[:, :1, :1]
    rows, columns = layout.entries
    halves = np.where(rows == columns, 0.5, 1)[:, None, None, None]
    is_shared = (rows >= layout.levels[pairs.level].start)[:, None, None, None]
    dv = 2 * halves * z[rows] * z[columns]
    dc = is_shared * halves * z[rows] * _of_k(z[columns])
    dc = dc + _of_k(dc)
    return np.concatenate([dv, np.ones_like(dv[:1])]), np.concatenate([dc, np.zeros_like(dc[:1])])


def _of_k(values: FloatArray) -> FloatArray:
    """From what each pair's row j has, (..., j, k), to what its row k has."""
    return values.swapaxes(-1, -2)


def _by_set(weights: FloatArray, values: FloatArray) -> FloatArray:
    """Each set's weighted sum over its pairs."""
    if values.shape[-1] == 1:  # one value for all pairs, as with only random intercepts
        return values[..., 0, 0] * weights.sum(axis=(1, 2))
    return np.einsum("gjk,...gjk->...g", weights, values)


def _inner(left: FloatArray, right: FloatArray) -> FloatArray:
    """The sum over all pairs of left[s] * right[t], for all variance terms s and t."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
