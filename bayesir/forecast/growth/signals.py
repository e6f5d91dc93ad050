"""What each week of a panel said of the weeks to come, from that week and earlier ones alone.

Growth is the week's change in log(count + 1). Arrays are (places, weeks) unless they say otherwise.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesir.forecast.growth.panel import Panel
from bayesir.spec.streams.screening import STOPPED

# Weeks ahead that are learned. Beyond the hubs' four, the past foretells little but the time of year.
HORIZONS = 4
# What a rule weighs. "Clear" and "noisy" split a signal by how noisy the place's counts have lately been.
GROWTH = (
    *(f"{whose}_{kind}_{when}" for when in ("last", "before", "earlier") for whose in ("own", "others")
      for kind in ("clear", "noisy")),
    "own_rise",
)  # fmt: skip
PROGRESS = ("constant", "level", "level_high", "level_top", "level_lead", "burden", "burden_lead")
# A place that has missed more weeks than this has no forecast here.
MOST_MISSED = 2

# At this count, chance in the counts is as large as a usual week's growth.
_SMALL_COUNT = 20.0
# A place is half noisy at this variance of its log counts about their trend, an sd of 14%.
_HALF_NOISY = 0.02
# Noise that all places share, as on a holiday, does not average out, so it counts this many times.
_SHARED_NOISE = 2.0
# Half-lives in weeks: of the memory of noise, and of the burden of recent cases.
_NOISE_WEEKS, _BURDEN_WEEKS = 6.0, 8.0
# Growth is cut off here, at 4.5 times a week.
_FASTEST = 1.5
# A week this far from the growth expected of it, a factor of 2, begins to look like a slip in reporting.
_JUMP = 0.7
# The share of such a jump that is taken back. A sudden fall is more often real than a sudden rise.
_UNDONE_RISE, _UNDONE_FALL = 0.9, 0.7
# It takes this many places with over 10 counts to tell a usual week from an odd one.
CROWD, _COUNTABLE = 8, 10.0
# When places disagree this many times more than usual, reporting has changed: their growth is believed less.
_DISORDER = 1.8
# A place's usual peak is known in part after 20 weeks, and in full after 50.
_SETTLED = (20, 50)
# Weeks near a place's peak matter more to a forecast's users: a week's weight is this power of its share of the peak.
_IN_SEASON = 0.25


@dataclass(frozen=True, eq=False)
class Signals:
    """A panel as the rules see it."""

    ends: np.ndarray
    # log(count + 1), less any jump, and carried over missed weeks.
    anchor: np.ndarray
    missed: np.ndarray
    # (places,): the sd of the log of the last count.
    late: np.ndarray
    # (places, weeks, GROWTH + PROGRESS)
    values: np.ndarray
    # (horizons, places, weeks): what followed, as a change from the anchor. NaN where unknown.
    outcomes: np.ndarray
    weight: np.ndarray
    # The variance of log counts beyond chance, and the last change in growth.
    roughness: np.ndarray
    swerve: np.ndarray
    # (weeks,): the places' mean growth, and how far it is to be relied on.
    common: np.ndarray
    common_weight: np.ndarray

    def value(self, term: str) -> np.ndarray:
        return self.values[..., GROWTH.index(term)]

    @property
    def growth(self) -> np.ndarray:
        return self.value("own_clear_last") + self.value("own_noisy_last")

    @property
    def company(self) -> float:
        """From 0 for one place to nearly 1 for many."""
        return 1 - 1 / max(int((self.weight > 0).any(axis=1).sum()), 1)


def signals_of(panel: Panel, late: np.ndarray | float = 0.0) -> Signals:
    """`late` is the sd of the log of each place's last count, where that is not final."""
    # A zero straight after a large count is a week without a report, and so is a run of them after a larger one.
    last_positive = pd.DataFrame(np.where(panel.counts > 0, panel.counts, np.nan)).ffill(axis=1).to_numpy()
    silent = (shifted(panel.counts, 1) > _SMALL_COUNT) | (last_positive >= STOPPED)
    absent = (panel.counts < 0) | ((panel.counts == 0) & silent)
    reported = np.where(absent, np.nan, panel.counts)
    counts = pd.DataFrame(reported).ffill(axis=1, limit=MOST_MISSED).to_numpy()
    weeks = np.arange(counts.shape[1])
    missed = weeks - np.maximum.accumulate(np.where(np.isfinite(reported), weeks, -1 - MOST_MISSED), axis=1)
    size = (counts + np.nan_to_num(shifted(counts, 1))) / 2
    reliable = np.nan_to_num(size / (size + _SMALL_COUNT))

    logs = np.log1p(reported)
    change = (logs - shifted(np.log1p(counts), 1)) / (1 + np.nan_to_num(shifted(missed, 1)))
    usual, trust = _crowd(change, size)
    jump = _jumps(change, usual, counts)
    growth = (change - jump).clip(-_FASTEST, _FASTEST) * trust
    # A jump that only undoes last week's has put the count right again.
    before = np.nan_to_num(shifted(jump, 1))
    jump = np.where(jump * before < 0, np.sign(jump) * np.maximum(np.abs(jump) - np.abs(before), 0), jump)
    common = _mean(growth.clip(-1, 1), reliable + 0.02)
    anchor = np.log1p(counts) - jump * np.where(jump > 0, _UNDONE_RISE, _UNDONE_FALL) + missed * common
    known = np.isfinite(change) & (trust > 0.5)

    growth = np.where(np.isfinite(growth), growth, common)
    own, shared = _lags(growth), _lags(common)
    company = 1 - 1 / np.maximum(np.isfinite(counts).sum(axis=0), 1)
    chance, swerve = 1 / (size + 1), own[0] - own[1]
    # White noise gives second differences 6 times its variance.
    noise = np.minimum((swerve - company * (shared[0] - shared[1])) ** 2, 1) / 6 - chance
    seen = reliable * (shifted(known, 1) == 1)
    roughness = np.maximum(_recent(np.nan_to_num(noise) * seen, _NOISE_WEEKS), 0)
    roughness /= np.maximum(_recent(seen, _NOISE_WEEKS), 0.05)
    together = _recent(np.minimum((shared[0] - shared[1]) ** 2, 0.2) * company, _NOISE_WEEKS) / 6
    variance = np.nan_to_num(roughness + chance + _SHARED_NOISE * together, nan=1)
    variance[:, -1] += late**2
    noisy = variance / (variance + _HALF_NOISY)

    columns = [
        signal * part
        for pair in zip(own, _lags(common - growth.clip(-1, 1)), strict=True)
        for signal in pair
        for part in (1 - noisy, noisy)
    ]
    columns.append(np.maximum(own[0] + own[1], 0) / 2 * (1 - noisy))
    peak = pd.DataFrame(counts.T).expanding().quantile(0.9).to_numpy().T + 1
    columns += _progress(counts, size, peak)

    outcomes = np.array([shifted(logs, -ahead) - anchor for ahead in range(1, HORIZONS + 1)])
    for ahead in range(HORIZONS):
        outcomes[ahead:, :, shifted(trust, -1 - ahead) < 0.5] = np.nan
    weight = np.nan_to_num((reliable + 0.02) * np.minimum((size + 1) / peak, 1) ** _IN_SEASON * known)
    return Signals(
        panel.ends,
        np.maximum(anchor, 0),
        missed,
        np.zeros(len(counts)) + late,
        np.stack(np.broadcast_arrays(*columns), axis=-1),
        outcomes,
        weight,
        roughness,
        np.abs(swerve).clip(0, 1),
        common,
        (reliable * known).sum(axis=0) / np.maximum(np.isfinite(counts).sum(axis=0), 1),
    )


def shifted(values: np.ndarray, weeks: int) -> np.ndarray:
    """Each week's value from `weeks` earlier, along the last axis; NaN where there is none."""
    moved, kept = np.full(values.shape, np.nan), max(values.shape[-1] - abs(weeks), 0)
    if kept and weeks >= 0:
        moved[..., weeks:] = values[..., :kept]
    elif kept:
        moved[..., :kept] = values[..., -weeks:]
    return moved


def fading_sums(values: np.ndarray, half_life: float) -> np.ndarray:
    """Running sums along the first axis, in which a value's weight halves every `half_life` rows."""
    sums, kept = np.array(values, dtype=float, order="C"), 0.5 ** (1 / half_life)
    for row in range(1, len(sums)):
        sums[row] += kept * sums[row - 1]
    return sums


def _lags(growth: np.ndarray) -> list[np.ndarray]:
    """The last week's, that of the week before, and the mean of the two before that."""
    before, second, third = (np.nan_to_num(shifted(growth, weeks)) for weeks in (1, 2, 3))
    return [growth, before, (second + third) / 2]


def _recent(values: np.ndarray, half_life: float) -> np.ndarray:
    """The mean up to each week, with fading weights."""
    return fading_sums(values.T, half_life).T / fading_sums(np.ones(values.shape[-1]), half_life)


def _mean(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Over the places that have a value; 0 if none has."""
    weight = weight * np.isfinite(values)
    return np.nansum(values * weight, axis=0) / np.maximum(weight.sum(axis=0), 1e-9)


def _crowd(change: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each week: the places' median change, NaN if they are few; and from 0 to 1, how far to believe changes."""
    counted = np.where(size > _COUNTABLE, change, np.nan)
    many = np.isfinite(counted).sum(axis=0) >= CROWD
    usual, disorder = np.full((2, len(many)), np.nan)
    usual[many] = np.nanmedian(counted[:, many], axis=0)
    # In units of what chance, and a 10% difference between places, would give.
    distance = np.abs(counted - usual) / np.sqrt(0.01 + 2 / np.maximum(size, 1))
    disorder[many] = np.nanmedian(distance[:, many], axis=0)
    normal = pd.Series(disorder).rolling(104, min_periods=6).median().shift().to_numpy()
    # Places that agree better than chance allows set no standard.
    return usual, (_DISORDER + 1 - np.nan_to_num(disorder / np.maximum(normal, 0.5), nan=1)).clip(0, 1)


def _jumps(change: np.ndarray, usual: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The part of each change that is too far from the other places', or from its own last, to be the epidemic."""
    before = shifted(counts, 1)
    last = np.nan_to_num(shifted(change, 1))
    surprise = change - np.where(np.isfinite(usual), usual, change.clip(np.minimum(last, 0), np.maximum(last, 0)))
    # Four sd of chance are allowed on top.
    limit = np.sqrt(_JUMP**2 + 32 / (np.maximum(counts, before) / 2 + 1) + 16 / (before + 1))
    return np.nan_to_num(surprise * (3 * (np.abs(surprise) / limit - 1)).clip(0, 1))


def _progress(counts: np.ndarray, size: np.ndarray, peak: np.ndarray) -> list[np.ndarray]:
    """How far the season has run: the level and the recent burden against the place's usual peak, and the others'."""
    present = np.isfinite(counts)
    settled = np.interp(np.cumsum(present, axis=1), _SETTLED, (0, 1))
    level = np.nan_to_num(np.log((size + 1) / peak)).clip(-3, 1.5)
    burden = np.nan_to_num(np.log1p(2 * _recent(np.nan_to_num(counts), _BURDEN_WEEKS) / peak)).clip(0, 2)
    columns = [1, level, np.maximum(level + 1, 0), np.maximum(level, 0), level - _mean(level, present)]
    return [settled * column for column in (*columns, burden, burden - _mean(burden, present))]
