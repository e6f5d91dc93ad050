import ctypes
import errno
import subprocess
import sys
import time
import uuid

import pytest

from bayesir.ode import cache


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESIR_CACHE", str(tmp_path / "cache"))
    return f'# {uuid.uuid4()}\nfrom bayesir.ode.native import entry\n@entry("i")\ndef triple(x):\n    return 3 * x\n'


def hits(source):
    """Load as a new process would, check the result, and count what came from the disk."""
    cache._key.cache_clear()
    function = cache.compiled.__wrapped__(source).triple
    assert function.ctypes(ctypes.c_int64(14)) == 42
    return function.cache_hits


def test_two_processes_at_once_compile_once(source):
    script = (
        "import sys; from bayesir.ode.cache import compiled; print(flush=True); sys.stdin.read();"
        f"f = compiled({source!r}).triple; print(f.ctypes(14), f.cache_hits)"
    )
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with (
        subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as first,
        subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as second,
    ):
        for process in (first, second):
            process.stdout.readline()
        for process in (first, second):
            process.stdin.close()
        assert sorted(process.stdout.read() for process in (first, second)) == ["42 0\n", "42 1\n"]


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "kernel.py", "checksums.json"])
@pytest.mark.parametrize("damage", ["flip", "empty", "delete"])
def test_a_damaged_entry_is_rebuilt(source, tmp_path, pattern, damage):
    assert hits(source) == 0
    (file,) = tmp_path.rglob(pattern)
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 0xFF
    file.write_bytes(content if damage == "flip" else b"")
    if damage == "delete":
        file.unlink()
    assert [hits(source), hits(source)] == [0, 1]


def test_an_upgrade_does_not_use_old_code(source, monkeypatch):
    assert [hits(source), hits(source)] == [0, 1]
    monkeypatch.setattr(cache, "_toolchain", cache._toolchain.__wrapped__)
    assert hits(source) == 1
    monkeypatch.setattr(cache.numba, "__version__", "99.0")
    assert [hits(source), hits(source)] == [0, 1]


def test_only_a_change_to_an_imported_kernel_compiles_again(source, tmp_path, monkeypatch):
    package = tmp_path / "bayesir"
    (package / "ode").mkdir(parents=True)
    (package / "ode" / "native.py").write_text("from bayesir.ode import inner")
    monkeypatch.setattr(cache, "_PACKAGE", package)
    (package / "ode" / "inner.py").write_text("size = 1")
    assert hits(source) == 0
    (package / "ode" / "other_kernel.py").write_text("size = 1")
    assert hits(source) == 1
    (package / "ode" / "inner.py").write_text("size = 2")
    assert hits(source) == 0


@pytest.mark.parametrize("variable", ["BAYESIR_CACHE", "HOME"])
def test_a_folder_that_cannot_be_written(source, tmp_path, monkeypatch, variable):
    (tmp_path / "file").touch()
    for name in ("BAYESIR_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(variable, str(tmp_path / "file" / "below"))
    assert hits(source) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("reason", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_locks_neither_fails_nor_hangs(source, tmp_path, monkeypatch, capsys, reason):
    def refuse(*_):
        raise OSError(reason, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert hits(source) == 0
    assert "BAYESIR_CACHE" in capsys.readouterr().err
    assert not list(tmp_path.rglob("kernel.py"))


def test_another_process_compiles_while_this_one_works(source, tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("open('ran', 'w')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    with cache.compiling_elsewhere(source):
        deadline = time.monotonic() + 60
        while not list(tmp_path.rglob("checksums.json")) and time.monotonic() < deadline:
            time.sleep(0.05)
    assert cache.compiled(source).triple.cache_hits == 1
    assert not (tmp_path / "ran").exists()


def test_if_no_other_process_starts_this_one_compiles(source, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with cache.compiling_elsewhere(source):
        pass
    assert hits(source) == 1
