"""What a forecast assumes, in words."""

from collections.abc import Sequence

import numpy as np

from bayesir.forecast.futures import Futures, Outcomes
from bayesir.forecast.growth.learning import describe
from bayesir.forecast.outcomes.endings import chance_notes
from bayesir.forecast.small_outbreaks.futures import Outbreaks
from bayesir.forecast.transmission.future import reason_to_fade
from bayesir.models.groups.rows import group_sums
from bayesir.simulation.engine import total
from bayesir.simulation.scenarios import roles
from bayesir.simulation.scenarios.scenario import Scenario

# With fewer infectious people than this, chance moves a week's infections by a tenth or more, and can end an outbreak.
_FEW = 100


def assumptions(futures: Futures, scenarios: Sequence[Scenario], outcomes: Sequence[Outcomes]) -> list[str]:
    spec, calendar = futures.spec, futures.calendar
    rate = spec.model.transmission or "transmission"
    if futures.drifts and (reason := reason_to_fade(futures.posterior)):
        notes = [f"this is a forecast: {rate} moves so that Rt drifts toward 1, with growing spread"]
        notes.append(f"growth fades as it does in epidemics at large, and is not learned from these data: {reason}")
        if history := (spec.regression or {}).get("history"):
            notes.append(f"the history {history} is not used")
    elif futures.drifts and spec.regression:
        weeks = len(spec.regression["centre"])
        notes = [f"this is a forecast: for {weeks} weeks {rate} follows growth learned from the past, which then fades"]
        notes += describe(spec.regression)
    elif rate in spec.predictors and rate not in (*spec.changing, *spec.schedules):
        notes = [f"this is a projection: {rate} follows its formula, and behaviour does not respond to the epidemic"]
    elif rate in spec.schedules:
        notes = [f"this is a projection: {rate} follows its schedule, and behaviour does not respond to the epidemic"]
    else:
        notes = [
            f"this is a projection: {rate} is held at its last value, and behaviour does not respond to the epidemic"
        ]
    notes += dict.fromkeys(
        text for own in spec.predictors.values() for term in own.terms if (text := term.future(own.frame))
    )
    if held := [name for name in spec.changing if name != rate]:
        notes.append(f"held at their last fitted values: {', '.join(held)}")
    notes += chance_notes(futures) if isinstance(futures, Outbreaks) else _few_infectious(futures, outcomes)
    if len(futures.plans) == 1:
        return notes
    notes.append(
        f"interventions act on top of each draw's own course of {rate}, which all scenarios share; "
        "their sizes are assumptions, not estimates from the data"
    )
    notes.append(f"outcomes cover {calendar.label(futures.since)} to {calendar.label(futures.end - 1)}")
    if any(isinstance(each.start, float) for scenario in scenarios for each in scenario.interventions):
        notes.append(f"day numbers count from the first day of the fitted data, {calendar.label(calendar.origin)}")
    if past := [each.name for each in futures.plans if each.start < spec.days]:
        notes.append(
            f"{_listed(past)}: a counterfactual, starting inside the data. It assumes that every other fitted rate "
            "would have kept its course, so that neither behaviour, policy nor testing responds to the changed "
            "epidemic; and it acts on top of the measures really taken, which the fitted rates already hold"
        )
    baseline = outcomes[0]
    unfinished = [
        each.name
        for each, own in zip(futures.plans, outcomes, strict=True)
        if _catching_up(own.last_infections - baseline.last_infections, baseline.infections - own.infections)
    ]
    if unfinished:
        notes.append(
            f"{_listed(unfinished)}: more daily infections than the baseline on the last day, so some of those "
            "averted are only postponed. Ask for more days to see how many"
        )
    return notes


def _few_infectious(futures: Futures, outcomes: Sequence[Outcomes]) -> list[str]:
    model = futures.spec.model
    now = np.median(group_sums(model, total(futures.posterior.final_states, roles.infectious(model))))
    if now < _FEW:
        when = f"about {now:.0f} are" if now >= 1.5 else "about one person or none is"
        cause = f"{when} infectious as the data end"
    elif min(np.median(own.last_infections) for own in outcomes) < 1:
        cause = "infections fall below one a day"
    else:
        return []
    return [
        f"{cause}, so chance matters, and this forecast has none. For whole people and the chance that the outbreak "
        "ends, give --stochastic, or stochastic=True in Python"
    ]


def _catching_up(excess: np.ndarray, averted: np.ndarray) -> bool:
    """Whether, in most draws, a month at the last day's pace would undo over 1% of what was averted."""
    return bool(np.mean((averted > 0) & (30 * excess > 0.01 * averted)) > 0.5)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:5])) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
