"""The checks of format version 1, which has neither digests nor seals, but repeats itself."""

import hashlib
import json
import math
import struct
from typing import Any

import numpy as np

from redxr.archive.format.manifest import (
    HOME,
    LAYOUT,
    ROOT,
    DamagedManifestError,
    Grid,
    Manifest,
    checked,
)
from redxr.archive.format.records import PARTICLE, Piece
from redxr.archive.storage import Storage
from redxr.ensemble.metadata import RUN_ATTRIBUTE

_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError, RecursionError)
_UNDER_WAY = 0.01  # rad of the spring's motion, after which no rounding leaves x at zero


def first_layout(storage: Storage, manifest: Manifest) -> dict[str, bytes | None]:
    """The keys of metadata and coordinates, with None for those that are missing or damaged."""
    homes = [storage] if storage.has(ROOT) else [storage.under(LAYOUT), storage]

    def read(key: str) -> bytes:
        return next(filter(None, (home.text(key) for home in homes)), b"")

    layout: dict[str, bytes | None] = {ROOT: (text := read(ROOT))}
    try:
        root, grids = json.loads(text), {grid.name: grid for grid in manifest.grids}
        nodes = root["consolidated_metadata"]["metadata"]
        nodes.pop(HOME, None)  # which Zarr lists if a user has consolidated the metadata again
        if not _describes(root, manifest) or not set(grids) <= set(nodes):
            return {ROOT: None}
        for name, node in nodes.items():
            own = read(key := f"{name}/{ROOT}")
            layout[key] = own if _canonical(own) == _canonical(json.dumps(node)) else None
            if layout[key] is None and _canonical(own):  # either copy may be the wrong one
                return {ROOT: None, key: None}
            shape, chunks = node["shape"], node["chunk_grid"]["configuration"]["chunk_shape"]
            if name in grids:
                found = node.get("dimension_names") or (), shape, chunks
                if tuple(map(tuple, found)) != grids[name][1:4]:
                    layout[ROOT] = None
            elif math.prod(shape) and not (name == PARTICLE and manifest.ids):
                grid = Grid(name, (), shape, chunks, "")
                for key in map(grid.key, grid.places()):
                    whole = checked(np.frombuffer(chunk := read(key), np.uint8)) is not None
                    layout[key] = chunk if whole else None
    except _MALFORMED:
        return {ROOT: None}
    return layout


def _canonical(text: bytes | str) -> str | None:
    try:
        return json.dumps(json.loads(text), sort_keys=True)
    except _MALFORMED:
        return None


def _described(root: dict[str, Any]) -> dict[str, Any]:
    return json.loads(root["attributes"][RUN_ATTRIBUTE])


def _describes(root: dict[str, Any], manifest: Manifest) -> bool:
    """Whether the root's metadata is of a Zarr group with the manifest's run."""
    described = _described(root)
    for name, value in (manifest.run or {}).items():
        if isinstance(value, list) and isinstance(described[name], dict):  # a long array's hash
            value = {"sha256": hashlib.sha256(np.array(value, "<f8").tobytes()).hexdigest()}
        if described[name] != value and not name.endswith("_version"):
            return False
    return (root["zarr_format"], root["node_type"]) == (3, "group")


def require_same_profile(storage: Storage, manifest: Manifest) -> None:
    """The profile decides the steps, but is no part of the identity, so the root must repeat it."""
    try:
        profile = _described(storage.json(ROOT))["profile"]
    except _MALFORMED:
        return
    if manifest.version == 1 and manifest.run and manifest.run["profile"] != profile:
        raise DamagedManifestError.of(storage.label, f"its profile differs from that in {ROOT}")


def moves_from(manifest: Manifest) -> float:
    """The time in s from which the field leaves no sample at exactly zero."""
    system = manifest.run["system"] if manifest.run and manifest.run["field"] else {}
    return (
        _UNDER_WAY / system["omega0"] if system.get("charge") and system.get("omega0") else math.inf
    )


def ends_in_padding(piece: Piece, grid: Grid, values: np.ndarray, moving: float) -> bool:
    """Whether the last sample is one of the zeros that pad a smaller run's chunk."""
    if not piece.of_run or grid.name not in ("x", "p", "field"):
        return False
    (last,) = struct.unpack(">d", bytes.fromhex(piece.name.rpartition("_")[2]))
    return last >= moving and not values[-1, -1].any()
