"""Figures that were published more than once: revisions, reporting triangles, and line lists with report dates."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesir.data.detect import names
from bayesir.data.detect.dates import is_date, iso, read_dates
from bayesir.data.detect.measures import Measures, not_a_count
from bayesir.data.detect.places import Places
from bayesir.data.io import limits
from bayesir.data.io.cells import Column, fold, is_missing, number
from bayesir.data.layouts.records import VALUE, Issues, Records
from bayesir.data.notes import VersionRead
from bayesir.data.options import Options
from bayesir.errors import InputError

# "delay_3", "d3", "lag 3", "value_3d" and "value_>80d".
_DELAY = re.compile(r"(?P<stem>[a-z ]*?) ?(?P<over>> ?)?(?P<delay>\d{1,3}) ?(?P<unit>d|days?|w|weeks?)?(?: \+)?")
_DELAY_STEM = re.compile(r"d|(.* )?(delay|lag|verzug)( .*)?")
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


def unfold_delays(records: Records, options: Options) -> Records:
    """A reporting triangle, with a column for each delay or a column of delays, as a row for each date and version."""
    if records.issues or records.headings:
        return records if records.issues else _dates_both_ways(records, options)
    step = 7 if len(dates := np.unique(records.days)) > 1 and not (np.diff(dates) % 7).any() else 1
    # A delay counts from its period's last day.
    ends = records.days + (step - 1) * ((options.dated or records.side) == "start")
    for column in records.columns:
        if names.is_delay(column.name) and column.numeric and len(dates) < len(records.days):
            delays = column.map(lambda cell: number(cell, "."), float)
            if ((delays >= 0) & (delays < limits.DAYS)).all() and not (delays % 1).any():
                unit = 1 if "days" in names.words(column.name) else step
                issues = Issues(ends + delays * unit, repr(column.name), "delays")
                return replace(records, issues=issues, columns=[each for each in records.columns if each is not column])
    found = _delay_columns(records.columns, step)
    if not found or any(fold(name) in {fold(each.name) for each in found} for name in options.named_columns):
        return records
    count, labels = len(records.days), [column for column in records.columns if column not in found]
    limits.check(count * len(found) * (len(labels) + 1), limits.CELLS, "cells once laid out long")
    values = Column.of(VALUE, np.concatenate([column.map(lambda cell: cell, object) for column in found]))
    down, across = np.tile(np.arange(count), len(found)), np.repeat(np.arange(len(found)), count)
    long = replace(records, columns=[each for each in labels if each not in records.figures]).take(down)
    issues = Issues(ends[down] + np.array(list(found.values()), float)[across], "the columns of delays", "delays")
    headings = Column("", across, [column.name for column in found])
    records.note_unused(each.name for each in labels if each in records.figures)
    long = replace(long, columns=[*long.columns, values], issues=issues, headings=headings)
    return long.take(~values.map(is_missing))


def _dates_both_ways(records: Records, options: Options) -> Records:
    """A table with dates down its side and across its top has versions along one of them."""
    for column in records.columns[:-1]:
        versions = names.version_kind(column.name) == "versions" or column.name == options.as_of_column
        own = re.fullmatch(
            r"((reference|event|onset|target end) )?(date|datum|fecha)|week( ending)?", fold(column.name)
        )
        if (
            not (versions or own or names.version_kind(column.name))
            or len(column.values) < 2
            or column.share(is_date) != 1
        ):
            continue
        days = read_dates(column, options, records.place, []).days
        filled = ~records.columns[-1].map(is_missing) & ~np.isnan(days)
        # Nothing is published before it happens, which tells a column of reports from one of anything else.
        if not versions and ((days > records.days) if own else (days < records.days))[filled].any():
            continue
        rest = replace(records, columns=[each for each in records.columns if each is not column])
        if own:
            issues = Issues(records.days.astype(float), "the columns' headings", "reports")
            rest = replace(rest, days=np.nan_to_num(days).astype(np.int64), spans=None, date_name=column.name)
        else:
            issues = Issues(days, repr(column.name), "versions" if versions else "reports")
        return replace(rest, issues=issues).take(filled)
    return records


def _delay_columns(columns: list[Column], step: int) -> dict[Column, int]:
    """The columns of a triangle, each with its delay in days."""
    stems: dict[str, dict[Column, int]] = {}
    for column in columns:
        found = _DELAY.fullmatch(fold(column.name))
        if found and (_DELAY_STEM.fullmatch(found["stem"]) or found["stem"] in ("", "value")):
            unit = {"d": 1, "w": 7}.get((found["unit"] or " ")[0], step)
            stems.setdefault(found["stem"], {})[column] = (int(found["delay"]) + bool(found["over"])) * unit
    triangles = [each for each in stems.values() if len(each) >= 3 and min(each.values()) <= step]
    triangles = [each for each in triangles if _is_triangle(each)]
    return triangles[0] if len(triangles) == 1 else {}


def _is_triangle(delays: dict[Column, int]) -> bool:
    """Bare numbers could be ages or places. As delays, the longer they are, the fewer dates have a figure yet."""
    if not all(re.fullmatch(r"(value ?)?\d+", fold(column.name)) for column in delays):
        return True
    empty = [int(column.map(is_missing).sum()) for column in sorted(delays, key=delays.__getitem__)]
    return bool((np.diff(empty) > 0).all())


def find_versions(records: Records, measures: Measures, places: Places, options: Options) -> Versions | None:
    """When each record stood. Figures that add to those before them are turned into the totals so far, in place."""
    if (issues := records.issues) is None:
        return None
    since = np.where(np.isnan(issues.days), np.nanmax(issues.days), issues.days)
    if undated := int(np.isnan(issues.days).sum()):
        records.notes.append(f"{undated:,} rows have no date in {issues.name}, and count in the latest version only.")
    days, until = np.unique(since).astype(np.int64), np.full(len(since), np.inf)
    if measures.line_list:
        return Versions(since, until, days, issues.name)

    order, figure, issued = _sorted(records, measures, places.units, since)
    same_figure = np.diff(figure) == 0
    again = same_figure & (np.diff(issued) == 0)
    if not (same_figure & ~again).any():
        return Versions(since, until, days[:0], issues.name)
    if issues.kind != "versions" and _are_additions(measures, order, figure, issued, issues, options):
        if again.any() and options.duplicates != "sum":
            row = order[1:][again][0]
            raise InputError(f"The date {iso(records.days[row])} is duplicated in {records.place(row)}. Remove one.")
        for measure in measures.streams.values():
            if np.isinf(measure.values).any():
                raise not_a_count(measure, records, int(np.argmax(np.isinf(measure.values))))
            totals = pd.Series(measure.values[order]).groupby(figure).cumsum().groupby(figure).ffill()
            measure.values, measure.named = totals.to_numpy()[np.argsort(order)], "new"
        records.notes.append(f"The figures in {issues.name} were added up, as reports that came late (--duplicates).")
        again[:] = False
    elif _are_copies(measures, order, same_figure & ~again):
        # Versions that repeat what has not changed are whole copies: a group that one of them drops is gone.
        order, figure, issued = _sorted(records, measures, places.of_places(), since)
        again = (np.diff(figure) == 0) & (np.diff(issued) == 0)
    # Rows of one figure and version stand or fall together, so that a clash between them is still seen.
    starts = np.flatnonzero(np.r_[True, ~again])
    following = np.r_[np.where(np.diff(figure[starts]) == 0, issued[starts][1:], np.inf), np.inf]
    until[order] = np.repeat(following, np.diff(np.r_[starts, len(order)]))
    return Versions(since, until, days, issues.name)


def _sorted(
    records: Records, measures: Measures, units: np.ndarray, since: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order that puts each figure's versions together, and in that order each record's figure and version."""
    figure = units * (np.ptp(records.days) + 1) + records.days - records.days.min()
    if measures.variable is not None:
        figure = figure * len(measures.variable.values) + measures.variable.codes
    order = np.lexsort((since, figure))
    return order, figure[order], since[order]


def _are_copies(measures: Measures, order: np.ndarray, revised: np.ndarray) -> bool:
    values = next(iter(measures.streams.values())).values[order]
    known = revised & np.isfinite(values[1:])
    return bool((values[1:] == values[:-1])[known].sum() > 0.5 * known.sum())


def _are_additions(
    measures: Measures, order: np.ndarray, figure: np.ndarray, issued: np.ndarray, issues: Issues, options: Options
) -> bool:
    """Whether each report of a date adds to the earlier ones, or replaces them."""
    revised, added = _looks_revised(measures, order, figure, issued)
    # Not even --duplicates sum adds up what are plainly revisions, unless the table calls them delays.
    if options.duplicates == "sum" and (issues.kind == "delays" or not revised):
        return True
    if revised or options.duplicates == "last":
        return False
    if added and issues.kind == "delays":
        return True
    raise InputError(
        f"Each date is reported several times in {issues.name}, and the figures do not show how. If each "
        "holds only what was newly reported, give --duplicates sum. If it replaces the one before, give "
        "--duplicates last."
    )


def _looks_revised(measures: Measures, order: np.ndarray, figure: np.ndarray, issued: np.ndarray) -> tuple[bool, bool]:
    """Whether the figures are plainly revisions, and whether they are plainly additions."""
    values = next(iter(measures.streams.values())).values[order]
    table = pd.DataFrame({"value": values, "version": np.unique(issued, return_inverse=True)[1]})
    each = table[np.isfinite(values)].groupby(figure[np.isfinite(values)])
    repeated = each.size() > 1
    largest, last = each["value"].max()[repeated], each["value"].last()[repeated]
    fall = (largest - last).sum() / max(largest.sum(), 1)
    # Whole copies of a table list a date in every later version. Late reports list it only when there are some.
    copies = each.size().sum() >= 0.95 * (table["version"].max() - each["version"].min() + 1).sum()
    return bool(fall < _REVISED_BELOW and (copies or largest.median() >= _FEW)), bool(fall > _ADDED_ABOVE)
