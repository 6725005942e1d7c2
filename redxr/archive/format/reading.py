"""Reading a chunk, or raising where Zarr would give NaN, zeros or another run's numbers."""

from collections.abc import Mapping

import numpy as np

from redxr.archive.format.chunks import Grid, checksum_in, decoded
from redxr.archive.format.first_version import ends_in_padding, moves_from
from redxr.archive.format.keys import STAMP
from redxr.archive.format.manifest import Manifest
from redxr.archive.format.records import (
    Piece,
    Place,
    covers,
    names_by_place,
    read_state,
    vouches,
)
from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError


def remedy(label: str, manifest: Manifest | None) -> str:
    """How to finish or mend an archive."""
    if manifest is None:
        return "write it again"
    again = "repeat the command or the save that wrote it, which computes only what is missing"
    return f"{again}, or run `redxr extend {label}`" if manifest.run else again


class Reader:
    """Of one archive, as it was when the reader was made. It is sent to workers."""

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage, self.stamp = storage, storage.text(STAMP)
        self._remedy = remedy(storage.label, manifest)
        self._moves_from = moves_from(manifest)
        self._names: Mapping[Place, list[str]] = {}

    def values(self, piece: Piece, grid: Grid) -> np.ndarray:
        """The chunk of `grid` in `piece`."""
        if isinstance(found := self._chunk(piece, grid), str):
            found = self._chunk(piece, grid)  # an extension may have ended in between
        replaced = isinstance(found, str) or not piece.lineage
        if replaced and self.storage.text(STAMP) != self.stamp:
            raise ArchiveError(
                f"{self.storage.label} was replaced or removed after this Dataset was opened; "
                "open it again"
            )
        if isinstance(found, str):
            raise ArchiveError(
                f"{self.storage.label} is damaged: the chunk {grid.key(piece.place)} is {found}; "
                f"{self._remedy}"
            )
        return np.require(found[0], grid.dtype, ["C", "W"])

    def checksums(self, piece: Piece) -> list[bytes] | None:
        """Those of the chunks of `piece`, if all of it is intact."""
        if piece.record in piece.keys and read_state(self.storage, piece) is None:
            return None
        checks = []
        for grid in piece.grids:
            if isinstance(found := self._chunk(piece, grid), str):
                return None
            checks.append(found[1])
        return checks

    def _chunk(self, piece: Piece, grid: Grid) -> tuple[np.ndarray, bytes] | str:
        """The values and their checksum, or what is wrong with them."""
        if (buffer := self.storage.get(grid.key(piece.place))) is None:
            return "missing"
        if (values := decoded(grid, piece.place, buffer)) is None:
            return "cut short or corrupt"
        check = checksum_in(buffer)
        if piece.lineage and not self._is_sealed(piece, grid, check):
            return f"stale or misplaced, or its record {piece.record} is damaged"
        if not piece.lineage and ends_in_padding(piece, grid, values, self._moves_from):
            return "stale: it is from before the run was extended"
        return values, check

    def _is_sealed(self, piece: Piece, grid: Grid, check: bytes) -> bool:
        def by_a_larger_block() -> bool:
            names = (name for name in self._names.get(piece.place, ()) if covers(name, piece))
            return any(vouches(self.storage, name, piece, grid, check) for name in names)

        if vouches(self.storage, piece.name, piece, grid, check) or by_a_larger_block():
            return True
        if piece.of_run:  # it may have grown since we last looked
            self._names = names_by_place(self.storage)
        return by_a_larger_block()
