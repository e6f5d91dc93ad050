"""Earlier seasons, of the same or a related signal, boiled down to a rule and a usual year."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.data import Series, load_locations
from bayesir.data.detect.places import spellings
from bayesir.errors import InputError, choices
from bayesir.forecast.growth import rules, shipped, time_of_year
from bayesir.forecast.growth.panel import Panel, last_day, panel_of
from bayesir.forecast.growth.rules import Rule
from bayesir.forecast.growth.signals import GROWTH, HORIZONS, Signals, signals_of
from bayesir.forecast.growth.usual_year import evidence_of

SHIPPED = ("us-influenza", "us-rsv")
# A place is taken for the one that a table names if their populations differ by less than this share.
_SAME_PLACE = 0.15
# Less than half a year shows no season.
FEWEST_WEEKS = 26
# A history is the evidence for how a season runs, so it is held to the default far less than a file's own past is.
_HOLD = 0.1
# Of a signal that is not a count, this share of the last year's low level is taken to be other illnesses.
_BACKGROUND = 0.8
# What is left is scaled to counts that peak near 300 a week, as a middling state's admissions do, over a floor of 3%.
_PEAK, _FLOOR = 300.0, 0.03


@dataclass(frozen=True, eq=False)
class Experience:
    """What the weeks from `first` to `last` (days since 1970) taught.

    `calendar` is the regression's usual growth, and `year` the coefficients of the model's. A shipped table also has a
    usual season's `admissions` for one person.
    """

    rule: Rule
    calendar: np.ndarray
    year: np.ndarray
    first: int
    last: int
    admissions: float | None = None


@dataclass(frozen=True, eq=False)
class History:
    """Earlier seasons as weekly values, or without a `panel` the shipped table of that name."""

    name: str
    panel: Panel | None = None

    def known_on(self, day: int) -> Experience | None:
        """What its weeks up to `day` teach. None if they are too few, or if a shipped table holds later ones."""
        return _shipped(self.name, day) if self.panel is None else _learned(self.panel, min(day, self.panel.end), day)


def read_history(source: object, stream: str | None = None) -> History | None:
    """Earlier seasons from the name of a shipped table, or from anything that `load` reads, for one place or many.

    Of several streams it takes `stream`, or else the first. Raises `InputError` if they cannot be read or are short.
    """
    if source is None or isinstance(source, History):
        return source
    if isinstance(source, str) and source == "none":
        return None
    if isinstance(source, str) and source in SHIPPED:
        return History(source)
    named = isinstance(source, str | os.PathLike)
    if isinstance(source, str | os.PathLike) and not Path(source).exists():
        raise InputError(
            f"the history {str(source)!r} is not a file or a shipped table. {choices(str(source), SHIPPED)}"
        )
    if not named and not isinstance(source, Series | pd.DataFrame):
        raise InputError(f"history must be a file, a table or one of: {', '.join(SHIPPED)}. It is {source!r}.")
    found = _history_places(source)
    stream = stream if stream in found[0].streams else found[0].streams[0]
    found = [series for series in found if stream in series.streams]
    panel = panel_of([series.periods(stream) for series in found], stream, max(map(last_day, found)))
    if (weeks := int(np.isfinite(panel.counts).any(axis=0).sum())) < FEWEST_WEEKS:
        raise InputError(
            f"the history has {weeks} whole weeks, and needs {FEWEST_WEEKS} to show a season. "
            "Give a longer one, with daily or weekly figures."
        )
    return History(Path(str(source)).name if named else "the table given", panel)


def _history_places(source: object) -> list[Series]:
    if isinstance(source, Series):
        return [source]
    errors = []
    # A related signal need not be any stream that has a name, and nothing here turns on which it is.
    readings: list[Record] = [{}, {"holds": "cases", "counts": {"cases": "new"}}]
    for reading in readings:
        try:
            found = list(load_locations(source, **reading).values())
        except InputError as error:
            found = [error]
        if read := [series for series in found if isinstance(series, Series)]:
            return read
        errors += found[:1]
    raise InputError(f"the history cannot be read. Give it the columns date, location and value. {errors[-1]}")


def shipped_history(disease: str | None, places: Sequence[Series]) -> History | None:
    """The table that is of this disease, and of most of these places."""
    for name in SHIPPED:
        table = shipped.table(name)
        if table["disease"] == disease and 2 * sum(_is_among(each, table["places"]) for each in places) > len(places):
            return History(name)
    return None


def _is_among(series: Series, populations: Mapping[str, float]) -> bool:
    """A code such as 05 or WA means other places elsewhere, so the population must agree too."""
    keys = spellings(series.name) | spellings(series.key)
    return any(abs((series.population or 0) / populations[key] - 1) < _SAME_PLACE for key in keys & populations.keys())


def as_counts(panel: Panel) -> Panel:
    """Counts as they are. Any other signal, such as a percentage of visits, is made to look like them."""
    values = panel.counts
    if np.mean(values[np.isfinite(values)] % 1 == 0) > 0.5:
        return panel
    low = pd.DataFrame(values.T).rolling(52, min_periods=1).quantile(0.1).to_numpy().T
    above = np.maximum(values - _BACKGROUND * low, 0)
    peak = pd.DataFrame(above).quantile(0.9, axis=1).to_numpy()[:, None]
    return Panel(_PEAK * (above / np.where(peak > 0, peak, np.nan) + _FLOOR), panel.end)


def without_others(table: np.ndarray) -> np.ndarray:
    """A design as if each place were alone in its file."""
    return table * [not (term.startswith("others") or term.endswith("_lead")) for term in rules.TERMS]


def experience_of(signals: Signals, start: Rule) -> Experience:
    # A year's own weeks must not tell it its season, or the calendar would seem surer than it is.
    growth = time_of_year.seasonal_growth(signals, time_of_year.around(signals.ends), years="other")
    table, weight = rules.design(signals, time_of_year.season_ahead(growth)), rules.evidence(signals)
    alone = rules.regress(without_others(table), signals.outcomes, weight, start.alone, _HOLD)
    among = rules.regress(table, signals.outcomes, weight, start.among, _HOLD)
    if not signals.company:
        # One place cannot show what others are worth, so the default's word on growth stands.
        among[:, : len(GROWTH)] = start.among[:, : len(GROWTH)]
    calendar, year = time_of_year.calendar_of(signals), evidence_of(signals)[0].growth()
    return Experience(Rule(alone, among), calendar, year, int(signals.ends[0]), int(signals.ends[-1]))


@lru_cache(maxsize=4)
def _learned(panel: Panel, until: int, today: int) -> Experience | None:
    known, default = panel.until(until), shipped.default(today)
    if np.isfinite(known.counts).any(axis=0).sum() < FEWEST_WEEKS:
        return None
    nothing = np.zeros((HORIZONS, len(rules.TERMS)))
    return experience_of(signals_of(as_counts(known)), default.change if default else Rule(nothing, nothing))


def _shipped(name: str, day: int) -> Experience | None:
    if (table := shipped.edition(name, day)) is None:
        return None
    first, last = (int(np.datetime64(table[end], "D").astype(int)) for end in ("first", "last"))
    calendar, year = np.array(table["calendar"]), np.array(table["year"])
    return Experience(shipped.read_rule(table["change"]), calendar, year, first, last, table["admissions"] / 100_000)
