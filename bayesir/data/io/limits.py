"""How much the reader takes on. Each limit is checked before the memory is spent."""

from bayesir.errors import InputError

BYTES = 2**30
ROWS = 20_000_000
COLUMNS = 20_000
CELLS = 100_000_000
WORKBOOK_BYTES = 2**28
WORKBOOK_CELLS = 20_000_000
# Parsed JSON takes up to thirty times the memory of its text.
JSON_BYTES = 2**26
JSON_VALUES = 5_000_000
JSON_CELLS = 10_000_000
JSON_TABLES = 1_000
JSON_DEPTH = 20
DAYS = 40_000
# Tables shrink 5 to 50 times. Small ones may do far better, so the ratio only counts past a size.
EXPANSION = 250
EXPANSION_FROM = 2**26


def check(amount: float, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(
            f"The data are past the limit of {limit:,} {what}. Keep only the places, dates and columns that you need."
        )


def check_shape(rows: int, columns: int) -> None:
    check(rows, ROWS, "rows")
    check(columns, COLUMNS, "columns")
    check(rows * columns, CELLS, "cells")


def check_expansion(unpacked: int, packed: int) -> None:
    if unpacked > max(EXPANSION_FROM, EXPANSION * packed):
        raise InputError(
            f"The file unpacks to more than {EXPANSION} times its size, past the limit for compressed data. "
            "If it is a real table, unpack it first."
        )
