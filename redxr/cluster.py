"""What differs when the scheduler is a `distributed` cluster."""

import sys
from typing import Any

import dask.base

import redxr
from redxr.errors import ValidityWarning, warn


def active_client() -> Any:
    """The Client that computes collections now, or None."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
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
