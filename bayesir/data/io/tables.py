"""Tables that are not counts by date, such as contacts, delays and other models' forecasts."""

from __future__ import annotations

import datetime
import os
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesir.base.types import FilePath
from bayesir.data.io.cells import is_number, text
from bayesir.data.io.files import about, existing
from bayesir.data.io.grid import Grid, check_widths, read_grids
from bayesir.data.options import Options
from bayesir.errors import InputError


def read_table(path: FilePath, *, header: bool = True, columns: Collection[str] | None = None) -> pd.DataFrame:
    """A file in any format that the reader knows, or a workbook's first filled sheet, with every cell as text.

    Nothing is converted, so a place may be called 01 or NA. An empty cell is "", and a date is YYYY-MM-DD. Empty rows
    and columns are left out, and so is a title above the table.

    Args:
        path: the file.
        header: whether the first row names the columns. Otherwise they are numbered from 0.
        columns: the names of the columns to keep, of which the table may lack some.

    Raises:
        InputError: if the file is not there or is no table. The message names the file.
    """
    file = existing(path)
    with about(os.fspath(path)):
        grid, filled = _first_filled(read_grids(file, Options()))
        rows = np.flatnonzero(filled.any(axis=1))
        rows = rows[_title_rows(grid, filled, rows) :]
        kept = np.flatnonzero(filled[rows].any(axis=0)).tolist()
        names = None
        if header:
            top, rows = rows[0], rows[1:]
            check_widths(grid, top, np.ones(len(grid.cells) - top - 1, bool))
            kept = [at for at in kept if columns is None or text(grid.cells[top, at]) in columns]
            names = [text(grid.cells[top, at]) for at in kept]
        cells = grid.cells[:, kept][rows]
        # Only a text file has a separator, and its cells are text already.
        return pd.DataFrame(cells if grid.separator else _as_text(cells), columns=names, dtype=str)


def _first_filled(grids: list[Grid]) -> tuple[Grid, np.ndarray]:
    """The first grid that holds anything, and which of its cells do."""
    for grid in grids:
        if (filled := grid.cells != "").any():
            return grid, filled
    raise InputError("The file is empty. Download or export it again.")


def _title_rows(grid: Grid, filled: np.ndarray, rows: np.ndarray) -> int:
    """How many of the rows hold only some words in their first cell, above a table of several columns."""
    first = filled.any(axis=0).argmax()
    for count, row in enumerate(rows):
        if filled[row, first + 1 :].any():
            return count
        if is_number(grid.cells[row, first]):
            break
    return 0


def _as_text(cells: np.ndarray) -> np.ndarray:
    def spelled(cell: object) -> str:
        is_day = isinstance(cell, datetime.datetime) and cell.time() == datetime.time()
        return text(cell)[:10] if is_day else text(cell)

    codes, distinct = pd.factorize(cells.ravel())
    return np.array([*map(spelled, distinct), ""], object)[codes].reshape(cells.shape)
