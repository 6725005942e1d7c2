"""The blocks of a run that grows, which keep every sample that is stored, bit for bit.

Computing a sample again would change it: a sum of modes is rounded differently in a larger block,
and on another processor or release a chaotic path is another path.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from redxr.archive.format.manifest import Manifest
from redxr.archive.format.reading import Reader
from redxr.archive.format.records import (
    Piece,
    Place,
    is_known,
    pieces_of,
    read_state,
    unknown_rows,
    unknown_state,
)
from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError
from redxr.ensemble.blocks import Block, integrate
from redxr.model.integrator import Arrays

Region = tuple[slice, slice]  # of particles and of times


class Overlap(NamedTuple):
    """The samples that a piece of the smaller run shares with a block of the larger one."""

    reader: Reader
    piece: Piece
    in_piece: Region
    in_block: Region
    has_last_time: bool  # of the piece, to which its stored state belongs


def overlaps_by_block(
    storage: Storage, smaller: Manifest, larger: Manifest
) -> Mapping[Place, list[Overlap]]:
    """Return what `storage` holds of each block of the larger run, whose chunks may be others."""
    reader, swept = Reader(storage, smaller), len(larger.swept)
    found: dict[Place, list[Overlap]] = defaultdict(list)
    for piece in pieces_of(smaller):
        grid, extent = piece.grids[0], piece.grids[0].extent(piece.place)
        rows, columns = (
            _cut(piece.place[dim] * grid.chunks[dim], extent[dim], larger.grids[0].chunks[dim])
            for dim in (swept, swept + 1)
        )
        for row, column in itertools.product(rows, columns):
            index, in_piece, in_block = zip(row, column, strict=True)
            has_last_time = in_piece[1].stop == extent[swept + 1]
            found[(*piece.place[:swept], *index)].append(
                Overlap(reader, piece, in_piece, in_block, has_last_time)
            )
    return found


def _cut(start: int, length: int, size: int) -> list[tuple[Any, ...]]:
    """Cut a span at chunks of `size`: each chunk's index, and the part in the span and in it."""
    parts = []
    for index in range(start // size, -(-(start + length) // size)):
        edge = index * size
        first, stop = max(start, edge), min(start + length, edge + size)
        parts.append((index, slice(first - start, stop - start), slice(first - edge, stop - edge)))
    return parts


def _advanced(block: Block, state: np.ndarray | None) -> tuple[Arrays, Any]:
    """Integrate a block, from the very start if the archive has not kept the `state`."""
    return integrate(block, state if state is not None and is_known(state) else None)


def grown(
    overlaps: list[Overlap], block: Block, state: np.ndarray | None, swept: int
) -> tuple[Arrays, np.ndarray | None]:
    """Return what `integrate` does, with the stored samples of each piece that is intact.

    The archive has `swept` dimensions before those of particles and times.
    """
    stored = [(each, values) for each in overlaps if (values := _samples(each, swept)) is not None]
    if stored and block.integrator.sequential:
        rows, columns = (max(each.in_block[dim].stop for each in overlaps) for dim in (0, 1))
        reached = _state_at(columns, rows, [each for each, _ in stored], swept)
        if reached is not None and len(stored) == len(overlaps):
            arrays = {
                name: np.empty((rows, columns, *part.shape[2:]), part.dtype)
                for _, values in stored
                for name, part in values.items()
            }
        else:
            old = block.part(slice(rows), slice(columns))
            arrays, again = _advanced(old, None if state is None else state[:rows])
            reached = again if reached is None else reached
        arrays, reached = _continued(arrays, reached, block, state)
    else:
        arrays, reached = _advanced(block, state)
    if stored:  # an integrator's own arrays may be shared, or read-only
        arrays = {name: part.copy() for name, part in arrays.items()}
    for overlap, values in stored:
        for name in values.keys() & arrays.keys():
            arrays[name][overlap.in_block] = values[name]
    return arrays, reached


def _samples(overlap: Overlap, swept: int) -> Arrays | None:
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


def _continued(
    arrays: Arrays, reached: np.ndarray, block: Block, state: np.ndarray | None
) -> tuple[Arrays, np.ndarray]:
    """Add the later times and the further particles of `block` to its first samples."""
    rows, columns = next(iter(arrays.values())).shape[:2]
    if columns < block.times.size:
        later, reached = _advanced(block.part(slice(rows), slice(columns, None)), reached)
        arrays = {name: np.concatenate([arrays[name], later[name]], axis=1) for name in later}
    if rows < len(block.particles):
        start = None if state is None else state[rows:]
        others, ends = _advanced(block.part(slice(rows, None), slice(None)), start)
        arrays = {name: np.concatenate([arrays[name], others[name]]) for name in others}
        reached = _joined([reached, ends])
    return arrays, reached


def _joined(states: list[np.ndarray]) -> np.ndarray:
    """Join the states of several particles. An earlier release's lacks columns, which are zero."""
    width = max(state.shape[1] for state in states)
    joined = np.concatenate([np.pad(s, [(0, 0), (0, width - s.shape[1])]) for s in states])
    unknown = np.concatenate([unknown_rows(state) for state in states])
    return np.where(unknown[:, None], unknown_state(len(joined), width), joined)
