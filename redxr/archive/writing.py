"""Saving: what may be written where, and in which order."""

import uuid
from contextlib import suppress
from dataclasses import replace
from typing import Any

import xarray as xr
from zarr.storage import MemoryStore

import redxr
from redxr.archive.annotations import adds_annotations, annotated
from redxr.archive.content import Content, content_of, content_of_run, fingerprint, layout_of
from redxr.archive.filling import fill
from redxr.archive.inventory import broken_layout, drop_other_records, missing_pieces
from redxr.archive.lease import Lease, leased
from redxr.archive.manifest import (
    HOME,
    INCOMING,
    LAYOUT,
    LEASES,
    ROOT,
    STAMP,
    Manifest,
    read_manifest,
    write_manifest,
)
from redxr.archive.reading import open_storage, open_unchecked
from redxr.archive.replacement import is_replacing, replace_with_incoming
from redxr.archive.storage import Location, Storage, is_draft, storage_at
from redxr.arguments import flag
from redxr.cluster import active_client
from redxr.ensemble.chunks import Chunks
from redxr.ensemble.graph import dataset_of
from redxr.errors import ArchiveError, warn

_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def save(
    ds: xr.Dataset,
    path: Location,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Compute the Dataset once, write it to Zarr, and return the stored one.

    The same call resumes an interrupted save and mends a damaged archive, computing only what is
    missing. A sliced or modified Dataset is saved as it is, and marked as derived.

    Parameters
    ----------
    path : path, URL or Zarr store
    overwrite : bool
        Replace what is there. The old data stays whole until the new data is.
    storage_options : dict, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        Lazy, and read from the archive.

    Raises
    ------
    ArchiveError
        If `path` holds anything else, or another process is writing it.
    """
    storage, overwrite = storage_at(path, storage_options), flag("overwrite", overwrite)
    if isinstance(storage.store, MemoryStore) and active_client():
        raise ArchiveError("a cluster's workers cannot write to a MemoryStore; give a path or URL")
    content = content_of(ds)
    if not _holds_already(storage, content, overwrite):
        _must_replace(storage, content, overwrite)  # refuse before anything is touched
        with leased(storage) as lease:
            if is_replacing(storage):
                replace_with_incoming(storage)
            if _must_replace(storage, content, overwrite):
                write_over(storage, lease, content)
            else:
                _write(storage, lease, content)
    elif adds_annotations(stored := open_storage(storage), ds):
        with leased(storage):
            if (manifest := read_manifest(storage)) and _holds_already(storage, content, overwrite):
                noted = Content(manifest, annotated(stored, ds), None)
                publish(storage, noted, layout_of(noted))
    return open_storage(storage)


def _holds_already(storage: Storage, content: Content, overwrite: bool) -> bool:
    """Whether the archive is intact, and is the Dataset or the one that it was opened from."""
    with suppress(ArchiveError):
        if (found := read_manifest(storage)) is None or not storage.has(ROOT):
            return False
        if found.identity == content.manifest.identity:
            whole = not overwrite and not broken_layout(storage, found)
            return whole and not missing_pieces(storage, found, verify=True)
        if content.run is None:
            return fingerprint(open_storage(storage)) == content.manifest.identity
    return False


def _must_replace(storage: Storage, content: Content, overwrite: bool) -> bool:
    """Whether other data is in the way; it is refused unless `overwrite`."""
    if is_replacing(storage):
        return False  # it is decided once that has ended
    try:
        found = read_manifest(storage)
    except ArchiveError:
        if overwrite:
            return True
        raise
    if found and found.identity == content.manifest.identity:
        return overwrite and storage.has(ROOT)
    own = {key.removeprefix(f"{HOME}/") for key in (LAYOUT, LEASES, STAMP)} | {ROOT}
    others = set(storage.names()) - _LITTER - {HOME}
    others |= {name for name in storage.under(HOME).names() if not is_draft(name)} - own
    if others and not overwrite:
        held = _difference(found, content.manifest) if found else "files that are no redxr archive"
        raise ArchiveError(
            f"{storage.label} already holds {held}. Give another path, or overwrite=True "
            "(--overwrite) to replace it"
        )
    return bool(others)


def _difference(found: Manifest, wanted: Manifest) -> str:
    if not (found.run and wanted.run):
        return "another run" if found.run else "a Dataset that is not known to be this one"
    keys = ("system", "field", "start", "seed", "particles", "initial", "variables", "integrator")
    differing = [key for key in keys if found.run[key] != wanted.run[key]]
    if any(found.run[key] != wanted.run[key] for key in ("samples", "sample_every", "times")):
        differing.append("times")
    text = f"another run, which differs in {', '.join(differing)}"
    if set(differing) <= {"particles", "times"}:
        return f"{text} (redxr.extend, or `redxr extend`, adds particles or time)"
    return f"{text} (its seed is {found.run['seed']})" if differing == ["seed"] else text


def write_over(storage: Storage, lease: Lease, content: Content) -> None:
    """Write `content` beside the old data, and then put it in its place."""
    incoming = storage.under(INCOMING)
    begun = read_manifest(incoming)
    if begun is None or begun.identity != content.manifest.identity:
        incoming.clear()
    _write(incoming, lease, content)
    replace_with_incoming(storage)


def _write(storage: Storage, lease: Lease, content: Content) -> None:
    """Write to an empty place, or resume."""
    if found := read_manifest(storage):
        content = continued(storage, _with_stored_chunks(content, found), found)
    layout = layout_of(content)
    if not storage.has(ROOT):
        stage(storage, content, layout)
    fill(storage, lease, content)
    publish(storage, content, layout)


def _with_stored_chunks(content: Content, found: Manifest) -> Content:
    """`content` in the chunks that the archive was begun with."""
    if content.run is None or found.run is None:
        return content
    if (chunks := Chunks(**found.run["chunks"])) == content.run.chunks:
        return content
    run = replace(content.run, chunks=chunks)
    return content_of_run(run, annotated(dataset_of(run), content.dataset))


def continued(storage: Storage, content: Content, found: Manifest) -> Content:
    """`content` as the continuation of the archive `found`, whose attributes it keeps."""
    if found.run and (version := found.run["redxr_version"]) != redxr.__version__:
        warn(f"redxr {version} began this archive, and {redxr.__version__} computes the rest")
    with suppress(ArchiveError):
        ds = annotated(content.dataset, open_unchecked(storage), content.dataset)
        return content._replace(dataset=ds)
    return content


def stage(storage: Storage, content: Content, layout: dict[str, bytes]) -> None:
    """Say what the archive will hold, where no Zarr reader takes it for finished."""
    for key, value in layout.items():
        storage.under(LAYOUT).set(key, value)
    storage.delete(ROOT)
    if not storage.has(STAMP):
        storage.set(STAMP, uuid.uuid4().hex.encode())
    write_manifest(storage, content.manifest)


def publish(storage: Storage, content: Content, layout: dict[str, bytes]) -> None:
    """Make a filled archive visible to Zarr, and tidy it."""
    for key in sorted(layout, key=lambda key: key == ROOT):
        storage.set(key, layout[key])
    storage.under(LAYOUT).clear()
    drop_other_records(storage, content.manifest)
    for key in storage.everything():
        if is_draft(key) and not key.startswith(LEASES):
            storage.delete(key)
