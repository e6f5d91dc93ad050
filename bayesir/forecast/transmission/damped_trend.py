"""A damped trend (Gardner and McKenzie, 1985): growth returns to what is usual at that time of year, or to none."""

import numpy as np

from bayesir.base.types import Record
from bayesir.forecast.transmission.steering import Present
from bayesir.models.diseases.timing import generation_time, typical_values
from bayesir.posterior.draws import Posterior
from bayesir.spec.terms.baseline import STEP_DEGREES

# A week's step in log transmission, in units of the fitted walk's scale. It was tuned by backtest.
SPREAD = 0.8
# Fits that were saved without a regression keep this share of log Rt each week, in every draw.
KEEP = 0.65
# A constant rate has no fitted walk, and takes the default prior's median.
_VOLATILITY = 0.1
# A regression may ask for twice the highest fitted rate, so that it cannot revive an epidemic that has run out of
# susceptibles. What steering leaves unmet scales the reports, and raises them by at most the same factor.
HEADROOM = np.log(2)
# A seasonal disease returns to its yearly curve: each week's growth takes back this share of the distance from it.
_RETURN = 0.08
# And of growth that is unusual for the date, it keeps this share. Together they leave counts within a factor of about
# 2 of that curve, as one influenza season differs from the next.
_SEASONAL_KEEP = 0.4
# A disease is fully seasonal if its usual year spans this much in log counts, a factor of 7.
_SEASONAL = 2.0


def highest_multiplier(posterior: Posterior) -> np.ndarray:
    """For each row, the log multiplier that would bring its walk back to its highest value."""
    spec, logs = posterior.spec, []
    name = str(spec.model.transmission)
    for group in spec.groups:
        own = spec.source(name, group)
        walk = np.log(posterior.drawn(own if spec.parameters[own].axis else name).reshape(posterior.size, -1))
        logs.append(walk.max(axis=1) - walk[:, -1])
    return np.column_stack(logs).ravel()


def damped_trend(
    present: Present, steered: np.ndarray, weeks: int, season: np.ndarray, above: np.ndarray | float, seed: int
) -> np.ndarray:
    """The steered log multipliers, and those of the weeks after them.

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
    highest = highest_multiplier(posterior) + seasonal * HEADROOM
    states, logs, log_multiplier = present.states, list(steered), np.zeros(len(kept))
    for week, log_multiplier in enumerate(steered):
        states = present.week(states, log_multiplier, week).last().closing
    for week in range(len(steered), weeks):
        now = np.log(np.nan_to_num(present.rt(states, log_multiplier, week), nan=1.0).clip(1e-9, 1e9))
        excess = now - usual[week - 1]
        astray += excess
        change = usual[week] + kept * excess - _RETURN * seasonal * astray - now
        # When susceptibles run out, the drift must not raise transmission past anything seen to make up for it.
        log_multiplier = np.minimum(log_multiplier + change, highest) + _steps(posterior, rng)
        logs.append(log_multiplier)
        states = present.week(states, log_multiplier, week).last().closing
    return np.array(logs)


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
