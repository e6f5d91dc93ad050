"""Keeping a draw's epidemic on a given course, where small errors in its transmission rate would add up.

Arrays by day are (days, rows).
"""

import numpy as np

from bayesir.inference.coordinates import steerable, steered_walk
from bayesir.inference.posterior import Posterior
from bayesir.inference.regression import Regression
from bayesir.inference.setup import Setup
from bayesir.models.declaration import structure_of

Values = dict[str, np.ndarray]
# The share of an error in the number infected that each week takes back.
_GAIN = 0.7
# Gauss-Newton's slopes are those of one typical draw, so it takes a few more rounds than with each draw's own.
_ROUNDS, _DIFFERENCE = 6, 1e-5
# A move of 1 in an unknown, or in a step of a walk, weighs as much as these errors on one well-counted day.
_RIDGE, _SMOOTHING = 0.1, 0.5


def infected(setup: Setup, states: np.ndarray) -> np.ndarray:
    return states[:, np.isin(setup.model.compartments, structure_of(setup.model).infected)].sum(axis=1) + 1e-200


def transmitted(setup: Setup) -> list[int]:
    """The positions of the flows that the transmission rate drives."""
    model = setup.model
    uses = [name in model.infections and model.transmission in flow.uses for name, flow in model.flows.items()]
    return np.flatnonzero(uses).tolist()


def control_days(setup: Setup) -> list[int]:
    """The days from which each group's own walk takes a new value; none unless each has one."""
    walk = steered_walk(setup)
    return walk.starts(setup).tolist() if walk and len(steerable(setup)) == len(setup.groups) else []


def by_feedback(draws: Posterior, pools: list[np.ndarray], wanted: np.ndarray) -> Values:
    """Each later week's rate, changed by what brings the number infected back toward that in `pools`."""
    setup, stepper, states = draws.setup, draws.stepper, draws.initial_states()
    predictor, names = setup.predictors[str(setup.model.transmission)], steerable(setup)
    column, knots = setup.columns.index(predictor.frame.target), control_days(setup)
    parts = [each for each in predictor.parts(np.arange(setup.days), setup.groups[0]) if each.name == names[0]]
    logs = np.zeros((len(knots) + 1, len(states)))
    for day in range(knots[-1] + 1):
        if day in knots:
            week = knots.index(day)
            # A change in the log rate moves the week's growth by the week's infections over the number infected.
            leverage = np.maximum(wanted[day : day + 7].mean(axis=0) * 7 / pools[week], 0.1)
            logs[week + 1] = np.clip(_GAIN * np.log(pools[week] / infected(setup, states)) / leverage, -0.5, 0.5)
        theta = draws.theta(day)[:, :-1]
        theta[:, column] *= np.exp(sum(logs[each.index[day]] * each.weight[day] for each in parts))
        states, _ = stepper.advance(states, theta, start=day, steps=setup.steps)
    factors = np.exp(logs).reshape(len(logs), draws.size, -1).T
    return draws.values | {name: draws.values[name] * own for name, own in zip(names, factors, strict=True)}


def by_least_squares(
    draws: Posterior, typical: Posterior, wanted: np.ndarray, weights: np.ndarray, slowness: np.ndarray
) -> tuple[Values, np.ndarray]:
    """The formula's unknowns and the seeds that come closest to the `wanted` infections, and the error that is left.

    `weights` (days, groups) are at most 1. Each draw's generation time is `slowness` times that of the one `typical`
    draw, and its growth answers its rate that much more slowly.
    """
    setup, regression = draws.setup, Regression(draws)
    seeds = [name for name in setup.priors if setup.unknowns[name].role == "initial"]
    size = regression.size + len(seeds)

    def moved(start: Posterior, steps: np.ndarray) -> Posterior:
        scaled = {
            name: start.values[name] * np.exp(own) for name, own in zip(seeds, steps.T[regression.size :], strict=True)
        }
        return Posterior(start.setup, start.values | regression.moved(start, steps) | scaled)

    def weighted(infections: np.ndarray) -> np.ndarray:
        """(draws, days and groups)"""
        logs = np.log(np.maximum(infections, 1e-200)).reshape(setup.days, -1, len(setup.groups))
        return (logs * weights[:, None]).transpose(1, 0, 2).reshape(logs.shape[1], -1)

    def course(posterior: Posterior) -> np.ndarray:
        flows = transmitted(setup)
        return weighted(np.array([passed[:, flows].sum(axis=1) for *_, passed in posterior.walk()]))

    probes = course(moved(typical.take(np.zeros(size + 1, dtype=int)), _DIFFERENCE * np.eye(size + 1, size)))
    slopes = (probes[:-1] - probes[-1]) / _DIFFERENCE
    normal = slopes @ slopes.T + _RIDGE**2 * np.eye(size)
    normal[: regression.size, : regression.size] += (
        _SMOOTHING**2 * (regression.penalties.T @ regression.penalties).toarray()
    )
    solution, target = np.linalg.solve(normal, slopes), weighted(wanted)
    stride = np.ones((draws.size, size))
    stride[:, : regression.size] = slowness[:, None]
    steps, errors = np.zeros_like(stride), np.nan_to_num(target - course(draws), nan=1e3)
    for _ in range(_ROUNDS):
        trial = steps + stride * (errors @ solution.T)
        left = target - course(moved(draws, trial))
        better = np.square(left).sum(axis=1) < np.square(errors).sum(axis=1)
        steps[better], errors[better] = trial[better], left[better]
        stride[~better] /= 2
    return moved(draws, steps).values, np.sqrt(np.square(errors).sum(axis=1) / np.square(weights).sum())
