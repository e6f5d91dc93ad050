"""Running a model through time. Replays of a fit, forecasts, scenarios and stochastic runs all come through here."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesir.models.declaration import Model
from bayesir.ode.solver import Stepper


class SimulatedDay(NamedTuple):
    """Arrays with a row for each run and group. `opening` is the state after any moves made as the day begins."""

    time: int
    opening: np.ndarray
    closing: np.ndarray
    flows: np.ndarray
    theta: np.ndarray


# (states, theta, start, length) -> (states, flows)
Advance = Callable[[np.ndarray, np.ndarray, float, float], tuple[np.ndarray, np.ndarray]]


class Trajectory:
    """The days of many runs, solved as they are asked for. None is kept, so it can be read only once."""

    def __init__(self, days: Iterable[SimulatedDay]) -> None:
        self._days = iter(days)

    def __iter__(self) -> Iterator[SimulatedDay]:
        return self._days

    def collect(self, read: Callable[[SimulatedDay], np.ndarray]) -> np.ndarray:
        """What `read` takes from each day, with the days along a new first axis."""
        return np.array([read(day) for day in self])

    def last(self) -> SimulatedDay:
        return deque(self, maxlen=1)[0]


def simulate(step: Callable[[int, np.ndarray], SimulatedDay], states: np.ndarray, times: Iterable[int]) -> Trajectory:
    """`step(time, states)` solves one day, and each day begins where the one before it ended."""

    def days(states: np.ndarray) -> Iterator[SimulatedDay]:
        for time in times:
            day = step(time, states)
            states = day.closing
            yield day

    return Trajectory(days(states))


def runge_kutta(stepper: Stepper, *, steps: float, limit: float) -> Advance:
    """RK4 with `steps` steps a day, and more where step times rate would pass `limit`."""
    width = len(stepper.system.parameters)

    def advance(states: np.ndarray, theta: np.ndarray, start: float, length: float) -> tuple[np.ndarray, np.ndarray]:
        count, own = step_count(steps, length), theta[:, :width]
        return stepper.advance(states, own, start=start, length=length, steps=count, limit=limit)

    return advance


def step_count(steps: float, length: float) -> int:
    return max(1, math.ceil(steps * length - 1e-9))


def total(array: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    """The sum of some columns."""
    result = array[:, columns[0]].copy() if columns else np.zeros(len(array))
    for column in columns[1:]:
        result += array[:, column]
    return result


def infection_flows(model: Model) -> list[int]:
    """The positions of the solver's flows that infect people: imported infections count, and those of vectors don't."""
    names = list(model.flows)
    # The solver's last flow is the imported infections.
    places = [names.index(name) for name in model.infections] + [len(names)] * bool(model.infections)
    return [place for place in places if model.system.flows[place][1] not in model.vectors]


def people_in(model: Model, compartments: Iterable[str]) -> list[int]:
    """The positions of those of these compartments that hold people, and not vectors."""
    return [model.compartments.index(name) for name in compartments if name not in model.vectors]
