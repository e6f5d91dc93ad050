"""Writing files: whole or not at all, and with users' text kept as text."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from bayesir.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def staged(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch folder whose files replace those in `folder` only once the block has succeeded."""
    target = Path(folder)
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file, and a folder is needed. Choose another path.")
    created = not target.exists()
    target.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=target))
    try:
        yield scratch
        files = sorted(scratch.iterdir())
        for file in files:
            if (target / file.name).is_dir():
                raise InputError(f"{target / file.name} is a folder, and a file is to be written there. Move it.")
        for file in files:
            os.replace(file, target / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if created and not any(target.iterdir()):
            target.rmdir()


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path that replaces `path` only once the block has succeeded."""
    target = Path(path)
    with staged(target.parent) as scratch:
        yield scratch / target.name


def csv_text(table: pd.DataFrame, *, digits: int = 10) -> str:
    """A table as CSV, with ISO dates, and an apostrophe before text that a spreadsheet would run as a formula."""
    safe = table.copy(deep=False)
    for name in table.columns:
        if table[name].dtype.kind == "O":
            risky = {cell: f"'{cell}" for cell in table[name].unique() if _is_formula(cell)}
            if risky:
                safe[name] = table[name].astype(object).replace(risky)
    safe.columns = [f"'{name}" if _is_formula(name) else name for name in table.columns]
    return safe.to_csv(index=False, float_format=f"%.{digits}g", date_format="%Y-%m-%d", lineterminator="\n")


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], *, digits: int = 10) -> None:
    with atomic(path) as scratch:
        scratch.write_text(csv_text(table, digits=digits), encoding="utf-8")


def _is_formula(cell: object) -> bool:
    return isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))


def file_name(text: str) -> str:
    """A name that is safe as one path component. Text that had to be cleaned gets a hash, to stay distinct."""
    plain = re.sub(r"[^\w-]+", "-", text).strip("-")[:60]
    if plain and plain == text.replace(" ", "-"):
        return plain
    return f"{plain}-{sha256(text.encode()).hexdigest()[:6]}".lstrip("-")
