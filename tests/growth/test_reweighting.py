"""A regression reweights the draws of a forecast and moves no rate, and nowcasts fill in late reports."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesir
from bayesir.forecast.forecast import Forecast
from bayesir.forecast.nowcast import nowcast_draws
from bayesir.posterior.draws import Posterior
from bayesir.simulation.scenarios import interventions
from bayesir.simulation.scenarios.scenario import Scenario

END = pd.Timestamp("2024-05-18")
FINAL = np.round(2000 * np.exp(0.6 * np.sin(np.arange(30) / 5) + np.random.default_rng(0).normal(0, 0.04, 30)))


@pytest.fixture(scope="module")
def fit():
    """Three places' weekly counts, whose first reports hold about 70% of them."""
    dates, rng, rows = pd.date_range(end=END, periods=30, freq="7D"), np.random.default_rng(1), []
    for place, size in (("A", 1), ("B", 2), ("C", 3)):
        for weeks in range(15, 31):
            counts = size * FINAL[:weeks]
            counts[-1] = round(counts[-1] * rng.normal(0.7, 0.02))
            as_of = dates[weeks - 1] + pd.Timedelta(days=4)
            rows.append(pd.DataFrame({"as_of": as_of, "location": place, "date": dates[:weeks], "cases": counts}))
    return bayesir.fit(pd.concat(rows), location="A", population=1e7, window=16, seed=1, progress=False)


def taught(fit, **changes):
    posterior = fit.result.posterior
    regression = {key: own for key, own in (posterior.spec.regression | changes).items() if own is not None}
    return Posterior(replace(posterior.spec, regression=regression), posterior.values)


def logs(forecast):
    return np.log1p(forecast.samples("cases").to_numpy())


@pytest.mark.parametrize("weight", [0.0, 0.5, 1.0])
def test_the_forecast_moves_toward_the_regression_by_its_weight(fit, weight):
    own = logs(Forecast(taught(fit, stream=None), draws=8000))
    middle, spread = np.median(own, axis=0), np.abs(own - np.median(own, axis=0)).mean(axis=0)
    # The mean absolute value of a Student t with 5 degrees is 0.949.
    regression = {"centre": list(middle + 0.6 * spread), "scale": list(spread / 0.949), "weight": weight}
    moved = np.median(logs(Forecast(taught(fit, **regression), draws=8000)), axis=0)
    np.testing.assert_allclose((moved - middle) / spread, 0.6 * weight, atol=0.12)


def test_a_regression_narrows_the_forecast_too(fit):
    own = logs(Forecast(taught(fit, stream=None), draws=8000))
    middle, spread = np.median(own, axis=0), np.abs(own - np.median(own, axis=0)).mean(axis=0)
    found = logs(Forecast(taught(fit, centre=list(middle), scale=list(0.7 * spread / 0.949), weight=1), draws=8000))
    assert np.abs(found - middle).mean(axis=0)[-1] / spread[-1] == pytest.approx(0.7, abs=0.08)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_no_regression_can_part_a_forecast_from_its_fit(fit, factor):
    forecast = Forecast(taught(fit, centre=[np.log(factor * FINAL[-1])] * 4, weight=1.0), since=END)
    rt = forecast.samples("rt")
    low, high = np.quantile(fit.result.posterior.values["rt"], [0.05, 0.95])
    assert low < rt[END + pd.Timedelta(days=1)].median() < high
    # Every draw's past is one of the fit's.
    assert np.isin(rt[END].round(9), fit.result.posterior.values["rt"].round(9)).all()


def test_the_future_of_transmission_is_the_fitted_autoregression(fit):
    posterior = taught(fit, stream=None)
    known = {"beta:persistence": 0.6, "volatility_beta": 0.05, "beta:level": 0.2}
    values = posterior.values | {name: np.full(posterior.size, value) for name, value in known.items()}
    beta = Forecast(Posterior(posterior.spec, values), days=70, draws=8000).samples("beta").to_numpy()
    weeks = np.log(beta[:, 6::7] / 0.2)
    steps = weeks[:, 1:] - 0.6 * weeks[:, :-1]
    assert steps.mean() == pytest.approx(0, abs=0.002) and steps.std() == pytest.approx(0.05 * 1.5**0.5, rel=0.03)
    assert abs(np.corrcoef(steps[:, -1], weeks[:, -2])[0, 1]) < 0.04


@pytest.mark.parametrize("factor", [0.08, 7])
def test_a_forecast_does_not_follow_a_last_count_that_slipped(factor):
    """Ten places rise and fall together, and one misreports its last week."""
    dates, rng = pd.date_range(end=END, periods=30, freq="7D"), np.random.default_rng(2)
    counts = {place: rng.poisson(FINAL / 4) for place in "ABCDEFGHIJ"}
    counts["A"][-1] *= factor
    table = pd.concat(pd.DataFrame({"location": place, "date": dates, "cases": own}) for place, own in counts.items())
    options = {"window": 16, "artefacts": False, "draws": 200, "seed": 1, "progress": False}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        fit = bayesir.fit(table, location="A", population=1e7, **options)
    centre = np.array(fit.result.spec.regression["centre"])
    median = np.log1p(fit.forecast().samples("cases").median().iloc[0])
    assert abs(centre[0] - np.log(FINAL[-1] / 4)) < abs(np.log(factor)) / 2
    assert abs(median - np.log(FINAL[-1] / 4)) < abs(np.log(factor)) / 4
    assert "slip in reporting" in " ".join(fit.result.spec.notes)


def test_a_scenario_acts_on_top_and_a_longer_forecast_extends_the_same_paths(fit):
    closure = Scenario("closure", [interventions.distancing(reduce=0.3, start=END + pd.Timedelta(days=1))])
    long, short = fit.forecast(70, scenarios=[closure], draws=200), fit.forecast(14, draws=200)
    np.testing.assert_allclose(long.samples("beta", scenario="closure"), 0.7 * long.samples("beta"))
    np.testing.assert_array_equal(long.samples("cases").iloc[:, :2], short.samples("cases"))


def test_the_nowcast_holds_the_final_count_and_the_fit_sees_no_fall(fit):
    (row,) = fit.nowcast().to_dict("records")
    assert row["date"] == END and row["share"] == pytest.approx(0.7, abs=0.02)
    assert row["reported"] < 0.85 * row["q2.5"] and row["q2.5"] < FINAL[-1] < row["q97.5"] < 1.25 * FINAL[-1]
    assert (nowcast_draws(fit.result.posterior, "cases") % 1 == 0).all(axis=None)
    drawn = {line.get_label(): line.get_ydata() for line in fit.plot().lines}
    assert (list(drawn["incomplete"]), list(drawn["nowcast"])) == ([row["reported"]], [row["q50"]])
    assert fit.summary().loc["rt", "q50"] > 0.9


def test_a_loaded_fit_forecasts_the_same_and_the_report_says_what_it_learned_from(fit, tmp_path):
    fit.write(tmp_path)
    loaded = bayesir.load_fit(tmp_path)
    pd.testing.assert_frame_equal(loaded.forecast().table(), fit.forecast().table())
    np.testing.assert_allclose(pd.read_csv(tmp_path / "nowcast.csv")["q50"], loaded.nowcast()["q50"])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "30 weeks of cases in this place and 2 others" in page and "may still be revised" in page
