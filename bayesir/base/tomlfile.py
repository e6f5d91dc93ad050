"""Reading TOML files, so that a mistake can be shown with its file and its key."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayesir.base.inputs import protect
from bayesir.base.text import decode
from bayesir.base.types import FilePath, Record
from bayesir.errors import InputError

_LARGEST = 1 << 20


@dataclass(frozen=True)
class TomlFile:
    path: Path
    data: Record

    def error(self, message: object, where: Sequence[str | int] = ()) -> InputError:
        """An error to raise, which names the file and as much of the path of keys `where` as the file has.

        TOML has no spelling for an index into an array of tables, so the message must say which item is meant.
        """
        keys: list[str] = []
        within: Any = self.data
        for step in where:
            if isinstance(step, str):
                if not isinstance(within, dict) or step not in within:
                    break
                keys.append(step)
            elif not isinstance(within, list):
                continue
            within = within[step]
        key = ".".join(keys)
        return InputError(f"{self.path}, key {key}: {message}" if key else f"{self.path}: {message}")


def read_toml(path: FilePath) -> TomlFile:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
    if path.stat().st_size > _LARGEST:
        raise InputError(f"{path} is over 1 MB, too large to be a TOML file of settings. Check the path.")
    protect(path)
    try:
        text = decode(path.read_bytes()).text.replace("\r\n", "\n")
    except InputError:
        raise InputError(f"{path} is not text. Save the file as UTF-8.") from None
    # The parser's time and memory grow with the square of a dotted key's length.
    if deep := re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+){50}""", text):
        raise _syntax_error(path, text, text.count("\n", 0, deep.start()) + 1, "this is nested too deeply. Flatten it.")
    try:
        return TomlFile(path, tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Flatten it.") from None
    except ValueError as error:
        # Before Python 3.14, tomllib gives the line only as part of its message.
        found = re.search(r"at line (\d+)", str(error))
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        remedy = 'Give each key once, and put text and arithmetic in quotes: "1/7".'
        raise _syntax_error(path, text, line, f"this is not valid TOML: {error}. {remedy}") from None


def _syntax_error(path: Path, text: str, line: int, message: str) -> InputError:
    shown = "".join(c if c.isprintable() else " " for c in text.split("\n")[line - 1].strip()[:200])
    return InputError(f"{path}, line {line}: {message}\n  {line} | {shown}")
