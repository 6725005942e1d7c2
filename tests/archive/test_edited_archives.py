"""Archives to which Zarr or xarray has written."""

import json
import warnings

import pytest
import xarray as xr
import zarr

import redxr
from redxr import ArchiveError, open_zarr
from tests.support.archives import files, released, run
from tests.support.cli import command

pytestmark = pytest.mark.filterwarnings("ignore:.*(Consolidated metadata|is not recognized)")
SMALL = {"particles": 4, "duration": 2e-15}


@pytest.mark.parametrize("version", [1, 2])
def test_new_attributes_and_consolidation_are_no_damage(version, path, tmp_path):
    if version == 1:
        path = released("stepped", tmp_path)
    else:
        run(**SMALL).red.save(path)
    before = open_zarr(path).compute()
    zarr.open_group(path).attrs["note"] = "mine"
    zarr.consolidate_metadata(path)
    xr.testing.assert_identical(open_zarr(path).compute(), before.assign_attrs(note="mine"))


@pytest.mark.parametrize("kind", ["particles", "variable"])
def test_what_xarray_has_appended_is_read_and_never_undone(kind, path):
    stored = run(**SMALL).red.save(path)
    if kind == "particles":
        run(**SMALL | {"particles": range(4, 8)}).to_zarr(path, append_dim="particle")
        expected = run(**SMALL | {"particles": 8})
    else:
        expected = stored.assign(twice=2 * stored.x).compute()
        expected[["twice"]].to_zarr(path, mode="a")
    with pytest.warns(UserWarning, match="another program has added"):
        xr.testing.assert_equal(open_zarr(path).compute(), expected.compute())
    with warnings.catch_warnings(action="default"):  # the command prints the warning
        info = command("info", path, "--verify", "--format", "json")
    assert "another program has added" in info.stderr
    assert not json.loads(info.stdout)["faults"]
    before = files(path)
    for write in (run(**SMALL).red.save, redxr.extend):
        with pytest.raises(ArchiveError, match="would lose that"):
            write(path)
    assert files(path) == before
