"""The fused log density and its gradient. `pymc_model` defines the posterior; this equals it up to a constant."""

import math
from typing import Any

import numpy as np

from bayesir.inference.sampler.count_kernel import gamma_terms, mean_terms
from bayesir.ode import kernel
from bayesir.ode.native import call, data, fields, floats, helper, integers, record, shift, summing

# Counts, indices and the addresses of arrays; `density` fills them in.
JOB = fields(
    "plan size scalars values families arguments sources keep given scheduled placed placement slots earlier "
    "knots edges first population paths path_table constants basis streams stream_table weekday scratch"
)
PATH = fields("column first volatility offset share steered")
STREAM = fields(
    "level parts of fraction lags delay weekday complete size first last counts lengths dispersion groups grouped"
)
PATH_BYTES, STREAM_BYTES = PATH.itemsize, STREAM.itemsize
NORMAL, LOG_NORMAL, HALF_NORMAL, EXPONENTIAL, GAMMA, BETA, UNIFORM, COMPILED = range(8)

_job, _path, _stream = record(JOB), record(PATH), record(STREAM)


@helper
def _constrain(x: float, lower: float, upper: float) -> tuple[float, float, float, float]:
    """The value, its slope, the log of that slope, and that log's slope."""
    if lower == -math.inf and upper == math.inf:
        return x, 1.0, 0.0, 0.0
    if upper == math.inf:
        return lower + math.exp(x), math.exp(x), x, 1.0
    if lower == -math.inf:
        return upper - math.exp(x), -math.exp(x), x, 1.0
    up, down = 1 / (1 + math.exp(-x)), 1 / (1 + math.exp(x))
    return lower + (upper - lower) * up, (upper - lower) * up * down, math.log(up * down), down - up


@helper
def log_prior(family: int, value: float, a: float, b: float) -> tuple[float, float]:
    if family == NORMAL:
        return -0.5 * ((value - a) / b) ** 2, -(value - a) / b**2
    if family == LOG_NORMAL:
        z = (math.log(value) - a) / b
        return -0.5 * z * z - math.log(value), -(z / b + 1) / value
    if family == HALF_NORMAL:
        return -0.5 * (value / a) ** 2, -value / a**2
    if family == EXPONENTIAL:
        return -a * value, -a
    if family == GAMMA:
        return (a - 1) * math.log(value) - b * value, (a - 1) / value - b
    if family == BETA:
        return (a - 1) * math.log(value) + (b - 1) * math.log1p(-value), (a - 1) / value - (b - 1) / (1 - value)
    if family == COMPILED:
        # `a` and `b` are the addresses of a function that nutpie compiled, and of its data.
        cells = np.full(3, value)
        status = call(int(a), (1, cells, cells[1:], cells[2:], int(b)))
        return (cells[2] if status == 0 else math.nan), cells[1]
    return 0.0, 0.0


@summing
def _add_scaled(size: int, factor: float, source: Any, target: Any) -> None:
    for i in range(size):
        target[i] += factor * source[i]


@helper
def _zero(size: int, target: Any) -> None:
    for i in range(size):
        target[i] = 0.0


@helper
def _counts(
    stream: Any, dispersion: float, floor: float, daily: Any, daily_bar: Any, means: Any
) -> tuple[float, float]:
    """The negative binomial terms, and their slope by the dispersion."""
    first, last, per_day = integers(stream.first), integers(stream.last), 1 / dispersion
    for i in range(stream.size):
        mean = floor + daily[first[i]]
        for day in range(first[i] + 1, last[i] + 1):
            mean += daily[day]
        means[i] = mean
    total, by_shape = mean_terms(stream.size, per_day, floats(stream.counts), floats(stream.lengths), means)
    for i in range(stream.size):
        daily_bar[first[i]] = means[i]
        for day in range(first[i] + 1, last[i] + 1):
            daily_bar[day] = means[i]
    shared, slope = gamma_terms(stream.groups, per_day, floats(stream.grouped))
    return total + shared, -(by_shape + slope) * per_day * per_day


@helper
def _observe(
    job: Any, stream: Any, x: Any, grad: Any, values: Any, theta: Any, source: Any, back: int, work: Any
) -> float:
    """One stream's log likelihood. The gradient by any working array lies `back` places after it."""
    plan = integers(job.plan)
    days, width = plan[kernel.DAYS], plan[kernel.WIDTH]
    stride = plan[kernel.STATES] if stream.level else plan[kernel.FLOWS]
    of, delay, complete = integers(stream.of), floats(stream.delay), floats(stream.complete)
    latent, late, daily, daily_bar = work, shift(work, days), shift(work, 2 * days), shift(work, 3 * days)
    factors, factors_bar = shift(work, 4 * days), shift(work, 4 * days + 7)
    basis, weekday_sd, floor = floats(job.basis), floats(job.constants)[1], floats(job.constants)[2]
    _zero(4 * days + 14, work)
    for part in range(stream.parts):
        for day in range(days):
            latent[day] += source[day * stride + of[part]]
    for lag in range(stream.lags):
        _add_scaled(days - lag, delay[lag], latent, shift(late, lag))

    total = mean = 0.0
    for j in range(7):
        for i in range(6 if stream.weekday >= 0 else 0):
            factors[j] += basis[6 * j + i] * x[stream.weekday + i]
        factors[j] = math.exp(factors[j])
        mean += factors[j] / 7
    for j in range(7):
        factor = factors[j] = factors[j] / mean
        for day in range((j - job.weekday) % 7, days, 7):
            fraction = theta[day * width + stream.fraction] if stream.fraction >= 0 else 1.0
            daily[day] = late[day] * complete[day] * factor * fraction

    total, slope = _counts(stream, values[stream.dispersion], floor, daily, daily_bar, latent)
    values[back + stream.dispersion] += slope

    mean = 0.0
    for j in range(7):
        factor, by_factor = factors[j], 0.0
        for day in range((j - job.weekday) % 7, days, 7):
            by_factor += daily_bar[day] * daily[day]
            daily_bar[day] *= complete[day] * factor
            if stream.fraction >= 0:
                theta[back + day * width + stream.fraction] += daily_bar[day] * late[day]
                daily_bar[day] *= theta[day * width + stream.fraction]
        factors_bar[j] = by_factor
        mean += by_factor / 7
    for i in range(6 if stream.weekday >= 0 else 0):
        free = x[stream.weekday + i]
        total -= 0.5 * (free / weekday_sd) ** 2
        grad[stream.weekday + i] = -free / weekday_sd**2
        for j in range(7):
            grad[stream.weekday + i] += basis[6 * j + i] * (factors_bar[j] - mean * factors[j])
    _zero(days, latent)
    for lag in range(stream.lags):
        _add_scaled(days - lag, delay[lag], shift(daily_bar, lag), latent)
    for part in range(stream.parts):
        for day in range(days):
            source[back + day * stride + of[part]] += latent[day]
    return total


@helper
def _walk(path: Any, knots: int, degrees: float, levels: Any, levels_bar: Any, values: Any, back: int) -> float:
    """The Student t prior on one changing rate's steps."""
    first, scale = values[path.first], values[path.volatility]
    previous = math.log(first / (1 - first)) if path.share else math.log(first)
    total, by_scale = -knots * math.log(scale), -knots / scale
    for k in range(knots):
        step = levels[k] - previous
        spread = degrees * scale * scale + step * step
        total -= 0.5 * (degrees + 1) * math.log(spread / (degrees * scale * scale))
        slope = (degrees + 1) * step / spread
        by_scale += slope * step / scale
        levels_bar[k] -= slope
        if k:
            levels_bar[k - 1] += slope
        else:
            values[back + path.first] += slope / (first * (1 - first) if path.share else first)
        previous = levels[k]
    values[back + path.volatility] += by_scale
    return total


@helper
def log_density(address: int, x: Any, grad: Any, logs: Any) -> float:
    """The log density at `x`; its gradient goes to `grad` and the solver's `logs` to `logs`."""
    job = _job(address)
    plan, knots, edges = integers(job.plan), job.knots, integers(job.edges)
    days, width, size, count = plan[kernel.DAYS], plan[kernel.WIDTH], plan[kernel.STATES], plan[kernel.FLOWS]
    back = job.values + days * width + (days + 1) * size + days * count
    steered = plan[kernel.KNOTS]
    memory = np.empty(2 * back + 4 * days + 14 + 3 * steered + job.scratch)
    values = data(memory)
    theta = shift(values, job.values)
    states = shift(theta, days * width)
    flows, work = shift(states, (days + 1) * size), shift(values, 2 * back)
    u = shift(work, 4 * days + 14)
    u_bar, scratch = shift(u, steered), shift(u, 3 * steered)
    _zero(back, shift(values, back))
    _zero(job.size, grad)

    total, table, families = 0.0, floats(job.arguments), integers(job.families)
    for q in range(job.values):
        values[q] = table[4 * q]
        if q < job.scalars and q != job.first:
            values[q], _, log_slope, grad[q] = _constrain(x[q], table[4 * q + 2], table[4 * q + 3])
            density, values[back + q] = log_prior(families[q], values[q], table[4 * q], table[4 * q + 1])
            total += density + log_slope

    sources, keep, given = integers(job.sources), floats(job.keep), floats(job.given)
    for column in range(width):
        value = values[sources[column]]
        for day in range(days):
            theta[day * width + column] = value
    # The first steered value is a scalar, `job.first`, unless its prior is bounded; the later ones are a path's.
    lead, later = int(job.first >= 0), 0
    for index in range(job.paths):
        path = _path(job.path_table + index * PATH_BYTES)
        if path.steered:
            later = path.offset
        for k in range(0 if path.steered else knots):
            value = 1 / (1 + math.exp(-x[path.offset + k])) if path.share else math.exp(x[path.offset + k])
            for day in range(edges[k], edges[k + 1]):
                theta[day * width + path.column] = value
    for i in range(days * width if job.scheduled else 0):
        theta[i] = theta[i] * keep[i] + given[i]

    placement, slots, earlier = floats(job.placement), integers(job.slots), floats(job.earlier)
    reporting = theta[width - 1]
    for i in range(size):
        states[i] = earlier[i] / reporting
        for row in range(job.placed):
            states[i] += placement[row * size + i] * values[slots[row]]
    states[0] += values[job.population]
    if not states[0] > 0:
        total = math.nan

    for k in range(steered):
        u[k], u_bar[k], u_bar[steered + k] = x[job.first if k < lead else later + k - lead], 0.0, 1.0
    kernel.solve(plan, u, theta, states, flows, logs, scratch)
    for k in range(steered):
        total += logs[steered + k]
    if lead:
        q = job.first
        values[q] = math.exp(logs[0])
        density, values[back + q] = log_prior(families[q], values[q], table[4 * q], table[4 * q + 1])
        total += density + logs[0]
    for index in range(job.streams):
        stream = _stream(job.stream_table + index * STREAM_BYTES)
        source = shift(states, size) if stream.level else flows
        total += _observe(job, stream, x, grad, values, theta, source, back, work)
    for index in range(job.paths):
        path = _path(job.path_table + index * PATH_BYTES)
        levels = shift(logs, lead) if path.steered else shift(x, path.offset)
        levels_bar = shift(u_bar, lead) if path.steered else shift(grad, path.offset)
        total += _walk(path, knots, floats(job.constants)[0], levels, levels_bar, values, back)
    if lead:
        u_bar[0], values[back + job.first] = values[back + job.first] * values[job.first] + 1, 0.0
    theta_bar, states_bar = shift(theta, back), shift(states, back)
    kernel.adjoint(plan, theta, states, scratch, theta_bar, states_bar, shift(flows, back), u_bar)
    for k in range(steered):
        grad[job.first if k < lead else later + k - lead] = u_bar[k]

    for i in range(size):
        theta_bar[width - 1] -= states_bar[i] * earlier[i] / reporting**2
        for row in range(job.placed):
            values[back + slots[row]] += placement[row * size + i] * states_bar[i]
    for i in range(days * width if job.scheduled else 0):
        theta_bar[i] *= keep[i]
    for index in range(job.paths):
        path = _path(job.path_table + index * PATH_BYTES)
        for k in range(0 if path.steered else knots):
            for day in range(edges[k], edges[k + 1]):
                value, at = theta[day * width + path.column], day * width + path.column
                grad[path.offset + k] += theta_bar[at] * (value * (1 - value) if path.share else value)
                theta_bar[at] = 0.0
    for column in range(width):
        if sources[column] < job.scalars:
            values[back + sources[column]] += _strided_sum(days, width, shift(theta_bar, column))
    for q in range(job.scalars):
        grad[q] += values[back + q] * _constrain(x[q], table[4 * q + 2], table[4 * q + 3])[1]
    # Reading `memory` last keeps it alive under the pointers into it.
    memory[0] = total
    return memory[0]


@summing
def _strided_sum(size: int, stride: int, source: Any) -> float:
    total = 0.0
    for i in range(size):
        total += source[i * stride]
    return total
