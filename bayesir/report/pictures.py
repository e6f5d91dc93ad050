"""Plots as SVG images for a page. Margins are set by hand, as a layout engine would draw everything twice."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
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
_DOT = re.compile(r'(<g id="dots(\d+)">.*?)<use (xlink:href="[^"]*") [^>]*?( style="[^"]*")/>', re.DOTALL)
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
    text, dots = io.StringIO(), [] if tight else _set_dots_aside(ax)
    blank = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=blank, bbox_inches="tight" if tight else None)
    return f"data:image/svg+xml;base64,{base64.b64encode(_shortened(text.getvalue(), dots).encode()).decode()}"


def _set_dots_aside(ax: Axes) -> list[np.ndarray]:
    """Leave Matplotlib one marker of each scatter, as it is slow to write many. Returns where all of them go, in pt."""
    found: list[np.ndarray] = []
    page = ax.figure.bbox
    # Reading the limits settles any that are still to be scaled.
    ax.get_xlim(), ax.get_ylim()
    for line in ax.lines:
        if line.get_linestyle() == "None" and line.get_marker() == ".":
            x, y = line.get_transform().transform(line.get_xydata()).T
            seen = np.flatnonzero((x >= 0) & (x <= page.width) & (y >= 0) & (y <= page.height))
            line.set(markevery=seen[:1].tolist(), gid=f"dots{len(found)}", visible=bool(len(seen)))
            found.append(np.column_stack([x, page.height - y])[seen] * 72 / ax.figure.dpi)
    return found


def _shortened(svg: str, dots: list[np.ndarray]) -> str:
    """Less than half the size: points to a hundredth of a pt, and one style for a run of markers. Text is untouched."""

    def scatter(one: re.Match[str]) -> str:
        uses = "".join(f'<use {one[3]} x="{x:.2f}" y="{y:.2f}"/>' for x, y in dots[int(one[2])].tolist())
        return f"{one[1]}<g{one[4]}>{uses}</g>"

    return _DOT.sub(scatter, _PATH.sub(lambda path: _DIGITS.sub("", path[0]).replace(" \nL ", " "), svg))
