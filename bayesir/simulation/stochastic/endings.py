"""When each stochastic run ends, and how many it has infected by then."""

import numpy as np

from bayesir.simulation.engine import Day
from bayesir.simulation.scenarios import roles
from bayesir.simulation.stochastic.model import Twin


class Endings:
    """A run ends the first time that nobody is infected. An importation after that begins another outbreak.

    Attributes:
        time: for each run, the first whole time with nobody infected; infinite while it goes on.
        size: its infections up to then, beginning with the `size` given.
    """

    def __init__(self, twin: Twin, states: np.ndarray, size: np.ndarray, time: int) -> None:
        self._twin, self._infections = twin, roles.infections(twin.model)
        self.size = np.array(size, dtype=float)
        self.time = np.where(twin.count_infected(states) > 0, np.inf, time)

    @property
    def going(self) -> np.ndarray:
        return np.isinf(self.time)

    def follow(self, time: int, day: Day) -> None:
        """Take in the day that begins at `time`."""
        going = self.going
        self.size += going * self._twin.count(day.flows, self._infections)
        self.time[going & (self._twin.count_infected(day.closing) == 0)] = time + 1


def size_quantiles(sizes: np.ndarray, levels: list[float]) -> list[int]:
    """Sizes that occurred. Between a minor and a major outbreak, an interpolated one would be neither."""
    return [int(size) for size in np.quantile(sizes, levels, method="inverted_cdf")]
