"""What Zarr or xarray has since written to an archive, as opposed to damage."""

import json
from contextlib import suppress
from typing import Any

from redxr.archive.format.keys import HOME, ROOT
from redxr.archive.format.manifest import Manifest
from redxr.archive.storage import Storage
from redxr.core.errors import ArchiveError

_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


def only_adds_notes(root: bytes, original: bytes) -> bool:
    """Whether `root` is `original`, but for new attributes and for being consolidated again."""
    with suppress(*_MALFORMED):
        found, wanted = json.loads(root), json.loads(original)
        found["consolidated_metadata"]["metadata"].pop(HOME, None)
        found["attributes"] = {name: found["attributes"][name] for name in wanted["attributes"]}
        return json.dumps(found, sort_keys=True) == json.dumps(wanted, sort_keys=True)
    return False


def appended_arrays(storage: Storage, manifest: Manifest) -> list[str]:
    """Those that another program has added or made longer."""
    with suppress(*_MALFORMED):
        nodes = storage.json(ROOT)["consolidated_metadata"]["metadata"]
        # Zarr lists our folder when it consolidates. We never do, and no damage would.
        if nodes.pop(HOME, None) is None:
            return []
        shapes = {grid.name: list(grid.shape) for grid in manifest.grids}
        return sorted(
            name
            for name, node in nodes.items()
            if (node["shape"] != shapes[name] if name in shapes else _lacks_checksum(node))
            and (storage.json(f"{name}/{ROOT}") or {}).get("shape") == node["shape"]
        )
    return []


def _lacks_checksum(node: dict[str, Any]) -> bool:
    """Every array that redxr writes has one, in both versions of the format."""
    return all(codec["name"] != "crc32c" for codec in node["codecs"])


def require_nothing_appended(storage: Storage, manifest: Manifest) -> None:
    """Refuse a write, which would take another program's data for damage and undo it."""
    if names := appended_arrays(storage, manifest):
        raise ArchiveError(
            f"another program has added to {storage.label} ({', '.join(names)}), and writing to it "
            "would lose that. Save to another path, or give overwrite=True (--overwrite) to "
            "replace it"
        )
