"""The tables in a JSON document, in the forms that public APIs give them."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from bayesir.data.io import limits
from bayesir.errors import InputError

Record = dict[tuple[str, ...], object]
# The closing quote is optional, so that an unclosed text is scanned only once.
_TEXT = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_OPENING = re.compile(rb'\s*+(?:(?:```|//|#)[^\r\n]*+\s*+)*+(?=\{\s*["}]|\[\s*[\[\]{])')


def json_in(data: bytes) -> bytes | None:
    """The JSON that a file holds, without a Markdown fence round it or comments above it. None for any other file."""
    found = _OPENING.match(data[: 2**16])
    return data[found.end() :].rstrip().removesuffix(b"```") if found else None


def read_tables(data: bytes) -> tuple[dict[str, np.ndarray], float]:
    """Each table's cells with its header, under its path in the document; and `Grid.out_of`."""
    _check_limits(data)
    document = _parsed(data.decode())
    tables: dict[str, np.ndarray] = {}
    cells = 0
    for path, rows in _tables(document, ()):
        table = _cells(rows)
        limits.check(cells := cells + table.size, limits.JSON_CELLS, "cells in the tables of a JSON file")
        limits.check(len(tables) + 1, limits.JSON_TABLES, "tables in a JSON file")
        if table.size:
            tables[_printable(".".join(path)[:200])] = table
    if not tables:
        said = [document[key] for key in ("message", "error") if key in document] if isinstance(document, dict) else []
        cause = f" It says: {str(said[0])[:200]!r}." if said else ""
        raise InputError(f"The JSON holds no list of records.{cause} Check the request, and download it again.")
    envelope = document[0] if isinstance(document, list) and isinstance(document[-1], list) else document
    length, more = _paging(envelope) if isinstance(envelope, dict) else (0, False)
    return tables, length if length >= max(map(len, tables.values())) else math.inf if more else 0


def _paging(envelope: dict[str, object]) -> tuple[int, bool]:
    """How many records an answer in pages says that it has in all, if it does; and whether more pages follow."""
    said = {re.sub("[^a-z]", "", " ".join(path[-2:]).lower()): value for path, value in _flat(envelope).items()}
    said = {key: value for key, value in said.items() if not isinstance(value, list)}
    paged = any(re.search("page|limit|offset|next|previous", key) for key in said)
    counts = [value for key, value in said.items() if re.search("(total|(?<!page)count)(records|results)?$", key)]
    length = max((count for count in counts if type(count) is int), default=0) if paged else 0
    more = any(value for key, value in said.items() if re.search("next(link|page.*|href)?$|hasmore|exceeded", key))
    return length, more or "truncated" in str(said.get("message"))


def _check_limits(data: bytes) -> None:
    limits.check(len(data), limits.JSON_BYTES, "bytes of JSON")
    # Before the texts are taken out, in case there are very many.
    limits.check(data.count(b'"') // 4, limits.JSON_VALUES, "values in a JSON file")
    bare = _TEXT.sub(b"", data)
    limits.check(sum(map(bare.count, (b",", b"[", b"{"))), limits.JSON_VALUES, "values in a JSON file")
    brackets = np.frombuffer(bare.translate(None, bytes(set(range(256)) - set(b"[]{}"))), np.uint8)
    if np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1), dtype=np.int32).max(initial=0) > limits.JSON_DEPTH:
        raise InputError(f"The JSON is nested past the limit of {limits.JSON_DEPTH} levels. Save its records as CSV.")


def _parsed(source: str) -> object:
    """One document, or the list of those that follow one another, as in JSON Lines."""
    decoder, blank = json.JSONDecoder(object_pairs_hook=_fields), re.compile(r"\s*|$")
    found, at = [], 0
    try:
        while (at := blank.match(source, at).end()) < len(source):  # type: ignore[union-attr]
            value, at = decoder.raw_decode(source, at)
            found.append(value)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"The JSON is damaged or cut short ({str(error)[:200]}). Download it again.") from None
    return found[0] if len(found) == 1 else found


def _fields(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(found := dict(pairs)) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"The JSON gives {name[:60]!r} twice in one record. Keep one.")
    return found


def _tables(node: object, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Record]]]:
    node = [item for item in node if item is not None] if isinstance(node, list) else node
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        parents = [_flat(item) for item in node]
        yield path, parents
        # Records that each hold a list of records, as a place holds its dates.
        for key in [key for key, value in node[0].items() if isinstance(value, list)][: limits.JSON_TABLES]:
            pairs = [
                (parent, child)
                for parent, item in zip(parents, node, strict=True)
                if isinstance(item.get(key), list)
                for child in item[key]
                if isinstance(child, dict)
            ]
            limits.check(sum(len(parent) for parent, _ in pairs), limits.JSON_CELLS, "cells once laid out long")
            yield (*path, key), [parent | _flat(child, (key,)) for parent, child in pairs]
    elif isinstance(node, list) and len(node) > 1 and all(isinstance(item, list) for item in node):
        yield path, _under(node[0], node[1:])
    elif isinstance(node, list):
        # The World Bank puts its records second, after a note of the page.
        for at, item in enumerate(node):
            yield from _tables(item, (*path, str(at + 1))) if isinstance(item, list) else ()
    elif isinstance(node, dict):
        yield from _tables_of_object(node, path)


def _tables_of_object(node: dict[str, object], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Record]]]:
    header, body = node.get("columns"), node.get("data")
    if isinstance(header, list) and isinstance(body, list) and all(isinstance(row, list) for row in body):
        yield path, _under(header, body)
        return
    # A list for each column, or for each column a value under each date or row number.
    plain = {
        key: dict(enumerate(value)) if isinstance(value, list) else value
        for key, value in node.items()
        if isinstance(value, list | dict)
        and value
        and not any(isinstance(cell, list | dict) for cell in (value.values() if isinstance(value, dict) else value))
    }
    if plain and len({len(cells) for cells in plain.values()}) == 1:
        shared = {(key,): value for key, value in node.items() if not isinstance(value, list | dict)}
        rows = list(dict.fromkeys(row for cells in plain.values() for row in cells))
        limits.check(len(rows) * (len(plain) + len(shared)), limits.JSON_CELLS, "cells in the tables of a JSON file")
        numbered = all(str(row).isdecimal() and len(str(row)) < 8 for row in rows)
        yield (
            path,
            [
                ({} if numbered else {("",): row}) | shared | {(key,): cells.get(row) for key, cells in plain.items()}  # type: ignore[operator]
                for row in rows
            ],
        )
    for key, value in node.items():
        yield from () if key in plain else _tables(value, (*path, key))


def _under(header: list[object], body: list[list[object]]) -> list[Record]:
    named = all(isinstance(name, str) for name in header) and len(set(header)) == len(header)
    if not named or any(len(row) != len(header) for row in body):
        return []
    return [_flat(dict(zip(map(str, header), row, strict=True))) for row in body]


def _flat(record: dict[str, object], path: tuple[str, ...] = ()) -> Record:
    found: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            found |= _flat(value, (*path, key))
        else:
            found[(*path, key)] = value
    return found


def _cells(rows: list[Record]) -> np.ndarray:
    # A field that only ever holds lists is no column. A list among numbers is reported, as text would be.
    fields = list(dict.fromkeys(field for row in rows for field, value in row.items() if not isinstance(value, list)))
    limits.check(len(fields), limits.COLUMNS, "columns")
    limits.check(len(rows) * len(fields), limits.JSON_CELLS, "cells in the tables of a JSON file")
    cells = np.empty((len(rows) + 1, len(fields)), dtype=object)
    for at, field in enumerate(fields):
        # Wrappers such as these say nothing of a field. Any other parent is part of its name: "cases", "new".
        words = [word[:200] for word in field[:-1] if word not in ("attributes", "properties", "fields", "data")]
        cells[0, at] = _printable(" ".join([*words, field[-1][:200]]))
        cells[1:, at] = [_cell(row.get(field)) for row in rows]
    return cells


def _cell(value: object) -> object:
    """True must be text, or it would be counted as 1."""
    if value is None or value != value:
        return ""
    if isinstance(value, list):
        return "[...]"
    return _printable(value) if isinstance(value, str) else str(value) if isinstance(value, bool) else value


def _printable(text: str) -> str:
    """JSON can spell half of a character, which cannot be written out again."""
    return text if text.isascii() else text.encode(errors="replace").decode()
