"""What all plots share. matplotlib is imported only when a plot is drawn."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import FloatArray
from .._errors import InputError, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 0}  # a line behind the data
_WIDTH = 6.4  # inches, matplotlib's default
HEIGHT = 4.0
_PLACES = "wemixpy_places"  # the attribute in which an axis's locator keeps each label's place


def axes(ax: "Axes | None", height: float = HEIGHT) -> "Axes":
    """The user's axes, or those of a new figure that is `height` inches high."""
    if isinstance(ax, np.ndarray | list | tuple):
        raise InputError("`ax` holds several axes, and a plot takes one. Pass ax=axes[0].")
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from None
    return pyplot.subplots(figsize=(_WIDTH, height), layout="constrained")[1]


def wrapped(label: object, width: int = 28) -> str:
    """A label on about three lines of `width` characters, which wrapping leaves a little short.

    Dollars are escaped, since matplotlib would read what lies between them as mathematics.

    A longer one is shortened. The 2 allows for what wrapping leaves unused on each line.
    """
    return textwrap.fill(shortened(str(label), 3 * (width - 2)), width).replace("$", r"\$")


def labelled_places(
    axis: "Axis", labels: Sequence[str], places: Sequence[float] | None = None, **style: Any
) -> FloatArray:
    """Put the labels on an axis, at `places` or else at 0, 1, 2 and so on, and return where.

    If an earlier plot labelled this axis, or one that shares its ticks, its labels stay where they
    are and new ones follow them. Otherwise its points would stand beside the wrong names.
    """
    ticks = list(zip(labels, range(len(labels)) if places is None else places, strict=True))
    found = [place for _, place in ticks]
    if known := dict(getattr(axis.get_major_locator(), _PLACES, {})):
        for label in labels:
            known.setdefault(label, max(known.values()) + 1)
        ticks = list(known.items())
        found = [known[label] for label in labels]
    axis.set_ticks([place for _, place in ticks], [wrapped(label) for label, _ in ticks], **style)
    setattr(axis.get_major_locator(), _PLACES, dict(ticks))
    return np.array(found, dtype=float)


def with_axis_labels(ax: "Axes", x: str, y: str) -> "Axes":
    """Label both axes, wrapped to the number of characters that fit along each."""
    ax.set(xlabel=wrapped(x, 60), ylabel=wrapped(y, 45))
    return ax


def dodge(k: int, count: int, room: float) -> float:
    """The shift of series k, so that `count` of them stand side by side in `room` around a tick."""
    return (k - (count - 1) / 2) * room / count
