"""What a Dataset holds and where its samples came from, read back and validated once.

The coordinates say which physics a Dataset holds. But `xr.concat` and `xr.merge` may keep only the
first run's, and all samples then seem to be of that run. So the coordinates are compared with the
samples' origin, as far as the task graph still tells it.
"""

import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.optimization import cull

from redxr.core.arguments import suggestion
from redxr.core.errors import warn
from redxr.ensemble.graph import AXES, REARRANGING_STEPS, RunLayer, step_name
from redxr.ensemble.metadata import RUN_ATTRIBUTE, Record, model_in, with_whole_seeds
from redxr.ensemble.si import dataset_in_si
from redxr.ensemble.times import MAX_PHASE
from redxr.model.integrator import DIVERGED, STOPPED, UNTIL_FLAGS, Flag, integrators_for
from redxr.model.system import VECTORS, AnyModel, model_from

FROM_ARRAYS = "from_arrays"  # the coordinate that marks a user's own samples of a system
# Only some integrators and forces give these. In a sweep, the other runs have these values.
ADDED_VARIABLES = {"potential": 0, "status": 0, "event_time": np.nan}
_JOIN_ADVICE = "join runs with redxr.sweep or xr.concat(..., coords='different')"

# So many times stand for a longer record in its span, its evenness and the share of its transient.
_SOME_TIMES = 4096
_TIMES_PER_BLOCK = 2**15  # times that are differenced at once, which then stay in the cache
_TRACED_CHUNKS = 8  # chunks along each of particle and time, whose tasks are traced to their runs

Physics = tuple[Any, ...]  # the system, the field, the kind of start and the time of a change


# Where the samples came from.


def physics_of(model: AnyModel) -> Physics:
    """Return what the parts of one ensemble share. Their profiles may differ with their starts."""
    return model.system, model.field, model.start, model.changed_at


def is_as_simulated(ds: xr.Dataset, names: Iterable[str]) -> bool:
    """Return True if these variables are lazy, and their runs were only selected or joined."""
    if Record.of(ds.attrs).is_derived:  # it was saved after an edit
        return False
    histories = set()
    for name in names:
        if not ds.variables[name].chunks:
            return False
        graph = ds.variables[name].data.dask
        steps = [key for key, layer in graph.layers.items() if not isinstance(layer, RunLayer)]
        runs = [key for key, layer in graph.layers.items() if "run" in getattr(layer, "notes", ())]
        # `persist` keeps only the name of the last step, which tells all if it is the run's own.
        if persisted := [key for key in steps if not graph.dependencies[key]]:
            if runs or len(persisted) > 1 or not re.fullmatch(rf"{name}-\w{{48}}", persisted[0]):
                return False
            runs = persisted
            steps.remove(persisted[0])
        if not {*map(step_name, steps)} <= REARRANGING_STEPS:
            return False
        histories.add((len(steps), frozenset(key.rpartition("-")[2] for key in runs)))
    return len(histories) <= 1


def sources_of_chunks(ds: xr.Dataset, names: Iterable[str]) -> list[set[frozenset[Physics]]]:
    """Return, for each lazy variable, the sets of physics from which its chunks were computed.

    The list is empty if all come from one run or one sweep, or from runs of the same physics.
    """
    variables = [ds.variables[name] for name in names]
    lazy = [each for each in variables if each.chunks and each.size]
    layers = {key: layer for each in lazy for key, layer in each.data.dask.layers.items()}
    notes = {key: layer.notes for key, layer in layers.items() if isinstance(layer, RunLayer)}
    runs = {key: note for key, note in notes.items() if note.get("run") or note.get("stored")}
    sweeps = (note["sweep"].parts for note in notes.values() if "sweep" in note)
    if len(runs) <= max(map(len, sweeps), default=1):
        return []
    physics = {
        key: physics_of(note["run"].problem.model if "run" in note else model_from(note["stored"]))
        for key, note in runs.items()
    }
    if len({*physics.values()}) == 1:
        return []
    return [_trace_chunks(each.data, each.dims, physics) for each in lazy]


def _trace_chunks(
    array: da.Array, dims: tuple[Any, ...], physics: dict[str, Physics]
) -> set[frozenset[Physics]]:
    """Return the sets of physics that a few evenly spaced chunks of `array` are computed from.

    `physics` maps the name of each run's layer in the graph to that run's physics.
    """
    places = {(0,) * array.ndim}
    for axis in (dims.index(dim) for dim in ("particle", "time") if dim in dims):
        for index in np.linspace(0, array.numblocks[axis] - 1, _TRACED_CHUNKS).round().astype(int):
            places.add(tuple(int(index) if each == axis else 0 for each in range(array.ndim)))
    found = set()
    for place in places:
        needed, _ = cull(array.dask, [(array.name, *place)])
        layers = {key[0] for key in needed if isinstance(key, tuple)}
        found.add(frozenset(physics[key] for key in layers & physics.keys()))
    return found - {frozenset()}


# What the coordinates say.


def require(ds: xr.Dataset, purpose: str, *names: str) -> None:
    """Refuse a Dataset that lacks variables, and say how to get them."""
    for name in names:
        if name not in ds.variables:
            remedy = suggestion(name, map(str, ds.data_vars))
            if not _is_described(ds) or FROM_ARRAYS in ds.coords:
                remedy = (
                    f'give it, or rename one of {[*ds.variables]}, as in ds.rename(old="{name}")'
                )
            elif name in VECTORS:
                wanted = tuple(n for n in VECTORS if n in names or n in ds)
                remedy = f"keep it, or call simulate with variables={wanted}"
                remedy = getattr(Record.of(ds.attrs).integrator, "omission", "") or remedy
            elif name in ("time", *ADDED_VARIABLES):
                remedy = "keep it when selecting"
            raise ValueError(f"{purpose} needs {name!r}, which this Dataset lacks; {remedy}")


def sample_times(ds: xr.Dataset) -> xr.DataArray:
    """Return the time of each sample, in s.

    This is the coordinate `time`, or `elapsed` in a sweep whose runs end at different times.
    """
    name = "elapsed" if "elapsed" in ds.coords else "time"
    require(ds, "this analysis", name)
    times = ds[name].reset_coords(drop=True)
    times = times.compute() if times.chunks else times
    if times.dtype.kind not in "iuf":
        raise TypeError(f"{name} has the type {times.dtype}; give numbers of seconds, or dates")
    if not times.size:
        raise ValueError("the selection of times is empty; give seconds (a femtosecond is 1e-15)")
    if (
        "omega0" in ds.coords
        and times.values.max() * ds.variables["omega0"].values.min() > MAX_PHASE
    ):
        raise ValueError(
            f"{name} reaches {times.values.max():.3g}, so it is not in seconds; keep it so, or "
            f"name its unit, as in ds[{name!r}].attrs['units'] = 'fs'"
        )
    return times


def _sampled_names(ds: xr.Dataset) -> list[str]:
    """Return the variables that every system may have, or else those of this one's own."""
    names = [name for name in (*VECTORS, "status") if name in ds]
    if names or not _is_described(ds) or not _model_texts(ds).size:
        return names
    return [
        name for name in model_in(_model_texts(ds).values.flat[0]).system.variables if name in ds
    ]


def swept_dimensions(ds: xr.Dataset) -> list[str]:
    """Return the dimensions that a sweep or a concatenation has added."""
    vectors = [ds.variables[name] for name in _sampled_names(ds)]
    dims = vectors[0].dims if vectors else ()
    others = [str(dim) for dim in dims if dim not in ("particle", "time", "axis")]
    if not (others and _is_described(ds)):
        return others
    texts = _model_texts(ds)
    if not texts.size:
        return others
    system_dims = model_in(texts.values.flat[0]).system.labels()
    return [dim for dim in others if dim not in system_dims]


class RunData:
    """A Dataset in SI with its physics, which is validated when it is first asked for.

    An analysis gets one from `check_dataset`, and hands it to its helpers and to other analyses.
    """

    def __init__(self, ds: xr.Dataset, *, is_si: bool = False) -> None:
        self.ds = ds if is_si else in_si_units(ds)
        self.ranges: dict[str, tuple[float, float]] = {}  # of the samples, once they are computed

    @property
    def is_described(self) -> bool:
        """True if the Dataset says what physics it holds."""
        return _is_described(self.ds)

    @property
    def is_simulated(self) -> bool:
        """True if the samples come from the physics described, and not from a user's arrays."""
        return self.is_described and FROM_ARRAYS not in self.ds.coords

    @property
    def has_times(self) -> bool:
        """True if the Dataset says what its times are."""
        return bool({"time", "elapsed"} & set(self.ds.coords))

    @property
    def has_model_and_times(self) -> bool:
        """True if the samples were simulated, and the Dataset still says how and when."""
        return self.is_simulated and self.has_times

    @cached_property
    def _texts(self) -> xr.DataArray:
        """The validated JSON of each run's model."""
        return _validated_texts(self.ds)

    @cached_property
    def models(self) -> list[AnyModel]:
        """The distinct models of the Dataset's runs."""
        return [model_in(text) for text in dict.fromkeys(self._texts.values.flat)]

    @cached_property
    def times(self) -> xr.DataArray:
        """The time of each sample, in s."""
        return sample_times(self.ds)

    @cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The shortest and the longest interval between consecutive `times`, in s, for each run."""
        times = self.times.variable.transpose(..., "time").values
        shortest, longest = np.full(times.shape[:-1], np.inf), np.full(times.shape[:-1], -np.inf)
        for start in range(0, times.shape[-1] - 1, _TIMES_PER_BLOCK):
            steps = np.diff(times[..., start : start + _TIMES_PER_BLOCK + 1])
            shortest = np.minimum(shortest, steps.min(axis=-1))
            longest = np.maximum(longest, steps.max(axis=-1))
        return shortest, longest

    @cached_property
    def some_times(self) -> xr.Variable:
        """The `times`, or an even selection from the first to the last if they are many."""
        times = self.times.variable.to_base_variable()
        if "time" not in times.dims or times.sizes["time"] <= _SOME_TIMES:
            return times
        count = times.sizes["time"]
        if times.ndim > 1 or not self.steps[0] > 0:
            times = times.copy(data=np.sort(times.values, axis=times.get_axis_num("time")))
        return times.isel(time=np.linspace(0, count - 1, _SOME_TIMES).round().astype(int))

    @cached_property
    def flags(self) -> tuple[Flag, ...]:
        """The meanings of the bits in `status`."""
        if "status" not in self.ds:
            return ()
        named = self.ds.variables["status"].attrs.get("flag_meanings", "").split()
        if not self.is_simulated:  # a user's own variable of that name means something else
            return tuple(flag for flag in (DIVERGED, *UNTIL_FLAGS) if flag.name in named)
        # Particles may have been stopped in an earlier run, which this one continues.
        can_stop = STOPPED.name in named or any(model.system.until for model in self.models)
        systems = {type(model.system): model.system for model in self.models}.values()
        kinds = (kind for system in systems for kind in integrators_for(system))
        flags = {flag for kind in kinds for flag in kind.flags}
        return (*sorted(flags), *(UNTIL_FLAGS if can_stop else ()))

    def axes_of(self, model: AnyModel) -> list[int]:
        """Return the indices of the axes that the Dataset holds; all, if it does not name them."""
        if "axis" not in self.ds.coords:
            return list(range(model.system.dimensions))
        return [AXES.index(name) for name in np.ravel(self.ds.coords["axis"])]

    @property
    def system_dimensions(self) -> list[str]:
        """The dimensions of the Dataset that the system declares, such as "site"."""
        labels = self.models[0].system.labels() if self.is_described else ()
        return [dim for dim in labels if dim in self.ds.dims]

    def kept(self, model: AnyModel) -> AnyModel:
        """Return the `model` with only the resonances of the axes that the Dataset holds."""
        return model.system.resonances.along(model, self.axes_of(model))

    def single(self, purpose: str) -> AnyModel:
        """Return the only model, or raise an error that names `purpose` if there are several."""
        if len(self.models) > 1:
            raise ValueError(
                f"{purpose} needs one run, and this Dataset holds {len(self.models)}; "
                f"select one, as in ds.isel({self._texts.dims[0]}=0)"
            )
        return self.models[0]

    def per_model(self, function: Callable[[AnyModel], Any]) -> xr.DataArray:
        """Return `function` of each run's model, as a scalar or over a sweep's dimensions."""
        return _map_models(self._texts, function)

    def models_of_runs(self) -> list[AnyModel]:
        """Return the model of each run of a sweep, or nothing if a run joins several physics."""
        swept = swept_dimensions(self.ds)
        texts = self._texts.variable
        if not swept:
            return self.models[:1] if len({*map(physics_of, self.models)}) == 1 else []
        if not {*texts.dims} <= {*swept}:
            return []
        texts = texts.set_dims({dim: self.ds.sizes[dim] for dim in swept})
        return [model_in(text) for text in texts.values.flat]

    def parameter(self, function: Callable[[AnyModel], Any]) -> xr.Variable:
        """Return `function` of each run's model, as a single scalar if all runs agree."""
        if len(self.models) == 1:
            return xr.Variable((), np.asarray(function(self.models[0])).reshape(()))
        values = self.per_model(function).variable
        first = values.values.flat[0]
        return xr.Variable((), first) if (values.values == first).all() else values

    def unit(self, name: str) -> xr.Variable:
        """Return the SI size of a natural unit, such as "length" or "omega"."""
        return self.parameter(lambda model: getattr(model.system.scales, name))

    def select(self, /, **places: Any) -> "RunData":
        """Return a selection by position along the dimensions that exist, not validated again."""
        part = RunData(self.ds.isel(places, missing_dims="ignore"), is_si=True)
        if "_texts" in vars(self):
            part._texts = self._texts.isel(places, missing_dims="ignore")
        return part

    def at_last_time(self) -> "RunData":
        """Return the selection of the latest time, wherever a reordering has put it."""
        if "time" not in self.ds.dims or not self.has_times:
            return self.select(time=-1)
        times = self.times.variable.transpose(..., "time").values
        return self.select(time=int(times.reshape(-1, times.shape[-1])[0].argmax()))


Source = xr.Dataset | RunData


def in_si_units(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with its samples, times and parameters as plain arrays in SI."""

    def models() -> list[AnyModel]:
        return [model_in(text) for text in set(_model_texts(ds).values.flat)]

    return dataset_in_si(with_whole_seeds(ds), models if _is_described(ds) else None)


def _is_described(ds: xr.Dataset) -> bool:
    """Return True if a coordinate or the attribute of `ds` holds its model."""
    return "model" in ds.coords or Record.of(ds.attrs).model_text is not None


def _model_texts(ds: xr.Dataset) -> xr.DataArray:
    """Return the JSON of each run's model, from the coordinate `model` or else the attribute."""
    if "model" in ds.coords:
        return xr.DataArray(
            ds.variables["model"].values.astype(object), dims=ds.variables["model"].dims
        )
    text = Record.of(ds.attrs).model_text
    if text is None:
        raise ValueError(
            "this analysis needs the run's parameters (omega0, mass, charge, the field), but the "
            f"Dataset has neither the coordinate 'model' nor the attribute {RUN_ATTRIBUTE!r}; "
            "keep the coordinates of what simulate or open_zarr returned, or give your own "
            "samples to redxr.from_arrays with system="
        )
    return xr.DataArray(np.array(text, dtype=object))


def _map_models(texts: xr.DataArray, function: Callable[[AnyModel], Any]) -> xr.DataArray:
    """Return `function` of the model in each of `texts`, calling it once for each distinct one."""
    values = {text: function(model_in(text)) for text in set(texts.values.flat)}
    return texts.copy(data=np.reshape([values[text] for text in texts.values.flat], texts.shape))


def _validated_texts(ds: xr.Dataset) -> xr.DataArray:
    """Return the JSON of each run's model, and raise if the rest of `ds` contradicts it.

    That happens when a concatenation has kept one run's model for several runs.
    """
    texts = _model_texts(ds)
    parameters = {text: model_in(text).parameters() for text in set(texts.values.flat)}
    for name in parameters[texts.values.flat[0]].keys() & ds.coords.keys():
        values = [parameters[text].get(name, (np.nan,))[0] for text in texts.values.flat]
        expected = np.reshape(values, texts.shape)
        given = ds.variables[name]
        if texts.ndim:
            over_runs = xr.Variable(texts.dims, expected)
            agrees = ((over_runs == given.compute()) | over_runs.isnull()).all()
        else:  # the usual case, for which xarray's arithmetic would take a millisecond
            agrees = (given.values == expected).all()
        if not agrees:
            raise ValueError(
                f"the coordinate {name!r} contradicts the run's parameters in 'model'; leave it as "
                f"it was, and {_JOIN_ADVICE}"
            )
    _check_sources(ds, {physics_of(model_in(text)) for text in parameters})
    known = {*texts.dims, *ds.coords.get("seed", texts).dims}
    if unknown := [dim for dim in swept_dimensions(ds) if dim not in known and ds.sizes[dim] > 1]:
        warn(
            f"the run had no dimension {unknown}, and the physics is taken as equal along it. If "
            f"xr.concat made it, that may have kept only the first run's; {_JOIN_ADVICE}"
        )
    return texts


def _check_sources(ds: xr.Dataset, described: set[Physics]) -> None:
    """Refuse or warn if lazy samples come from physics that the coordinates do not describe."""
    for sources in sources_of_chunks(ds, _sampled_names(ds)):
        # A difference of two runs has the same sources in every chunk.
        if len(sources) > 1 and not frozenset().union(*sources) <= described:
            raise ValueError(
                "the samples come from runs of different physics, and xr.concat has kept only the "
                f"first one's; analyse each run, or {_JOIN_ADVICE}"
            )
        if any(source.isdisjoint(described) for source in sources):
            warn(
                "a variable comes from a run of other physics than the coordinates describe, "
                f"which energies, errors and theory rely on; analyse each run, or {_JOIN_ADVICE}"
            )
            return
