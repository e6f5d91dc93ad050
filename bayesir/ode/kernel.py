"""Compiled drivers around a system's generated functions. Arrays are row-major and passed as pointers."""

import math
from typing import Any

import numpy as np

from bayesir.ode.native import call, floats, helper, integers, shift

# A plan is an array of integers and addresses; these are its slots.
(FORWARD, BACKWARD, RATES, PULL, SPEED, STATES, FLOWS, WIDTH, STEPS, DAYS) = range(10)
(KNOTS, EDGES, GAINS, STEERED, SCALE, PERIOD, INFLOW, OUTFLOW, MEMBERS) = range(10, 19)
PLAN_SIZE = 19

# How sharply the ratio of inflow to outflow levels off above zero.
SHARPNESS = 4.0

# RK4 keeps a decaying state positive while step times rate is at most 1.
LARGEST_STEP = 1.0
MOST_STEPS = 1 << 17


@helper
def scratch_size(plan: Any) -> int:
    return plan[DAYS] * plan[STEPS] * 4 * plan[STATES] + 3 * plan[KNOTS] + plan[FLOWS]


@helper
def _softplus(x: float) -> tuple[float, float]:
    """A positive number that is close to x above 0.5, and its slope."""
    small = math.exp(-SHARPNESS * abs(x))
    return max(x, 0.0) + math.log1p(small) / SHARPNESS, (1.0 if x > 0 else small) / (1 + small)


@helper
def solve(plan: Any, u: Any, theta: Any, states: Any, flows: Any, logs: Any, scratch: Any) -> None:
    """Integrate day by day from `states[0]`, steering one parameter.

    Some states form a pool, with an inflow proportional to that parameter. At knot k the parameter is set so that
    the pool's logarithm grows by u[k] - gain * log(scale * outflow) a period, as far as a positive inflow allows.
    It is written into `theta`, its logarithm to `logs[k]`, and the log of that one's slope by u[k] to
    `logs[knots + k]`. As u[k] moves only what follows it, those slopes make up the whole Jacobian.
    `scratch` keeps what the adjoint needs.
    """
    size, count, width, steps, knots = plan[STATES], plan[FLOWS], plan[WIDTH], plan[STEPS], plan[KNOTS]
    edges, gains, steered = integers(plan[EDGES]), floats(plan[GAINS]), plan[STEERED]
    inflow, outflow, members = floats(plan[INFLOW]), floats(plan[OUTFLOW]), floats(plan[MEMBERS])
    rates, tape = shift(scratch, 3 * knots), shift(scratch, 3 * knots + count)
    for k in range(-1, knots):
        first, last = edges[k + 1], edges[k + 2]
        row, state = shift(theta, first * width), shift(states, first * size)
        if k >= 0:
            row[steered] = 1.0
            call(plan[RATES], (float(first), row, state, rates))
            gained = lost = pool = 0.0
            for f in range(count):
                gained += inflow[f] * rates[f]
                lost += outflow[f] * rates[f]
            for i in range(size):
                pool += members[i] * state[i]
            stay = pool / (lost * plan[PERIOD])
            excess = stay * (u[k] - gains[k] * math.log(row[plan[SCALE]] * lost))
            ratio, slope = _softplus(1 + excess)
            scratch[3 * k], scratch[3 * k + 1], scratch[3 * k + 2] = gained, lost, excess
            value = ratio * lost / gained
            logs[k], logs[knots + k] = math.log(value), math.log(slope * stay / ratio)
            for day in range(first, last):
                theta[day * width + steered] = value
        out, stages = shift(flows, first * count), shift(tape, first * steps * 4 * size)
        call(plan[FORWARD], (last - first, steps, width, 1, float(first), 1.0, row, state, out, stages))


@helper
def adjoint(
    plan: Any, theta: Any, states: Any, scratch: Any, theta_bar: Any, states_bar: Any, flows_bar: Any, u_bar: Any
) -> None:
    """Reverse `solve`. `u_bar` holds the gradient by `logs` on entry, and starts with that by `u` on return.

    `states_bar[0]` ends as the gradient by the initial state, and `theta_bar` as that by `theta` before it was steered.
    """
    size, count, width, steps, knots = plan[STATES], plan[FLOWS], plan[WIDTH], plan[STEPS], plan[KNOTS]
    edges, gains, steered = integers(plan[EDGES]), floats(plan[GAINS]), plan[STEERED]
    inflow, outflow, members = floats(plan[INFLOW]), floats(plan[OUTFLOW]), floats(plan[MEMBERS])
    weights, tape = shift(scratch, 3 * knots), shift(scratch, 3 * knots + count)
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
            gained, lost, excess = scratch[3 * k], scratch[3 * k + 1], scratch[3 * k + 2]
            pool = 0.0
            for i in range(size):
                pool += members[i] * states[first * size + i]
            stay = pool / (lost * plan[PERIOD])
            ratio, slope = _softplus(1 + excess)
            by_log, by_slope = u_bar[k] + total * value, u_bar[knots + k]
            by_excess = (by_log - by_slope) * slope / ratio + by_slope * SHARPNESS * (1 - slope)
            by_log_stay = by_excess * excess + by_slope
            u_bar[k] = by_excess * stay
            by_gained, by_lost = -by_log / gained, (by_log - by_log_stay - u_bar[k] * gains[k]) / lost
            for i in range(size):
                state_bar[i] += members[i] * by_log_stay / pool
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
