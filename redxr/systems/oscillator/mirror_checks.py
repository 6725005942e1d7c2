"""The approximations behind an oscillator's run beside mirrors."""

import math

import numpy as np

from redxr.core.errors import Check
from redxr.fields.boundaries.mirrors import Cavity, FlatMirrors, mirrors_of
from redxr.systems.model import AnyModel
from redxr.systems.oscillator.mirrored import axis_lines, dark_axes, names_of, purcell_factor
from redxr.systems.oscillator.outlook import driven_amplitude

_MAX_MEMORY = 0.04  # the width and the energy are off by about half of it
_MAX_SHIFT = 0.02  # of ω₀
# Linewidths from the first cutoff, where its jump moves the energy by about 1%. The n-th jump is
# n times smaller, and beyond the last one here it is under 2%.
_CUTOFF_MARGIN, _LAST_CUTOFF = 20, 150
_MAX_MISRADIATED = 0.02  # of the power along x
_WIDTHS = 3.5  # a Gaussian leaves one sample in 4,000 beyond them on one side


def mirror_checks(model: AnyModel, mirrors: FlatMirrors) -> list[Check]:
    """Whether 𝒢 may be taken at one frequency for each axis."""
    system, lines = model.system, axis_lines(model.system, model.field)
    shift = max(abs(line.frequency / system.omega0 - 1) for line in lines)
    remedy = (
        "the energy and theory.mirror_line take the image's pull as small beside the spring's, so "
        "give a larger distance or mass"
    )
    checks = [Check("image's shift over ω₀", shift, _MAX_SHIFT, True, remedy)]
    remedy = (
        "the reaction is taken at one frequency (the Markov approximation), but it changes across "
        "the line, so raise mass, or move away from a wall or a cavity's cutoff"
    )
    memory = max(_memory(model, mirrors, axis) for axis in range(system.dimensions))
    checks.append(Check("change of the reaction in a linewidth", memory, _MAX_MEMORY, True, remedy))
    return checks + (_cutoff_checks(model, mirrors) if isinstance(mirrors, Cavity) else [])


def _memory(model: AnyModel, mirrors: FlatMirrors, axis: int) -> float:
    """γ|d(ω³𝒢)/dω|/ω³, of the images alone. With ω³, their static pull drops out."""
    centre, step = axis_lines(model.system, model.field)[axis].frequency, model.system.linewidth
    step = min(step, centre / 2)
    images = [
        (mirrors.green(omega)[axis] - 1j) * (omega / centre) ** 3
        for omega in (centre - step, centre, centre + step)
    ]
    return float(abs(np.diff(images)).max())


def _cutoff_checks(model: AnyModel, cavity: Cavity) -> list[Check]:
    system, lines = model.system, axis_lines(model.system, model.field)
    if (order := max(round(system.omega0 / cavity.cutoff), 1)) > _LAST_CUTOFF:
        return []
    cutoff = order * cavity.cutoff
    margin = min(
        abs(frequency - cutoff) / max(line.width, system.linewidth)
        for line in lines
        for frequency in (line.frequency, system.omega0)
    )
    remedy = (
        f"the density of modes jumps at {cutoff:.6g} rad/s, where kd = {order}π, and no one width "
        "and shift describe the line near there, so change gap or omega0"
    )
    name = "distance from the cavity's cutoff, in linewidths"
    return [Check(name, margin, _CUTOFF_MARGIN / order, False, remedy)]


def darkness(model: AnyModel) -> str:
    """Why some axes never settle, with the remedy; or nothing."""
    cavity = mirrors_of(model.field)
    if not (isinstance(cavity, Cavity) and (dark := dark_axes(model.system, model.field))):
        return ""
    return (
        f"nothing settles along {names_of(dark)}: gap={cavity.gap:g} m is below the cutoff of half "
        "a wavelength, so no mode is in resonance with a motion parallel to the mirrors (F = 0), "
        "and its start never decays; give a gap above "
        f"{cavity.gap * cavity.cutoff / model.system.omega0:.4g} m, or study the motion along the "
        "normal"
    )


def radiation_doubt(model: AnyModel) -> str:
    """If a `Drive` radiates with another Purcell factor than the line's, which the run gives it."""
    system, mirrors = model.system, mirrors_of(model.field)
    if not mirrors:
        return ""
    line, scales = axis_lines(system, model.field)[0], system.scales
    centre, width = line.frequency / scales.omega, line.width / scales.omega
    own = purcell_factor(system, model.field, 0)
    # Mean squares of the acceleration in natural units, each times its factor.
    taken = true = own * centre**3 * model.mode_energy.over_zero_point(line.frequency) / 2
    for omega, phasor in (tone for force in system.forces for tone in force.tones(scales)):
        if omega and (stiffness := abs(complex(centre**2 - omega**2, width * omega))):
            square = (omega**2 * abs(phasor[0]) / stiffness) ** 2 / 2
            taken += own * square
            true += mirrors.density(np.array([omega * scales.omega]))[0, 0] * square
    if abs(taken - true) <= _MAX_MISRADIATED * true:
        return ""
    return (
        "the radiated power along x takes Purcell's factor at the line, but a Drive meets another "
        f"at its own frequency, which would multiply that power by "
        f"{true / taken if taken else math.inf:.3g}; drive nearer to {line.frequency:.6g} rad/s"
    )


def mirror_doubts(model: AnyModel, duration: float) -> list[str]:
    """Where nothing settles, and where the particle would reach a wall within `duration` s."""
    system, mirrors = model.system, mirrors_of(model.field)
    doubts = [dark] if (dark := darkness(model)) else []
    if not mirrors or mirrors.axis >= system.dimensions:  # it then moves parallel to them
        return doubts
    line = axis_lines(system, model.field)[mirrors.axis]
    variance = model.mode_energy.over_zero_point(line.frequency) * system.omega0 / line.frequency
    if not system.damping:  # nothing takes back what the field gives
        variance *= max(line.width * duration, 1)
    reach = _WIDTHS * math.sqrt(variance / 2) + model.profile.start_to_wall
    if mirrors.axis == 0:  # a Drive acts along x
        reach = driven_amplitude(model, reach, duration)
    reach, room = reach * system.scales.length, min(map(abs, mirrors.interior))
    if reach > room:
        doubts.append(
            f"the particle would reach the wall, which does not stop it here: it moves up to "
            f"{reach:.3g} m along {mirrors.normal}, and the nearest mirror is at a distance of "
            f"{room:.3g} m; give a larger distance or mass, or a smaller start or drive"
        )
    return doubts
