"""Putting a finished archive in the place of other data, or into a zip file.

Each step survives a crash. A zip file is written by way of a folder beside it, in which a write can
be resumed.
"""

import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from zarr.buffer import cpu
from zarr.storage import ZipStore

from redxr.archive.format.manifest import (
    BLOCKS,
    CHECKPOINTS,
    HOME,
    INCOMING,
    LAYOUT,
    LEASES,
    MANIFEST,
    OVERWRITTEN,
    ROOT,
    STAMP,
    DamagedManifestError,
    read_manifest,
)
from redxr.archive.format.reading import keys_to_keep
from redxr.archive.storage import Storage
from redxr.archive.stores import Folder, Zipped, draft_beside, flush_path, run_coroutine, status_of
from redxr.archive.writing.lease import Lease, leased
from redxr.core.errors import ArchiveError

# Keys in the incoming folder. "ready" lists the folders to delete, and is null once they are gone.
# In version 1 it holds 1, and "cleared" follows.
_READY = "ready"
_CLEARED = "cleared"

_METADATA = (ROOT, ".zgroup", ".zarray", ".zattrs", ".zmetadata")

# A key in a zip file's working folder. It holds the file's revision once all of that is unpacked.
# While the folder is being filled or emptied it is blank, and only says that the folder is ours.
UNPACKED = f"{HOME}/unpacked"


def is_replacing(storage: Storage) -> bool:
    """Return True if a replacement has begun and not ended."""
    return storage.under(INCOMING).has(_READY)


def finish_replacement(storage: Storage) -> bool:
    """Finish a replacement whose writer has died, and return True if there was one."""
    if not is_replacing(storage):
        return False
    try:
        with leased(storage):
            if found := is_replacing(storage):
                _move_into_place(storage)
            return found
    except (ArchiveError, OSError) as error:
        raise ArchiveError(
            f"{storage.label} is unfinished: its new data is whole but not yet in place, and "
            f"cannot be put there now ({error}). Any redxr that may write to it will do that"
        ) from None


def replace_with_incoming(storage: Storage) -> None:
    """Replace the Zarr data in `storage` by the finished archive in its incoming folder."""
    if not is_replacing(storage):
        storage.under(INCOMING).delete(_CLEARED)
        storage.under(INCOMING).set(_READY, json.dumps(_old_arrays(storage)).encode())
    _move_into_place(storage)


def _move_into_place(storage: Storage) -> None:
    """Delete the old data and move the incoming archive into its place, resuming at any step."""
    incoming = storage.under(INCOMING)
    try:
        folders = incoming.json(_READY)
    except ValueError:  # its write was cut short, so nothing has been moved yet
        folders = _old_arrays(storage)
    if folders is not None:
        if not incoming.has(_CLEARED):
            _delete_old_data(
                storage, folders if isinstance(folders, list) else _old_arrays(storage)
            )
        incoming.set(_READY, b"null")
    incoming.delete(_CLEARED)
    manifest = None
    with suppress(DamagedManifestError):  # which opening the result reports
        manifest = read_manifest(incoming) or read_manifest(storage)
    keys = keys_to_keep(incoming, manifest)
    with incoming.batch() as batch:
        for key in keys:
            if key not in (_READY, ROOT):
                batch.move(key, storage)
    if ROOT in keys:
        incoming.move(ROOT, storage)
    incoming.clear()


def _is_array(storage: Storage) -> bool:
    """Return True if the folder is a Zarr array, in version 2 or 3 of Zarr's format."""
    with suppress(TypeError, ValueError, KeyError):
        return storage.json(ROOT)["node_type"] == "array"
    return storage.has(".zarray")


def _old_arrays(storage: Storage) -> list[str]:
    """Return the folders of the old Zarr group's arrays. Other files and nested archives stay."""
    folders = set()
    with suppress(ArchiveError):
        if manifest := read_manifest(storage):
            folders = {grid.name for grid in manifest.grids}
    if not (folders or any(storage.has(key) for key in (*_METADATA, MANIFEST))):
        return []
    names = set(storage.names()) - set(_METADATA)
    return sorted(name for name in names if name in folders or _is_array(storage.under(name)))


def _delete_old_data(storage: Storage, folders: list[str]) -> None:
    """Delete the old metadata, and then the arrays in `folders`, the records and the manifest."""
    # From here on, no Zarr reader opens the old data, and Datasets that are open on it refuse.
    with storage.batch() as batch:
        for key in (*_METADATA, STAMP):
            batch.delete(key)
    with storage.batch() as batch:
        for folder in (*set(folders) & set(storage.names()), BLOCKS, CHECKPOINTS, LAYOUT):
            batch.under(folder).clear()
        batch.delete(MANIFEST)


# Writing to a zip file.


def working_storage(storage: Storage) -> Storage:
    """Return the storage that a write goes to: `storage`, or a folder beside a zip file."""
    place = storage.place
    if not isinstance(place, Zipped):
        return storage
    folder = place.path.with_name(f"{place.path.name}.unfinished")
    return Storage(
        Folder(folder, writable=not (place.given and place.given.read_only)), storage.label
    )


@contextmanager
def writing(storage: Storage) -> Iterator[tuple[Storage, Lease]]:
    """Yield the storage to write to and its lease. A zip file is replaced at the end, at once."""
    work = working_storage(storage)
    with leased(work) as lease:
        if is_replacing(work):
            replace_with_incoming(work)
        if work is storage:
            yield storage, lease
            return
        assert isinstance(storage.place, Zipped)
        assert isinstance(work.place, Folder)
        revision = _zip_revision(storage.place.path)
        if work.text(UNPACKED) != revision:
            _unpack(storage, work)
            work.set(UNPACKED, revision)
        yield work, lease
        lease.check()
        _pack(work.place.root, keys_to_keep(work, read_manifest(work)), storage.place)
        _empty(work)
        shutil.rmtree(work.place.root)


def _zip_revision(path: Path) -> bytes:
    """Return the size and time of a zip file, which tell whether it has changed."""
    status = status_of(path)
    return (
        f"{status.st_size} {status.st_mtime_ns}".encode() if status and status.st_size else b"new"
    )


def _empty(work: Storage) -> None:
    """Delete the folder's files, but for the leases and the mark that it is ours."""
    work.set(UNPACKED, b"")
    unflushed = work.without_flushing()
    for key in work.everything():
        if not key.startswith((LEASES, UNPACKED)):
            unflushed.delete(key)
    for name in set(work.names()) - {HOME}:
        unflushed.under(name).clear()


def _unpack(storage: Storage, work: Storage) -> None:
    """Fill the working folder with the zip file's keys, but for any that would lie outside it."""
    if set(work.names()) - {HOME} and not (work.has(UNPACKED) or work.has(STAMP)):
        raise ArchiveError(f"{storage.label}.unfinished is in the way; move it, or save elsewhere")
    _empty(work)
    with work.batch() as batch:
        for key in storage.everything():
            if not (Path(key).is_absolute() or ".." in Path(key).parts or key.startswith(LEASES)):
                batch.set(key, storage.get(key))


def _pack(folder: Path, keys: list[str], target: Zipped) -> None:
    """Zip the `keys` of `folder`, and put the result in the place of `target` in one step."""
    draft = draft_beside(folder / HOME / "zip")
    try:
        with zipfile.ZipFile(draft, "w", strict_timestamps=False) as file:
            for key in sorted(keys):
                if not key.startswith((LEASES, UNPACKED, OVERWRITTEN)):
                    file.write(folder / key, key)
        flush_path(draft)
        if target.given:
            _close_users_store(target.given, draft_beside(draft))
        draft.replace(target.path)
    finally:
        draft.unlink(missing_ok=True)
    flush_path(target.path.parent)


def _close_users_store(store: ZipStore, scratch: Path) -> None:
    """Let the user's own `close` be neither an error nor a write to our file.

    A ZipStore that was never opened cannot be closed, and opening it may empty its file.
    """
    path = store.path
    store.path = scratch
    try:
        run_coroutine(store.set, scratch.name, cpu.Buffer.from_bytes(b""))
        store.close()
    finally:
        store.path = path
