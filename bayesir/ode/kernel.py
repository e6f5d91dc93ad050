"""Compiled drivers around a system's generated functions. Arrays are row-major and passed as pointers.

With groups, each array holds one block for each, laid out as for a single population.
"""

import math

import numpy as np

from bayesir.ode.native import Floats, Integers, body, call, data, floats, helper, inlined, integers, shift

# A plan is an array of integers and addresses; these are its slots. RECORD is the address that the functions of groups
# that mix take first, or 0 where each is solved apart. POINT is what the tape holds of one Runge-Kutta stage.
(FORWARD, BACKWARD, RATES, VJP, SIMD_BATCH, STATES, FLOWS, WIDTH, STEPS, DAYS, ORIGIN, GROUPS, RECORD, POINT) = range(
    14
)
(KNOTS, EDGES, GAINS, DIRECT, SMOOTH, LEADER, STEERED, SCALE, PERIOD, INFLOW, OUTFLOW, MEMBERS) = range(14, 26)
GENERATION, PLAN_SIZE = 26, 27
# What the scratch array keeps of each group at each knot, for the adjoint.
(GAINED, LOST, POOL, EXCESS, ROOT, SLOPE, MEAN, LEVEL, FACTOR, BACK) = range(10)
KEPT = 10

# How sharply the ratio of inflow to outflow levels off above zero.
SHARPNESS = 4.0

# RK4 keeps a decaying state positive while step times rate is at most 1.
LARGEST_STEP = 1.0
MOST_STEPS = 1 << 17
# `advance` moves this many rows in one SIMD batch, which the compiler turns into vector code.
LANES = 16


@helper
def scratch_size(plan: Integers) -> int:
    return plan[GROUPS] * (KEPT * plan[KNOTS] + plan[FLOWS] + 2) + plan[DAYS] * plan[STEPS] * 4 * plan[POINT]


@helper
def _softplus(x: float) -> tuple[float, float]:
    """A positive number that is close to x above 0.5, and its slope."""
    small = math.exp(-SHARPNESS * abs(x))
    # Above 0 the sum hides the rounding of 1 + small, and log is twice as quick as log1p.
    rise = math.log(1 + small) if x > 0 else math.log1p(small)
    return max(x, 0.0) + rise / SHARPNESS, (1.0 if x > 0 else small) / (1 + small)


@inlined
def _swap(plan: Integers, row: Floats, held: Floats) -> None:
    """Exchange each group's steered parameter with its number in `held`."""
    for g in range(plan[GROUPS]):
        at = g * plan[DAYS] * plan[WIDTH] + plan[STEERED]
        row[at], held[g] = held[g], row[at]


@inlined
def _turn(plan: Integers, k: int, turn: int) -> tuple[int, int, bool]:
    """The group that is steered in this turn at knot k, its place in `u`, and whether that holds its level itself."""
    if plan[LEADER] < 0:
        return turn, turn * plan[KNOTS] + k, k < plan[DIRECT]
    return (plan[LEADER] + turn) % plan[GROUPS], k, k < plan[DIRECT] or turn > 0


@inlined
def _steered(plan: Integers) -> int:
    """The size of `u`."""
    return plan[KNOTS] * (plan[GROUPS] if plan[LEADER] < 0 else 1)


@inlined
def _steer(
    plan: Integers, k: int, at: int, direct: bool, u: float, row: Floats, state: Floats, rates: Floats, kept: Floats
) -> float:
    """Set one group's parameter for the period from knot k. Returns the log of its level's slope by `u`."""
    edges, width, steered = integers(plan[EDGES]), plan[WIDTH], plan[STEERED]
    inflow, outflow, members = floats(plan[INFLOW]), floats(plan[OUTFLOW]), floats(plan[MEMBERS])
    days, gained, lost, pool, mean = edges[k + 2] - edges[k + 1], 0.0, 0.0, 0.0, 0.0
    for f in range(plan[FLOWS]):
        gained += inflow[f] * rates[f]
        lost += outflow[f] * rates[f]
    for i in range(plan[STATES]):
        pool += members[i] * state[i]
    for day in range(days):
        mean += row[day * width + steered]
    mean /= days
    level, log_slope = u, 0.0
    if not direct:
        generation, shape = floats(plan[GENERATION])[0], floats(plan[GENERATION])[1]
        turnover = pool / generation if generation else lost
        stay = pool / (turnover * plan[PERIOD])
        excess = stay / shape * (u - floats(plan[GAINS])[at] * math.log(row[plan[SCALE]] * turnover))
        root, slope = _softplus(1 + excess)
        factor = root * lost / (gained * mean)
        if generation:
            factor *= math.exp((shape - 1) * math.log(root))
        level, log_slope = math.log(factor), math.log(slope * stay / root)
        kept[EXCESS], kept[ROOT], kept[SLOPE] = excess, root, slope
    else:
        factor = math.exp(level)
    ramp = min(days, plan[PERIOD]) if plan[SMOOTH] and k else 1
    back = math.exp((kept[LEVEL - KEPT] - level) / ramp) if ramp > 1 else 1.0
    kept[GAINED], kept[LOST], kept[POOL], kept[MEAN] = gained, lost, pool, mean
    kept[LEVEL], kept[FACTOR], kept[BACK] = level, factor, back
    for day in range(days - 1, -1, -1):
        row[day * width + steered] *= factor
        factor *= back if day < ramp else 1.0
    return log_slope


@body
def solve(
    plan: Integers, u: Floats, theta: Floats, states: Floats, flows: Floats, logs: Floats, scratch: Floats
) -> None:
    """Integrate day by day from `states[0]`, steering one parameter.

    Some states form a pool, with an inflow proportional to that parameter. At knot k its column of `theta` is
    multiplied by exp(level), with the level at which the pool's logarithm grows by u[k] - gain * log(scale * outflow)
    a period, as far as a positive inflow allows. At the first DIRECT knots the level is u[k] itself. With SMOOTH, a
    level is reached after one period, by a straight line from the one before. With a LEADER, every group takes that
    one's levels.

    That takes the stay in the pool to be exponential. If a GENERATION time is given, as a mean and a gamma shape,
    the ratio of inflow to outflow is the reproduction number that gives that growth, and pool / mean is fed back.

    `logs` takes the levels (groups, knots), and then the logs of their slopes by `u`. As u[k] moves only what follows
    it, those slopes make up the whole Jacobian. `scratch` keeps what the adjoint needs.
    """
    size, count, width, steps, knots = plan[STATES], plan[FLOWS], plan[WIDTH], plan[STEPS], plan[KNOTS]
    edges, groups, days, record = integers(plan[EDGES]), plan[GROUPS], plan[DAYS], plan[RECORD]
    apart, by_theta, by_state = 0 if record else groups, days * width, (days + 1) * size
    rates = shift(scratch, KEPT * knots * groups)
    held, tape = shift(rates, count * groups), shift(rates, (count + 2) * groups)
    for k in range(-1, knots):
        first, last = edges[k + 1], edges[k + 2]
        row, state, t = shift(theta, first * width), shift(states, first * size), float(first - plan[ORIGIN])
        if k >= 0:
            for g in range(groups):
                held[g] = 1.0
            _swap(plan, row, held)
            if record:
                call(plan[RATES], (record, days, width, t, row, state, rates))
            for g in range(apart):
                call(plan[RATES], (t, shift(row, g * by_theta), shift(state, g * by_state), shift(rates, g * count)))
            _swap(plan, row, held)
            for turn in range(groups):
                g, at, direct = _turn(plan, k, turn)
                own = (shift(row, g * by_theta), shift(state, g * by_state), shift(rates, g * count))
                kept, follows = shift(scratch, KEPT * (g * knots + k)), turn > 0 and plan[LEADER] >= 0
                log_slope = _steer(plan, k, at, direct, logs[at] if follows else u[at], own[0], own[1], own[2], kept)
                if not follows:
                    logs[at], logs[_steered(plan) + at] = kept[LEVEL], log_slope
        out, stages = shift(flows, first * count), shift(tape, first * steps * 4 * plan[POINT])
        if record:
            call(plan[FORWARD], (record, days, last - first, steps, width, 1, t, 1.0, row, state, out, stages))
        for g in range(apart):
            own = (shift(row, g * by_theta), shift(state, g * by_state), shift(out, g * days * count))
            own_stages = shift(stages, g * (last - first) * steps * 4 * size)
            call(plan[FORWARD], (last - first, steps, width, t, 1.0, own[0], own[1], own[2], own_stages))


@inlined
def _steer_adjoint(
    plan: Integers,
    k: int,
    at: int,
    direct: bool,
    row: Floats,
    kept: Floats,
    row_bar: Floats,
    state_bar: Floats,
    u_bar: Floats,
    weights: Floats,
) -> None:
    """Reverse `_steer`. `u_bar` points at this knot's entry, and `weights` takes the gradient by the rates."""
    edges, width, steered = integers(plan[EDGES]), plan[WIDTH], plan[STEERED]
    inflow, outflow, members = floats(plan[INFLOW]), floats(plan[OUTFLOW]), floats(plan[MEMBERS])
    days = edges[k + 2] - edges[k + 1]
    ramp = min(days, plan[PERIOD]) if plan[SMOOTH] and k else 1
    by_level, by_earlier = u_bar[0], 0.0
    for day in range(days):
        by_log = row_bar[day * width + steered] * row[day * width + steered]
        by_level += by_log
        by_earlier += by_log * max(ramp - 1 - day, 0)
    if ramp > 1:
        by_level -= by_earlier / ramp
        u_bar[-1] += by_earlier / ramp
    u_bar[0], by_mean, by_gained, by_lost = by_level, 0.0, 0.0, 0.0
    if not direct:
        lost, pool, excess = kept[LOST], kept[POOL], kept[EXCESS]
        gain, by_slope = floats(plan[GAINS])[at], u_bar[_steered(plan)]
        generation, shape = floats(plan[GENERATION])[0], floats(plan[GENERATION])[1]
        turnover = pool / generation if generation else lost
        root, slope = kept[ROOT], kept[SLOPE]
        by_excess = (shape * by_level - by_slope) * slope / root + by_slope * SHARPNESS * (1 - slope)
        by_log_stay = by_excess * excess + by_slope
        u_bar[0] = by_excess * pool / (turnover * plan[PERIOD] * shape)
        by_mean, by_gained = -by_level / (kept[MEAN] * days), -by_level / kept[GAINED]
        by_log_turnover = -by_log_stay - u_bar[0] * gain
        by_lost = (by_level + (0.0 if generation else by_log_turnover)) / lost
        for i in range(plan[STATES]):
            state_bar[i] += members[i] * (by_log_stay + (by_log_turnover if generation else 0.0)) / pool
        row_bar[plan[SCALE]] -= u_bar[0] * gain / row[plan[SCALE]]
    for f in range(plan[FLOWS]):
        weights[f] = by_gained * inflow[f] + by_lost * outflow[f]
    factor, back = kept[FACTOR], kept[BACK]
    for day in range(days - 1, -1, -1):
        row_bar[day * width + steered] = row_bar[day * width + steered] * factor + by_mean
        factor *= back if day < ramp else 1.0


@body
def adjoint(
    plan: Integers,
    theta: Floats,
    states: Floats,
    scratch: Floats,
    theta_bar: Floats,
    states_bar: Floats,
    flows_bar: Floats,
    u_bar: Floats,
) -> None:
    """Reverse `solve`. `u_bar` holds the gradient by `logs` on entry, and starts with that by `u` on return.

    `states_bar[0]` ends as the gradient by the initial state, and `theta_bar` as that by `theta` before it was steered.
    """
    size, count, width, steps, knots = plan[STATES], plan[FLOWS], plan[WIDTH], plan[STEPS], plan[KNOTS]
    edges, groups, days, record = integers(plan[EDGES]), plan[GROUPS], plan[DAYS], plan[RECORD]
    apart, by_theta, by_state = 0 if record else groups, days * width, (days + 1) * size
    weights = shift(scratch, KEPT * knots * groups)
    held, tape = shift(weights, count * groups), shift(weights, (count + 2) * groups)
    for k in range(knots - 1, -2, -1):
        first, last = edges[k + 1], edges[k + 2]
        row, row_bar, t = shift(theta, first * width), shift(theta_bar, first * width), float(first - plan[ORIGIN])
        state, state_bar = shift(states, first * size), shift(states_bar, first * size)
        out_bar, stages = shift(flows_bar, first * count), shift(tape, first * steps * 4 * plan[POINT])
        if record:
            call(
                plan[BACKWARD], (record, days, last - first, steps, width, t, row, stages, state_bar, out_bar, row_bar)
            )
        for g in range(apart):
            own = (shift(row, g * by_theta), shift(stages, g * (last - first) * steps * 4 * size))
            bars = (shift(state_bar, g * by_state), shift(out_bar, g * days * count), shift(row_bar, g * by_theta))
            call(plan[BACKWARD], (last - first, steps, width, t, 1.0, own[0], own[1], bars[0], bars[1], bars[2]))
        for turn in range(groups - 1 if k >= 0 else -1, -1, -1):
            g, at, direct = _turn(plan, k, turn)
            own = (shift(row, g * by_theta), shift(scratch, KEPT * (g * knots + k)))
            bars = (shift(row_bar, g * by_theta), shift(state_bar, g * by_state), shift(u_bar, at))
            own_weights = shift(weights, g * count)
            _steer_adjoint(plan, k, at, direct, own[0], own[1], bars[0], bars[1], bars[2], own_weights)
            held[g] = 1.0
        if k >= plan[DIRECT]:
            # The rates were taken with the parameter at 1, so what they add to its gradient is dropped.
            _swap(plan, row, held)
            _swap(plan, row_bar, shift(held, groups))
            if record:
                call(plan[VJP], (record, days, width, t, row, state, weights, state_bar, row_bar))
            for g in range(apart):
                own = (shift(row, g * by_theta), shift(state, g * by_state))
                bars = (shift(weights, g * count), shift(state_bar, g * by_state), shift(row_bar, g * by_theta))
                call(plan[VJP], (t, own[0], own[1], bars[0], bars[1], bars[2]))
            _swap(plan, row_bar, shift(held, groups))
            _swap(plan, row, held)


@body
def advance(
    plan: Integers,
    rows: int,
    steps: int,
    start: float,
    length: float,
    limit: float,
    theta: Floats,
    states: Floats,
    flows: Floats,
) -> float:
    """Move each row of `states` over one period, in at least `steps` steps, and more where its rates ask for it.

    Its arrays are column-major. `work` has LANES numbers for the steps, then for each parameter, state and flow.
    """
    size, count, width = plan[STATES], plan[FLOWS], plan[WIDTH]
    memory = np.empty((1 + width + size + count) * LANES)
    own_theta = shift(data(memory), LANES)
    own_states, own_flows = shift(own_theta, width * LANES), shift(own_theta, (width + size) * LANES)
    for first in range(0, rows, LANES):
        used = min(LANES, rows - first)
        _load(width, rows, used, shift(theta, first), own_theta)
        _load(size, rows, used, shift(states, first), own_states)
        call(plan[SIMD_BATCH], (steps, start, length, limit, memory))
        _store(size, rows, used, own_states, shift(states, first))
        _store(count, rows, used, own_flows, shift(flows, first))
    # Reading `memory` last keeps it alive under the pointers into it.
    return memory[0]


@helper
def _load(columns: int, rows: int, used: int, source: Floats, lanes: Floats) -> None:
    """Lanes that are left over repeat the first row."""
    for column in range(columns):
        for lane in range(LANES):
            lanes[column * LANES + lane] = source[column * rows + (lane if lane < used else 0)]


@helper
def _store(columns: int, rows: int, used: int, lanes: Floats, target: Floats) -> None:
    for column in range(columns):
        for lane in range(used):
            target[column * rows + lane] = lanes[column * LANES + lane]
