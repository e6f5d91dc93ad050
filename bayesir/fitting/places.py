"""A source's places as they stood on any date. Every forecast gets its data here, so none sees anything later."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from hashlib import sha256

import pandas as pd

from bayesir.data import Series
from bayesir.data.archive import Archive
from bayesir.data.streams import RATES
from bayesir.errors import InputError
from bayesir.fitting.study import Study
from bayesir.forecast.growth.history import History
from bayesir.forecast.growth.learning import Regression, Versioned, learn, read_history
from bayesir.forecast.weeks import WEEK

Locations = Sequence[str | int] | str | None
# The label of a series whose source names no place.
UNNAMED = "all"
# Reading and learning take about 15 ms a place. One county's fit should not wait a minute for 3,000 others.
_MOST_OTHERS = 300


class Places:
    """A study's source, read once.

    Args:
        locations: those listed, "all", or by default whatever the study names: one, unless it lists several.
        one: refuse a list of places.
        end: the last day to read, unless the study gives one. It lifts a bundled study's usual window.

    Attributes:
        chosen: those places in the latest version, by code or else by name. One that cannot be read is its error.
        versions: the dates on which the source's versions were published. It is empty if there are none.
    """

    def __init__(
        self, study: Study, locations: Locations = None, *, one: bool = False, end: pd.Timestamp | None = None
    ) -> None:
        self.study, self._end = study, None if "end" in study.reading else end
        reading = dict(study.reading)
        named = reading.pop("location", None)
        one = one or (locations is None and not isinstance(named, list | tuple))
        self._archive = Archive(study.source, location=named if one else None, many=not one, **reading)
        self.versions = self._archive.versions
        self._asked: dict[str, str | int | None] = {}
        self.chosen: dict[str, Series | InputError] = {}
        self._rate: tuple[str, Callable[[float], float]] | None = None
        self._held: dict[tuple[str, pd.Timestamp], pd.Timestamp | None] = {}
        self._version: dict[pd.Timestamp, dict[str, Series | InputError]] = {}
        self._histories: dict[str, History | None] = {}
        for asked in [named] if one else self._listed(named if locations is None else locations):
            found = self._read(asked)
            if isinstance(found, InputError) and (one or asked is None):
                raise found
            key = str(asked) if isinstance(found, InputError) else found.key or UNNAMED
            self._asked[key], self.chosen[key] = asked, found

    def first(self) -> Series:
        """The first chosen place that can be read. Raises the first one's error if none can."""
        found = sorted(self.chosen.values(), key=lambda each: isinstance(each, InputError))[0]
        if isinstance(found, InputError):
            raise found
        return found

    def count(self, rate: str, counts_in_unit: Callable[[float], float]) -> None:
        """From now on, give a stream of rates as the counts behind them: so many a unit, given the population."""
        self._rate = rate, counts_in_unit
        self.chosen = {key: self._read(asked) for key, asked in self._asked.items()}

    def regressions(
        self,
        stream: str,
        wanted: Iterable[str] | None = None,
        date: pd.Timestamp | None = None,
        version: pd.Timestamp | None = None,
    ) -> dict[str, Regression]:
        """What the forecasts of `wanted` places, by default the chosen, learn from all places as `on` gives them."""
        if stream not in self._histories:
            self._histories[stream] = read_history(self.study.options.get("history"), stream)
        stood = {}
        for location in self._everyone:
            with suppress(InputError):
                stood[location] = self.on(location, date, version)
        archive = self._archive if version is None else self._archive.until(version)
        versions = {name: self._versions_of(own, archive) for name, own in stood.items() if len(self.versions)}
        names = [name for name in (self.chosen if wanted is None else wanted) if name in stood]
        # A place that has reported nothing but zeros is no evidence of how an epidemic grows.
        telling = {name: own for name, own in stood.items() if stream in own.streams and own.table[stream].any()}
        history, together = self._histories[stream], [name for name in names if name in telling]
        found = learn(telling, stream, history=history, wanted=together, versions=versions)
        return {name: found.get(name) or learn({name: stood[name]}, stream, history=history)[name] for name in names}

    def on(self, location: str, date: pd.Timestamp | None, version: pd.Timestamp | None) -> Series:
        """A place's periods up to `date`, as `version` had them. Without either, all of the latest.

        Raises `InputError` if there was nothing to read.
        """
        if version is None:
            found = self.chosen[location] if location in self.chosen else self._others[location]
        else:
            found = self._in_version(location, version)
        if isinstance(found, InputError):
            raise found
        if date is None or found.table["date"].iloc[-1] <= date:
            return found
        try:
            return found.window(None, date)
        except InputError:
            raise InputError(
                f"there are no data to fit on {date.date()}. Choose dates that the series covers."
            ) from None

    def first_version(self, location: str, date: pd.Timestamp) -> pd.Timestamp | None:
        """The first version that holds a place's report for `date`; None if the source has no versions.

        A place that is over a week late is not waited for: it then gets the first version that holds any place's.
        """
        later = self.versions[self.versions >= date]
        if later.empty:
            return self.versions[-1] if len(self.versions) else None
        own = (version for version in later[later < date + WEEK] if self.holds(location, date, version))
        anyone = (version for version in later if any(self.holds(key, date, version) for key in self._everyone))
        return next(own, None) or next(anyone, later[0])

    def holds(self, location: str, date: pd.Timestamp, version: pd.Timestamp) -> bool:
        """Whether a version has a place's figures up to `date`."""
        if (location, version) not in self._held:
            found = self._in_version(location, version)
            self._held[location, version] = None if isinstance(found, InputError) else last_report(found)
        last = self._held[location, version]
        return last is not None and last >= date

    @cached_property
    def _everyone(self) -> dict[str, str | int | None]:
        """How to ask for each of the source's places, and for any chosen one that is a sum or a part of those."""
        return {key: series.name for key, series in self._others.items()} | self._asked

    @cached_property
    def _others(self) -> dict[str, Series]:
        """The places that were not chosen; of very many, a sample that depends only on their names."""
        read = {series.name for series in self.chosen.values() if isinstance(series, Series)}
        names = sorted(self._archive.locations, key=lambda name: sha256(name.encode(errors="replace")).digest())
        others = (self._read(name) for name in names[:_MOST_OTHERS] if name not in read)
        return {series.key: series for series in others if isinstance(series, Series)}

    def _versions_of(self, series: Series, archive: Archive) -> Versioned:
        if self._rate is None:
            return archive
        rate, counts_in_unit = self._rate
        return _CountedArchive(archive, rate, counts_in_unit(series.population or 0))

    def _in_version(self, location: str, version: pd.Timestamp) -> Series | InputError:
        """Work goes version by version, so only the last one's places are kept."""
        if version not in self._version:
            self._version = {version: {}}
        if location not in self._version[version]:
            self._version[version][location] = self._read(self._everyone[location], version)
        return self._version[version][location]

    def _listed(self, locations: Locations) -> list[str | int | None]:
        if isinstance(locations, str) and locations == "all":
            return [*self._archive.locations] or [None]
        listed = [locations] if isinstance(locations, str) or not hasattr(locations, "__iter__") else list(locations)  # type: ignore[arg-type]
        if not listed:
            raise InputError('the list of locations is empty. Name some, or give "all".')
        return listed  # type: ignore[return-value]

    def _read(self, location: str | int | None, version: pd.Timestamp | None = None) -> Series | InputError:
        try:
            series = self._archive.series(location, as_of=version, end=self._end)
            return series if self._rate is None else _as_counts(series, *self._rate)
        except InputError as error:
            return error


class _CountedArchive:
    """One place's versions of a `rate`, as the counts behind them."""

    def __init__(self, archive: Archive, rate: str, counts_in_unit: float) -> None:
        self.locations, self.versions = archive.locations, archive.versions
        self._archive, self._rate, self._counts_in_unit = archive, rate, counts_in_unit

    def revisions(self, location: str | None, stream: str) -> pd.DataFrame:
        return (self._archive.revisions(location, self._rate) * self._counts_in_unit).round()


def _as_counts(series: Series, rate: str, counts_in_unit: Callable[[float], float]) -> Series:
    if series.population is None:
        raise InputError("the population is not known. Give it with --population.")
    periods = series.periods(rate)
    counts = (periods.pop("value") * counts_in_unit(series.population)).round()
    return replace(series, table=periods.assign(**{RATES[rate]: counts}))


def last_report(series: Series) -> pd.Timestamp:
    """The last day with a figure. A table may end in empty rows."""
    table = series.table
    return table["date"][table[list(series.streams)].notna().any(axis=1)].max()


def is_unnamed(series: Series) -> bool:
    """Whether nothing in the source says what was counted, so that the reader took its figures for cases."""
    return any("(--holds)" in note for note in series.notes)
