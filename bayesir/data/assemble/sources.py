"""One source, read once, from which any location's figures can be drawn."""

from __future__ import annotations

import shlex
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesir.data.assemble.periods import Figures, day_number, figures_of, last_days
from bayesir.data.assemble.sums import Adder
from bayesir.data.detect import names, running_totals
from bayesir.data.detect.dates import iso
from bayesir.data.detect.label_columns import find_places
from bayesir.data.detect.measures import Measure, find_measures, read_numbers
from bayesir.data.detect.one_disease import keep_one_disease
from bayesir.data.detect.places import Label
from bayesir.data.groups import youngest_first
from bayesir.data.io import limits
from bayesir.data.io.cells import find, fold, listed, number
from bayesir.data.layouts.place_columns import unfold_places
from bayesir.data.layouts.records import Records, check_range
from bayesir.data.layouts.rows import fill_merged, keep_rows
from bayesir.data.layouts.versions import find_versions, unfold_delays
from bayesir.data.notes import PopulationRead
from bayesir.data.options import Options
from bayesir.data.populations import people, population_columns
from bayesir.data.series import Series
from bayesir.data.streams import STREAMS, TESTED
from bayesir.errors import InputError


@dataclass
class Extract:
    """What one source says of one location. `series` is set where the source was tidy already."""

    streams: dict[str, Figures]
    options: Options
    name: str = ""
    population: float | None = None
    notes: list[str] = field(default_factory=list)
    series: Series | None = None
    code: str = ""
    groups: dict[str, Extract] = field(default_factory=dict)

    def until(self, day: pd.Timestamp) -> Extract:
        """Without the periods that end after a day. It is all that can be done for a source that has no versions."""
        streams = {}
        for stream, figures in self.streams.items():
            if np.isfinite(figures.values[kept := figures.days <= day_number(day)]).any():
                streams[stream] = replace(
                    figures, days=figures.days[kept], values=figures.values[kept], spans=figures.spans[kept]
                )
        note = f"{listed(self.streams)}: there are no versions, so the latest figures up to {day.date()} were read."
        groups = {label: group.until(day) for label, group in self.groups.items()}
        return replace(self, streams=streams, series=None, notes=[*self.notes, note], groups=groups)


def from_series(series: Series, options: Options) -> Extract:
    groups = {label: from_series(group, options) for label, group in series.groups.items()}
    notes = list(series.notes)
    return Extract(figures_of(series), options, series.name, series.population, notes, series, series.code, groups)


def tidy_series(records: Records, options: Options) -> Series | None:
    """The table as a Series if it has exactly that form, as the output of `bayesir data` does."""
    columns = {fold(column.name).replace(" ", "_"): column for column in records.columns}
    guided = options.columns or options.counts or options.holds or options.period or options.dated or options.line_list
    if guided or records.issues or "days" not in columns or len(columns) < len(records.columns):
        return None
    for name, column in columns.items():
        # "new_cases" and "value" are for the general reader to make sense of.
        about, stem = names.meaning(name), name.removesuffix("_days").removesuffix(TESTED)
        own = column in records.figures and not about.stream and not about.generic and about.countable
        if not (name == "days" or stem in STREAMS or own or (stem != name and stem in columns)):
            return None
    check_range(records.days)
    table = pd.DataFrame({name: read_numbers(column, records, options) for name, column in columns.items()})
    try:
        series = Series(table.assign(date=records.days.astype("M8[D]").astype("M8[s]")))
    except InputError:
        return None  # The general reader names the row at fault.
    first = series.table.iloc[0]
    if {"cases", "active", "recovered"} <= set(series.streams) and np.isnan(first["cases"]):
        return replace(series, earlier_cases=float(first.reindex(["active", "recovered", "deaths"]).sum()))
    return series


class Source:
    """A table with its streams, places and kinds of count worked out."""

    def __init__(self, records: Records, options: Options, file_name: str, many: bool) -> None:
        if options.as_of_column is not None and records.issues is None:
            find(options.as_of_column, records.columns)
        records = keep_one_disease(keep_rows(fill_merged(records), options), options, many)
        records = unfold_places(unfold_delays(records, options), options, many)
        self.records, self.options = records, options
        self.measures = find_measures(records, options, file_name)
        self.places = find_places(records, self.measures, options, f"{records.title} {file_name}")
        self.versions = find_versions(records, self.measures, self.places, options)
        self.population_name = ""
        self.populations = self._populations()
        self.order = np.argsort(self.places.units * (np.ptp(records.days) + 1) + records.days, kind="stable")
        if self.versions:
            self.order = self.versions.standing(self.order, None)
        self.spans = records.spans if records.spans is not None else self._stated_spans()
        self._selected: dict[str | None, tuple[np.ndarray, str, bool, list[str]]] = {}
        if not self.measures.line_list:
            running_totals.Judge(records, self.places.units, self.order, options).settle(
                self.measures, self.places.title
            )
        self._note_unused()

    def _note_unused(self) -> None:
        """Name every column of numbers that gave no stream, label or population."""
        records = self.records
        used = {label.name for label in [*self.places.levels, *self.places.labels] if label.role != "other"}
        used |= {label.name for label in self.places.levels} | {self.population_name, "days", ""}
        records.note_unused(
            column.name
            for column in records.columns
            if column.numeric and column not in self.measures.used and column.name not in used
        )
        if records.unused:
            records.notes.append(f"Not used: {listed(records.unused, len(records.unused))} (--column STREAM=NAME).")

    def _populations(self) -> np.ndarray | None:
        found = population_columns(column for column in self.records.columns if column.numeric)
        if self.options.population_column is not None:
            found = [find(self.options.population_column, self.records.columns)]
        if len(found) != 1:
            if found:
                candidates = listed(column.name for column in found)
                self.records.notes.append(
                    f"No population was taken: pick one of {candidates} with --population-column."
                )
            return None
        self.population_name = found[0].name
        return found[0].map(people, float)

    def _stated_spans(self) -> np.ndarray | None:
        """A `days` column gives the periods' lengths, unless it is a counter, whose periods would overlap."""
        for column in self.records.columns:
            if fold(column.name) == "days":
                spans = column.map(lambda cell: number(cell, "."), float)
                ordered, gaps = spans[self.order], np.diff(self.records.days[self.order])
                within = (np.diff(self.places.units[self.order]) == 0) & (gaps > 0)
                whole = np.isfinite(spans).all() and ((spans >= 1) & (spans % 1 == 0)).all()
                if whole and (ordered[1:] <= gaps)[within].all():
                    return spans
        return None

    def extract(self, location: str | None, rows: np.ndarray | None, as_of: pd.Timestamp | None) -> Extract:
        """A location's figures as they stood on a day. `rows` are the location's, if they are known already."""
        rows, name, everything, said = self._select(location) if rows is None else (rows, location or "", False, [])
        notes = [*self.records.notes, *said]
        code, day = self.places.code(rows, name), None if as_of is None else day_number(as_of)
        members = self._groups(rows, self.places.grouping, day, notes) if self.places.grouping else {}
        if self.versions:
            rows = self.versions.standing(rows, day)
            notes += self.versions.note(day)
        if not len(rows) and day is not None and not self.measures.line_list:
            raise InputError(f"Nothing had been published for {name} by {iso(day)}. Give a later --as-of.")
        groups = {
            label: replace(self._figures(within, label, False, day, []), code=self.places.code(within, label))
            for label, within in members.items()
        }
        return replace(self._figures(rows, name, everything, day, notes), code=code, groups=groups)

    def _select(self, location: str | None) -> tuple[np.ndarray, str, bool, list[str]]:
        if location not in self._selected:
            notes = list(self.records.notes)
            found = self.places.select(location, notes, self.measures.line_list)
            self._selected[location] = (*found, notes[len(self.records.notes) :])
        return self._selected[location]

    def revisions(self, location: str | None, rows: np.ndarray | None, stream: str) -> pd.DataFrame | None:
        """A stream in every version at once, if its figures stand in the table as they are. Otherwise None."""
        rows = self._select(location)[0] if rows is None else rows
        measure, versions = self.measures.streams.get(stream), self.versions
        worked = self.measures.line_list or self.options.absent == "zero" or stream + TESTED in self.measures.streams
        if not versions or not measure or worked or measure.kind == "cumulative" or np.ptp(self.places.units[rows]):
            return None
        days = np.unique(self.records.days[rows])
        latest = self._figures(versions.standing(rows, None), "", False, None, []).streams.get(stream)
        rows = rows[np.isfinite(measure.values[rows])]
        at = np.searchsorted(days, self.records.days[rows])
        first, last = np.searchsorted(versions.days, [versions.since[rows], versions.until[rows]])
        if latest is None or len(latest.days) != len(days) or pd.Index(first * len(days) + at).has_duplicates:
            return None
        limits.check(len(days) * len(versions.days), limits.CELLS, "pairs of a date and a version")
        table, lengths = np.full((len(days), len(versions.days)), np.nan), last - first
        columns = np.repeat(last - lengths.cumsum(), lengths) + np.arange(lengths.sum())
        table[np.repeat(at, lengths), columns] = np.repeat(measure.values[rows], lengths)
        return pd.DataFrame(table, *(each.astype("M8[D]").astype("M8[s]") for each in (latest.days, versions.days)))

    def _groups(self, rows: np.ndarray, level: Label, day: int | None, notes: list[str]) -> dict[str, np.ndarray]:
        rows = self.versions.standing(rows, day) if self.versions else rows
        if self.measures.line_list or not len(rows):
            members = level.split(rows) if len(rows) else {}
        else:
            days = np.unique(self.records.days[rows])
            adder = Adder(self.records, self.measures, self.populations, self.options, days, [])
            members = adder.groups(rows, level, self.places.levels)
        found = {level.shown[code]: within for code, within in sorted(members.items())}
        if unknown := [label for label in found if names.is_unassigned(label)]:
            notes.append(f"{listed(map(repr, unknown))} in {level.name!r} is no group, and counts in the total only.")
        return {label: found[label] for label in youngest_first(label for label in found if label not in unknown)}

    def _figures(self, rows: np.ndarray, name: str, everything: bool, day: int | None, notes: list[str]) -> Extract:
        records, options = self.records, self.options
        if self.measures.line_list:
            return self._count(rows, name, day, notes)
        days = np.unique(records.days[rows])
        check_range(days)
        self._check_one_scale(rows)
        part = Adder(records, self.measures, self.populations, options, days, notes).add(
            rows, self.places.levels, everything
        )
        spans = np.full(len(days), np.nan)
        if options.absent == "zero":
            days, spans, part.values = self._with_zeros(days, part.values, day)
        if self.spans is not None and options.period is None:
            spans[np.searchsorted(days, records.days[rows])] = self.spans[rows]
        elif self._side(days, notes) == "start":
            days = last_days(days, options.period)
        streams = {}
        for values, (stream, measure) in zip(part.values, self.measures.streams.items(), strict=True):
            if np.isnan(values).all():
                continue
            # The file as a whole may rise and fall while this location alone looks like a running total.
            guessed = measure.kind == "new" and measure.named != "new" and stream not in options.counts
            if guessed and running_totals.shape(values, np.zeros(len(values))) == "cumulative":
                measure = replace(measure, kind=None)
            earlier, doubt = self._earlier(measure, rows), running_totals.doubt(stream, measure, values)
            streams[stream] = Figures(measure.label, measure.kind, days, values, spans, earlier, doubt)
        population = float(part.population) if part.population > 0 else None
        if population:
            said = f"The population in {self.population_name!r} is {population:,.10g} (--population)."
            notes.append(PopulationRead(said))
        return Extract(streams, options, name, population, notes)

    def _check_one_scale(self, rows: np.ndarray) -> None:
        """Years or months among weeks overlap them. A column often says which a row is."""
        if self.spans is None or not np.nanmax(spans := np.nan_to_num(self.spans[rows], nan=1)) > 2 * spans.min():
            return
        days, units = self.records.days[rows], self.places.units[rows]

        def overlap(within: np.ndarray) -> bool:
            order = np.lexsort((days, within))
            inside = np.diff(days[order]) < spans[order][1:]
            return bool((inside & (np.diff(within[order]) == 0) & (np.diff(spans[order]) != 0)).any())

        for column in self.records.columns if overlap(units) else ():
            codes = column.codes[rows]
            if not column.numeric and len(column.values) <= 6 and not overlap(units * len(column.values) + codes):
                commonest = shlex.quote(f"{column.name}={column.values[np.bincount(codes).argmax()]}")
                raise InputError(
                    f"The rows cover periods of {spans.min():.0f} to {spans.max():.0f} days, which overlap, and "
                    f"{column.name!r} tells them apart. Keep one kind, as with --where {commonest}."
                )

    def _with_zeros(
        self, days: np.ndarray, values: np.ndarray, as_of: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A table made by counting rows leaves out the dates that had none."""
        every, spans = self._calendar(as_of)
        stated = self.spans is not None and self.options.period is None
        if not np.isin(days, every).all() or (
            not stated and len(days) > 2 and np.isin(np.diff(days), (28, 29, 30, 31)).all()
        ):
            raise InputError("The dates are not days, weeks or named months, so --absent zero cannot fill them in.")
        flows = [[0 if measure.kind == "new" else np.nan] for measure in self.measures.streams.values()]
        filled = np.tile(np.array(flows, float), len(every))
        filled[:, np.searchsorted(every, days)] = values
        return every, spans if stated else np.full(len(every), np.nan), filled

    def _side(self, days: np.ndarray, notes: list[str]) -> str:
        """Whether dates are their periods' first or last days."""
        side = self.options.dated or names.period_side(self.records.date_name)
        if side or len(days) < 2 or (np.diff(days) == 1).mean() > 0.5:
            return side or "end"
        if all(measure.kind != "new" for measure in self.measures.streams.values()):
            return "end"
        months = (days.astype("M8[D]").astype("M8[M]").astype("M8[D]").astype(int) == days).all()
        side, word = ("start", "first") if months or self.records.side == "start" else ("end", "last")
        notes.append(f"Each date was taken as its period's {word} day (--dated start or end).")
        return side

    def _earlier(self, measure: Measure, rows: np.ndarray) -> float:
        if measure.beside is None or np.ptp(self.places.units[rows]):
            return 0.0
        first = rows[np.argmin(self.records.days[rows])]
        earlier = measure.beside.values[first] - np.nan_to_num(measure.values[first])
        return float(earlier) if 0 < earlier < np.inf else 0.0

    def _calendar(self, as_of: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Every day, week or month from the file's first date to its last, and their lengths.

        A line list goes on to the user's end, if absent rows are zeros. An earlier version stops at its own date.
        """
        listed_days = np.unique(self.records.days)
        weekly = (len(listed_days) > 5 or self.spans is not None) and not (np.diff(listed_days) % 7).any()
        first, last = listed_days[[0, -1]]
        if self.options.end is not None and self.options.absent == "zero" and self.measures.line_list:
            last = max(last, day_number(self.options.end))
        if self.versions and as_of is not None:
            known = self.records.days[self.versions.since <= as_of]
            first, last = known.min(), max(known.max(), min(last, as_of) if self.measures.line_list else 0)
        check_range(np.array([first, last]))
        if self.spans is not None and self.spans.min() >= 28 and self.records.spans is not None:
            months = np.arange(*np.array([first, last]).astype("M8[D]").astype("M8[M]") + np.array([0, 2]))
            starts = months.astype("M8[D]").astype(int)
            return starts[1:] - 1, np.diff(starts).astype(float)
        days = np.arange(first, last + 1, 7 if weekly else 1)
        return days, np.full(len(days), 7.0 if weekly else 1.0)

    def _count(self, rows: np.ndarray, name: str, as_of: int | None, notes: list[str]) -> Extract:
        """A line list is complete over the whole file's dates, so a period without rows had no cases."""
        ((stream, measure),) = self.measures.streams.items()
        days, spans = self._calendar(as_of)
        counts = np.bincount(np.searchsorted(days, self.records.days[rows]), minlength=len(days)).astype(float)
        if spans[0] == 7 and self.spans is None and self._side(days, notes) == "start":
            days = days + 6
        notes.append(
            f"Read as a line list of {len(rows):,} rows, with 0 where a date has none (--no-line-list, --where)."
        )
        if self.options.end is not None and days[-1] + spans[-1] <= day_number(self.options.end) and as_of is None:
            notes.append(
                f"The list ends on {iso(days[-1])}. If there were no cases from then to --end, give --absent zero."
            )
        return Extract({stream: Figures(measure.label, "new", days, counts, spans)}, self.options, name, None, notes)
