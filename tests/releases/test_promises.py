"""Programs and archives of every release keep working, and give the same numbers."""

import json
import shutil
import sys
from functools import cache

import numpy as np
import pytest

import redxr
from tests.releases import release_0_1 as released
from tests.releases import release_0_2 as released_second
from tests.support import RECORDS
from tests.support.cli import command

RELEASES = {"0.1.0": released, "0.2.0": released_second}
# These magnify that release's error of 1e-8 in the field. Their steps err by over 2e-4.
SENSITIVE = {("0.1.0", "path/quartic"): 3e-6, ("0.1.0", "archive/default-duration"): 3e-6}
# A new run finds a Force's radiation reaction from fewer evaluations. These steps err by 5e-5.
SENSITIVE["0.2.0", "path/table"] = 1e-6


def record_of(version):
    return RECORDS / f"release-{version}"


def each_of(kind):
    """The version and the name of each of the releases' RUNS, ARCHIVES or PATHS."""
    cases = [(v, name) for v, release in RELEASES.items() for name in getattr(release, kind)]
    return pytest.mark.parametrize(("version", "name"), cases)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    @cache
    def unpacked(version):
        folder = tmp_path_factory.mktemp("released")
        shutil.unpack_archive(record_of(version) / "archives.zip", folder)
        return folder

    return unpacked


@pytest.fixture
def archive(originals, tmp_path, version):
    def copied(name):
        return shutil.copytree(originals(version) / f"{name}.zarr", tmp_path / f"{name}.zarr")

    return copied


def assert_as_recorded(ds, version, key, tolerance=1e-7):
    """The default tolerance is for another processor's rounding, and far below a step's error."""
    with np.load(record_of(version) / "values.npz") as values:
        recorded = {name.rpartition("/")[2]: values[name] for name in values if f"{key}/" in name}
    assert set(recorded) == set(ds)
    tolerance = tolerance and SENSITIVE.get((version, key), tolerance)
    for name, expected in recorded.items():
        largest = np.nanmax(abs(expected), initial=0)
        np.testing.assert_allclose(
            ds[name], expected, 0, tolerance * largest, err_msg=name, strict=True
        )


def own_forces(name):
    if name == "own-force" and sys.version_info[:2] != (3, 11):
        pytest.skip("a Force is recognised by its bytecode, and this one is Python 3.11's")
    return [released.FORCE]


# The samples of "linear" are 4/3 of a magnetic period apart.
@pytest.mark.filterwarnings("ignore:the samples keep step")
@each_of("ARCHIVES")
def test_an_archive_opens_whole_and_is_analysed(version, name, archive):
    ds = redxr.open_zarr(archive(name))
    assert_as_recorded(ds, version, f"archive/{name}", 0)
    if "x" in ds:
        widths = ds.x.std(["particle", "time"])
        np.testing.assert_allclose(ds.red.moments().sigma_x, widths, rtol=1e-9)
    else:
        np.testing.assert_array_equal(ds.red.survival().survival, (ds.status == 0).mean("particle"))


@each_of("ARCHIVES")
def test_the_same_script_finds_its_finished_archive(version, name, archive, integrated):
    own_forces(name)
    ds = RELEASES[version].ARCHIVES[name]()
    integrated.clear()  # a tolerance takes trial steps
    assert_as_recorded(ds.red.save(archive(name)), version, f"archive/{name}", 0)
    assert not integrated


@each_of("ARCHIVES")
def test_the_same_script_resumes_its_unfinished_archive(version, name, archive, integrated):
    own_forces(name)
    path = archive(f"{name}-unfinished")
    with pytest.raises(redxr.ArchiveError, match="unfinished"):
        redxr.open_zarr(path)
    ds = RELEASES[version].ARCHIVES[name]()
    integrated.clear()
    stored = ds.red.save(path)
    assert_as_recorded(stored, version, f"archive/{name}")
    is_chunkwise = version == "0.1.0" and name.startswith("swept")
    assert 0 < integrated.total() < stored[next(iter(stored))].data.npartitions + is_chunkwise


@pytest.mark.parametrize("state", ["", "-unfinished"])
@each_of("RUNS")
def test_an_archive_extends_to_the_larger_run_of_its_release(version, name, state, archive):
    path, forces = archive(name + state), own_forces(name)
    assert_as_recorded(
        redxr.extend(path, **released.LARGER, forces=forces), version, f"larger/{name}"
    )
    assert_as_recorded(redxr.rebuild(path, forces=forces), version, f"larger/{name}")


@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize("name", ["stepped", "adaptive"])
def test_extending_changes_no_stepped_sample_that_is_stored(version, name, archive):
    before = redxr.open_zarr(path := archive(name)).compute()
    after = redxr.extend(path, **released.LARGER).sel(particle=before.particle, time=before.time)
    for variable in before:
        np.testing.assert_array_equal(after[variable], before[variable])


@pytest.mark.parametrize("version", RELEASES)
def test_an_archive_merges_with_a_new_run(version, archive):
    merged = redxr.merge([archive("linear"), released.RUNS["linear"](particles=range(3, 5))])
    with np.load(record_of(version) / "values.npz") as values:
        np.testing.assert_allclose(merged.x, values["larger/linear/x"][:, :8], rtol=1e-7)


@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize("state", ["", "-unfinished"])
def test_the_same_command_resumes_or_shows_its_archive(version, state, archive, tmp_path):
    path, file = archive("stepped" + state), tmp_path / "run.toml"
    file.write_text(f'variables = ["x", "p", "field"]\n{released.RUN_FILE}')
    command("run", file, "--out", path)
    assert_as_recorded(redxr.open_zarr(path), version, "archive/stepped")


@each_of("PATHS")
def test_a_seed_gives_the_same_paths(version, name):
    assert_as_recorded(RELEASES[version].PATHS[name]().compute(), version, f"path/{name}")


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_call_and_flag_still_means_the_same(version):
    today = released.surface()
    for name, arguments in json.loads((record_of(version) / "surface.json").read_text()).items():
        assert [argument for argument in arguments if argument not in today[name]] == [], name
        by_position = [argument for argument in arguments if "POSITIONAL" in argument[1]]
        assert today[name][: len(by_position)] == by_position, name
        added = [argument for argument in today[name] if argument not in arguments]
        required = [each for each in added if "empty" in each[-1] and "VAR" not in each[1]]
        assert required == [], name
