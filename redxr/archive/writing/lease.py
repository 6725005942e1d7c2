"""One writer at a time, on stores that have no locks.

A writer announces itself and then looks for others, so of two at once at least one sees the other.
No two machines' clocks are compared: a lease's age is told by the store that holds it.
"""

import json
import os
import random
import signal
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import psutil

from redxr.archive.format.manifest import LEASES
from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError
from redxr.core.progress import log

_HEARTBEAT = 10  # s between renewals of a lease
_EXPIRY = 60  # s; several renewals may be lost before a lease expires
_ATTEMPTS = 4  # two writers that see each other both step back, for a random time
_STOP_SECONDS = 3  # for which a failed or interrupted write lets its tasks store a checkpoint
_EXIT_SECONDS = 4.5  # after SIGTERM, when the process ends whatever it is doing

_held: set[str] = set()  # the names of the leases that this process holds
_stopped: set[str] = set()  # and of those whose writes have failed or been interrupted
_tasks: list[str] = []  # the lease of each task that is running in this process


class Lease(NamedTuple):
    """The right to write."""

    leases: Storage
    name: str

    def is_held(self) -> bool:
        """Return True unless the writer has ended or been replaced."""
        return self.leases.has(self.name)

    def check(self, *, finishing: bool = False) -> None:
        """Raise if the lease is gone, or the write has stopped and the task is not `finishing`."""
        if (self.name in _stopped and not finishing) or not self.is_held():
            raise ArchiveError(
                f"{self.leases.label} is no longer ours to write: another writer has taken over, "
                "or this worker cannot see it; give a shared folder or a URL, and save again"
            )

    @contextmanager
    def task(self) -> Iterator[None]:
        """Mark the work of a task, which a write that is stopped waits for a moment."""
        _tasks.append(self.name)
        try:
            self.check()
            yield
        finally:
            _tasks.remove(self.name)


def has_running_tasks() -> bool:
    """Return True if a task of a write is still running in this process, as while it compiles."""
    return bool(_tasks)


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
    is_local = holder["machine"] == _machine()
    if is_local:
        if holder["pid"] == os.getpid():
            return name in _held
        try:
            if psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
    now, then = lease.leases.modified(lease.name), lease.leases.modified(name)
    age = now - then if now is not None and then is not None and then - now < _HEARTBEAT else None
    if age is not None and (is_local or age >= _EXPIRY):
        return age < _EXPIRY
    # It may have been killed just now, as a requeued job's is. Only its next heartbeat tells.
    log(f"waiting up to {_EXPIRY} s to see if the last writer of {lease.leases.label} still runs")
    deadline = time.monotonic() + _EXPIRY - (age or 0)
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
        is_listed = lease.name in lease.leases.names()
        lease.leases.delete(lease.name)
        if not is_listed:
            raise ArchiveError(
                f"{lease.leases.label} does not list its files, which a write needs to see other "
                "writers and old data; grant that right, or save elsewhere and copy the result"
            )
    for attempt in range(_ATTEMPTS):
        time.sleep(attempt * random.SystemRandom().uniform(0, 0.2))
        _write_lease(lease)
        started = time.monotonic()
        if (other := _other_writer(lease)) is None:
            return
        lease.leases.delete(lease.name)
        if time.monotonic() - started > _HEARTBEAT / 5:  # it has not just come, and stays
            break
    assert other is not None
    raise ArchiveError(
        f"{lease.leases.label} is being written by process {other['pid']} on "
        f"{other['machine'].split()[0]}; wait for it, or save elsewhere"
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
            note = f"What was finished is kept in {lease.leases.label}; the same call resumes it."
            error.add_note(note)
            if isinstance(error, SystemExit):  # which prints nothing
                log(f"Stopped. {note}")
        raise
    finally:
        ended.set()
        heartbeat.join()


def _exit_on_sigterm(number: int, _: Any) -> NoReturn:
    """Unwind as for `sys.exit`, and let the signal end the process if that takes too long."""
    signal.signal(number, signal.SIG_DFL)
    timer = threading.Timer(_EXIT_SECONDS, os.kill, (os.getpid(), number))
    timer.daemon = True
    timer.start()
    raise SystemExit(128 + number)


@contextmanager
def _catching_sigterm() -> Iterator[None]:
    """Let SIGTERM, with which a batch system ends a job, leave time to give up the lease.

    A program's own handler stays, and only the main thread can set one.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _exit_on_sigterm)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _stop_tasks(lease: Lease) -> None:
    """Tell the tasks in this process to stop, and wait a moment until they have."""
    _stopped.add(lease.name)
    deadline = time.monotonic() + _STOP_SECONDS
    while lease.name in _tasks and time.monotonic() < deadline:
        time.sleep(0.01)


@contextmanager
def leased(storage: Storage) -> Iterator[Lease]:
    """Yield the right to be the only writer of `storage`, or raise."""
    if not storage.place.writable:
        raise ArchiveError(f"{storage.label} cannot be written; {storage.place.advice}")
    lease = Lease(storage.under(LEASES).without_flushing(), uuid.uuid4().hex)
    _held.add(lease.name)
    with _catching_sigterm():
        try:
            _acquire(lease)
            with _renewing(lease):
                yield lease
        except BaseException:
            try:
                _stop_tasks(lease)
            finally:
                with suppress(Exception):  # it would hide the cause, and the lease expires
                    lease.leases.delete(lease.name)
            raise
        else:
            lease.leases.delete(lease.name)
        finally:
            _held.discard(lease.name)
