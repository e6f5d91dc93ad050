"""The share of each recent period that has been reported, from a source's versions to the record that a fit keeps."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.data import Series
from bayesir.forecast import truncation
from bayesir.forecast.growth.panel import date_of, day_numbers, last_day

# A period is final once its share is within 1% of 1, and that is sure to 3%.
_FINAL = (0.01, 0.03)


class Versioned(Protocol):
    """What is needed of an `Archive`."""

    @property
    def locations(self) -> list[str]: ...
    @property
    def versions(self) -> pd.DatetimeIndex: ...
    def revisions(self, location: str | None, stream: str) -> pd.DataFrame: ...


def shares_of(places: Mapping[str, Series], stream: str, versions: Mapping[str, Versioned]) -> dict[str, pd.DataFrame]:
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


def unsettled(late: pd.DataFrame) -> dict[str, list[float]]:
    """The periods from the first that is not final."""
    open_still = ((np.abs(np.log(late["share"])) > _FINAL[0]) | (late["sd"] > _FINAL[1])).cummax()
    return {date_of(day): [round(share, 4), round(sd, 4)] for day, share, sd in late[open_still].itertuples()}


def with_slip(late: Mapping[str, list[float]], periods: pd.DataFrame, end: int, slip: float) -> dict[str, list[float]]:
    """To the fit, a week that slipped is one more that holds an uncertain share of its count."""
    found = dict(late)
    for day in day_numbers(periods["date"]):
        if day > end - 7:
            share, sd = found.get(date_of(day), (1.0, 0.0))
            found[date_of(day)] = [round(share * math.exp(-slip), 4), round(math.hypot(sd, slip / 4), 4)]
    return found


def truncation_of(regression: Record) -> dict[str, pd.DataFrame]:
    """For each stream that is still filling up: `share` and `sd`, by each period's last day."""
    return {
        stream: pd.DataFrame(list(rows.values()), index=pd.DatetimeIndex(list(rows)), columns=["share", "sd"])
        for stream, rows in regression["completeness"].items()
    }


def describe_late(regression: Record, stream: str) -> str:
    """How incomplete a stream's last reports were found to be."""
    rows = regression["completeness"][stream]
    share, sd = rows[max(rows)]
    if regression.get("slip") and stream == regression["stream"]:
        return (
            f"beside the other places', the last week's {stream} look like a slip in reporting, and are taken for "
            f"about {share:.0%} of the true count"
        )
    return (
        f"{stream} from {min(rows)} on may still be revised. Going by {regression['versions']} versions of the data, "
        f"the last report holds {share:.0%} of its final count, give or take {share * sd:.0%}"
    )
