"""The figures of each stream, taken from the columns that a recipe names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesir.data.audit.totals import holders
from bayesir.data.detect import dates, names
from bayesir.data.io.cells import Column, decimal_mark, find, fold, is_missing, listed, number, text
from bayesir.data.layouts.records import VALUE, Records
from bayesir.data.notes import Doubt
from bayesir.data.options import Recipe
from bayesir.data.streams import TESTED, in_order
from bayesir.errors import InputError, choices


@dataclass(eq=False)
class Candidate:
    """A column of figures, or those of its `rows` that another column gives one label."""

    label: str
    column: Column
    rows: np.ndarray | None = None

    @cached_property
    def about(self) -> names.Meaning:
        return names.meaning(self.label)

    @cached_property
    def own(self) -> Column:
        return self.column if self.rows is None else self.column.take(self.rows)

    @cached_property
    def total(self) -> float:
        values = self.own.numbers()
        return float(values[np.isfinite(values)].sum())

    @cached_property
    def is_count(self) -> bool:
        """A model's output has fractions under a bare name. Under any other, they are rates or averages."""
        bare = self.about.is_bare and self.about.stream is not None and "incidence" not in names.words(self.label)
        return self.about.countable and (bare or not self.own.fractional)

    @property
    def is_unexplained(self) -> bool:
        """Whether it could count anything, and so could be what the user is after."""
        return self.is_count and self.about.stream is None and len(self.own.values) > 1


@dataclass(eq=False)
class Measure:
    """One stream's figure in each record: NaN where it is missing, and infinity where the cell holds text.

    `named` is the kind that its name suggests. `kind` is "new", "cumulative", "level", or None while in doubt.
    """

    label: str
    source: Candidate
    values: np.ndarray
    named: str
    kind: str | None = None


def candidates(records: Records, recipe: Recipe) -> list[Candidate]:
    """Every column of numbers, or else every label of the column of streams, whatever its case or spacing."""
    if recipe.stream_column is None:
        return [Candidate(column.name, column) for column in records.figures if column.name not in recipe.labels]
    variable, values = find(recipe.stream_column, records.columns), find(recipe.value_column or "", records.columns)
    shown = {fold(cell): text(cell) for cell in reversed(variable.values) if not is_missing(cell)}
    folded = Column.of("", np.array([fold(cell) for cell in variable.values], object))
    codes = folded.codes[variable.codes]
    return [Candidate(shown[key], values, codes == at) for at, key in enumerate(folded.values) if key in shown]


def named(name: str, records: Records, recipe: Recipe) -> Candidate:
    if recipe.stream_column is None:
        column = find(name, records.columns)
        return Candidate(column.name, column)
    labels = candidates(records, recipe)
    if found := [each for each in labels if fold(each.label) == fold(name)]:
        return found[0]
    raise InputError(f"No row has {name!r} in {recipe.stream_column!r}. {choices(name, [c.label for c in labels])}")


def read_measures(records: Records, recipe: Recipe) -> dict[str, Measure]:
    if recipe.line_list:
        ones = Candidate("", Column("", np.zeros(len(records.days), np.int32), [1]))
        return {recipe.holds or "cases": Measure(f"rows by {records.date_name!r}", ones, _once(records, recipe), "new")}
    one = recipe.value_column is not None and recipe.stream_column is None
    columns = {recipe.holds or "cases": (str(recipe.value_column),)} if one else recipe.columns
    if not columns:
        raise InputError("The recipe names no column of figures. Give it columns, such as {cases = 'NAME'}.")
    measures = {}
    for stream in in_order(columns):
        parts = [measure_of(named(name, records, recipe), records, recipe) for name in columns[stream]]
        measures[stream] = _sum(stream, parts, records, recipe)
    _count_positives(measures, records, recipe)
    return measures


def _once(records: Records, recipe: Recipe) -> np.ndarray:
    """1 for each row of a line list, and 0 for one that lists a case again."""
    counted = np.ones(len(records.days))
    if recipe.id_column is None or recipe.duplicates == "sum":
        return counted
    ids = find(recipe.id_column, records.columns)
    # Each place may number its own cases.
    places = {name: find(name, records.columns).codes for name in recipe.labels if recipe.labels[name] == "place"}
    cases = pd.DataFrame(places | {"(id)": ids.codes})[~ids.map(is_missing)]
    order = np.argsort(records.days[cases.index], kind="stable")
    again = cases.iloc[order].duplicated(keep="last" if recipe.duplicates == "last" else "first").sort_index()
    moved = (
        again & ~pd.concat([cases, pd.Series(records.days)[cases.index]], axis=1).iloc[order].duplicated().sort_index()
    )
    if recipe.duplicates is None and moved.any():
        raise Doubt(
            f"{ids.name!r} has {text(ids.cell(moved.idxmax()))!r} again in {records.place(moved.idxmax())}, with "
            f"another date ({moved.sum():,} rows are like this). A case counts once, on its first or its last date.",
            [{"duplicates": "first"}, {"duplicates": "last"}],
            "If every row is a case all the same, --duplicates sum counts them all.",
        )
    if again.any():
        records.notes.append(f"{again.sum():,} rows repeat another's {ids.name!r}, and were left out (--duplicates).")
    counted[again.index[again]] = 0
    return counted


def measure_of(source: Candidate, records: Records, recipe: Recipe) -> Measure:
    values = read_numbers(source.column, records, recipe)
    values = values if source.rows is None else np.where(source.rows, values, np.nan)
    # In a column named "cumulative", rows labelled "deaths" are running totals.
    kind = source.about.kind or names.meaning(source.column.name).kind
    return Measure("the table's body" if source.label == VALUE else repr(source.label), source, values, kind)


def check_counts(measure: Measure, records: Records, rows: np.ndarray) -> None:
    for row in rows[np.isinf(measure.values[rows])][:1]:
        cells = measure.source.column.take(np.flatnonzero(np.isinf(measure.values))).values
        raise Doubt(
            f"In {records.place(row, measure.source.column.name)}, {text(measure.source.column.cell(row))[:60]!r} "
            "is not a count.",
            [{"missing": [text(cell) for cell in cells]}] if len(cells) <= 5 else [],
            "Correct it, or read it as missing with --missing.",
        )


def read_numbers(column: Column, records: Records, recipe: Recipe, coded: bool = True) -> np.ndarray:
    others = [other for other in records.columns if other is not column and other.numeric]
    point = recipe.decimal or decimal_mark(column, others, records.separator, records.notes)
    if point:
        # A recipe has one mark for the whole table.
        records.settled["decimal"] = point if records.settled.get("decimal", point) == point else None
    missing = {token.casefold() for token in recipe.missing}
    values = column.map(lambda cell: np.nan if text(cell).casefold() in missing else number(cell, point or "."), float)
    # Where every negative figure is the same row of nines, it is a code for "suppressed" and no correction.
    negative = values[values < 0]
    nines = coded and len(negative) and not np.ptp(negative) and re.fullmatch(r"-9{2,}", text(float(negative[0])))
    if nines and (len(negative) > 2 or negative[0] <= -999):
        values[values < 0] = np.inf
    return values


def _sum(stream: str, parts: list[Measure], records: Records, recipe: Recipe) -> Measure:
    """Several columns as one stream, which is missing wherever one of them is."""
    if len(parts) == 1:
        return parts[0]
    if {"new", "cumulative"} <= (kinds := {part.named for part in parts}):
        raise InputError(f"{listed(part.label for part in parts)} mix new and cumulative counts. Add up only one kind.")
    for part in parts:
        check_counts(part, records, np.arange(len(part.values)))
    figures = np.array([_beside(parts[0], part, records, recipe) for part in parts])
    label = " + ".join(part.label for part in parts)
    sums = [parts[at] for at, holder in holders(figures).items() if holder.certain]
    fractions = [part for part in parts if part.source.own.fractional]
    if odd := sums or (fractions if len(fractions) < len(parts) else []):
        rest = [part.source.label for part in parts if part not in odd]
        cause = "is the sum of others" if sums else "is not in whole numbers, as the others are"
        raise Doubt(f"In {label}, {odd[0].label} {cause}, so it cannot be added.", [{"columns": {stream: rest}}])
    values = figures.sum(axis=0)
    return Measure(label, parts[0].source, values, parts[0].named if len(kinds) == 1 else "")


def _beside(measure: Measure, other: Measure, records: Records, recipe: Recipe) -> np.ndarray:
    """The other's figures on the rows of a measure, where each has rows of its own."""
    if recipe.stream_column is None or other is measure:
        return other.values
    labels = [column for column in records.columns if not column.numeric or names.is_place(column.name)]
    keys, seen = (
        records.keys(column for column in labels if column.name != recipe.stream_column),
        ~np.isnan(other.values),
    )
    figures = pd.Series(other.values[seen], keys[seen])
    if figures.index.has_duplicates:
        day = dates.iso(records.days[seen][np.argmax(figures.index.duplicated())])
        raise InputError(f"{other.label} has several rows for {day}. Keep one, or choose rows with --where.")
    return np.where(np.isnan(measure.values), np.nan, figures.reindex(keys).to_numpy())


def _count_positives(measures: dict[str, Measure], records: Records, recipe: Recipe) -> None:
    """Surveys are often published as a percentage of those tested. They are fitted as the number of positives."""
    for stream, measure in measures.items():
        if (tested := measures.get(stream + TESTED)) is None:
            continue
        if scale := names.share_scale(measure.label):
            measure.values = np.round(measure.values / scale * _beside(measure, tested, records, recipe))
            measure.named = tested.named = tested.named or "new"
            records.notes.append(f"{stream}: {measure.label} is a share of {tested.label}, and was made a count.")
        elif (measure.values[np.isfinite(measure.values)] % 1).any():
            raise InputError(
                f"{measure.label} is not in whole numbers, and {stream} counts the positives among those tested. If "
                "it is a share of them, put 'percent' or 'proportion' in the column's name."
            )
