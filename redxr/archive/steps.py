"""The order of a write's steps, under a lease."""

import itertools
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import xarray as xr

import redxr
from redxr.archive.compat.format_1 import require_same_profile
from redxr.archive.compat.upgrade import seal_as_blocks, upgraded
from redxr.archive.format.manifest import (
    HOME,
    INCOMING,
    MANIFEST,
    OVERWRITTEN,
    STAMP,
    DamagedManifestError,
    Manifest,
    lineage_of,
    plan_in,
    read_manifest,
)
from redxr.archive.format.reading import missing_pieces
from redxr.archive.format.records import Piece, pieces_of, read_state
from redxr.archive.opening import stored_attributes
from redxr.archive.storage import Storage
from redxr.archive.writing.content import (
    Content,
    annotated,
    content_of_plan,
    in_grids,
    is_published,
    layout_of,
    publish,
    stage,
)
from redxr.archive.writing.filling import Source, fill, require_room
from redxr.archive.writing.lease import Lease
from redxr.archive.writing.replacement import replace_with_incoming
from redxr.core.errors import ArchiveError, warn
from redxr.ensemble.run import Run

# The releases whose paths tests/releases/test_promises.py reproduces.
_REPRODUCED_RELEASES = ("0.1.0", "0.2.0")


def trusted_manifest(storage: Storage) -> Manifest | None:
    """Return the manifest or None, after the further checks that version 1 needs to be run."""
    found = read_manifest(storage)
    if found and found.version == 1 and found.run:
        plan_in(found, storage.label)
        require_same_profile(storage, found)
    return found


def write(
    storage: Storage,
    lease: Lease,
    content: Content,
    *,
    damaged: Collection[str] | None = None,
    overwriting: bool = False,
    copied: Sequence[Source] = (),
) -> None:
    """Write to an empty place, or resume or mend; `damaged` names pieces, if they are known."""
    _require_distinct_names(content, lease)
    try:
        found = trusted_manifest(storage)
    except DamagedManifestError:  # the caller has made sure that it was this run's
        found = None
    if found:
        content = _as_planned(content, found, storage.label)
    if found or storage.has(MANIFEST) or storage.has(STAMP):
        content = _with_stored_keys(storage, as_continuation(storage, content, found), found)
    layout = layout_of(content)
    content = _in_lineage(storage, content, found)
    trusted = (
        () if damaged is None else {p.name for p in pieces_of(content.manifest)} - set(damaged)
    )
    pieces = _pieces_to_write(storage, content.manifest, trusted)
    manifest = stage(storage, content, layout)
    fill(storage, lease, content, pieces, copied)
    lease.check()
    if overwriting:
        storage.set(OVERWRITTEN, manifest.identity.encode())
    publish(storage, manifest)


def _require_distinct_names(content: Content, lease: Lease) -> None:
    """Raise if two arrays would share a folder, because the disk ignores the case of letters."""
    seen = {HOME: HOME}
    for name in map(str, content.dataset.variables):
        other = seen.setdefault(unicodedata.normalize("NFC", name).casefold(), name)
        if other != name and lease.leases.has(lease.name.upper()):
            raise ArchiveError(
                f"the names {other!r} and {name!r} differ only in case, and the disk of "
                f"{lease.leases.label} would take them for one; rename one, or save to another disk"
            )


def grow(storage: Storage, lease: Lease, content: Content, found: Manifest) -> None:
    """Make the archive `found` the larger `content`, reading only what that needs."""
    content = _with_stored_keys(storage, content, found)
    layout = layout_of(content)
    content = _in_lineage(storage, content, found)
    old, new = pieces_of(found), pieces_of(content.manifest)
    trusted = {piece.name for piece in old}
    trusted -= _lost_states(storage, stepped_pieces(content, new), trusted)
    smaller = found._replace(lineage=content.manifest.lineage)
    kept_ids = len(found.ids or ()) if found.layout and is_published(storage) else 0
    pieces = _pieces_to_write(storage, content.manifest, trusted)
    fill(storage, lease, content, pieces, [(storage, smaller)])
    lease.check()
    publish(storage, stage(storage, content, layout), kept_ids)


def grow_in_new_chunks(storage: Storage, lease: Lease, content: Content, found: Manifest) -> None:
    """Replace the archive `found` by the larger `content`, into which its samples are copied."""
    incoming = _incoming_for(storage, content)
    if pending := trusted_manifest(incoming):
        content = _as_planned(content, pending, storage.label)
    write(incoming, lease, content, copied=[(storage, found)])
    replace_with_incoming(storage)


def stepped_pieces(content: Content, pieces: list[Piece]) -> list[Piece]:
    """Return the pieces whose integrator goes on from a state."""
    plan = content.plan
    return [p for p in pieces if plan and plan.run_at(p.place).integrator.sequential]


def annotate(storage: Storage, found: Manifest, ds: xr.Dataset) -> None:
    """Give the intact archive `found` the attributes of `ds`, which was opened from it."""
    content = Content(found, ds, None)
    layout = layout_of(content)
    publish(storage, stage(storage, _in_lineage(storage, content, found), layout))


def write_over(storage: Storage, lease: Lease, content: Content, copied: Sequence[Source]) -> None:
    """Write `content` beside the old data, and then put it in its place."""
    write(_incoming_for(storage, content), lease, content, overwriting=True, copied=copied)
    replace_with_incoming(storage)


def _incoming_for(storage: Storage, content: Content) -> Storage:
    """Return the folder for a replacement, emptied unless `content` was begun in it."""
    incoming = storage.under(INCOMING)
    if pending_replacement_id(storage) != content.manifest.identity:
        incoming.clear()
    return incoming


def pending_replacement_id(storage: Storage) -> str | None:
    """Return the identity of a half-written replacement archive, or None."""
    with suppress(ArchiveError):
        if found := trusted_manifest(storage.under(INCOMING)):
            return found.identity
    return None


def as_continuation(storage: Storage, content: Content, found: Manifest | None) -> Content:
    """Return `content` with the attributes of the archive `found`, which it continues.

    It warns if a release that may give other numbers began the archive.
    """
    version = found.run["redxr_version"] if found and found.run else redxr.__version__
    if version not in (redxr.__version__, *_REPRODUCED_RELEASES):
        warn(f"redxr {version} began this archive, and {redxr.__version__} computes the rest")
    with suppress(ArchiveError):
        ds = annotated(content.dataset, stored_attributes(storage, found), content.dataset)
        return content._replace(dataset=ds)
    return content


def _with_stored_keys(storage: Storage, content: Content, found: Manifest | None) -> Content:
    """Return `content` with the keys that its chunks have in the archive, which may be older."""
    grids = found.grids if found else content.manifest.grids
    if not grids:
        return content
    has_folders = found is None and "c" in storage.under(grids[0].name).names()
    separator = "/" if has_folders else grids[0].separator
    return content._replace(manifest=content.manifest.with_separator(separator))


def _in_lineage(storage: Storage, content: Content, found: Manifest | None) -> Content:
    """Return `content` with the archive's lineage, or a new one. Version 1 is upgraded first."""
    wanted = content.manifest
    if found and wanted.sweep and not found.sweep:
        content = content._replace(manifest=wanted._replace(lineage=lineage_of(wanted)))
        seal_as_blocks(storage, found, content)
        return content
    lineage = upgraded(storage, found, wanted).lineage if found else lineage_of(wanted)
    return content._replace(manifest=wanted._replace(lineage=lineage))


def _pieces_to_write(storage: Storage, manifest: Manifest, trusted: Collection[str]) -> list[Piece]:
    """Return the pieces that are missing or damaged, and raise if the disk cannot hold them."""
    pieces = missing_pieces(storage, manifest, verify=True, trusted=trusted)
    require_room(storage, pieces)
    return pieces


def _lost_states(storage: Storage, pieces: list[Piece], trusted: set[str]) -> set[str]:
    """Return the names of the old blocks that have lost a state that a new block starts from."""
    lost: set[str] = set()
    for before, piece in reversed(list(itertools.pairwise(pieces))):
        needed = piece.place[-1] and (piece.name in lost or piece.name not in trusted)
        if needed and before.name in trusted and read_state(storage, before) is None:
            lost.add(before.name)
    return lost


def _as_planned(content: Content, found: Manifest, label: str) -> Content:
    """Return `content` with the chunks and profile, and so the steps, of its archive."""
    if content.plan is None:
        return in_grids(content, found.grids)
    if found.run is None:  # a sweep of version 1, in whose chunks the caller has planned it
        return content
    pairs = list(zip(content.plan.runs, plan_in(found, label).runs, strict=True))
    if all((run.chunks, _profile(run)) == (old.chunks, _profile(old)) for run, old in pairs):
        return content
    plan = content.plan.with_runs(
        replace(
            run.with_model(run.problem.model._replace(profile=_profile(old))), chunks=old.chunks
        )
        for run, old in pairs
    )
    return content_of_plan(plan, annotated(plan.dataset(), content.dataset))


def _profile(run: Run) -> Any:
    """Return what was measured of a run's system when it was planned."""
    return run.problem.model.profile
