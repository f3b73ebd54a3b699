"""What the search asks of an engine."""

from typing import NamedTuple, Protocol

from .._arrays import Array
from ._newton import Objective, Point, Run


class Solution(NamedTuple):
    """What inference needs at an optimum, in the working parameters."""

    parameters: Array
    loglik: float
    scores: Array  # (parameters, top-level units), weighted
    information: Array
    modes: list[Array]  # by level, (effects, units)
    means: list[Array]
    covariances: list[Array]  # by level, (effects, effects, units)


class Engine(Objective, Protocol):
    """A log-likelihood to search. The search vector may leave out parameters that profile out."""

    random: slice  # where Lambda's entries sit in the search vector

    def narrow(self, parameters: Array) -> Array:
        """The search vector for these working parameters."""

    def widen(self, point: Point, step: Array) -> Array:
        """The working parameters a small step away from `point`."""

    def loglik(self, parameters: Array) -> float: ...

    def finish(self, run: Run) -> Solution: ...
