"""A zip file. It is only read: a write goes to a folder, which is then packed."""

import os
import zipfile
import zlib
from functools import lru_cache
from pathlib import Path

import numpy as np
from zarr.storage import ZipStore

from redxr.archive.places.base import Place, as_bytes
from redxr.archive.places.folder import status_of
from redxr.core.errors import ArchiveError


@lru_cache(maxsize=4)
def _opened(path: Path, *_: int) -> tuple[zipfile.ZipFile, str]:
    """The file, and the one folder that holds all of it, as when a folder is zipped."""
    try:
        file = zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        if isinstance(error.__context__, OSError):  # zipfile's name for a read that failed
            raise error.__context__ from None
        raise ArchiveError(
            f"{path} is no zip file, or is cut short or still open; close or restore it, or give "
            "another path"
        ) from None
    tops = {"".join(name.partition("/")[:2]) for name in file.namelist()} - {"__MACOSX/"}
    return file, tops.pop() if len(tops) == 1 and min(tops).endswith("/") else ""


class Zipped(Place):
    """`path` is absolute. `given` is the user's store, if there is one."""

    writable = False

    def __init__(self, path: Path, given: ZipStore | None = None) -> None:
        self.path, self.given = path, given

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return Zipped, (self.path,)  # unpickling a ZipStore in mode "w" empties its file

    def checked(self) -> "Zipped":
        """Return this place once the file's directory has been read, if there is a file."""
        _opened.cache_clear()  # a file can be written again within one tick of the clock
        self._file()
        return self

    def _file(self) -> tuple[zipfile.ZipFile, str] | None:
        if (status := status_of(self.path)) is None or not status.st_size:
            return None
        return _opened(
            self.path, status.st_ino, status.st_mtime_ns, status.st_ctime_ns, os.getpid()
        )

    def read(self, key: str, length: int | None) -> np.ndarray | None:
        if (found := self._file()) is None:
            return None
        try:
            with found[0].open(found[1] + key) as stream:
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
        folder = found[1] + prefix
        inside = (name for name in found[0].namelist() if name.startswith(folder))
        return [name.removeprefix(folder) for name in inside if not name.endswith("/")]
