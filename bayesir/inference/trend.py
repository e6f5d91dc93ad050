"""The smooth course of infections that the counts suggest, before any fitting."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bayesir.inference.observation import Stream
from bayesir.inference.response import Response


@dataclass(frozen=True)
class Trend:
    """For each latent day: infections, their growth rate, and the counts a day that stand behind both."""

    infections: np.ndarray
    growth: np.ndarray
    counts: np.ndarray


def smoothed(stream: Stream, days: int, width: float) -> np.ndarray:
    """The stream's value a day, on each latent day, averaged over about `width` days each way."""
    daily, seen = np.zeros(days), np.zeros(days)
    for first, last, count in zip(stream.first, stream.last, stream.counts, strict=True):
        daily[first : last + 1], seen[first : last + 1] = count / (last - first + 1), 1
    seen *= stream.reported_so_far(days)
    total, weight = (gaussian_filter1d(values, width, mode="constant") for values in (daily, seen))
    inside = np.arange(stream.first[0], stream.last[-1] + 1)
    inside = inside[weight[inside] > 1e-3]
    return np.exp(np.interp(np.arange(days), inside, np.log(total[inside] / weight[inside] + 0.03)))


def trend(streams: tuple[Stream, ...], days: int, response: Response) -> Trend:
    """Read off the stream that follows infections best: cases if there are any, else the one with most counts."""
    stream = max(streams, key=lambda s: (s.name == "cases" and s.counts.any(), s.counts.sum() / (7 if s.level else 1)))
    span = stream.last[-1] - stream.first[0] + 1
    width = float(np.clip(span / 14, 1.0, 4.0))
    counts = smoothed(stream, days, width)
    growth = np.gradient(np.log(counts))
    # Smoothing flattens both ends, so the growth there is taken from further in.
    margin = min(round(1.5 * width), (span - 1) // 3)
    growth = growth[np.clip(np.arange(days), stream.first[0] + margin, stream.last[-1] - margin)]
    before = np.arange(days) - stream.first[0] - margin
    level = np.where(before < 0, counts[stream.first[0] + margin] * np.exp(growth[0] * before), counts)
    each = float(stream.latent(response.steady, response.flows)) or 1.0
    each *= response.values[stream.fraction] if stream.fraction else 1.0
    lag = round(stream.mean_delay)
    ahead = np.minimum(np.arange(days) + lag, days - 1)
    infections = np.minimum(level[ahead] / each, 0.2 * response.values["N"])
    return Trend(infections, growth[ahead], counts[ahead] / (7 if stream.level else 1))
