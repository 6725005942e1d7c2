"""Folders, URLs, zip files and stores that xarray wrote, and the leases on them."""

import json
import os
import pickle
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.storage import FsspecStore, LocalStore, MemoryStore, WrapperStore, ZipStore

import redxr
from redxr import ArchiveError, open_zarr
from redxr.archive.storage import storage_at
from redxr.archive.stores import Folder
from tests.support.archives import QUARTIC, assert_holds, run
from tests.support.helpers import distance

PLACES = {
    "memory store": lambda folder: MemoryStore(),
    "local store": lambda folder: LocalStore(folder / "a"),
    "wrapper": lambda folder: WrapperStore(LocalStore(folder / "a")),
    "fsspec store": lambda folder: FsspecStore.from_url(f"memory://{folder.name}/a[1]"),
    "file URL": lambda folder: f"file://{folder}/b",
    "local URL": lambda folder: f"local://{folder}/b",
    "memory URL": lambda folder: f"memory://{folder.name}/c*.zarr",
    "zip": lambda folder: folder / "d.zip",
}


@pytest.mark.parametrize("kind", PLACES)
def test_each_kind_of_place_is_saved_to_overwritten_and_extended(kind, tmp_path):
    place = PLACES[kind](tmp_path)
    run().red.save(place)
    run(seed=5).red.save(place, overwrite=True)
    redxr.extend(place, particles=30)
    assert distance(open_zarr(place), run(seed=5, particles=30)) < 1e-9


@pytest.mark.parametrize("base", [".", "run.zarr"])
def test_a_zipped_archive_opens_here_and_on_a_worker(base, path, tmp_path):
    run().red.save(path)
    file = shutil.make_archive(tmp_path / "copy", "zip", path if base == "." else tmp_path, base)
    for place in (file, ZipStore(file, mode="r")):
        assert_holds(place, run())
        assert distance(pickle.loads(pickle.dumps(open_zarr(place))), redxr.rebuild(place)) == 0
    with pytest.raises(ArchiveError, match="cannot be written"):
        redxr.extend(ZipStore(file, mode="r"), particles=30)
    Path(file).write_bytes(Path(file).read_bytes()[:-30])
    with pytest.raises(ArchiveError, match="cut short"):
        open_zarr(file)


def test_saving_to_a_zip_store_leaves_one_file_that_xarray_reads(tmp_path):
    with ZipStore(tmp_path / "a.zip", mode="w") as store:
        stored = run().red.save(store)
    assert [file.name for file in tmp_path.iterdir()] == ["a.zip"]
    assert distance(pickle.loads(pickle.dumps(stored)), run()) == 0
    with ZipStore(tmp_path / "a.zip", mode="r") as store:
        assert distance(xr.open_zarr(store), run()) == 0


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_masked_data_that_xarray_wrote_opens_with_a_warning(zarr_format, path, tmp_path):
    (masked := run().where(run().particle < 10)).to_zarr(path, zarr_format=zarr_format)
    with pytest.warns(redxr.ValidityWarning, match="lacks 12 chunks.*write_empty_chunks"):
        assert_holds(path, masked)
    (half := run().assign(x=masked.x)).to_zarr(tmp_path / "half", zarr_format=zarr_format)
    with pytest.raises(ArchiveError, match="missing.*partial=True"):
        open_zarr(tmp_path / "half").compute()
    with pytest.warns(redxr.ValidityWarning, match="lacks 6 chunks"):
        assert open_zarr(tmp_path / "half", partial=True).compute().equals(half.compute())


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_no_pipeline_of_zarrs_gets_around_the_checks(path, tmp_path):
    pipelines = pytest.importorskip("zarr.core.codec_pipeline")
    names = [
        name for name in ("FusedCodecPipeline", "BatchedCodecPipeline") if hasattr(pipelines, name)
    ]
    run().red.save(path)
    run().to_zarr(tmp_path / "plain")
    with zarr.config.set({"codec_pipeline.path": f"{pipelines.__name__}.{names[0]}"}):
        for each in (path, tmp_path / "plain"):
            key = "x/c.0.0" if (each / "redxr").exists() else "x/c/0/0"
            (each / key).unlink()
            with pytest.raises(ArchiveError, match=f"{key} is missing"):
                open_zarr(each).compute()


def foreign_lease(storage, skew):
    holder = {"machine": "node2 x", "pid": 1, "started": 0, "seen": time.time() + skew}
    storage.set("redxr/leases/other", json.dumps(holder).encode())


@pytest.fixture
def clock(monkeypatch):
    """A clock for leases that only sleeping moves, and that calls `on_sleep` each time."""
    clock = SimpleNamespace(now=0, time=time.time, on_sleep=lambda: None)

    def sleep(seconds):
        clock.now += seconds
        clock.on_sleep()

    clock.sleep, clock.monotonic = sleep, lambda: clock.now
    monkeypatch.setattr("redxr.archive.writing.lease.time", clock)
    return clock


@pytest.mark.parametrize("skew", [-3600, 3600])
@pytest.mark.parametrize(("age", "wait"), [(0, 60), (45, 15), (70, 0)])
def test_a_dead_writer_elsewhere_is_waited_out_by_the_stores_clock(
    skew, age, wait, path, clock, monkeypatch
):
    foreign_lease(storage_at(path), skew)
    os.utime(path / "redxr/leases/other", (time.time() - age,) * 2)
    original = Folder.modified
    monkeypatch.setattr(Folder, "modified", lambda *arguments: original(*arguments) - skew)
    assert_holds(run().red.save(path) and path, run())
    assert wait - 10 < clock.now <= wait + 1


@pytest.mark.parametrize("has_clock", [False, True])
def test_a_writer_elsewhere_that_renews_its_lease_keeps_it(has_clock, path, clock):
    storage = storage_at(store := path if has_clock else MemoryStore())
    clock.on_sleep = lambda: foreign_lease(storage, clock.now)
    foreign_lease(storage, 0)
    with pytest.raises(ArchiveError, match="being written by process 1 on node2"):
        run().red.save(store)
    clock.on_sleep = lambda: None
    assert_holds(run().red.save(store) and store, run())


def test_a_lease_that_could_not_be_released_does_not_lock_its_own_process_out(path, monkeypatch):
    def outage(*arguments, **options):
        raise RuntimeError("the server is away")

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "move", outage)
        patch.setattr(Folder, "delete", outage)
        with pytest.raises(RuntimeError, match="away") as caught:
            run().red.save(path)
    assert "resumes" in caught.value.__notes__[0]
    assert list(path.glob("redxr/leases/*"))
    assert_holds(run().red.save(path) and path, run())


@pytest.fixture(scope="session")  # moto keeps its buckets for the whole process
def s3():
    """A bucket "runs" on loopback, and the options that reach it."""
    from moto.server import ThreadedMotoServer
    from s3fs import S3FileSystem

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {
        "key": "test",
        "secret": "test",
        "endpoint_url": "http://{}:{}".format(*server.get_host_and_port()),
        "client_kwargs": {"region_name": "eu-west-1"},
    }
    (bucket := S3FileSystem(**options, use_listings_cache=False)).mkdir("runs")
    yield bucket, {"storage_options": options}
    server.stop()


@pytest.mark.slow
def test_s3_resumes_mends_and_overwrites_beside_a_name_that_matches_its_own(s3, fail_at):
    (bucket, options), url = s3, "s3://runs/run[1].zarr"
    run(chunks=None).red.save("s3://runs/run1.zarr", **options)
    neighbours = bucket.find("runs/run1.zarr")
    fail_at(5, keys="[xp]/c")
    with pytest.raises(OSError, match="No space"), dask.config.set(scheduler="synchronous"):
        run(QUARTIC, particles=15).red.save(url, **options)
    fail_at(np.inf)
    with pytest.raises(ArchiveError, match="unfinished"):
        open_zarr(url, **options)
    redxr.extend(url, **options)
    bucket.rm_file(f"{url}/p/c.0.1")
    with pytest.raises(ArchiveError, match="p/c.0.1 is missing"):
        open_zarr(url, **options).compute()
    assert distance(redxr.extend(url, particles=20, **options), run(QUARTIC, particles=20)) == 0
    assert (
        distance(run(chunks=None).red.save(url, overwrite=True, **options), run(chunks=None)) == 0
    )
    assert bucket.find("runs/run1.zarr") == neighbours


@pytest.mark.slow
@pytest.mark.parametrize("denied", ["_rm_file", "_bulk_delete"])
def test_s3_that_ignores_deletions_is_named(denied, s3, monkeypatch):
    async def ignore(*arguments, **options):
        return []

    bucket, options = s3
    run(chunks=None).red.save(url := f"s3://runs/{denied}", **options)
    monkeypatch.setattr(type(bucket), denied, ignore)
    type(bucket).clear_instance_cache()
    with pytest.raises(ArchiveError, match="does not let us delete.*DeleteObject"):
        run(chunks=None, seed=4).red.save(url, overwrite=True, **options)
    monkeypatch.undo()
    type(bucket).clear_instance_cache()
    assert int(run(chunks=None, seed=4).red.save(url, overwrite=True, **options).seed) == 4
