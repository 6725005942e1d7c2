import errno
import re
import threading
from collections import Counter

import dask
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import redxr
from redxr.archive.storage import Storage
from redxr.systems.oscillator.integrators import exact, numerical

OTHER_INTEGRATORS = (redxr.Kepler, redxr.OrbitAveraged, redxr.FirstOrder)

settings.register_profile(
    "quick",
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def _serial_blas():
    """Test processes share the cores, where BLAS's waiting threads would starve each other."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    """No power is cut here, and test_crashes.py checks what is flushed when."""
    monkeypatch.setattr("os.fsync", lambda descriptor: None)


@pytest.fixture
def no_compute():
    """A scheduler that fails on any computation."""

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        yield


@pytest.fixture
def integrated(monkeypatch):
    """How often each block, as (first particle, first time), is integrated."""
    calls, inside = Counter(), threading.local()

    def count(kind):
        original = kind.advance

        def advance(self, problem, particles, times, state):
            if getattr(inside, "busy", False):  # a steady start asks the closed form
                return original(self, problem, particles, times, state)
            calls[particles[0], float(times[0])] += 1
            inside.busy = True
            try:
                return original(self, problem, particles, times, state)
            finally:
                inside.busy = False

        monkeypatch.setattr(kind, "advance", advance)

    for kind in (exact.Exact, numerical.NumericalIntegrator, *OTHER_INTEGRATORS):
        count(kind)
    return calls


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    """Work in a folder of the test's own, where a command leaves its files."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_summary_picture(monkeypatch):
    """Spare `redxr run` and `redxr extend` the drawing, which takes most of a small run's time."""
    monkeypatch.setattr("redxr.cli.running.write_summary", lambda *_: None)


@pytest.fixture
def fail_at(monkeypatch):
    """Let the n-th change to a store from now on fail, and all later ones until it is reset."""
    left = [np.inf, None, ""]

    def guard(name):
        original = getattr(Storage, name)

        def change(self, *arguments):
            if "leases" not in self.prefix and re.match(
                left[2], self.prefix + str(arguments[:1])[2:]
            ):
                left[0] -= 1
                if left[0] < 0:
                    raise left[1]
            return original(self, *arguments)

        monkeypatch.setattr(Storage, name, change)

    for name in ("set", "delete", "move", "clear"):
        guard(name)

    def arm(count, error=None, keys=""):
        left[:] = count, error or OSError(errno.ENOSPC, "No space left on device"), keys

    return arm
