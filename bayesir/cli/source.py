"""The SOURCE argument and the reading flags that every command with data shares."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

from bayesir.base.types import Record
from bayesir.cli.values import names, people_or_path
from bayesir.errors import InputError

if TYPE_CHECKING:
    from bayesir.data import Series

# Keyword of `load`, then what argparse needs. The flag is the keyword with dashes, unless `flag` says otherwise.
_OVERRIDES: dict[str, dict[str, Any]] = {
    "columns": {
        "flag": "--column",
        "action": "append",
        "metavar": "STREAM=NAME",
        "help": "the column of a stream; several are added up",
    },
    "streams": {"action": "append", "metavar": "A,B", "help": "keep only these streams"},
    "holds": {"metavar": "STREAM", "help": "the stream of a table with one set of counts"},
    "counts": {"action": "append", "metavar": "[STREAM=]KIND", "help": "new or cumulative"},
    "line_list": {"action": argparse.BooleanOptionalAction, "help": "each row is one case"},
    "missing": {"action": "append", "metavar": "TEXT", "help": "a cell that means missing"},
    "absent": {"metavar": "MEANING", "help": "missing or zero: the new count where there is no row or an empty cell"},
    "duplicates": {"metavar": "RULE", "help": "sum, mean, first or last, for rows that share a date"},
    "where": {"action": "append", "metavar": "COLUMN=VALUE", "help": "keep only these rows"},
    "totals": {
        "flag": "--total",
        "action": "append",
        "metavar": "COLUMN=VALUE",
        "help": "the value whose rows hold the others', or none",
    },
    "location_column": {"metavar": "NAME", "help": "the column of locations"},
    "population_column": {"metavar": "NAME", "help": "the column of populations"},
    "date_column": {"metavar": "NAME", "help": "the column of dates"},
    "as_of_column": {"metavar": "NAME", "help": "the column that says when each row was published"},
    "date_format": {"metavar": "FORMAT", "help": "dmy, mdy, ymd, excel, month, or a pattern like %%d%%m%%Y"},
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


class _Once(argparse.Action):
    """For a flag that looks as if it could be repeated. By default argparse would drop all but the last."""

    def __call__(
        self, parser: argparse.ArgumentParser, args: argparse.Namespace, value: object, flag: str | None = None
    ) -> None:
        if (before := getattr(args, self.dest)) not in (None, value):
            parser.error(f"{flag} takes one value here, and was given {before} and {value}. Keep one.")
        setattr(args, self.dest, value)


def add_source_arguments(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    """With `many`, --location repeats and --all-locations exists."""
    parser.add_argument(
        "source", nargs="+", metavar="SOURCE", help="north-dakota, texas, germany, data files or a study file"
    )
    if many:
        places = parser.add_mutually_exclusive_group()
        places.add_argument("--location", action="append", metavar="NAME", help="a place in the file; may be repeated")
        places.add_argument("--all-locations", action="store_true", help="every place in the file")
    else:
        parser.add_argument("--location", action=_Once, metavar="NAME", help="a place in the file, by name or code")
    parser.add_argument(
        "--population", type=people_or_path, metavar="N", help="people at risk, or a table of places' or groups' own"
    )
    parser.add_argument(
        "--disease", action=_Once, metavar="NAME", help="such as influenza or covid; picks it from a file of several"
    )
    parser.add_argument(
        "--groups", action=_Once, metavar="COLUMN", help="keep this column's age groups or regions apart"
    )
    parser.add_argument("--as-of", metavar="DATE", help="read the data as they stood on this day (default: the latest)")
    parser.add_argument("--start", metavar="DATE", help="first day to keep, as YYYY-MM-DD")
    parser.add_argument("--end", metavar="DATE", help="last day to keep")
    group = parser.add_argument_group("reading a file", "Each of these overrides a guess; most files need none.")
    for keyword, settings in _OVERRIDES.items():
        rest = {key: value for key, value in settings.items() if key != "flag"}
        group.add_argument(settings.get("flag", f"--{keyword.replace('_', '-')}"), dest=keyword, **rest)


def reading_options(args: argparse.Namespace) -> Record:
    """The keywords that the user gave, for `load`. A repeated --location stays a list, for `load_locations`."""
    keywords = ("location", "population", "disease", "groups", "as_of", "start", "end", *_OVERRIDES)
    given = {key: value for key in keywords if (value := getattr(args, key, None)) is not None}
    if isinstance(given.get("location"), list) and len(given["location"]) == 1:
        given["location"] = given["location"][0]
    if "columns" in given:
        named = _gathered("--column STREAM=NAME", given["columns"])
        given["columns"] = {stream: own if len(own) > 1 else own[0] for stream, own in named.items()}
    if "streams" in given:
        given["streams"] = names(given["streams"])
    if "where" in given:
        given["where"] = _gathered("--where COLUMN=VALUE", given["where"])
    if "totals" in given:
        given["totals"] = {name: said[-1] for name, said in _gathered("--total COLUMN=VALUE", given["totals"]).items()}
    if "counts" in given:
        given["counts"] = _counts(given["counts"])
    if given.get("period", "").isdecimal():
        given["period"] = int(given["period"])
    return given


def read_series(args: argparse.Namespace) -> Series:
    """Load the series that the arguments name, and say on standard error what was understood."""
    from bayesir.fitting.study import load

    series = load(args.source, **reading_options(args))
    for note in series.notes:
        print(note, file=sys.stderr)
    return series


def _gathered(form: str, items: list[str]) -> dict[str, list[str]]:
    """Every value that a repeated flag gives each name."""
    found: dict[str, list[str]] = {}
    for item in items:
        name, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"{item!r} has no '='. Write it as {form}.")
        found.setdefault(next((key for key in found if key.lower() == name.strip().lower()), name.strip()), []).append(
            value
        )
    return found


def _counts(items: list[str]) -> dict[str, str]:
    from bayesir.data.streams import ACCUMULATING

    kinds = _gathered("--counts STREAM=KIND", [item if "=" in item else f"={item}" for item in items])
    for stream, said in kinds.items():
        if len(set(said)) > 1:
            raise InputError(f"--counts gives {stream or 'every stream'} as both {said[0]} and {said[-1]}. Keep one.")
    general = dict.fromkeys(ACCUMULATING, kinds.pop("")[0]) if "" in kinds else {}
    return general | {stream: said[0] for stream, said in kinds.items()}
