"""A Zarr store that raises where Zarr would fill a gap with NaN, or read another run."""

import asyncio
import json
import uuid
from collections.abc import AsyncIterator, Collection, Iterable
from contextlib import suppress
from typing import NoReturn

import numpy as np
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store

from redxr.archive.format.keys import ROOT
from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError
from redxr.ensemble.record import Record

WHY_ABSENT = (
    "xarray's to_zarr leaves out a chunk that is all NaN, as masked data may be, or all zeros, and "
    "a lost chunk looks the same; ds.red.save, or to_zarr(write_empty_chunks=True), tells them "
    "apart"
)


def is_metadata(key: str) -> bool:
    return (last := key.rpartition("/")[2]) == ROOT or last.startswith(".")


class GuardedStore(Store):
    """Read-only. It wraps no store, so that Zarr has no way around `get`."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, storage: Storage) -> None:
        super().__init__(read_only=True)
        self.storage = storage
        self.required: dict[str, Collection[str]] = {}  # the chunks of each variable
        self._token = uuid.uuid4().hex
        self._attributes_key = ROOT if storage.has(ROOT) else ".zattrs"
        self._attributes = storage.text(self._attributes_key)
        self._labels = self._first_labels()

    def __dask_tokenize__(self) -> str:
        """Give each opening its own Dask keys: neither sizes nor times reveal every rewrite."""
        return self._token

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def __str__(self) -> str:
        return self.storage.label

    def _read(self, key: str) -> np.ndarray | None:
        found = self.storage.get(key)
        if is_metadata(key):
            return found
        if self._holds_another_run():
            raise ArchiveError(
                f"{self} was written again after this Dataset was opened; open it again"
            )
        name, _, chunk = key.partition("/")
        if found is None and chunk in self.required.get(name, ()):
            raise ArchiveError(
                f"{self} is damaged: the chunk {key} is missing; write it again, or pass "
                f"partial=True to read what is left. {WHY_ABSENT}"
            )
        return found

    def _first_labels(self) -> tuple[bytes | None, ...]:
        """Return the first chunk of the ids and of the times, which appending leaves as it is."""
        chunk = "c/0" if self._attributes_key == ROOT else "0"
        return tuple(self.storage.text(f"{name}/{chunk}") for name in ("particle", "time"))

    def _holds_another_run(self) -> bool:
        """Return True if the samples no longer belong to the labels that were read on opening."""

        def run_in(text: bytes) -> tuple[object, ...]:
            plain = json.loads(text)
            record = Record.of(plain["attributes"] if self._attributes_key == ROOT else plain)
            return record.model_text, record.seed

        now = self.storage.text(self._attributes_key)
        if now and self._attributes and now != self._attributes:
            with suppress(ValueError, KeyError, TypeError):
                before, after = run_in(self._attributes), run_in(now)
                if before[0] and after[0]:
                    return before != after or self._labels != self._first_labels()
        return False

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await asyncio.to_thread(self._read, key)
        if found is None:
            return None
        if isinstance(byte_range, RangeByteRequest):
            found = found[byte_range.start : byte_range.end]
        elif isinstance(byte_range, OffsetByteRequest):
            found = found[byte_range.offset :]
        elif byte_range is not None:
            found = found[-byte_range.suffix :]
        return prototype.buffer.from_bytes(found.tobytes())

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.storage.has, key)

    async def set(self, key: str, value: Buffer) -> NoReturn:
        raise PermissionError(f"{self} is open for reading")

    async def delete(self, key: str) -> NoReturn:
        raise PermissionError(f"{self} is open for reading")

    def _folder(self, prefix: str) -> Storage:
        return self.storage.under(prefix.rstrip("/")) if prefix else self.storage

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.to_thread((folder := self._folder(prefix)).everything):
            yield folder.prefix + key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._folder(prefix).names):
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
