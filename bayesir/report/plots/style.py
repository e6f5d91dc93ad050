"""What all plots share: colours, axes, date ticks, fans, and users' text kept as text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayesir.errors import InputError

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
INK, GREY, GRID = "#222222", "#767676", "#E6E6E6"
SIZE = (7.5, 3.8)
# A fan's quantiles: the 90% band, the 50% band and the median.
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
BANDS = ["q5", "q25", "q50", "q75", "q95"]
_DASHES = ("-", "--", ":", "-.")


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of the index-th curve; dashes change when the colours run out."""
    turn, place = divmod(index, len(PALETTE))
    return {"color": PALETTE[place], "linestyle": _DASHES[turn % len(_DASHES)]}


def plain(text: object, *, most: int = 60) -> str:
    """A user's text as a label: on one line, of bounded length, and never read as mathematics."""
    shown = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    shown = shown if len(shown) <= most else f"{shown[: most - 1]}…"
    # A legend leaves out labels that start with an underscore.
    return (" " * shown.startswith("_") + shown).replace("$", r"\$")


def figure(*, size: tuple[float, float] = SIZE) -> Figure:
    """A figure that pyplot does not know of: for files, and safe without a display."""
    return Figure(figsize=size, layout="constrained")


def axes(ax: Axes | None = None, *, size: tuple[float, float] = SIZE) -> Axes:
    """`ax` in the common style. Without one, new pyplot axes, which a notebook or `plt.show()` displays."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, and is a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=9)
    ax.grid(axis="y", color=GRID, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def date_axis(ax: Axes, *, most: int = 8) -> None:
    """Dates along the x axis."""
    locator = dates.AutoDateLocator(minticks=most // 2 - 1, maxticks=most)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def count_axis(ax: Axes, which: str = "y") -> None:
    """Numbers written out, as 25,000 or 1.5M, with no common factor hidden in a corner."""
    (ax.yaxis if which == "y" else ax.xaxis).set_major_formatter(ticker.FuncFormatter(_count))


def share_axis(ax: Axes) -> None:
    """Shares along the y axis, as percentages."""
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share + 0.0:.6g}%"))


def fan(
    ax: Axes, x: ArrayLike, quantiles: Sequence[ArrayLike] | np.ndarray, *, color: str = BLUE, label: str = ""
) -> None:
    """Nested bands around a median. `quantiles` holds an odd number of curves in rising order, such as `FAN`'s."""
    curves = np.asarray(quantiles, dtype=float)
    middle = len(curves) // 2
    for index in range(middle):
        ax.fill_between(x, curves[index], curves[-1 - index], color=color, alpha=0.18, linewidth=0)
    ax.plot(x, curves[middle], color=color, linewidth=1.6, label=label, marker="o" if curves.shape[1] == 1 else "")


def points(ax: Axes, x: np.ndarray, y: np.ndarray, *, label: str = "data") -> None:
    """Observations."""
    ax.plot(x, y, ".", color=INK, markersize=3.5 if len(x) < 200 else 2, alpha=0.75, label=label, zorder=3)


def legend(ax: Axes, **options: Any) -> None:
    """A legend, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"frameon": False, "fontsize": 9} | options)


def _count(value: float, _: object = None) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{suffix}"
    return f"{value + 0.0:,.6g}"
