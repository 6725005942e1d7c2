"""`redxr run`, `redxr merge` and `redxr extend`, and the scheduler on which they compute."""

import logging
import math
import os
import secrets
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

import xarray as xr

from redxr.archive.extending import extend_storage, stored_plan
from redxr.archive.format.manifest import read_manifest
from redxr.archive.parts import join_parts, part_of
from redxr.archive.saving import save, seed_to_resume, with_stored_defaults
from redxr.archive.storage import storage_at
from redxr.cli.console import format_bytes, say
from redxr.cli.output import Report, picture_beside, records, reporting, write_summary
from redxr.cli.overview import DatasetInfo, check_row, dataset_info_of, facts, overview, validity
from redxr.cli.results import event_lines, printed, results_of
from redxr.cli.run_file import Tables, continues, dataset_from, normalised
from redxr.core.cluster import check_workers
from redxr.ensemble.plan import Plan, plan_behind

_CONNECT_TIMEOUT = 5  # s to wait for a scheduler
_LOOPBACK = "127.0.0.1"


def check_options(address: str | None, workers: int | None, dashboard: int | None) -> None:
    """Refuse what cannot be started. `dashboard` is a port, or 0 for any free one."""
    if address is not None and workers is not None:
        raise ValueError("--workers starts a cluster, and --scheduler joins one; give only one")
    if dashboard is None:
        return
    if workers is None:
        raise ValueError(
            "--dashboard shows the cluster that --workers starts; "
            + ("drop it, and open your scheduler's own" if address else "add --workers N")
        )
    if find_spec("bokeh") is None:
        raise ImportError('--dashboard needs bokeh; install it, or the extra "redxr[dashboard]"')
    try:
        socket.create_server((_LOOPBACK, dashboard)).close()
    except OSError as error:
        raise _port_error(dashboard, (error.strerror or "").partition(" (")[0]) from None


def _port_error(port: int, reason: str) -> OSError:
    """Return the error for a port on which the dashboard cannot listen."""
    return OSError(
        f"--dashboard cannot listen on port {port} ({reason}); give another, or no number for any "
        "free one"
    )


@contextmanager
def scheduled(
    address: str | None, workers: int | None, dashboard: int | None = None
) -> Iterator[None]:
    """Compute on a cluster, on new local processes, or else on Dask's threads."""
    check_options(address, workers, dashboard)
    if address is None and workers is None:
        yield
        return
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        target = address or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:{dashboard or 0}",
                scheduler_kwargs={"dashboard": dashboard is not None},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(Client(target, timeout=_CONNECT_TIMEOUT))
        except (OSError, ValueError) as error:
            raise OSError(
                f"no Dask scheduler answers at {address} ({error}); give the address that "
                "`dask scheduler` printed, as tcp://host:8786"
            ) from None
        check_workers(client)
        if dashboard is not None:
            _announce_dashboard(client, dashboard)
        yield


def _announce_dashboard(client: Any, wanted: int) -> None:
    """Print the dashboard's address, or raise if it is not on the `wanted` port."""
    port = client.scheduler_info()["services"]["dashboard"]
    if wanted not in (0, port):  # Dask moves to a free port, if it was taken since the check
        raise _port_error(wanted, "it is in use")
    say(f"The dashboard is at http://{_LOOPBACK}:{port}/status until this command ends.", err=True)


# The commands.


def run(
    *,
    written: Tables | None,
    overwrite: bool,
    dry_run: bool,
    part: tuple[int, int] | None,
    scheduler: str | None,
    workers: int | None,
    dashboard: int | None,
    form: str,
    **flags: Any,
) -> None:
    """Run what a file's tables and the flags describe."""
    check_options(scheduler, workers, dashboard)
    tables = _tables_with_flags(written, **flags)
    out = tables.get("out", "run.zarr")
    lacks_seed = "seed" not in tables and not continues(tables)
    if part and flags["out"] is None:
        out = _part_path(out, *part)
    if part and lacks_seed:
        raise ValueError(
            "--part needs the seed that all parts share; give --seed, or seed in the file"
        )
    if lacks_seed:
        stored = None if dry_run else seed_to_resume(storage_at(out), overwrite=overwrite)
        tables["seed"] = secrets.randbits(32) if stored is None else stored
    with reporting(form) as emit:
        ds = dataset_from(tables)
        if part:
            ds = part_of(ds, *part)
        if not (dry_run or overwrite):
            ds = with_stored_defaults(ds, storage_at(out))
        plan = plan_behind(ds)
        assert plan is not None
        dataset_info = dataset_info_of(ds.drop_vars("seed") if lacks_seed and dry_run else ds, plan)
        say(overview(dataset_info) + "\n")
        if dry_run:
            emit(_dry_run_report(dataset_info, plan, out))
            return
        with scheduled(scheduler, workers, dashboard):
            ds = save(ds, out, overwrite=overwrite)
            if part:
                emit(_part_report(dataset_info, out, *part))
            else:
                _show_results(ds, dataset_info, out, emit)


def _part_path(out: str, number: int, count: int) -> str:
    """Return the default path of a part of the archive `out`, such as run-03-of-10.zarr."""
    stem, suffix = os.path.splitext(out.rstrip("/"))  # noqa: PTH122, as it may be a URL
    return f"{stem}-{number:0{len(str(count))}}-of-{count}{suffix}"


def _part_report(dataset_info: DatasetInfo, out: str, number: int, count: int) -> Report:
    """Return the report of a finished part. Results are for the whole run to give."""
    text = f"Saved part {number} of {count} as {out}. `redxr merge` joins the parts."
    share = {"part": number, "parts": count}
    document = {"archive": out} | share | dataset_info.described()
    return Report(
        text, document, facts(dataset_info, {k: (v, "1") for k, v in share.items()}), text
    )


def _tables_with_flags(written: Tables | None, *, modes: float | None, **flags: Any) -> Tables:
    """Return the run file's tables, or else the paper's, with the flags that were given."""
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


def _dry_run_report(dataset_info: DatasetInfo, plan: Plan, out: str) -> Report:
    """Return the report of a dry run: its approximations, and the work that it would take."""
    checks = [each.checks() for each in dataset_info.runs]
    tasks = len(plan.runs) * math.prod(plan.in_one_grid().runs[0].blocks)
    seconds = sum(each.seconds for each in plan.runs)
    chunk = format_bytes(next(iter(dataset_info.ds.values())).nbytes / tasks)
    noun = "tasks" if tasks > 1 else "task"
    work = (
        f"The work is {tasks:,} {noun}, and would take roughly "
        f"{max(seconds, 0.1):,.1f} s on one core. A task computes about {chunk} of each variable.\n"
        f"The archive would be {out}"
    )
    document: dict[str, Any] = {
        "archive": out,
        "tasks": tasks,
        "seconds": seconds,
    } | dataset_info.described()
    for described, run_checks in zip(document["runs"], checks, strict=True):
        described["approximations"] = list(map(check_row, run_checks))
    totals = {"bytes": (dataset_info.bytes, "B"), "tasks": (tasks, "1"), "seconds": (seconds, "s")}
    text = f"{validity(check for run_checks in checks for check in run_checks)}\n\n{work}"
    return Report(text, document, facts(dataset_info, totals, checks), work)


def _show_results(
    ds: xr.Dataset, dataset_info: DatasetInfo, store: str, emit: Callable[[Report], None]
) -> None:
    """Print the results of a finished archive, and draw its picture."""
    found = results_of(ds)
    picture = picture_beside(store)
    rows = found.tidy()
    notes = found.notes()
    document = {"archive": store, "picture": str(picture)} | dataset_info.described()
    document |= {"title": found.title, "results": records(rows)}
    document |= {"events": found.events, "notes": notes}
    title = f"Results (on standard output): {found.title}." if found.labels else found.title
    side_text = [*event_lines(found), title, *notes]
    emit(Report(printed(found), document, rows, "\n".join(side_text)))
    write_summary(ds, store, picture)
    say(f"\nSaved {store}, and drew {picture}")


def merge(
    *,
    parts: tuple[str, ...],
    out: str,
    overwrite: bool,
    scheduler: str | None,
    workers: int | None,
    dashboard: int | None,
    form: str,
) -> None:
    """Join the parts of a run, and show its results."""
    with reporting(form) as emit, scheduled(scheduler, workers, dashboard):
        ds = join_parts(parts, out, overwrite=overwrite)
        storage = storage_at(out)
        dataset_info = dataset_info_of(ds, stored_plan(storage, read_manifest(storage)))
        say(overview(dataset_info) + "\n")
        _show_results(ds, dataset_info, out, emit)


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
    new_plan: Plan | None = None

    def announce(ds: xr.Dataset, plan: Plan | None) -> None:
        nonlocal new_plan
        new_plan = plan
        say(overview(dataset_info_of(ds, plan)) + "\n")

    with reporting(form) as emit, scheduled(scheduler, workers, dashboard):
        ds = extend_storage(storage_at(store), particles, duration, (), announce)
        _show_results(ds, dataset_info_of(ds, new_plan), store, emit)
