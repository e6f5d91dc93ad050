"""The sum over the groups of a stream that was fitted group by group."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesir.spec.specification import Specification
from bayesir.spec.streams.stream import Stream


class Total:
    """Counts add up, and rates and shares are averaged over the people.

    Its periods are the shortest that split no group's. Before a group's first count that group adds nothing; after
    it, a period that the group lacks is left out.
    """

    def __init__(self, streams: Sequence[Stream], days: int) -> None:
        self.streams, counted = streams, streams[0].likelihood.kind == "count"
        self.weights = np.array([1 / stream.unit for stream in streams])
        self.weights /= 1 if counted else self.weights.sum()
        joined, known, seen = np.zeros(days, bool), np.ones(days, bool), np.zeros(days, bool)
        for stream in streams:
            own = np.zeros(days, bool)
            for first, last in zip(stream.first, stream.last, strict=True):
                own[first : last + 1] = joined[first + 1 : last + 1] = True
            known, seen = known & (own | (counted & (np.arange(days) < stream.first[0]))), seen | own
        starts = np.flatnonzero(~joined)
        whole = np.logical_and.reduceat(known & seen, starts)
        self.first, self.last = starts[whole], np.append(starts[1:], days)[whole] - 1

    def of(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """From each stream's values (..., observations), by name."""
        parts = []
        for stream, weight in zip(self.streams, self.weights, strict=True):
            inside = (stream.last[:, None] >= self.first) & (stream.last[:, None] <= self.last)
            parts.append(
                weight * values[stream.name] @ (inside if stream.summed else inside / inside.sum(axis=0).clip(1))
            )
        return np.sum(parts, axis=0)

    @property
    def stream(self) -> Stream:
        """The total as a stream of everyone. It is for showing and forecasting, and has no likelihood in the fit."""
        counts, days = self.of({each.name: each.counts for each in self.streams}), self.last - self.first + 1
        return replace(self.streams[0], group=None, first=self.first, last=self.last, counts=counts, sizes=days)


def totals_of(spec: Specification) -> dict[str, Total]:
    """By signal, for those that were fitted by group."""
    signals = dict.fromkeys(stream.signal for stream in spec.streams if stream.group is not None)
    return {name: Total([each for each in spec.streams if each.signal == name], spec.days) for name in signals}


def shown_streams(spec: Specification) -> dict[str, Stream]:
    """By name: each signal for everyone, and then the groups' own streams."""
    found = {stream.signal: stream for stream in spec.streams}
    found |= {name: total.stream for name, total in totals_of(spec).items()}
    return {name: stream for name, stream in found.items() if len(stream.last)} | {s.name: s for s in spec.streams}


def values_of(spec: Specification, name: str, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Those of one of the `shown_streams`, from those of the fitted streams."""
    return values[name] if name in values else totals_of(spec)[name].of(values)
