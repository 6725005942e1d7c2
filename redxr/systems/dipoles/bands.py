"""The default band of coupled dipoles, and what any band does to their force and momentum.

The mean force is a small remainder of terms that oscillate with the frequency as exp(2ikR). So the
band runs from near zero, and ends smoothly on the scale c/R. Close sites do without that, as their
force comes from the lines, and high frequencies only add noise to it.
"""

import numpy as np

from redxr.core.units import HBAR
from redxr.fields.bands import BandPlan, joined
from redxr.fields.plane_waves.grading import Grading, rounded
from redxr.fields.plane_waves.modes import mode_table
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.systems.dipoles.coupling import Coupling

_CLOSE = 0.32  # kR; up to here, a band that ends just above the lines loses under 0.8% of the force
_CLOSE_REACH = 0.4  # of a line's frequency; a sharp end so far from it is then about as good

# The band is made for lines up to this multiple of the highest ω₀, or more. So a cluster and its
# pairs mostly share one, whose error then cancels from their many-body force.
_USUAL_TOP = 1.25
_LEAST_ROLLOFF = 0.3  # of the highest line's frequency
_ABOVE_LINES = 2.5  # rolloffs from that line to the cutoff; it then has all but 2e-4 of its power
_TAIL = 5.5  # rolloffs from the cutoff to the band's end, where 4e-15 of the power is left
_LOWEST = 0.01  # of the lowest line's frequency or of c/R; the force loses its cube, or less
_RETARDED = 4.0  # kR; up to here, the end that suits the force keeps a covariance within 1%
_COVARIANCE_SMOOTHNESS = 5.5  # the rolloff times R/c beyond that, which keeps it within 0.5%
_FARTHEST = 200.0  # kR; the modes follow no wider span, as rounding hides that force


def are_close(coupling: Coupling) -> bool:
    """Return True if all gaps are so short that the band may end just above the lines."""
    return bool(coupling.gaps.max() * coupling.omega0.max() <= _CLOSE)


def default_band(coupling: Coupling, *, margin: float = 0.0) -> BandPlan:
    """Return the band whose modes resolve every line and give the force, in rad/s.

    A `margin` makes its end smoother and later, to measure what the default one costs.
    """
    unit = coupling.scales.omega
    lines = coupling.lines
    lowest = lines[0].frequency / unit
    highest = max(lines[-1].frequency / unit, _USUAL_TOP * coupling.omega0.max())
    rolloff = _LEAST_ROLLOFF * highest
    cutoff = highest + _ABOVE_LINES * rolloff
    distances = coupling.gaps
    distant = distances[distances * coupling.omega0.max() > (0.0 if margin else _CLOSE)]
    if distant.size:
        # The end adds about exp(−smoothness²) of the oscillating terms, and the force is a smaller
        # share of those farther out. These numbers keep a pair's within 0.1%.
        smoothness = 2.4 + 0.7 * np.log1p(distant * highest) + margin
        # A covariance oscillates half as fast, which matters once it is as small as far out.
        least = np.where(distant * highest > _RETARDED, _COVARIANCE_SMOOTHNESS + margin, 0.0)
        rolloff = max(rolloff, (np.maximum(smoothness, least) / distant).max())
        cutoff = max(
            highest + _ABOVE_LINES * rolloff, (smoothness * (smoothness - 0.4) / distant).max()
        )
    span = min(coupling.span, _FARTHEST / highest)
    grading = Grading(
        spacing=rounded(unit * min(rolloff, 2 / span)),
        cutoff=rounded(unit * cutoff),
        rolloff=rounded(unit * rolloff),
    )
    ends = _LOWEST * min(lowest, 1 / span), cutoff + _TAIL * rolloff
    band = ((rounded(unit * ends[0]), rounded(unit * ends[1])),)
    return BandPlan(band, grading=grading.resolving(lines))


def gives_force(coupling: Coupling, field: VacuumField) -> bool:
    """Return True if the band is at least as good for the mean force as the default one."""
    given, wanted = field.band_plan.grading, default_band(coupling).grading
    if are_close(coupling):
        return holds_lines(coupling, field, 0, _CLOSE_REACH)
    # A run that goes on after a change of the places has the grading of the earlier ones.
    return bool(given) and min(given.cutoff / wanted.cutoff, given.rolloff / wanted.rolloff) > 0.99


def jitter(coupling: Coupling, field: VacuumField) -> float:
    """Return the largest share by which the modes far above the lines raise a site's ⟨p²⟩.

    They shake it as they would a free charge. The share is of a site's ⟨p²⟩ at its own frequency,
    or of the ground state's if that is more.
    """
    table = mode_table(field)
    is_far = table.omega > 2 * coupling.lines[-1].frequency
    scales = coupling.scales
    speeds = table.amplitude[is_far] / table.omega[is_far] * scales.charge / scales.mass
    energies = scales.mass * coupling.charge**2 / coupling.mass * (speeds**2).sum() / 3
    if not energies.any():
        return 0.0
    omega0 = coupling.omega0 * scales.omega
    resonant = field.mode_energy(omega0.clip(table.omega[0], table.omega[-1]))
    return float((energies / np.maximum(resonant, HBAR * omega0 / 2)).max())


def holds_lines(coupling: Coupling, field: VacuumField, widths: float, share: float = 0.0) -> bool:
    """Return True if the band goes on for so many `widths` to both sides of each line, unbroken.

    It must also go on for a `share` of the line's frequency.
    """
    band = joined(field.intervals)
    reaches = ((centre, max(widths * width, share * centre)) for centre, width in coupling.lines)
    return all(
        any(
            low <= max(centre - reach, _LOWEST * centre) and centre + reach <= high
            for low, high in band
        )
        for centre, reach in reaches
    )
