"""Simulations, forecasts and intervention scenarios."""

from bayesir.forecast import interventions
from bayesir.forecast.prediction import Forecast, forecast
from bayesir.forecast.scenario import Intervention, Scenario
from bayesir.forecast.scenario_files import load_scenarios
from bayesir.forecast.simulation import simulate
from bayesir.forecast.sweeps import Timing, timing

__all__ = [
    "Forecast",
    "Intervention",
    "Scenario",
    "Timing",
    "forecast",
    "interventions",
    "load_scenarios",
    "simulate",
    "timing",
]
