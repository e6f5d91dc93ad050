"""How much growth changes in a week, by the method of moments. It centres the prior of a fit to a few of these weeks.

A second difference of log counts holds 6 times the reports' noise whatever its lag, and ever more of the epidemic's own
change as the lag grows. Two lags therefore tell the two apart.
"""

import numpy as np

from bayesir.base.types import Record
from bayesir.forecast.growth.signals import Signals, shifted
from bayesir.spec.terms.season import harmonics

_LAGS, _PERSISTENCE, _HALF_LIFE = (1, 4), 0.8, 52.0
# With fewer counts a week, chance hides the change.
_COUNTABLE = 20.0
# The variance of a Student t with 6 degrees, over the square of its mean absolute value; and over that of its scale.
_TAILS = (1.78, 1.5)
_SMALLEST = 0.02


def volatility_of(signals: Signals, usual: np.ndarray | None) -> Record | None:
    """The scale of a week's `step` in growth, beyond the `usual` year's; and the places' `weeks` that show it."""
    logs = np.where((signals.missed == 0) & (signals.anchor > np.log(_COUNTABLE)), signals.anchor, np.nan)
    if usual is not None:
        logs = logs - np.cumsum(harmonics(signals.ends, len(usual) // 2) @ usual)
    bends = np.abs([logs - 2 * shifted(logs, lag) + shifted(logs, 2 * lag) for lag in _LAGS])
    known = np.isfinite(bends).all(axis=0)
    if not known.any():
        return None
    weight = known * 0.5 ** (np.arange(logs.shape[1])[::-1] / _HALF_LIFE)
    short, long = _TAILS[0] * ((np.nan_to_num(bends) * weight).sum(axis=(1, 2)) / weight.sum()) ** 2
    variance = max(long - short, 0) / (_gain(_LAGS[1]) - _gain(_LAGS[0])) / _TAILS[1]
    return {"step": round(max(float(np.sqrt(variance)), _SMALLEST), 4), "weeks": int(known.sum())}


def _gain(lag: int) -> float:
    """The variance of a second difference, where growth is autoregressive with steps of variance 1."""
    signs, weeks = np.repeat([-1, 1], lag), np.arange(2 * lag)
    return float(signs @ _PERSISTENCE ** np.abs(weeks[:, None] - weeks) @ signs / (1 - _PERSISTENCE**2))
