"""Whether a stream's figures can be what they were taken for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesir.data.assemble.measures import Measure
from bayesir.data.audit.relations import Relations
from bayesir.data.detect import names
from bayesir.data.io.cells import text
from bayesir.data.layouts.records import VALUE, Records
from bayesir.data.notes import Doubt, NotCounts
from bayesir.data.options import Recipe
from bayesir.data.streams import ACCUMULATING, FLOWS, PEOPLE


@dataclass
class Panel:
    """A table's separate series, the `units`. `order` sorts the standing records by unit and date."""

    records: Records
    units: np.ndarray
    order: np.ndarray
    relations: Relations
    summed: bool

    def rows(self, values: np.ndarray) -> np.ndarray:
        return self.order[np.isfinite(values[self.order])]

    def series(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The figures and their units. Rows that share both unit and date count as one, lest they pass for a step."""
        rows = self.rows(values)
        units, values = self.units[rows], values[rows]
        if not len(rows):
            return values, units
        first = np.flatnonzero(np.r_[True, (np.diff(units) != 0) | (np.diff(self.records.days[rows]) != 0)])
        return np.add.reduceat(values, first) if self.summed else values[first], units[first]

    def steps(self, values: np.ndarray) -> np.ndarray:
        values, units = self.series(values)
        return np.diff(values)[np.diff(units) == 0]

    def only_rises(self, values: np.ndarray, times: int) -> bool:
        steps = self.steps(values)
        return bool((steps > 0).sum() >= times and (steps < 0).sum() <= 0.02 * (steps > 0).sum())

    def accumulates(self, values: np.ndarray) -> bool:
        """Noise that often shrinks a step would sometimes turn it negative, unless the figures are a running total."""
        steps = self.steps(values)
        return self.only_rises(values, 30) and bool((steps[1:] < 0.8 * steps[:-1] - 2).sum() >= 15)

    def is_daily(self, values: np.ndarray) -> bool:
        gaps = np.diff(self.records.days[self.rows(values)])
        return bool((gaps > 0).sum() > 1 and np.median(gaps[gaps > 0]) == 1)


def fault(stream: str, measure: Measure, panel: Panel, recipe: Recipe) -> Doubt | None:
    checks = (_not_counts, _change, _other_kind, _not_daily)
    return next((doubt for check in checks if (doubt := check(stream, measure, panel, recipe))), None)


def has_fractions(values: np.ndarray) -> bool:
    return bool((values[np.isfinite(values)] % 1 > 0).sum() > 0.5 * (np.abs(values) > 0).sum())


def taking(stream: str, label: str) -> dict[str, object]:
    """The keyword that reads some figures as a stream."""
    return {"holds": stream} if label == VALUE else {"columns": {stream: label}}


def _not_counts(stream: str, measure: Measure, panel: Panel, recipe: Recipe) -> Doubt | None:
    """A count is whole, is no fixed multiple of another, and has no unit."""
    if stream not in PEOPLE:
        return None
    source, rows = measure.source, panel.rows(measure.values)
    values, fractions = measure.values[rows], has_fractions(measure.values)
    labels = [column.take(rows) for column in panel.records.columns if not column.numeric and len(column.values) <= 10]
    units = [text(column.values[0]) for column in labels if len(column.values) == 1]
    units = [unit for unit in units if len(unit.split()) <= 3 and unit != source.label]
    units += [source.label] * (stream not in recipe.vouched)
    said = next((unit for unit in units if names.share_scale(unit) or names.is_rate(unit)), None)
    if said is None and (not fractions or stream in recipe.vouched):
        return None
    others = [each for each in panel.relations.candidates if not each.own.fractional and each.label != source.label]
    counts = [each for each in others if panel.relations.in_proportion(each, source)]
    if said is None and not counts and values.max() > (100 if stream in FLOWS else 1):
        return None
    share = names.share_scale(said or "") or (not counts and values.max(initial=0) <= 1)
    return NotCounts(
        f"The figures in {measure.label} are {f'marked {said!r}' if said else 'not whole numbers'}, so they may be "
        f"rates or shares, and not counts of {stream}.",
        [
            *(taking(stream, each.label) for each in counts),
            taking("share" if share else names.rate_stream(stream), source.label),
        ],
        "If they are estimates of counts, say with --counts whether they are new or cumulative."
        * (said in (None, source.label)),
    )


def _change(stream: str, measure: Measure, panel: Panel, recipe: Recipe) -> Doubt | None:
    """A level is never negative, and a new count only as a correction. The change in a level often is."""
    if stream not in PEOPLE or measure.kind not in ("new", "level"):
        return None
    values = measure.values[panel.rows(measure.values)]
    negative, level = values[values < 0], measure.kind == "level"
    often = len(negative) >= max(3, 0.2 * (values != 0).sum()) and -negative.sum() > 0.1 * values[values > 0].sum()
    total = panel.relations.total_of(measure.source) if often or level else None
    if not often and total is None:
        return None
    return Doubt(
        f"{measure.label} is {f'the change in {total.label!r}' if total else 'often negative, as a change is'}, and "
        f"so cannot be {'the number who are' if level else 'the new'} {stream}.",
        [taking(stream, total.label)] if total and level else [],
        "Name another column with --column, or leave the stream out with --streams.",
    )


def _other_kind(stream: str, measure: Measure, panel: Panel, recipe: Recipe) -> Doubt | None:
    """New counts agree with the running total beside them, and a running total does not keep falling."""
    relations, steps = panel.relations, panel.steps(measure.values)
    if measure.kind == "cumulative":
        total = relations.total_of(measure.source)
        falls = (steps < 0).sum() >= max(3, 0.25 * (steps != 0).sum()) and -steps[steps < 0].sum() > 0.3 * steps[
            steps > 0
        ].sum()
        if falls or (total and relations.falls(total) < 0.1):
            cause = f"has its running total beside it, in {total.label!r}" if total else "falls often"
            return Doubt(f"{measure.label} {cause}, so it is not cumulative.", [{"counts": {stream: "new"}}])
    own = relations.steps_of(measure.source) if measure.kind == "new" and panel.only_rises(measure.values, 10) else None
    # Counts that grow smoothly have steps that grow too.
    if own and relations.falls(own) > 0.25:
        cause = f"{measure.label} is the running total of {own.label!r}, so it does not hold new counts."
        return Doubt(cause, [{"counts": {stream: "cumulative"}}])
    if measure.kind == "new" and stream in FLOWS and stream not in recipe.vouched and panel.accumulates(measure.values):
        cause = f"{measure.label} rises unevenly and hardly ever falls, as a running total does."
        return Doubt(cause, [{"counts": {stream: "cumulative"}}], f"If it is none, give --counts {stream}=new.")
    return None


def _not_daily(stream: str, measure: Measure, panel: Panel, recipe: Recipe) -> Doubt | None:
    if stream not in ACCUMULATING or recipe.period is not None or not panel.is_daily(measure.values):
        return None
    rows, remedy = panel.rows(measure.values), "Keep one row a week, or give --period 1 if the counts are daily."
    if names.is_weekly(measure.label) and "cumulative" not in (measure.named, measure.kind):
        return Doubt(
            f"{measure.label} is named as weekly but has a value every day, so it may be a rolling sum.", [], remedy
        )
    within = np.diff(panel.units[rows]) == 0
    steps = np.diff(measure.values[rows])[within]
    weekdays = panel.records.days[rows][1:][within][steps != 0] % 7
    # Weekly totals among zeros change twice a week, and a running total does not fall.
    if 4 <= len(weekdays) < len(steps) / 2 and not np.ptp(weekdays) and (steps < 0).sum() >= 0.2 * len(weekdays):
        return Doubt(
            f"{measure.label} has the same value on all days of each week, so it may be the week's total.", [], remedy
        )
    return None
