"""Priors in compiled code: the bounds and families of single numbers, and the links."""

import math

import numpy as np

from bayesir.ode.native import call, helper, inlined

NORMAL, LOG_NORMAL, HALF_NORMAL, EXPONENTIAL, GAMMA, BETA, UNIFORM, COMPILED = range(8)
IDENTITY, LOG, LOGIT = range(3)


@helper
def constrain(x: float, lower: float, upper: float, unit: float) -> tuple[float, float, float, float]:
    """The value, its slope, the log of that slope, and that log's slope."""
    if lower == -math.inf and upper == math.inf:
        return unit * x, unit, math.log(unit), 0.0
    if upper == math.inf:
        return lower + math.exp(x), math.exp(x), x, 1.0
    if lower == -math.inf:
        return upper - math.exp(x), -math.exp(x), x, 1.0
    up, down = 1 / (1 + math.exp(-x)), 1 / (1 + math.exp(x))
    slope = (upper - lower) * up * down
    return lower + (upper - lower) * up, slope, math.log(up * down), down - up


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


@inlined
def linked(link: int, value: float) -> float:
    if link == IDENTITY:
        return value
    return math.log(value if link == LOG else value / (1 - value))


@inlined
def unlinked(link: int, total: float) -> float:
    if link == IDENTITY:
        return total
    return math.exp(total) if link == LOG else 1 / (1 + math.exp(-total))


@inlined
def link_slope(link: int, value: float) -> float:
    """The slope of `unlinked`, where it gives this value."""
    if link == IDENTITY:
        return 1.0
    return value if link == LOG else value * (1 - value)
