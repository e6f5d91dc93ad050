"""How a data stream sees the epidemic: a delayed fraction, a weekday pattern and negative binomial noise."""

from dataclasses import dataclass

import numpy as np
from scipy import special

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
WEEKDAY_SD = 0.5
# Orthonormal columns that sum to zero: six free numbers give seven log effects.
WEEKDAY_BASIS = np.sqrt(2 / 7) * np.cos(np.pi / 7 * np.outer(np.arange(7) + 0.5, np.arange(1, 7)))
# Keeps the logarithm of an expected count finite.
FLOOR = 1e-10


@dataclass(frozen=True, eq=False)
class Stream:
    """One stream's observations. Each covers the latent days `first` to `last`; for a level they are equal.

    `of` indexes the solver's flows or, for a level, its compartments. `delay[k]` is the share reported k days late.
    `completeness` is the share already reported, for each of the last latent days.
    """

    name: str
    level: bool
    of: tuple[int, ...]
    fraction: str | None
    delay: np.ndarray
    weekday: bool
    completeness: np.ndarray
    first: np.ndarray
    last: np.ndarray
    counts: np.ndarray

    @property
    def days(self) -> np.ndarray:
        return self.last - self.first + 1

    @property
    def mean_delay(self) -> float:
        return float(self.delay @ np.arange(len(self.delay)))

    def latent(self, states: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """What the stream counts, from end-of-day states and each day's flows (both along the last axis)."""
        return (states if self.level else flows)[..., list(self.of)].sum(axis=-1)

    def delayed(self, latent: np.ndarray) -> np.ndarray:
        """`latent` (..., days) by day of report. The first `len(delay) - 1` days lack part of their past."""
        reported = self.delay[0] * latent
        for lag in range(1, min(len(self.delay), latent.shape[-1])):
            reported[..., lag:] += self.delay[lag] * latent[..., :-lag]
        return reported

    def reported_so_far(self, days: int) -> np.ndarray:
        """For each latent day, the share of its reports that the data already hold."""
        return np.concatenate([np.ones(days), self.completeness])[-days:]

    def totals(self, daily: np.ndarray) -> np.ndarray:
        """The expected observations, from expected daily reports (..., days) over the fitted days."""
        return period_totals(daily * self.reported_so_far(daily.shape[-1]), self.first, self.last) + FLOOR

    def future_periods(self, days: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """First and last latent days of the coming periods, in the rhythm of the latest reports.

        They end after the `days` fitted ones, and cover at least `horizon` more.
        """
        rhythm = [int(self.days[-1])]
        if self.level:
            rhythm = [int(np.median(np.diff(self.last[-4:])))] if len(self.last) > 1 else [1]
        elif len(recent := self.days[self.last > self.last[-1] - 7]) > 1:
            earlier = self.days[(self.last > self.last[-1] - 14) & (self.last <= self.last[-1] - 7)]
            rhythm = list(recent) if recent.sum() == 7 and np.array_equal(recent, earlier) else [1]
        elif len(self.days) > 2:
            rhythm = [int(np.median(self.days[-3:]))]
        lengths = np.resize(rhythm, days + horizon - self.last[-1])
        last = self.last[-1] + np.cumsum(lengths)
        wanted = (last >= days) & (last - lengths + 1 < days + horizon)
        return (last if self.level else last - lengths + 1)[wanted], last[wanted]


def period_totals(daily: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Sums of `daily` (..., days) over each period. No differences of running sums: they lose small counts."""
    totals = daily[..., first].copy()
    for offset in range(1, int((last - first).max(initial=0)) + 1):
        longer = first + offset <= last
        totals[..., longer] += daily[..., first[longer] + offset]
    return totals


def delay_shares(mean: float, sd: float) -> np.ndarray:
    """A gamma distributed delay, rounded to whole days and cut at its 99.5th percentile."""
    if mean == 0 or sd == 0:
        return np.eye(round(mean) + 1)[-1]
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    longest = int(np.ceil(special.gammaincinv(shape, 0.995) * scale))
    shares = np.diff(special.gammainc(shape, (np.arange(longest + 1) + 0.5) / scale), prepend=0)
    return shares / shares.sum()


def weekday_factors(free: np.ndarray) -> np.ndarray:
    """Seven factors, Monday first, that average 1, from six free numbers along the last axis."""
    factors = np.exp(free @ WEEKDAY_BASIS.T)
    return factors / factors.mean(axis=-1, keepdims=True)


def noisy(expected: np.ndarray, shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Negative binomial counts. A period's `shape` is its days over the dispersion, as for a sum of daily counts."""
    return rng.poisson(expected * rng.gamma(np.broadcast_to(shape, expected.shape)) / shape).astype(float)


def log_probability(counts: np.ndarray, expected: np.ndarray, shape: np.ndarray) -> np.ndarray:
    ways = special.gammaln(counts + shape) - special.gammaln(shape) - special.gammaln(counts + 1)
    return ways + special.xlogy(counts, expected / (expected + shape)) - shape * np.log1p(expected / shape)
