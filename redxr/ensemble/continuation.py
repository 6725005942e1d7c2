"""A run that goes on from the last sample of a Dataset, in the same field and on the same clock.

The run is planned from the earlier run's description, and not from its samples. So it stays lazy,
and takes the same steps whether those are in memory or not, and whichever particles it has.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.core.arguments import shown
from redxr.core.description import are_alike, as_recorded
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, require, swept_dimensions
from redxr.ensemble.last_sample import LastSample
from redxr.ensemble.metadata import Record
from redxr.ensemble.run import Run
from redxr.ensemble.si import is_original
from redxr.fields.base import Field
from redxr.kernels.random_numbers import key_of
from redxr.model.integrator import UNTIL_FLAGS, Integrator
from redxr.model.system import AnyModel, System, model_of

_PURPOSE = "going on from initial"
_BY_VALUES = "or start a new run from its values, with initial=(x0, p0)"


class Continuation(NamedTuple):
    """What a run takes over from an earlier one."""

    model: AnyModel  # the earlier run's
    seed: int
    particles: range
    time: float  # of the last sample, in s
    sample: LastSample
    is_edited: bool  # whether x or p are no longer as that run gave them
    integrator: Integrator | None  # the earlier run's
    initial: np.ndarray | None  # and its given start, if that is known

    @property
    def likely_starts(self) -> np.ndarray | None:
        """The states that the run is planned for: x and p in SI over (state, 2, axis)."""
        if self.is_edited and not (ended := self.sample.has_ended).all():
            return self.sample.starts[~ended]
        return self.model.system.likely_states(self.model, self.time)

    def model_for(self, system: System, field: Field | None, seed: int) -> AnyModel:
        """Return the new run's model, which is the earlier one if only rounding parts them."""
        old = self.model
        field = field and system.completed_field(field)
        if field and field.band is None and isinstance(old.field, type(field)):
            field = field.with_band(old.field.band_plan)
        same = as_recorded(system.ended_by(None), old.system.ended_by(None))
        if same and are_alike(field, old.field) and self._has_seed(seed) and not self.is_edited:
            is_rounded = {
                "system": not are_alike(system.ended_by(None), same, share=0),
                "field": field != old.field,
            }
            if names := [name for name in is_rounded if is_rounded[name]]:
                warn(
                    f"initial has this physics but for rounding in {', '.join(names)}, as another "
                    "processor or library may cause, and the run goes on with its values. If you "
                    "changed a last digit on purpose, change it by 1e-12 of its size or more"
                )
            model = old._replace(system=same.ended_by(system.until) if names else system)
            # The particles that another `until` has left are not those that this one would.
            if not old.system.until or as_recorded(system, old.system):
                return model
            return model._replace(start="given", changed_at=self.time)
        return model_of(system, field, "given", self.likely_starts)._replace(changed_at=self.time)

    def followed_by(self, run: Run) -> Run:
        """Return `run` with the last sample, and with the first start if it must retrace that."""
        model = run.problem.model
        has_start = model.start != "given" or self.initial is not None
        is_same = are_alike(run.integrator, self.integrator) and not model.changed_at
        if not (run.integrator.retraces and is_same and has_start):
            return replace(run, earlier=self.sample)
        problem = run.problem._replace(initial=self.initial)
        return replace(run, problem=problem, earlier=replace(self.sample, is_retraced=True))

    def warnings(self, model: AnyModel, seed: int, duration: float) -> list[str]:
        """Return a warning if the field does not go on as it was, or its band no longer fits."""
        old, new = self.model.field, model.field
        if not (new and isinstance(old, type(new))):
            return []
        sizes = [(f.band_plan, f.parameters().get("n_modes")) for f in (old, new)]
        has_same_modes = are_alike(*sizes)
        if not has_same_modes and self._has_seed(seed):
            return [
                f"the field has other modes than the earlier run's {old!r}, and so jumps at "
                f"{self.time:.4g} s: give the same n_modes and band=None, or another seed if a new "
                "field is meant"
            ]
        failed = (str(check) for check in model.checks(duration) if not check.passed)
        if has_same_modes and any("band=" in text for text in failed):
            return [
                "band=None keeps the earlier run's band, so that the field goes on as it was: give "
                "that run a band that also holds the later motion"
            ]
        return []

    def _has_seed(self, seed: int) -> bool:
        return key_of(seed) == key_of(self.seed)


def continuation_of(ds: xr.Dataset, system: System, wanted: range | None) -> Continuation:
    """Return what `system` takes over from `ds`, for the particles `wanted` or else for all."""
    record = Record.of(ds.attrs)
    if "model" not in ds.coords or "seed" not in ds.coords:
        raise ValueError(
            "initial is a Dataset without the coordinates 'model' and 'seed', so its field is "
            f"unknown; give what simulate or open_zarr returned, {_BY_VALUES}"
        )
    if record.integrator and not record.integrator.can_continue:
        raise ValueError(
            f"initial was solved by {record.integrator!r}, whose samples no run can go on from; "
            "save it, and give redxr.extend a longer duration"
        )
    if swept := swept_dimensions(ds):
        raise ValueError(
            f"initial holds several runs, along {swept[0]!r}; select one, as in "
            f"sweep(lambda {swept[0]}: simulate(..., initial=ds.sel({swept[0]}={swept[0]})), ...)"
        )
    has_status = record.integrator and record.integrator.flags
    require(ds, _PURPOSE, "x", "p", "particle", *(["status"] if has_status else []))
    is_edited = record.is_derived or not (is_original(ds, "x") and is_original(ds, "p"))
    data = RunData(ds).at_last_time()
    if data.ds["seed"].ndim or "particle_id" in ds.coords:
        raise ValueError(
            "initial was merged from runs of several seeds, and a run has one; go on from each of "
            "them, and merge the results"
        )
    model = data.single(_PURPOSE)
    _require_same_kind(model.system, system, data)
    if record.integrator and "event_time" in record.integrator.extra_variables(model):
        require(ds, _PURPOSE, "event_time")
    last = data.ds if "particle" in data.ds.dims else data.ds.expand_dims("particle")
    ids, places = _particles_in(last, wanted)
    last = last.isel(particle=places)
    sample = _last_sample(last, data)
    if is_edited:  # the description no longer says where the particles are
        sample = sample.with_rows(np.asarray(sample.rows))
    if not sample.is_lazy:
        _require_states(sample, data, ids)
    seed = int(last["seed"])
    if record.seed is not None and key_of(record.seed) == seed:
        seed = record.seed
    solved = record.integrator, _given_start(last, record)
    return Continuation(model, seed, ids, float(data.times), sample, is_edited, *solved)


def _given_start(last: xr.Dataset, record: Record) -> np.ndarray | None:
    """Return the start that the earlier run was given, over (particle or 1, 2, axis), or None."""
    if {"x0", "p0"} <= last.coords.keys() and "particle" in last["x0"].dims:
        parts = [last[name].transpose("particle", ...).values for name in ("x0", "p0")]
        return np.stack(parts, axis=1).reshape(last.sizes["particle"], 2, -1)
    is_common = isinstance(record.initial, list) and len(record.initial) == 1
    return np.array(record.initial) if is_common else None


def _require_same_kind(old: System, new: System, data: RunData) -> None:
    """Raise unless the samples of the system `old` are whole states of the system `new`."""
    if type(old) is not type(new) or old.dimensions != new.dimensions:
        kinds = (f"{type(each).__name__}(dimensions={each.dimensions})" for each in (old, new))
        raise ValueError(
            "initial is a run of {}, and the system is {}; give the same kind, {}".format(
                *kinds, _BY_VALUES
            )
        )
    if data.axes_of(data.models[0]) != list(range(new.dimensions)):
        raise ValueError("initial lacks an axis, or has them in another order; keep them all")
    for dim, labels in new.labels().items():
        if np.ravel(data.ds.coords.get(dim, [])).tolist() != list(labels):
            raise ValueError(
                f"initial does not have each {dim} of the system, in their order; keep them all, "
                f"and give a system with as many, {_BY_VALUES}"
            )


def _particles_in(last: xr.Dataset, wanted: range | None) -> tuple[range, Any]:
    """Return the ids of the new run, and their places along the particles of `last`."""
    held = last.get_index("particle")
    if not (held.size and held.is_unique and held.dtype.kind in "iu"):
        raise ValueError("initial has no particles, or their ids were changed; keep them as given")
    if wanted is None:
        first, final = int(held.min()), int(held.max())
        wanted = range(first, final + 1, (final - first) // max(held.size - 1, 1) or 1)
        if len(wanted) != held.size or ((held - first) % wanted.step).any():
            raise ValueError(
                "the ids of initial are not evenly spaced, as a run's must be; go on from all the "
                "particles, and select afterwards. Those that have ended cost nothing"
            )
    places = held.get_indexer(wanted) if len(wanted) <= held.size else np.array([-1])
    if (places < 0).any():
        raise ValueError(
            f"particles={shown(wanted)} has ids that initial lacks, whose {held.size:,} run from "
            f"{held.min()} to {held.max()}; give a range of those, or leave particles out"
        )
    is_all = np.array_equal(places, np.arange(held.size))
    return wanted, slice(None) if is_all else places


def _last_sample(last: xr.Dataset, data: RunData) -> LastSample:
    """Return the record of the sample `last`, which is lazy if that is."""
    count = last.sizes["particle"]
    lacking = {"status": np.zeros(count), "event_time": np.full(count, np.nan)}
    ordered = last.transpose("particle", *data.system_dimensions, ...)
    columns = []
    for name in ("x", "p", "status", "event_time"):
        values = ordered[name].data if name in last else lacking[name]
        columns.append(values.reshape(count, -1).astype(float))
    named = last["status"].attrs.get("flag_meanings", "") if "status" in last else ""
    bits = (flag.bit for flag in data.flags if flag.name in named or flag in UNTIL_FLAGS)
    return LastSample(np.concatenate(columns, axis=1), tuple(bits), "event_time" in last)


def _require_states(sample: LastSample, data: RunData, ids: range) -> None:
    """Raise unless each particle has a finite x and p, or else a status that says how it ended."""
    ends = sum(flag.bit for flag in data.flags if flag.kind != "warning")
    is_wrong = np.isfinite(sample.starts).all(axis=(1, 2)) == (sample.status & ends > 0)
    if is_wrong.any():
        raise ValueError(
            f"the last x and p of particle {ids[is_wrong.argmax()]} in initial contradict its "
            "status: they must be NaN if it has ended, and finite if not; go on from the samples "
            "without filling or masking them, and select afterwards"
        )
