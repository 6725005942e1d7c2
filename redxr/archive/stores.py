"""The places that can hold an archive: a folder, a zip file, a URL or any Zarr store."""

import errno
import io
import math
import os
import re
import shutil
import stat
import uuid
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from fsspec import AbstractFileSystem
from fsspec.asyn import get_loop, sync
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import RangeByteRequest, Store
from zarr.buffer import cpu
from zarr.storage import ZipStore

from redxr.core.errors import ArchiveError

# The only errors that mean that nothing is there.
_ABSENT = (FileNotFoundError, NotADirectoryError)
_ABSENT_AT_URL = (FileNotFoundError, NotADirectoryError, IsADirectoryError)

_OBJECT_STORES = {"s3", "gs", "abfs"}  # their `find` is one flat listing, and no walk


class Place(ABC):
    """What an archive needs of the folder or store that holds it: keys and their bytes.

    It is sent to workers. A `prefix` is empty, or ends in a slash.

    None or an empty list always means that nothing is there. A failure to find out must raise,
    because what seems absent is written over or deleted.
    """

    writable = True
    advice = "give a writable folder or store"  # if it is not writable
    trusts_deletes = False  # whether a deletion that fails is sure to raise

    @abstractmethod
    def read(self, key: str, length: int | None) -> np.ndarray | None:
        """Return the bytes of `key`, or its first `length`, or None if it does not exist."""

    @abstractmethod
    def names(self, prefix: str) -> list[str]:
        """Return the names of the files and folders directly inside `prefix`."""

    @abstractmethod
    def everything(self, prefix: str) -> list[str]:
        """Return all keys inside `prefix`, at any depth, without the prefix."""

    def sizes(self, prefix: str) -> dict[str, int]:
        """Return the size in bytes of each key inside `prefix`, where a listing tells it."""
        return {}

    def write(self, key: str, parts: Sequence[Any], *, urgent: bool) -> None:
        """Let `key` appear whole or not at all; unless `urgent`, `flush` will follow."""
        raise NotImplementedError

    def delete(self, key: str) -> None:
        """Remove `key` if it exists."""
        raise NotImplementedError

    def clear(self, prefix: str) -> None:
        """Remove all keys inside."""
        raise NotImplementedError

    def move(self, key: str, target: str) -> None:
        """Give `key` another name."""
        if (value := self.read(key, None)) is not None:
            self.write(target, [value], urgent=True)
            self.delete(key)

    def flush(self, keys: Sequence[str]) -> None:  # noqa: B027
        """Make what was done to `keys` survive a power cut, where it might not."""

    def with_folders(self, prefixes: Sequence[str]) -> "Place":
        """Return this place with these folders on the disk, which makes a `flush` in them quick."""
        return self

    def modified(self, key: str) -> float | None:
        """Return when `key` was written, in s on the store's clock, or None if that is unknown."""
        return None

    def free_bytes(self) -> float:
        """Return the room that is left, in bytes."""
        return math.inf


def as_bytes(data: bytes) -> np.ndarray:
    """Return `data` as an array of bytes, like the one from `Place.read`."""
    return np.frombuffer(data, np.uint8)


# A folder on a disk.
#
# `os.walk`, `glob`, `exists` and `is_dir` take some or all errors for absence, and are not used.


def is_draft(key: str) -> bool:
    """Return True if `key` is the temporary name of a file that was being written."""
    return bool(re.search(r"(^|/)[0-9a-f]{32}\.partial$", key))


def draft_beside(path: Path) -> Path:
    """Return a temporary name under which to write `path` until it is whole."""
    return path.with_name(f"{uuid.uuid4().hex}.partial")


def status_of(path: Path) -> os.stat_result | None:
    """Return the status of a file or folder, or None if there is none. Other errors raise."""
    try:
        return path.stat()
    except _ABSENT:
        return None


def is_folder(path: Path) -> bool:
    """Return True if `path` is a folder. A failure to find out raises."""
    status = status_of(path)
    return status is not None and stat.S_ISDIR(status.st_mode)


def _entries(folder: Path | str) -> list[os.DirEntry[str]]:
    """Return the files and folders directly inside `folder`, or none if it does not exist."""
    try:
        with os.scandir(folder) as entries:
            return list(entries)
    except _ABSENT:
        return []


def _files(folder: Path | str, prefix: str = "") -> Iterator[str]:
    """Yield the key of each file at any depth. Links to folders are not followed."""
    for entry in _entries(folder):
        if not entry.is_dir():
            yield prefix + entry.name
        elif not entry.is_symlink():
            yield from _files(entry.path, f"{prefix}{entry.name}/")


def flush_path(path: Path) -> None:
    """Put a file, or a folder's list of names, on the disk."""
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except _ABSENT:
        return
    except PermissionError:
        if is_folder(path):  # Windows opens none, and a parent may be closed to us
            return
        raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


class Folder(Place):
    """A folder at the absolute path `root`. The first write makes it, and reading does not."""

    trusts_deletes = True

    def __init__(self, root: Path, *, writable: bool = True) -> None:
        self.root = root
        self.writable = writable
        self._on_disk: set[Path] = set()  # folders whose own names need no more flushing

    def read(self, key: str, length: int | None) -> np.ndarray | None:
        try:
            with (self.root / key).open("rb") as stream:
                size = os.fstat(stream.fileno()).st_size if length is None else length
                buffer = np.empty(size, np.uint8)
                return buffer[: stream.readinto(buffer.data)]
        except (*_ABSENT, IsADirectoryError):
            return None

    def names(self, prefix: str) -> list[str]:
        return [entry.name for entry in _entries(self.root / prefix)]

    def everything(self, prefix: str) -> list[str]:
        return list(_files(self.root / prefix))

    def sizes(self, prefix: str) -> dict[str, int]:
        keys = (key for key in self.everything(prefix) if not is_draft(key))
        return {key: (self.root / prefix / key).stat().st_size for key in keys}

    def write(self, key: str, parts: Sequence[Any], *, urgent: bool) -> None:
        path = self.root / key
        draft = draft_beside(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                stream.writelines(parts)
                stream.flush()
                if hasattr(os, "posix_fadvise"):  # sets the disk to work without waiting for it
                    os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            if urgent or status_of(path):  # or a power cut could leave neither version
                flush_path(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def delete(self, key: str) -> None:
        with suppress(*_ABSENT):
            (self.root / key).unlink()

    def clear(self, prefix: str) -> None:
        if is_folder(self.root / prefix):
            shutil.rmtree(self.root / prefix)

    def move(self, key: str, target: str) -> None:
        (self.root / target).parent.mkdir(parents=True, exist_ok=True)
        (self.root / key).replace(self.root / target)

    def flush(self, keys: Sequence[str]) -> None:
        folders: dict[Path, None] = {}
        for key in keys:
            flush_path(self.root / key)
            for folder in (*(self.root / each for each in Path(key).parents), self.root.parent):
                folders[folder] = None
                if folder in self._on_disk:
                    break
        for folder in folders:
            flush_path(folder)

    def with_folders(self, prefixes: Sequence[str]) -> "Folder":
        prepared = Folder(self.root, writable=self.writable)
        for prefix in prefixes:
            (self.root / prefix).mkdir(parents=True, exist_ok=True)
        prepared.flush(prefixes)
        prepared._on_disk = {self.root / prefix for prefix in prefixes}
        return prepared

    def modified(self, key: str) -> float | None:
        status = status_of(self.root / key)
        return status.st_mtime if status else None

    def free_bytes(self) -> float:
        nearest = next(filter(status_of, (self.root, *self.root.parents)))
        try:
            usage = shutil.disk_usage(nearest)
        except OSError:  # a full disk is then found by writing
            return math.inf
        return usage.free if usage.total else math.inf  # many FUSE mounts report no size


# A zip file. It is only read: a write goes to a folder, which is then packed.


class _UnheldFile(io.RawIOBase):
    """A file that is opened anew for each read, as Windows replaces or deletes no open one."""

    def __init__(self, system: AbstractFileSystem, path: str, size: int) -> None:
        self._read = partial(system.cat_file, path)
        self._size = size
        self._position = 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        end = self._size if size < 0 else min(start + size, self._size)
        data = self._read(start=start, end=end) if start < end else b""
        if len(data) == self._size:  # a server that ignores ranges sends it all
            data = data[start:end]
        self._position += len(data)
        return data


@lru_cache(maxsize=4)
def _open_zip(
    system: AbstractFileSystem, path: str, size: int, *_: Any
) -> tuple[zipfile.ZipFile, str]:
    """Return the zip file, and the one folder that holds all of it, or "" if none does.

    Zipping a folder gives such a file. The further arguments only keep cached results apart.
    """
    try:
        file = zipfile.ZipFile(_UnheldFile(system, path, size))
    except zipfile.BadZipFile as error:
        if isinstance(error.__context__, OSError):  # zipfile's name for a read that failed
            raise error.__context__ from None
        raise ArchiveError(
            f"{path} is no zip file, or is cut short or still open; close or restore it, or give "
            "another path"
        ) from None
    tops = {"".join(name.partition("/")[:2]) for name in file.namelist()} - {"__MACOSX/"}
    return file, tops.pop() if len(tops) == 1 and min(tops).endswith("/") else ""


class _Zip(Place):
    """The keys in a zip file."""

    writable = False

    @abstractmethod
    def _file(self) -> tuple[zipfile.ZipFile, str] | None:
        """Return the zip file and its top folder, or None if it is absent or empty."""

    def checked(self) -> Self:
        """Return this place once the file's directory has been read, if there is a file."""
        _open_zip.cache_clear()  # a file can be written again within one tick of the clock
        self._file()
        return self

    def read(self, key: str, length: int | None) -> np.ndarray | None:
        if (found := self._file()) is None:
            return None
        file, top_folder = found
        try:
            with file.open(top_folder + key) as stream:
                return as_bytes(stream.read(-1 if length is None else length))
        except KeyError:
            return None
        except (zipfile.BadZipFile, zlib.error, EOFError):
            return as_bytes(b"")  # which fails every check

    def names(self, prefix: str) -> list[str]:
        return sorted({key.partition("/")[0] for key in self.everything(prefix)})

    def everything(self, prefix: str) -> list[str]:
        if (found := self._file()) is None:
            return []
        file, top_folder = found
        folder = top_folder + prefix
        inside = (name for name in file.namelist() if name.startswith(folder))
        return [name.removeprefix(folder) for name in inside if not name.endswith("/")]


class Zipped(_Zip):
    """A zip file at the absolute `path`. `given` is the user's ZipStore, if there is one."""

    def __init__(self, path: Path, given: ZipStore | None = None) -> None:
        self.path = path
        self.given = given

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return Zipped, (self.path,)  # unpickling a ZipStore in mode "w" empties its file

    def _file(self) -> tuple[zipfile.ZipFile, str] | None:
        status = status_of(self.path)
        if status is None or not status.st_size:
            return None
        revision = status.st_ino, status.st_mtime_ns, status.st_ctime_ns, os.getpid()
        return _open_zip(LocalFileSystem(), str(self.path), status.st_size, *revision)


class RemoteZip(_Zip):
    """A zip file in an fsspec file system, with the `details` that it had when it was found."""

    advice = "a zip file at a URL is only read; save it on a disk and upload it, or drop the .zip"

    def __init__(self, system: AbstractFileSystem, path: str, details: dict[str, Any]) -> None:
        self.system = system
        self.path = path
        self.details = details

    def _file(self) -> tuple[zipfile.ZipFile, str] | None:
        if not self.details.get("size"):
            return None
        return _open_zip(
            self.system, self.path, self.details["size"], repr(self.details), os.getpid()
        )


# A folder of an fsspec file system, such as S3.
#
# Many of fsspec's methods take a path for a pattern. None of those gets one that could be. Others,
# such as `walk`, `exists` and most kinds of `find`, take an error for absence, and are not used.


def is_pattern(path: str) -> bool:
    """Return True if fsspec might take `path` for a pattern that matches other paths."""
    return bool(re.search(r"[*?\[]", path))


def synchronous(system: AbstractFileSystem) -> AbstractFileSystem:
    """Return the synchronous version of a file system that Zarr has made asynchronous."""
    if isinstance(system, AsyncFileSystemWrapper):
        return system.sync_fs
    return type(system)(*system.storage_args, **system.storage_options | {"asynchronous": False})


class Remote(Place):
    """The keys under `root` in an fsspec file system."""

    def __init__(self, system: AbstractFileSystem, root: str, *, writable: bool = True) -> None:
        self.system = system
        self.root = root.rstrip("/") + "/"
        self.writable = writable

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
        sizes = {}
        for path, details in self._files(self.root + prefix):
            key = path.lstrip("/")
            if key.startswith(folder) and not key.endswith("/"):
                sizes[key.removeprefix(folder)] = details["size"]
        return sizes

    def write(self, key: str, parts: Sequence[Any], *, urgent: bool) -> None:
        path = self.root + key
        data = b"".join(parts)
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


# Any Zarr store, through its public methods.


async def _collect(keys: AsyncIterator[str]) -> list[str]:
    return [key async for key in keys]


def run_coroutine(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a coroutine and return its result, also in a notebook, whose event loop is running."""
    return sync(get_loop(), function, *arguments)


class ZarrStore(Place):
    """A store that is neither a folder, a URL nor a zip file."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.writable = not store.read_only and store.supports_deletes

    def read(self, key: str, length: int | None) -> np.ndarray | None:
        part = None if length is None else RangeByteRequest(0, length)
        if (found := run_coroutine(self.store.get, key, cpu.buffer_prototype, part)) is None:
            return None
        view = found.as_numpy_array().view(np.uint8)
        view.flags.writeable = False  # it may be the store's own memory
        return view

    def names(self, prefix: str) -> list[str]:
        return [name for name in run_coroutine(_collect, self.store.list_dir(prefix)) if name]

    def everything(self, prefix: str) -> list[str]:
        keys = run_coroutine(_collect, self.store.list_prefix(prefix))
        return [key.removeprefix(prefix) for key in keys if key.startswith(prefix)]

    def write(self, key: str, parts: Sequence[Any], *, urgent: bool) -> None:
        run_coroutine(self.store.set, key, cpu.Buffer.from_bytes(b"".join(parts)))

    def delete(self, key: str) -> None:
        run_coroutine(self.store.delete, key)

    def clear(self, prefix: str) -> None:
        run_coroutine(self.store.delete_dir, prefix)
