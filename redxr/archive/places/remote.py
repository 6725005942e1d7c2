"""A folder of an fsspec file system, such as S3.

Many of fsspec's methods take a path for a pattern. None of those gets one that could be. Others,
such as `walk`, `exists` and most kinds of `find`, take an error for absence, and are not used.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from fsspec import AbstractFileSystem
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

from redxr.archive.places.base import Place, as_bytes

_ABSENT_AT_URL = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_OBJECT_STORES = {"s3", "gs", "abfs"}  # their `find` is one flat listing, and no walk


def is_pattern(path: str) -> bool:
    """Whether fsspec might take `path` for other paths."""
    return bool(re.search(r"[*?\[]", path))


def blocking(system: AbstractFileSystem) -> AbstractFileSystem:
    """The twin, for ordinary calls, of a file system that Zarr has made asynchronous."""
    if isinstance(system, AsyncFileSystemWrapper):
        return system.sync_fs
    return type(system)(*system.storage_args, **system.storage_options | {"asynchronous": False})


class Remote(Place):
    """The keys under `root`."""

    def __init__(self, system: AbstractFileSystem, root: str, *, writable: bool = True) -> None:
        self.system, self.root, self.writable = system, root.rstrip("/") + "/", writable

    def read(self, key: str, length: int | None) -> np.ndarray | None:
        part = {} if length is None else {"start": 0, "end": length}
        try:
            return as_bytes(self.system.cat_file(self.root + key, **part))
        except _ABSENT_AT_URL:
            return None
        except OSError as error:
            if part and "not satisfiable" in str(error):  # S3, of an empty key
                return as_bytes(b"")
            raise

    def _entries(self, folder: str) -> list[dict[str, Any]]:
        """Return the details of the files and folders directly inside `folder`."""
        try:
            entries = self.system.ls(folder, detail=True)
        except _ABSENT_AT_URL:
            return []
        return [entry for entry in entries if entry["name"].strip("/") != folder.strip("/")]

    def _files(self, folder: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield the path and the details of each file at any depth."""
        if _OBJECT_STORES.intersection(np.atleast_1d(self.system.protocol)):
            yield from self.system.find(folder, detail=True).items()
            return
        for entry in self._entries(folder):
            if entry["type"] == "directory":
                yield from self._files(entry["name"])
            else:
                yield entry["name"], entry

    def names(self, prefix: str) -> list[str]:
        self.system.invalidate_cache()
        entries = self._entries(self.root + prefix)
        return [entry["name"].strip("/").rpartition("/")[2] for entry in entries]

    def everything(self, prefix: str) -> list[str]:
        return list(self.sizes(prefix))

    def sizes(self, prefix: str) -> dict[str, int]:
        folder = (self.root + prefix).lstrip("/")
        self.system.invalidate_cache()
        return {
            key.removeprefix(folder): details["size"]
            for path, details in self._files(self.root + prefix)
            if (key := path.lstrip("/")).startswith(folder) and not key.endswith("/")
        }

    def write(self, key: str, parts: Sequence[Any], *, urgent: bool) -> None:
        path, data = self.root + key, b"".join(parts)
        try:
            self.system.pipe_file(path, data)
        except FileNotFoundError:
            if self.system.async_impl:  # an object store has no folders, so its bucket is missing
                raise
            self.system.makedirs(path.rpartition("/")[0], exist_ok=True)
            self.system.pipe_file(path, data)

    def delete(self, key: str) -> None:
        with suppress(*_ABSENT_AT_URL):
            self.system.rm_file(self.root + key)

    def clear(self, prefix: str) -> None:
        keys = [prefix + key for key in self.everything(prefix)]
        if any(is_pattern(self.root + key) for key in keys):
            for key in keys:
                self.delete(key)
        elif keys:
            self.system.rm([self.root + key for key in keys])

    def modified(self, key: str) -> float | None:
        self.system.invalidate_cache()
        with suppress(NotImplementedError, *_ABSENT_AT_URL):
            return self.system.modified(self.root + key).timestamp()
        return None
