"""Upgrading an archive from format version 1 in place, by sealing each chunk as it is."""

from redxr.archive.format.manifest import Manifest, lineage_of, write_manifest
from redxr.archive.format.reading import Reader, in_batches, missing_pieces
from redxr.archive.format.records import (
    Piece,
    chunk_at,
    pieces_of,
    read_state,
    unknown_state,
    write_record,
)
from redxr.archive.storage import Storage
from redxr.archive.writing.content import Content
from redxr.core.errors import ArchiveError


def upgraded(storage: Storage, found: Manifest, wanted: Manifest) -> Manifest:
    """Seal the pieces of `found` and the finished ones of `wanted`, and return the new manifest."""
    if found.lineage:
        return found
    write_manifest(storage, found)  # from here on, a release that would misread the records refuses
    manifests = [found, wanted._replace(lineage=None)] if wanted.grids != found.grids else [found]
    pieces: dict[str, Piece] = {}
    for manifest in manifests:
        missing = {piece.name for piece in missing_pieces(storage, manifest, verify=False)}
        pieces |= {piece.name: piece for piece in pieces_of(manifest) if piece.name not in missing}
    lineage = lineage_of(found)
    in_batches("upgrading", _seal_pieces, (Reader(storage, found), lineage), list(pieces.values()))
    found = found._replace(lineage=lineage)
    write_manifest(storage, found)
    return found


def _seal_pieces(shared: tuple[Reader, str], pieces: list[Piece]) -> list[str]:
    """Write a sealed record for each intact piece, and delete that of each damaged one."""
    reader, lineage = shared
    with reader.storage.batch() as batch:
        for piece in pieces:
            if (checks := reader.checksums(piece)) is None:
                batch.delete(piece.record)
            else:
                write_record(
                    batch, piece._replace(lineage=lineage), checks, read_state(batch, piece)
                )
    return []


def seal_as_blocks(storage: Storage, found: Manifest, content: Content) -> None:
    """Give the chunks of a sweep, which `found` holds as a derived Dataset, the records of blocks.

    They lie in the same places. Nothing reads the new records until the manifest is the sweep's.
    """
    assert content.plan is not None
    if set(found.grids) != set(content.manifest.grids):
        raise ArchiveError(
            f"{storage.label} holds its variables in chunks of different sizes, so it cannot be "
            "extended in place; save what redxr.rebuild returns to another path, and extend that"
        )
    plan = content.plan
    blocks = pieces_of(content.manifest)
    for is_stepped in (False, True):
        alike = [b for b in blocks if plan.run_at(b.place).integrator.sequential == is_stepped]
        in_batches("upgrading", _seal_blocks, (Reader(storage, found), found, is_stepped), alike)


def _seal_blocks(shared: tuple[Reader, Manifest, bool], blocks: list[Piece]) -> list[str]:
    """Write a record for each block whose chunks are all intact."""
    reader, found, is_stepped = shared
    with reader.storage.batch() as batch:
        for block in blocks:
            checks = [reader.checksums(chunk_at(found, grid, block.place)) for grid in block.grids]
            if all(checks):
                rows = block.grids[0].extent(block.place)[-2]
                state = unknown_state(rows) if is_stepped else None
                write_record(batch, block, [each[0] for each in checks if each], state)
    return []
