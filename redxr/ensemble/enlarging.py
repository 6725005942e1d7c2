"""A run or a sweep with more particles or a longer duration."""

from dataclasses import replace
from typing import Any

import numpy as np

from redxr.core.arguments import positive, whole
from redxr.ensemble.chunks import check_size, plan_chunks
from redxr.ensemble.output_times import Times, listed_times, regular_times
from redxr.ensemble.particles import first_ids
from redxr.ensemble.plan import Plan
from redxr.ensemble.points import at_each
from redxr.ensemble.run import Run
from redxr.ensemble.sweep_size import check_total
from redxr.ensemble.vetting import vet

_OUTGROWN = 4  # a lone block this much smaller than it should now be is computed again


def larger(plan: Plan, particles: Any, duration: Any) -> Plan:
    """`plan` with these new totals, in its own chunks unless it has far outgrown them."""
    plan = plan.in_one_grid()
    old, ids = plan.runs[0], _more_ids(plan, particles)
    grown = plan.with_runs(replace(run, particles=ids) for run in plan.runs)
    if duration is not None:
        times, runs = _longer_times(plan, positive("duration", duration, "s")), iter(plan.runs)
        at_each(plan.points, lambda _: vet((run := next(runs)).problem, run.integrator, times))
        grown = grown.with_runs(replace(run, times=times) for run in grown.runs)
    best = grown.with_runs(map(_in_best_chunks, grown.runs)).in_one_grid()
    sizes = zip(old.blocks, grown.runs[0].blocks, old.chunks, best.runs[0].chunks, strict=True)
    if any(was == 1 < now and ideal >= _OUTGROWN * size for was, now, size, ideal in sizes):
        grown = best
    first = grown.runs[0]
    width = max(run.problem.model.system.values_per_sample for run in plan.runs)
    check_size(first.chunks, len(ids), first.times.size, width)
    check_total(len(grown.runs), first)
    return grown


def _in_best_chunks(run: Run) -> Run:
    chunks = plan_chunks(run.problem.model, run.integrator, len(run.particles), run.times, None)
    return replace(run, chunks=chunks)


def _more_ids(plan: Plan, particles: Any) -> range:
    ids = plan.runs[0].particles
    if particles is None:
        return ids
    count = whole("particles", particles, len(ids))
    starts = (run.problem.initial for run in plan.runs)
    if count > len(ids) and any(each is not None and len(each) > 1 for each in starts):
        raise ValueError(
            f"particles={count} needs initial values that this run lacks; simulate the new "
            f"ids, from {ids[-1] + ids.step} on, and use redxr.merge"
            + ", for each run of the sweep"
            * bool(plan.axes)
        )
    return first_ids(ids, count)


def _longer_times(plan: Plan, duration: float) -> Times:
    times = plan.runs[0].times
    for other in (run.times for run in plan.runs[1:]):
        if other.every != times.every or not (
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
        return regular_times(duration, times.every)
    return listed_times(np.append(times.values(), duration)) if duration > times.last else times
