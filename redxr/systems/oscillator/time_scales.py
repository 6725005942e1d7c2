"""The time scales and ranges of an oscillator's run, and its small motions about equilibrium."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from redxr.core.units import HBAR
from redxr.fields.bands import Line
from redxr.forces import MagneticField
from redxr.model.system import AnyModel
from redxr.systems.oscillator.mirrors import axis_lines, frequency_ratio
from redxr.systems.oscillator.motion import is_linear, linear_motion, users_forces

# What an oscillator's run is expected to do, told from its description and without its samples.

_TRANSIENTS = 5  # the energy is then within e⁻¹⁰ of its steady value
_HOPS = 4  # hopping times, after which 2% of an imbalance is left
_PATIENCE = 15  # transient times that a steady part waits for that; beyond, it warns
_FOR_GOOD = 1e9  # transient times that no run reaches
_WIDTHS = 5  # a Gaussian leaves one sample in two million beyond them
_TAIL_ENERGIES = 6  # mean energies, up to which a moving resonance is followed
_FAR = 30  # natural units; up to here, eighth powers about the origin keep four digits
# A start's amplitude with a fifth to spare; a free particle's orbit reaches twice its radius.
_BOUND_START = 1.2
_FREE_START = 2.2


def settling_time(model: AnyModel) -> float:
    """When the start, and every later jolt, has been forgotten, in s."""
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
    jolt = max((force.last_change for force in system.forces), default=0.0)
    jolt = max(jolt, well.last_change / system.scales.omega if well else 0.0)
    start = math.sqrt(well.start_energy / well.mean_energy) if well else model.profile.start
    slowness = well.slowness if well else 1.0
    within = (_TRANSIENTS * slowness + math.log(max(start, 1))) * model.transient_time
    hopping = _hopping_time(model)
    return jolt + (max(within, hopping) if _waits_for_hops(model) else within)


def _hopping_time(model: AnyModel) -> float:
    """In which the basins come to share the particles, in s."""
    well = model.profile.measured
    return _HOPS * well.hopping_time / model.system.scales.omega if well else 0.0


def _waits_for_hops(model: AnyModel) -> bool:
    return _hopping_time(model) < _PATIENCE * model.transient_time


def settling_warning(model: AnyModel, axes: Sequence[int]) -> str:
    """If one of the `axes` is free, or hopping between basins outlasts the transient."""
    if (well := model.profile.measured) and {*axes} & {*well.free_axes}:
        names = " and ".join("xyz"[axis] for axis in well.free_axes)
        return (
            f"nothing holds the particle along {names}, where it keeps spreading; select the others"
        )
    if _waits_for_hops(model) or not model.field:
        return ""
    times = _hopping_time(model) / model.transient_time
    wait = f"about {_hopping_time(model):.1g} s" if times < _FOR_GOOD else "practically for ever"
    return (
        f"the well has several basins, and hopping between them takes {wait} to settle, so these "
        "samples are steady only within each; select later times with ds.sel, or start evenly"
    )


def slow_quantities(model: AnyModel) -> tuple[str, ...]:
    """Only a spring's relaxation is known for certain."""
    well = model.profile.measured
    if is_linear(model.system) or (well and well.is_linear and not well.is_driven):
        return ()
    return ("energy", "x") if well and len(well.centres) > 1 else ("energy",)


def may_be_far_out(model: AnyModel, duration: float) -> bool:
    """Whether the ensemble's mean may lie many of its widths from the origin."""
    timed = any("t" in force.function.used for force in users_forces(model.system))
    return model.field is None or timed or _amplitude(model, duration) > _FAR


def extent(model: AnyModel, name: str, duration: float) -> tuple[float, float] | None:
    """What the quantity `name` should stay within up to `duration` s, in SI."""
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
        own = float(abs(box - centre).max())
        start = float(abs(np.array(well.start.position) - centre).max())
        start = _BOUND_START * max(
            start, well.start.speed * scales.omega / min(model.lines).frequency
        )
        grown = driven_amplitude(model, _undamped_growth(model, duration) * own, duration) / own
        spare = max(own * grown, start + own / 2) - own
        low, high = box[0].min() - spare, box[1].max() + spare
        energy = well.rare_energy * grown**2 + well.start_energy + _WIDTHS**2 * well.jitter
        p = math.sqrt(2 * energy)
        floor = well.floor
        amplitude = own + spare
    # On a bare spring L_z is at most the energy, which x and p share.
    turning = max(-low, high) * p * (1.0 if system.forces else 0.5) * HBAR
    # A circular start has as much along each of two axes.
    turning += (_BOUND_START * model.profile.start) ** 2 / 2 * HBAR * (not system.forces)
    canonical = turning + larmor * model.profile.start**2 * HBAR
    is_magnet = all(isinstance(force, MagneticField) for force in system.forces)
    if is_magnet and system.omega0 and model.start != "given":
        # The two actions are a bare spring's, and the faster counts up to twice in x p_y − y pₓ.
        canonical = x**2 / 2 * HBAR
        turning = canonical * (1 + larmor / math.hypot(1, larmor))
    return {
        "angular_momentum": (-turning, turning),
        "canonical_angular_momentum": (-canonical, canonical),
        "x": (low * scales.length, high * scales.length),
        "p": (-p * scales.momentum, p * scales.momentum),
        "field": (-field, field),
        "amplitude": (0.0, amplitude * scales.length),
        "energy": (floor * scales.energy, (floor + energy) * scales.energy),
    }.get(name)


def _undamped_growth(model: AnyModel, duration: float) -> float:
    """Of the motion's size, if nothing takes back what the field gives."""
    well = model.profile.measured
    if model.system.damping and not (well and well.heats):
        return 1.0
    widths = [line.width for line in axis_lines(model.system, model.field)]
    return math.sqrt(max(max(widths, default=min(model.lines).width) * duration, 1))


def _amplitude(model: AnyModel, duration: float) -> float:
    """The largest likely distance from the origin up to `duration`, in natural units."""
    amplitude = 0.0
    if model.field:
        heat = model.mode_energy.over_zero_point(min(model.lines).frequency)
        width = math.sqrt(heat / 2) * _undamped_growth(model, duration)
        amplitude = max(_WIDTHS * width, model.profile.well)
    amplitude += model.profile.start * (_BOUND_START if model.system.omega0 else _FREE_START)
    return driven_amplitude(model, amplitude, duration) or _WIDTHS / math.sqrt(2)


def driven_amplitude(model: AnyModel, amplitude: float, duration: float) -> float:
    """`amplitude`, after light and modulations have acted for `duration` s."""
    system = model.system
    scales = model.system.scales
    slowest = min(model.lines)
    if beside_mirrors := axis_lines(system, model.field):
        slowest = beside_mirrors[0]  # a Drive acts along x
    line = Line(slowest.frequency / scales.omega, system.damping * slowest.width / scales.omega)
    for force in system.forces:
        amplitude = force.driven_amplitude(amplitude, duration * scales.omega, line, scales)
    return amplitude


# The spring that an oscillator is along each axis, about its true equilibrium.

_MIXING = 0.02  # a coupling or a cyclotron frequency below this share leaves an axis its own mode
_PER_SHIFT = 8 / 3  # a quartic force's departure from its tangent, over the shift of its frequency


class Spring(NamedTuple):
    """A normal mode that lies along an axis."""

    centre: float  # m
    omega: float  # rad/s


class NoSpringError(ValueError):
    """An axis is no normal mode of one equilibrium. The message says why."""


def equilibrium_of(model: AnyModel) -> np.ndarray:
    """The place of rest, the origin's if there are several, in natural units."""
    if well := model.profile.measured:
        return np.array(well.centres[0])
    system = model.system
    tones = (tone for force in system.forces for tone in force.tones(system.scales))
    push = sum((np.real(tone.phasor) for tone in tones if not tone.frequency), np.zeros(3))
    push[0] /= frequency_ratio(system, model.field, 0) ** 2  # a Drive acts along x
    return push[: system.dimensions]  # there is a spring wherever there is a static Drive


def spring_along(model: AnyModel, axis: int) -> Spring:
    """That of the axis with this index."""
    system = model.system
    well = model.profile.measured
    scales = model.system.scales
    centre = equilibrium_of(model)[axis] * scales.length
    motion = linear_motion(system)
    if not (well or motion.stiffness):
        raise NoSpringError("omega0=0 has none")
    if axis < 2 and abs(motion.gyration) > _MIXING:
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
    own = stiffness[axis, axis]
    if own <= 0 or abs(np.delete(stiffness[axis], axis)).max(initial=0) > _MIXING * own:
        raise NoSpringError("this well's normal modes do not lie along the axes")
    # The differences are good to 1e-8, which would turn a long run's envelope.
    is_spring = math.isclose(own, motion.stiffness, rel_tol=1e-6)
    return Spring(centre, system.omega0 if is_spring else math.sqrt(own) * scales.omega)


def anharmonicity(model: AnyModel) -> float:
    """The force's departure from that of a spring, at the mean energy, as a share of it."""
    if well := model.profile.measured:
        return well.anharmonicity
    return _PER_SHIFT * model.profile.smear / min(model.lines).frequency


def is_unmeasured(model: AnyModel) -> bool:
    """Whether a user's force may have moved the equilibrium, and the run does not say where to."""
    return bool(users_forces(model.system)) and not model.profile.measured
