"""What differs when the scheduler is a `distributed` cluster."""

import sys
from collections.abc import Iterator
from typing import Any

import dask.base

import redxr
from redxr.core.errors import ValidityWarning, warn


def active_client() -> Any:
    """Return the `distributed.Client` that is Dask's current scheduler, or None."""
    scheduler = dask.base.get_scheduler()
    owner = getattr(scheduler, "__self__", None) or getattr(scheduler, "client", None)
    return owner if hasattr(owner, "scheduler_info") else None


def check_workers(client: Any) -> None:
    """Refuse a cluster whose scheduler or workers lack this version of redxr."""

    def version() -> str:  # local, so that it is sent by value and runs without redxr
        try:
            return str(__import__("redxr").__version__)
        except ImportError:
            return "not installed"

    require_version(client.run_on_scheduler(version), redxr.__version__, "the scheduler")
    for worker, found in client.run(version).items():
        require_version(found, redxr.__version__, f"the worker {worker}")


def require_version(found: str, wanted: str, where: str) -> None:
    """Refuse to mix versions, whose numbers might differ."""
    if found != wanted:
        raise RuntimeError(
            f"redxr is {found} on {where} and {wanted} on the client; "
            "install the same version on the scheduler and all workers"
        )


def as_finished(client: Any, graph: Any, keys: list[Any], *, results: bool) -> Iterator[Any]:
    """Compute `keys` on the cluster, and yield each result as it comes, or None unless `results`.

    The cluster then forgets that result, and so does not compute it again when its worker dies.
    """
    from distributed import as_completed

    check_workers(client)
    futures = client.get(graph, keys, sync=False)
    try:
        for batch in as_completed(futures).batches():
            for future in batch:
                yield future.result() if results or future.status != "finished" else None
                future.release()
    finally:
        for future in futures:
            future.release()


def tasks_left(client: Any) -> int:
    """Return the number of tasks that the cluster has yet to run."""

    def count(dask_scheduler: Any) -> int:
        states = ("waiting", "queued", "processing", "no-worker")
        groups = dask_scheduler.task_groups.values()
        return sum(group.states.get(state, 0) for group in groups for state in states)

    return client.run_on_scheduler(count)


def lost_its_workers(error: BaseException) -> bool:
    """Return True if a computation ended only because workers died or the cluster restarted."""
    distributed = sys.modules.get("distributed")
    killed = distributed is not None and isinstance(error, distributed.KilledWorker)
    return killed or getattr(error, "reason", None) == "scheduler-restart"


def warn_from_task(message: str) -> None:
    """Warn the user, also from a worker in another process."""
    if distributed := sys.modules.get("distributed"):
        try:
            distributed.get_worker()
        except ValueError:
            pass
        else:
            distributed.warn(message, ValidityWarning)
            return
    warn(message)
