"""What a finite set of modes must satisfy."""

import math

from redxr.core.errors import Check
from redxr.core.units import LIGHT_SPEED
from redxr.fields.bands import Line
from redxr.fields.base import Demands, dipole_check
from redxr.fields.boundaries.base import VacuumSettings
from redxr.fields.plane_waves.mode_table import frequency_gap, mode_table

_MAX_GAP = 0.6  # linewidths; the sum over modes then misses the Lorentzian's integral by 1%
_MAX_SMEARED_GAP = 1.0  # where a force smears the line, τ_int need only outlast the transient
_MAX_SPIN_EXCESS = 0.04  # of ⟨L²⟩; its average warns of less, where the errors could show it
_MAX_LOST_SPIN = 0.005  # of ⟨L_z⟩, about what the band's tails take
_MAX_BOX_ERROR = 0.03  # of the energy; a box of a practical size does no better
_MAX_SPEED = 0.2  # without the dipole approximation; the artefact is then under 1%
# In a τ_int that a run is meant to settle in: enough for a steady part, and for half of the run.
_SETTLINGS, _ADVISED_SETTLINGS = 1.1, 2
_SETTLED = 0.6  # if only the end counts: the energy is then within e⁻⁶ of its steady value
_WHOLE = 0.9  # of τ_int, which a run has if only its last sample falls short
_MAX_TURNS = 1.001  # of τ_int; a duration that was printed with four digits passes


def checks_of(field: VacuumSettings, demands: Demands, duration: float) -> list[Check]:
    """Every check of the modes that applies to a run of `duration` seconds."""
    mode_table(field)  # refuses a box that is too large, before any worker does
    checks, lines = [], demands.lines
    revival, endless = demands.revival, _endless(field)
    if lines and demands.damped:
        checks += _resolution_checks(field, demands, duration, revival)
    if lines and field.sampling == "cubic":
        checks.append(_box_check(field, lines))
    if demands.turns and (field.polarization, field.sampling) == ("axial", "spherical"):
        lost = field.angles[0] % 2 / field.angles[0] ** 2
        remedy = "its middle ring has no spin along z, so give an even number of polar angles"
        checks.append(Check("share of ⟨L_z⟩ lost on this grid", lost, _MAX_LOST_SPIN, True, remedy))
    remedy = (
        f"the field revives after {revival:.4g} s, so shorten the run (times are in seconds) or "
        f"raise n_modes to {_modes_for(field, duration / revival):,}{endless}"
    )
    checks.append(Check("duration/τ_int", duration / revival, _MAX_TURNS, True, remedy))
    if field.dipole:
        checks.append(dipole_check(demands))
    else:
        remedy = (
            "speeds approach c, where the field is absorbed less while the damping keeps its "
            f"dipole form. That loses about {_artefact(demands.speed):.0%} of the energy, as an "
            "artefact of the equation; raise mass or lower the frequency"
        )
        checks.append(Check("rms speed over c, k₀σₓ", demands.speed, _MAX_SPEED, True, remedy))
    return checks


def _endless(field: VacuumSettings) -> str:
    """Points to the field without modes, where that has the same physics."""
    is_plain = field.dipole and field.is_complete and not field.boundary
    return "; or give field=ContinuousField(), which has no modes and never revives" * is_plain


def _artefact(speed: float) -> float:
    """The share of the energy that dipole=False loses; a fit to ⟨(2J₁(z)/z)²⟩ up to k₀σₓ = 1."""
    return 0.2 * speed**2 / (1 + 0.4 * speed**2)


def _modes_for(field: VacuumSettings, refinement: float) -> int:
    """The n_modes that divides Δω by `refinement`."""
    return math.ceil(field.n_modes * refinement ** (1.5 if field.sampling == "cubic" else 1)) + len(
        field.intervals
    )


def _box_check(field: VacuumSettings, lines: tuple[Line, ...]) -> Check:
    """A box's frequencies are unevenly degenerate, so a fine spacing is not enough."""
    errors = []
    for centre, width in lines:
        summed = integral = 0.0
        for (low, high), omega, volume, _ in mode_table(field).shells:
            lorentzian = width / 2 / ((omega - centre) ** 2 + width**2 / 4)
            summed += (lorentzian / omega**2).sum() * 2 * math.pi**2 * LIGHT_SPEED**3 / volume
            integral += math.atan(2 * (high - centre) / width) - math.atan(
                2 * (low - centre) / width
            )
        errors.append(abs(summed / integral - 1))
    remedy = "raise n_modes, or use sampling='random'"
    return Check("box's error in the density of modes", max(errors), _MAX_BOX_ERROR, True, remedy)


def _resolution_checks(
    field: VacuumSettings, demands: Demands, duration: float, revival: float
) -> list[Check]:
    lines = demands.lines + demands.overtones
    gap = max(frequency_gap(field, line.frequency) / line.width for line in lines)
    limit = _MAX_SMEARED_GAP if demands.smeared else _MAX_GAP
    # Advice that follows the limit alone would end the run before it has a steady part.
    wanted = max(gap / limit, _ADVISED_SETTLINGS * demands.settling_time / revival)
    remedy = f"raise n_modes from {field.n_modes:,} to {_modes_for(field, wanted):,} or more"
    remedy += ", which also leaves time to settle" * (wanted > gap / limit)
    remedy += _endless(field)
    checks = [Check("mode spacing over linewidth Δω/γ", gap, limit, True, remedy)]
    if demands.settling_time and checks[0].passed and duration > _WHOLE * revival:
        settlings = revival / demands.settling_time
        least = _SETTLINGS if demands.has_history else _SETTLED
        checks.append(Check("τ_int over the time to settle", settlings, least, False, remedy))
    if (excess := field.spin_excess(lines)) and demands.turns and not demands.smeared:
        remedy = (
            f"the spins of so few modes raise ⟨L²⟩ by about {excess:.0%}, so raise n_modes to "
            f"{_modes_for(field, excess / _MAX_SPIN_EXCESS):,} or more"
        )
        checks.append(
            Check("bias of ⟨L²⟩ with one helicity", excess, _MAX_SPIN_EXCESS, True, remedy)
        )
    return checks
