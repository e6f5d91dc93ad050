"""When each stochastic run ends, and how many it has infected by then."""

import numpy as np

from bayesir.models.trajectory import SimulatedDay, infection_flows
from bayesir.simulation.stochastic.model import StochasticModel


class Endings:
    """A run ends the first time that no person or vector is infected. A later importation begins another outbreak.

    Attributes:
        time: for each run, the first whole time with nobody infected; infinite while it goes on.
        size: its infections up to then, beginning with the `size` given.
    """

    def __init__(self, stochastic: StochasticModel, states: np.ndarray, size: np.ndarray, time: int) -> None:
        self._stochastic, self._infections = stochastic, infection_flows(stochastic.model)
        self.size = np.array(size, dtype=float)
        self.time = np.where(stochastic.count_infected(states) > 0, np.inf, time)

    @property
    def going(self) -> np.ndarray:
        return np.isinf(self.time)

    def follow(self, day: SimulatedDay) -> None:
        going = self.going
        self.size += going * self._stochastic.count(day.flows, self._infections)
        self.time[going & (self._stochastic.count_infected(day.closing) == 0)] = day.time + 1


def size_quantiles(sizes: np.ndarray, levels: list[float]) -> list[int]:
    """Sizes that occurred. Between a minor and a major outbreak, an interpolated one would be neither."""
    return [int(size) for size in np.quantile(sizes, levels, method="inverted_cdf")]
