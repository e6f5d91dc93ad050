"""Quantiles of many rows of draws. Sorting is several times quicker than `np.quantile`'s selection of each level."""

from collections.abc import Sequence

import numpy as np


def quantiles(rows: np.ndarray, levels: Sequence[float] | np.ndarray) -> np.ndarray:
    """`np.quantile(rows, levels, axis=-1)`, for one row or several."""
    ordered = np.sort(np.ascontiguousarray(rows)).T
    places = np.asarray(levels) * (len(ordered) - 1)
    low, high = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    # Sorting puts any NaN last.
    return np.where(np.isnan(ordered[-1]), np.nan, low + (places % 1 * (high - low).T).T)
