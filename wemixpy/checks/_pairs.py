"""Where the pairwise likelihood estimates something else than the usual one.

A group of N rows has N (N - 1) / 2 pairs, and a pair says more about the slope between groups than
about that within them. If the model is right, both cost only efficiency. Each check here regresses
the marginal residuals, and takes its standard errors from the survey's design.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special

from .._arrays import FloatArray, ratio
from .._errors import listed
from ..data._build import deal
from ..data._model_data import ModelData
from ..data._predictors import Predictors
from ..estimation.pairwise._likelihood import weights_in_pairs
from ..formula._bind import uses
from ..formula._labels import Component, Effect
from ..formula._split import Grouping
from ..inference._analysis import Analysis
from ..survey._domains import Domains
from ..weights._inclusion import sampled_hajek_terms
from ._occasions import occasions

_SIGNIFICANCE = 0.01  # of each check; at 5% too many sound fits would get a note
_NOTABLE_SHIFT = 0.5  # standard errors; such a bias takes a 95% interval to 92%
_COLLINEAR = 1e-10  # for orthonormal columns, what is less than this is rounding
_LEAST_BETWEEN = 1e-3  # the share of a predictor's variance that its groups' means must add


def size_effect(analysis: Analysis) -> float:
    """How far the fixed effects move if each row, or each group, counts once and not by its pairs.

    The residuals are regressed on X under each of the three weightings. A coefficient's move is
    divided by the larger of `_NOTABLE_SHIFT` standard errors and the least move that is
    significant by Bonferroni's rule. The result is the largest such ratio, so above 1 it matters.
    """
    model = analysis.model
    by_pairs, by_groups = _counted_by_pairs_and_groups(model)
    by_rows = model.population_weights()
    x = _columns(analysis)
    all_residuals = _marginal_residuals(analysis)
    # Two weightings are compared with pairs, for each residual and coefficient. `critical` is the
    # two-sided t quantile, on at least 1 degree of freedom so that it exists.
    tests = 2 * len(all_residuals) * len(x)
    critical = -special.stdtrit(max(analysis.covariance.df, 1), _SIGNIFICANCE / 2 / tests)

    def errors(influence: FloatArray) -> FloatArray:
        """By the design, but at least as for independent rows: a lone group's column has none."""
        floor = np.linalg.norm(influence, axis=1)
        # The influences hold their weights already, and `_errors` multiplies by `by_rows`.
        return np.maximum(_errors(analysis, ratio(influence, by_rows)), floor)

    largest = 0.0
    for residuals in all_residuals:
        paired, paired_influence = _regression(x, residuals, by_pairs)
        notable = _NOTABLE_SHIFT * errors(paired_influence)
        for weights in (by_rows, by_groups):
            other, influence = _regression(x, residuals, weights)
            clear = critical * errors(paired_influence - influence)
            moves = ratio(np.abs(paired - other), np.maximum(notable, clear))
            largest = max(largest, float(moves.max()))
    return largest


def _counted_by_pairs_and_groups(model: ModelData) -> tuple[FloatArray, FloatArray]:
    """The rows' weights, if a top-level group counts by its pairs, and if it counts once.

    A group's size is estimated for each row from its partners. Size scaling would use the row's
    own weight too, and its bias in small groups would pass for an effect of size.

    By pairs, a row's weight is the sum of those of its pairs. Over its total weight, that estimates
    its number of partners, and 1 more, for itself, is the size N. Counting the group once gives it
    total weight / N, or the group's weight if it is in no pair. Both count each trial of cbind().
    """
    arrays = model.arrays
    tree = model.nesting.tree
    weights = model.weighting.conditional
    hajek = arrays.hajek or sampled_hajek_terms(model.weighting)
    by_pairs = weights_in_pairs(replace(arrays, weights=weights, hajek=hajek, deal=deal(arrays)))
    by_rows = tree.totals(weights)[0]
    sizes = 1 + by_pairs / by_rows
    alone = tree.to_rows(tree.depth - 1, weights[-1])
    trials = arrays.family.trials(arrays.y)
    return by_pairs * trials, np.where(by_pairs > 0, by_rows / sizes, alone) * trials


def two_slopes(analysis: Analysis, level: int) -> str | None:
    """Advice on the predictors whose slopes differ within and between the groups of `level`.

    It is a score form of Mundlak's (1978) test: whether the groups' means of a predictor explain
    the residuals, once both are adjusted for X. The statistic is the population mean of their
    product over its standard error, two-sided normal. The result is None if no slope differs.
    """
    model = analysis.model
    arrays = model.arrays
    predictors = model.predictors
    weights = model.population_weights()
    x = _columns(analysis)

    def unexplained(values: FloatArray) -> FloatArray:
        """The residuals of `values` from their weighted regression on X."""
        scale = np.sqrt(weights)
        coefficients = np.linalg.lstsq((x * scale).T, (values * scale).T, rcond=_COLLINEAR)[0]
        return values - coefficients.T @ x

    # A multinomial model repeats the columns for each linear predictor; one copy is enough.
    is_first = arrays.layout.predictor_of_fixed == 0
    centred = (arrays.x - (arrays.x @ weights)[:, None])[is_first]
    means = unexplained(_group_means(model, centred, level))
    # A predictor of the groups, or one whose mean is in the model already, has a single slope.
    is_mixed = means**2 @ weights > _LEAST_BETWEEN * (centred**2 @ weights)
    if not is_mixed.any():
        return None
    is_clear = np.zeros(is_mixed.sum(), dtype=bool)
    critical = -special.ndtri(_SIGNIFICANCE / 2)
    for residuals in _marginal_residuals(analysis):
        scores = means[is_mixed] * unexplained(residuals)
        is_clear |= np.abs(scores @ weights) > critical * _errors(analysis, scores)

    times = occasions(model) if is_clear.any() else set()
    effects = [predictors.fixed[k] for k in np.flatnonzero(is_mixed)[is_clear]]
    # A person's mean time tells only which waves were missed, which is no second slope.
    effects = [e for e in effects if times.isdisjoint(uses([c.atom for c in e.components]))]
    return _add_the_means(predictors, effects, model.nesting.levels[level].grouping)


def _add_the_means(predictors: Predictors, effects: list[Effect], grouping: Grouping) -> str | None:
    """The advice for `effects` with two slopes: as calls if all can be typed, else in words.

    An interaction needs the mean of each product of its components' columns. Effects with no column
    left to average are skipped, and if all are, the result is None.
    """
    names = []
    columns: list[tuple[str | None, ...]] = []
    for effect in effects:
        factors = [_typed_columns(predictors, component) for component in effect.components]
        if factors and all(factors):
            names.append(effect.python)
            columns += product(*factors)
    if not names:
        return None
    if any(None in column for column in columns):
        how = ". For a factor, first make a 0/1 column for each level but one, and average those"
    else:
        texts = dict.fromkeys(map(_product, columns))
        how = ": " + " + ".join(f"group_mean({text}, {grouping.text})" for text in texts)
    return (
        f"The slope of {listed(names, 3)} differs within and between groups of '{grouping.name}', "
        "and pairs lean far more on the one between than the default likelihood does. To separate "
        f"them, add the group's mean as a predictor{how}."
    )


def _product(factors: Sequence[str | None]) -> str:
    """As it is typed: among several factors, a comparison needs brackets."""
    is_alone = len(factors) == 1
    return " * ".join(f"{f}" if is_alone or " == " not in f"{f}" else f"({f})" for f in factors)


def _typed_columns(predictors: Predictors, component: Component) -> Sequence[str | None]:
    """The columns of one component of an effect, as group_mean() takes them.

    A factor gives a comparison for each level but the first, whatever its contrasts, or None for a
    level that has no literal, as an interval or a date has not. A basis, such as poly(x, 2), gives
    its variable, unless the model has the mean of that already.
    """
    atoms = predictors.formula.atoms
    coding = next(predictors.codings[name] for name in atoms if atoms[name] == component.atom)
    node = component.atom.node
    if coding.levels:
        # Of C(f, contrasts), the comparison needs f alone.
        factor = node.arguments[0] if node.callee == "C" else component.atom.text
        return [
            f"{factor} == {level!r}" if isinstance(level, str | int | float) else None
            for level in coding.levels[1:]
        ]
    if coding.width == 1:
        return [component.atom.text]
    averaged = uses([atom for atom in atoms.values() if atom.node.callee == "group_mean"])
    names = [name for name in uses([component.atom]) if name not in averaged]
    return [name if name.isidentifier() else f"`{name}`" for name in names]


def _group_means(model: ModelData, values: FloatArray, level: int) -> FloatArray:
    """For each row, the mean of `values`, (variables, rows), in its group of `level`.

    They are weighted as group_mean() would weight them: by the rows' total weights.
    """
    tree = model.nesting.tree
    given = model.frame.total_weights
    weights = np.ones(values.shape[1]) if given is None else given[model.nesting.order]
    means = tree.sum_up(values * weights, 0, level) / tree.sum_up(weights, 0, level)
    return tree.to_rows(level, means)


def _columns(analysis: Analysis) -> FloatArray:
    """The orthonormal columns of one linear predictor, and a constant: (columns, rows).

    A multinomial model repeats them for each predictor, so the first is taken. The constant is
    added only if none of them is one, as in an ordinal model.
    """
    arrays = analysis.model.arrays
    x = analysis.estimate.coordinates.x(arrays.x)[arrays.layout.predictor_of_fixed == 0]
    has_constant = (np.ptp(x, axis=1) < _COLLINEAR).any()
    return x if has_constant else np.vstack([x, np.ones(x.shape[1])])


def _regression(x: FloatArray, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Weighted least squares: the coefficients, and each row's influence on them.

    b = (X'WX)^-1 X'Wy, and row i has the influence (X'WX)^-1 x_i w_i (y_i - x_i'b): (columns,
    rows). The inverse is a generalised one, as zero weights can leave columns collinear.
    """
    weighted = x * weights
    projection = np.linalg.pinv(weighted @ x.T, _COLLINEAR, hermitian=True) @ weighted
    coefficients = projection @ y
    return coefficients, projection * (y - coefficients @ x)


def _errors(analysis: Analysis, values: FloatArray) -> FloatArray:
    """The standard errors of the population means of `values`, (variables, rows).

    They are by the fit's design: each PSU or replicate gives a deviation, and their squares add up
    to the variance. The one domain is the whole population.
    """
    whole = Domains.whole(analysis.model.population_weights())
    return np.asarray(np.linalg.norm(analysis.sampling.deviations_of_means(values, whole), axis=0))


def _marginal_residuals(analysis: Analysis) -> FloatArray:
    """The outcome less its mean over the random effects: (categories or 1, rows).

    The mean is E[h(eta + v)], with h the family's mean function, eta = offset + x'beta, and v the
    random part, normal with variance z'Sigma z. X and Z are taken in the fit's `coordinates`.
    """
    arrays = analysis.model.arrays
    estimate = analysis.estimate
    family = arrays.family
    layout = arrays.layout
    beta, entries, ancillary = layout.split(estimate.parameters)
    eta = layout.linear_predictor(replace(arrays, x=estimate.coordinates.x(arrays.x)), beta)
    variance = layout.random_variance(entries, estimate.coordinates.z(arrays.z))
    mean = family.averaged(lambda at: family.fitted(at, family.working(ancillary)), eta, variance)
    return np.atleast_2d(family.observed(arrays.y) - mean)
