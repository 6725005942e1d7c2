"""The task graph that computes and writes an archive's missing pieces."""

from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from redxr.archive.chunks import sealed, unsealed, write_chunk
from redxr.archive.content import Content
from redxr.archive.inventory import Piece, missing_pieces, record_key
from redxr.archive.lease import Lease
from redxr.archive.storage import Storage
from redxr.ensemble.blocks import Block, block_of, integrate
from redxr.ensemble.run import Run
from redxr.errors import ArchiveError
from redxr.progress import progress_bar


class _Job(NamedTuple):
    """A piece, and where it goes."""

    storage: Storage
    lease: Lease
    piece: Piece


def fill(storage: Storage, lease: Lease, content: Content) -> None:
    """Write every piece of `content` that is missing or damaged."""
    if not (pieces := missing_pieces(storage, content.manifest, verify=True)):
        return
    size = sum(grid.chunk_bytes for piece in pieces for grid in piece.grids)
    if size > (free := storage.free_bytes()):
        raise ArchiveError(
            f"{storage.label} needs {size / 1e9:,.3g} GB more, and its disk has {free / 1e9:,.3g} "
            "GB; make room and save again, or take fewer particles or samples"
        )
    name, jobs = f"write-{lease.name}", [_Job(storage, lease, piece) for piece in pieces]
    if content.run is None:
        sources = [content.dataset.variables[grid.name].data for grid in content.manifest.grids]
        tasks, ends = _chunk_tasks(name, jobs, content)
    else:
        sources = []
        tasks, ends = _block_tasks(name, jobs, content.run)
    tasks[name] = Task(name, len, List(*map(TaskRef, ends)))
    graph = HighLevelGraph.from_collections(name, tasks, sources)
    try:
        with progress_bar(f"saving {storage.label}"):
            Delayed(name, graph).compute()
    except (OSError, KeyboardInterrupt) as error:
        error.add_note(f"What was finished is kept in {storage.label}; the same call resumes it.")
        raise


def _chunk_tasks(name: str, jobs: list[_Job], content: Content) -> tuple[dict[Any, Task], list[Any]]:
    tasks = {}
    for index, job in enumerate(jobs):
        source = content.dataset.variables[job.piece.grids[0].name].data.name
        key = (name, index)
        tasks[key] = Task(key, _write_chunk, job, TaskRef((source, *job.piece.place)))
    return tasks, list(tasks)


def _write_chunk(job: _Job, values: np.ndarray) -> None:
    job.lease.check()
    write_chunk(job.storage, job.piece.grids[0], job.piece.place, values)


def _block_tasks(name: str, jobs: list[_Job], run: Run) -> tuple[dict[Any, Task], list[Any]]:
    """Each task reads the state from the record before it, and so waits only for that."""
    tasks: dict[Any, Task] = {}
    for job in jobs:
        row, column = job.piece.place
        key, before = (name, row, column), (name, row, column - 1)
        wait = TaskRef(before) if run.integrator.sequential and before in tasks else None
        tasks[key] = Task(key, _write_block, job, block_of(run, row, column), wait)
    return tasks, list(tasks)


def _write_block(job: _Job, block: Block, _: None) -> None:
    storage, lease, (grids, place, record) = job
    lease.check()
    state = None
    if block.integrator.sequential and place[1]:
        key = record_key(grids[0], place[0], place[1] - 1)
        if (stored := unsealed(storage.get(key))) is None:
            raise ArchiveError(f"{storage.label} has just lost {key}; save again")
        state = stored.view("<f8").reshape(len(block.particles), -1)
    arrays, state = integrate(block, state)
    lease.check()
    for grid in grids:
        write_chunk(storage, grid, place, arrays[grid.name])
    state = np.zeros(1) if state is None else state
    storage.set(str(record), sealed(state, state.shape, "float64"))
