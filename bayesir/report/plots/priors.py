"""Plots of what the data added to the priors."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesir.errors import InputError
from bayesir.posterior.checks import influence
from bayesir.posterior.result import Result
from bayesir.report.plots import style
from bayesir.report.plots.checks import density
from bayesir.report.plots.subject import chosen, legend_above


def plot_learning(result: Result, *, ax: Axes | None = None) -> Axes:
    """Every posterior's 95% interval inside its prior's, with all priors put on one scale."""
    scores, mostly = influence.prior_scores(result), influence.learning(result)["mostly_prior"].to_numpy()
    low, middle, high = scores.quantile([0.025, 0.5, 0.975]).to_numpy()
    rows, ax = np.arange(len(mostly)), style.axes(ax, size=(style.SIZE[0], 1.2 + 0.26 * len(mostly)))
    ax.hlines(rows, -1.96, 1.96, color="#D5D5D5", linewidth=9, label="prior")
    for own, color, marker, label in (
        (~mostly, style.BLUE, "o", "posterior"),
        (mostly, style.VERMILION, "D", "mostly prior"),
    ):
        if own.any():
            ax.hlines(rows[own], low[own], high[own], color=color, linewidth=2)
            ax.plot(middle[own], rows[own], marker, color=color, markersize=4, label=label)
    ax.set_yticks(rows, [style.plain(name, most=22) for name in scores])
    ax.set(xlabel="prior sds from the prior's median", ylim=(len(rows) - 0.4, -0.6))
    ax.grid(False)
    return legend_above(ax)


def prior_posterior_table(result: Result, *, parameter: str | None = None) -> pd.DataFrame:
    """The `prior` and `posterior` densities at each `value`; for a changing rate, of its first value."""
    name = _inferred(result, parameter)
    prior, draws = result.spec.priors[name], influence.first_values(result, name)
    ends = np.concatenate([prior.quantile([0.002, 0.95]), np.quantile(draws, [0.0005, 0.9995])])
    margin = 0.05 * np.ptp(ends)
    edges = np.linspace(max(ends.min() - margin, prior.lower), min(ends.max() + margin, prior.upper), 301)
    grid, levels = (edges[1:] + edges[:-1]) / 2, np.linspace(1e-6, 1 - 1e-6, 4001)
    before = np.diff(np.interp(edges, prior.quantile(levels), levels)) / np.diff(edges)
    # Mirrored at a bound, so that smoothing loses no mass there.
    mirrors = [2 * end - grid[::-1] for end in (prior.lower, prior.upper) if end in edges[[0, -1]]]
    wide = np.sort(np.concatenate([grid, *mirrors]))
    smooth = density(draws, wide)
    after = sum(np.interp(points, wide, smooth) for points in (grid, *(mirror[::-1] for mirror in mirrors)))
    return pd.DataFrame({"value": grid, "prior": before, "posterior": after})


def plot_prior_posterior(result: Result, *, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """One parameter's prior and posterior, marked where the posterior is mostly prior."""
    name = _inferred(result, parameter)
    table, ax = prior_posterior_table(result, parameter=name), style.axes(ax)
    mostly = influence.prior_scores(result)[name].var() > influence.MOSTLY_PRIOR
    color, label = (style.VERMILION, "posterior: mostly prior") if mostly else (style.BLUE, "posterior")
    ax.fill_between(table["value"], table["prior"], color="#D5D5D5", linewidth=0, label="prior")
    ax.plot(table["value"], table["posterior"], color=color, label=label)
    ax.set(xlabel=style.plain(name + ", first week" * (name in result.spec.changing)), yticks=[], ylim=(0, None))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4))
    ax.spines["left"].set_visible(False)
    style.count_axis(ax, "x")
    return legend_above(ax)


def pair_table(result: Result, *, x: str | None = None, y: str | None = None) -> pd.DataFrame:
    """The draws of two parameters, by default the least separable, and whether each draw was `diverging`.

    A changing rate is given as its geometric mean over the weeks.
    """
    names = [_inferred(result, name) for name in (x, y) if name is not None]
    if len(names) < 2:
        fitting = [[row.x, row.y] for row in influence.pairs(result).itertuples() if set(names) <= {row.x, row.y}]
        names = sorted(fitting[0], key=lambda name: name == y or (x is not None and name != x)) if fitting else []
    if len(set(names)) < 2:
        raise InputError(
            f"a pair needs two different parameters. Give x= and y= from: {', '.join(result.spec.priors)}."
        )
    draws = {name: influence.average_values(result, name) for name in names}
    return pd.DataFrame(draws | {"diverging": result.statistics["diverging"].ravel().astype(bool)})


def plot_pair(result: Result, *, x: str | None = None, y: str | None = None, ax: Axes | None = None) -> Axes:
    """Up to 800 draws of two parameters, and any that diverged. A thin ridge means the data fix only a combination."""
    table, ax = pair_table(result, x=x, y=y), style.axes(ax)
    shown, diverged = table.iloc[:: -(-len(table) // 800), :2], table[table.iloc[:, 2]].iloc[:200, :2]
    ax.plot(*shown.to_numpy().T, ".", color=style.BLUE, markersize=3, alpha=0.4)
    if len(diverged):
        ax.plot(*diverged.to_numpy().T, "x", color=style.VERMILION, markersize=4, label="diverged")
    across, up = (style.plain(name + ", average" * (name in result.spec.changing)) for name in shown)
    ax.set(xlabel=across, ylabel=up)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
    return legend_above(ax)


def plot_sensitivity(result: Result, *, ax: Axes | None = None) -> Axes:
    """How far R0 and Rt would move if each prior were raised by one sd, for the eight priors that matter most."""
    table, ax = influence.sensitivity(result), style.axes(ax)
    shifts = table[table["estimate"].isin(["r0", "rt"])].pivot(index="prior", columns="estimate", values="shift")
    shifts = shifts.loc[shifts.abs().max(axis=1).sort_values(ascending=False).index[:8]]
    rows, limit = np.arange(len(shifts)), influence.SENSITIVE
    ax.axvspan(-limit, limit, color=style.GREY, alpha=0.18, linewidth=0)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    labels = {"r0": "R0", "rt": "latest Rt"}
    for index, name in enumerate(shifts):
        ax.plot(
            shifts[name],
            rows + 0.24 * index - 0.12,
            "oD"[index],
            color=style.PALETTE[index],
            markersize=5,
            label=labels[name],
        )
    reach = 1.15 * np.abs(shifts.to_numpy()).max(initial=1.0)
    ax.set_yticks(rows, [style.plain(name, most=22) for name in shifts.index])
    ax.set(xlabel="change, in posterior sds", xlim=(-reach, reach), ylim=(len(rows) - 0.4, -0.7))
    return legend_above(ax)


def _inferred(result: Result, name: str | None) -> str:
    return chosen(name, dict.fromkeys([*influence.epidemic_parameters(result.spec), *result.spec.priors]), "prior for")
