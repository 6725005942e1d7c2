"""The memory that this process may use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_ROOT = Path("/")
# For versions 2 and 1 of cgroups: the controller's name, its folder, and the files with its limits.
_CONTROLLERS = {
    "": ("sys/fs/cgroup", ("memory.max", "memory.high")),
    "memory": ("sys/fs/cgroup/memory", ("memory.limit_in_bytes",)),
}


def memory_limit() -> int:
    """Return the machine's memory in bytes, or the limit of a container or batch job if less."""
    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's cgroup and of those above it.

    `distributed.system.MEMORY_LIMIT` reads only the topmost, but SLURM limits a job far below.
    """
    try:
        lines = (_ROOT / "proc/self/cgroup").read_text("utf-8", "surrogateescape").splitlines()
    except OSError:  # not Linux
        return
    for _, names, path in (line.split(":", 2) for line in lines):
        group = PurePosixPath(path.lstrip("/"))
        for name in _CONTROLLERS.keys() & names.split(","):
            folder, files = _CONTROLLERS[name]
            for each in (group, *group.parents):
                for file in files:
                    with suppress(OSError, ValueError):  # it is missing, or says "max"
                        yield int((_ROOT / folder / each / file).read_bytes())
