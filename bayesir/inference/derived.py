"""From the sampler's points to named draws, with the quantities that are derived from them."""

import zlib

import numpy as np

from bayesir.base.types import Record
from bayesir.inference.density.compiled import Density
from bayesir.posterior.reproduction import reproduction_numbers
from bayesir.posterior.result import Result, solver_error

Arrays = dict[str, np.ndarray]


def named_draws(density: Density, points: np.ndarray) -> Arrays:
    """Each parameter at points (chains, draws, size). The arrays lead with (chains, draws)."""
    return _by_chain(density.values(points.reshape(-1, density.size)), points.shape[:2])


def completed(sampled: Result) -> Result:
    """The draws with R0 and Rt, with any assumptions drawn from their priors, and with the solver's error."""
    spec, posterior, statistics = sampled.spec, sampled.posterior, sampled.statistics
    record: Record = {"solver_error": solver_error(posterior)}
    if spec.cut:
        from bayesir.inference.cut.reconstruct import with_drawn_assumptions

        record["sampled"] = {
            name: own.dropna().to_dict() for name, own in sampled.mixing.set_axis(sampled.flat[0]).items()
        }
        # The draws depend on the fit's seed alone, and so then does this.
        posterior = with_drawn_assumptions(
            posterior, np.random.default_rng(zlib.crc32(sampled.flat[1][:, 0].tobytes()))
        )
        record["solver_error"] = max(record["solver_error"], solver_error(posterior, shorten=True))
    derived = reproduction_numbers(posterior)
    values = {name: derived.pop(name) for name in ("r0", "rt")} | posterior.values | derived
    return Result(posterior.spec, _by_chain(values, sampled.flat[1].shape[:2]), statistics, {}, record)


def _by_chain(values: Arrays, shape: tuple[int, ...]) -> Arrays:
    return {name: draws.reshape(*shape, *draws.shape[1:]) for name, draws in values.items()}
