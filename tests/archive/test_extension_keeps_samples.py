"""No kind of extension changes a bit of a sample that is stored."""

import zipfile
from dataclasses import replace

import dask
import numpy as np
import pytest

import redxr
from redxr.archive.extending import larger
from redxr.archive.writing import filling
from redxr.ensemble.plan import plan_behind
from redxr.ensemble.run import Chunks
from tests.releases import release_0_1 as first
from tests.support import RECORDS
from tests.support.archives import QUARTIC, assert_holds, run
from tests.support.helpers import OSC, distance, oscillator


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def another_processor(monkeypatch):
    """Call it, and all that a save computes from then on is larger by 1e-12 of itself."""
    original = filling.integrate

    def change():
        def integrate(*arguments):
            arrays, state = original(*arguments)
            floats = {name: a * (1 + 1e-12) for name, a in arrays.items() if a.dtype.kind == "f"}
            return arrays | floats, state

        monkeypatch.setattr(filling, "integrate", integrate)

    return change


def check_extension(path, **growth):
    """Return the extended Dataset, once it is known to begin with the stored bits."""
    before = redxr.open_zarr(path).compute()
    after = redxr.extend(path, **growth)
    kept = after.isel({dim: slice(before.sizes[dim]) for dim in ("particle", "time")}).compute()
    for name in before:
        assert kept[name].values.tobytes() == before[name].values.tobytes(), name
    assert distance(after, redxr.rebuild(path)) < 1e-5
    return after


BOTH = {"particles": 5, "duration": 7e-15}
SMALL = {"particles": 3, "duration": 4e-15, "chunks": {"particle": 2, "time": 3}}


@pytest.mark.parametrize("growth", [{"particles": 4}, {"duration": 5e-15}, BOTH], ids=str)
@pytest.mark.parametrize("times", [{}, {"sample_every": None}], ids=["regular", "listed"])
def test_a_linear_run(times, growth, path, another_processor):
    run(oscillator(dimensions=2), **SMALL | times).red.save(path)
    another_processor()
    check_extension(path, **growth)


@pytest.mark.parametrize("system", [OSC, QUARTIC], ids=["linear", "stepped"])
@pytest.mark.parametrize(
    ("chunks", "growth"),
    [
        ({"particle": 3, "time": 2}, {"particles": 30}),
        ({"particle": 2, "time": 5}, {"duration": 4e-14}),
        ({"particle": 3, "time": 5}, {"particles": 30, "duration": 4e-14}),
    ],
    ids=["particles", "duration", "both"],
)
def test_a_run_that_outgrows_its_chunks(system, chunks, growth, path, another_processor):
    before = run(system, **SMALL | {"chunks": chunks}).red.save(path)
    another_processor()
    assert check_extension(path, **growth).x.data.chunksize != before.x.data.chunksize
    check_extension(path, particles=31, duration=4.2e-14)


@pytest.mark.parametrize("system", [OSC, QUARTIC], ids=["linear", "stepped"])
def test_new_chunks_that_cut_through_the_old(system, path, another_processor, monkeypatch):
    starts = {"initial": (np.arange(5) * OSC.sigma_x, 0)}
    run(system, particles=5, duration=6e-15, chunks={"particle": 3}, **starts).red.save(path)
    monkeypatch.setattr("redxr.archive.extending._OUTGROWN", 0)
    monkeypatch.setattr("redxr.archive.extending.plan_chunks", lambda *_: Chunks(2, 4))
    another_processor()
    assert check_extension(path, duration=1.2e-14).x.data.chunksize == (2, 4)
    (path / "x/c.1.1").unlink()  # and it can be mended from the states that it has
    assert distance(redxr.extend(path), redxr.rebuild(path)) < 1e-9


@pytest.mark.parametrize("growth", [BOTH, {"particles": 40}], ids=["in place", "outgrown"])
def test_a_sweep_of_a_linear_and_a_stepped_run(growth, path, another_processor):
    size = SMALL | {"chunks": {"particle": 3 if growth is not BOTH else 2, "time": 3}}
    redxr.sweep(lambda k: run((OSC, QUARTIC)[k], **size), k=[0, 1]).red.save(path)
    another_processor()
    check_extension(path, **growth)


def test_a_damaged_piece_is_computed_again_and_the_others_are_kept(path, another_processor):
    before = run(QUARTIC, **SMALL | {"chunks": {"time": 2}}).red.save(path).compute()
    (path / "x/c.0.1").unlink()
    another_processor()
    after = redxr.extend(path, particles=30)
    np.testing.assert_array_equal(after.x[:3, [0, 1, 4]], before.x[:, [0, 1, 4]])
    assert distance(after, redxr.rebuild(path)) < 1e-9


@pytest.mark.filterwarnings("ignore:.*may give wrong numbers")
@pytest.mark.parametrize(
    ("version", "name", "growth"),
    [
        *((version, "linear", first.LARGER) for version in ("0.1.0", "0.2.0")),
        ("0.1.0", "swept-linear", {"particles": 4}),
        ("0.1.0", "swept-linear", {"particles": 40}),
        ("0.1.0", "swept-stepped", {"particles": 40}),
        ("0.2.0", "sweep", first.LARGER),
    ],
)
def test_the_archives_of_releases(version, name, growth, tmp_path, another_processor):
    with zipfile.ZipFile(RECORDS / f"release-{version}/archives.zip") as file:
        file.extractall(tmp_path, [key for key in file.namelist() if key.startswith(f"{name}.")])
    another_processor()
    check_extension(tmp_path / f"{name}.zarr", **growth)


@pytest.mark.filterwarnings("ignore:.*may give wrong numbers")
def test_a_sweep_without_states_warns_if_its_paths_would_jump(tmp_path, monkeypatch):
    def in_new_chunks(*arguments):
        plan = larger(*arguments)
        return plan.with_runs(replace(each, chunks=Chunks(4, 4)) for each in plan.runs)

    with zipfile.ZipFile(RECORDS / "release-0.1.0/first_sweeps.zip") as file:
        file.extractall(tmp_path)
    monkeypatch.setattr("redxr.archive.extending.larger", in_new_chunks)
    monkeypatch.setattr("redxr.archive.compat.earlier_runs._CHAOTIC", 0)
    with pytest.warns(redxr.ValidityWarning, match="later samples jump from the stored ones"):
        check_extension(tmp_path / "chained.zarr", particles=4, duration=1e-14)


def test_a_state_of_an_earlier_release_gains_zeros_and_an_unknown_one_stays_unknown():
    joined = filling._joined([np.ones((1, 2)), np.full((1, 1), -np.inf), np.full((1, 3), 2.0)])
    np.testing.assert_array_equal(joined, [[1, 1, 0], [-np.inf] * 3, [2, 2, 2]])


@pytest.mark.parametrize("particles", [1e6, 4e6, 1e8])
def test_a_pilot_can_grow_to_any_size_that_simulate_accepts(particles):
    def atoms(particles):
        size = {"particles": particles, "seed": 1, "duration": "0.2 ps"}
        return plan_behind(redxr.simulate(redxr.Atom(z=3), redxr.ContinuousField(), **size))

    assert atoms(32).runs[0].blocks == (2, 1)
    assert larger(atoms(32), particles, None).runs[0].chunks == atoms(particles).runs[0].chunks


def test_a_run_of_several_blocks_is_copied_into_larger_chunks(path, integrated, monkeypatch):
    monkeypatch.setattr("redxr.archive.extending.MANY_BLOCKS", 20)
    run(QUARTIC, particles=4, chunks={"particle": 2}).red.save(path)
    integrated.clear()
    assert redxr.extend(path, particles=50).x.data.numblocks == (1, 1)
    assert [first for first, _ in integrated] == [4]
    assert_holds(path, run(QUARTIC, particles=50))
