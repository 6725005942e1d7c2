"""The run or the sweep that an archive describes, with the user's code that it needs."""

from collections.abc import Sequence
from functools import partial

from redxr.archive.earlier_code import prove
from redxr.archive.first_sweeps import WithCode, recovered_sweep
from redxr.archive.format.manifest import Manifest, plan_in
from redxr.archive.opening import open_storage
from redxr.archive.steps import trusted_manifest
from redxr.archive.storage import Storage
from redxr.core.arguments import shown
from redxr.core.description import (
    Description,
    as_recorded,
    codes_in,
    unidentified,
    user_code,
    with_parts,
)
from redxr.core.errors import ArchiveError
from redxr.ensemble.plan import Plan
from redxr.ensemble.run import Run


def stored_plan(
    storage: Storage, manifest: Manifest | None, with_code: WithCode = lambda run: run
) -> Plan | None:
    """What the archive describes, if it is a run or a sweep."""
    if manifest is None:
        return None
    if manifest.run is None:
        return recovered_sweep(storage, manifest, with_code)
    plan = plan_in(manifest, storage.label)
    return plan.with_runs(map(with_code, plan.runs))


def runnable(storage: Storage, forces: Sequence[Description]) -> tuple[Manifest, Plan]:
    """The archive's manifest, and its plan with `forces` in place of their stored text."""
    manifest = trusted_manifest(storage)
    if manifest is None:
        open_storage(storage)  # says so if there is nothing at all
    given: list[Description] = [forces] if isinstance(forces, Description) else list(forces)
    plan = stored_plan(storage, manifest, partial(_with_code, storage.label, given))
    if manifest is None or plan is None:
        raise ArchiveError(
            f"{storage.label} holds a sliced, modified or combined Dataset, or a sweep whose runs "
            "it does not record, or was not written by ds.red.save, so no one run describes it. To "
            "finish it, repeat the command or the save that wrote it; for a larger one, call "
            "simulate or sweep, and save what it returns to another path"
        )
    if any(code.needs_proof for run in plan.runs for code in codes_in(run.problem.model.system)):
        prove(storage, plan.dataset())
    return manifest, plan


def _with_code(label: str, given: list[Description], run: Run) -> Run:
    system = run.problem.model.system
    if reason := unidentified(system):
        raise ArchiveError(
            f"{label} cannot be continued, as {reason}, so no Force is known to be the "
            "same; simulate the whole run again"
        )
    live = {}
    for force in user_code(system):
        same = (as_recorded(each, force) for each in given if isinstance(each, Description))
        if len(matches := set(filter(None, same))) > 1:
            raise ArchiveError(
                f"{label} was made by redxr 0.1, which took several of these forces for "
                "one and ran the first for all; simulate the run again"
            )
        if not matches:
            raise ArchiveError(
                f"{label} was made with {force!r}, whose source it keeps as text and never "
                f"executes, and forces={shown(given)} lacks it; define the same function, and "
                "pass forces=[redxr.Force(function)] from Python, or the same Force.from_table"
            )
        live[force] = matches.pop()
    return run.with_model(run.problem.model._replace(system=with_parts(system, live)))
