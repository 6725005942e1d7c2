"""How large the terms beyond first order are, over the rms kick. They serve only for warnings.

Their forms follow from the equation of motion, and their factors from whole trajectories.
"""

import math

from redxr.core.units import HBAR, LIGHT_SPEED
from redxr.systems.beam.system import BeamModel, slits_of

NOTICEABLE = 0.03

_SHIFT = 0.4  # widths by which slow waves move a path, over the `_unit_angle`
_SLOW = 0.08  # their ω·width/speed


def _unit_angle(model: BeamModel) -> float:
    """The deflection by a kick of √α·ħ/width."""
    beam = model.system
    return abs(beam.coupling) * HBAR / (slits_of(model.field).width * beam.momentum)


def bending(model: BeamModel) -> float:
    """The path bends and shifts, and so meets another field near an edge."""
    slow = _SLOW * model.system.speed / slits_of(model.field).width
    shift = _SHIFT * _unit_angle(model) * math.sqrt(model.mode_energy.over_zero_point(slow))
    return 2 * model.system.rough_angle(model) + shift / model.profile.margin


def recoil(model: BeamModel) -> float:
    """The particle scatters the band's shortest waves, as it would without any slits."""
    assert model.field
    beam, top = model.system, model.field.intervals[-1][1]
    k = top * slits_of(model.field).width / LIGHT_SPEED
    angle = (k * _unit_angle(model)) ** 2 * beam.speed / LIGHT_SPEED
    # A typical kick is half of that nearest an edge.
    return angle * model.mode_energy.over_zero_point(top) / (beam.rough_angle(model) / 2)
