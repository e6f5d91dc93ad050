"""The steps that bring any table to one form: a row for each record, with its labels, and only the rows wanted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesir.data.detect import dates, names
from bayesir.data.detect.places import Label
from bayesir.data.io import limits
from bayesir.data.io.cells import Column, find, fold, is_missing
from bayesir.data.layouts.records import HEADING, VALUE, Issues, Records
from bayesir.data.options import Recipe, layout_changed
from bayesir.errors import InputError, choices

PLACE = "(location)"


def fill_down(records: Records, recipe: Recipe) -> Records:
    columns = list(records.columns)
    for column in (find(name, records.columns) for name in recipe.filled_down):
        written = np.where(column.map(lambda cell: cell != ""), np.arange(len(column.codes)), 0)
        columns[columns.index(column)] = column.take(np.maximum.accumulate(written))
        records.notes.append(f"Empty cells in {column.name!r} were read as the label above them.")
    return replace(records, columns=columns)


def keep_rows(records: Records, recipe: Recipe) -> Records:
    for name, values in recipe.where.items():
        column = find(name, [*records.columns, *records.date_columns])
        label, kept = Label.of(column, "other"), np.zeros(len(records.days), bool)
        for value in values:
            found = label.codes == (label.keys.index(fold(value)) if fold(value) in label.keys else -1)
            if not found.any() and dates.is_date(value) and column.share(dates.is_date) > 0.5:
                day = dates.read_dates(Column("", np.zeros(1, int), [value]), recipe, lambda _: "--where", []).days
                found = dates.read_dates(column, recipe, records.place, []).days == day
            if not found.any():
                shown = sorted(cell.removesuffix(" 00:00:00") for cell in label.shown)
                raise InputError(f"No row has {value!r} in {label.name!r}. {choices(value, shown)}")
            kept |= found
        records = records.take(kept)
    return records


def unfold_delays(records: Records, recipe: Recipe) -> Records:
    """A reporting triangle as a row for each date and version."""
    if recipe.shape == "wide" and (side := recipe.date_column or recipe.as_of_column):
        column = find(side, records.columns)
        read = dates.read_dates(column, recipe, records.place, [])
        records.settled |= read.settled
        rest = replace(records, columns=[each for each in records.columns if each is not column])
        if recipe.date_column:
            issues = Issues(records.days.astype(float), "the columns' headings", "reports")
            rest = replace(rest, days=np.nan_to_num(read.days).astype(np.int64), spans=None, date_name=column.name)
        else:
            issues = Issues(read.days, repr(column.name), names.version_kind(column.name) or "versions")
        return replace(rest, issues=issues).take(~records.columns[-1].map(is_missing) & ~np.isnan(read.days))
    if not (bins := {find(name, records.columns): days for name, days in recipe.delays.items()}):
        return records
    # A delay counts from its period's last day.
    ends = records.days + (records.step - 1) * (recipe.dated == "start")
    rest = replace(records, columns=[column for column in records.columns if column not in bins])
    if len(bins) == 1:
        ((column, unit),) = bins.items()
        delays = column.numbers()
        if not ((delays >= 0) & (delays < limits.DAYS)).all():
            raise layout_changed(f"Not every cell of {column.name!r} is a delay")
        return replace(rest, issues=Issues(ends + delays * unit, repr(column.name), "delays"))
    long = _stacked(rest, list(bins), [column for column in rest.columns if column not in rest.figures])
    long.issues = Issues(np.add.outer(list(bins.values()), ends).ravel() * 1.0, "the columns of delays", "delays")
    filled = ~long.columns[-1].map(is_missing)
    if (holes := ~filled & (long.issues.days < long.issues.days[filled].max(initial=0))).any():
        first = long.place(int(holes.argmax()))
        long.notes.append(f"{holes.sum():,} cells of delays that have passed are empty, and add nothing ({first}).")
    return long.take(filled)


def unfold_places(records: Records, recipe: Recipe) -> Records:
    """A table with a column for each place, or for each place and stream, as a long one."""
    if not recipe.place_columns:
        return records
    worded = [column for column in records.columns if not column.numeric and "" not in column.values]
    long = _stacked(records, [find(name, records.columns) for name in recipe.place_columns], worded)
    across = np.repeat(np.arange(len(recipe.place_columns)), len(records.days))
    for name, at in ((PLACE, 0), (HEADING, -1)):
        cells = np.array([parts[at] for parts in recipe.place_columns.values()], object)
        long.columns.insert(-1, Column.of(name, cells).take(across))
    return long


def _stacked(records: Records, stacked: list[Column], labels: list[Column]) -> Records:
    """Some columns one below the other, as the column VALUE, beside their rows' labels."""
    count, labels = len(records.days), [column for column in labels if column not in stacked]
    limits.check(count * len(stacked) * (len(labels) + 1), limits.CELLS, "cells once laid out long")
    records.note_unused(column.name for column in records.figures if column not in stacked + labels)
    long = replace(records, columns=labels).take(np.tile(np.arange(count), len(stacked)))
    values = Column.of(VALUE, np.concatenate([column.map(lambda cell: cell, object) for column in stacked]))
    headings = Column("", np.repeat(np.arange(len(stacked)), count), [column.name for column in stacked])
    return replace(long, columns=[*long.columns, values], headings=headings)
