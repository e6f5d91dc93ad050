"""Finding the table in a file: its sheet, its header, and whether it is long or wide."""

from __future__ import annotations

from dataclasses import replace

from bayesir.base.types import Record
from bayesir.data.detect import dates, names
from bayesir.data.detect.date_columns import has_dates, propose_dates
from bayesir.data.io.cells import Column, fold, is_number, listed, text
from bayesir.data.io.grid import HEAD, Grid
from bayesir.data.layouts.long import columns_of, spread_out, title_of
from bayesir.data.layouts.wide import dated_headings
from bayesir.data.notes import Doubt
from bayesir.data.options import Recipe
from bayesir.errors import InputError


def propose_sheet(grids: list[Grid], recipe: Recipe) -> Record:
    """Of a workbook's sheets, those without a dated table are passed over."""
    if len(grids) == 1:
        return {}
    tables = [grid for grid in grids if _has_table(grid, recipe)]
    if len(tables) != 1:
        raise Doubt(
            f"{len(tables) or 'No'} sheets hold a table with dates.",
            [{"sheet": grid.sheet} for grid in tables],
            f"These are for --sheet: {listed((repr(grid.sheet) for grid in tables or grids), 20)}.",
        )
    return {"sheet": tables[0].sheet}


def propose_table(grid: Grid, recipe: Recipe) -> Record:
    top, wide = _header(grid, recipe)
    upper = None if wide else _upper_of_two(grid, top)
    found: Record = {"separator": grid.separator or recipe.separator, "encoding": recipe.encoding or grid.encoding}
    found |= {"header_row": top + 1} if upper is None else {"header_row": upper + 2, "header_rows": 2}
    if wide:
        return found | {"shape": "wide"}
    columns = columns_of(grid, recipe := replace(recipe, **found))
    if recipe.weeks is None and any(fold(column.name) == "week" for column in columns):
        found["weeks"] = names.weeks_of_publisher(title_of(grid, recipe), [column.name for column in columns])
    return found | propose_dates(columns, replace(recipe, **found))


def _has_table(grid: Grid, recipe: Recipe) -> bool:
    try:
        top, wide = _header(grid, recipe)
    except InputError:
        return False
    body = grid.cells[top + 1 : top + HEAD]
    columns = [Column.of(text(name), body[:, at]) for at, name in enumerate(grid.cells[top])]
    return wide or (len(body) > 2 and has_dates(columns, recipe))


def _header(grid: Grid, recipe: Recipe) -> tuple[int, bool]:
    """The header's row, and whether it holds dates."""
    cells, may_be_wide = grid.cells, recipe.date_column is None
    if recipe.header_row is not None:
        if recipe.header_row >= len(cells):
            raise InputError(f"There are no data below row {recipe.header_row}. Correct --header-row.")
        return recipe.header_row - 1, may_be_wide and bool(dated_headings(cells, recipe.header_row - 1))
    best, best_score, data_rows = None, (False, -1, 0), 0
    for at in range(min(HEAD, len(cells))):
        if may_be_wide and dated_headings(cells, at):
            return at, True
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
    return best, False


def _upper_of_two(grid: Grid, top: int) -> int | None:
    """The first row of a header in two, such as "Cases" over "New" and "Total"."""
    for upper in (top, top - 1):
        if not 0 <= upper < len(grid.cells) - 2:
            continue
        above, below = ([text(cell) for cell in row] for row in grid.cells[upper : upper + 2])
        if any(is_number(cell) or dates.is_date(cell) for cell in above + below):
            continue
        spread = spread_out(above)
        under = [(first, second) for first, second in zip(spread, below, strict=True) if first and second]
        # One heading stands over several columns, which the lower row tells apart. A title stands over them all.
        groups = {first for first, _ in under}
        titled = upper < top and above[0] and len(groups) == 1
        lower = [cell for cell in below if cell]
        apart = len(groups) < len(under) == len(set(under))
        if apart and not titled and (upper == top or len(set(lower)) < len(lower)):
            return upper
    return None


def _is_known(name: object) -> bool:
    tests = (names.is_date, names.date_part, names.is_place, names.is_population, names.is_personal)
    return len(text(name)) < 60 and (names.meaning(name).stream is not None or any(test(name) for test in tests))
