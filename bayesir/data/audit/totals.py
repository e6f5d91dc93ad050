"""Finding, by their figures alone, the series that are sums or means of others."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

# Past this many series only the largest is tried, and against all the rest.
_MOST_SERIES = 300
# The log of the odds against chance that a relation must reach.
_EVIDENCE = 9.0


class Holder(NamedTuple):
    """The series that another holds. Unless that is `certain`, they may only be alike."""

    parts: frozenset[int]
    certain: bool


def holders(figures: np.ndarray) -> dict[int, Holder]:
    """The rows that are sums of others, at any depth of nesting. `figures` has a row for each series."""
    sizes = np.nansum(np.abs(figures), axis=1)
    order = [at for at in np.argsort(sizes, kind="stable").tolist() if sizes[at] > 0]
    if len(order) < 3:
        return {}
    known, figures = ~np.isnan(figures), np.nan_to_num(figures)
    largest, rest = order[-1], order[:-1]
    # A total has a figure on most of the dates on which its parts do.
    if known[largest][figures.any(axis=0)].mean() > 0.5 and (
        found := _of_all(figures[largest, known[largest]], figures[rest][:, known[largest]])
    ):
        return {largest: Holder(frozenset(rest), found == "certain")}
    if len(order) > _MOST_SERIES:
        return {}
    # Some hundreds of dates show as much as all of them.
    sample = slice(None, None, math.ceil(figures.shape[1] / (2 * _MOST_SERIES)))
    known, figures = known[:, sample], figures[:, sample]
    weighted = figures / np.sqrt(1 + np.abs(figures).max(axis=0))
    products = weighted @ weighted.T
    held: dict[int, Holder] = {}
    leaves: list[int] = []
    for at in order:
        own, lower = figures[at, known[at]], figures[leaves][:, known[at]]
        inside = [leaf for leaf, fits in zip(leaves, (lower <= 1.02 * own).mean(axis=1) > 0.9, strict=True) if fits]
        twin = next(
            (leaf for leaf in inside if sizes[leaf] == sizes[at] and (figures[leaf] == figures[at]).all()), None
        )
        if len(inside) > 1 and sizes[inside].sum() > 0.9 * sizes[at]:
            if not known[at].all():
                part = weighted[np.ix_([*inside, at], known[at])]
            among = products[np.ix_([*inside, at], [*inside, at])] if known[at].all() else part @ part.T
            parts = np.array(inside)[_best_subset(among)]
            if len(parts) > 1 and _is_sum(own, figures[parts][:, known[at]], 0.02, choices=len(inside)):
                held[at] = Holder(frozenset(parts.tolist()), True)
                continue
        # A region with one place in it is that place again. Equal figures show it, unless all move as one.
        if twin is not None and len(np.unique(own)) >= 8 and _spread(figures[order]).mean() > 1:
            held[at] = Holder(frozenset([twin]), False)
        else:
            leaves.append(at)
    nested = any(holder.certain for holder in held.values())
    return {at: Holder(holder.parts, nested) for at, holder in held.items()}


def _of_all(own: np.ndarray, rest: np.ndarray) -> str:
    """Whether the largest series is the sum of all the rest: "certain", "perhaps", or "" if it is not."""
    whole, live = rest.sum(axis=0), own != 0
    if live.sum() < 3 or whole.sum() <= 0:
        return ""
    if np.isclose(own, whole, rtol=0.01)[live].mean() >= 0.9:
        return "certain"
    # Each full layer of subtotals holds everything once more.
    layers = max(round(whole.sum() / max(own.sum(), 1)), 1)
    if layers > 1:
        return "certain" if 2 * layers < len(rest) and _is_sum(layers * own, rest, 0.02) else ""
    # A total may hold some whose part is unknown, but is hardly ever less than its parts.
    ratio, covers = own.sum() / whole.sum(), (own >= 0.99 * whole)[live].mean() >= 0.9
    if covers and _is_sum(own, rest, 0.25):
        return "certain"
    misfit = _misfit(own, rest)[0]
    close = (covers and ratio < 1.5 and misfit < 0.6) or (0.9 < ratio < 1.1 and misfit < 0.25)
    return "perhaps" if close or (len(rest) > 4 and own.sum() > 100 and abs(ratio - 1) < 0.03 and misfit < 1) else ""


def _is_sum(own: np.ndarray, parts: np.ndarray, most: float, choices: int = 0) -> bool:
    """Among more `choices` of parts, a close fit is more easily chance."""
    misfit, dates = _misfit(own, parts)
    sized = 0.97 < own.sum() / max(parts.sum(), 1) < 1.15
    return sized and misfit < most and -dates / 2 * math.log(misfit) > _EVIDENCE + choices * math.log(2)


def _misfit(own: np.ndarray, parts: np.ndarray) -> tuple[float, int]:
    """How far a series strays from the parts' sum, over how far they stray from each other; and on how many dates.

    It is above 1 for a series with noise of its own, and near 0 for one that is made of theirs. Steps from date to
    date are compared, since curves that are merely alike differ most in those.
    """
    whole = parts.sum(axis=0)
    size = np.maximum(np.abs(own), np.abs(whole))
    weights = 1 / np.sqrt(1 + size[1:] + size[:-1])
    live = np.diff(parts).any(axis=0)
    gaps = np.diff(own - whole * own.sum() / max(whole.sum(), 1)) * weights
    # Whole numbers are no closer than their rounding.
    strays, spread = gaps @ gaps + (weights[live] ** 2).sum() / 12, _spread(np.diff(parts) * weights).sum()
    return (strays / spread if spread > 0 else math.inf), int(live.sum())


def _spread(parts: np.ndarray) -> np.ndarray:
    """The squares of what is left of each series beyond a fixed share of their sum."""
    whole = parts.sum(axis=0)
    return (parts - np.outer(parts @ whole / max(whole @ whole, 1e-12), whole)) ** 2


def _best_subset(products: np.ndarray) -> np.ndarray:
    """Which series add up nearest to the last, given all their inner products. Least squares, rounded and polished."""
    among, target = products[:-1, :-1], products[:-1, -1]
    taken = np.linalg.solve(among + 1e-9 * np.diag(np.diag(among) + 1), target) > 0.5
    for _ in range(len(target)):
        gains = np.where(taken, -2, 2) * (target - among @ taken) - np.diag(among)
        if gains.max() <= 0:
            break
        taken[gains.argmax()] ^= True
    return taken


def mean_of_others(figures: np.ndarray) -> int | None:
    """The row that is a weighted mean of the others, as a whole's rate is of its parts' rates."""
    figures = figures[:, ~np.isnan(figures).any(axis=0)]
    count, dates = figures.shape
    if count < 3 or dates < 2 * count + 4 or figures.min() < 0:
        return None
    weights = np.linalg.svd(figures / np.sqrt(1 + figures.mean(axis=0)), full_matrices=False)[0][:, -1]
    at = int(np.abs(weights).argmax())
    shares, others = np.delete(-weights / weights[at], at), np.delete(figures, at, axis=0)
    sound = shares.min() > -0.02 and shares.max() < 0.95 and abs(shares.sum() - 1) < 0.02
    return at if sound and _is_sum(figures[at], shares[:, None] * others, 0.05, choices=count) else None
