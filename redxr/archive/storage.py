"""The keys of an archive, wherever it is kept."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar
from urllib.parse import urlsplit

import numpy as np
from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ZipStore

from redxr.archive.stores import (
    Folder,
    Place,
    Remote,
    RemoteZip,
    ZarrStore,
    Zipped,
    is_folder,
    is_pattern,
    status_of,
    synchronous,
)
from redxr.core.arguments import shown
from redxr.core.errors import ArchiveError

Location = str | os.PathLike[str] | Store
Result = TypeVar("Result")


class Storage(NamedTuple):
    """The keys under `prefix`. A change has survived any crash once its method returns."""

    place: Place
    label: str  # for messages
    prefix: str = ""
    unflushed: list[str] | None = None  # within a batch, or never to be flushed

    def under(self, folder: str) -> "Storage":
        """Return the storage of the keys in `folder`."""
        return self._replace(prefix=f"{self.prefix}{folder}/")

    @contextmanager
    def batch(self) -> Iterator["Storage"]:
        """Yield a storage whose changes may reach the disk in any order, and all do by the end."""
        keys: list[str] = []
        yield self._replace(unflushed=keys)
        self.place.flush(keys)

    def with_folders(self, folders: Iterable[str]) -> "Storage":
        """Return the storage with these folders made, for writing many keys into them."""
        return self._replace(place=self.place.with_folders([self.prefix + f for f in folders]))

    def without_flushing(self) -> "Storage":
        """Return a storage that never flushes, for changes that need not survive a power cut."""
        return self._replace(unflushed=[])

    def _call_place(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """Call a method of the place, and raise an OSError for a failure that looks like damage.

        Readers take a ValueError or a KeyError for a malformed key, which may then be replaced.
        """
        try:
            return method(*arguments)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise OSError(f"{self.label} cannot be reached: {error!r}") from error

    def _changed(self, *keys: str) -> None:
        """Flush `keys` to the disk now, or note them for the end of the batch."""
        if self.unflushed is None:
            self.place.flush(keys)
        else:
            self.unflushed.extend(keys)

    def get(self, key: str, length: int | None = None) -> np.ndarray | None:
        """Return the bytes of `key`, or its first `length`, or None if it does not exist."""
        return self._call_place(self.place.read, self.prefix + key, length)

    def text(self, key: str) -> bytes | None:
        """Return the contents of a small `key`, or None if it does not exist."""
        found = self.get(key)
        return None if found is None else found.tobytes()

    def json(self, key: str) -> Any:
        """Return the JSON in `key`, or None if it does not exist. Other text is a ValueError."""
        try:
            found = self.text(key)
            return None if found is None else json.loads(found)
        except RecursionError:
            raise ValueError("it is nested too deeply") from None

    def has(self, key: str) -> bool:
        """Return True if a small `key` exists."""
        return self.get(key) is not None

    def set(self, key: str, *parts: Any) -> None:
        """Write `key`; on a disk or in an object store, it appears whole or not at all."""
        self.place.write(self.prefix + key, parts, urgent=self.unflushed is None)
        self._changed(self.prefix + key)

    def delete(self, key: str) -> None:
        """Remove `key` if it exists."""
        try:
            self.place.delete(self.prefix + key)
        except PermissionError:
            self._refuse_deleting(key)
        if not self.place.trusts_deletes and self.has(key):
            self._refuse_deleting(key)
        self._changed(self.prefix + key)

    def clear(self) -> None:
        """Remove every key of this folder."""
        assert self.prefix, "the root may hold a user's files"
        try:
            self.place.clear(self.prefix)
        except PermissionError:
            self._refuse_deleting("")
        left = [] if self.place.trusts_deletes else self.everything()
        if left:
            self._refuse_deleting(left[0])
        self._changed(self.prefix)

    def _refuse_deleting(self, key: str) -> NoReturn:
        raise ArchiveError(
            f"{self.label} does not let us delete {self.prefix}{key}, as a write must; grant that "
            "right (on S3, DeleteObject) and repeat the call, or save elsewhere"
        ) from None

    def move(self, key: str, target: "Storage") -> None:
        """Move `key` to another folder of the same place; on a disk, without using space."""
        self.place.move(self.prefix + key, target.prefix + key)
        self._changed(target.prefix + key)

    def names(self) -> list[str]:
        """Return the names of the files and folders directly inside."""
        return self._call_place(self.place.names, self.prefix)

    def everything(self) -> list[str]:
        """Return all keys, at any depth."""
        return self._call_place(self.place.everything, self.prefix)

    def sizes(self) -> dict[str, int]:
        """Return the size of each key in bytes, where a listing tells it."""
        return self._call_place(self.place.sizes, self.prefix)

    def modified(self, key: str) -> float | None:
        """Return when `key` was written, in s on the store's clock, or None if that is unknown."""
        return self._call_place(self.place.modified, self.prefix + key)

    def free_bytes(self) -> float:
        """Return the room left on a local disk, in bytes; it is infinite elsewhere."""
        return self.place.free_bytes()


def storage_at(path: Any, options: dict[str, Any] | None = None) -> Storage:
    """Return the storage that a user's path, URL or Zarr store names. Nothing is created."""
    if not isinstance(path, Store):
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f"path={shown(path)} is no place; give a path, a URL or a Zarr store")
        path = os.fspath(path).removeprefix("file://")
        if "://" in path:
            return Storage(_place_in(*url_to_fs(path, **options or {}), writable=True), path)
    if options:
        raise ValueError(
            f"storage_options apply to URLs, and path={shown(path)} is none; drop them"
        )
    if isinstance(path, str):
        return _local_storage(Path(path), writable=True)
    if isinstance(path, LocalStore):
        return _local_storage(path.root, writable=not path.read_only)
    if isinstance(path, ZipStore):
        return Storage(Zipped(path.path.expanduser().absolute(), path).checked(), str(path.path))
    if isinstance(path, FsspecStore):
        place = _place_in(synchronous(path.fs), path.path, writable=not path.read_only)
        return Storage(place, str(path))
    if "FsspecStore" in str(path) and is_pattern(str(path)) and not path.read_only:
        raise ArchiveError(f"{path} would take its path for a pattern; give the URL itself")
    return Storage(ZarrStore(path), str(path))


def _place_in(system: AbstractFileSystem, root: str, *, writable: bool) -> Place:
    """Return the place at `root` in an fsspec file system, as a Folder if that is the local one."""
    if type(system) is LocalFileSystem:  # it would write a file in place, and flush nothing
        return Folder(Path(root).absolute(), writable=writable)
    is_on_the_web = "http" in np.atleast_1d(system.protocol)
    name = urlsplit(root).path if is_on_the_web else root
    if name.lower().endswith(".zip"):
        try:
            details = system.info(root)
        except FileNotFoundError:
            details = {}
        if details.get("type") != "directory":  # as releases up to 0.2.0 wrote it
            return RemoteZip(system, root, details).checked()
    if is_on_the_web and ("?" in root or "#" in root):  # every key would be that same file
        raise ArchiveError(
            f"{root} has a query, and so names one file; give the URL of the archive's folder "
            "without it, or that of a zip file"
        )
    return Remote(system, root, writable=writable and not is_on_the_web)


def _local_storage(path: Path, *, writable: bool) -> Storage:
    """Return the storage of a local folder or zip file, and raise if another file is in the way."""
    root = path.expanduser().absolute()
    if root.suffix.lower() == ".zip" and not is_folder(root):
        return Storage(Zipped(root).checked(), str(path))
    nearest = next(filter(status_of, (root, *root.parents)), None)
    if nearest and not is_folder(nearest):
        raise ArchiveError(f"{nearest} is a file, and an archive is a folder; give another path")
    return Storage(Folder(root, writable=writable), str(path))
