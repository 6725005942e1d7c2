"""The run or the sweep behind an archive: made again, or made larger."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from redxr.archive.compat.earlier_runs import (
    WithCode,
    recovered_sweep,
    require_same_force,
    warn_of_other_paths,
)
from redxr.archive.format.manifest import INCOMING, Manifest, plan_in, read_manifest
from redxr.archive.format.reading import require_nothing_appended
from redxr.archive.format.records import Piece, is_known, pieces_of, read_state
from redxr.archive.opening import open_storage, storage_to_read
from redxr.archive.steps import (
    as_continuation,
    grow,
    grow_in_new_chunks,
    pending_replacement_id,
    stepped_pieces,
    trusted_manifest,
    write,
)
from redxr.archive.storage import Location, Storage, storage_at
from redxr.archive.writing.content import Content, content_of_plan
from redxr.archive.writing.replacement import finish_replacement, writing
from redxr.core.arguments import positive, shown, whole
from redxr.core.description import (
    Description,
    are_alike,
    as_recorded,
    codes_in,
    note_on_last_bits,
    unidentified,
    user_code,
    with_parts,
)
from redxr.core.errors import ArchiveError, warn
from redxr.ensemble.plan import Plan
from redxr.ensemble.run import MANY_BLOCKS, MAX_BLOCKS, Run, check_size, plan_chunks
from redxr.ensemble.simulate import check_run, first_ids
from redxr.ensemble.sweep_points import MAX_TASKS, check_total, map_points
from redxr.ensemble.times import Times, listed_times, regular_times
from redxr.model.system import System

# A run of one block along a dimension, or one that grows to very many blocks, gets new chunks if
# the best are now this many times larger.
# A smaller factor copies the archive more often; a larger one leaves it with many small chunks.
_OUTGROWN = 4


def larger(plan: Plan, particles: Any, duration: Any) -> Plan:
    """Return `plan` with these new totals, in the same chunks unless it has far outgrown them."""
    plan = plan.in_one_grid()
    old = plan.runs[0]
    ids = _more_ids(plan, particles)
    grown = plan.with_runs(run.with_particles(ids) for run in plan.runs)
    if duration is not None:
        times = _longer_times(plan, positive("duration", duration, "s"))
        runs = iter(plan.runs)

        def check_next_run(_: Any) -> None:
            run = next(runs)
            check_run(run.problem, run.integrator, times)

        map_points(plan.points, check_next_run)
        grown = grown.with_runs(replace(run, times=times) for run in grown.runs)
    best = grown.with_runs(map(_in_best_chunks, grown.runs)).in_one_grid()
    if _has_outgrown(old, grown.runs[0], best.runs[0], len(plan.runs)):
        grown = best
    first = grown.runs[0]
    width = max(run.problem.model.system.values_per_sample for run in plan.runs)
    check_size(first.chunks, len(ids), first.times.size, width)
    check_total(len(grown.runs), first)
    return grown


def _has_outgrown(old: Run, grown: Run, best: Run, runs: int) -> bool:
    """Return True if the chunks of the `old` run are far too small for the `grown` one."""
    sizes = zip(old.blocks, grown.blocks, old.chunks, best.chunks, strict=True)
    if any(was == 1 < now and ideal >= _OUTGROWN * size for was, now, size, ideal in sizes):
        return True
    before, now, ideal = (math.prod(run.blocks) for run in (old, grown, best))
    is_many = runs * now > MANY_BLOCKS and now >= _OUTGROWN * max(before, ideal)
    return is_many or now > MAX_BLOCKS or (now > ideal and runs * now > MAX_TASKS)


def _in_best_chunks(run: Run) -> Run:
    """Return `run` in the chunks that a new run of its size would get."""
    chunks = plan_chunks(run.problem, run.integrator, len(run.particles), run.times, None)
    return replace(run, chunks=chunks)


def _more_ids(plan: Plan, particles: Any) -> range:
    """Return the ids of the new total of `particles`, which continue those of `plan`."""
    ids = plan.runs[0].particles
    if particles is None:
        return ids
    count = whole("particles", particles, len(ids))
    if count > len(ids) and any(run.earlier for run in plan.runs):
        raise ValueError(
            f"particles={count} needs an earlier part for the new ids, as this run goes on from "
            f"another; simulate both parts for those, from {ids[-1] + ids.step} on, and use "
            "redxr.merge"
        )
    starts = (run.problem.initial for run in plan.runs if not run.draw)
    if count > len(ids) and any(each is not None and len(each) > 1 for each in starts):
        for_each = ", for each run of the sweep" if plan.axes else ""
        raise ValueError(
            f"particles={count} needs initial values that this run lacks; simulate the new "
            f"ids, from {ids[-1] + ids.step} on, and use redxr.merge{for_each}"
        )
    return first_ids(ids, count)


def _longer_times(plan: Plan, duration: float) -> Times:
    """Return the sample times of `plan`, continued to `duration`, in s."""
    times = plan.runs[0].times
    for other in (run.times for run in plan.runs[1:]):
        if (other.every, other.indices) != (times.every, times.indices) or not (
            times.every or np.array_equal(other.values(), times.values())
        ):
            raise ValueError(
                f"duration={duration:.4g} s cannot be that of all runs of this sweep, whose times "
                "differ; run the sweep with that duration, and save it to another path"
            )
    if duration < times.last * (1 - 1e-12):
        raise ValueError(
            f"duration={duration:.4g} s is shorter than the archive's {times.last:.4g} s; "
            "give the new total"
        )
    if times.every:
        stop = regular_times(duration, times.every).size
        return times._replace(indices=range(times.indices.start, stop))
    is_longer = duration > times.last and not are_alike(duration, times.last)
    return listed_times(np.append(times.values(), duration)) if is_longer else times


def stored_plan(
    storage: Storage, manifest: Manifest | None, with_code: WithCode = lambda run: run
) -> Plan | None:
    """Return the run or the sweep that the archive describes, or None if it holds neither."""
    if manifest is None:
        return None
    if manifest.run is None:
        return recovered_sweep(storage, manifest, with_code)
    plan = plan_in(manifest, storage.label)
    return plan.with_runs(map(with_code, plan.runs))


def runnable_plan(
    storage: Storage, forces: Sequence[Description], until: Any = None
) -> tuple[Manifest, Plan]:
    """Return the archive's manifest, and its plan with the user's code in place of its text."""
    manifest = trusted_manifest(storage)
    if manifest is None:
        open_storage(storage)  # says so if there is nothing at all
    given: list[Description] = [forces] if isinstance(forces, Description) else list(forces)
    plan = stored_plan(storage, manifest, partial(_with_code, storage.label, given, until))
    if manifest is None or plan is None:
        raise ArchiveError(
            f"{storage.label} holds a sliced, modified or combined Dataset, or a sweep whose runs "
            "it does not record, or was not written by ds.red.save, so no one run describes it. To "
            "finish it, repeat the command or the save that wrote it; for a larger one, call "
            "simulate or sweep, and save what it returns to another path"
        )
    if until is not None and not any(run.problem.model.system.until for run in plan.runs):
        raise ArchiveError(
            f"{storage.label} was made without until, and cannot be given one now; leave it out, "
            "or go on with simulate(..., initial=redxr.open_zarr(path), until=...)"
        )
    if any(code.needs_proof for run in plan.runs for code in codes_in(run.problem.model.system)):
        require_same_force(storage, plan.dataset())
    return manifest, plan


def _with_code(label: str, given: list[Description], until: Any, run: Run) -> Run:
    """Return `run` with its forces and its `until` replaced by their matches among the user's."""
    system = run.problem.model.system
    if reason := unidentified(system):
        raise ArchiveError(
            f"{label} cannot be continued, as {reason}, so no function is known to be the "
            "same; simulate the whole run again"
        )
    live = {}
    if system.until:
        live[system.until] = _same_until(label, system, until, given)
    offered = [each for each in given if isinstance(each, Description)]
    for force in user_code(system.ended_by(None)):
        # A sweep may have several forces that only a last bit parts.
        nearest = [each for each in offered if are_alike(each, force, share=0)]
        nearest = nearest or [each for each in offered if are_alike(each, force)][:1]
        matches = set(filter(None, (as_recorded(each, force) for each in nearest or offered)))
        if len(matches) > 1:
            raise ArchiveError(
                f"{label} was made by redxr 0.1, which took several of these forces for "
                "one and ran the first for all; simulate the run again"
            )
        if not matches:
            raise ArchiveError(
                f"{label} was made with {force!r}, whose source it keeps as text and never "
                f"executes, and forces={shown(given)} lacks it; define the same function, and "
                "pass forces=[redxr.Force(function)] from Python, or the same Force.from_table"
                + max((note_on_last_bits(each, force) for each in offered), default="")
            )
        live[force] = matches.pop()
    return run.with_model(run.problem.model._replace(system=with_parts(system, live)))


def _same_until(label: str, system: System, until: Any, given: list[Description]) -> Description:
    """Return the stored `until` of `system` with its code, from one or several user's functions."""
    functions = until if isinstance(until, list | tuple) else [] if until is None else [until]
    # A caller that holds the live run gives its description among the forces.
    for each in [*map(system.until_from, functions), *given]:
        if same := as_recorded(each, system.until):
            return same
    defaults = "".join(f", {name} = {value!r}" for name, value in system.until.parameters)
    other = f", and until={shown(until)} is not that function" if functions else ""
    raise ArchiveError(
        f"{label} was made with {system.until!r}{defaults}, whose source it keeps as text and "
        f"never executes{other}; define it again with the same numbers, and pass it as until= "
        "from Python, or a list of them for a sweep"
    )


def rebuild(
    path: Location,
    *,
    forces: Sequence[Description] = (),
    until: Any = None,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Return the lazy run or sweep that an archive holds, made from its description alone.

    Parameters
    ----------
    path : path, URL or Zarr store
        The archive of a run or a sweep, finished or not.
    forces : sequence of Force
        Every `Force` of your own that the runs have: an archive's text is never executed.
    until : callable or sequence of callable, optional
        The function that the run was given as `until`, or all those of a sweep.
    storage_options : dict, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        As `simulate` or `sweep` returned it. Computing it reads nothing from the archive.

    Raises
    ------
    ArchiveError
        If the archive holds a sliced, modified or merged Dataset, or a function of it is lacking.

    Examples
    --------
    >>> import redxr
    >>> import tempfile
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as path:
    ...     stored = ds.red.save(path)
    ...     again = redxr.rebuild(path)
    >>> again.x.equals(ds.x)
    True
    """
    storage = storage_at(path, storage_options)
    finish_replacement(storage)
    return runnable_plan(storage_to_read(storage), forces, until)[1].dataset()


def extend(
    path: Location,
    *,
    particles: int | float | None = None,
    duration: float | None = None,
    forces: Sequence[Description] = (),
    until: Any = None,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Make an archive the larger run or sweep, in place. With no new size, finish or mend it.

    Stored samples keep their values, bit for bit. The archive stays as it was until the new data is
    whole, and the same call resumes. Afterwards the script that wrote it finds it finished, if it
    is given the new size.

    Parameters
    ----------
    path : path, URL or Zarr store
        The archive of a run or a sweep, finished or not.
    particles : int, optional
        The new total, of each run.
    duration : float, optional
        The new total, in s. A run without ``sample_every`` keeps its samples and gains one, at this
        time. A sweep's runs must have the same times.
    forces : sequence of Force
        Every `Force` of your own that the runs have: an archive's text is never executed.
    until : callable or sequence of callable, optional
        The function that the run was given as `until`, or all those of a sweep.
    storage_options : dict, optional
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.Dataset
        The stored Dataset.

    Raises
    ------
    ArchiveError
        If the archive holds a sliced, modified or merged Dataset, or a function of it is lacking;
        or if a stepped sweep that release 0.1.0 began is given a longer duration that does not
        outgrow its chunks.
    ValueError
        If a total is smaller than the archive's, or new particles would need starts of their own
        or an earlier run to go on from.

    Examples
    --------
    >>> import redxr
    >>> import tempfile
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as path:
    ...     stored = ds.red.save(path)
    ...     print(redxr.extend(path, particles=15).x.shape)
    (15, 1)
    """
    return extend_storage(
        storage_at(path, storage_options), particles, duration, forces, until=until
    )


def extend_storage(
    storage: Storage,
    particles: Any,
    duration: Any,
    forces: Sequence[Description],
    announce: Callable[[xr.Dataset, Plan | None], None] | None = None,
    until: Any = None,
) -> xr.Dataset:
    """Do the work of `extend`, after calling `announce` with what the archive is to become."""
    if finish_replacement(storage) and particles is None and duration is None:
        ds = open_storage(storage)
        if announce:
            announce(ds, stored_plan(storage, read_manifest(storage)))
        return ds
    stored, old = runnable_plan(storage_to_read(storage), forces, until)
    plan = larger(old, particles, duration)
    content = content_of_plan(plan)
    is_longer = _last_times(plan) != _last_times(old)
    outgrown = plan.runs[0].chunks != old.in_one_grid().runs[0].chunks
    if announce:
        announce(content.dataset, plan)
    with writing(storage) as (work, lease):
        found = read_manifest(work)
        if found is None or found.identity not in (stored.identity, old.identity, plan.identity):
            if work is not storage and found is not None:
                raise ArchiveError(
                    f"{storage.label}.unfinished holds another write that has not been packed; "
                    "repeat the call that began it, or delete that folder to discard it"
                )
            raise ArchiveError(
                f"{storage.label} has just been changed by another writer; try again"
            )
        require_nothing_appended(work, found)
        if pending_replacement_id(work) not in (None, plan.identity):
            warn(
                f"{storage.label} also holds the beginning of an overwrite or another extension. "
                f"To finish that, repeat the overwrite or that call; to drop it, delete {INCOMING}"
            )
        if plan.identity in (found.identity, old.identity):
            write(work, lease, content)
        elif outgrown:
            if _lacks_states(work, found, content):
                warn_of_other_paths(work, old.dataset())
            grow_in_new_chunks(work, lease, as_continuation(work, content, found), found)
        else:
            if is_longer and _lacks_states(work, found, content):
                raise ArchiveError(
                    f"{storage.label} is a sweep that redxr 0.1 began, which did not store the "
                    "state that its steps would go on from. It can take more particles; for a "
                    "longer duration, run the longer sweep, and save it to another path"
                )
            if found.run is None:  # a sweep of version 1, which first needs the records of blocks
                write(work, lease, content_of_plan(old))
                found = read_manifest(work) or found
            grow(work, lease, as_continuation(work, content, found), found)
    return open_storage(storage)


def _last_times(plan: Plan) -> list[float]:
    """Return the last output time of each run, in s."""
    return [run.times.last for run in plan.runs]


def _lacks_states(storage: Storage, found: Manifest, content: Content) -> bool:
    """Return True for a stepped sweep that was begun without storing its particles' state."""
    if not content.manifest.sweep:
        return False

    def is_unknown(piece: Piece) -> bool:
        state = read_state(storage, piece)
        rows = piece.grids[0].extent(piece.place)[-2]
        return state is not None and not is_known(state.reshape(rows, -1))

    if found.run is None:
        return bool(stepped_pieces(content, pieces_of(content.manifest)))
    last = found.grids[0].counts[len(found.swept) + 1] - 1
    ends = [piece for piece in pieces_of(found) if piece.place[-1] == last]
    return any(map(is_unknown, stepped_pieces(content, ends)))
