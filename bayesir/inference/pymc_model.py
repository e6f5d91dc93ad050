"""The PyMC model, which is the definition of the posterior."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from bayesir.base import compat
from bayesir.inference.coordinates import Coordinates, constrain
from bayesir.inference.observation import FLOOR, WEEKDAY_BASIS, WEEKDAY_SD, WEEKDAYS, Stream
from bayesir.inference.setup import Setup
from bayesir.models.priors import Prior

compat.arviz()

import pymc as pm  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pymc.distributions.transforms import Interval  # noqa: E402

from bayesir.ode.op import solve  # noqa: E402


def build_model(coordinates: Coordinates, start: np.ndarray | None = None) -> pm.Model:
    """The model, with its free variables in the order of `coordinates` and their initial values at `start`."""
    setup = coordinates.setup
    lead, fed_back = setup.model.transmission if coordinates.from_start else None, coordinates.fed_back
    with pm.Model(coords={"week": setup.weeks, "weekday": WEEKDAYS}) as model:
        values: dict[str, Any] = {name: pt.constant(np.float64(value)) for name, value in setup.fixed.items()}
        for index, (name, prior) in enumerate(setup.priors.items()):
            if name == lead:
                values[name] = pm.Flat(f"{name}_growth", initval=None if start is None else start[index])
            else:
                initial = prior.median if start is None else float(constrain(start[index], prior))
                values[name] = _variable(model, f"{name}_first" if name in setup.changing else name, prior, initial)
        free = {}
        for name, where in list(coordinates.slices.items())[len(setup.priors) :]:
            options = {"shape": where.stop - where.start, "initval": None if start is None else start[where]}
            patterned = name.startswith("weekday_")
            free[name] = pm.Normal(f"{name}_free", 0, WEEKDAY_SD, **options) if patterned else pm.Flat(name, **options)

        levels = {name: free[f"{name}_weeks"] for name in setup.changing}
        unsteered = {name: _path(setup, name, values[name], level) for name, level in levels.items()}
        week = setup.week_of(np.arange(setup.days))
        columns = [
            unsteered[name][week] if name in levels else pt.full(setup.days, values[name]) for name in setup.columns
        ]
        theta = pt.stack(columns, axis=1) * np.isnan(setup.given) + np.nan_to_num(setup.given)
        u = levels[fed_back] if fed_back else pt.zeros(0)
        u = pt.concatenate([values[lead][None], u]) if lead else u
        states, flows, logs, theta = solve(coordinates.solver, _initial_state(setup, values, theta[0, -1]), theta, u)

        # The priors are on the rate itself, so the map from u brings its Jacobian.
        count = len(coordinates.gains)
        pm.Potential("jacobian", logs[count:].sum())
        if lead:
            values[lead] = pm.Deterministic(f"{lead}_first" if lead in levels else lead, pt.exp(logs[0]))
            pm.Potential(f"{lead}_prior", pm.logp(setup.priors[lead].distribution(), values[lead]) + logs[0])
        logs = logs[int(coordinates.from_start) : count]
        for name, level in (levels | ({fed_back: logs} if fed_back else {})).items():
            pm.Deterministic(name, _path(setup, name, values[name], level), dims="week")
            opening = pm.math.logit(values[name]) if setup.is_share(name) else pt.log(values[name])
            steps = pt.diff(pt.concatenate([opening[None], level]))
            step = pm.StudentT.dist(nu=setup.step_degrees, mu=0, sigma=values[f"volatility_{name}"])
            pm.Potential(f"{name}_walk", pm.logp(step, steps).sum())
        for stream in setup.streams:
            latent = (states[1:] if stream.level else flows)[:, list(stream.of)].sum(axis=1)
            mean = _expected(setup, stream, latent, theta, free.get(f"weekday_{stream.name}"))
            shape = stream.days / values[f"dispersion_{stream.name}"]
            pm.NegativeBinomial(stream.name, mu=mean, alpha=shape, observed=stream.counts.astype(np.int64))
    return model


def _variable(model: pm.Model, name: str, prior: Prior, initial: float) -> Any:
    lower, upper = (end if np.isfinite(end) else None for end in (prior.lower, prior.upper))
    transform = None if lower is None and upper is None else Interval(lower, upper)
    # The transform keeps the value in its range, which cuts the prior there up to a constant.
    return model.register_rv(
        prior.distribution().owner.clone().default_output(), name, default_transform=transform, initval=initial
    )


def _path(setup: Setup, name: str, first: Any, levels: Any) -> Any:
    return pt.concatenate([first[None], pt.sigmoid(levels) if setup.is_share(name) else pt.exp(levels)])


def _initial_state(setup: Setup, values: dict[str, Any], reporting: Any) -> Any:
    placed: Any = sum(
        (1 / reporting if name == "earlier" else values[name]) * row for name, row in setup.placement.items()
    )
    state = pt.inc_subtensor(placed[0], setup.population - placed.sum())
    pm.Potential("room", pt.switch(state[0] > 0, 0.0, -np.inf))
    return state


def _expected(setup: Setup, stream: Stream, latent: Any, theta: Any, weekday: Any) -> Any:
    days, lags = np.arange(setup.days), np.arange(len(stream.delay))
    past = days[:, None] - lags
    daily = (latent[past.clip(0)] * (stream.delay * (past >= 0))).sum(axis=1) * stream.reported_so_far(setup.days)
    if stream.fraction:
        daily *= theta[:, setup.columns.index(stream.fraction)]
    if stream.weekday:
        factors = pt.exp((WEEKDAY_BASIS * weekday).sum(axis=1))
        daily *= pm.Deterministic(f"weekday_{stream.name}", factors / factors.mean(), dims="weekday")[
            setup.weekday_of(days)
        ]
    covered = stream.first[:, None] + np.arange(stream.days.max())
    return (daily[covered.clip(max=setup.days - 1)] * (covered <= stream.last[:, None])).sum(axis=1) + FLOOR


@lru_cache(maxsize=16)
def compile_prior(prior: Prior, identity: Any) -> Any:
    """Any PyMC distribution's log density as a C function, for the fused density to call.

    Two distributions given as objects can have one description, so `identity` tells them apart in the cache.
    """
    import nutpie

    with pm.Model() as model, warnings.catch_warnings(action="ignore"):
        pm.Potential("prior", pm.logp(prior.distribution(), pm.Flat("value", initval=prior.median)))
        return nutpie.compile_pymc_model(model, var_names=[])
