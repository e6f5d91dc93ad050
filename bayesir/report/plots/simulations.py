"""Plots of the table that `simulate` returns, which holds their numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from bayesir.base.types import Record
from bayesir.errors import InputError, choices
from bayesir.report.plots import style
from bayesir.report.plots.stochastic import draw_runs, draw_sizes

_MOST_LABELS = 12
_MOST_PATHS = 10


def plot_curves(table: pd.DataFrame, *, compartments: Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Compartments over time. For a sweep or several scenarios, a family: their sum in each run.

    By default a single run shows every compartment, and a family the infectious. Stochastic runs make fans.
    Groups are drawn apart in a single run, and added up in a family.
    """
    table = _added_up(table)
    runs = _runs(table)
    ax = style.axes(ax)
    if _stochastic(table) and table["run"].nunique() > 1:
        names = _columns(table, compartments or _role(table, "infectious", 1))
        sums = {
            name: own[names].sum(axis=1).groupby([own["run"], own["day"]]).sum().unstack().to_numpy()
            for name, own in _families(table, "run")
        }
        draw_runs(ax, np.unique(table["day"]), sums)
        ax.set_ylabel(style.plain(" + ".join(names)))
    elif len(runs) == 1:
        for index, name in enumerate(_columns(table, compartments or _compartments(table))):
            ax.plot(table["day"], table[name], label=style.plain(name), **style.line(index))
        ax.set_ylabel("people")
    else:
        names = _columns(table, compartments or _role(table, "infectious", 1))
        for look, run in runs:
            ax.plot(run["day"], run[names].sum(axis=1), **look)
        ax.set_ylabel(style.plain(" + ".join(names)))
    ax.set_xlabel("day")
    ax.margins(x=0)
    return _finish(ax)


def plot_phase_plane(
    table: pd.DataFrame, *, x: Sequence[str] | None = None, y: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """The infectious against the susceptible, or any two sums of compartments. A dot marks day 0."""
    table = _added_up(table)
    across, up = (
        _columns(table, x or _role(table, "susceptible", 0)),
        _columns(table, y or _role(table, "infectious", 1)),
    )
    ax = style.axes(ax)
    for look, run in _runs(table):
        paths = [path for _, path in run.groupby("run")][:_MOST_PATHS] if _stochastic(table) else [run]
        for index, path in enumerate(paths):
            own: Record = look | ({"linewidth": 0.7} if len(paths) > 1 else {}) | ({"label": ""} if index else {})
            ax.plot(path[across].sum(axis=1), path[up].sum(axis=1), marker="o", markevery=[0], markersize=5, **own)
    ax.set(xlabel=style.plain(" + ".join(across)), ylabel=style.plain(" + ".join(up)))
    style.count_axis(ax, "x")
    return _finish(ax)


def plot_final_sizes(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The distribution of final sizes, for each scenario and each swept value."""
    sizes = {name: own["final_size"].to_numpy() for name, own in _families(table, "run")}
    return draw_sizes(sizes, float(table["end_day"].isna().mean()), ax)


def _added_up(table: pd.DataFrame) -> pd.DataFrame:
    """The sum over the groups, if the table has several scenarios or swept values as well."""
    keys = list(table.columns[: list(table.columns).index("day") + 1])
    if "group" not in keys or set(keys) <= {"group", "run", "day"}:
        return table
    keys.remove("group")
    summed = table.drop(columns="group").groupby(keys, sort=False).sum().reset_index()
    summed.attrs = table.attrs
    return summed


def _stochastic(table: pd.DataFrame) -> bool:
    return "run" in table.columns[: list(table.columns).index("day")]


def _families(table: pd.DataFrame, before: str) -> list[tuple[str, pd.DataFrame]]:
    """The table split by the columns that come `before` this one, each part with its label."""
    keys = list(table.columns[: list(table.columns).index(before)])
    if not keys:
        return [("", table)]
    families = []
    for values, own in table.groupby(keys, sort=False):
        parts = (
            str(v) if key in ("scenario", "group") else f"{key} = {v:.4g}" for key, v in zip(keys, values, strict=True)
        )
        families.append((style.plain(", ".join(parts)), own))
    return families


def _finish(ax: Axes) -> Axes:
    style.count_axis(ax)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _compartments(table: pd.DataFrame) -> list[str]:
    return list(table.columns[list(table.columns).index("day") + 1 :])


def _role(table: pd.DataFrame, role: str, usual: int) -> list[str]:
    """A table read back from a file has lost its roles, and is taken to begin S, I."""
    names = _compartments(table)
    return list(table.attrs.get(role) or [names[min(usual, len(names) - 1)]])


def _columns(table: pd.DataFrame, names: Sequence[str]) -> list[str]:
    listed = [part.strip() for part in names.split("+")] if isinstance(names, str) else list(names)
    for name in listed:
        if name not in (known := _compartments(table)):
            raise InputError(f"unknown compartment {name!r}. {choices(name, known)}")
    return listed


def _runs(table: pd.DataFrame) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Each run with its label and line. Sweeps are ordered, so they take shades in order."""
    families = _families(table, "run" if _stochastic(table) else "day")
    if len(families) == 1 and not families[0][0]:
        return [(style.line(0), table)]
    labelled = set(np.linspace(0, len(families) - 1, min(len(families), _MOST_LABELS)).round())
    runs = []
    for index, (label, run) in enumerate(families):
        shade = {"color": colormaps["viridis"](0.88 * index / max(len(families) - 1, 1))}
        look = style.line(index) if table.columns[0] == "scenario" else shade
        runs.append((look | {"label": label if index in labelled else ""}, run))
    return runs
