"""The first map, fitted to conditional modes and curvatures before any draw is made."""

from dataclasses import replace

import numpy as np

from bayesir.inference.density.compiled import Density
from bayesir.inference.transport.geometry import geometry_of
from bayesir.inference.transport.laplace import climb
from bayesir.inference.transport.map import Transport, terms, warp
from bayesir.inference.transport.nested_laplace import Survey, best_of

# Spreads follow this share of their measured slope: in full, they overshoot in the tails.
_CAUTION = 0.6
# Rounds of the search for axes that suit every soft coordinate.
_TURNS = 12
# Modes are found on rings this many sds from the centre, and each ring's fit gives the starts for the next.
# Divergences begin where the map is wrong three or four sds out.
_RINGS = (2.2, 3.6)
_POINTS_A_TERM = 1.5
# Where the log marginal is lower than the centre's by more than this, no chain goes, and a mode would spoil the fit.
_UNREACHED = 16.0


def first_map(density: Density, survey: Survey) -> Transport:
    centre, count, size = survey.centre, len(survey.soft), len(survey.centre.precision.blocks.free)
    floors, origin = geometry_of(density.coordinates).floors[survey.soft], centre.point[survey.soft]
    transport = Transport(
        soft=survey.soft,
        centre=centre.point,
        mix=survey.mix,
        unmix=np.linalg.inv((warp(survey.probes, origin, floors) - warp(-survey.probes, origin, floors)).T / 2),
        floors=floors,
        curve=np.zeros((size, 0)),
        balance=np.zeros(count),
        basis=survey.precision.root,
        spreads=np.zeros((size, count)),
        bends=np.zeros(size),
        log_evidence=survey.log_evidence,
    )
    if not count:
        return transport
    transport = _with_curve(density, _with_spreads(transport, survey), survey)
    return replace(transport, spreads=_CAUTION * transport.spreads)


def _with_spreads(transport: Transport, survey: Survey) -> Transport:
    """Turn the basis so that the soft coordinates change little but its lengths, and measure how they do."""
    sides = survey.up + survey.down
    # For each part: the precision (modes, size, size) at each probe.
    parts = zip(*(mode.precision.relative_to(transport.basis) for mode in sides), strict=True)
    own, diagonals = [], []
    for root, matrices in zip(transport.basis.own, map(np.array, parts), strict=True):
        turn = _common_axes(matrices[: len(survey.up)] - matrices[len(survey.up) :])
        own.append(root @ turn)
        diagonals.append(np.einsum("ij,kij->kj", turn, matrices @ turn))
    logs = -np.log(np.hstack(diagonals)) / 2
    e = transport.features(np.vstack([survey.probes, -survey.probes]))
    reach = np.abs(survey.probes).sum(axis=1)
    spreads = np.clip(np.linalg.lstsq(e, logs)[0].T, -reach, reach)
    # A spread levels off once the data limit it. Overstating one causes divergences; understating costs little.
    linear = e @ spreads.T
    bends = ((linear - logs) * linear**2).sum(axis=0) / ((linear**4).sum(axis=0) + 1e-12)
    balance = np.linalg.eigh(spreads.T @ spreads)[1][:, -1]
    basis = replace(transport.basis, own=own)
    return replace(transport, basis=basis, spreads=spreads, bends=bends.clip(0.3, 4), balance=balance)


def _common_axes(matrices: np.ndarray) -> np.ndarray:
    """A rotation that leaves all these symmetric matrices as nearly diagonal as one can.

    It starts from the eigenvectors of an uneven sum, which are exact if the matrices commute, and then turns every
    pair of axes at once by a damped Newton step on the sum of squares off the diagonals.
    """
    turn = np.linalg.eigh(np.einsum("k,kij->ij", 0.6 ** np.arange(len(matrices)), matrices))[1]
    unit = np.eye(len(turn))
    for _ in range(_TURNS if len(matrices) > 1 else 0):
        turned = turn.T @ matrices @ turn
        diagonals = np.diagonal(turned, axis1=1, axis2=2)
        gaps = diagonals[:, None, :] - diagonals[:, :, None]
        angles = (turned * gaps).sum(axis=0) / (gaps**2 + 4 * turned**2 * (1 - unit) + 1e-3).sum(axis=0) / 2
        turn = turn @ np.linalg.solve(unit - angles / 2, unit + angles / 2)
    return turn


def _with_curve(density: Density, transport: Transport, survey: Survey) -> Transport:
    """Fit the path of the hard coordinates' mode, most closely where their spread is least."""
    points, rng = np.array([mode.point for mode in survey.up + survey.down]), np.random.default_rng(0)
    transport = _fitted(transport, points)
    for radius in _RINGS:
        z = rng.standard_normal((int(_POINTS_A_TERM * transport.curve.shape[1] / 2) + 1, len(transport.soft)))
        z *= radius / np.linalg.norm(z, axis=1, keepdims=True)
        points = np.vstack([points, _modes(density, transport, survey, np.vstack([z, -z]))])
        transport = _fitted(transport, points)
    return transport


def _modes(density: Density, transport: Transport, survey: Survey, soft_z: np.ndarray) -> np.ndarray:
    """The conditional modes at these values of the soft coordinates, where a chain could reach them."""
    basis, shifts = transport.basis, soft_z @ transport.mix.T
    scales = _bounded_scales(transport, transport.features(shifts))
    curved = transport.points(np.hstack([soft_z, np.zeros_like(scales)]))
    straight = transport.centre + np.linalg.solve(survey.probes.T, shifts.T).T @ survey.slopes

    def solve(slopes: np.ndarray) -> np.ndarray:
        return basis.moves(basis.slopes(slopes) * scales**2)

    points, logp = climb(density, best_of(density, curved, straight), transport.hard, solve, steps=20, enough=0.02)
    return points[logp + np.log(scales).sum(axis=1) > survey.centre.logp - _UNREACHED]


def _bounded_scales(transport: Transport, e: np.ndarray) -> np.ndarray:
    """The map's scales without its caution: they stay at their greatest past it, and fall no faster than at first."""
    t = np.minimum(e @ transport.spreads.T, 0.5 / transport.bends)
    return np.exp(np.maximum(t - transport.bends * t**2, 1.5 * np.minimum(t, 0)))


def _fitted(transport: Transport, modes: np.ndarray) -> Transport:
    moves, count = modes - transport.centre, len(transport.soft)
    e = transport.features(moves[:, transport.soft])
    design, weights = terms(e, transport.balance), _bounded_scales(transport, e) ** -2
    width = design.shape[1]
    normal = (weights.T @ (design[:, :, None] * design[:, None]).reshape(len(e), -1)).reshape(-1, width, width)
    # A small penalty, greater on the higher powers, settles the terms that the modes leave open.
    normal += np.diag(np.repeat([1e-6, 1e-3, 1e-2], [count, width - 3 * count, 2 * count]))
    wanted = (weights * transport.basis.weights(moves[:, transport.hard])).T @ design
    return replace(transport, curve=np.linalg.solve(normal, wanted[..., None])[..., 0])
