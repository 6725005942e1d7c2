"""Record what a release does: python tests/releases/record.py FOLDER, with that release installed.

The files of a past release are never written again. Run it beside that release's own tests.
"""

import json
import pickle
import shutil
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import dask
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))

import redxr
from redxr.archive.storage import Storage
from tests.releases import release_0_1 as first
from tests.releases import release_0_2 as released_second


def interrupted(ds, path):
    """Save until the disk is full, after half of the first variable's chunks."""
    name = next(iter(ds))
    original, left = Storage.set, [ds[name].data.npartitions // 2]

    def write(storage, key, *parts):
        left[0] -= key.startswith(f"{name}/c")
        if left[0] < 0 and "leases" not in storage.prefix:
            raise OSError("full")
        original(storage, key, *parts)

    with mock.patch.object(Storage, "set", write), suppress(OSError):
        ds.red.save(path)


def record_results(folder):
    """Write standard errors, values of theory, the identities of forces, modules and pickles."""
    from tests.releases import (
        release_0_2_results as results,  # release 0.1.0 lacks some of its names
    )

    warnings.simplefilter("ignore", redxr.ValidityWarning)
    values = {
        f"{key}/{name}": array
        for key, compute in (results.ANALYSES | results.THEORY).items()
        for name, array in results.numbers_in(compute()).items()
    }
    values |= {f"force/{name}": results.digest_of(make()) for name, make in results.FORCES.items()}
    np.savez_compressed(folder / "results.npz", **values)
    public = [getattr(home, name) for home in (redxr, redxr.theory) for name in home.__all__]
    modules = {each.__name__: each.__module__ for each in public if callable(each)}
    (folder / "modules.json").write_text(json.dumps(modules, indent=0) + "\n")
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as pickles:
        for name, make in results.PICKLES.items():
            pickles.writestr(name, pickle.dumps(make()))


def main(folder):
    released = {"0.1.0": first, "0.2.0": released_second}[redxr.__version__]
    datasets = {f"path/{name}": make() for name, make in released.PATHS.items()}
    datasets |= {f"larger/{name}": make(**released.LARGER) for name, make in released.RUNS.items()}
    with tempfile.TemporaryDirectory() as scratch:
        for name, make in released.ARCHIVES.items():
            datasets[f"archive/{name}"] = make().red.save(f"{scratch}/{name}.zarr").compute()
            interrupted(make(), f"{scratch}/{name}-unfinished.zarr")
        shutil.make_archive(folder / "archives", "zip", scratch)
    values = {f"{key}/{name}": ds[name].values for key, ds in datasets.items() for name in ds}
    np.savez_compressed(folder / "values.npz", **values)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in first.surface().items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if released is not first:
        record_results(folder)
        with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
            released.escapes().red.save(f"{scratch}/escapes.zarr")
            interrupted(released.escapes(), f"{scratch}/escapes-unfinished.zarr")
            shutil.make_archive(folder / "escapes", "zip", scratch)


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with dask.config.set(scheduler="synchronous"):
        main(Path(sys.argv[1]))
