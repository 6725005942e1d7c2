"""Ensembles of the same physics, joined along their particles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from redxr.archive.opening import open_zarr
from redxr.archive.storage import Location
from redxr.core.arguments import shown
from redxr.core.conversion.quantities import label_in
from redxr.core.description import are_alike
from redxr.core.errors import ArchiveError
from redxr.ensemble.dataset import RunData, in_si_units, require
from redxr.ensemble.metadata import Record, portable
from redxr.ensemble.si import UNITS, mark_as_original, with_times_of
from redxr.model.system import Model


def merge(sources: Sequence[Location | xr.Dataset]) -> xr.Dataset:
    """Join runs that differ only in their seeds or particles. Save the result to keep it.

    Parameters
    ----------
    sources : sequence of paths, URLs, Zarr stores or Datasets
        Each holds one run, or an earlier result of `merge`.

    Returns
    -------
    xarray.Dataset
        Lazy, and in SI. If the seeds differ, ``particle`` counts from 0, and the coordinates
        ``seed`` and ``particle_id`` say where each came from.

    Raises
    ------
    ArchiveError
        If the physics, times or variables differ, or a (seed, particle) pair would count twice.

    Examples
    --------
    >>> import redxr
    >>> system, field = redxr.Oscillator(), redxr.VacuumField(n_modes=500)
    >>> runs = [redxr.simulate(system, field, particles=2, seed=seed) for seed in (1, 2)]
    >>> both = redxr.merge(runs)
    >>> both.seed.values.tolist(), both.particle_id.values.tolist()
    ([1, 1, 2, 2], [0, 1, 0, 1])
    """
    if not isinstance(sources, list | tuple) or not sources:
        raise TypeError(f"sources={shown(sources)} is no list of runs; give [first, second, ...]")
    runs = [in_si_units(s if isinstance(s, xr.Dataset) else open_zarr(s)) for s in sources]
    for run in runs:
        require(run, "merge", "particle", "time", "seed", "model")
    runs = [with_times_of(runs[0], run) for run in runs]
    if not all("event_time" in run for run in runs):  # up to release 0.2.0, escapes had none
        runs = [run.drop_vars("event_time", errors="ignore") for run in runs]
    models = [RunData(run).single("merge") for run in runs]
    first_system = models[0].system  # a release or a Python may have given its code another digest
    models = [
        m._replace(system=first_system) if are_alike(m.system, first_system) else m for m in models
    ]
    first, *others = map(_physics, runs, models)
    for index, other in enumerate(others, 1):
        if differing := [name for name in first | other if other.get(name) != first.get(name)]:
            raise ArchiveError(
                f"sources 0 and {index} differ in {', '.join(differing)}, so they are not one "
                "ensemble; merge only runs that differ in their seed or particles"
            )
    seeds = np.concatenate([_seeds(run) for run in runs])
    ids = np.concatenate([run.get("particle_id", run.particle).values for run in runs])
    repeated = pd.MultiIndex.from_arrays([seeds, ids]).duplicated()
    if repeated.any():
        raise ArchiveError(
            f"{repeated.sum():,} (seed, particle) pairs are repeated, the first being "
            f"({seeds[repeated][0]}, {ids[repeated][0]}), and would count twice; give runs with "
            "different seeds or ranges of ids"
        )
    widest = max(zip(runs, models, strict=True), key=lambda pair: pair[1].start_size)[0]
    one_seed = (seeds == seeds[0]).all()
    if one_seed:
        runs = [
            run.assign_coords(particle=run.get("particle_id", run.particle).values) for run in runs
        ]
        runs.sort(key=lambda run: int(run.particle[0]))
    parts = [run.drop_vars(["seed", "particle_id"], errors="ignore") for run in runs]
    merged = xr.concat(
        parts, "particle", data_vars="minimal", coords="minimal", compat="override", join="exact"
    ).assign_coords(model=widest.variables["model"])
    if one_seed:
        merged = merged.assign_coords(seed=seeds[0])
    else:
        origins = {"seed": ("particle", seeds), "particle_id": ("particle", ids)}
        merged = merged.assign_coords({"particle": np.arange(ids.size)} | origins)
    return mark_as_original(portable(merged), samples=())  # the new ids hide no lost particle


def _seeds(ds: xr.Dataset) -> np.ndarray:
    """Return the seed of each particle, as an unsigned integer.

    NetCDF3 makes small seeds signed, and mixed kinds would join as floats.
    """
    seeds = ds["seed"].values
    seeds = seeds.astype(np.uint64) if seeds.dtype.kind == "i" else seeds
    return np.broadcast_to(seeds, ds.sizes["particle"])


def _physics(ds: xr.Dataset, model: Model) -> dict[str, Any]:
    """Return everything that must be the same in runs that are merged, by its name."""
    if ds["seed"].dims not in ((), ("particle",)):
        raise ArchiveError(f"the seed varies along {ds['seed'].dims}; merge the runs one by one")
    record = Record.of(ds.attrs)
    common_start = record.initial, model.start_size
    labels = {
        str(name): label.values.tolist()
        for name, label in ds.coords.items()
        if "particle" not in label.dims and name not in ("seed", "model", "time")
    }
    return {
        "system": model.system,
        "field": model.field,
        "initial": (model.start, "each" if "x0" in ds.coords or record.continues else common_start),
        "the start's distributions": record.draw,
        "the time of a change": model.changed_at,
        "times": ds.time.values.tobytes(),
        "variables": {name: variable.dims for name, variable in ds.data_vars.items()},
        "units": {name: label_in(ds.variables[name].attrs) for name in ds if name not in UNITS},
        **(record.integrator.equation() if record.integrator else {}),
    } | labels
