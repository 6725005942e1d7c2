"""No damaged, stale or misplaced file is read as numbers, and each is found and mended."""

import json
import shutil
import tracemalloc
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import redxr
from redxr import ArchiveError, open_zarr
from redxr.archive.format.manifest import checksum
from redxr.archive.opening import condition_of, open_unchecked
from redxr.archive.storage import Storage, storage_at
from tests.releases import release_0_1 as first
from tests.support.archives import QUARTIC, assert_holds, files, released, run
from tests.support.cli import command
from tests.support.helpers import FIELD, OSC, distance


def is_found(path):
    try:
        return bool(condition_of(storage_at(path), verify=True).faults)
    except ArchiveError:
        return True


def is_never_misread(path, right):
    try:
        return open_zarr(path).compute().identical(right)
    except ArchiveError:
        return True


@pytest.mark.parametrize("growth", [{"particles": 28}, {"duration": 2.7e-14}])
def test_any_file_from_before_an_extension_is_refused_and_mended(growth, path):
    before = run(QUARTIC).red.save(path).compute(), files(path)
    held = open_zarr(path)
    right, after = redxr.extend(path, **growth).compute(), files(path)
    assert distance(held, before[0]) == 0
    stale = [key for key, value in before[1].items() if after.get(key, value) != value]
    assert len(stale) > 12
    for key in stale:
        (path / key).write_bytes(before[1][key])
        assert is_found(path), key
        assert is_never_misread(path, right), key
        (path / key).write_bytes(after[key])
    for key in stale:
        if key.name != "manifest.json":
            (path / key).write_bytes(before[1][key])
    xr.testing.assert_identical(run(QUARTIC, **growth).red.save(path).compute(), right)
    assert not is_found(path)


@pytest.mark.parametrize(
    "derive", [lambda ds: ds, lambda ds: ds.isel(time=slice(1, None)).chunk(time=12)]
)
@pytest.mark.parametrize("source", ["run.zarr/p/c.0.0", "run.zarr/x/c.1.0", "other/x/c.0.0"])
def test_a_whole_chunk_in_the_wrong_place_is_refused(source, derive, path, tmp_path):
    derive(run(seed=4)).red.save(tmp_path / "other")
    derive(run()).red.save(path)
    shutil.copy(tmp_path / source, path / "x/c.0.0")
    with pytest.raises(ArchiveError, match="x/c.0.0 is stale or misplaced"):
        open_zarr(path).compute()
    derive(run()).red.save(path)
    assert_holds(path, derive(run()))


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    first.RUNS["stepped"]().assign_attrs(note="mine").red.save(folder / "2")
    return {1: released("stepped", folder), 2: folder / "2"}


@cache
def undamaged(original):
    return open_zarr(original).compute(), files(original)


@pytest.mark.parametrize("version", [1, 2])
@settings(max_examples=30)
@given(data=st.data())
def test_a_flipped_bit_anywhere_changes_no_number(version, originals, tmp_path_factory, data):
    path = shutil.copytree(originals[version], tmp_path_factory.mktemp("flip") / "a")
    right, contents = undamaged(originals[version])
    keys = sorted(set(map(str, contents)) - {"redxr/stamp", "redxr/zarr.json"})
    key = data.draw(st.sampled_from(keys) | st.sampled_from(["zarr.json", "redxr/manifest.json"]))
    flipped = bytearray((path / key).read_bytes())
    place = data.draw(st.randoms(use_true_random=False)).randrange(8 * len(flipped))
    flipped[place // 8] ^= 1 << place % 8
    (path / key).write_bytes(flipped)
    if version == 2:
        assert is_found(path) or json.loads(flipped) == json.loads(contents[Path(key)])
        assert is_never_misread(path, right)
    for read in (open_zarr, redxr.rebuild):
        with suppress(ArchiveError):
            found = read(path)
            assert distance(found, right) < 1e-6
            assert found.coords.equals(right.coords) or read is redxr.rebuild


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("redxr/manifest.json", '"seed": 11', '"seed": 10'),
        ("redxr/manifest.json", '"chunks": [2', '"chunks": [0'),
        ("redxr/manifest.json", '"shape": [3', '"shape": [1000000000000'),
        ("redxr/manifest.json", "{", "[" * 100_000),
        ("zarr.json", '"zarr_format": 3', '"zarr_format": 2'),
        ("zarr.json", '"units": "m"', '"units": "M"'),
        ("x/zarr.json", "{", ""),
    ],
    ids=lambda text: text[:20],
)
def test_damaged_metadata_is_found_and_mended(version, key, old, new, originals, path, integrated):
    right, _ = undamaged(originals[version])
    shutil.copytree(originals[version], path)
    (path / key).write_text((path / key).read_text().replace(old, new, 1))
    assert is_found(path)
    assert is_never_misread(path, right)
    if "manifest" in key:
        with pytest.raises(ArchiveError, match="manifest.json cannot be read"):
            redxr.rebuild(path)
    mended = first.RUNS["stepped"]().red.save(path)
    assert distance(mended, right) < 1e-6
    assert not is_found(path)
    if version == 2:
        assert (mended.attrs.get("note"), integrated.total()) == ("mine", 0)


def test_a_stale_chunk_of_version_1_is_refused_and_not_sealed(tmp_path):
    path = released("stepped", tmp_path)
    values = np.frombuffer((path / "x/c/0/0").read_bytes()[:-4]).reshape(2, 3) * [[1], [0]] + 0.0
    (path / "x/c/0/0").write_bytes(values.tobytes() + checksum(values.tobytes()))
    assert is_found(path)
    with pytest.raises(ArchiveError, match="from before the run was extended"):
        open_zarr(path).compute()
    assert distance(redxr.extend(path, particles=4), first.RUNS["stepped"](particles=4)) < 1e-6


def test_extending_reads_only_what_it_needs(path, monkeypatch):
    run(QUARTIC, particles=30).red.save(path)
    reads, original = Counter(), Storage.get
    monkeypatch.setattr(Storage, "get", lambda s, *a: reads.update(a[:1]) or original(s, *a))
    redxr.extend(path, particles=40, duration=3.5e-14)
    assert {key for key in reads if key.startswith("x/c")} == {f"x/c.{row}.2" for row in range(3)}
    assert [key for key in reads if key.startswith("redxr/blocks/0_0")] == []


def test_an_extension_computes_a_lost_state_again(path, integrated):
    run(QUARTIC, duration=1.9e-14).red.save(path)
    for record in path.glob("redxr/blocks/0_*"):
        record.write_bytes(b"")
    integrated.clear()
    redxr.extend(path, duration=2.4e-14)
    assert integrated.total() == 3 + 2
    assert_holds(path, run(QUARTIC))


def test_ids_in_several_chunks_grow_and_are_verified(path, monkeypatch):
    monkeypatch.setattr("redxr.archive.format.records._IDS_IN_CHUNK", 8)
    run(particles=range(5, 50, 3)).red.save(path)
    assert redxr.extend(path, particles=30).indexes["particle"].equals(pd.RangeIndex(5, 93, 3))
    assert xr.open_zarr(path).particle.values.tolist() == list(range(5, 93, 3))
    shutil.copy(path / "particle/c/0", path / "particle/c/1")
    info = command("info", path, "--verify", "--format", "json", code=1)
    assert json.loads(info.stdout)["faults"] == ["particle/c/1"]
    redxr.extend(path)
    assert not is_found(path)


def test_no_array_of_a_billion_ids_is_made(path, monkeypatch):
    ds = redxr.simulate(OSC, FIELD, particles=10**9, seed=1, chunks={"particle": 10**7})
    monkeypatch.setattr(Storage, "free_bytes", lambda self: np.inf)
    monkeypatch.setattr("redxr.archive.steps.fill", lambda *arguments: 1 / 0)
    tracemalloc.start()
    try:
        with pytest.raises(ZeroDivisionError):
            ds.red.save(path)
        assert open_unchecked(storage_at(path)).isel(particle=-1).particle == 10**9 - 1
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_a_lost_manifest_is_written_again_by_the_same_save(path):
    ds = run(particles=4, duration=2e-15)
    right = ds.assign_attrs(note="mine").red.save(path).compute()
    (path / "redxr/manifest.json").unlink()
    xr.testing.assert_identical(ds.red.save(path).compute(), right)
    assert (path / "redxr/manifest.json").exists()


def test_a_derived_archive_with_a_damaged_manifest_names_a_remedy_that_works(path):
    ds = run(particles=4, duration=2e-15).isel(particle=[0, 2])
    ds.red.save(path)
    (path / "redxr/manifest.json").write_text("{")
    with pytest.raises(ArchiveError, match="overwrite=True"):
        ds.red.save(path)
    ds.red.save(path, overwrite=True)
    assert_holds(path, ds)
