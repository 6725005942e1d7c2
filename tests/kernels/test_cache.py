"""The compiler's cache, damaged, full and shared."""

import errno
import os
import runpy
import shutil
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest

import redxr

SOURCE = """
from redxr.kernels.compilation import kernel

@kernel
def scaled(x):
    return x * 1234.5

@kernel
def outer(x):
    return scaled(x) + 1
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes kernels that have only the disk's cache, as in a new process."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernels.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda name="scaled": runpy.run_module("kernels")[name]
    sys.modules.pop("kernels", None)


def files(folder):
    return sorted(path for path in (folder / "cache").rglob("*") if path.is_file())


def is_cached(compiled, x=2.0):
    assert compiled(x) == x * 1234.5
    return bool(compiled.stats.cache_hits)


def another_constant(raw):
    """Still a sound pickle and sound machine code, which gives a wrong number."""
    assert struct.pack("d", 1234.5) in raw
    return raw.replace(struct.pack("d", 1234.5), struct.pack("d", 1234.0))


@pytest.mark.parametrize(
    "damage", [lambda raw: b"", lambda raw: raw[:-100], lambda raw: raw[::-1], another_constant]
)
def test_a_damaged_file_is_compiled_again_and_mended(damage, fresh, tmp_path):
    assert not is_cached(fresh())
    for path in files(tmp_path):
        path.write_bytes(damage(path.read_bytes()))
    assert [is_cached(fresh()), is_cached(fresh())] == [False, True]


def test_one_signature_never_runs_the_code_of_another(fresh, tmp_path):
    assert not any(is_cached(fresh(), x) for x in (2.0, 3))
    first, second = files(tmp_path)
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    assert not any(is_cached(fresh(), x) for x in (2.0, 3))


def test_an_edited_constant_is_noticed(fresh, tmp_path):
    fresh()(2.0)
    (tmp_path / "kernels.py").write_text(SOURCE.replace("1234.5", "7.0"))
    assert fresh()(2.0) == 14


def test_a_full_disk_stops_nothing_and_keeps_no_scraps(fresh, tmp_path, monkeypatch):
    def fill(path, raw):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert fresh("outer")(2.0) == 2470
    assert files(tmp_path) == []


def test_a_folder_that_is_lost_after_the_import_stops_nothing(fresh, tmp_path):
    compiled = fresh("outer")
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert compiled(2.0) == 2470


def test_threads_and_processes_start_cold_together(fresh, tmp_path):
    values = [2.0, 3, 1j]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def in_a_process(x):
        code = f"import sys; sys.path.append({str(tmp_path)!r}); import kernels; "
        code += f"assert kernels.scaled({x}) == {x * 1234.5}"
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)

    kernels = [fresh() for _ in values]
    with ThreadPoolExecutor(5) as pool:
        others = pool.map(in_a_process, values[:2])
        list(pool.map(is_cached, kernels, values))
        list(others)
    assert all(is_cached(fresh(), x) for x in values)
    assert len(files(tmp_path)) == len(values)


@pytest.mark.slow
def test_the_cache_follows_every_kernel_source_and_is_optional(tmp_path):
    package = shutil.copytree(
        Path(redxr.__file__).parent,
        tmp_path / "redxr",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    code = (
        "import numpy as np; from redxr.analysis import kernels;"
        "kernels.bin_indices(np.ones(1), np.arange(3.0));"
        "print(len(kernels.bin_indices.stats.cache_hits))"
    )

    def hits(**environment):
        env = {
            key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"
        } | environment
        return int(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env))

    assert [hits(), hits()] == [0, 1]
    for edited in ("kernels/vectors.py", "forces/kernels.py", "systems/atom/kernels/kepler.py"):
        with (package / edited).open("a") as callee:
            callee.write("# edited\n")
        assert hits() == 0
    # A file in the place of each cache folder blocks it, for the superuser too.
    shutil.rmtree(package / "analysis/__pycache__")
    (package / "analysis/__pycache__").touch()
    assert hits(XDG_CACHE_HOME=str(package / "py.typed"), HOME=str(package / "py.typed")) == 0
