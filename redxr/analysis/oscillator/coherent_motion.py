"""The motion that all of an oscillator's particles have in common, from the run's description."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from redxr.analysis.own import CoherentTerm, Equilibria
from redxr.ensemble.contents import RunData
from redxr.fields.bands import Line
from redxr.forces import Drive, Force, Modulation, Pulse, StandingWave
from redxr.forces.base import ForceTerm
from redxr.systems.oscillator.motion import users_forces
from redxr.systems.oscillator.small_motions import equilibrium_of
from redxr.systems.oscillator.system import OscillatorModel

_NEGLIGIBLE = 1e-4  # of the ground state's width: the standard error of a mean of 10⁸ samples


def coherent_terms(
    data: RunData, model: OscillatorModel, times: np.ndarray, order: int, *, is_conserved: bool
) -> Iterator[CoherentTerm]:
    """Yield the oscillations in the ensemble's moments up to `order`, forced and then free."""
    duration = float(times.max())
    forces = [force for force in model.system.forces if _is_felt(model, force, duration)]
    for force in forces:
        yield from _forced_terms(model, force, times, order, is_conserved)
    if is_conserved:
        return
    # Each cause sets off a free motion of some amplitude, which begins to fade at some time.
    causes = [
        (_excited(model, force, duration), _end_of_excitation(model, force), np.ones(order))
        for force in forces
    ]
    causes.append((_start_amplitude(model), 0.0, _start_coherence(data, model, order)))
    for amplitude, end, coherence in causes:
        if not amplitude:
            continue
        since = (times - end).clip(0)
        frequencies = sorted({line.frequency for line in model.lines})
        share = _share(model, amplitude, since)
        # In a nonlinear well the phases drift apart, and away from that of small motions.
        kept = 1 / (1 + (model.profile.smear * (1 + amplitude**2) * since) ** 2)
        for power in range(1, order + 1):
            weights = coherence[power - 1] * share**power * kept
            yield from (CoherentTerm(omega, power, weights) for omega in frequencies)
            for low, high in combinations(frequencies, 2) if power == 2 else ():
                yield from (CoherentTerm(omega, 1, weights) for omega in (high - low, high + low))


def _acts_in_time(force: ForceTerm) -> bool:
    if isinstance(force, Force):
        return "t" in force.function.used
    return isinstance(force, Drive | Modulation | Pulse | StandingWave)


def _forced_terms(
    model: OscillatorModel, force: ForceTerm, times: np.ndarray, order: int, is_conserved: bool
) -> Iterator[CoherentTerm]:
    if not (omega := getattr(force, "omega", 0.0)):
        return
    end = force.last_change if isinstance(force, Pulse | StandingWave) else math.inf
    is_on = (times >= getattr(force, "start", 0.0)) & (times <= (getattr(force, "stop", 0) or end))
    weights = is_on.astype(float)
    if is_conserved and isinstance(force, Drive):  # at resonance it leaves the energy constant
        weights *= min(1, *(abs(omega / line.frequency - 1) for line in model.lines))
    amplitude = _excited(model, force, float(times.max()))
    share = float(_share(model, amplitude, np.zeros(())))
    # A changing stiffness acts on the squares of x and p.
    highest = order // 2 if isinstance(force, Modulation | StandingWave) else order
    for harmonic in range(1, max(highest, 1) + 1):
        yield CoherentTerm(omega, harmonic, weights * (1.0 if harmonic <= 2 else share**harmonic))


def _is_felt(model: OscillatorModel, force: ForceTerm, duration: float) -> bool:
    """Return False for light or a modulation that is too weak to show beside the field's motion."""
    if not isinstance(force, Drive | Pulse):
        return _acts_in_time(force) and bool(getattr(force, "depth", 1.0))
    # Fast light shows in the momentum more than in the position.
    speed = _gain(model, force, duration) * max(1, force.omega / model.system.scales.omega)
    return speed > (_NEGLIGIBLE if model.field else 0.0)


def _excited(model: OscillatorModel, force: ForceTerm, duration: float) -> float:
    """Return roughly the amplitude that a force adds to the motion, in natural units."""
    gain = _gain(model, force, duration)
    # That estimate misses what a pulse or a user's force does to the shape of the state.
    return gain if isinstance(force, Drive | Modulation) else max(gain, 1.0)


def _gain(model: OscillatorModel, force: ForceTerm, duration: float) -> float:
    """Return the force's own estimate of the amplitude that it adds, in natural units."""
    scales, slowest = model.system.scales, min(model.lines)
    line = Line(
        slowest.frequency / scales.omega, model.system.damping * slowest.width / scales.omega
    )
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
    ds, scales = data.ds, model.system.scales
    if not {"x0", "p0"} <= {*ds.coords} or "particle" not in ds.variables["x0"].dims:
        return np.ones(order)
    x, p = (ds.variables[name].transpose("particle", ...).values[:4096] for name in ("x0", "p0"))
    start = (x / scales.length + 1j * p / scales.momentum).reshape(len(x), -1)
    start = start / (abs(start).max() or 1.0)
    coherence = np.zeros(order)
    for index in range(order):
        powers = start ** (index + 1)
        total, chance = abs(powers.sum(axis=0)), np.linalg.norm(powers, axis=0)
        whole = abs(powers).sum(axis=0).clip(1e-300)
        # Random phases give the sum a size of `chance`; a few particles are taken as they are.
        coherence[index] = (total / whole * ((total > 3.5 * chance) | (total > 0.8 * whole))).max()
    return coherence if not equilibrium_of(model).any() else np.ones(order)


def _share(model: OscillatorModel, amplitude: float, since: np.ndarray) -> np.ndarray:
    """Return the coherent share of the motion's size, some time in s after its excitation."""
    left = np.exp(-since * model.system.damping / model.transient_time)
    return amplitude * left / np.hypot(amplitude * left, 1) if model.field else left


def equilibria(model: OscillatorModel) -> Equilibria | None:
    """Return where the particles can rest, if they may move together at an unknown frequency."""
    well, system = model.profile.measured, model.system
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
