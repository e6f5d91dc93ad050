"""Keeping a table to one disease, whether its rows or its columns' names tell several apart."""

from __future__ import annotations

import shlex
from dataclasses import replace

from bayesir.data.detect import names
from bayesir.data.diseases import canonical_disease
from bayesir.data.io.cells import Column, fold, is_missing, listed, text
from bayesir.data.layouts.records import HEADING, Records
from bayesir.data.notes import OtherDisease
from bayesir.data.options import Options
from bayesir.errors import InputError

OTHER_DISEASE = "Check: the figures are named for"


def keep_one_disease(records: Records, options: Options, many: bool) -> Records:
    """The rows and columns of the chosen disease. A table with one disease, or none, is never refused."""
    asked = None if options.disease is None else canonical_disease(options.disease)
    by_stream = {
        stream: frozenset().union(*(names.meaning(name).diseases for name in named))
        for stream, named in options.columns.items()
    }
    implied = {diseases for diseases in by_stream.values() if diseases}
    if len(implied) > 1 and not frozenset.intersection(*implied):
        mixed = listed(f"{stream} of {' and '.join(sorted(each))}" for stream, each in by_stream.items() if each)
        raise InputError(f"--column mixes diseases: {mixed}. Name the columns of one.")
    wanted = frozenset([asked]) if asked else frozenset().union(*implied)
    placed = any(names.is_place(column.name) for column in records.columns)
    for at in range(len(records.columns)):
        # With nothing else to tell its series apart, a batch takes each disease by itself.
        if _tells_diseases(records.columns[at], asked) and (wanted or placed or not many):
            records = _rows_of(records, records.columns[at], wanted, options)
        elif names.is_measure((column := records.columns[at]).name) and not column.numeric:
            # A hub's column of targets, all of one disease.
            _note_other(frozenset().union(*(names.meaning(cell).diseases for cell in column.values)), wanted, records)
    return _columns_of(records, wanted, implied, options, apart=many and not placed)


def _of(label: str) -> frozenset[str]:
    return names.meaning(label).diseases or frozenset([fold(label)])


def _tells_diseases(column: Column, asked: str | None) -> bool:
    if column.numeric or len(column.values) > 2000 or names.is_place(column.name):
        return False
    known = [diseases for cell in column.values if (diseases := names.meaning(cell).diseases)]
    several = len(set(known)) > 1 and (len(known) >= len(column.values) / 2 or names.is_measure(column.name))
    several |= len(set(known)) > 1 and frozenset([asked]) in known
    return (
        several or names.is_disease(column.name) or (not known and any(fold(cell) == asked for cell in column.values))
    )


def _rows_of(records: Records, column: Column, wanted: frozenset[str], options: Options) -> Records:
    labels = {text(cell): _of(text(cell)) for cell in column.values if not is_missing(cell)}
    if not names.is_disease(column.name) and any(names.meaning(label).diseases for label in labels):
        labels = {label: diseases for label, diseases in labels.items() if names.meaning(label).diseases}
    _note_other(frozenset().union(*labels.values()), wanted, records)
    if len(set(labels.values())) < 2 or (not wanted and fold(column.name) in map(fold, options.where)):
        return records
    kept = [label for label in labels if labels[label] <= wanted]
    kept = kept or [label for label in labels if not wanted and fold(label) == fold(options.location or "")]
    if not kept:
        where = "the columns' headings" if column.name == HEADING else repr(column.name)
        cause = (
            f"There is no {listed(sorted(wanted))} in {where}" if wanted else f"There are several diseases in {where}"
        )
        flags = dict.fromkeys(
            f"--disease {min(diseases)}"
            if len(names.meaning(label).diseases) == 1
            else f"--where {shlex.quote(f'{column.name}={label}')}"
            for label, diseases in labels.items()
        )
        raise InputError(f"{cause}, and one is read at a time. Choose one: {listed(flags, 40)}.")
    records.notes.append(f"Kept the rows of {listed(map(repr, kept), 3)}, and not those of other diseases (--disease).")
    return records.take(column.map(lambda cell: text(cell) in kept))


def _columns_of(
    records: Records, wanted: frozenset[str], implied: set[frozenset[str]], options: Options, apart: bool
) -> Records:
    about = {column: names.meaning(column.name) for column in records.figures}
    counts = {column: each for column, each in about.items() if each.countable and (each.stream or each.generic)}
    found = frozenset().union(*(each.diseases for each in about.values() if each.countable or each.diseases & wanted))
    _note_other(found, wanted, records)
    bare = all(each.generic for each in counts.values() if each.diseases)
    if len(found) < 2 or (not wanted and bare and (apart or fold(options.location or "") in map(_name, counts))):
        return records
    if not wanted and options.columns:
        wanted = frozenset([""])  # The user's columns name no disease, so none that does can be matched to them.
    elif not wanted & (found | frozenset().union(*implied)):
        cause = f"No column is named for {listed(sorted(wanted))}" if wanted else "The columns name several diseases"
        flags = listed((f"--disease {name}" for name in sorted(found)), 40)
        raise InputError(f"{cause}, and one is read at a time. Choose one: {flags}. Or give --column STREAM=NAME.")
    elif other := [each for each in implied if not each & wanted]:
        raise InputError(f"--column names figures of {listed(sorted(other[0]))}, and --disease another. Keep one.")
    named = {fold(name) for name in options.named_columns}
    # Beside several diseases, a column that names none may count them all.
    dropped = [
        column
        for column, each in about.items()
        if fold(column.name) not in named and (not each.diseases <= wanted or (column in counts and not each.diseases))
    ]
    records.note_unused(column.name for column in dropped)
    return replace(records, columns=[column for column in records.columns if column not in dropped])


def _note_other(found: frozenset[str], wanted: frozenset[str], records: Records) -> None:
    if len(found) == 1 and wanted and not found & wanted:
        records.notes.append(OtherDisease(f"{OTHER_DISEASE} {min(found)}, and --disease says {min(wanted)}."))


def _name(column: Column) -> str:
    return fold(column.name)
