"""What a task must heed on any Dask scheduler: a cluster's workers, warnings and BLAS threads."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import dask.base
from threadpoolctl import ThreadpoolController

import redxr
from redxr.core.errors import ValidityWarning, warn

# What differs when the scheduler is a `distributed` cluster.


def active_client() -> Any:
    """The Client that computes collections now, or None."""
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
    """Each key's result, or None, as it comes.

    The cluster then forgets it, and so does not compute it again when its worker dies.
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
    """How many tasks the cluster has yet to run."""

    def count(dask_scheduler: Any) -> int:
        states = ("waiting", "queued", "processing", "no-worker")
        groups = dask_scheduler.task_groups.values()
        return sum(group.states.get(state, 0) for group in groups for state in states)

    return client.run_on_scheduler(count)


def lost_its_workers(error: BaseException) -> bool:
    """Whether a computation ended only because workers died, or the cluster was restarted."""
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


# BLAS on one thread inside tasks.


class _SerialBlas:
    """Holds BLAS to one thread while any task is inside: Dask owns the parallelism."""

    lock = threading.Lock()
    users = 0
    limit: Any = None


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread; unlike threadpoolctl alone, safely from several threads."""
    with _SerialBlas.lock:
        if not _SerialBlas.users:
            _SerialBlas.limit = _thread_pools().limit(limits=1, user_api="blas")
        _SerialBlas.users += 1
    try:
        yield
    finally:
        with _SerialBlas.lock:
            _SerialBlas.users -= 1
            if not _SerialBlas.users:
                _SerialBlas.limit.restore_original_limits()
