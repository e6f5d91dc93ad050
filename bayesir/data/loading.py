"""The two ways in: `load` for one series, and `load_locations` for every place in a file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from bayesir.data.archive import Archive
from bayesir.data.opening import One
from bayesir.data.options import parse_options
from bayesir.data.populations import Table
from bayesir.data.series import Day, Series
from bayesir.errors import InputError


def load(
    source: One | Sequence[One],
    *,
    location: str | int | None = None,
    population: float | Table | None = None,
    start: Day | None = None,
    end: Day | None = None,
    **overrides: Any,
) -> Series:
    """Read one location's counts. The result's `notes` say what was understood.

    `source` is "north-dakota", "texas", "germany", a path, a DataFrame, a Series, or a list of those. An item
    `{"source": path, ...}` carries overrides for that file alone. `disease`, `as_of` and `groups` choose what to read.
    `population` may be a table of places or groups.

    A table that reads two ways raises `InputError`, which names the override that settles it. They are
    `columns`, `streams`, `holds`, `counts`, `line_list`, `missing`, `absent`, `duplicates`, `where`, `totals`,
    `location_column`, `population_column`, `date_column`, `as_of_column`, `date_format`, `day_zero`, `weeks`, `dated`,
    `period`, `skip_undated`, `sheet`, `header_row`, `separator`, `encoding` and `decimal`.
    """
    archive = Archive(source, location=location, population=population, start=start, end=end, many=False, **overrides)
    return archive.series()


class _Places(dict[str, Series | InputError]):
    """Series under their places' names, which can be looked up by their codes too."""

    def __missing__(self, code: object) -> Series:
        for series in self.values():
            if isinstance(series, Series) and series.code == code != "":
                return series
        raise KeyError(code)

    def __contains__(self, key: object) -> bool:
        return self.get(key) is not None

    def get(self, key: Any, default: Any = None) -> Any:
        try:
            return self[key]
        except KeyError:
            return default


def load_locations(
    source: One | Sequence[One],
    *,
    locations: Sequence[str | int] | None = None,
    population: float | Table | None = None,
    start: Day | None = None,
    end: Day | None = None,
    **overrides: Any,
) -> dict[str, Series | InputError]:
    """Read a source once and give each of its locations, or the listed ones, under its name as published.

    A location that cannot be read gives its error as a value, so that it does not stop the others.
    `population` may also be a mapping from location, or the path of a table with location and population columns.
    The other keywords are those of `load`.

    Returns:
        A dict with a `Series` or an `InputError` for each location. A location's code finds it too.

    Raises:
        InputError: if the source as a whole cannot be read.

    Examples:
        >>> from bayesir.data import load_locations
        >>> counties = load_locations("counties.csv", locations=["Ash", "Birch"])  # doctest: +SKIP
    """
    asked = overrides.pop("location", None) if locations is None else locations
    archive = Archive(source, population=population, start=start, end=end, **overrides | {"location": None})
    if asked is None and not archive.locations:
        series = archive.series()
        return {series.name: series}
    if asked is None:
        asked = archive.locations
    found = _Places()
    for each in [asked] if isinstance(asked, str) or not hasattr(asked, "__iter__") else asked:
        key = str(parse_options({"location": each}).location)
        try:
            series = archive.series(key)
            found[series.name] = series
        except InputError as error:
            found[key] = error
    return found
