"""Finding the table in a grid: its header, its dates, and whether it is long or wide."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate

import numpy as np

from bayesir.data.detect import dates, names
from bayesir.data.detect.date_columns import choose_dates, choose_versions, has_dates, side_of
from bayesir.data.io.cells import Column, fold, is_missing, is_number, listed, text
from bayesir.data.io.grid import HEAD, Grid, check_widths
from bayesir.data.layouts.records import Issues, Records
from bayesir.data.layouts.wide import dated_headings, read_wide
from bayesir.data.notes import Undated
from bayesir.data.options import Options
from bayesir.errors import InputError


def read_records(grids: list[Grid], options: Options) -> Records:
    """The table of a file. Of a workbook's sheets, those without a dated table are passed over."""
    if len(grids) > 1:
        tables = [grid for grid in grids if _has_table(grid, options)]
        if len(tables) != 1:
            sheets = listed((repr(grid.sheet) for grid in tables or grids), 20)
            raise InputError(f"{len(tables) or 'No'} sheets hold a table with dates. Pick one with --sheet: {sheets}.")
        grids = tables
        grids[0].notes.append(f"Read the sheet {grids[0].sheet!r} (--sheet).")
    grid = grids[0]
    top, headings = _header(grid, options)
    if not headings:
        top = _join_header(grid, top)
    title = " ".join([grid.sheet, *(text(cell) for cell in grid.cells[:top].ravel() if cell != "")])[:2000]
    if options.weeks is None and not headings and any(fold(name) == "week" for name in grid.cells[top]):
        options = replace(options, weeks=names.weeks_of_publisher(title, list(grid.cells[top])))
    records = read_wide(grid, top, headings, options) if headings else _long(grid, top, options)
    return replace(records, title=title)


def _has_table(grid: Grid, options: Options) -> bool:
    try:
        top, headings = _header(grid, options)
    except InputError:
        return False
    body = grid.cells[top + 1 : top + HEAD]
    columns = [Column.of(text(name), body[:, at]) for at, name in enumerate(grid.cells[top])]
    return bool(headings) or (len(body) > 2 and has_dates(columns, options))


def _header(grid: Grid, options: Options) -> tuple[int, dict[int, tuple[str, object]]]:
    """The header's row, and for a wide table the words and date of each dated column."""
    cells = grid.cells
    if options.header_row is not None:
        if options.header_row >= len(cells):
            raise InputError(f"There are no data below row {options.header_row}. Correct --header-row.")
        return options.header_row - 1, dated_headings(cells, options.header_row - 1, options)
    best, best_score, data_rows = None, (False, -1, 0), 0
    for at in range(min(HEAD, len(cells))):
        if headings := dated_headings(cells, at, options):
            return at, headings
        filled = [cell for cell in cells[at, :HEAD] if text(cell)]
        figures = sum(is_number(text(cell)) or dates.is_date(cell) for cell in filled)
        known = sum(map(_is_known, filled))
        if known and figures > 2 and [text(cell) for cell in filled[-figures:]] == list(map(str, range(figures))):
            figures = 0  # The delays of a reporting triangle.
        if figures >= max(known, 1) or any(map(dates.is_date, filled)):
            # A few lines of export details may hold figures. A run of them under a header is the table.
            data_rows += 1
            if data_rows >= (5 if best_score[1] > 1 else 30):
                break
        elif (score := (len(filled) > 1, known, len(filled))) > best_score and filled:
            best, best_score, data_rows = at, score, 0
    if best is None and len(cells) == 1:
        raise InputError("The table has a single row, and so no data below a header. Download or export it again.")
    if best is None:
        raise InputError("No header was found. Add a first row that names the columns, such as date,cases.")
    return best, {}


def _join_header(grid: Grid, top: int) -> int:
    """Make one row of a header in two, such as "Cases" over "New" and "Total", and give that row."""
    for upper in (top, top - 1):
        if not 0 <= upper < len(grid.cells) - 2:
            continue
        above, below = ([text(cell) for cell in row] for row in grid.cells[upper : upper + 2])
        if any(is_number(cell) or dates.is_date(cell) for cell in above + below):
            continue
        spread = list(accumulate(above, lambda left, cell: cell or left, initial=""))[1:]
        under = [(first, second) for first, second in zip(spread, below, strict=True) if first and second]
        # One heading stands over several columns, which the lower row tells apart. A title stands over them all.
        groups = {first for first, _ in under}
        titled = upper < top and above[0] and len(groups) == 1
        if len(groups) < len(under) == len(set(under)) and not titled:
            joined = [f"{first} {second}".strip() for first, second in zip(spread, below, strict=True)]
            lower = [cell for cell in below if cell]
            if upper == top or len(set(lower)) < len(lower):
                grid.cells = grid.cells if grid.cells.flags.writeable else grid.cells.copy()
                grid.cells[upper], grid.cells[upper + 1] = "", joined
                return upper + 1
    return top


def _is_known(name: object) -> bool:
    tests = (names.is_date, names.date_part, names.is_place, names.is_population, names.is_personal)
    return len(text(name)) < 60 and (names.meaning(name).stream is not None or any(test(name) for test in tests))


def _long(grid: Grid, top: int, options: Options) -> Records:
    body = grid.cells[top + 1 :]
    rows = np.arange(len(body)) + top + 1 + grid.first_row
    columns = [Column.of(text(name), body[:, at]) for at, name in enumerate(grid.cells[top])]
    filled = np.array([column.map(lambda cell: cell != "") for column in columns]).sum(axis=0, dtype=np.int16)
    if not filled.any():
        raise InputError("There are no rows of data below the header.")
    version = choose_versions(columns, options)
    when, opening, used = choose_dates([column for column in columns if column is not version], options)

    def place(at: int) -> str:
        return f"row {rows[at]}"

    read = dates.read_dates(when, options, place, grid.notes, grid.from_1904)
    dated = ~np.isnan(read.days)
    if not dated.any() and when.numeric and names.date_part(when.name) == "week" and options.date_column is None:
        raise InputError(f"The weeks in {when.name!r} have no year. Add a column named year, or give --date-column.")
    if not dated.any() and when.numeric:
        raise InputError(
            f"The column {when.name!r} holds numbers, not dates. If they count days, give the date of day 0 with "
            "--day-zero YYYY-MM-DD, or --date-format excel. Otherwise name the dates with --date-column."
        )
    _check_undated(columns, when, rows, dated, filled, options, grid.notes)
    check_widths(grid, top, dated)
    if grid.cut_short and dated[-1]:
        grid.notes.append(f"The last line, row {rows[-1]}, stops short. Check that the download is complete.")
    _note_stray(read.days, rows, grid.notes)
    if opening is not None and read.spans is None:
        spans = read.days - dates.read_dates(opening, options, place, [], grid.from_1904).days + 1
        read.spans = spans if (spans[dated] >= 1).all() else None
    issues = _issues(version, when, read.days, options, place, grid.from_1904) if version else None
    if version and issues:
        used = [*used, version, *(column for column in columns if names.is_delay(column.name))]
    others = [column for column in columns if column not in used and (column.name or any(column.values))]
    days = np.nan_to_num(read.days).astype(np.int64)
    records = Records(rows, days, read.spans, others, when.name, "", grid.separator, grid.notes, None, issues, used)
    records.side = side_of(when, read.days, columns, options)
    return records.take(dated)


def _issues(
    version: Column, when: Column, days: np.ndarray, options: Options, place: Callable[[int], str], from_1904: bool
) -> Issues | None:
    if version.share(dates.is_week_number) > 0.9:
        options = replace(options, weeks=options.weeks or names.week_system(when.name) or "mmwr")
    issued = dates.read_dates(version, options, place, [], from_1904).days
    kind = names.version_kind(version.name) or "reports"
    if (unread := np.isnan(issued) & ~np.isnan(days) & ~version.map(is_missing)).any():
        at = int(np.argmax(unread))
        raise InputError(f"In {place(at)}, {text(version.cell(at))!r} in {version.name!r} is not a date. Correct it.")
    if np.isnan(issued[~np.isnan(days)]).all():
        return None
    return Issues(issued, repr(version.name), kind)


def _check_undated(
    columns: list[Column],
    when: Column,
    rows: np.ndarray,
    dated: np.ndarray,
    filled: np.ndarray,
    options: Options,
    notes: list[str],
) -> None:
    """Units, notes, totals and repeated headers have no date, and may go. A row of data may not."""
    wanted = filled > 0
    kept = {fold(name): list(map(fold, values)) for name, values in options.where.items()}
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
    if not dated.any() or (len(lost) and not options.skip_undated):
        first = lost[0] if len(lost) else loose[0]
        cell = text(when.cell(first))
        fault = f"{cell!r} in {when.name!r} is not a date" if cell else f"there is no date in {when.name!r}"
        more = f" ({len(lost):,} rows are like this)" if len(lost) > 1 else ""
        raise (Undated if dated.any() else InputError)(
            f"In row {rows[first]}, {fault}{more}. "
            "Correct it, give --date-format, or leave such rows out with --skip-undated."
        )
    if len(lost):
        notes.append(f"Left out {len(lost):,} rows without a date: {listed(rows[lost], 5)}.")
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
