"""Compiled code on disk, shared by every run and process.

An entry is a folder named by a hash of all that its machine code depends on. It holds the generated module,
numba's files and their checksums: numba would run damaged machine code without noticing.
"""

import ast
import atexit
import importlib.util
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType

import llvmlite.binding as llvm
import numba
import platformdirs
from filelock import FileLock

from bayesir.base.log import log

_LOCK = threading.Lock()
_CHECKSUMS = "checksums.json"
_PACKAGE = Path(__file__).parents[1]
# The search path is replaced before any import, so that no file in the working folder can stand in for a module.
_ELSEWHERE = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import compiled; compiled(sys.argv[1])"


@cache
def compiled(source: str) -> ModuleType:
    """Import `source`, whose `entry` functions are compiled now or loaded from the cache."""
    folder = _folder(source)
    root, key = folder.parent, folder.name
    with _LOCK:
        try:
            root.mkdir(parents=True, exist_ok=True)
            _check_locks(root)
            with FileLock(root / f"{key}.lock"):
                return _load(folder, source)
        except OSError as error:
            _note_once(
                f"note: compiled code cannot be kept in {root} ({error.strerror or error}), so every run compiles. "
                "Set BAYESIR_CACHE to a folder on a local disk."
            )
        try:
            # No other process knows this folder, so it needs no lock.
            return _load(_scratch() / key, source)
        except OSError as error:
            raise OSError("no folder for compiled code can be written; set BAYESIR_CACHE to one that can") from error


@contextmanager
def compiling_elsewhere(source: str) -> Iterator[None]:
    """If `source` is not in the cache, another process compiles it while this one does other work in the block.

    Should that process fail, nothing is lost but time: `compiled` then does the work here.
    """
    process = None
    with suppress(OSError):
        # A frozen application's executable is the application, and not Python.
        if sys.executable and not hasattr(sys, "frozen") and not (_folder(source) / _CHECKSUMS).exists():
            line, nothing = [sys.executable, "-c", _ELSEWHERE, source, *map(str, sys.path)], subprocess.DEVNULL
            process = subprocess.Popen(line, stdin=nothing, stdout=nothing, stderr=nothing)
    try:
        yield
        compiled(source)
    finally:
        if process:
            process.kill()
            process.wait()


def _folder(source: str) -> Path:
    return Path(os.environ.get("BAYESIR_CACHE") or platformdirs.user_cache_dir("bayesir"), _key(source))


@cache
def _key(source: str) -> str:
    return sha256(repr((_toolchain(), _kernels(source), source)).encode()).hexdigest()[:24]


def _check_locks(folder: Path) -> None:
    """Raise OSError on a disk without `flock`, as on some clusters, where some versions of filelock wait for ever."""
    if sys.platform != "win32":
        import fcntl

        with open(folder / "probe.lock", "ab") as file, suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@cache
def _note_once(text: str) -> None:
    log.warning(text)


@cache
def _scratch() -> Path:
    # Private and short-lived: code from a shared temporary folder could have been put there by anyone.
    folder = tempfile.mkdtemp(prefix="bayesir-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _toolchain() -> str:
    host = (platform.machine(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    return repr((sys.version, numba.__version__, host))


def _kernels(source: str) -> list[str]:
    """The text of each module of this package that `source` imports, directly or through another."""
    found: dict[Path, str] = {}
    waiting = [source]
    while waiting:
        for name in _imports(waiting.pop()):
            package, *inside = name.split(".")
            path = _PACKAGE / f"{'/'.join(inside)}.py"
            if package == "bayesir" and path not in found and path.is_file():
                found[path] = path.read_text(encoding="utf-8")
                waiting.append(found[path])
    return [found[path] for path in sorted(found)]


@cache
def _imports(source: str) -> list[str]:
    """Every dotted name that may be a module: in `from a import b`, both a and a.b."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names


def _load(folder: Path, source: str) -> ModuleType:
    path = folder / "kernel.py"
    try:
        whole = json.loads((folder / _CHECKSUMS).read_text()) == _checksums(folder) and path.exists()
    except (OSError, ValueError):
        whole = False
    if not whole:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        path.write_text(source, encoding="utf-8")
    spec = importlib.util.spec_from_file_location(f"_bayesir_{folder.name}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # numba must write inside the entry, where the checksums cover it.
    elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    finally:
        numba.config.CACHE_DIR = elsewhere
    (folder / _CHECKSUMS).write_text(json.dumps(_checksums(folder)))
    return module


def _checksums(folder: Path) -> dict[str, str]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != _CHECKSUMS)
    return {path.relative_to(folder).as_posix(): sha256(path.read_bytes()).hexdigest() for path in files}
