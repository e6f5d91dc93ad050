"""R-hat and effective sample sizes, as ArviZ defines them, for all values at once.

ArviZ takes one value at a time, which costs more than sampling a short series does. The tests hold the two equal.
The definitions are those of Vehtari and others (arXiv:1903.08008). Arrays here are (values, half-chains, draws).
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesir.base.quantiles import quantiles

# The tail ESS is the lesser of those of these two quantiles.
TAILS = (0.05, 0.95)
# Values are taken in batches of about this many numbers, which stay in the processor's cache.
_BATCH = 2**16


def mixing_table(draws: np.ndarray) -> pd.DataFrame:
    """`ess_bulk`, `ess_tail` and `r_hat` of each value in draws (chains, draws, values); NaN where it never moves."""
    chains, count, size = draws.shape
    table, step = np.full((size, 3), np.nan), max(1, _BATCH // (chains * count))
    moving = np.flatnonzero(varies(draws))
    scores = _normal_scores(2 * chains * (count // 2))
    with np.errstate(all="ignore"):
        for start in range(0, len(moving), step):
            rows = moving[start : start + step]
            table[rows] = _figures(np.ascontiguousarray(draws[..., rows].transpose(2, 0, 1)), scores)
    return pd.DataFrame(table, columns=["ess_bulk", "ess_tail", "r_hat"])


def varies(draws: np.ndarray) -> np.ndarray:
    """Whether each value is finite and differs between draws by more than rounding."""
    return np.ptp(draws, axis=(0, 1)) > 1e-12 * np.abs(draws).max(axis=(0, 1))


def _figures(chains: np.ndarray, scores: np.ndarray) -> np.ndarray:
    half = chains.shape[2] // 2
    halves = np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)
    normal, median = _rank_normalised(halves, scores)
    folded, _ = _rank_normalised(np.abs(halves - median[:, None, None]), scores)
    ends = quantiles(chains.reshape(len(chains), -1), TAILS)
    tails = [_ess((halves <= end[:, None, None]).astype(float)) for end in ends]
    return np.column_stack([_ess(normal), np.minimum(*tails), np.fmax(_r_hat(normal), _r_hat(folded))])


def _normal_scores(count: int) -> np.ndarray:
    """Blom's scores for the ranks 1, 1.5, 2, ... `count`. Halves arise from ties."""
    return ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _rank_normalised(halves: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's normal score among all draws of its value, and each value's median."""
    count = halves[0].size
    order = (halves.reshape(-1, count).argsort() + count * np.arange(len(halves))[:, None]).ravel()
    ordered = halves.ravel()[order]
    # Equal draws share the mean of their ranks.
    new = np.append(True, ordered[1:] != ordered[:-1])
    new[::count] = True
    first = np.flatnonzero(new)
    ties = np.diff(first, append=len(order))
    normal = np.empty(len(order))
    normal[order] = np.repeat(scores[2 * (first % count) + ties - 1], ties)
    return normal.reshape(halves.shape), (ordered[count // 2 - 1 :: count] + ordered[count // 2 :: count]) / 2


def _r_hat(halves: np.ndarray) -> np.ndarray:
    within, between = halves.var(axis=2, ddof=1).mean(axis=1), halves.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / within + 1 - 1 / halves.shape[2])


def _ess(halves: np.ndarray) -> np.ndarray:
    """From the autocorrelations, summed in pairs while those stay positive and never rise (Geyer's rule)."""
    count, total, means = halves.shape[2], halves[0].size, halves.mean(axis=2)
    # Padding to twice the length keeps a chain's end from wrapping round to its start.
    padded = 2 ** (2 * count - 1).bit_length()
    spectrum = np.fft.rfft(halves - means[..., None], padded)
    covariances = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :count] / count
    within, variance = covariances[:, :1] * count / (count - 1), covariances[:, 0] + means.var(axis=1, ddof=1)
    correlations = 1 - (within - covariances) / variance[:, None]
    correlations[:, 0] = 1
    most = max(1, (count - 1) // 2)
    pairs = correlations[:, : 2 * most].reshape(-1, most, 2).sum(axis=2)
    ended = pairs <= 0
    ended[:, -1] = True
    rows, last = np.arange(len(pairs)), ended.argmax(axis=1)
    kept = np.where(np.arange(most) < last[:, None], np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    following = correlations[rows, 2 * last]
    time = 2 * kept - 1 + np.where(pairs[rows, last] >= 0, following, np.maximum(following, 0))
    return np.where(variance > 0, total / np.maximum(time, 1 / np.log10(total)), total)
