"""Draws of a setup's unknowns from their priors."""

import numpy as np
from scipy.special import expit, logit

from bayesir.inference.observation import WEEKDAY_SD, weekday_factors
from bayesir.inference.setup import Setup


def draw_prior(setup: Setup, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Values in the form that `Posterior` takes."""
    values = {name: prior.draw(size, rng) for name, prior in setup.priors.items()}
    for name in setup.changing:
        scale = np.asarray((setup.fixed | values)[f"volatility_{name}"])
        steps = rng.standard_t(setup.step_degrees, (size, len(setup.knots))) * np.reshape(scale, (-1, 1))
        walk = np.column_stack([np.zeros(size), steps.cumsum(axis=1)])
        first = values[name][:, None]
        values[name] = expit(logit(first) + walk) if setup.is_share(name) else first * np.exp(walk)
    patterned = [stream.name for stream in setup.streams if stream.weekday]
    return values | {f"weekday_{name}": weekday_factors(rng.normal(0, WEEKDAY_SD, (size, 6))) for name in patterned}
