"""What a forecast learns from the past: of its own place, of the others in the file, and of earlier seasons.

A regression is a plain record, kept with the fit, so that a loaded fit forecasts the same. It always has
- `kept`: the mean and sd, over draws, of the share of growth that is left after a week;
- `completeness`: by stream and period end, the share reported so far and the sd of its log; and `versions`, a count.
Where there is enough to learn from, it also has
- `stream`, and `end`: the last day of the week from which the forecast sets out;
- `centre`, `scale` and `degrees`: the Student t law of log(count + 1) in each of the next weeks;
- `slip`: the log of the factor by which the law corrected that week's count, which is nearly always 0;
- `season`: the usual growth in each week of the coming year;
- `weights`, `places` and `weeks`: what each rule earned, and on how much.
With weekly counts it has `past`, which holds them, and `row`, the place's own among them.
With a history it has `history`, its name, and `history_span`, which is None if it could not be used.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.data import Series, load_locations
from bayesir.data.streams import FLOWS, LEVELS, RATES
from bayesir.errors import InputError, choices
from bayesir.forecast import truncation
from bayesir.forecast.growth import tables
from bayesir.forecast.growth.history import FEWEST_WEEKS, SHIPPED, History
from bayesir.forecast.growth.outlook import DEGREES, outlook_of
from bayesir.forecast.growth.panel import date_of, day_numbers, last_day, panel_of
from bayesir.forecast.growth.past import Past, read_past
from bayesir.forecast.growth.signals import in_holidays, signals_of

Regression = Record
# A lone series of up to this many weeks teaches too little, and its fitted model knows more of it than any rule.
SHORT_WEEKS = 16
# The rules look back over this many weeks.
_FEWEST_WEEKS = 4
# More places than this add memory, and no knowledge: thousands of counties learn in batches.
_MOST_PLACES = 250
# The law is of counts of people, whose chance variation is known.
_COUNTED = {*FLOWS, *LEVELS} - {"wastewater"}
# A rate is for this many people, and is learned from as the counts behind it.
_PER = 100_000
# A period is final once its share is within 1% of 1, and that is sure to 3%.
_FINAL = (0.01, 0.03)
# A correction to the last count counts as a slip from this size, about a fifth.
_NOTABLE_SLIP = 0.2


class Versioned(Protocol):
    """What is needed of an `Archive`."""

    @property
    def locations(self) -> list[str]: ...
    @property
    def versions(self) -> pd.DatetimeIndex: ...
    def revisions(self, location: str | None, stream: str) -> pd.DataFrame: ...


def learn(
    places: Mapping[str, Series],
    stream: str | None = None,
    *,
    history: object = None,
    wanted: Iterable[str] | None = None,
    versions: Mapping[str, Versioned] | None = None,
) -> dict[str, Regression]:
    """A regression for each `wanted` place, by default all, from no period that ends after that place's last day.

    Args:
        places: every place in the file, with its whole past, as it stood on the forecast's date.
        stream: the one whose growth is forecast; by default the first of the first wanted place.
        history: earlier seasons, in any form that `read_history` takes.
        versions: for each place, an archive that ends on the forecast's date.
    """
    names = list(places if wanted is None else wanted)
    if not names:
        return {}
    stream = stream or places[names[0]].streams[0]
    earlier = read_history(history, stream)
    streams = dict.fromkeys(name for place in names for name in places[place].streams if name in _COUNTED)
    late = {name: _completeness(places, name, versions or {}) for name in streams}
    by_end = defaultdict(list)
    for name in names:
        by_end[last_day(places[name])].append(name)
    regressions = {}
    for end, group in by_end.items():
        laws: dict[str, Regression] = {}
        for batch in _batches(places):
            if not batch.keys().isdisjoint(group):
                laws |= _laws(batch, stream, end, earlier, late.get(stream, {}))
        for name in group:
            filling = {key: _written(own[name]) for key, own in late.items() if name in own}
            regressions[name] = {
                "kept": list(tables.default().kept),
                "completeness": {key: rows for key, rows in filling.items() if rows},
                "versions": len(versions[name].versions) if versions and name in versions else 0,
                **({"history": earlier.name, "history_span": None} if earlier else {}),
                **laws.get(name, {}),
            }
    return {name: regressions[name] for name in names}


def learned_by(regression: Regression, day: pd.Timestamp) -> Regression:
    """The regression of the same place, from the weeks of its past that had ended by `day`."""
    kept = {key: regression[key] for key in ("kept", "completeness", "versions", "history") if key in regression}
    past = read_past(regression["past"]).until(int(day_numbers(pd.DatetimeIndex([day]))[0]))
    unused = {"history_span": None} if past.history else {}
    return kept | unused | _predicted(past, 0.0)[regression["row"]]


def read_history(source: object, stream: str | None = None) -> History | None:
    """Earlier seasons from the name of a shipped table, or from anything that `load` reads, for one place or many.

    Of several streams it takes `stream`, or else the first. Raises `InputError` if they cannot be read or are short.
    """
    if source is None or isinstance(source, History):
        return source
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


def truncation_of(regression: Regression) -> dict[str, pd.DataFrame]:
    """For each stream that is still filling up: `share` and `sd`, by each period's last day."""
    return {
        stream: pd.DataFrame(list(rows.values()), index=pd.DatetimeIndex(list(rows)), columns=["share", "sd"])
        for stream, rows in regression["completeness"].items()
    }


def describe(regression: Regression) -> list[str]:
    """What a regression's law was learned from, as notes."""
    others = regression["places"] - 1
    company = f" and {others} other{'s' * (others > 1)}" if others else ""
    labels = {
        "history": f"a rule from {regression.get('history')}",
        "file": "a rule from these data",
        "default": "the default for epidemics at large",
        "flat": "no change",
    }
    weights = [(labels[key], own) for key, own in sorted(regression["weights"].items(), key=lambda item: -item[1])]
    notes = [
        f"it is learned from {regression['weeks']} weeks of {regression['stream']} in this place{company}, "
        f"to {regression['end']}",
        "the weights that those weeks leave: " + "; ".join(f"{label}, {own:.0%}" for label, own in weights),
    ]
    if slip := regression.get("slip"):
        notes.append(f"the last week's count looks like a slip in reporting, and is multiplied by {np.exp(slip):.2g}")
    if in_holidays(day_numbers(pd.DatetimeIndex([regression["end"]])))[0]:
        notes.append(
            "the data end around Christmas and New Year, when growth is mostly put down to the holidays and not "
            "carried on. So the forecast may part from the fitted Rt, and will be late if a new wave has begun"
        )
    if span := regression.get("history_span"):
        notes.append(f"the history {regression['history']} covers {span[0]} to {span[1]}")
    elif "history" in regression:
        notes.append(f"the history {regression['history']} is not used: it runs past the last day of the data")
    return notes


def describe_late(regression: Regression, stream: str) -> str:
    """How incomplete a stream's last reports were found to be."""
    rows = regression["completeness"][stream]
    share, sd = rows[max(rows)]
    return (
        f"{stream} from {min(rows)} on may still be revised. Going by {regression['versions']} versions of the data, "
        f"the last report holds {share:.0%} of its final count, give or take {share * sd:.0%}"
    )


def _history_places(source: object) -> list[Series]:
    if isinstance(source, Series):
        return [source]
    errors = []
    # A related signal need not be any stream that has a name, and nothing here turns on which it is.
    for reading in ({}, {"holds": "cases"}):
        try:
            found = list(load_locations(source, **reading).values())
        except InputError as error:
            found = [error]
        if read := [series for series in found if isinstance(series, Series)]:
            return read
        errors += found[:1]
    raise InputError(f"the history cannot be read. Give it the columns date, location and value. {errors[-1]}")


def _batches(places: Mapping[str, Series]) -> list[dict[str, Series]]:
    """The places that learn together, whichever of them are wanted and however they were listed."""
    names, count = sorted(places), -(-len(places) // _MOST_PLACES)
    return [{name: places[name] for name in names[first::count]} for first in range(count)]


def _laws(
    places: Mapping[str, Series], stream: str, end: int, history: History | None, late: Mapping[str, pd.DataFrame]
) -> dict[str, Regression]:
    """The law of the weeks after `end`, for each place that has one."""
    names = [name for name, series in places.items() if stream in series.streams]
    if stream in RATES:
        names = [name for name in names if places[name].population]
    if stream not in {*_COUNTED, *RATES} or not names:
        return {}
    periods, doubt = [places[name].periods(stream) for name in names], np.zeros(len(names))
    for index, (name, own) in enumerate(zip(names, periods, strict=True)):
        if stream in RATES:
            own["value"] *= (places[name].population or 0) / _PER
        if name in late:
            days = day_numbers(own["date"])
            filling = late[name].reindex(days)
            own["value"] /= filling["share"].fillna(1).to_numpy()
            last_week = filling["sd"].fillna(0).to_numpy()[(days > end - 7) & (days <= end)]
            doubt[index] = last_week.sum() / max(len(last_week), 1)
    return dict(zip(names, _predicted(Past(stream, panel_of(periods, stream, end), history), doubt), strict=True))


def _predicted(past: Past, doubt: np.ndarray | float) -> list[Regression]:
    """For each place of the panel. `doubt` is the sd of the log of its last count."""
    panel, plain = past.panel, past.plain()
    experience, known = past.history.known_on(panel.end) if past.history else None, np.isfinite(panel.counts)
    found: list[Regression] = [{"past": plain, "row": row} for row in range(len(known))]
    weeks, present = int(known.any(axis=0).sum()), int((known.sum(axis=1) >= _FEWEST_WEEKS).sum())
    if not present or (present == 1 and weeks <= SHORT_WEEKS and experience is None):
        return found
    signals = signals_of(panel, doubt)
    outlook = outlook_of(signals, experience)
    slips = np.nan_to_num(signals.anchor[:, -1] - np.log1p(panel.counts[:, -1].clip(0)))
    slips = np.where(np.abs(slips) > _NOTABLE_SLIP, slips, 0).round(4).tolist()
    shared = {
        "stream": past.stream,
        "end": date_of(panel.end),
        "degrees": DEGREES,
        "season": outlook.season.round(3).tolist(),
        "weights": {name: round(weight, 3) for name, weight in outlook.weights.items()},
        "places": present,
        "weeks": weeks,
        **({"history_span": [date_of(experience.first), date_of(experience.last)]} if experience else {}),
    }
    for place, own, centre, scale, slip in zip(found, known, outlook.centre, outlook.scale, slips, strict=True):
        if own[-2 * _FEWEST_WEEKS :].sum() >= _FEWEST_WEEKS and np.isfinite(centre + scale).all():
            place |= shared | {"centre": centre.round(4).tolist(), "scale": scale.round(4).tolist(), "slip": slip}
    return found


def _completeness(
    places: Mapping[str, Series], stream: str, versions: Mapping[str, Versioned]
) -> dict[str, pd.DataFrame]:
    """For each place with versions: the `share` and `sd` of its periods, by day number."""
    found = {
        name: versions[name].revisions(name if versions[name].locations else None, stream)
        for name, series in sorted(places.items())
        if name in versions and stream in series.streams and len(versions[name].versions) > 1
    }
    if not (found := {name: table for name, table in found.items() if not table.empty}):
        return {}
    published = np.unique(np.concatenate([day_numbers(table.columns) for table in found.values()]))
    ends = np.unique(np.concatenate([day_numbers(table.index) for table in found.values()]))
    published = published[published > published[-1] - truncation.MEMORY_DAYS]
    ends = ends[(ends > published[0] - truncation.LONGEST_DAYS) & (ends <= max(map(last_day, places.values())))]
    counts = [
        pd.DataFrame(table.to_numpy().T, day_numbers(table.columns), day_numbers(table.index))
        .reindex(index=published, columns=ends)
        .to_numpy()
        for table in found.values()
    ]
    shares, sds = truncation.completeness(truncation.Versions(np.array(counts), published, ends))
    return {
        name: pd.DataFrame({"share": share, "sd": sd}, index=ends).loc[np.isin(ends, own)]
        for name, share, sd in zip(found, shares, sds, strict=True)
        for own in [day_numbers(places[name].periods(stream)["date"])]
    }


def _written(late: pd.DataFrame) -> dict[str, list[float]]:
    """The periods from the first that is not final."""
    unsettled = ((np.abs(np.log(late["share"])) > _FINAL[0]) | (late["sd"] > _FINAL[1])).cummax()
    return {date_of(day): [round(share, 4), round(sd, 4)] for day, share, sd in late[unsettled].itertuples()}
