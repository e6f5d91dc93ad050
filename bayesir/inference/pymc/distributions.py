"""The PyMC variables that stand for a prior with bounds, and for the free numbers that penalties define."""

import math
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayesir.models.priors import Prior
from bayesir.ode.op import SteeringFor, solve
from bayesir.ode.solver import Solver

# What the feedback reads: the initial state, the parameters without the baseline, and its first logarithms.
Given = tuple[TensorVariable, TensorVariable, TensorVariable]


def bounded(name: str, prior: Prior) -> TensorVariable:
    """A variable with this prior, under the transform that bayesir's own coordinates use."""
    lower, upper = (end if np.isfinite(end) else None for end in (prior.lower, prior.upper))
    transform = None if lower is None and upper is None else Interval(lower, upper)
    distribution = prior.distribution().owner.clone().default_output()
    if prior.is_cut():
        distribution = pm.Truncated.dist(distribution, lower=lower, upper=upper)
    return pm.modelcontext(None).register_rv(distribution, name, default_transform=transform)


class Feedback(Transform):
    """From the coordinates u to the logarithms of the later weeks' transmission rates. `start` is a sound first u."""

    name = "feedback"

    def __init__(self, solver: Solver, start: np.ndarray) -> None:
        self.solver, self.start, self.ndim_supp = solver, start, start.ndim

    def _whole(self, later: TensorVariable, firsts: TensorVariable) -> TensorVariable:
        return pt.concatenate([firsts[:, None], later.reshape((-1, self.start.shape[-1]))], axis=1).ravel()

    def _later(self, whole: TensorVariable) -> TensorVariable:
        return whole.reshape((-1, self.start.shape[-1] + 1))[:, 1:].reshape(self.start.shape)

    def _logs(self, u: TensorVariable, inputs: tuple[TensorVariable, ...]) -> TensorVariable:
        initial, theta, firsts = inputs[-3:]
        return solve(self.solver, initial, theta, self._whole(u, firsts))[2].reshape((2, -1))

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._later(self._logs(value, inputs)[0])

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        initial, theta, firsts = inputs[-3:]
        return self._later(SteeringFor(self.solver)(initial, theta, self._whole(value, firsts)))

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._logs(value, inputs)[1].sum()

    def support_point(self, variable: TensorVariable, size: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.backward(pt.constant(self.start), *inputs)


def penalised(
    name: str,
    matrices: np.ndarray,
    rest: TensorVariable,
    scale: TensorVariable | float,
    persistence: TensorVariable | float,
    degrees: float,
    feedback: tuple[Feedback, Given] | None,
) -> TensorVariable:
    """Numbers x for which A x + `rest` is Student t or normal with this scale.

    A is the first of the `matrices` plus `persistence` times the second.
    """
    if math.isinf(degrees) and np.allclose(matrices[0], np.eye(len(matrices[0]))) and not matrices[1].any():
        return pm.Normal(name, -rest, scale, shape=len(matrices[0]))
    shape, own = "(g,k)" if rest.ndim == 2 else "(k)", (rest, scale, persistence)
    options = {"logp": partial(_logp, matrices, degrees), "random": partial(_random, matrices, degrees)}
    if feedback is None:
        centre = partial(_centre, matrices)
        return pm.CustomDist(name, *own, signature=f"{shape},(),()->{shape}", support_point=centre, **options)
    transform, given = feedback
    inputs = "(n,c),(n,d,w),(g)" if transform.solver.groups > 1 else "(c),(d,w),(g)"
    steering = {"default_transform": transform, "support_point": transform.support_point}
    return pm.CustomDist(name, *own, *given, signature=f"{shape},(),(),{inputs}->{shape}", **steering, **options)


def _times(matrix: np.ndarray | TensorVariable, vectors: TensorVariable) -> TensorVariable:
    return (vectors[..., None, :] * matrix).sum(axis=-1)


def _logp(matrices: np.ndarray, degrees: float, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
    rest, scale, persistence = inputs[:3]
    noise = pm.StudentT.dist(nu=degrees, sigma=scale) if math.isfinite(degrees) else pm.Normal.dist(sigma=scale)
    return pm.logp(noise, _times(matrices[0] + persistence * matrices[1], value) + rest).sum()


def _centre(matrices: np.ndarray, variable: object, size: object, *inputs: TensorVariable) -> TensorVariable:
    rest, _, persistence = inputs
    return _times(pt.linalg.inv(matrices[0] + persistence * matrices[1]), -rest)


def _random(
    matrices: np.ndarray, degrees: float, *inputs: np.ndarray, rng: np.random.Generator, size: object
) -> np.ndarray:
    rest, scale, persistence = inputs[:3]
    noise = rng.standard_t(degrees, rest.shape) if math.isfinite(degrees) else rng.standard_normal(rest.shape)
    return (scale * noise - rest) @ np.linalg.inv(matrices[0] + persistence * matrices[1]).T
