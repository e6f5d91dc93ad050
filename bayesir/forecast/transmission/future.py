"""Each draw's transmission rate after the data end. A projection holds the rate instead.

For the weeks that the fit's regression covers, the rate is steered so that expected reports follow the draw's own path
from that law. After them, or without a law, growth fades toward what is usual at that time of year, or toward none.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.forecast.targets import Later
from bayesir.forecast.transmission.paths import draw_paths, future_dispersion
from bayesir.forecast.transmission.steering import Present, Steering
from bayesir.models.diseases.timing import generation_time, typical_values
from bayesir.models.expressions import symbol
from bayesir.posterior.draws import Posterior
from bayesir.spec.streams.stream import Stream
from bayesir.spec.terms.baseline import STEP_DEGREES

# A week's step in log transmission, in units of the fitted walk's scale. It was tuned by backtest.
SPREAD = 0.8
# Fits that were saved without a regression keep this share of log Rt each week, in every draw.
KEEP = 0.65
# A constant rate has no fitted walk, and takes the default prior's median.
_VOLATILITY = 0.1
# A law may ask for twice the highest fitted rate and no more, so that it cannot revive an epidemic that has run out
# of susceptibles. What steering leaves unmet scales the reports, and raises them by at most the same factor.
_HEADROOM = np.log(2)
# Under this many reports a week there is nothing to steer by, and trying would revive an outbreak that has ended.
_FEWEST = 0.5
# A seasonal disease returns to its yearly course: each week's growth takes back this share of the distance from it.
_RETURN = 0.08
# And of growth that is unusual for the date, it keeps this share. Together they leave counts within a factor of about
# 2 of that course, as one influenza season differs from the next.
_SEASONAL_KEEP = 0.4
# A disease is fully seasonal if its usual year spans this much in log counts, a factor of 7.
_SEASONAL = 2.0


@dataclass(frozen=True, eq=False)
class Course:
    """`lifts` (weeks, rows) are logs of factors on the rate as the fit would hold it, for each coming week.

    `later` holds the part of `stream`'s path that transmission cannot give: mostly the first week's, whose patients
    are already infected. It is put down to reporting.
    """

    lifts: np.ndarray
    stream: str | None = None
    later: Later | None = None


def reason_to_fade(posterior: Posterior) -> str | None:
    """Why a forecast does not follow a learned law; None if it does."""
    spec, regression = posterior.spec, posterior.spec.regression
    name = str(spec.model.transmission)
    if regression is None:
        return "this fit was saved before forecasts learned from the past"
    if spec.model.groups:
        return "no law of growth is learned for groups"
    stream = next((each for each in spec.streams if each.name == regression.get("stream")), None)
    if stream is None or pd.Timestamp(regression["end"]) != spec.last_day:
        return "there are too few weekly counts to learn from"
    if name not in spec.changing and regression["places"] == 1 and not regression.get("history_span"):
        return f"a constant {name} describes this outbreak"
    if np.expm1(regression["centre"]).max() < _FEWEST:
        return "hardly any reports are expected"
    if len(stream.truncation) and stream.name not in regression["completeness"]:
        return "the last reports are declared incomplete"
    coming = posterior.thin(8).value(name, spec.days + np.arange(7 * len(regression["centre"])))
    moves = not np.allclose(coming, coming[:, :1], rtol=0.001, atol=0)
    if moves or any(flow.rate.has(symbol("t")) for flow in spec.model.flows.values()):
        return "the model has its own account of how transmission changes"
    return None


def future_course(
    posterior: Posterior, days: int, seed: int, start: tuple[int, np.ndarray] | None = None
) -> Course | None:
    """The weeks that cover `days` after the data, without interventions. A longer horizon extends the same paths.

    It is None where the rate is given, or has a formula without a walk. `start` saves time: a latent day that lies
    before the end by the longest delay, with the states on it.
    """
    spec, weeks = posterior.spec, -(-days // 7)
    name, regression = spec.model.transmission, spec.regression
    if name is None or name in spec.schedules:
        return None
    walks = name in spec.changing or spec.parameters[spec.source(name, spec.groups[0])].axis == "week"
    if not walks and (name in spec.predictors or name not in spec.priors):
        return None
    present = Present(posterior, posterior.final_states, posterior.theta(spec.days) if regression else None)
    if regression is None or reason_to_fade(posterior):
        return Course(_fade(present, np.empty((0, len(present.states))), weeks, np.zeros(1), 0.0, seed))
    stream = next(each for each in spec.streams if each.name == regression["stream"])
    steering = Steering(present, stream, _recent(posterior, stream, start), len(regression["centre"]))
    dispersion = future_dispersion(regression, posterior, stream)
    path = draw_paths(regression, stream, dispersion, steering.unsteered[0], seed)
    lifts, unmet = steering.follow(path, _highest(posterior) + _HEADROOM)
    lifts = _fade(present, lifts, weeks, np.array(regression["season"]), path[-1] - np.median(path[-1]), seed)
    # A last count that slipped has misled the fit, whose epidemic may only seem to be over.
    most = np.inf if regression.get("slip") else _HEADROOM
    return Course(lifts, stream.name, Later(np.exp(np.minimum(unmet, most)), dispersion))


def _highest(posterior: Posterior) -> np.ndarray:
    """For each row, the lift that would bring its walk back to its highest value."""
    spec, lifts = posterior.spec, []
    name = str(spec.model.transmission)
    for group in spec.groups:
        own = spec.source(name, group)
        walk = np.log(posterior.drawn(own if spec.parameters[own].axis else name).reshape(posterior.size, -1))
        lifts.append(walk.max(axis=1) - walk[:, -1])
    return np.column_stack(lifts).ravel()


def _recent(posterior: Posterior, stream: Stream, start: tuple[int, np.ndarray] | None) -> np.ndarray:
    """What the stream counted (days, draws) on the last fitted days, whose reports are still on their way."""
    spec, stepper = posterior.spec, posterior.stepper
    first, states = start or (0, posterior.initial_states())
    counted = np.zeros((len(stream.delay), posterior.size))
    for day in range(first, spec.days):
        states, flows = stepper.advance(states, posterior.theta(day)[:, :-1], start=day, steps=spec.steps)
        if spec.days - day <= len(counted):
            counted[day - spec.days] = stream.latent(states, flows)
    return counted


def _fade(
    present: Present, steered: np.ndarray, weeks: int, season: np.ndarray, above: np.ndarray | float, seed: int
) -> np.ndarray:
    """The steered lifts, and those of the weeks after them.

    `season` is the usual growth in each week of a year, and `above` each draw's log counts less the median's.
    """
    if weeks <= len(steered):
        return steered
    posterior, rng = present.posterior, np.random.default_rng([seed, 1])
    kept = _kept(posterior.spec.regression, posterior.size, seed).repeat(len(posterior.spec.groups))
    season = season - season.mean()
    seasonal = min(np.ptp(np.cumsum(season)) / _SEASONAL, 1)
    kept += seasonal * (_SEASONAL_KEEP - kept)
    # From here on, growth is in units of log Rt.
    generation = _generation_days(posterior) / 7 if seasonal else 0.0
    usual, astray = np.resize(season * generation, weeks), np.zeros(len(kept)) + above * generation
    highest = _highest(posterior) + seasonal * _HEADROOM
    states, lifts, lift = present.states, list(steered), np.zeros(len(kept))
    for week, lift in enumerate(steered):
        states, _ = present.week(states, lift, week)
    for week in range(len(steered), weeks):
        now = np.log(np.nan_to_num(present.rt(states, lift, week), nan=1.0).clip(1e-9, 1e9))
        excess = now - usual[week - 1]
        astray += excess
        pull = usual[week] + kept * excess - _RETURN * seasonal * astray - now
        # When susceptibles run out, the drift must not raise transmission past anything seen to make up for it.
        lift = np.minimum(lift + pull, highest) + _steps(posterior, rng)
        lifts.append(lift)
        states, _ = present.week(states, lift, week)
    return np.array(lifts)


def _steps(posterior: Posterior, rng: np.random.Generator) -> np.ndarray:
    """A week's random step in each row's log transmission: one that a draw's groups share, and one of their own."""
    spec = posterior.spec
    shared, groups = f"volatility_{spec.model.transmission}", len(spec.groups)
    scale = posterior.drawn(shared) if shared in spec.parameters else _VOLATILITY
    steps = (scale * rng.standard_t(STEP_DEGREES, posterior.size).clip(-6, 6)).repeat(groups)
    if (own := f"{shared}:groups") in spec.parameters:
        steps += posterior.drawn(own).repeat(groups) * rng.standard_t(STEP_DEGREES, len(steps)).clip(-6, 6)
    return SPREAD * steps


def _kept(regression: Record | None, size: int, seed: int) -> np.ndarray:
    """Each draw's share of growth that is left after a week: a beta distribution with the regression's mean and sd."""
    if regression is None:
        return np.full(size, KEEP)
    mean, sd = regression["kept"]
    total = mean * (1 - mean) / sd**2 - 1
    return np.random.default_rng([seed, 3]).beta(mean * total, (1 - mean) * total, size)


def _generation_days(posterior: Posterior) -> float:
    """The typical draw's generation time, which turns a growth rate near 0 into log Rt."""
    spec = posterior.spec
    medians = zip(spec.columns, np.median(posterior.theta(spec.days), axis=0).tolist(), strict=True)
    rates = {name: value for name, value in medians if name in spec.model.parameters}
    return float(np.nan_to_num(generation_time(spec.model, typical_values(spec.model, rates))[0], nan=7.0))
