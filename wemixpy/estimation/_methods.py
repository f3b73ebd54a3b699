"""Which likelihood a call gets: the closed form where there is one, and else quadrature."""

from dataclasses import dataclass

import numpy as np

from .._problem import Problem
from ._coordinates import Scaled
from ._protocol import Likelihood, Method, Start
from ._start import single_level_start
from .closed_form._likelihood import ClosedForm
from .pairwise._method import Pairwise
from .quadrature._likelihood import QuadratureLikelihood
from .quadrature._method import Quadrature


def choose_method(name: str, nodes: int | None, problem: Problem) -> Method:
    if name == "pairwise":
        return Pairwise.for_problem(problem, nodes)
    if problem.family.has_normal_posterior and name != "quadrature":
        return ClosedForm() if problem.family.is_linear else NormalPosterior()
    return Quadrature.for_problem(problem, nodes)


@dataclass(frozen=True)
class NormalPosterior(Method):
    """For a Gaussian model whose rows have their own variances.

    Its posterior is exactly normal, so the integral is the height at the mode times a determinant.
    The Hessian needs moments up to the fourth, which three nodes give exactly.
    """

    def describe(self) -> str:
        return "closed form"

    def likelihood(self, problem: Problem) -> QuadratureLikelihood:
        if problem.layout.effects > 4:  # differences of the gradient then cost less
            return QuadratureLikelihood(problem, 1)
        likelihood = QuadratureLikelihood(problem, 3)
        likelihood.hessian_tolerance = np.inf
        return likelihood

    def start(self, scaled: Scaled, raw: Problem, likelihood: Likelihood) -> Start:
        return single_level_start(scaled, raw)
