"""Plots of the table that `simulate` returns, which holds their numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from bayesir.errors import InputError, choices
from bayesir.report import style

_MOST_LABELS = 12


def plot_curves(table: pd.DataFrame, *, compartments: Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Compartments over time. For a sweep or several scenarios, a family: their sum in each run.

    By default a single run shows every compartment, and a family the infectious.
    """
    runs = _runs(table)
    ax = style.axes(ax)
    if len(runs) == 1:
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
    across, up = (
        _columns(table, x or _role(table, "susceptible", 0)),
        _columns(table, y or _role(table, "infectious", 1)),
    )
    ax = style.axes(ax)
    for look, run in _runs(table):
        ax.plot(run[across].sum(axis=1), run[up].sum(axis=1), marker="o", markevery=[0], markersize=5, **look)
    ax.set(xlabel=style.plain(" + ".join(across)), ylabel=style.plain(" + ".join(up)))
    style.count_axis(ax, "x")
    return _finish(ax)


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
    keys = list(table.columns[: list(table.columns).index("day")])
    if not keys:
        return [(style.line(0), table)]
    groups = list(table.groupby(keys, sort=False))
    labelled = set(np.linspace(0, len(groups) - 1, min(len(groups), _MOST_LABELS)).round())
    runs = []
    for index, (values, run) in enumerate(groups):
        parts = (v if key == "scenario" else f"{key} = {v:.4g}" for key, v in zip(keys, values, strict=True))
        shade = {"color": colormaps["viridis"](0.88 * index / max(len(groups) - 1, 1))}
        look = style.line(index) if "scenario" in keys else shade
        runs.append((look | {"label": style.plain(", ".join(parts)) if index in labelled else ""}, run))
    return runs
