"""No period ends after the file's own date."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from bayesir.data.assemble.periods import day_number, last_days, spans_of
from bayesir.data.detect import dates, names
from bayesir.data.io.cells import Column
from bayesir.data.layouts.records import Records
from bayesir.data.notes import Doubt
from bayesir.data.options import Recipe
from bayesir.errors import InputError


def unfinished(records: Records, figures: np.ndarray, recipe: Recipe, title: str, sure: bool) -> np.ndarray:
    """The records whose period had not ended when they were written. Unless `sure`, a date's side is in question."""
    days, at = np.unique(records.days, return_inverse=True)
    started = recipe.dated == "start" and (records.spans is None or recipe.period is not None)
    ends = last_days(days, recipe.period)[at] if started else records.days
    late, filled = np.zeros(len(ends), bool), np.abs(figures) > 0
    if not filled.any():
        return late
    last = np.flatnonzero(filled)[ends[filled].argmax()]
    spans = spans_of(days, recipe.period)
    length = records.spans[last] if records.spans is not None else 1 if spans is None else spans[at[last]]
    first = records.days[last] if started else ends[last] - length + 1
    if records.issues and records.issues.kind == "versions" and np.ptp(records.issues.since):
        late = ends > records.issues.since
    for name, day in _stamps(records, recipe, title):
        # Any other date says when the file was made only if it lies within the last period.
        named = names.is_stamp(name) or names.version_kind(name) == "versions"
        if not (first < day < ends[last] or (named and np.median(ends) <= day)):
            continue
        cause = f"A period would end on {dates.iso(ends[last])}, after the file's own date, {dates.iso(day)} in {name}."
        if day < first - 1 and (recipe.end is None or day_number(recipe.end) > day):
            raise Doubt(cause, [{"end": dates.iso(day)}], "Or correct the dates.")
        if started and not sure and day < ends[last]:
            cause += " Either the dates end their weeks, or the last week is unfinished."
            raise Doubt(cause, [{"dated": "end"}, {"dated": "start"}])
        late |= ends > day
    if records.pieces is not None:
        # The rest of a split week lies beyond the file's edge.
        whole = records.days[~records.pieces]
        late |= records.pieces & ((records.days > whole.max(initial=0)) | (records.days < whole.min(initial=10**6)))
    if (late & ~np.isnan(figures)).any():
        shown = dates.iso(ends[late & ~np.isnan(figures)].max())
        records.notes.append(f"Left out figures of periods that the file has only part of, as that to {shown}.")
    return late


def _stamps(records: Records, recipe: Recipe, title: str) -> list[tuple[str, int]]:
    """The dates that hold for the whole file, each with where it stands."""
    own = (recipe.date_column, recipe.start_column, *recipe.date_parts)
    columns = [each for each in [*records.columns, *records.date_columns] if each.name not in own]
    cells = {repr(each.name): each.values[0] for each in columns if len(each.values) == 1} | {"its title": title}
    found = []
    for name, cell in cells.items():
        with suppress(InputError):
            if split := dates.split_label(cell):
                day = dates.read_dates(Column("", np.zeros(1, int), [split[1]]), recipe, str, [])
                found += [(name, int(day.days[0]))] if day.spans is None and np.isfinite(day.days[0]) else []
    return found
