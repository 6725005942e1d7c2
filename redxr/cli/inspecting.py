"""`redxr info` and `redxr plot`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from redxr.archive.extending import stored_plan
from redxr.archive.format.manifest import read_manifest
from redxr.archive.opening import Condition, begun, condition_of, open_unchecked, open_zarr
from redxr.archive.storage import storage_at
from redxr.cli.console import say, size
from redxr.cli.output import Report, picture_beside, reporting, write_summary
from redxr.cli.overview import Subject, facts, overview, subject_of
from redxr.core.description import user_code
from redxr.core.errors import ArchiveError
from redxr.ensemble.dataset import RunData
from redxr.ensemble.metadata import Record

_MOST_FAULTS = 10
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
        storage = begun(storage_at(store))
        condition = condition_of(storage, verify=verify)
        subject, origin = None, dict.fromkeys(_ORIGIN)
        with suppress(*[ArchiveError] * bool(condition.faults)):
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
                subject = subject_of(ds, plan)
                say("\n\n".join([overview(subject), *_sources(subject)]) + "\n")
        emit(_report(store, origin, subject, condition, verify))
    if condition.faults:
        listed = "\n  ".join(condition.faults[:_MOST_FAULTS])
        raise ArchiveError(f"{store} is damaged in:\n  {listed}\nTo mend it, {condition.remedy}")
    if verify and not condition.finished:
        click.get_current_context().exit(1)


def _sources(subject: Subject) -> list[str]:
    """The text of the user's forces."""
    codes = (user_code(run.model.system).values() for run in subject.runs)
    return list(dict.fromkeys(text for code in codes for texts in code for text in texts))


def _report(
    store: str, origin: dict[str, Any], subject: Subject | None, condition: Condition, verify: bool
) -> Report:
    is_whole = condition.finished and not condition.faults
    done, blocks, lines = condition.done, condition.blocks, []
    if blocks:
        share = f"{done:,} of {blocks:,} blocks ({100 * done // blocks}%)"
        lines = [
            f"{share} are {'intact' if verify else 'present'}; all take {size(condition.size)}."
        ]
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
    document |= subject.described() if subject else {}
    totals = {name: (value, "B" if "bytes" in name else "1") for name, value in state.items()}
    return Report(text := "\n".join(lines), document, facts(subject, totals), text)


def plot(*, store: str, out: str | None, partial: bool) -> None:
    """Draw an archive."""
    ds = open_zarr(store, partial=partial)
    path = Path(out).expanduser() if out else picture_beside(store)
    write_summary(ds, store, path := path if path.suffix else path.with_suffix(".png"))
    say(f"Drew {path}")
