"""The noise-free averages of coupled dipoles, and what they add to the shared analyses."""

from contextlib import suppress
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from redxr.analysis.additions import SystemAnalyses
from redxr.analysis.checks import unchecked_data
from redxr.analysis.reduction import gathered, labelled
from redxr.core.arguments import finite_array, shown
from redxr.core.conversion.labels import AXES
from redxr.core.errors import LimitError, warn
from redxr.core.units import HBAR
from redxr.ensemble.dataset import RunData, Source, swept_dimensions
from redxr.ensemble.metadata import text_array
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.model.results import AVERAGES, NotCoveredError, attributes
from redxr.model.system import model_of
from redxr.systems.dipoles import theory
from redxr.systems.dipoles.integrators import ExactDipoles
from redxr.systems.dipoles.system import Dipoles, DipolesModel

_MOST_VALUES = 2**22  # of the covariance at all times; the work needs forty times as many
_FEW_SITES = 10  # whose expectation takes at most seconds, and so is shown unasked
_SITE = ("site", "axis")
_OTHER = ("other_site", "other_axis")
_LABELS = {name: AVERAGES[name] for name in ("sigma_x", "sigma_p", "uncertainty_product", "energy")}
_LABELS |= {"force": ("force", "N"), "covariance": ("covariance of x", "m²")}


def expectation_in(system: Dipoles, field: VacuumField, times: ArrayLike | None) -> xr.Dataset:
    """Return `redxr.theory.expectation` for dipoles."""
    if not isinstance(field, VacuumField):
        raise TypeError(f"field={shown(field)} has no set of modes; give redxr.VacuumField()")
    system.verify(field, "steady")
    model = model_of(system, field, "steady" if times is None else "rest")
    seconds = None if times is None else finite_array("times", times, "s", "any")
    if seconds is not None and (seconds.ndim > 1 or (seconds < 0).any()):
        raise ValueError(f"times={shown(times)} will not do; give a list of 0 or more, in s")
    if reason := ExactDipoles().refusal(model):
        raise NotCoveredError(f"times={shown(times)} count from a start at rest, but {reason}")
    messages = [str(check) for check in model.checks(0.0) if not check.passed]
    if messages := messages + system.warnings(model, 0.0):
        warn("this expectation may be wrong:\n- " + "\n- ".join(messages))
    found = _summed_over_axes(_expected(model, None if seconds is None else np.atleast_1d(seconds)))
    theory.check_force(model, None if seconds is None else np.atleast_1d(seconds))
    if seconds is None:
        return found
    found = found.assign_coords(time=("time", np.atleast_1d(seconds), attributes("time", "s")))
    return found if seconds.ndim else found.isel(time=0)


def _expected(model: DipolesModel, times: np.ndarray | None) -> xr.Dataset:
    """Return the averages of all sites in SI: the steady ones, or at `times` in s from rest."""
    system, field = model.system, model.field
    assert field is not None
    if times is None:
        return _in_si(system, theory.steady_averages(system, field))
    most = _MOST_VALUES // system.coupling.charge.size**2
    if times.size > most:
        raise LimitError(f"{times.size:,} times are too many for these sites; give up to {most:,}")
    return _in_si(system, theory.averages_from_rest(system, field, times))


def _in_si(system: Dipoles, averages: theory.Averages) -> xr.Dataset:
    """Return `averages` with their labels and units. The energy is still over the axes."""
    coupling, scales = system.coupling, system.scales
    covariance, speeds, force = averages
    squares = np.einsum("...ii->...i", covariance).clip(0)  # rounding may lower a start's 0
    energy = coupling.mass * (speeds + coupling.omega0**2 * squares) / 2
    sigma_x = scales.length * np.sqrt(squares).reshape(force.shape)
    sigma_p = scales.momentum * (coupling.mass * np.sqrt(speeds.clip(0))).reshape(force.shape)
    dims = _SITE if force.ndim == 2 else ("time", *_SITE)
    values = {
        "sigma_x": (dims, sigma_x),
        "sigma_p": (dims, sigma_p),
        "uncertainty_product": (dims, sigma_x * sigma_p / (HBAR / 2)),
        "energy": (dims, scales.energy * energy.reshape(force.shape)),
        "force": (dims, coupling.force_unit * force),
        "covariance": (
            (*dims, *_OTHER),
            scales.length**2 * covariance.reshape(*force.shape, -1, 3),
        ),
    }
    variables = {
        name: (*values[name], attributes(f"expected {title}", unit))
        for name, (title, unit) in _LABELS.items()
    }
    labels = [np.arange(coupling.sites), text_array(AXES)] * 2
    return xr.Dataset(variables, dict(zip((*_SITE, *_OTHER), labels, strict=True)))


def _summed_over_axes(found: xr.Dataset) -> xr.Dataset:
    """Return the averages with the energy of all their axes together."""
    if "axis" not in found.dims:
        return found
    return found.assign(energy=found["energy"].sum("axis", keep_attrs=True))


def _of_run(run: RunData) -> xr.Dataset:
    """Return the averages of one run, at its times and for the sites and axes that it keeps."""
    model = run.single("expectation")
    if model.field is None or model.start == "given":
        raise NotCoveredError("expectation needs a VacuumField, and initial='rest' or 'steady'")
    times = run.times.variable
    if model.start == "steady":
        found = _expected(model, None).expand_dims(dict(times.sizes))
    else:
        found = _expected(model, np.ravel(times))
        found = found if times.ndim else found.isel(time=0)
    return _kept_by(run, found)


def _kept_by(run: RunData, found: xr.Dataset) -> xr.Dataset:
    """Return the averages for the sites and axes that `run` keeps."""
    kept = {dim: run.ds[dim].values for dim in _SITE if dim in run.ds.coords}
    for dim, labels in kept.items():
        known = found[dim].values.tolist()
        if not {*np.ravel(labels).tolist()} <= {*known}:
            raise NotCoveredError(
                f"{dim} has the labels {shown(labels.tolist())}, and the run had {shown(known)}; "
                "keep those, and relabel the result"
            )
    return _summed_over_axes(found.sel(kept))


def each_run(data: RunData) -> tuple[dict[str, int], list[RunData]]:
    """Return the sizes of a sweep's dimensions, and its runs in their order."""
    shape = {dim: data.ds.sizes[dim] for dim in swept_dimensions(data.ds)}
    places = (dict(zip(shape, place, strict=True)) for place in np.ndindex(*shape.values()))
    return shape, [data.select(**place) for place in places]


def expectation(ds: Source) -> xr.Dataset:
    """Return `ds.red.expectation` for dipoles."""
    data = unchecked_data(ds, Dipoles, "expectation")
    shape, runs = each_run(data)
    each = [_of_run(run) for run in runs]
    for run in runs:
        model = run.models[0]
        times = np.ravel(run.times) if model.start == "rest" else None
        theory.check_force(model, times, covariance=True)
    arrays = {}
    for name, first in each[0].items():
        values = np.reshape([run[name].values for run in each], (*shape.values(), *first.shape))
        variable = xr.Variable((*shape, *first.dims), values)
        arrays[str(name)] = labelled(data.ds, variable, str(name), first.long_name, first.units)
    return gathered(arrays).assign_coords({dim: each[0][dim].variable for dim in _OTHER})


def cheap_expectation(run: RunData) -> xr.Dataset:
    """Return the averages of one run; they are empty if there are none, or they would take long."""
    if run.has_model_and_times and len(run.models) == 1:
        with suppress(LimitError, NotCoveredError):
            if len(run.models[0].system.positions) <= _FEW_SITES:
                return _of_run(run)
    return xr.Dataset()


def quantum_state(run: RunData) -> xr.Dataset:
    """Return the quantum averages for one run; they are empty if its field has no such state."""
    model = run.models[0]
    if len(run.models) > 1 or not theory.has_quantum_state(model):
        return xr.Dataset()
    averages = theory.quantum_averages(model.system, model.temperature)
    return _kept_by(run, _in_si(model.system, averages))


class DipolesAnalyses(SystemAnalyses):
    """The expectation, and the force with its references for the command line."""

    methods: ClassVar = {"expectation": expectation}
    printed_means: ClassVar = {"force": "mean force (N)"}

    def is_conserved(self, data: RunData, var: str) -> bool:
        return False  # the sites hand their energy to and fro

    def leading_axis(self, data: RunData) -> int:
        model = data.models[0]
        offsets = np.subtract(model.system.positions[1:], model.system.positions[0])
        nearest = offsets[np.linalg.norm(offsets, axis=1).argmin()]
        return int(abs(nearest[data.axes_of(model)]).argmax())

    def references(self, data: RunData, *, is_steady: bool) -> dict[str, dict[str, Any]]:
        model = data.models[0]
        columns = {}
        if float(data.times.min()) >= model.settling_time:
            columns["quantum"] = quantum_state(data)
        if is_steady or model.start == "steady" or "time" not in data.ds.dims:
            columns["finite band"] = cheap_expectation(data.at_last_time())
        references: dict[str, Any] = {}
        for column, found in columns.items():
            if found:
                found = found.drop_vars("covariance").isel(axis=0, missing_dims="ignore")
                references[column] = dict(found.rename(force="mean_force"))
        return references
