"""The files that have been read as input, so that no output takes their place."""

import os
from pathlib import Path

from bayesir.base.types import FilePath
from bayesir.errors import InputError

# By device and inode, which are the same through any link or spelling: the path, and its kind if it is a result.
_READ: dict[tuple[int, int], tuple[Path, str | None]] = {}
_WRITTEN: set[tuple[int, int, int]] = set()


def protect(path: FilePath, *, kind: str | None = None) -> None:
    """Note that a file is being read. One with a `kind`, such as a fit, may be replaced by a result of that kind."""
    status = os.stat(path)
    _READ[status.st_dev, status.st_ino] = Path(path).resolve(), kind


def note_written(path: Path) -> None:
    """What this process wrote is its own result, even if it reads that again."""
    status = path.stat()
    _WRITTEN.add((status.st_dev, status.st_ino, status.st_mtime_ns))


def check_replaceable(path: Path, kind: str | None) -> None:
    """Raise `InputError` if writing a result of this `kind` to `path` would destroy an input."""
    if not path.is_file():
        return
    status = path.stat()
    read, its_kind = _READ.get((status.st_dev, status.st_ino), (None, None))
    # A deleted file's inode is soon given to another.
    if read is None or not read.exists() or not read.samefile(path):
        return
    if (kind is None or kind != its_kind) and (status.st_dev, status.st_ino, status.st_mtime_ns) not in _WRITTEN:
        raise InputError(
            f"{path} was read as input, and a result of that name would replace it. Write the results elsewhere "
            "(--out), or rename the input."
        )


def forget() -> None:
    """Each command answers only for the files that it reads itself."""
    _READ.clear()
    _WRITTEN.clear()
