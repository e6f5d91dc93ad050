"""What the plots of a fit share."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesir.errors import InputError, choices
from bayesir.models.groups.rows import part_index, parts_of
from bayesir.posterior.result import Result
from bayesir.report.plots import style
from bayesir.spec.streams.stream import Stream
from bayesir.spec.streams.totals import shown_streams


def chosen(name: str | None, known: Iterable[str], what: str) -> str:
    """`name`, or by default the first that is known."""
    names = list(known)
    if not names:
        raise InputError(f"this fit has no {what} to show.")
    if name is not None and name not in names:
        raise InputError(f"this fit has no {what} {name!r}. {choices(name, names)}")
    return name or names[0]


def stream_of(result: Result, name: str | None, *, totals: bool = True) -> Stream:
    """A fitted stream or, with `totals`, the sum of the groups' streams of one signal."""
    streams = shown_streams(result.spec) if totals else {stream.name: stream for stream in result.spec.streams}
    return streams[chosen(name, streams, "fitted stream")]


def group_of(result: Result, group: str | None) -> str | None:
    """A group's label as the model spells it; None for everyone."""
    return parts_of(result.spec.model)[part_index(result.spec.model, group)]


def bands(dates: pd.DatetimeIndex, draws: np.ndarray) -> pd.DataFrame:
    """`date` and a fan's quantiles, from draws (draws, dates)."""
    if len(draws):
        found = np.sort(draws, axis=0)[np.round(np.array(style.FAN) * (len(draws) - 1)).astype(int)]
    else:
        found = np.full((len(style.BANDS), len(dates)), np.nan)
    return pd.DataFrame({"date": dates, **dict(zip(style.BANDS, found, strict=True))})


def unit_of(name: str, days: pd.Series, summed: bool) -> tuple[pd.Series | int, str]:
    """What to divide values by, and their label. Totals of unequal periods are comparable only by the day."""
    if not summed:
        return 1, name
    if days.nunique() > 1:
        return days, f"{name} a day"
    return 1, name + {1: " a day", 7: " a week"}.get(days.iloc[0], f" in {days.iloc[0]} days")


def value_axis(ax: Axes, stream: Stream | None) -> None:
    """A survey's shares as percentages, and anything else as numbers."""
    (style.share_axis if stream and stream.likelihood.kind == "share" else style.count_axis)(ax)


def legend_above(ax: Axes, columns: int = 5) -> Axes:
    """Over the axes, where it hides no data and needs no search for a place."""
    spacing = {"handlelength": 1.3, "handletextpad": 0.4, "columnspacing": 1.1, "borderaxespad": 0.1, "borderpad": 0.1}
    style.legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **spacing)
    return ax


def dated(ax: Axes, label: str) -> Axes:
    ax.set_ylabel(style.plain(label))
    ax.margins(x=0.01)
    style.date_axis(ax)
    return legend_above(ax)
