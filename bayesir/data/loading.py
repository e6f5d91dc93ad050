"""The two ways in: `load` for one series, and `load_locations` for every place in a file."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesir.data.cells import Column, fold, listed, text
from bayesir.data.combine import combine, describe
from bayesir.data.grid import frame_grid, read_grids
from bayesir.data.layout import HEADING, Records, read_records
from bayesir.data.options import Options, parse_options
from bayesir.data.places import spellings
from bayesir.data.series import STREAMS, Day, Series, as_day, as_population
from bayesir.data.sources import Extract, Source, from_series, read_populations, tidy_series
from bayesir.data.studies import STUDIES, Study, table_path
from bayesir.errors import InputError, choices

One: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | Series | Mapping[str, Any]


def load(
    source: One | Sequence[One],
    *,
    location: str | int | None = None,
    population: float | None = None,
    start: Day | None = None,
    end: Day | None = None,
    **overrides: Any,
) -> Series:
    """Read one location's counts. The result's `notes` say what was understood.

    `source` is "north-dakota", "texas", "germany", a path, a DataFrame, a Series, or a list of those. An item
    `{"source": path, ...}` carries overrides for that file alone.

    A table that reads two ways raises `InputError`, which names the override that settles it. They are
    `columns`, `streams`, `holds`, `counts`, `line_list`, `missing`, `absent`, `duplicates`, `where`,
    `location_column`, `population_column`, `date_column`, `date_format`, `day_zero`, `weeks`, `dated`, `period`,
    `skip_undated`, `sheet`, `header_row`, `separator`, `encoding` and `decimal`.
    """
    population, start, end = as_population(population), as_day(start, "start"), as_day(end, "end")
    shared = {"location": location, **overrides}
    wanted = parse_options(shared).streams
    opened = _open_all(source, shared, many=False)
    return _finish(opened, [item.extract(item.options.location) for item in opened], wanted, population, start, end)


def load_locations(
    source: One | Sequence[One],
    *,
    locations: Sequence[str | int] | None = None,
    population: float | Mapping[str, float] | str | os.PathLike[str] | None = None,
    start: Day | None = None,
    end: Day | None = None,
    **overrides: Any,
) -> dict[str, Series | InputError]:
    """Read a source once and give each of its locations, or the listed ones, under its name as published.

    A location that cannot be read gives its error as a value, so that it does not stop the others.
    `population` may also be a mapping from location, or the path of a table with location and population columns.
    """
    start, end, populations = as_day(start, "start"), as_day(end, "end"), _populations(population)
    if locations is None:
        locations = overrides.get("location")
    shared = {**overrides, "location": None}
    wanted = parse_options(shared).streams
    opened = _open_all(source, shared, many=True)
    lead = next((item for item in opened if isinstance(item.content, Source) and item.content.places.levels), opened[0])
    chosen: dict[str, np.ndarray | InputError | None] = {}
    if locations is not None:
        single = isinstance(locations, str) or not hasattr(locations, "__iter__")
        for asked in [locations] if single else locations:
            key = str(parse_options({"location": asked}).location)
            chosen[key] = None
    elif isinstance(lead.content, Source):
        chosen |= lead.content.places.each(lead.options.location_column)
    if not chosen and locations is None:
        series = _finish(opened, [item.extract(None) for item in opened], wanted, None, start, end)
        return {series.name: replace(series, population=_look_up(populations, [series.name]) or series.population)}

    found: dict[str, Series | InputError] = {}
    for key, rows in chosen.items():
        try:
            extracts = [item.extract(key, rows if item is lead else None) for item in opened]  # type: ignore[arg-type]
            published = extracts[opened.index(lead)].name or key
            people = _look_up(populations, [published, key])
            found[published] = replace(_finish(opened, extracts, wanted, people, start, end), name=published)
        except InputError as error:
            found[key] = error
    return found


@dataclass(eq=False)
class _Opened:
    label: str
    options: Options
    content: Source | Series
    study: Study | None = None

    def extract(self, location: str | None, rows: np.ndarray | None = None) -> Extract:
        with _about(self.label):
            if isinstance(self.content, Source):
                return self.content.extract(location, rows)
            name = self.content.name
            if location is not None and name and fold(name) not in spellings(location):
                raise InputError(f"The series is for {name}, not {location!r}. Leave out --location.")
            return from_series(replace(self.content, name=name or location or ""), self.options)


@contextmanager
def _about(label: str) -> Iterator[None]:
    """Say which file a message is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}" if label else str(error)) from None
    except MemoryError:
        raise InputError(f"{label or 'The table'} does not fit in memory. Keep only the rows that you need.") from None


def _open_all(source: Any, shared: dict[str, Any], many: bool) -> list[_Opened]:
    items = list(source) if isinstance(source, list | tuple) else [source]
    if not items:
        raise InputError(f"No source was given. Name a data file or one of: {', '.join(STUDIES)}.")
    unmet: list[set[str]] = []
    opened = [_open(item, shared, many, unmet if len(items) > 1 else None) for item in items]
    if unmet and (nowhere := set.intersection(*unmet)):
        raise InputError(f"None of the sources has a column {listed(map(repr, sorted(nowhere)))}. Check its spelling.")
    return opened


def _open(item: Any, shared: dict[str, Any], many: bool, unmet: list[set[str]] | None) -> _Opened:
    own: dict[str, Any] = {}
    if isinstance(item, Mapping) and "source" in item:
        own = dict(item)
        item = own.pop("source")
    options = parse_options({**shared, **own})
    if isinstance(item, Series):
        return _Opened("", options, item)
    if isinstance(item, pd.Series):
        item = item.to_frame("value" if item.name is None else item.name)
    study, label, stem = None, "", ""
    if isinstance(item, str) and (key := re.sub("[ _]", "-", item.lower())) in STUDIES and not os.path.isfile(item):
        study, item = STUDIES[key], table_path(key)
    elif isinstance(item, str | os.PathLike):
        label, item = os.fspath(item), _existing(item)
        stem = re.sub(r"(\.\w{1,7}){1,2}$", "", item.name)
    elif not isinstance(item, pd.DataFrame):
        raise InputError(f"A source is a study's name, a path, a DataFrame or a Series, not {type(item).__name__}.")

    with _about(label):
        reading = Options() if study else options
        records = read_records(
            [frame_grid(item)] if isinstance(item, pd.DataFrame) else read_grids(item, reading), reading
        )
        if unmet is not None and not study:
            options = reading = _applicable(options, own, records, unmet)
        if (series := tidy_series(records, reading)) is None:
            return _Opened(label, options, Source(records, options, stem, many))
    if study:
        series = replace(series, name=study.name, population=study.population, notes=(f"Figures of {study.credit}.",))
    return _Opened(label, options, series, study)


def _applicable(options: Options, own: dict[str, Any], records: Records, unmet: list[set[str]]) -> Options:
    """Of overrides shared by several files, those that name a column apply to the files that have it."""
    present = {fold(column.name) for column in records.columns}
    present |= {fold(cell) for column in records.columns if column.name == HEADING for cell in column.values}
    absent: set[str] = set()
    changes: dict[str, Any] = {}
    for key in {"columns", "where", "location_column", "population_column"} - set(own):
        value = getattr(options, key)
        if isinstance(value, Mapping):
            named = {entry: value[entry] if key == "columns" else entry for entry in value}
            changes[key] = {entry: value[entry] for entry in value if fold(named[entry]) in present}
            absent |= {name for name in named.values() if fold(name) not in present}
        elif value is not None and fold(value) not in present:
            changes[key] = None
            absent.add(value)
    unmet.append(absent)
    return replace(options, **changes)


def _existing(given: str | os.PathLike[str]) -> Path:
    name = os.fspath(given)
    if re.match(r"\w+://", name):
        raise InputError(f"{name} is an address, and only local files are read. Download it first.")
    path = Path(os.path.expanduser(name))
    if not name or not os.path.exists(path):
        raise InputError(
            f"There is no file {name!r}. Check the path, or name a bundled study. {choices(name, STUDIES)}"
        )
    return path


def _finish(
    opened: list[_Opened],
    extracts: list[Extract],
    wanted: tuple[str, ...],
    population: float | None,
    start: Any,
    end: Any,
) -> Series:
    with _about(opened[0].label if len(opened) == 1 else ""):
        series = combine(extracts, wanted)
    if study := next((item.study for item in opened if item.study), None):
        # A bound given beyond the usual window takes the other one out of the way.
        first, last = pd.Timestamp(study.start), pd.Timestamp(study.end)
        start, end = (
            start or (first if end is None or end >= first else None),
            end or (last if start is None or start <= last else None),
        )
    if start is not None or end is not None:
        series = series.window(start, end)
    series = replace(series, population=population or series.population)
    if len(opened) == 1 and isinstance(opened[0].content, Series) and not (opened[0].label or study):
        return series
    notes = [note for note in series.notes if not (population and note.startswith("The population in"))]
    if wanted != STREAMS and (absent := [stream for stream in wanted if stream not in series.streams]):
        notes.append(f"Asked for but not found: {listed(absent)} (--column STREAM=NAME).")
    headline = repr(series).splitlines()[0].replace("Series", "Read", 1).replace("Read:", "Read") + "."
    return replace(series, notes=(headline, *notes, *describe(series)))


def _populations(given: Any) -> dict[str, float] | float | None:
    if isinstance(given, str | os.PathLike):
        path = _existing(given)
        with _about(os.fspath(given)):
            cells = read_grids(path, Options())[0].cells
            return read_populations([Column.of(text(name), cells[1:, at]) for at, name in enumerate(cells[0])])
    if isinstance(given, Mapping | pd.Series):
        return {fold(key): people for key, value in given.items() if (people := as_population(value))}
    return as_population(given)


def _look_up(populations: dict[str, float] | float | None, known_as: list[str]) -> float | None:
    if not isinstance(populations, dict):
        return populations
    keys = [*map(fold, known_as), *(f"{fold(name)} county" for name in known_as)]
    keys += [key for name in known_as for key in sorted(spellings(name)) if not key.isdecimal() or name.isdecimal()]
    return next((populations[key] for key in keys if key in populations), None)
