import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats
from support import shared

import bayesir
from bayesir.evaluate import scores
from bayesir.forecast import hubverse
from bayesir.forecast.hubverse import HUB_QUANTILES
from bayesir.forecast.weeks import Weekly

LEVELS = np.array(HUB_QUANTILES)


@pytest.mark.parametrize("observed", [0.0, 12.0, 38.5, 70.0, 400.0])
def test_wis_is_that_of_an_independent_library(observed):
    values = stats.gamma(4, scale=10).ppf(LEVELS)
    found = scores.quantile_scores(LEVELS, values, observed)
    assert found["wis"] == pytest.approx(2 * scoringrules.quantile_score(observed, values, LEVELS).mean())
    intervals = scoringrules.interval_score(observed, values[:11], values[:11:-1], 2 * LEVELS[:11])
    assert found["wis"] == pytest.approx((intervals @ LEVELS[:11] + abs(observed - values[11]) / 2) / 11.5)


def test_the_parts_coverage_and_bias_by_hand():
    levels, values = (0.1, 0.25, 0.5, 0.75, 0.9), np.array([1.0, 3, 4, 6, 10])
    low, high = (scores.quantile_scores(levels, values, observed) for observed in (2, 11))
    assert low["dispersion"] == pytest.approx((0.1 * 9 + 0.25 * 3) / 2.5)
    assert (low["overprediction"], low["underprediction"]) == pytest.approx((2 / 2.5, 0))
    assert (high["overprediction"], high["underprediction"]) == pytest.approx((0, 9.5 / 2.5))
    assert (low["coverage_50"], low["coverage_80"], high["coverage_80"]) == (0, 1, 0)
    assert np.isnan(low["coverage_95"])
    assert (low["bias"], high["bias"], scores.quantile_scores(levels, values, 4)["bias"]) == (0.8, -1, 0)


def test_published_wis_of_the_european_hub():
    table = pd.read_csv(shared("hub/eu_hub_germany_quantiles_2021.csv")).query("target_type == 'Cases'")
    for model, published in {"EuroCOVIDhub-ensemble": 6287, "EuroCOVIDhub-baseline": 14507}.items():
        forecasts = table[table["model"] == model].sort_values("quantile_level").groupby(["forecast_date", "horizon"])
        found = [
            scores.quantile_scores(LEVELS, own["predicted"].to_numpy(), own["observed"].iloc[0])["wis"]
            for _, own in forecasts
        ]
        assert np.mean(found) == pytest.approx(published, abs=0.5)


@pytest.mark.parametrize("observed", [3.0, 20.0, 90.0])
def test_crps_of_draws_and_of_the_grid_that_stands_in_for_them(observed):
    draws = np.random.default_rng(1).lognormal(3, 0.5, 4000)
    exact = float(scoringrules.crps_ensemble(observed, draws, estimator="nrg"))
    assert scores.crps(draws, observed) == pytest.approx(exact)
    grid = np.quantile(draws, scores.GRID, method="inverted_cdf")
    assert scores.crps(grid, observed) == pytest.approx(exact, rel=2e-3)


def test_baseline_is_a_random_walk_from_the_last_count():
    history = 10_000 + np.cumsum(np.random.default_rng(2).normal(0, 10, 5000))
    found = scores.baseline(history, 4, LEVELS)
    assert (found[:, 11] == history[-1]).all()
    assert found[:, -2] - history[-1] == pytest.approx(19.6 * np.sqrt([1, 2, 3, 4]), rel=0.04)
    assert scores.baseline(np.append(history, np.nan), 3, LEVELS) == pytest.approx(found[1:])
    assert scores.baseline(np.array([50.0, 2]), 2, LEVELS).min() == 0
    assert scores.baseline(np.array([5, np.nan, 7]), 2, LEVELS) is None


def test_baseline_is_close_to_the_one_that_the_european_hub_published():
    weeks = Weekly("cases").values(bayesir.load(shared("series/germany_jhu_cases.csv")))
    table = pd.read_csv(shared("hub/eu_hub_germany_quantiles_2021.csv"))
    theirs = table.query(
        "model == 'EuroCOVIDhub-baseline' and target_type == 'Cases' and forecast_date == '2021-05-03'"
    )
    theirs = theirs.pivot(index="horizon", columns="quantile_level", values="predicted").to_numpy()
    ours = scores.baseline(weeks[:"2021-05-01"].to_numpy(), 3, LEVELS)
    assert ours[:, 2:-2] == pytest.approx(theirs[:, 2:-2], rel=0.06)


@pytest.mark.parametrize("levels", [[0.1, 0.5], [0.1, 0.5, 0.8], [0, 0.5, 1], []])
def test_levels_that_give_no_wis_are_refused(levels):
    with pytest.raises(bayesir.InputError):
        hubverse.read_levels(levels, paired=True)
