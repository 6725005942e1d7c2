"""The lazy Dataset of an archive."""

import json
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from redxr.archive.format.chunks import Grid
from redxr.archive.format.ids import PARTICLE
from redxr.archive.format.keys import ROOT, ROOT_COPY
from redxr.archive.format.layout import Layout, broken_keys, is_spare, read_layout
from redxr.archive.format.manifest import Manifest
from redxr.archive.format.reading import Reader, remedy
from redxr.archive.format.records import Piece, pieces_of
from redxr.archive.plain import as_in_a_run, opened
from redxr.archive.storage import Storage
from redxr.archive.writing.fingerprint import ARCHIVE_TASKS
from redxr.core.errors import ArchiveError
from redxr.ensemble.graph import RunLayer


def stored_attributes(storage: Storage, manifest: Manifest | None) -> xr.Dataset:
    """A Dataset with the archive's attributes, also if its coordinates or manifest are damaged."""
    layout = read_layout(storage, manifest, spares=True) if manifest else {ROOT: storage.text(ROOT)}
    if (root := layout[ROOT] or layout.get(ROOT_COPY)) is None:
        return xr.Dataset()
    found = _decoded({ROOT: root}, storage.label, decode_times=False, create_default_indexes=False)
    return xr.Dataset(
        {name: ((), 0, v.attrs) for name, v in found.variables.items()}, attrs=found.attrs
    )


def _decoded(layout: Layout, label: str, **options: Any) -> xr.Dataset:
    keys: Any = {key: cpu.Buffer.from_bytes(value) for key, value in layout.items() if value}
    return opened(
        MemoryStore(keys, read_only=True), label, consolidated=True, chunks=None, **options
    )


def dataset_in(storage: Storage, manifest: Manifest) -> xr.Dataset:
    """Zarr decodes the verified layout. The variables' chunks never pass through it."""
    reader, layout = Reader(storage, manifest), read_layout(storage, manifest, spares=False)
    if broken := [key for key in broken_keys(layout) if not is_spare(key)]:
        what = f"its {ROOT}" if broken[0] == ROOT else f"the chunk {broken[0]}"
        raise ArchiveError(
            f"{storage.label} is damaged: {what} is missing, corrupt or not the one that its "
            f"manifest names; {remedy(storage.label, manifest)}"
        )
    ds = _decoded(layout, storage.label, drop_variables=[PARTICLE] if manifest.ids else [])
    pieces = pieces_of(manifest)
    for grid in manifest.grids:
        array = _array(reader, manifest, grid, [p for p in pieces if grid in p.grids])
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
    return as_in_a_run(ds[list(order)])


def _array(reader: Reader, manifest: Manifest, grid: Grid, pieces: list[Piece]) -> Any:
    # The name is part of the fingerprint of a Dataset that is derived from this one.
    sizes = str(dict(zip(grid.dims, grid.chunks, strict=True)))
    name = f"{ARCHIVE_TASKS}-{grid.name}-{tokenize(f'{reader.stamp!r}{manifest.identity}', sizes)}"
    tasks: dict[Any, Task] = {}
    for piece in pieces:
        key = (name, *piece.place, *(0,) * (len(grid.shape) - len(piece.place)))
        tasks[key] = Task(key, Reader.values, reader, piece, grid)
    layer = RunLayer(tasks, stored=None if manifest.sweep else manifest.run)
    graph = HighLevelGraph({name: layer}, {name: set()})
    meta = np.empty((0,) * len(grid.shape), grid.dtype)
    return da.Array(graph, name, chunks=grid.chunks, shape=grid.shape, meta=meta)
