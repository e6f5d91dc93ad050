"""From a path to plain bytes."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from bayesir.base.inputs import protect
from bayesir.base.types import FilePath
from bayesir.data.io import limits
from bayesir.errors import InputError, choices

DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError)
_CHUNK = 2**22
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# What to set aside in an archive, the surest first, for as long as something is left.
_NOT_TABLES = (
    r"\.(pdf|docx?|rtf|odt|html?|md|rst|xml|png|jpe?g|svg)$|(^|/)(read_?me|licen[cs]e)",
    r"(^|[/_ .-])(notes?|info|about|meta_?(data|daten)?|(data_?)?dictionary|codebook|citation|datapackage)[_ .-][^/]*$",
)


@contextmanager
def about(label: str) -> Iterator[None]:
    """Say which file a message is about. The error keeps its type."""
    try:
        yield
    except InputError as error:
        if label:
            error.args = (f"{label}: {error}",)
        raise
    except MemoryError:
        raise InputError(f"{label or 'The table'} does not fit in memory. Keep only the rows that you need.") from None


def existing(given: FilePath, studies: Iterable[str] = ()) -> Path:
    """The path of a file that is there. `studies` are the names that would have done instead."""
    name = os.fspath(given)
    if re.match(r"\w+://", name):
        raise InputError(f"{name} is an address, and only local files are read. Download it first.")
    path = Path(os.path.expanduser(name))
    if not name or not os.path.exists(path):
        other = f", or name a bundled study. {choices(name, studies)}" if studies else "."
        raise InputError(f"There is no file {name!r}. Check the path{other}")
    return path


def read_bytes(path: Path) -> bytes:
    """A file's content with any compression taken off. The content decides, since extensions often mislead."""
    try:
        status = path.stat()
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
            raise InputError("This is a folder or a device. Name a data file.")
        limits.check(status.st_size, limits.BYTES, "bytes")
        protect(path)
        chunks, size = [], 0
        with path.open("rb") as file:
            while chunk := file.read(max(status.st_size, _CHUNK)):
                chunks.append(chunk)
                limits.check(size := size + len(chunk), limits.BYTES, "bytes")
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}. Check its path and permissions.") from None
    data = b"".join(chunks)
    try:
        for _ in range(4):
            inner = _unpacked(data)
            if inner is None:
                return data
            limits.check_expansion(len(inner), size)
            data = inner
    except DAMAGED as error:
        raise InputError(f"The compressed file is damaged or locked ({error}). Download or unpack it again.") from None
    raise InputError("The file is packed more than three times over, which is the limit. Unpack it first.")


def measure(stream: IO[bytes], packed: Callable[[], int], limit: int) -> int:
    """The unpacked size of a stream, found without keeping it, so that a bomb costs no memory."""
    size = 0
    with stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            limits.check(size, limit, "bytes when unpacked")
            limits.check_expansion(size, packed())
    return size


def _unpacked(data: bytes) -> bytes | None:
    for mark, opener in _OPENERS.items():
        if data.startswith(mark):
            packed = BytesIO(data)
            size = measure(opener(packed), packed.tell, limits.BYTES)
            return opener(BytesIO(data)).read(size)
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(BytesIO(data))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return None
        member = _only([item.filename for item in archive.infolist() if not item.is_dir()])
        return archive.open(member).read(measure(archive.open(member), lambda: len(data), limits.BYTES))
    if data[257:262] == b"ustar":
        with tarfile.open(fileobj=BytesIO(data), mode="r:") as tar:
            item = tar.getmember(_only([item.name for item in tar if item.isfile()]))
            return data[item.offset_data : item.offset_data + item.size]
    return None


def _only(names: list[str]) -> str:
    """The one table of an archive, beside which there may be notes."""
    files = [name for name in names if not re.search(r"(^|/)(__MACOSX/|\.[^./])", name)]
    for pattern in _NOT_TABLES:
        files = [name for name in files if not re.search(pattern, name, re.I)] or files
    if len(files) != 1:
        raise InputError(f"The archive holds {len(files)} files ({', '.join(files[:10])}). Unpack it and name one.")
    return files[0]
