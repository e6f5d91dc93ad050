"""The negative binomial log likelihood without its constant, in loops that the compiler turns into vector code."""

import math

from bayesir.ode.native import Floats, helper, inlined, reinterpret, summing

_ROOT_HALF = 0x3FE6A09E667F3BCD
_ONE = 0x3FF0000000000000
_TWO_TO_52 = 0x4330000000000000


@inlined
def log(x: float) -> float:
    """The logarithm to 1e-15, NaN unless `x` is a positive normal number. libm's would keep a loop scalar."""
    bits = reinterpret(x) + (_ONE - _ROOT_HALF)
    exponent = reinterpret((bits >> 52) & 0x7FF | _TWO_TO_52) - (2.0**52 + 1023)
    mantissa = reinterpret((bits & (2**52 - 1)) + _ROOT_HALF)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    tail = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q / 19)))
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * tail))))
    return exponent * 0.6931471805599453 + 2 * s * series if (x > 1e-300) & (x < 1e300) else math.nan


@summing
def mean_terms(size: int, per_day: float, counts: Floats, days: Floats, means: Floats) -> tuple[float, float]:
    """The terms that hold the means, and their slope by the shape per day. `means` becomes their slope by each."""
    total = by_shape = 0.0
    for i in range(size):
        mean, count, shape = means[i], counts[i], days[i] * per_day
        inverse = 1 / (mean + shape)
        rest = log(shape * inverse)
        total += count * log(mean * inverse) + shape * rest
        by_shape += days[i] * (rest + (mean - count) * inverse)
        means[i] = (count - mean) * shape * inverse / mean
    return total, by_shape


@summing
def gamma_terms(size: int, per_day: float, groups: Floats) -> tuple[float, float]:
    """The sum of times * lgamma(count + days * per_day), and its slope. `groups` holds those three rows.

    Stirling's series at z + 6 is good to 1e-11, and gives log gamma and digamma from the same logarithms.
    """
    total = slope = 0.0
    for i in range(size):
        days, times = groups[size + i], groups[2 * size + i]
        z = groups[i] + days * per_day
        # z (z + 1) ... (z + 5), paired from the ends, and its derivative.
        p = z * (z + 5)
        rising, rising_slope = p * (p + 4) * (p + 6), (2 * z + 5) * (p * (3 * p + 20) + 24)
        big, r = log(z + 6), 1 / (z + 6)
        s = r * r
        series = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
        total += times * ((z + 5.5) * big - z + series - log(rising))
        series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
        slope += times * days * (big - 0.5 * r - series - rising_slope / rising)
    return total, slope


@helper
def digamma(z: float) -> float:
    """Good to 1e-11 for z above 0. The generated likelihoods need it."""
    steps = 0.0
    for k in range(6):
        steps += 1 / (z + k)
    r = 1 / (z + 6)
    s = r * r
    return math.log(z + 6) - 0.5 * r - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132)))) - steps
