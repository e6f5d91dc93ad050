"""Whole people between passing a stream's flow and being reported."""

import copy

import numpy as np

from bayesir.ode.cache import compiled
from bayesir.ode.solver import invoke
from bayesir.spec.streams.stream import Stream

# The share of a period's reports that may come in the next. Without it, one report that came a day late would rule
# out every particle of a fully reported outbreak.
_LATE = 0.05

# Reports are given to people one at a time, by their odds of being reported. The product of the sums of odds is then an
# unbiased estimate of the count's probability, but for a factor that is the same in every row.
_EXPLAIN = """
import math
from bayesir.ode.native import entry
from bayesir.ode.random_kernel import child, uniform

@entry("iiiiidppppp")
def explain(key, draws, copies, width, count, stray, odds, missed, people, weights, strays):
    for row in range(draws * copies):
        at, own = row * width, row // copies * width
        total = weight = 0.0
        for age in range(width):
            total += people[at + age] * odds[own + age]
            weight += people[at + age] * missed[own + age]
        for report in range(count):
            weight += math.log(max(total, 0.0) + stray)
            left = uniform(child(key, row), report) * (max(total, 0.0) + stray)
            for age in range(width):
                left -= people[at + age] * odds[own + age]
                if left < 0:
                    people[at + age] -= 1
                    total -= odds[own + age]
                    break
            else:
                strays[row] += 1
        weights[row] = weight
    return 0
"""


class Unreported:
    """For each run, those not yet reported, by the day on which they passed. Give `add` every day in turn.

    `shares` (draws, days) is the reported share, and `draw_of` each run's row in it. A weekday pattern in the shares
    moves reports between days; it does not lose them.
    """

    def __init__(self, stream: Stream, shares: np.ndarray, draw_of: np.ndarray) -> None:
        self._delay, self._shares, self._draw_of = stream.delay, shares, draw_of
        # Days are kept in a ring, with room for a report to come in the next period.
        self._width = len(stream.delay) - 1 + int(np.median(stream.days)) + int(stream.days.max())
        self.people = np.zeros((len(draw_of), self._width))
        # For one person of each day: the chance of ever being reported, what scales the delay so that it adds up to
        # that, the chance of being due in this period, and that of not having been counted in an earlier one.
        self._reported, self._scale, self._due, self._left = np.zeros((4, len(shares), self._width))

    def take(self, rows: np.ndarray) -> "Unreported":
        """A copy with these runs."""
        other = copy.copy(self)
        other.people, other._draw_of = self.people[rows], self._draw_of[rows]
        chances = np.array([self._reported, self._scale, self._due, self._left])
        other._reported, other._scale, other._due, other._left = chances
        return other

    def add(self, day: int, people: np.ndarray, *, counted: float = 1.0) -> None:
        """Those who passed on `day`. `counted` is the share of that day's reports that the period's count holds."""
        slot, memory = day % self._width, len(self._delay)
        week = max(day + int(self._delay.argmax()) - 3, 0)
        reported = self._reported[:, slot] = np.minimum(self._shares[:, week : week + 7].mean(axis=1), 1)
        self.people[:, slot], self._due[:, slot], self._left[:, slot] = people, 0.0, 1.0
        self._scale[:, slot] = reported / np.maximum(self._shares[:, day : day + memory] @ self._delay, 1e-300)
        if counted:
            slots = (day - np.arange(memory)) % self._width
            self._due[:, slots] += counted * self._scale[:, slots] * self._delay * self._shares[:, day, None]

    def report(self, rng: np.random.Generator | None, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """End a period, and give each run's count: random, or without `rng` expected. `factor` scales the chances."""
        return self._remove(self._close(), rng, factor)

    def forget(self, rng: np.random.Generator) -> np.ndarray:
        """Remove and count those who were due, reported or not. It is for the days before the data."""
        due = self._due / np.maximum(self._reported, 1e-300)
        kept = np.maximum(1 - due, 1e-9)
        self._scale, self._due = self._scale / kept, np.zeros_like(due)
        return self._remove(due, rng, 1.0)

    def explain(self, count: int, stray: float, key: int) -> tuple[np.ndarray, np.ndarray]:
        """End a period in which `count` were reported. Each draw must have the same number of runs, side by side.

        `stray` is how many reports to expect of people whom a run lacks. Gives each run's log likelihood, and how many
        such people it needed.
        """
        chances, draws = self._close(), len(self._shares)
        weights, strays = np.zeros((2, len(self.people)))
        sizes = draws, len(self.people) // draws, self._width, count
        arrays = chances / (1 - chances), np.log1p(-chances), self.people, weights, strays
        invoke(compiled(_EXPLAIN).explain, key, *sizes, stray, *arrays)
        return weights, strays

    def coming(self, day: int, days: int) -> tuple[np.ndarray, np.ndarray]:
        """The chances that one of the unreported, as `day` ends, is reported on each of the next `days`.

        They are (draws, width, days), and still lack those days' shares. Then the chance of being due already.
        """
        lags = (day - np.arange(self._width))[:, None] % self._width + np.arange(1, days + 1)
        delay, left = np.pad(self._delay, (0, self._width + days))[lags], np.maximum(self._left, 1e-12)
        return (self._scale / left)[:, :, None] * delay, np.minimum(self._due / left, 1)

    def overdue(self, day: int) -> np.ndarray:
        """Those whom `add` is about to drop on `day`, although they had to be reported: a particle has too many."""
        slot = day % self._width
        share = np.minimum(self._due[:, slot] / np.maximum(self._left[:, slot], 1e-300), 1)
        return self.people[:, slot] * share[self._draw_of]

    def _remove(self, chances: np.ndarray, rng: np.random.Generator | None, factor: np.ndarray | float) -> np.ndarray:
        runs, slots = np.nonzero(self.people)
        there = self.people[runs, slots]
        chance = np.minimum(chances[self._draw_of[runs], slots] * np.broadcast_to(factor, len(self.people))[runs], 1)
        found = there * chance if rng is None else rng.binomial(there.astype(np.int64), chance)
        self.people[runs, slots] -= found
        return np.bincount(runs, found, len(self.people)).astype(float)

    def _close(self) -> np.ndarray:
        """The chance (draws, width) that someone who is still unreported is counted in the period that ends now."""
        due = np.minimum(self._due, self._left)
        chances = (1 - _LATE) * due / np.maximum(self._left, 1e-300)
        self._left, self._due = self._left - (1 - _LATE) * due, _LATE * due
        return chances
