"""The compiled solver of a system, called from Python."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesir.ode import kernel
from bayesir.ode.cache import compiled
from bayesir.ode.system import System

_ADVANCE = """
from bayesir.ode import kernel
from bayesir.ode.native import entry, integers

@entry("iiidddppp")
def advance(plan, rows, steps, start, length, limit, theta, states, flows):
    kernel.advance(integers(plan), rows, steps, start, length, limit, theta, states, flows)
    return 0
"""
_SOLVE = """
from bayesir.ode import kernel
from bayesir.ode.native import entry, integers

@entry("ipppppp")
def solve(plan, u, theta, states, flows, logs, scratch):
    kernel.solve(integers(plan), u, theta, states, flows, logs, scratch)
    return 0

@entry("ippppppp")
def adjoint(plan, theta, states, scratch, theta_bar, states_bar, flows_bar, u_bar):
    kernel.adjoint(integers(plan), theta, states, scratch, theta_bar, states_bar, flows_bar, u_bar)
    return 0
"""


def invoke(function: Any, *arguments: Any) -> int:
    """Call an `entry` from Python, without the GIL. Arrays must be contiguous doubles."""
    pointer = ctypes.POINTER(ctypes.c_double)
    return function.ctypes(*(a.ctypes.data_as(pointer) if isinstance(a, np.ndarray) else a for a in arguments))


def _plan(system: System, width: int) -> np.ndarray:
    module = compiled(system.source)
    plan = np.zeros(kernel.PLAN_SIZE, dtype=np.int64)
    functions = (module.forward, module.backward, module.rates, module.pull, module.speed)
    plan[: kernel.STEPS] = [*(function.address for function in functions), len(system.states), len(system.flows), width]
    return plan


class Stepper:
    """Advances many runs of a system together, one period at a time."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._plan = _plan(system, len(system.parameters))
        self._advance = compiled(_ADVANCE).advance

    def advance(
        self,
        states: np.ndarray,
        theta: np.ndarray,
        *,
        start: float,
        length: float = 1.0,
        steps: int = 1,
        limit: float = kernel.LARGEST_STEP,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states (runs, states) after the period, and the people who took each flow in it (runs, flows).

        `theta` is (runs, parameters). A run takes more than `steps` RK4 steps where step times its fastest rate
        would pass `limit`; one that would need more than `kernel.MOST_STEPS` comes back as NaN.
        """
        after = np.array(states, dtype=float, order="C")
        theta = np.ascontiguousarray(theta, dtype=float)
        runs = len(after)
        if after.shape != (runs, len(self.system.states)) or theta.shape != (runs, len(self.system.parameters)):
            raise ValueError(f"states {after.shape} and parameters {theta.shape} do not fit the system")
        flows = np.empty((runs, len(self.system.flows)))
        invoke(self._advance, self._plan.ctypes.data, runs, steps, start, length, limit, theta, after, flows)
        return after, flows

    def speed(self, state: np.ndarray, theta: np.ndarray, *, t: float = 0.0) -> float:
        """The fastest rate per day at one state."""
        out = np.empty(1)
        invoke(compiled(self.system.source).speed, t, np.array(theta, dtype=float), np.array(state, dtype=float), out)
        return float(out[0])


@dataclass(frozen=True)
class Steering:
    """Feedback on one parameter from the days `knots` on; see `kernel.solve`.

    `inflow` and `outflow` mark the flows, and `members` the states, of the pool. `period` is in days.
    """

    knots: Sequence[int] = ()
    gains: Sequence[float] = ()
    parameter: int = 0
    scale: int = 0
    inflow: Sequence[float] = ()
    outflow: Sequence[float] = ()
    members: Sequence[float] = ()
    period: int = 7


@dataclass(frozen=True, eq=False)
class Solver:
    """Fixed-step RK4 over whole days, with its exact gradient. `theta` has `width` columns, the system's first."""

    system: System
    days: int
    steps: int
    width: int
    steering: Steering = Steering()

    def __post_init__(self) -> None:
        # The kernels check no bounds.
        steering, count = self.steering, len(self.system.flows)
        fits = self.days >= 1 and self.steps >= 1 and self.width >= len(self.system.parameters)
        if fits and len(steering.knots):
            fits = (
                np.diff([-1, *steering.knots, self.days]).min() > 0
                and (len(steering.gains), len(steering.inflow), len(steering.outflow), len(steering.members))
                == (len(steering.knots), count, count, len(self.system.states))
                and {steering.parameter, steering.scale} <= set(range(self.width))
            )
        if not fits:
            raise ValueError("the days, steps, width or steering do not fit the system")

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses mean nothing in another process.
        return Solver, (self.system, self.days, self.steps, self.width, self.steering)

    @property
    def address(self) -> int:
        """Where the kernels find this solver's plan, for as long as the solver lives."""
        return self._arrays[0].ctypes.data

    @cached_property
    def scratch_size(self) -> int:
        return int(kernel.scratch_size.py_func(self._arrays[0]))

    @cached_property
    def functions(self) -> Any:
        return compiled(_SOLVE)

    def solve(self, initial: np.ndarray, theta: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
        """States (days + 1, states), flows (days, flows), the kernel's `logs`, the steered theta, and scratch."""
        theta, u = np.array(theta, dtype=float, order="C"), np.array(u, dtype=float)
        if theta.shape != (self.days, self.width) or u.shape != (len(self.steering.knots),):
            raise ValueError(f"parameters {theta.shape} and coordinates {u.shape} do not fit the solver")
        states = np.empty((self.days + 1, len(self.system.states)))
        states[0] = initial
        flows = np.empty((self.days, len(self.system.flows)))
        logs, scratch = np.empty(2 * len(u)), np.empty(self.scratch_size)
        invoke(self.functions.solve, self.address, u, theta, states, flows, logs, scratch)
        return [states, flows, logs, theta, scratch]

    def gradient(self, solved: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The gradient by (initial, theta, u) of the first four results of `solve`, summed with `weights`."""
        states, _, _, theta, scratch = (np.array(array, order="C") for array in solved)
        states_bar, flows_bar, u_bar, theta_bar = (
            np.array(np.broadcast_to(weight, result.shape), dtype=float, order="C")
            for weight, result in zip(weights, solved[:4], strict=True)
        )
        invoke(self.functions.adjoint, self.address, theta, states, scratch, theta_bar, states_bar, flows_bar, u_bar)
        return [states_bar[0], theta_bar, u_bar[: len(self.steering.knots)]]

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        steering = self.steering
        edges = np.array([0, *steering.knots, self.days], dtype=np.int64)
        marks = [np.array(a, dtype=float) for a in (steering.inflow, steering.outflow, steering.members)]
        gains, plan = np.array(steering.gains, dtype=float), _plan(self.system, self.width)
        plan[kernel.STEPS :] = [
            *(self.steps, self.days, len(steering.knots), edges.ctypes.data, gains.ctypes.data),
            *(steering.parameter, steering.scale, steering.period, *(mark.ctypes.data for mark in marks)),
        ]
        return [plan, edges, gains, *marks]
