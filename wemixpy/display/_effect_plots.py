"""Pictures of what a fit predicts, and of what it rests on."""

from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from .._errors import InputError, check_choice, shortened
from .._same_label import label_text
from ..data._parameters import parameter_records
from ..formula._names import find
from ..inference._fitted import Fitted
from ..postestimation._sensitivity import influence
from ..postestimation.margins._cells import levels_of
from ..postestimation.margins._curves import group_lines
from ..postestimation.margins._expected import PredictionType
from ._axes import GUIDE, HEIGHT, axes, dodge, labelled_places, with_axis_labels, wrapped
from ._labels import modelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 30  # that a legend of two columns can tell apart
_LEGEND_ROWS = 16  # from so many lines on it needs the second
_CYCLE = 10  # the colours in matplotlib's cycle; more lines take theirs from a colour map
_FEW_BANDS = 6  # more than these are drawn fainter, or they would hide each other
_AXIS_CHARACTERS = 50  # of tick labels that fit side by side; with more the plot is turned
_NAMED = 5  # the most influential groups, which are named


def _outcome_label(fitted: Fitted, type: PredictionType) -> str:
    """What the axis of the predictions shows.

    On the outcome's scale, the identity and log links predict a mean, and the others a probability.
    """
    outcome = modelled(fitted)
    link = fitted.family.link
    if type == "response" and fitted.family.categories():  # each has a line of its own
        outcome = fitted.model.predictors.formula.outcome.label.python
    if link == "identity" or (type == "response" and link == "log"):
        return f"Predicted {outcome}"
    return f"Probability of {outcome}" if type == "response" else f"{outcome}, on the {link} scale"


def _series(table: pd.DataFrame) -> tuple[str, dict[str, pd.DataFrame]]:
    """A legend's title, and the rows for each line: by all that varies but its first level.

    Its first level is the axis. If nothing else varies, there is one line, labelled "".
    """
    index = table.index
    varied = [k for k in range(1, index.nlevels) if index.get_level_values(k).nunique() > 1]
    columns = [index.get_level_values(k).map(label_text) for k in varied]
    labels = [", ".join(values) for values in zip(*columns, strict=True)] or [""] * len(table)
    title = ", ".join(index.names[k] for k in varied)
    return title, dict(iter(table.groupby(np.array(labels), sort=False)))


def effects_plot(
    fitted: Fitted, table: pd.DataFrame, type: PredictionType, ax: "Axes | None"
) -> "Axes":
    """A table of `means_along`: curves with bands along a number, dots with bars for a factor.

    A number with one value is drawn as a factor, and a factor with long labels runs down the side.
    The numbers lay out the figure: its height in inches, the spread of the dots, the legend's
    width.
    """
    x = str(table.index.names[0])
    title, series = _series(table)
    if len(series) > _MOST_LINES:
        raise InputError(
            f"The plot would have {len(series)} lines; the limit is {_MOST_LINES}. Choose values "
            "with `at`, or use plot.groups() for a line for each group."
        )
    values = table.index.get_level_values(0).unique()
    is_factor = levels_of(fitted.model, x) is not None or len(values) == 1
    ticks = [label_text(value) for value in values]
    is_sideways = is_factor and len("  ".join([*ticks, ""])) > _AXIS_CHARACTERS
    ax = axes(ax, max(HEIGHT, 1 + 0.45 * len(values)) if is_sideways else HEIGHT)
    from matplotlib import colormaps

    if is_factor:
        places = labelled_places(ax.yaxis if is_sideways else ax.xaxis, ticks)
    count = len(series)
    handles = []
    for k, rows in enumerate(series.values()):
        # On the colour map, each line takes the middle of its equal share.
        colour = f"C{k}" if count <= _CYCLE else colormaps["turbo"]((k + 0.5) / count)
        along = rows.index.get_level_values(0)
        if is_factor:
            place = places[values.get_indexer(along)] + dodge(k, count, room=0.5)
            points = (rows.estimate, place) if is_sideways else (place, rows.estimate)
            bars = ax.hlines if is_sideways else ax.vlines
            bars(place, rows.conf_low, rows.conf_high, [colour])
            handles += ax.plot(*points, "o", color=colour, markersize=5)
        else:
            rows = rows.set_axis(along).sort_index()
            band = ax.fill_between(rows.index, rows.conf_low, rows.conf_high, color=colour)
            band.set(alpha=0.2 if count <= _FEW_BANDS else 0.07, linewidth=0)
            handles += ax.plot(rows.index, rows.estimate, color=colour)
    if is_sideways:
        ax.set_ylim(max(ax.get_yticks()) + 0.5, -0.5)
    elif is_factor:
        ax.set_xlim(-0.5, max(ax.get_xticks()) + 0.5)
    if count > 1:
        ax.legend(
            handles,
            [wrapped(label, width=22) for label in series],
            title=wrapped(title, width=22),
            frameon=False,
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1, 1),  # outside the axes
            ncols=1 + count // _LEGEND_ROWS,
        )
    names = (x, _outcome_label(fitted, type))
    return with_axis_labels(ax, *(names[::-1] if is_sideways else names))


def groups_plot(
    fitted: Fitted, x: str, level: int, type: PredictionType, ax: "Axes | None"
) -> "Axes":
    """Each group's fitted line along `x`."""
    check_choice("type", type, get_args(PredictionType))
    lines = group_lines(fitted, x, level, type)
    group = fitted.model.nesting.levels[level].name
    if (lines.x.iloc[:, 0] == lines.x.iloc[:, -1]).all():
        raise InputError(
            f"'{x}' does not vary within the groups of '{group}', so they have no lines. Use "
            "plot.effects()."
        )
    ax = axes(ax)
    from matplotlib.collections import LineCollection

    opacity = float(np.clip(6 / np.sqrt(len(lines.x)), 0.04, 0.7))  # fainter, the more they are
    segments = list(np.stack([lines.x, lines.y], axis=-1))
    ax.add_collection(LineCollection(segments, linewidths=0.7, alpha=opacity))
    ax.autoscale_view()
    # An ordinal outcome's line is its mean category, counted as 1, 2, and so on.
    is_scored = type == "response" and fitted.family.categories()
    label = f"Mean category of {modelled(fitted)}" if is_scored else _outcome_label(fitted, type)
    return with_axis_labels(ax, x, f"{label}, by {group}")


def influence_plot(fitted: Fitted, term: str | None, ax: "Axes | None") -> "Axes":
    """Each top-level group's Cook's distance, or its move of `term`, as spikes in order of size.

    A move is in standard errors. Groups whose refit failed are left out.
    """
    table = influence(fitted)
    # The last column is Cook's distance; the others are the parameters, in order.
    values = table.iloc[:, -1]
    label = "Cook's distance"
    if term is not None:
        place = find(term, parameter_records(fitted.model))
        values = table.iloc[:, place] / fitted.parameters.errors[place]
        label = f"Move of {table.columns[place]}, in standard errors"
    # By size, so that the groups to look at are together and their names have room.
    values = values.iloc[np.argsort(-values.abs().to_numpy(), kind="stable")].dropna()
    ax = axes(ax)
    rank = np.arange(1, len(values) + 1)
    ax.vlines(rank, 0, values, color="0.6", linewidth=0.7)
    ax.plot(rank, values.to_numpy(), "o", markersize=3)
    ax.axhline(0, **GUIDE)
    _name_the_first(ax, values.iloc[:_NAMED])
    from matplotlib.ticker import MaxNLocator

    if isinstance(locator := ax.xaxis.get_major_locator(), MaxNLocator):  # the user's may not be
        locator.set_params(integer=True)
    return with_axis_labels(ax, f"{table.index.name}, in order of influence", label)


def _name_the_first(ax: "Axes", values: pd.Series) -> None:
    """Point at each value with its name, from the top of the axes or, if negative, from below.

    `values` are the spikes at 1, 2, and so on. The names stand in a column 0.3 of the way across,
    in the order of their values so that the pointers do not cross, and are cut to 45 characters.
    """
    arrow = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "relpos": (0, 0.5)}
    margin = 0.05  # as shares of the axes' height
    line = 0.07
    for k, place in enumerate(np.argsort(-values.to_numpy(), kind="stable")):
        value = values.iloc[place]
        height = 1 - margin - line * k if value >= 0 else margin + line * (len(values) - 1 - k)
        name = wrapped(shortened(label_text(values.index[place]), 45), width=45)
        point = (int(place) + 1, value)
        note = ax.annotate(name, point, (0.3, height), textcoords="axes fraction", arrowprops=arrow)
        note.set(fontsize="small", va="center")
