"""Rates that follow given values: by date, or from a stream of vaccine doses or of imported cases."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesir.data import Series
from bayesir.data.series import as_day
from bayesir.errors import InputError
from bayesir.models.expressions import number
from bayesir.models.priors import read_prior
from bayesir.spec.specification import Schedule
from bayesir.spec.timeline import Timeline


def read_schedule(name: str, given: object, first_day: pd.Timestamp, lower: float, upper: float) -> Schedule:
    """From a mapping of dates to the value from that date on, or to "inferred"."""
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError(f'the schedule of {name} must map dates to values, such as {{"2020-12-14": 0.002}}.')
    steps = {}
    for date, value in given.items():
        day = as_day(date, f"date in the schedule of {name}")
        assert day is not None
        own = isinstance(value, str) and value == "inferred"
        steps[(day - first_day).days] = (
            np.nan if own else read_prior(number(value, name), name, lower=lower, upper=upper)
        )
    days = sorted(steps)
    return Schedule(np.array(days), np.array([steps[day] for day in days], dtype=float))


def later_stretches(schedule: Schedule, time: Timeline) -> list[str]:
    """The dates of the inferred entries that have a value of their own.

    The first has the rate's own name, which also serves the days before the schedule, unless nothing but that entry
    divides the two.
    """
    inferred = [int(day) for day in schedule.days[np.isnan(schedule.values)]]
    divides = np.isnan(schedule.values[0]) and schedule.days[0] > time.seeding_days
    return [time.date(day) for day in inferred[0 if divides else 1 :]]


def imported_cases(series: Series, time: Timeline, lag: float) -> np.ndarray:
    """The imported cases of each latent day, `lag` days before their reports. NaN where none is known yet."""
    periods, daily = series.periods("imported"), np.zeros(time.days)
    for date, days, value in periods[["date", "days", "value"]].itertuples(index=False):
        last = time.day(date) - round(lag)
        np.add.at(daily, np.arange(last - days + 1, last + 1).clip(0, time.days - 1), max(value, 0) / days)
    daily[max(time.day(periods["date"].iloc[-1]) - round(lag) + 1, 1) :] = np.nan
    return daily


def dose_schedule(series: Series, population: float, first_day: pd.Timestamp) -> Schedule:
    """The rate per head that gives out the first doses reported.

    Doses go to the unvaccinated whether or not they have been infected, so the rate is doses over everyone not yet
    vaccinated. It is 0 before the first report, and keeps the last two weeks' mean after the last.
    """
    periods = series.periods("vaccinations")
    last = (periods["date"] - first_day).dt.days.to_numpy()
    first = last - periods["days"].to_numpy() + 1
    days = np.arange(first[0], last[-1] + 1)
    daily = np.full(len(days), np.nan)
    for start, end, doses in zip(first - days[0], last - days[0], periods["value"], strict=True):
        daily[start : end + 1] = doses / (end - start + 1)
    known = ~np.isnan(daily)
    # A downward correction takes back doses that were counted earlier.
    total = np.minimum.accumulate(np.cumsum(np.interp(days, days[known], daily[known]))[::-1])[::-1].clip(0)
    if total[-1] >= population:
        raise InputError(
            f"there are {total[-1]:,.0f} vaccinations among {population:,.0f} people. Give first doses only."
        )
    rates = -np.diff(np.log1p(-total / population), prepend=0)
    return Schedule(
        np.concatenate([[min(days[0] - 1, 0)], days, [days[-1] + 1]]),
        np.concatenate([[0], rates, [rates[-14:].mean()]]),
    )
