"""How long things take in a model: its generation time, and the time from infection to any flow.

The infected move between compartments as a Markov chain, so these times are phase-type, and their moments are powers
of the inverse of the matrix of transitions.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

import numpy as np

from bayesir.models.declaration import Model
from bayesir.models.expressions import symbol
from bayesir.models.priors import Prior
from bayesir.models.structure import Structure, Values, evaluator


def typical_values(model: Model, beliefs: Mapping[str, Prior | float] | None = None) -> dict[str, float]:
    """Each parameter at its prior's median, in a wholly susceptible population of 1 of each kind of host."""
    structure = model.structure
    held = {name: parameter.prior for name, parameter in model.parameters.items()} | dict(beliefs or {})
    values = {name: belief.median if isinstance(belief, Prior) else belief for name, belief in held.items()}
    state = dict.fromkeys(model.compartments, 0.0)
    for group in structure.hosts:
        state[next((name for name in group if name in structure.susceptible), group[0])] = 1.0
    return values | state | {"N": 1.0, "t": 0.0}


def generation_time(model: Model, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of the days from one infection to those that it causes, at these rates. Arrays broadcast.

    With several kinds of infection it is that of their stable mix. It is NaN where nobody infects anybody.
    """
    structure = model.structure
    size = len(structure.infected)
    with np.errstate(all="ignore"):
        flat = _next_generation(structure)(values)
        gains, losses = np.moveaxis(flat.reshape(*flat.shape[:-1], 2, size, size), -3, 0)
        solvable = (np.isfinite(flat).all(axis=-1) & (np.linalg.det(losses) != 0))[..., None, None]
        stay = np.linalg.inv(np.where(solvable, losses, np.eye(size)))
        offspring = np.where(solvable, gains, 0) @ stay
        if len(structure.entries) == 1:
            mix = worth = np.eye(size)[structure.entries[0]]
        else:
            mix, worth = _leading(offspring), _leading(np.swapaxes(offspring, -1, -2))
        total, first, second = (
            np.einsum("...i,...ij,...j->...", worth, offspring @ np.linalg.matrix_power(stay, power), mix)
            for power in range(3)
        )
        mean = first / total
        return mean, np.sqrt(2 * second / total - mean**2)


def time_to(model: Model, parts: Iterable[str], values: Values) -> tuple[float, float]:
    """The mean and sd of the days from infection to these flows or, for compartments, to a day spent in them."""
    structure, names = model.structure, list(parts)
    places = [name for name in structure.downstream if any(flow.source == name for flow in structure.transitions)]
    if not places or set(names) & set(model.infections):
        return 0.0, 0.0
    moves = [flow for flow in structure.transitions if flow.source in places]
    per_head = evaluator(flow.rate.diff(symbol(str(flow.source))) for flow in moves)(values)
    losses, counted = np.zeros((len(places), len(places))), np.array([float(name in names) for name in places])
    for flow, rate in zip(moves, per_head, strict=True):
        source = places.index(str(flow.source))
        losses[source, source] += rate
        if flow.target in places:
            losses[places.index(flow.target), source] -= rate
        counted[source] += rate * any(model.flows.get(name) is flow for name in names)
    entry = np.array([float(name == structure.new_infections[0].target) for name in places])
    stay = np.linalg.pinv(losses)
    total, first, second = (counted @ np.linalg.matrix_power(stay, power) @ entry for power in (1, 2, 3))
    if total <= 0:
        return 0.0, 0.0
    return float(first / total), float(np.sqrt(max(2 * second / total - (first / total) ** 2, 0)))


@lru_cache(maxsize=16)
def _next_generation(structure: Structure) -> Callable[[Values], np.ndarray]:
    gains, losses = structure.next_generation
    return evaluator([*gains, *losses])


def _leading(matrices: np.ndarray) -> np.ndarray:
    """The Perron vector of each matrix."""
    roots, vectors = np.linalg.eig(matrices)
    return np.abs(np.take_along_axis(vectors, roots.real.argmax(axis=-1)[..., None, None], axis=-1)[..., 0])
