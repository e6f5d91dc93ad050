"""Compiled drivers around a system's generated functions. Arrays are row-major and passed as pointers."""

import math
from typing import Any

import numpy as np

from bayesir.ode.native import call, floats, helper, integers, shift

# A plan is an array of integers and addresses; these are its slots.
(FORWARD, BACKWARD, RATES, PULL, SPEED, STATES, FLOWS, WIDTH, STEPS, DAYS) = range(10)
(KNOTS, EDGES, GAINS, STEERED, SCALE, INFLOW, OUTFLOW) = range(10, 17)
PLAN_SIZE = 17

# RK4 keeps a decaying state positive while step times rate is at most 1.
LARGEST_STEP = 1.0
MOST_STEPS = 1 << 17


@helper
def scratch_size(plan: Any) -> int:
    return plan[DAYS] * plan[STEPS] * 4 * plan[STATES] + 2 * plan[KNOTS] + plan[FLOWS]


@helper
def solve(plan: Any, u: Any, theta: Any, states: Any, flows: Any, logs: Any, scratch: Any) -> None:
    """Integrate day by day from `states[0]`, steering one parameter.

    At knot k the steered parameter's logarithm becomes u[k] - log X - g log s + (1 - g) log Y, where X is the
    inflow with that parameter at 1, Y the outflow, s the scale parameter and g the knot's gain. It is written to
    `logs[k]` and into `theta`. `scratch` keeps what the adjoint needs.
    """
    size, count, width, steps, knots = plan[STATES], plan[FLOWS], plan[WIDTH], plan[STEPS], plan[KNOTS]
    edges, gains, steered = integers(plan[EDGES]), floats(plan[GAINS]), plan[STEERED]
    inflow, outflow = floats(plan[INFLOW]), floats(plan[OUTFLOW])
    rates, tape = shift(scratch, 2 * knots), shift(scratch, 2 * knots + count)
    for k in range(-1, knots):
        first, last = edges[k + 1], edges[k + 2]
        row, state = shift(theta, first * width), shift(states, first * size)
        if k >= 0:
            row[steered] = 1.0
            call(plan[RATES], (float(first), row, state, rates))
            gained = lost = 0.0
            for f in range(count):
                gained += inflow[f] * rates[f]
                lost += outflow[f] * rates[f]
            scratch[2 * k], scratch[2 * k + 1] = gained, lost
            logs[k] = u[k] + math.log(lost / gained) - gains[k] * math.log(row[plan[SCALE]] * lost)
            value = math.exp(logs[k])
            for day in range(first, last):
                theta[day * width + steered] = value
        out, stages = shift(flows, first * count), shift(tape, first * steps * 4 * size)
        call(plan[FORWARD], (last - first, steps, width, 1, float(first), 1.0, row, state, out, stages))


@helper
def adjoint(
    plan: Any, theta: Any, states: Any, scratch: Any, theta_bar: Any, states_bar: Any, flows_bar: Any, u_bar: Any
) -> None:
    """Reverse `solve`. `u_bar` holds the gradient by `logs` on entry and by `u` on return; `states_bar[0]` ends as
    the gradient by the initial state, and `theta_bar` as that by `theta` before it was steered."""
    size, count, width, steps, knots = plan[STATES], plan[FLOWS], plan[WIDTH], plan[STEPS], plan[KNOTS]
    edges, gains, steered = integers(plan[EDGES]), floats(plan[GAINS]), plan[STEERED]
    inflow, outflow = floats(plan[INFLOW]), floats(plan[OUTFLOW])
    weights, tape = shift(scratch, 2 * knots), shift(scratch, 2 * knots + count)
    for k in range(knots - 1, -2, -1):
        first, last = edges[k + 1], edges[k + 2]
        row, row_bar = shift(theta, first * width), shift(theta_bar, first * width)
        state_bar, out_bar = shift(states_bar, first * size), shift(flows_bar, first * count)
        stages = shift(tape, first * steps * 4 * size)
        call(plan[BACKWARD], (last - first, steps, width, float(first), 1.0, row, stages, state_bar, out_bar, row_bar))
        if k >= 0:
            value, total = row[steered], 0.0
            for day in range(first, last):
                total += theta_bar[day * width + steered]
            u_bar[k] += total * value
            by_gained, by_lost = -u_bar[k] / scratch[2 * k], u_bar[k] * (1 - gains[k]) / scratch[2 * k + 1]
            for f in range(count):
                weights[f] = by_gained * inflow[f] + by_lost * outflow[f]
            row[steered] = 1.0
            call(plan[PULL], (float(first), row, shift(states, first * size), weights, state_bar, row_bar))
            row[steered] = value
            row_bar[plan[SCALE]] -= u_bar[k] * gains[k] / row[plan[SCALE]]
            for day in range(first, last):
                theta_bar[day * width + steered] = 0.0


@helper
def advance(
    plan: Any, rows: int, steps: int, start: float, length: float, limit: float, theta: Any, states: Any, flows: Any
) -> None:
    """Move each row of `states` over one period, in at least `steps` steps, and more where its rates ask for it."""
    size, count, width = plan[STATES], plan[FLOWS], plan[WIDTH]
    pair, tape = np.empty(2 * size), np.empty(4 * size)
    for index in range(rows):
        row, state = shift(theta, index * width), shift(states, index * size)
        call(plan[SPEED], (start, row, state, tape))
        needed = tape[0] * length / limit
        for i in range(size):
            pair[i] = state[i] if needed <= MOST_STEPS else math.nan
        taken = max(steps, math.ceil(needed)) if needed <= MOST_STEPS else 1
        call(plan[FORWARD], (1, taken, width, 0, start, length, row, pair, shift(flows, index * count), tape))
        for i in range(size):
            state[i] = pair[size + i]
