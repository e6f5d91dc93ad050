"""Draws of a specification's parameters from their priors."""

from collections.abc import Sequence

import numpy as np

from bayesir.spec.parameters import FitParameter, linked
from bayesir.spec.predictor import combine
from bayesir.spec.specification import Specification
from bayesir.spec.terms import Penalty


def draw_prior(spec: Specification, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Values in the form that `Posterior` takes."""
    values = {name: prior.draw(size, rng) for name, prior in spec.priors.items()}
    known = {name: np.full(size, value) for name, value in spec.fixed.items()} | values

    def along(name: str) -> np.ndarray:
        return linked(spec.parameters[name].link, known[name].reshape(size, -1))

    for parameter, penalties in free_parameters(spec):
        first = known.get(parameter.name)
        # With the free numbers at 0, the penalties' rows hold what the other parameters add.
        known[parameter.name] = parameter.natural(first, np.zeros((size, parameter.free)))
        rest = np.hstack([combine(penalty.parts, along) for penalty in penalties])
        scales = [known[each.scale][:, None] if isinstance(each.scale, str) else each.scale for each in penalties]
        noise = np.hstack([scale * standard(each, size, rng) for scale, each in zip(scales, penalties, strict=True)])
        free = np.linalg.solve(own_matrix(parameter, penalties), (noise - rest).T).T
        values[parameter.name] = known[parameter.name] = parameter.natural(first, free)
    return values


def standard(penalty: Penalty, size: int, rng: np.random.Generator) -> np.ndarray:
    shape = (size, penalty.rows)
    return rng.standard_t(penalty.degrees, shape) if np.isfinite(penalty.degrees) else rng.standard_normal(shape)


def free_parameters(spec: Specification) -> list[tuple[FitParameter, list[Penalty]]]:
    """Each parameter that has free numbers, with the penalties that are their prior. Each needs only earlier ones."""
    found: dict[str, list[Penalty]] = {}
    for penalty in spec.penalties:
        found.setdefault(penalty.defines, []).append(penalty)
    return [(spec.parameters[name], penalties) for name, penalties in found.items()]


def own_matrix(parameter: FitParameter, penalties: Sequence[Penalty]) -> np.ndarray:
    """How the parameter's free numbers move the rows of its penalties. It is square, with a determinant of 1."""
    basis = parameter.basis.T
    own = [[each for each in penalty.parts if each.name == parameter.name] for penalty in penalties]
    return np.hstack([combine(parts, lambda _: basis) for parts in own]).T
