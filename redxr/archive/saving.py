"""Saving: what may be written where, and in which order."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from zarr.storage import MemoryStore

from redxr.archive.defaults import as_begun, holds
from redxr.archive.format.edits import appended_arrays, require_nothing_appended
from redxr.archive.format.inventory import missing_pieces
from redxr.archive.format.keys import HOME, LAYOUT, LEASES, MANIFEST, OVERWRITTEN, ROOT, STAMP
from redxr.archive.format.manifest import DamagedManifestError, Manifest, read_manifest
from redxr.archive.opening import begun, is_finished, open_storage
from redxr.archive.places.folder import is_draft
from redxr.archive.report import broken_layout
from redxr.archive.steps import annotate, trusted_manifest, write, write_over
from redxr.archive.storage import Location, Storage, storage_at
from redxr.archive.writing.annotations import adds_annotations, annotated
from redxr.archive.writing.content import Content, content_of, derived_content
from redxr.archive.writing.fingerprint import fingerprint
from redxr.archive.writing.layout import is_published
from redxr.archive.writing.packing import UNPACKED, workplace, writing
from redxr.archive.writing.replacement import settle
from redxr.core.arguments import flag
from redxr.core.cluster import active_client
from redxr.core.errors import ArchiveError
from redxr.ensemble.record import Record
from redxr.ensemble.si import without_quantities

_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_PARTS = ("system", "field", "start", "seed", "particles", "initial", "variables", "integrator")
_DECISIVE = {name: (name,) for name in _PARTS} | {"times": ("samples", "sample_every", "times")}


def save(
    ds: xr.Dataset,
    path: Location,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Compute the Dataset once, write it to Zarr, and return the stored one.

    The same call resumes an interrupted save and mends a damaged archive, computing only what is
    missing. A run or a sweep can later be extended. A sliced or modified Dataset is saved as it is,
    and marked as derived. A progress bar shows in a terminal or a notebook.

    Parameters
    ----------
    path : path, URL or Zarr store
        A new path that ends in ``.zip`` becomes a zip file.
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
        If `path` holds anything else, another process is writing it, or the disk is too small.

    Examples
    --------
    >>> import redxr
    >>> import tempfile
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as path:
    ...     stored = ds.red.save(path)
    ...     print(stored.x.equals(ds.x))
    True
    """
    storage, overwrite = storage_at(path, storage_options), flag("overwrite", overwrite)
    if isinstance(path, MemoryStore) and active_client():
        raise ArchiveError("a cluster's workers cannot write to a MemoryStore; give a path or URL")
    ds = without_quantities(ds)  # Zarr would keep their numbers and drop their units
    settle(storage)
    content = content_of(ds) if overwrite else _content_to_resume(ds, begun(storage))
    found = _inspect(storage, content, overwrite)
    if found is None or found.intact is None:
        _must_replace(begun(storage), content, overwrite)  # refuse before anything is touched
    elif _is_done(storage, found.intact, ds):
        return found.intact
    with _noting_a_replacement(overwrite and content.plan is None):
        with writing(storage) as (work, lease):
            unchanged = found is not None and found.edition == _edition(work)
            if found and found.intact is not None and unchanged:
                annotate(work, found.manifest, annotated(found.intact, ds))
            elif _must_replace(work, content, overwrite):
                write_over(work, lease, content)
            else:
                damaged = found.damaged if found and unchanged else None
                write(work, lease, content, damaged=damaged, overwriting=overwrite)
        stored = open_storage(storage)
        if work is storage and storage.has(OVERWRITTEN):
            storage.delete(OVERWRITTEN)  # last of all, so that an interrupted call is recognised
    return stored


@contextmanager
def _noting_a_replacement(may_be_its_own_source: bool) -> Iterator[None]:
    """Add to a store's error that the new data may be in place: the last steps can fail too."""
    try:
        yield
    except OSError as error:
        if may_be_its_own_source:
            error.add_note(
                "The archive holds either the old data or the new. If the new was made from the "
                "old, look which it is before you apply the same change again."
            )
        raise


def _content_to_resume(ds: xr.Dataset, storage: Storage) -> Content:
    """`ds` as its archive began, which for a sweep of version 1 was as a derived Dataset."""
    ds = as_begun(ds, storage)
    with suppress(ArchiveError):
        if (found := read_manifest(storage)) and found.run is None and holds(found, ds):
            return derived_content(ds)
    return content_of(ds)


class _Finished(NamedTuple):
    """A finished archive of the Dataset that is being saved, as it was before any lease."""

    edition: list[bytes | None]
    manifest: Manifest
    damaged: list[str]  # names of pieces
    intact: xr.Dataset | None  # None if anything is damaged


def _edition(storage: Storage) -> list[bytes | None]:
    """What any other writer's finished work would change."""
    return [storage.text(key) for key in (STAMP, MANIFEST, ROOT)]


def _is_done(storage: Storage, stored: xr.Dataset, ds: xr.Dataset) -> bool:
    """Whether neither attributes nor the last steps of an interrupted write are left."""
    work = workplace(storage)
    left = work.has(OVERWRITTEN) or (work is not storage and work.names())
    return is_published(storage) and not left and not adds_annotations(stored, ds)


def _starts_afresh(storage: Storage, content: Content, overwrite: bool) -> bool:
    """Whether to compute again what is there; not if it is this very overwrite's result."""
    return overwrite and workplace(storage).text(OVERWRITTEN) != content.manifest.identity.encode()


def _inspect(storage: Storage, content: Content, overwrite: bool) -> _Finished | None:
    """The archive, if it is finished and is the Dataset or the one that it was opened from."""
    with suppress(ArchiveError):
        edition, manifest = _edition(storage), trusted_manifest(storage)
        if manifest is None or not is_finished(storage, manifest):
            return None
        require_nothing_appended(storage, manifest)
        same = manifest.identity == content.manifest.identity
        if same and not _starts_afresh(storage, content, overwrite):
            damaged = [piece.name for piece in missing_pieces(storage, manifest, verify=True)]
            whole = not (damaged or broken_layout(storage, manifest, verify=True))
            return _Finished(edition, manifest, damaged, open_storage(storage) if whole else None)
        if (
            content.plan is None
            and fingerprint(stored := open_storage(storage)) == content.manifest.identity
            and not same
        ):
            return _Finished(edition, manifest, [], stored)
    return None


def _must_replace(storage: Storage, content: Content, overwrite: bool) -> bool:
    """Whether other data is in the way; it is refused unless `overwrite`."""
    try:
        found = trusted_manifest(storage)
    except ArchiveError as error:
        if overwrite:
            return True
        if isinstance(error, DamagedManifestError) and _root_describes(storage, content):
            return False
        raise
    if not (found or overwrite) and storage.has(STAMP) and _root_describes(storage, content):
        return False  # only the manifest is lost
    if found and not overwrite:
        require_nothing_appended(storage, found)
    if found and found.identity == content.manifest.identity:
        return _starts_afresh(storage, content, overwrite) and storage.has(ROOT)
    own = {key.removeprefix(f"{HOME}/") for key in (LAYOUT, LEASES, STAMP, UNPACKED)} | {ROOT}
    others = set(storage.names()) - _LITTER - {HOME}
    others |= {name for name in storage.under(HOME).names() if not is_draft(name)} - own
    if others and not overwrite:
        held = _difference(found, content.manifest) if found else "files that are no redxr archive"
        raise ArchiveError(
            f"{storage.label} already holds {held}. Give another path, or overwrite=True "
            "(--overwrite) to replace it"
        )
    return bool(others)


def _root_describes(storage: Storage, content: Content) -> bool:
    if appended_arrays(storage, content.manifest):
        return False
    with suppress(ValueError, KeyError, TypeError):
        stored = Record.of(storage.json(ROOT)["attributes"])
        return stored.describes(Record.of(content.dataset.attrs))
    return False


def _difference(found: Manifest, wanted: Manifest) -> str:
    if found.run is None:
        return "a Dataset that is not known to be this one"
    kind = "sweep" if found.sweep else "run"
    if wanted.run is None or _axes(found) != _axes(wanted):
        over = f", over {' and '.join(axis['name'] for axis in _axes(found))}" * bool(found.sweep)
        return f"another {kind}{over}"
    pairs = [(found.run_at(place), wanted.run_at(place)) for place in np.ndindex(found.swept)]
    differing = [
        name
        for name, keys in _DECISIVE.items()
        if any(one[key] != other[key] for one, other in pairs for key in keys)
    ]
    text = f"another {kind}, which differs in {', '.join(differing)}"
    if set(differing) <= {"particles", "times"}:
        shape = found.grids[0].shape[len(found.swept) :]
        return (
            f"{text}: it has {shape[0]:,} particles at {shape[1]:,} time{'s' * (shape[1] > 1)}. "
            "Ask for that size to use it, or add particles or time with redxr.extend "
            "(`redxr extend`)"
        )
    return f"{text} (its seed is {found.run['seed']})" if differing == ["seed"] else text


def _axes(manifest: Manifest) -> list[dict[str, Any]]:
    return manifest.sweep["axes"] if manifest.sweep else []
