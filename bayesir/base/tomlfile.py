"""Reading TOML files, so that a mistake can be shown with its line."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bayesir.base.inputs import protect
from bayesir.base.types import FilePath, Record
from bayesir.errors import InputError

_LARGEST = 1 << 20
_TOKEN = re.compile(
    r'''#[^\n]*|"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|[\[\]{},=\n]|[^\s\[\]{},=#"']+''',
    re.DOTALL,
)

Keys = tuple[str | int, ...]


@dataclass(frozen=True)
class TomlFile:
    """`data` is the file's content. A place in it is a path of keys, with an index for an item of an array."""

    path: Path
    text: str
    data: Record

    def line(self, where: Sequence[str | int]) -> int | None:
        """The number of the line that holds this place, or else the nearest place around it."""
        lines = _Places(self.text).lines
        found = (lines.get(tuple(where[:depth])) for depth in range(len(where), 0, -1))
        return next(filter(None, found), None)

    def error(self, message: object, where: Sequence[str | int] = ()) -> InputError:
        """An error to raise, which names the file and shows the line of `where`."""
        return _error(self.path, self.text, self.line(where), message)


def read_toml(path: FilePath) -> TomlFile:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
    if path.stat().st_size > _LARGEST:
        raise InputError(f"{path} is over 1 MB, too large to be a TOML file of settings. Check the path.")
    protect(path)
    raw = path.read_bytes()
    # Windows editors write a byte order mark, and PowerShell's `>` writes UTF-16.
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = raw.decode(encoding).replace("\r\n", "\n")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    # The parser's time and memory grow with the square of a dotted key's length.
    if deep := re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+){50}""", text):
        raise _error(path, text, text.count("\n", 0, deep.start()) + 1, "this is nested too deeply. Flatten it.")
    try:
        return TomlFile(path, text, tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Flatten it.") from None
    except ValueError as error:
        reason, _, place = str(error).partition(" (at ")
        number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else text.rstrip().count("\n") + 1
        remedy = "Give each key once." if reason.startswith("Cannot") else 'Text and arithmetic go in quotes: "1/7".'
        raise _error(path, text, number if place else None, f"this is not valid TOML ({reason}). {remedy}") from None


def _error(path: Path, text: str, line: int | None, message: object) -> InputError:
    if line is None:
        return InputError(f"{path}: {message}")
    shown = "".join(c if c.isprintable() else " " for c in text.split("\n")[line - 1].strip()[:200])
    return InputError(f"{path}, line {line}: {message}\n  {line} | {shown}")


class _Places:
    """The line of every key and array item of valid TOML, which `tomllib` does not keep."""

    def __init__(self, text: str) -> None:
        self.lines: dict[Keys, int] = {}
        self._number = 1
        self._tokens = self._scan(text)
        table: Keys = ()
        latest: dict[Keys, int] = {}
        for token in self._tokens:
            if token != "[":
                self._pair(table, token)
                continue
            token = next(self._tokens)
            repeated = token == "["
            *parents, last = self._key(next(self._tokens) if repeated else token, "]")
            table = ()
            for key in parents:
                table += (key, latest[*table, key]) if (*table, key) in latest else (key,)
            table += (last,)
            if repeated:
                next(self._tokens)
                latest[table] = latest.get(table, -1) + 1
                table += (latest[table],)
            self._note(table)

    def _scan(self, text: str) -> Iterator[str]:
        for token in _TOKEN.findall(text):
            if token[0] not in "#\n":
                yield token
            self._number += token.count("\n")

    def _note(self, place: Keys) -> None:
        for depth in range(len(place)):
            self.lines.setdefault(place[: depth + 1], self._number)

    def _key(self, first: str, end: str) -> list[str]:
        nested: object = tomllib.loads(" ".join([first, *iter(self._tokens.__next__, end), "= 0"]))
        keys = []
        while isinstance(nested, dict):
            key, nested = nested.popitem()
            keys.append(key)
        return keys

    def _pair(self, table: Keys, first: str) -> None:
        # The time in "2020-04-01 12:00:00" is a token of its own, and no key has a colon outside quotes.
        if first[0] in "\"'" or ":" not in first:
            self._value((*table, *self._key(first, "=")), next(self._tokens))

    def _value(self, place: Keys, first: str) -> None:
        self._note(place)
        if first not in ("[", "{"):
            return
        index = 0
        for token in iter(self._tokens.__next__, "]" if first == "[" else "}"):
            if token == ",":
                index += 1
            elif first == "[":
                self._value((*place, index), token)
            else:
                self._pair(place, token)
