"""A table in the one form that the reader works on: a row for each record, with its date read."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesir.data.detect import dates, names
from bayesir.data.io import limits
from bayesir.data.io.cells import Column, fold, text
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


@dataclass
class Records:
    """A long table with dates read. A wide one is unfolded into this form, its cells in the column VALUE."""

    rows: np.ndarray
    days: np.ndarray
    spans: np.ndarray | None
    columns: list[Column]
    date_name: str
    title: str
    separator: str
    notes: list[str]
    headings: Column | None = None
    issues: Issues | None = None
    # The columns that the dates were read from, which --where may still name.
    date_columns: list[Column] = field(default_factory=list)
    # Whether the dates are their periods' "start" or "end", where the table shows it.
    side: str | None = None
    unused: list[str] = field(default_factory=list)

    def take(self, kept: np.ndarray) -> Records:
        if kept.dtype == bool and kept.all():
            return self
        return replace(
            self,
            rows=self.rows[kept],
            days=self.days[kept],
            spans=None if self.spans is None else self.spans[kept],
            columns=[column.take(kept) for column in self.columns],
            headings=self.headings and self.headings.take(kept),
            issues=self.issues and replace(self.issues, days=self.issues.days[kept]),
            date_columns=[column.take(kept) for column in self.date_columns],
        )

    @cached_property
    def figures(self) -> list[Column]:
        """The columns of numbers that are not labels, parts of dates or a population."""
        tests = (names.is_place, names.is_code, names.is_population, names.is_personal, names.date_part, names.is_date)
        return [
            column
            for column in self.columns
            if column.numeric
            and not re.fullmatch(r"|days|unnamed \d+|lat|long?|latitude|longitude", fold(column.name))
            and (names.is_counted(column.name) or not any(test(column.name) for test in tests))
            and not _numbers_weeks(column)
        ]

    def note_unused(self, columns: Iterable[str]) -> None:
        self.unused.extend(name for name in columns if name not in self.unused)

    def keys(self, columns: Iterable[Column]) -> np.ndarray:
        """A number for each record, the same for those that share a date, a version and the cells of these columns."""
        keys = pd.factorize(self.days)[0]
        versions = [pd.factorize(self.issues.days, use_na_sentinel=False)[0]] if self.issues else []
        for codes in [*versions, *(column.codes for column in columns)]:
            keys = pd.factorize(keys * (int(codes.max()) + 1) + codes)[0]
        return keys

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
