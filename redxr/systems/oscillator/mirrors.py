"""An oscillator beside a `Mirror` or in a `Cavity`: one line for each axis.

The motion obeys (ω₀² − ω² − Γω³𝒢)x = qE/m. Each axis takes 𝒢 at its own shifted line, and not at
ω₀, because the field there is what the damping must balance.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from redxr.fields.bands import NARROWEST_BAND, BandPlan, Line, covering_band
from redxr.fields.base import Field
from redxr.fields.mirrors import FlatMirrors, mirrors_of
from redxr.forces import Drive
from redxr.systems.oscillator.linear import BoundCharge

# Iterations for the shifted line; each gains two digits or more, wherever 𝒢 may be taken at one
# frequency.
_ITERATIONS = 4
_MAX_RELATIVE_WIDTH = 0.5  # the largest width of a line over its frequency, as in free space


def require_spring(system: BoundCharge, mirrors: FlatMirrors) -> None:
    """Raise if a force gives an axis more than one frequency."""
    if others := [force for force in system.forces if not isinstance(force, Drive)]:
        raise ValueError(
            f"{others[0]!r} cannot go with boundary={mirrors!r}, whose radiation reaction is "
            "taken at one frequency for each axis; give a spring with no force but a Drive, or "
            "boundary=None"
        )


@lru_cache(maxsize=256)
def _lines(system: BoundCharge, mirrors: FlatMirrors) -> tuple[Line, ...]:
    """Return each axis's shifted line, found by fixed-point iteration, in rad/s and 1/s."""
    require_spring(system, mirrors)
    omega0 = system.omega0
    reaction = system.scales.reaction
    lines = []
    for axis in range(system.dimensions):
        ratio = 1.0  # ω/ω₀
        iterations = _ITERATIONS if system.damping else 0  # the shift is a part of the reaction
        for _ in range(iterations):
            stiffness = 1 - reaction * ratio**3 * mirrors.green(ratio * omega0)[axis].real
            if stiffness <= 0:
                raise ValueError(
                    f"boundary={mirrors!r} is so near that the image overcomes the spring along "
                    f"{'xyz'[axis]}; give a larger distance, in m"
                )
            ratio = math.sqrt(stiffness)
        width = reaction * ratio**2 * float(mirrors.green(ratio * omega0)[axis].imag)
        if width > _MAX_RELATIVE_WIDTH * ratio:
            raise ValueError(
                f"boundary={mirrors!r} makes the line {width / ratio:.3g} of its frequency wide, "
                "and the equation of motion needs a sharp one; give a larger gap or mass"
            )
        lines.append(Line(ratio * omega0, width * omega0))
    return tuple(lines)


def axis_lines(system: BoundCharge, field: Field | None) -> tuple[Line, ...]:
    """Return each axis's line in rad/s and 1/s, also with damping off; none without mirrors."""
    mirrors = mirrors_of(field)
    return _lines(system, mirrors) if mirrors else ()


def frequency_ratio(system: BoundCharge, field: Field | None, axis: int) -> float:
    """Return the frequency of an axis over ω₀, which is 1 without mirrors."""
    lines = axis_lines(system, field)
    return lines[axis].frequency / system.omega0 if lines else 1.0


def purcell_factor(system: BoundCharge, field: Field | None, axis: int) -> float:
    """Return the radiation reaction along an axis over that in free space."""
    if not (lines := axis_lines(system, field)):
        return 1.0
    return lines[axis].width / (system.linewidth * frequency_ratio(system, field, axis) ** 2)


def dark_axes(system: BoundCharge, field: Field | None) -> list[int]:
    """Return the axes along which a narrow cavity has no mode to drive or damp the motion."""
    return [axis for axis, line in enumerate(axis_lines(system, field)) if not line.width]


def is_dark(system: BoundCharge, field: Field | None) -> bool:
    """Return True if every axis is one of the `dark_axes`."""
    return len(dark_axes(system, field)) == system.dimensions


def driven_lines(system: BoundCharge, field: Field | None, axes: Sequence[int]) -> tuple[Line, ...]:
    """Return the lines of those `axes` that the field drives; none without mirrors."""
    lines = enumerate(axis_lines(system, field))
    return tuple(line for axis, line in lines if axis in axes and line.width)


def axis_names(axes: Sequence[int]) -> str:
    """Return the names of the `axes`, such as "x and y"."""
    return " and ".join("xyz"[axis] for axis in axes)


def resolved_lines(system: BoundCharge, field: Field | None) -> tuple[Line, ...]:
    """Return the distinct lines that the field drives, or else all with their free width."""
    lines = dict.fromkeys(axis_lines(system, field))
    driven = tuple(line for line in lines if line.width)
    return driven or tuple(line._replace(width=system.linewidth) for line in lines)


def band_around(system: BoundCharge, field: Field, linewidths: float) -> BandPlan:
    """Return a band of so many `linewidths` around each line, in rad/s."""
    lines = resolved_lines(system, field)
    for frequency, width in lines:
        if linewidths / 2 * width >= frequency:
            raise ValueError(
                f"band=None reaches zero frequency, as the line beside {mirrors_of(field)!r} is "
                f"{width / frequency:.3g} of its frequency wide; give a larger mass, or "
                f"band=({0.2 * frequency:.4g}, {1.8 * frequency:.4g})"
            )
        if linewidths * width < NARROWEST_BAND * frequency:
            raise ValueError(
                f"boundary={mirrors_of(field)!r} leaves a line {width / frequency:.3g} of its "
                "frequency wide, too narrow to sample; give a larger distance, or a smaller mass"
            )
    return BandPlan(covering_band([(line, line) for line in lines], [], linewidths))
