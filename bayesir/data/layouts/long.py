"""Tables with a row for each date, read as a recipe says."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import accumulate

import numpy as np

from bayesir.data.detect import dates, names
from bayesir.data.io.cells import Column, find, fold, is_missing, is_number, listed, number, text
from bayesir.data.io.grid import Grid, check_widths
from bayesir.data.layouts.records import Issues, Records
from bayesir.data.notes import LeftOut, Undated
from bayesir.data.options import Recipe, layout_changed
from bayesir.errors import InputError


def top_of(grid: Grid, recipe: Recipe) -> int:
    """The header's last row, from 0."""
    if not recipe.header_rows <= (row := recipe.header_row or 1) <= len(grid.cells):
        raise layout_changed(f"The header is not in row {row}")
    return row - 1


def title_of(grid: Grid, recipe: Recipe) -> str:
    above = grid.cells[: top_of(grid, recipe) + 1 - recipe.header_rows]
    return " ".join([grid.sheet, *(text(cell) for cell in above.ravel() if cell != "")])[:2000]


def spread_out(row: list[str]) -> list[str]:
    """A heading holds for the empty cells to its right."""
    return list(accumulate(row, lambda left, cell: cell or left, initial=""))[1:]


def columns_of(grid: Grid, recipe: Recipe) -> list[Column]:
    """The columns that hold anything, each once, and each under a name by which a recipe can find it."""
    top = top_of(grid, recipe)
    header = [text(cell) for cell in grid.cells[top]]
    if recipe.header_rows == 2:
        spread = spread_out([text(cell) for cell in grid.cells[top - 1]])
        header = [f"{upper} {lower}".strip() for upper, lower in zip(spread, header, strict=True)]
    found: dict[str, list[Column]] = {}
    for name, column in zip(header, grid.columns(top), strict=True):
        if any(each.values == column.values and (each.codes == column.codes).all() for each in found.get(name, ())):
            continue
        while name in found and not (name.strip() and column.numeric):
            name += " "
        if name.strip() or any(cell != "" for cell in column.values):
            found.setdefault(name, []).append(replace(column, name=name))
    return [column for namesakes in found.values() for column in namesakes]


def check_header(header: list[str], recipe: Recipe) -> tuple[str, ...]:
    """The names of a table's columns, which must be those of a complete recipe. Their order does not matter."""
    named = tuple(name.strip() for name in header if name.strip())
    if recipe.header is not None and sorted(named) != sorted(recipe.header):
        gone, new = set(recipe.header) - set(named), set(named) - set(recipe.header)
        changes = [f"{how} {listed(map(repr, sorted(each)))}" for how, each in (("lacks", gone), ("adds", new)) if each]
        raise layout_changed(f"The layout has changed: the header {' and '.join(changes) or 'repeats a column'}")
    return named


def dates_of(columns: list[Column], recipe: Recipe) -> Column:
    if not recipe.date_parts:
        when = find(recipe.date_column or "", columns)
        return replace(when, values=list(map(dates.as_month, when.values))) if recipe.date_format == "month" else when
    parts = [find(name, columns) for name in recipe.date_parts]
    joined = parts[0].map(text, object)
    for part in parts[1:]:
        joined = joined + "-" + part.map(text, object)
    return Column.of(" ".join(recipe.date_parts), joined)


def read_long(grid: Grid, recipe: Recipe) -> Records:
    top, columns, notes = top_of(grid, recipe), columns_of(grid, recipe), list(grid.notes)
    header = check_header([column.name for column in columns], recipe)
    rows = np.arange(top + 1, len(grid.cells)) + grid.first_row
    if not any(cell != "" for column in columns for cell in column.values):
        raise InputError("There are no rows of data below the header.")
    when = dates_of(columns, recipe)
    if len(rows) > 1 and _is_cut_off(grid, columns, when):
        said = (
            f"The last line, row {rows[-1]}, stops short, and was left out. If it is whole, end it with a line break."
        )
        notes.append(LeftOut(said))
        rows, kept = rows[:-1], np.arange(len(rows) - 1)
        columns, when = [column.take(kept) for column in columns], when.take(kept)

    def place(at: int) -> str:
        return f"row {rows[at]}"

    read = dates.read_dates(when, recipe, place, notes, grid.from_1904)
    dated = ~np.isnan(read.days)
    if not dated.any() and when.numeric and names.date_part(when.name) == "week":
        raise InputError(f"The weeks in {when.name!r} have no year. Add a column named year, or give --date-column.")
    if not dated.any() and when.numeric:
        raise InputError(
            f"The column {when.name!r} holds numbers, not dates. If they count days, give the date of day 0 with "
            "--day-zero YYYY-MM-DD, or --date-format excel. Otherwise name the dates with --date-column."
        )
    _check_undated(columns, when, rows, dated, recipe, notes)
    check_widths(grid, top, np.r_[dated, False][: len(grid.cells) - top - 1])
    _note_stray(read.days, rows, notes)
    # The other columns of dates are written in the same order.
    alike = replace(recipe, date_format=read.settled.get("date_format", recipe.date_format))
    if read.spans is None and (recipe.start_column or when.share(dates.range_start) > 0.5):
        ranges = replace(when, values=list(map(dates.range_start, when.values)))
        starts = find(recipe.start_column, columns) if recipe.start_column else ranges
        opening = dates.read_dates(starts, alike, place, [], grid.from_1904)
        spans, read.settled = read.days - opening.days + 1, opening.settled | read.settled
        read.spans = spans if (spans[dated] >= 1).all() else None
    taken = {recipe.date_column, recipe.start_column, recipe.as_of_column, *recipe.date_parts, *recipe.other_dates}
    records = Records(
        rows,
        np.nan_to_num(read.days).astype(np.int64),
        read.spans,
        [column for column in columns if column.name not in taken],
        when.name,
        grid.separator,
        notes,
        date_columns=[column for column in columns if column.name in taken],
        pieces=read.pieces,
        settled=read.settled,
        header=header,
    ).take(dated)
    for version in (column for column in records.date_columns if column.name == recipe.as_of_column):
        records.issues = _issues(version, records, alike, grid.from_1904)
    return records


def _is_cut_off(grid: Grid, columns: list[Column], when: Column) -> bool:
    """Whether a text without a final line break stops within a row of data: between its cells, or in the last."""
    if not grid.open_end or not any(char.isdecimal() for cell in grid.cells[-1] for char in cell):
        return False
    if grid.open_end < min(grid.widths[-6:-1], default=0):
        return any(map(is_number, grid.cells[-1])) or len(grid.cells[-1, 0]) <= len(grid.cells[-2, 0])
    last, cell = columns[-1], columns[-1].cell(-1)
    if not last.numeric:
        longer = [other for other in last.values if len(other) > len(cell)]
        if last is when or last.share(dates.is_date) > 0.9:
            return len(longer) == len(last.values) - 1 > 2 and len(set(map(len, longer))) == 1
        return (last.codes == last.codes[-1]).sum() == 1 and any(other.startswith(cell) for other in longer)
    # A figure that has lost a digit is a tenth of those in the rows before it of the same place.
    labels = [each for each in columns[:-1] if not each.numeric and len(each.values) <= len(each.codes) / 3]
    alike = np.all([each.codes == each.codes[-1] for each in labels if each is not when] or [last.codes >= 0], axis=0)
    before = [last.cell(at) for at in np.flatnonzero(alike)[-8:-1] if is_number(last.cell(at))]
    shorter = len(before) >= 3 and len(cell) < min(map(len, before))
    return shorter and 0 < number(cell.rstrip(".,"), ".") < 0.2 * min(number(each, ".") for each in before)


def _issues(version: Column, records: Records, recipe: Recipe, from_1904: bool) -> Issues | None:
    numbered = version.share(dates.is_week_number) > 0.9
    system = recipe.weeks or names.week_system(records.date_name) or "mmwr"
    read = dates.read_dates(
        version, replace(recipe, weeks=system) if numbered else recipe, records.place, [], from_1904
    )
    if (unread := np.isnan(read.days) & ~version.map(is_missing)).any():
        at = int(np.argmax(unread))
        cell = text(version.cell(at))
        raise InputError(f"In {records.place(at)}, {cell!r} in {version.name!r} is not a date. Correct it.")
    records.settled |= {} if numbered else read.settled
    kind = names.version_kind(version.name) or "reports"
    return None if np.isnan(read.days).all() else Issues(read.days, repr(version.name), kind)


def _check_undated(
    columns: list[Column], when: Column, rows: np.ndarray, dated: np.ndarray, recipe: Recipe, notes: list[str]
) -> None:
    """Units, notes, totals and repeated headers have no date, and may go. A row of data may not."""
    filled = np.array([column.map(lambda cell: cell != "") for column in columns]).sum(axis=0, dtype=np.int16)
    wanted = filled > 0
    kept = {fold(name): list(map(fold, values)) for name, values in recipe.where.items()}
    for column in columns:
        if fold(column.name) in kept and dated.any():
            # An empty label may stand for the one above it.
            merged = [""] * (names.is_place(column.name) or names.is_stratum(column.name))
            wanted &= np.isin(column.map(fold, object), kept[fold(column.name)] + merged)
    loose = np.flatnonzero(~dated & wanted)
    if not len(loose):
        return
    parts = [column.take(loose) for column in columns]
    total = np.any([part.map(names.is_total) for part in parts], axis=0)
    header = when.take(loose).map(lambda cell: text(cell) == when.name != "")
    for part in parts:
        renamed = header & part.map(lambda cell, name=part.name: fold(cell) not in ("", fold(name)))  # type: ignore[misc]
        if renamed.any() and dated[: loose[np.argmax(renamed)]].any() and dated[loose[np.argmax(renamed)] :].any():
            raise InputError(
                f"A second table, with other columns, starts in row {rows[loose[np.argmax(renamed)]]}. "
                "Put each table in a file of its own."
            )
    figures = np.any([part.map(is_number) for part in parts], axis=0)
    inside = (loose > np.argmax(dated)) & (loose < len(dated) - 1 - np.argmax(dated[::-1]))
    # In a line list a row may be a case without holding any figure.
    counted = any(column.numeric and names.meaning(column.name).stream for column in columns)
    row_like = (filled[loose] > 1) | when.take(loose).map(lambda cell: dates.written(cell) is not None)
    lost = loose[(figures | ((inside | (row_like & (loose > np.argmax(dated)))) & (not counted))) & ~total & ~header]
    if not dated.any() or (len(lost) and not recipe.skip_undated):
        first = lost[0] if len(lost) else loose[0]
        cell = text(when.cell(first))
        fault = f"{cell!r} in {when.name!r} is not a date" if cell else f"there is no date in {when.name!r}"
        more = f" ({len(lost):,} rows are like this)" if len(lost) > 1 else ""
        if not dated.any():
            raise InputError(f"In row {rows[first]}, {fault}{more}. Correct it, or give --date-format.")
        # The figures of a week that the system lacks are not undated: they belong to another week.
        if re.fullmatch(r"\d{4}\D{0,5}(53|0?0)", cell):
            remedy = "If it holds the days of a week that New Year splits, add them to that week. Or check --weeks."
            raise InputError(f"In row {rows[first]}, {fault}{more}. {remedy}")
        raise Undated(
            f"In row {rows[first]}, {fault}{more}.", [{"skip_undated": True}], "Or correct it, or give --date-format."
        )
    if len(lost):
        notes.append(LeftOut(f"Left out {len(lost):,} rows without a date: {listed(rows[lost], 5)}."))
    if (total & figures).any():
        notes.append(f"Left out the totals in row {listed(rows[loose[total & figures]], 5)}.")


def _note_stray(days: np.ndarray, rows: np.ndarray, notes: list[str]) -> None:
    known = np.unique(days[~np.isnan(days)])
    gaps = np.diff(known)
    if len(gaps) >= 5:
        for day, gap in ((known[0], gaps[0]), (known[-1], gaps[-1])):
            if gap > max(200, 10 * np.median(gaps)):
                notes.append(
                    f"{dates.iso(day)} in row {rows[np.argmax(days == day)]} is {gap:,.0f} days from any other date. "
                    "Check its year, or leave it out with --start or --end."
                )
