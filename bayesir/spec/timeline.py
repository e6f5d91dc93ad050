"""The latent days of a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Timeline:
    """Latent time runs for `days` days from `first_day`, which lies `seeding_days` days before the data so that delayed
    reports have a past.

    The data tell of infections from day `informed_from` on: the first day of the data, or earlier where every stream
    is long delayed. Whatever changes by the week takes a new value on each day in `knots`.
    """

    first_day: pd.Timestamp
    days: int
    seeding_days: int
    informed_from: int
    knots: np.ndarray

    @property
    def weeks(self) -> pd.DatetimeIndex:
        """The first informed day of each weekly value."""
        return self.dates(np.concatenate([[self.informed_from], self.knots]))

    @property
    def data_start(self) -> pd.Timestamp:
        """The first day of the fitted data, which users know as day 0."""
        return self.first_day + pd.Timedelta(days=self.seeding_days)

    @property
    def horizon(self) -> int:
        """The number of days that the weekly values cover. A forecast adds knots past the data."""
        return max(self.days, int(self.knots[-1]) + 4) if len(self.knots) else self.days

    @property
    def last_day(self) -> pd.Timestamp:
        return self.first_day + pd.Timedelta(days=self.days - 1)

    def dates(self, days: np.ndarray) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.first_day + pd.to_timedelta(days, unit="D"))

    def date(self, day: int) -> str:
        return str((self.first_day + pd.Timedelta(days=int(day))).date())

    def day(self, date: str | pd.Timestamp) -> int:
        return (pd.Timestamp(date) - self.first_day).days

    def week_of(self, day: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.knots, day, side="right")

    def weekday_of(self, day: np.ndarray | int) -> np.ndarray:
        return np.asarray((self.first_day.weekday() + day) % 7)


def weekly_knots(days: int, informed_from: int) -> np.ndarray:
    """Counted back from the end, so that the last value has a whole week of data."""
    return np.arange(days - 7, informed_from, -7)[::-1]
