"""The coming weeks of every place in a panel: several rules, each weighed by how it has done on the panel's past."""

import math
from dataclasses import dataclass

import numpy as np

from bayesir.forecast.growth import rules, time_of_year
from bayesir.forecast.growth.history import Experience
from bayesir.forecast.growth.shipped import Default
from bayesir.forecast.growth.signals import HORIZONS, Signals
from bayesir.forecast.growth.usual_year import evidence_of

# Errors are Student t: a turn that nobody foresaw is far more common than a normal law allows.
DEGREES = 5
# Its mean absolute value.
MEAN_T = math.sqrt(DEGREES / math.pi) * math.gamma((DEGREES - 1) / 2) / math.gamma(DEGREES / 2)
# Each rule's weight before the file has said anything, without a history and with one whose year fits it.
_WITHOUT = {"default": 0.425, "file": 0.425, "flat": 0.15}
_WITH = {"default": 0.0, "file": 0.25, "flat": 0.05, "history": 0.7}
# Those weights are held with the force of this many weeks in which the rules differ by a usual error.
_HOLD = 1.0
# Half-lives in weeks: of the evidence for the file's rule, for the weights, for the errors' pattern and for their size.
_RULE_WEEKS, _WEIGHT_WEEKS, _PATTERN_WEEKS, _SIZE_WEEKS = 104.0, 52.0, 52.0, 8.0
# The errors' recent size is held to their pattern with the force of this many weeks.
_HOLD_SIZE = 4.0
# The flat rule takes back this share of a last change that was noise.
_REBOUND = 0.3
# The mean error is led by a few wild ones. This factor on it gave the best interval scores.
_NARROWING = 0.87
# One place's few errors leave their size uncertain, so its intervals are this much wider.
_ALONE = 0.15
# What stands in for the fitted model on the past: it keeps this share of growth each week, and follows the season.
_MODEL_KEEPS = 0.85
# The regression's weight beside the fitted model, before the file has said anything.
USUAL_WEIGHT = 0.5
_STIFF = 1e6


@dataclass(frozen=True, eq=False)
class Outlook:
    """log(count + 1) is `centre` plus `scale` times a Student t, each (places, horizons); NaN for a silent place.

    `weights` are those of its members, and `weight` is its own beside the fitted model's forecast.
    """

    centre: np.ndarray
    scale: np.ndarray
    weights: dict[str, float]
    weight: float


def outlook_of(signals: Signals, default: Default, history: Experience | None = None) -> Outlook:
    ends = time_of_year.around(signals.ends)
    table = rules.design(signals, time_of_year.season_ahead(time_of_year.seasonal_growth(signals, ends)))
    start = default.change.suited(signals)
    foretold = {
        "default": rules.apply(table, start),
        "file": rules.relearned(table, signals, start, _RULE_WEEKS),
        "flat": np.broadcast_to(-_REBOUND * signals.value("own_noisy_last"), table.shape[:-1]),
    }
    if history is not None:
        table[..., -1] = time_of_year.season_ahead(time_of_year.from_calendar(history.calendar, ends))[:, None]
        foretold["history"] = rules.apply(table, history.rule.suited(signals))
    prior = _WITHOUT
    if history is not None:
        chance = evidence_of(signals)[0].chance_of(history.year)
        prior = {name: chance * own + (1 - chance) * _WITHOUT.get(name, 0) for name, own in _WITH.items()}
    each = np.stack([foretold[name] for name in prior], axis=-1)
    weights = _earned(each, np.array(list(prior.values())), signals)
    changes = np.einsum("hptk,tk->hpt", each, weights)
    latest = dict(zip(prior, weights[-1].tolist(), strict=True))

    # The model cannot be fitted again for every past week, so its weight is earned by a rule that forecasts like it.
    lasting = (
        signals.value("own_clear_last") + (signals.value("own_noisy_last") + signals.value("own_noisy_before")) / 2
    )
    carried = np.cumsum(_MODEL_KEEPS ** np.arange(1, HORIZONS + 1))[:, None, None] * lasting + table[..., -1]
    weight = _earned(np.stack([changes, carried], axis=-1), np.array([USUAL_WEIGHT, 1 - USUAL_WEIGHT]), signals)[-1, 0]

    error = np.hypot(_mean_error(signals, changes, default.spread), signals.late[:, None])
    # A missed week puts every forecast a week further off.
    error *= np.sqrt(1 + signals.missed[:, -1:] / np.arange(1, HORIZONS + 1))
    widening = _NARROWING * (1 + _ALONE * (1 - signals.company))
    centre = np.maximum(signals.anchor[:, -1:] + changes[..., -1].T, 0)
    return Outlook(centre, widening * error / MEAN_T, latest, float(weight))


def _earned(each: np.ndarray, prior: np.ndarray, signals: Signals) -> np.ndarray:
    """Weights (weeks, rules) that add up to 1: the blend that had done best by each week, drawn toward the prior."""
    blend = each @ prior
    errors, differences = signals.outcomes - blend, (each - blend[..., None]) / rules.USUAL_ERROR[..., None]
    weight = rules.robust(rules.evidence(signals), errors)
    squares, products = rules.known_by_week(differences, errors / rules.USUAL_ERROR, weight, _WEIGHT_WEEKS)
    # Stiff penalties keep the sum at 1, and pin at 0 each weight that would be negative.
    matrices, pinned = squares.mean(axis=0) + _HOLD * np.eye(len(prior)) + _STIFF, np.zeros(products.shape[1:])
    for _ in prior:
        forces = products.mean(axis=0) - pinned * prior
        weights = prior + np.linalg.solve(matrices + pinned[..., None] * np.eye(len(prior)), forces[..., None])[..., 0]
        pinned[weights < 0] = _STIFF
    weights = np.maximum(weights, 0)
    return weights / weights.sum(axis=1, keepdims=True)


def _mean_error(signals: Signals, changes: np.ndarray, spread: rules.Rule) -> np.ndarray:
    """The absolute error to expect (places, horizons), from those that the blend made without seeing the outcome."""
    table, errors = rules.spread_design(signals, changes), signals.outcomes - changes
    weight, age = rules.evidence(signals), np.arange(len(signals.ends))[::-1]
    start = spread.suited(signals)
    pattern = rules.regress_spread(table, errors, weight * 0.5 ** (age / _PATTERN_WEEKS), start)
    expected = np.exp(rules.apply(table, pattern))
    recent = np.isfinite(errors) * weight * 0.5 ** (age / _SIZE_WEEKS) / HORIZONS
    sizes = np.minimum(np.abs(np.nan_to_num(errors)) / expected, rules.WILDEST)
    size = ((sizes * recent).sum() + _HOLD_SIZE) / (recent.sum() + _HOLD_SIZE)
    return np.minimum(size * expected[..., -1].T, rules.WILDEST * rules.USUAL_ERROR[:, 0, 0])
