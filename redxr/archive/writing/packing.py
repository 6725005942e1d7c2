"""Writing to a zip file, by way of a folder beside it, in which a write can be resumed."""

import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from zarr.buffer import cpu
from zarr.storage import ZipStore

from redxr.archive.format.inventory import keys_to_keep
from redxr.archive.format.keys import HOME, LEASES, OVERWRITTEN, STAMP
from redxr.archive.format.manifest import read_manifest
from redxr.archive.places.folder import Folder, draft_beside, flush_path, status_of
from redxr.archive.places.zarr_store import awaited
from redxr.archive.places.zipped import Zipped
from redxr.archive.storage import Storage
from redxr.archive.writing.lease import Lease, leased
from redxr.archive.writing.replacement import is_replacing, replace_with_incoming
from redxr.core.errors import ArchiveError

# It names the zip file if the folder holds all of it, or what follows it. While the folder is
# being filled or emptied it is blank, and only says that the folder is ours.
UNPACKED = f"{HOME}/unpacked"


def workplace(storage: Storage) -> Storage:
    """Where a write to `storage` happens."""
    if not isinstance(place := storage.place, Zipped):
        return storage
    folder = place.path.with_name(f"{place.path.name}.unfinished")
    return Storage(
        Folder(folder, writable=not (place.given and place.given.read_only)), storage.label
    )


@contextmanager
def writing(storage: Storage) -> Iterator[tuple[Storage, Lease]]:
    """The place to write to, and the right to; a zip file is replaced at the end, in one step."""
    with leased(work := workplace(storage)) as lease:
        if is_replacing(work):
            replace_with_incoming(work)
        if work is storage:
            yield storage, lease
            return
        assert isinstance(storage.place, Zipped)
        assert isinstance(work.place, Folder)
        if work.text(UNPACKED) != (edition := _edition(storage.place.path)):
            _unpack(storage, work)
            work.set(UNPACKED, edition)
        yield work, lease
        lease.check()
        _pack(work.place.root, keys_to_keep(work, read_manifest(work)), storage.place)
        _empty(work)
        shutil.rmtree(work.place.root)


def _edition(path: Path) -> bytes:
    status = status_of(path)
    return (
        f"{status.st_size} {status.st_mtime_ns}".encode() if status and status.st_size else b"new"
    )


def _empty(work: Storage) -> None:
    """Delete the folder's files, but for the leases and the mark that it is ours."""
    work.set(UNPACKED, b"")
    fleeting = work.fleeting()
    for key in work.everything():
        if not key.startswith((LEASES, UNPACKED)):
            fleeting.delete(key)
    for name in set(work.names()) - {HOME}:
        fleeting.under(name).clear()


def _unpack(storage: Storage, work: Storage) -> None:
    if set(work.names()) - {HOME} and not (work.has(UNPACKED) or work.has(STAMP)):
        raise ArchiveError(f"{storage.label}.unfinished is in the way; move it, or save elsewhere")
    _empty(work)
    with work.batch() as batch:
        for key in storage.everything():
            if not (Path(key).is_absolute() or ".." in Path(key).parts or key.startswith(LEASES)):
                batch.set(key, storage.get(key))


def _pack(folder: Path, keys: list[str], target: Zipped) -> None:
    draft = draft_beside(folder / HOME / "zip")
    try:
        with zipfile.ZipFile(draft, "w", strict_timestamps=False) as file:
            for key in sorted(keys):
                if not key.startswith((LEASES, UNPACKED, OVERWRITTEN)):
                    file.write(folder / key, key)
        flush_path(draft)
        if target.given:
            _close(target.given, draft_beside(draft))
        draft.replace(target.path)
    finally:
        draft.unlink(missing_ok=True)
    flush_path(target.path.parent)


def _close(store: ZipStore, scratch: Path) -> None:
    """Let the user's own `close` be neither an error nor a write to our file.

    A ZipStore that was never opened cannot be closed, and opening it may empty its file.
    """
    path, store.path = store.path, scratch
    try:
        awaited(store.set, scratch.name, cpu.Buffer.from_bytes(b""))
        store.close()
    finally:
        store.path = path
