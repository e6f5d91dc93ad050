"""Labels that hold for a block of rows, and the rows that --where keeps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesir.data.detect import dates, names
from bayesir.data.detect.places import Label
from bayesir.data.io.cells import Column, find, fold
from bayesir.data.layouts.records import Records
from bayesir.data.options import Options
from bayesir.errors import InputError, choices


def fill_merged(records: Records) -> Records:
    """A label that is written once over its block of rows, as in merged cells, holds for the rows below."""
    columns = list(records.columns)
    for at, column in enumerate(columns):
        labelling = names.is_place(column.name) or names.is_stratum(column.name)
        if not labelling or "" not in column.values or column.cell(0) == "":
            continue
        filled = column.map(lambda cell: cell != "")
        firsts = np.flatnonzero(np.r_[True, np.diff(records.rows) != 0])
        written = column.codes[firsts[filled[firsts]]]
        if records.headings:
            # In a wide table, only a column of wider places is merged. A blank province beside a country is none.
            rank = names.place_rank(column.name) or 0
            inner = [other for other in columns[at + 1 :] if "" not in other.values and names.is_place(other.name)]
            merged = rank and any((names.place_rank(other.name) or 0) > rank for other in inner)
            merged = merged and len(set(written)) == len(written)
        else:
            # A label that only stood for its own row would come back on other dates.
            starts = len(pd.unique(records.days[filled]))
            repeats = len(pd.unique(np.cumsum(filled) * 10**6 + records.days)) < len(filled)
            merged = len(written) <= len(firsts) / 3 and starts <= len(set(written))
            merged = merged and (not repeats or starts == 1 < len(written))
        if merged:
            source = np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0))
            columns[at] = column.take(source)
            records.notes.append(f"Empty cells in {column.name!r} were read as the label above them.")
    return replace(records, columns=columns)


def keep_rows(records: Records, options: Options) -> Records:
    for name, values in options.where.items():
        column = find(name, [*records.columns, *records.date_columns])
        label, kept = Label.of(column, "other"), np.zeros(len(records.days), bool)
        for value in values:
            found = label.codes == (label.keys.index(fold(value)) if fold(value) in label.keys else -1)
            if not found.any() and dates.is_date(value) and column.share(dates.is_date) > 0.5:
                day = dates.read_dates(Column("", np.zeros(1, int), [value]), options, lambda _: "--where", []).days
                found = dates.read_dates(column, options, records.place, []).days == day
            if not found.any():
                shown = sorted(cell.removesuffix(" 00:00:00") for cell in label.shown)
                raise InputError(f"No row has {value!r} in {label.name!r}. {choices(value, shown)}")
            kept |= found
        records = records.take(kept)
    return records
