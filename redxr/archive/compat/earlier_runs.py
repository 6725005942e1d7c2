"""The runs behind an archive of an earlier release, and whether today's code repeats them.

The identity that release 0.1.0 gave a user's force does not tell it from every other force. So a
force is checked by computing some stored samples again.

Format version 1 describes only the first run of a sweep in full. The others are guessed from the
coordinates. The archive's identity, a hash over the identity and the chunks of every run, then
tells whether a guess is right, and that nothing was modified.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from redxr.archive.format.manifest import Manifest
from redxr.archive.opening import open_unchecked
from redxr.archive.storage import Storage
from redxr.archive.writing.content import fingerprint
from redxr.core.errors import ArchiveError, warn
from redxr.core.progress import computed
from redxr.ensemble.dataset import sample_times, swept_dimensions
from redxr.ensemble.metadata import Record, model_in
from redxr.ensemble.plan import Axis, Plan, plan_behind
from redxr.ensemble.run import Chunks, LeftOpen, Run, chunks_for, plan_chunks
from redxr.ensemble.times import Times, listed_times
from redxr.kernels.random_numbers import key_of
from redxr.model.integrator import Integrator, Problem, integrators_for

WithCode = Callable[[Run], Run]  # puts the user's forces into a stored run

# Differences between stored and recomputed samples are fractions of the largest value.
_ROUNDING = 1e-6  # counts as no difference; another compilation differs by far less
# Smaller values of the next two check fewer samples, and refuse a right force more often.
_CHAOTIC = 1e-3  # paths that part by more, at finer steps or on another machine, count as chaotic
_ERROR_MARGIN = 10  # a sample may differ by this multiple of its step error

_BLOCKS_TRIED = 64  # a save writes blocks in order, so few exist beyond this many gaps
_LANES_IN_0_1 = 64  # the particles that the Stepper of release 0.1.0 advanced together
_WEAK_IDENTITY = (
    "was begun by redxr 0.1, which gave one identity to forces with different tables or helpers"
)


def require_same_force(storage: Storage, ds: xr.Dataset) -> None:
    """Raise unless the run or sweep `ds` gives the archive's first intact block again.

    It only warns if there is no such block, or if the paths are too chaotic to compare.
    """
    times = slice(max(ds.chunksizes["time"][0], 2))  # at t = 0 no force has acted
    if (found := _first_intact(storage, ds, times)) is None:
        warn(
            f"{storage.label} {_WEAK_IDENTITY}, and it lacks a first block to check this Force by; "
            "make sure that it is the same one"
        )
        return
    place, stored = found
    recomputed = computed(ds.isel(place))
    difference = _relative_difference(recomputed, stored)
    if difference.max() <= _ROUNDING:
        return
    # That release rounded its field differently, which chaos magnifies like the step error.
    step_error = 0 * difference
    if plan := plan_behind(ds):
        finer = plan.with_runs(replace(r, integrator=r.integrator.refined()) for r in plan.runs)
        step_error = _relative_difference(recomputed, computed(finer.dataset().isel(place)))
    step_error = step_error.copy(data=np.maximum.accumulate(step_error.values, axis=-1))
    is_comparable = (step_error < _CHAOTIC) & (stored["time"].variable > 0)
    if (is_comparable & (difference > _ROUNDING + _ERROR_MARGIN * step_error)).any():
        raise ArchiveError(
            f"{storage.label} {_WEAK_IDENTITY}, and this Force does not give the "
            f"{next(iter(ds))} that it holds. Give the Force that made it, or begin another archive"
        )
    if not is_comparable.any():
        warn(
            f"{storage.label} {_WEAK_IDENTITY}, and its paths are too chaotic to check this "
            "Force by; make sure that it is the same one"
        )


def warn_of_other_paths(storage: Storage, ds: xr.Dataset) -> None:
    """Warn if the paths of `ds`, computed again, do not end where its archive's do."""
    if found := _first_intact(storage, ds, slice(-1, None)):
        place, stored = found
        difference = float(_relative_difference(computed(ds.isel(place)), stored).max())
        if difference > _CHAOTIC:
            warn(
                f"{storage.label} did not store the state of its particles, so they are followed "
                "again from the start. Their paths are chaotic, and come out differently here: "
                f"later samples jump from the stored ones by up to {difference:.1%} of their "
                "size. For unbroken paths, save the larger sweep to another path"
            )


def _relative_difference(first: xr.Dataset, second: xr.Dataset) -> xr.Variable:
    """Return the largest difference at each sample, over the variable's largest value.

    Time is the last dimension. A NaN in only one of the Datasets counts as 1.
    """
    parts = []
    for name in (name for name in first.data_vars if name != "status"):
        one, other = first.variables[name], second.variables[name]
        size = abs(other.values[np.isfinite(other.values)]).max(initial=0.0) or 1.0
        part = (abs(one - other) / size).fillna(1.0 * (one.isnull() != other.isnull()))
        parts.append(part.max("axis") if "axis" in part.dims else part)
    return xr.Variable.concat(parts, "variable").max("variable").transpose(..., "time")


def _first_intact(
    storage: Storage, ds: xr.Dataset, times: slice
) -> tuple[dict[str, slice], xr.Dataset] | None:
    """Return the slices and the samples of the first particles intact at `times`, or None."""
    edges = itertools.accumulate(ds.chunksizes["particle"][:_BLOCKS_TRIED], initial=0)
    for start, stop in itertools.pairwise(edges):
        place = {"particle": slice(start, stop), "time": times}
        with suppress(ArchiveError):
            return place, computed(open_unchecked(storage).isel(place))
    return None


# Recovering the runs of a sweep of format version 1.


def in_chunks_of_0_1(run: Run) -> Run:
    """Return `run` in the chunks that release 0.1.0 gave it, whose Stepper was slower."""
    model = run.problem.model
    integrator = run.integrator
    times = run.times
    given = run.left_open and run.left_open.given_chunks
    if integrator.label != "stepper":
        chunks = plan_chunks(run.problem, integrator, len(run.particles), times, given, math.inf)
        return replace(run, chunks=chunks)
    stepper: Any = integrator
    system = model.system
    modes = getattr(model.field, "n_modes", 0)

    def seconds(columns: int, samples: int) -> float:
        """Return that release's estimate of a particle's work in a block, in s."""
        steps = times.last / columns * system.scales.omega / stepper.longest_step(model)
        per_step = 3e-9 * (1 + sum(3 for force in system.forces if force.top_frequency))
        return system.dimensions * (steps * per_step + samples * 3e-8 + modes * 1e-7)

    sizes = len(run.particles), times.size, system.dimensions
    return replace(run, chunks=chunks_for(*sizes, _LANES_IN_0_1, given, seconds))


def recovered_sweep(storage: Storage, found: Manifest, with_code: WithCode) -> Plan | None:
    """Return the sweep that `found` holds as a derived Dataset, or None if that is not certain.

    Its chunks depend on its steps, and so on a user's code, which `with_code` puts into a run.
    """
    try:
        guesses = _guessed_sweeps(open_unchecked(storage), with_code)
        return next((p for p in guesses if fingerprint(p.dataset()) == found.identity), None)
    except ArchiveError:
        raise
    except (ValueError, KeyError, TypeError):  # it is no sweep as it was built
        return None


def _guessed_sweeps(ds: xr.Dataset, with_code: WithCode) -> Iterator[Plan]:
    """Yield the sweeps that may have given `ds`, with various integrators and chunks."""
    record = Record.of(ds.attrs)
    names = swept_dimensions(ds)
    if not names or record.integrator is None:
        return
    places = np.ndindex(*(ds.sizes[name] for name in names))
    parts = [ds.coords.to_dataset().isel(dict(zip(names, at, strict=True))) for at in places]
    runs = [with_code(_run_of(part, record)) for part in parts]
    plan = Plan(tuple(runs), tuple(Axis.of(ds, name) for name in names))
    first_chunks = record.chunks
    choices = (
        [_with_settings(record.integrator, point) for point in plan.points],
        [_default_integrator(run) for run in runs],
    )
    tried = set()
    for integrators in choices:
        for given in (None, first_chunks, *({name: size} for name, size in first_chunks.items())):
            guess = plan.with_runs(
                in_chunks_of_0_1(replace(run, integrator=each, left_open=LeftOpen(False, given)))
                for run, each in zip(runs, integrators, strict=True)
            )
            key = guess.identity, *(run.chunks for run in guess.runs)
            if key not in tried and guess.runs[0].chunks == Chunks(**first_chunks):
                tried.add(key)
                yield guess


def _run_of(part: xr.Dataset, record: Record) -> Run:
    """Return the run that the coordinates describe, with the first run's integrator and chunks."""
    assert record.integrator is not None
    model = model_in(part["model"].item())
    values = sample_times(part).values
    seed = record.seed if key_of(record.seed or 0) == int(part["seed"]) else int(part["seed"])
    initial = None
    if "x0" in part.coords:
        starts = [part[name].transpose("particle", ...).values for name in ("x0", "p0")]
        initial = np.stack(starts, axis=1).reshape(part.sizes["particle"], 2, -1)
    elif model.start == "given":
        initial = np.array(record.initial, float)
    is_regular = record.sample_every and values.size > 1
    times = Times(range(values.size), float(values[1])) if is_regular else listed_times(values)
    problem = Problem(model, seed or 0, record.variables, initial)
    return Run(problem, record.integrator, record.particles, times, Chunks(**record.chunks))


def _with_settings(integrator: Integrator, point: dict[str, Any]) -> Integrator:
    """Return `integrator` with the swept parameters that have the names of its arguments."""
    names = {field.name for field in fields(integrator)}
    return replace(integrator, **{name: point[name] for name in names & point.keys()})


def _default_integrator(run: Run) -> Integrator:
    """Return the integrator that `simulate` would choose for `run`, or else the one that it has.

    `simulate` raises if none can solve the run. Here that would end the search, though another
    guess may be right.
    """
    model = run.problem.model
    kinds = (
        kind()
        for kind in integrators_for(model.system)
        if not model.field or isinstance(model.field, kind.fields)
    )
    return next((each for each in kinds if each.refusal(model) is None), run.integrator)
