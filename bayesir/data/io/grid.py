"""Text, JSON, workbooks, Parquet, Arrow and DataFrames as one thing: a rectangle of cells, header not yet known."""

from __future__ import annotations

import csv
import math
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from io import BytesIO, StringIO
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from bayesir.base.text import decode
from bayesir.data.io import json_tables, limits
from bayesir.data.io.cells import Column
from bayesir.data.io.files import DAMAGED, measure, read_bytes
from bayesir.data.notes import EncodingGuessed
from bayesir.data.options import Options
from bayesir.errors import InputError, choices

HEAD = 200


@dataclass
class Grid:
    """`cells` holds text, numbers and dates, with "" for nothing. `first_row` is what users call its first row."""

    cells: np.ndarray
    first_row: int = 1
    sheet: str = ""
    separator: str = ""
    # How many fields the first lines of a text file have; the rectangle hides that.
    widths: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # How many fields the last line has, if no line break ends it. A broken download stops so.
    open_end: int = 0
    # The code page, if it was guessed.
    encoding: str | None = None
    # How many records the whole answer has, where this is one page of it. Infinity if it only says that more follow.
    out_of: float = 0
    # Whether serial dates count from 1904, as in workbooks from older Macs.
    from_1904: bool = False
    # The columns below each header row that has been tried.
    bodies: dict[int, list[Column]] = field(default_factory=dict)

    def columns(self, top: int) -> list[Column]:
        if top not in self.bodies:
            self.bodies[top] = [Column.of("", cells) for cells in self.cells[top + 1 :].T]
        return self.bodies[top]


def read_grids(path: Path, options: Options, *, alone: bool = True) -> list[Grid]:
    """One grid, or one for each sheet of a workbook or each table in a JSON file. One page will not do `alone`."""
    data = read_bytes(path)
    if data.startswith(b"PAR1"):
        return [frame_grid(_parquet(data))]
    if data.startswith(b"ARROW1"):
        return [frame_grid(_arrow(data))]
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return list(_sheets(data, options.sheet))
    text, code_page = decode(data, options.encoding)
    # NULs pad fixed-width exports.
    data = text.encode().replace(b"\0", b"")
    if document := json_tables.json_in(data):
        tables, out_of = json_tables.read_tables(document)
        grids = [Grid(tables[name], 0, name, out_of=out_of) for name in _wanted(list(tables), options.sheet)]
    else:
        grids = [_text_grid(data, options)]
    if alone:
        check_pages([grids])
    notes: list[str] = [EncodingGuessed(f"The file is not UTF-8, and was read as {code_page} (--encoding).")]
    return [replace(grid, notes=notes, encoding=code_page) for grid in grids] if code_page else grids


def check_pages(files: list[list[Grid]]) -> None:
    """A page of a longer answer must come with the others: as many records as it declares, or else the last page."""
    pages = [max(grids, key=lambda grid: len(grid.cells)) for grids in files]
    for page in (page for page in pages if page.out_of):
        alike = [other for other in pages if set(other.cells[0]) == set(page.cells[0])]
        ended = page.out_of == math.inf and any(other.out_of < math.inf for other in alike)
        if not ended and sum(len(other.cells) - 1 for other in alike) < page.out_of:
            raise InputError(
                "The JSON says that it is one page of a longer answer. Download all pages, and name each file."
            )


def _wanted(sheets: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return sheets
    by_name = {str(at): name for at, name in enumerate(sheets, 1)} | {name.casefold(): name for name in sheets}
    if wanted.casefold() not in by_name:
        raise InputError(f"There is no sheet {wanted!r}. {choices(wanted, sheets)}")
    return [by_name[wanted.casefold()]]


def check_widths(grid: Grid, top: int, kept: np.ndarray) -> None:
    """A row with more cells than the header has been split in the wrong place, as by an unquoted 1,234."""
    if top < len(grid.widths):
        beyond = (grid.cells[top + 1 :, grid.widths[top] :] != "").any(axis=1) & kept
        if beyond.any():
            raise InputError(
                f"Row {np.argmax(beyond) + top + 2} has more cells than the header. "
                f"Put quotes round any value that holds {grid.separator!r}, or give --separator."
            )


def frame_grid(frame: pd.DataFrame) -> Grid:
    limits.check_shape(*frame.shape)
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object, order="F")
    size = 0
    for at, (name, column) in enumerate(frame.items()):
        # Beside numbers, True must become text first, or it would share a code with 1.
        mixed = infer_dtype(column).startswith("mixed")
        try:
            codes, values = pd.factorize(column.map(_flag_as_text) if mixed else column)
        except (TypeError, NotImplementedError):
            codes, values = pd.factorize(column.map(str))
        distinct = np.asarray(values.astype(object))
        if infer_dtype(distinct).startswith(("boolean", "mixed")):
            distinct = np.fromiter(map(_flag_as_text, distinct), object, len(distinct))
        if values.dtype.kind == "O":
            # A text that is stored once is still read once for each row.
            lengths = np.array([len(cell) if isinstance(cell, str | bytes) else 0 for cell in values] + [0])
            limits.check(size := size + int(lengths[codes].sum()), limits.BYTES, "bytes of text")
        cells[0, at] = " ".join(map(str, name)).strip() if isinstance(name, tuple) else name
        cells[1:, at] = np.append(distinct, "")[codes]
    return Grid(cells, first_row=-1)


def _flag_as_text(cell: object) -> object:
    """True equals 1 in Python, and would be counted as a case. As text it is what a CSV export holds."""
    return str(cell) if isinstance(cell, bool | np.bool_) else cell


def _text_grid(data: bytes, options: Options) -> Grid:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = data.count(b"\n") + 1
    limits.check(lines, limits.ROWS, "rows")
    head = data[: 2**20].decode(errors="ignore")
    if not head.strip():
        raise InputError("The file is empty. Download or export it again.")
    if re.match(r"\s*<[!?a-z]", head, re.I):
        raise InputError("This is a web page or XML, not a table. Download the raw CSV, or pass a DataFrame.")
    declared = re.match(r'"?sep=([ -~\t])', head)
    try:
        separator = options.separator or (declared[1] if declared else _separator(head))
        widths = _widths(head, separator)
    except csv.Error:
        raise InputError(
            "A cell is past the limit of 131,072 characters. Look for a quote that is not closed."
        ) from None
    limits.check(data.count(separator.encode()), limits.CELLS, "cells")
    last = data[data.rfind(b"\n") + 1 :].decode(errors="ignore")
    with suppress(pd.errors.ParserError, csv.Error):
        try:
            cells = _split(data, separator, lines, max(widths))
        except pd.errors.ParserError:
            # A note below the table may hold more separators than the table has columns.
            cells = _split(data, separator, lines, max(_widths(data.decode(), separator, None)))
        return Grid(cells, separator=separator, widths=widths, open_end=sum(_widths(last, separator)))
    raise InputError("The rows cannot be split into cells. Look for an unclosed quote, or give --separator.")


def _split(data: bytes, separator: str, lines: int, width: int) -> np.ndarray:
    limits.check_shape(lines, width)
    return pd.read_csv(
        BytesIO(data),
        sep=separator,
        header=None,
        names=range(width),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    ).to_numpy()


def _widths(text: str, separator: str, most: int | None = HEAD) -> list[int]:
    return [len(row) for row in islice(csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True), most)]


def _separator(head: str) -> str:
    """The mark that splits most lines into the same number of cells."""

    def agreement(mark: str) -> int:
        return max(Counter(width for width in _widths(head, mark) if width > 1).values(), default=0)

    best = max("\t;|,", key=agreement)
    return " " if not agreement(best) and agreement(" ") == sum(map(bool, _widths(head, " "))) else best


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(BytesIO(data))
        limits.check_shape(about.num_rows, about.num_columns)
        size = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check(size, limits.BYTES, "bytes when unpacked")
        flat = [item.name for item in about.schema.to_arrow_schema() if not pa.types.is_nested(item.type)]
        # As dictionaries, a text that is repeated a million times is stored once.
        table = pq.ParquetFile(BytesIO(data), read_dictionary=flat).read(flat, use_threads=False)
        return table.to_pandas(use_threads=False, date_as_object=False)
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Export it again.") from None


def _arrow(data: bytes) -> pd.DataFrame:
    import pyarrow as pa

    try:
        file, batches, size = pa.ipc.open_file(data), [], 0
        for at in range(file.num_record_batches):
            batches.append(file.get_batch(at))
            limits.check(size := size + batches[-1].nbytes, limits.BYTES, "bytes when unpacked")
            limits.check_expansion(size, len(data))
        return pa.Table.from_batches(batches, file.schema).to_pandas(use_threads=False, date_as_object=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"The Arrow file is damaged ({error}). Export it again.") from None


def _sheets(data: bytes, wanted: str | None) -> Iterator[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            _check_workbook(data)
        book = CalamineWorkbook.from_filelike(BytesIO(data))
        from_1904 = _counts_from_1904(data)
        for name in _wanted(book.sheet_names, wanted):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False) or [[""]]
            cells = [[_flag_as_text(cell) for cell in row] if bool in map(type, row) else row for row in rows]
            yield Grid(np.array(cells, dtype=object), sheet=name, from_1904=from_1904)
    except (CalamineError, *DAMAGED) as error:
        raise InputError(f"The workbook is damaged or locked ({error}). Save it again as xlsx or CSV.") from None


def _counts_from_1904(data: bytes) -> bool:
    if data.startswith(b"PK"):
        return bool(re.search(rb"""date1904=["'](1|true)""", zipfile.ZipFile(BytesIO(data)).read("xl/workbook.xml")))
    # In the older format: the record Date1904, set, and then the record CalcPrecision, which always follows it.
    return b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00" in data


def _check_workbook(data: bytes) -> None:
    """Sheets are laid out in full with their texts copied in, so a far cell or a repeated text can fill the memory."""
    archive = zipfile.ZipFile(BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError("This kind of document is not read. Save it as xlsx or CSV.")
    declared = sum(item.file_size for item in archive.infolist())
    limits.check(declared, limits.WORKBOOK_BYTES, "bytes in an unpacked workbook")
    limits.check_expansion(declared, len(data))
    cells, lengths, uses = 0, [], Counter[bytes]()
    for item in archive.infolist():
        xml = archive.open(item).read(measure(archive.open(item), lambda: len(data), limits.WORKBOOK_BYTES))
        if item.filename.lower().endswith("sharedstrings.xml"):
            lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si\b", xml)[1:]]
        elif b"sheetData" in xml:
            filled = re.findall(rb"""\sr=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""", xml)
            letters = max({column.upper() for column, _ in filled}, key=lambda name: (len(name), name), default=b"")
            width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
            cells += width * max(map(int, {row for _, row in filled}), default=0)
            limits.check(cells, limits.WORKBOOK_CELLS, "cells in a workbook, empty ones included")
            uses.update(re.findall(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,10})""", xml))
    text = sum(lengths[int(at)] * count for at, count in uses.items() if int(at) < len(lengths))
    limits.check(text, limits.BYTES, "bytes of text")
