"""The task graph that computes and writes an archive's missing pieces.

When a run grows, every stored sample is kept, bit for bit. Computing it again would change it: a
sum of modes is rounded differently in a larger block, and on another processor or release a chaotic
path is another path.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import Task, TaskRef

from redxr.archive.format.manifest import BLOCKS, Grid, Manifest, encoded
from redxr.archive.format.reading import Reader, missing_pieces, size_of
from redxr.archive.format.records import (
    Piece,
    Place,
    block_at,
    is_known,
    names_by_place,
    pieces_of,
    read_state,
    unknown_rows,
    unknown_state,
    write_record,
    write_seals_ahead,
)
from redxr.archive.storage import Storage
from redxr.archive.writing.checkpoints import Checkpoints, work_in_checkpoints
from redxr.archive.writing.content import Content
from redxr.archive.writing.lease import Lease
from redxr.core.cluster import WorkersLostError
from redxr.core.errors import ArchiveError
from redxr.core.progress import Progress, run_tasks
from redxr.ensemble.dataset import ADDED_VARIABLES
from redxr.ensemble.run import Advance, Block, block_of, integrate
from redxr.model.integrator import Arrays

_MOST_STALLS = 2  # rounds in a row in which workers die and nothing is stored

Region = tuple[slice, slice]  # of particles and of times


class Overlap(NamedTuple):
    """The samples that a piece of the smaller run shares with a block of the larger one."""

    reader: Reader
    piece: Piece
    in_piece: Region
    in_block: Region
    has_last_time: bool  # of the piece, to which its stored state belongs


# An archive whose samples a larger run keeps.
Source = tuple[Storage, Manifest]


def _overlaps_by_block(
    sources: Sequence[Source], larger: Manifest
) -> Mapping[Place, list[Overlap]]:
    """Return what `sources` hold of each block of the larger run, whose chunks may be others."""
    swept = len(larger.swept)
    found: dict[Place, list[Overlap]] = defaultdict(list)
    for storage, smaller in sources:
        reader = Reader(storage, smaller)
        first_row = larger.ids.index(smaller.ids[0]) if larger.ids and smaller.ids else 0
        offsets = {swept: first_row, swept + 1: 0}
        for piece in pieces_of(smaller):
            grid = piece.grids[0]
            extent = grid.extent(piece.place)
            rows, columns = (
                _cut_at_chunks(
                    offset + piece.place[dim] * grid.chunks[dim],
                    extent[dim],
                    larger.grids[0].chunks[dim],
                )
                for dim, offset in offsets.items()
            )
            for row, column in itertools.product(rows, columns):
                index, in_piece, in_block = zip(row, column, strict=True)
                has_last_time = in_piece[1].stop == extent[swept + 1]
                found[(*piece.place[:swept], *index)].append(
                    Overlap(reader, piece, in_piece, in_block, has_last_time)
                )
    return found


def _cut_at_chunks(start: int, length: int, size: int) -> list[tuple[Any, ...]]:
    """Cut a span at chunks of `size`, and return a tuple for each chunk that it touches.

    The tuple holds the chunk's index, and their shared part as a slice of the span and of the
    chunk.
    """
    parts = []
    for index in range(start // size, -(-(start + length) // size)):
        edge = index * size
        first, stop = max(start, edge), min(start + length, edge + size)
        parts.append((index, slice(first - start, stop - start), slice(first - edge, stop - edge)))
    return parts


def _integrate_from(block: Block, state: np.ndarray | None, advance: Advance) -> tuple[Arrays, Any]:
    """Integrate a block, from the very start if the archive has not kept the `state`."""
    return integrate(block, state if state is not None and is_known(state) else None, advance)


def _integrate_keeping_stored(
    overlaps: list[Overlap], block: Block, state: np.ndarray | None, swept: int, advance: Advance
) -> tuple[Arrays, np.ndarray | None]:
    """Return what `integrate` does, with the stored samples of each piece that is intact.

    The archive has `swept` dimensions before those of particles and times.
    """
    read = [(each, _stored_samples(each, swept)) for each in overlaps]
    stored = [(each, values) for each, values in read if values is not None]
    if not stored:
        return _integrate_from(block, state, advance)
    rows, columns = (max(each.in_block[dim].stop for each in overlaps) for dim in (0, 1))
    is_intact = len(stored) == len(overlaps)
    shapes = {name: part[:0, :0] for _, values in stored for name, part in values.items()}
    arrays = {name: np.empty((rows, columns, *a.shape[2:]), a.dtype) for name, a in shapes.items()}
    end_state = None
    if block.integrator.sequential:
        end_state = _state_at(columns, rows, [each for each, _ in stored], swept)
        if end_state is None or not is_intact:
            old = block.part(slice(rows), slice(columns))
            arrays, again = _integrate_from(old, None if state is None else state[:rows], advance)
            end_state = again if end_state is None else end_state
        arrays, end_state = _complete_block(arrays, end_state, block, state, advance)
    elif not is_intact or (rows, columns) != (len(block.particles), block.times.size):
        arrays, _ = _integrate_from(block, state, advance)
    arrays = {name: part.copy() for name, part in arrays.items()}  # they may be shared or read-only
    for overlap, values in stored:
        for name in values.keys() & arrays.keys():
            arrays[name][overlap.in_block] = values[name]
    return arrays, end_state


def _stored_samples(overlap: Overlap, swept: int) -> Arrays | None:
    """Return the stored samples of each variable, or None if the piece is damaged."""
    piece = overlap.piece
    region: Any = (*(0,) * swept, *overlap.in_piece)
    try:
        return {grid.name: overlap.reader.values(piece, grid)[region] for grid in piece.grids}
    except ArchiveError:
        return None


def _state_at(columns: int, rows: int, overlaps: list[Overlap], swept: int) -> np.ndarray | None:
    """Return the state of a block's first `rows` after `columns` samples, if it is stored."""
    states = []
    for reader, piece, in_piece, in_block, has_last_time in overlaps:
        if piece.of_run and has_last_time and in_block[1].stop == columns:
            if (state := read_state(reader.storage, piece)) is None:
                return None
            states.append(state.reshape(piece.grids[0].extent(piece.place)[swept], -1)[in_piece[0]])
    return _joined(states) if sum(map(len, states)) == rows else None


def _complete_block(
    arrays: Arrays, end_state: np.ndarray, block: Block, state: np.ndarray | None, advance: Advance
) -> tuple[Arrays, np.ndarray]:
    """Add the later times and the further particles of `block` to its first samples."""
    rows, columns = next(iter(arrays.values())).shape[:2]
    if columns < block.times.size:
        later, end_state = _integrate_from(
            block.part(slice(rows), slice(columns, None)), end_state, advance
        )
        arrays = {name: np.concatenate([arrays[name], later[name]], axis=1) for name in later}
    if rows < len(block.particles):
        start = None if state is None else state[rows:]
        others, ends = _integrate_from(block.part(slice(rows, None), slice(None)), start, advance)
        arrays = {name: np.concatenate([arrays[name], others[name]]) for name in others}
        end_state = _joined([end_state, ends])
    return arrays, end_state


def _joined(states: list[np.ndarray]) -> np.ndarray:
    """Join the states of several particles. An earlier release's lacks columns, which are zero."""
    width = max(state.shape[1] for state in states)
    joined = np.concatenate([np.pad(s, [(0, 0), (0, width - s.shape[1])]) for s in states])
    unknown = np.concatenate([unknown_rows(state) for state in states])
    return np.where(unknown[:, None], unknown_state(len(joined), width), joined)


# The task graph.


class _Job(NamedTuple):
    """A piece, and where it goes."""

    reader: Reader
    lease: Lease
    piece: Piece
    replaces: bool  # whether another block's chunks are in its place
    kept: list[Overlap]  # the samples that a smaller run has stored


def require_room(storage: Storage, pieces: list[Piece]) -> None:
    """Raise if the disk cannot hold `pieces`."""
    size = size_of(pieces)
    free = storage.free_bytes()
    if size > free:
        raise ArchiveError(
            f"{storage.label} needs {size / 1e9:,.4g} GB more, and the limit is its disk's "
            f"{free / 1e9:,.4g} GB; make room and save again, or take fewer particles or samples"
        )


def fill(
    storage: Storage,
    lease: Lease,
    content: Content,
    pieces: list[Piece],
    copied: Sequence[Source] = (),
) -> None:
    """Compute and write `pieces` of `content`, but for the samples that are `copied`."""
    kept = _overlaps_by_block(copied, content.manifest)
    grids = () if content.plan else content.manifest.grids
    sources = [content.dataset.variables[grid.name].data for grid in grids]
    storage = storage.with_folders([BLOCKS, *(grid.name for grid in content.manifest.grids)])
    reader = Reader(storage, content.manifest)
    everything = {piece.name for piece in pieces_of(content.manifest)}
    stalls = 0
    for attempt in itertools.count(1):
        if not pieces:
            return
        taken = names_by_place(storage) if content.plan else {}
        jobs = [
            _Job(reader, lease, piece, piece.place in taken, kept.get(piece.place, []))
            for piece in pieces
        ]
        name = f"write-{lease.name}{attempt:08x}"
        tasks = (_block_tasks if content.plan else _chunk_tasks)(name, jobs, content)
        wanted = {piece.name for piece in pieces}
        under_way = partial(work_in_checkpoints, storage, wanted)
        left_before = len(pieces) - under_way()
        progress = Progress(len(everything), len(everything) - len(pieces), under_way)
        try:
            run_tasks(f"saving {storage.label}", name, tasks, sources, progress=progress)
            return
        except WorkersLostError:
            # Dask blames a task that has seen several workers die, as under a queue's wall time.
            trusted = everything - wanted
            pieces = missing_pieces(storage, content.manifest, verify=True, trusted=trusted)
            has_advanced = len(pieces) < len(wanted) or len(pieces) - under_way() < left_before
            stalls = 0 if has_advanced else stalls + 1
            if stalls == _MOST_STALLS:
                raise


def _store(job: _Job, arrays: list[np.ndarray], state: np.ndarray | None) -> None:
    """Write a piece's chunks, and then its record once they are on the disk."""
    storage = job.reader.storage
    piece = job.piece
    bodies, checks = zip(*map(encoded, piece.grids, arrays), strict=True)
    job.lease.check(finishing=True)
    if job.replaces:
        write_seals_ahead(storage, piece, list(checks))
    with storage.batch() as batch:
        for grid, body, check in zip(piece.grids, bodies, checks, strict=True):
            batch.set(grid.key(piece.place), body, check)
    write_record(storage, piece, list(checks), state)


def _chunk_tasks(name: str, jobs: list[_Job], content: Content) -> dict[Any, Task]:
    """Return a task for each chunk of a derived Dataset, which writes what Dask computes for it."""
    tasks = {}
    for index, job in enumerate(jobs):
        source = content.dataset.variables[job.piece.grids[0].name].data.name
        key = (name, index)
        tasks[key] = Task(key, _write_chunk, job, TaskRef((source, *job.piece.place)))
    return tasks


def _write_chunk(job: _Job, values: np.ndarray) -> None:
    """Store one chunk of a Dataset that has no integrator's state."""
    _store(job, [values], None)


def _block_tasks(name: str, jobs: list[_Job], content: Content) -> dict[Any, Task]:
    """Return a task for each block of a run or a sweep, which computes and writes it.

    A stepped block starts from the state in the record before it, as it does on resuming.
    """
    assert content.plan is not None
    tasks: dict[Any, Task] = {}
    for job in jobs:
        *point, row, column = place = job.piece.place
        run = content.plan.run_at(place)
        earlier = (*point, row, column - 1)
        start = None
        wait = None
        if run.integrator.sequential and column:
            start = block_at(content.manifest, earlier)
            wait = TaskRef((name, *earlier)) if (name, *earlier) in tasks else None
        key = (name, *place)
        tasks[key] = Task(key, _write_block, job, block_of(run, row, column), start, wait)
    return tasks


def _write_block(job: _Job, block: Block, start: Piece | None, _: None) -> None:
    """Compute and write a block, from the state in the record of `start` if there is one.

    The last argument only makes Dask wait for the task that writes that record.
    """
    with job.lease.task():
        if job.reader.checksums(job.piece):  # Dask runs it again if its worker has died since
            return
        storage = job.reader.storage
        state = None
        if start:
            if (state := read_state(storage, start)) is None:
                raise ArchiveError(f"{storage.label} has just lost {start.record}; save again")
            state = state.reshape(len(block.particles), -1)
        checkpoints = Checkpoints(storage, job.lease, job.piece)
        swept = len(job.piece.place) - 2
        arrays, state = _integrate_keeping_stored(
            job.kept, block, state, swept, checkpoints.advance
        )
        _store(job, [_in_grid(arrays, grid, job.piece.place) for grid in job.piece.grids], state)
        checkpoints.discard()


def _in_grid(arrays: Arrays, grid: Grid, place: Place) -> np.ndarray:
    """Return a variable with a sweep's dimensions, which is filled if only other runs have it."""
    if grid.name not in arrays:
        return np.full(grid.extent(place), ADDED_VARIABLES[grid.name], grid.dtype)
    return arrays[grid.name].reshape(*grid.extent(place), *grid.shape[len(place) :])
