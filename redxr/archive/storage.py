"""The keys of an archive, wherever it is kept."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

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
    ZarrStore,
    Zipped,
    blocking,
    is_folder,
    is_pattern,
    status_of,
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
        """The keys in a folder."""
        return self._replace(prefix=f"{self.prefix}{folder}/")

    @contextmanager
    def batch(self) -> Iterator["Storage"]:
        """For changes that may reach the disk in any order, and have all done so at the end."""
        keys: list[str] = []
        yield self._replace(unflushed=keys)
        self.place.flush(keys)

    def fleeting(self) -> "Storage":
        """For keys that need not outlive the machine."""
        return self._replace(unflushed=[])

    def _ask(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """Call a method of the place, and raise an OSError for a failure that looks like damage.

        Readers take a ValueError or a KeyError for a malformed key, which may then be replaced.
        """
        try:
            return method(*arguments)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise OSError(f"{self.label} cannot be reached: {error!r}") from error

    def _changed(self, *keys: str) -> None:
        if self.unflushed is None:
            self.place.flush(keys)
        else:
            self.unflushed.extend(keys)

    def get(self, key: str, length: int | None = None) -> np.ndarray | None:
        """The bytes of `key`, or its first `length`, or None."""
        return self._ask(self.place.read, self.prefix + key, length)

    def text(self, key: str) -> bytes | None:
        """The contents of a small `key`, or None."""
        return None if (found := self.get(key)) is None else found.tobytes()

    def json(self, key: str) -> Any:
        """The JSON in `key`, or None. Anything else there is a ValueError."""
        try:
            return None if (found := self.text(key)) is None else json.loads(found)
        except RecursionError:
            raise ValueError("it is nested too deeply") from None

    def has(self, key: str) -> bool:
        """Whether a small `key` exists."""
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
        if not self.place.trusts_deletes and (left := self.everything()):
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
        """The files and folders directly inside."""
        return self._ask(self.place.names, self.prefix)

    def everything(self) -> list[str]:
        """All keys, at any depth."""
        return self._ask(self.place.everything, self.prefix)

    def sizes(self) -> dict[str, int]:
        """The bytes in each key, where a listing tells them."""
        return self._ask(self.place.sizes, self.prefix)

    def modified(self, key: str) -> float | None:
        """When `key` was written, in seconds on the store's own clock, if it tells."""
        return self._ask(self.place.modified, self.prefix + key)

    def free_bytes(self) -> float:
        """The room left on a local disk; infinite elsewhere."""
        return self.place.free_bytes()


def storage_at(path: Any, options: dict[str, Any] | None = None) -> Storage:
    """The storage that a user's path, URL or Zarr store names. Nothing is created."""
    if not isinstance(path, Store):
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f"path={shown(path)} is no place; give a path, a URL or a Zarr store")
        if "://" in (path := os.fspath(path).removeprefix("file://")):
            return Storage(_place_in(*url_to_fs(path, **options or {}), writable=True), path)
    if options:
        raise ValueError(
            f"storage_options apply to URLs, and path={shown(path)} is none; drop them"
        )
    if isinstance(path, str):
        return _local(Path(path), writable=True)
    if isinstance(path, LocalStore):
        return _local(path.root, writable=not path.read_only)
    if isinstance(path, ZipStore):
        return Storage(Zipped(path.path.expanduser().absolute(), path).checked(), str(path.path))
    if isinstance(path, FsspecStore):
        place = _place_in(blocking(path.fs), path.path, writable=not path.read_only)
        return Storage(place, str(path))
    if "FsspecStore" in str(path) and is_pattern(str(path)) and not path.read_only:
        raise ArchiveError(f"{path} would take its path for a pattern; give the URL itself")
    return Storage(ZarrStore(path), str(path))


def _place_in(system: AbstractFileSystem, root: str, *, writable: bool) -> Place:
    if type(system) is LocalFileSystem:  # it would write a file in place, and flush nothing
        return Folder(Path(root).absolute(), writable=writable)
    return Remote(system, root, writable=writable)


def _local(path: Path, *, writable: bool) -> Storage:
    root = path.expanduser().absolute()
    if root.suffix.lower() == ".zip" and not is_folder(root):
        return Storage(Zipped(root).checked(), str(path))
    nearest = next(filter(status_of, (root, *root.parents)), None)
    if nearest and not is_folder(nearest):
        raise ArchiveError(f"{nearest} is a file, and an archive is a folder; give another path")
    return Storage(Folder(root, writable=writable), str(path))
