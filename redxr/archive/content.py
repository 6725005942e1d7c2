"""What a Dataset becomes in an archive: a manifest, chunked variables, and a layout."""

import hashlib
import json
import uuid
import warnings
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.blockwise import Blockwise
from dask.utils import key_split
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from redxr.archive.chunks import Grid
from redxr.archive.manifest import Manifest
from redxr.ensemble.graph import dataset_of, run_behind
from redxr.ensemble.run import FORMAT_VERSION, Run
from redxr.ensemble.schema import ATTRIBUTES, RUN_ATTRIBUTE

ARCHIVE_TASKS = "archive"

# Dask's names identify the results of these steps. Those of a user's function do not: they can
# survive an edit to its body, and resuming would then mix old numbers with new ones.
_PURE_STEPS = {
    *(ARCHIVE_TASKS, "integrate", *ATTRIBUTES, "original", "array", "full_like", "zeros_like"),
    *("broadcast_to", "concatenate", "getitem", "rechunk", "shuffle", "stack", "transpose"),
    *("abs", "absolute", "add", "astype", "mul", "neg", "pow", "sub", "truediv"),
}


class Content(NamedTuple):
    """A Dataset that is ready to be written."""

    manifest: Manifest
    dataset: xr.Dataset
    run: Run | None


def content_of(ds: xr.Dataset) -> Content:
    """`ds` as the run that it is, or else as a Dataset that is marked as derived."""
    if (run := run_behind(ds)) is not None:
        return content_of_run(run, ds)
    identity, ds = fingerprint(ds), ds.drop_encoding()
    plain = {"format_version": FORMAT_VERSION} | json.loads(ds.attrs.get(RUN_ATTRIBUTE, "{}"))
    ds.attrs[RUN_ATTRIBUTE] = json.dumps(plain | {"derived": True})
    grids = []
    for name, variable in dict(ds.variables).items():
        if not isinstance(name, str) or "/" in name or name == RUN_ATTRIBUTE:
            raise ValueError(f"the variable {name!r} cannot be a Zarr array; rename it")
        large = variable.chunks is not None or (name in ds.data_vars and variable.ndim)
        if large and variable.size and variable.dtype.kind in "biufc":
            array = _regular(variable)
            ds[name] = variable.copy(data=array)
            grids.append(_grid(name, variable, array.chunksize))
    return Content(Manifest(identity, None, tuple(grids)), ds, None)


def content_of_run(run: Run, ds: xr.Dataset | None = None) -> Content:
    """`run`, with the attributes that a user has added to its Dataset `ds`."""
    built = dataset_of(run) if ds is None else ds.drop_encoding()
    built.attrs[RUN_ATTRIBUTE] = json.dumps(run.describe(), allow_nan=False)
    grids = (
        _grid(name, built.variables[name], (*run.chunks, *built[name].shape[2:]))
        for name in run.variables
    )
    return Content(Manifest(run.identity, run.describe(whole=True), tuple(grids)), built, run)


def _grid(name: str, variable: xr.Variable, chunks: tuple[int, ...]) -> Grid:
    return Grid(name, tuple(map(str, variable.dims)), variable.shape, chunks, variable.dtype.name)


def _regular(variable: xr.Variable) -> Any:
    """The data in chunks of one size, as Zarr needs them."""
    if variable.chunks is None:
        return da.from_array(variable.values, chunks="16MB", name=False)
    return variable.data.rechunk(variable.data.chunksize)


def _is_pure(name: str, layer: Any) -> bool:
    if isinstance(layer, Blockwise):  # it is named after its function, which may be the user's
        function = getattr(layer.task, "func", None)
        home = getattr(getattr(function, "func", function), "__module__", "numpy")
        if home.partition(".")[0] not in ("numpy", "dask", "xarray", "_operator"):
            return False
    return key_split(name).split("-")[0] in _PURE_STEPS


def fingerprint(ds: xr.Dataset) -> str:
    """Equal for two Datasets only if their numbers are; random if that cannot be known."""
    digest = hashlib.sha256()
    for name in sorted(ds.variables, key=str):
        variable = ds.variables[name]
        digest.update(repr((name, variable.dims, variable.shape, variable.dtype.kind)).encode())
        if variable.chunks is not None:
            known = all(_is_pure(*pair) for pair in variable.data.dask.layers.items())
            digest.update((variable.data.name if known else uuid.uuid4().hex).encode())
        elif variable.dtype.kind in "biufc":
            digest.update(np.ascontiguousarray(variable.values).data)
        else:
            digest.update(repr(variable.values.tolist()).encode())
    return digest.hexdigest()[:32]


def layout_of(content: Content) -> dict[str, bytes]:
    """All keys but the chunks of the manifest's variables: metadata and coordinates."""
    grids = {grid.name: grid for grid in content.manifest.grids}
    ds = content.dataset.copy()
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in dict(ds.variables).items():
        if grid := grids.get(str(name)):
            ds[name] = variable.copy(data=da.empty(grid.shape, dtype=grid.dtype, chunks=-1))
            encoding[name] = {"chunks": grid.chunks, "compressors": [Crc32cCodec()]}
            continue
        if variable.dtype.kind in "UT":  # Zarr has no stable type for strings of a fixed length
            ds[name] = xr.Variable(variable.dims, variable.values.astype(object), variable.attrs)
        elif variable.chunks is not None:
            ds[name] = variable.compute()
        encoding[name] = {"compressors": [BloscCodec(cname="lz4"), Crc32cCodec()]}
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
    return {key: value.to_bytes() for key, value in keys.items()}
