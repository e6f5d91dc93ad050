"""Futures in whole people: the fitted past as it is, then the stochastic twin."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from bayesir.errors import InputError
from bayesir.forecast.futures import Futures, check_size
from bayesir.forecast.small_outbreaks import particle_filter
from bayesir.forecast.targets import Reader, Target
from bayesir.models.groups.rows import group_sums
from bayesir.posterior.draws import Posterior
from bayesir.simulation.engine import Day, total
from bayesir.simulation.scenarios import roles
from bayesir.simulation.scenarios.plan import Plan, whole
from bayesir.simulation.scenarios.scenario import Scenario
from bayesir.simulation.stochastic.endings import Endings
from bayesir.simulation.stochastic.model import Chance, Twin, check_stochastic, whole_people
from bayesir.spec.streams.stream import Stream
from bayesir.spec.streams.totals import shown_streams

# A small outbreak's runs are followed for this many days, however short the forecast, to find their ends.
_FOLLOWED = 730


def chance_options(
    stochastic: bool, draws: int | None, runs: int | None, superspreading: object, disease: str | None = None
) -> dict[str, Any]:
    """A user's choices as the options of a `Forecast`."""
    check_stochastic(stochastic, runs=runs, superspreading=superspreading)
    if not stochastic:
        return {"draws": draws}
    if draws is not None and runs is not None:
        raise InputError("draws and runs both give the number of futures. Keep one.")
    return {
        "stochastic": True,
        "draws": draws if runs is None else runs,
        "superspreading": superspreading,
        "disease": disease,
    }


class Outbreaks(Futures):
    """Each draw is one run. `superspreading` and `disease` are as for a `Twin`.

    Attributes:
        few, matched: where the reports are few, those and the runs' histories. Others start as fitted.
        followed: the time up to which runs are followed to find their ends.
        endings: for each plan that has been run, its runs' ends and final sizes.
    """

    def __init__(
        self,
        posterior: Posterior,
        scenarios: Sequence[Scenario],
        *,
        superspreading: object = None,
        disease: str | None = None,
        draws: int | None = None,
        **options: Any,
    ) -> None:
        spec = posterior.spec
        self.twin = Twin(spec.model, superspreading, disease, spec.time_origin)
        runs = posterior.size if draws is None else whole(draws, "the number of runs")
        check_size(runs * len(spec.groups), whole(options.get("days", 1), "days"))
        reports = self.few = particle_filter.few_reports(spec)
        if reports:
            # The fading of growth was measured on large epidemics. Here it would answer the very question asked.
            posterior, options = posterior.thin(min(particle_filter.DRAWS, runs)), options | {"projection": True}
        self.matched: particle_filter.Matched | None = None
        super().__init__(posterior, scenarios, draws=runs, **options)
        for planned in self.plans:
            if planned.start < spec.days:
                raise InputError(
                    f"scenario {planned.name!r} starts inside the data, and a stochastic forecast sets out from their "
                    f"end. Start it on or after {self.calendar.label(spec.days)}, or leave out --stochastic."
                )
        # With the fitted past's fractions in them, equal totals could differ by a rounding error.
        self.totals = self.totals.round()
        self.endings: dict[Plan, Endings] = {}
        self.followed = max(self.end, spec.days + _FOLLOWED) if reports else self.end
        if reports is None:
            rng = np.random.default_rng([self.seed, 2])
            self.first_states = whole_people(self.posterior.final_states, self.twin.infected, rng)
            self.size_so_far = self._fitted_size(self.posterior, spec.days)
        else:
            draw_of = np.arange(runs) * posterior.size // runs
            self.matched = particle_filter.match(
                posterior, self.twin, reports, draw_of, until=self.stop, seed=self.seed
            )
            self.first_states = self.matched.states
            self.size_so_far = self.matched.size + self._fitted_size(posterior, self.matched.start)[draw_of]
        if (cases := shown_streams(spec).get("cases")) and cases.unit == 1:
            self.size_so_far = np.maximum(self.size_so_far, round(cases.counts.sum()))

    def theta(self, time: float) -> np.ndarray:
        if not (self.few and self.matched) or time < self.spec.days:
            return super().theta(time)
        return particle_filter.adjusted(self.spec, self.few, super().theta(time), int(time), self.matched.factor)

    def run(self, planned: Plan, states: np.ndarray, first: int, last: int) -> Iterator[Day]:
        now, infections = self.spec.days, np.zeros(len(states))
        for day in super().run(planned, states, first, now):
            infections = total(day.flows, roles.infections(self.spec.model))
            yield day
        engine = Chance(self.twin, len(states), [self.seed, 4]).driving(self.engine)
        days = enumerate(
            engine.run(planned, self.first_states, now, max(last, self.followed), infections=infections), now
        )
        endings = Endings(self.twin, self.first_states, self.size_so_far, now)
        for time, day in islice(days, last - now):
            if time < self.followed:
                endings.follow(time, day)
            yield day
        while planned not in self.endings and endings.going.any() and (later := next(days, None)):
            endings.follow(*later)
        self.endings.setdefault(planned, endings)

    def target(self, name: str, *, daily: bool = False, noise: bool = True) -> Target:
        usual, stream = super().target(name, daily=daily, noise=noise), self.spec.streams[0]
        return self._of_own_people(usual, noise) if stream.group and name == stream.signal else usual

    def reports(self, stream: Stream, first: np.ndarray, last: np.ndarray, *, noise: bool = True) -> Target:
        usual = super().reports(stream, first, last, noise=noise)
        return self._of_own_people(usual, noise) if stream is self.spec.streams[0] and not stream.group else usual

    def _of_own_people(self, usual: Target, noise: bool) -> Target:
        """A matched stream's coming reports are those of each run's own people, each counted once at most."""
        spec, matched, stream = self.spec, self.matched, self.spec.streams[0]
        # A period that began with reports already in the data cannot be told in people who are still unreported.
        if matched is None or ((usual.first <= stream.last[-1]) & (usual.last >= spec.days)).any():
            return usual
        counted = {day for a, b in zip(usual.first, usual.last, strict=True) for day in range(a, b + 1)}
        ends = set(usual.last.tolist())

        def reader() -> Reader:
            past, unreported = usual.reader(), matched.unreported.take(np.arange(self.posterior.size))

            def read(time: int, day: Day) -> np.ndarray | None:
                if time < spec.days:
                    return past(time, day)
                unreported.add(time, self.twin.count(day.flows, stream.of), counted=float(time in counted))
                if time not in ends:
                    return None
                factor: np.ndarray | float = 1.0
                if stream.fraction:
                    column = spec.columns.index(stream.fraction)
                    usually = self.twin.count(self.theta(time), [column])
                    factor = self.twin.count(day.theta, [column]) / np.maximum(usually, 1e-300)
                return unreported.report(np.random.default_rng([self.seed, 5, time]) if noise else None, factor)

            return read

        return Target(usual.first, usual.last, reader)

    def _fitted_size(self, posterior: Posterior, until: int) -> np.ndarray:
        """Infections before day `until` by the fitted curves, and those before the fit began."""
        spec = self.spec
        if until:
            earlier = np.tile([spec.moves(group)[1].clip(0).sum() for group in spec.groups], posterior.size)
        else:
            earlier = np.array(max(spec.series.earlier_cases, 0) / len(spec.groups))
        size = group_sums(spec.model, earlier / posterior.value("reporting"))
        for day, _, before, _, flows in islice(posterior.walk(), until):
            size += self.twin.count(flows, roles.infections(spec.model))
            if day == 0:
                size += self.twin.count_infected(before)
        return size.round()
