import numpy as np
import pandas as pd
import pytest
from support import epidemic, shared, specification

import bayesir
from bayesir.inference.density.compiled import Density
from bayesir.inference.start import closed_form, starts
from bayesir.spec.closed_form.estimators import day_by_day


def test_north_dakota_reference_values():
    estimate = bayesir.estimate(bayesir.load("north-dakota"))
    assert (estimate.method, estimate.days_used, estimate.days_skipped) == ("day-by-day", 639, 0)
    assert (estimate.beta, estimate.gamma) == pytest.approx((0.1403549, 0.1206809), abs=5e-8)
    first = estimate.daily.iloc[0]
    assert (first["r0"], first["gamma"], first["beta"]) == pytest.approx((1.400223, 0.092603, 0.129665), abs=5e-7)


def test_north_dakota_removals_over_the_integral_of_active_cases():
    table = bayesir.load("north-dakota").table
    removals = (table["recovered"] + table["deaths"]).iloc[1:].sum()
    assert removals / np.trapezoid(table["active"]) == pytest.approx(0.13605, abs=5e-6)


def test_texas_reference_slope():
    estimate = bayesir.estimate(bayesir.load("texas", end="2020-11-03"), infectious_period=28, immunity=240)
    assert estimate.growth_rate == pytest.approx(0.071342, abs=5e-7)
    assert (estimate.beta, estimate.gamma, estimate.xi) == pytest.approx((0.071342 + 1 / 28, 1 / 28, 1 / 240), abs=5e-7)


def test_texas_slope_in_the_data_of_december_2020():
    path = shared("series/us_states_jhu_vintage_2020-12-01.csv")
    series = bayesir.load(path, location="Texas", start="2020-03-05", end="2020-11-03")
    assert bayesir.estimate(series).growth_rate == pytest.approx(0.071506, abs=5e-7)


def test_day_by_day_recovers_a_solved_epidemic():
    truth = epidemic(0.3, 0.1, days=80)
    removed = truth["recovered"].cumsum()
    found = day_by_day(1e6 - truth["active"] - removed, truth["active"], removed)
    np.testing.assert_allclose(found, np.tile([3, 0.1, 0.3], (79, 1)), rtol=5e-3)


def test_days_without_an_estimate_are_counted():
    table = pd.DataFrame(
        {"date": pd.date_range("2021-01-01", periods=5), "active": [0, 5, 8, 9, 9], "recovered": [0, 1, 0, 2, 3]}
    )
    estimate = bayesir.estimate(bayesir.Series(table, population=1000))
    assert (estimate.days_used, estimate.days_skipped) == (2, 2)


def test_the_start_follows_the_daily_estimates():
    series = bayesir.load("north-dakota")
    spec = specification(series, {})
    estimate = bayesir.estimate(series)
    assert closed_form(spec)[0]["gamma"] == estimate.gamma
    coordinates, points = starts(spec)
    path = Density(coordinates).values(points[:1])["beta"][0]
    daily = estimate.daily.set_index("date")["beta"].rolling(7, center=True, min_periods=1).mean()
    assert np.corrcoef(path[:-1], daily[spec.weeks[:-1] + pd.Timedelta(days=6)])[0, 1] > 0.6
