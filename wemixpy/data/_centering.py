"""Group and grand mean centering."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from .._arrays import FloatArray, IntArray, ratio
from .._errors import InputError, Note, announce, as_list, nearest
from ..formula._spelling import column_key, spelling_key
from ..formula._split import (
    Grouping,
    ParsedFormula,
    as_names,
    make_atom,
    parse_groupings,
    variable_names,
)
from ..frames._model_frame import Frame
from ..frames._nesting import Units, combined_codes, find_units

_ROUNDING = 1e-15  # of a mean: the last digits, which are all that is left of a constant


@dataclass(frozen=True)
class CenteringRequest:
    """Centre these variables or terms within a grouping, or overall."""

    grouping: Grouping | None
    targets: tuple[str, ...]  # columns by their names, other terms by their R labels


def read_requests(
    center_group: object, center_grand: object, formula: ParsedFormula, columns: list[str]
) -> list[CenteringRequest]:
    """The arguments `center_group` and `center_grand`, checked against the formula.

    There is a request for each grouping of `center_group`, and last one for `center_grand`.
    """
    if center_group is not None and not isinstance(center_group, Mapping):
        raise InputError("`center_group` must map a grouping to variables: {'school': '~x + z'}.")
    requests = [
        CenteringRequest(
            # Of a key such as "school/class", the first grouping is the innermost.
            parse_groupings(str(key), columns)[0],
            _targets("center_group", given, formula),
        )
        for key, given in (center_group or {}).items()
    ]
    if center_grand is not None:
        requests.append(CenteringRequest(None, _targets("center_grand", center_grand, formula)))
    return requests


def still_wanted(given: object, old: ParsedFormula, new: ParsedFormula) -> list[str]:
    """Of the variables that were centred in the old formula, those that the new one has."""
    return [text for text in as_list(as_names(given, _columns(old))) if _meant(text, new)]


def _targets(argument: str, given: object, formula: ParsedFormula) -> tuple[str, ...]:
    """The columns and calls of the formula that `given` names; any other name is refused."""
    names = as_names(given, _columns(formula))
    if not isinstance(names, list | tuple) or not all(isinstance(text, str) for text in names):
        raise InputError(f"`{argument}` must name variables, as '~x + z' or ['x', 'z'].")
    for text in names:
        if not _meant(text, formula):
            known = [*_columns(formula), *(atom.label.r for atom in formula.atoms.values())]
            raise InputError(
                f"`{argument}` names '{text}', which is not a predictor's column or call."
                f"{nearest(text, known) or ' Add it there, or remove it here.'}"
            )
    return tuple(target for text in names for target in _meant(text, formula))


def _columns(formula: ParsedFormula) -> list[str]:
    """The names of the data's columns that the predictors use."""
    return variable_names(formula.atoms.values())


def _meant(text: str, formula: ParsedFormula) -> list[str]:
    """The column that `text` names, or the R labels of the calls that it does, in any spelling.

    An exact column name wins. Else, if both a call and a column match, text that is written as a
    call means the call. Text that matches nothing, or cannot be parsed, gives an empty list.
    """
    columns = _columns(formula)
    if text in columns:
        return [text]
    try:
        key, is_call = spelling_key(text), make_atom(text).node.kind == "call"
    except InputError:
        return []
    atoms = [atom for atom in formula.atoms.values() if atom.node.kind not in ("column", "name")]
    calls = [atom.label.r for atom in atoms if spelling_key(atom.text) == key]
    same_columns = [name for name in columns if column_key(name) == key]
    return (calls or same_columns) if is_call else (same_columns or calls)  # as for I(x) and x


@dataclass(eq=False)
class Centering:
    """The means of the fit's rows, learnt at the first use and kept for new rows.

    `means` has one for each of a grouping's `units`, by grouping, target and column of the target.
    """

    requests: list[CenteringRequest]
    units: dict[Grouping, Units] = field(default_factory=dict)
    means: dict[tuple[Grouping | None, str, int], FloatArray] = field(default_factory=dict)

    def check_keys(self, levels: Sequence[Units]) -> None:
        """Refuse ids that restart in each parent, which would centre across the parents.

        That is centering within `class` where the model has `school/class`, if there are fewer
        distinct ids of `class` than the model has classes.
        """
        for lower, upper in pairwise(levels):
            inner = set(lower.grouping.columns) - set(upper.grouping.columns)
            for grouping, units in self.units.items():
                if set(grouping.columns) == inner and len(units) < len(lower):
                    raise InputError(
                        f"The ids of '{grouping.name}' restart in each {upper.name}. For means "
                        f"within the model's groups, write '{upper.name}/{grouping.name}'."
                    )

    def wants(self, target: str) -> bool:
        """Whether this column, or the call with this R label, is to be centred."""
        return any(target in request.targets for request in self.requests)

    def centred(self, target: str, values: FloatArray, frame: Frame, place: int = 0) -> FloatArray:
        """`values` less their means, if `target` is to be centred. `place` numbers its columns."""
        for request in self.requests:
            if target in request.targets:
                # As in WeMix, by the rows' weights as they were given (weights[0]).
                weights = frame.weights[0] if frame.weights else None
                means = self._means(request.grouping, (target, place), values, frame, weights)
                values = values - means
                # Rounding must not leave noise where a variable is constant in its group.
                values[np.abs(values) < _ROUNDING * np.abs(means)] = 0
        return values

    def group_means(
        self, grouping: Grouping, name: str, values: FloatArray, frame: Frame
    ) -> FloatArray:
        """Each row's group mean by the total weights. Place -1 keeps it apart from centering."""
        return self._means(grouping, (name, -1), values, frame, frame.total_weights)

    def _means(
        self,
        grouping: Grouping | None,
        column: tuple[str, int],
        values: FloatArray,
        frame: Frame,
        weights: FloatArray | None,
    ) -> FloatArray:
        """Each row's mean of `values` in its group, or overall; `column` is (target, place).

        The first call learns the means. Later ones look them up, and give a group that the fit did
        not see the unweighted mean of its new rows.
        """
        key = (grouping, *column)
        unit: IntArray = np.zeros(len(frame), dtype=np.intp)
        if key not in self.means:
            if grouping is not None:
                self.units[grouping], unit = find_units(grouping, frame.ids)
            self.means[key] = _group_means(values, unit, weights)
        elif grouping is not None:
            unit = self.units[grouping].locate(frame.ids)
        # A row whose group is new or missing has unit -1, which picks the appended NaN.
        means = np.append(self.means[key], np.nan)[unit]
        if grouping is not None and (unit < 0).any():
            codes = combined_codes([frame.ids[name] for name in grouping.columns])
            new = (unit < 0) & (codes >= 0)  # a missing id has code -1, and its mean stays NaN
            if new.any():
                means[new] = _group_means(values[new], codes[new], None)[codes[new]]
                text = (
                    f"In groups of '{grouping.name}' that the fit did not see, the mean of "
                    f"'{column[0]}' is the unweighted mean of the new rows."
                )
                announce([Note(text)])
        return means


def _group_means(values: FloatArray, unit: IntArray, weights: FloatArray | None) -> FloatArray:
    """Each unit's weighted mean of the `values` that are not missing.

    A second pass recovers the digits that the sums lose far from zero. A unit with no known
    value gets 0, as `ratio` gives for a divisor of 0.
    """
    known = ~np.isnan(values)
    counted = np.where(known, 1.0 if weights is None else weights, 0.0)
    totals = np.bincount(unit, counted)
    means = np.zeros(len(totals))
    for _ in range(2):
        means += ratio(
            np.bincount(unit, np.where(known, values - means[unit], 0) * counted), totals
        )
    return means
