"""Plots of stochastic runs: their fans, their final sizes, and the chance that the outbreak has ended."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesir.base.types import Record
from bayesir.forecast.forecast import Forecast
from bayesir.forecast.outcomes.endings import stochastic_futures
from bayesir.report.plots import style
from bayesir.report.plots.scenarios import look_of

# Single runs show the jumps and early ends that a fan hides. More than this many would hide the fan.
_RUNS_SHOWN = 20
_MOST_FANS = 4
_BINS = 40


def draw_runs(ax: Axes, days: np.ndarray, families: Mapping[str, np.ndarray]) -> None:
    """Each family's runs (runs, days) as a fan over a few of them; of many families, only the medians."""
    for index, (label, runs) in enumerate(families.items()):
        look, bands = style.line(index), np.quantile(runs, style.FAN, axis=0)
        if len(families) > _MOST_FANS:
            ax.plot(days, bands[len(bands) // 2], label=label, **look)
            continue
        ax.plot(days, runs[: _RUNS_SHOWN // len(families)].T, color=look["color"], linewidth=0.5, alpha=0.4)
        style.fan(ax, days, bands, color=look["color"], label=label)
    shown = "median" if len(families) > _MOST_FANS else "median, 50% and 90%"
    ax.set_title(f"{shown} of {len(runs):,} runs", loc="left", fontsize=9, color=style.GREY)


def draw_sizes(
    families: Mapping[str, np.ndarray], unfinished: float, ax: Axes | None, looks: Sequence[Record] = ()
) -> Axes:
    """Histograms of final sizes, on a logarithmic axis where minor and major outbreaks lie far apart."""
    ax = style.axes(ax)
    low, high = min(map(min, families.values())), max(map(max, families.values()))
    logarithmic = low > 0 and high > max(100 * low, 1000)
    if logarithmic:
        edges = np.unique(np.geomspace(low, high + 1, _BINS).round()) - 0.5
        ax.set_xscale("log")
    else:
        width = -(-(high + 1 - low) // _BINS)
        edges = np.arange(low, high + 1 + width, width) - 0.5
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    for index, (label, sizes) in enumerate(families.items()):
        shares, look = np.histogram(sizes, edges)[0] / len(sizes), looks[index] if looks else style.line(index)
        ax.stairs(shares, edges, fill=True, color=look["color"], alpha=0.18, linewidth=0)
        ax.stairs(shares, edges, label=label if len(families) > 1 else "", linewidth=1.4, **look)
    ax.set(xlabel="final size (people infected)", ylabel="share of runs")
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    style.count_axis(ax, "x")
    if unfinished >= 0.01:
        note = f"{unfinished:.0%} of runs had not ended, and count at their size so far"
        ax.set_title(note, loc="left", fontsize=9, color=style.GREY)
    style.legend(ax)
    return ax


def size_table(forecast: Forecast) -> pd.DataFrame:
    """`scenario`, `draw`, `final_size` and `end_date`."""
    stochastic_futures(forecast.futures, "the final size")
    runs = {name: forecast.outcome_samples(scenario=name)[["final_size", "end_date"]] for name in forecast.scenarios}
    return pd.concat(runs, names=["scenario"]).reset_index()


def plot_size(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """The distribution of each scenario's final size."""
    table = size_table(forecast)
    families = {style.plain(name): own["final_size"].to_numpy() for name, own in table.groupby("scenario", sort=False)}
    return draw_sizes(
        families, float(table["end_date"].isna().mean()), ax, [look_of(forecast, name) for name in forecast.scenarios]
    )


def plot_ending(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """The chance that nobody is infected any more, by date. A dot marks where it reaches 95%."""
    table, ax = forecast.ending(), style.axes(ax)
    names: Sequence[str] = forecast.scenarios
    for name in names:
        own, look = table[table["scenario"] == name], look_of(forecast, name)
        certain = own[own["chance_ended"] >= 0.95].head(1)
        label = ": ".join([style.plain(name)] * (len(names) > 1) + [f"95% by {day.date()}" for day in certain["date"]])
        ax.plot(own["date"], own["chance_ended"], label=label, **look)
        ax.plot(certain["date"], certain["chance_ended"], "o", color=look["color"], markersize=5)
    ax.axhline(0.95, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.set(ylabel="chance that transmission has ended", ylim=(-0.01, 1.02))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.margins(x=0.01)
    style.date_axis(ax)
    style.legend(ax)
    return ax
