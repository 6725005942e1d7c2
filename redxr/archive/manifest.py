"""The archive's own keys, and the manifest that says what it is meant to hold."""

import json
from typing import Any, NamedTuple

from redxr.archive.chunks import Grid
from redxr.archive.storage import Storage
from redxr.ensemble.run import FORMAT_VERSION
from redxr.errors import ArchiveError

# The root's metadata is written last, so that no Zarr reader opens an unfinished archive.
ROOT = "zarr.json"
HOME = "redxr"
MANIFEST, STAMP = f"{HOME}/manifest.json", f"{HOME}/stamp"
BLOCKS, LAYOUT, LEASES, INCOMING = (
    f"{HOME}/{name}" for name in ("blocks", "layout", "leases", "incoming")
)


class Manifest(NamedTuple):
    """What an archive holds when it is finished."""

    identity: str
    run: dict[str, Any] | None  # None for a Dataset that is not exactly one run
    grids: tuple[Grid, ...]


def require_format(version: Any, label: str) -> None:
    """Refuse a format that this code does not know."""
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise ArchiveError(
            f"{label} has format version {version!r}, and this redxr reads up to version "
            f"{FORMAT_VERSION}; upgrade to a newer redxr"
        )


def write_manifest(storage: Storage, manifest: Manifest) -> None:
    """Write the manifest, in a Zarr group so that other readers pass over it in silence."""
    storage.set(f"{HOME}/{ROOT}", b'{"zarr_format": 3, "node_type": "group"}')
    plain = {
        "format_version": FORMAT_VERSION,
        "identity": manifest.identity,
        "run": manifest.run,
        "variables": [grid._asdict() for grid in manifest.grids],
    }
    storage.set(MANIFEST, json.dumps(plain, allow_nan=False).encode())


def read_manifest(storage: Storage) -> Manifest | None:
    """The manifest, or None if there is none."""
    if (found := storage.get(MANIFEST)) is None:
        return None
    try:
        plain = json.loads(found.tobytes())
        require_format(plain["format_version"], storage.label)
        grids = tuple(
            Grid(v["name"], tuple(v["dims"]), tuple(v["shape"]), tuple(v["chunks"]), v["dtype"])
            for v in plain["variables"]
        )
        return Manifest(plain["identity"], plain["run"], grids)
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
        raise ArchiveError(
            f"{storage.label} is damaged: {MANIFEST} cannot be read ({error!r}); restore it from a "
            "copy, or delete it to open the data as a plain Zarr store"
        ) from None
