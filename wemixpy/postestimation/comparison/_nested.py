"""Whether one fit lies within another, and by which restrictions."""

from typing import NamedTuple

import numpy as np

from ..._arrays import FloatArray, IntArray
from ..._errors import InputError, listed
from ..._linalg import gram_schmidt
from ...data._parameters import ancillary_names
from ...fitting._fingerprint import Match, are_close
from ...formula._labels import Effect
from ...inference._fitted import Fitted

# The share of a column's length past which it is not in the others' span. It is a hundred times
# the tolerance for collinear columns, so that a column which the larger fit dropped still passes.
_OUTSIDE = 1e-5


class Restrictions(NamedTuple):
    """What makes the larger model the smaller.

    Attributes
    ----------
    matrix : (restrictions, parameters), the combinations of the larger model's phi that are zero.
    names : of the parameters that the smaller model lacks.
    has_variance : whether one is a variance, which is tested on its boundary. It comes first.
    """

    matrix: FloatArray
    names: list[str]
    has_variance: bool


class _Added(NamedTuple):
    """A parameter of the random part, or a dispersion, that only the larger model has."""

    place: int
    name: str
    is_variance: bool


def _not_nested(what: str) -> InputError:
    return InputError(
        f"The first model is not contained in the second: {what}. The order is "
        "lr_test(smaller, larger); compare models that are not nested by .aic."
    )


def _within(small: FloatArray, large: FloatArray, what: str) -> FloatArray:
    """The coefficients that give each of the `small` columns from the `large` ones.

    Each column is a row of its array, and the result is (large, small). If one is not in the span,
    the models are not nested, and `what` says why.
    """
    found = np.linalg.lstsq(large.T, small.T, rcond=None)[0]
    gaps = np.linalg.norm(small - found.T @ large, axis=1)
    if (gaps > _OUTSIDE * np.linalg.norm(small, axis=1)).any():
        raise _not_nested(what)
    return np.asarray(found)


def _beyond(small: FloatArray, large: FloatArray, what: str) -> FloatArray:
    """The combinations of the `large` columns' coefficients that are zero in the `small` model.

    They are an orthonormal basis, as rows, of what is orthogonal to the coefficients of `_within`:
    the left singular vectors after the first len(small).
    """
    return np.linalg.svd(_within(small, large, what))[0][:, len(small) :].T


def _fixed_columns(fitted: Fitted, rows: IntArray | slice) -> FloatArray:
    """The orthonormal columns of X on these rows, with each linear predictor's side by side."""
    layout = fitted.layout
    x = fitted.analyses[0].estimate.coordinates.x(fitted.model.arrays.x)[:, rows]
    owner = layout.predictor_of_fixed[:, None]
    return np.hstack([x * (owner == k) for k in range(layout.predictors)])


def _dispersion_columns(fitted: Fitted, rows: IntArray | slice) -> FloatArray:
    """The orthonormal columns of `dispformula` on these rows; without one, a constant."""
    columns = fitted.family.ancillary_columns(fitted.model.arrays.y)[:, rows]
    if not len(columns):
        return np.ones((1, len(fitted.model.frame)))
    return fitted.analyses[0].estimate.coordinates.ancillary_basis.T @ columns


def restrictions(smaller: Fitted, larger: Fitted, match: Match) -> Restrictions:
    """What must be zero for the larger fit to be the smaller; an error if nothing would do.

    Each is the fit to one data set, and `match` pairs their rows. The fixed parts are compared by
    the spans of their columns, so they may be coded in any way.

    So are the columns of `dispformula`. To those restrictions are added the variances and
    covariances that only the larger has, and a negative binomial's alpha against a Poisson.
    """
    a, b = smaller.model, larger.model
    layout = larger.layout
    small, large = _fixed_columns(smaller, slice(None)), _fixed_columns(larger, match.rows)
    # The offsets may differ by what the larger's columns can fit, or its thresholds: a constant.
    moved = np.tile(a.arrays.offset - b.arrays.offset[match.rows], layout.predictors)
    if larger.family.absorbs_intercept:
        moved = moved - moved.mean()
    _within(moved[None], large, "its offset differs")
    outside = _beyond(small, large, "it has fixed effects that the second lacks")
    rows = list(np.pad(outside, ((0, 0), (0, layout.size - layout.fixed))))
    had = {effect.meaning for effect in smaller.labels}
    # With no restriction, other labels are only another coding, and nothing is named.
    names = [effect.python for effect in larger.labels if effect.meaning not in had and rows]

    if b.predictors.dispersion:
        small = _dispersion_columns(smaller, slice(None))
        large = _dispersion_columns(larger, match.rows)
        outside = _beyond(small, large, "its dispformula has terms that the second lacks")
        rows += list(np.pad(outside, ((0, 0), (layout.random.stop, 0))))
        # A single residual variance is the intercept of `dispformula` under another name.
        known = [*ancillary_names(a), "log_sd:Intercept"]
        names += [name for name in ancillary_names(b) if name not in known and len(outside)]

    added = _added_variance_terms(smaller, larger, match)
    # A dispersion that can be exactly 0, as alpha can, is tested as a variance is. It comes last.
    if smaller.layout.ancillary < layout.ancillary and larger.family.ancillary_is_sqrt:
        added.append(_Added(layout.size - 1, ancillary_names(b)[-1], True))
    if not rows and not added:
        raise _not_nested("they are the same model")
    if added:
        places = [term.place for term in sorted(added, key=lambda term: not term.is_variance)]
        gradients = larger.analyses[0].estimate.coordinates.matrix[places]
        # Orthonormal gradients state the same restrictions, and keep the first one's direction.
        rows = [*gram_schmidt(gradients), *rows]
    names += [term.name for term in added]
    return Restrictions(np.array(rows), names, any(term.is_variance for term in added))


def _added_variance_terms(smaller: Fitted, larger: Fitted, match: Match) -> list[_Added]:
    """The variances and covariances that only the larger has; an error if it lacks any.

    Each is known by the columns of Z that it belongs to: its row and column in `layout.entries`.
    `terms` may end with the residual variance, which has no entry, so the zips are not strict.
    """
    in_larger = _effects_in_larger(smaller, larger, match)
    had = {
        frozenset(in_larger[k] for k in entry): term
        for term, *entry in zip(smaller.terms, *smaller.layout.entries, strict=False)
    }
    has = {
        frozenset(entry): term
        for term, *entry in zip(larger.terms, *larger.layout.entries, strict=False)
    }
    if lost := [term.name for entry, term in had.items() if entry not in has]:
        raise _not_nested(f"the second lacks {listed(lost)}")
    new = [term for entry, term in has.items() if entry not in had]
    return [_Added(term.place, term.name, term.second is None) for term in new]


def _effects_in_larger(smaller: Fitted, larger: Fitted, match: Match) -> list[int]:
    """For each random effect of the smaller model, the larger's with the same groups and column.

    It returns their places in the larger's Z. If one has no such match, the models are not nested.
    """
    small, large = smaller.model.arrays.z, larger.model.arrays.z[:, match.rows]
    candidates = _random_effects(larger)
    found = []
    for column, (level, effect) in zip(small, _random_effects(smaller), strict=True):
        alike = {
            place: other
            for place, (other_level, other) in enumerate(candidates)
            if other_level == match.levels[level] and other.category == effect.category
        }
        if equal := [place for place in alike if are_close(column, large[place])]:
            found.append(equal[0])
        elif any(other.meaning == effect.meaning for other in alike.values()):
            raise _not_nested("their random slopes are centred differently")
        else:
            group = smaller.model.nesting.levels[level].name
            raise _not_nested(f"the second lacks 'var({effect.python}|{group})'")
    return found


def _random_effects(fitted: Fitted) -> list[tuple[int, Effect]]:
    """The level and the label of each column of Z."""
    by_level = enumerate(fitted.model.predictors.random)
    return [(level, effect) for level, effects in by_level for effect in effects]
