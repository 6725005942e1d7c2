"""The calls to the operating system fail in turn, during each kind of write.

The write must end in an error with the old or the new data whole, or in success with the new.
"""

import errno
import os
import re
import shutil
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
import pytest
import xarray as xr
from zarr.storage import LocalStore, MemoryStore, WrapperStore

import redxr
from redxr import ArchiveError, open_zarr
from redxr.archive import opening, steps
from redxr.archive.storage import storage_at
from redxr.archive.stores import ZarrStore
from tests.support.archives import QUARTIC, files, released, run
from tests.support.failures import failing

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(Consolidated metadata|is not recognized|interrupted at its very end)"
)
SMALL = {"particles": 3, "duration": 1e-15, "chunks": {"particle": 2}, "variables": "x"}


@cache
def small(system=QUARTIC, **arguments):
    return run(system, **SMALL | arguments)


def nothing(path):
    pass


def saved(path):
    small().red.save(path)


def unfinished(path):
    saved(path)
    for key in ("zarr.json", "x/c.1.0"):
        (path / key).unlink()


def half_swapped(path):
    """An overwrite whose writer died once its new data was whole."""
    saved(path)
    small(seed=4).red.save(path / "redxr/incoming")
    (path / "redxr/incoming/ready").write_text('["x", "status"]')


def first_version(path):
    released("stepped", path.parent).rename(path)


def appended(path):
    saved(path)
    (2 * small().x).to_dataset(name="twice").assign_attrs(small().attrs).to_zarr(path, mode="a")


def overwrite(place):
    return small(seed=4).red.save(place, overwrite=True)


def halve(place):
    stored = open_zarr(place)
    if stored.sizes["particle"] == 2:
        return stored
    return stored.isel(particle=slice(2)).red.save(place, overwrite=True)


def merge(place):
    stored = open_zarr(place)
    if stored.sizes["particle"] == 6:
        return stored
    return redxr.merge([place, small(seed=4)]).red.save(place, overwrite=True)


def refused(place):
    """Without `overwrite`, no failure may let another run in."""
    with suppress(ArchiveError):
        small(seed=4).red.save(place)
    return open_zarr(place)


# What is there before, and the call.
WRITES = {
    "save": (nothing, lambda place: small().red.save(place)),
    "resume": (unfinished, lambda place: small().red.save(place)),
    "refuse": (saved, refused),
    "annotate": (saved, lambda place: open_zarr(place).assign_attrs(a=1).red.save(place)),
    "overwrite": (saved, overwrite),
    "overwrite from itself": (saved, halve),
    "overwrite a plain store": (lambda path: small().to_zarr(path), overwrite),
    "overwrite an edited archive": (appended, overwrite),
    "merge": (saved, merge),
    "extend": (saved, lambda place: redxr.extend(place, particles=4, duration=2e-15)),
    "outgrow": (
        lambda path: small(redxr.Oscillator(), particles=1, chunks=None).red.save(path),
        lambda place: redxr.extend(place, particles=9),
    ),
    "upgrade": (first_version, redxr.extend),
    "recover": (half_swapped, open_zarr),
    "read a plain store": (lambda path: small().to_zarr(path), lambda p: open_zarr(p).compute()),
}
PLACES = {
    "folder": lambda path: path,
    "URL": lambda path: f"server://{path}",
    "zip": lambda path: path.with_suffix(".zip"),
    "store": lambda path: WrapperStore(LocalStore(path)),
}


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    """One thread keeps the calls in order. Zarr's work on metadata, in memory, is done once."""
    layouts, datasets, layout_of, decoded = {}, {}, steps.layout_of, opening._decoded

    def known_layout(content):
        if (key := repr((content.manifest[1:3], content.dataset.attrs))) not in layouts:
            layouts[key] = layout_of(content)
        return layouts[key]

    def known_dataset(layout, label, **options):
        if (key := repr((layout, options))) not in datasets:
            datasets[key] = decoded(layout, label, **options)
            for name in datasets[key].coords if len(layout) > 1 else ():
                datasets[key].variables[name].load()
        return datasets[key].copy()

    monkeypatch.setattr(steps, "layout_of", known_layout)
    monkeypatch.setattr(opening, "_decoded", known_dataset)
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "another program has added")
        yield


@pytest.fixture
def tmp_path(tmp_path):
    """In memory where that can be had: deleting folders on a disk would take most of the time."""
    with TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else tmp_path) as top:
        yield Path(top)


def loaded(place):
    with suppress(ArchiveError):
        return open_zarr(place).compute()
    return None


def remains(folder):
    """The files, without what is random in them, so that no outcome is checked twice."""
    return frozenset(
        (re.sub("[0-9a-f]{32}", "", str(key)), len(value), value if key.name == "ready" else None)
        for key, value in files(folder).items()
    )


def distinct(calls):
    """One call for each way in which a failure could be handled, which spares the repetitions.

    A place either raises or hides it, whoever asks; and what the asker then does depends on its
    own lines, but not on which call of the place has failed.
    """
    chosen = {}
    for number, (name, lines) in enumerate(calls):
        inside = tuple(line for line in lines if line[0].startswith(("stores", "storage")))
        chosen.setdefault((name, inside), number)
        chosen[lines[len(inside) :]] = number
    return sorted(set(chosen.values()))


def listings(calls):
    return [number for number, (name, _) in enumerate(calls) if name in ("scandir", "readdir")]


def check_failures(kind, where, choose, tmp_path, *, code=errno.EIO, modes=(False, True)):
    (prepare, call), before, live = WRITES[kind], tmp_path / "before", tmp_path / "live"
    before.mkdir()
    prepare(before / "a.zarr")
    if where == "zip" and (before / "a.zarr").exists():
        shutil.make_archive(before / "a", "zip", before / "a.zarr")
        shutil.rmtree(before / "a.zarr")
    place = PLACES[where](live / "a.zarr")

    def restore():
        shutil.rmtree(live, ignore_errors=True)
        shutil.copytree(before, live)

    restore()
    old = loaded(place)
    restore()
    with failing(live) as calls:
        call(place)
    new, checked = open_zarr(place).compute(), set()
    for number in choose(calls):
        for lasting in modes:
            restore()
            case, result = (number, lasting, calls[number]), None
            with suppress(OSError, ArchiveError), failing(live, number, lasting=lasting, code=code):
                result = call(place)
            assert result is None or result.compute().identical(new), case
            if (outcome := (result is None, remains(live))) in checked:
                continue
            checked.add(outcome)
            found = loaded(place)
            allowed = [new] if result is not None else [old, new]
            assert found is allowed[0] is None or any(map(found.identical, allowed)), case
            assert call(place).compute().identical(new), case
    assert checked


CASES = [
    *((kind, "folder") for kind in WRITES),
    *((kind, "URL") for kind in ("save", "overwrite from itself", "extend", "recover")),
    *((kind, "zip") for kind in ("save", "overwrite from itself", "extend", "refuse")),
    ("overwrite a plain store", "zip"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "where"), CASES)
def test_a_failure_anywhere_leaves_the_data_whole(kind, where, tmp_path):
    check_failures(kind, where, distinct, tmp_path)


@pytest.mark.parametrize(
    ("where", "code"),
    [("folder", errno.EIO), ("folder", errno.ENOENT), ("URL", errno.EIO), ("store", errno.EACCES)],
)
def test_no_listing_that_fails_or_is_short_loses_a_replacement(where, code, tmp_path):
    """A folder that seems absent gives a short listing, as does Zarr's own for a closed one."""

    def choose(calls):
        return listings(calls)[2::11]

    check_failures("recover", where, choose, tmp_path, code=code, modes=[False])


def test_a_zip_file_that_cannot_be_read_is_not_taken_for_an_empty_one(tmp_path):
    saved(file := tmp_path / "a.zip")
    for number in range(30):
        os.utime(file, (number, number))  # so that its directory is read again
        with failing(tmp_path, number), suppress(OSError, ArchiveError):
            assert storage_at(file).has("redxr/manifest.json"), number


def test_a_stores_own_kind_of_error_is_not_taken_for_damage(monkeypatch):
    def read(self, key, length):
        if key == "redxr/manifest.json":
            raise ValueError("bad request")
        return original(self, key, length)

    saved(store := MemoryStore())
    original = ZarrStore.read
    monkeypatch.setattr(ZarrStore, "read", read)
    for call in (open_zarr, overwrite):
        with pytest.raises(OSError, match="cannot be reached.*bad request"):
            call(store)


@pytest.mark.parametrize("torn", ["", '["x", "sta', "nu"])
def test_a_replacement_ends_although_its_mark_was_cut_short(torn, path):
    half_swapped(path)
    (path / "redxr/incoming/ready").write_text(torn)
    xr.testing.assert_equal(open_zarr(path).compute(), small(seed=4).compute())


def test_an_error_after_the_swap_says_that_the_change_may_have_been_made(path, fail_at):
    saved(path)
    fail_at(0, keys="redxr/overwritten")
    with pytest.raises(OSError, match="before you apply the same change again"):
        halve(path)
    assert open_zarr(path).sizes["particle"] == 2


def test_a_zip_file_that_could_not_be_packed_says_what_is_in_the_way(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    saved(file := tmp_path / "a.zip")
    with monkeypatch.context() as patch:
        patch.setattr("zipfile.ZipFile.write", full)
        with pytest.raises(OSError, match="No space"):
            overwrite(file)
    assert not list(tmp_path.rglob("*.partial"))
    with pytest.raises(ArchiveError, match=r"unfinished holds another write.*delete that folder"):
        redxr.extend(file, particles=4)
    shutil.rmtree(tmp_path / "a.zip.unfinished")
    assert redxr.extend(file, particles=4).seed == 3
