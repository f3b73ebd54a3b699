"""Which likelihood a call gets: the closed form where there is one, and else quadrature."""

from collections.abc import Sequence

import numpy as np

from .._problem import Problem
from ._protocol import Method
from .closed_form._likelihood import ClosedForm
from .pairwise._method import Pairwise
from .quadrature._likelihood import Adaptive, QuadratureLikelihood
from .quadrature._method import Quadrature

_MOST_FOR_LOUIS = 4  # random effects; with more, differences of the gradient beat 3^q points


def choose_method(
    name: str, nodes: int | None, problem: Problem, parameter_names: Sequence[str] = ()
) -> Method:
    """The method for the user's `name` and `nodes` (nQuad, or None for the default).

    Unless "pairwise" or "quadrature" is asked for, a Gaussian model gets an exact likelihood, which
    ignores `nodes`: `ClosedForm` with one residual variance, and else `NormalPosterior`. Other
    families get quadrature. `parameter_names` serve the pairwise method's error messages.
    """
    if name == "pairwise":
        return Pairwise.for_problem(problem, nodes, parameter_names)
    if problem.family.has_normal_posterior and name != "quadrature":
        return ClosedForm() if problem.family.is_linear else NormalPosterior()
    return Quadrature.for_problem(problem, nodes)


class NormalPosterior(Adaptive):
    """The exact likelihood of a Gaussian model whose rows have variances of their own.

    Its posterior is exactly normal, so the integral is the height at the mode times a determinant.
    The Hessian needs moments up to the fourth, which three nodes give exactly.
    """

    def describe(self) -> str:
        return "closed form"

    def likelihood(self, problem: Problem) -> QuadratureLikelihood:
        """Three nodes a dimension, or with many effects one, which gives all but the Hessian."""
        if problem.layout.effects > _MOST_FOR_LOUIS:
            return QuadratureLikelihood(problem, 1)
        likelihood = QuadratureLikelihood(problem, 3)
        likelihood.hessian_tolerance = np.inf  # the Hessian is exact, and needs no check
        return likelihood
