"""What all plots share. matplotlib is imported only when a plot is drawn."""

import textwrap
from typing import TYPE_CHECKING, Any

from .._errors import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 0}  # a line behind the data
_WIDTH = 6.4  # inches, matplotlib's default
HEIGHT = 4.0


def axes(ax: "Axes | None", height: float = HEIGHT) -> "Axes":
    """The user's axes, or those of a new figure that is `height` inches high."""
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


def with_axis_labels(ax: "Axes", x: str, y: str) -> "Axes":
    """Label both axes, wrapped to the number of characters that fit along each."""
    ax.set(xlabel=wrapped(x, 60), ylabel=wrapped(y, 45))
    return ax


def dodge(k: int, count: int, room: float) -> float:
    """The shift of series k, so that `count` of them stand side by side in `room` around a tick."""
    return (k - (count - 1) / 2) * room / count
