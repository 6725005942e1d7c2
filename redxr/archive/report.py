"""An archive's condition."""

from contextlib import suppress
from typing import NamedTuple

from redxr.archive.format.edits import appended_arrays
from redxr.archive.format.first_version import require_same_profile
from redxr.archive.format.ids import broken_ids
from redxr.archive.format.inventory import missing_pieces, size_of
from redxr.archive.format.keys import INCOMING
from redxr.archive.format.layout import broken_keys, read_layout
from redxr.archive.format.manifest import Manifest, plan_in, read_manifest
from redxr.archive.format.reading import remedy
from redxr.archive.format.records import ANNOUNCED, covers, names_by_place, pieces_of
from redxr.archive.opening import is_finished, open_storage
from redxr.archive.storage import Storage
from redxr.archive.writing.layout import is_published
from redxr.archive.writing.packing import workplace
from redxr.archive.writing.replacement import settle
from redxr.core.errors import ArchiveError


class Condition(NamedTuple):
    """How far an archive has come, and what is wrong with it."""

    blocks: int  # 0 in a plain Zarr store, which has no records
    done: int
    finished: bool
    faults: list[str]  # keys, of a finished archive
    size: int  # bytes of data, when finished
    remedy: str
    pending: str | None = None  # "extension" or "replacement", if one has been begun


def condition_of(storage: Storage, *, verify: bool) -> Condition:
    """Count the blocks; with `verify`, read them all too."""
    settle(storage)
    if (manifest := read_manifest(storage)) is None or appended_arrays(storage, manifest):
        ds = open_storage(storage)
        if verify:
            ds.count().compute()
        return Condition(0, 0, True, [], ds.nbytes, remedy(storage.label, None))
    if manifest.version == 1 and manifest.run:
        plan_in(manifest, storage.label)
        require_same_profile(storage, manifest)
    pieces, finished = pieces_of(manifest), is_finished(storage, manifest)
    missing = missing_pieces(storage, manifest, verify=verify)
    faults = [", ".join(piece.keys) for piece in missing]
    faults = faults + broken_layout(storage, manifest, verify=verify) if finished else []
    done, advice = len(pieces) - len(missing), remedy(storage.label, manifest)
    pending = _pending(workplace(storage), manifest)
    return Condition(len(pieces), done, finished, faults, size_of(pieces), advice, pending)


def _pending(work: Storage, manifest: Manifest) -> str | None:
    """The change whose first data lies in `work`; the manifest changes only at its end."""
    with suppress(ArchiveError):
        if (new := read_manifest(work.under(INCOMING))) and new.identity != manifest.identity:
            return "replacement"
    if manifest.run is None:
        return None
    own = {piece.place: piece for piece in pieces_of(manifest)}
    for place, names in names_by_place(work).items():
        if (piece := own.get(place)) is None or any(
            name.removesuffix(ANNOUNCED) != piece.name and covers(name, piece) for name in names
        ):
            return "extension"
    return None


def broken_layout(storage: Storage, manifest: Manifest, *, verify: bool) -> list[str]:
    """The keys of metadata and coordinates that are missing or damaged."""
    keys = broken_keys(read_layout(storage, manifest, spares=True))
    if verify and manifest.ids and is_published(storage):
        keys += broken_ids(storage, manifest.ids, manifest.layout is None)
    return keys
