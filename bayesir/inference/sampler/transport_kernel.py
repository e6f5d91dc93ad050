"""The map from the sampler's round coordinates to the model's, and the entry points that nutpie calls."""

import math
from typing import Any

import numpy as np

from bayesir.ode.native import call, data, fields, floats, helper, record, shift, summing

TRANSPORT = fields("density context soft mix unmix origin floors centre matrix spreads bends")
_transport = record(TRANSPORT)


@summing
def _dot(size: int, a: Any, b: Any) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@helper
def natural(x: float, floor: float) -> tuple[float, float]:
    """The log of a bounded value, up to a constant, and its slope. A negative `floor` marks an unbounded one."""
    if floor < 0:
        return x, 1.0
    share = 1 / (1 + math.exp(-x))
    return math.log(floor + share), share * (1 - share) / (floor + share)


@helper
def transported(address: int, size: int, z: Any, grad: Any, logp: Any) -> int:
    """The log density in z, with nutpie's status: 0, or a positive number where the point is to be rejected.

    With s = mix z[:soft], e = unmix (natural(origin + s) - natural(origin)) and t = spreads e,
    w = z[soft:] exp(t - bends t^2) and x = centre + matrix [w, s, e, products of e, cubes of e].
    """
    job = _transport(address)
    soft, hard = job.soft, size - job.soft
    width = size + soft * (soft + 5) // 2
    mix, unmix, origin, floors = floats(job.mix), floats(job.unmix), floats(job.origin), floats(job.floors)
    centre, matrix, spreads = floats(job.centre), floats(job.matrix), floats(job.spreads)
    memory = np.zeros(2 * width + 4 * size + soft)
    y = data(memory)
    s, e, y_bar, x = shift(y, hard), shift(y, size), shift(y, width), shift(y, 2 * width)
    x_bar, scales, warped, slopes = shift(x, size), shift(x, 2 * size), shift(x, 3 * size), shift(x, 3 * size + soft)
    s_bar, e_bar, turns, bends = shift(y_bar, hard), shift(y_bar, size), shift(slopes, soft), floats(job.bends)
    for i in range(soft):
        s[i] = _dot(soft, shift(mix, i * soft), z)
        warped[i], slopes[i] = natural(origin[i] + s[i], floors[i])
        warped[i] -= natural(origin[i], floors[i])[0]
    log_jacobian, at = 0.0, size + soft
    for i in range(soft):
        e[i] = _dot(soft, shift(unmix, i * soft), warped)
        y[width - soft + i] = e[i] ** 3
        for j in range(i + 1):
            y[at] = e[i] * e[j]
            at += 1
    for j in range(hard):
        t = _dot(soft, shift(spreads, j * soft), e)
        log_scale, turns[j] = t - bends[j] * t * t, 1 - 2 * bends[j] * t
        log_jacobian += log_scale
        scales[j] = math.exp(log_scale)
        y[j] = z[soft + j] * scales[j]
    for i in range(size):
        x[i] = centre[i] + _dot(width, shift(matrix, i * width), y)

    status = call(job.density, (size, x, x_bar, logp, job.context))
    logp[0] += log_jacobian

    for i in range(size):
        row, weight = shift(matrix, i * width), x_bar[i]
        for j in range(width):
            y_bar[j] += weight * row[j]
    for j in range(hard):
        grad[soft + j] = y_bar[j] * scales[j]
        for i in range(soft):
            e_bar[i] += (y_bar[j] * y[j] + 1) * turns[j] * spreads[j * soft + i]
    at = size + soft
    for i in range(soft):
        grad[i] = 0.0
        e_bar[i] += 3 * y_bar[width - soft + i] * e[i] ** 2
        for j in range(i + 1):
            e_bar[i] += y_bar[at] * e[j]
            e_bar[j] += y_bar[at] * e[i]
            at += 1
    for i in range(soft):
        for j in range(soft):
            s_bar[i] += unmix[j * soft + i] * e_bar[j] * slopes[i]
        for j in range(soft):
            grad[j] += mix[i * soft + j] * s_bar[i]
    # Writing to `memory` last keeps it alive under the pointers into it.
    memory[0] = logp[0] + _dot(size, grad, grad)
    return 0 if status == 0 and math.isfinite(memory[0]) else 3
