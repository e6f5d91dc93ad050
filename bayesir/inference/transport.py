"""A change of variables under which the posterior is close to a standard normal.

A few coordinates are soft: the data leave them loose, and the others' best values and spreads depend on them
(a random walk's scale, or gamma when only cases are seen). The map follows those best values with a quadratic
and those spreads with an exponential, both measured around the mode. Its Jacobian is exact, so a poor map costs
time and never changes the posterior.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesir.errors import InputError
from bayesir.inference.density import Density, Packer
from bayesir.inference.laplace import Mode, climb, find_mode
from bayesir.inference.transport_kernel import TRANSPORT

_LOOSE = 0.12
_MOST_LOOSE = 4
_REACH = 1.5


@dataclass(frozen=True)
class Transport:
    """See `transport_kernel.transported`. `log_evidence` lacks the constants that the density drops."""

    mix: np.ndarray
    centre: np.ndarray
    matrix: np.ndarray
    spreads: np.ndarray
    log_evidence: float

    def points(self, z: np.ndarray) -> np.ndarray:
        soft = len(self.mix)
        e = z[:, :soft] @ self.mix.T
        rows, columns = np.tril_indices(soft)
        terms = np.hstack([z[:, soft:] * np.exp(e @ self.spreads.T), e, e[:, rows] * e[:, columns]])
        return self.centre + terms @ self.matrix.T

    def context(self, density: Density, packer: Packer) -> int:
        arrays = {name: packer.address(getattr(self, name)) for name in ("mix", "centre", "matrix", "spreads")}
        return packer.table(
            TRANSPORT, [arrays | {"density": density.address, "context": density.context, "soft": len(self.mix)}]
        )


@dataclass(frozen=True)
class _Survey:
    """Conditional modes at the centre, and a step up and down each soft coordinate."""

    centre: Mode
    up: list[Mode]
    down: list[Mode]
    steps: np.ndarray

    def quadratic(self, soft: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope and precision of the soft coordinates' log marginal, in units of `steps`."""
        up, down = (
            np.array([mode.log_volume - self.centre.log_volume for mode in side]) for side in (self.up, self.down)
        )
        mixed = np.array(
            [(d.gradient - u.gradient)[soft] * self.steps / 2 for u, d in zip(self.up, self.down, strict=True)]
        )
        diagonal = np.maximum(-(up + down), (self.steps / 1.5) ** 2)
        correlation = np.clip((mixed + mixed.T) / 2 / np.sqrt(np.outer(diagonal, diagonal)), -0.95, 0.95)
        np.fill_diagonal(correlation, 1)
        sizes, directions = np.linalg.eigh(correlation)
        correlation = (directions * np.maximum(sizes, 0.05)) @ directions.T
        return (up - down) / 2, correlation * np.sqrt(np.outer(diagonal, diagonal))


def build_transport(density: Density, starts: np.ndarray) -> Transport:
    logp, _ = density(starts)
    if not np.isfinite(logp.max()):
        raise InputError(
            "the model gives these data no probability at its starting values. "
            "Check the population, the fixed values, and that the priors are for rates per day."
        )
    everything = np.arange(density.size)
    scales = _scales(density)
    free = np.setdiff1d(everything, scales)
    mode = find_mode(density, starts[logp.argmax()], free, rounds=100)
    soft = np.array([*scales, *_loose(density, mode, free)], dtype=int)
    hard = np.setdiff1d(everything, soft)
    centre = find_mode(density, mode.point, hard)
    if not len(soft) or not len(hard):
        return _linear(find_mode(density, centre.point, everything))

    steps = np.full(len(soft), 0.25)
    for attempt in range(8):
        survey = _survey(density, centre, soft, hard, steps)
        if survey is None:
            steps = steps / 3
            continue
        slope, precision = survey.quadratic(soft)
        move = np.linalg.solve(precision, slope)
        wanted = np.minimum(_REACH * steps / np.sqrt(np.diag(precision)), 1.2)
        if attempt == 7 or (move @ slope < 0.5 and np.abs(np.log(wanted / steps)).max() < 0.6):
            return _curved(density, survey, soft, hard)
        centre = _toward(density, survey, soft, hard, move / max(1.0, np.abs(move * steps).max()))
        steps = np.clip(wanted, steps / 4, steps * 3)
    return _linear(find_mode(density, centre.point, everything, rounds=0))


def _scales(density: Density) -> list[int]:
    """Scales whose joint mode would mislead: each walk's, and the noise of a stream that a walk could nearly trace."""
    setup = density.coordinates.setup
    names = [f"volatility_{name}" for name in setup.changing]
    names += [f"dispersion_{s.name}" for s in setup.streams if len(s.counts) < 4 * len(setup.knots) + 60]
    return [index for index, name in enumerate(setup.priors) if name in names]


def _loose(density: Density, mode: Mode, free: np.ndarray) -> list[int]:
    """The parameters left loosest by the data, each given those before it. Transmission and seeds follow them."""
    setup = density.coordinates.setup
    eligible = {
        int(np.searchsorted(free, index)): index
        for index, name in enumerate(setup.priors)
        if index in free and name != setup.model.transmission and not name.startswith(("initial_", "dispersion_"))
    }
    covariance = linalg.cho_solve((mode.factor, True), np.eye(len(free)))
    chosen: list[int] = []
    while eligible and len(chosen) < _MOST_LOOSE:
        # A parameter counts by its own spread times how far it drags the rest, in their conditional sds.
        loose = {
            row: covariance[row, row] * mode.precision[row, row] for row in eligible if covariance[row, row] > _LOOSE**2
        }
        if not loose or max(loose.values()) < 1.5:
            break
        row = max(loose, key=loose.__getitem__)
        covariance = covariance - np.outer(covariance[row], covariance[row]) / covariance[row, row]
        chosen.append(eligible.pop(row))
    return chosen


def _survey(density: Density, centre: Mode, soft: np.ndarray, hard: np.ndarray, steps: np.ndarray) -> _Survey | None:
    moves = np.eye(density.size)[soft] * steps[:, None]
    up = [find_mode(density, centre.point + move, hard, centre, rounds=3) for move in moves]
    down = [
        find_mode(density, _best(density, centre.point - move, 2 * centre.point - other.point), hard, centre, rounds=3)
        for move, other in zip(moves, up, strict=True)
    ]
    return _Survey(centre, up, down, steps) if all(np.isfinite(mode.logp) for mode in up + down) else None


def _best(density: Density, *points: np.ndarray) -> np.ndarray:
    return points[int(density(np.array(points))[0].argmax())]


def _toward(density: Density, survey: _Survey, soft: np.ndarray, hard: np.ndarray, move: np.ndarray) -> Mode:
    slopes = np.array([(u.point - d.point) / 2 for u, d in zip(survey.up, survey.down, strict=True)])
    centre = survey.centre
    for share in (1, 0.4):
        plain = centre.point.copy()
        plain[soft] += share * move * survey.steps
        mode = find_mode(density, _best(density, plain, centre.point + share * move @ slopes), hard, centre)
        if mode.log_volume > centre.log_volume - 0.5:
            return mode
    return centre


def _linear(mode: Mode) -> Transport:
    size = len(mode.point)
    basis = linalg.solve_triangular(mode.factor, np.eye(size), lower=True).T
    return Transport(np.zeros((0, 0)), mode.point, basis, np.zeros((size, 0)), mode.log_volume)


def _curved(density: Density, survey: _Survey, soft: np.ndarray, hard: np.ndarray) -> Transport:
    centre, count = survey.centre, len(soft)
    # The directions that whiten the centre and also diagonalise the first soft coordinate's effect on it.
    _, basis = linalg.eigh(survey.up[0].precision - survey.down[0].precision, centre.precision, check_finite=False)
    up, down = (
        np.array([np.einsum("ij,ij->j", basis, m.precision @ basis) for m in side]) for side in (survey.up, survey.down)
    )
    spreads = np.clip(np.log(down / up).T / 4, -survey.steps, survey.steps)

    slopes = [(u.point - d.point) / 2 for u, d in zip(survey.up, survey.down, strict=True)]
    bends = [(u.point + d.point) / 2 - centre.point for u, d in zip(survey.up, survey.down, strict=True)]
    products = []
    for i, j in zip(*np.tril_indices(count), strict=True):
        if i == j:
            products.append(bends[i])
            continue
        guesses = [centre.point + sign * (slopes[i] + slopes[j]) + bends[i] + bends[j] for sign in (1, -1)]
        products.append(np.mean([climb(density, guess, hard, centre)[0] - guess for guess in guesses], axis=0))

    directions = np.zeros((density.size, len(hard)))
    directions[hard] = basis
    _, precision = survey.quadratic(soft)
    mix = np.linalg.cholesky(np.linalg.inv(precision))
    evidence = centre.log_volume + np.log(np.diag(mix) * survey.steps * np.sqrt(2 * np.pi)).sum()
    return Transport(mix, centre.point, np.column_stack([directions, *slopes, *products]), spreads, float(evidence))
