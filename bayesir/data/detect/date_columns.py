"""Which columns of a long table hold its dates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.data.detect import dates, names
from bayesir.data.io.cells import Column, combined, find, fold, listed, number, text
from bayesir.data.layouts.long import dates_of
from bayesir.data.layouts.records import Records
from bayesir.data.notes import Doubt
from bayesir.data.options import Recipe
from bayesir.errors import InputError

# As days since 1970, modulo 7.
SUNDAY, _MONDAY = 3, 4


def has_dates(columns: list[Column], recipe: Recipe) -> bool:
    with suppress(InputError):
        return bool(_date_columns(columns, recipe) or _date_parts(columns) or _months(columns))
    return True


def _date_columns(columns: list[Column], recipe: Recipe) -> list[Column]:
    def is_dated(column: Column) -> bool:
        if names.is_other_time(column.name):
            return False
        if not names.is_date(column.name):
            plain = names.meaning(column.name).stream is None and not names.is_population(column.name)
            return plain and not names.is_code(column.name) and column.share(dates.is_date) >= 0.6
        if column.numeric and names.meaning(column.name).stream and not column.share(dates.is_date) > 0.9:
            return False
        if recipe.date_format and "%" in recipe.date_format:
            return names.date_part(column.name) is None
        return column.share(lambda cell: dates.is_date(cell) or 20_000 < number(cell, ".") < 5e12) >= 0.3

    return list(filter(is_dated, columns))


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


def propose_dates(columns: list[Column], recipe: Recipe) -> Record:
    """The columns of a long table that say which period a row is about, and when it was published."""
    version = _choose_versions(columns, recipe)
    chosen = _choose_dates([column for column in columns if column is not version], recipe)
    if version is None:
        return chosen
    lags = [column.name for column in columns if names.is_delay(column.name)]
    return chosen | {"as_of_column": version.name, "other_dates": (*chosen.get("other_dates", ()), *lags)}


def _choose_dates(columns: list[Column], recipe: Recipe) -> Record:
    def chosen(when: Column, start: Column | None = None, rest: Sequence[Column] = ()) -> Record:
        others = tuple(column.name for column in rest if column not in (when, start))
        return {"date_column": when.name, "start_column": start and start.name, "other_dates": others}

    found = _date_columns(columns, recipe)
    if recipe.date_column is not None:
        when = find(recipe.date_column, columns)
        pair = next((pair for other in found if other is not when and (pair := _period(when, other, recipe))), None)
        return chosen(pair[1], pair[0]) if pair else chosen(when)
    parts = _date_parts(columns)
    ambiguous = len(parts) == 3 and len(found) == 1 and found[0].share(_reads_both_ways) == 1
    if parts and (not found or ambiguous):
        return {"date_parts": tuple(part.name for part in parts), "other_dates": tuple(each.name for each in found)}
    if not found and (months := _months(columns)):
        return chosen(months[0]) | {"date_format": recipe.date_format or "month"}
    if not found:
        named = [column for column in columns if names.is_date(column.name) or fold(column.name) == "t"]
        named = [column for column in named if not names.is_other_time(column.name)]
        if not named:
            raise InputError(
                f"No column of dates was found among: {listed(column.name for column in columns)}. "
                "Name it with --date-column, or the header with --header-row."
            )
        return chosen(named[0])
    # A stamp of the export never changes, and a week label next to a date says the same less exactly.
    found = [column for column in found if not _is_steady(column) and not names.is_stamp(column.name)] or found
    found = [column for column in found if column.share(_is_day) > 0.5] or found
    if len(found) <= 3:
        pairs = [pair for one, other in combinations(found, 2) if (pair := _period(one, other, recipe))]
        if pairs and all(_one_to_one(pairs[0][1], column) for column in found if column not in pairs[0]):
            return chosen(pairs[0][1], pairs[0][0], [*found, *parts])
    plain = [column for column in found if fold(column.name) in ("date", "datum", "fecha")]
    if any(names.meaning(column.name).stream for column in columns if column.numeric):
        # Figures are published after their dates, and those of several dates at once.
        first = max(found, key=lambda column: len(column.values))
        later = [each for each in found if len(each.values) < len(first.values) and _follows(each, first, recipe) == 1]
        found = plain if len(plain) == 1 else [column for column in found if column not in later]
    if not all(_same_days(column, found[0], recipe) for column in found[1:]):
        raise Doubt(
            f"Several columns hold dates: {listed(repr(column.name) for column in found)}.",
            [{"date_column": column.name} for column in found],
            "--date-column names that of the figures.",
        )
    return chosen(found[0], None, [*found, *parts])


def _choose_versions(columns: list[Column], recipe: Recipe) -> Column | None:
    """The column that says when each row was published, where another says which date the row is about."""
    if recipe.as_of_column is not None:
        return next((column for column in columns if fold(column.name) == fold(recipe.as_of_column)), None)
    dated = [
        column
        for column in columns
        if names.meaning(column.name).stream is None
        and not names.meaning(column.name).generic
        and fold(column.name) != fold(recipe.date_column or "")
        and (names.version_kind(column.name) or not column.numeric)
        and column.share(lambda cell: dates.is_date(cell) or dates.is_week_number(cell) or _is_serial(cell)) > 0.9
    ]
    named = [column for column in dated if names.version_kind(column.name)]
    named = [column for column in named if names.version_kind(column.name) == "versions"] or named
    named = [column for column in named if not _is_steady(column)] or named
    # Under any other name, a column must show by its dates alone that it is one of versions.
    counted = any(column.numeric and not names.is_personal(column.name) for column in columns)
    for version in named if len(named) == 1 else dated[:4] if counted and not named else ():
        with suppress(InputError):
            chosen = _choose_dates([column for column in columns if column is not version], recipe)
            when = dates_of(columns, replace(recipe, **chosen))
            if names.is_stamp(when.name) or _is_steady(when) or not (when.numeric or has_dates([when], recipe)):
                continue
            revised = not _one_to_one(when, version)
            if names.version_kind(version.name) == "versions":
                return version if revised or len(when.values) >= len(version.values) else None
            # A report follows its event, and one date's events are reported on several, unless the list is short.
            if named and (revised or names.is_personal(when.name)) and _follows(version, when, recipe) > 0.8:
                return version
            repeated = len(when.codes) > 1.5 * len(when.values) and not _one_to_one(version, when)
            if revised and repeated and _follows(version, when, recipe) == 1:
                return version
    return None


def _follows(later: Column, earlier: Column, recipe: Recipe) -> float:
    """Of the rows on which two dates differ, the share that has them in this order."""
    with suppress(InputError):
        first = dates.read_dates(earlier, recipe, str, [])
        lags = dates.read_dates(later, replace(recipe, **first.settled), str, []).days - first.days
        return (lags > 0).sum() / max((np.abs(lags) > 0).sum(), 1)
    return 0.0


def _is_serial(cell: object) -> bool:
    """Whether a cell could be a spreadsheet's number for a day between 1995 and 2063."""
    return 35_000 < number(cell, ".") < 60_000


def _one_to_one(when: Column, other: Column) -> bool:
    """Whether each date goes with a single value of the other column."""
    return bool(combined(when.codes, other.codes).max(initial=-1) + 1 == len(when.values))


def _period(one: Column, other: Column, recipe: Recipe) -> tuple[Column, Column] | None:
    """Two columns as the first and last days of periods, if their names or their dates show that they are."""
    sides = {names.period_side(column.name): column for column in (one, other)}
    if "start" in sides and "end" in sides:
        # A period's end has one start. The first and last days of people's illnesses pair up in many ways.
        start, end = sides["start"], sides["end"]
        pairs = combined(end.codes, start.codes).max(initial=-1) + 1
        return (start, end) if pairs <= 1.2 * len(end.values) else None
    with suppress(InputError):
        read = [dates.read_dates(column, recipe, str, []) for column in (one, other)]
        known = ~np.isnan(read[0].days + read[1].days)
        days, lengths = np.unique(read[0].days[known]), np.unique((read[1].days - read[0].days)[known])
        weeks = len(days) > 1 and not (np.diff(days) % 7).any() and read[0].spans is None and read[1].spans is None
        if weeks and lengths.tolist() in ([6], [-6]):
            return (one, other) if lengths[0] > 0 else (other, one)
    return None


def propose_side(records: Records, recipe: Recipe) -> Record:
    """Whether the dates are their periods' first or last days."""
    days = np.unique(records.days)
    if side := recipe.dated or names.period_side(records.date_name):
        return {"dated": side}
    if len(days) < 2 or (np.diff(days) == 1).mean() > 0.5 or (records.spans is not None and not recipe.period):
        return {"dated": "end"}
    firsts = (days.astype("M8[D]").astype("M8[M]").astype("M8[D]").astype(int) == days).all()
    return {"dated": "start" if firsts else _side_of_weeks(records, recipe) or "end"}


def _side_of_weeks(records: Records, recipe: Recipe) -> str | None:
    """By the system of weeks that the table uses."""
    weekdays = np.unique(records.days % 7).tolist()
    if weekdays not in ([SUNDAY], [_MONDAY]) or records.headings:
        return None
    numbers = [
        column.map(lambda cell: number(re.sub(r"^\d{4}\D*(?=\d\d?$)", "", text(cell)), "."), float)
        for column in [*records.columns, *records.date_columns]
        if column.name != records.date_name
        and (names.date_part(column.name) == "week" or column.share(dates.is_week_number) == 1)
    ]
    weekly = names.date_part(records.date_name) == "week"
    system = recipe.weeks or (names.week_system(records.date_name) if weekly else None)
    if weekdays == [_MONDAY]:
        return "start" if system == "iso" or weekly else None
    # A Sunday ends an ISO week and starts an MMWR week. The week's number beside it can tell which is meant.
    if system is None and numbers:
        sundays = pd.DatetimeIndex(records.days.astype("M8[D]"))
        # A week belongs to the year of its fourth day.
        fourth = {"iso": sundays - pd.Timedelta(days=3), "mmwr": sundays + pd.Timedelta(days=3)}
        fitting = [name for name, day in fourth.items() if np.array_equal((day.dayofyear - 1) // 7 + 1, numbers[0])]
        system = fitting[0] if len(fitting) == 1 else None
    return {"mmwr": "start", "iso": "end"}.get(system or "")


def _same_days(one: Column, other: Column, recipe: Recipe) -> bool:
    with suppress(InputError):
        first, second = (dates.read_dates(column, recipe, str, []).days for column in (one, other))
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
