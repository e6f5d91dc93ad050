"""The keywords that override the reader's guesses, checked as they would arrive from a study file."""

from __future__ import annotations

import codecs
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NoReturn

import pandas as pd

from bayesir.data.diseases import check_disease
from bayesir.data.series import as_day
from bayesir.data.streams import ACCUMULATING, LEVELS, STREAMS, TESTED, check_name
from bayesir.errors import InputError, choices

_ONE_OF = {
    "absent": ("missing", "zero"),
    "weeks": ("iso", "mmwr"),
    "dated": ("start", "end"),
    "decimal": (".", ","),
    "duplicates": ("sum", "first", "last"),
}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    location: str | None = None
    disease: str | None = None
    as_of: pd.Timestamp | None = None
    groups: str | None = None
    end: pd.Timestamp | None = None
    location_column: str | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    population_column: str | None = None
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    streams: tuple[str, ...] = ()
    holds: str | None = None
    counts: Mapping[str, str] = field(default_factory=dict)
    line_list: bool | None = None
    duplicates: str | None = None
    missing: tuple[str, ...] = ()
    absent: str = "missing"
    date_column: str | None = None
    as_of_column: str | None = None
    date_format: str | None = None
    day_zero: pd.Timestamp | None = None
    weeks: str | None = None
    dated: str | None = None
    period: int | str | None = None
    skip_undated: bool = False
    sheet: str | None = None
    header_row: int | None = None
    separator: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    @property
    def named_columns(self) -> list[str]:
        return [name for names in self.columns.values() for name in names]

    def wants(self, stream: str) -> bool:
        return not self.streams or stream.removesuffix(TESTED) in self.streams


def parse_options(given: Mapping[str, object]) -> Options:
    known = [option.name for option in fields(Options)]
    for key in given:
        if key not in known:
            names = ["population", "start", *known]
            raise InputError(f"There is no reading option {key!r}. {choices(key, names, most=len(names))}")
    return Options(**{key: _checked(key, value) for key, value in given.items() if value is not None})


def _checked(key: str, value: Any) -> Any:
    match key:
        case "line_list" | "skip_undated":
            return value if isinstance(value, bool) else _refuse(key, value, "true or false")
        case "header_row":
            return int(value) if _is_count(value) else _refuse(key, value, "a row number, from 1")
        case "period":
            if _is_count(value) and value <= 366:
                return int(value)
            return value if value == "gaps" else _refuse(key, value, "a number of days from 1 to 366, or 'gaps'")
        case "day_zero" | "as_of" | "end":
            return as_day(value, key)
        case "disease":
            return check_disease(_text(key, value))
        case "holds":
            return _stream(key, value)
        case "missing":
            return _texts(key, value)
        case "streams":
            names = tuple(_stream(key, name) for name in _texts(key, value))
            return names or _refuse(key, value, "at least one stream")
        case "where":
            return {
                _text(key, name): _texts(key, str(kept) if isinstance(kept, bool) else kept)
                for name, kept in _mapping(key, value, "column = value").items()
            }
        case "columns":
            pairs = _mapping(key, value, "stream = column").items()
            return {
                _stream(key, stream): tuple(dict.fromkeys(_texts(key, named))) or _refuse(key, named, "a column's name")
                for stream, named in pairs
            }
        case "counts":
            each = (
                dict.fromkeys(ACCUMULATING, value) if isinstance(value, str) else _mapping(key, value, "stream = kind")
            )
            if levels := [name for name in each if _stream(key, name) in LEVELS]:
                raise InputError(f"The option counts cannot take {levels[0]!r}: a level is neither new nor cumulative.")
            return {_stream(key, name): _one_of(key, kind, ("new", "cumulative")) for name, kind in each.items()}
        case "separator":
            mark = _SEPARATORS.get(_text(key, value), str(value))
            plain = len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'
            return mark if plain else _refuse(key, value, "one character, 'tab' or 'space'")
        case "encoding":
            try:
                "".encode(_text(key, value))
                return codecs.lookup(value).name
            except (LookupError, ValueError):
                _refuse(key, value, "an encoding such as 'utf-8', 'cp1252' or 'gbk'")
        case "date_format" if "%" not in _text(key, value):
            orders = ("dmy", "mdy", "ymd", "excel")
            return value if value in orders else _refuse(key, value, f"{', '.join(orders)} or a pattern like %d%m%Y")
    return _one_of(key, value, _ONE_OF[key]) if key in _ONE_OF else _text(key, value)


def _stream(key: str, name: object) -> str:
    try:
        return check_name(name.lower() if isinstance(name, str) and name.lower() in STREAMS else name)
    except InputError as error:
        raise InputError(f"The option {key} cannot take {name!r}. {error}") from None


def _refuse(key: str, value: object, wanted: str) -> NoReturn:
    raise InputError(f"The option {key} must be {wanted}, not {value!r}.")


def _is_count(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 1


def _text(key: str, value: object) -> str:
    # Whole numbers pass, because location codes and sheet numbers are written without quotes.
    if isinstance(value, str | numbers.Integral) and not isinstance(value, bool):
        return str(value)
    _refuse(key, value, "text")


def _texts(key: str, value: object) -> tuple[str, ...]:
    return tuple(_text(key, item) for item in (value if isinstance(value, list | tuple) else [value]))


def _mapping(key: str, value: object, form: str) -> Mapping[Any, Any]:
    return value if isinstance(value, Mapping) else _refuse(key, value, f"a table of {form}")


def _one_of(key: str, value: object, allowed: tuple[str, ...]) -> str:
    if isinstance(value, str) and value.lower() in allowed:
        return value.lower()
    raise InputError(f"The option {key} cannot take {value!r}. {choices(value, allowed)}")
