"""Kills before every single change to a store, and power cuts."""

import os
import shutil
import stat
import warnings
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import redxr
from redxr import ArchiveError, open_zarr
from redxr.archive import steps
from redxr.archive.stores import Folder, Place
from tests.support.archives import QUARTIC, files, released, run

SMALL = {"particles": 3, "duration": 2e-15, "chunks": {"particle": 2, "time": 2}, "variables": "x"}


def small(system=QUARTIC, **arguments):
    return run(system, **SMALL | arguments)


def swept():
    return redxr.sweep(lambda draw: small(seed=draw, chunks=None), draw=[1, 2])


def saved(ds):
    return lambda folder: ds().red.save(folder / "a.zarr") and folder / "a.zarr"


def nothing(folder):
    return folder / "a.zarr"


def halve(path):
    stored = open_zarr(path)
    if stored.sizes["particle"] > 2:
        stored.isel(particle=slice(2)).red.save(path, overwrite=True)


# What is there before, and the call.
WRITES = {
    "save": (nothing, lambda path: small().red.save(path)),
    "sweep": (nothing, lambda path: swept().red.save(path)),
    "overwrite": (saved(small), lambda path: small(seed=4).red.save(path, overwrite=True)),
    "overwrite with a part": (saved(small), halve),
    "extend": (saved(small), lambda path: redxr.extend(path, particles=4, duration=3e-15)),
    "extend a sweep": (saved(swept), lambda path: redxr.extend(path, particles=4, duration=3e-15)),
    "upgrade a sweep": (
        lambda folder: released("swept-linear", folder),
        lambda path: redxr.extend(path, particles=4),
    ),
    "outgrow": (
        saved(lambda: small(redxr.Oscillator(), particles=1, chunks=None)),
        lambda path: redxr.extend(path, particles=9),
    ),
    "annotate": (saved(small), lambda path: open_zarr(path).assign_attrs(a=1).red.save(path)),
    "upgrade": (
        lambda folder: released("stepped", folder),
        lambda path: redxr.extend(path, particles=4),
    ),
    "zip": (lambda folder: folder / "a.zip", lambda path: small().red.save(path)),
}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def contents(folder):
    """All that lasts; a stamp is random, and a lease is nobody's once its writer is dead."""
    return {
        key: value
        for key, value in files(folder).items()
        if not {"leases", "stamp", "unpacked"} & set(key.parts)
    }


def remains_of_kills(call, path, integrated, monkeypatch):
    """A copy of the folder after each change, with the number of blocks computed by then."""
    remains, last = [], {}

    def watch(name, original):
        def change(*arguments, **options):
            if (now := files(path.parent)) != last.get("files"):
                copy = shutil.copytree(path.parent, path.parent.with_name(f"kill{len(remains)}"))
                remains.append((copy / path.name, integrated.total()))
                last["files"] = now
            return original(*arguments, **options)

        patch.setattr(Folder, name, change)

    with monkeypatch.context() as patch:
        for name in ("write", "delete", "clear", "move"):
            watch(name, getattr(Folder, name))
        call(path)
    return remains


def remember_layouts(monkeypatch):
    """Zarr takes longer to encode one than all the rest of a small save."""
    known, original = {}, steps.layout_of

    def layout_of(content):
        if (key := repr((content.manifest[:3], content.dataset.attrs))) not in known:
            known[key] = original(content)
        return known[key]

    monkeypatch.setattr(steps, "layout_of", layout_of)


def loaded(path):
    with warnings.catch_warnings(), suppress(ArchiveError):
        warnings.filterwarnings("ignore", ".*interrupted at its very end")
        return open_zarr(path).compute()
    return None


def check_kills(kind, step, tmp_path, integrated, monkeypatch):
    prepare, call = WRITES[kind]
    remember_layouts(monkeypatch)
    (tmp_path / "live").mkdir()
    old = loaded(path := prepare(tmp_path / "live"))
    integrated.clear()
    remains = remains_of_kills(call, path, integrated, monkeypatch)
    new, blocks, expected = loaded(path), integrated.total(), contents(path.parent)
    assert len(remains) > 30
    for index, (copy, computed) in list(enumerate(remains))[::-step]:
        if index % 3 == 1:  # looking at it first must make no difference
            found = loaded(copy)
            assert found is old is None or found.equals(new) or found.equals(old), index
        integrated.clear()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*interrupted at its very end")
            call(copy)
        unstored = 2 if kind.startswith("extend") else 1  # one block, which may grow in two parts
        assert integrated.total() <= blocks - max(computed - unstored, 0), index
        if kind == "zip":  # which holds the times of writing
            assert (loaded(copy).identical(new), list(copy.parent.iterdir())) == (True, [copy])
        else:
            found = contents(copy.parent)
            found.pop(Path(path.name, "redxr/overwritten"), None)
            assert found == expected, index


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRITES)
def test_after_a_kill_anywhere_the_same_call_finishes(kind, tmp_path, integrated, monkeypatch):
    check_kills(kind, 17 if " a sweep" in kind else 1, tmp_path, integrated, monkeypatch)


def test_the_same_where_a_move_is_a_copy_and_a_deletion(tmp_path, integrated, monkeypatch):
    monkeypatch.setattr(Folder, "move", Place.move)
    check_kills("overwrite", 23, tmp_path, integrated, monkeypatch)


def test_an_overwrite_that_has_ended_is_computed_again(path, integrated):
    for _ in range(3):
        small().red.save(path, overwrite=True)
    assert set(integrated.values()) == {3}


def test_opening_ends_an_overwrite_of_the_first_release_and_warns(path, tmp_path):
    small().red.save(path)
    part = small().isel(particle=[0, 1])
    part.red.save(tmp_path / "new")
    shutil.move(tmp_path / "new", path / "redxr/incoming")
    (path / "redxr/incoming/ready").write_text("1")
    with pytest.raises(ArchiveError, match="whole but not yet in place"):
        open_zarr(zarr.storage.LocalStore(path, read_only=True))
    with pytest.warns(redxr.ValidityWarning, match="do not apply the same change"):
        xr.testing.assert_equal(open_zarr(path).compute(), part.compute())


class Disk:
    """Knows which files would be there, with their contents, after a power cut."""

    def __init__(self):
        self.contents, self.names = {}, {}

    def fsync(self, descriptor):
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode):
            self.names[status.st_ino] = {e.name: e.inode() for e in os.scandir(descriptor)}
        else:
            self.contents[status.st_ino] = status.st_mtime_ns, status.st_size

    def keeps(self, file, top):
        status, way = file.stat(), [p for p in (file, *file.parents) if p.is_relative_to(top)]
        return self.contents.get(status.st_ino) == (status.st_mtime_ns, status.st_size) and all(
            self.names.get(step.parent.stat().st_ino, {}).get(step.name) == step.stat().st_ino
            for step in way
        )


@pytest.mark.parametrize("kind", ["save", "sweep", "extend", "overwrite"])
def test_what_is_recorded_as_finished_is_on_the_disk(kind, tmp_path, monkeypatch):
    (prepare, call), disk, original, claims = WRITES[kind], Disk(), Path.replace, []
    monkeypatch.setattr(os, "fsync", disk.fsync)
    path = prepare(tmp_path)

    def replace(draft, target):
        is_record = target.parent.name == "blocks" and target.suffix != ".next"
        if is_record or target == path / "zarr.json":
            home = target.parents[2] if is_record else path
            wanted = home.glob("x/c.*" if is_record else "[!r]*/**/*")
            if draft.suffix == ".partial" or not is_record:
                claims.extend(disk.keeps(file, path) for file in wanted if file.is_file())
        return original(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    call(path)
    assert len(claims) > 20
    assert all(claims)
    assert all(disk.keeps(path / key, path) for key in files(path))


def test_a_block_of_atoms_takes_few_files_and_flushes(tmp_path, monkeypatch):
    def costs(blocks):
        flushes, path = [], tmp_path / str(blocks)
        monkeypatch.setattr(os, "fsync", flushes.append)
        atoms = {"particles": blocks, "chunks": {"particle": 1}, "duration": 1e-16}
        redxr.simulate(redxr.Atom(), None, seed=1, **atoms).red.save(path)
        return np.array([len(list(path.rglob("*"))), len(flushes)])

    costs(1)  # compiling flushes too
    # Four variables and a record, which are each flushed with their folder.
    assert list((costs(12) - costs(2)) / 10) == [5, 11]
