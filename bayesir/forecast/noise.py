"""Observation noise that all scenarios share.

A negative binomial count is a Poisson count around a gamma multiple of its mean. The multiple and the Poisson
count's rank are drawn once for each period, so equal means give equal counts, and a lower mean never a higher count.
"""

import zlib

import numpy as np

from bayesir.ode.cache import compiled
from bayesir.ode.solver import invoke

# Small means are inverted exactly. Above 30, an expansion in the normal quantile is right to 0.001 in probability.
_POISSON = """
import math
import numpy as np
from bayesir.ode.native import entry

@entry("ippp")
def quantile(size, means, scores, out):
    for i in range(size):
        mean, z = means[i], scores[i]
        if mean < 30.0:
            left = 0.5 * math.erfc(-z * math.sqrt(0.5))
            term, count = math.exp(-mean), 0.0
            while left > term and count < 200.0:
                left -= term
                count += 1.0
                term *= mean / count
            out[i] = count
        else:
            root = math.sqrt(mean)
            smooth = mean + root * z + (2.0 + z * z) / 6.0 - z * (2.0 + z * z) / (72.0 * root)
            out[i] = max(np.floor(smooth), 0.0)
    return 0
"""


def poisson_quantile(means: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Poisson counts at the ranks of standard normal `scores`."""
    counts = np.empty(len(means))
    means, scores = (np.ascontiguousarray(array, dtype=float) for array in (means, scores))
    invoke(compiled(_POISSON).quantile, len(counts), means, scores, counts)
    return counts


def period_noise(seed: int, stream: str, first: int, last: int, shape: np.ndarray) -> np.ndarray:
    """The gamma multiples and the normal scores (2, draws) of one period, whatever else is asked for."""
    rng = np.random.default_rng([seed, zlib.crc32(stream.encode()), first, last])
    return np.array([rng.standard_gamma(shape) / shape, rng.standard_normal(len(shape))], dtype=np.float32)
