"""What the search and the inference ask of a likelihood.

A `Method` is a recipe, small enough to send to a worker. For a problem it makes a `Likelihood`,
which holds whatever it precomputes. A new likelihood is one of each; contributing.md has the steps.

A likelihood gives -l(x) with its gradient (len(x),) and Hessian at a search vector x. At the
maximum it gives the scores s_g = w_g dl_g/dtheta of the top-level groups and the information
I = -d2l/dtheta2, in the working parameters theta. From them inference builds the sandwich
I^-1 Var(sum_g s_g) I^-1 (Binder, 1983).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._arrays import BoolArray, FloatArray, Weights
from .._errors import Note
from .._problem import Problem
from ._coordinates import Scaled
from ._newton import Objective, Point, Run

Gradient = Callable[[FloatArray], FloatArray]

LARGE = 20_000  # rows, past which an evaluation takes long enough for shortcuts to pay
# A standard deviation of eta. At 7, half the groups of a logit have probabilities outside 1 to 99%,
# so they come close to separating the outcome.
LARGE_SD = 7
ROUNDING = 1e-13  # relative to the terms of a long sum: some 500 times a double's precision


class Solution(NamedTuple):
    """What inference needs at an optimum, in the working parameters.

    parameters: (parameters,).
    loglik: with all the family's constants.
    scores: (parameters, top-level units), weighted.
    information: (parameters, parameters).
    modes, means: by level, the posterior modes and means of u, (q, units).
    covariances: by level, the posterior covariances of u, (q, q, units).
    weights: conditional weights that say how much each unit counts, if the problem's do not.
    """

    parameters: FloatArray
    loglik: float
    scores: FloatArray
    information: FloatArray
    modes: list[FloatArray]
    means: list[FloatArray]
    covariances: list[FloatArray]
    weights: Weights | None = None


class Likelihood(Objective, Protocol):
    """Called with a search vector, it gives minus the log-likelihood and its derivatives.

    The search vector is the working parameters, less any that are profiled out. A likelihood that
    profiles none can inherit `search_vector` and `parameters`.
    """

    random: slice  # where Lambda's entries sit in the search vector

    def search_vector(self, parameters: FloatArray) -> FloatArray:
        """The search vector for these working parameters."""
        return parameters

    def parameters(self, point: Point, step: FloatArray) -> FloatArray:
        """The working parameters a small step away from `point`."""
        return point.x + step

    def loglik(self, parameters: FloatArray) -> float:
        """With all constants, at any working parameters."""

    def solution(self, run: Run) -> Solution:
        """Scores, information and posteriors where `run` ended."""


class Start(NamedTuple):
    x: FloatArray  # a search vector
    separated: BoolArray  # for each reported parameter, whether it runs off to infinity
    point: Point | None = None  # the likelihood there, if that is known already


class GridCheck(NamedTuple):
    """A method's verdict on its grid, at a maximum. The default is that of an exact likelihood.

    shift: how many standard errors another grid moves the estimates; 0 if none was tried.
    is_adequate: whether the maximum may be reported as converged.
    better: the grid to go on with, if this one falls short and a better one is affordable.
    """

    shift: float = 0.0
    is_adequate: bool = True
    better: "Method | None" = None


@dataclass(frozen=True)
class Method(ABC):
    """A recipe for a likelihood. One without a grid needs only the three abstract methods.

    nodes: how many a dimension, if it integrates on a grid.
    is_default_grid: whether the user left that number to us.
    is_composite: whether it counts rows many times over, so that its Hessian is no information.
    profiles_sigma: whether sigma is profiled out, so that columns need not be in the outcome's
        units.
    """

    nodes: int | None = None
    is_default_grid: bool = False

    is_composite = False
    profiles_sigma = False

    @abstractmethod
    def describe(self) -> str:
        """How it integrates, for the summary."""

    @abstractmethod
    def likelihood(self, problem: Problem) -> Likelihood:
        """The likelihood of a scaled problem."""

    @abstractmethod
    def start(self, scaled: Scaled, raw: Problem, likelihood: Likelihood) -> Start:
        """Where to start. `raw` has the user's columns, so that separation can name them."""

    def random_starts(self, entries: int) -> int:
        """How many random starts it can afford, for a Lambda with this many entries.

        One for every three is our own choice: more entries leave more room for another maximum,
        but each start costs a search. So one effect gets none, and two correlated ones get one.
        """
        return entries // 3

    def coarser(self, problem: Problem) -> "Method | None":
        """A cheaper likelihood for the first steps; None if there is none."""
        return None

    def finer(self, problem: Problem, nodes: int | None = None, cheap: bool = False) -> "Method":
        """The same on a grid of `nodes`, or else on the next finer one; itself if there is none.

        `cheap` holds the next grid to the limits for defaults, not to those of what can be asked.
        """
        return self

    def check_grid(self, problem: Problem, run: Run) -> GridCheck:
        """Judge the grid where `run` ended, by `grid_error`. A method without one always passes."""
        return GridCheck()

    def variance_diverges(self, problem: Problem, point: Point) -> bool:
        """Whether the groups separate the outcome, so that a variance grows without bound."""
        return False

    def replicate_gradient(
        self, problem: Problem, x: FloatArray
    ) -> Callable[[Problem], Gradient] | None:
        """What gives a quick gradient near the maximum `x`, for the same rows under any weights.

        None if the method has no such shortcut; each replicate then gets a search of its own.
        """
        return None

    def refit_group_weights(
        self, problem: Problem, parameters: FloatArray, hessian: FloatArray, weights: FloatArray
    ) -> FloatArray | None:
        """The working parameters under many top-level `weights` at once; NaN where unsure.

        `weights` is (replicates, groups), and the result (replicates, parameters). `parameters` and
        `hessian` are those of the full sample. None if the method has no such shortcut.
        """
        return None

    def notes(self, problem: Problem) -> list[Note]:
        """What the summary should say about the method."""
        return []
