"""An ensemble that grows until it is precise enough, or its time is up."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from redxr.analysis.moments import moments
from redxr.analysis.steady_state import representative
from redxr.analysis.survival import survival
from redxr.archive.extending import extend, rebuild
from redxr.archive.format.manifest import read_manifest
from redxr.archive.saving import save, with_stored_defaults
from redxr.archive.storage import Location, storage_at
from redxr.archive.writing.content import annotated
from redxr.core.arguments import choice, positive, whole
from redxr.core.description import user_code
from redxr.core.errors import LimitError, warn
from redxr.core.memory import memory_limit
from redxr.core.progress import progress_bar
from redxr.ensemble.dataset import RunData
from redxr.ensemble.graph import dataset_of, run_behind
from redxr.ensemble.run import Run, plan_chunks
from redxr.ensemble.si import without_quantities
from redxr.ensemble.simulate import first_ids

# The factors by which a batch may grow the ensemble. An early error is too noisy to justify more,
# and a smaller batch is all overhead.
_MOST_GROWTH, _LEAST_GROWTH = 8, 1.1
_MARGIN = 1.05  # on the particles that the error predicts, so that one more batch seldom follows
_LEAST_LAST_BATCH = 0.02  # of the particles; a smaller last batch is not begun
_FEWEST_PARTICLES = 100  # particles; an error from fewer is too noisy to stop on
_DEFAULT_STATISTIC = "uncertainty_product"
_ENOUGH_FOR_AN_ERROR = 500  # particles; every moment has an error by then, if it ever has


def run_until(
    ds: xr.Dataset,
    *,
    error: float | None = None,
    seconds: float | None = None,
    statistic: str | Callable[[xr.Dataset], float] = "uncertainty_product",
    path: Location | None = None,
    max_particles: int | float = 1e8,
) -> xr.Dataset:
    """Add particles in batches, until a standard error is reached or the time is spent.

    The result equals one run with that many particles.

    Parameters
    ----------
    ds : xarray.Dataset
        The first batch, as `simulate` returned it.
    error : float, optional
        The standard error to reach, in the statistic's own unit. An error from fewer than 100
        particles is not trusted. Give this, `seconds` or both.
    seconds : float, optional
        The budget of wall-clock time, in s. The first batch always runs.
    statistic : str or callable
        The name of a result of ``ds.red.moments`` or ``ds.red.survival``, or a function from the
        Dataset to an error. A name is taken at the last time; but with few particles and many
        times, a moment is taken over the steady part.
    path : path, URL or Zarr store, optional
        An archive to grow, which the same call resumes. Without it the batches stay in memory.
    max_particles : int
        The number of particles at which to give up.

    Returns
    -------
    xarray.Dataset
        The run with all its particles: in memory, or read lazily from the archive at `path`.

    Warns
    -----
    ValidityWarning
        If it stops before `error` is reached, or at a limit of size.

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> first = redxr.simulate(redxr.Oscillator(), field, particles=100, seed=1)
    >>> ds = redxr.run_until(first, error=0.05)
    >>> ds.sizes["particle"] > 100, float(ds.red.moments().uncertainty_product_error) <= 0.05
    (True, True)
    """
    run = None
    if isinstance(ds, xr.Dataset):
        ds = without_quantities(ds)
        run = run_behind(ds)
    if run is None or "x0" in ds.coords:
        raise ValueError("ds cannot grow; give what simulate returned, with one start for all")
    if error is None and seconds is None:
        raise ValueError("error=None and seconds=None never stop; give one or both")
    budget = math.inf if seconds is None else positive("seconds", seconds, "s")
    most = whole("max_particles", max_particles, len(run.particles))
    field = run.problem.model.field
    if seconds is None and field and field.shared_scatter:
        raise ValueError(
            "directions='shared' leave an error that no number of particles lowers; "
            "give seconds, or directions='per_particle'"
        )
    unit = None
    # A budget alone needs no statistic, and a run without x and p lacks the default one.
    if not callable(statistic) and (error is not None or statistic != _DEFAULT_STATISTIC):
        known = _statistics(ds)
        unit = known[choice("statistic", statistic, list(known))][statistic].attrs["units"]
    target = 0.0 if error is None else positive("error", error, unit)
    grow = _InMemory(run) if path is None else _in_archive(ds, run, path)
    start = time.monotonic()
    count = 0
    wanted = len(run.particles)
    while True:
        before = count
        began = time.monotonic()
        try:
            grown = grow(wanted)
        except LimitError as limit:
            if not count:
                raise
            warn(f"stopped at {count:,} particles, as the next batch is too large: {limit}")
            return annotated(grown, ds)
        count = grown.sizes["particle"]
        reached = _error_of(grown, statistic) if target else math.inf
        if math.isnan(reached) and count >= _ENOUGH_FOR_AN_ERROR:
            raise ValueError(f"statistic={statistic!r} has no error here, only NaN; give another")
        if reached <= target and count >= min(_FEWEST_PARTICLES, most):
            return annotated(grown, ds)
        seconds_per_particle = (time.monotonic() - began) / (count - before)
        affordable = count + (budget - (time.monotonic() - start)) / seconds_per_particle
        growth = (
            _MARGIN * (reached / target) ** 2 if target and reached < math.inf else _MOST_GROWTH
        )
        needed = max(
            count * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH), min(_FEWEST_PARTICLES, most)
        )
        wanted = int(min(needed, affordable, most))
        too_few = count * (1 + _LEAST_LAST_BATCH) if needed > affordable else count
        if wanted <= too_few:
            if target:
                warn(
                    f"stopped at {count:,} particles with an error of {reached:.3g}, above "
                    f"error={target:.3g}; raise seconds or max_particles"
                )
            return annotated(grown, ds)


def _statistics(ds: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the name of each statistic that the run offers, with the lazy result that holds it."""
    data = RunData(ds)
    results = []
    can_lose = any(flag.kind == "event" for flag in data.flags)
    if can_lose:
        results.append(survival(data.select(time=-1)))
    if not can_lose or {"x", "p"} <= set(ds.data_vars):
        results.append(moments(representative(data)[0]))
    return {str(name): each for each in results for name in each if f"{name}_error" in each}


def _error_of(ds: xr.Dataset, statistic: str | Callable[[xr.Dataset], float]) -> float:
    """Return the largest standard error of `statistic`, in its own unit."""
    if callable(statistic):
        return float(np.max(statistic(ds)))
    return float(_statistics(ds)[statistic][f"{statistic}_error"].max())


class _InMemory:
    """An ensemble in memory. A call grows it to `count` particles, and computes only the new."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.batches: list[xr.Dataset] = []

    def _run_of(self, first: int, count: int) -> Run:
        """Return the run of the first `count` particles, without the `first` of them."""
        run = self.run
        ids = first_ids(self.run.particles, count)[first:]
        chunks = plan_chunks(run.problem, run.integrator, len(ids), run.times, None)
        return replace(run, particles=ids, chunks=chunks)

    def __call__(self, count: int) -> xr.Dataset:
        done = sum(batch.sizes["particle"] for batch in self.batches)
        whole_run = dataset_of(self._run_of(0, count))
        size = sum(variable.nbytes for variable in whole_run.values())
        most = memory_limit() / 2  # joining batches takes a copy
        if size > most:
            raise LimitError(
                f"{count:,} particles take {size / 1e9:,.1f} GB; the limit is half of the memory, "
                f"{most / 1e9:,.1f} GB, so give a path, or fewer particles or times"
            )
        with progress_bar(f"{count:,} particles"):
            self.batches.append(dataset_of(self._run_of(done, count)).compute())
        arrays = {
            name: np.concatenate([b[name].values for b in self.batches]) for name in whole_run
        }
        self.batches = [whole_run.copy(data=arrays)]
        return self.batches[0]


def _in_archive(ds: xr.Dataset, run: Run, path: Location) -> Callable[[int], xr.Dataset]:
    """Begin or resume the archive, and return a function that grows it to a number of particles."""
    ds = with_stored_defaults(ds, storage_at(path))
    run = run_behind(ds) or run
    forces = list(user_code(run.problem.model.system))
    stored = read_manifest(storage_at(path)) and run_behind(rebuild(path, forces=forces))
    same = stored and stored.particles[: len(run.particles)] == run.particles
    if stored and same and replace(stored, particles=run.particles).identity == run.identity:
        run = stored
    else:
        save(ds, path)  # or refuse, if it holds something else
    return lambda count: extend(path, particles=max(count, len(run.particles)), forces=forces)
