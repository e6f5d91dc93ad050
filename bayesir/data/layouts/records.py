"""A table in the one form that the reader works on: a row for each record, with its date read."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.data.detect import dates, names
from bayesir.data.io import limits
from bayesir.data.io.cells import Column, combined, find, fold, text
from bayesir.errors import InputError

VALUE, HEADING = "(values)", "(heading)"


@dataclass
class Issues:
    """The day on which each record was published, NaN where that is unknown, and what to call those days.

    `kind` is "versions" where a later figure replaces an earlier one. In "reports" and "delays" it may add to it.
    """

    days: np.ndarray
    name: str
    kind: str

    @cached_property
    def since(self) -> np.ndarray:
        """The days, with the latest in place of an unknown one."""
        return np.where(np.isnan(self.days), np.nanmax(self.days), self.days)


@dataclass
class Records:
    """A long table with dates read. A wide one is unfolded into this form, its cells in the column VALUE."""

    rows: np.ndarray
    days: np.ndarray
    spans: np.ndarray | None
    columns: list[Column]
    date_name: str
    separator: str
    notes: list[str]
    headings: Column | None = None
    issues: Issues | None = None
    # The columns that the dates were read from, which --where may still name.
    date_columns: list[Column] = field(default_factory=list)
    # The records that hold the rest of a week which New Year splits.
    pieces: np.ndarray | None = None
    # The keys of the recipe that the cells settled, such as the order of day and month.
    settled: Record = field(default_factory=dict)
    header: tuple[str, ...] = ()
    title: str = ""
    unused: list[str] = field(default_factory=list)

    def take(self, kept: np.ndarray) -> Records:
        if kept.dtype == bool and kept.all():
            return self
        return replace(
            self,
            rows=self.rows[kept],
            days=self.days[kept],
            spans=None if self.spans is None else self.spans[kept],
            pieces=None if self.pieces is None else self.pieces[kept],
            columns=[column.take(kept) for column in self.columns],
            headings=self.headings and self.headings.take(kept),
            issues=self.issues and replace(self.issues, days=self.issues.days[kept]),
            date_columns=[column.take(kept) for column in self.date_columns],
        )

    @cached_property
    def figures(self) -> list[Column]:
        """The columns of numbers that are not labels, parts of dates or a population."""
        tests = (names.is_code, names.is_population, names.is_personal, names.date_part, names.is_date)
        return [
            column
            for column in self.columns
            if column.numeric
            and not re.fullmatch(r"|days|unnamed \d+|lat|long?|latitude|longitude", fold(column.name))
            and (
                names.is_counted(column.name)
                or "per" in names.words(column.name)
                or not any(test(column.name) for test in tests)
            )
            and not _numbers_weeks(column)
            and not self.holds_places(column)
        ]

    def holds_places(self, column: Column) -> bool:
        """Whether a column is named for places, and has cells that could be theirs. Measurements seldom come back."""
        if not names.is_place(column.name) or column.share(lambda cell: re.fullmatch(r"#\w{6}", text(cell))) > 0.5:
            return False
        if not column.numeric or names.is_code(column.name):
            return True
        days = len(pd.unique(self.days))
        varies = days == len(self.days) or (days > 5 and len(column.values) > len(self.days) / 3)
        return not column.fractional and not (varies and len(column.values) > 1 and len(names.words(column.name)) > 1)

    @cached_property
    def step(self) -> int:
        """7 if the dates are whole weeks apart, or else 1."""
        days = np.unique(self.days)
        return 7 if len(days) > 1 and not (np.diff(days) % 7).any() else 1

    def slots(self, streams: str | None) -> np.ndarray:
        """A number for each date and each cell of the column of streams. One series has one figure in each."""
        slots = self.days - self.days.min()
        if streams is None:
            return slots
        column = find(streams, self.columns)
        return slots * len(column.values) + column.codes

    def note_unused(self, columns: Iterable[str]) -> None:
        self.unused.extend(name for name in columns if name not in self.unused)

    def keys(self, columns: Iterable[Column]) -> np.ndarray:
        """A number for each record, the same for those that share a date, a version and the cells of these columns."""
        versions = [pd.factorize(self.issues.days, use_na_sentinel=False)[0]] if self.issues else []
        return combined(self.days, *versions, *(column.codes for column in columns))

    def place(self, at: int, column: str = "") -> str:
        """Where a record stands in the file."""
        column = text(self.headings.cell(at)) if self.headings else column
        return f"row {self.rows[at]}" + (f", column {column!r}" if column else "")


def _numbers_weeks(column: Column) -> bool:
    return (
        names.meaning(column.name).stream is None and len(column.values) > 2 and column.share(dates.is_week_number) == 1
    )


def check_range(days: np.ndarray) -> None:
    if np.ptp(days) > limits.DAYS:
        raise InputError(
            f"The dates run from {dates.iso(days.min())} to {dates.iso(days.max())}, past the limit of "
            f"{limits.DAYS:,} days. Look for a mistyped year."
        )
