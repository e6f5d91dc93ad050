"""Figures that were published more than once: revisions, reporting triangles, and line lists with report dates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.data.assemble.measures import Measure, check_counts
from bayesir.data.detect.dates import iso
from bayesir.data.detect.places import Places
from bayesir.data.layouts.records import Records
from bayesir.data.notes import Doubt, VersionRead
from bayesir.data.options import Recipe, layout_changed
from bayesir.errors import InputError

# How far a date's last figure lies below its largest, as a share. Revisions take back little; late reports dwindle.
_REVISED_BELOW, _ADDED_ABOVE = 0.15, 0.5
# Counts this small often repeat by chance, and so look like a figure that was published again.
_FEW = 5


@dataclass
class Versions:
    """Each record stood from the day in `since` until the day before that in `until`.

    `days` are the dates of the versions. There are none if no figure was published twice.
    """

    since: np.ndarray
    until: np.ndarray
    days: np.ndarray
    name: str

    def standing(self, rows: np.ndarray, day: int | None) -> np.ndarray:
        """Those of the rows that held on a day, or that hold in the end."""
        if day is None:
            return rows[np.isinf(self.until[rows])]
        known = rows[(self.since[rows] <= day) & (day < self.until[rows])]
        if day < self.since.min():
            raise InputError(
                f"Nothing had been published by {iso(day)}: the first version in {self.name} is of "
                f"{iso(self.since.min())}. Give a later --as-of."
            )
        return known

    def note(self, day: int | None) -> list[str]:
        if not len(self.days):
            return []
        read = self.days[-1] if day is None else self.days[self.days <= day][-1]
        which = "the latest" if read == self.days[-1] else "one"
        said = f"Read the version of {iso(read)}, {which} of {len(self.days):,} in {self.name} (--as-of)."
        return [VersionRead(said)]


def propose_reports(records: Records, measures: dict[str, Measure], places: Places, recipe: Recipe) -> Record:
    """Whether each report of a date adds to the earlier ones, or replaces them."""
    if (issues := records.issues) is None or recipe.line_list:
        return {}
    if issues.kind == "versions":
        return {"reports": "replace"}
    order, figure, issued = _sorted(records, places.units, places)
    if not ((np.diff(figure) == 0) & (np.diff(issued) != 0)).any():
        return {}
    values = next(iter(measures.values())).values[order]
    table = pd.DataFrame({"value": values, "version": np.unique(issued, return_inverse=True)[1]})
    each = table[np.isfinite(values)].groupby(figure[np.isfinite(values)])
    repeated = each.size() > 1
    largest, last = each["value"].max()[repeated], each["value"].last()[repeated]
    fall = (largest - last).sum() / max(largest.sum(), 1)
    # Whole copies of a table list a date in every later version. Late reports list it only when there are some.
    copies = each.size().sum() >= 0.95 * (table["version"].max() - each["version"].min() + 1).sum()
    revised, delays = fall < _REVISED_BELOW and (copies or largest.median() >= _FEW), issues.kind == "delays"
    # Not even --duplicates sum adds up what are plainly revisions, unless the table calls them delays.
    if recipe.duplicates == "sum" and (delays or not revised):
        return {"reports": "add"}
    if revised or recipe.duplicates == "last":
        return {"reports": "replace"}
    if fall > _ADDED_ABOVE and delays:
        return {"reports": "add"}
    raise Doubt(
        f"Each date is reported several times in {issues.name}, and the figures do not show whether a report adds "
        "to the one before or replaces it.",
        [{"duplicates": "sum"}, {"duplicates": "last"}],
    )


def find_versions(records: Records, measures: dict[str, Measure], places: Places, recipe: Recipe) -> Versions | None:
    """When each record stood. Figures that add to those before them are turned into the totals so far, in place."""
    if (issues := records.issues) is None:
        return None
    if undated := int(np.isnan(issues.days).sum()):
        records.notes.append(f"{undated:,} rows have no date in {issues.name}, and count in the latest version only.")
    since = issues.since
    days, until = np.unique(since).astype(np.int64), np.full(len(since), np.inf)
    if recipe.line_list:
        return Versions(since, until, days, issues.name)

    order, figure, issued = _sorted(records, places.units, places)
    again = (np.diff(figure) == 0) & (np.diff(issued) == 0)
    if not (revised := (np.diff(figure) == 0) & ~again).any():
        return Versions(since, until, days[:0], issues.name)
    if recipe.reports is None:
        raise layout_changed(f"The layout has changed: a date is now reported several times in {issues.name}")
    values = next(iter(measures.values())).values[order]
    known = revised & np.isfinite(values[1:])
    if recipe.reports == "add":
        if again.any() and recipe.duplicates != "sum":
            row = order[1:][again][0]
            raise InputError(f"The date {iso(records.days[row])} is duplicated in {records.place(row)}. Remove one.")
        for measure in measures.values():
            check_counts(measure, records, order)
            totals = pd.Series(measure.values[order]).groupby(figure).cumsum().groupby(figure).ffill()
            measure.values, measure.named = totals.to_numpy()[np.argsort(order)], "new"
        records.notes.append(f"The figures in {issues.name} were added up, as reports that came late (--duplicates).")
        again[:] = False
    elif (values[1:] == values[:-1])[known].sum() > 0.5 * known.sum():
        # Versions that repeat what has not changed are whole copies: a group that one of them drops is gone.
        order, figure, issued = _sorted(records, places.of_places(), places)
        again = (np.diff(figure) == 0) & (np.diff(issued) == 0)
    # Rows of one figure and version stand or fall together, so that a clash between them is still seen.
    starts = np.flatnonzero(np.r_[True, ~again])
    following = np.r_[np.where(np.diff(figure[starts]) == 0, issued[starts][1:], np.inf), np.inf]
    until[order] = np.repeat(following, np.diff(np.r_[starts, len(order)]))
    return Versions(since, until, days, issues.name)


def _sorted(records: Records, units: np.ndarray, places: Places) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order that puts each figure's versions together, and in that order each record's figure and version."""
    assert records.issues
    figure = units * (places.slots.max() + 1) + places.slots
    order = np.lexsort((records.issues.since, figure))
    return order, figure[order], records.issues.since[order]
