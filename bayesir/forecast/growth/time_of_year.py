"""The regression's feature for the time of year: how fast counts grew around the same date in other years."""

import numpy as np

from bayesir.forecast.growth.signals import HORIZONS, Signals
from bayesir.spec.terms.season import YEAR

# The sd in days of the kernel over dates. It is narrow enough to tell Christmas week from the next.
_WIDTH = 4.0
# Half a year's worth of no growth is mixed in, so that one odd year does not pass for a season.
_DOUBT = 0.5
# Rules carry about this many weeks of recent growth on, at each horizon. What the season explains must not be carried.
_CARRIED = np.array([0.7, 1.2, 1.5, 1.7])


def seasonal_growth(source: Signals, ends: np.ndarray, *, years: str = "earlier") -> np.ndarray:
    """The usual growth in the weeks that end on these days, from the source's "earlier", "other" or "all" years."""
    later = ends[:, None] - source.ends
    allowed = {"earlier": later > YEAR / 2, "other": np.abs(later) > YEAR / 2, "all": True}[years]
    apart = (later + YEAR / 2) % YEAR - YEAR / 2
    kernel = np.exp(-0.5 * np.minimum((apart / _WIDTH) ** 2, 100)) * source.common_weight * allowed
    return kernel @ source.common / (kernel.sum(axis=1) + _DOUBT)


def calendar_of(source: Signals) -> np.ndarray:
    """The usual growth in a week that ends on each day of the year."""
    return seasonal_growth(source, np.arange(366), years="all")


def from_calendar(calendar: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.interp(ends % YEAR, np.arange(len(calendar)), calendar)


def around(ends: np.ndarray) -> np.ndarray:
    """These weeks' ends, with the one before them and those that are forecast from them."""
    return ends[0] + 7 * np.arange(-1, len(ends) + HORIZONS)


def season_ahead(growth: np.ndarray) -> np.ndarray:
    """From the usual growth `around` some weeks: the change (horizons, weeks) that the season adds after each."""
    weeks = len(growth) - HORIZONS - 1
    coming = np.cumsum([growth[2 + ahead : 2 + ahead + weeks] for ahead in range(HORIZONS)], axis=0)
    return coming - _CARRIED[:, None] * (0.7 * growth[1 : weeks + 1] + 0.3 * growth[:weeks])
