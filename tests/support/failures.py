"""A disk on which a chosen call to the operating system fails."""

import builtins
import errno
import io
import math
import os
import sys
import uuid
from contextlib import contextmanager
from pathlib import Path

import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem

import redxr

CALLS = ("stat", "lstat", "fstat", "statvfs", "listdir", "open", "fsync")
CALLS += ("mkdir", "rename", "replace", "unlink", "remove", "rmdir")
ARCHIVE_CODE = str(Path(redxr.__file__).parent / "archive")


class Server(LocalFileSystem):
    """Takes the way of a URL, with fsspec's own `find` and `exists`. A key appears whole."""

    protocol = "server"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(os.fspath(path).removeprefix("server://"))

    def pipe_file(self, path, value, **options):
        draft = f"{self._parent(path)}/{uuid.uuid4().hex}.partial"
        super().pipe_file(draft, value)
        Path(draft).replace(path)


fsspec.register_implementation("server", Server, clobber=True)


def _callers():
    """The file and the number of each line of the archive's code that has led to this call."""
    frame, lines = sys._getframe(), []
    while frame := frame.f_back:
        if frame.f_code.co_filename.startswith(ARCHIVE_CODE):
            lines.append((frame.f_code.co_filename[len(ARCHIVE_CODE) + 1 :], frame.f_lineno))
    return tuple(dict.fromkeys(lines))


class Listing:
    """What `os.scandir` returns; it can fail after its first entry."""

    def __init__(self, entries, attempt):
        self.entries, self.attempt, self.count = entries, attempt, 0

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.entries.close()

    def __iter__(self):
        return self

    def __next__(self):
        self.count += 1
        if self.count == 2:
            self.attempt("readdir")
        return next(self.entries)


class File(io.FileIO):
    """A file that can fail in reading, in seeking, and halfway through a write."""

    def __init__(self, path, mode, attempt):
        super().__init__(path, mode)
        self.attempt = attempt

    def readinto(self, buffer):
        self.attempt("read")
        return super().readinto(buffer)

    def readall(self):
        self.attempt("read")
        return super().readall()

    def seek(self, *arguments):
        self.attempt("seek")
        return super().seek(*arguments)

    def write(self, data):
        try:
            self.attempt("write")
        except OSError:
            super().seek(-super().write(data[: len(data) // 2]), os.SEEK_CUR)
            raise
        return super().write(data)


@contextmanager
def failing(folder, at=None, *, lasting=False, code=errno.EIO):
    """Let call number `at` inside `folder` fail, and all later ones if the failure is `lasting`.

    It yields the list of calls so far. Without `at`, each comes with the lines that led to it.
    """
    calls, real_open, real_scandir, top = [], io.open, os.scandir, str(folder)

    def attempt(name):
        number = len(calls)
        calls.append((name, _callers() if at is None else ()))
        if at is not None and (number == at or (lasting and number > at)):
            raise OSError(code, f"{name} has failed")

    def is_inside(target, options):
        if isinstance(target, int) or options.get("dir_fd") is not None:
            return True  # nothing else uses descriptors meanwhile
        return os.fsdecode(target).startswith(top)

    def guarded(name, original):
        def call(target, *arguments, **options):
            if is_inside(target, options):
                attempt(name)
            return original(target, *arguments, **options)

        return call

    def scandir(target="."):
        if not is_inside(target, {}):
            return real_scandir(target)
        attempt("scandir")
        return Listing(real_scandir(target), attempt)

    def open_file(target, mode="r", *arguments, **options):
        if isinstance(target, int) or not is_inside(target, {}):
            return real_open(target, mode, *arguments, **options)
        attempt("open")
        kind = {"rb": io.BufferedReader, "wb": io.BufferedWriter}.get(mode, io.BufferedRandom)
        return kind(File(os.fspath(target), mode, attempt))

    with pytest.MonkeyPatch.context() as patch:
        for name in CALLS:
            patch.setattr(os, name, guarded(name, getattr(os, name)))
        patch.setattr(os, "scandir", scandir)
        patch.setattr(io, "open", open_file)
        patch.setattr(builtins, "open", open_file)
        try:
            yield calls
        finally:
            at = math.inf  # a file may stay open
