"""A sweep's archive is finished, mended and extended as a single run's is."""

import json
import shutil

import dask
import numpy as np
import pint
import pytest
import xarray as xr

import redxr
from redxr import ArchiveError
from tests.releases import first_sweeps
from tests.releases import release_0_1 as first
from tests.support import RECORDS
from tests.support.archives import QUARTIC, files, released, run
from tests.support.helpers import OSC, distance

SMALL = {"particles": 3, "duration": 2e-15, "chunks": {"particle": 2, "time": 2}}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def mixed(**size):
    """Of a closed form and a stepped run, so that only one has a state and a status."""
    systems = {"linear": OSC, "=quartic": QUARTIC}
    return redxr.sweep(
        lambda well, draw: run(systems[well], seed=2**70 + int(draw > 1), **SMALL | size),
        well=list(systems),
        draw=[0.5, np.inf],
    )


def assert_same(stored, fresh):
    stored, fresh = stored.compute(), fresh.compute()
    xr.testing.assert_identical(
        stored.drop_vars(["x", "p"]).drop_attrs(deep=False),
        fresh.drop_vars(["x", "p"]).drop_attrs(deep=False),
    )
    assert distance(stored, fresh) < 1e-6


def test_a_sweep_grows_to_the_larger_one_which_then_finds_it(path, integrated):
    before = mixed().assign_attrs(note="mine").red.save(path).compute()
    integrated.clear()
    after = redxr.extend(path, particles=4, duration=4e-15)
    # The first block of no run is computed again, and a stepped one goes on where it ended.
    assert (integrated[0, 0.0], integrated[0, 2e-15], integrated[0, 3 * 1e-15]) == (0, 2, 2)
    larger = mixed(particles=4, duration=4e-15, chunks=None)
    assert_same(after, larger)
    assert_same(redxr.rebuild(path), larger)
    kept = after.sel(well="=quartic", particle=before.particle, time=before.time)
    np.testing.assert_array_equal(kept.x, before.x.sel(well="=quartic"))
    integrated.clear()
    assert larger.red.save(path).note == "mine"
    assert not integrated
    with pytest.raises(
        ArchiveError, match="another sweep, which differs in particles, times.*extend"
    ):
        mixed().red.save(path)


def test_extend_finishes_and_mends_a_sweep(path, fail_at, integrated):
    fail_at(6, keys="x/c")
    with pytest.raises(OSError, match="No space"):
        mixed().red.save(path)
    fail_at(np.inf)
    integrated.clear()
    redxr.extend(path)
    assert integrated.total() == 16 - 6
    whole = files(path)
    shutil.copy(path / "x/c.1.0.0.1", path / "x/c.1.1.0.1")  # another run's
    with pytest.raises(ArchiveError, match="misplaced.*redxr extend"):
        redxr.open_zarr(path).compute()
    integrated.clear()
    redxr.extend(path)
    assert (dict(integrated), files(path)) == ({(0, 2e-15): 1}, whole)


def test_runs_with_their_own_times_and_chunks_take_particles_but_no_duration(path):
    def swept(particles):
        def at(span):
            size = {"particle": 2 * round(float(span.m))}
            return run(particles=particles, duration=span, sample_every=None, chunks=size)

        return redxr.sweep(at, span=pint.Quantity([1.0, 2.0], "fs"))

    swept(3).red.save(path)
    with pytest.raises(ValueError, match="whose times differ; run the sweep"):
        redxr.extend(path, duration=1e-14)
    with pytest.raises(ValueError, match="limit"):
        redxr.extend(path, particles=1e13)
    for particles in (5, 40):
        assert_same(redxr.extend(path, particles=particles), swept(particles))
    assert redxr.rebuild(path).span.units == "s"


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds * 2,
        lambda ds: ds.assign_coords(time=ds.time + 1e-15),
        lambda ds: ds.isel(draw=[1, 0]).assign_coords(draw=ds.draw),
    ],
)
def test_a_modified_sweep_is_not_taken_for_its_runs(change, path):
    changed = change(redxr.sweep(lambda draw: run(seed=draw, particles=2), draw=[1, 2]))
    assert distance(changed.red.save(path), changed) == 0
    with pytest.raises(ArchiveError, match="no one run describes it.*another path"):
        redxr.extend(path, particles=3)


def warm(**size):
    def at(temperature):
        field = redxr.VacuumField(n_modes=500, temperature=temperature)
        return first.run(field=field, chunks=None, **size)

    return redxr.sweep(at, temperature=[0, 2e4, 5e4])


def test_a_linear_sweep_of_the_first_release_is_finished_and_grows(tmp_path, integrated):
    path = released("swept-linear-unfinished", tmp_path)
    assert_same(redxr.extend(path), warm())
    assert_same(redxr.extend(path, **first.LARGER), warm(**first.LARGER))
    integrated.clear()
    warm(**first.LARGER).red.save(path)
    assert not integrated


def test_a_sweep_of_the_first_release_grows_with_the_bands_that_it_has(tmp_path, integrated):
    path = released("swept-stepped", tmp_path)
    before = redxr.open_zarr(path).compute()
    after = redxr.extend(path, particles=4)
    assert dict(integrated).keys() == {(3, time) for time in before.elapsed.values.flat}
    np.testing.assert_array_equal(after.x[:, :3], before.x)
    integrated.clear()
    redxr.sweep(
        lambda beta: first.quartic(beta, **first.WHOLE, chunks=None, particles=4),
        beta=before.beta.values,
    ).red.save(path)
    assert not integrated
    assert json.loads((path / "redxr/manifest.json").read_text())["format_version"] == 3


@pytest.fixture
def stepped(tmp_path):
    shutil.unpack_archive(RECORDS / "release-0.1.0/first_sweeps.zip", tmp_path)
    return lambda name: tmp_path / f"{name}.zarr"


@pytest.mark.filterwarnings("ignore:.*may give wrong numbers")
def test_a_sweep_without_states_is_mended_and_takes_particles_but_no_time(stepped, integrated):
    before = redxr.open_zarr(path := stepped("chained")).compute()
    for particles in (None, 4):  # before and after it has become an archive of blocks
        with pytest.raises(ArchiveError, match="did not store the state.*another path"):
            redxr.extend(path, duration=1e-14)
        (path / "x/c/1/0/1").unlink()
        after = redxr.extend(path, particles=particles).compute()
    assert integrated[0, 0.0] == integrated[2, 0.0] == 0
    np.testing.assert_array_equal(after.x[:, 2], before.x[:, 2])
    assert distance(after, first_sweeps.chained(particles=4).compute()) < 1e-5


def test_a_sweep_in_the_first_releases_default_chunks_is_recognised(stepped, integrated):
    today, stored = first_sweeps.costly(), redxr.open_zarr(path := stepped("costly"))
    assert today.chunksizes["particle"] != stored.chunksizes["particle"]
    today.red.save(path)
    redxr.extend(path)
    today.red.save(path)
    assert not integrated


def test_runs_that_the_first_release_did_not_record_are_not_guessed(stepped):
    before = files(path := stepped("unrecorded"))
    with pytest.raises(ArchiveError, match="does not record.*another path"):
        redxr.extend(path, particles=4)
    assert files(path) == before


def test_a_smaller_script_is_told_the_size_of_the_extended_archive(path):
    mixed().red.save(path)
    redxr.extend(path, particles=5)
    with pytest.raises(ArchiveError, match="it has 5 particles at 3 times. Ask for that size"):
        mixed().red.save(path)
