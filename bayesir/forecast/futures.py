"""Posterior draws run on under each scenario, with everything random drawn once and shared."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesir.errors import InputError
from bayesir.forecast import targets
from bayesir.forecast.targets import Target
from bayesir.forecast.transmission.future import Course, future_course
from bayesir.models.groups.labels import split_name
from bayesir.models.groups.rows import by_part, part_index, parts_of
from bayesir.ode import kernel
from bayesir.posterior.draws import Posterior
from bayesir.simulation.engine import Day, Engine, runge_kutta, total
from bayesir.simulation.scenarios import roles
from bayesir.simulation.scenarios.covariates import levers_of
from bayesir.simulation.scenarios.plan import Calendar, Plan, plan, whole
from bayesir.simulation.scenarios.scenario import BASELINE, Scenario, Start, read_start
from bayesir.spec.defaults.predictors import has_own_fraction
from bayesir.spec.parameters import in_group
from bayesir.spec.streams.stream import Stream
from bayesir.spec.streams.totals import Total, shown_streams

Item = TypeVar("Item")
T = TypeVar("T")
MOST_DAYS = 3653
_MOST_VALUES = 200_000_000
# Step times rate after the data, where an intervention may make a rate far faster than any that was fitted.
_LIMIT = 0.5


@dataclass(frozen=True, eq=False)
class Outcomes:
    """For each draw. Totals run from latent day 0, so that differences do not depend on the window.

    They are those of the `part` in that position; see `models.rows`. Everyone's also hold the `groups`' own.
    """

    infections: np.ndarray
    deaths: np.ndarray
    peak: np.ndarray
    peak_day: np.ndarray
    last_infections: np.ndarray
    part: int = 0
    groups: "tuple[Outcomes, ...]" = ()

    def of_part(self, part: int) -> "Outcomes":
        return (self, *self.groups)[part]


def check_size(draws: int, days: int) -> None:
    if days > MOST_DAYS or draws * days > _MOST_VALUES:
        raise InputError(
            f"a forecast covers at most {MOST_DAYS:,} days, and {_MOST_VALUES:,} draws times days. Ask for fewer."
        )


class Futures:
    """Results cover the latent days from `since` up to `end`. `plans[0]` is the baseline."""

    def __init__(
        self,
        posterior: Posterior,
        scenarios: Sequence[Scenario],
        *,
        days: int = 28,
        seed: int = 0,
        projection: bool = False,
        draws: int | None = None,
        since: Start | None = None,
    ) -> None:
        spec = self.spec = posterior.spec
        self.days, self.seed, self.projection = whole(days, "days"), whole(seed, "the seed", least=0), projection
        size = posterior.size if draws is None else whole(draws, "draws")
        check_size(size * len(spec.groups), self.days)
        self.posterior = (
            posterior if size == posterior.size else posterior.take(np.arange(size) * posterior.size // size)
        )
        self.end = spec.days + self.days
        self.calendar = Calendar(spec.seeding_days, self.end, spec.days, spec.dates(np.array([spec.seeding_days]))[0])
        self.plans = [Plan(BASELINE)] + [
            plan(
                scenario,
                spec.model,
                spec.columns,
                self.calendar,
                draws=size,
                seed=self.seed,
                levers=levers_of(self.posterior),
            )
            for scenario in scenarios
            if scenario.name != BASELINE
        ]
        asked = self.calendar.time(read_start(since))
        self.since = math.floor(min(spec.days, asked, *(each.start for each in self.plans)))
        shown = self._shown = shown_streams(spec).values()
        self.periods = {s.name: targets.periods(s, self.since, spec.days, self.days) for s in shown}
        self.stop = max([self.end, *(last.max(initial=0) + 1 for _, last in self.periods.values())])
        stepper = self.posterior.stepper
        fitted, ahead = (runge_kutta(stepper, steps=spec.steps, limit=x) for x in (kernel.LARGEST_STEP, _LIMIT))
        self.engine = Engine(
            spec.model,
            spec.columns,
            self.calendar,
            self.theta,
            lambda states, theta, start, length: (fitted if start < spec.days else ahead)(states, theta, start, length),
        )
        self._infections, (self._deaths, self._fatality) = roles.infections(spec.model), roles.deaths(spec.model)
        # A model with no deaths of its own may have been fitted to them, as a share of its infections.
        fitted_deaths = [stream for stream in spec.streams if stream.signal == "deaths"]
        if (
            fitted_deaths
            and has_own_fraction("deaths", spec.model)
            and "fraction_deaths" in (each.base for each in spec.parameters.values())
        ):
            self._deaths, self._fatality = list(fitted_deaths[0].of), "fraction_deaths"
        self._run_shared_past()
        self._course: Course | None = None
        if not projection:
            needed = self.stop - spec.days + max(each.look_ahead for each in self.plans)
            self._course = future_course(self.posterior, needed, self.seed, (self._origin, self._states))

    @property
    def drifts(self) -> bool:
        return self._course is not None

    @property
    def counts_deaths(self) -> bool:
        return bool(self._deaths)

    def target(self, name: str, *, daily: bool = False, noise: bool = True) -> Target:
        """A name stands for everyone, and one such as `cases[80+]` for that group."""
        spec, days, (base, label) = self.spec, np.arange(self.since, self.end), split_name(name)
        part = part_index(spec.model, label)
        if not (streams := [stream for stream in spec.streams if stream.signal == base]):
            return targets.latent(self.posterior, base, days, part)
        group = parts_of(spec.model)[part]
        if own := [stream for stream in streams if stream.group == group]:
            first, last = (days, days) if daily else self.periods[own[0].name]
            return self.reports(own[0], first, last, noise=noise)
        if group is not None:
            raise InputError(f"no {base} of the group {group} were fitted. Ask for infections[{group}], say.")
        first, last = (days, days) if daily else self.periods.get(base, self.periods[streams[0].name])
        return targets.combined(
            [self.reports(each, first, last, noise=noise) for each in streams], Total(streams, spec.days).weights
        )

    def reports(self, stream: Stream, first: np.ndarray, last: np.ndarray, *, noise: bool = True) -> Target:
        """A stream's values in the periods with these first and last latent days."""
        course = self._course
        later = course.later if course and course.stream == stream.name else None
        return targets.reports(self.posterior, stream, first, last, seed=self.seed if noise else None, later=later)

    def with_groups(self, name: str) -> list[str]:
        """A target, followed by that of each group that has it, unless it is already a group's."""
        if split_name(name)[1] is not None:
            return [name]
        if streams := [stream for stream in self.spec.streams if stream.signal == name]:
            return [name, *(stream.name for stream in streams if stream.group is not None)]
        return [in_group(name, group) for group in parts_of(self.spec.model)]

    def each(self, job: Callable[[Plan], T]) -> list[T]:
        """`job` for every plan."""
        return self.threaded(job, self.plans)

    def threaded(self, job: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        """The solver and the random numbers run outside the GIL, which pays once the draws are many."""
        workers = min(os.cpu_count() or 1, 4) if self.posterior.size >= 1000 else 1
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(job, items))

    def values(self, planned: Plan, target: Target) -> Iterator[np.ndarray]:
        """The draws of each of a target's periods in turn."""
        read = target.reader()
        return (found for time, day in self._walk(planned) if (found := read(time, day)) is not None)

    def summarise(
        self, planned: Plan, wanted: Sequence[Target], levels: Sequence[float], *, peak_of: Target | None = None
    ) -> tuple[list[np.ndarray], Outcomes]:
        """In one run: each target's quantiles (periods, levels), and the outcomes."""
        size = self.posterior.size
        readers = [target.reader() for target in wanted]
        rows: list[list[np.ndarray]] = [[] for _ in wanted]
        model, days = self.spec.model, np.arange(self.since, self.end)
        watch = (peak_of or targets.latent(self.posterior, "infectious", days, slice(None))).reader()
        place = np.asarray(levels) * (size - 1)
        below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
        shape = len(parts_of(model)), size
        totals, peak, peak_day = self.totals.copy(), np.full(shape, -np.inf), np.zeros(shape, dtype=int)
        for time, day in self._walk(planned):
            for read, own in zip(readers, rows, strict=True):
                if (found := read(time, day)) is not None:
                    ordered = np.sort(found)
                    own.append(ordered[[below, above]])
            if self.since <= time < self.end:
                last_infections = self._count(totals, time, day)
            if (level := watch(time, day)) is not None:
                np.putmask(peak_day, level > peak, time)
                np.maximum(peak, level, out=peak)
        quantiles = []
        for own in rows:
            low, high = np.reshape(own, (-1, 2, len(levels))).transpose(1, 0, 2)
            # Rt is infinite where a scenario stops all removal.
            with np.errstate(invalid="ignore"):
                quantiles.append(np.where(low == high, low, low + (high - low) * (place - below)))
        figures = by_part(model, totals[0]), by_part(model, totals[1]), peak, peak_day, by_part(model, last_infections)
        everyone, *groups = (Outcomes(*own) for own in zip(*figures, range(shape[0]), strict=True))
        return quantiles, replace(everyone, groups=tuple(groups))

    def table(self, own: Outcomes, baseline: Outcomes) -> pd.DataFrame:
        """A row of outcomes for each draw."""
        table = {"peak": own.peak, "peak_date": self.spec.dates(own.peak_day)}
        for index, name in enumerate(["infections", "deaths"][: 1 + self.counts_deaths]):
            table[name] = getattr(own, name) - by_part(self.spec.model, self.totals[index])[own.part]
            table[f"{name}_averted"] = getattr(baseline, name) - getattr(own, name)
        return pd.DataFrame(table).rename_axis("draw")

    def run(self, planned: Plan, states: np.ndarray, first: int, last: int) -> Iterator[Day]:
        return self.engine.run(planned, states, first, last)

    def theta(self, time: float) -> np.ndarray:
        spec, day = self.spec, int(time)
        theta = self.posterior.theta(day)
        if day >= spec.days and self._course is not None:
            lift = self._course.lifts[(day - spec.days) // 7]
            theta[:, spec.columns.index(str(spec.model.transmission))] *= np.exp(lift)
        return theta

    def _run_shared_past(self) -> None:
        """Keep the state from which every run sets out, early enough for the reporting delays, and the totals."""
        firsts = [(self.periods[s.name][0].min(initial=self.since), len(s.delay)) for s in self._shown]
        self._origin = max(0, min(int(first) - memory for first, memory in firsts))
        self._states = self.posterior.initial_states()
        self.totals = np.zeros((2, len(self._states)))
        for time, day in enumerate(self.engine.run(self.plans[0], self._states, 0, self.since)):
            self._count(self.totals, time, day)
            if time + 1 == self._origin:
                self._states = day.closing
            if time + 1 == self.spec.days:
                # Fills the posterior's cache, which spares the future transmission a second walk through the data.
                self.posterior.final_states = day.closing

    def _count(self, totals: np.ndarray, time: int, day: Day) -> np.ndarray:
        infections = total(day.flows, self._infections)
        totals[0] += infections
        if self._deaths:
            totals[1] += total(day.flows, self._deaths) * self._fatal_share(time, day)
        return infections

    def _fatal_share(self, time: int, day: Day) -> np.ndarray | float:
        name, spec = self._fatality, self.spec
        if name is None:
            return 1.0
        if name in spec.columns:
            return day.theta[:, spec.columns.index(name)]
        return np.column_stack([self.posterior.value(name, time, group) for group in spec.groups]).ravel()

    def _walk(self, planned: Plan) -> Iterator[tuple[int, Day]]:
        for time, day in enumerate(self.run(planned, self._states, self._origin, self.stop), self._origin):
            yield time, day
        if not np.isfinite(day.closing).all():
            raise InputError(
                f"scenario {planned.name!r}: a rate becomes too fast to solve, or has no finite value. "
                "Weaken the effect, or ask for fewer days."
            )
