"""Ensembles of the same physics, joined along their particles."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from redxr.archive.opening import open_zarr
from redxr.archive.storage import Location
from redxr.core.arguments import shown
from redxr.core.conversion.quantities import label_in
from redxr.core.description import are_alike, note_on_last_bits
from redxr.core.errors import ArchiveError
from redxr.ensemble.dataset import RunData, in_si_units, physics_of, require
from redxr.ensemble.graph import RunLayer
from redxr.ensemble.metadata import (
    PART_ATTRIBUTE,
    WHOLE_ATTRIBUTE,
    Record,
    model_text,
    portable,
    text_array,
)
from redxr.ensemble.recognition import MEASURED, end_by_default, have_one_field, have_one_integrator
from redxr.ensemble.si import UNITS, mark_as_original
from redxr.model.system import Model, model_from


def merge(sources: Sequence[Location | xr.Dataset]) -> xr.Dataset:
    """Join runs that differ only in their seeds or particles. Save the result to keep it.

    They may also differ by rounding, as runs from two processors do. The result then has the
    parameters, the band and the times of its first particle's run.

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
    if not all("event_time" in run for run in runs):  # up to release 0.2.0, escapes had none
        runs = [run.drop_vars("event_time", errors="ignore") for run in runs]
    models = [RunData(run).single("merge") for run in runs]
    for index, (run, model) in enumerate(zip(runs, models, strict=True)):
        if differing := _differences((runs[0], run), (models[0], model)):
            raise ArchiveError(
                f"sources 0 and {index} differ in {', '.join(differing)}, so they are not one "
                "ensemble; merge only runs that differ in their seed or particles"
                + note_on_last_bits(models[0].system, model.system)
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
    one_seed = (seeds == seeds[0]).all()
    if one_seed:
        runs = [
            run.assign_coords(particle=run.get("particle_id", run.particle).values) for run in runs
        ]
        runs.sort(key=lambda run: int(run.particle[0]))
    model = RunData(runs[0]).single("merge")
    widest = max(models, key=lambda each: each.start_size)
    text = runs[0].variables["model"]
    if not are_alike(widest.start_size, model.start_size):
        text = text.copy(data=text_array(model_text(model._replace(profile=widest.profile))))
    parts = [
        _as_run_of(model, run)
        .drop_vars(["seed", "particle_id"], errors="ignore")
        .assign_coords(time=runs[0].variables["time"])
        for run in runs
    ]
    merged = xr.concat(
        parts, "particle", data_vars="minimal", coords="minimal", compat="override", join="exact"
    ).assign_coords(model=text)
    if one_seed:
        merged = merged.assign_coords(seed=seeds[0])
    else:
        origins = {"seed": ("particle", seeds), "particle_id": ("particle", ids)}
        merged = merged.assign_coords({"particle": np.arange(ids.size)} | origins)
    merged = without_part_attributes(merged)
    return mark_as_original(portable(merged), samples=())  # the new ids hide no lost particle


def without_part_attributes(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` without the attributes that say which part of a run it is."""
    kept = {k: v for k, v in ds.attrs.items() if k not in (PART_ATTRIBUTE, WHOLE_ATTRIBUTE)}
    return ds.drop_attrs(deep=False).assign_attrs(kept)


def _seeds(ds: xr.Dataset) -> np.ndarray:
    """Return the seed of each particle, as an unsigned integer.

    NetCDF3 makes small seeds signed, and mixed kinds would join as floats.
    """
    seeds = ds["seed"].values
    seeds = seeds.astype(np.uint64) if seeds.dtype.kind == "i" else seeds
    return np.broadcast_to(seeds, ds.sizes["particle"])


def _as_run_of(model: Model, ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with a graph that gives `model` as the origin of its samples.

    Analyses compare the origin with the coordinates, to the last bit.
    """
    own = physics_of(RunData(ds).single("merge"))
    if own == physics_of(model):
        return ds

    def relabelled(layer: Any) -> Any:
        notes = layer.notes if isinstance(layer, RunLayer) else {}
        if (run := notes.get("run")) and physics_of(run.problem.model) == own:
            return RunLayer(layer.mapping, **notes | {"run": run.with_model(model)})
        if (stored := notes.get("stored")) and physics_of(model_from(stored)) == own:
            return RunLayer(layer.mapping, **notes | {"stored": stored | model.describe()})
        return layer

    ds = ds.copy()
    for variable in (ds.variables[name] for name in ds.data_vars if ds[name].chunks):
        array = variable.data
        layers = {name: relabelled(layer) for name, layer in array.dask.layers.items()}
        graph = HighLevelGraph(layers, array.dask.dependencies)
        variable.data = da.Array(graph, array.name, array.chunks, meta=array)
    return ds


def _differences(runs: tuple[xr.Dataset, xr.Dataset], models: tuple[Model, Model]) -> list[str]:
    """Return the names of what keeps two runs from being one ensemble, beyond rounding."""
    first, other = map(_physics, runs, models)
    is_alike = {name: are_alike(first.get(name), other.get(name)) for name in first | other}
    is_alike["field"] = have_one_field(*models)
    if first["times"].size == other["times"].size == 1:
        is_alike["times"] |= end_by_default(models, (first["times"][0], other["times"][0]))
    # An integrator may have been fitted to that duration, or have taken other shortcuts.
    integrator, second = (Record.of(run.attrs).integrator for run in runs)
    if integrator and second and have_one_integrator(integrator, second):
        for name in integrator.parameters().keys() & is_alike.keys():
            found = first.get(name), other.get(name)
            recorded = tuple(each.parameters()[name][0] for each in (integrator, second))
            is_alike[name] = found == recorded or are_alike(*found, share=MEASURED)
    return [name for name, alike in is_alike.items() if not alike]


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
        "times": ds.time.values,
        "variables": {name: variable.dims for name, variable in ds.data_vars.items()},
        "units": {name: label_in(ds.variables[name].attrs) for name in ds if name not in UNITS},
        **(record.integrator.equation() if record.integrator else {}),
    } | labels
