"""One fit for each part of the data, such as each country."""

import contextlib
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import IntArray
from .._errors import ALL_COUNTRIES, InputError, Note, listed
from .._specification import Recipe, Specification
from ..frames._columns import read_labels
from ..frames._matching import ByFrame
from ..frames._source import Source, collected_once, read_sources
from ..frames._subpopulations import subpopulations
from ..frames._subset import keeps_every_row, read_subset
from ..imputation._poolable import check_arrays, other_labels, out_of_line
from ..inference._fitted import Fitted
from ..survey._designs import row_arguments
from ..weights._reading import one_for_each_level
from ._pipeline import arguments_by_row, fit
from ._refits import Runner, configured_workers
from ._study import subset_views

_PARALLEL_ROWS = 100_000  # with fewer, starting the workers takes longer than the fits


@dataclass(frozen=True, eq=False)
class Parts:
    """The fits to the parts that `column` forms, and why the others failed.

    `call` is for the whole data. The fits hold no frames, so that there is no second copy of it.
    """

    call: Specification
    column: str
    fits: dict[Hashable, Fitted]
    failures: dict[Hashable, str]

    def with_data(self, name: Hashable) -> Fitted:
        """A part's fit with its rows cut anew, if the data is still at hand.

        If it is not, or no longer has this part, the fit is returned without data.
        """
        recipe = self.fits[name].recipe
        with contextlib.suppress(InputError, KeyError):
            sources = read_sources(collected_once(self.call.data))
            rows = _rows_by_part(sources, self.column, [])[name]
            recipe = Recipe(_call_for(self.call, sources, rows))
        return replace(self.fits[name], recipe=replace(recipe, part_of=self.column))


def fit_parts(call: Specification, column: str, notes: list[Note]) -> Parts:
    """The call's fit to the rows with each value of `column`, each as a sample of its own.

    A part that fails is recorded with its cause, and only if all fail is that an InputError. The
    parts' warnings are gathered into `notes`.
    """
    if not isinstance(column, str):
        raise InputError("The first argument of mix_by is a column: mix_by('CNT', formula, data).")
    call = replace(call, data=collected_once(call.data))
    sources = read_sources(call.data)
    check_arrays(arguments_by_row(call, len(sources[0])), sources)
    for source in sources[1:]:
        # One warning if an imputed frame's index shows that it has other rows than the first.
        if cause := other_labels(sources[0].index, source.index):
            notes.append(out_of_line(source.number, cause))
            break
    parts = _within_subset(call, sources, _rows_by_part(sources, column, notes), notes)

    # A part is cut only when a worker is free for it, so that memory holds a few at a time.
    calls = (_call_for(call, sources, rows) for rows in parts.values())
    tasks = ((one, one.data) for one in calls)
    is_large = len(sources[0]) > _PARALLEL_ROWS
    # -1 is joblib's for all cores, and None runs the parts in turn.
    workers = call.n_jobs or configured_workers() or (-1 if is_large else None)
    done = Runner(workers, call.progress).map(_attempt, tasks, len(parts), column)

    results = dict(zip(parts, done, strict=True))
    fits = {name: found for name, found in results.items() if isinstance(found, Fitted)}
    failures = {name: found for name, found in results.items() if isinstance(found, str)}
    if not fits:
        name, cause = next(iter(failures.items()))
        raise InputError(f"No part could be fitted. For {column} '{name}': {cause}")
    said = {name: fitted.notes for name, fitted in fits.items()}
    said |= {name: (Note(f"There is no fit. {cause}"),) for name, cause in failures.items()}
    notes += _gathered(column, said)
    return Parts(call, column, fits, failures)


def _rows_by_part(
    sources: list[Source], column: str, notes: list[Note]
) -> dict[Hashable, list[IntArray]]:
    """For each part, the positions of its rows in each frame."""
    each = [{column: read_labels(source.column(column), column, notes)} for source in sources]
    labels, codes = subpopulations(each, notes)
    return {label[0]: [np.flatnonzero(c == k) for c in codes] for k, label in enumerate(labels)}


def _within_subset(
    call: Specification,
    sources: list[Source],
    parts: dict[Hashable, list[IntArray]],
    notes: list[Note],
) -> dict[Hashable, list[IntArray]]:
    """Without the parts of which the subset has no row in any data set.

    If that leaves none, all are kept, so that their fits say what is wrong. A view's `number` is
    the position of its frame.
    """
    if call.subset is None:
        return parts
    views = subset_views(sources, call.subset, call.plausible_values, call.study)
    chosen = {view: read_subset(view, call.subset, notes) for view in views}
    notes += keeps_every_row(call.subset, chosen.values())

    def has_rows(rows: list[IntArray]) -> bool:
        if any(mask[rows[view.number]].any() for view, mask in chosen.items()):
            return True
        # A query such as 'x > x.median()' is answered within each part.
        cut = (view.cut(rows[view.number]) for view in views if isinstance(call.subset, str))
        return any(read_subset(view, call.subset, []).any() for view in cut)

    wanted = {name: rows for name, rows in parts.items() if has_rows(rows)}
    return wanted or parts


def _call_for(call: Specification, sources: list[Source], rows: list[IntArray]) -> Specification:
    """The call for one part. Whatever has a value for each row is cut as its frame is.

    `rows` has the part's positions in each frame. The call has one job and no progress bar, since
    those are spent on the parts.
    """
    frames = [source.cut(positions) for source, positions in zip(sources, rows, strict=True)]
    for frame in frames:
        # The query has had its remarks on the whole data, so no part repeats them.
        frame.checked_query = call.subset if isinstance(call.subset, str) else None
    are_labelled = all(source.is_pandas and source.index.is_unique for source in sources)
    if not (are_labelled or all(np.array_equal(positions, rows[0]) for positions in rows)):
        for frame, positions in zip(frames, rows, strict=True):
            frame.index = pd.Index(positions)  # so that a row is known again in the other frames

    def cut(values: object, what: str) -> Any:
        # A column's name or a query holds for any part. Values are cut, for each frame apart.
        if values is None or isinstance(values, str):
            return values
        each = []
        for source, frame, positions in zip(sources, frames, rows, strict=True):
            series = source.aligned(values, what).iloc[positions].set_axis(frame.index)
            each.append(series if isinstance(values, pd.Series) else series.to_numpy())
        return each[0] if len(each) == 1 else ByFrame(tuple(each))

    weights = call.weights
    if weights is not None:
        weights = [cut(entry, "a weight") for entry in one_for_each_level(weights, len(sources[0]))]
    design = call.design
    if design and (arguments := row_arguments(design)):
        design = replace(design, **{k: cut(values, f"`{k}`") for k, values in arguments.items()})
    return replace(
        call,
        data=frames if len(frames) > 1 else frames[0],
        weights=weights,
        subset=cut(call.subset, "`subset`"),
        design=design,
        n_jobs=1,
        progress=False,
    )


def _attempt(call: Specification, data: object) -> Fitted | str:
    """The fit, or why there is none. `data` travels apart, as a pickled call leaves it behind.

    The fit is returned without its data, so that no second copy of that is kept.
    """
    try:
        fitted = fit(Recipe(call).with_data(data))
    except InputError as error:
        return str(error)
    except (ArithmeticError, ValueError) as error:  # numpy's own; one part must not lose the rest
        return f"{type(error).__name__}: {error}"
    return replace(fitted, recipe=fitted.recipe.with_data(None))


def _gathered(column: str, said: Mapping[Hashable, tuple[Note, ...]]) -> Iterator[Note]:
    """One warning for all the parts whose notes differ only in their numbers.

    It has the first part's text, and names up to 100 others, which is our choice of enough for the
    countries of a study. Remarks that are no warnings are left out.
    """
    alike: dict[object, dict[Hashable, Note]] = {}
    for name, notes in said.items():
        for note in filter(lambda note: note.category, notes):
            alike.setdefault(re.sub(r"[\d,.]+", "", note.text), {}).setdefault(name, note)
    for found in alike.values():
        (first, note), *others = found.items()
        names = listed((name for name, _ in others), ALL_COUNTRIES)
        more = f" Likewise for {names}." if others else ""
        yield Note(f"For {column} '{first}': {note.text}{more}", note.category)
