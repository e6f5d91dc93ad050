"""Plots as SVG images for a page. Margins are set by hand, as a layout engine would draw everything twice."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Inches. A half-width picture keeps its 9 pt text legible on a phone.
HALF, WIDE, THIRD = (4.9, 2.9), (10.2, 3.2), (3.3, 1.9)
_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bayesir",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.labelsize": 9.5,
    "path.simplify_threshold": 0.25,
}
_PATH = re.compile(r'<path [^>]*?\bd="[^"]*"')
_MARKERS = re.compile(r'<use [^>]*?( style="[^"]*")/>(?:\s*<use [^>]*?\1/>)+')
_DIGITS = re.compile(r"(?<=\.\d\d)\d+")


@dataclass(frozen=True)
class Picture:
    """`source` is a data URI. `narrow` is the same plot for a small screen, where the picture is a wide one."""

    title: str
    caption: str
    source: str
    narrow: str = ""


def picture(
    title: str,
    caption: str,
    draw: Callable[..., Axes],
    *,
    size: tuple[float, float] = HALF,
    tight: bool = False,
) -> Picture:
    """Call `draw(ax=...)`. `tight` is for plots with a legend or labels of unknown size outside the axes."""
    # The user's own style, such as a dark one or TeX labels, must not reach the report.
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if not key.startswith("backend")}
    with matplotlib.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        ax = draw(ax=Figure().add_subplot())
        return Picture(title, caption, _svg(ax, size, tight), _svg(ax, HALF, tight) if size == WIDE else "")


def _svg(ax: Axes, size: tuple[float, float], tight: bool) -> str:
    figure, (width, height) = ax.figure, size
    assert isinstance(figure, Figure)
    figure.set_size_inches(size)
    labels = ax.yaxis.get_major_formatter().format_ticks(list(ax.yaxis.get_majorticklocs()))
    left = 0.14 + 0.075 * max(map(len, labels), default=0) + 0.26 * bool(ax.get_ylabel())
    bottom = 0.48 if ax.get_xlabel() else 0.42
    figure.subplots_adjust(left / width, bottom / height, 1 - 0.22 / width, 1 - 0.27 / height)
    # Fixed places spare Matplotlib measuring every tick label, several times over.
    ax.set_title(ax.get_title(), y=1.0)
    ax.xaxis.set_label_coords(0.5, -0.28 / (height - 0.27 - bottom))
    ax.yaxis.set_label_coords(-(left - 0.2) / (width - 0.22 - left), 0.5)
    text = io.StringIO()
    blank = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=blank, bbox_inches="tight" if tight else None)
    return f"data:image/svg+xml;base64,{base64.b64encode(_shortened(text.getvalue()).encode()).decode()}"


def _shortened(svg: str) -> str:
    """Less than half the size: points to a hundredth of a pt, and one style for a run of markers. Text is untouched."""
    svg = _PATH.sub(lambda path: _DIGITS.sub("", path[0]).replace(" \nL ", " "), svg)
    return _MARKERS.sub(lambda run: f"<g{run[1]}>{_DIGITS.sub('', run[0].replace(run[1], ''))}</g>", svg)
