"""Tables with a column for each date."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from bayesir.data.detect import dates, names
from bayesir.data.io import limits
from bayesir.data.io.cells import Column, is_missing, is_number, number, text
from bayesir.data.io.grid import HEAD, Grid, check_widths
from bayesir.data.layouts.long import check_header, top_of
from bayesir.data.layouts.records import HEADING, VALUE, Records
from bayesir.data.options import Recipe, layout_changed
from bayesir.errors import InputError

_SUPPRESSED = re.compile(r"[<≤]=? ?\d+|\d\d? ?(-|to) ?\d\d?|\*+|suppressed", re.I)


def dated_headings(cells: np.ndarray, top: int) -> dict[int, tuple[str, object]]:
    """The words and the date of each dated column, if this row heads a wide table. Otherwise nothing."""
    row = [cell.strip() if isinstance(cell, str) else cell for cell in cells[top]]
    dated = any(map(dates.split_label, row[:HEAD]))
    found = {at: split for at, cell in enumerate(row) if dated and (split := dates.split_label(cell))}
    if not found and top < 10:
        serials = {at: value for at, cell in enumerate(row) if 20_000 < (value := number(cell, ".")) < 80_000}
        steps = np.abs(np.diff(list(serials.values())))
        if len(steps) >= 3 and np.median(steps) in (1, 7) and steps.min() >= 1:
            found = {at: ("", row[at]) for at in serials}
    if len(found) < 2:
        return {}
    below = [text(cell) for cell in cells[top + 1 : top + 6, list(found)[:50]].ravel() if not is_missing(cell)]
    counts = sum(is_number(cell) and not dates.is_date(cell) for cell in below)
    first_is_text = any(below) and not is_number(below[0]) and len(found) < 4
    return found if counts > 0.4 * len(below) and not first_is_text else {}


def _split_dates(cells: np.ndarray, top: int, headings: dict[int, tuple[str, object]]) -> dict[int, tuple[str, object]]:
    """The headings where each date stands over several columns, which the next row names. Otherwise nothing."""
    found: dict[int, tuple[str, object]] = {}
    for at in range(min(headings), cells.shape[1] if top + 2 < len(cells) else 0):
        words = text(cells[top + 1, at])
        if at in headings:
            found[at] = (words, headings[at][1])
        elif words and not text(cells[top, at]) and at - 1 in found:
            found[at] = (words, found[at - 1][1])
    named = {words for words, _ in found.values()}
    several = len(found) > len({text(day) for _, day in found.values()})
    return found if several and len(named) > 1 and not any(is_number(w) or is_missing(w) for w in named) else {}


def read_wide(grid: Grid, recipe: Recipe) -> Records:
    top, notes = top_of(grid, recipe), list(grid.notes)
    header = grid.cells[top]
    if not (headings := dated_headings(grid.cells, top)):
        raise layout_changed(f"The layout has changed: row {top + 1} no longer has a date over each column")
    if split := _split_dates(grid.cells, top, headings):
        top, headings = top + 1, split
        header = np.array([lower or upper for upper, lower in zip(header, grid.cells[top], strict=True)], dtype=object)
        header[list(split)] = [f"{words} {text(day)}" for words, day in split.values()]
    elif top and sum(cell != "" for cell in grid.cells[top - 1]) > 1:
        # A pivot table names its labels a row above its dates.
        header = np.array([lower or upper for upper, lower in zip(grid.cells[top - 1], header, strict=True)], object)
    body, dated = grid.cells[top + 1 :], list(headings)
    named = check_header([text(name) for at, name in enumerate(header) if at not in headings], recipe)
    if 0 < grid.open_end < min(grid.widths[-6:-1], default=0) and grid.open_end - 1 in headings:
        notes.append("The last line stops short, and its last figure was left out. Check that the download is whole.")
        body = body.copy()
        body[-1, grid.open_end - 1] = ""
    rows = np.arange(len(body)) + top + 1 + grid.first_row
    values = Column.of(VALUE, body[:, dated].ravel(order="C"))
    # Spaces tell apart the columns that have no name.
    labels = [Column.of(text(name) or " " * at, body[:, at]) for at, name in enumerate(header) if at not in headings]
    kept = (
        values.map(lambda cell: is_number(cell) or _SUPPRESSED.fullmatch(text(cell))).reshape(len(body), -1).any(axis=1)
    )
    kept &= ~np.all(body[:, dated] == header[dated], axis=1)
    # Figures set off below a closing total ("Counties reporting") are not places.
    totals = np.any([label.map(names.is_total) for label in labels] or [np.zeros(len(body), bool)], axis=0)
    for at in np.flatnonzero(totals[:-1] & kept[:-1] & ~kept[1:]):
        if kept[at + 1 :].sum() <= min(kept[:at].sum() - 1, 5):
            if kept[at + 1 :].any():
                notes.append(f"Figures below the total in row {rows[at]} were left out.")
            kept[at + 1 :] = False
    if not kept.any():
        raise InputError(f"There are no rows of counts below the header (row {top + grid.first_row}).")
    check_widths(grid, top, kept)
    for heading in (text(header[at]) for at in range(dated[0], dated[-1]) if at not in headings):
        if re.search(r"\d", heading) and len(headings) > 0.8 * (dated[-1] - dated[0]):
            raise InputError(f"The heading {heading!r} stands among dates, and is not one. Correct it.")

    when = Column.of("the header", np.array([day for _, day in headings.values()], dtype=object))
    read = dates.read_dates(when, recipe, lambda at: f"column {dated[at] + 1}", notes, grid.from_1904)
    if np.isnan(read.days).any():
        heading = text(header[dated[int(np.argmax(np.isnan(read.days)))]])
        raise InputError(f"The heading {heading!r} is not a valid date. Correct it, or give --date-format.")
    limits.check(int(kept.sum()) * len(dated) * (len(labels) + 1), limits.CELLS, "cells once laid out long")
    down, across = np.repeat(np.flatnonzero(kept), len(dated)), np.tile(np.arange(len(dated)), kept.sum())
    wording = Column.of(HEADING, np.array([words for words, _ in headings.values()], dtype=object))
    columns = [label.take(down) for label in labels] + [wording.take(across), values.take(np.repeat(kept, len(dated)))]
    spans = None if read.spans is None else read.spans[across]
    shown = Column.of("", header[dated]).take(across)
    days = read.days[across].astype(np.int64)
    records = Records(rows[down], days, spans, columns, text(wording.cell(0)), grid.separator, notes, shown)
    return replace(
        records, settled=read.settled, header=named, pieces=None if read.pieces is None else read.pieces[across]
    )
