"""Fitted forecasts follow their regression, and nowcasts fill in late reports."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesir
from bayesir.forecast.forecast import Forecast
from bayesir.forecast.growth.learning import describe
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


def test_reports_follow_the_law_and_transmission_does_the_work(fit):
    centre, scale = np.log(FINAL[-1] * np.array([1.3, 1.8, 1.9, 1.5])), np.array([0.2, 0.3, 0.4, 0.5])
    forecast = Forecast(taught(fit, centre=list(centre), scale=list(scale)), draws=8000)
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    found = np.log1p(forecast.samples("cases").quantile(levels).to_numpy())
    np.testing.assert_allclose((found - centre) / scale, np.tile(stats.t.ppf(levels, 5)[:, None], 4), atol=0.2)
    # The model's own infections, three days earlier, rise and fall with them.
    infections = forecast.samples("infections").to_numpy()
    growth = np.log(infections[:, 18:25].sum(axis=1) / infections[:, 11:18].sum(axis=1))
    reports = forecast.samples("cases", noise=False).to_numpy()
    assert np.median(growth) == pytest.approx(centre[3] - centre[2], abs=0.05)
    assert np.corrcoef(growth, np.log(reports[:, 3] / reports[:, 2]))[0, 1] > 0.95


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
    forecast, centre = fit.forecast(), np.array(fit.result.spec.regression["centre"])
    np.testing.assert_allclose(np.log1p(forecast.samples("cases").median()), centre, atol=0.15)
    assert abs(centre[0] - np.log(FINAL[-1] / 4)) < abs(np.log(factor)) / 2
    assert "slip in reporting" in " ".join(forecast.notes)


@pytest.mark.parametrize(
    ("end", "said"), [("2021-12-23", False), ("2021-12-24", True), ("2022-01-13", True), ("2022-01-14", False)]
)
def test_the_notes_say_when_growth_is_put_down_to_the_holidays(fit, end, said):
    notes = describe(taught(fit, end=end).spec.regression)
    assert any("Christmas" in note for note in notes) == said


def test_a_noisy_fit_does_not_swamp_the_law(fit):
    posterior = taught(fit, scale=[0.1, 0.2, 0.3, 0.4])
    noisy = Posterior(posterior.spec, posterior.values | {"dispersion_cases": np.full(posterior.size, 3.0)})
    low, high = np.log(Forecast(noisy).samples("cases").iloc[:, 0].quantile([0.1, 0.9]))
    assert high - low == pytest.approx(2 * 0.1 * stats.t.ppf(0.9, 5), rel=0.15)


def test_a_scenario_acts_on_top_and_a_longer_forecast_extends_the_same_paths(fit):
    closure = Scenario("closure", [interventions.distancing(reduce=0.3, start=END + pd.Timedelta(days=1))])
    long, short = fit.forecast(70, scenarios=[closure], draws=200), fit.forecast(14, draws=200)
    np.testing.assert_allclose(long.samples("beta", scenario="closure"), 0.7 * long.samples("beta"))
    np.testing.assert_array_equal(long.samples("cases").iloc[:, :2], short.samples("cases"))


def test_later_weeks_follow_the_season(fit):
    year = 0.3 * np.cos(2 * np.pi * (np.arange(52) - 10) / 52)
    rising, falling = (Forecast(taught(fit, season=list(sign * year)), days=84, draws=300) for sign in (1, -1))
    for forecast, sign in ((rising, 1), (falling, -1)):
        weeks = np.log(forecast.samples("cases", noise=False).median().to_numpy())
        assert (weeks[-1] - weeks[-5]) / 4 == pytest.approx(sign * 0.3, abs=0.1)


def test_without_a_law_each_draw_fades_at_its_own_rate(fit):
    posterior = taught(fit, stream=None, kept=[0.6, 0.25])
    rising = posterior.values | {"beta": posterior.values["beta"] * 1.0, "volatility_beta": np.zeros(posterior.size)}
    rising["beta"][:, -1] *= 2
    forecast = Forecast(Posterior(posterior.spec, rising))
    rt = np.log(forecast.samples("rt").to_numpy())
    kept = (rt[:, 7] / rt[:, 6])[np.abs(rt[:, 6]) > 0.01]
    assert (kept.mean(), kept.std()) == (pytest.approx(0.6, abs=0.05), pytest.approx(0.25, abs=0.05))
    assert "too few weekly counts" in forecast.notes[1]


def test_an_outbreak_that_has_ended_is_not_steered(fit):
    assert "hardly any reports" in Forecast(taught(fit, centre=[0.0] * 4), draws=50).notes[1]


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
