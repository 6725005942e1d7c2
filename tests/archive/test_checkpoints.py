"""Long blocks: their slices and checkpoints, signals, and the log."""

import itertools
import logging
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import redxr
from redxr.archive.writing import checkpoints
from tests.ensemble.test_events import beyond
from tests.support.archives import QUARTIC, assert_holds, files
from tests.support.cli import command
from tests.support.helpers import FIELD, OSC, oscillator, quietly

ATOM, NOISE = redxr.Atom(z=3), redxr.ContinuousField()
SWITCHED = oscillator(redxr.Modulation(depth=0.1, omega=2e16, start=7e-15, stop=4e-14))
UNEVEN = {"times": [0, 1e-16, 2.1e-14, 2.1001e-14, 2.2e-14, 6e-14]}


def going_on(system, field, start, **arguments):
    first = quietly(system, field, seed=1, duration=start, **arguments)
    return quietly(system, field, initial=first, duration=3 * start, **arguments)


RUNS = {
    "one time": lambda: quietly(QUARTIC, NOISE, particles=70, seed=1, duration=1e-13),
    "steady": lambda: quietly(QUARTIC, FIELD, particles=70, seed=1, initial="steady", **UNEVEN),
    "columns": lambda: quietly(SWITCHED, FIELD, particles=5, seed=1, chunks={"time": 2}, **UNEVEN),
    "events": lambda: quietly(
        QUARTIC, FIELD, particles=20, seed=1, duration=3e-13, until=beyond(1.5 * OSC.sigma_x)
    ),
    "adaptive": lambda: quietly(
        SWITCHED, FIELD, particles=6, seed=1, integrator=redxr.CashKarp(), **UNEVEN
    ),
    "adaptive, going on": lambda: going_on(
        SWITCHED, FIELD, 1e-14, particles=2, integrator=redxr.CashKarp()
    ),
    "atoms": lambda: quietly(ATOM, NOISE, particles=70, seed=1, times=[1e-15, 3e-14]),
    "atoms, going on": lambda: going_on(ATOM, NOISE, 1e-15, particles=3),
    "averaged atoms": lambda: quietly(
        ATOM, NOISE, particles=9, seed=1, duration=3e-13, integrator=redxr.OrbitAveraged()
    ),
    "linear": lambda: quietly(OSC, FIELD, particles=70, seed=1, **UNEVEN),
}


def in_small_slices(patch, *shares):
    """Make every block long, with a checkpoint after each slice. Return a list of the slices."""
    shares, slices = itertools.cycle(shares), []
    after = checkpoints._Slices.after

    def small_slice(self, at, work):
        slices.append(at)
        return after(self, at, next(shares) * len(self.block.particles))

    patch.setattr(checkpoints, "_SLICE_SECONDS", 0.0)
    patch.setattr(checkpoints, "_FIRST_INTERVAL", 0.0)
    patch.setattr(checkpoints, "_LONGEST_INTERVAL", 0.0)
    patch.setattr(checkpoints._Slices, "after", small_slice)
    return slices


@pytest.mark.parametrize("kind", RUNS)
@settings(max_examples=3)
@given(shares=st.lists(st.floats(0.03, 0.4), min_size=1, max_size=4))
def test_slices_of_any_size_give_the_same_bits(kind, shares, tmp_path_factory):
    ds = RUNS[kind]()
    with pytest.MonkeyPatch.context() as patch:
        slices = in_small_slices(patch, *shares)
        stored = ds.red.save(tmp_path_factory.mktemp("slices"))
    assert len(slices) > 2
    xr.testing.assert_equal(stored.compute(), ds.compute())


@pytest.mark.parametrize("kind", ["one time", "columns", "adaptive", "atoms", "linear"])
def test_jobs_that_each_get_one_slice_done_finish_the_run(kind, path, monkeypatch, fail_at):
    ds = RUNS[kind]()
    with dask.config.set(scheduler="synchronous"):
        slices = in_small_slices(monkeypatch, 0.15)
        whole = files(ds.red.save(path.with_name("whole")) and path.with_name("whole"))
        needed = len(slices)
        for _ in range(2 * needed):
            fail_at(1, keys="redxr/checkpoints/")  # as if killed after its first checkpoint
            slices.clear()
            with suppress(OSError):
                ds.red.save(path)
            assert len(slices) <= 2
        fail_at(np.inf)
        slices.clear()
        ds.red.save(path)
    assert needed > 4
    assert not slices
    stamp = {Path("redxr/stamp"): None}
    assert files(path) | stamp == whole | stamp


def interrupted(call, monkeypatch, at_slice):
    """Interrupt `call` before a slice, and return the list of the later slices."""
    slices = in_small_slices(monkeypatch, 0.1)
    after = checkpoints._Slices.after

    def interrupting(*arguments):
        if len(slices) == at_slice:
            slices.append(None)
            raise KeyboardInterrupt
        return after(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(checkpoints._Slices, "after", interrupting)
        patch.setattr(checkpoints, "_FIRST_INTERVAL", np.inf)
        patch.setattr(checkpoints, "_LONGEST_INTERVAL", np.inf)
        call()
    slices.clear()
    return slices


def short(**arguments):
    return quietly(QUARTIC, NOISE, **{"particles": 4, "seed": 1, "duration": 1e-13} | arguments)


@pytest.mark.parametrize("harm", [None, "corrupt", "another run's"])
def test_an_interruption_keeps_its_work_and_only_an_intact_checkpoint_is_used(
    harm, path, monkeypatch
):
    other = path.with_name("other")
    with monkeypatch.context() as patch:
        interrupted(lambda: short(seed=2).red.save(other), patch, 6)
    slices = interrupted(lambda: short().red.save(path), monkeypatch, 6)
    (checkpoint,) = path.glob("redxr/checkpoints/*")
    assert not list(path.glob("redxr/leases/*"))
    assert re.search(r"Checkpoints hold a further (60|59.9)", command("info", path).stdout)
    if harm == "corrupt":
        checkpoint.write_bytes(checkpoint.read_bytes().replace(b"state", b"stale"))
    elif harm:
        checkpoint.write_bytes(next(other.glob("redxr/checkpoints/*")).read_bytes())
    assert_holds(short().red.save(path) and path, short())
    assert slices[0].time == pytest.approx(0 if harm else 6e-14, abs=1e-20)
    assert not (path / "redxr/checkpoints").exists()


def test_an_extension_keeps_the_checkpoints_of_its_later_times_and_new_particles(path, monkeypatch):
    short(particles=12, sample_every=5e-14, chunks={"particle": 8, "time": 2}).red.save(path)
    larger = {"particles": 16, "duration": 1.5e-13}
    with dask.config.set(scheduler="synchronous"):
        for _ in range(20):
            try:
                with monkeypatch.context() as patch:
                    interrupted(lambda: redxr.extend(path, **larger), patch, 4)
            except pytest.fail.Exception:
                break
    assert_holds(path, short(sample_every=5e-14, **larger))


def test_a_users_force_begins_with_a_small_slice_until_its_speed_is_measured(tmp_path, monkeypatch):
    system = oscillator(redxr.Force(lambda x: -1e9 * x**3))
    slices, after = [], checkpoints._Slices.after
    monkeypatch.setattr(checkpoints, "_slowness", {})
    monkeypatch.setattr(checkpoints._Slices, "after", lambda *a: slices.append(a[2]) or after(*a))
    ds = quietly(system, NOISE, particles=16, seed=1, duration=1e4 * OSC.period)
    assert_holds(ds.red.save(tmp_path) and tmp_path, ds)
    assert slices[0] < 16 / 50
    assert list(checkpoints._slowness.values()) < [checkpoints._SLOW_CODE]


def test_a_long_run_is_cut_along_time_but_not_into_very_many_blocks():
    def blocks(**size):
        return short(duration=1e-7, sample_every=1e-10, **size).x.data.numblocks

    assert 3 <= blocks(particles=16)[1] <= 100
    assert blocks(particles=16, chunks={"time": -1}) == (1, 1)
    assert np.prod(blocks(particles=100_000)) <= 10_000


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_long_work_that_can_keep_no_checkpoints_is_warned_of(path):
    ds = short(duration=1e-7)
    with pytest.raises(RuntimeWarning, match="no checkpoints.*derive this"):
        ds[["x"]].red.save(path)
    with pytest.raises(RuntimeWarning, match="no checkpoints.*that it goes on from"):
        short(initial=ds, duration=1.01e-7).red.save(path)


def test_without_a_terminal_a_save_logs_its_progress_within_a_block(path, monkeypatch, caplog):
    in_small_slices(monkeypatch, 0.2)
    after = checkpoints._Slices.after

    def once_logged(*arguments):
        count = len(caplog.messages)
        while len(caplog.messages) < count + 2:
            time.sleep(0.002)
        return after(*arguments)

    monkeypatch.setattr(checkpoints._Slices, "after", once_logged)
    for name in ("_FIRST_INTERVAL", "_LONGEST_INTERVAL", "_LOOK_INTERVAL"):
        monkeypatch.setattr(f"redxr.core.progress.{name}", 0.002)
    with caplog.at_level(logging.INFO):
        short().red.save(path)
    assert "0.0% done" in caplog.messages[0]
    assert "not yet known" in caplog.messages[0]
    assert any("60.0% done" in line or "59.9% done" in line for line in caplog.messages)
    assert caplog.messages[-1].endswith(" s left")


ENDLESS = """
import redxr
ds = redxr.simulate(redxr.Atom(z=0.1), redxr.ContinuousField(), particles=16, seed=1, duration=1e-7)
ds.red.save("run.zarr")
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_save_of_hours_with_a_checkpoint_and_no_lease(stop, path):
    RUNS["atoms"]().compute()  # compiles
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    words = [sys.executable, "-W", "ignore", "-c", restore + ENDLESS]
    with subprocess.Popen(words, cwd=path.parent, stderr=subprocess.DEVNULL) as job:
        try:
            while not (first := list(path.glob("redxr/checkpoints/*x*"))):
                assert job.poll() is None
                time.sleep(0.05)
            job.send_signal(stop)
            assert job.wait(60) in (-stop, 128 + stop)
        finally:
            job.kill()
    assert len(list(path.glob("redxr/checkpoints/*"))) == len(first) == 1
    assert not list(path.glob("redxr/leases/*"))
