"""How a table's columns bear on each other: which is the step of which, or a fixed multiple of it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesir.data.assemble.measures import Candidate, candidates, read_numbers
from bayesir.data.layouts.records import Records
from bayesir.data.notes import Doubt
from bayesir.data.options import Recipe

_PAIRS = 400


class Relations:
    """A sample of the table, as pairs of dates that follow one another in one of its series, the `units`."""

    def __init__(self, records: Records, units: np.ndarray, recipe: Recipe) -> None:
        self.candidates = candidates(records, recipe)
        if records.issues:
            units = units * len(records.days) + pd.factorize(records.issues.since)[0]
        days = np.ptp(records.days) + 1
        keys, slots = np.unique(units * days + records.days - records.days.min(), return_inverse=True)
        follows = np.flatnonzero(np.diff(keys // days) == 0)
        picked = np.sort(np.random.default_rng(0).permutation(follows)[:_PAIRS])
        kept, self._pairs = np.unique([picked, picked + 1], return_inverse=True)
        self._rows = np.flatnonzero(np.isin(slots, kept))
        self._slots = np.searchsorted(kept, slots[self._rows])
        self._records, self._recipe = replace(records, notes=[], settled={}), recipe
        self._read: dict[str, np.ndarray] = {}

    def pairs(self, of: Candidate) -> np.ndarray:
        """Two rows: the figures before, and after. Text is NaN."""
        if of.label not in self._read:
            own = slice(None) if of.rows is None else of.rows[self._rows]
            values = np.full(2 * _PAIRS, np.nan)
            with suppress(Doubt):
                values[self._slots[own]] = read_numbers(of.column.take(self._rows[own]), self._records, self._recipe)
            self._read[of.label] = np.where(np.isfinite(values), values, np.nan)[self._pairs].reshape(2, -1)
        return self._read[of.label]

    def _others(self, than: Candidate) -> list[Candidate]:
        return [each for each in self.candidates if each.label != than.label]

    def _agreement(self, steps: Candidate, total: Candidate) -> float:
        own, (before, after) = self.pairs(steps)[1], self.pairs(total)
        live = (np.abs(own) > 0) & ~np.isnan(after - before)
        telling = len(set(own[live])) > 2 or (live.any() and total.about.kind in ("total", "cumulative"))
        return (own == after - before)[live].mean() if telling else 0.0

    def total_of(self, steps: Candidate) -> Candidate | None:
        """The figures that change by these: their running total, or a level."""
        best = max(self._others(steps), key=lambda total: self._agreement(steps, total), default=None)
        return best if best and self._agreement(steps, best) > 0.8 else None

    def steps_of(self, total: Candidate) -> Candidate | None:
        return next((steps for steps in self._others(total) if self._agreement(steps, total) > 0.8), None)

    def falls(self, figures: Candidate) -> float:
        """The share of the steps that go down."""
        before, after = self.pairs(figures)
        return (after < before).sum() / max((np.abs(after - before) > 0).sum(), 1)

    def in_proportion(self, one: Candidate, other: Candidate) -> bool:
        """Whether two move by the same factors, as a count and its rate do."""
        left, right = self.pairs(one) * self.pairs(other)[::-1]
        live = (left > 0) & (np.abs(np.diff(self.pairs(one), axis=0)[0]) > 0.1 * self.pairs(one)[0])
        return bool(live.sum() >= 4 and np.isclose(left, right, rtol=0.02)[live].mean() > 0.8)

    def swing(self, figures: Candidate) -> float:
        """How widely the figures range, on a log scale."""
        values = self.pairs(figures)
        return float(np.log(values[values > 0]).std()) if (values > 0).any() else 0.0
