"""What can be read off a run as it goes by. Nothing here keeps more than a reporting delay's worth of days."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesir.models.groups.rows import by_part, group_means, reproduction_by_part
from bayesir.models.likelihoods.base import SharedNoise
from bayesir.posterior.draws import Posterior
from bayesir.simulation.engine import Day, total
from bayesir.simulation.scenarios import roles
from bayesir.spec.streams.stream import Stream

# Given every day in turn, a reader returns the draws of each period that ends on that day.
Reader = Callable[[int, Day], np.ndarray | None]


@dataclass(frozen=True, eq=False)
class Target:
    """A value for each period, from the latent day in `first` to that in `last`. `reader()` begins a new run."""

    first: np.ndarray
    last: np.ndarray
    reader: Callable[[], Reader]


@dataclass(frozen=True, eq=False)
class Later:
    """How a stream is reported after the data, where that is not as it was fitted.

    `factors` (weeks, draws) multiply each week's reports, and the last row all that follow. `dispersion` is (draws,).
    """

    factors: np.ndarray
    dispersion: np.ndarray


def periods(stream: Stream, since: int, fitted: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The stream's observed periods that end from `since` on, then the coming ones."""
    first, last = stream.future_periods(fitted, horizon)
    seen = stream.last >= since
    return np.concatenate([stream.first[seen], first]), np.concatenate([stream.last[seen], last])


def latent(posterior: Posterior, name: str, days: np.ndarray, part: int | slice = 0) -> Target:
    """Infections in each day, Rt as it begins, a parameter during it, or compartments as it ends.

    They are those of everyone, or of another `part`; see `models.rows`.
    """
    spec = posterior.spec
    model, wanted = spec.model, range(days[0], days[-1] + 1)
    if name == "infections":
        places = roles.infections(model)
    elif name == "infectious" and name not in model.compartments:
        places = roles.infectious(model)
    elif name not in ("rt", *spec.columns):
        others = [*dict.fromkeys(stream.signal for stream in spec.streams), "infections", "infectious", "rt"]
        places = roles.summed(model, name, [*others, *filter(None, [model.transmission])])

    def read(time: int, day: Day) -> np.ndarray | None:
        if time not in wanted:
            return None
        if name == "rt":
            return reproduction_by_part(model, posterior.named(time, day.opening, day.theta))[part]
        if name in spec.columns:
            rows = day.theta[:, spec.columns.index(name)]
            return by_part(model, rows, None if name in ("N", "importation") else group_means(model, rows))[part]
        return by_part(model, total(day.flows if name == "infections" else day.closing, places))[part]

    return Target(days, days, lambda: read)


def reports(
    posterior: Posterior,
    stream: Stream,
    first: np.ndarray,
    last: np.ndarray,
    *,
    seed: int | None,
    later: Later | None = None,
) -> Target:
    """A stream's values (draws,) as they would be reported; without a seed, their expected values."""
    spec, memory = posterior.spec, len(stream.delay)
    groups, members = len(spec.groups), spec.members(stream)
    spans = list(zip(first.tolist(), last.tolist(), strict=True))
    period_of = {time: index for index, (a, b) in enumerate(spans) for time in range(a, b + 1)}
    factors, units = _multipliers(posterior, stream, list(period_of)), stream.weights(last - first + 1)
    noise = [] if seed is None else _shared_noise(posterior, stream, spans, seed, later)
    # The past is kept in a ring, so each day's place in it has its own order of weights.
    weights = stream.delay[(np.arange(memory)[:, None] - np.arange(memory)) % memory]

    def counted(rows: np.ndarray) -> np.ndarray:
        return rows if groups == 1 else rows.reshape(-1, groups)[:, members].ravel()

    def reader() -> Reader:
        past, people = np.zeros((memory, posterior.size * len(members))), np.zeros(posterior.size)

        def read(time: int, day: Day) -> np.ndarray | None:
            latent = total(day.closing if stream.prevalence else day.flows, stream.of)
            np.maximum(counted(latent), 0, out=past[time % memory])
            if (index := period_of.get(time)) is None:
                return None
            today = np.einsum("k,kd->d", weights[time % memory], past)
            if stream.fraction:
                today *= counted(day.theta[:, spec.columns.index(stream.fraction)])
            today = (today if len(members) == 1 else today.reshape(-1, len(members)).sum(axis=1)) * factors[time]
            if later is not None and time >= spec.days:
                today *= later.factors[min((time - spec.days) // 7, len(later.factors) - 1)]
            people[:] = today if time == spans[index][0] else people + today
            if time < spans[index][1]:
                return None
            mean = posterior.mean(stream, units[index] * people[:, None])[:, 0]
            return noise[index](mean) if noise else mean

        return read

    return Target(first, last, reader)


def combined(parts: Sequence[Target], weights: np.ndarray) -> Target:
    """The weighted sum of targets that have the same periods."""

    def reader() -> Reader:
        readers = [each.reader() for each in parts]

        def read(time: int, day: Day) -> np.ndarray | None:
            found = [each(time, day) for each in readers]
            return None if found[0] is None else weights @ np.array(found)

        return read

    return Target(parts[0].first, parts[0].last, reader)


def _multipliers(posterior: Posterior, stream: Stream, times: list[int]) -> dict[int, np.ndarray]:
    """The stream's multiplier (draws,) on each of these days. Days that are alike share one array."""
    predictor, days = posterior.spec.predictors.get(stream.signal), np.array(times, dtype=np.int64)
    distinct, row_of = predictor.distinct_days(days, stream.group) if predictor else (days[:1], 0 * days)
    values = np.ascontiguousarray(posterior.multiplier(stream, distinct).T)
    return {time: values[row] for time, row in zip(times, row_of, strict=True)}


def _shared_noise(
    posterior: Posterior, stream: Stream, spans: list[tuple[int, int]], seed: int, later: Later | None
) -> list[SharedNoise]:
    """Each period's noise has a seed of its own, so that it is the same whatever else is asked for."""
    dispersion, known = posterior.dispersion(stream, fitted=False)[:, 0], {}
    if stream.likelihood.kind != "count":
        known = dict(zip(stream.last.tolist(), stream.sizes, strict=True))
    sizes = stream.future_sizes(np.array([b - a + 1 for a, b in spans]))
    name = zlib.crc32(stream.name.encode())
    ahead = later.dispersion if later else dispersion
    return [
        stream.likelihood.shared_noise(
            known.get(b, size),
            dispersion if b < posterior.spec.days else ahead,
            np.random.default_rng([seed, name, a, b]),
        )
        for (a, b), size in zip(spans, sizes, strict=True)
    ]
