"""Telling reporting artefacts from the epidemic: late reports, backlogs and corrections."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

# A run of zeros that should have held this many reports is a pause in reporting: by chance, 3 in 10,000.
_IMPLAUSIBLE = 8.0
_LONGEST_PAUSE = 14
# An epidemic does not fall from this many reports a week to none at all, so no run of such zeros is a count.
STOPPED = 50.0
_BACKLOG_FACTOR = 2.0
# Nor does it fall by this factor for one week and then recover.
_DIP_FACTOR = 4.0
# Periods of under this many days have a weekday pattern.
_WEEKLY = 4


@dataclass(frozen=True)
class Adjustment:
    """One change to what the likelihood sees. `kind` is backlog, dip, correction, catch-up, pending or leading
    zeros."""

    stream: str
    date: str
    value: float
    kind: str
    action: str


def screen(
    stream: str, periods: pd.DataFrame, *, prevalence: bool, artefacts: bool
) -> tuple[pd.DataFrame, list[Adjustment]]:
    """The periods to fit, and what was done to get them. Negative values can never be fitted, and always go."""
    found: list[Adjustment] = []

    def set_aside(table: pd.DataFrame, rows: np.ndarray, kind: str, action: str) -> pd.DataFrame:
        for date, value in zip(table["date"][rows], table["value"][rows], strict=True):
            found.append(Adjustment(stream, str(date.date()), float(value), kind, action))
        return table[~rows].reset_index(drop=True)

    negative = (periods["value"] < 0).to_numpy()
    periods = set_aside(
        periods, negative, "correction", "negative: it amends earlier days, so its own count is unknown"
    )
    if artefacts and not prevalence and len(periods):
        periods, pending = _join_pauses(stream, periods, found)
        periods = set_aside(periods, pending, "pending", "zero at the end, taken as not yet reported")
        periods = set_aside(periods, _dips(periods), "dip", "far below both neighbours, so its own count is unknown")
        periods = set_aside(
            periods, _backlogs(periods), "backlog", "far above its neighbours, so its own count is unknown"
        )
    return periods, sorted(found, key=lambda adjustment: adjustment.date)


def _join_pauses(stream: str, periods: pd.DataFrame, found: list[Adjustment]) -> tuple[pd.DataFrame, np.ndarray]:
    """Join each pause to the report that ends it. Also returns the rows of a pause that has not ended."""
    value, days = periods["value"].to_numpy(), periods["days"].to_numpy().copy()
    end = (periods["date"] - periods["date"].iloc[0]).dt.days.to_numpy()
    keep, pending = np.ones(len(value), dtype=bool), np.zeros(len(value), dtype=bool)
    lengths = days.copy()

    def rate(first: int, last: int) -> float:
        rows = slice(*np.searchsorted(end, [first, last + 1]))
        return float(value[rows].sum() / max(lengths[rows].sum(), 1))

    edges = np.flatnonzero(np.diff(np.concatenate([[0], value == 0, [0]])))
    for first, after in edges.reshape(-1, 2):
        length = lengths[first:after].sum()
        if first == 0:
            continue
        before = rate(end[first - 1] - 6, end[first - 1])
        if after == len(value):
            latest = value[first - 1] / days[first - 1]
            due = min(before, latest) * (latest > before / 4)
            pending[first:] = due * length >= _IMPLAUSIBLE if length <= 7 else 7 * due >= STOPPED
        elif length <= _LONGEST_PAUSE and end[after] - end[first] + lengths[first] == length + lengths[after]:
            later = rate(end[first], max(end[after], end[first] + 6))
            if min(before, later) * length >= _IMPLAUSIBLE:
                keep[first:after] = False
                days[after] += length
                date, action = periods["date"].iloc[after].date(), f"taken as the total of {days[after]} days"
                found.append(Adjustment(stream, str(date), float(value[after]), "catch-up", action))
    return periods.assign(days=days)[keep].reset_index(drop=True), pending[keep]


def _dips(periods: pd.DataFrame) -> np.ndarray:
    """Weeks that only a part of the sources reported. Left in, one would make the next look like a backlog."""
    days, value = periods["days"].to_numpy(), periods["value"].to_numpy()
    rate = np.pad(value / days, 1)
    expected = np.minimum(rate[:-2], rate[2:]) * days
    return (days >= _WEEKLY) & (_DIP_FACTOR * value < expected) & (value < expected - _beyond_chance(expected))


def _beyond_chance(expected: np.ndarray) -> np.ndarray:
    return 6 * np.sqrt(expected) + 20


def _backlogs(periods: pd.DataFrame) -> np.ndarray:
    days = periods["days"].to_numpy()
    rate = periods["value"].to_numpy() / days
    flagged = np.zeros(len(rate), dtype=bool)
    for row in range(len(rate)):
        # A week each way holds the same weekday twice, so the second highest neighbour allows for that pattern.
        reach = 7 if days[row] < _WEEKLY else 2
        before, after = rate[max(row - reach, 0) : row][::-1], rate[row + 1 : row + 1 + reach]
        neighbours = np.sort(np.concatenate([before, after]))
        if len(neighbours) < reach:
            continue
        inside = min(len(before), len(after)) == reach
        usual = neighbours[-2 if reach == 7 and inside else -1]
        sides = [_continued(side) for side in (before, after) if len(side)]
        expected = max(usual, min(sides)) * days[row]
        # With little on one side, a jump may be the start of a wave.
        factor = _BACKLOG_FACTOR * (1.5 if reach == 2 and min(len(before), len(after)) == 0 else 1)
        flagged[row] = rate[row] * days[row] > max(factor * expected, expected + _beyond_chance(expected))
    return flagged


def _continued(side: np.ndarray) -> float:
    """How high a steady climb toward this row would get. A real peak, however sharp, stays near that."""
    if len(side) < 2 or not side[0] > side[1] or (len(side) > 2 and side[1] < side[2]):
        return float(side[0])
    return float(side[0] * min((side[0] + 1) / (side[1] + 1), 10))


def describe(adjustments: Sequence[Adjustment], *, most: int = 6) -> list[str]:
    """A line for each stream and kind of adjustment."""
    groups: dict[tuple[str, str], list[Adjustment]] = {}
    for adjustment in adjustments:
        groups.setdefault((adjustment.stream, adjustment.kind), []).append(adjustment)
    lines = []
    for (stream, kind), group in groups.items():
        listed = ", ".join(f"{a.date} ({a.value:,.0f})" for a in group[:most])
        more = f" and {len(group) - most} more, listed in the report" if len(group) > most else ""
        action = "joined to the zeros before it" if kind == "catch-up" else group[0].action
        lines.append(f"{stream}, {kind}: {listed}{more}; {action}")
    return lines
