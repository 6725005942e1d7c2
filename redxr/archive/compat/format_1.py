"""The checks of format version 1, which has no digests or seals, but stores some facts twice."""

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
    verified_body,
)
from redxr.archive.format.records import PARTICLE, Piece
from redxr.archive.storage import Storage
from redxr.ensemble.metadata import RUN_ATTRIBUTE

_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError, RecursionError)
_MOVING_PHASE = 0.01  # rad of the spring's motion, after which no rounding leaves x at zero


def format_1_layout(storage: Storage, manifest: Manifest) -> dict[str, bytes | None]:
    """Return the metadata and coordinates by key, with None for a missing or damaged one."""
    folders = [storage] if storage.has(ROOT) else [storage.under(LAYOUT), storage]

    def read(key: str) -> bytes:
        return next(filter(None, (folder.text(key) for folder in folders)), b"")

    text = read(ROOT)
    layout: dict[str, bytes | None] = {ROOT: text}
    try:
        root = json.loads(text)
        grids = {grid.name: grid for grid in manifest.grids}
        nodes = root["consolidated_metadata"]["metadata"]
        nodes.pop(HOME, None)  # which Zarr lists if a user has consolidated the metadata again
        if not _root_matches(root, manifest) or not set(grids) <= set(nodes):
            return {ROOT: None}
        for name, node in nodes.items():
            key = f"{name}/{ROOT}"
            array_metadata = read(key)
            layout[key] = (
                array_metadata
                if _canonical_json(array_metadata) == _canonical_json(json.dumps(node))
                else None
            )
            if layout[key] is None and _canonical_json(
                array_metadata
            ):  # either copy may be the wrong one
                return {ROOT: None, key: None}
            shape, chunks = node["shape"], node["chunk_grid"]["configuration"]["chunk_shape"]
            if name in grids:
                found = node.get("dimension_names") or (), shape, chunks
                if tuple(map(tuple, found)) != grids[name][1:4]:
                    layout[ROOT] = None
            elif math.prod(shape) and not (name == PARTICLE and manifest.ids):
                grid = Grid(name, (), shape, chunks, "", separator="/")
                for key in map(grid.key, grid.places()):
                    chunk = read(key)
                    is_intact = verified_body(np.frombuffer(chunk, np.uint8)) is not None
                    layout[key] = chunk if is_intact else None
    except _MALFORMED:
        return {ROOT: None}
    return layout


def _canonical_json(text: bytes | str) -> str | None:
    """Return JSON text with sorted keys and standard spacing, or None if it is malformed."""
    try:
        return json.dumps(json.loads(text), sort_keys=True)
    except _MALFORMED:
        return None


def _run_description(root: dict[str, Any]) -> dict[str, Any]:
    """Return the description of the run in the root's attributes."""
    return json.loads(root["attributes"][RUN_ATTRIBUTE])


def _root_matches(root: dict[str, Any], manifest: Manifest) -> bool:
    """Return True if the root's metadata is that of a Zarr group with the manifest's run."""
    described = _run_description(root)
    for name, value in (manifest.run or {}).items():
        if isinstance(value, list) and isinstance(described[name], dict):  # a long array's hash
            value = {"sha256": hashlib.sha256(np.array(value, "<f8").tobytes()).hexdigest()}
        if described[name] != value and not name.endswith("_version"):
            return False
    return (root["zarr_format"], root["node_type"]) == (3, "group")


def require_same_profile(storage: Storage, manifest: Manifest) -> None:
    """Raise if the manifest and the root's metadata give different profiles.

    The profile decides the steps, but is no part of the identity.
    """
    try:
        profile = _run_description(storage.json(ROOT))["profile"]
    except _MALFORMED:
        return
    if manifest.version == 1 and manifest.run and manifest.run["profile"] != profile:
        raise DamagedManifestError.of(storage.label, f"its profile differs from that in {ROOT}")


def motion_start_time(manifest: Manifest) -> float:
    """Return the time from which the field leaves no sample at exactly zero, in s."""
    system = manifest.run["system"] if manifest.run and manifest.run["field"] else {}
    omega0 = system.get("omega0")  # a system of several sites may have a list, but no such archive
    if system.get("charge") and omega0 and not isinstance(omega0, list):
        return _MOVING_PHASE / omega0
    return math.inf


def ends_in_padding(piece: Piece, grid: Grid, values: np.ndarray, moving_since: float) -> bool:
    """Return True if the last sample is one of the zeros that pad a smaller run's chunk.

    A zero before the time `moving_since`, in s, may be a true sample.
    """
    if not piece.of_run or grid.name not in ("x", "p", "field"):
        return False
    (last,) = struct.unpack(">d", bytes.fromhex(piece.name.rpartition("_")[2]))
    return last >= moving_since and not values[-1, -1].any()
