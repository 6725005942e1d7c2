"""Opening an archive, whole or in part."""

from typing import Any

import numpy as np
import xarray as xr

from redxr.archive.dataset import dataset_in
from redxr.archive.format.edits import appended_arrays
from redxr.archive.format.inventory import missing_pieces
from redxr.archive.format.keys import LAYOUT, MANIFEST, ROOT
from redxr.archive.format.manifest import Manifest, read_manifest
from redxr.archive.format.reading import remedy
from redxr.archive.format.records import Piece, pieces_of
from redxr.archive.plain import open_plain
from redxr.archive.storage import Location, Storage, storage_at
from redxr.archive.writing.packing import workplace
from redxr.archive.writing.replacement import settle
from redxr.core.arguments import flag
from redxr.core.errors import ArchiveError, warn

_CUTS_TRIED = 50  # each costs a pass over the gaps


def open_zarr(
    path: Location, *, partial: bool = False, storage_options: dict[str, Any] | None = None
) -> xr.Dataset:
    """Open an archive as a lazy Dataset that never reads a gap as numbers.

    Parameters
    ----------
    path : path, URL or Zarr store
        Written by ``ds.red.save``, or by xarray's ``to_zarr``; a folder or a zip file.
    partial : bool
        Open the largest intact part of an unfinished or damaged archive, after reading it all.
    storage_options : dict, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        The Dataset that was saved. Each chunk is checked when it is read.

    Raises
    ------
    ArchiveError
        If the archive is unfinished or of a newer format; and when a damaged chunk is read.

    Warns
    -----
    ValidityWarning
        If another program has added to the archive, or ``to_zarr`` has left out chunks.

    Examples
    --------
    >>> import redxr
    >>> import tempfile
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as path:
    ...     stored = ds.red.save(path)
    ...     print(redxr.open_zarr(path).x.shape)
    (10, 1)
    """
    storage, partial = storage_at(path, storage_options), flag("partial", partial)
    if settle(storage) and (manifest := read_manifest(storage)) and manifest.run is None:
        warn(
            f"{storage.label} now holds the result of an overwrite that was interrupted at its "
            "very end; do not apply the same change to it again"
        )
    return open_storage(begun(storage), partial=partial)


def begun(storage: Storage) -> Storage:
    """`storage`, or if it is a zip file that is yet to be packed, its folder."""
    work = workplace(storage)
    return work if work is not storage and not storage.names() and work.has(MANIFEST) else storage


def is_finished(storage: Storage, manifest: Manifest) -> bool:
    """Whether all pieces have been written, though the last steps of a write may be left."""
    if storage.has(ROOT) and not storage.under(LAYOUT).everything():
        return True
    if manifest.layout is None:
        return storage.has(ROOT)
    return bool(storage.under(LAYOUT).everything()) and not missing_pieces(
        storage, manifest, verify=False
    )


def open_storage(storage: Storage, *, partial: bool = False) -> xr.Dataset:
    """`open_zarr`, on a storage that is settled."""
    if (manifest := read_manifest(storage)) is None:
        return open_plain(storage, partial=partial)
    if names := appended_arrays(storage, manifest):
        warn(
            f"another program has added to {storage.label} ({', '.join(names)}), so it is opened "
            "as a plain Zarr store, in which a stale or misplaced chunk goes unnoticed"
        )
        return open_plain(storage, partial=partial)
    if not (partial or is_finished(storage, manifest)):
        missing = missing_pieces(storage, manifest, verify=False)
        lack = f"its {ROOT} is missing"
        if missing:
            lack = (
                f"{len(missing):,} of {len(pieces_of(manifest)):,} blocks are missing, "
                f"the first at {missing[0].keys[0]}"
            )
        raise ArchiveError(
            f"{storage.label} is unfinished: {lack}. To finish it, "
            f"{remedy(storage.label, manifest)}; open_zarr(..., partial=True) opens what is done"
        )
    ds = dataset_in(storage, manifest)
    missing = missing_pieces(storage, manifest, verify=True) if partial else []
    return _intact_part(ds, manifest, missing, storage.label) if missing else ds


def open_unchecked(storage: Storage) -> xr.Dataset:
    """All that an archive holds or will hold; a chunk that is not there raises when it is read."""
    manifest = read_manifest(storage)
    if manifest is None or appended_arrays(storage, manifest):
        return open_plain(storage)
    return dataset_in(storage, manifest)


def _intact_part(
    ds: xr.Dataset, manifest: Manifest, missing: list[Piece], label: str
) -> xr.Dataset:
    """The most that is left when the run is cut short, and one dimension's gaps are dropped."""
    gaps = [
        {
            dim: (index * size, (index + 1) * size)
            for dim, index, size in zip(grid.dims, piece.place, grid.chunks, strict=False)
        }
        for piece in missing
        for grid in piece.grids[:1]
    ]
    length = ds.sizes.get("time", 1)
    ends = sorted({gap["time"][0] for gap in gaps if "time" in gap} | {length})
    best: tuple[float, dict[Any, Any]] = (0, {})
    for end in ends[:: -(-len(ends) // _CUTS_TRIED)] + ends[-1:]:
        left = [gap for gap in gaps if gap.get("time", (0,))[0] < end]
        for dim in ds.dims:
            keep = np.ones(end if dim == "time" else ds.sizes[dim], bool)
            for span in {gap.get(str(dim), (0, keep.size)) for gap in left}:
                keep[slice(*span)] = False
            if keep.size and (share := keep.mean() * end / length) > best[0]:
                best = share, {"time": slice(end), dim: np.flatnonzero(keep)}
    if not best[0]:
        raise ArchiveError(f"{label} has no finished part yet; {remedy(label, manifest)}")
    return ds.isel(best[1], missing_dims="ignore")
