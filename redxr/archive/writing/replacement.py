"""Putting a finished archive in the place of other data. Each step survives a crash."""

import json
from contextlib import suppress

from redxr.archive.format.inventory import keys_to_keep
from redxr.archive.format.keys import BLOCKS, INCOMING, LAYOUT, MANIFEST, ROOT, STAMP
from redxr.archive.format.manifest import DamagedManifestError, read_manifest
from redxr.archive.storage import Storage
from redxr.archive.writing.lease import leased
from redxr.core.errors import ArchiveError

# "ready" lists the folders to delete, and is null once they are gone. In version 1 it holds 1,
# and "cleared" follows.
_READY, _CLEARED = "ready", "cleared"
_METADATA = (ROOT, ".zgroup", ".zarray", ".zattrs", ".zmetadata")


def is_replacing(storage: Storage) -> bool:
    """Whether a replacement has begun and not ended."""
    return storage.under(INCOMING).has(_READY)


def settle(storage: Storage) -> bool:
    """End a replacement whose writer has died, and say whether there was one."""
    if not is_replacing(storage):
        return False
    try:
        with leased(storage):
            if found := is_replacing(storage):
                _exchange(storage)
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
    _exchange(storage)


def _exchange(storage: Storage) -> None:
    incoming = storage.under(INCOMING)
    try:
        folders = incoming.json(_READY)
    except ValueError:  # its write was cut short, so nothing has been moved yet
        folders = _old_arrays(storage)
    if folders is not None:
        if not incoming.has(_CLEARED):
            _clear(storage, folders if isinstance(folders, list) else _old_arrays(storage))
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
    with suppress(TypeError, ValueError, KeyError):
        return storage.json(ROOT)["node_type"] == "array"
    return storage.has(".zarray")


def _old_arrays(storage: Storage) -> list[str]:
    """The old group's own. Other files, and archives inside the folder, stay."""
    folders = set()
    with suppress(ArchiveError):
        if manifest := read_manifest(storage):
            folders = {grid.name for grid in manifest.grids}
    if not (folders or any(storage.has(key) for key in (*_METADATA, MANIFEST))):
        return []
    names = set(storage.names()) - set(_METADATA)
    return sorted(name for name in names if name in folders or _is_array(storage.under(name)))


def _clear(storage: Storage, folders: list[str]) -> None:
    # From here on, no Zarr reader opens the old data, and Datasets that are open on it refuse.
    with storage.batch() as batch:
        for key in (*_METADATA, STAMP):
            batch.delete(key)
    with storage.batch() as batch:
        for folder in (*set(folders) & set(storage.names()), BLOCKS, LAYOUT):
            batch.under(folder).clear()
        batch.delete(MANIFEST)
