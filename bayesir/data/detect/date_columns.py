"""Which columns of a long table hold its dates."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import combinations

import numpy as np
import pandas as pd

from bayesir.data.detect import dates, names
from bayesir.data.io.cells import Column, find, fold, listed, number, text
from bayesir.data.options import Options
from bayesir.errors import InputError

# As days since 1970, modulo 7.
_SUNDAY, _MONDAY = 3, 4


def has_dates(columns: list[Column], options: Options) -> bool:
    with suppress(InputError):
        return bool(_date_columns(columns, options) or _date_parts(columns) or _months(columns))
    return True


def _date_columns(columns: list[Column], options: Options) -> list[Column]:
    def is_dated(column: Column) -> bool:
        if names.is_other_time(column.name):
            return False
        if not names.is_date(column.name):
            plain = names.meaning(column.name).stream is None and not names.is_population(column.name)
            return plain and not names.is_code(column.name) and column.share(dates.is_date) >= 0.6
        if options.date_format and "%" in options.date_format:
            return names.date_part(column.name) is None
        return column.share(lambda cell: dates.is_date(cell) or 20_000 < number(cell, ".") < 5e12) >= 0.3

    return [
        column
        for column in columns
        if is_dated(column)
        and not (column.numeric and names.meaning(column.name).stream and not column.share(dates.is_date) > 0.9)
    ]


def _date_parts(columns: list[Column]) -> list[Column]:
    """Year, month and day, or year and week, where each has its own column."""
    if sum(bool(re.fullmatch(r"(week|wk|kw|w) ?\d\d?", fold(column.name))) for column in columns) > 3:
        raise InputError("There is a column for each week, with no year. Write the headings as 2020-W01, 2020-W02.")
    parts = {
        part: column
        for column in reversed(columns)
        if (part := names.date_part(column.name)) and (column.numeric or column.share(dates.is_month_name) > 0.9)
    }
    for needed in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if all(part in parts for part in needed):
            return [parts[part] for part in needed]
    return []


def _months(columns: list[Column]) -> list[Column]:
    return [
        column
        for column in columns
        if names.date_part(column.name) == "month" and column.share(lambda c: dates.is_date(dates.as_month(c))) > 0.9
    ]


def _joined(parts: list[Column]) -> Column:
    if names.date_part(parts[1].name) == "week":
        _check_season(*parts)
    joined = parts[0].map(text, object)
    for part in parts[1:]:
        joined = joined + "-" + part.map(text, object)
    return Column.of(" ".join(part.name for part in parts), joined)


def _check_season(year: Column, week: Column) -> None:
    """Weeks that run from autumn into January under one year would put the spring before the autumn."""
    years, weeks = (column.map(lambda cell: number(cell, "."), float) for column in (year, week))
    runs = np.flatnonzero((weeks[:-1] >= 52) & (weeks[1:] == 1) & (years[:-1] == years[1:]))
    if len(runs) and weeks[0] > 26 and (weeks[: runs[0] + 1][years[: runs[0] + 1] == years[runs[0]]] > 26).all():
        with np.errstate(invalid="ignore"):
            in_order = np.isin(np.diff(weeks), (0, 1)).mean() > 0.8
        if in_order:
            raise InputError(
                f"Week 1 follows week {weeks[runs[0]]:.0f} and {year.name!r} stays {years[runs[0]]:.0f}, so it seems "
                "to name a season. Give each week its own year."
            )


def choose_dates(columns: list[Column], options: Options) -> tuple[Column, Column | None, list[Column]]:
    """The column of dates, that of the periods' first days if there is one, and the columns that this uses up."""
    if options.date_column is not None:
        chosen = find(options.date_column, columns)
        others = [column for column in _date_columns(columns, options) if column is not chosen]
        for other in others:
            if pair := _period(chosen, other, options):
                return pair[1], pair[0], [chosen, other]
        return chosen, _range_starts(chosen), [chosen]
    found, parts = _date_columns(columns, options), _date_parts(columns)
    ambiguous = len(parts) == 3 and len(found) == 1 and found[0].share(_reads_both_ways) == 1
    if parts and (not found or ambiguous):
        return _joined(parts), None, parts + found
    if not found and (months := _months(columns)):
        return Column.of(months[0].name, months[0].map(dates.as_month, object)), None, months[:1]
    if not found:
        named = [column for column in columns if names.is_date(column.name) or fold(column.name) == "t"]
        named = [column for column in named if not names.is_other_time(column.name)]
        if not named:
            raise InputError(
                f"No column of dates was found among: {listed(column.name for column in columns)}. "
                "Name it with --date-column, or the header with --header-row."
            )
        return named[0], None, named[:1]
    # A stamp of the export never changes, and a week label next to a date says the same less exactly.
    found = [column for column in found if not _is_steady(column) and not names.is_stamp(column.name)] or found
    found = [column for column in found if column.share(_is_day) > 0.5] or found
    if len(found) <= 3:
        pairs = [pair for one, other in combinations(found, 2) if (pair := _period(one, other, options))]
        if pairs and all(_one_to_one(pairs[0][1], column) for column in found if column not in pairs[0]):
            return pairs[0][1], pairs[0][0], [*found, *parts]
    plain = [column for column in found if fold(column.name) in ("date", "datum", "fecha")]
    if len(plain) == 1 and any(names.meaning(column.name).stream for column in columns if column.numeric):
        found = plain
    if not all(_same_days(column, found[0], options) for column in found[1:]):
        candidates = listed(repr(column.name) for column in found)
        raise InputError(f"Several columns hold dates: {candidates}. Pick one with --date-column NAME.")
    return found[0], _range_starts(found[0]), [*found, *parts]


def choose_versions(columns: list[Column], options: Options) -> Column | None:
    """The column that says when each row was published, where another says which date the row is about."""
    if options.as_of_column is not None:
        return next((column for column in columns if fold(column.name) == fold(options.as_of_column)), None)
    named = [
        column
        for column in columns
        if names.version_kind(column.name)
        and names.meaning(column.name).stream is None
        and not names.meaning(column.name).generic
        and fold(column.name) != fold(options.date_column or "")
        and column.share(lambda cell: dates.is_date(cell) or dates.is_week_number(cell) or _is_serial(cell)) > 0.9
    ]
    named = [column for column in named if names.version_kind(column.name) == "versions"] or named
    named = [column for column in named if not _is_steady(column)] or named
    if len(named) != 1:
        return None
    version = named[0]
    with suppress(InputError):
        when = choose_dates([column for column in columns if column is not version], options)[0]
        if names.is_stamp(when.name) or _is_steady(when) or not (when.numeric or has_dates([when], options)):
            return None
        if names.version_kind(version.name) == "versions":
            return version if len(when.values) >= len(version.values) or not _one_to_one(when, version) else None
        # A report follows its event, and one date's events are reported on several, unless the list is short.
        events, reports = (dates.read_dates(column, options, str, []).days for column in (when, version))
        follows = (reports > events).sum() > 4 * (reports < events).sum()
        return version if follows and (names.is_personal(when.name) or not _one_to_one(when, version)) else None
    return None


def _is_serial(cell: object) -> bool:
    """Whether a cell could be a spreadsheet's number for a day between 1995 and 2063."""
    return 35_000 < number(cell, ".") < 60_000


def _one_to_one(when: Column, other: Column) -> bool:
    """Whether each date goes with a single value of the other column."""
    return len(np.unique(when.codes.astype(np.int64) * len(other.values) + other.codes)) == len(when.values)


def _period(one: Column, other: Column, options: Options) -> tuple[Column, Column] | None:
    """Two columns as the first and last days of periods, if their names or their dates show that they are."""
    sides = {names.period_side(column.name): column for column in (one, other)}
    if "start" in sides and "end" in sides:
        # A period's end has one start. The first and last days of people's illnesses pair up in many ways.
        start, end = sides["start"], sides["end"]
        pairs = len(np.unique(end.codes.astype(np.int64) * len(start.values) + start.codes))
        return (start, end) if pairs <= 1.2 * len(end.values) else None
    with suppress(InputError):
        read = [dates.read_dates(column, options, str, []) for column in (one, other)]
        known = ~np.isnan(read[0].days + read[1].days)
        days, lengths = np.unique(read[0].days[known]), np.unique((read[1].days - read[0].days)[known])
        weeks = len(days) > 1 and not (np.diff(days) % 7).any() and read[0].spans is None and read[1].spans is None
        if weeks and lengths.tolist() in ([6], [-6]):
            return (one, other) if lengths[0] > 0 else (other, one)
    return None


def side_of(when: Column, days: np.ndarray, columns: list[Column], options: Options) -> str | None:
    """Whether dates are their weeks' "start" or "end", by their name or by the system of weeks that the table uses."""
    if side := names.period_side(when.name):
        return side
    known = ~np.isnan(days)
    weekdays = np.unique(days[known] % 7).tolist()
    if weekdays not in ([_SUNDAY], [_MONDAY]) or not when.share(_is_day) > 0.5:
        return None
    numbers = [
        column.map(lambda cell: number(re.sub(r"^\d{4}\D*(?=\d\d?$)", "", text(cell)), "."), float)[known]
        for column in columns
        if column is not when and (names.date_part(column.name) == "week" or column.share(dates.is_week_number) == 1)
    ]
    named = names.week_system(when.name) if names.date_part(when.name) == "week" else None
    system = options.weeks or named
    if weekdays == [_MONDAY]:
        return "start" if system == "iso" or names.date_part(when.name) == "week" else None
    # A Sunday ends an ISO week and starts an MMWR week. The week's number beside it can tell which is meant.
    if system is None and numbers:
        sundays = pd.DatetimeIndex(days[known].astype(np.int64).astype("M8[D]"))
        # A week belongs to the year of its fourth day.
        fourth = {"iso": sundays - pd.Timedelta(days=3), "mmwr": sundays + pd.Timedelta(days=3)}
        fitting = [name for name, day in fourth.items() if np.array_equal((day.dayofyear - 1) // 7 + 1, numbers[0])]
        system = fitting[0] if len(fitting) == 1 else None
    return {"mmwr": "start", "iso": "end"}.get(system or "")


def _range_starts(column: Column) -> Column | None:
    if not column.share(dates.range_start) > 0.5:
        return None
    return Column(column.name, column.codes, [dates.range_start(cell) for cell in column.values])


def _same_days(one: Column, other: Column, options: Options) -> bool:
    with suppress(InputError):
        first, second = (dates.read_dates(column, options, str, []).days for column in (one, other))
        return np.array_equal(first, second, equal_nan=True)
    return np.array_equal(one.map(text, object), other.map(text, object))


def _is_steady(column: Column) -> bool:
    return len(column.values) < 20 and sum(map(dates.is_date, column.values)) == 1


def _is_day(cell: object) -> bool:
    found = dates.written(cell)
    return found is not None and (found.form in ("ymd", "either") or (found.form == "number" and dates.is_date(cell)))


def _reads_both_ways(cell: object) -> bool:
    found = dates.written(cell)
    return found is not None and found.form == "either" and max(found.parts[:2]) <= 12
