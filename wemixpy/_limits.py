"""Sizes past which a call is refused at once; vignettes/reference/limits.md states them.

None is a matter of statistics. Each is far above what a model needs, and is there so that a slip,
such as an id used as a factor, gets an error and does not fill the memory or run for hours.
"""

FORMULA_CHARACTERS = 20_000
FORMULA_DEPTH = 30  # of parentheses
EXPRESSION_OPERATORS = 200
TERMS = 1_000
INTERACTION_ORDER = 8  # variables in one term
FIXED_COLUMNS = 1_000
MATRIX_CELLS = 500_000_000  # rows times columns: 4 GB
RANDOM_EFFECTS = 20  # over all levels
CATEGORIES = 50  # of an ordinal or multinomial outcome
COUNT = 4_000_000  # of a negative binomial outcome
DEGREE = 25  # of a polynomial
COMBINATIONS = 1_000_000  # of the levels in interaction()
FIGURES = 20_000  # in one table of means or effects
FIGURE_CELLS = 50_000_000  # those times the PSUs or replicates

# Grids. The sizes are our own choices, which trade accuracy against time and memory. A grid that
# the user asks for is refused past them; one that the package chooses is kept within them.
NODES = 101  # a dimension, for adaptive quadrature
LARGEST_SET = 200  # rows of a group, all of whose pairs are used; a larger one is dealt into sets
PAIRWISE_NODES = 6_000  # a dimension; that grid is not adaptive, so sharp pairs need many
PAIRWISE_POINTS = 100_000  # over all dimensions, after pruning
MULTINOMIAL_POINTS = 729  # of the default grid: 9 nodes for 3 effects, or 3 for 6
GRID_POINTS = 1_000_000  # over all dimensions
# Rows times grid points, the work of one evaluation: at most, by default, and for a lattice.
GRID_WORK = 3_000_000_000
DEFAULT_GRID_WORK = 200_000_000
LATTICE_WORK = 10_000_000
# Lowest-level groups of one top-level group, times grid points: what is held at once, 320 MB.
GRID_CELLS = 40_000_000
ENDLESS_SD = 150  # a standard deviation of eta at which the link is a step, for any grid
