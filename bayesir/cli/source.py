"""The SOURCE argument and the reading flags that every command with data shares."""

from __future__ import annotations

import argparse
import re
import sys
from typing import TYPE_CHECKING, Any

from bayesir.errors import InputError

if TYPE_CHECKING:
    from bayesir.data import Series

# Keyword of `load`, then what argparse needs. The flag is the keyword with dashes, unless `flag` says otherwise.
_OVERRIDES: dict[str, dict[str, Any]] = {
    "columns": {"flag": "--column", "action": "append", "metavar": "STREAM=NAME", "help": "the column of a stream"},
    "streams": {"action": "append", "metavar": "A,B", "help": "keep only these streams"},
    "holds": {"metavar": "STREAM", "help": "the stream of a table with one set of counts"},
    "counts": {"action": "append", "metavar": "[STREAM=]KIND", "help": "new or cumulative"},
    "line_list": {"action": argparse.BooleanOptionalAction, "help": "each row is one case"},
    "missing": {"action": "append", "metavar": "TEXT", "help": "a cell that means missing"},
    "absent": {"metavar": "MEANING", "help": "missing or zero: the new count where there is no row or an empty cell"},
    "duplicates": {"metavar": "RULE", "help": "sum, first or last, for rows that share a date"},
    "where": {"action": "append", "metavar": "COLUMN=VALUE", "help": "keep only these rows"},
    "location_column": {"metavar": "NAME", "help": "the column of locations"},
    "population_column": {"metavar": "NAME", "help": "the column of populations"},
    "date_column": {"metavar": "NAME", "help": "the column of dates"},
    "date_format": {"metavar": "FORMAT", "help": "dmy, mdy, ymd, excel, or a pattern like %%d%%m%%Y"},
    "day_zero": {"metavar": "DATE", "help": "the date of day 0, where days are numbered"},
    "weeks": {"metavar": "SYSTEM", "help": "iso or mmwr"},
    "dated": {"metavar": "SIDE", "help": "start or end: which day of its period a date is"},
    "period": {"metavar": "DAYS", "help": "the days that each count covers, or gaps for all since the row before"},
    "skip_undated": {"action": "store_const", "const": True, "help": "leave out rows that have no date"},
    "sheet": {"metavar": "NAME", "help": "a workbook's sheet, by name or number"},
    "header_row": {"type": int, "metavar": "N", "help": "the row of column names, from 1"},
    "separator": {"metavar": "MARK", "help": "one character, tab or space"},
    "encoding": {"metavar": "NAME", "help": "such as utf-8 or cp1252"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: a point or a comma"},
}


def add_source_arguments(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    """With `many`, --location repeats, --all-locations exists, and --population may name a table."""
    parser.add_argument(
        "source", nargs="+", metavar="SOURCE", help="north-dakota, texas, germany, data files or a study file"
    )
    if many:
        places = parser.add_mutually_exclusive_group()
        places.add_argument("--location", action="append", metavar="NAME", help="a place in the file; may be repeated")
        places.add_argument("--all-locations", action="store_true", help="every place in the file")
        parser.add_argument(
            "--population", type=_people_or_path, metavar="N", help="people at risk, or a location,population table"
        )
    else:
        parser.add_argument("--location", metavar="NAME", help="a place in the file, by name or code")
        parser.add_argument("--population", type=_people, metavar="N", help="people at risk")
    parser.add_argument("--start", metavar="DATE", help="first day to keep, as YYYY-MM-DD")
    parser.add_argument("--end", metavar="DATE", help="last day to keep")
    group = parser.add_argument_group("reading a file", "Each of these overrides a guess; most files need none.")
    for keyword, settings in _OVERRIDES.items():
        rest = {key: value for key, value in settings.items() if key != "flag"}
        group.add_argument(settings.get("flag", f"--{keyword.replace('_', '-')}"), dest=keyword, **rest)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that the user gave, for `load`. A repeated --location stays a list, for `load_locations`."""
    keywords = ("location", "population", "start", "end", *_OVERRIDES)
    given = {key: value for key in keywords if (value := getattr(args, key, None)) is not None}
    if isinstance(given.get("location"), list) and len(given["location"]) == 1:
        given["location"] = given["location"][0]
    if "columns" in given:
        given["columns"] = dict(_pair("--column STREAM=NAME", item) for item in given["columns"])
    if "streams" in given:
        given["streams"] = [name.strip() for item in given["streams"] for name in item.split(",")]
    if "where" in given:
        pairs = [_pair("--where COLUMN=VALUE", item) for item in given["where"]]
        given["where"] = {column: [value for name, value in pairs if name == column] for column, _ in pairs}
    if "counts" in given:
        from bayesir.data import FLOWS

        general = {stream: item for item in given["counts"] if "=" not in item for stream in FLOWS}
        given["counts"] = general | dict(_pair("--counts STREAM=KIND", item) for item in given["counts"] if "=" in item)
    if given.get("period", "").isdecimal():
        given["period"] = int(given["period"])
    return given


def read_series(args: argparse.Namespace) -> Series:
    """Load the series that the arguments name, and say on standard error what was understood."""
    from bayesir.workflows.study import open_study

    series = open_study(args.source, reading_options(args)).series()
    for note in series.notes:
        print(note, file=sys.stderr)
    return series


def _pair(form: str, item: str) -> tuple[str, str]:
    name, equals, value = item.partition("=")
    if not equals:
        raise InputError(f"{item!r} has no '='. Write it as {form}.")
    return name.strip(), value


def _people(given: str) -> float:
    if re.fullmatch(r"\d{1,3}(\.\d{3})+", given):
        raise argparse.ArgumentTypeError(f"write {given} without points, as {given.replace('.', '')}")
    try:
        return float(given.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", given) else given)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{given!r} is not a number of people, such as 779094") from None


def _people_or_path(given: str) -> float | str:
    return _people(given) if re.fullmatch(r"[-+\d.,_eE]+", given) else given
