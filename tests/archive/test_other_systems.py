"""Disks and servers that are unlike this one, by imitation."""

import os
import pathlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import psutil
import pytest

import redxr
from redxr import ArchiveError, open_zarr
from redxr.archive.stores import Remote
from tests.support.archives import assert_holds, run
from tests.support.cli import command


@pytest.mark.parametrize("total", [0, None, 1])
def test_a_disk_that_reports_no_size_is_not_taken_for_full(total, path, monkeypatch):
    def statvfs(_):
        if total is None:
            raise OSError(38, "Function not implemented")
        return os.statvfs_result((512, 512, total, 0, 0, 0, 0, 0, 0, 255))

    monkeypatch.setattr(os, "statvfs", statvfs)
    if total:
        with pytest.raises(ArchiveError, match="make room"):
            run().red.save(path)
    else:
        assert_holds(run().red.save(path) and path, run())


@pytest.mark.parametrize("name", ["X", "Time", "Redxr"])
def test_names_that_differ_in_case_are_refused_only_where_the_disk_ignores_it(
    name, path, monkeypatch
):
    ds = run().assign({name: 2 * run().x})
    assert_holds(ds.red.save(path.with_name("other")) and path.with_name("other"), ds)
    join = pathlib.PurePath.__truediv__

    def folded(folder, key):
        return join(folder, str(key).lower() if path.name in folder.parts else key)

    monkeypatch.setattr(pathlib.PurePath, "__truediv__", folded)
    run().red.save(path)
    with pytest.raises(ArchiveError, match=f"'{name}'.* differ only in case"):
        ds.red.save(path, overwrite=True)
    assert_holds(path, run())


def test_a_zip_file_is_never_held_open(tmp_path):
    stored = run().red.save(tmp_path / "a.zip")
    stored.compute()
    assert not [f for f in psutil.Process().open_files() if f.path.startswith(str(tmp_path))]


def test_a_zip_file_at_a_url_is_read_and_not_written(tmp_path):
    remote, url = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"
    run().red.save(tmp_path / "a.zip")
    remote.put_file(tmp_path / "a.zip", f"{url}/a.zip")
    assert_holds(f"{url}/a.zip", run())
    assert_holds(run().red.save(f"{url}/a.zip") and f"{url}/a.zip", run())
    for write in (
        lambda: redxr.extend(f"{url}/a.zip", particles=30),
        lambda: run().red.save(f"{url}/new.zip"),
    ):
        with pytest.raises(ArchiveError, match="zip file at a URL is only read"):
            write()
    assert not remote.exists(f"{url}/new.zip")
    # Earlier releases made a folder of such a name.
    run().red.save(f"{url}/folder")
    remote.copy(f"{url}/folder", f"{url}/folder.zip", recursive=True)
    assert redxr.extend(f"{url}/folder.zip", particles=30).sizes["particle"] == 30


@pytest.fixture(params=[403, 404])
def site(request, tmp_path):
    """The URL of `tmp_path` on a web server that lists no folders, and knows no ranges."""

    class Handler(SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(request.param)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_an_archive_on_a_web_server_opens_and_is_verified(site, path):
    ds = run(particles=12, duration=2e-15)
    ds.red.save(path)
    ds.red.save(path.with_name("run.zip"))
    assert_holds(f"{site}/run.zarr", ds)
    assert_holds(f"{site}/run.zip?download=1", ds)
    with pytest.raises(ArchiveError, match="has a query"):
        open_zarr(f"{site}/run.zarr?download=1")
    with pytest.raises(ArchiveError, match="cannot be written"):
        redxr.extend(f"{site}/run.zarr", particles=13)
    assert "verified" in command("info", f"{site}/run.zarr", "--verify").stdout
    (path / "x/c.1.0").unlink()
    assert open_zarr(f"{site}/run.zarr", partial=True).x.equals(ds.x[:10])
    assert "x/c.1.0" in command("info", f"{site}/run.zarr", code=1).output


def test_a_store_that_lists_nothing_is_not_written(tmp_path, monkeypatch):
    url = f"memory://{tmp_path.name}"
    run().red.save(url)
    monkeypatch.setattr(Remote, "_entries", lambda *_: [])
    with pytest.raises(ArchiveError, match="does not list its files"):
        run(seed=4).red.save(url, overwrite=True)
    assert_holds(url, run())
