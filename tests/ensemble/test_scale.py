"""Memory, batches and the compiler's cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pytest
from dask.callbacks import Callback

import redxr
from tests.support.helpers import FIELD, OSC, distance, oscillator


@pytest.mark.parametrize("system", [OSC, oscillator(redxr.Quartic(beta=0.001))])
@pytest.mark.parametrize("particles", [4, 32])
def test_memory_follows_the_chunk_and_not_the_duration(system, particles):
    ds = redxr.simulate(
        system,
        FIELD,
        particles=particles,
        seed=1,
        sample_every=OSC.period / 20,
        chunks={"particle": 16, "time": 1000},
    )
    held = []

    def count(key, result, graph, state, worker):
        arrays = [
            v[0]["x"] if isinstance(v, tuple) and isinstance(v[0], dict) else v
            for v in state["cache"].values()
        ]
        held.append(
            sum(isinstance(a, np.ndarray) and a.shape == ds.x.data.chunksize for a in arrays)
        )

    with Callback(posttask=count):
        dask.compute((ds.x * ds.p).mean(), scheduler="synchronous")
        dask.compute(ds.red.histogram(), ds.red.moments(), scheduler="synchronous")
    assert ds.x.data.numblocks[1] > 60
    assert 0 < max(held) < 25


@pytest.mark.parametrize("in_archive", [False, True])
def test_batches_run_until_the_error_is_reached(in_archive, tmp_path, integrated):
    def grow():
        first = redxr.simulate(OSC, FIELD, particles=50, seed=1)
        return redxr.run_until(first, error=0.02, path=tmp_path / "a.zarr" if in_archive else None)

    ds = grow()
    assert 0.015 < ds.red.moments().uncertainty_product_error <= 0.02
    assert distance(ds, redxr.simulate(OSC, FIELD, particles=ds.sizes["particle"], seed=1)) < 1e-8
    if in_archive:
        integrated.clear()
        assert grow().sizes == ds.sizes
        assert not integrated


def test_batches_stop_at_the_budget_and_say_so(monkeypatch):
    clock = iter(range(1000))
    monkeypatch.setattr(
        "redxr.studies.batches.time", type("Clock", (), {"monotonic": lambda: next(clock)})
    )
    with pytest.warns(redxr.ValidityWarning, match="stopped at .* above error=1e-05"):
        ds = redxr.run_until(
            redxr.simulate(OSC, FIELD, particles=10, seed=1), error=1e-5, seconds=8
        )
    assert 10 < ds.sizes["particle"] < 10_000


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
