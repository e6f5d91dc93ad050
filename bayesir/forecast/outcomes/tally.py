"""One scenario's outcomes, kept up as its days go by: the peak, the totals and the numbers averted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesir.errors import InputError
from bayesir.forecast.outcomes.totals import Count
from bayesir.models.expressions import number
from bayesir.models.groups.rows import by_part, parts_of
from bayesir.models.trajectory import SimulatedDay
from bayesir.posterior.draws import Posterior


class Tally:
    """Results are (parts, draws); see `models.groups.rows`. `before` (counts, rows) holds the totals so far."""

    def __init__(self, posterior: Posterior, counts: Mapping[str, Count], before: np.ndarray) -> None:
        self._spec, self._counts = posterior.spec, counts
        self._before = dict(zip(counts, before, strict=True))
        self._totals = dict(zip(counts, before.copy(), strict=True))
        self._latest: dict[str, np.ndarray] = {}
        shape = len(parts_of(self._spec.model)), posterior.size
        self.peak, self.peak_day = np.full(shape, -np.inf), np.zeros(shape, dtype=int)

    def add(self, day: SimulatedDay) -> None:
        for name, count in self._counts.items():
            self._latest[name] = count(day)
            self._totals[name] += self._latest[name]

    def watch(self, time: int, level: np.ndarray) -> None:
        """Take in a value of the quantity whose peak is wanted."""
        np.putmask(self.peak_day, level > self.peak, time)
        np.maximum(self.peak, level, out=self.peak)

    def draws(self, outcome: str) -> np.ndarray:
        """The peak, or a total. That runs from latent day 0, so that differences do not depend on the window."""
        return self.peak if outcome == "peak" else by_part(self._spec.model, self._totals[outcome])

    def latest(self, name: str) -> np.ndarray:
        """What the last day added to a total."""
        return by_part(self._spec.model, self._latest[name])

    def table(self, baseline: "Tally", part: int) -> pd.DataFrame:
        """A column for each outcome, and a row for each draw."""
        table = {"peak": self.peak[part], "peak_date": self._spec.dates(self.peak_day[part])}
        for name, before in self._before.items():
            table[name] = self.draws(name)[part] - by_part(self._spec.model, before)[part]
            table[f"{name}_averted"] = baseline.draws(name)[part] - self.draws(name)[part]
        return pd.DataFrame(table).rename_axis("draw")


def intervals(table: pd.DataFrame, interval: float) -> dict[str, object]:
    """The median of each column of draws, with its interval as `_low` and `_high`."""
    row: dict[str, object] = {}
    for column, draws in table.items():
        found = draws.quantile(ends(interval), interpolation="nearest" if draws.dtype.kind == "M" else "linear")
        row |= zip((str(column), f"{column}_low", f"{column}_high"), found, strict=True)
    return row


def ends(interval: float) -> list[float]:
    """The levels of the median and of a central interval's two ends."""
    if not 0 < (width := number(interval, "the interval")) < 1:
        raise InputError(f"the interval must lie between 0 and 1, such as 0.9, and is {width:g}.")
    return [0.5, (1 - width) / 2, (1 + width) / 2]
