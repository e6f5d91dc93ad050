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
    matrix: np.ndarray,
    rest: TensorVariable,
    scale: TensorVariable | float,
    degrees: float,
    feedback: tuple[Feedback, Given] | None,
) -> TensorVariable:
    """Numbers x for which `matrix` times x, plus `rest`, is Student t or normal with this scale."""
    if math.isinf(degrees) and np.allclose(matrix, np.eye(len(matrix))):
        return pm.Normal(name, -rest, scale, shape=len(matrix))
    shape, inverse = "(g,k)" if rest.ndim == 2 else "(k)", np.linalg.inv(matrix)
    options = {"logp": partial(_logp, matrix, degrees), "random": partial(_random, inverse, degrees)}
    if feedback is None:
        centre = partial(_centre, inverse)
        return pm.CustomDist(name, rest, scale, signature=f"{shape},()->{shape}", support_point=centre, **options)
    transform, given = feedback
    inputs = "(n,c),(n,d,w),(g)" if transform.solver.groups > 1 else "(c),(d,w),(g)"
    steering = {"default_transform": transform, "support_point": transform.support_point}
    return pm.CustomDist(name, rest, scale, *given, signature=f"{shape},(),{inputs}->{shape}", **steering, **options)


def _times(matrix: np.ndarray, vectors: TensorVariable) -> TensorVariable:
    return (vectors[..., None, :] * matrix).sum(axis=-1)


def _logp(
    matrix: np.ndarray, degrees: float, value: TensorVariable, rest: TensorVariable, scale: TensorVariable, *_: object
) -> TensorVariable:
    noise = pm.StudentT.dist(nu=degrees, sigma=scale) if math.isfinite(degrees) else pm.Normal.dist(sigma=scale)
    return pm.logp(noise, _times(matrix, value) + rest).sum()


def _centre(inverse: np.ndarray, variable: object, size: object, rest: TensorVariable, scale: object) -> TensorVariable:
    return _times(inverse, -rest)


def _random(
    inverse: np.ndarray,
    degrees: float,
    rest: np.ndarray,
    scale: float,
    *_: object,
    rng: np.random.Generator,
    size: object,
) -> np.ndarray:
    noise = rng.standard_t(degrees, rest.shape) if math.isfinite(degrees) else rng.standard_normal(rest.shape)
    return (scale * noise - rest) @ inverse.T
