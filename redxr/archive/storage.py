"""A place for an archive, as keys and bytes, on any Zarr store."""

import json
import os
import re
import shutil
import uuid
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from zarr.abc.store import Store
from zarr.buffer import cpu
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from redxr.arguments import shown
from redxr.errors import ArchiveError

Location = str | os.PathLike[str] | Store


def is_draft(key: str) -> bool:
    """Whether `key` is a file that was being written."""
    return bool(re.search(r"(^|/)[0-9a-f]{32}\.partial$", key))


async def _collect(keys: AsyncIterator[str]) -> list[str]:
    return [key async for key in keys]


class Storage(NamedTuple):
    """The keys under `prefix`. It is sent to workers, so a local path in it is absolute."""

    store: Store
    label: str  # for messages
    prefix: str = ""

    def under(self, folder: str) -> "Storage":
        """The keys in a folder."""
        return self._replace(prefix=f"{self.prefix}{folder}/")

    def get(self, key: str) -> np.ndarray | None:
        """The bytes of `key`, or None."""
        found = sync(self.store.get(self.prefix + key, cpu.buffer_prototype))
        return None if found is None else found.as_numpy_array().view(np.uint8)

    def json(self, key: str) -> Any:
        """The JSON in `key`, or None."""
        return None if (found := self.get(key)) is None else json.loads(found.tobytes())

    def has(self, key: str) -> bool:
        """Whether a small `key` exists."""
        return self.get(key) is not None

    def set(self, key: str, *parts: Any) -> None:
        """Write `key`; on a disk or in an object store, it appears whole or not at all."""
        if not isinstance(self.store, LocalStore):
            joined = cpu.Buffer.from_bytes(b"".join(parts))
            sync(self.store.set(self.prefix + key, joined))
            return
        # As Zarr would do it, but without joining the parts, which takes as long as writing them.
        path = self.store.root / (self.prefix + key)
        draft = path.with_name(f"{uuid.uuid4().hex}.partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                stream.writelines(parts)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def delete(self, key: str) -> None:
        """Remove `key` if it exists."""
        sync(self.store.delete(self.prefix + key))

    def clear(self) -> None:
        """Remove every key of this folder."""
        assert self.prefix, "the root may hold a user's files"
        sync(self.store.delete_dir(self.prefix))

    def move(self, key: str, target: "Storage") -> None:
        """Move `key` to another folder of the same store; on a disk, without using space."""
        if isinstance(self.store, LocalStore):
            destination = self.store.root / (target.prefix + key)
            destination.parent.mkdir(parents=True, exist_ok=True)
            (self.store.root / (self.prefix + key)).replace(destination)
        elif (value := self.get(key)) is not None:
            target.set(key, value)
            self.delete(key)

    def _forget_listings(self) -> None:
        if isinstance(self.store, FsspecStore):
            self.store.fs.invalidate_cache()

    def names(self) -> list[str]:
        """The files and folders directly inside."""
        self._forget_listings()
        return [name for name in sync(_collect(self.store.list_dir(self.prefix))) if name]

    def everything(self) -> list[str]:
        """All keys, at any depth."""
        self._forget_listings()
        keys = sync(_collect(self.store.list_prefix(self.prefix)))
        return [key.removeprefix(self.prefix) for key in keys]

    def free_bytes(self) -> float:
        """The room left on a local disk; infinite elsewhere."""
        local = isinstance(self.store, LocalStore) and self.store.root
        return shutil.disk_usage(local).free if local else np.inf


def storage_at(path: Any, options: dict[str, Any] | None = None) -> Storage:
    """The storage that a user's path, URL or Zarr store names. Nothing is created."""
    if isinstance(path, Store):
        store = path
    elif not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f"path={shown(path)} is no place; give a path, a URL or a Zarr store")
    elif "://" in (text := os.fspath(path).removeprefix("file://")):
        return Storage(FsspecStore.from_url(text.rstrip("/"), options), text)
    else:
        store = LocalStore(text)
    if options:
        raise ValueError(
            f"storage_options apply to URLs, and path={shown(path)} is none; drop them"
        )
    if not isinstance(store, LocalStore):
        return Storage(store, str(store))
    root = store.root.expanduser().absolute()
    if file := next((part for part in (root, *root.parents) if part.is_file()), None):
        raise ArchiveError(f"{file} is a file, and an archive is a folder; give another path")
    return Storage(_LazyFolder(root, read_only=store.read_only), str(store.root))


class _LazyFolder(LocalStore):
    """A local store whose folder is made by the first write, and not by looking at it."""

    root: Path

    async def _open(self, **_: Any) -> None:
        self._is_open = True
