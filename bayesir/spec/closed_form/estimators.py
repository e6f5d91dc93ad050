"""Closed-form estimates of the rates, which need no sampling."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesir.base.types import Record
from bayesir.data import Series
from bayesir.data.series import end_was_chosen
from bayesir.errors import InputError, choices
from bayesir.spec.closed_form.rise import first_rise

METHODS = ("day-by-day", "early-growth")
# Growth is read off two weeks of weekly averages, so that neither a weekday nor one odd week ends a rise.
_GROWTH_DAYS = 15


@dataclass(frozen=True)
class Estimate:
    """`daily` has each day's `r0`, `gamma` and `beta` (NaN where a day has none), for the day-by-day method.

    `first_day` and `last_day` are the ISO dates between which early growth was measured.

    Examples:
        >>> bayesir.estimate(series).to_dict()
    """

    method: str
    beta: float
    gamma: float
    r0: float
    growth_rate: float | None = None
    xi: float | None = None
    days_used: int = 0
    days_skipped: int = 0
    daily: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    first_day: str | None = None
    last_day: str | None = None

    def to_dict(self) -> Record:
        """The figures that this method gives, as plain values.

        Returns:
            A dict that JSON can hold.
        """
        return {name: value for name, value in vars(self).items() if value is not None and name != "daily"}


def day_by_day(susceptible: ArrayLike, infectious: ArrayLike, removed: ArrayLike) -> pd.DataFrame:
    """R0, gamma and beta from S, I and R on each pair of consecutive days (Nguyen and Sedai)."""
    s, i, r = (np.asarray(values, dtype=float) for values in (susceptible, infectious, removed))
    people, removals = (s + i + r)[:-1], np.diff(r)
    with np.errstate(divide="ignore", invalid="ignore"):
        r0 = -2 * people / removals * np.diff(s) / (s[1:] + s[:-1])
        excess, share = r0 * s[:-1] / people - 1, removals / i[:-1]
        gamma = np.where(np.abs(excess) < 1e-12, share, np.log1p(excess * share) / excess)
        table = pd.DataFrame({"r0": r0, "gamma": gamma, "beta": r0 * gamma})
    return table.where(np.isfinite(table).all(axis=1))


def early_growth(days: ArrayLike, cumulative: ArrayLike) -> float:
    """The slope through the origin of ln(C(t)/C(0)) on t (Wasala Mudiyanse)."""
    t, total = np.asarray(days, dtype=float), np.asarray(cumulative, dtype=float)
    t = t - t[0]
    return float(t @ np.log(total / total[0]) / (t @ t))


def removals(series: Series) -> pd.DataFrame:
    """Recoveries and deaths together, over the periods for which the series has all that it records of them."""
    table = series.periods("recovered")
    if "deaths" in series.streams:
        both = table.merge(series.periods("deaths"), on=["date", "days"])
        table = both.assign(value=both["value_x"] + both["value_y"])[["date", "days", "value"]]
    return table


def estimate(
    series: Series,
    *,
    method: str | None = None,
    infectious_period: float | None = None,
    immunity: float | None = None,
) -> Estimate:
    """Closed-form rates: day by day where the series has daily `active` and `recovered`, else from early growth.

    Early growth is measured over the first sustained rise in cases, or over the whole series if that was given an
    `end`. Where there is no rise it warns, and takes the whole series too.
    It assumes an `infectious_period` (7 days by default); `immunity`, in days, gives xi.

    Returns:
        An `Estimate`.

    Raises:
        InputError: for an unknown method, or a series that lacks the streams which it needs.

    Examples:
        >>> bayesir.estimate(series).r0
    """
    if method is not None and method not in METHODS:
        raise InputError(f"unknown method {method!r}. {choices(method, METHODS)}")
    for name, days in (("infectious period", infectious_period), ("duration of immunity", immunity)):
        if days is not None and not 0 < days < np.inf:
            raise InputError(f"the {name} must be a positive number of days, and is {days}.")
    xi = None if immunity is None else 1 / immunity
    possible = {"active", "recovered"} <= set(series.streams)
    if method == "day-by-day" or (method is None and possible and infectious_period is None):
        if not possible or infectious_period is not None:
            raise InputError("day-by-day needs `active` and `recovered`, and no infectious period. Use early-growth.")
        return _from_days(series, xi)
    return _from_growth(series, 1 / (infectious_period or 7.0), xi)


def _from_days(series: Series, xi: float | None) -> Estimate:
    if series.population is None:
        raise InputError("the day-by-day estimator needs the population. Give --population N.")
    dates = pd.date_range(series.table["date"].iloc[0], series.table["date"].iloc[-1])
    left = removals(series).set_index("date")
    active = series.periods("active").set_index("date")["value"].reindex(dates)
    removed = left["value"].reindex(dates).fillna(0).cumsum()
    removed += max(0.0, series.earlier_cases - active.dropna().iloc[0] - removed.iloc[0])
    if (active + removed).max() > series.population:
        raise InputError(f"there are more cases than the {series.population:,.0f} people. Check --population.")
    daily = day_by_day(series.population - active - removed, active, removed).set_index(dates[:-1].rename("date"))
    daily[left["days"].reindex(dates[1:]).to_numpy() != 1] = np.nan
    used = len(daily.dropna())
    if not used:
        raise InputError("no two consecutive days have active cases and removals. Use --method early-growth.")
    beta, gamma = float(daily["beta"].mean()), float(daily["gamma"].mean())
    return Estimate("day-by-day", beta, gamma, beta / gamma, None, xi, used, len(daily) - used, daily.reset_index())


def _from_growth(series: Series, gamma: float, xi: float | None) -> Estimate:
    if "cases" not in series.streams:
        raise InputError(f"early growth needs `cases`, and the series has {', '.join(series.streams)}. Fit it instead.")
    cases = series.periods("cases")
    total = series.earlier_cases + cases["value"].cumsum()
    if series.population is not None and total.max() > series.population:
        raise InputError(f"there are more cases than the {series.population:,.0f} people. Check --population.")
    usable = total > 0
    if usable.sum() < 2:
        raise InputError("early growth needs cases on at least two dates. Widen --start and --end.")
    skipped = int((~usable).sum())
    if not end_was_chosen(series):
        if rise := _rising_totals(cases, total):
            usable, total = rise
        else:
            message = "the cases hold no sustained rise, so this is no estimate of early growth or of R0."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    dates = cases["date"][usable]
    growth = early_growth((dates - dates.iloc[0]).dt.days, total[usable])
    first, last = (str(day.date()) for day in dates.iloc[[0, -1]])
    beta = growth + gamma
    return Estimate("early-growth", beta, gamma, beta / gamma, growth, xi, len(dates), skipped, None, first, last)


def _rising_totals(cases: pd.DataFrame, total: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """Which reports lie in the first sustained rise, and the running totals that belong to it."""
    ends = (cases["date"] - cases["date"].iloc[0]).dt.days.to_numpy()
    daily = np.interp(np.arange(ends[-1] + 1), ends, (cases["value"] / cases["days"]).clip(lower=0))
    level = pd.Series(daily).rolling(7, center=True, min_periods=1).mean().to_numpy() + 0.5
    slopes = pd.Series(np.gradient(np.log(level)))
    pace = slopes.rolling(_GROWTH_DAYS, center=True, min_periods=1).mean().to_numpy()
    if (rise := first_rise(pace, level, daily)) is None:
        return None
    # The averages flatten the first and last days, which would be taken for the rise's fading.
    first, last = rise[0] * (rise[0] > 3), rise[-1] if rise[-1] < ends[-1] - 3 else ends[-1]
    inside = (total > 0) & (ends >= first) & (ends <= last)
    if inside.sum() < 2:
        return None
    # The cases of earlier waves would flatten the totals: keep no more than steady growth would have left.
    steady = level[first] / pace[rise].mean()
    return inside, total - max(total[inside].iloc[0] - steady, 0) * (first > 0)
