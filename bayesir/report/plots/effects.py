"""The plot of a formula's effects."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesir.errors import InputError
from bayesir.posterior.checks.effects import effects
from bayesir.posterior.result import Result
from bayesir.report.plots import style
from bayesir.report.plots.subject import legend_above

_QUANTILES = {"q2.5": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q97.5": 0.975}


def effects_table(result: Result) -> pd.DataFrame:
    """Each `effect`: quantiles of its percentage change, its `chance_below_0`, and whether it is `mostly_prior`."""
    if not (found := effects(result)):
        raise InputError("this fit has no effects to show. Give it a formula, such as 'beta ~ step(2020-03-23)'.")
    return pd.DataFrame(
        {"effect": each.name}
        | {name: np.quantile(each.percent, level) for name, level in _QUANTILES.items()}
        | {"chance_below_0": np.mean(each.percent < 0), "mostly_prior": each.mostly_prior, "detail": each.detail}
        for each in found
    )


def plot_effects(result: Result, *, ax: Axes | None = None) -> Axes:
    """Each effect as a percentage change: its median, and its 50% and 95% intervals."""
    table = effects_table(result)
    ax = style.axes(ax, size=(style.SIZE[0], 1.3 + 0.35 * len(table)))
    ax.axvline(0, color=style.INK, linewidth=0.8)
    looks = {False: (style.BLUE, "o", "median, 50% and 95%"), True: (style.VERMILION, "D", "mostly prior")}
    for mostly, own in table.groupby("mostly_prior"):
        color, marker, label = looks[mostly]
        ax.hlines(own.index, own["q2.5"], own["q97.5"], color=color, linewidth=1.2)
        ax.hlines(own.index, own["q25"], own["q75"], color=color, linewidth=3.5)
        ax.plot(own["q50"], own.index, marker, color=color, markerfacecolor="white", label=label)
    ax.set_yticks(table.index, [style.plain(name, most=36) for name in table["effect"]])
    ax.set(xlabel="change", ylim=(len(table) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:+,.4g}%".replace("-", "−") if x else "0"))
    ax.grid(False)
    ax.grid(axis="x", color=style.GRID, linewidth=0.8)
    return legend_above(ax)
