"""The map from the sampler's coordinates to the model's, compiled. `transport` describes it."""

import math

from bayesir.ode.native import Floats, body, call, fields, floats, helper, integers, record, shift, summing

# Counts and addresses. Each chain has its own, for `draws`, which counts those made so far, and `work`.
TRANSPORT = fields(
    "draws work density context soft blocks edges order mix unmix origin floors centre matrix "
    "curve balance spreads bends"
)
_transport = record(TRANSPORT)


@summing
def _dot(size: int, a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@summing
def _combine(rows: int, size: int, weights: Floats, matrix: Floats, total: Floats) -> None:
    """Add to `total` the rows of a matrix times their weights, four at a time so that it is stored less often."""
    for row in range(0, rows - 3, 4):
        a, b, c, d = weights[row], weights[row + 1], weights[row + 2], weights[row + 3]
        four = shift(matrix, row * size)
        for i in range(size):
            total[i] += a * four[i] + b * four[size + i] + c * four[2 * size + i] + d * four[3 * size + i]
    for row in range(rows - rows % 4, rows):
        for i in range(size):
            total[i] += weights[row] * matrix[row * size + i]


@summing
def _project(rows: int, size: int, vector: Floats, matrix: Floats, total: Floats) -> None:
    """The transpose of `_combine`: add to `total` each row's product with a vector."""
    for row in range(0, rows - 3, 4):
        a = b = c = d = 0.0
        four = shift(matrix, row * size)
        for i in range(size):
            a += vector[i] * four[i]
            b += vector[i] * four[size + i]
            c += vector[i] * four[2 * size + i]
            d += vector[i] * four[3 * size + i]
        total[row] += a
        total[row + 1] += b
        total[row + 2] += c
        total[row + 3] += d
    for row in range(rows - rows % 4, rows):
        total[row] += _dot(size, vector, shift(matrix, row * size))


@helper
def _natural(x: float, floor: float) -> tuple[float, float]:
    """The log of a bounded value, up to a constant, and its slope. A negative `floor` marks an unbounded one."""
    if floor < 0:
        return x, 1.0
    share = 1 / (1 + math.exp(-x))
    return math.log(floor + share), share * (1 - share) / (floor + share)


@helper
def count_draw(address: int) -> None:
    _transport(address).draws += 1


@body
def transported(address: int, size: int, z: Floats, grad: Floats, logp: Floats) -> int:
    """The log density in z, with nutpie's status: 0, or a positive number where the point is to be rejected.

    `y` is [w, the terms of e], and `moved` is x - centre in the order of the blocks.
    `edges` holds where each block starts, then where the shared coordinates start and end. `matrix` holds,
    for each of those in turn, a row for each of the block's own w, and one for each shared w.
    """
    job = _transport(address)
    soft, hard, edges, order = job.soft, size - job.soft, integers(job.edges), integers(job.order)
    shared, width = edges[job.blocks], hard + soft * (soft + 7) // 2
    mix, unmix, origin, floors = floats(job.mix), floats(job.unmix), floats(job.origin), floats(job.floors)
    centre, spreads, bends, balance = floats(job.centre), floats(job.spreads), floats(job.bends), floats(job.balance)
    y = floats(job.work)
    y_bar, moved = shift(y, width), shift(y, 2 * width)
    turns, scales, x, x_bar = shift(moved, size), shift(moved, 2 * size), shift(moved, 3 * size), shift(moved, 4 * size)
    e, e_bar, warped, slopes = shift(y, hard), shift(y_bar, hard), shift(turns, hard), shift(scales, hard)
    for i in range(width + 2 * size):
        y_bar[i] = 0.0

    for i in range(soft):
        moved[hard + i] = _dot(soft, shift(mix, i * soft), z)
        warped[i], slopes[i] = _natural(origin[i] + moved[hard + i], floors[i])
        warped[i] -= _natural(origin[i], floors[i])[0]
    log_jacobian, at = 0.0, hard + soft
    for i in range(soft):
        e[i] = _dot(soft, shift(unmix, i * soft), warped)
    lean, lean_bar = _dot(soft, balance, e), 0.0
    for i in range(soft):
        y[width - 2 * soft + i], y[width - soft + i] = e[i] * e[i] * e[i], e[i] * lean * lean
        for j in range(i + 1):
            y[at] = e[i] * e[j]
            at += 1
    _combine(soft, hard, e, spreads, turns)
    for j in range(hard):
        t = turns[j]
        log_scale, turns[j] = t - bends[j] * t * t, 1 - 2 * bends[j] * t
        log_jacobian += log_scale
        scales[j] = math.exp(log_scale)
        y[j] = z[soft + j] * scales[j]
    _combine(width - hard, hard, e, floats(job.curve), y)
    matrix = floats(job.matrix)
    for block in range(job.blocks + 1):
        start, count = edges[block], edges[block + 1] - edges[block]
        for first, rows in ((start, count * (block < job.blocks)), (shared, hard - shared)):
            _combine(rows, count, shift(y, first), matrix, shift(moved, start))
            matrix = shift(matrix, rows * count)
    for i in range(size):
        x[order[i]] = centre[order[i]] + moved[i]

    status = call(job.density, (size, x, x_bar, logp, job.context))
    logp[0] += log_jacobian

    moved_bar, matrix = moved, floats(job.matrix)
    for i in range(size):
        moved_bar[i] = x_bar[order[i]]
    for block in range(job.blocks + 1):
        start, count = edges[block], edges[block + 1] - edges[block]
        for first, rows in ((start, count * (block < job.blocks)), (shared, hard - shared)):
            _project(rows, count, shift(moved_bar, start), matrix, shift(y_bar, first))
            matrix = shift(matrix, rows * count)
    for j in range(hard):
        grad[soft + j] = y_bar[j] * scales[j]
        turns[j] *= grad[soft + j] * z[soft + j] + 1
    _project(width - hard, hard, y_bar, floats(job.curve), e_bar)
    for i in range(soft):
        lean_bar += 2 * lean * e[i] * y_bar[width - soft + i]
    at = hard + soft
    for i in range(soft):
        grad[i] = 0.0
        e_bar[i] += _dot(hard, turns, shift(spreads, i * hard)) + lean_bar * balance[i]
        e_bar[i] += 3 * y_bar[width - 2 * soft + i] * e[i] * e[i] + y_bar[width - soft + i] * lean * lean
        for j in range(i + 1):
            e_bar[i] += y_bar[at] * e[j]
            e_bar[j] += y_bar[at] * e[i]
            at += 1
    for i in range(soft):
        for j in range(soft):
            moved_bar[hard + i] += unmix[j * soft + i] * e_bar[j] * slopes[i]
        for j in range(soft):
            grad[j] += mix[i * soft + j] * moved_bar[hard + i]
    return 0 if status == 0 and math.isfinite(logp[0] + _dot(size, grad, grad)) else 3
