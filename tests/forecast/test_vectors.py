"""Infected mosquitoes are not infections. Nobody here loses immunity, so infections are the fall in S."""

import numpy as np
import pandas as pd
import pytest

import bayesir
from bayesir import Intervention, Model, Scenario, interventions

RATES = {"beta": 0.3, "gamma": 0.1, "b": 0.2, "m": 0.1}
FLOWS = {
    "bitten": "S -> I: beta*S*Y/N",
    "cured": "I -> R: gamma*I",
    "biting": "X -> Y: b*X*I/N",
    "replaced": "Y -> X: m*Y",
}
MODEL = Model(compartments=["S", "I", "R", "X", "Y"], flows=FLOWS, parameters=RATES)
NETS = interventions.distancing(reduce=0.5)


@pytest.fixture(scope="module")
def fit():
    run = bayesir.simulate(MODEL, population=1e6, init={"I": 200, "X": 2e6, "Y": 200}, days=21)
    table = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=21), "cases": -np.diff(run["S"]).round()})
    priors = {"initial_X": 2e6, "initial_Y": 200, "reporting": 1}
    options = {"delay": 0, "changing": [], "weekday": False, "counts": "new", "seed": 1, "progress": False}
    return bayesir.fit(table, MODEL, population=1e6, priors=priors, **options)


def test_a_forecast_counts_only_people(fit):
    forecast = fit.forecast(14, scenarios=NETS, draws=50, since="2024-03-21")
    left, spared = (forecast.samples("S", scenario=name).to_numpy() for name in forecast.scenarios)
    np.testing.assert_allclose(forecast.samples("infections").iloc[:, 1:], -np.diff(left), rtol=1e-8)
    averted = forecast.outcome_samples(scenario="distancing")["infections_averted"]
    np.testing.assert_allclose(averted, spared[:, -1] - left[:, -1], rtol=1e-8)
    np.testing.assert_allclose(forecast.outcome_samples()["peak"], forecast.samples("I").max(axis=1))
    timing = fit.timing(NETS, lengths=[14], days=14, draws=50)
    assert timing.best["averted"] == pytest.approx(averted.mean())


def test_a_stochastic_forecasts_final_size_is_of_people(fit):
    forecast = fit.forecast(14, stochastic=True, runs=50)
    left = forecast.samples("S").iloc[:, -1]
    np.testing.assert_allclose(forecast.outcome_samples()["final_size"], 1e6 - left, rtol=0.005)


def test_a_simulations_final_size_is_of_people():
    options = {"population": 300, "init": {"I": 2, "X": 600, "Y": 5}, "days": 900, "stochastic": True, "runs": 20}
    left = bayesir.simulate(MODEL, **options).query("day == 900")["S"]
    assert bayesir.simulate(MODEL, **options, final_sizes=True)["final_size"].tolist() == (300 - left).tolist()


def test_a_threshold_on_infections_counts_people():
    options = {"population": 1e4, "init": {"I": 10, "X": 1e5}, "days": 60}
    free = bayesir.simulate(MODEL, **options)
    limit = 1.01 * -np.diff(free["S"]).min()
    never = Scenario("never", Intervention(parameter="beta", reduce=0.9, watch="infections", on=limit, off=1))
    np.testing.assert_allclose(bayesir.simulate(MODEL, scenarios=never, **options)["S"], free["S"])
