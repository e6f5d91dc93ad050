"""Modes and curvature of a density, by Newton's method on differences of its exact gradient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesir.inference.transport.blocks import Blocks, LogDensity, Precision

# The step of a finite difference of the gradient.
DIFFERENCE = 1e-6
# A point whose log density is within this of the mode's is a third of an sd away, and will do.
_NEAR = 0.05
# A step that leads downhill is cut to a third, at most this often.
_RETREATS = 12


@dataclass(frozen=True)
class Mode:
    """The best point found over some coordinates, and the precision there over those alone."""

    point: np.ndarray
    logp: float
    gradient: np.ndarray
    precision: Precision

    @property
    def log_volume(self) -> float:
        """The Laplace approximation to the log integral over those coordinates."""
        return self.logp + self.precision.log_volume


def curvature(density: LogDensity, point: np.ndarray, blocks: Blocks) -> Mode:
    """The precision at `point`. Blocks do not feel each other, so one gradient gives a column of each."""
    longest, shared = max(map(len, blocks.own), default=0), blocks.shared
    points = np.tile(point, (longest + len(shared) + 1, 1))
    for block in blocks.own:
        points[np.arange(len(block)), block] += DIFFERENCE
    points[longest + np.arange(len(shared)), shared] += DIFFERENCE
    logp, grad = density(points)
    with np.errstate(all="ignore"):
        changes = (grad[-1] - grad[:-1]) / DIFFERENCE
    changes[~np.isfinite(changes)] = 0
    own = [changes[: len(block), block] for block in blocks.own]
    return Mode(point, float(logp[-1]), grad[-1].copy(), Precision.of(blocks, own, changes[longest:, blocks.free].T))


def climb(
    density: LogDensity,
    points: np.ndarray,
    free: np.ndarray,
    solve: Callable[[np.ndarray], np.ndarray],
    *,
    steps: int,
    enough: float = 1e-3,
) -> tuple[np.ndarray, np.ndarray]:
    """Move each row of `points` uphill by BFGS, until a step would gain under `enough`. Returns them and their logp.

    `solve` turns a row of slopes for each point into a row of moves, by a first guess at the inverse precision.
    """
    points = points.copy()
    logp, grad = density(points)
    going = np.isfinite(logp)
    slopes = np.where(going[:, None], grad[:, free], 0)
    history: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    for _ in range(steps):
        moves = _direction(solve, slopes, history)
        going &= np.vecdot(moves, slopes) > 2 * enough
        if not going.any():
            break
        moves /= np.maximum(1, np.abs(moves).max(axis=1, keepdims=True))
        changes, rows = np.zeros_like(slopes), np.flatnonzero(going)
        for _ in range(_RETREATS):
            trial = points[rows]
            trial[:, free] += moves[rows]
            value, grad = density(trial)
            better = value > logp[rows]
            up, rows, slope = rows[better], rows[~better], grad[better][:, free]
            points[up], logp[up], changes[up], slopes[up] = trial[better], value[better], slopes[up] - slope, slope
            if not len(rows):
                break
            moves[rows] /= 3
        going[rows] = False
        # A step teaches nothing where it was not taken, or where the density curves the wrong way.
        curving = np.vecdot(moves, changes)
        history.append((moves, changes, moves / np.where(curving > 0, curving, np.inf)[:, None]))
    return points, logp


def _direction(
    solve: Callable[[np.ndarray], np.ndarray],
    slopes: np.ndarray,
    history: list[tuple[np.ndarray, np.ndarray, np.ndarray]],
) -> np.ndarray:
    """The two loops of limited-memory BFGS (Nocedal 1980).

    Each step is remembered as its move, its change of slope, and the move over the product of those two.
    """
    weights = []
    for _, change, scaled in reversed(history):
        weights.append(np.vecdot(scaled, slopes)[:, None])
        slopes = slopes - weights[-1] * change
    result = solve(slopes)
    for (move, change, scaled), weight in zip(history, reversed(weights), strict=True):
        result = result + weight * move - np.vecdot(change, result)[:, None] * scaled
    return result


def approach(density: LogDensity, points: np.ndarray, near: Mode, *, steps: int = 25) -> tuple[np.ndarray, np.ndarray]:
    """`climb`, from the curvature of a nearby mode and over its coordinates."""
    return climb(density, points, near.precision.blocks.free, near.precision.solve, steps=steps)


def find_mode(density: LogDensity, point: np.ndarray, blocks: Blocks, *, rounds: int = 40) -> Mode:
    """The mode over the coordinates in `blocks`, the others staying as in `point`."""
    mode = curvature(density, point, blocks)
    for _ in range(rounds):
        slope = mode.gradient[blocks.free]
        if not slope @ mode.precision.solve(slope) / 2 > _NEAR / 2:
            break
        (point,), (logp,) = approach(density, mode.point[None], mode, steps=12)
        if not logp > mode.logp + _NEAR:
            break
        mode = curvature(density, point, blocks)
    return mode
