"""Assembling model data from the columns that were read. The package's docstring has the steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _limits
from .._arrays import FloatArray, IntArray
from .._errors import InputError, Note
from .._problem import Layout, Problem
from .._specification import Specification
from ..families._base import Family
from ..families._gaussian import UnequalVariances, gaussian
from ..formula._bind import bind, uses
from ..formula._split import ParsedFormula
from ..frames._model_frame import Frame, Undefined
from ..frames._nesting import Nesting, nest
from ..frames._source import Source
from ..weights._inclusion import hajek_terms
from ..weights._reading import conditional_weights
from ..weights._scaling import Weighting
from ._centering import Centering
from ._model_data import ModelData
from ._outcome import check_outcome, read_outcome
from ._predictors import Matrices, Predictors
from ._reading import Reading, read_columns

_MANY_DROPPED = 0.1  # the share of rows from which on their loss may be the cause of an error


def build_models(
    spec: Specification, sources: Sequence[Source], left_out: IntArray | None = None
) -> list[ModelData]:
    """Model data for each view of one frame, on the same rows; several hold plausible values.

    That a term has no value on some rows, as log(x) may not, shows only when it is computed. Those
    rows are then dropped and the work starts again, since scale() and centering must not count
    them. An error after many rows were dropped names them, as they may well be its real cause.
    `left_out` has the positions of rows that are not to be used.
    """
    reading = read_columns(spec, sources)
    rows = reading.rows
    if left_out is not None:
        is_left_out = np.isin(np.arange(len(sources[0])), left_out)
        rows.drop(is_left_out & rows.keep, "a value missing for the model that this one comes from")
    # Each source may lose rows for its outcome and its predictors; three more rounds are spare.
    for _ in range(2 * len(sources) + 3):
        rows.check_any_left()
        try:
            return _models_on_kept_rows(spec, sources, reading)
        except Undefined as undefined:
            rows.drop_undefined(undefined)
            term = next(iter(undefined.rows))
        except InputError as error:
            # With few rows lost the error stands as it is; else it gets the note that counts them.
            if rows.keep.sum() > (1 - _MANY_DROPPED) * rows.chosen.sum():
                raise
            raise InputError(f"{error} {rows.notes()[0].text}") from error.__cause__
    raise InputError(
        f"'{term}' loses more rows each time others are dropped. Compute it as a column first."
    )


def _models_on_kept_rows(
    spec: Specification, sources: Sequence[Source], reading: Reading
) -> list[ModelData]:
    """One attempt of `build_models`: each source's model data, on the rows still kept.

    Models that differ only in the outcome, and found the same categories in it, share all else.
    Each gets the notes of all, without repeats.
    """
    formula = reading.formula
    notes = list(reading.notes)
    right_side = {*uses(formula.right_side), *reading.frames[0].ids}
    # `aliases` names the plausible values. With dispformula, y holds that formula's columns too, so
    # it cannot simply be swapped.
    only_outcome_differs = right_side.isdisjoint(sources[0].aliases) and not formula.dispersion
    models: list[ModelData] = []
    for source, whole in zip(sources, reading.frames, strict=True):
        frame = whole.take(reading.rows.keep)
        family, y = read_outcome(formula.outcome, spec.resolved_family, frame, notes)
        if models and only_outcome_differs and family == models[0].arrays.family:
            first = models[0]
            arrays = replace(first.arrays, y=y[:, first.nesting.order])
            model = replace(first, frame=frame, aliases=source.aliases, arrays=arrays)
        else:
            model = _model(spec, reading, source, frame, family, y, notes)
            if spec.method == "pairwise":
                hajek = hajek_terms(model.weighting, model.nesting, whole, reading.rows.keep)
                model = replace(model, arrays=replace(model.arrays, hajek=hajek))
        if spec.method == "pairwise":
            # The sets of pairs depend on the outcome, so these are never shared.
            model = replace(model, arrays=replace(model.arrays, deal=deal(model.arrays)))
        check_outcome(formula.outcome, model)
        models.append(model)
    notes = [*reading.rows.notes(), *notes]
    return [replace(model, notes=tuple(dict.fromkeys(notes))) for model in models]


def _model(
    spec: Specification,
    reading: Reading,
    source: Source,
    frame: Frame,
    family: Family,
    y: FloatArray,
    notes: list[Note],
) -> ModelData:
    """The model data of one source, from its model frame and `y`, both in the user's row order.

    It nests the groups, computes X and Z, and attaches the conditional weights, not yet scaled. A
    top level with a single group is refused, as it shows no variance.
    """
    nesting = nest(reading.formula.groupings(), frame.ids)
    top = nesting.levels[-1]
    if len(top) < 2:
        raise InputError(
            f"'{top.name}' has a single group in the rows used, so its variance cannot be "
            "estimated. Use more of the data, or remove that level and its weight."
        )
    predictors = Predictors(reading.formula, Centering(reading.requests))
    arrays = _arrays(predictors, frame, nesting, family, y[:, nesting.order], notes)
    predictors.centering.check_keys(nesting.levels)
    weighting = Weighting(
        nesting.tree,
        conditional=conditional_weights(frame, nesting),
        names=tuple(frame.weight_names),
        given_as_conditional=bool(spec.cWeights),
        scaling=spec.scaling_rule,
        top_scaling=spec.top_scaling,
    )
    arrays = replace(arrays, weights=weighting.conditional)
    return ModelData(
        frame=frame,
        index=source.index if frame.is_whole else source.index[frame.rows],
        aliases=source.aliases,
        nesting=nesting,
        predictors=predictors,
        weighting=weighting,
        arrays=arrays,
        chosen=reading.rows.chosen,
        has_unique_labels=source.index.is_unique,
    )


def _arrays(
    predictors: Predictors,
    frame: Frame,
    nesting: Nesting,
    family: Family,
    y: FloatArray,
    notes: list[Note],
) -> Problem:
    """y, X, Z and the offset in the tree's order, as a problem that has no weights yet.

    `predictors` learns its levels, means and kept columns here. Two kinds of model need more. A
    multinomial one has a linear predictor for each category but the reference, and each of those
    gets its own copy of the columns of X and Z. With `dispformula`, log sigma = s'gamma: the family
    is replaced by `UnequalVariances`, and the columns s are stacked under y, where it reads them.
    """
    matrices = predictors.learn(frame, nesting, family.absorbs_intercept, notes)
    # `names` are the categories that have a linear predictor; other families give none.
    if names := family.predictor_names():
        _check_several(predictors, matrices, family)
        # Repeat the effects' labels for each category, and record which column each one takes.
        predictors.repeat_for(names, family.baseline())
    if predictors.dispersion:
        # `dispersion` is the pair (which columns were kept, their labels).
        labels = tuple(label.python for label in predictors.dispersion[1])
        family = UnequalVariances(family.link, columns=labels)
        y = np.vstack([y, predictors.dispersion_columns(frame)[:, nesting.order]])
    # Make the copies that `repeat_for` recorded; without any, the matrices stay as they are.
    x, z, offset = predictors.copied(matrices)
    # The last argument is the number of linear predictors: 1 for a family that names none.
    layout = Layout(len(x), tuple(predictors.terms), len(family.ancillary_names()), len(names) or 1)
    return Problem(family, layout, nesting.tree, y, x, z, offset, weights=())


def _check_several(predictors: Predictors, matrices: Matrices, family: Family) -> None:
    """Refuse an offset, or too many effects, in a model with several linear predictors.

    That is a multinomial model, with `count` predictors: one for each category but the reference.
    """
    if predictors.formula.offsets:
        raise InputError(
            f"The {family.name} family takes no offset, whose meaning would depend on the "
            "reference. Make it a predictor."
        )
    count = len(family.predictor_names())
    fixed = count * len(matrices.x)
    effects = count * len(matrices.z)
    # The size of X and Z once the likelihood has split each row into one for each contrast.
    cells = (fixed + effects) * len(family.contrasts()) * len(matrices.offset)
    if (
        fixed > _limits.FIXED_COLUMNS
        or effects > _limits.RANDOM_EFFECTS
        or cells > _limits.MATRIX_CELLS
    ):
        raise InputError(
            f"With {count + 1} categories the model has {fixed:,} fixed and {effects} random "
            "effects, too many to compute. Merge categories, or keep fewer terms."
        )


def with_formula(model: ModelData, formula: ParsedFormula) -> ModelData:
    """The same rows, groups and weights, with fewer terms, equal variances and no centering.

    It serves the null model. `family.outcome` strips from y any columns of `dispformula`.
    """
    old = model.arrays
    predictors = Predictors(bind(formula, model.frame.values), Centering([]))
    family = gaussian() if isinstance(old.family, UnequalVariances) else old.family
    arrays = _arrays(predictors, model.frame, model.nesting, family, old.family.outcome(old.y), [])
    arrays = replace(arrays, weights=old.weights, hajek=old.hajek, deal=old.deal)
    return replace(model, predictors=predictors, arrays=arrays, notes=())


def deal(problem: Problem) -> tuple[FloatArray, ...]:
    """By level, a random number for each row, which deals a large group into sets of pairs.

    There are none if no group is too large for all its pairs. The numbers go to the rows in the
    order of their values, so that the pairs do not depend on the order of the file. The outcome
    comes first and the predictors last, so that they seldom depend on the model either.
    """
    tree = problem.tree
    if tree.row_counts(tree.depth - 1).max() <= _limits.LARGEST_SET:
        return ()
    units = [tree.to_rows(level, np.arange(size)) for level, size in enumerate(tree.sizes)]
    outcome = problem.family.outcome(problem.y)[::-1]
    # The sort keys, the weightiest first: the outcome's columns from last to first, the rows'
    # weights, the lowest group, and the predictors. Any fixed order of the outcome's columns would
    # do, but another would deal other pairs, and so move figures that users have published.
    keys = [*outcome, problem.weights[0], units[0], problem.offset, *problem.x, *problem.z]
    # Any fixed seed would do; it makes a fit repeatable.
    numbers = np.random.default_rng(0).random(len(problem.offset))
    # Each row gets the number at its rank by unit and then `keys`. lexsort takes its keys reversed.
    return tuple(numbers[np.argsort(np.lexsort([unit, *keys][::-1]))] for unit in units)
