"""Reporting delays as shares by day: from a mean and an sd, a table, or a file."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from bayesir.data.io.tables import read_table
from bayesir.errors import InputError, choices
from bayesir.models.observations import Delay, read_delay

_LONGEST_TABLE = 365


def delay_shares(delay: Delay) -> np.ndarray:
    """A table as it is. A mean and an sd give a gamma distribution, in whole days up to its 99.5th percentile."""
    if len(delay) > 2:
        return np.trim_zeros(np.array(delay), "b")
    mean, sd = delay
    if mean == 0 or sd == 0:
        return np.eye(round(mean) + 1)[-1]
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    longest = int(np.ceil(special.gammaincinv(shape, 0.995) * scale))
    shares = np.diff(special.gammainc(shape, (np.arange(longest + 1) + 0.5) / scale), prepend=0)
    return shares / shares.sum()


def read_delays(given: object) -> Delay | dict[str, Delay]:
    """One delay, or a mapping of them by stream. Each may be a file."""
    return {name: _read(own) for name, own in given.items()} if isinstance(given, Mapping) else _read(given)


def delays_by_stream(
    given: Delay | dict[str, Delay] | None, what: str, streams: Collection[str], usual: Sequence[str]
) -> dict[str, Delay]:
    """A single delay is for the `usual` streams."""
    if not isinstance(given, dict):
        return {} if given is None else dict.fromkeys(usual, given)
    for name in given:
        if name not in streams:
            raise InputError(f"{what}: {name!r} is not a fitted stream. {choices(name, streams)}")
    return given


def _read(given: object) -> Delay:
    # The "extension" of 5.5 is a digit.
    is_file = isinstance(given, str | os.PathLike) and Path(given).suffix[1:2].isalpha()
    return _from_file(Path(str(given))) if is_file else read_delay(given)


def _from_file(path: Path) -> Delay:
    """One column of shares or counts for 0, 1, 2 ... days, or a column of days before it. A heading is optional."""
    shape = "It needs a column of whole days from 0 up, then one of shares or counts."
    table = read_table(path, header=False).apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    table = table[1:] if np.isnan(table[0]).all() else table
    days, weights = table[:, 0] if table.shape[1] == 2 else np.arange(len(table)), table[:, -1]
    whole = np.isin(days, np.arange(_LONGEST_TABLE + 1)).all() and len(set(days)) == len(days)
    if table.shape[1] > 2 or not whole or not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise InputError(f"{path} is not a table of delays of up to {_LONGEST_TABLE} days. {shape}")
    return read_delay(np.bincount(days.astype(int), weights, minlength=3) / weights.sum())
