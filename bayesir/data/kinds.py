"""Telling running totals from new counts, and saying so where the figures cannot tell."""

from __future__ import annotations

import numpy as np


def shape(values: np.ndarray, units: np.ndarray) -> str:
    """What a column's figures show: "new", "cumulative", "flat", or "rising" when they could be either.

    `values` are in date order within each of `units`, the separate series of one file, which pool their evidence.
    """
    seen = np.isfinite(values)
    values, units = values[seen], units[seen]
    same = units[1:] == units[:-1]
    before, step = values[:-1][same], np.diff(values)[same]
    if not step.any():
        return "flat" if len(step) or not values.any() else "rising"
    live, falls = max((before > 0).sum(), 1), (step < 0).sum()
    steep = ((step < -0.1 * before) & (before > 0)).sum()
    starts = np.flatnonzero(np.r_[True, ~same])
    peaks, lasts = np.maximum.reduceat(values, starts), values[np.r_[starts[1:] - 1, -1]]
    declined = lasts.sum() < 0.7 * peaks.sum() and (falls >= 2 * len(starts) or live < 10)
    if (falls >= 2 and falls >= 0.25 * live) or (steep >= 3 and steep >= 0.08 * live) or not (step > 0).any():
        return "new"
    if declined and falls >= 0.03 * live:
        return "new"

    # Noise that often shrinks a step would sometimes turn it negative, unless the figures are a running total.
    owner = (np.cumsum(np.r_[True, ~same]) - 1)[1:][same]
    slowed = ((np.diff(owner) == 0) & (step[1:] >= 0) & (step[1:] < 0.8 * step[:-1] - 2)).sum()
    if slowed >= 15 and falls <= 0.2 * slowed and -step.clip(None, 0).sum() <= 0.2 * step.clip(0).sum():
        return "cumulative"
    # New counts that rose fast do not then stay at their peak; a running total ends there.
    stalled = ((before >= np.maximum(20, 0.95 * peaks[owner])) & (step >= 0) & (step <= 0.002 * before)).sum()
    if stalled >= max(14, 0.2 * live) and falls <= 0.05 * stalled and step.max() >= max(4, 0.02 * peaks.max()):
        return "cumulative"
    # Nor do they jump and then repeat one value for days on end, as a total of rare events does.
    resting = ((before > 0) & (step == 0)).sum()
    if resting >= max(70, 0.7 * live) and falls <= 0.02 * resting and slowed >= 1:
        return "cumulative"
    return "rising"


def decide(named: str, shown: str, neighbours: set[str], hint: str) -> str | None:
    """A flow's kind from its name, its shape, the shapes of the file's other plain columns, and the file's title."""
    if named == "new" or (named == "cumulative" and shown != "new"):
        return named
    if named == "cumulative":
        return None
    if shown in ("new", "cumulative"):
        return shown
    if "cumulative" in neighbours:
        return "cumulative"
    if shown == "flat":
        return "cumulative" if (hint or named) and "new" not in neighbours else "new"
    if "new" in neighbours:
        return None
    return "cumulative" if named == "total" or hint in ("total", "cumulative") else None
