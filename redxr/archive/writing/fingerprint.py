"""The identity of a Dataset that is not exactly a run or a sweep."""

import hashlib
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.blockwise import Blockwise
from dask.utils import key_split

from redxr.ensemble.graph import RunLayer

ARCHIVE_TASKS = "archive"  # the name of the tasks that read one

# Dask's names identify the results of these steps. Those of a user's function do not: they can
# survive an edit to its body, and resuming would then mix old numbers with new ones.
_PURE_STEPS = {
    *(ARCHIVE_TASKS, "array", "full_like", "zeros_like"),
    *("broadcast_to", "concatenate", "getitem", "rechunk", "shuffle", "stack", "transpose"),
    *("abs", "absolute", "add", "astype", "mul", "neg", "pow", "sub", "truediv"),
}


def _is_pure(name: str, layer: Any) -> bool:
    if isinstance(layer, RunLayer):
        return True
    if isinstance(layer, Blockwise):  # it is named after its function, which may be the user's
        function = getattr(layer.task, "func", None)
        home = getattr(getattr(function, "func", function), "__module__", "numpy")
        if home.partition(".")[0] not in ("numpy", "dask", "xarray", "_operator"):
            return False
    return key_split(name).split("-")[0] in _PURE_STEPS


def _parts(ids: range) -> Iterator[bytes]:
    """The bytes of `ids` as an array, which is never whole; their name, if that would take long."""
    if len(ids) > 2**30:
        yield repr(ids).encode()
        return
    for first in range(0, len(ids), 2**20):
        part = ids[first : first + 2**20]
        yield (part.start + part.step * np.arange(len(part), dtype=np.int64)).tobytes()


def fingerprint(ds: xr.Dataset) -> str:
    """Equal for two Datasets only if their numbers are; random if that cannot be known."""
    digest = hashlib.sha256()
    for name in sorted(ds.variables, key=str):
        variable = ds.variables[name]
        kind = variable.dtype.kind.replace("T", "O")  # the first release held text as objects
        digest.update(repr((name, variable.dims, variable.shape, kind)).encode())
        if variable.chunks is not None:
            known = all(_is_pure(*pair) for pair in variable.data.dask.layers.items())
            digest.update((variable.data.name if known else uuid.uuid4().hex).encode())
        elif isinstance(index := ds.indexes.get(name), pd.RangeIndex):
            for part in _parts(range(index.start, index.stop, index.step)):
                digest.update(part)
        elif variable.dtype.kind in "biufc":
            digest.update(np.ascontiguousarray(variable.values).data)
        else:
            digest.update(repr(variable.values.tolist()).encode())
    return digest.hexdigest()[:32]
