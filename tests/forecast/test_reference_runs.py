"""The published studies' runs, against values computed with SciPy's DOP853 at a relative tolerance of 1e-11."""

import numpy as np
import pytest
from support import ROOT

from bayesir.simulation.simulate import simulate

TEXAS = {"population": 29_145_505, "init": {"I": 3}}
TEXAS_RATES = {"beta": 0.107240, "gamma": "1/28"}


def assert_peak(table, name, size, day, *, within=0.0):
    assert table[name].max() == pytest.approx(size, rel=1e-4, abs=within)
    assert table.loc[table[name].idxmax(), "day"] == day


@pytest.fixture(scope="module")
def texas():
    file = ROOT / "fits" / "scenarios" / "texas-published.toml"
    return simulate("sir", **TEXAS, parameters=TEXAS_RATES, days=1500, scenarios=file)


@pytest.mark.parametrize(
    ("name", "peak", "day", "share"),
    [
        ("none", 8_766_439, 236, 0.9407),
        ("30% immune", 3_485_115, 400, 0.5758),
        ("hygiene 0.09", 6_889_999, 304, 0.8952),
        ("hygiene 0.07", 4_268_437, 464, 0.7855),
        ("treatment", 1_843_902, 416, 0.5837),
        ("treatment as published", 4_478_527, 223, 0.7972),
        ("closure from day 100", 8_764_947, 257, 0.9407),
        ("closure from day 200", 7_379_728, 260, 0.9291),
        ("closure from day 250", 8_766_439, 236, 0.9104),
        ("closure from day 300", 8_766_439, 236, 0.9323),
    ],
)
def test_texas_scenarios(texas, name, peak, day, share):
    run = texas[texas["scenario"] == name]
    assert_peak(run, "I", peak, day)
    assert (run["S"].iloc[0] - run["S"].iloc[-1]) / TEXAS["population"] == pytest.approx(share, abs=5e-5)


def test_texas_with_waning():
    run = simulate("sirs", **TEXAS, parameters=TEXAS_RATES | {"xi": "1/240"}, days=4000)
    assert_peak(run, "I", 9_101_382, 237)
    assert run["I"].iloc[-1] == pytest.approx(2_030_955, rel=1e-4)


@pytest.mark.parametrize(
    ("beta", "peak", "day", "dead"), [(0.42, 1_012_442, 210, 8_613_710), (0.55, 4_818_722, 86, 16_529_383)]
)
def test_germany(beta, peak, day, dead):
    run = simulate("seirs-covid", population=83_783_945, parameters={"beta": beta}, init={"Is": 10}, days=730)
    assert_peak(run, "Ia", peak, day)
    assert run["D"].iloc[-1] == pytest.approx(dead, rel=1e-4)
    np.testing.assert_allclose(run.drop(columns="day").sum(axis=1), 83_783_945, rtol=1e-12)


@pytest.mark.parametrize(
    ("beta", "gamma", "nu", "peak", "day", "removed"),
    [
        (0.2, 0.1, 0, 158.440, 44, 800.142),
        (0.5, 0.6, 0, 10, 0, 51.923),
        (0.6, 0.1, 0, 535.856, 13, 997.509),
        (0.2, 0.1, 0.0045, 105.424, 43, 572.042),
        (0.2, 0.1, 0.01, 64.921, 38, 356.280),
    ],
)
def test_small_town(beta, gamma, nu, peak, day, removed):
    run = simulate("sirv", population=1000, parameters={"beta": beta, "gamma": gamma, "nu": nu}, init={"I": 10})
    assert_peak(run, "I", peak, day)
    assert run["R"].iloc[-1] == pytest.approx(removed, abs=5e-4)


IMITATION = {"parameters": {"beta": 0.3, "gamma": 0.1, "kappa": 0.05}, "days": 365}


def test_imitation():
    with pytest.warns(UserWarning, match="V starts empty"):
        runs = simulate("sirv-imitation", population=1, init={"I": 0.01}, sweep={"initial_V": [0, 0.01]}, **IMITATION)
    for first, peak, last in [(0, 0.30363, [0.05880, 0.94120, 0]), (0.01, 0.28814, [0.02756, 0.90559, 0.06685])]:
        run = runs[runs["initial_V"] == first]
        assert_peak(run, "I", peak, 27)
        np.testing.assert_allclose(run[["S", "R", "V"]].iloc[-1], last, atol=5e-6)


def test_the_whole_world_keeps_its_precision():
    from scipy.integrate import solve_ivp

    size = 7.9e9

    def slope(_, y):
        s, i, _, v = y
        return [-0.3 * s * i - 0.05 * s * v, 0.3 * s * i - 0.1 * i, 0.1 * i, 0.05 * s * v]

    start = np.array([size - 1100, 100, 0, 1000]) / size
    exact = solve_ivp(slope, (0, 365), start, "DOP853", np.arange(366), rtol=1e-12, atol=1e-24).y.T * size
    run = simulate("sirv-imitation", population=size, init={"I": 100, "V": 1000}, **IMITATION)
    np.testing.assert_allclose(run[["S", "I", "R", "V"]], exact, rtol=1e-6)


def test_north_dakota_peak():
    import bayesir.data

    active = bayesir.data.load("north-dakota").table["active"].iloc[0]
    rates = {"beta": 0.14, "gamma": 0.12}
    run = simulate("sir", population=779_094, parameters=rates, init={"I": active, "R": 11}, days=639)
    assert_peak(run, "I", 8447, 290, within=0.5)
