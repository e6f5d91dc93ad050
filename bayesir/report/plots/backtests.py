"""Pictures of a backtest: past forecasts over the data, and their calibration."""

import math

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesir.errors import InputError, check_whole, choices
from bayesir.evaluate.scorecard import Backtest, of_group
from bayesir.evaluate.scores import log_offset
from bayesir.forecast.weeks import WEEK
from bayesir.report.plots import style

_MOST_PANELS = 60
_MOST_HORIZONS = 6


def forecasts_table(
    backtest: Backtest, *, location: str | None = None, target: str | None = None, group: str | None = None
) -> pd.DataFrame:
    """One location's and target's quantiles, by default the first's, each with its week's `observed` count."""
    backtest = of_group(backtest, group)
    rows = _pick(_pick(_quantiles(backtest), "location", location)[0], "target", target)[0]
    return rows.merge(backtest.observed, how="left", on=["location", "target", "target_end_date"])


def plot_forecasts(
    backtest: Backtest,
    *,
    location: str | None = None,
    target: str | None = None,
    group: str | None = None,
    every: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Past forecasts over the weekly counts. One in `every` is drawn; by default as many as do not overlap."""
    if every is not None:
        check_whole(every, "every", 1)
    backtest = of_group(backtest, group)
    rows, ax = forecasts_table(backtest, location=location, target=target), style.axes(ax)
    location, target = rows[["location", "target"]].iloc[0]
    observed = backtest.observed.set_index("target_end_date")
    weeks = observed["observed"][(observed["location"] == location) & (observed["target"] == target)]
    weeks = weeks.loc[rows["reference_date"].min() - 8 * WEEK : rows["target_end_date"].max()]
    levels = np.unique(rows["output_type_id"])
    places = sorted({int(np.abs(levels - level).argmin()) for level in style.FAN[:3]})
    shown = levels[sorted({*places, *(len(levels) - 1 - place for place in places)})]
    highest = weeks.max() if len(weeks) else 0.0
    for turn, (date, own) in enumerate(list(rows.groupby("reference_date"))[:: every or rows["horizon"].max()]):
        fan = own.pivot(index="target_end_date", columns="output_type_id", values="value")[shown]
        if date in weeks.index:
            fan.loc[date] = weeks[date]
        fan = fan.sort_index()
        widths = " and ".join(f"{1 - 2 * level:.0%}" for level in shown[shown < 0.5][::-1])
        label = "" if turn else f"forecast: median, {widths}".rstrip(", ")
        style.fan(ax, fan.index, fan.to_numpy().T, label=label)
        highest = max(highest, fan[0.5].max())
    ax.plot(weeks.index, weeks, ".-", color=style.INK, linewidth=0.7, markersize=4, label="observed")
    # A wide band four weeks out must not flatten the data.
    ax.set_ylim(
        min(0, weeks.min() if len(weeks) else 0),
        min(ax.get_ylim()[1], 1.8 * highest + 5 * log_offset(weeks.to_numpy())),
    )
    ax.set_title(style.plain(location if group is None else f"{location}, {group}"), loc="left", fontsize=10)
    ax.set_ylabel(style.plain(target))
    style.date_axis(ax, most=6)
    style.count_axis(ax)
    style.legend(ax)
    return ax


def calibration_table(backtest: Backtest, *, target: str | None = None) -> pd.DataFrame:
    """For each `horizon` and central `interval`, the share of the scored `forecasts` in which it `holds` the count."""
    rows, target = _pick(_quantiles(backtest), "target", target)
    keys = ["location", "reference_date", "horizon", *["group"] * ("group" in rows)]
    observed = backtest.scores[backtest.scores["target"] == target].set_index(keys)["observed"]
    values, found = rows.pivot(index=keys, columns="output_type_id", values="value"), []
    for horizon, counts in observed.groupby("horizon"):
        own = values.loc[counts.index]
        for low, high in zip(values.columns[: values.shape[1] // 2], values.columns[::-1], strict=False):
            found.append((horizon, round(high - low, 9), counts.between(own[low], own[high]).mean(), len(counts)))
    return pd.DataFrame(found, columns=["horizon", "interval", "holds", "forecasts"])


def plot_calibration(backtest: Backtest, *, target: str | None = None, ax: Axes | None = None) -> Axes:
    """How often each central interval held the count, by horizon. Below the diagonal, intervals are too narrow."""
    target = _pick(backtest.forecasts, "target", target)[1]
    horizons = list(calibration_table(backtest, target=target).groupby("horizon"))
    ax = style.axes(ax, size=(4.6, 4.4))
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, linestyle="--", label="ideal")
    for turn, (horizon, own) in enumerate(horizons[:: math.ceil(len(horizons) / _MOST_HORIZONS) or 1]):
        label = f"{horizon} week{'s' * (horizon != 1)} ahead"
        ax.plot(own["interval"], own["holds"], marker=".", label=label, **style.line(turn))
    ax.set(xlim=(0, 1.02), ylim=(-0.02, 1.02), xlabel="central interval", ylabel="counts inside it")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1))
    scored = (backtest.scores["target"] == target).sum()
    ax.set_title(f"{style.plain(target)}: {scored:,} forecasts", loc="left", fontsize=10)
    style.legend(ax)
    return ax


def forecasts_figure(backtest: Backtest) -> Figure:
    """A panel for each location and target, up to a page of them."""
    pairs = backtest.forecasts.filter(["location", "target", "group"]).drop_duplicates()
    shown = pairs.head(_MOST_PANELS)
    columns = math.ceil(math.sqrt(len(shown) / 3))
    lines = math.ceil(len(shown) / columns)
    figure = style.figure(size=style.SIZE if len(shown) == 1 else (max(4.2 * columns, 7.5), 2.5 * lines))
    for place, labels in enumerate(shown.to_dict("records"), start=1):
        ax = plot_forecasts(backtest, ax=figure.add_subplot(lines, columns, place), **labels)
        if place > 1:
            ax.get_legend().remove()  # type: ignore[union-attr]
    if len(pairs) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(pairs):,}")
    return figure


def calibration_figure(backtest: Backtest) -> Figure:
    """A panel for each target."""
    targets = backtest.forecasts["target"].unique()
    figure = style.figure(size=(4.6 * len(targets), 4.4))
    for place, target in enumerate(targets, start=1):
        plot_calibration(backtest, ax=figure.add_subplot(1, len(targets), place), target=target)
    return figure


def _quantiles(backtest: Backtest) -> pd.DataFrame:
    return backtest.forecasts[backtest.forecasts["output_type"] == "quantile"]


def _pick(rows: pd.DataFrame, column: str, wanted: str | None) -> tuple[pd.DataFrame, str]:
    known = list(rows[column].unique())
    wanted = known[0] if wanted is None else wanted
    if wanted not in known:
        raise InputError(f"the backtest has no {column} {wanted!r}. {choices(wanted, known)}")
    return rows[rows[column] == wanted], wanted
