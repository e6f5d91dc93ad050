"""Draws from a specification's priors: of all its parameters, or of the weeks that follow known ones."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesir.spec.parameters import FitParameter, linked, unlinked
from bayesir.spec.predictor import combine, rows_of
from bayesir.spec.specification import Specification
from bayesir.spec.terms import Part, Penalty

Values = dict[str, np.ndarray]


def draw_prior(spec: Specification, size: int, rng: np.random.Generator) -> Values:
    """Values in the form that `Posterior` takes."""
    values = {name: prior.draw(size, rng) for name, prior in spec.priors.items()}
    return with_free_numbers(spec, values, lambda _: rng)


def with_free_numbers(spec: Specification, values: Values, rng_of: Callable[[str], np.random.Generator]) -> Values:
    """These draws, and from the penalties all that they lack of each parameter, such as a walk's later weeks."""
    size, values = len(next(iter(values.values()))), dict(values)
    along = {
        name: linked(spec.parameters[name].link, own.reshape(size, -1))
        for name, own in ({name: np.full(size, value) for name, value in spec.fixed.items()} | values).items()
        if name in spec.parameters
    }
    for parameter, penalties in free_parameters(spec):
        known = along.get(parameter.name, np.empty((size, 0)))
        if not (lacking := min(parameter.size - known.shape[1], parameter.free)):
            continue
        own = along[parameter.name] = np.hstack([known, np.zeros((size, parameter.size - known.shape[1]))])
        rows = [(penalty, row) for penalty in penalties for row in range(penalty.rows)][-lacking:]
        rng, basis = rng_of(parameter.name), parameter.basis[:, -lacking:]
        # A row holds its own free number once, and otherwise only earlier ones.
        for (penalty, row), direction in zip(rows, basis.T, strict=True):
            one = penalty._replace(parts=_row(penalty.parts, row), carried=_row(penalty.carried, row))
            scale = along[penalty.scale][:, 0] if isinstance(penalty.scale, str) else penalty.scale
            finite = np.isfinite(penalty.degrees)
            noise = rng.standard_t(penalty.degrees, size) if finite else rng.standard_normal(size)
            moved = np.flatnonzero(direction)
            own[:, moved] += np.outer(scale * noise - rows_of(one, along.__getitem__)[:, 0], direction[moved])
        drawn = unlinked(parameter.link, own)
        if parameter.axis == "weekday":
            drawn /= drawn.mean(axis=1, keepdims=True)
        values[parameter.name] = drawn if parameter.axis else drawn[:, 0]
    return values


def _row(parts: Sequence[Part], row: int) -> list[Part]:
    return [Part(each.name, each.index[row : row + 1], each.weight[row : row + 1]) for each in parts]


def free_parameters(spec: Specification) -> list[tuple[FitParameter, list[Penalty]]]:
    """Each parameter that has free numbers, with the penalties that are their prior. Each needs only earlier ones."""
    found: dict[str, list[Penalty]] = {}
    for penalty in spec.penalties:
        found.setdefault(penalty.defines, []).append(penalty)
    return [(spec.parameters[name], penalties) for name, penalties in found.items()]


def own_matrix(parameter: FitParameter, penalties: Sequence[Penalty], *, carried: bool = False) -> np.ndarray:
    """How the parameter's free numbers move the rows of its penalties: through their parts, or their carried ones.

    It is square. That of the parts has a determinant of 1, and no multiple of the other changes that.
    """
    basis, blocks = parameter.basis.T, []
    for penalty in penalties:
        own = [each for each in (penalty.carried if carried else penalty.parts) if each.name == parameter.name]
        blocks.append(np.zeros((parameter.free, penalty.rows)) + combine(own, lambda _: basis))
    return np.hstack(blocks).T
