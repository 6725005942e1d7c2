"""A folder on a disk.

`os.walk`, `glob`, `exists` and `is_dir` take some or all errors for absence, and are not used.
"""

import errno
import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from redxr.archive.places.base import Place

_ABSENT = (FileNotFoundError, NotADirectoryError)


def is_draft(key: str) -> bool:
    """Whether `key` is a file that was being written."""
    return bool(re.search(r"(^|/)[0-9a-f]{32}\.partial$", key))


def draft_beside(path: Path) -> Path:
    """A name under which to write `path` until it is whole."""
    return path.with_name(f"{uuid.uuid4().hex}.partial")


def status_of(path: Path) -> os.stat_result | None:
    """Return the status of a file or folder, or None if there is none. Other errors raise."""
    try:
        return path.stat()
    except _ABSENT:
        return None


def is_folder(path: Path) -> bool:
    """Return True if `path` is a folder. A failure to find out raises."""
    return (status := status_of(path)) is not None and stat.S_ISDIR(status.st_mode)


def _entries(folder: Path | str) -> list[os.DirEntry[str]]:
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
    """It is made by the first write, and not by looking at it. `root` is absolute."""

    trusts_deletes = True

    def __init__(self, root: Path, *, writable: bool = True) -> None:
        self.root, self.writable = root, writable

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
        files = [self.root / key for key in keys]
        folders = {self.root / folder for key in keys for folder in Path(key).parents}
        for path in (*files, *folders, self.root.parent):
            flush_path(path)

    def modified(self, key: str) -> float | None:
        return status.st_mtime if (status := status_of(self.root / key)) else None

    def free_bytes(self) -> float:
        return shutil.disk_usage(next(filter(status_of, (self.root, *self.root.parents)))).free
