"""Stores that xarray's `to_zarr` wrote, when they are written again or have lost a chunk."""

import os
import shutil
import warnings
import zipfile

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import redxr
from redxr import ArchiveError, ValidityWarning, open_zarr
from tests.support.archives import QUARTIC, files, run
from tests.support.helpers import OSC

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
SMALL = {"particles": 4, "duration": 1e-15, "chunks": {"particle": 2}}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def small(system=OSC, **arguments):
    return run(system, **SMALL | arguments)


def keys_of(ds):
    return {variable.data.name for variable in ds.variables.values() if variable.chunks}


def test_a_region_that_was_written_again_has_other_dask_keys(path):
    """No metadata changes, so a scheduler could not tell it from the one that it holds."""
    ds = small()
    ds.to_zarr(path)
    before = open_zarr(path)
    doubled = xr.Dataset({"x": 2 * ds.x.variable[:2]})
    doubled.to_zarr(path, region={"particle": slice(0, 2)})
    after = open_zarr(path)
    assert keys_of(before).isdisjoint(keys_of(after))
    np.testing.assert_array_equal(after.x[:2], doubled.x)


def test_a_zip_file_that_was_written_again_within_a_clock_tick_is_read_again(tmp_path):
    file, contents = tmp_path / "a.zip", []
    for seed in (1, 2):
        ds, folder = small(seed=seed), tmp_path / str(seed)
        ds.to_zarr(folder, encoding={name: {"compressors": None} for name in ("x", "p", "seed")})
        with zipfile.ZipFile(file, "w") as packed:
            for key, value in sorted(files(folder).items()):
                packed.writestr(key.as_posix(), value)
        os.utime(file, (1e9, 1e9))
        contents.append(file.read_bytes())
        xr.testing.assert_equal(open_zarr(file).compute(), ds.compute())
    assert len(contents[0]) == len(contents[1])


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("other", [{"seed": 4}, {"particles": range(100, 104)}])
def test_an_open_dataset_never_puts_its_labels_on_another_runs_samples(other, zarr_format, path):
    small().to_zarr(path, zarr_format=zarr_format)
    held = open_zarr(path)
    small(particles=range(4, 6)).drop_vars("model").to_zarr(path, append_dim="particle")
    np.testing.assert_array_equal(held.x, small().x)
    small(**other).to_zarr(path, mode="w", zarr_format=zarr_format)
    with pytest.raises(ArchiveError, match="written again after this Dataset was opened"):
        held.x.compute()


def test_an_archive_that_is_replaced_by_the_same_run_has_other_dask_keys(path):
    before = small().red.save(path)
    assert keys_of(before).isdisjoint(keys_of(small().red.save(path, overwrite=True)))


def test_arrays_from_another_store_are_never_taken_for_those_that_were_saved(path, tmp_path):
    source = zarr.create_array(tmp_path / "source", data=np.ones((4, 2)))

    def borrowed():
        return small().assign(x=(("particle", "time"), da.from_array(source, name="array-1")))

    borrowed().red.save(path)
    source[:] = 2
    with pytest.raises(ArchiveError, match="not known to be this one"):
        borrowed().red.save(path)


def flagged():
    ds = small(QUARTIC, particles=range(5, 9))
    flags = np.array([[0, 1], [0, 0], [0, 0], [0, 0]], np.uint8)
    return ds.assign(status=ds.status.copy(data=da.from_array(flags, chunks=2)))


def merged():
    return redxr.merge([small(seed=1), small(seed=2)]).assign(high=lambda ds: ds.x > -np.inf)


def outcome(path, expected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ValidityWarning)
        try:
            found = open_zarr(path)
            if caught:
                return "warned"
            return "right" if found.compute().equals(expected) else "wrong"
        except ArchiveError:
            return "refused"


def without_encodings(ds):
    """As release 0.2.0 wrote it, with Zarr's fill value of zero."""
    for variable in (ds := ds.copy()).variables.values():
        variable.encoding = {k: v for k, v in variable.encoding.items() if k != "fill_value"}
    return ds


def lose_each_chunk(ds, path, names, **options):
    """What opening does after the loss of the first stored chunk of each of these variables."""
    ds.to_zarr(path, **options)
    expected, found = ds.compute(), {}
    for name in names:
        chunk = min(f for f in (path / name).rglob("[c0-9]*") if f.is_file())
        kept = shutil.move(chunk, path.parent / "kept")
        found[name] = outcome(path, expected)
        shutil.move(kept, chunk)
    return found


LABELS = ["particle", "time", "seed", "model", "omega0", "n_modes", "damping"]


def test_a_lost_chunk_of_a_coordinate_or_of_the_status_is_refused(path):
    assert set(lose_each_chunk(flagged(), path, [*LABELS, "status"]).values()) == {"refused"}
    assert outcome(path, flagged().compute()) == "right"


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_lost_chunk_of_a_coordinate_is_refused_where_zero_fills_it(zarr_format, path):
    ds = without_encodings(small(particles=range(5, 6)))
    found = lose_each_chunk(ds, path, ["particle", "seed", "n_modes"], zarr_format=zarr_format)
    assert set(found.values()) == {"refused"}


def test_a_chunk_that_may_have_been_zeros_is_warned_of(path):
    found = lose_each_chunk(without_encodings(merged()), path, ["particle", "particle_id", "high"])
    assert found == {"particle": "refused", "particle_id": "warned", "high": "warned"}


ZEROS = {
    "one particle": lambda: small(QUARTIC, particles=1, seed=0),
    "no field": lambda: redxr.simulate(redxr.Oscillator(damping=False), None, duration=1e-15),
}


@pytest.mark.parametrize("options", [{}, {"zarr_format": 2}], ids=["Zarr 3", "Zarr 2"])
@pytest.mark.parametrize("kind", ZEROS)
def test_zeros_that_the_description_confirms_open_in_silence(kind, options, path):
    (ds := without_encodings(ZEROS[kind]())).to_zarr(path, **options)
    assert outcome(path, ds.compute()) == "right"


def test_zeros_in_a_selection_are_stored_and_open_in_silence(path):
    swept = redxr.sweep(lambda k: small(QUARTIC, seed=k), k=[1, 0])
    (ds := swept.isel(k=1, particle=0)).to_zarr(path)
    assert outcome(path, ds.compute()) == "right"
