"""Simulations, forecasts and intervention scenarios."""

from bayesir.forecast import interventions
from bayesir.forecast.scenario import Intervention, Scenario
from bayesir.forecast.scenario_files import load_scenarios
from bayesir.forecast.simulation import simulate

__all__ = ["Intervention", "Scenario", "interventions", "load_scenarios", "simulate"]
