"""What differs when the scheduler is a `distributed` cluster."""

import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import dask.base

import redxr
from redxr.core.errors import ValidityWarning, warn

_ANSWER_SECONDS = 5  # for which the workers may take to tell their version
_POLL_SECONDS = 0.02  # between two looks at the tasks of a cluster that has none finished
_PATIENCE = 15  # s without any worker, after which the user is told


class WorkersLostError(RuntimeError):
    """A computation ended only because workers died, or because the cluster restarted."""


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
    with suppress(TimeoutError):  # a worker may hang or die just now, and each task checks again
        answers = client.run(version, on_error="ignore", callback_timeout=_ANSWER_SECONDS)
        for worker, found in answers.items():
            require_version(found, redxr.__version__, f"the worker {worker}")


def require_version(found: str, wanted: str, where: str) -> None:
    """Refuse to mix versions, whose numbers might differ."""
    if found != wanted:
        raise RuntimeError(
            f"redxr is {found} on {where} and {wanted} on the client; "
            "install the same version on the scheduler and all workers"
        )


@contextmanager
def with_remedies() -> Iterator[None]:
    """Turn the errors of a cluster itself into ones that say what to do."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise WorkersLostError(
            "the workers keep dying before they get anything done, as when they run out of "
            "memory or time. Look at their logs, and give them more memory or a longer wall "
            "time, or give smaller chunks"
        ) from error
    except (CancelledError, CommClosedError) as error:
        if getattr(error, "reason", None) == "scheduler-restart":
            raise WorkersLostError("the cluster was restarted; repeat the call") from error
        raise RuntimeError(
            "the cluster's scheduler has ended, or has cancelled the work. Start the cluster "
            "again, with a scheduler that outlasts its workers, and repeat the call"
        ) from error
    except ImportError as error:
        raise RuntimeError(
            f"a worker or the scheduler lacks a module ({error}); give them the same Python "
            "environment as this process, with redxr and any module that defines your functions"
        ) from error


class WorkerWatch:
    """Tells the user when a cluster has had no workers for some time."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._last_seen = self._last_asked = time.monotonic()
        self.is_idle = False

    def look(self) -> None:
        """Ask the scheduler for its workers, at most once a second, and warn if it has none."""
        now = time.monotonic()
        if now - self._last_asked < 1:
            return
        self._last_asked = now
        if self._client.status != "running":
            raise CancelledError
        with suppress(OSError):  # a lost scheduler cancels the tasks, which reports it
            if self._client.scheduler_info(n_workers=0)["total_threads"]:
                self._last_seen = now
        was_idle, self.is_idle = self.is_idle, now - self._last_seen > _PATIENCE
        if self.is_idle and not was_idle:
            warnings.warn(
                "the cluster has no workers, so this waits for some. They may be in a queue. If "
                "their jobs have ended, start more: cluster.adapt(minimum_jobs=N, maximum_jobs=N) "
                "replaces jobs at their wall time, and cluster.scale does not",
                RuntimeWarning,
                stacklevel=1,
            )


def as_finished(
    client: Any, graph: Any, keys: list[Any], watch: WorkerWatch, *, results: bool
) -> Iterator[Any]:
    """Compute `keys` on the cluster, and yield each result as it comes, or None unless `results`.

    The cluster then forgets that result, and so does not compute it again when its worker dies.
    """
    from distributed import as_completed

    with with_remedies():
        check_workers(client)
        futures = client.get(graph, keys, sync=False)
        try:
            finished = as_completed(futures)
            while not finished.is_empty():
                watch.look()
                if not finished.has_ready():
                    time.sleep(_POLL_SECONDS)
                for future in finished.next_batch(block=False):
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
