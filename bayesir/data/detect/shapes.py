"""Proposals for the shape of a table: merged labels, a reporting triangle, a column for each place, or a line list."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.data.detect import names
from bayesir.data.detect.dates import is_date, read_dates
from bayesir.data.detect.places import spellings
from bayesir.data.io import limits
from bayesir.data.io.cells import Column, fold, is_missing, text
from bayesir.data.layouts.records import Records
from bayesir.data.notes import Doubt
from bayesir.data.options import Recipe
from bayesir.data.streams import STREAMS, TESTED

# "delay_3", "d3", "lag 3", "value_3d" and "value_>80d".
_DELAY = re.compile(r"(?P<stem>[a-z ]*?) ?(?P<over>> ?)?(?P<delay>\d{1,3}) ?(?P<unit>d|days?|w|weeks?)?(?: \+)?")
_DELAY_STEM = re.compile(r"|value|d|(.* )?(delay|lag|verzug)( .*)?")
_VERDICT = re.compile("result|class|status|definition|diagnos")
_NOT_A_CASE = re.compile(r"negati\w+|neg|not (a )?case|non case|not detected|discarded|ruled out|descartado")
_CONFIRMED = re.compile(r"(is |lab |test |tested )?(confirmed|positive|case)")
_NO = re.compile("false|f|no|n")


def propose_series(records: Records, recipe: Recipe) -> Record:
    """Whether the table has exactly the form of a Series."""
    columns = {fold(column.name).replace(" ", "_"): column for column in records.columns}
    guided = recipe.columns or recipe.counts or recipe.holds or recipe.period or recipe.dated or recipe.line_list
    if guided or records.issues or "days" not in columns or len(columns) < len(records.columns):
        return {}
    for name, column in columns.items():
        # "new_cases" and "value" are for the general reader to make sense of.
        about, stem = names.meaning(name), name.removesuffix("_days").removesuffix(TESTED)
        own = column in records.figures and not about.stream and not about.generic and about.countable
        if not (name == "days" or stem in STREAMS or own or (stem != name and stem in columns)):
            return {}
    return {"shape": "series"}


def propose_merged(records: Records, recipe: Recipe) -> Record:
    """The columns whose labels are written once over their blocks of rows, as in merged cells."""
    found = []
    for at, column in enumerate(records.columns):
        labelling = names.is_place(column.name) or names.is_stratum(column.name)
        if not labelling or "" not in column.values or column.cell(0) == "":
            continue
        filled = column.map(lambda cell: cell != "")
        firsts = np.flatnonzero(np.r_[True, np.diff(records.rows) != 0])
        written = column.codes[firsts[filled[firsts]]]
        if records.headings:
            # In a wide table, only a column of wider places is merged. A blank province beside a country is none.
            rank = names.place_rank(column.name) or 0
            inner = [
                other for other in records.columns[at + 1 :] if "" not in other.values and names.is_place(other.name)
            ]
            merged = rank and any((names.place_rank(other.name) or 0) > rank for other in inner)
            merged = merged and len(set(written)) == len(written)
        else:
            # A label that only stood for its own row would come back on other dates.
            starts = len(pd.unique(records.days[filled]))
            repeats = len(pd.unique(np.cumsum(filled) * 10**6 + records.days)) < len(filled)
            merged = len(written) <= len(firsts) / 3 and starts <= len(set(written))
            merged = merged and (not repeats or starts == 1 < len(written))
        found += [column.name] * bool(merged)
    return {"filled_down": tuple(found)}


def propose_delays(records: Records, recipe: Recipe) -> Record:
    """A reporting triangle, with a column for each delay or a column of delays."""
    if records.issues or records.headings:
        return {} if records.issues else _dates_both_ways(records, recipe)
    step = records.step
    for column in records.columns:
        if names.is_delay(column.name) and column.numeric and len(pd.unique(records.days)) < len(records.days):
            delays = column.numbers()
            if ((delays >= 0) & (delays < limits.DAYS)).all() and not (delays % 1).any():
                return {"delays": {column.name: 1 if "days" in names.words(column.name) else step}}
    stems: dict[str, dict[Column, int]] = {}
    for column in records.columns:
        if (found := _DELAY.fullmatch(fold(column.name))) and _DELAY_STEM.fullmatch(found["stem"]):
            unit, own = {"d": 1, "w": 7}.get((found["unit"] or " ")[0], step), stems.setdefault(found["stem"], {})
            delay = int(found["delay"]) * unit
            own[column] = delay + unit * bool(found["over"] or delay in own.values())
    triangles = [
        each for each in stems.values() if len(each) >= 3 and min(each.values()) <= step and _is_triangle(each)
    ]
    if len(triangles) != 1 or {fold(each.name) for each in triangles[0]} & set(map(fold, recipe.named_columns)):
        return {}
    bins, last = triangles[0], max(triangles[0], key=triangles[0].__getitem__)
    # The last bin is open. Whatever it is called, it goes on with the numbers, or is still empty where the last is.
    waiting = last.map(is_missing) & (records.days > records.days.max() - bins[last])
    for column in records.figures:
        numbers = [re.findall(r"\d+", each.name) for each in (last, column)]
        counts_on = len(numbers[1]) == 1 and 0 <= int(numbers[1][0]) - int(numbers[0][0]) <= step
        empty = column.map(is_missing)
        unfilled = waiting.sum() > 1 and empty[waiting].all() and not empty[records.days.argmin()]
        # It must be a bin's size, and not that of a total of them.
        unfilled = unfilled and np.nansum(column.numbers() - np.nansum([each.numbers() for each in bins], axis=0)) < 0
        if column not in bins and not column.fractional and (counts_on or unfilled):
            bins[column] = max(bins.values()) + step
    return {"delays": {column.name: delay for column, delay in bins.items()}}


def _is_triangle(delays: dict[Column, int]) -> bool:
    """Bare numbers could be ages or places. As delays, the longer they are, the fewer dates have a figure yet."""
    if not all(re.fullmatch(r"(value ?)?\d+", fold(column.name)) for column in delays):
        return True
    empty = [int(column.map(is_missing).sum()) for column in sorted(delays, key=delays.__getitem__)]
    return bool((np.diff(empty) > 0).all())


def _dates_both_ways(records: Records, recipe: Recipe) -> Record:
    """A table with dates down its side and across its top has versions along one of them."""
    for column in records.columns[:-1]:
        versions = names.version_kind(column.name) == "versions" or column.name == recipe.as_of_column
        own = re.fullmatch(
            r"((reference|event|onset|target end) )?(date|datum|fecha)|week( ending)?", fold(column.name)
        )
        if (
            (versions or own or names.version_kind(column.name))
            and len(column.values) > 1
            and column.share(is_date) == 1
        ):
            lags = read_dates(column, recipe, records.place, []).days - records.days
            # Nothing is published before it happens, which tells a column of reports from one of anything else.
            if versions or not (lags > 0 if own else lags < 0)[~records.columns[-1].map(is_missing)].any():
                return {"date_column" if own else "as_of_column": column.name}
    return {}


def propose_place_columns(records: Records, recipe: Recipe, many: bool) -> Record:
    """Columns such as "Texas" or "TX_cases" are places' if one of them, their sum, or `many` were asked for."""
    # "Cass County" heads a place's counts, where "county" or "county code" heads the names of places.
    placed = [column for column in records.columns if records.holds_places(column)]
    headed = [
        each for each in placed if each.numeric and len(names.words(each.name)) > 1 and not names.is_code(each.name)
    ]
    figures = [column for column in records.columns if column in headed or column in records.figures]
    if records.headings or recipe.columns or len(headed) < len(placed) or len(figures) < 2:
        return {}
    asked = set() if recipe.location is None else spellings(recipe.location)
    split = {column.name: found for column in figures if (found := _place_and_stream(column.name))}
    places = {fold(place) for place, _ in split.values()}
    streams = sum(names.meaning(column.name).stream is not None for column in figures)
    alike = asked == {"all"} and _are_alike(records, figures)
    if asked & {fold(column.name) for column in figures} or ((many or alike) and streams <= 0.1 * len(figures)):
        return {"place_columns": {column.name: (column.name, "") for column in figures}}
    every = (many or (asked == {"all"} and not any(each.fractional for each in figures))) and len(split) == streams
    return {"place_columns": split} if len(places) > 1 and (asked & places or every) else {}


def _are_alike(records: Records, figures: list[Column]) -> bool:
    """Whether columns could be places that add up: counts of one kind, with a row for each date and stream."""
    streams = [
        each
        for each in records.columns
        if not each.numeric and each.share(lambda cell: names.meaning(cell).stream) > 0.5
    ]
    about = [names.meaning(column.name) for column in figures]
    if records.keys(streams).max() + 1 < len(records.days) or any(each.kind or not each.countable for each in about):
        return False
    order = np.lexsort((records.days, *(column.codes for column in streams)))
    steps = [np.diff(column.numbers()[order]) for column in figures]
    falls = [(each < 0).sum() / moves for each in steps if (moves := (np.abs(each) > 0).sum()) >= 10]
    return not any(column.fractional for column in figures) and not min(falls, default=1) < 0.02 < 0.25 < max(
        falls, default=0
    )


def _place_and_stream(name: str) -> tuple[str, str] | None:
    """A name such as "New York new cases", as its unknown words with those before them, and the rest."""
    words = re.findall(r"[^\W_]+", name)
    cuts = [(words[:at], words[at:]) for at in range(1, len(words))]
    for place, rest in [*cuts, *((last, first) for first, last in reversed(cuts))]:
        stream, other = names.meaning(" ".join(rest)), names.meaning(" ".join(place))
        if stream.stream and not stream.qualifiers and other.stream is None and not other.generic:
            return " ".join(place), " ".join(rest)
    return None


def propose_line_list(records: Records, recipe: Recipe) -> Record:
    if not (recipe.line_list or (recipe.line_list is None and not recipe.columns and _is_line_list(records))):
        return {}
    for column in records.columns if not recipe.line_list else ():
        # A laboratory's list holds those who tested negative too.
        name = fold(column.name)
        denial = _NO if _CONFIRMED.fullmatch(name) else _NOT_A_CASE if _VERDICT.search(name) else None
        cells = list(map(text, column.values)) if len(column.values) <= 30 else []
        if ruled_out := [cell for cell in cells if denial and denial.fullmatch(fold(cell))]:
            rest = [cell for cell in cells if cell and cell not in ruled_out]
            raise Doubt(
                f"Some rows have {ruled_out[0]!r} in {column.name!r}, and may not be cases.",
                [{"where": {column.name: kept}} for kept in ([[cell] for cell in rest] + [rest] * (len(rest) > 1))],
                "Repeat --where to keep several values, or give --line-list to count every row.",
            )
    ids = _ids(records)
    return {
        "line_list": True,
        "holds": recipe.holds or ("deaths" if re.search("death|died", fold(records.date_name)) else "cases"),
        "id_column": max(ids, key=lambda column: len(column.values)).name if ids else None,
    }


def _ids(records: Records) -> list[Column]:
    """The columns that could number the cases: most of their cells occur once, or all twice."""
    return [
        column
        for column in records.columns
        if ("id" in names.words(column.name) or fold(column.name) in ("case number", "case no"))
        and not names.is_place(column.name)
        and len(column.values) >= 0.5 * column.map(lambda cell: not is_missing(cell)).sum() > 0
    ]


def _is_line_list(records: Records) -> bool:
    """Whether each row is one case. Counts under an unknown name must never pass for that."""
    if records.headings:
        return False
    per_day = np.unique(records.days, return_counts=True)[1]
    uneven, ids = bool(np.ptp(per_day)), _ids(records)
    serials = [
        column
        for column in records.columns
        if (
            column in ids and (uneven or (len(column.values) == len(records.days) and "id" in names.words(column.name)))
        )
        or (uneven and fold(column.name) == "case" and len(column.values) == len(records.days))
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
    if any(column not in flags + serials for column in records.figures):
        return bool(serials) and personal and uneven
    unread = any(column.numeric and re.search("cases|deaths", fold(column.name)) for column in rest)
    return not unread and (uneven or (bool(serials) and personal))
