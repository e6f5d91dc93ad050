"""Which columns hold which streams."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bayesir.data.detect import dates, names
from bayesir.data.detect.candidates import Candidate, choose, is_fractional
from bayesir.data.io.cells import Column, decimal_mark, find, fold, is_missing, listed, number, text
from bayesir.data.layouts import line_lists
from bayesir.data.layouts.records import HEADING, VALUE, Records
from bayesir.data.notes import NotCounts, UnnamedFigures, UnnamedStream
from bayesir.data.options import Options
from bayesir.data.streams import RATES, STREAMS, TESTED
from bayesir.errors import InputError, choices


@dataclass
class Measure:
    """One stream's figure in each record: NaN where it is missing, and infinity where `column` holds text."""

    label: str
    column: Column
    values: np.ndarray
    named: str
    kind: str | None = None
    # A column of the same stream that is named as a total. If `values` are its steps, it tells how many came before.
    beside: Measure | None = None


@dataclass
class Measures:
    streams: dict[str, Measure]
    used: list[Column]
    # The column that says which stream a row holds, in a table with a single column of values.
    variable: Column | None = None
    line_list: bool = False
    # Columns of 0 and 1 that say something of their rows, and count nothing.
    flags: list[Column] = field(default_factory=list)


def not_a_count(measure: Measure, records: Records, row: int) -> InputError:
    cell = text(measure.column.cell(row))[:60]
    return InputError(
        f"In {records.place(row, measure.column.name)}, {cell!r} is not a count. "
        f"Correct it, or read it as missing with --missing {cell!r}."
    )


def read_numbers(column: Column, records: Records, options: Options, coded: bool = True) -> np.ndarray:
    others = [other for other in records.columns if other is not column and other.numeric]
    point = options.decimal or decimal_mark(column, others, records.separator, records.notes)
    missing = {token.casefold() for token in options.missing}
    values = column.map(lambda cell: np.nan if text(cell).casefold() in missing else number(cell, point), float)
    # Where every negative figure is the same row of nines, it is a code for "suppressed" and no correction.
    negative = values[values < 0]
    nines = coded and len(negative) and not np.ptp(negative) and re.fullmatch(r"-9{2,}", text(float(negative[0])))
    if nines and (len(negative) > 2 or negative[0] <= -999):
        values[values < 0] = np.inf
    return values


def find_measures(records: Records, options: Options, file_name: str) -> Measures:
    if options.line_list or (options.line_list is None and not options.columns and line_lists.is_line_list(records)):
        if not options.line_list:
            line_lists.check_all_are_cases(records)
        line_lists.note_repeated_ids(records)
        stream = options.holds or ("deaths" if re.search("death|died", fold(records.date_name)) else "cases")
        ones = Column("", np.zeros(len(records.days), np.int32), [1])
        counted = Measure(f"rows by {records.date_name!r}", ones, np.ones(len(records.days)), "new", "new")
        return Measures({stream: counted}, [], line_list=True)

    compartments = {} if options.columns else _compartments(records)
    options = replace(options, columns=compartments or options.columns)
    flags = _flags(records, options)
    offered = [Candidate(column.name, column) for column in records.columns if _offers(column, records, flags)]
    if (values := _column_of_values(offered, records, options)) is None:
        found = _read(offered, None, records, options)
    elif (variable := _column_of_streams(records, options)) is not None:
        found = _read(_labels(variable, values), variable, records, options)
    else:
        found = _one_stream(values, flags, records, options, file_name)
    for stream in set(compartments) - {"active"}:
        found.streams[stream].named = "total"
    _count_positives(found, records)
    return replace(found, flags=flags)


def _compartments(records: Records) -> dict[str, tuple[str, ...]]:
    """Beside a column of susceptibles, the infected are those infected now."""
    spelled = {fold(column.name): column.name for column in records.columns if column.numeric}
    if not {"s", "susceptible"} & set(spelled):
        return {}
    streams = {"i": "active", "infected": "active", "r": "recovered", "removed": "recovered", "d": "deaths"}
    return {stream: (spelled[name],) for name, stream in streams.items() if name in spelled}


def _flags(records: Records, options: Options) -> list[Column]:
    """A few deaths can be all 0 and 1 too. A flag tells rows of one date apart, or describes a column of values."""
    named, filtered = {fold(name) for name in options.named_columns}, {fold(name) for name in options.where}
    cells = {column: set(map(text, column.values)) for column in records.figures if len(column.values) <= 5}
    binary = [column for column in cells if cells[column] <= {"-9", "-1", "0", "1", ""}]
    binary = [column for column in binary if fold(column.name) not in named and len(binary) < len(records.figures)]
    if not binary:
        return []
    described = any(names.meaning(column.name).generic for column in records.figures if column not in binary)
    labels = [column for column in records.columns if column not in records.figures]
    distinct = records.keys(labels).max()
    return [
        column
        for column in binary
        if described
        or "-9" in cells[column]
        or fold(column.name) in filtered
        or records.keys([*labels, column]).max() > 1.2 * distinct + 1
    ]


def _offers(column: Column, records: Records, flags: list[Column]) -> bool:
    """Columns of figures do, and so do those that should by their names, so that the text in them is reported."""
    if column.numeric:
        return column in records.figures and column not in flags
    about = names.meaning(column.name)
    has_digits = about.stream and about.is_bare and column.share(lambda cell: re.search(r"\d", text(cell))) > 0
    return fold(column.name) in ("cases", "new cases") or bool(has_digits and not column.share(dates.is_date) > 0.5)


def _column_of_values(offered: list[Candidate], records: Records, options: Options) -> Column | None:
    """The only column of counts, where its name does not settle the stream."""
    if records.headings:
        return records.columns[-1]
    present = {fold(column.name) for column in records.columns}
    if any(fold(name) in present for name in options.named_columns):
        return None
    if len(offered) == 1:
        typed = fold(offered[0].label) == "cases" and any(map(_names_streams, records.columns))
        if options.holds or typed:
            return offered[0].column
    own = [each for each in offered if "_".join(each.label.lower().split()).removesuffix(TESTED) in STREAMS]
    if any(each.is_count and each.about.stream for each in offered) or any(each.label != "positivity" for each in own):
        return None
    generic = [each for each in offered if each.about.generic]
    if sorted(each.about.kind for each in generic) == ["cumulative", "new"]:
        generic = [each for each in generic if each.about.kind == "new"]
    if not options.disease and any(each.about.diseases for each in generic):
        # Beside a column named "rsv", one of an unknown name may be another disease.
        generic += [each for each in offered if each.is_unexplained and each not in generic]
    found = generic or offered
    # "Infected" is new cases to some and active cases to others.
    if len(found) == 1 and found[0].about.countable and not names.words(found[0].label) & {"infected", "i"}:
        return found[0].column if found[0].about.stream is None else None
    return None


def _names_streams(column: Column) -> bool:
    """Whether a column says "confirmed" and "deaths", so that "cases" beside it only means a number of people."""
    if column.numeric or len(column.values) > 5:
        return False
    streams = {names.meaning(cell).stream for cell in column.values}
    bare = all(names.meaning(cell).is_bare for cell in column.values)
    return bare and None not in streams and (streams == {"deaths"} or {"cases", "deaths"} <= streams)


def _column_of_streams(records: Records, options: Options) -> Column | None:
    """The column whose cells say what each row's value counts."""
    asked = {fold(name) for name in options.named_columns}
    labels = [column for column in records.columns if names.is_place(column.name) or names.is_age(column.name)]
    worded = [column for column in records.columns if not column.numeric and column not in labels]
    for column in sorted(worded, key=lambda column: (not names.is_measure(column.name), -len(column.values))):
        if len(column.values) > 200 or (options.holds and len(column.values) == 1 and not asked):
            continue
        if asked & set(map(fold, column.values)):
            return column
        about = [names.meaning(cell) for cell in column.values]
        if asked or not any(each.stream or not each.countable for each in about):
            continue
        if column.name == HEADING or (names.is_measure(column.name) and not any(each.countable for each in about)):
            return column
        # One "Fall River" among a hundred towns does not make a column of streams. Nor does a remark on a few rows,
        # or a label that never tells two rows of one place and date apart.
        telling = sum(each.stream is not None for each in about) >= len(about) / 3
        splits = len(about) == 1 or records.keys([*labels, column]).max() > records.keys(labels).max()
        if telling and splits and column.map(is_missing).mean() < 0.1:
            return column
    if asked:
        offered = [column.name for column in records.columns if column.name not in (HEADING, VALUE)]
        offered += [text(cell) for column in worded if len(column.values) <= 20 for cell in column.values]
        raise InputError(
            f"There is no column {options.named_columns[0]!r}. {choices(options.named_columns[0], offered)}"
        )
    return None


def _labels(variable: Column, values: Column) -> list[Candidate]:
    """A candidate for each label, with spellings that differ only in case or spacing as one."""
    shown = {fold(cell): text(cell) for cell in reversed(variable.values) if not is_missing(cell)}
    folded = Column.of("", np.array([fold(cell) for cell in variable.values], object))
    codes = folded.codes[variable.codes]
    return [Candidate(shown[key], values, codes == at) for at, key in enumerate(folded.values) if key in shown]


def _read(offered: list[Candidate], variable: Column | None, records: Records, options: Options) -> Measures:
    """The streams that the user named, and those of the others that are beyond doubt."""

    def named(name: str) -> Candidate:
        if variable is None:
            column = find(name, records.columns)
            return Candidate(column.name, column)
        found = [each for each in offered if fold(each.label) == fold(name)]
        if not found:
            raise InputError(f"No row has {name!r} in {variable.name!r}. {choices(name, [c.label for c in offered])}")
        return found[0]

    given = {stream: [named(name) for name in each] for stream, each in options.columns.items()}
    labels = {each.label for parts in given.values() for each in parts}
    free = [each for each in offered if each.label not in labels]
    if variable and not given and not any(each.is_count for each in free):
        where = "The columns are headed" if variable.name == HEADING else f"{variable.name!r} says"
        raise _not_counts(f"{where} {listed((repr(each.label) for each in free), 5)}", free[0].label, len(free) > 1)
    if options.location and not given and not any(each.about.stream for each in free) and len(free) > 1:
        figures = [each.label for each in free]
        if get_close_matches(options.location, figures):
            raise InputError(f"There is no location {options.location!r}. {choices(options.location, figures)}")
    chosen = {stream: [each] for stream, each in choose(free, set(given), options, records.notes).items()} | given

    streams = {
        stream: _sum([_measure(each, records, options) for each in parts], variable, records)
        for stream, parts in chosen.items()
    }
    for stream, parts in chosen.items():
        for other in free if len(parts) == 1 and variable is None else ():
            about = other.about
            if (
                about.stream == stream
                and about.kind in ("total", "cumulative")
                and about.is_bare
                and other not in parts
            ):
                with suppress(InputError):
                    streams[stream].beside = _measure(other, replace(records, notes=[]), options)
    taken = [each for parts in chosen.values() for each in parts]
    if variable:
        records.note_unused(each.label for each in offered if each not in taken)
    return Measures(streams, [each.column for each in taken] + ([variable] if variable else []), variable)


def _measure(candidate: Candidate, records: Records, options: Options) -> Measure:
    values = read_numbers(candidate.column, records, options)
    values = values if candidate.rows is None else np.where(candidate.rows, values, np.nan)
    # In a column named "cumulative", rows labelled "deaths" are running totals.
    kind = candidate.about.kind or names.meaning(candidate.column.name).kind
    return Measure(repr(candidate.label), candidate.column, values, kind)


def _sum(parts: list[Measure], variable: Column | None, records: Records) -> Measure:
    """Several columns as one stream, which is missing wherever one of them is."""
    if len(parts) == 1:
        return parts[0]
    if {"new", "cumulative"} <= (kinds := {part.named for part in parts}):
        raise InputError(f"{listed(part.label for part in parts)} mix new and cumulative counts. Add up only one kind.")
    for part in parts:
        if np.isinf(part.values).any():
            raise not_a_count(part, records, int(np.argmax(np.isinf(part.values))))
    values = np.sum([_beside(parts[0], part, variable, records) for part in parts], axis=0)
    label = " + ".join(part.label for part in parts)
    return Measure(label, parts[0].column, values, parts[0].named if len(kinds) == 1 else "")


def _beside(measure: Measure, other: Measure, variable: Column | None, records: Records) -> np.ndarray:
    """The other's figures on the rows of a measure, where each has rows of its own."""
    if variable is None or other is measure:
        return other.values
    labels = [column for column in records.columns if not column.numeric or names.is_place(column.name)]
    keys, seen = records.keys(column for column in labels if column is not variable), ~np.isnan(other.values)
    figures = pd.Series(other.values[seen], keys[seen])
    if figures.index.has_duplicates:
        day = dates.iso(records.days[seen][np.argmax(figures.index.duplicated())])
        raise InputError(f"{other.label} has several rows for {day}. Keep one, or choose rows with --where.")
    return np.where(np.isnan(measure.values), np.nan, figures.reindex(keys).to_numpy())


def _one_stream(values: Column, flags: list[Column], records: Records, options: Options, file_name: str) -> Measures:
    """Where no column says what the values count, a flag, the title or the file's name may."""
    marks = {names.meaning(flag.name).stream: set(map(text, flag.values)) for flag in flags}
    hints = [stream for stream, cells in marks.items() if cells == {"1"}]
    hints += [names.stream_in_title(records.title), names.stream_in_title(file_name)]
    said = next((stream for stream in hints if stream and marks.get(stream) != {"0"}), None)
    if said == "hospitalized" and records.issues and records.issues.kind == "delays":
        said = "admissions"  # Only events are reported late.
    stream = options.holds or said or "cases"
    label = "the table's body" if values.name == VALUE else repr(values.name)
    if options.holds is None:
        title = f"{records.title} {file_name}"
        units = [text(column.values[0]) for column in records.columns if len(column.values) == 1 and column.name]
        if word := names.other_than_counts(title):
            raise _not_counts(f"No column names a stream, and the title or the file's name says {word!r}", title)
        if unit := next(filter(names.is_rate, units), None):
            raise _not_counts(f"No column names a stream, and every row says {unit!r}", f"{title} {unit}")
        if is_fractional(values):
            raise _not_counts(f"No column names a stream, and the figures in {label} are not whole numbers", title)
        cause = "Only the file's name, its title or a flag names a stream" if said else "No column names a stream"
        records.notes.append(UnnamedFigures(f"{cause}, so the counts were taken as {stream} (--holds)."))
    measure = Measure(label, values, read_numbers(values, records, options), names.meaning(values.name).kind)
    return Measures({stream: measure}, [values])


def _not_counts(cause: str, name: str, several: bool = False) -> NotCounts:
    rate = names.rate_stream(name)
    remedy = f"--column {rate}=LABEL" if several else f"--holds {rate}"
    return (NotCounts if several else UnnamedStream)(
        f"{cause}, so these may be rates, averages or tests, and not counts. If they are new figures per 100,000 "
        f"people, give {remedy}. If they are counts, give {remedy.replace(rate, RATES[rate])} (or another stream)."
    )


def _count_positives(measures: Measures, records: Records) -> None:
    """Surveys are often published as a percentage of those tested. They are fitted as the number of positives."""
    for stream, measure in measures.streams.items():
        if (tested := measures.streams.get(stream + TESTED)) is None:
            continue
        if scale := names.share_scale(measure.label):
            measure.values = np.round(measure.values / scale * _beside(measure, tested, measures.variable, records))
            measure.named = tested.named = tested.named or "new"
            records.notes.append(f"{stream}: {measure.label} is a share of {tested.label}, and was made a count.")
        elif (measure.values[np.isfinite(measure.values)] % 1).any():
            raise InputError(
                f"{measure.label} is not in whole numbers, and {stream} counts the positives among those tested. If "
                "it is a share of them, put 'percent' or 'proportion' in the column's name."
            )
