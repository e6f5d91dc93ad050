"""A survey of the posterior: its centre, its soft coordinates, and the modes of the others as those move."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesir.errors import InputError
from bayesir.inference.density.compiled import Density
from bayesir.inference.transport.blocks import Precision
from bayesir.inference.transport.geometry import Geometry, geometry_of
from bayesir.inference.transport.laplace import Mode, approach, find_mode
from bayesir.inference.transport.partition import partition

# Within an sd this small, on a log scale, the other coordinates follow a parameter in a straight line.
_LOOSE = 0.12
# The cost of a map grows with the square of the number of soft coordinates.
_MOST_LOOSE = 6
_MOST_SCALES = 10
# Probes lie this many sds from the centre. The first lie at this times a scale's usual sd.
_REACH = 1.5
_USUAL_SD = 0.3
# The largest sd given to a soft coordinate, where its marginal looks flat.
_WIDEST = 1.2
# The probes nearly always settle within four rounds. If several pass in which they have arrived and do not settle,
# the marginal is too bumpy for its correlations to be measured, and a last round goes along the axes.
_ROUNDS = 9
_RESTLESS = 3
# The longest move of a soft coordinate in one round.
_STRIDE = 0.7
# In no direction does one mode's precision count as less than this share of all the modes' mean.
_LEAST_SHARE = 0.3


@dataclass(frozen=True)
class Survey:
    """Conditional modes at the centre, and at each row of `probes` added to and taken from the soft coordinates.

    With no soft coordinates, it is the plain Laplace approximation.
    """

    soft: np.ndarray
    centre: Mode
    up: list[Mode]
    down: list[Mode]
    probes: np.ndarray
    correlated: bool = True

    @cached_property
    def precision(self) -> Precision:
        """The mean over the modes. That at any one can vanish in some direction, where a Student t step is large."""
        return Precision.mean([mode.precision for mode in (self.centre, *self.up, *self.down)])

    def log_marginal(self, mode: Mode) -> float:
        """Laplace's approximation, kept from leaping where the mode's precision vanishes."""
        shares = np.concatenate([np.linalg.eigvalsh(part) for part in mode.precision.relative_to(self.precision.root)])
        return mode.logp + self.precision.log_volume - float(np.log(np.maximum(shares, _LEAST_SHARE)).sum()) / 2

    @property
    def slopes(self) -> np.ndarray:
        return np.array([(u.point - d.point) / 2 for u, d in zip(self.up, self.down, strict=True)])

    @cached_property
    def quadratic(self) -> tuple[np.ndarray, np.ndarray]:
        """The slope and precision of the soft coordinates' log marginal, in units of the probes."""
        middle = self.log_marginal(self.centre)
        up, down = (np.array([self.log_marginal(mode) - middle for mode in side]) for side in (self.up, self.down))
        change = np.array([(d.gradient - u.gradient)[self.soft] / 2 for u, d in zip(self.up, self.down, strict=True)])
        # The gradient leaves out the volume's part, which the probes' own second differences give on the diagonal.
        precision = self.correlated * (change @ self.probes.T + self.probes @ change.T) / 2
        np.fill_diagonal(precision, -(up + down))
        sizes, directions = linalg.eigh(precision, self.probes @ self.probes.T)
        back = np.linalg.inv(directions)
        return (up - down) / 2, (back.T * np.maximum(np.abs(sizes), _WIDEST**-2)) @ back

    @property
    def mix(self) -> np.ndarray:
        """A square root of the soft coordinates' covariance."""
        return self.probes.T @ np.linalg.cholesky(np.linalg.inv(self.quadratic[1])) if self.up else self.probes

    @property
    def log_evidence(self) -> float:
        """Without the constants that the density drops."""
        return self.log_marginal(self.centre) + float(np.linalg.slogdet(self.mix * np.sqrt(2 * np.pi))[1])


def survey_of(density: Density, starts: np.ndarray) -> Survey:
    """Raises `InputError` if none of the starting points (rows, size) is possible."""
    logp, _ = density(starts)
    if not np.isfinite(logp.max()):
        raise InputError(
            "the model gives these data no probability at its starting values. "
            "Check the population, the fixed values, and that the priors are for rates per day."
        )
    geometry = geometry_of(density.coordinates)
    everything = partition(density, geometry, starts[logp.argmax()])
    scales = geometry.scales[np.isin(geometry.scales, everything.shared)][:_MOST_SCALES]
    free = everything.without(scales)
    # With constant rates a mode is cheap to find and there may be several: try the best start of each third.
    groups = np.array_split(np.arange(len(starts)), 3 if geometry.several_modes else 1)
    best = [rows[logp[rows].argmax()] for rows in groups if np.isfinite(logp[rows]).any()]
    mode = max((find_mode(density, starts[row], free, rounds=100) for row in best), key=lambda mode: mode.log_volume)
    soft = np.array([*scales, *_loose(geometry, mode)], dtype=int)
    hard = everything.without(soft)
    if not len(soft) or not len(hard.free):
        return _plain(find_mode(density, mode.point, everything))

    centre = mode if len(soft) == len(scales) else find_mode(density, mode.point, hard)
    return _settled(density, centre, soft) or _plain(find_mode(density, centre.point, everything, rounds=0))


def _settled(density: Density, centre: Mode, soft: np.ndarray) -> Survey | None:
    """Newton's method on the soft coordinates' marginal, with probes that adapt to its spread."""
    probes, found, restless = _REACH * _USUAL_SD * np.eye(len(soft)), None, 0
    for _ in range(_ROUNDS):
        survey = _probe(density, centre, soft, probes)
        if survey is None:
            probes = probes / 3
            continue
        found = survey
        slope, precision = survey.quadratic
        move = np.linalg.solve(precision, slope)
        # Triangular, so that the first probe goes on moving the first soft coordinate alone.
        turn = _REACH * np.linalg.inv(np.linalg.cholesky(precision))
        sizes = np.linalg.svd(turn, compute_uv=False)
        # Settled: the centre is under an sd from the top, and no probe is out by a factor of 2.
        if move @ slope < 0.7 and 0.5 < sizes.min() <= sizes.max() < 2:
            return survey
        strides = max(1.0, np.abs(move @ probes).max() / _STRIDE)
        centre = _toward(density, survey, move / strides)
        probes = (turn * np.clip(np.diag(turn), 0.4, 3)[:, None] / np.diag(turn)[:, None]) @ probes
        restless += strides == 1 or centre is survey.centre
        if restless == _RESTLESS:
            break
    # Wide probes, which the bumps move least.
    last = _probe(density, centre, soft, np.diag(np.maximum(np.diag(probes), _REACH * _USUAL_SD / 2)))
    return replace(last, correlated=False) if last else found


def _plain(mode: Mode) -> Survey:
    return Survey(np.arange(0), mode, [], [], np.zeros((0, 0)))


def _loose(geometry: Geometry, mode: Mode) -> list[int]:
    """The shared parameters left loosest by the data, each given those before it."""
    shared, root = mode.precision.blocks.shared, mode.precision.root.own[-1]
    eligible = list(np.flatnonzero(np.isin(shared, geometry.candidates)))
    covariance, precision = root @ root.T, np.diag(mode.precision.parts[-1])
    chosen: list[int] = []
    while eligible and len(chosen) < _MOST_LOOSE:
        # A parameter counts by how far it drags the rest, in their conditional sds.
        drag = {row: covariance[row, row] * precision[row] for row in eligible if covariance[row, row] > _LOOSE**2}
        if not drag or max(drag.values()) < 1.5:
            break
        row = max(drag, key=drag.__getitem__)
        covariance = covariance - np.outer(covariance[row], covariance[row]) / covariance[row, row]
        eligible.remove(row)
        chosen.append(int(shared[row]))
    return chosen


def _probe(density: Density, centre: Mode, soft: np.ndarray, probes: np.ndarray) -> Survey | None:
    """None where a probe falls outside what the model allows."""
    hard, moves = centre.precision.blocks, np.zeros((len(soft), density.size))
    moves[:, soft] = probes
    # The hard coordinates start by following to first order, unless staying put is better.
    followed = moves.copy()
    changes = (density(centre.point + 1e-5 * moves)[1] - centre.gradient) / 1e-5
    followed[:, hard.free] = centre.precision.solve(changes[:, hard.free])
    guesses = best_of(density, *(centre.point + np.vstack([move, -move]) for move in (moves, followed)))
    points, logp = approach(density, guesses, centre)
    if not np.isfinite(logp).all():
        return None
    modes = [find_mode(density, point, hard, rounds=4) for point in points]
    return Survey(soft, centre, modes[: len(soft)], modes[len(soft) :], probes)


def best_of(density: Density, points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Row by row, the more probable of two points."""
    return np.where((density(points)[0] >= density(others)[0])[:, None], points, others)


def _toward(density: Density, survey: Survey, move: np.ndarray) -> Mode:
    """The conditional mode after this many of each probe, or after less if that overshoots."""
    centre = survey.centre
    for share in (1, 0.4):
        plain = centre.point.copy()
        plain[survey.soft] += share * move @ survey.probes
        guess = best_of(density, plain[None], centre.point[None] + share * move @ survey.slopes)
        mode = find_mode(density, approach(density, guess, centre)[0][0], centre.precision.blocks)
        if survey.log_marginal(mode) > survey.log_marginal(centre) - 0.5:
            return mode
    return centre
