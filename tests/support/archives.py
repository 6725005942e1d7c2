"""Small runs in several blocks, and ways to look at their archives."""

import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import xarray as xr

import redxr
from redxr import open_zarr
from tests.support import RECORDS
from tests.support.helpers import FIELD, OSC, oscillator

QUARTIC = oscillator(redxr.Quartic(beta=0.001))


def run(system=OSC, **arguments):
    defaults = {
        "particles": 25,
        "seed": 3,
        "duration": 2.4e-14,
        "sample_every": 1e-15,
        "initial": "steady",
        "chunks": {"particle": 10, "time": 10},
    }
    return redxr.simulate(system, FIELD, **defaults | arguments)


@contextmanager
def own_threads():
    """When a task fails, Dask leaves the others running. These have ended after the block."""
    with ThreadPoolExecutor(4) as pool, dask.config.set(pool=pool):
        yield


def files(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def assert_holds(path, ds):
    xr.testing.assert_equal(open_zarr(path).compute(), ds.compute())


def released(name, folder):
    """A copy of an archive that the first release wrote."""
    with zipfile.ZipFile(RECORDS / "release-0.1.0/archives.zip") as file:
        file.extractall(folder, [key for key in file.namelist() if key.startswith(f"{name}.zarr/")])
    return folder / f"{name}.zarr"
