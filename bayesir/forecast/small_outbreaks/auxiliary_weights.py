"""Auxiliary weights (Pitt and Shephard, 1999): a guess at how well each particle will match the reports to come.

A report comes days after its infection. A filter that judged particles only by past reports would by then have one
left, chosen blindly. Weighing them by this guess, and dividing it out again the next day, keeps the promising ones. It
changes how many particles are needed, and not the distribution that they tend to.
"""

import numpy as np

from bayesir.forecast.small_outbreaks.unreported import Unreported
from bayesir.models.groups.rows import group_sums, stepper_of
from bayesir.models.trajectory import runge_kutta
from bayesir.ode.kernel import LARGEST_STEP
from bayesir.posterior.draws import Posterior
from bayesir.simulation.stochastic.model import StochasticModel
from bayesir.spec.streams.stream import Stream

# The guess covers the days in which this share of today's infections is reported, and no more than these.
_COVERED, _MOST_DAYS = 0.95, 35
# Reports a day that any particle is allowed, so that the guess never rules one out.
_FLOOR = 0.05


class AuxiliaryWeights:
    """Reports will come from a particle's unreported, its `waiting` compartments, and the fitted curve's infections.

    `shares` (draws, days) is the reported share.
    """

    def __init__(
        self, posterior: Posterior, stochastic: StochasticModel, stream: Stream, shares: np.ndarray, waiting: list[int]
    ) -> None:
        self._stochastic, self._stream, self._waiting = stochastic, stream, waiting
        days = posterior.spec.days
        self._shares = shares[:, :days] * stream.reported_so_far(days)
        fitted = [(stochastic.count(day.flows, stream.of), self._people(day.closing)) for day in posterior.trajectory()]
        self._flows, self._states = (np.stack(part, axis=1) for part in zip(*fitted, strict=True))
        # Row s, column d: the share of those who pass s days from tomorrow that is reported d days from tomorrow.
        self._delayed = stream.delayed(np.eye(_MOST_DAYS))
        self._response = self._passing(posterior) @ self._delayed
        slowest = np.vstack([self._delayed[:1], self._response.mean(axis=0)]).cumsum(axis=1)
        self._reach = 1 + int((slowest < _COVERED * slowest[:, -1:]).sum(axis=1).max())

    def log_weights(self, day: int, states: np.ndarray, unreported: Unreported) -> np.ndarray:
        """For each particle as `day` ends. Each draw has the same number of them, side by side."""
        stream, draws = self._stream, len(self._shares)
        periods = np.flatnonzero((stream.last > day) & (stream.first <= day + self._reach))
        periods = periods[stream.last[periods] <= day + _MOST_DAYS]
        if not len(periods):
            return np.zeros(len(unreported.people))
        days = np.arange(day + 1, stream.last[periods[-1]] + 1)
        inside = (stream.first[periods] <= days[:, None]) & (days[:, None] <= stream.last[periods])
        counted = self._shares[:, days, None] * inside
        response = self._response[:, :, : len(days)] @ counted
        later = (self._flows[:, None, days] @ self._delayed[: len(days), : len(days)]) @ counted
        means = np.maximum(later - self._states[:, day, None] @ response, 0) + _FLOOR * stream.days[periods]
        by_day, due = unreported.coming(day, len(days))
        chances = by_day @ counted
        chances[:, :, 0] += due
        means = means + unreported.people.reshape(draws, -1, chances.shape[1]) @ chances
        if self._waiting:
            means += self._people(states).reshape(draws, -1, len(self._waiting)) @ response
        return (np.log(means) @ stream.counts[periods] - means.sum(axis=2)).ravel()

    def _people(self, states: np.ndarray) -> np.ndarray:
        return group_sums(self._stochastic.model, states)[:, self._waiting]

    def _passing(self, posterior: Posterior) -> np.ndarray:
        """(draws, waiting, days): the chance that one person there takes the stream's flow on each coming day."""
        spec = posterior.spec
        theta, passing = posterior.theta(spec.days), np.zeros((posterior.size, len(self._waiting), _MOST_DAYS))
        solver = runge_kutta(stepper_of(spec.model, spec.time_origin), steps=1, limit=LARGEST_STEP)
        for index, place in enumerate(self._waiting):
            # With nobody susceptible, this person infects no others.
            states = np.zeros((len(theta), len(spec.model.compartments)))
            states[:, place] = 1 / len(spec.groups)
            days = range(spec.days, spec.days + _MOST_DAYS)
            run = posterior.trajectory(days, states, theta=lambda *_: theta, solver=solver)
            passing[:, index] = run.collect(lambda day: self._stochastic.count(day.flows, self._stream.of)).T
        return np.nan_to_num(passing).clip(0, 1)
