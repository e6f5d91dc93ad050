"""Scores of a forecast of one number, and the hubs' baseline. Lower is better; `bias` is best at 0."""

from collections.abc import Sequence

import numpy as np

from bayesir.base.quantiles import quantiles

COVERAGES = (50, 80, 90, 95)
# Quantiles at these levels are equally likely values, and stand in for the draws in the CRPS.
GRID = (np.arange(400) + 0.5) / 400
_PATHS = 20_000


def quantile_scores(levels: Sequence[float], values: np.ndarray, observed: float) -> dict[str, float]:
    """The weighted interval score of Bracher et al. (2021) with its three parts, bias, and interval coverage.

    `levels` are paired. The coverage of an interval that they do not hold is NaN.
    """
    middle = len(levels) // 2
    lower, upper, median = values[:middle], values[:middle:-1], values[middle]
    parts = {
        "dispersion": np.dot(levels[:middle], upper - lower),
        "overprediction": np.maximum(lower - observed, 0).sum() + max(median - observed, 0) / 2,
        "underprediction": np.maximum(observed - upper, 0).sum() + max(observed - median, 0) / 2,
    }
    scores = {name: float(part / (middle + 0.5)) for name, part in parts.items()}
    scores = {"wis": sum(scores.values())} | scores
    scores |= {"abs_error": float(abs(median - observed)), "bias": _bias(np.asarray(levels), values, observed)}
    held = {
        round(100 - 200 * level, 6): float(low <= observed <= high)
        for level, low, high in zip(levels[:middle], lower, upper, strict=True)
    }
    return scores | {f"coverage_{width}": held.get(width, np.nan) for width in COVERAGES}


def wis(levels: Sequence[float], values: np.ndarray, observed: np.ndarray | float) -> np.ndarray:
    """The weighted interval score of many forecasts (..., levels) at once: twice their mean quantile loss."""
    errors = values - np.asarray(observed)[..., None]
    return 2 * np.mean(((errors > 0) - np.asarray(levels)) * errors, axis=-1)


def log_wis(
    levels: Sequence[float], values: np.ndarray, observed: np.ndarray | float, offset: np.ndarray | float = 1.0
) -> np.ndarray:
    """The WIS of log(value + offset), which weighs small and large places alike. Negative values count as zero."""
    offset = np.asarray(offset)
    return wis(levels, np.log(np.maximum(values, 0) + offset[..., None]), np.log(np.maximum(observed, 0) + offset))


def log_offset(observed: np.ndarray) -> float:
    """What to add before taking logs: 1, as the hubs do for counts, unless the data resolve smaller values."""
    return float(observed[observed > 0].min(initial=1.0))


def _bias(levels: np.ndarray, values: np.ndarray, observed: float) -> float:
    """From 1, when every quantile is too high, to -1, when every one is too low."""
    median = values[len(values) // 2]
    if observed < median:
        return float(1 - 2 * levels[values <= observed].max(initial=0))
    return float(1 - 2 * levels[values >= observed].min(initial=1)) if observed > median else 0.0


def crps(draws: np.ndarray, observed: float) -> float:
    """The continuous ranked probability score of equally likely values."""
    ordered = np.sort(draws)
    levels = (np.arange(len(ordered)) + 0.5) / len(ordered)
    return float(2 * np.mean(((ordered > observed) - levels) * (ordered - observed)))


def baseline(history: np.ndarray, horizons: int, levels: Sequence[float]) -> np.ndarray | None:
    """The hubs' baseline (horizons, levels), from consecutive weekly counts with NaN where one is unknown.

    Its median is the last count. Each week adds one of the past weekly changes or its negative, and nothing falls
    below zero. None where no change has been seen.
    """
    changes = np.diff(history)
    changes = changes[~np.isnan(changes)]
    if not len(changes):
        return None
    last = np.flatnonzero(~np.isnan(history))[-1]
    unknown = len(history) - 1 - last
    steps = quantiles(np.concatenate([changes, -changes]), np.linspace(0, 1, _PATHS))
    rng, walk, rows = np.random.default_rng(0), np.zeros(_PATHS), []
    for week in range(unknown + horizons):
        walk += rng.permutation(steps)
        if week >= unknown:
            # With its mirror image, the walk's median is exactly 0.
            rows.append(history[last] + quantiles(np.concatenate([walk, -walk]), levels))
    return np.maximum(rows, 0)
