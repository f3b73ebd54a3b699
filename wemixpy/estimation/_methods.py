"""Which likelihood a call gets: the closed form where there is one, and else quadrature."""

from .._problem import Problem
from ._protocol import Method
from .closed_form._likelihood import ClosedForm
from .pairwise._method import Pairwise
from .quadrature._method import NormalPosterior, Quadrature


def choose_method(name: str, nodes: int | None, problem: Problem) -> Method:
    if name == "pairwise":
        return Pairwise.for_problem(problem, nodes)
    if problem.family.has_normal_posterior and name != "quadrature":
        return ClosedForm() if problem.family.is_linear else NormalPosterior()
    return Quadrature.for_problem(problem, nodes)
