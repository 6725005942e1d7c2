"""One writer at a time, on stores that have no locks.

A writer announces itself and then looks for others, so of two at once at least one sees the other.
No two machines' clocks are compared: a lease's age is told by the store that holds it.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from redxr.archive.format.manifest import LEASES
from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError

_HEARTBEAT = 10  # s between renewals of a lease
_EXPIRY = 60  # s; several renewals may be lost before a lease expires
_ATTEMPTS = 4  # two writers that see each other both step back, for a random time
_held: set[str] = set()  # the names of the leases that this process holds


class Lease(NamedTuple):
    """The right to write."""

    leases: Storage
    name: str

    def check(self) -> None:
        """Raise if the lease is gone, to stop a task whose writer has ended or been replaced."""
        if not self.leases.has(self.name):
            raise ArchiveError(
                f"{self.leases.label} is no longer ours to write: another writer has taken over, "
                "or this worker cannot see it; give a shared folder or a URL, and save again"
            )


def _machine() -> str:
    """Return a name for the host and the namespace in which this process's id is valid."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.exists() else ''}"


def _write_lease(lease: Lease) -> None:
    """Write the lease's file, which names this process.

    The times in it make each renewal differ from the last; only release 0.1.0 reads them.
    """
    holder = {
        "machine": _machine(),
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
        "seen": time.time(),
    }
    lease.leases.set(lease.name, json.dumps(holder).encode())


def _is_alive(lease: Lease, name: str, holder: dict[str, Any]) -> bool:
    """Return True if the `holder` of the other lease, called `name`, is still writing."""
    if holder["machine"] == _machine():
        if holder["pid"] == os.getpid():
            return name in _held
        try:
            if psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
    now, then = lease.leases.modified(lease.name), lease.leases.modified(name)
    if now is not None and then is not None and then - now < _HEARTBEAT:
        return now - then < _EXPIRY
    deadline = time.monotonic() + _EXPIRY  # without the store's clock, wait for a heartbeat
    found = lease.leases.json(name)
    while found == holder and time.monotonic() < deadline:
        time.sleep(_HEARTBEAT / 10)
        _write_lease(lease)
        found = lease.leases.json(name)
    return found not in (None, holder)


def _other_writer(lease: Lease) -> dict[str, Any] | None:
    """Return the details of another living writer, or None.

    Dead writers lose their lease, which stops their remaining tasks.
    """
    for name in lease.leases.names():
        if name != lease.name and "." not in name:
            with suppress(ValueError, KeyError, TypeError):
                holder = lease.leases.json(name)
                if holder and _is_alive(lease, name, holder):
                    return holder
            lease.leases.delete(name)
    return None


def _acquire(lease: Lease) -> None:
    """Take the lease, or raise if another writer is still there after a few attempts."""
    if not lease.leases.place.trusts_deletes:  # find out now, and not after the computing
        _write_lease(lease)
        lease.leases.delete(lease.name)
    for attempt in range(_ATTEMPTS):
        time.sleep(attempt * random.SystemRandom().uniform(0, 0.2))
        _write_lease(lease)
        if (other := _other_writer(lease)) is None:
            return
        lease.leases.delete(lease.name)
    assert other is not None
    raise ArchiveError(
        f"{lease.leases.label} is being written by process {other['pid']} on "
        f"{other['machine'].split()[0]}; wait for it, or save elsewhere. A writer that was "
        f"killed on another machine is forgotten after {_EXPIRY} s"
    )


def _renew(lease: Lease, ended: threading.Event) -> None:
    """Write the lease again at every heartbeat, until `ended` is set."""
    while not ended.wait(_HEARTBEAT):
        with suppress(Exception):  # an outage; each kind of store has its own errors
            if lease.leases.has(lease.name):
                _write_lease(lease)


@contextmanager
def _renewing(lease: Lease) -> Iterator[None]:
    """Keep renewing the lease in a thread, and add to an error that the write can be resumed."""
    ended = threading.Event()
    heartbeat = threading.Thread(target=_renew, args=(lease, ended), daemon=True)
    heartbeat.start()
    try:
        yield
    except BaseException as error:
        if not isinstance(error, ValueError | TypeError):
            label = lease.leases.label
            error.add_note(f"What was finished is kept in {label}; the same call resumes it.")
        raise
    finally:
        ended.set()
        heartbeat.join()


@contextmanager
def leased(storage: Storage) -> Iterator[Lease]:
    """Yield the right to be the only writer of `storage`, or raise."""
    if not storage.place.writable:
        raise ArchiveError(f"{storage.label} cannot be written; give a writable folder or store")
    lease = Lease(storage.under(LEASES).without_flushing(), uuid.uuid4().hex)
    _held.add(lease.name)
    try:
        _acquire(lease)
        with _renewing(lease):
            yield lease
    except BaseException:
        with suppress(Exception):  # it would hide the cause, and the lease expires
            lease.leases.delete(lease.name)
        raise
    else:
        lease.leases.delete(lease.name)
    finally:
        _held.discard(lease.name)
