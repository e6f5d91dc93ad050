"""One source, read once, from which any location's figures can be drawn."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesir.data import kinds, names
from bayesir.data.cells import Column, find, fold, is_missing, listed, number, text
from bayesir.data.layout import Records, check_range
from bayesir.data.measures import Measure, find_measures, read_numbers, unfold_places
from bayesir.data.options import Options
from bayesir.data.periods import Figures, last_days
from bayesir.data.places import fill_merged, find_places, keep_rows
from bayesir.data.series import FLOWS, STREAMS, Series
from bayesir.data.sums import Adder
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


def from_series(series: Series, options: Options) -> Extract:
    streams = {}
    for stream in series.streams:
        periods = series.periods(stream)
        days = periods["date"].to_numpy("M8[D]").astype(np.int64)
        kind, earlier = "new" if stream in FLOWS else "level", series.earlier_cases * (stream == "cases")
        if len(periods):
            streams[stream] = Figures(
                "", kind, days, periods["value"].to_numpy(), periods["days"].to_numpy(float), earlier
            )
    return Extract(streams, options, series.name, series.population, list(series.notes), series)


def tidy_series(records: Records, options: Options) -> Series | None:
    """The table as a Series if it has exactly that form, as the output of `bayesir data` does."""
    columns = {fold(column.name).replace(" ", "_"): column for column in records.columns}
    known = {"days", *STREAMS, *(f"{stream}_days" for stream in FLOWS)}
    guided = options.columns or options.counts or options.holds or options.period or options.dated or options.line_list
    if guided or "days" not in columns or not set(columns) <= known or len(columns) < len(records.columns):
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
        records = unfold_places(keep_rows(fill_merged(records), options), options, many)
        self.records, self.options = records, options
        self.measures = find_measures(records, options, file_name)
        self.places = find_places(records, self.measures, options, f"{records.title} {file_name}")
        self.populations = self._populations()
        self.order = np.argsort(self.places.units * (np.ptp(records.days) + 1) + records.days, kind="stable")
        self.spans = records.spans if records.spans is not None else self._stated_spans()
        if not self.measures.line_list:
            kinds.Judge(records, self.places.units, self.order, options).settle(self.measures, self.places.title)
            self._note_unused()

    def _note_unused(self) -> None:
        streams = self.measures.streams
        totals = [measure.beside.column for measure in streams.values() if measure.beside]
        taken = [*totals, *(measure.column for measure in streams.values())]
        labels = {label.name for label in self.places.levels}
        # A running total beside the new counts that were read is the same information, and needs no remark.
        unused = [
            column.name
            for column in self.records.figures
            if column not in taken
            and column.name not in labels
            and not any(repr(column.name) in note for note in self.records.notes)
            and not ((about := names.meaning(column.name)).stream in streams and about.kind == "cumulative")
        ]
        if unused:
            self.records.notes.append(f"Not used: {listed(unused, 5)} (--column STREAM=NAME).")

    def _populations(self) -> np.ndarray | None:
        found = [column for column in self.records.columns if names.is_population(column.name) and column.numeric]
        if self.options.population_column is not None:
            found = [find(self.options.population_column, self.records.columns)]
        found = [column for column in found if len(names.words(column.name)) == 1] or found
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

    def extract(self, location: str | None, rows: np.ndarray | None = None) -> Extract:
        records, options, notes = self.records, self.options, list(self.records.notes)
        name, everything = location or "", False
        if rows is None:
            rows, name, everything = self.places.select(location, notes, self.measures.line_list)
        if self.measures.line_list:
            return self._count(rows, name, notes)
        days = np.unique(records.days[rows])
        check_range(days)
        part = Adder(records, self.measures, self.populations, options, days, notes).add(
            rows, self.places.levels, everything
        )
        spans = np.full(len(days), np.nan)
        if options.absent == "zero":
            days, spans, part.values = self._with_zeros(days, part.values)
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
            if guessed and kinds.shape(values, np.zeros(len(values))) == "cumulative":
                measure = replace(measure, kind=None)
            earlier, doubt = self._earlier(measure, rows), kinds.doubt(stream, measure, values)
            streams[stream] = Figures(measure.label, measure.kind, days, values, spans, earlier, doubt)
        population = float(part.population) if part.population > 0 else None
        if population:
            notes.append(f"The population in {self.population_name!r} is {population:,.10g} (--population).")
        return Extract(streams, options, name, population, notes)

    def _with_zeros(self, days: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A table made by counting rows leaves out the dates that had none."""
        every, spans = self._calendar()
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
        mondays = names.date_part(self.records.date_name) == "week" and (days % 7 == 4).all()
        side, word = ("start", "first") if months or mondays else ("end", "last")
        notes.append(f"Each date was taken as its period's {word} day (--dated start or end).")
        return side

    def _earlier(self, measure: Measure, rows: np.ndarray) -> float:
        if measure.beside is None or np.ptp(self.places.units[rows]):
            return 0.0
        first = rows[np.argmin(self.records.days[rows])]
        earlier = measure.beside.values[first] - np.nan_to_num(measure.values[first])
        return float(earlier) if 0 < earlier < np.inf else 0.0

    def _calendar(self) -> tuple[np.ndarray, np.ndarray]:
        """Every day, week or month from the file's first date to its last, and their lengths."""
        listed_days = np.unique(self.records.days)
        check_range(listed_days)
        if self.spans is not None and self.spans.min() >= 28 and self.records.spans is not None:
            months = np.arange(*listed_days[[0, -1]].astype("M8[D]").astype("M8[M]") + np.array([0, 2]))
            starts = months.astype("M8[D]").astype(int)
            return starts[1:] - 1, np.diff(starts).astype(float)
        weekly = (len(listed_days) > 5 or self.spans is not None) and not (np.diff(listed_days) % 7).any()
        days = np.arange(listed_days[0], listed_days[-1] + 1, 7 if weekly else 1)
        return days, np.full(len(days), 7.0 if weekly else 1.0)

    def _count(self, rows: np.ndarray, name: str, notes: list[str]) -> Extract:
        """A line list is complete over the whole file's dates, so a period without rows had no cases."""
        ((stream, measure),) = self.measures.streams.items()
        days, spans = self._calendar()
        counts = np.bincount(np.searchsorted(days, self.records.days[rows]), minlength=len(days)).astype(float)
        if spans[0] == 7 and self.spans is None and self._side(days, notes) == "start":
            days = days + 6
        notes.append(
            f"Read as a line list of {len(rows):,} rows, with 0 where a date has none (--no-line-list, --where)."
        )
        return Extract({stream: Figures(measure.label, "new", days, counts, spans)}, self.options, name, None, notes)


def people(cell: object) -> float:
    """A population cell. Nobody counts people to three decimals, so 779.094 has a thousands point."""
    grouped = isinstance(cell, str) and re.fullmatch(r"\d{1,3}(\.\d{3})+(,\d+)?|\d+,\d\d?", cell)
    return number(cell, "," if grouped else ".")


def read_populations(columns: list[Column]) -> dict[str, float]:
    """A table of populations, under every name and code that it gives a place."""
    figures = [column for column in columns if names.is_population(column.name)]
    if len(figures) != 1 or len(columns) < 2:
        raise InputError("A table of populations needs a column of locations and one named population.")
    found: dict[str, float] = {}
    for column in (column for column in columns if column is not figures[0]):
        pairs = [(fold(column.cell(at)), figures[0].cell(at)) for at in range(len(column.codes))]
        own: dict[str, float] = {}
        for key, cell in pairs:
            if key and not is_missing(cell):
                if not np.isfinite(count := people(cell)):
                    raise InputError(f"The population of {key!r}, {text(cell)!r}, is not a number. Correct it.")
                # A name that two places share cannot be looked up.
                own[key] = count if own.get(key, count) == count else np.nan
        found = own | found
    return {key: count for key, count in found.items() if count > 0}
