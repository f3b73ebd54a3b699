"""Pictures of what a fit predicts, and of what it rests on."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import InputError, check_choice, shortened
from .._same_label import label_text
from ..data._parameters import parameter_records
from ..formula._names import find
from ..inference._fitted import Fitted
from ..postestimation._influence import influence
from ..postestimation.margins._cells import levels_of
from ..postestimation.margins._curves import group_lines, means_along
from ._axes import GUIDE, axes, labelled, text
from ._labels import modelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 30
_NAMED = 5


def _outcome_label(fitted: Fitted, type: str) -> str:
    outcome, link = modelled(fitted), fitted.family.link
    if type == "response" and fitted.family.categories():  # each has a line of its own
        outcome = fitted.model.predictors.formula.outcome.label.python
    if link == "identity" or (type == "response" and link == "log"):
        return f"Predicted {outcome}"
    return f"Probability of {outcome}" if type == "response" else f"{outcome}, on the {link} scale"


def _series(table: pd.DataFrame) -> tuple[str, dict[str, pd.DataFrame]]:
    """The table split by all that varies besides its first level, and the names of those."""
    index = table.index
    varied = [k for k in range(1, index.nlevels) if index.get_level_values(k).nunique() > 1]
    parts = [index.get_level_values(k).map(label_text) for k in varied]
    labels = [", ".join(part) for part in zip(*parts, strict=True)] or [""] * len(table)
    title = ", ".join(index.names[k] for k in varied)
    return title, dict(iter(table.groupby(np.array(labels), sort=False)))


def effects_plot(
    fitted: Fitted,
    x: str,
    by: str | None,
    at: Mapping[str, object] | None,
    type: str,
    alpha: float,
    ax: "Axes | None",
) -> "Axes":
    table = means_along(fitted, x, by, at, type, alpha)
    title, series = _series(table)
    if len(series) > _MOST_LINES:
        raise InputError(
            f"The plot would have {len(series)} lines; the limit is {_MOST_LINES}. Choose values "
            "with `at`, or use plot.groups() for a line for each group."
        )
    values = table.index.get_level_values(0).unique()
    is_factor = levels_of(fitted.model, x) is not None or len(values) == 1
    is_sideways = is_factor and sum(len(label_text(value)) + 2 for value in values) > 50
    ax = axes(ax, max(4, 1 + 0.45 * len(values)) if is_sideways else 4)
    from matplotlib import colormaps

    handles = []
    for k, part in enumerate(series.values()):
        colour = f"C{k}" if len(series) <= 10 else colormaps["turbo"]((k + 0.5) / len(series))
        along = part.index.get_level_values(0)
        if is_factor:
            place = values.get_indexer(along) + (k - (len(series) - 1) / 2) * 0.5 / len(series)
            points = (part.estimate, place) if is_sideways else (place, part.estimate)
            (ax.hlines if is_sideways else ax.vlines)(
                place, part.conf_low, part.conf_high, [colour]
            )
            handles += ax.plot(*points, "o", color=colour, markersize=5)
        else:
            part = part.set_axis(along).sort_index()
            band: dict[str, Any] = {
                "color": colour,
                "alpha": 0.2 if len(series) <= 6 else 0.07,
                "linewidth": 0,
            }
            ax.fill_between(part.index, part.conf_low, part.conf_high, **band)
            handles += ax.plot(part.index, part.estimate, color=colour)
    if is_factor:
        axis = ax.yaxis if is_sideways else ax.xaxis
        axis.set_ticks(range(len(values)), [text(label_text(value)) for value in values])
        ax.set(
            **{"ylim": (len(values) - 0.5, -0.5)}
            if is_sideways
            else {"xlim": (-0.5, len(values) - 0.5)}
        )
    if len(series) > 1:
        labels = [text(label, 22) for label in series]
        outside: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "ncols": 1 + len(series) // 16,
        }
        ax.legend(
            handles, labels, title=text(title, 22), frameon=False, fontsize="small", **outside
        )
    names = (x, _outcome_label(fitted, type))
    return labelled(ax, *(names[::-1] if is_sideways else names))


def groups_plot(fitted: Fitted, x: str, level: int, type: str, ax: "Axes | None") -> "Axes":
    check_choice("type", type, ["response", "link"])
    lines, group = group_lines(fitted, x, level, type), fitted.model.nesting.levels[level].name
    if (lines.x.iloc[:, 0] == lines.x.iloc[:, -1]).all():
        raise InputError(
            f"'{x}' does not vary within the groups of '{group}', so they have no lines. Use "
            "plot.effects()."
        )
    ax, count = axes(ax), len(lines.x)
    from matplotlib.collections import LineCollection

    opacity = float(np.clip(6 / np.sqrt(count), 0.04, 0.7))
    segments = list(np.stack([lines.x, lines.y], axis=-1))
    ax.add_collection(LineCollection(segments, linewidths=0.7, alpha=opacity))
    ax.autoscale_view()
    is_scored = type == "response" and fitted.family.categories()
    label = f"Mean category of {modelled(fitted)}" if is_scored else _outcome_label(fitted, type)
    return labelled(ax, x, f"{label}, by {group}")


def influence_plot(fitted: Fitted, term: str | None, ax: "Axes | None") -> "Axes":
    table = influence(fitted)
    values, label = table.iloc[:, -1], "Cook's distance"
    if term is not None:
        place = find(term, parameter_records(fitted.model))
        values = table.iloc[:, place] / fitted.parameters.errors[place]
        label = f"Move of {table.columns[place]}, in standard errors"
    # By size, so that the groups to look at are together and their names have room.
    values = values.iloc[np.argsort(-values.abs().to_numpy(), kind="stable")].dropna()
    ax, rank = axes(ax), np.arange(1, len(values) + 1)
    ax.vlines(rank, 0, values, color="0.6", linewidth=0.7)
    ax.plot(rank, values.to_numpy(), "o", markersize=3)
    ax.axhline(0, **GUIDE)
    arrow = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "relpos": (0, 0.5)}
    for k, (place, (name, value)) in enumerate(
        sorted(enumerate(values.iloc[:_NAMED].items()), key=lambda pair: -pair[1][1])
    ):
        height = 0.95 - 0.07 * k if value >= 0 else 0.05 + 0.07 * (min(_NAMED, len(values)) - 1 - k)
        shown = text(shortened(label_text(name), 45), 45)
        where: dict[str, Any] = {
            "xytext": (0.3, height),
            "textcoords": "axes fraction",
            "va": "center",
        }
        ax.annotate(shown, (place + 1, value), arrowprops=arrow, fontsize="small", **where)
    from matplotlib.ticker import MaxNLocator

    if isinstance(locator := ax.xaxis.get_major_locator(), MaxNLocator):  # the user's may not be
        locator.set_params(integer=True)
    return labelled(ax, f"{table.index.name}, in order of influence", label)
