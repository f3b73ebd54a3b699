"""The pairwise likelihood's grid, and how it is checked.

The Gauss-Hermite rule with n nodes has a spacing of pi / sqrt(n) standard deviations, which must be
less than the width of a pair's posterior. Binary rows need few nodes, and large counts many; most
of those lie where the normal density is negligible, and are left out. The grid then ends near 7
standard deviations, and is widened if a group's effect lies that far out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

from ... import _limits
from ..._errors import InputError, Note, counted
from ..._gauss_hermite import Rule, gauss_hermite, product
from ..._problem import Problem
from .._coordinates import Scaled
from .._grid_error import EXACT, USABLE, gains_by_stretching, grid_error, total_sd
from .._newton import Point, Run
from .._protocol import LARGE_SD, GridCheck, Likelihood, Method, Start
from .._start import single_level_start
from ._integrated import SharedGrid
from ._likelihood import PairwiseLikelihood, size_scaled
from ._unpaired import has_pairs, refuse_unpaired

# The nodes to begin with, by the number of random effects: for up to 4, some 20 to 600 points.
# More than 4 effects get the last entry. They are our own guesses, which `check_grid` refines.
_FIRST_NODES = {1: 21, 2: 11, 3: 7, 4: 5}
_FIRST_DIGITS = 11  # with which the grid ends near 7 standard deviations
_MOST_DIGITS = 176  # and near 28; doubled again, the weights would underflow
_MOST_BEFORE_PRUNING = 1e7  # points; more would take too long even to count


@dataclass(frozen=True)
class Pairwise(Method):
    """The pairwise likelihood, on a grid of `nodes` a dimension unless the model is linear.

    digits: points whose weight is below 10^-digits are left out of the grid.
    """

    digits: int = _FIRST_DIGITS

    is_composite = True

    @classmethod
    def for_problem(
        cls, problem: Problem, nodes: int | None, names: Sequence[str] = ()
    ) -> "Pairwise":
        """The first grid, or an InputError if pairs cannot fit the model.

        A linear model needs no grid. For others `nodes` below 3, or too many to compute, raise one
        too: the grid is not adapted, so one or two nodes cannot stand in for the integral.
        `names` are those of the parameters, for the message.
        """
        refuse_unpaired(problem, names)
        if problem.family.is_linear:
            return cls()
        if nodes is not None and nodes < 3:
            raise InputError(
                f"method='pairwise' has no Laplace approximation, and nQuad={nodes} is too few. "
                "Leave nQuad out."
            )
        first = _FIRST_NODES[min(problem.layout.effects, 4)]
        method = cls(nodes or first, is_default_grid=nodes is None)
        if not method.is_affordable(problem, cheap=False):
            raise InputError(
                f"method='pairwise' cannot compute a grid of {method.nodes} nodes for each of "
                f"{problem.layout.effects} random effects. Use fewer effects, or a smaller nQuad."
            )
        return method

    def describe(self) -> str:
        if self.nodes is None:
            return "closed form, pair by pair"
        return f"pair by pair, by quadrature with {self.nodes} nodes a dimension"

    def likelihood(self, problem: Problem) -> PairwiseLikelihood:
        grid = None if self.nodes is None else _grid(self.nodes, problem.layout.widths, self.digits)
        return PairwiseLikelihood(problem, grid)

    def start(self, scaled: Scaled, raw: Problem, likelihood: Likelihood) -> Start:
        """From a fit that ignores the groups, with the weights within them scaled to size.

        Groups of one row get no weight, since they could hide separation among the rows in pairs.
        """
        problem = size_scaled(scaled.problem)
        *within, top = problem.weights
        problem = replace(problem, weights=(*within, top * has_pairs(raw)))
        return single_level_start(replace(scaled, problem=problem), raw)

    def coarser(self, problem: Problem) -> Method | None:
        """Five nodes for the first steps, where that saves over half of the points; else None.

        From 8 nodes and two effects on it does: 25 points against 64. One effect's grid is small.
        """
        return Pairwise(5) if (self.nodes or 0) > 7 and problem.layout.effects > 1 else None

    def finer(self, problem: Problem, nodes: int | None = None, cheap: bool = False) -> Method:
        """The grid of `nodes`, or else of 2n - 1 for this one's n: about double, and still odd.

        It is itself in closed form, or if that grid is beyond the limits (`cheap`: for defaults).
        """
        if nodes is not None:
            return replace(Pairwise.for_problem(problem, nodes), digits=self.digits)
        if self.nodes is None:
            return self
        finer = replace(self, nodes=2 * self.nodes - 1)
        return finer if finer.is_affordable(problem, cheap) else self

    def check_grid(self, problem: Problem, run: Run) -> GridCheck:
        """Widen the grid if a group lies near its end; else refine it, unless the user chose it.

        It is set against one that reaches further and has one node more. An odd and an even rule
        err in opposite directions, which makes that a sharp check. Only the shift counts, since a
        composite likelihood's height is not on the scale of a true one's.
        """
        if self.nodes is None:  # the closed form is exact
            return GridCheck()
        wider = replace(self, digits=2 * self.digits)  # it reaches about sqrt(2) times as far
        shift = grid_error(replace(wider, nodes=self.nodes + 1), problem, run).shift
        check = GridCheck(shift, is_adequate=shift < USABLE)
        if shift < EXACT:
            return check
        can_widen = wider.is_affordable(problem, cheap=self.is_default_grid)
        if can_widen and grid_error(wider, problem, run).shift >= EXACT:
            return check._replace(better=wider)
        finer = self.finer(problem, cheap=True) if self.is_default_grid else self
        return check if finer is self else check._replace(better=finer)

    def variance_diverges(self, problem: Problem, point: Point) -> bool:
        """Whether the SD of eta's random part is large, and l is as high with eta stretched."""
        return total_sd(problem, point) > LARGE_SD and gains_by_stretching(self, problem, point)

    def is_affordable(self, problem: Problem, cheap: bool) -> bool:
        """Whether the grid is within the limits; `cheap` is the limit for defaults."""
        nodes = self.nodes or 1
        widths = problem.layout.widths
        if nodes > _limits.PAIRWISE_NODES or self.digits > _MOST_DIGITS:
            return False
        if len(_rule(nodes, 1, self.digits).weights) ** max(widths) > _MOST_BEFORE_PRUNING:
            return False
        points = prod(len(_rule(nodes, width, self.digits).weights) for width in widths)
        # The products over a row's pairs make each point several times dearer than in quadrature.
        # The 4 is our own rough allowance for that.
        work = _limits.DEFAULT_GRID_WORK / 4 if cheap else _limits.GRID_WORK
        # Squared, since the Hessian has a term for every two contrasts of a multinomial row.
        rows = len(problem.whole_rows.offset) * len(problem.family.contrasts()) ** 2
        return points <= _limits.PAIRWISE_POINTS and points * rows <= work

    def notes(self, problem: Problem) -> list[Note]:
        """Notes on top-level groups of one row, which are in no pair, and on sampled pairs."""
        counts = problem.tree.row_counts(problem.tree.depth - 1)
        texts = []
        if alone := int((counts == 1).sum()):
            texts.append(f"The estimates make no use of {counted(alone, 'group')} of one row.")
        if counts.max() > _limits.LARGEST_SET:
            texts.append(
                f"In groups of over {_limits.LARGEST_SET} rows a balanced random subset of the "
                "pairs was used, weighted to stand for all."
            )
        return [Note(text, None) for text in texts]


def _rule(nodes: int, dimensions: int, digits: int) -> Rule:
    """The Gauss-Hermite product rule, less the points that weigh 10^-digits or less."""
    return gauss_hermite(nodes, dimensions, 10.0**-digits)


@lru_cache(maxsize=8)
def _grid(nodes: int, widths: tuple[int, ...], digits: int) -> SharedGrid:
    """The product of all levels' rules, for `widths` effects at each."""
    rules = [_rule(nodes, width, digits) for width in widths]
    unshared = [product(*rules[:level]).weights for level in range(len(widths))]
    shared = [product(*rules[level:]).weights for level in range(len(widths))]
    return SharedGrid(product(*rules).points, unshared, shared)
