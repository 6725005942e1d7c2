"""Saving, resuming, refusing, extending and merging."""

import json
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import redxr
from redxr import ArchiveError, open_zarr
from redxr.archive.storage import Storage
from tests.support import RECORDS
from tests.support.archives import QUARTIC, assert_holds, files, own_threads, run
from tests.support.helpers import OSC, distance, oscillator

FIXTURE = RECORDS / "version-1.zarr"


@pytest.mark.parametrize("system", [OSC, QUARTIC, oscillator(dimensions=3)])
def test_the_stored_dataset_is_the_run_for_redxr_and_for_xarray(system, path, integrated):
    ds = run(system).assign_attrs(note="mine")
    stored = ds.red.save(path)
    assert set(integrated.values()) == {1}
    assert stored.x.chunks == ds.x.chunks
    xr.testing.assert_identical(stored.compute(), ds.compute())
    for consolidated in (None, False):
        plain = xr.open_zarr(path, consolidated=consolidated)
        assert distance(plain, stored) == 0
        assert plain.red.moments().energy.values == ds.red.moments().energy.values
    assert json.loads(stored.attrs["redxr"])["format_version"] == 3


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_plain_to_zarr_works_too(path, zarr_format):
    run(seed=2**100).to_zarr(path, zarr_format=zarr_format)
    for opened in (xr.open_zarr(path), open_zarr(path)):
        assert opened.red.modes(3).equals(run(seed=2**100).red.modes(3))
        assert opened.time.dtype == float
    (path / "x" / ("0.1" if zarr_format == 2 else "c/0/1")).unlink()
    with pytest.raises(ArchiveError, match="missing"):
        open_zarr(path).compute()


def test_saving_again_computes_and_writes_nothing(path, integrated):
    stored = run().red.save(path)
    before, _ = files(path), integrated.clear()
    run(chunks=None).red.save(path)
    stored.red.save(path)
    assert not integrated
    assert files(path) == before


@pytest.mark.parametrize("system", [OSC, QUARTIC])
@pytest.mark.parametrize("error", [None, KeyboardInterrupt()])
def test_an_interrupted_save_resumes_with_only_what_is_missing(
    system, error, path, fail_at, integrated
):
    fail_at(16, error, "[xp]/c")  # in any order, some particles' first times are then stored
    with own_threads(), pytest.raises((OSError, KeyboardInterrupt)) as caught:
        run(system).red.save(path)
    assert "resumes" in caught.value.__notes__[0]
    fail_at(np.inf)
    done = len(list((path / "redxr/blocks").iterdir()))
    with pytest.raises(ArchiveError, match=f"unfinished: {9 - done} of 9 blocks.*partial=True"):
        open_zarr(path)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(path)
    part = open_zarr(path, partial=True)
    assert distance(part, run(system).sel(particle=part.particle, time=part.time)) == 0
    integrated.clear()
    run(system, chunks={"particle": 7}).red.save(path)
    assert 0 < integrated.total() == 9 - done < 9
    assert_holds(path, run(system))


KILLED = """
import sys, redxr
system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.001)])
ds = redxr.simulate(system, redxr.VacuumField(n_modes=500), particles=1024, seed=1,
                    sample_every=4e-14, chunks={"particle": 64, "time": 10})
if __name__ == "__main__":
    ds.red.save(sys.argv[1])
"""


@pytest.mark.slow
def test_kill_9_and_a_second_writer(path, integrated):
    script = {"__name__": "script"}
    exec(KILLED, script)
    with subprocess.Popen([sys.executable, "-c", KILLED, path]) as writer:
        try:
            while len(list(path.glob("redxr/blocks/*"))) < 5:
                assert writer.poll() is None
                time.sleep(0.002)
            writer.send_signal(signal.SIGSTOP)  # holds it in the middle of its work
            with pytest.raises(ArchiveError, match=f"being written by process {writer.pid}"):
                script["ds"].red.save(path)
        finally:
            writer.kill()
    script["ds"].red.save(path)
    assert 0 < integrated.total() <= script["ds"].x.data.npartitions - 4
    assert_holds(path, script["ds"])


def test_two_writers_at_once_leave_one_whole_run(path):
    outcomes = {}

    def write(seed):
        try:
            outcomes[seed] = run(seed=seed).red.save(path)
        except ArchiveError:
            outcomes[seed] = None

    threads = [threading.Thread(target=write, args=(seed,)) for seed in (1, 2)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    (winner,) = (seed for seed, stored in outcomes.items() if stored is not None)
    assert_holds(path, run(seed=winner))


def flip(file):
    data = bytearray(file.read_bytes())
    data[5] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize("harm", [Path.unlink, flip, lambda f: f.write_bytes(f.read_bytes()[:-9])])
@pytest.mark.parametrize("key", ["x/c.1.1", "status/c.1.1", "time/c/0", "seed/c"])
def test_damage_is_refused_and_mended(path, harm, key, integrated):
    run(QUARTIC).red.save(path)
    before, _ = files(path), integrated.clear()
    harm(path / key)
    with pytest.raises(ArchiveError, match=f"damaged: the chunk {key} is .*redxr extend"):
        open_zarr(path).compute()
    if key.endswith("1.1"):
        assert open_zarr(path, partial=True).x.size in (15 * 25, 25 * 15)
    run(QUARTIC).red.save(path)
    assert integrated.total() == key.endswith("1.1")
    assert files(path) == before


def test_other_data_is_refused_unless_asked_for(path, tmp_path):
    stale = run().red.save(path)
    before = files(path)
    for other in (run(seed=4), run(QUARTIC), run().isel(particle=slice(5)), run() * 2):
        with pytest.raises(ArchiveError, match="already holds.*overwrite=True"):
            other.red.save(path)
    with pytest.raises(ArchiveError, match="no redxr archive"):
        run().red.save(tmp_path)
    with pytest.raises(ArchiveError, match="is a file"):
        run().red.save(path / "zarr.json", overwrite=True)
    assert files(path) == before
    run().red.save(tmp_path, overwrite=True)
    assert files(path) == before
    run(seed=4, variables="x").red.save(path, overwrite=True)
    assert not (path / "p").exists()
    with pytest.raises(ArchiveError, match="replaced"):
        stale.compute()


def test_a_slice_can_replace_the_archive_that_it_is_read_from(path):
    run().red.save(path).isel(time=slice(3, 9)).red.save(path, overwrite=True)
    assert_holds(path, run().isel(time=slice(3, 9)))


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.isel(particle=slice(3, 22), time=[1, 15, 16]),
        lambda ds: ds.isel(particle=4, time=2),
        lambda ds: ds.chunk(particle=(3, 20, 2)),
        lambda ds: ds.assign(x=ds.x * 2, high=ds.x > 0, slow=ds.red.envelope(complex=True)),
        lambda ds: ds.assign_coords(time=ds.time + 1e-15, label=("particle", ["µ$"] * 25)),
        lambda ds: ds.transpose(),
        lambda ds: ds.compute(),
        lambda ds: ds.red.moments("particle"),
    ],
)
@pytest.mark.parametrize("from_archive", [False, True])
def test_a_changed_dataset_saves_what_it_holds_and_is_not_taken_for_its_run(
    change, from_archive, path, tmp_path
):
    changed = change(run().red.save(tmp_path / "source") if from_archive else run())
    assert json.loads(changed.red.save(path).attrs["redxr"])["derived"]
    assert_holds(path, changed)
    with pytest.raises(ArchiveError, match="already holds"):
        run().red.save(path)
    with pytest.raises(ArchiveError, match="no one run describes it"):
        redxr.extend(path, particles=100)


def test_the_result_of_a_users_function_is_never_taken_for_an_earlier_one(path):
    def potential(x):  # named like a step of our own
        return x**2

    ds = run().assign(x=lambda ds: ds.x.copy(data=ds.x.data.map_blocks(potential)))
    ds.red.save(path)
    with pytest.raises(ArchiveError, match="not known to be this one"):
        ds.red.save(path)


def test_a_sweep_resumes(path, fail_at, integrated):
    def swept():
        return redxr.sweep(lambda draw: run(seed=draw, chunks=None), draw=range(8))

    fail_at(9, keys="[xp]/c")
    with own_threads(), pytest.raises(OSError, match="No space"):
        swept().red.save(path)
    fail_at(np.inf)
    assert 0 < open_zarr(path, partial=True).sizes["draw"] < 8
    integrated.clear()
    swept().red.save(path)
    assert 0 < integrated.total() < 8
    assert_holds(path, swept())


@pytest.mark.parametrize("system", [OSC, QUARTIC])
@pytest.mark.parametrize(
    ("growth", "blocks"),
    [
        ({"particles": 38}, 6),
        ({"duration": 3.5e-14}, 6),
        ({"particles": 30, "duration": 2.9e-14}, 5),
    ],
)
def test_an_extended_archive_equals_one_larger_run(system, growth, blocks, path, integrated):
    run(system).assign_attrs(note="mine").red.save(path)
    integrated.clear()
    extended = redxr.extend(path, **growth)
    # A stepped block that grows both ways is continued in two parts.
    assert integrated.total() == blocks + (system is QUARTIC and len(growth) == 2)
    larger = run(system, **growth).assign_attrs(note="mine")
    xr.testing.assert_identical(extended.drop_vars(["x", "p"]), larger.drop_vars(["x", "p"]))
    rounding = 1e-9 if system is OSC else 0  # its stored samples were summed in smaller blocks
    assert distance(extended, larger) <= rounding
    assert distance(larger.red.save(path), redxr.rebuild(path)) <= rounding


def test_a_small_archive_outgrows_its_chunks(path):
    run(chunks=None, particles=2).red.save(path)
    extended = redxr.extend(path, particles=5000)
    assert extended.x.data.npartitions < 5
    assert distance(extended, run(particles=5000, chunks=None)) < 1e-8


def test_interrupted_extensions_leave_the_archive_whole_and_never_mix(path, fail_at):
    run(QUARTIC, sample_every=None).red.save(path)
    fail_at(12)
    with pytest.raises(OSError, match="No space"):
        redxr.extend(path, duration=5e-14)
    fail_at(np.inf)
    assert_holds(path, run(QUARTIC, sample_every=None))
    extended = redxr.extend(path, duration=7e-14)
    assert (
        distance(extended, run(QUARTIC, sample_every=None, duration=None, times=[2.4e-14, 7e-14]))
        == 0
    )
    with pytest.raises(ValueError, match="particles=3"):
        redxr.extend(path, particles=3)


def test_merging(tmp_path):
    halves = [tmp_path / "late", tmp_path / "early"]
    for half, ids in zip(halves, (range(10, 25), range(10)), strict=True):
        run(particles=ids).red.save(half)
    xr.testing.assert_equal(redxr.merge(halves).compute(), run().compute())
    mixed = redxr.merge([*halves, run(seed=4)]).red.save(tmp_path / "all")
    assert mixed.red.moments().independent == 50
    assert mixed.red.modes(27).equals(run(seed=4).red.modes(2))
    with pytest.raises(ArchiveError, match=r"10 \(seed, particle\) pairs are repeated"):
        redxr.merge([mixed, halves[1]])
    for other, what in (
        (run(QUARTIC), "system"),
        (run(duration=1e-14), "times"),
        (run(initial="rest"), "initial"),
    ):
        with pytest.raises(ArchiveError, match=f"differ in {what}"):
            redxr.merge([halves[0], other])


def test_the_default_bins_of_a_merged_run_hold_its_widest_start():
    starts = [(np.linspace(0, size, 25) * OSC.sigma_x, 0) for size in (1, 50)]
    merged = redxr.merge([run(seed=seed, initial=start) for seed, start in enumerate(starts)])
    assert merged.red.histogram().outside == 0


def test_a_run_of_listed_times_gains_the_new_total_and_is_checked_up_to_it(path):
    run(particles=2, sample_every=None).red.save(path)
    with pytest.warns(redxr.ValidityWarning, match="duration/τ_int = 4.4"):
        longer = redxr.extend(path, duration=1e-11)
    assert longer.time.values.tolist() == [2.4e-14, 1e-11]


def test_looking_for_an_archive_creates_nothing(path):
    with pytest.raises(ArchiveError, match="does not exist"):
        open_zarr(path)
    assert not path.exists()


def test_a_run_too_large_for_the_disk_is_refused_at_once(path, monkeypatch, integrated):
    monkeypatch.setattr(Storage, "free_bytes", lambda self: 1e3)
    with pytest.raises(ArchiveError, match="needs .* GB more, and the limit"):
        run().red.save(path)
    assert not integrated
    assert not files(path)


def test_a_newer_format_is_refused(path):
    run().red.save(path)
    manifest = path / "redxr/manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 4}))
    for attempt in (open_zarr, redxr.extend, run().red.save):
        with pytest.raises(ArchiveError, match="format version 4.*upgrade"):
            attempt(path)


def test_an_archive_of_version_1_opens_whole_and_grows(path):
    """The fixture was written by the first release, and must never be written again."""
    ds = open_zarr(shutil.copytree(FIXTURE, path)).compute()
    assert dict(ds.sizes) == {"particle": 3, "time": 5}
    assert set(ds.data_vars) == {"x", "p", "field", "status"}
    assert distance(ds, redxr.rebuild(path)) < 1e-6
    assert ds.red.moments().samples == 15
    extended = redxr.extend(path, duration=1.2e-14)
    assert distance(extended, redxr.rebuild(path)) < 1e-6


def test_archives_and_files_inside_an_archives_folder_are_never_deleted(path):
    run(chunks=None, particles=2).red.save(path)
    run(seed=9).red.save(path / "inner.zarr")
    (path / "notes.partial").write_text("mine")
    redxr.extend(path, particles=400)
    run(seed=4).red.save(path, overwrite=True)
    assert_holds(path / "inner.zarr", run(seed=9))
    assert (path / "notes.partial").read_text() == "mine"


def test_attributes_are_kept_and_can_be_edited(path, fail_at, integrated):
    ds = run().assign_attrs(note="old")
    ds.x.attrs["remark"] = "kept"
    fail_at(9, keys="[xp]/c")
    with own_threads(), pytest.raises(OSError, match="No space"):
        ds.red.save(path)
    fail_at(np.inf)
    stored = redxr.extend(path, particles=26)
    integrated.clear()
    assert stored.assign_attrs(note="new").red.save(path).note == "new"
    again = run(particles=26).red.save(path)
    assert (again.note, again.x.remark, integrated.total()) == ("new", "kept", 0)
    assert redxr.extend(path, particles=27).note == "new"


def test_a_fresh_process_rebuilds_a_stepped_run():
    subprocess.run(
        [sys.executable, "-c", f"import redxr; redxr.rebuild({str(FIXTURE)!r})"], check=True
    )


def test_merging_keeps_ids_and_refuses_other_selections():
    mixed = redxr.merge([run(seed=1), run(seed=2)])
    part = redxr.merge([mixed.isel(particle=slice(30, 50)), mixed.isel(particle=slice(25, 30))])
    xr.testing.assert_equal(part.compute(), run(seed=2).compute())
    planes = [run(oscillator(dimensions=2), seed=seed).isel(axis=seed) for seed in (0, 1)]
    starts = redxr.sweep(lambda k: run(seed=k, initial=(k * OSC.sigma_x, 0)), k=[1, 20])
    for sources, words in (
        (planes, "axis"),
        ([starts.isel(k=0), starts.isel(k=1)], "initial"),
        ([run(), run(seed=4, integrator=redxr.Exact(boyer=True))], "boyer"),
        ([redxr.sweep(lambda k: run(seed=k), k=range(25))], "seed varies"),
    ):
        with pytest.raises(ArchiveError, match=words):
            redxr.merge(sources)


@pytest.mark.parametrize("change", ["nothing", "an attribute", "a chunk"])
def test_saving_again_reads_each_chunk_once(change, path, monkeypatch):
    ds, reads, original = run(), Counter(), Storage.get
    ds.red.save(path)
    if change == "a chunk":
        flip(path / "x/c.1.1")
    monkeypatch.setattr(Storage, "get", lambda s, *a: reads.update(a[:1]) or original(s, *a))
    (ds.assign_attrs(note="new") if change == "an attribute" else ds).red.save(path)
    assert reads["p/c.0.0"] == 1
    assert_holds(path, ds)
