"""`redxr run` and `redxr extend`."""

import math
import secrets
from collections.abc import Callable
from typing import Any

import xarray as xr

from redxr.archive.extending import extend_storage, stored_plan
from redxr.archive.format.manifest import read_manifest
from redxr.archive.saving import as_begun, save, seed_to_resume
from redxr.archive.storage import storage_at
from redxr.cli import descriptions
from redxr.cli.clusters import check_options, scheduled
from redxr.cli.facts import check_row, facts, validity
from redxr.cli.formats import Report, records, reporting
from redxr.cli.outputs import picture_beside, write_summary
from redxr.cli.overview import overview
from redxr.cli.results import results_of
from redxr.cli.run_file import Tables, dataset_from, normalised
from redxr.cli.subject import Subject, subject_of
from redxr.cli.text import say, size
from redxr.ensemble.plan import Plan, plan_behind


def run(
    *,
    written: Tables | None,
    overwrite: bool,
    dry_run: bool,
    scheduler: str | None,
    workers: int | None,
    dashboard: int | None,
    form: str,
    **flags: Any,
) -> None:
    """Run what a file's tables and the flags describe."""
    check_options(scheduler, workers, dashboard)
    tables = _overridden(written, **flags)
    out = tables.get("out", "run.zarr")
    drawn = "seed" not in tables
    if drawn:
        stored = None if dry_run else seed_to_resume(storage_at(out), overwrite=overwrite)
        tables["seed"] = secrets.randbits(32) if stored is None else stored
    with reporting(form) as emit:
        ds = dataset_from(tables)
        if not (dry_run or overwrite):
            ds = as_begun(ds, storage_at(out))
        plan = plan_behind(ds)
        assert plan is not None
        subject = subject_of(ds.drop_vars("seed") if drawn and dry_run else ds, plan)
        say(overview(subject) + "\n")
        if dry_run:
            emit(_forecast(subject, plan, out))
            return
        with scheduled(scheduler, workers, dashboard):
            _show(save(ds, out, overwrite=overwrite), subject, out, emit)


def _overridden(written: Tables | None, *, modes: float | None, **flags: Any) -> Tables:
    """The file's tables, or else the paper's, with the flags that were given."""
    tables: Tables = {"particles": 200_000, "field": {"n_modes": 500}}
    if written is not None:
        tables = normalised(written)
    tables |= {key: value for key, value in flags.items() if value is not None}
    if modes is not None:
        swept = isinstance(tables.get("sweep"), dict) and "n_modes" in tables["sweep"]
        if swept or not isinstance(tables.setdefault("field", {}), dict):
            raise ValueError(
                f"--modes {modes} conflicts with the file, which has no field or sweeps it; drop it"
            )
        tables["field"]["n_modes"] = modes
    return tables


def _forecast(subject: Subject, plan: Plan, out: str) -> Report:
    checks = [each.checks() for each in subject.runs]
    tasks = len(plan.runs) * math.prod(plan.in_one_grid().runs[0].blocks)
    seconds = sum(each.seconds for each in plan.runs)
    chunk = size(next(iter(subject.ds.values())).nbytes / tasks)
    work = (
        f"The work is {tasks:,} task{'s' * (tasks > 1)}, and would take roughly "
        f"{max(seconds, 0.1):,.1f} s on one core. A task computes about {chunk} of each variable.\n"
        f"The archive would be {out}"
    )
    document: dict[str, Any] = {
        "archive": out,
        "tasks": tasks,
        "seconds": seconds,
    } | subject.described()
    for described, own in zip(document["runs"], checks, strict=True):
        described["approximations"] = list(map(check_row, own))
    totals = {"bytes": (subject.bytes, "B"), "tasks": (tasks, "1"), "seconds": (seconds, "s")}
    text = f"{validity(check for own in checks for check in own)}\n\n{work}"
    return Report(text, document, facts(subject, totals, checks), work)


def _show(ds: xr.Dataset, subject: Subject, store: str, emit: Callable[[Report], None]) -> None:
    found, picture = results_of(ds), picture_beside(store)
    rows, notes = found.tidy(), found.notes()
    document = {"archive": store, "picture": str(picture)} | subject.described()
    document |= {"title": found.title, "results": records(rows)}
    document |= {"events": found.events, "notes": notes}
    title = f"Results (on standard output): {found.title}." if found.labels else found.title
    asides = [*descriptions.events(found), title, *notes]
    emit(Report(descriptions.printed(found), document, rows, "\n".join(asides)))
    write_summary(ds, store, picture)
    say(f"\nSaved {store}, and drew {picture}")


def extend(
    *,
    store: str,
    particles: float | None,
    duration: Any,
    scheduler: str | None,
    workers: int | None,
    dashboard: int | None,
    form: str,
) -> None:
    """Finish, mend or enlarge an archive."""

    def announce(ds: xr.Dataset, plan: Plan | None) -> None:
        say(overview(subject_of(ds, plan)) + "\n")

    with reporting(form) as emit, scheduled(scheduler, workers, dashboard):
        ds = extend_storage(storage := storage_at(store), particles, duration, (), announce)
        _show(ds, subject_of(ds, stored_plan(storage, read_manifest(storage))), store, emit)
