"""Finding, by their figures alone, the series that are sums or means of others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

# Past this many series only the largest is tried, and against all the rest.
_MOST_SERIES = 300
# Among this many, every subset is tried.
_MOST_EXACT = 32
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
    noisy = _spread(figures[order]).sum(axis=0).mean() > 0.25 * len(order)
    held: dict[int, Holder] = {}
    leaves: list[int] = []
    # A total that is given on some dates only is still the larger on those.
    scale = np.abs(figures).max(axis=0)
    for at in sorted(order, key=lambda at: np.abs(figures[at]).sum() / max(scale[known[at]].sum(), 1)):
        own, lower = figures[at, known[at]], figures[leaves][:, known[at]]
        inside = np.flatnonzero((lower <= 1.02 * own).mean(axis=1) > 0.9) if leaves and own.any() else np.empty(0, int)
        # Where all series move as one, a sum that holds on one date holds on all, and shows nothing.
        enough = noisy and lower[inside].sum() > 0.9 * own.sum() > 0
        parts, certain = _parts_of(own, lower[inside]) if enough else ((), False)
        if len(parts):
            held[at] = Holder(frozenset(leaves[inside[each]] for each in parts), certain)
        else:
            leaves.append(at)
    nested = any(holder.certain for holder in held.values())
    return {at: Holder(holder.parts, nested) for at, holder in held.items()}


def _parts_of(own: np.ndarray, others: np.ndarray) -> tuple[Sequence[int], bool]:
    """Which of the others add up to a series, exactly or nearly; and whether that is beyond all chance."""
    nearest = _nearest_subset(own, others)
    parts = _exact_subset(own, others) if len(others) <= _MOST_EXACT else nearest
    # Each step that agrees to the last person had about one chance in its square root to.
    odds = np.log1p(np.abs(np.diff(own, prepend=0)).clip(max=np.abs(own))).sum() / 2 - len(others) * math.log(2)
    exact = np.array_equal(others[parts].sum(axis=0), own) and odds > _EVIDENCE / 2
    if exact and len(parts) == 1:
        # A region with one place in it, or a coincidence.
        return parts.tolist() if odds > _EVIDENCE else [], False
    if exact and _spread(others[parts]).sum() > 0.1:
        return parts.tolist(), odds > _EVIDENCE
    return nearest.tolist() if len(nearest) > 1 and _is_sum(own, others[nearest], 0.02, len(others)) else [], True


def _of_all(own: np.ndarray, rest: np.ndarray) -> str:
    """Whether the largest series is the sum of all the rest: "certain", "perhaps", or "" if it is not."""
    whole, live = rest.sum(axis=0), own != 0
    if live.sum() < 3 or whole.sum() <= 0:
        return ""
    in_step = np.abs(np.diff(own - whole)).sum() <= 0.1 * np.abs(np.diff(own)).sum()
    if np.isclose(own, whole, rtol=0.01)[live].mean() >= 0.9 and (in_step or (own == whole).mean() > 0.5):
        return "certain"
    # Each full layer of subtotals holds everything once more.
    layers = max(round(whole.sum() / max(own.sum(), 1)), 1)
    if layers > 1:
        return "certain" if 2 * layers < len(rest) and _is_sum(layers * own, rest, 0.02, choices=layers + 10) else ""
    # A total may hold some whose part is unknown, but is hardly ever less than its parts.
    ratio, covers = own.sum() / whole.sum(), (own >= 0.99 * whole)[live].mean() >= 0.9
    if covers and _is_sum(own, rest, 0.25):
        return "certain"
    misfit, dates = _misfit(own, rest)
    below_noise = dates >= 8 and ((own - ratio * whole) ** 2).sum() < 0.2 * own.sum()
    close = (covers and ratio < 1.5 and misfit < 0.6) or (
        0.9 < ratio < 1.1 and (misfit < 0.25 or (covers and below_noise))
    )
    return "perhaps" if close or (len(rest) > 4 and own.sum() > 100 and abs(ratio - 1) < 0.03 and misfit < 1) else ""


def _is_sum(own: np.ndarray, parts: np.ndarray, most: float, choices: int = 0) -> bool:
    """Among more `choices` of parts, a close fit is more easily chance."""
    misfit, dates = _misfit(own, parts)
    sized = 0.97 < own.sum() / max(parts.sum(), 1) < 1.15
    return sized and misfit < most and -dates / 2 * math.log(max(misfit, 1e-3)) > _EVIDENCE + choices * math.log(2)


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


def _exact_subset(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Some series that add up to another exactly, if any do. Each is hashed to a number, and two halves' sums meet."""
    weights = np.random.default_rng(0).integers(2**62, size=len(own))
    hashes, half = others.astype(np.int64) @ weights, len(others) // 2
    left, right = (
        reduce(lambda sums, each: np.r_[sums, sums + each], part, np.zeros(1, np.int64))
        for part in np.split(hashes, [half])
    )
    _, lefts, rights = np.intersect1d(left, own.astype(np.int64) @ weights - right, return_indices=True)
    bits = int(lefts[0] + (rights[0] << half)) if len(lefts) else 0
    return np.flatnonzero([bits >> at & 1 for at in range(len(others))])


def _nearest_subset(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The series that add up nearest to another: least squares, rounded and then polished."""
    weighted = others / (1 + np.abs(own))
    among, target = weighted @ others.T, weighted @ own
    taken = np.linalg.solve(among + 1e-9 * np.diag(np.diag(among) + 1), target) > 0.5
    for _ in range(len(target)):
        gains = np.where(taken, -2, 2) * (target - among @ taken) - np.diag(among)
        if gains.max() <= 0:
            break
        taken[gains.argmax()] ^= True
    return np.flatnonzero(taken)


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
