"""The memory limit, in imitated cgroups."""

import psutil
import pytest

import redxr
from redxr.core import memory
from tests.support.helpers import FIELD, OSC

JOB = "system.slice/slurmstepd.scope/job_7"
CGROUPS = {
    "a SLURM job": (
        f"0::/{JOB}/step_0/user/task_0",
        {f"{JOB}/memory.max": 16000, f"{JOB}/step_0/user/task_0/memory.max": "max"},
    ),
    "version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job_7/memory.limit_in_bytes": 16000,
            "memory/other/memory.limit_in_bytes": 1,
        },
    ),
    "a container": ("0::/", {"memory.max": 32000, "memory.high": 16000, "memory.low": 1}),
    "a container that sees the host's path": (
        "4:memory:/docker/abc",
        {"memory/memory.limit_in_bytes": 16000},
    ),
}


@pytest.mark.parametrize("kind", CGROUPS)
def test_batches_respect_a_cgroup(kind, tmp_path, monkeypatch):
    membership, limits = CGROUPS[kind]
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.memory_limit() == 16000
    with pytest.raises(ValueError, match="501 particles .* limit .* give a path"):
        redxr.run_until(redxr.simulate(OSC, FIELD, particles=501, seed=1), error=1e-9)


def test_without_cgroups_the_limit_is_the_machines_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.memory_limit() == psutil.virtual_memory().total
