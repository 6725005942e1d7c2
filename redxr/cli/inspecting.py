"""`redxr info` and `redxr plot`."""

import json
from contextlib import suppress
from pathlib import Path

import click

from redxr.archive.reading import open_unchecked, open_zarr
from redxr.archive.report import condition_of
from redxr.archive.storage import storage_at
from redxr.cli import descriptions
from redxr.cli.outputs import picture_beside, write_picture
from redxr.cli.text import say, size
from redxr.ensemble.schema import RUN_ATTRIBUTE
from redxr.errors import ArchiveError
from redxr.plotting.summary import summary

_MOST_FAULTS = 10


def info(*, store: str, verify: bool) -> None:
    """Describe an archive."""
    storage = storage_at(store)
    condition = condition_of(storage, verify=verify)
    with suppress(*[ArchiveError] * bool(condition.faults)):
        ds = open_unchecked(storage)
        plain = json.loads(ds.attrs.get(RUN_ATTRIBUTE, "{}"))
        kind = "a Dataset derived from runs" if plain.get("derived") else "one run"
        say(
            f"{store}: {kind if condition.blocks else 'a plain Zarr store'}, in format version "
            f"{plain.get('format_version')}, by redxr {plain.get('redxr_version', '(unknown)')}\n"
        )
        if "model" in ds.coords or "system" in plain:
            say("\n\n".join([descriptions.overview(ds), *descriptions.sources(ds)]) + "\n")
    if condition.blocks:
        done, blocks = condition.done, condition.blocks
        share = f"{done:,} of {blocks:,} blocks ({100 * done // blocks}%)"
        say(f"{share} are {'intact' if verify else 'present'}; all take {size(condition.size)}.")
    if condition.faults:
        listed = "\n  ".join(condition.faults[:_MOST_FAULTS])
        raise ArchiveError(f"{store} is damaged in:\n  {listed}\nTo mend it, {condition.remedy}")
    if not condition.finished:
        say(f"It is unfinished: {condition.remedy}.")
        click.get_current_context().exit(int(verify))
    say("It is finished" + (", and verified." if verify else "; --verify reads every chunk."))


def plot(*, store: str, out: str | None, partial: bool) -> None:
    """Draw an archive."""
    figure = summary(open_zarr(store, partial=partial), store)
    path = Path(out).expanduser() if out else picture_beside(store)
    write_picture(figure, path := path if path.suffix else path.with_suffix(".png"))
    say(f"Drew {path}")
