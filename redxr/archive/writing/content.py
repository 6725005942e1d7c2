"""What a Dataset becomes in an archive: its identity, manifest, metadata and coordinates."""

import hashlib
import json
import uuid
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.blockwise import Blockwise
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from redxr.archive.format.manifest import (
    BLOCKS,
    CHECKPOINTS,
    HOME,
    LAYOUT,
    ROOT,
    ROOT_COPY,
    STAMP,
    Grid,
    Manifest,
    digest,
    write_manifest,
)
from redxr.archive.format.reading import staging
from redxr.archive.format.records import (
    ANNOUNCED,
    PARTICLE,
    covers,
    grid_of,
    names_by_place,
    pieces_of,
    regular_ids,
    write_ids,
)
from redxr.archive.storage import Storage
from redxr.archive.stores import is_draft
from redxr.ensemble.graph import ARRAY_PACKAGES, RunLayer, package_of, step_name
from redxr.ensemble.metadata import RUN_ATTRIBUTE, Record
from redxr.ensemble.plan import Plan, plan_behind

ARCHIVE_TASKS = "archive"  # the name of the tasks that read an archive

# Dask's names identify the results of these steps. Those of a user's function do not: they can
# survive an edit to its body, and resuming would then mix old numbers with new ones.
_PURE_STEPS = {
    *(ARCHIVE_TASKS, "array", "full_like", "zeros_like"),
    *("broadcast_to", "concatenate", "getitem", "rechunk", "shuffle", "stack", "transpose"),
    *("abs", "absolute", "add", "astype", "mul", "neg", "pow", "sub", "truediv"),
}


# The identity of a derived Dataset.


def _is_pure(name: str, layer: Any) -> bool:
    """Return True if the name of this layer of a Dask graph identifies its results."""
    if isinstance(layer, RunLayer):
        return True
    # Such a layer is named after its function, which may be the user's.
    if isinstance(layer, Blockwise) and package_of(layer) not in ARRAY_PACKAGES:
        return False
    return step_name(name) in _PURE_STEPS


def _id_bytes(ids: range) -> Iterator[bytes]:
    """Yield the bytes of `ids` as an array, a part at a time; for very many, yield their repr."""
    if len(ids) > 2**30:
        yield repr(ids).encode()
        return
    for first in range(0, len(ids), 2**20):
        part = ids[first : first + 2**20]
        yield (part.start + part.step * np.arange(len(part), dtype=np.int64)).tobytes()


def fingerprint(ds: xr.Dataset) -> str:
    """Return a hash that two Datasets share only if their numbers are equal.

    It is random if Dask's names do not identify the numbers.
    """
    digest = hashlib.sha256()
    for name in sorted(ds.variables, key=str):
        variable = ds.variables[name]
        kind = variable.dtype.kind.replace("T", "O")  # the first release held text as objects
        digest.update(repr((name, variable.dims, variable.shape, kind)).encode())
        if variable.chunks is not None:
            known = all(_is_pure(*pair) for pair in variable.data.dask.layers.items())
            digest.update((variable.data.name if known else uuid.uuid4().hex).encode())
        elif isinstance(index := ds.indexes.get(name), pd.RangeIndex):
            for part in _id_bytes(range(index.start, index.stop, index.step)):
                digest.update(part)
        elif variable.dtype.kind in "biufc":
            digest.update(np.ascontiguousarray(variable.values).data)
        else:
            digest.update(repr(variable.values.tolist()).encode())
    return digest.hexdigest()[:32]


# The attributes that a user has added to a Dataset and its variables.


def annotated(ds: xr.Dataset, *sources: xr.Dataset) -> xr.Dataset:
    """Return `ds` with the attributes of each source in turn; its description of the run stays."""
    ds = ds.copy()
    for source in sources:
        ds.attrs |= {key: value for key, value in source.attrs.items() if key != RUN_ATTRIBUTE}
        for name in ds.variables.keys() & source.variables.keys():
            ds.variables[name].attrs |= source.variables[name].attrs
    return ds


def adds_annotations(stored: xr.Dataset, ds: xr.Dataset) -> bool:
    """Return True if `ds` has attributes that `stored` lacks, or other values for them."""

    def text(dataset: xr.Dataset) -> str:
        attributes = [dataset.attrs, *(variable.attrs for variable in dataset.variables.values())]
        return json.dumps(attributes, default=lambda value: np.asarray(value).tolist())

    return text(annotated(stored, ds)) != text(stored)


# The manifest of a Dataset, and its variables in regular chunks.


class Content(NamedTuple):
    """A Dataset that is ready to be written."""

    manifest: Manifest
    dataset: xr.Dataset
    plan: Plan | None  # with the same chunks in all its runs; None for a derived Dataset


def content_of(ds: xr.Dataset) -> Content:
    """Return the content of `ds` as the run or sweep that it is, or else as a derived Dataset."""
    plan = plan_behind(ds)
    return content_of_plan(plan, ds) if plan else derived_content(ds)


def derived_content(ds: xr.Dataset) -> Content:
    """Return the content of `ds` as plain arrays, with attributes that say that it is derived."""
    identity = fingerprint(ds)
    ds = ds.drop_encoding()
    ds.attrs |= Record.of(ds.attrs).derived().attributes()
    grids = []
    for name, variable in dict(ds.variables).items():
        if not isinstance(name, str) or "/" in name or name == RUN_ATTRIBUTE:
            raise ValueError(f"the variable {name!r} cannot be a Zarr array; rename it")
        large = variable.chunks is not None or (name in ds.data_vars and variable.ndim)
        if large and variable.size and variable.dtype.kind in "biufc":
            array = _in_regular_chunks(variable)
            ds[name] = variable.copy(data=array)
            grids.append(_grid(name, variable, array.chunksize))
    return Content(Manifest(identity, None, tuple(grids)), ds, None)


def content_of_plan(plan: Plan, ds: xr.Dataset | None = None) -> Content:
    """Return the content of `plan`, with the attributes that a user has added to its Dataset."""
    plan = plan.in_one_grid()
    built = plan.dataset() if ds is None else ds.drop_encoding()
    run = plan.runs[0]
    record = Record(run.describe())
    built.attrs |= (record.derived() if plan.axes else record).attributes()
    leading = (*(1 for _ in plan.axes), *run.chunks)
    grids = tuple(
        _grid(name, built.variables[name], (*leading, *built[name].shape[len(leading) :]))
        for name in dict.fromkeys(name for each in plan.runs for name in each.variables)
    )
    first, sweep = plan.describe()
    return Content(
        Manifest(plan.identity, first, grids, ids=run.particles, sweep=sweep), built, plan
    )


def in_grids(content: Content, grids: tuple[Grid, ...]) -> Content:
    """Return a derived `content` in its archive's order and chunks, which Dask once chose."""
    if sorted(grid[:3] for grid in grids) != sorted(grid[:3] for grid in content.manifest.grids):
        return content
    ds = content.dataset.copy()
    for grid in grids:
        variable = ds.variables[grid.name]
        ds[grid.name] = variable.copy(data=variable.data.rechunk(grid.chunks))
    return Content(content.manifest._replace(grids=grids), ds, None)


def _grid(name: str, variable: xr.Variable, chunks: tuple[int, ...]) -> Grid:
    """Return the manifest's entry for a variable that is stored in these chunks."""
    return Grid(name, tuple(map(str, variable.dims)), variable.shape, chunks, variable.dtype.name)


def _in_regular_chunks(variable: xr.Variable) -> Any:
    """Return the data as a Dask array in chunks of one size, as Zarr needs them."""
    if variable.chunks is None:
        return da.from_array(variable.values, chunks="16MB", name=False)
    return variable.data.rechunk(variable.data.chunksize)


# Writing an archive's metadata and coordinates, which are staged first and published last.
#
# The manifest decides which layout holds, so writing it is the one step that changes the archive.


def layout_of(content: Content) -> dict[str, bytes]:
    """Return the bytes of every key but the chunks of the manifest's variables and regular ids."""
    grids = {grid.name: grid for grid in content.manifest.grids}
    ds = content.dataset.assign_attrs(
        Record.of(content.dataset.attrs).in_this_format().attributes()
    )
    encoding: dict[Any, dict[str, Any]] = {
        name: {"compressors": [BloscCodec(cname="lz4"), Crc32cCodec()]} for name in ds.variables
    }
    if ids := regular_ids(ds):
        unwritten = xr.Variable(
            PARTICLE, da.empty(len(ids), dtype="int64", chunks=-1), ds.variables[PARTICLE].attrs
        )
        ds = ds.drop_vars(PARTICLE).assign_coords(xr.Coordinates({PARTICLE: unwritten}, indexes={}))
        encoding[PARTICLE]["chunks"] = grid_of(ids).chunks
    for name, variable in dict(ds.variables).items():
        if grid := grids.get(str(name)):
            ds[name] = variable.copy(data=da.empty(grid.shape, dtype=grid.dtype, chunks=-1))
            encoding[name] = {
                "chunks": grid.chunks,
                "compressors": [Crc32cCodec()],
                "chunk_key_encoding": {"name": "default", "separator": grid.separator},
            }
        elif variable.dtype.kind in "UT":  # Zarr has no stable type for strings of a fixed length
            ds[name] = xr.Variable(variable.dims, variable.values.astype(object), variable.attrs)
        elif variable.chunks is not None and not (ids and name == PARTICLE):
            ds[name] = variable.compute()
    keys: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        ds.to_zarr(
            MemoryStore(keys),
            encoding=encoding,
            compute=False,
            consolidated=True,
            safe_chunks=False,
            write_empty_chunks=True,
            zarr_format=3,
        )
    return {key: value.to_bytes() for key, value in (keys | {ROOT_COPY: keys[ROOT]}).items()}


def stage(storage: Storage, content: Content, layout: dict[str, bytes]) -> Manifest:
    """Write the layout where no Zarr reader sees it, and then write and return the manifest."""
    digests = {key: digest(value) for key, value in sorted(layout.items())}
    manifest = content.manifest._replace(layout=digests, ids=regular_ids(content.dataset))
    with storage.batch() as batch:
        waiting = staging(batch, manifest)
        for key, value in layout.items():
            waiting.set(key, value)
        if not storage.has(STAMP):
            batch.set(STAMP, uuid.uuid4().hex.encode())
    write_manifest(storage, manifest)
    return manifest


def publish(storage: Storage, manifest: Manifest, kept_ids: int = 0) -> None:
    """Make a staged and filled archive visible to Zarr, and tidy it."""
    assert manifest.layout is not None
    storage.delete(ROOT)
    with storage.batch() as batch:
        waiting = staging(batch, manifest)
        for key in manifest.layout:
            if key != ROOT:
                waiting.move(key, storage)
        if manifest.ids:
            write_ids(batch, manifest.ids, kept_ids)
    staging(storage, manifest).move(ROOT, storage)
    _remove_leftovers(storage.without_flushing(), manifest)


def is_published(storage: Storage) -> bool:
    """Return True if the last write has reached its end."""
    return storage.has(ROOT) and not storage.under(LAYOUT).everything()


def _remove_leftovers(storage: Storage, manifest: Manifest) -> None:
    """Delete outdated records, half-written files, checkpoints and the staged layout.

    Records of larger blocks stay: an interrupted extension's chunks need them.
    """
    if manifest.run:
        names = names_by_place(storage)
        for piece in pieces_of(manifest):
            for name in names.get(piece.place, ()):
                if name == piece.name + ANNOUNCED or not covers(name, piece):
                    storage.delete(f"{BLOCKS}/{name}")
    if manifest.sweep:  # if it was once stored as a derived Dataset, those records
        for name in set(storage.under(BLOCKS).names()).difference(*names.values()):
            storage.delete(f"{BLOCKS}/{name}")
    folders = {key.partition("/")[0] for key in manifest.layout or () if "/" in key} - {HOME}
    keys = [
        f"{name}/{key}" for name in (*folders, BLOCKS) for key in storage.under(name).everything()
    ]
    keys += [*storage.names(), *(f"{HOME}/{name}" for name in storage.under(HOME).names())]
    for key in filter(is_draft, keys):
        storage.delete(key)
    storage.under(CHECKPOINTS).clear()
    storage.under(LAYOUT).clear()
