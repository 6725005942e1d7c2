"""What an oscillator adds to the shared analyses, their checks and the tables."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, ClassVar, cast

import numpy as np
import xarray as xr

from redxr.analysis.additions import CoherentTerm, Equilibria, Formula, Signal, SystemAnalyses
from redxr.analysis.predictions import SteadyModes
from redxr.core.arguments import finite
from redxr.core.units import HBAR, Scales
from redxr.ensemble.dataset import RunData
from redxr.ensemble.graph import RECENT_USER_CODE
from redxr.fields.bands import Line
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import Drive, Force, MagneticField, Modulation, Pulse, Quartic, StandingWave
from redxr.forces.base import ForceTerm
from redxr.forces.kernels import along_paths
from redxr.model.results import NotCoveredError
from redxr.model.system import AnyModel
from redxr.systems.oscillator.analysis import deflection
from redxr.systems.oscillator.analysis.coherence import steady_signal
from redxr.systems.oscillator.analysis.envelope import axis_indices, envelope
from redxr.systems.oscillator.analysis.references import (
    cat_state,
    classical_state,
    linear_modes,
    quantum_state,
)
from redxr.systems.oscillator.mirrors import dark_axes
from redxr.systems.oscillator.motion import users_forces
from redxr.systems.oscillator.system import Oscillator, OscillatorModel
from redxr.systems.oscillator.theory.finite_modes import expectation_along
from redxr.systems.oscillator.time_scales import equilibrium_of, faintness

_NEGLIGIBLE = 1e-4  # of the ground state's width: the standard error of a mean of 10⁸ samples
_SPRING = ("omega0", "mass", "charge")  # the parameters that define a bare spring


# The potential of a user's forces, computed again to check the one that a Dataset stores.


def potential_formula(run: RunData) -> Formula | None:
    """Return the formula of the stored potential, or None unless this process can evaluate it."""
    system = run.models[0].system
    ds = run.ds
    has_every_axis = sorted(run.axes_of(run.models[0])) == [*range(system.dimensions)]
    if len({model.system for model in run.models}) > 1 or not has_every_axis:
        return None
    if ds.sizes.get("axis", 1) != system.dimensions:
        return None
    live = [_runnable(force) for force in users_forces(system) if force.potential]
    forces = [force for force in live if force]
    reads_velocity = any(force.potential and "v" in force.potential.used for force in forces)
    if len(forces) < len(live) or (reads_velocity and "p" not in ds):
        return None
    return partial(_users_potential, forces, system.scales, np.argsort(run.axes_of(run.models[0])))


def _runnable(stored: Force) -> Force | None:
    """Return an equal force that has its code, if one has been simulated in this process."""
    for force in reversed(list(RECENT_USER_CODE)):
        code = force.potential if isinstance(force, Force) and force == stored else None
        # Code that reads something which no digest can follow may be another function.
        if code and code.payload and not code.unidentified:
            return cast(Force, force)
    return None


def _users_potential(
    forces: list[Force],
    scales: Scales,
    axis_order: np.ndarray,
    x: np.ndarray,
    p: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    """Return the potential of `forces` in J at each sample, or NaN where one is missing.

    `x` and `p` are in SI over (sample, axis), and `axis_order` puts their axes in the order x, y,
    z.
    """
    state = np.zeros((len(times), 2, 3))
    state[:, 0, : axis_order.size] = x[:, axis_order] / scales.length
    state[:, 1, : axis_order.size] = p[:, axis_order] / scales.momentum
    total = np.where(np.isfinite(state).all(axis=(1, 2)), 0.0, np.nan)
    for force in forces:
        record = force.potential_record(scales, axis_order.size)
        total += along_paths(record, state[None, :, 0], state[None, :, 1], times * scales.omega)[0]
    return total * scales.energy


# The motion that all particles have in common, estimated from the run's description.


def coherent_terms(
    data: RunData, model: OscillatorModel, times: np.ndarray, order: int, *, is_conserved: bool
) -> Iterator[CoherentTerm]:
    """Yield the oscillations in the ensemble's moments up to `order`, forced and then free."""
    duration = float(times.max())
    forces = [force for force in model.system.forces if _is_noticeable(model, force, duration)]
    for force in forces:
        yield from _forced_terms(model, force, times, order, is_conserved)
    if is_conserved:
        return
    # Each cause sets off a free motion of some amplitude, which begins to fade at some time.
    causes = [
        (
            _excited_amplitude(model, force, duration),
            _end_of_excitation(model, force),
            np.ones(order),
        )
        for force in forces
    ]
    causes.append((_start_amplitude(model), model.changed_at, _start_coherence(data, model, order)))
    for amplitude, end, coherence in causes:
        if not amplitude:
            continue
        since = (times - end).clip(0)
        frequencies = sorted({line.frequency for line in model.lines})
        share = _coherent_share(model, amplitude, since)
        # In a nonlinear well the phases drift apart, and away from that of small motions.
        in_phase = 1 / (1 + (model.profile.smear * (1 + amplitude**2) * since) ** 2)
        for power in range(1, order + 1):
            weights = coherence[power - 1] * share**power * in_phase
            yield from (CoherentTerm(omega, power, weights) for omega in frequencies)
            if power != 2:
                continue
            for low, high in combinations(frequencies, 2):
                yield from (CoherentTerm(omega, 1, weights) for omega in (high - low, high + low))


def _acts_in_time(force: ForceTerm) -> bool:
    """Return True for light, a modulation, or a user's force that depends on the time."""
    if isinstance(force, Force):
        return "t" in force.function.used
    return isinstance(force, Drive | Modulation | Pulse | StandingWave)


def _forced_terms(
    model: OscillatorModel, force: ForceTerm, times: np.ndarray, order: int, is_conserved: bool
) -> Iterator[CoherentTerm]:
    """Yield the oscillations at a force's frequency and its harmonics, while it is on."""
    omega = getattr(force, "omega", 0.0)
    if not omega:
        return
    end = force.last_change if isinstance(force, Pulse | StandingWave) else math.inf
    is_on = (times >= getattr(force, "start", 0.0)) & (times <= (getattr(force, "stop", 0) or end))
    weights = is_on.astype(float)
    if is_conserved and isinstance(force, Drive):  # at resonance it leaves the energy constant
        weights *= min(1, *(abs(omega / line.frequency - 1) for line in model.lines))
    amplitude = _excited_amplitude(model, force, float(times.max()))
    share = float(_coherent_share(model, amplitude, np.zeros(())))
    # A changing stiffness acts on the squares of x and p.
    highest = order // 2 if isinstance(force, Modulation | StandingWave) else order
    for harmonic in range(1, max(highest, 1) + 1):
        yield CoherentTerm(omega, harmonic, weights * (1.0 if harmonic <= 2 else share**harmonic))


def _is_noticeable(model: OscillatorModel, force: ForceTerm, duration: float) -> bool:
    """Return False for light or a modulation that is too weak to show beside the field's motion."""
    if not isinstance(force, Drive | Pulse):
        return _acts_in_time(force) and bool(getattr(force, "depth", 1.0))
    # Fast light shows in the momentum more than in the position.
    speed = _driven_amplitude(model, force, duration) * max(
        1, force.omega / model.system.scales.omega
    )
    return speed > (_NEGLIGIBLE * faintness(model) if model.field else 0.0)


def _excited_amplitude(model: OscillatorModel, force: ForceTerm, duration: float) -> float:
    """Return roughly the amplitude that a force adds to the motion, in natural units."""
    gain = _driven_amplitude(model, force, duration)
    # That estimate misses what a pulse or a user's force does to the shape of the state.
    return gain if isinstance(force, Drive | Modulation) else max(gain, 1.0)


def _driven_amplitude(model: OscillatorModel, force: ForceTerm, duration: float) -> float:
    """Return the force's own estimate of the amplitude that it adds, in natural units."""
    scales = model.system.scales
    slowest = min(model.lines)
    width = slowest.width / scales.omega if model.system.damping else 0.0
    line = Line(slowest.frequency / scales.omega, width)
    return force.driven_amplitude(1.0, duration * scales.omega, line, scales) - 1


def _end_of_excitation(model: OscillatorModel, force: ForceTerm) -> float:
    """Return the time in s after which a force no longer feeds the free motion."""
    well = model.profile.measured
    if not (isinstance(force, Force) and well):
        return force.last_change
    if well.is_shaken and not force.omega:  # it may pump the motion at twice its frequency
        return math.inf
    return max(force.last_change, well.last_change / model.system.scales.omega)


def _start_amplitude(model: OscillatorModel) -> float:
    """Return the distance of the start from the steady state, in natural units."""
    displaced = max(model.profile.start, float(np.linalg.norm(equilibrium_of(model))))
    # The spring's steady state is a squeezed one in a user's well.
    is_squeezed = model.start == "steady" and users_forces(model.system)
    return max(displaced, 1.0) if is_squeezed else displaced


def _start_coherence(data: RunData, model: OscillatorModel, order: int) -> np.ndarray:
    """Return for each power how far the particles' starts agree in its phase, from 0 to 1."""
    ds = data.ds
    scales = model.system.scales
    if not {"x0", "p0"} <= {*ds.coords} or "particle" not in ds.variables["x0"].dims:
        return np.ones(order)
    x, p = (ds.variables[name].transpose("particle", ...).values[:4096] for name in ("x0", "p0"))
    start = (x / scales.length + 1j * p / scales.momentum).reshape(len(x), -1)
    start = start / (abs(start).max() or 1.0)
    coherence = np.zeros(order)
    for index in range(order):
        powers = start ** (index + 1)
        total = abs(powers.sum(axis=0))
        chance = np.linalg.norm(powers, axis=0)
        greatest = abs(powers).sum(axis=0).clip(1e-300)
        # Random phases give the sum a size of `chance`; a few particles are taken as they are.
        is_coherent = (total > 3.5 * chance) | (total > 0.8 * greatest)
        coherence[index] = (total / greatest * is_coherent).max()
    return coherence if not equilibrium_of(model).any() else np.ones(order)


def _coherent_share(model: OscillatorModel, amplitude: float, since: np.ndarray) -> np.ndarray:
    """Return the coherent share of the motion's size, some time in s after its excitation."""
    left = np.exp(-since * model.system.damping / model.transient_time)
    size = amplitude * left
    return size / np.hypot(size, faintness(model)) if model.field else left


def equilibria(model: OscillatorModel) -> Equilibria | None:
    """Return where the particles can rest, if they may move together at an unknown frequency."""
    well = model.profile.measured
    system = model.system
    if not well:
        return None
    is_pushed = any(map(_acts_in_time, system.forces))
    is_displaced = model.start == "given" or equilibrium_of(model).any()
    has_unknown_drive = any(map(_acts_in_time, users_forces(system)))
    if not (has_unknown_drive or (not well.is_linear and (is_pushed or is_displaced))):
        return None
    slowest = min(model.lines).frequency / system.scales.omega
    width = float(np.ptp(well.box, axis=0).max()) / 8  # the box reaches four widths or more
    variances = {"x": width**2, "p": well.mean_energy} if model.field else {"x": 0.0, "p": 0.0}
    is_known = not (well.last_change or well.free_axes)
    return Equilibria(well.centres if is_known else (), slowest, variances, well.is_linear)


class OscillatorAnalyses(SystemAnalyses):
    """An oscillator's additions: its amplitude, angular momenta and theoretical references."""

    quantities: ClassVar = {
        "amplitude": envelope,
        "angular_momentum": deflection.mechanical,
        "canonical_angular_momentum": deflection.canonical,
    }

    def derived_variables(self, run: RunData) -> dict[str, Formula | None]:
        is_stored = any(model.system.potential().is_stored for model in run.models)
        return {"potential": potential_formula(run)} if is_stored and "potential" in run.ds else {}

    def is_conserved(self, data: RunData, var: str) -> bool:
        if var == "angular_momentum":
            return not any(model.system.forces for model in data.models)
        return var in ("energy", "amplitude", "canonical_angular_momentum")

    def coherent_terms(
        self, data: RunData, model: AnyModel, times: np.ndarray, order: int, *, is_conserved: bool
    ) -> Iterable[CoherentTerm]:
        return coherent_terms(data, model, times, order, is_conserved=is_conserved)

    def envelope(self, data: RunData, *, complex: bool) -> xr.DataArray | None:
        return envelope(data, complex=complex) if data.is_simulated or "p" in data.ds else None

    def signal(self, data: RunData, var: str, purpose: str, *, is_spectrum: bool) -> Signal | None:
        return steady_signal(data, var, purpose, is_spectrum=is_spectrum)

    def equilibria(self, model: AnyModel) -> Equilibria | None:
        return equilibria(model)

    def leading_axis(self, data: RunData) -> int:
        dark = {axis for model in data.models for axis in dark_axes(model.system, model.field)}
        axes = data.axes_of(data.models[0])
        return next((place for place, axis in enumerate(axes) if axis not in dark), 0)

    def references(self, data: RunData, *, is_steady: bool) -> dict[str, dict[str, Any]]:
        model = data.models[0]
        columns: dict[str, dict[str, Any]] = {}
        with suppress(NotCoveredError):
            columns["quantum"] = quantum_state(data, model).moments
        with suppress(NotCoveredError):
            cat = cat_state(data)[1]
            found = {name: getattr(cat, name).item() for name in ("sigma_x", "sigma_p", "energy")}
            product = 2 * found["sigma_x"] * found["sigma_p"] / HBAR
            columns["quantum"] = found | {"uncertainty_product": product}
        for name, in_band in (("classical", False), ("finite band", True)):
            with suppress(NotCoveredError):
                state = classical_state(model, in_band=in_band, axes=len(axis_indices(data)))
                columns[name] = state.moments
        system = model.system
        field = model.field
        # A sweep of beta may begin at 0, where the well is the spring.
        acting = [f for f in system.forces if not (isinstance(f, Quartic) and f.beta == 0)]
        is_spring = system.forces and not acting and system.dimensions == 1
        if is_spring and field and field.dipole and model.settles and "quantum" in columns:
            columns["classical"] = columns["quantum"]  # there the two theories agree
        at_one_time = "time" not in data.ds.dims and model.start != "given"
        if isinstance(field, VacuumField) and (at_one_time or is_steady):
            time = data.times.item() if at_one_time and model.start == "rest" else None
            with suppress(NotCoveredError):
                linear = replace(system, forces=acting)
                expected = expectation_along(axis_indices(data), linear, field, time)
                columns["finite band"] = expected._asdict()
        return columns

    def steady_modes(self, model: AnyModel) -> SteadyModes | None:
        return linear_modes(model, of_lit_axes=True)

    def size_parameters(self, names: Collection[str]) -> list[str]:
        if not {*_SPRING} <= {*names}:
            return []
        return [*_SPRING, *(name for name in names if re.fullmatch(r"tesla(_\d+)?", name))]

    def system_from(self, parameters: Mapping[str, Any]) -> Oscillator | None:
        spring = {name: parameters[name] for name in _SPRING}
        if finite("omega0", spring["omega0"], "rad/s"):
            return Oscillator(**spring)
        tesla = sum(finite(name, parameters[name], "T") for name in parameters.keys() - _SPRING)
        if not tesla:  # a user's force sets the scale, and no coordinate records it
            return None
        return Oscillator(**spring, dimensions=2, forces=[MagneticField(tesla=tesla)])
