"""How a fit's parameters and streams are named and shaped as PyMC's variables and in ArviZ's groups."""

from dataclasses import dataclass

import numpy as np

from bayesir.inference.coordinates import Coordinates
from bayesir.spec.prior_draws import free_parameters, own_matrix
from bayesir.spec.specification import Specification
from bayesir.spec.terms import Penalty


@dataclass(frozen=True)
class Block:
    """The free numbers that one penalty defines, or that all groups' `steered` walks do, as one variable.

    `matrices` are how they move a penalty's parts and its carried ones, `where` their coordinates, and `among` their
    place among their parameter's free numbers.
    """

    name: str
    penalties: tuple[Penalty, ...]
    matrices: np.ndarray
    where: np.ndarray
    among: slice
    steered: bool = False


def prior_variable(spec: Specification, name: str) -> str:
    """The variable that a prior is for: of a walk, its first value."""
    return f"{name}_first" if spec.parameters[name].axis else name


def blocks_of(coordinates: Coordinates) -> list[Block]:
    """Each needs only those before it. The steered one needs all the others, and so comes last."""
    blocks, steered = list[Block](), list[Block]()
    for parameter, penalties in free_parameters(coordinates.spec):
        matrices, done = np.array([own_matrix(parameter, penalties, carried=each) for each in (False, True)]), 0
        for penalty in penalties:
            among, done = slice(done, done + penalty.rows), done + penalty.rows
            weeks = parameter.axis == "week" and penalty is penalties[-1]
            where = np.arange(coordinates.size)[coordinates.free[parameter.name]][among]
            block = Block(
                f"{parameter.name}_{'weeks' if weeks else 'free'}", (penalty,), matrices[:, among, among], where, among
            )
            (steered if weeks and parameter.name in coordinates.steered else blocks).append(block)
    if not steered:
        return blocks
    first, penalties = steered[0], [block.penalties[0] for block in steered]
    name = first.name if len(steered) == 1 else f"{coordinates.spec.model.transmission}|group_weeks"
    where = first.where if len(steered) == 1 else np.array([block.where for block in steered])
    return [*blocks, Block(name, tuple(penalties), first.matrices, where, first.among, steered=True)]


def free_variables(coordinates: Coordinates, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From draws (chains, draws, ...) of the parameters, those of the PyMC model's other variables."""
    spec = coordinates.spec
    found = {prior_variable(spec, name): draws[name][..., 0] for name in spec.priors if spec.parameters[name].axis}
    for block in blocks_of(coordinates):
        each = []
        for name in (penalty.defines for penalty in block.penalties):
            chains, count = draws[name].shape[:2]
            free = spec.parameters[name].free_numbers(draws[name].reshape(chains * count, -1))
            each.append(free[:, block.among].reshape(chains, count, -1))
        found[block.name] = np.stack(each, axis=2) if len(each) > 1 else each[0]
    return found
