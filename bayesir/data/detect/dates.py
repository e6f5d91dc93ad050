"""Dates as agencies write them. A column is read as a whole, because one cell cannot tell day from month."""

from __future__ import annotations

import calendar
import datetime as dt
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayesir.base.types import Record
from bayesir.data.detect import names, weeks
from bayesir.data.io.cells import Column, fold, text
from bayesir.data.notes import Doubt
from bayesir.data.options import Recipe, layout_changed
from bayesir.errors import InputError

_EPOCH = dt.date(1970, 1, 1).toordinal()
_EXCEL = dt.date(1899, 12, 30).toordinal() - _EPOCH
_FROM_1900_TO_1904 = 1462
_MONTHS = {
    name: number
    for number, spellings in enumerate(
        [
            "jan january januar janvier janv ene enero janeiro gen gennaio",
            "feb february februar fevrier fevr febrero fev fevereiro febbraio",
            "mar march marz mrz mars marzo marco",
            "apr april avril avr abr abril aprile",
            "may mai mayo maio mag maggio",
            "jun june juni juin junio junho giu giugno",
            "jul july juli juillet juil julio julho lug luglio",
            "aug august aout ago agosto",
            "sep sept september septembre septiembre set setembro settembre",
            "oct october okt oktober octobre octubre out outubro ott ottobre",
            "nov november novembre noviembre novembro",
            "dec december dez dezember decembre dic diciembre dezembro dicembre",
        ],
        1,
    )
    for name in spellings.split()
}
_TIME = re.compile(
    r"(?:T|,?\s+|(?<=\d{4}):)(\d\d?):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M)?"
    r"\s*(?:Z|UTC|GMT|[A-Z]{2,3}T)?(?:([-+]\d\d):?(\d\d)?)?$",
    re.I,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)
_TRIPLE = re.compile(r"(\d{1,4})\s?([-/._ 年년–])\s?(\d\d?)\s?[-/._ 月월–]\s?(\d{1,4})[.日일]?")
_WEEK = re.compile(r"(\d{4})[-_/ ]?(W|S|KW|EW|wk|week) ?(\d\d?)|(W|S|KW|EW|wk|week) ?(\d\d?)[-_/, ]+(\d{4})", re.I)
_RANGE = re.compile(
    r"(.{6,}?)(?:\s+(?:to|bis|-|–)\s+|(?<=\d{4}-\d\d-\d\d)[-/](?=\d{4}-)|(?<=[/.]\d{4})[-–](?=\d\d?[/.]))(.{6,})"
)
_IN_LABEL = re.compile(r"(?<!\d)(?:\d{1,4}[-/._ ]\d\d?[-/._ ]\d{1,4}|\d{8}|\d{4}[-_ ]?W\d\d?)(?!\d)", re.I)


class Written(NamedTuple):
    """One cell taken apart. `form` says what `parts` are; "either" has day and month in an order yet unknown."""

    form: str
    parts: tuple[int, ...]
    mark: str = ""
    # The minutes by which a timestamp with an offset lies after its written day's midnight in UTC.
    minutes: int | None = None


@dataclass
class Dates:
    """Days since 1970 for each row, NaN where a cell is no date. Weeks and months give their last day and length."""

    days: np.ndarray
    spans: np.ndarray | None = None
    # The keys of the recipe that the cells settled.
    settled: Record = field(default_factory=dict)
    # The rows that hold the part of a week that lies in another calendar year.
    pieces: np.ndarray | None = None


def iso(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def written(cell: object) -> Written | None:
    if isinstance(cell, dt.date):
        offset = cell.utcoffset() if isinstance(cell, dt.datetime) else None
        clock = None if offset is None else cell.hour * 60 + cell.minute - int(offset.total_seconds() // 60)  # type: ignore[attr-defined]
        return Written("ymd", (cell.year, cell.month, cell.day), minutes=clock)
    spelled, minutes = text(cell).rstrip("*†‡"), None
    if len(spelled) > 60:
        return None
    if number := re.fullmatch(r"(\d{1,13})(?:\.\d+)?", spelled):
        return Written("number", (int(number[1]),))
    if span := _RANGE.fullmatch(spelled):
        return written(span[2])
    if time := _TIME.search(spelled):
        spelled = spelled[: time.start()]
        if time[3]:
            minutes = int(time[1]) * 60 + int(time[2]) - int(time[3]) * 60 - int(time[3][0] + (time[4] or "0"))
    spelled = _WEEKDAY.sub("", spelled)
    if triple := _TRIPLE.fullmatch(spelled):
        parts = (int(triple[1]), int(triple[3]), int(triple[4]))
        if len(triple[1]) == 4:
            return Written("ymd", parts, minutes=minutes)
        return Written("either", parts, triple[2], minutes) if len(triple[4]) in (2, 4) else None
    if week := _WEEK.fullmatch(spelled):
        system = {"w": "iso", "s": "iso", "kw": "iso", "ew": "mmwr"}.get((week[2] or week[4]).lower(), "")
        return Written("week", (int(week[1] or week[6]), int(week[3] or week[5])), system)
    if pair := re.fullmatch(r"(\d{4})[-/_ ](\d\d?)", spelled):
        return Written("pair", (int(pair[1]), int(pair[2])))
    return _with_month_name(spelled)


def _with_month_name(spelled: str) -> Written | None:
    tokens = [
        token for token in re.findall(r"\d+|[a-z]+", fold(spelled)) if token not in ("st", "nd", "rd", "th", "de")
    ]
    months = [_MONTHS[token] for token in tokens if token in _MONTHS]
    numbers = [int(token) for token in tokens if token.isdecimal()]
    if len(months) != 1 or len(numbers) != len(tokens) - 1:
        return None
    if len(numbers) == 2:
        day, year = numbers[::-1] if numbers[0] > 31 else numbers
        return Written("ymd", (_year(year), months[0], day))
    return Written("month", (numbers[0], months[0])) if len(numbers) == 1 and numbers[0] > 999 else None


def range_start(cell: object) -> str:
    """The first date of a cell such as "2020-03-01 to 2020-03-07", or nothing."""
    span = _RANGE.fullmatch(cell) if isinstance(cell, str) and len(cell) <= 60 else None
    return span[1] if span and is_date(span[1]) else ""


def as_month(cell: object) -> Any:
    """As YYYY-MM, the forms that are months only under a heading that says so: "Jan-19", "01/2019" and 201901."""
    spelled = fold(cell)
    if (named := re.fullmatch(r"([a-z]+) ?(\d\d)", spelled)) and named[1] in _MONTHS:
        return f"{_year(int(named[2]))}-{_MONTHS[named[1]]}"
    return re.sub(r"^(\d\d?) (\d{4})$|^(\d{4}) ?(\d\d)$", r"\2\3-\1\4", spelled) if spelled else cell


def is_week_number(cell: object) -> bool:
    """Whether a cell could be a year and a week run together, as in 202501."""
    return bool(re.fullmatch(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])", text(cell)))


def is_month_name(cell: object) -> bool:
    return fold(cell) in _MONTHS


def is_date(cell: object) -> bool:
    """Whether a cell is a date on its face. Serial numbers are not: they need a column name to vouch for them."""
    if isinstance(cell, str) and len(cell) < 6:
        return False
    found = written(cell)
    if found is not None and found.form == "number":
        return 19_000_000 < found.parts[0] < 21_000_000 and not math.isnan(_from_number(found.parts[0], Recipe()))
    return found is not None


def split_label(label: object) -> tuple[str, Any] | None:
    """The words and the date of a heading such as "Cases 03-04-2020"."""
    if is_date(label):
        return "", label
    found = _IN_LABEL.search(label) if isinstance(label, str) else None
    if found and is_date(found[0]):
        rest = fold(f"{found.string[: found.start()]} {found.string[found.end() :]}")
        return "" if rest == "x" else rest, found[0]
    return None


def read_dates(
    column: Column, recipe: Recipe, place: Callable[[int], str], notes: list[str], from_1904: bool = False
) -> Dates:
    """`place` names a row for a message. `from_1904` is the workbook's setting for serial numbers."""
    if recipe.date_format and "%" in recipe.date_format:
        return Dates(column.map(lambda cell: _by_pattern(cell, str(recipe.date_format)), float))
    cells = [written(cell) for cell in column.values]
    weekly = names.date_part(column.name) == "week" or recipe.weeks is not None
    pairs = [cell.parts for cell in cells if cell is not None and cell.form == "pair"]
    weekly |= len(pairs) > len(cells) / 2 and any(week > 12 for _, week in pairs)
    weekly |= recipe.day_zero is None and column.share(is_week_number) > 0.9
    order = _order(column, cells, recipe, place, notes)
    _check_swapped(column, cells, order, place)
    days, spans = np.full((2, len(cells)), np.nan)
    settled: Record = {"date_format": order} if any(cell and cell.form == "either" for cell in cells) else {}
    numbered: dict[int, tuple[int, ...]] = {}
    for at, cell in enumerate(cells):
        if cell is None:
            continue
        form, parts = cell.form, cell.parts
        if form == "number" and weekly and 150_000 < parts[0] < 220_000:
            form, parts = "pair", divmod(parts[0], 100)
        if form == "week" or (form == "pair" and weekly):
            numbered[at] = parts
        elif form in ("pair", "month") and 1 <= parts[1] <= 12:
            spans[at] = calendar.monthrange(max(parts[0], 1), parts[1])[1]
            days[at] = _day(parts[0], parts[1], int(spans[at]))
            notes.append("Dates were read as calendar months (--weeks if they are weeks).")
        elif form == "number":
            days[at] = _from_number(parts[0], recipe, from_1904)
        elif form in ("ymd", "either"):
            days[at] = _arranged(parts, "ymd" if form == "ymd" else order)
    # Midnight UTC shown in another zone is still that UTC day. Any other timestamp keeps the day that it shows.
    clocks = np.array([math.nan if cell is None or cell.minutes is None else cell.minutes for cell in cells])
    if not np.any(clocks % 1440 > 0):
        days += np.nan_to_num(clocks // 1440)
    read = Dates(days[column.codes], settled=settled)
    if numbered:
        mark = next(cell.mark for at in numbered if (cell := cells[at]))
        settled["weeks"] = system = weeks.system_of(column, recipe.weeks, mark, set(numbered.values()))
        notes.append(f"Weeks are {'ISO weeks, to Sunday' if system == 'iso' else 'MMWR weeks, to Saturday'} (--weeks).")
        ends, read.pieces = weeks.last_days(column, numbered, system)
        read.days, spans[list(numbered)] = np.where(np.isnan(ends), read.days, ends), 7
    return read if np.isnan(spans).all() else replace(read, spans=spans[column.codes])


def _order(
    column: Column, cells: list[Written | None], recipe: Recipe, place: Callable[[int], str], notes: list[str]
) -> str:
    if recipe.date_format in ("dmy", "mdy", "ymd"):
        return recipe.date_format
    open_ = {at: cell for at, cell in enumerate(cells) if cell is not None and cell.form == "either"}
    if not open_:
        return "ymd"
    if recipe.header is not None:
        raise layout_changed(f"The recipe has no date_format for a date such as {column.values[min(open_)]!r}")
    read = {
        order: np.array([_arranged(cell.parts, order) for cell in open_.values()]) for order in ("dmy", "mdy", "ymd")
    }
    valid = {order: ~np.isnan(days) for order, days in read.items()}
    whole = [order for order in read if valid[order].all()]
    # Nearly any dd/mm/yy is also a yy/mm/dd, so that order competes only where it gives the most compact series.
    if "ymd" in whole and any(np.ptp(read[order]) <= np.ptp(read["ymd"]) for order in whole if order != "ymd"):
        whole.remove("ymd")
    if whole == ["dmy", "mdy"] and (
        np.array_equal(read["dmy"], read["mdy"])
        or all(cell.mark == "." and cell.parts[2] > 999 for cell in open_.values())
    ):
        whole = ["dmy"]

    def example(flags: np.ndarray) -> str:
        at = list(open_)[int(np.argmax(flags))]
        return f"{column.values[at]!r} ({place(int(np.argmax(column.codes == at)))})"

    if len(whole) > 1:
        differs = read[whole[0]] != read[whole[1]]
        readings = " or ".join(f"{iso(read[order][np.argmax(differs)])}" for order in whole)
        raise Doubt(
            f"The dates are ambiguous, as day and month read both ways: {example(differs)} is {readings}.",
            [{"date_format": order} for order in sorted(whole, key=lambda order: np.ptp(read[order]))],
        )
    day_first, month_first = valid["dmy"] & ~valid["mdy"], valid["mdy"] & ~valid["dmy"]
    if not whole and day_first.any() and month_first.any():
        raise InputError(
            f"The dates mix two orders: {example(day_first)} has the day first and {example(month_first)} the month. "
            "Write them all as YYYY-MM-DD."
        )
    order = whole[0] if whole else "dmy" if day_first.any() else "mdy"
    spelled = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}[order]
    notes.append(f"Dates were read as {spelled} (--date-format).")
    return order


def _check_swapped(column: Column, cells: list[Written | None], order: str, place: Callable[[int], str]) -> None:
    """A spreadsheet set for the other order converts the dates up to the 12th, wrongly, and leaves the rest as text."""
    left = [_arranged(cell.parts, order) for cell in cells if cell is not None and cell.form == "either"]
    converted = {at: cell.parts for at, cell in enumerate(cells) if cell is not None and cell.form == "ymd"}
    if not left or not converted or any(day > 12 for _, _, day in converted.values()):
        return
    shown = np.array([_arranged(parts, "ymd") for parts in converted.values()])
    swapped = np.array([_arranged(parts, "ydm") for parts in converted.values()])
    # Swapping is to blame if it leaves far fewer holes in the calendar.
    holes = [(np.diff(np.unique(np.r_[left, days])) > 7).sum() for days in (shown, swapped)]
    if holes[0] >= holes[1] + 2:
        at = list(converted)[int(np.argmax(shown != swapped))]
        raise InputError(
            f"The dates are written in two ways, and some seem to have day and month swapped, as a spreadsheet does: "
            f"{text(column.values[at])!r} ({place(int(np.argmax(column.codes == at)))}). Download the file again "
            "without saving it from a spreadsheet, or write all dates as YYYY-MM-DD."
        )


def _year(year: int) -> int:
    return year if year > 99 else year + (2000 if year < 69 else 1900)


def _arranged(parts: tuple[int, ...], order: str) -> float:
    return _day(_year(parts[order.index("y")]), parts[order.index("m")], parts[order.index("d")])


def _day(year: int, month: int, day: int) -> float:
    with suppress(ValueError, OverflowError):
        if 1000 <= year <= 2200:
            return dt.date(year, month, day).toordinal() - _EPOCH
    return math.nan


def _from_number(number: int, recipe: Recipe, from_1904: bool = False) -> float:
    if recipe.day_zero is not None:
        return recipe.day_zero.toordinal() - _EPOCH + number if number < 100_000 else math.nan
    # Stata, SAS and R count from later days than Excel, so their numbers for our time are its numbers before 1974.
    if (60 if recipe.date_format == "excel" else 27_000) < number < 80_000:
        return number + _EXCEL + _FROM_1900_TO_1904 * from_1904
    for per_day in (86_400, 86_400_000):
        if 10_000 < number / per_day < 50_000:
            return number // per_day
    return _day(number // 10_000, number // 100 % 100, number % 100)


def _by_pattern(cell: object, pattern: str) -> float:
    with suppress(ValueError, re.error):
        day = cell if isinstance(cell, dt.date) else dt.datetime.strptime(text(cell), pattern)
        return _day(day.year, day.month, day.day)
    return math.nan
