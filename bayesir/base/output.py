"""Writing files: whole or not at all, and with users' text kept as text."""

from __future__ import annotations

import errno
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from bayesir.base.inputs import check_replaceable, note_written
from bayesir.base.types import FilePath
from bayesir.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SCRATCH = ".partial-"
# Windows takes these for devices, in any folder and with any extension: what is written to NUL.csv vanishes.
_DEVICE = re.compile(r"(CON|CONIN\$|CONOUT\$|PRN|AUX|NUL|(COM|LPT)[0-9¹²³]) *(\..*)?", re.IGNORECASE)


class NotReplaced(InputError, OSError):
    """New files were ready and could not take the place of the old ones. The message says where they are."""


@contextmanager
def staged(folder: FilePath, *, replaces: Iterable[str] = (), kind: str | None = None) -> Iterator[Path]:
    """A scratch folder whose files go into `folder` once the block has succeeded: all of them, or none.

    Args:
        replaces: earlier files to remove if the block writes none of that name, since they would pass for new.
        kind: of result, such as "fit". It may replace one of its own kind that was read, and no other input.

    Raises:
        NotReplaced: if an earlier file cannot be replaced. The new ones are then kept in a folder beside it.
    """
    target = Path(folder)
    _refuse_devices(target)
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file, and a folder is needed. Choose another path.")
    created = not target.exists()
    target.mkdir(parents=True, exist_ok=True)
    for earlier in target.glob(f"{_SCRATCH}*"):
        _clear_if_abandoned(earlier.with_suffix(""))
    # Not `tempfile.mkdtemp`: on Windows, files made in its folders stay closed to everyone but their owner.
    scratch = target / f"{_SCRATCH}{secrets.token_hex(4)}"
    kept = False
    try:
        with _claimed(scratch):
            scratch.mkdir()
            yield scratch
            names = sorted({*os.listdir(scratch), *replaces})
            for name in names:
                check_replaceable(target / name, kind)
            _install(scratch, target, names)
    except NotReplaced:
        kept = True
        raise
    finally:
        if not kept:
            shutil.rmtree(scratch, ignore_errors=True)
        if created and not any(target.iterdir()):
            target.rmdir()


@contextmanager
def _claimed(scratch: Path) -> Iterator[bool]:
    """Whether this process now holds a scratch folder's lock, which the system releases if it is killed."""
    from filelock import FileLock

    lock = FileLock(scratch.with_suffix(".lock"), timeout=0)
    # Another process holds it, or the disk has no locks.
    with suppress(OSError, NotImplementedError):
        lock.acquire()
    try:
        yield lock.is_locked
    finally:
        if lock.is_locked:
            lock.release()
            with suppress(OSError):
                os.unlink(lock.lock_file)


def _clear_if_abandoned(scratch: Path) -> None:
    with _claimed(scratch) as abandoned:
        if abandoned:
            shutil.rmtree(scratch, ignore_errors=True)


def _install(scratch: Path, target: Path, names: Sequence[str]) -> None:
    """Give each name in `target` its file from `scratch`, or none. If one fails, put everything back."""
    earlier = scratch / ".earlier"
    done = []
    try:
        for name in names:
            new, place = scratch / name, target / name
            if place.is_dir():
                raise IsADirectoryError(errno.EISDIR, "it is a folder")
            if len(names) > 1 and os.path.lexists(place):
                earlier.mkdir(exist_ok=True)
                _duplicate(place, earlier / name)
            if had_new := new.exists():
                os.replace(new, place)
                note_written(place)
            else:
                place.unlink(missing_ok=True)
            done.append((name, had_new))
    except BaseException as error:
        for undone, had_new in done:
            if had_new:
                os.replace(target / undone, scratch / undone)
            if os.path.lexists(earlier / undone):
                os.replace(earlier / undone, target / undone)
        if not isinstance(error, OSError):
            raise
        shutil.rmtree(earlier, ignore_errors=True)
        kept = scratch
        with suppress(OSError):
            kept = scratch.rename(target / scratch.name.replace(_SCRATCH, "new-"))
        remedy = "Move it away" if isinstance(error, IsADirectoryError) else "Close any program that has it open"
        raise NotReplaced(
            f"{target / name} cannot be replaced ({error.strerror or error}), so the earlier results are unchanged. "
            f"The new ones are in {kept}. {remedy}, then move them into {target}."
        ) from error


def _duplicate(file: Path, copy: Path) -> None:
    try:
        os.link(file, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):
        # Memory sticks and some network drives have no hard links.
        shutil.copy2(file, copy, follow_symlinks=False)


def _refuse_devices(path: Path) -> None:
    if sys.platform == "win32" and (device := next(filter(_DEVICE.fullmatch, path.parts), None)):
        raise InputError(f"Windows keeps the name {device} for a device. Choose another path than {path}.")


@contextmanager
def atomic(path: FilePath, *, kind: str | None = None) -> Iterator[Path]:
    """A scratch path that replaces `path` only once the block has succeeded."""
    target = Path(path)
    _refuse_devices(target)
    if target.is_dir():
        raise InputError(f"{target} is a folder, and a file is to be written there. Move it.")
    with staged(target.parent, kind=kind) as scratch:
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


def write_csv(table: pd.DataFrame, path: FilePath, *, digits: int = 10) -> None:
    with atomic(path) as scratch:
        scratch.write_text(csv_text(table, digits=digits), encoding="utf-8")


def _is_formula(cell: object) -> bool:
    return isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))


def file_name(text: str) -> str:
    """A name that is safe as one path component on any system. Cleaned text gets a hash, to stay distinct."""
    plain = re.sub(r"[^\w-]+", "-", text).strip("-")[:60]
    if plain and plain == text.replace(" ", "-") and not _DEVICE.fullmatch(plain):
        return plain
    return f"{plain}-{sha256(text.encode()).hexdigest()[:6]}".lstrip("-")
