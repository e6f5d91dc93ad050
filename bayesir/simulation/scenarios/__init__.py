"""Interventions and scenarios: as users state them, and as worked out for one model."""

from bayesir.simulation.scenarios import interventions as interventions
