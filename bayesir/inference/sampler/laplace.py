"""Modes and curvature of a density, by Newton's method on differences of its exact gradient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

LogDensity = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_DIFFERENCE = 1e-6
# No coordinate is a logarithm so vague that its sd would pass 3.
_LEAST_PRECISION = 0.1


@dataclass(frozen=True)
class Mode:
    """The best point found over some coordinates; `precision` is positive definite, over those alone."""

    point: np.ndarray
    logp: float
    gradient: np.ndarray
    precision: np.ndarray
    factor: np.ndarray

    @property
    def log_volume(self) -> float:
        """The Laplace approximation to the log integral over those coordinates."""
        return self.logp - float(np.log(np.diag(self.factor)).sum()) + len(self.factor) * np.log(2 * np.pi) / 2


def curvature(density: LogDensity, point: np.ndarray, free: np.ndarray) -> Mode:
    """The precision at `point`, with any direction of wrong curvature turned over."""
    points = np.tile(point, (len(free) + 1, 1))
    points[np.arange(len(free)), free] += _DIFFERENCE
    logp, grad = density(points)
    with np.errstate(all="ignore"):
        precision = np.nan_to_num((grad[-1, free] - grad[:-1, free]) / _DIFFERENCE, posinf=0, neginf=0)
    precision = (precision + precision.T) / 2
    try:
        linalg.cholesky(precision - _LEAST_PRECISION * np.eye(len(free)), lower=True, check_finite=False)
    except linalg.LinAlgError:
        sizes, directions = linalg.eigh(precision, check_finite=False, driver="evd")
        least = max(_LEAST_PRECISION, 1e-13 * np.abs(sizes).max())
        precision = (directions * np.maximum(np.abs(sizes), least)) @ directions.T
    return Mode(point, float(logp[-1]), grad[-1], precision, linalg.cholesky(precision, lower=True, check_finite=False))


def climb(
    density: LogDensity, point: np.ndarray, free: np.ndarray, near: Mode, *, steps: int = 12
) -> tuple[np.ndarray, float]:
    """Cheap steps uphill from the curvature of a nearby mode, refined by BFGS. Returns the point and the gain."""
    logp, grad = density(point)
    first = best = float(logp[0])
    slope = grad[0, free]
    pairs: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(steps if np.isfinite(first) else 0):
        move = _direction(near.factor, slope, pairs)
        if move @ slope < 2e-3:
            break
        move = move / max(1.0, np.abs(move).max())
        trial = point.copy()
        for _ in range(12):
            trial[free] = point[free] + move
            logp, grad = density(trial)
            if logp[0] > best:
                break
            move = move / 3
        else:
            break
        change = slope - grad[0, free]
        if move @ change > 0:
            pairs.append((move, change))
        point, best, slope = trial, float(logp[0]), grad[0, free]
    return point, best - first if np.isfinite(first) else 0.0


def _direction(factor: np.ndarray, slope: np.ndarray, pairs: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    weights = []
    for move, change in reversed(pairs):
        weights.append(move @ slope / (move @ change))
        slope = slope - weights[-1] * change
    result = linalg.cho_solve((factor, True), slope, check_finite=False)
    for (move, change), weight in zip(pairs, reversed(weights), strict=True):
        result = result + (weight - change @ result / (move @ change)) * move
    return result


def find_mode(
    density: LogDensity, point: np.ndarray, free: np.ndarray, near: Mode | None = None, *, rounds: int = 40
) -> Mode:
    """The mode over the coordinates `free`, the others staying as in `point`."""
    if near is not None:
        point, _ = climb(density, point, free, near, steps=25)
    mode = curvature(density, point, free)
    for _ in range(rounds):
        point, gain = climb(density, mode.point, free, mode)
        if gain < 0.05:
            break
        mode = curvature(density, point, free)
    return mode
