"""A run in parts, as the jobs of an array compute it, and the parts joined into one archive.

A part is the whole run's plan with a share of its particles. So every part has the band and the
steps that were chosen for all particles, and the joined archive is that of the whole run.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from redxr.archive.format.manifest import Manifest, plan_in, read_manifest
from redxr.archive.merging import merge, without_part_attributes
from redxr.archive.opening import open_zarr, storage_to_read
from redxr.archive.saving import save_to
from redxr.archive.storage import Storage, storage_at
from redxr.archive.writing.content import annotated
from redxr.core.errors import ArchiveError, warn
from redxr.core.rounding import is_rounding
from redxr.ensemble.metadata import PART_ATTRIBUTE, WHOLE_ATTRIBUTE
from redxr.ensemble.plan import Plan, plan_behind, with_starts_computed
from redxr.ensemble.recognition import differences, have_same_axes
from redxr.ensemble.run import Run, plan_chunks

_SAME_STARTS = 1e-9  # the share by which two machines' sums of the same starts may differ
_MOST_NAMED = 10  # missing parts in a message


def part_of(ds: xr.Dataset, number: int, count: int) -> xr.Dataset:
    """Return the run or sweep `ds` with one of `count` shares of its particles, counted from 1."""
    computed = with_starts_computed(ds)
    plan = plan_behind(ds if computed is None else computed)
    assert plan is not None
    total = len(plan.runs[0].particles)
    if count > total:
        raise ValueError(
            f"--part {number}/{count} needs at least {count} particles, and the run has {total}; "
            "take fewer parts"
        )
    rows = slice((number - 1) * total // count, number * total // count)
    part = plan.with_runs(_in_rows_of_blocks(_rows_of(run, rows)) for run in plan.runs)
    whole = [total, *np.sum([_sums_of_starts(run) for run in plan.runs], axis=0).tolist()]
    return part.dataset().assign_attrs(
        {PART_ATTRIBUTE: f"{number}/{count}", WHOLE_ATTRIBUTE: whole}
    )


def _sums_of_starts(run: Run) -> np.ndarray:
    """Return a sum for x and one for p, by which the parts of runs with other starts are known."""
    starts = run.earlier.starts if run.earlier else run.problem.initial
    if starts is None:
        return np.zeros(2)
    values = np.nan_to_num(starts)
    weights = np.linspace(1, 2, values.size).reshape(values.shape)  # so that their order counts
    return (weights * (abs(values) + values / 2)).sum(axis=(0, 2))


def _rows_of(run: Run, rows: slice) -> Run:
    """Return `run` for some of its particles, each with the start that it has there."""
    return replace(
        run,
        problem=run.problem.part(rows),
        particles=run.particles[rows],
        earlier=run.earlier and run.earlier.part(rows),
    )


def _in_rows_of_blocks(run: Run) -> Run:
    """Return `run` in chunks that suit its particles, and with the times in a chunk that it has.

    The states that its parts have stored then lie at the ends of the whole run's blocks.
    """
    given = dict((run.left_open and run.left_open.given_chunks) or {}) | {"time": run.chunks.time}
    chunks = plan_chunks(run.problem, run.integrator, len(run.particles), run.times, given)
    left_open = run.left_open and run.left_open._replace(given_chunks=given)
    return replace(run, chunks=chunks, left_open=left_open)


# Joining the parts.


class _Part(NamedTuple):
    """The finished archive of one part."""

    storage: Storage
    manifest: Manifest
    plan: Plan
    ds: xr.Dataset

    @property
    def ids(self) -> range:
        """The ids of its particles."""
        return self.plan.runs[0].particles

    @property
    def share(self) -> tuple[int, ...]:
        """The part's number and the number of parts; empty if it was not made as a part."""
        return tuple(map(int, filter(None, self.ds.attrs.get(PART_ATTRIBUTE, "").split("/"))))

    @property
    def whole(self) -> list[float]:
        """The whole run's number of particles and sums of starts, or nothing as for `share`."""
        return list(self.ds.attrs.get(WHOLE_ATTRIBUTE, ()))


def join_parts(paths: Sequence[str], out: str, *, overwrite: bool) -> xr.Dataset:
    """Copy the archives at `paths` into one at `out`, and return its Dataset.

    Parts of one run or sweep become that run, with its states. Other runs of the same physics,
    such as those of several seeds, are joined by `merge`, and that cannot be extended.
    """
    storage = storage_at(out)
    opened = [open_zarr(path) for path in paths]
    parts = []
    for path, ds in zip(paths, opened, strict=True):
        source = storage_to_read(storage_at(path))
        if (manifest := read_manifest(source)) and manifest.run:
            parts.append(_Part(source, manifest, plan_in(manifest, path), ds))
    is_one_run = len(parts) == len(paths) and len({p.plan.runs[0].problem.seed for p in parts}) == 1
    if not is_one_run and not any(PART_ATTRIBUTE in ds.attrs for ds in opened):
        stored = save_to(storage, merge(opened), overwrite=overwrite)
        warn(f"{out} joins archives that are no parts of one run, so it cannot be extended")
        return stored
    if len(parts) < len(paths):
        raise ArchiveError("some of these archives are parts of a run, and others are no runs")
    parts.sort(key=lambda part: part.ids[0])
    _require_one_run(parts)
    ids = _all_ids(parts)
    runs = zip(*(part.plan.runs for part in parts), strict=True)
    whole = parts[0].plan.with_runs(_joined(each, ids) for each in runs)
    ds = annotated(whole.dataset(), parts[0].ds)
    ds = without_part_attributes(ds)
    return save_to(storage, ds, overwrite=overwrite, copied=[part[:2] for part in parts])


def _require_one_run(parts: list[_Part]) -> None:
    """Raise unless the parts differ only in their particles and in those particles' starts."""
    first = parts[0]
    for part in parts[1:]:
        found = [] if have_same_axes(first.plan.axes, part.plan.axes) else ["the swept values"]
        for one, other in zip(first.plan.runs, part.plan.runs, strict=False):
            has_own_starts = any(_has_own_starts(run) for run in (one, other))
            found += differences(*(_without_particles(run, has_own_starts) for run in (one, other)))
            if list(one.variables) != list(other.variables):
                found.append("variables")
        if first.whole and part.whole:
            if first.whole[0] != part.whole[0]:
                found.append("the number of all particles")
            if not is_rounding(first.whole[1:], part.whole[1:], _SAME_STARTS):
                found.append("initial")
        if found:
            raise ArchiveError(
                f"{first.storage.label} and {part.storage.label} differ in "
                f"{', '.join(dict.fromkeys(found))}, so they are no parts of one run; make all "
                "parts from the same file and flags"
            )


def _has_own_starts(run: Run) -> bool:
    """Return True if the run has a start for each of its particles."""
    return run.problem.initial is not None and len(run.problem.initial) == len(run.particles)


def _without_particles(run: Run, has_own_starts: bool) -> Run:
    """Return `run` without what differs from one particle to the next."""
    return replace(
        run,
        problem=run.problem._replace(initial=None) if has_own_starts else run.problem,
        particles=range(1),
        earlier=run.earlier and run.earlier.part(slice(0)),
    )


def _all_ids(parts: list[_Part]) -> range:
    """Return the ids of the sorted `parts` together, or raise if any are missing or repeated."""
    for one, other in itertools.pairwise(parts):
        if other.ids[0] <= one.ids[-1]:
            raise ArchiveError(
                f"{one.storage.label} and {other.storage.label} both reach particle "
                f"{other.ids[0]}, so a part is repeated; give each part once"
            )
    counts = {part.share[1:] for part in parts}
    if len(counts) == 1 and (count := min(counts)):
        missing = sorted(set(range(1, count[0] + 1)) - {part.share[0] for part in parts})
        if missing:
            named = ", ".join(map(str, missing[:_MOST_NAMED]))
            named += f", and {len(missing) - _MOST_NAMED} more" if missing[_MOST_NAMED:] else ""
            raise ArchiveError(
                f"of {count[0]} parts, these are missing: {named}. Give them too, after running "
                f"any that do not exist with --part {missing[0]}/{count[0]} and so on"
            )
    start = parts[0].ids[0]
    following = (each for part in parts for each in part.ids[:2] if each != start)
    step = next(following, start + 1) - start
    ids = range(start, start + step * sum(len(part.ids) for part in parts), step)
    edges = itertools.accumulate((len(part.ids) for part in parts), initial=0)
    for part, rows in zip(parts, itertools.pairwise(edges), strict=True):
        if part.ids != ids[slice(*rows)]:
            raise ArchiveError(
                f"a part is missing before {part.storage.label}, or its ids have another spacing: "
                f"it has {part.ids}, where {ids[slice(*rows)]} should follow; give all the parts"
            )
    if (total := max((part.whole[0] for part in parts if part.whole), default=0)) > len(ids):
        raise ArchiveError(
            f"the parts hold {len(ids):,} of the run's {total:,} particles, so the first or the "
            "last part is missing; give all the parts"
        )
    return ids


def _joined(runs: Sequence[Run], ids: range) -> Run:
    """Return the run of all `ids`, whose parts are `runs`."""
    first = runs[0]
    initial = first.problem.initial
    starts = [run.problem.initial for run in runs if run.problem.initial is not None]
    is_common = all(len(s) == 1 and is_rounding(s, starts[0]) for s in starts)
    if not is_common:
        pairs = zip(starts, runs, strict=True)
        initial = np.concatenate(
            [np.broadcast_to(start, (len(run.particles), *start.shape[1:])) for start, run in pairs]
        )
    rows = [run.earlier.rows for run in runs if run.earlier]
    earlier = first.earlier and first.earlier.with_rows(np.concatenate(rows))
    problem = first.problem._replace(initial=initial)
    return _in_rows_of_blocks(replace(first, problem=problem, particles=ids, earlier=earlier))
