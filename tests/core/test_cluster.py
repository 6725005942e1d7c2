"""A real cluster of separate processes on loopback, and progress bars."""

import logging
import os
import pickle
import pty
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import dask
import psutil
import pytest
import xarray as xr
from distributed import Client, Future, KilledWorker, LocalCluster
from scipy import stats

import redxr
from redxr.cli.running import scheduled
from tests.ensemble.test_events import beyond
from tests.support import ROOT
from tests.support.cli import command
from tests.support.helpers import FIELD, OSC, distance, oscillator, quietly

IN_THIS_PROCESS = {"processes": False, "protocol": "tcp://"}


def local_cluster(workers=2, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        **options,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster() as cluster:
        yield cluster


def stepped(**arguments):
    return redxr.simulate(
        oscillator(redxr.Quartic(beta=0.001)),
        FIELD,
        sample_every=5e-14,
        **{"seed": 1, "particles": 2048, "chunks": {"particle": 128, "time": 10}} | arguments,
    )


def swept(**arguments):
    return redxr.sweep(lambda draw: stepped(seed=draw, **arguments), draw=[1, 2])


def kill_all(client):
    for pid in client.run(os.getpid).values():
        psutil.Process(pid).kill()


def saved_despite(mishaps, ds, path, client):
    """Save, with a mishap after each few blocks, and check that no stored block is done again."""
    stored, seen = [], {}

    def records():
        return {file: file.stat().st_mtime_ns for file in path.glob("redxr/blocks/*_*")}

    def disturb():
        for mishap in mishaps:
            while len(now := records()) < len(seen) + 4:
                time.sleep(0.002)
            seen.update(now | seen)
            mishap(client)
            seen.update(records() | seen)
            stored.append(len(seen))

    threading.Thread(target=disturb, daemon=True).start()
    result = ds.red.save(path)
    assert len(stored) == len(mishaps)
    assert stored[-1] < len(records())
    assert seen.items() <= records().items()
    return result


@pytest.mark.slow
def test_a_save_outlives_killed_workers_and_a_restart(path):
    expected = stepped().compute()
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(1) as cluster,
        Client(cluster) as client,
    ):
        stored = saved_despite([kill_all, Client.restart], stepped(), path, client)
        assert distance(stored, expected) == 0
        energy = stored.red.moments().energy.values
    assert energy / expected.red.moments().energy == pytest.approx(1)


@pytest.mark.slow
def test_a_sweep_scales_from_zero_and_outlives_all_its_workers(path):
    expected = swept(particles=1024).compute()
    with local_cluster(0) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        stored = saved_despite([kill_all], swept(particles=1024), path, client)
        assert distance(stored, expected) == 0


@pytest.mark.filterwarnings("default:the cluster has no workers")
def test_a_command_waits_for_queued_workers_and_says_so(path, monkeypatch, no_summary_picture):
    monkeypatch.setattr("redxr.core.cluster._PATIENCE", 0)
    monkeypatch.setattr("redxr.cli.main.say", lambda text, err: told.append(text) or queue.scale(1))
    told = []
    with local_cluster(0, **IN_THIS_PROCESS) as queue:
        flags = "--particles", 8, "--out", path, "--scheduler", queue.scheduler_address
        assert "Saved" in command("run", *flags).stdout
    assert "the cluster has no workers" in told[0]


@pytest.mark.slow
def test_a_save_outlives_a_worker_that_hangs_and_dies_as_it_starts(path):
    with local_cluster() as cluster, Client(cluster) as client:
        victim = psutil.Process(max(client.run(os.getpid).values()))
        victim.suspend()
        threading.Timer(1, victim.kill).start()
        assert stepped(particles=8).red.save(path).sizes["particle"] == 8


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        (
            KilledWorker("task", SimpleNamespace(address="there"), 3),
            "more memory or a longer wall time",
        ),
        (ModuleNotFoundError("No module named 'my_forces'"), "my_forces.*same Python environment"),
        (None, "scheduler has ended"),
    ],
)
def test_a_clusters_failure_names_its_remedy(mishap, message, path, monkeypatch):
    def fail(*_):
        if mishap is None:
            client.cancel([Future(key, client) for key in list(client.futures)])
        raise mishap or OSError

    monkeypatch.setattr("redxr.archive.writing.filling.integrate", fail)
    with (
        local_cluster(1, **IN_THIS_PROCESS) as cluster,
        Client(cluster) as client,
        pytest.raises(RuntimeError, match=message) as caught,
    ):
        stepped(particles=8, duration=1e-13).red.save(path)
    assert "the same call resumes it" in caught.value.__notes__[-1]


@pytest.mark.slow
def test_events_draws_and_continuations_run_on_a_cluster(cluster, path):
    start = stats.norm(0, OSC.sigma_x / 4), 0
    options = {"particles": 40, "until": beyond(1.5 * OSC.sigma_x), "chunks": {"particle": 16}}
    first = stepped(initial=start, duration=1e-13, **options)
    expected = stepped(initial=first, duration=2e-13, **options).compute()
    assert 0 < expected.event_time[:, -1].count() < 40
    with Client(cluster):
        lazy, held = (
            stepped(initial=ds, duration=2e-13, **options) for ds in (first, first.persist())
        )
        for ds in (lazy, held, held.red.save(path), dask.compute(first, lazy)[1]):
            xr.testing.assert_equal(ds.compute(), expected)


def test_a_progress_bar_leaves_a_configuration_that_a_new_worker_can_be_sent(cluster):
    with Client(cluster), redxr.progress_bar():
        assert pickle.loads(pickle.dumps(dask.config.config))["scheduler"] == "dask.distributed"
        assert dask.config.deserialize(dask.config.serialize(dask.config.config))
        found = stepped(particles=8).compute()
    assert distance(found, stepped(particles=8)) == 0


@pytest.mark.slow
def test_a_notebooks_force_is_compiled_once_in_each_worker(cluster):
    namespace = {"__name__": "__main__"}
    exec(
        "import math\nK = 1e11\ndef cube(x): return math.pow(x, 3)\nforce = lambda x: -K * cube(x)",
        namespace,
    )
    system = oscillator(redxr.Force(namespace["force"]))
    ds = quietly(
        system,
        FIELD,
        particles=40,
        seed=1,
        times=[1e-14, 2e-14],
        initial="steady",
        chunks={"particle": 4, "time": 1},
    )

    def kernels():
        from redxr.systems.oscillator.kernels.lanes import block_kernel

        return block_kernel.cache_info().misses

    expected = ds.compute()
    with Client(cluster) as client:
        before = client.run(kernels)
        assert distance(ds.compute(), expected) == 0
        assert (
            max(count - before.get(worker, 0) for worker, count in client.run(kernels).items()) == 1
        )


def test_workers_with_another_version_or_without_redxr_are_refused(cluster, tmp_path):
    def pretend(version):
        import sys

        module = sys.__dict__.setdefault(
            "real_redxr", __import__("redxr") if version == "0.0" else None
        )
        sys.modules["redxr"], module.__version__ = version and module, version

    ds = redxr.simulate(OSC, FIELD, seed=1)
    with Client(cluster) as client:
        try:
            client.run(pretend, "0.0")
            for attempt in (ds.compute, lambda: ds.red.save(tmp_path / "a")):
                with pytest.raises(RuntimeError, match="redxr is 0.0 on .* same version"):
                    attempt()
            client.run(pretend, None)
            with (
                pytest.raises(RuntimeError, match="not installed"),
                scheduled(cluster.scheduler_address, None),
            ):
                pytest.fail("the cluster was accepted")
        finally:
            client.run(pretend, redxr.__version__)


# The bar appears with the first finished task, however quick the machine is.
PROMPT_BAR = """
import runpy, tqdm
from redxr.core import progress
progress.tqdm = lambda **options: tqdm.tqdm(**options | {"delay": 1e-6, "mininterval": 0})
runpy.run_module("redxr", run_name="__main__")
"""


@pytest.mark.slow
@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_terminal_shows_a_progress_bar(cluster, on_cluster, tmp_path):
    ours, theirs = pty.openpty()
    flags = ["--scheduler", cluster.scheduler_address] if on_cluster else []
    words = [sys.executable, "-c", PROMPT_BAR, "run", "--particles", "100", *flags]
    env = os.environ | {"TQDM_NCOLS": "100", "TQDM_NROWS": "30"}
    subprocess.run(
        words, cwd=tmp_path, stderr=theirs, stdout=subprocess.DEVNULL, env=env, check=True
    )
    os.set_blocking(ours, False)
    assert "saving run.zarr" in os.read(ours, 10_000).decode(errors="replace")


@pytest.mark.slow
def test_the_example_script(tmp_path):
    script = ROOT / "examples/cluster.py"
    output = subprocess.check_output(
        [sys.executable, script, tmp_path / "a.zarr", "256"], encoding="utf-8"
    )
    value, error = map(float, output.split("=")[1].split("±"))
    assert abs(value - 1) < 4 * error
