"""The run or the sweep behind an archive: made again, or made larger."""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from redxr.archive.earlier_code import warn_of_other_paths
from redxr.archive.format.edits import require_nothing_appended
from redxr.archive.format.manifest import Manifest, read_manifest
from redxr.archive.format.records import Piece, is_known, pieces_of, read_state
from redxr.archive.opening import begun, open_storage
from redxr.archive.steps import (
    continued,
    grow,
    grow_in_new_chunks,
    incoming_identity,
    stepped,
    write,
)
from redxr.archive.storage import Location, Storage, storage_at
from redxr.archive.stored_plan import runnable, stored_plan
from redxr.archive.writing.content import Content, content_of_plan
from redxr.archive.writing.packing import writing
from redxr.archive.writing.replacement import settle
from redxr.core.description import Description
from redxr.core.errors import ArchiveError, warn
from redxr.ensemble.enlarging import larger
from redxr.ensemble.plan import Plan


def rebuild(
    path: Location,
    *,
    forces: Sequence[Description] = (),
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """The lazy run or sweep that an archive holds, made from its description alone.

    Parameters
    ----------
    path : path, URL or Zarr store
        The archive of a run or a sweep, finished or not.
    forces : sequence of Force
        Every `Force` of your own that the runs have: an archive's text is never executed.
    storage_options : dict, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        As `simulate` or `sweep` returned it. Computing it reads nothing from the archive.

    Raises
    ------
    ArchiveError
        If the archive holds a sliced, modified or merged Dataset, or `forces` lacks one.

    Examples
    --------
    >>> import redxr
    >>> import tempfile
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as path:
    ...     stored = ds.red.save(path)
    ...     again = redxr.rebuild(path)
    >>> again.x.equals(ds.x)
    True
    """
    settle(storage := storage_at(path, storage_options))
    return runnable(begun(storage), forces)[1].dataset()


def extend(
    path: Location,
    *,
    particles: int | float | None = None,
    duration: float | None = None,
    forces: Sequence[Description] = (),
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Make an archive the larger run or sweep, in place. With no new size, finish or mend it.

    Stored samples keep their values, bit for bit. The archive stays as it was until the new data is
    whole, and the same call resumes. Afterwards the script that wrote it finds it finished, if it
    is given the new size.

    Parameters
    ----------
    path : path, URL or Zarr store
        The archive of a run or a sweep, finished or not.
    particles : int, optional
        The new total, of each run.
    duration : float, optional
        The new total, in s. A run without ``sample_every`` keeps its samples and gains one, at this
        time. A sweep's runs must have the same times.
    forces : sequence of Force
        Every `Force` of your own that the runs have: an archive's text is never executed.
    storage_options : dict, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        The stored Dataset.

    Raises
    ------
    ArchiveError
        If the archive holds a sliced, modified or merged Dataset, or `forces` lacks one; or if a
        stepped sweep that release 0.1.0 began is given a longer duration that does not outgrow
        its chunks.
    ValueError
        If a total is smaller than the archive's, or new particles would need starts of their own.

    Examples
    --------
    >>> import redxr
    >>> import tempfile
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as path:
    ...     stored = ds.red.save(path)
    ...     print(redxr.extend(path, particles=15).x.shape)
    (15, 1)
    """
    return extend_storage(storage_at(path, storage_options), particles, duration, forces)


def extend_storage(
    storage: Storage,
    particles: Any,
    duration: Any,
    forces: Sequence[Description],
    announce: Callable[[xr.Dataset, Plan | None], None] | None = None,
) -> xr.Dataset:
    """`extend`, which shows `announce` what the archive is to become before it does the work."""
    if settle(storage) and particles is None and duration is None:
        ds = open_storage(storage)
        if announce:
            announce(ds, stored_plan(storage, read_manifest(storage)))
        return ds
    stored, old = runnable(begun(storage), forces)
    plan = larger(old, particles, duration)
    content, is_longer = content_of_plan(plan), _last_times(plan) != _last_times(old)
    outgrown = plan.runs[0].chunks != old.in_one_grid().runs[0].chunks
    if announce:
        announce(content.dataset, plan)
    with writing(storage) as (work, lease):
        found = read_manifest(work)
        if found is None or found.identity not in (stored.identity, old.identity, plan.identity):
            if work is not storage and found is not None:
                raise ArchiveError(
                    f"{storage.label}.unfinished holds another write that has not been packed; "
                    "repeat the call that began it, or delete that folder to discard it"
                )
            raise ArchiveError(
                f"{storage.label} has just been changed by another writer; try again"
            )
        require_nothing_appended(work, found)
        if incoming_identity(work) not in (None, plan.identity):
            warn(f"{storage.label} still holds its old run; repeat the overwrite to replace it")
        if plan.identity in (found.identity, old.identity):
            write(work, lease, content)
        elif outgrown:
            if _lacks_states(work, found, content):
                warn_of_other_paths(work, old.dataset())
            grow_in_new_chunks(work, lease, continued(work, content, found), found)
        else:
            if is_longer and _lacks_states(work, found, content):
                raise ArchiveError(
                    f"{storage.label} is a sweep that redxr 0.1 began, which did not store the "
                    "state that its steps would go on from. It can take more particles; for a "
                    "longer duration, run the longer sweep, and save it to another path"
                )
            if found.run is None:  # a sweep of version 1, which first needs the records of blocks
                write(work, lease, content_of_plan(old))
                found = read_manifest(work) or found
            grow(work, lease, continued(work, content, found), found)
    return open_storage(storage)


def _last_times(plan: Plan) -> list[float]:
    return [run.times.last for run in plan.runs]


def _lacks_states(storage: Storage, found: Manifest, content: Content) -> bool:
    """Return True for a stepped sweep that was begun without storing where its particles stood."""
    if not content.manifest.sweep:
        return False

    def is_unknown(piece: Piece) -> bool:
        state = read_state(storage, piece)
        rows = piece.grids[0].extent(piece.place)[-2]
        return state is not None and not is_known(state.reshape(rows, -1))

    if found.run is None:
        return bool(stepped(content, pieces_of(content.manifest)))
    last = found.grids[0].counts[len(found.swept) + 1] - 1
    ends = [piece for piece in pieces_of(found) if piece.place[-1] == last]
    return any(map(is_unknown, stepped(content, ends)))
