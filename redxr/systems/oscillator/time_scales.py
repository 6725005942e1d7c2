"""The time scales and ranges of an oscillator's run, and its small motions about equilibrium.

All is told from the run's description, without its samples.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from redxr.core.units import HBAR
from redxr.fields.bands import Line
from redxr.fields.base import FAINTEST
from redxr.forces import MagneticField
from redxr.model.system import AnyModel
from redxr.systems.oscillator.mirrors import axis_lines, axis_names, frequency_ratio
from redxr.systems.oscillator.motion import (
    is_linear,
    linear_motion,
    users_force_reads,
    users_forces,
)

# Settling times and ranges.
_TRANSIENTS = 5  # transient times, after which the energy is within e⁻¹⁰ of its steady value
_HOPS = 4  # hopping times, after which 2% of an imbalance is left
_LONGEST_WAIT = 15  # transient times that a steady part waits for the hops; beyond, it warns
_UNREACHABLE_TIME = 1e9  # transient times that no run reaches
_WIDTHS = 5  # standard deviations; a Gaussian leaves one sample in two million beyond them
_TAIL_ENERGIES = 6  # mean energies, up to which a moving resonance is followed
_FAR_DISTANCE = 30  # natural units; up to here, eighth powers about the origin keep four digits
# A start's amplitude with a fifth to spare; a free particle's orbit reaches twice its radius.
_BOUND_START = 1.2
_FREE_START = 2.2
_LIKELY_SHARE = 0.7  # of a range of five widths; one particle in 500 has a larger amplitude

# Small motions.
# A coupling or a cyclotron frequency below this share leaves an axis its own mode.
_MAX_COUPLING = 0.02
# A quartic force's departure from its tangent, over the shift of its frequency.
_ANHARMONICITY_PER_SHIFT = 8 / 3


def excitation(model: AnyModel, line: Line | None = None) -> float:
    """Return the energy that the field gives a `line`, over its ħω/2; by default the largest."""
    band = model.field.intervals if model.field else ()
    return max(model.mode_energy.felt_by(each, band) for each in ([line] if line else model.lines))


def excitation_at_omega0(model: AnyModel) -> float:
    """Return about twice the steady ⟨p²⟩ along an axis, in natural units."""
    omega = model.system.scales.omega
    if model.mode_energy.is_quantum:
        return model.mode_energy.over_zero_point(omega)
    return max(excitation(model, line) * line.frequency / omega for line in model.lines)


def faintness(model: AnyModel) -> float:
    """Return the size of the motion in a faint field over the ground state's, and otherwise 1.

    Whatever is small beside the ground state's width is made smaller by this factor.
    """
    return math.sqrt(min(max(excitation(model), FAINTEST), 1.0))


def settling_time(model: AnyModel) -> float:
    """Return the time by which the start and every later change are forgotten, in s."""
    system = model.system
    if not system.damping:
        raise ValueError("there is no steady part with damping=False; select times with ds.sel")
    well = model.profile.measured
    if well and well.heats:
        raise ValueError(
            "there is no steady part, as the field feeds a motion that radiation does not damp, "
            "such as a trap's magnetron or micromotion; select times with ds.sel"
        )
    driven = any(force.tones(system.scales) for force in system.forces)
    if model.start == "steady" and is_linear(system) and not driven:
        return 0.0
    last_change = max((force.last_change for force in system.forces), default=0.0)
    last_change = max(last_change, model.changed_at)
    last_change = max(last_change, well.last_change / system.scales.omega if well else 0.0)
    faint = faintness(model)  # in a faint field, a start or a pulse shows for longer
    start = math.sqrt(well.start_energy / well.mean_energy) if well else model.profile.start / faint
    start = max(start, 1 / faint) if last_change else start
    slowness = well.slowness if well else 1.0
    within = (_TRANSIENTS * slowness + math.log(max(start, 1))) * model.transient_time
    hopping = _hopping_time(model)
    return last_change + (max(within, hopping) if _waits_for_hops(model) else within)


def _hopping_time(model: AnyModel) -> float:
    """Return the time in which the basins come to share the particles, in s."""
    well = model.profile.measured
    return _HOPS * well.hopping_time / model.system.scales.omega if well else 0.0


def _waits_for_hops(model: AnyModel) -> bool:
    """Return True if hopping between basins is quick enough for the steady part to await it."""
    return _hopping_time(model) < _LONGEST_WAIT * model.transient_time


def settling_warning(model: AnyModel, axes: Sequence[int]) -> str:
    """Return a warning if one of the `axes` is free, or hops outlast the transient; else ""."""
    well = model.profile.measured
    if well and {*axes} & {*well.free_axes}:
        names = axis_names(well.free_axes)
        return (
            f"nothing holds the particle along {names}, where it keeps spreading; select the others"
        )
    if _waits_for_hops(model) or not model.field:
        return ""
    times = _hopping_time(model) / model.transient_time
    wait = (
        f"about {_hopping_time(model):.1g} s"
        if times < _UNREACHABLE_TIME
        else "practically for ever"
    )
    return (
        f"the well has several basins, and hopping between them takes {wait} to settle, so these "
        "samples are steady only within each; select later times with ds.sel, or start evenly"
    )


def slow_quantities(model: AnyModel) -> tuple[str, ...]:
    """Return the quantities that may relax slowly; only a spring's rate is known for certain."""
    well = model.profile.measured
    if is_linear(model.system) or (well and well.is_linear and not well.is_driven):
        return ()
    return ("energy", "x") if well and len(well.centres) > 1 else ("energy",)


def may_be_far_out(model: AnyModel, duration: float) -> bool:
    """Return True if the ensemble's mean may lie many of its widths from the origin."""
    timed = users_force_reads(model.system, "t")
    far = _FAR_DISTANCE * faintness(model)
    return model.field is None or timed or _amplitude(model, duration) > far


def extent(model: AnyModel, name: str, duration: float) -> tuple[float, float] | None:
    """Return the range that the quantity `name` should stay within for `duration` s, in SI."""
    system = model.system
    scales = model.system.scales
    fastest = max(line.frequency for line in model.lines) + _TAIL_ENERGIES * model.profile.smear
    x = _amplitude(model, duration)
    # A magnetic field narrows the orbit, and speeds it up.
    larmor = abs(linear_motion(system).gyration) / 2
    p = x * fastest / scales.omega / (1 + larmor**2) ** 0.25
    field = _WIDTHS * (model.field.rms if model.field else 1.0) if name == "field" else 0.0
    # Further axes lengthen the energy's tail by less than they raise its mean.
    energy = max(x, p) ** 2 / 2 * (0.7 + 0.3 * system.dimensions)
    low = -x
    high = x
    floor = 0.0
    amplitude = max(x, p)
    if well := model.profile.measured:
        # The measured box and energies, widened as the start and the forces widen a spring's.
        box = np.array(well.box)
        centre = np.array(well.centres[0])
        half_width = float(abs(box - centre).max())
        start = float(abs(np.array(well.start.position) - centre).max())
        start = _BOUND_START * max(
            start, well.start.speed * scales.omega / min(model.lines).frequency
        )
        growth = (
            driven_amplitude(model, _undamped_growth(model, duration) * half_width, duration)
            / half_width
        )
        spare = max(half_width * growth, start + half_width / 2) - half_width
        low, high = box[0].min() - spare, box[1].max() + spare
        energy = well.rare_energy * growth**2 + well.start_energy + _WIDTHS**2 * well.jitter
        p = math.sqrt(2 * energy)
        floor = well.floor
        amplitude = half_width + spare
    # On a bare spring L_z is at most the energy, which x and p share.
    angular = max(-low, high) * p * (1.0 if system.forces else 0.5) * HBAR
    if not system.forces:  # a circular start has as much along each of two axes
        angular += (_BOUND_START * model.profile.start) ** 2 / 2 * HBAR
    canonical = angular + larmor * model.profile.start**2 * HBAR
    is_magnet = all(isinstance(force, MagneticField) for force in system.forces)
    if is_magnet and system.omega0 and model.start != "given":
        # The two actions are a bare spring's, and the faster counts up to twice in x p_y − y pₓ.
        canonical = x**2 / 2 * HBAR
        angular = canonical * (1 + larmor / math.hypot(1, larmor))
    return {
        "angular_momentum": (-angular, angular),
        "canonical_angular_momentum": (-canonical, canonical),
        "x": (low * scales.length, high * scales.length),
        "p": (-p * scales.momentum, p * scales.momentum),
        "field": (-field, field),
        "amplitude": (0.0, amplitude * scales.length),
        "energy": (floor * scales.energy, (floor + energy) * scales.energy),
    }.get(name)


def likely_states(model: AnyModel, time: float) -> np.ndarray:
    """Return states about as far out as the particles are at `time` s, as (state, x or p, axis).

    They are in SI: at rest to either side along each axis, and at the equilibrium with its speed.
    """
    system = model.system
    scales = system.scales
    well = model.profile.measured
    axes = np.eye(system.dimensions)
    centre = equilibrium_of(model)
    left = math.exp(-(time - model.changed_at) * system.damping / model.transient_time)
    if well:
        centres = np.array(well.centres)
        outer = np.array([centres.min(axis=0), centres.max(axis=0)])
        reach = np.array(well.box) - outer
        width = float(abs(reach).max()) or 1.0
        roaming = _LIKELY_SHARE * _undamped_growth(model, time) if model.field else 0.0
        share = driven_amplitude(model, roaming * width, time) / width
        edges = outer + share * reach - centre
        speed = share * math.sqrt(2 * well.rare_energy)
    else:
        steady = model._replace(profile=model.profile._replace(start=0.0))
        roaming = _LIKELY_SHARE * _amplitude(steady, time) if model.field else 0.0
        free = model.profile.start * (left if system.omega0 else _FREE_START)
        amplitude = max(roaming, driven_amplitude(model, free, time))
        edges = np.outer([-amplitude, amplitude], np.ones(system.dimensions))
        speed = amplitude * max(model.lines).frequency / scales.omega
    states = [(centre + edge * axis, 0 * axis) for edge in edges for axis in axes]
    states += [(centre, speed * axis) for axis in axes]
    if well and time < model.settling_time:
        states.append((np.array(well.start.position), well.start.speed * axes[0]))
        if len(well.centres) == 1:  # on its way, the start turns its potential energy into speed
            states.append((centre, left * math.sqrt(2 * well.start_energy) * axes[0]))
    return np.array(states) * [[scales.length], [scales.momentum]]


def _undamped_growth(model: AnyModel, duration: float) -> float:
    """Return the factor by which an undamped motion grows in `duration` s; 1 if it is damped."""
    well = model.profile.measured
    if model.system.damping and not (well and well.heats):
        return 1.0
    widths = [line.width for line in axis_lines(model.system, model.field)]
    return math.sqrt(max(max(widths, default=min(model.lines).width) * duration, 1))


def _amplitude(model: AnyModel, duration: float) -> float:
    """Return the largest likely distance from the origin in `duration` s, in natural units."""
    amplitude = 0.0
    if model.field:
        width = math.sqrt(excitation(model) / 2) * _undamped_growth(model, duration)
        amplitude = max(_WIDTHS * width, model.profile.well)
    amplitude += model.profile.start * (_BOUND_START if model.system.omega0 else _FREE_START)
    return driven_amplitude(model, amplitude, duration) or _WIDTHS / math.sqrt(2)


def driven_amplitude(model: AnyModel, amplitude: float, duration: float) -> float:
    """Return the natural `amplitude` after light and modulations have acted for `duration` s."""
    system = model.system
    scales = model.system.scales
    slowest = min(model.lines)
    if beside_mirrors := axis_lines(system, model.field):
        slowest = beside_mirrors[0]  # a Drive acts along x
    width = slowest.width if system.damping else 0.0
    line = Line(slowest.frequency / scales.omega, width / scales.omega)
    for force in system.forces:
        amplitude = force.driven_amplitude(amplitude, duration * scales.omega, line, scales)
    return amplitude


# The spring that an oscillator is along each axis, about its true equilibrium.


class Spring(NamedTuple):
    """A normal mode that lies along an axis."""

    centre: float  # m
    omega: float  # rad/s


class NoSpringError(ValueError):
    """An axis is no normal mode of one equilibrium. The message says why."""


def equilibrium_of(model: AnyModel) -> np.ndarray:
    """Return the equilibrium in natural units; of several, that of the origin's basin."""
    if well := model.profile.measured:
        return np.array(well.centres[0])
    system = model.system
    tones = (tone for force in system.forces for tone in force.tones(system.scales))
    push = sum((np.real(tone.phasor) for tone in tones if not tone.frequency), np.zeros(3))
    push[0] /= frequency_ratio(system, model.field, 0) ** 2  # a Drive acts along x
    return push[: system.dimensions]  # there is a spring wherever there is a static Drive


def spring_along(model: AnyModel, axis: int) -> Spring:
    """Return the normal mode along this `axis`, or raise `NoSpringError` if there is none."""
    system = model.system
    well = model.profile.measured
    scales = model.system.scales
    centre = equilibrium_of(model)[axis] * scales.length
    motion = linear_motion(system)
    if not (well or motion.stiffness):
        raise NoSpringError("omega0=0 has none")
    if axis < 2 and abs(motion.gyration) > _MAX_COUPLING:
        raise NoSpringError("a magnetic field splits the motion in the plane into two modes")
    if not well or (well.is_driven and not users_forces(system)):
        return Spring(centre, system.omega0 * frequency_ratio(system, model.field, axis))
    if len(well.centres) > 1:
        raise NoSpringError("this well has several equilibria")
    if well.last_change:
        raise NoSpringError("this well changes in time")
    if well.is_shaken and len(model.lines) == 1:
        return Spring(centre, model.lines[0].frequency)
    if well.stiffness is None:
        raise NoSpringError(
            "the motion in this well is not harmonic along them, even where it is small"
        )
    stiffness = np.array(well.stiffness)
    diagonal = stiffness[axis, axis]
    if (
        diagonal <= 0
        or abs(np.delete(stiffness[axis], axis)).max(initial=0) > _MAX_COUPLING * diagonal
    ):
        raise NoSpringError("this well's normal modes do not lie along the axes")
    # The differences are good to 1e-8, which would turn a long run's envelope.
    is_spring = math.isclose(diagonal, motion.stiffness, rel_tol=1e-6)
    return Spring(centre, system.omega0 if is_spring else math.sqrt(diagonal) * scales.omega)


def anharmonicity(model: AnyModel) -> float:
    """Return the force's relative departure from that of a spring, at the mean energy."""
    if well := model.profile.measured:
        return well.anharmonicity
    return _ANHARMONICITY_PER_SHIFT * model.profile.smear / min(model.lines).frequency


def is_unmeasured(model: AnyModel) -> bool:
    """Return True if a user's force may have moved the equilibrium to an unrecorded place."""
    return bool(users_forces(model.system)) and not model.profile.measured
