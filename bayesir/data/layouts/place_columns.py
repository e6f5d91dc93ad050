"""Tables with a column for each place, such as "Texas", or for each place and stream, such as "TX_cases"."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from bayesir.data.detect import names
from bayesir.data.detect.places import spellings
from bayesir.data.io import limits
from bayesir.data.io.cells import Column, fold
from bayesir.data.layouts.records import HEADING, VALUE, Records
from bayesir.data.options import Options

PLACE = "(location)"


def unfold_places(records: Records, options: Options, many: bool) -> Records:
    """Such a table as a long one, if one of its places or `many` were asked for. Any other is returned as it is."""
    # "Cass County" heads a place's counts, where "county" or "county code" heads the names of places.
    placed = [column for column in records.columns if names.is_place(column.name)]
    headed = [
        column
        for column in placed
        if column.numeric and len(names.words(column.name)) > 1 and not names.is_code(column.name)
    ]
    figures = records.figures + [column for column in headed if column not in records.figures]
    if records.headings or options.columns or len(headed) < len(placed) or len(figures) < 2:
        return records
    asked = set() if options.location is None else spellings(options.location)
    split = {column: found for column in figures if (found := _place_and_stream(column.name))}
    places = {fold(place) for place, _ in split.values()}
    streams = sum(names.meaning(column.name).stream is not None for column in figures)
    if asked & {fold(column.name) for column in figures} or (many and streams <= 0.1 * len(figures)):
        split = {column: (column.name, "") for column in figures}
    elif len(places) < 2 or not (asked & places or (many and len(split) == streams)):
        return records

    count = len(records.days)
    worded = [column for column in records.columns if not column.numeric and "" not in column.values]
    limits.check(count * len(split) * (len(worded) + 1), limits.CELLS, "cells once laid out long")
    across = np.repeat(np.arange(len(split)), count)
    place, wording = (np.array(each, object) for each in zip(*split.values(), strict=True))
    values = Column.of(VALUE, np.concatenate([column.map(lambda cell: cell, object) for column in split]))
    long = replace(records, columns=worded).take(np.tile(np.arange(count), len(split)))
    records.note_unused(column.name for column in figures if column not in split)
    columns = [*long.columns, Column.of(PLACE, place).take(across), Column.of(HEADING, wording).take(across), values]
    return replace(long, columns=columns, headings=Column("", across, [column.name for column in split]))


def _place_and_stream(name: str) -> tuple[str, str] | None:
    """A name such as "New York new cases", as its unknown words with those before them, and the rest."""
    words = re.findall(r"[^\W_]+", name)
    cuts = [(words[:at], words[at:]) for at in range(1, len(words))]
    for place, rest in [*cuts, *((last, first) for first, last in reversed(cuts))]:
        stream, other = names.meaning(" ".join(rest)), names.meaning(" ".join(place))
        if stream.stream and not stream.qualifiers and other.stream is None and not other.generic:
            return " ".join(place), " ".join(rest)
    return None
