"""Telling running totals from new counts, and saying so where the figures cannot tell."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesir.data.detect import names
from bayesir.data.detect.measures import Measure, Measures
from bayesir.data.io.cells import fold
from bayesir.data.layouts.records import Records
from bayesir.data.options import Options
from bayesir.data.streams import ACCUMULATING, LEVELS
from bayesir.errors import InputError


@dataclass
class Judge:
    """Settles each stream's kind. `order` sorts the records by date within `units`, the file's separate series."""

    records: Records
    units: np.ndarray
    order: np.ndarray
    options: Options

    def settle(self, measures: Measures, title: str) -> None:
        options, notes = self.options, self.records.notes
        for stream, measure in list(measures.streams.items()):
            if stream in ACCUMULATING:
                measures.streams[stream] = measure = self._against_total(stream, measure)
                if options.counts.get(stream, measure.named) in ("total", "cumulative"):
                    self._blank_zeros(stream, measure)
            elif stream in LEVELS:
                measure.kind = "level"
            else:
                # Nothing is known of how such a stream behaves, so its figures are no evidence.
                measure.named = measure.named if measure.named == "cumulative" else "new"
                measure.kind = options.counts.get(stream, measure.named)
            if reason := self._unfit(stream, measure):
                if len(measures.streams) == 1 or stream == "cases":
                    raise InputError(reason)
                notes.append(f"Not used: {reason}")
                del measures.streams[stream]

        flows = {stream: measure for stream, measure in measures.streams.items() if stream in ACCUMULATING}
        shapes = {stream: shape(*self._series(measure)) for stream, measure in flows.items()}
        plain = {shapes[stream] for stream, measure in flows.items() if measure.named in ("", "total")}
        hint = names.kind_in_title(title)
        if self.records.headings and "lat" in {fold(column.name) for column in self.records.columns}:
            hint = hint or "total"  # The layout of Johns Hopkins' time series, which are all running totals.
        settled = any(measure.named for measure in flows.values())
        for stream, measure in flows.items():
            guess = _decide(measure.named, shapes[stream], plain, hint)
            # A handful of deaths can rise by chance; beside new cases they are new as well.
            if not guess and "new" in plain and not measure.named and len(np.unique(measure.values)) <= 5:
                guess = "new"
            # An outbreak's deaths do not climb for a month without one dip.
            if not guess and settled and stream != "cases" and self._only_rises(measure, 30):
                guess = "cumulative"
            measure.kind = options.counts.get(stream, guess)
            if measure.kind == "new" and options.absent == "zero":
                empty = measure.column.map(lambda cell: cell in ("", "-", "–", "—"))
                if variable := measures.variable:
                    empty &= np.isin(variable.codes, variable.codes[~np.isnan(measure.values)])
                measure.values = np.where(empty & np.isnan(measure.values), 0, measure.values)
            steady = shapes[stream] == "flat" and not measure.named and np.nansum(measure.values) > 0
            if measure.kind == "new" and (steady or shapes[stream] == "cumulative"):
                notes.append(f"Check {measure.label}: it may be cumulative (--counts cumulative).")

    def _rows(self, values: np.ndarray) -> np.ndarray:
        return self.order[np.isfinite(values[self.order])]

    def _series(self, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
        """Rows that share a place and date count as one, lest the steps between them pass for rises and falls."""
        rows = self._rows(measure.values)
        units, values = self.units[rows], measure.values[rows]
        if not len(rows):
            return values, units
        first = np.flatnonzero(np.r_[True, (np.diff(units) != 0) | (np.diff(self.records.days[rows]) != 0)])
        return np.add.reduceat(values, first) if self.options.duplicates == "sum" else values[first], units[first]

    def _only_rises(self, measure: Measure, times: int) -> bool:
        values, units = self._series(measure)
        steps = np.diff(values)[np.diff(units) == 0]
        return bool((steps > 0).sum() >= times and (steps < 0).sum() <= 0.02 * (steps > 0).sum())

    def _against_total(self, stream: str, measure: Measure) -> Measure:
        """A column that holds the steps of the total beside it is new counts. One far above them is a level."""
        if (total := measure.beside) is None:
            return measure
        rows = self._rows(np.where(np.isfinite(measure.values), total.values, np.nan))
        within = np.diff(self.units[rows]) == 0
        steps, values = np.diff(total.values[rows])[within], measure.values[rows][1:][within]
        if steps.any() and (steps == values)[steps != 0].mean() > 0.8:
            return replace(measure, named="new")
        guessed = not measure.named and stream not in self.options.columns and stream not in self.options.counts
        daily = len(rows) > 1 and np.median(np.diff(self.records.days[rows])) <= 1
        falls = (values < measure.values[rows][:-1][within]).sum() > 0.1 * len(values)
        if guessed and daily and falls and self._only_rises(total, 10) and values.sum() > 3 * steps.sum():
            return total
        return replace(measure, beside=None)

    def _blank_zeros(self, stream: str, measure: Measure) -> None:
        """A running total that is 0 for a day and then goes on from where it was had no report on that day."""
        rows = self._rows(measure.values)
        values, units = measure.values[rows], self.units[rows]
        filled, zeros = np.flatnonzero(values), np.flatnonzero(values == 0)
        after = np.searchsorted(filled, zeros)
        inside = (after > 0) & (after < len(filled))
        zeros, before, after = zeros[inside], filled[after[inside] - 1], filled[after[inside]]
        holes = zeros[(units[before] == units[after]) & (values[before] >= 20) & (values[after] >= values[before])]
        if len(holes):
            blanked = measure.values.copy()
            blanked[rows[holes]] = np.nan
            if self._only_rises(replace(measure, values=blanked), 10):
                measure.values = blanked
                first = self.records.place(rows[holes[0]])
                self.records.notes.append(f"{stream}: a running total of 0 between two others is no report ({first}).")

    def _repeats_weekly(self, rows: np.ndarray, measure: Measure) -> bool:
        steps = np.where(np.diff(self.units[rows]) == 0, np.diff(measure.values[rows]), 0)
        weekdays = self.records.days[rows][1:][steps != 0] % 7
        # Weekly totals among zeros change twice a week, and a running total does not fall.
        return len(weekdays) >= 4 and not np.ptp(weekdays) and bool((steps < 0).sum() >= 0.2 * len(weekdays))

    def _unfit(self, stream: str, measure: Measure) -> str:
        """Why a column is not what its name suggests, if its figures say so."""
        rows = self._rows(measure.values)
        gaps = np.diff(self.records.days[rows])
        daily = (gaps > 0).sum() > 1 and np.median(gaps[gaps > 0]) == 1
        if stream in ACCUMULATING:
            weekly = names.is_weekly(measure.label) and measure.named != "cumulative"
            if daily and weekly and self.options.period is None and self.options.counts.get(stream) != "cumulative":
                return (
                    f"{measure.label} is named as weekly but has a value every day, so it may be a rolling sum. "
                    "Keep one row a week, or give --period 1 if the counts are daily."
                )
            if daily and self.options.period is None and self._repeats_weekly(rows, measure):
                return (
                    f"{measure.label} has the same value on all days of each week, so it may be the week's total. "
                    "Keep one row a week, or give --period 1 if the counts are daily."
                )
            return ""
        told = stream in self.options.columns or stream == self.options.holds or names.is_census(measure.label)
        if stream not in ("hospitalized", "icu") or told:
            return ""
        remedy = f"Give --column {stream}=NAME if it counts the patients there now, or --column admissions=NAME."
        if self._only_rises(measure, 30):
            return f"{measure.label} hardly ever falls, so it may count all who were ever admitted. {remedy}"
        values, units = self._series(measure)
        steps = np.diff(values)[np.diff(units) == 0]
        # Most patients stay overnight, so a census drifts. Each day's admissions jump up and straight back.
        rough = (steps**2).sum() > 1.2 * values.sum() and steps[1:] @ steps[:-1] < -0.3 * (steps @ steps)
        if daily and len(steps) >= 30 and rough and np.abs(steps).sum() > 0.15 * values.sum():
            reason = f"{measure.label} jumps from day to day, so it may count new admissions. {remedy}"
            if measure.label != repr(stream):
                return reason
            # Whoever uses a stream's own name has likely chosen it, and a level can be noisy.
            self.records.notes.append(f"Check: {reason}")
        return ""


def shape(values: np.ndarray, units: np.ndarray) -> str:
    """What a column's figures show: "new", "cumulative", "flat", or "rising" when they could be either.

    `values` are in date order within each of `units`, the separate series of one file, which pool their evidence.
    """
    seen = np.isfinite(values)
    values, units = values[seen], units[seen]
    same = units[1:] == units[:-1]
    before, step = values[:-1][same], np.diff(values)[same]
    if not step.any():
        return "flat" if len(step) or not values.any() else "rising"
    live, falls = max((before > 0).sum(), 1), (step < 0).sum()
    steep = ((step < -0.1 * before) & (before > 0)).sum()
    starts = np.flatnonzero(np.r_[True, ~same])
    peaks, lasts = np.maximum.reduceat(values, starts), values[np.r_[starts[1:] - 1, -1]]
    declined = lasts.sum() < 0.7 * peaks.sum() and (falls >= 2 * len(starts) or live < 10)
    if (falls >= 2 and falls >= 0.25 * live) or (steep >= 3 and steep >= 0.08 * live) or not (step > 0).any():
        return "new"
    if declined and falls >= 0.03 * live:
        return "new"

    # Noise that often shrinks a step would sometimes turn it negative, unless the figures are a running total.
    owner = (np.cumsum(np.r_[True, ~same]) - 1)[1:][same]
    slowed = ((np.diff(owner) == 0) & (step[1:] >= 0) & (step[1:] < 0.8 * step[:-1] - 2)).sum()
    if slowed >= 15 and falls <= 0.2 * slowed and -step.clip(None, 0).sum() <= 0.2 * step.clip(0).sum():
        return "cumulative"
    # New counts that rose fast do not then stay at their peak; a running total ends there.
    stalled = ((before >= np.maximum(20, 0.95 * peaks[owner])) & (step >= 0) & (step <= 0.002 * before)).sum()
    if stalled >= max(14, 0.2 * live) and falls <= 0.05 * stalled and step.max() >= max(4, 0.02 * peaks.max()):
        return "cumulative"
    # Nor do they jump and then repeat one value for days on end, as a total of rare events does.
    resting = ((before > 0) & (step == 0)).sum()
    if resting >= max(70, 0.7 * live) and falls <= 0.02 * resting and slowed >= 1:
        return "cumulative"
    return "rising"


def _decide(named: str, shown: str, neighbours: set[str], hint: str) -> str | None:
    """A flow's kind from its name, its shape, the shapes of the file's other plain columns, and the file's title."""
    if named == "new" or (named == "cumulative" and shown != "new"):
        return named
    if named == "cumulative":
        return None
    if shown in ("new", "cumulative"):
        return shown
    if "cumulative" in neighbours:
        return "cumulative"
    if shown == "flat":
        return "cumulative" if (hint or named) and "new" not in neighbours else "new"
    if "new" in neighbours:
        return None
    return "cumulative" if named == "total" or hint in ("total", "cumulative") else None


def doubt(stream: str, measure: Measure, values: np.ndarray) -> str:
    if measure.kind is not None:
        return ""
    figures = values[~np.isnan(values)]
    cause = "is named as cumulative, but it falls often"
    if measure.named != "cumulative":
        cause = f"goes from {figures[0]:,.10g} to {figures[-1]:,.10g} and hardly ever falls"
    return (
        f"{measure.label[0].upper()}{measure.label[1:]} {cause}: it could be a cumulative total, or new counts in a "
        f"growing outbreak. Give --counts cumulative or --counts new (--counts {stream}=new for this stream alone)."
    )
