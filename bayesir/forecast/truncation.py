"""How counts fill up after their first report, learned from the versions of the data.

This is the chain ladder of actuaries, worked from the oldest incomplete period to the newest. A period that is some
days old now is compared with those that were as old in earlier versions, and with what became of them.
"""

from dataclasses import dataclass

import numpy as np

# Counts older than this are taken as final. Later changes are mostly redefinitions, which the past does not foretell.
LONGEST_DAYS = 56
# Reporting habits change: a version this many days old has half the weight.
_HALF_LIFE = 28.0
# So versions older than this hardly count.
MEMORY_DAYS = 200
# Reports stall at weekends, so among daily versions those of another weekday count this little.
_OTHER_WEEKDAY = 0.02
# All places together count for a place as much as this many of its own versions.
_POOLED_VERSIONS = 1.5
# Below this count a period's revision is mostly chance, and says less about the next.
_SMALL_COUNT = 20.0
# One mistyped report must not set the share: past this many times the mean error, an error counts only by its sign.
_OUTLIER = 0.5
# Places' shares differ by about this much of the difference between single revisions.
_BETWEEN = 0.5
# Nor must one report set the spread: a revision counts as at most this share of the count, beyond chance.
_WILDEST = 0.5
# No report is multiplied by more than 50, or cut by more than half.
_SHARES = (0.02, 2.0)


@dataclass(frozen=True, eq=False)
class Versions:
    """`counts` (places, versions, periods), NaN where absent, with the day numbers of the last two axes, rising."""

    counts: np.ndarray
    published: np.ndarray
    ends: np.ndarray


def completeness(versions: Versions) -> tuple[np.ndarray, np.ndarray]:
    """The share of each final count that the last version holds, and the sd of its log: both (places, periods).

    The sd leaves out the chance that counting alone brings. With nothing to learn from, they are 1 and 0.
    """
    counts, published, ends = versions.counts, versions.published, versions.ends
    latest = counts[:, -1]
    share, variance = np.ones(latest.shape), np.zeros(latest.shape)
    if len(published) < 2 or len(ends) < 2:
        return share, variance
    period, ago = np.median(np.diff(ends)), published[-1] - published[:-1]
    weight = 0.5 ** (ago / _HALF_LIFE)
    if period < 7:
        weight *= np.where(ago % 7 == 0, 1.0, _OTHER_WEEKDAY)
    for now in np.flatnonzero(published[-1] - ends < LONGEST_DAYS):
        # In each earlier version, the period that was as old as this one is.
        distance = np.abs(ends[:now, None] - (ends[now] - ago))
        matched = np.flatnonzero((distance <= period / 2).any(axis=0))
        if len(matched):
            then = distance[:, matched].argmin(axis=0)
            final = latest[:, then] / share[:, then]
            share[:, now], variance[:, now] = _filled(
                counts[:, matched, then], final, variance[:, then], weight[matched]
            )
    return share, np.sqrt(variance)


def _filled(
    seen: np.ndarray, final: np.ndarray, doubt: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each place's share and its log's variance, from (places, versions) of counts as first seen and in the end.

    `doubt` is the variance of the log of a final count that is itself still an estimate.
    """
    known = (seen >= 0) & (final > 0)
    if not known.any():
        return np.ones(len(seen)), np.zeros(len(seen))
    seen, final = np.where(known, seen, 1.0), np.where(known, final, 1.0)
    weight = known * weight / weight.max() * final / (final + _SMALL_COUNT)

    ratio = seen / final
    # A place's own versions move it away from the others only as far as they agree with each other.
    common, common_spread = _centre(ratio.reshape(1, -1), weight.reshape(1, -1), 1 / np.sqrt(final).reshape(1, -1))
    own, spread = _centre(ratio, weight, 1 / np.sqrt(final))
    versions = weight.sum(axis=1)
    error = (spread**2 * versions + _POOLED_VERSIONS * common_spread**2) / (versions + 1) / np.maximum(versions, 1e-9)
    between = (_BETWEEN * common_spread) ** 2
    share = (common + (own - common) * between / (between + error + 1e-12)).clip(*_SHARES)

    def pooled(values: np.ndarray) -> np.ndarray:
        overall = np.average(values, weights=weight)
        return ((weight * values).sum(axis=1) + _POOLED_VERSIONS * overall) / (versions + _POOLED_VERSIONS)

    chance = np.maximum(1 - share[:, None], 0) / (share[:, None] * final)
    whole = pooled(np.minimum((ratio / share[:, None] - 1) ** 2, _WILDEST**2 + 9 * chance))
    # A few revisions that happen to be alike do not show that chance is all there is to them.
    variance = np.maximum(whole - pooled(chance), whole / 4)
    # The share was fitted to these same versions, and few of them leave it uncertain.
    effective = weight.sum() ** 2 / (weight.sum(axis=0) ** 2).sum()
    return share, variance * (1 + 2 / effective) + pooled(doubt)


def _centre(values: np.ndarray, weight: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Huber's mean of each row, and the mean distance from it. `chance` is each value's sd from counting alone."""
    total = np.maximum(weight.sum(axis=1), 1e-12)
    values = np.minimum(values, _SHARES[1])
    centre = (weight * values).sum(axis=1) / total
    for _ in range(5):
        distance = np.abs(values - centre[:, None])
        spread = (weight * distance).sum(axis=1) / total
        trusted = weight / np.maximum(distance / (_OUTLIER * (spread[:, None] + chance)), 1)
        centre = (trusted * values).sum(axis=1) / np.maximum(trusted.sum(axis=1), 1e-12)
    return centre, spread
