"""Numbered weeks: which system they follow, and the week that New Year splits."""

from __future__ import annotations

import datetime as dt
import math
from contextlib import suppress

import numpy as np

from bayesir.data.detect import names
from bayesir.data.io.cells import Column
from bayesir.data.notes import Doubt
from bayesir.errors import InputError

YearWeek = tuple[int, ...]


def system_of(column: Column, given: str | None, mark: str, weeks: set[YearWeek]) -> str:
    """ISO and MMWR give a 53rd week to different years, so one such week can tell them apart."""
    long = [week for week in weeks if week[1] == 53]
    fitting = [system for system in ("iso", "mmwr") if not any(math.isnan(_end(week, system)) for week in long)]
    if system := given or names.week_system(column.name) or mark or (fitting[0] if len(fitting) == 1 else ""):
        return system
    raise Doubt(
        f"The weeks in {column.name!r} could be ISO weeks (Monday to Sunday) or MMWR weeks (Sunday to Saturday).",
        # Year and week run together, as in 202501, is the CDC's habit.
        [{"weeks": system} for system in (("mmwr", "iso") if column.numeric else ("iso", "mmwr"))],
        "The publisher's notes should say whether it is --weeks iso or --weeks mmwr. "
        "For months, give --date-format month.",
    )


def last_days(column: Column, numbered: dict[int, YearWeek], system: str) -> tuple[np.ndarray, np.ndarray]:
    """The last day of each row's week, and the rows that hold its days in the other year.

    A table that pairs the week's number with the calendar year puts 30 December in "week 1" of the old year.
    """
    ends = np.array([_end(numbered[at], system) if at in numbered else np.nan for at in range(len(column.values))])
    starts = np.flatnonzero(np.r_[True, np.diff(column.codes) != 0])
    runs = [(0, 0), *(numbered.get(code, (0, 0)) for code in column.codes[starts].tolist()), (0, 0)]
    firsts = {week: at for at, week in reversed(list(enumerate(runs)))}
    moved = np.full(len(starts), np.nan)
    for at, (before, (year, week), after) in enumerate(zip(runs, runs[1:], runs[2:], strict=False)):
        if week not in (1, 52, 53):
            continue
        autumn = after == (year, 2) and runs[1][1] > 26 and firsts[year, week] == at + 1 < firsts[after]
        if autumn and week == 1 and before in ((year, 52), (year, 53)):
            raise InputError(
                f"Week 1 follows week {before[1]} and the year stays {year}, so it seems to name a season. "
                "Give each week its own year."
            )
        other, near, far = ((year + 1, 1), range(2, 27), 52) if week == 1 else ((year - 1, week), range(27, 52), 1)
        new_year = _number(dt.date(min(max(year + (week == 1), 1), 9999), 1, 1))
        stray = (year, far) in firsts and not any((year, number) in firsts for number in near)
        between = other in (before, after) and any(each[0] == year and each[1] in (far, 53) for each in (before, after))
        if 0 <= _end(other, system) - new_year < 6 and (stray or between or math.isnan(_end((year, week), system))):
            moved[at] = _end(other, system)
    moved = np.repeat(moved, np.diff(np.r_[starts, len(column.codes)]))
    return np.where(np.isnan(moved), ends[column.codes], moved), ~np.isnan(moved)


def _number(day: dt.date) -> int:
    return (day - dt.date(1970, 1, 1)).days


def _end(week: YearWeek, system: str) -> float:
    from epiweeks import Week

    with suppress(ValueError):
        if 1000 <= week[0] <= 2200:
            return _number(Week(week[0], week[1], "iso" if system == "iso" else "cdc").enddate())
    return math.nan
