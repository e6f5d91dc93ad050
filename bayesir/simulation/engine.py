"""Running many draws of a model through a plan. Simulations and forecasts both come through here.

Each day is cut at every change, so the solver steps exactly onto it. While something varies continuously the day is
cut finer: a ramp takes its value at the middle of each piece, and an ongoing move is made half before and half after.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from bayesir.errors import InputError
from bayesir.models import Model
from bayesir.models.groups.rows import group_count, group_sums, mixing_of
from bayesir.models.trajectory import Advance, SimulatedDay, Trajectory, infection_flows, simulate, step_count, total
from bayesir.simulation.scenarios.allocation import allocate
from bayesir.simulation.scenarios.covariates import CovariateEffect
from bayesir.simulation.scenarios.plan import Action, Calendar, ScenarioPlan, Size, bounds
from bayesir.simulation.scenarios.scenario import CHANGES, naming

Moves = list[tuple[Action, Size]]
# For each move with an uptake, the people in each row whom it may still take.
Quotas = dict[Action, np.ndarray]


@dataclass(frozen=True, eq=False)
class Engine:
    """`theta(time)` gives the `columns` without intervention; it changes only at whole days and sorted `breaks`.

    `in_whole_people(action, there, expected, time)`, if given, draws how many a move takes.
    """

    model: Model
    columns: Sequence[str]
    calendar: Calendar
    theta: Callable[[float], np.ndarray]
    advance: Advance
    breaks: Sequence[float] = ()
    pieces: int = 1
    in_whole_people: Callable[[Action, np.ndarray, np.ndarray, float], np.ndarray] | None = None

    def run(
        self,
        plan: ScenarioPlan,
        states: np.ndarray,
        first: int,
        last: int,
        *,
        stride: int = 1,
        infections: Size = 0.0,
    ) -> Trajectory:
        """Each `stride` days from time `first` to `last`. `infections` are those of the day before."""
        switched = {action: np.zeros(len(states)) for action in plan.actions if action.switch}
        times = {time for action in plan.actions for time in (action.start, action.start + action.ramp, action.end)}
        shifts = {0.0, *(float(action.size) for action in plan.actions if action.effect == "earlier")}
        cuts = sorted(times | {time - shift for time in self.breaks for shift in shifts})
        counted = infection_flows(self.model)
        quotas: Quotas = {}

        def step(time: int, states: np.ndarray) -> SimulatedDay:
            nonlocal infections
            for action, on in switched.items():
                assert action.switch
                if time + stride > action.start:
                    watched = total(states, action.switch.compartments) if action.switch.compartments else infections
                    on[:] = self._watched(action, watched, len(on)) >= np.where(on, action.switch.off, action.switch.on)
            end = min(time + stride, last)
            edges = [time, *cuts[bisect_right(cuts, time) : bisect_left(cuts, end)], end]
            with naming(plan.name):
                day = self._day(plan, states, edges, switched, quotas)
            if switched:
                infections = total(day.flows, counted) / stride
            return day

        return simulate(step, states, range(first, last, stride))

    def _watched(self, action: Action, people: Size, rows: int) -> np.ndarray:
        """A threshold counts everyone where groups mix, and else the regions that are acted on."""
        counted = people if mixing_of(self.model) else people * _reach(action, rows)
        return group_sums(self.model, np.broadcast_to(counted, rows)).repeat(group_count(self.model))

    def _day(
        self,
        plan: ScenarioPlan,
        states: np.ndarray,
        edges: list[float],
        switched: dict[Action, np.ndarray],
        quotas: Quotas,
    ) -> SimulatedDay:
        segments = self._segments(plan, edges, switched)
        moved: list[tuple[Action, np.ndarray]] = []
        for index, (start, end, theta, sudden, ongoing) in enumerate(segments):
            states = self._move(states, sudden, start, 0.0, moved, quotas)
            if index == 0:
                opening = states
            states = self._move(states, ongoing, start, (end - start) / 2, moved, quotas)
            states, passed = self.advance(states, theta, start, end - start)
            states = self._move(states, ongoing[::-1], start, (end - start) / 2, moved, quotas)
            if index == 0:
                flows, mean = passed, theta
            else:
                flows += passed
                mean = mean + (theta - mean) * ((end - start) / (end - edges[0]))
        for action, people in moved:
            # People who are moved along one of the model's flows count in it, as doses do in `vaccinations`.
            ends = tuple(self.model.compartments[place] for place in action.places)
            along = [i for i, flow in enumerate(self.model.flows.values()) if (flow.source, flow.target) == ends]
            if along:
                flows[:, along[0]] += people
        return SimulatedDay(int(edges[0]), opening, states, flows, mean)

    def _segments(
        self, plan: ScenarioPlan, edges: list[float], switched: dict[Action, np.ndarray]
    ) -> list[tuple[float, float, np.ndarray, Moves, Moves]]:
        """Start, end, parameters, the moves made at the start, and those that go on throughout."""
        segments: list[tuple[float, float, np.ndarray, Moves, Moves]] = []
        for left, right in pairwise(edges):
            active = [action for action in plan.actions if action.start <= left < action.end]
            count = step_count(self._pieces(active, left), right - left)
            points = [left + (right - left) * k / count for k in range(count)] + [right]
            for start, end in pairwise(points):
                middle = (start + end) / 2
                weights = {a: min(1.0, (middle - a.start) / a.ramp if a.ramp else 1.0) for a in active}
                strengths: dict[Action, Size] = {a: switched.get(a, weight) for a, weight in weights.items()}
                theta = self._changed(middle, strengths)
                moves = [
                    (a, a.size * w) for a, w in strengths.items() if a.effect not in CHANGES and np.any(a.size * w)
                ]
                sudden = [(a, size) for a, size in moves if a.effect in ("share", "people") and a.start == start]
                ongoing = [(a, size) for a, size in moves if a.effect in ("rate", "per_day")]
                # A cut at which nothing changes would still change the rounding, and a null effect must be exact.
                if segments and not (sudden or ongoing or segments[-1][4]) and np.array_equal(theta, segments[-1][2]):
                    segments[-1] = (segments[-1][0], end, *segments[-1][2:])
                else:
                    segments.append((start, end, theta, sudden, ongoing))
        return segments

    def _pieces(self, active: Sequence[Action], time: float) -> float:
        needs = [0.0]
        for action in active:
            if time < action.start + action.ramp:
                needs.append(max(1.0, 4 / action.ramp))
            if action.effect in ("rate", "per_day"):
                needs.append(min(64.0, max(1.0, 10 * np.max(action.size))) if action.effect == "rate" else 1.0)
        return max(needs) * self.pieces

    def _changed(self, time: float, strengths: dict[Action, Size]) -> np.ndarray:
        """Values are replaced first, the latest start winning; then every multiplier applies."""
        theta = self.theta(time)
        changes = [action for action in strengths if action.effect in CHANGES]
        if changes:
            theta = theta.copy("K")
        changes.sort(key=lambda action: (action.effect == "multiply", action.start))
        covariates: dict[CovariateEffect, np.ndarray] = {}
        for action in changes:
            strength = strengths[action] * _reach(action, len(theta))
            if covariate := action.covariate:
                covariates[covariate] = _acted(
                    action, strength, covariates.get(covariate, covariate.values(time)), covariate.values, time
                )
                continue
            for column in action.places:
                unchanged = partial(self._column, column)
                theta[:, column] = _acted(action, strength, theta[:, column], unchanged, time)
        for covariate, values in covariates.items():
            column = self.columns.index(covariate.frame.target)
            theta[:, column] = covariate.moved(theta[:, column], values - covariate.values(time))
        for column in {column for action in changes for column in action.places}:
            lower, upper = bounds(self.model, self.columns[column])
            values = theta[:, column]
            if values.min() < lower or values.max() > upper:
                outside = (values < lower) | (values > upper)
                raise InputError(
                    f"it takes {self.columns[column]} to {values[outside][0]:.4g}{self._among(outside)} on "
                    f"{self.calendar.label(math.floor(time))}, outside its range of {lower:g} to {upper:g}. "
                    "Weaken the effect, or use `set`."
                )
        return theta

    def _column(self, column: int, time: float) -> np.ndarray:
        return self.theta(time)[:, column]

    def _move(
        self,
        states: np.ndarray,
        moves: Moves,
        time: float,
        length: float,
        moved: list[tuple[Action, np.ndarray]],
        quotas: Quotas,
    ) -> np.ndarray:
        states = states.copy("K") if moves else states
        for action, size in moves:
            source, target = action.places
            room = there = states[:, source] * _reach(action, len(states))
            if action.uptake is not None:
                room = np.minimum(there, quotas.setdefault(action, there * action.uptake).clip(0))
            if action.effect == "people":
                self._check_enough(action, there, size, time)
            if action.effect in ("share", "rate"):
                people = np.minimum(room, there * (size if action.effect == "share" else -np.expm1(-size * length)))
            else:
                people = self._shared_out(action, room, size if action.effect == "people" else size * length)
            if self.in_whole_people:
                people = self.in_whole_people(action, there, people, time)
            if action.uptake is not None:
                quotas[action] -= people
            states[:, source] -= people
            states[:, target] += people
            moved.append((action, people))
        return states

    def _shared_out(self, action: Action, room: np.ndarray, wanted: Size) -> np.ndarray:
        """The people taken from each row, when each run wants so many from all its groups."""
        if (groups := group_count(self.model)) == 1:
            return np.minimum(room, wanted)
        return allocate(np.broadcast_to(wanted, len(room))[::groups], room.reshape(-1, groups), action.priority).ravel()

    def _check_enough(self, action: Action, there: np.ndarray, size: Size, time: float) -> None:
        there = group_sums(self.model, there).repeat(group_count(self.model))
        if (short := size > there * (1 + 1e-12)).any():
            wanted = np.broadcast_to(size, short.shape)[short][0]
            raise InputError(
                f"it moves {wanted:,.10g} people out of {self.model.compartments[action.places[0]]} on "
                f"{self.calendar.label(time)}, and there are only {there[short][0]:,.10g}{self._among(short)}. "
                "Move fewer, or give a `share`."
            )

    def _among(self, failed: np.ndarray) -> str:
        runs = group_sums(self.model, failed) > 0
        return f" (in {runs.sum():,} of {len(runs):,} runs)" if len(runs) > 1 else ""


def _reach(action: Action, rows: int) -> Size:
    """1 in the rows that an action reaches, and 0 in the others."""
    return 1.0 if action.within is None else np.tile(action.within.astype(float), rows // len(action.within))


def _acted(
    action: Action, strength: Size, old: np.ndarray, unchanged: Callable[[float], np.ndarray], time: float
) -> np.ndarray:
    """Values after one change. `unchanged` gives them at any time without intervention."""
    if action.effect == "earlier":
        new = unchanged(max(time + float(action.size), 0.0))
    else:
        new = old * action.size if action.effect == "multiply" else np.broadcast_to(action.size, old.shape)
    full = isinstance(strength, float) and strength == 1
    return new if full else np.where(strength == 1, new, old + strength * (new - old))
