"""Which columns hold which streams."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from bayesir.data import names
from bayesir.data.cells import Column, decimal_mark, find, fold, is_missing, listed, number, text
from bayesir.data.layout import HEADING, VALUE, Records
from bayesir.data.options import Options
from bayesir.errors import InputError

PLACE = "(location)"


@dataclass
class Measure:
    """One stream's figure in each record: NaN where it is missing, and infinity where `column` holds text."""

    label: str
    column: Column
    values: np.ndarray
    named: str
    kind: str | None = None
    # The running total published beside new counts, which tells how many came before the first row.
    running: np.ndarray | None = None


@dataclass
class Measures:
    streams: dict[str, Measure]
    used: list[Column]
    # The column that says which stream a row holds, in a table with a single column of values.
    variable: Column | None = None
    line_list: bool = False


def read_numbers(column: Column, records: Records, options: Options) -> np.ndarray:
    others = [other for other in records.columns if other is not column and other.numeric]
    point = options.decimal or decimal_mark(column, others, records.separator, records.notes)
    missing = {token.casefold() for token in options.missing}
    if missing:
        return column.map(lambda cell: np.nan if text(cell).casefold() in missing else number(cell, point), float)
    return column.map(lambda cell: number(cell, point), float)


def unfold_places(records: Records, options: Options, many: bool) -> Records:
    """A table with a column for each place, as a long one. Any other table is returned as it is."""
    # "Cass County" heads a place's counts, where "county" or "county code" heads the names of places.
    headed = [
        column
        for column in records.columns
        if column.numeric
        and names.is_place(column.name)
        and len(names.words(column.name)) > 1
        and not names.is_code(column.name)
    ]
    keyed = any(names.is_place(column.name) for column in records.columns if column not in headed)
    if records.headings or options.columns or keyed:
        return records
    figures = _figures(records) + headed
    asked = options.location is not None and fold(options.location) in {fold(column.name) for column in figures}
    streams = sum(names.meaning(column.name).stream is not None for column in figures)
    if len(figures) < 2 or not (asked or (many and streams <= 0.1 * len(figures))):
        return records
    count = len(records.days)
    places = Column(PLACE, np.repeat(np.arange(len(figures)), count), [column.name for column in figures])
    values = Column.of(VALUE, np.concatenate([column.map(lambda cell: cell, object) for column in figures]))
    long = records.take(np.tile(np.arange(count), len(figures)))
    return replace(long, columns=[places, values], headings=places)


def find_measures(records: Records, options: Options, file_name: str) -> Measures:
    if options.line_list or (options.line_list is None and not options.columns and _is_line_list(records)):
        stream = options.holds or ("deaths" if re.search("death|died", fold(records.date_name)) else "cases")
        ones = Column("", np.zeros(len(records.days), np.int32), [1])
        counted = Measure(f"rows by {records.date_name!r}", ones, np.ones(len(records.days)), "new", "new")
        return Measures({stream: counted}, [], line_list=True)

    if not options.columns and (compartments := _compartments(records)):
        found = _by_column(records, replace(options, columns=compartments))
        for stream in set(compartments) - {"active"}:
            found.streams[stream].named = "total"
        return found
    lone = _lone_column(records, options)
    if lone is None:
        return _by_column(records, options)
    values = read_numbers(lone, records, options)
    for column in records.columns:
        if not column.numeric and not names.is_place(column.name) and len(column.values) <= 200:
            labels = [text(cell) for cell in column.values]
            asked = {stream: name for stream, name in options.columns.items() if fold(name) in map(fold, labels)}
            about = [names.meaning(label) for label in labels]
            # One "Fall River" among a hundred towns does not make a column of streams.
            telling = sum(each.stream is not None for each in about) >= len(labels) / 3 or column.name == HEADING
            if (options.holds and len(labels) == 1) or not (telling or asked):
                continue
            if chosen := _choose(labels, replace(options, columns=asked), records.notes):
                measures = {
                    stream: Measure(
                        repr(labels[at]),
                        lone,
                        np.where(column.codes == at, values, np.nan),
                        names.meaning(labels[at]).kind,
                    )
                    for stream, at in chosen.items()
                }
                if unused := [label for at, label in enumerate(labels) if at not in chosen.values()]:
                    records.notes.append(f"Not used: {listed(unused, 5)} (--column STREAM=NAME).")
                return Measures(measures, [lone, column], column)
            if column.name == HEADING and not all(each.countable for each in about):
                raise InputError(
                    f"The columns headed {listed(labels)} are not counts. If they are, give --holds cases."
                )
    if options.columns:
        find(next(iter(options.columns.values())), records.columns)
    stream = options.holds or _titled(records.title) or _titled(file_name) or "cases"
    label = "the table's body" if lone.name == VALUE else repr(lone.name)
    if options.holds is None:
        records.notes.append(f"No column names a stream, so the counts were taken as {stream} (--holds).")
    return Measures({stream: Measure(label, lone, values, names.meaning(lone.name).kind)}, [lone])


def _compartments(records: Records) -> dict[str, str]:
    """Beside a column of susceptibles, the infected are those infected now."""
    spelled = {fold(column.name): column.name for column in records.columns if column.numeric}
    if not {"s", "susceptible"} & set(spelled):
        return {}
    streams = {"i": "active", "infected": "active", "r": "recovered", "removed": "recovered", "d": "deaths"}
    return {stream: spelled[name] for name, stream in streams.items() if name in spelled}


def _titled(title: str) -> str | None:
    streams = {names.meaning(word).stream for word in names.words(title) if word != "confirmed"} - {None}
    return streams.pop() if len(streams) == 1 else None


def _figures(records: Records) -> list[Column]:
    """The columns of numbers that are not labels, parts of dates or a population."""
    tests = (names.is_place, names.is_code, names.is_population, names.is_personal, names.date_part, names.is_date)
    return [
        column
        for column in records.columns
        if column.numeric
        and not re.fullmatch(r"|days|unnamed \d+|lat|long?|latitude|longitude", fold(column.name))
        and not any(test(column.name) for test in tests)
    ]


def _is_line_list(records: Records) -> bool:
    """Whether each row is one case. Counts under an unknown name must never pass for that."""
    if records.headings:
        return False
    per_day = np.unique(records.days, return_counts=True)[1]
    uneven = bool(np.ptp(per_day))
    serials = [
        column
        for column in records.columns
        if len(column.values) == len(records.days)
        and ("id" in names.words(column.name) or (uneven and fold(column.name) in ("case", "case number", "case no")))
    ]
    rest = [column for column in records.columns if column not in serials]
    personal = names.is_personal(records.date_name) or any(names.is_personal(column.name) for column in rest)
    # In a list of people, a column such as "died" is a flag; one named for cases is a weight.
    flags = [column for column in rest if personal and {text(cell) for cell in column.values} <= {"0", "1", ""}]
    for column in rest:
        about = names.meaning(column.name)
        if about.stream == "cases" and (column.numeric or not (personal and uneven)):
            return False
        if column.numeric and column.name and (about.generic or (about.stream and column not in flags)):
            return False
    if any(column not in flags + serials for column in _figures(records)):
        return bool(serials) and personal and uneven
    unread = any(column.numeric and re.search("cases|deaths", fold(column.name)) for column in rest)
    return not unread and (uneven or (bool(serials) and personal))


def _lone_column(records: Records, options: Options) -> Column | None:
    """The only column of counts, where its name does not settle the stream."""
    if records.headings:
        return records.columns[-1]
    present = {fold(column.name) for column in records.columns}
    if any(fold(name) in present for name in options.columns.values()):
        return None
    figures = _figures(records)
    if options.holds and len(figures) == 1:
        return figures[0]
    if any(names.meaning(column.name).stream for column in _candidates(records)):
        return None
    generic = [column for column in figures if names.meaning(column.name).generic]
    # "Infected" is new cases to some and active cases to others.
    found = [
        column
        for column in generic or figures
        if names.meaning(column.name).countable and not names.words(column.name) & {"infected", "i"}
    ]
    return found[0] if len(found) == 1 == len(generic or figures) else None


def _candidates(records: Records) -> list[Column]:
    """Columns of numbers, and those that should be by their names, so that text in them is reported."""
    return [
        column
        for column in records.columns
        if column.numeric
        or fold(column.name) in ("cases", "new cases")
        or (names.meaning(column.name).doubt[0] == 0 and column.share(_has_digit) > 0)
    ]


def _has_digit(cell: object) -> bool:
    return any(map(str.isdigit, text(cell)))


def _by_column(records: Records, options: Options) -> Measures:
    given = {stream: find(name, records.columns) for stream, name in options.columns.items()}
    columns = [column for column in _candidates(records) if column not in given.values()] + list(given.values())
    named = replace(options, columns={stream: column.name for stream, column in given.items()})
    chosen = _choose([column.name for column in columns], named, records.notes)
    if not chosen:
        names_ = listed((repr(column.name) for column in _figures(records) or records.columns), 20) or "nothing else"
        raise InputError(
            f"No column is clearly a count of {options.streams[0]} or another stream. Beside the dates there is "
            f"{names_}. Give --column cases=NAME for new or cumulative cases, --column active=NAME for those ill "
            "now, or --location NAME if each column is a place. "
            "Rates, averages and rolling sums cannot be fitted. If each row is a case, give --line-list."
        )
    measures = {}
    for stream, at in chosen.items():
        column, about = columns[at], names.meaning(columns[at].name)
        measure = Measure(repr(column.name), column, read_numbers(column, records, options), about.kind)
        for other in columns:
            beside = names.meaning(other.name)
            if (
                beside.stream == stream
                and beside.kind in ("total", "cumulative")
                and beside.doubt[0] == 0
                and other is not column
            ):
                running = other.map(lambda cell: number(cell, options.decimal or "."), float)
                if _accumulates(measure.values, running):
                    measure.named, measure.running = "new", running
        measures[stream] = measure
    figures, taken = _figures(records), [measure.column for measure in measures.values()]
    # A running total beside the new counts that were read is the same information, and needs no remark.
    ignored = [
        column.name
        for column in figures
        if column not in taken
        and not ((about := names.meaning(column.name)).stream in chosen and about.kind == "cumulative")
    ]
    if ignored:
        records.notes.append(f"Not used: {listed(ignored, 5)} (--column STREAM=NAME).")
    return Measures(measures, [*figures, *taken])


def _accumulates(new: np.ndarray, running: np.ndarray) -> bool:
    """Whether one column holds the steps of another, in rows that run forwards or backwards in time."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(running)
    moving = np.isfinite(steps) & (steps != 0)
    return bool(moving.any() and max((steps == new[1:])[moving].mean(), (-steps == new[:-1])[moving].mean()) > 0.8)


def _choose(labels: list[str], options: Options, notes: list[str]) -> dict[str, int]:
    """The best label for each stream. A tie is the user's to break."""
    folded = [fold(label) for label in labels]
    chosen = {
        stream: labels.index(name) if name in labels else folded.index(fold(name))
        for stream, name in options.columns.items()
    }
    about = {
        at: names.meaning(label)
        for at, label in enumerate(labels)
        if at not in chosen.values() and not is_missing(label)
    }
    for stream in options.streams:
        rivals = [at for at in about if about[at].stream == stream]
        if stream in chosen or not rivals:
            continue
        best = [at for at in rivals if about[at].doubt == min(about[other].doubt for other in rivals)]
        if len(best) == 1:
            chosen[stream] = best[0]
            continue
        tie = f"{listed(repr(labels[at]) for at in best)} could each be {stream}. Pick one with --column {stream}=NAME."
        if stream == "cases" or all(other.stream in (None, stream) for other in about.values()):
            raise InputError(tie)
        notes.append(f"Not used: {tie}")
    return chosen
