"""Opening an archive as a lazy Dataset, and reporting its condition."""

import json
import math
import threading
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task, TaskRef
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from redxr.archive.compat.format_1 import require_same_profile
from redxr.archive.format.manifest import (
    INCOMING,
    LAYOUT,
    MANIFEST,
    ROOT,
    ROOT_COPY,
    Grid,
    Manifest,
    plan_in,
    read_manifest,
)
from redxr.archive.format.reading import (
    Layout,
    Reader,
    appended_arrays,
    broken_keys,
    is_redundant,
    lists_nothing,
    missing_pieces,
    read_layout,
    remedy,
    size_of,
)
from redxr.archive.format.records import (
    ANNOUNCED,
    PARTICLE,
    Piece,
    broken_ids,
    covers,
    names_by_place,
    pieces_of,
)
from redxr.archive.plain import open_plain, open_with_xarray, with_live_coordinates
from redxr.archive.storage import Location, Storage, storage_at
from redxr.archive.writing.checkpoints import work_in_checkpoints
from redxr.archive.writing.content import ARCHIVE_TASKS, is_published
from redxr.archive.writing.replacement import finish_replacement, working_storage
from redxr.core.arguments import flag
from redxr.core.errors import ArchiveError, warn
from redxr.ensemble.graph import DeferredTasks, RunLayer, array_of_blocks

_CUTS_TRIED = 50  # end times tried for an archive's intact part; each costs a pass over the gaps


def stored_attributes(storage: Storage, manifest: Manifest | None) -> xr.Dataset:
    """Return a Dataset of the archive's attributes, even if coordinates or manifest are damaged."""
    layout = (
        read_layout(storage, manifest, with_redundant=True)
        if manifest
        else {ROOT: storage.text(ROOT)}
    )
    if (root := layout[ROOT] or layout.get(ROOT_COPY)) is None:
        return xr.Dataset()
    found = _decoded({ROOT: root}, storage.label, decode_times=False, create_default_indexes=False)
    return xr.Dataset(
        {name: ((), 0, v.attrs) for name, v in found.variables.items()}, attrs=found.attrs
    )


def _decoded(layout: Layout, label: str, **options: Any) -> xr.Dataset:
    """Return the Dataset that xarray makes of a layout in memory, without the variables' data."""
    keys: Any = {key: cpu.Buffer.from_bytes(value) for key, value in layout.items() if value}
    return open_with_xarray(
        MemoryStore(keys, read_only=True), label, consolidated=True, chunks=None, **options
    )


def dataset_in(storage: Storage, manifest: Manifest) -> xr.Dataset:
    """Return the lazy Dataset of an archive.

    Zarr decodes the verified layout. The variables' chunks never pass through it.
    """
    reader = Reader(storage, manifest)
    layout = read_layout(storage, manifest, with_redundant=False)
    if broken := [key for key in broken_keys(layout) if not is_redundant(key)]:
        what = f"its {ROOT}" if broken[0] == ROOT else f"the chunk {broken[0]}"
        raise ArchiveError(
            f"{storage.label} is damaged: {what} is missing, corrupt or not the one that its "
            f"manifest names; {remedy(storage.label, manifest)}"
        )
    ds = _decoded(layout, storage.label, drop_variables=[PARTICLE] if manifest.ids else [])
    pieces = pieces_of(manifest)
    token = tokenize(reader.stamp, manifest.identity, repr(manifest.grids))
    name = f"{ARCHIVE_TASKS}-{token}"
    stored = None if manifest.sweep else manifest.run
    blocks = RunLayer(DeferredTasks(_block_tasks, name, reader, pieces), stored=stored)
    for grid in manifest.grids:
        array = _lazy_array(reader, manifest, grid, pieces, name, blocks)
        ds[grid.name] = xr.Variable(grid.dims, array, ds.variables[grid.name].attrs)
    for variable in ds.variables.values():
        variable.encoding = {}  # stale chunks there would break `to_zarr` on a slice
        if variable.chunks is None:
            variable.load()
    if manifest.ids:
        node = json.loads(layout[ROOT] or "")["consolidated_metadata"]["metadata"][PARTICLE]
        ds = ds.assign_coords({PARTICLE: pd.RangeIndex.from_range(manifest.ids)})
        ds.variables[PARTICLE].attrs = node["attributes"]
    order = dict.fromkeys([*(grid.name for grid in manifest.grids), *ds.variables])
    return with_live_coordinates(ds[list(order)])


class _StoredBlock:
    """A block of an archive, which reads and checks each variable when it is first asked for.

    So an analysis needs one task for a block, as of a run, and still reads only what it uses.
    """

    def __init__(self, reader: Reader, piece: Piece) -> None:
        self._reader, self._piece = reader, piece
        self._read: dict[str, np.ndarray] = {}
        self._lock = threading.Lock()

    def values(self, grid: Grid) -> np.ndarray:
        """Return the values of the variable `grid`."""
        with self._lock:
            if grid.name not in self._read:
                self._read[grid.name] = self._reader.values(self._piece, grid)
            return self._read[grid.name]

    def __sizeof__(self) -> int:
        """Return the bytes that the block may come to hold, by which a cluster plans its memory."""
        return sum(math.prod(g.chunks) * np.dtype(g.dtype).itemsize for g in self._piece.grids)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._reader, self._piece)


def _block_tasks(name: str, reader: Reader, pieces: list[Piece]) -> dict[Any, Task]:
    """Return a task for each piece, which gives its `_StoredBlock`."""
    return {
        (name, index): Task((name, index), _StoredBlock, reader, piece)
        for index, piece in enumerate(pieces)
    }


def _variable_tasks(name: str, blocks: str, grid: Grid, pieces: list[Piece]) -> dict[Any, Task]:
    """Return the tasks that take one variable out of the `blocks`."""
    tasks = {}
    for index, piece in enumerate(pieces):
        if grid in piece.grids:
            key = (name, *piece.place, *(0,) * (len(grid.shape) - len(piece.place)))
            tasks[key] = Task(key, _StoredBlock.values, TaskRef((blocks, index)), grid)
    return tasks


def _lazy_array(
    reader: Reader,
    manifest: Manifest,
    grid: Grid,
    pieces: list[Piece],
    blocks_name: str,
    blocks: RunLayer,
) -> Any:
    """Return the Dask array of one variable, with a task that reads and checks each chunk."""
    # The name is part of the fingerprint of a Dataset that is derived from this one.
    sizes = str(dict(zip(grid.dims, grid.chunks, strict=True)))
    name = f"{ARCHIVE_TASKS}-{grid.name}-{tokenize(f'{reader.stamp!r}{manifest.identity}', sizes)}"
    tasks = DeferredTasks(_variable_tasks, name, blocks_name, grid, pieces)
    return array_of_blocks(blocks_name, blocks, name, tasks, grid.shape, grid.chunks, grid.dtype)


# Opening an archive, whole or in part.


def open_zarr(
    path: Location, *, partial: bool = False, storage_options: dict[str, Any] | None = None
) -> xr.Dataset:
    """Open an archive as a lazy Dataset that never reads a gap as numbers.

    Parameters
    ----------
    path : path, URL or Zarr store
        Written by ``ds.red.save``, or by xarray's ``to_zarr``; a folder or a zip file.
    partial : bool
        Open the largest intact part of an unfinished or damaged archive, after reading it all.
    storage_options : dict, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        The Dataset that was saved. Each chunk is checked when it is read.

    Raises
    ------
    ArchiveError
        If the archive is unfinished or of a newer format; and when a damaged chunk is read.

    Warns
    -----
    ValidityWarning
        If another program has added to the archive, or ``to_zarr`` has left out chunks.

    Examples
    --------
    >>> import redxr
    >>> import tempfile
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as path:
    ...     stored = ds.red.save(path)
    ...     print(redxr.open_zarr(path).x.shape)
    (10, 1)
    """
    storage = storage_at(path, storage_options)
    partial = flag("partial", partial)
    manifest = read_manifest(storage) if finish_replacement(storage) else None
    if manifest and manifest.run is None:
        warn(
            f"{storage.label} now holds the result of an overwrite that was interrupted at its "
            "very end; do not apply the same change to it again"
        )
    return open_storage(storage_to_read(storage), partial=partial)


def storage_to_read(storage: Storage) -> Storage:
    """Return `storage`, or the working folder of a zip file that has not been packed yet."""
    work = working_storage(storage)
    return work if work is not storage and not storage.names() and work.has(MANIFEST) else storage


def is_finished(storage: Storage, manifest: Manifest) -> bool:
    """Return True if all pieces are written, though the last steps of a write may be left."""
    if is_published(storage):
        return True
    if manifest.layout is None:
        return storage.has(ROOT)
    return bool(storage.under(LAYOUT).everything()) and not missing_pieces(
        storage, manifest, verify=False
    )


def open_storage(storage: Storage, *, partial: bool = False) -> xr.Dataset:
    """Do the work of `open_zarr`, once any interrupted replacement has been finished."""
    if (manifest := read_manifest(storage)) is None:
        return open_plain(storage, partial=partial)
    if names := appended_arrays(storage, manifest):
        warn(
            f"another program has added to {storage.label} ({', '.join(names)}), so it is opened "
            "as a plain Zarr store, in which a stale or misplaced chunk goes unnoticed"
        )
        return open_plain(storage, partial=partial)
    if not (partial or is_finished(storage, manifest)):
        missing = missing_pieces(storage, manifest, verify=False)
        lack = f"its {ROOT} is missing"
        if missing:
            lack = (
                f"{len(missing):,} of {len(pieces_of(manifest)):,} blocks are missing, "
                f"the first at {missing[0].keys[0]}"
            )
        raise ArchiveError(
            f"{storage.label} is unfinished: {lack}. To finish it, "
            f"{remedy(storage.label, manifest)}; open_zarr(..., partial=True) opens what is done"
        )
    ds = dataset_in(storage, manifest)
    missing = missing_pieces(storage, manifest, verify=True) if partial else []
    return _intact_part(ds, manifest, missing, storage.label) if missing else ds


def open_unchecked(storage: Storage) -> xr.Dataset:
    """Return all that an archive holds or will hold; a missing chunk raises when it is read."""
    manifest = read_manifest(storage)
    if manifest is None or appended_arrays(storage, manifest):
        return open_plain(storage)
    return dataset_in(storage, manifest)


def _intact_part(
    ds: xr.Dataset, manifest: Manifest, missing: list[Piece], label: str
) -> xr.Dataset:
    """Return the most that is left of `ds` by ending it early and dropping one dimension's gaps."""
    gaps = [
        {
            dim: (index * size, (index + 1) * size)
            for dim, index, size in zip(grid.dims, piece.place, grid.chunks, strict=False)
        }
        for piece in missing
        for grid in piece.grids[:1]
    ]
    length = ds.sizes.get("time", 1)
    ends = sorted({gap["time"][0] for gap in gaps if "time" in gap} | {length})
    best_share = 0.0
    best_selection: dict[Any, Any] = {}
    for end in ends[:: -(-len(ends) // _CUTS_TRIED)] + ends[-1:]:
        left = [gap for gap in gaps if gap.get("time", (0,))[0] < end]
        for dim in ds.dims:
            keep = np.ones(end if dim == "time" else ds.sizes[dim], bool)
            for span in {gap.get(str(dim), (0, keep.size)) for gap in left}:
                keep[slice(*span)] = False
            share = keep.mean() * end / length if keep.size else 0
            if share > best_share:
                best_share = share
                best_selection = {"time": slice(end), dim: np.flatnonzero(keep)}
    if not best_share:
        raise ArchiveError(f"{label} has no finished part yet; {remedy(label, manifest)}")
    return ds.isel(best_selection, missing_dims="ignore")


# Reporting an archive's condition.


class Condition(NamedTuple):
    """How far an archive has come, and what is wrong with it."""

    blocks: int  # 0 in a plain Zarr store, which has no records
    done: int
    finished: bool
    faults: list[str]  # keys, of a finished archive
    size: int  # bytes of data, when finished
    remedy: str
    pending: str | None = None  # "extension" or "replacement", if one has been begun
    under_way: float = 0.0  # the work in checkpoints, in blocks


def condition_of(storage: Storage, *, verify: bool) -> Condition:
    """Return the archive's condition from a count of its blocks; with `verify`, read them too."""
    finish_replacement(storage)
    manifest = read_manifest(storage)
    if manifest is None or appended_arrays(storage, manifest):
        ds = open_storage(storage)
        if verify:
            ds.count().compute()
        return Condition(0, 0, True, [], ds.nbytes, remedy(storage.label, None))
    if manifest.version == 1 and manifest.run:
        plan_in(manifest, storage.label)
        require_same_profile(storage, manifest)
    pieces = pieces_of(manifest)
    finished = is_finished(storage, manifest)
    missing = missing_pieces(storage, manifest, verify=verify)
    faults = [", ".join(piece.keys) for piece in missing]
    faults = faults + broken_layout(storage, manifest, verify=verify) if finished else []
    done = len(pieces) - len(missing)
    advice = remedy(storage.label, manifest)
    pending = _pending_change(working_storage(storage), manifest)
    unfinished = {piece.name for piece in missing}
    has_more = unfinished and not finished and not lists_nothing(storage)
    under_way = work_in_checkpoints(storage, unfinished) if has_more else 0.0
    return Condition(
        len(pieces), done, finished, faults, size_of(pieces), advice, pending, under_way
    )


def _pending_change(work: Storage, manifest: Manifest) -> str | None:
    """Return "replacement" or "extension" if `work` holds the first data of one, or else None.

    The manifest cannot tell, as it changes only at the end.
    """
    with suppress(ArchiveError):
        new = read_manifest(work.under(INCOMING))
        if new and new.identity != manifest.identity:
            return "replacement"
    if manifest.run is None or lists_nothing(work):
        return None
    current = {piece.place: piece for piece in pieces_of(manifest)}
    for place, names in names_by_place(work).items():
        piece = current.get(place)
        if piece is None or any(
            name.removesuffix(ANNOUNCED) != piece.name and covers(name, piece) for name in names
        ):
            return "extension"
    return None


def broken_layout(storage: Storage, manifest: Manifest, *, verify: bool) -> list[str]:
    """Return the keys of metadata and coordinates that are missing or damaged."""
    keys = broken_keys(read_layout(storage, manifest, with_redundant=True))
    if verify and manifest.ids and is_published(storage):
        keys += broken_ids(storage, manifest.ids, manifest.layout is None)
    return keys
