"""The examples for SLURM, as they are shipped, with their jobs killed in the middle of a block.

`make test-slurm` starts the cluster that they need.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import redxr
from tests.support import ROOT
from tests.support.helpers import distance

# These submit and cancel jobs, which must never happen on a real cluster.
pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif("REDXR_TEST_SLURM" not in os.environ, reason="run `make test-slurm`"),
]

EXAMPLES = ROOT / "examples/slurm"
SECONDS = 9  # of computing for the run's one block, which so outlasts its first checkpoint


def simulated(duration):
    system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.01)])
    return redxr.simulate(system, redxr.ContinuousField(), particles=16, seed=1, duration=duration)


@pytest.fixture(scope="module")
def whole():
    """The uninterrupted run, with a duration that suits this machine's speed."""
    pilot = simulated(3e-10)
    pilot.compute()
    start = time.process_time()
    pilot.compute()
    return simulated(3e-11 * round(10 * SECONDS / (time.process_time() - start))).compute()


@pytest.fixture(autouse=True)
def _run_file(whole, in_tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    Path("run.toml").write_text(
        f"particles = 16\nseed = 1\nduration = {whole.time.item()!r}\n"
        '[field]\ntype = "continuous"\n[[forces]]\ntype = "quartic"\nbeta = 0.01\n'
    )
    yield
    slurm("scancel", "--me")


def slurm(*words):
    return subprocess.check_output(list(map(str, words)), text=True).strip()


def submit(*words):
    return slurm("sbatch", "--parsable", *words)


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline, [log.read_text() for log in Path().glob("*.[lo]*")]
        time.sleep(0.1)
    return found


def wait_for_all_jobs():
    wait_for(lambda: not slurm("squeue", "--noheader"))


def shares_kept(archive):
    """The thousandths of its block that each checkpoint holds."""
    suffixes = (file.suffix[1:] for file in Path(archive).glob("redxr/checkpoints/*"))
    return [int(suffix) for suffix in suffixes if suffix.isdecimal()]


def wait_for_a_checkpoint(archive):
    wait_for(lambda: shares_kept(archive) or Path(archive, "zarr.json").exists())
    assert shares_kept(archive)


def assert_goes_on_from_its_checkpoint(archive):
    """Watch an archive until it is finished: work that began again would show a smaller share."""
    (first,) = shares_kept(archive)
    assert 0 < first < 999
    assert not list(Path(archive).glob("redxr/blocks/*"))

    def is_finished():
        assert min(shares_kept(archive), default=first) >= first
        return Path(archive, "zarr.json").exists()

    wait_for(is_finished)


def test_a_chain_of_jobs(whole):
    job = submit("--array=1-2%1", EXAMPLES / "run.sbatch", "run.toml")
    wait_for_a_checkpoint("run.zarr")
    slurm("scancel", f"{job}_1")
    wait_for(lambda: not list(Path().glob("run.zarr/redxr/leases/*")))
    assert_goes_on_from_its_checkpoint("run.zarr")
    wait_for_all_jobs()
    assert distance(redxr.open_zarr("run.zarr"), whole) == 0
    assert "Saved run.zarr" in Path(f"redxr-{job}-2.log").read_text()


def test_an_array_of_parts(whole):
    parts = EXAMPLES / "parts.sbatch", 2, "run.toml"
    job = submit("--array=1-2", *parts)
    wait_for(Path("parts/2.zarr/redxr/blocks").exists)
    time.sleep(SECONDS / 4)
    slurm("scancel", f"{job}_2")
    wait_for(lambda: f"{job}_2" not in slurm("squeue", "--noheader"))
    again = submit("--array=2", *parts)
    submit(f"--dependency=afterok:{job}_1:{again}", EXAMPLES / "merge.sbatch", "run.zarr")
    assert_goes_on_from_its_checkpoint("parts/2.zarr")
    wait_for_all_jobs()
    assert distance(redxr.open_zarr("run.zarr"), whole) == 0
    assert redxr.rebuild("run.zarr").sizes == whole.sizes


def test_workers_from_dask_jobqueue(whole, monkeypatch):
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS", repr(on_loopback))
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__WORKER_EXTRA_ARGS", repr(["--host 127.0.0.1"]))
    monkeypatch.setenv("DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT", "1s")
    arguments = ["run.zarr", "16", f"{whole.time.item()!r} s", "1"]
    with subprocess.Popen([sys.executable, EXAMPLES / "jobqueue.py", *arguments]) as script:
        try:
            wait_for_a_checkpoint("run.zarr")
            slurm("scancel", "--me")
            assert_goes_on_from_its_checkpoint("run.zarr")
            assert script.wait(100) == 0
        finally:
            script.kill()
    assert len(list(Path().glob("slurm-*.out"))) == 2
    assert distance(redxr.open_zarr("run.zarr"), whole) == 0
