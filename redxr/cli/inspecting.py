"""`redxr info` and `redxr plot`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from redxr.archive.extending import stored_plan
from redxr.archive.format.manifest import read_manifest
from redxr.archive.opening import (
    Condition,
    condition_of,
    open_unchecked,
    open_zarr,
    storage_to_read,
)
from redxr.archive.storage import storage_at
from redxr.cli.console import format_bytes, say
from redxr.cli.output import Report, picture_beside, reporting, write_summary
from redxr.cli.overview import DatasetInfo, dataset_info_of, facts, overview
from redxr.core.description import user_code
from redxr.core.errors import ArchiveError
from redxr.ensemble.dataset import RunData
from redxr.ensemble.metadata import Record

_MOST_FAULTS = 10  # listed in the error message; JSON has them all
_ORIGIN = ("kind", "format_version", "redxr_version")
_KINDS = {
    "run": "one run",
    "sweep": "a sweep of {:,} runs",
    "derived": "a Dataset derived from runs",
    "plain": "a plain Zarr store",
}
_PENDING = {
    "extension": "An extension",
    "replacement": "An overwrite, or an extension that computes everything again,",
}


def info(*, store: str, verify: bool, form: str) -> None:
    """Describe an archive."""
    with reporting(form) as emit:
        storage = storage_to_read(storage_at(store))
        condition = condition_of(storage, verify=verify)
        dataset_info = None
        origin = dict.fromkeys(_ORIGIN)
        # A damaged archive may not open, and its faults must still be reported.
        expected_errors = [ArchiveError] if condition.faults else []
        with suppress(*expected_errors):
            ds = open_unchecked(storage)
            plan = stored_plan(storage, read_manifest(storage)) if condition.blocks else None
            record = Record.of(ds.attrs)
            kind = "plain" if not condition.blocks else "derived"
            if plan:
                kind = "sweep" if plan.axes else "run"
            origin = dict(
                zip(_ORIGIN, (kind, record.format_version, record.redxr_version), strict=True)
            )
            say(
                f"{store}: {_KINDS[kind].format(plan and len(plan.runs))}, in format version "
                f"{record.format_version}, by redxr {record.redxr_version or '(unknown)'}\n"
            )
            if RunData(ds).is_described:
                dataset_info = dataset_info_of(ds, plan)
                say("\n\n".join([overview(dataset_info), *_force_sources(dataset_info)]) + "\n")
        emit(_report(store, origin, dataset_info, condition, verify))
    if condition.faults:
        listed = "\n  ".join(condition.faults[:_MOST_FAULTS])
        raise ArchiveError(f"{store} is damaged in:\n  {listed}\nTo mend it, {condition.remedy}")
    if verify and not condition.finished:
        click.get_current_context().exit(1)


def _force_sources(dataset_info: DatasetInfo) -> list[str]:
    """Return the source code of the user's forces, each text once."""
    codes = (user_code(run.model.system).values() for run in dataset_info.runs)
    return list(dict.fromkeys(text for code in codes for texts in code for text in texts))


def _report(
    store: str,
    origin: dict[str, Any],
    dataset_info: DatasetInfo | None,
    condition: Condition,
    verify: bool,
) -> Report:
    """Return what `redxr info` says of an archive's progress and damage, in each format."""
    is_whole = condition.finished and not condition.faults
    done = condition.done
    blocks = condition.blocks
    lines = []
    if blocks:
        share = f"{done:,} of {blocks:,} blocks ({100 * done // blocks}%)"
        found = "intact" if verify else "present"
        lines = [f"{share} are {found}; all take {format_bytes(condition.size)}."]
    if condition.under_way:
        lines.append(f"Checkpoints hold a further {condition.under_way / blocks:.1%} of the work.")
    if not condition.finished:
        lines.append(f"It is unfinished: {condition.remedy}.")
    if is_whole:
        lines.append(
            "It is finished" + (", and verified." if verify else "; --verify reads every chunk.")
        )
    if condition.pending:
        lines.append(
            f"{_PENDING[condition.pending]} was begun and has not ended. The lines above describe "
            "the archive without it. If it was interrupted, repeat that command to resume it."
        )
    state = origin | {
        "finished": condition.finished,
        "pending": condition.pending,
        "damaged": bool(condition.faults),
        "verified": verify and is_whole,
        "blocks": blocks,
        "blocks_done": done,
        "stored_bytes": condition.size,
    }
    document = {"archive": store} | state | {"faults": condition.faults}
    document |= {"remedy": None if is_whole else condition.remedy}
    document |= dataset_info.described() if dataset_info else {}
    totals = {name: (value, "B" if "bytes" in name else "1") for name, value in state.items()}
    text = "\n".join(lines)
    return Report(text, document, facts(dataset_info, totals), text)


def plot(*, store: str, out: str | None, partial: bool) -> None:
    """Draw an archive."""
    ds = open_zarr(store, partial=partial)
    path = Path(out).expanduser() if out else picture_beside(store)
    if not path.suffix:
        path = path.with_suffix(".png")
    write_summary(ds, store, path)
    say(f"Drew {path}")
