"""Columns of cells, and the numbers in them. All text work is done once for each distinct cell."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesir.data.notes import Doubt
from bayesir.errors import InputError, choices

_MISSING = re.compile(r"|#?n\.?/?[ad]\.?|<na>|nan|nat|null|none|k\.a\.|missing|\.{1,3}|…|-{1,2}|[–—:]", re.I)
_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,'’\s]*|[.,]\d+)(?:[eE][-+]?\d+)?")
_STYLES = {
    point: re.compile(
        rf"[-+−]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}'’\s]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{point}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for point, group in ((".", ","), (",", "."))
}
_LARGEST = 1e15


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` holds `values[codes[i]]`."""

    name: str
    codes: np.ndarray
    values: list[Any]

    @classmethod
    def of(cls, name: str, cells: np.ndarray) -> Column:
        codes, values = pd.factorize(cells, use_na_sentinel=False)
        return cls(name, codes.astype(np.int32), [cell.strip() if isinstance(cell, str) else cell for cell in values])

    def take(self, rows: np.ndarray) -> Column:
        codes, used = pd.factorize(self.codes[rows])
        return Column(self.name, codes.astype(np.int32), [self.values[at] for at in used])

    def map(self, function: Callable[[Any], object], dtype: type = bool) -> np.ndarray:
        return np.fromiter(map(function, self.values), dtype, len(self.values))[self.codes]

    def numbers(self) -> np.ndarray:
        """Each row's figure, with a point as the decimal mark. It will do for detection, but not for a stream."""
        return self.map(lambda cell: number(cell, "."), float)

    def cell(self, row: int) -> Any:
        return self.values[self.codes[row]]

    def share(self, test: Callable[[Any], object]) -> float:
        """The share of filled cells that pass a test, in a sample spread over the column. NaN if none is filled."""
        codes = self.codes[:: max(1, len(self.codes) // 300)]
        cells = [cell for at in codes if not is_missing(cell := self.values[at])]
        cells = cells or [cell for cell in self.values[:300] if not is_missing(cell)]
        return sum(bool(test(cell)) for cell in cells) / len(cells) if cells else math.nan

    @cached_property
    def numeric(self) -> bool:
        return self.share(is_number) >= 0.5

    @cached_property
    def fractional(self) -> bool:
        """Whether most figures have a fraction, leaving aside those like 1.234, whose mark may be for thousands."""
        cells = [cell for cell in self.values[:300] if is_number(cell)]
        readings = [{value % 1 != 0 for point in ".," if math.isfinite(value := number(cell, point))} for cell in cells]
        return readings.count({True}) > readings.count({False})


def combined(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """A number for each row, counting from 0, which is the same for the rows that agree in all of these codes."""
    keys = pd.factorize(first)[0]
    for codes in others:
        keys = pd.factorize(keys * (int(codes.max(initial=0)) + 1) + codes)[0]
    return keys


def text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def fold(cell: object) -> str:
    """A name without what varies between typists: case, accents, punctuation, and a code's leading zeros."""
    name = text(cell)
    if code := re.fullmatch(r"0*(\d+?)(?:\.0+)?", name):
        return code[1]
    if not name.isascii():
        name = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+|[+<>%]", name.casefold()))


def find(name: str, columns: Sequence[Column]) -> Column:
    """The column that a user named."""
    found = [column for column in columns if column.name == name] or [
        column for column in columns if fold(column.name) == fold(name)
    ]
    if not found:
        raise InputError(f"There is no column {name!r}. {choices(name, [column.name for column in columns])}")
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
    return found[0]


def listed(names: Iterable[object], most: int = 8) -> str:
    texts = [str(name) for name in names]
    mark = "; " if any(", " in name and name[0] not in "'\"" for name in texts[:most]) else ", "
    return mark.join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def is_missing(cell: object) -> bool:
    return bool(_MISSING.fullmatch(cell)) if isinstance(cell, str) else bool(pd.isna(cell))


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.isdecimal() or (bool(_NUMBER.fullmatch(cell)) and bool(_points(cell)))
    return isinstance(cell, int | float | np.number) or type(cell).__name__ == "Decimal"


def number(cell: object, point: str) -> float:
    """A cell's value: NaN if it is missing, and infinity if it is not a count at all."""
    if isinstance(cell, str) and not cell.isdecimal():
        if is_missing(cell):
            return math.nan
        if not (_NUMBER.fullmatch(cell) and _STYLES[point].fullmatch(cell)):
            return math.inf
        cell = re.sub(rf"[^-+\deE{point}]", "", cell.replace("−", "-")).replace(",", ".")
    try:
        value = float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.inf
    return math.inf if abs(value) > _LARGEST else value


def decimal_mark(column: Column, others: Sequence[Column], separator: str, notes: list[str]) -> str | None:
    """Whether "." or "," starts the fraction, if a figure has either. Only those like 1.234 leave it open."""
    marked = [cell for cell in column.values if _is_marked(cell)]
    if not marked:
        return None
    if point := _evident(marked):
        return point
    group = "." if "." in marked[0] else ","
    whole = "," if group == "." else "."
    grouped = [abs(number(cell, whole)) for cell in marked]
    plain = [abs(number(cell, whole)) for cell in column.values if is_number(cell) and not _is_marked(cell)]
    # Counts that run on from 987 to 1.023 have crossed a thousand; 13 next to 13.333 has not.
    runs_on = bool(plain) and 20 * max(plain) >= min(grouped)
    # Nor would anyone who writes 13 without decimals write 13.330 with a needless zero.
    runs_on |= bool(plain) and any(cell.endswith("0") for cell in marked)
    elsewhere = _evident([cell for other in others for cell in other.values[:2000] if _is_marked(cell)])
    if runs_on or elsewhere == whole or (group == "," and separator != ";" and not elsewhere):
        notes.append(f"In {column.name!r}, {marked[0]} was read as {number(marked[0], whole):.0f} (--decimal).")
        return whole
    raise Doubt(
        f"In {column.name!r}, {marked[0]} could be a fraction or {number(marked[0], whole):.0f}.",
        [{"decimal": whole}, {"decimal": group}],
    )


def _is_marked(cell: object) -> bool:
    return isinstance(cell, str) and ("." in cell or "," in cell) and is_number(cell)


def _points(cell: str) -> str:
    points = "".join(point for point, style in _STYLES.items() if style.fullmatch(cell))
    # Before an exponent, as in 1.627E+02, no mark is for thousands.
    return "".join(point for point in points if point in cell) or points if "e" in cell.lower() else points


def _evident(marked: list[str]) -> str | None:
    votes = [points for cell in marked if len(points := _points(cell)) == 1]
    return max(".,", key=votes.count) if votes else None
