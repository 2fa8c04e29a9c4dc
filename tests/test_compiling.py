"""The kernel cache. Each "job" imports a small module of kernels afresh, as a new process would."""

import fcntl
import importlib
import shutil
import sys
import threading

import numba
import pytest

from mtt_plugins.compiling import cache

INNER = "from mtt_plugins.compiling import compiled\n\n@compiled\ndef inner(x):\n    return {} * x\n"
OUTER = "from kernel_inner import compiled, inner\n\n@compiled\ndef outer(x):\n    return inner(x) + 1\n"


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Return a function that imports the kernel and gives its result, and whether that came from the cache."""
    (tmp_path / "kernel_inner.py").write_text(INNER.format(2))
    (tmp_path / "kernel_outer.py").write_text(OUTER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "installed" / "cache.py"))

    def run(value=20):
        for name in ("kernel_inner", "kernel_outer"):
            sys.modules.pop(name, None)
        for remembering in vars(cache).values():
            getattr(remembering, "cache_clear", lambda: None)()
        kernel = importlib.import_module("kernel_outer").outer
        return kernel(value), bool(kernel.stats.cache_hits)

    return run


def cached_files(tmp_path):
    return sorted(path for path in (tmp_path / "cache").rglob("*") if path.is_file())


def test_the_second_job_loads_until_a_called_file_changes(job, tmp_path):
    assert [job(), job()] == [(41, False), (41, True)]
    (tmp_path / "kernel_inner.py").write_text(INNER.format(3))
    assert job() == (61, False)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[:900] + bytes(64) + data[964:]],
    ids=["empty", "cut", "zeros inside"],
)
def test_a_damaged_cache_is_mended(damage, job, tmp_path):
    job()
    for path in cached_files(tmp_path):
        path.write_bytes(damage(path.read_bytes()))
    assert [job(), job()] == [(41, False), (41, True)]


@pytest.mark.parametrize("finishes", [True, False])
def test_a_job_waits_for_another_that_compiles_its_kernel_but_not_for_ever(finishes, job, tmp_path, monkeypatch):
    job()
    (path,) = cached_files(tmp_path)
    code = path.read_bytes()
    with path.open("wb") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        if finishes:
            threading.Timer(0.5, lambda: (other.write(code), other.close())).start()
        else:
            monkeypatch.setattr(cache, "LONGEST_WAIT_S", 0.05)
        assert job() == (41, finishes)


def test_with_nowhere_to_write_kernels_still_run(job, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file, so that even root cannot make a folder here")
    assert [job(), job()] == [(41, False), (41, True)] and not caplog.records  # kept in the installation
    shutil.rmtree(tmp_path / "installed")
    (tmp_path / "installed").write_text("")
    assert job() == (41, False)
    assert caplog.text.count("set NUMBA_CACHE_DIR") == 1


@pytest.mark.parametrize("differs", ["processor", "argument"])
def test_jobs_that_start_together_never_write_the_same_file(differs, job, tmp_path, monkeypatch):
    job()
    first = cached_files(tmp_path)
    shutil.rmtree(tmp_path / "cache")  # the other job found it empty too
    if differs == "processor":
        monkeypatch.setattr("numba.core.codegen.JITCPUCodegen.magic_tuple", lambda _: ("x86_64", "another", "+sse2"))
    job(20.0 if differs == "argument" else 20)
    assert first and cached_files(tmp_path) and not set(first) & set(cached_files(tmp_path))
