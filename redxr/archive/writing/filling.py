"""The task graph that computes and writes an archive's missing pieces."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import Task, TaskRef

from redxr.archive.format.chunks import Grid, encoded
from redxr.archive.format.inventory import missing_pieces, size_of
from redxr.archive.format.reading import Reader
from redxr.archive.format.records import (
    Piece,
    Place,
    announce,
    block_at,
    names_by_place,
    pieces_of,
    read_state,
    write_record,
)
from redxr.archive.storage import Storage
from redxr.archive.writing.content import Content
from redxr.archive.writing.growing import Overlap, grown
from redxr.archive.writing.lease import Lease
from redxr.core.cluster import lost_its_workers
from redxr.core.errors import ArchiveError
from redxr.core.progress import run_tasks
from redxr.ensemble.blocks import Block, block_of
from redxr.model.integrator import Arrays


class _Job(NamedTuple):
    """A piece, and where it goes."""

    reader: Reader
    lease: Lease
    piece: Piece
    replaces: bool  # whether another block's chunks are in its place
    kept: list[Overlap]  # the samples that a smaller run has stored


def require_room(storage: Storage, pieces: list[Piece]) -> None:
    """Refuse what the disk cannot hold."""
    if (size := size_of(pieces)) > (free := storage.free_bytes()):
        raise ArchiveError(
            f"{storage.label} needs {size / 1e9:,.4g} GB more, and the limit is its disk's "
            f"{free / 1e9:,.4g} GB; make room and save again, or take fewer particles or samples"
        )


def fill(
    storage: Storage,
    lease: Lease,
    content: Content,
    pieces: list[Piece],
    kept: Mapping[Place, list[Overlap]] | None = None,
) -> None:
    """Compute and write `pieces` of `content`, but for the samples `kept` from a smaller run."""
    grids = () if content.plan else content.manifest.grids
    sources = [content.dataset.variables[grid.name].data for grid in grids]
    reader, attempt, stalled = Reader(storage, content.manifest), 0, False
    while pieces:
        taken = names_by_place(storage) if content.plan else {}
        jobs = [
            _Job(reader, lease, piece, piece.place in taken, (kept or {}).get(piece.place, []))
            for piece in pieces
        ]
        name = f"write-{lease.name}{(attempt := attempt + 1):08x}"
        tasks = (_block_tasks if content.plan else _chunk_tasks)(name, jobs, content)
        try:
            run_tasks(f"saving {storage.label}", name, tasks, sources)
            return
        except BaseException as error:
            if not lost_its_workers(error):
                raise
            # Dask blames a task that has seen several workers die, as under a queue's wall time.
            done = {piece.name for piece in pieces_of(content.manifest)} - {
                piece.name for piece in pieces
            }
            left = missing_pieces(storage, content.manifest, verify=True, trusted=done)
            if stalled and len(left) == len(pieces):
                raise
            pieces, stalled = left, len(left) == len(pieces)


def _store(job: _Job, arrays: list[np.ndarray], state: np.ndarray | None) -> None:
    """The record follows once the chunks are on the disk."""
    storage, piece = job.reader.storage, job.piece
    bodies, checks = zip(*map(encoded, piece.grids, arrays), strict=True)
    job.lease.check()
    if job.replaces:
        announce(storage, piece, list(checks))
    with storage.batch() as batch:
        for grid, body, check in zip(piece.grids, bodies, checks, strict=True):
            batch.set(grid.key(piece.place), body, check)
    write_record(storage, piece, list(checks), state)


def _chunk_tasks(name: str, jobs: list[_Job], content: Content) -> dict[Any, Task]:
    tasks = {}
    for index, job in enumerate(jobs):
        source = content.dataset.variables[job.piece.grids[0].name].data.name
        key = (name, index)
        tasks[key] = Task(key, _write_chunk, job, TaskRef((source, *job.piece.place)))
    return tasks


def _write_chunk(job: _Job, values: np.ndarray) -> None:
    _store(job, [values], None)


def _block_tasks(name: str, jobs: list[_Job], content: Content) -> dict[Any, Task]:
    """A stepped block starts from the state in the record before it, as it does on resuming."""
    assert content.plan is not None
    tasks: dict[Any, Task] = {}
    for job in jobs:
        *point, row, column = place = job.piece.place
        run, earlier, start, wait = (
            content.plan.run_at(place),
            (*point, row, column - 1),
            None,
            None,
        )
        if run.integrator.sequential and column:
            start = block_at(content.manifest, earlier)
            wait = TaskRef((name, *earlier)) if (name, *earlier) in tasks else None
        key = (name, *place)
        tasks[key] = Task(key, _write_block, job, block_of(run, row, column), start, wait)
    return tasks


def _write_block(job: _Job, block: Block, start: Piece | None, _: None) -> None:
    job.lease.check()
    if job.reader.checksums(job.piece):  # Dask runs it again if its worker has died since
        return
    storage, state = job.reader.storage, None
    if start:
        if (state := read_state(storage, start)) is None:
            raise ArchiveError(f"{storage.label} has just lost {start.record}; save again")
        state = state.reshape(len(block.particles), -1)
    arrays, state = grown(job.kept, block, state, swept=len(job.piece.place) - 2)
    _store(job, [_in_grid(arrays, grid, job.piece.place) for grid in job.piece.grids], state)


def _in_grid(arrays: Arrays, grid: Grid, place: Place) -> np.ndarray:
    """With a sweep's dimensions; zeros for a variable that only its other runs have."""
    if grid.name not in arrays:
        return np.zeros(grid.extent(place), grid.dtype)
    return arrays[grid.name].reshape(*grid.extent(place), *grid.shape[len(place) :])
